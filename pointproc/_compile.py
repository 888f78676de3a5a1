"""The one way in which loops are compiled.

Numba's cache watches only a loop's own file. After changing a constant or a loop that another
file's loops use, delete the `.nbi` files under `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Loop = TypeVar("Loop", bound=Callable[..., Any])

_ALWAYS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(loop: Loop) -> Loop:
    """Compile on first call, and cache beside the source or else in the user's cache folder."""
    return _cached(loop, fastmath={"contract"})


def lean(loop: Loop) -> Loop:
    """As `compiled`, for a loop that makes no array, and so is spared counting their uses."""
    return _cached(loop, fastmath={"contract"}, _nrt=False)


def vectorised(loop: Loop) -> Loop:
    """As `lean`, for finite numbers whose sums may be taken several terms at a time."""
    return _cached(loop, fastmath=True, _nrt=False)


def inner(loop: Loop) -> Loop:
    """As `lean`, for one that only other loops may call, which is far quicker to compile."""
    return _inner(loop, fastmath={"contract"})


def inner_vectorised(loop: Loop) -> Loop:
    """Both `inner` and `vectorised`."""
    return _inner(loop, fastmath=True)


def _inner(loop: Loop, **options: Any) -> Loop:
    return cast(Loop, numba.njit(no_cpython_wrapper=True, _nrt=False, **_ALWAYS, **options)(loop))


def _cached(loop: Loop, **options: Any) -> Loop:
    try:
        return cast(Loop, numba.njit(cache=True, **_ALWAYS, **options)(loop))
    except RuntimeError:  # neither place is writable
        return cast(Loop, numba.njit(**_ALWAYS, **options)(loop))
