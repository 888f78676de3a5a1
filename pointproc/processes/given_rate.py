"""What follows from a rate that a subclass gives: the law of an interval, and the next spike."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError
from pointproc.processes.quadrature import integrate
from pointproc.trains import SpikeTrain
from pointproc.trains.inputs import NO_INPUTS
from pointproc.trains.table import IntervalTable

_SPANS_AT_ONCE = 2000
_LONGEST_WAIT = 1e15  # seconds
_MOST_RETREATS = 40


class RateError(InputError):
    """A rate that cannot be one. `time` is the first moment at which it is wrong."""

    def __init__(self, message: str, time: float = -np.inf) -> None:
        super().__init__(message)
        self.time = time


@dataclass(frozen=True)
class GivenRate:
    """A subclass's `next_intensity`, and its `next_integral` if it has one, with checks."""

    owner: str
    intensity: Callable[..., Any]
    integral: Callable[..., Any] | None

    def at(self, times: Floats, past: Floats, window: SpikeTrain) -> Floats:
        """The rate at `times`, which follow `past` in this window."""
        if not len(past):
            try:
                return self._checked(self.intensity, times, past, window)
            except (IndexError, ValueError):  # this rate needs a last spike
                past = np.array([window.start])
        return self._checked(self.intensity, times, past, window)

    def _checked(
        self, method: Callable[..., Any], times: Floats, past: Floats, window: SpikeTrain
    ) -> Floats:
        with np.errstate(all="ignore"):
            values = floats(method(times, past, *self._extra(method, window)))
        if values.shape == times.shape and values.min() >= 0 and values.max() < np.inf:
            return values
        name = f"{self.owner}.{method.__name__}"
        if values.shape != times.shape:
            raise RateError(
                f"{name} gives shape {values.shape} for {len(times)} times from {times.min():g} s; "
                "return one value for each of times, as np.full(len(times), rate) does."
            )
        wrong = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
        first = wrong[np.argmin(times[wrong])]
        raise RateError(
            f"{name} gives {values[first]:g} at {times[first]:g} s, after {len(past)} spikes; "
            "keep it finite and not negative, whatever the past.",
            float(times[first]),
        )

    @cached_property
    def _take_inputs(self) -> set[Callable[..., Any]]:
        methods = filter(None, (self.intensity, self.integral))
        return {method for method in methods if "inputs" in inspect.signature(method).parameters}

    def _extra(self, method: Callable[..., Any], window: SpikeTrain | None) -> tuple[Any, ...]:
        """The train's inputs, for a method that has a parameter of that name."""
        if method not in self._take_inputs:
            return ()
        return (NO_INPUTS if window is None else window.inputs,)

    def law(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        """The log density and log survival at `elapsed` after the spike that opens each row."""
        found, order = np.empty((2, len(rows))), np.argsort(rows, kind="stable")
        firsts = np.flatnonzero(np.diff(rows[order], prepend=-1))
        for first, last in pairwise([*firsts[::_SPANS_AT_ONCE], len(rows)]):
            some = order[first:last]
            found[:, some] = self._sorted_law(table, rows[some], elapsed[some])
        return found

    def _sorted_law(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        distinct, firsts, spans = np.unique(rows, return_index=True, return_inverse=True)
        opened = table.opened[distinct]
        pasts = [(table.past(row), table.window_of(row)) for row in distinct.tolist()]
        times = opened[spans] + np.maximum(elapsed, _resolution(opened[spans]))
        groups = list(zip(np.split(times, firsts[1:]), pasts, strict=True))
        rates = np.concatenate([self.at(some, *past) for some, past in groups])
        if self.integral is not None and all(len(past) for past, _ in pasts):
            areas = np.concatenate([self._checked(self.integral, at, *past) for at, past in groups])
        else:
            ends = np.maximum.reduceat(elapsed, firsts)
            # The rate need not be defined before the window starts.
            begins = np.maximum.reduce([_resolution(opened), 1e-16 * ends, table.entered[distinct]])
            areas = integrate(
                lambda span, since: self.at(opened[span] + since, *pasts[span]),
                begins,
                np.maximum(ends, begins * np.where(table.entered[distinct] > 0, 1 + 1e-9, 2)),
            ).at(spans, elapsed)
        with np.errstate(divide="ignore"):
            return np.array([np.log(rates) - areas, -areas])

    def spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        """The spikes after `train` at these rescaled intervals, as far as they go by `stop`."""
        known = np.r_[train.lead_in.times if train.lead_in else [], train.times]
        times, count = np.r_[known, rescaled], len(known)
        now, typical = train.stop, 0.1
        for level in rescaled:
            spike = self._next_spike(level, times[:count], train, now, stop, 4 * typical)
            if spike > stop or spike == np.inf:
                break
            typical += (spike - now - typical) / 3
            now = times[count] = max(spike, np.nextafter(now, np.inf))
            count += 1
        return floats(times[len(known) : count])

    def _next_spike(
        self, level: float, past: Floats, window: SpikeTrain, now: float, stop: float, reach: float
    ) -> float:
        """When the rate's integral from `now` reaches `level`; infinity if not by `stop`."""
        opened = past[-1] if len(past) else window.start
        begin = max(now - opened, float(_resolution(opened)), 1e-16 * reach)
        latest, retreats = min(stop - opened, _LONGEST_WAIT), 0
        while begin < latest * (1 - 1e-13):
            end = min(begin + max(reach, 1e-9 * begin), latest)
            try:
                curve = integrate(
                    lambda _, since: self.at(opened + since, past, window),
                    np.array([begin]),
                    np.array([end]),
                )
            except RateError as error:
                # The rate need not be defined long after the spike is bound to have come.
                retreats, reach = retreats + 1, (error.time - opened - begin) / 2
                if retreats > _MOST_RETREATS or reach <= 0:
                    raise
                continue
            if curve.total >= level:
                return float(opened + curve.reaching(level))
            level, begin, reach = level - curve.total, end, 4 * reach
        return np.inf


def _resolution(opened: Any) -> Floats:
    """The shortest time after a spike that floating point tells from the spike itself."""
    return floats(np.maximum(4 * np.spacing(np.abs(opened)), 1e-30))
