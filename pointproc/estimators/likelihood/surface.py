"""A process's parameters by name, and its log likelihood as a function of some of them.

They are the fields of a dataclass, and those nested in it. Each is put on a scale without bounds.
"""

import copy
import dataclasses
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, collecting, unknown
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import log_scores
from pointproc.trains.table import IntervalTable

Bounds = Mapping[str, tuple[float | None, float | None]]

_FARTHEST = 25.0  # on a log or logit scale


class Scale(NamedTuple):
    """From a parameter to the whole line: a logit between two bounds, or a log beside one."""

    low: float
    high: float
    size: float  # the step on the line, where there is no bound

    @property
    def n_bounds(self) -> int:
        """How many of its two sides are bounded."""
        return int(np.isfinite(self.low)) + int(np.isfinite(self.high))

    def value(self, x: float) -> float:
        """The parameter at a point of the line."""
        if self.n_bounds == 0:
            return self.size * x
        if self.n_bounds == 2:
            share = special.expit(np.clip(x, -_FARTHEST, _FARTHEST))
            return float(self.low + (self.high - self.low) * share)
        away = self.size * float(np.exp(np.clip(x, -2 * _FARTHEST, 2 * _FARTHEST)))
        return self.low + away if np.isfinite(self.low) else self.high - away

    def place(self, value: float) -> float:
        """The point of the line for a parameter, a little inside if it is on a bound."""
        if self.n_bounds == 0:
            return value / self.size
        if self.n_bounds == 2:
            share = (value - self.low) / (self.high - self.low)
            return float(special.logit(np.clip(share, 1e-9, 1 - 1e-9)))
        away = value - self.low if np.isfinite(self.low) else self.high - value
        return float(np.log(max(away / self.size, 1e-9)))


class Surface:
    """A process's likelihood on a table, over its free parameters."""

    def __init__(
        self, start: IntensityProcess, names: Sequence[str], table: IntervalTable, bounds: Bounds
    ) -> None:
        self.start = start
        self.names = list(names)
        self.table = table
        traits = start.model_traits
        # The law after too short a past would need a simulation at every step.
        rows = table.scored
        self.rows = rows[table.depth[rows] >= traits.order] if traits.costly_start else rows
        self.known = values_of(start)
        for name in bounds:
            if not any(_covers(name, each) for each in self.known):
                raise unknown("parameter", name, self.known)
        self.scales = [self._scale(name, bounds) for name in self.names]

    @property
    def origin(self) -> Floats:
        """The point of the starting process."""
        return floats(
            [s.place(self.known[n]) for s, n in zip(self.scales, self.names, strict=True)]
        )

    def values(self, point: Floats) -> dict[str, float]:
        """The parameters at a point."""
        return {n: s.value(x) for n, s, x in zip(self.names, self.scales, point, strict=True)}

    def terms(self, point: Floats) -> Floats:
        """Each row's log likelihood at a point; minus infinity where the process is invalid."""
        return self.terms_with(self.values(point))

    def terms_with(self, changes: Mapping[str, float]) -> Floats:
        """As `terms`, for the parameters themselves."""
        try:
            with np.errstate(all="ignore"), collecting():
                found = log_scores(with_values(self.start, changes), self.table, self.rows)
        except (ValueError, ArithmeticError):
            return np.full(len(self.rows), -np.inf)
        return floats(np.where(found < np.inf, found, -np.inf))

    def _scale(self, name: str, bounds: Bounds) -> Scale:
        """Bounds that were given, or else those that the process itself shows."""
        value = self.known[name]
        size = abs(value) or 0.1
        given = next((pair for key, pair in bounds.items() if _covers(key, name)), None)
        given = given or _declared(self.start, name) or (None, None)
        low, high = (
            self._limit(name, way * size) if bound is None else bound
            for way, bound in zip((-1, 1), given, strict=True)
        )
        if not low <= value <= high or low == high:
            raise InputError(
                f"{name} starts at {value:g}, outside its bounds {given}; change either."
            )
        if low == -np.inf and value > 0:
            below_zero = self.terms_with({name: -1e-6 * size})
            low = low if np.isfinite(below_zero).all() else 0.0
        # A limit far from a positive parameter is better left as a wall than made into a scale.
        return Scale(float(low), float(high) if high < 1e6 * size else np.inf, size)

    def _limit(self, name: str, step: float) -> float:
        """How far one way the class accepts a value, by bisection."""

        def accepts(value: float) -> bool:
            try:
                with np.errstate(all="ignore"):
                    with_values(self.start, {name: value})
            except (ValueError, ArithmeticError):
                return False
            return True

        good = self.known[name]
        farther = (good + count * step for count in (1.0, 2.0, 30.0, 1000.0))
        bad = next((value for value in farther if not accepts(value)), None)
        if bad is None:
            return float(np.copysign(np.inf, step))
        for _ in range(45):
            middle = (good + bad) / 2
            if accepts(middle):
                good = middle
            else:
                bad = middle
        # A limit that is no round number depends on the other parameters, and moves with them.
        rounded = round(good, 6 - int(np.floor(np.log10(abs(step)))))
        return rounded + 0.0 if rounded == round(rounded, 1) else float(np.copysign(np.inf, step))


def _covers(key: str, name: str) -> bool:
    return name == key or name.startswith(f"{key}[") or name.endswith(f".{key}")


def _declared(process: Any, name: str) -> Any:
    """The bounds in `field(metadata={"bounds": (low, high)})`."""
    fields = (field for field in dataclasses.fields(process) if _covers(field.name, name))
    return next((field.metadata.get("bounds") for field in fields), None)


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
