"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Loop = TypeVar("Loop", bound=Callable[..., Any])


def compiled(loop: Loop) -> Loop:
    """Compile on first call, and cache beside the source or else in the user's cache folder."""
    options = {"error_model": "numpy", "fastmath": {"contract"}}
    try:
        return cast(Loop, numba.njit(cache=True, **options)(loop))
    except RuntimeError:  # neither place is writable
        return cast(Loop, numba.njit(**options)(loop))
