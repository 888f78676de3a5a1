"""Units that were recorded together, on one axis of time; and even steps along it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError
from pointproc.trains.observed import trial_index, window_limits
from pointproc.trains.trials import Train

_SLACK = 1e-9  # seconds, by which windows that only touch may overlap


def has_own_clocks(train: Train) -> bool:
    """Whether its windows are trials that overlap in time, and not epochs of one recording."""
    starts, stops = np.sort(window_limits(train), axis=1)
    return bool((starts[1:] < stops[:-1] - _SLACK).any())


def count_of_trials(trains: Collection[Train]) -> int:
    """That which all have; 0 if their times are those of one recording."""
    with_clocks = [train for train in trains if has_own_clocks(train)]
    if with_clocks and len({len(train.parts) for train in trains}) > 1:
        raise InputError(
            "These units have different trials, so they were not recorded together; give units of "
            "one session."
        )
    return len(with_clocks[0].parts) if with_clocks else 0


def merged(limits: Floats) -> Floats:
    """The union of some spans, as a row of starts and a row of stops, in order."""
    if not limits.size:
        return limits
    starts, stops = np.sort(limits, axis=1)
    is_apart = starts[1:] > stops[:-1] + _SLACK
    return floats([starts[np.r_[True, is_apart]], stops[np.r_[is_apart, True]]])


def watched_until(limits: Floats, times: Floats) -> Floats:
    """How much of some spans lies before each time."""
    starts, stops = merged(limits)
    totals = np.cumsum(stops - starts)
    knots, passed = np.c_[starts, stops], np.c_[totals - (stops - starts), totals]
    return floats(np.interp(times, knots.ravel(), passed.ravel()))


@dataclass(frozen=True)
class OneClock:
    """It starts at 0. Trials with clocks of their own are laid end to end, with `room` between."""

    zero: float
    span: float  # of the recording, or of a trial
    n_trials: int  # 0 for one recording
    room: float = 1.0

    @classmethod
    def of(cls, trains: Collection[Train], room: float = 1.0) -> Self:
        """The one for some units."""
        limits = np.hstack([window_limits(train) for train in trains])
        return cls(float(limits.min()), float(np.ptp(limits)), count_of_trials(trains), room)

    @property
    def stride(self) -> float:
        """From one trial to the next."""
        return self.span + self.room if self.n_trials else 0.0

    def offsets(self, train: Train) -> Floats:
        """What is added to the times of each of a train's windows."""
        return self.stride * np.arange(len(train.parts)) - self.zero

    def spikes(self, train: Train) -> Floats:
        """In the order of its windows."""
        return floats(train.all_times - self.zero + self.stride * trial_index(train))

    def spread(self, train: Train, rng: np.random.Generator) -> Floats:
        """In order, each within its clock's tick, whose beat with steps all units would share."""
        times = self.spikes(train) + train.clock_tick * rng.uniform(-0.5, 0.5, train.n_spikes)
        return np.sort(np.clip(times, *self.windows(train)[:, trial_index(train)]))

    def windows(self, train: Train) -> Floats:
        """A row of starts and a row of stops."""
        return window_limits(train) - self.zero + self.stride * np.arange(len(train.parts))

    def watched(self, trains: Collection[Train]) -> Floats:
        """The same for the time in which any unit was observed."""
        return merged(np.hstack([self.windows(train) for train in trains]))

    def own_times(self, times: Floats) -> tuple[Integers, Floats]:
        """The trial of each time, and the time on that trial's clock."""
        if not self.n_trials:
            return np.zeros(len(times), np.int64), times + self.zero
        trials = ((times + self.room / 2) // self.stride).astype(np.int64)
        return trials, times - self.stride * trials + self.zero


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps of time that fill some windows, in order."""

    starts: Floats
    stops: Floats

    @classmethod
    def over(cls, windows: Floats, width: float) -> Self:
        """Each window is cut evenly, as near to that width as can be."""
        first, last = windows[:, windows[1] > windows[0]]
        if not len(first):
            raise InputError("No time was observed; give the trains a start and a stop.")
        counts = np.maximum(np.rint((last - first) / width), 1).astype(np.int64)
        window = np.repeat(np.arange(len(counts)), counts)
        number = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[window]
        widths = ((last - first) / counts)[window]
        return cls(first[window] + number * widths, first[window] + (number + 1) * widths)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: slice | Integers) -> "Steps":
        return Steps(self.starts[which], self.stops[which])

    def moved(self, seconds: float) -> "Steps":
        """The same, so much later."""
        return Steps(self.starts + seconds, self.stops + seconds)

    @cached_property
    def centres(self) -> Floats:
        """The middle of each."""
        return (self.starts + self.stops) / 2

    @cached_property
    def widths(self) -> Floats:
        """The length of each."""
        return self.stops - self.starts

    @cached_property
    def firsts(self) -> Integers:
        """The steps that do not follow directly on another."""
        gaps = self.starts[1:] - self.stops[:-1]
        return np.flatnonzero(np.r_[True, gaps > 1e-3 * self.widths[1:]])

    def runs(self) -> Iterator[slice]:
        """Each unbroken run of them."""
        return map(slice, self.firsts, [*self.firsts[1:], len(self)])

    def holding(self, times: Floats) -> Integers:
        """The step of each time, or -1."""
        steps = self.starts.searchsorted(times, "right") - 1
        return np.where(times <= self.stops[steps] + _SLACK, steps, -1)

    def counts(self, times: Floats, weights: Floats | None = None) -> Floats:
        """How many of the times each holds, or the sum of their weights."""
        return floats(np.bincount(self.holding(times) + 1, weights, len(self) + 1)[1:])

    def watched(self, windows: Floats) -> Floats:
        """The seconds of each that lie in some windows."""
        return watched_until(windows, self.stops) - watched_until(windows, self.starts)
