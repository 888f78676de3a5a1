"""Intervals in rows, each knowing how much of its past was observed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from pointproc._arrays import Flags, Floats, Integers
from pointproc._memo import HasMemo


class History(NamedTuple):
    """What a regression on past intervals needs, one row for each interval.

    Attributes
    ----------
    elapsed
        The interval's length in seconds.
    previous
        The intervals before it, latest first; NaN where the past was not observed.
    censored
        True for the open interval at a trial's end, known only to exceed `elapsed`.
    """

    elapsed: Floats
    previous: Floats
    censored: Flags


class Window(Protocol):
    """What this package's lower modules need of a `SpikeTrain`, which is built on them."""

    @property
    def times(self) -> Floats: ...
    @property
    def start(self) -> float: ...
    @property
    def stop(self) -> float: ...
    @property
    def inputs(self) -> Mapping[str, Any]: ...
    def __len__(self) -> int: ...
    def emptied(self) -> "Window": ...


@dataclass(frozen=True, eq=False)
class IntervalTable(HasMemo):
    """The form in which estimators and tests see a train or trials."""

    intervals: Floats
    depth: Integers  # how many rows before this one are its past
    censored: Flags
    opened: Floats  # the time of the spike that opens the interval
    part: Integers  # which of the windows the row is in
    windows: tuple[Any, ...] = ()  # trains without spikes; none if the rows are made up
    waits_first: bool = False  # whether row 0 opens at the window's start, and not at a spike

    @classmethod
    def of(cls, intervals: Floats) -> Self:
        """One unbroken run of complete intervals."""
        count = len(intervals)
        opened = np.cumsum(intervals) - intervals
        return cls(intervals, np.arange(count), np.zeros(count, bool), opened, np.zeros(count, int))

    @classmethod
    def from_start(cls, train: Window) -> Self:
        """A row for the wait before a train's first spike, and one for the time after each spike.

        That wait is no interval, and nobody's past.
        """
        opened = np.r_[train.start, train.times]
        depth = np.maximum(np.arange(-1, len(train)), 0)
        lengths = np.diff(opened, append=opened[-1])
        return cls(lengths, depth, depth < 0, opened, 0 * depth, (train,), waits_first=True)

    @property
    def waiting(self) -> Flags:
        """The rows that no spike opens."""
        waiting = np.zeros(len(self), bool)
        waiting[:1] = self.waits_first
        return waiting

    @property
    def has_inputs(self) -> bool:
        """Whether its windows have inputs."""
        return bool(self.windows and self.windows[0].inputs)

    def past(self, row: int) -> Floats:
        """The times of the spikes that a row knows of, ending with the one that opens it."""
        if self.waits_first and row == 0:
            return np.empty(0)
        return self.opened[row - self.depth[row] : row + 1].copy()

    def window_of(self, row: int) -> Any:
        """The window that a row lies in; None if the rows are made up."""
        return self.windows[self.part[row]] if self.windows else None

    def __len__(self) -> int:
        return len(self.intervals)

    @cached_property
    def complete(self) -> Floats:
        """The intervals that ended in a spike."""
        return self.intervals[~self.censored]

    def previous(self, order: int, rows: Integers | None = None) -> Floats:
        """The past of the given rows (default: all), latest first, padded with NaN."""
        rows = np.arange(len(self)) if rows is None else rows
        lags = np.arange(1, order + 1)
        past = self.intervals.take(rows[:, None] - lags, mode="clip")
        past[self.depth[rows][:, None] < lags] = np.nan
        return past

    def rows_with(self, order: int) -> Integers:
        """The rows that have a past of at least `order` intervals."""
        return np.flatnonzero(self.depth >= order)

    def select(self, keep: Flags) -> Self:
        """Some rows. No past reaches across a row that is left out."""
        rows = np.flatnonzero(keep)
        place = np.arange(len(rows))
        run_start = np.maximum.accumulate(np.where(np.diff(rows, prepend=-2) > 1, place, 0))
        return type(self)(
            intervals=self.intervals[rows],
            depth=np.minimum(self.depth[rows], place - run_start),
            censored=self.censored[rows],
            opened=self.opened[rows],
            part=self.part[rows],
            windows=self.windows,
        )

    def thinned(self, most: int, blocks: int = 20) -> Self:
        """At most `most` rows, in runs spaced evenly over the recording."""
        if len(self) <= most:
            return self
        starts = np.linspace(0, len(self) - most // blocks, blocks).astype(int)
        keep = np.zeros(len(self), bool)
        keep[(starts[:, None] + np.arange(most // blocks)).ravel()] = True
        return self.select(keep)

    def even_moments(self, count: int) -> tuple[Integers, Floats]:
        """The rows and elapsed times of moments that are spread evenly over the intervals."""
        ends = np.cumsum(self.intervals)
        # The golden ratio keeps them from falling into step with any rhythm.
        along = (np.arange(count) + np.arange(1, count + 1) * 0.618034 % 1) * ends[-1] / count
        rows = ends.searchsorted(along)
        return rows, np.maximum(self.intervals[rows] - (ends[rows] - along), 0)

    def runs(self) -> list[slice]:
        """The unbroken stretches."""
        edges = [*np.flatnonzero(self.depth == 0), len(self)]
        return [slice(start, stop) for start, stop in pairwise(edges)]
