"""Intervals in rows, each knowing how much of its past was observed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._memo import HasMemo
from pointproc.trains.marks import Marks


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
    @property
    def zero(self) -> float | None: ...
    @property
    def marks(self) -> Marks: ...
    @property
    def origin(self) -> datetime | None: ...
    def __len__(self) -> int: ...


def limits_of(windows: Sequence[Window]) -> Floats:
    """The windows' starts in one row, and their stops in another."""
    return floats([(window.start, window.stop) for window in windows]).T


_UNSET: Any = None


@dataclass(frozen=True, eq=False)
class IntervalTable(HasMemo):
    """The form in which models, estimators and tests see a train or trials.

    A train's own table has a row for each interval. That of its whole windows, which `whole.py`
    makes, also has rows for the first waits and for the lead-ins.
    """

    intervals: Floats
    depth: Integers  # how many complete intervals before this one are its past
    censored: Flags
    opened: Floats  # the time of the spike that opens the interval
    part: Integers  # which of the windows the row is in
    windows: tuple[Any, ...] = ()  # the trains; none if the rows are made up
    waiting: Flags = _UNSET  # the rows that open when watching began, and not at a spike
    in_lead: Flags = _UNSET  # the rows that end before their window starts, and are not scored
    entered: Floats = _UNSET  # the elapsed time at which the window starts, if that is in the row
    # Whether lead-ins count, and the neuron was already running when watching began. Otherwise
    # it starts afresh there.
    whole: bool = False

    def __post_init__(self) -> None:
        for name, kind in (("waiting", bool), ("in_lead", bool), ("entered", float)):
            if getattr(self, name) is _UNSET:
                object.__setattr__(self, name, np.zeros(len(self), kind))

    @classmethod
    def of(cls, intervals: Floats) -> Self:
        """One unbroken run of complete intervals."""
        count = len(intervals)
        return cls(
            intervals,
            depth=np.arange(count),
            censored=np.zeros(count, bool),
            opened=np.cumsum(intervals) - intervals,
            part=np.zeros(count, int),
        )

    @classmethod
    def from_start(cls, train: Window) -> Self:
        """A row for the wait before a train's first spike, and one for the time after each spike.

        That wait is no interval, and nobody's past.
        """
        opened = np.r_[train.start, train.times]
        rows = np.arange(len(opened))
        return cls(
            intervals=np.diff(opened, append=opened[-1]),
            depth=np.maximum(rows - 1, 0),
            censored=np.zeros(len(rows), bool),
            opened=opened,
            part=np.zeros_like(rows),
            windows=(train,),
            waiting=rows == 0,
        )

    @classmethod
    def opening(cls, windows: Sequence[Window]) -> Self:
        """A row that opens at the start of each window and spans it, whatever its spikes."""
        starts, stops = limits_of(windows)
        count = len(windows)
        return cls(
            intervals=stops - starts,
            depth=np.zeros(count, int),
            censored=np.ones(count, bool),
            opened=starts,
            part=np.arange(count),
            windows=tuple(windows),
            waiting=np.ones(count, bool),
            whole=True,
        )

    @cached_property
    def scored(self) -> Integers:
        """The rows that count as evidence."""
        return np.flatnonzero(~self.in_lead)

    @cached_property
    def fired(self) -> Flags:
        """The rows that end in a spike that counts as evidence."""
        return ~self.censored & ~self.in_lead

    @cached_property
    def watched(self) -> Floats:
        """How much of each row's time lies in its window."""
        return np.where(self.in_lead, 0.0, self.intervals - self.entered)

    @property
    def mean_wait(self) -> float:
        """The time watched, over the number of spikes."""
        return float(self.watched.sum() / max(self.fired.sum(), 1))

    @cached_property
    def run_depth(self) -> Integers:
        """As `depth`, but a first wait is past too, if the neuron was already running."""
        if not (self.whole and self.waiting.any()):
            return self.depth
        rows = np.arange(len(self))
        before = np.maximum(rows - self.depth - 1, 0)
        follows = self.waiting[before] & (self.part[before] == self.part) & ~self.waiting
        return np.where(follows, self.depth + 1, self.depth)

    @property
    def has_inputs(self) -> bool:
        """Whether its windows have inputs."""
        return bool(self.windows and self.windows[0].inputs)

    def past(self, row: int) -> Floats:
        """The times of the spikes that a row knows of, ending with the one that opens it."""
        if self.waiting[row]:
            return np.empty(0)
        first = row - self.depth[row]
        return floats(np.concatenate([self.before_table(first), self.opened[first : row + 1]]))

    def before_table(self, first: int) -> Floats:
        """The spikes of a lead-in that are too old for the table, given the first row of a run."""
        lead = self.whole and self.windows[self.part[first]].lead_in
        if not lead:
            return np.empty(0)
        return floats(lead.times[lead.times < self.opened[first]])

    def window_of(self, row: int) -> Any:
        """The window that a row lies in; None if the rows are made up."""
        return self.windows[self.part[row]] if self.windows else None

    def __len__(self) -> int:
        return len(self.intervals)

    @cached_property
    def complete(self) -> Floats:
        """The intervals that a window holds from one spike to the next."""
        return floats(self.intervals[self.fired & ~self.waiting & (self.entered == 0)])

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
        return replace(
            self,
            intervals=self.intervals[rows],
            depth=np.minimum(self.depth[rows], place - run_start),
            censored=self.censored[rows],
            opened=self.opened[rows],
            part=self.part[rows],
            waiting=self.waiting[rows],
            in_lead=self.in_lead[rows],
            entered=self.entered[rows],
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
        """The rows and elapsed times of moments that are spread evenly over the time watched."""
        # The golden ratio keeps them from falling into step with any rhythm.
        places = np.arange(count) + np.arange(1, count + 1) * 0.618034 % 1
        return self.moments_at(places * np.cumsum(self.watched)[-1] / count)

    def moments_at(self, watched: Floats) -> tuple[Integers, Floats]:
        """The rows and elapsed times at which so many seconds had been watched in all."""
        ends = np.cumsum(self.watched)
        rows = np.minimum(ends.searchsorted(watched), len(self) - 1)
        return rows, np.maximum(self.intervals[rows] - (ends[rows] - watched), self.entered[rows])

    def runs(self) -> list[slice]:
        """The unbroken runs of rows."""
        edges = [*np.flatnonzero(self.depth == 0), len(self)]
        return [slice(start, stop) for start, stop in pairwise(edges)]
