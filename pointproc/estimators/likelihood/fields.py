"""A process's parameters by name: the fields of a dataclass, and those nested in it."""

import copy
import dataclasses
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pointproc._errors import InputError, unknown


def _is_scipy(value: Any) -> bool:
    return hasattr(value, "dist") and hasattr(value, "kwds")


def _members(value: Any) -> dict[str, Any]:
    """What a value is made of, by the text that follows its own name."""
    if _is_scipy(value):
        names = [*(value.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, value.args, strict=False)) | value.kwds
        return {f".{name}": given[name] for name in names}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {f".{f.name}": getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return {f"[{place}]": item for place, item in enumerate(value)} if len(value) <= 100 else {}
    return {}


def _numbers(value: Any, name: str) -> Iterator[tuple[str, float]]:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        yield name.removeprefix("."), float(value)
    for key, member in _members(value).items():
        yield from _numbers(member, name + key)


def values_of(process: Any) -> dict[str, float]:
    """Every number in a process, under names such as "copula.rho" and "decay[0]"."""
    if not dataclasses.is_dataclass(process):
        raise InputError(
            f"{type(process).__name__} has no fields to fit; write it as a dataclass whose fields "
            "are its parameters."
        )
    return dict(_numbers(process, ""))


def expanded(process: Any, free: Sequence[str] | None) -> list[str]:
    """The names of single numbers. A list or a part stands for all that it holds, but for a
    SciPy law's `loc`. With no names, all are meant."""
    known = values_of(process)

    def inside(whole: str) -> list[str]:
        held = [n for n in known if not whole or n.startswith((f"{whole}.", f"{whole}["))]
        return [name for name in held if not name.endswith((".loc", "order", "degrees"))]

    if free is None:
        return inside("")
    names = []
    for name in free:
        # "rho" will do for "copula.rho", if nothing else is called that.
        alike = [each for each in known if each.endswith(f".{name}")]
        if not (found := [name] if name in known else inside(name) or alike * (len(alike) == 1)):
            raise unknown("parameter", name, known)
        names += found
    return list(dict.fromkeys(names))


def fitted_numbers(process: Any) -> list[str]:
    """The names of all its numbers, with a SciPy law's `loc` among them only if it is not 0."""
    shifts = [name for name, value in values_of(process).items() if name.endswith(".loc") and value]
    return [*expanded(process, None), *shifts]


def with_values(value: Any, changes: Mapping[str, float], name: str = "") -> Any:
    """A copy of a process with some of its numbers changed."""
    if (own := name.removeprefix(".")) in changes:
        return float(changes[own])
    if own and not any(key.startswith((f"{own}.", f"{own}[")) for key in changes):
        return value
    members = {key: with_values(item, changes, name + key) for key, item in _members(value).items()}
    by_field = {key[1:]: item for key, item in members.items()}
    if _is_scipy(value):
        law = copy.copy(value)  # freezing anew formats a docstring, which is slow
        *shapes, shift, scale = by_field.values()
        law.args, law.kwds = tuple(shapes), ({"loc": shift} if shift else {}) | {"scale": scale}
        return law
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return dataclasses.replace(value, **by_field)
    items = list(members.values())
    return np.array(items) if isinstance(value, np.ndarray) else type(value)(items)
