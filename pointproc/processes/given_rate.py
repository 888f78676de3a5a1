"""What follows from a rate that a subclass gives: the law of an interval, and the next spike."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, warn
from pointproc._words import on_clock
from pointproc.processes.laws import NO_PAST
from pointproc.processes.quadrature import integrate
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.folds import OwnSpikes
from pointproc.trains.inputs import NO_INPUTS
from pointproc.trains.marks import NO_MARKS
from pointproc.trains.spike_train import marks_at
from pointproc.trains.table import IntervalTable

_GIVEN = ("inputs", "marks")
_SPANS_AT_ONCE = 2000
_LONGEST_WAIT = 1e15  # seconds
_MOST_RETREATS = 40
_UNSEEN = 24  # times of the last spike before a window
_RARE = 7.0  # in rescaled time: one interval in a thousand lasts so long
_FIRST_REACH = 0.4  # seconds, over which a rate is first integrated in search of a spike


class RateError(InputError):
    """A rate that cannot be one. `time` is the first moment at which it is wrong."""

    def __init__(self, message: str, time: float = -np.inf) -> None:
        super().__init__(message)
        self.time = time


def _has_lead_in(window: SpikeTrain) -> bool:
    """Whether it has one that a class may decline."""
    return window.lead_in is not None and not isinstance(window.lead_in, OwnSpikes)


@dataclass(frozen=True)
class GivenRate:
    """A subclass's `next_intensity`, and its `next_integral` if it has one, with checks."""

    owner: str
    intensity: Callable[..., Any]
    integral: Callable[..., Any] | None
    uses_lead_in: bool | None  # whether `past` begins with it; None if the class does not say

    def with_lead_in(self, train: Train) -> "GivenRate":
        """The same rate as `whole=True` scores this train, which is always with the lead-in."""
        if self.uses_lead_in is False and any(map(_has_lead_in, train.parts)):
            warn(
                f"whole=True puts the lead-in in past, although {self.owner} has uses_lead_in = "
                "False. To score whole windows without it, make them anew from their times."
            )
        return replace(self, uses_lead_in=True)

    def _hides_lead_in(self, windows: Sequence[SpikeTrain]) -> bool:
        """Whether these windows have a lead-in that is to be kept out of `past`."""
        if self.uses_lead_in or not any(map(_has_lead_in, windows)):
            return False
        if self.uses_lead_in is None:
            warn(
                f"These windows have a lead-in (the spikes before them), and {self.owner} does not "
                "say whether it wants that in past, so it gets only each window's own spikes. Set "
                "uses_lead_in = True or uses_lead_in = False in the class."
            )
        return True

    def at(self, times: Floats, past: Floats, window: SpikeTrain) -> Floats:
        """The rate at `times`, which follow `past` in this window."""
        if window is not None:  # rounding can put a time just before it
            times = np.maximum(times, window.start)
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
            values = floats(self._call(method, times, past, window))
        if values.shape == times.shape and values.min() >= 0 and values.max() < np.inf:
            return values
        name = f"{self.owner}.{method.__name__}"
        if values.shape != times.shape:
            raise RateError(
                f"{name} gives shape {values.shape} for {len(times)} times from "
                f"{on_clock(times.min())} s; return one value for each of times, as "
                "np.full(len(times), rate) does."
            )
        wrong = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
        first = wrong[np.argmin(times[wrong])]
        raise RateError(
            f"{name} gives {values[first]:g} at {on_clock(times[first])} s, after {len(past)} "
            "spikes; keep it finite and not negative, whatever the past.",
            float(times[first]),
        )

    @cached_property
    def _asked_for(self) -> dict[Callable[..., Any], list[inspect.Parameter]]:
        """For each method, its parameters named `inputs` or `marks`."""
        return {
            method: [x for x in inspect.signature(method).parameters.values() if x.name in _GIVEN]
            for method in filter(None, (self.intensity, self.integral))
        }

    def _takes(self, name: str) -> bool:
        return any(each.name == name for own in self._asked_for.values() for each in own)

    def _call(
        self, method: Callable[..., Any], times: Floats, past: Floats, window: SpikeTrain | None
    ) -> Any:
        in_order, by_name = [], {}
        for parameter in self._asked_for[method]:
            if parameter.name == "inputs":
                value: Any = NO_INPUTS if window is None else window.inputs
            else:
                value = NO_MARKS if window is None else marks_at(window, past)
            if parameter.kind is inspect.Parameter.POSITIONAL_ONLY:
                in_order.append(value)
            else:
                by_name[parameter.name] = value
        return method(times, past, *in_order, **by_name)

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        """The log density and log survival at `elapsed` after the spike that opens each row."""
        if self._hides_lead_in(table.windows):
            own = table.memo.get("without lead-ins", partial(_without_lead_ins, table))
            before_window = own.opened[rows] - table.opened[rows]
            return self.law_at(own, rows, np.maximum(elapsed - before_window, 0))
        found = np.empty((2, len(rows)))
        is_done = np.zeros(len(rows), bool)
        for window, asked in self._first_waits(table, rows):
            unseen = self._unseen_spikes(window)
            if len(unseen):
                waited = elapsed[asked] - table.entered[rows[asked]]
                found[:, asked] = self._after_any(unseen, window, waited)
                is_done[asked] = True
        # A window's first row goes apart from the rest, which may have a formula for the integral.
        is_first = table.waiting[rows] | (table.entered[rows] > 0)
        for places in (np.flatnonzero(is_first & ~is_done), np.flatnonzero(~is_first)):
            order = places[np.argsort(rows[places], kind="stable")]
            firsts = np.flatnonzero(np.diff(rows[order], prepend=-1))
            for first, last in pairwise([*firsts[::_SPANS_AT_ONCE], len(order)]):
                some = order[first:last]
                found[:, some] = self._sorted_law(table, rows[some], elapsed[some])
        return found

    def _first_waits(
        self, table: IntervalTable, rows: Integers
    ) -> list[tuple[SpikeTrain, list[int]]]:
        """Windows that open on a running neuron, each with the places in `rows` that it serves."""
        alike: dict[Any, tuple[SpikeTrain, list[int]]] = {}
        for place in np.flatnonzero(table.waiting[rows] & table.whole).tolist():
            window = table.window_of(rows[place])
            inputs = tuple(window.inputs.items()) if self._takes("inputs") else ()
            key = (window.start, table.opened[rows[place]], inputs)
            alike.setdefault(key, (window, []))[1].append(place)
        return list(alike.values())

    def _unseen_spikes(self, window: SpikeTrain) -> Floats:
        """Equally likely times of the last spike before the window, for a rate that needs one.

        A running neuron last fired so long ago with a density in proportion to the chance that an
        interval lasts so long. That chance is taken from the window's own start.
        """
        start = np.array([window.start])
        try:
            self._checked(self.intensity, start + _resolution(start), np.empty(0), window)
        except (IndexError, ValueError):
            longest = (
                self._next_spike(_RARE, start, window, window.start, np.inf, _FIRST_REACH) - start
            )
        else:
            return np.empty(0)
        if np.isinf(longest[0]):
            return np.empty(0)
        curve = integrate(
            lambda _, x: self.at(start + x, start, window), _resolution(start), longest
        )
        ages = np.linspace(0, longest[0], 1001)
        middles = ages[1:] - ages[1] / 2
        survival = np.exp(-curve.at(np.zeros(len(middles), np.int64), middles))
        shares = (np.arange(_UNSEEN) + 0.5) / _UNSEEN
        quantiles = np.interp(shares * survival.sum(), np.r_[0, np.cumsum(survival)], ages)
        known_silent = window.start - window.lead_in.start if window.lead_in else 0.0
        return floats(start - known_silent - quantiles)

    def _after_any(self, spikes: Floats, window: SpikeTrain, waited: Floats) -> Floats:
        """The law of a first wait from the window's start, averaged over these last spikes."""
        least = float(_resolution(window.start))
        waited = np.maximum(waited, least)
        pasts = spikes[:, None]
        count = len(spikes)
        curves = integrate(
            lambda span, since: self.at(window.start + since, pasts[span], window),
            np.full(count, max(least, 1e-16 * waited.max())),
            np.full(count, max(waited.max(), 2 * least)),
        )
        areas = curves.at(np.arange(count).repeat(len(waited)), np.tile(waited, count))
        rates = floats([self.at(window.start + waited, past, window) for past in pasts])
        with np.errstate(divide="ignore"):
            log_survivals = -areas.reshape(count, -1)
            laws = floats([np.log(rates) + log_survivals, log_survivals])
            return floats(np.logaddexp.reduce(laws, axis=1) - np.log(count))

    def _sorted_law(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        distinct, firsts, spans = np.unique(rows, return_index=True, return_inverse=True)
        opened = table.opened[distinct]
        pasts = [(_past_of(table, row), table.window_of(row)) for row in distinct.tolist()]
        times = opened[spans] + np.maximum(elapsed, _resolution(opened[spans]))
        groups = list(zip(np.split(times, firsts[1:]), pasts, strict=True))
        rates = np.concatenate([self.at(some, *past) for some, past in groups])
        from_spikes = not (table.waiting[distinct].any() or table.entered[distinct].any())
        if self.integral is not None and from_spikes:
            areas = np.concatenate([self._checked(self.integral, at, *past) for at, past in groups])
        else:
            ends = np.maximum.reduceat(elapsed, firsts)
            # The rate need not be defined before the window starts.
            begins = np.maximum.reduce([_resolution(opened), 1e-16 * ends, table.entered[distinct]])
            least_ends = begins * np.where(table.entered[distinct] > 0, 1 + 1e-9, 2)
            integrals = integrate(
                lambda span, since: self.at(opened[span] + since, *pasts[span]),
                begins,
                np.maximum(ends, least_ends),
            )
            areas = integrals.at(spans, elapsed)
        with np.errstate(divide="ignore"):
            return np.array([np.log(rates) - areas, -areas])

    def spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        """The spikes after `train` at these rescaled intervals, as far as they go by `stop`."""
        if self._takes("marks"):
            raise InputError(
                f"{self.owner} reads the marks of earlier events, and has no law for new ones, so "
                "it cannot be simulated. It can still be scored, rescaled and fitted."
            )
        if self._hides_lead_in([train]):
            train = train.replacing(lead_in=None)
        known = np.r_[train.lead_in.times if train.lead_in else NO_PAST, train.times]
        if not len(known) and len(rescaled) and len(unseen := self._unseen_spikes(train)):
            return self._spikes_after_any(unseen, train, rescaled, stop)
        times = np.r_[known, rescaled]  # with room for a spike at each value
        count = len(known)
        now = train.stop
        typical = _FIRST_REACH / 4  # a running mean of the intervals
        for level in rescaled:
            spike = self._next_spike(level, times[:count], train, now, stop, 4 * typical)
            if spike > stop or spike == np.inf:
                break
            typical += (spike - now - typical) / 3
            now = times[count] = max(spike, np.nextafter(now, np.inf))
            count += 1
        return floats(times[len(known) : count])

    def _spikes_after_any(
        self, unseen: Floats, train: SpikeTrain, rescaled: Floats, stop: float
    ) -> Floats:
        """As `spikes_after`, where the last spike was at one of these equally likely times."""
        # The first draw is split in two: which spike came last, and the wait after it.
        which, rest = divmod(np.exp(-rescaled[0]) * len(unseen), 1)
        level = -np.log(max(rest, 1e-300))
        past = unseen[[min(int(which), len(unseen) - 1)]]
        spike = self._next_spike(level, past, train, train.stop, stop, _FIRST_REACH)
        if spike > stop or spike == np.inf:
            return np.empty(0)
        begun = train.with_times(floats([spike]), train.start, spike)
        return floats(np.r_[spike, self.spikes_after(begun, rescaled[1:], stop)])

    def _next_spike(
        self, level: float, past: Floats, window: SpikeTrain, now: float, stop: float, reach: float
    ) -> float:
        """When the rate's integral from `now` reaches `level`; infinity if not by `stop`."""
        opened = past[-1] if len(past) else window.start
        begin = max(now - opened, float(_resolution(opened)), 1e-16 * reach)
        latest = min(stop - opened, _LONGEST_WAIT)
        retreats = 0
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
                retreats = retreats + 1
                reach = (error.time - opened - begin) / 2
                if retreats > _MOST_RETREATS or reach <= 0:
                    raise
                continue
            if curve.total >= level:
                return float(opened + curve.reaching(level))
            level = level - curve.total
            begin = end
            reach = 4 * reach
        return np.inf


def _past_of(table: IntervalTable, row: int) -> Floats:
    """The spikes that a row knows of, beginning with those of any lead-in."""
    window = table.window_of(row)
    if table.whole or window is None or window.lead_in is None:
        return table.past(row)
    return floats(np.r_[window.lead_in.times, table.past(row)])


def _without_lead_ins(table: IntervalTable) -> IntervalTable:
    """The same rows, as if nothing were known of the time before their windows.

    A row that opened earlier opens at its window's start instead, as a first wait.
    """
    is_led = np.array([_has_lead_in(window) for window in table.windows])
    starts = np.where(is_led, [window.start for window in table.windows], -np.inf)[table.part]
    opens_early = table.opened < starts
    rows = np.arange(len(table))
    latest_early = np.maximum.accumulate(np.where(opens_early, rows, -1))
    intervals_in_window = np.maximum(rows - latest_early - 1, 0)
    opened = np.maximum(table.opened, starts)
    return replace(
        table,
        intervals=np.maximum(table.intervals - (opened - table.opened), 0),
        depth=np.minimum(table.depth, intervals_in_window),
        opened=opened,
        windows=tuple(
            each.replacing(lead_in=None) if _has_lead_in(each) else each for each in table.windows
        ),
        waiting=table.waiting | opens_early,
        entered=np.zeros(len(table)),
    )


def _resolution(opened: Any) -> Floats:
    """The shortest time after a spike that floating point tells from the spike itself."""
    return floats(np.maximum(4 * np.spacing(np.abs(opened)), 1e-30))
