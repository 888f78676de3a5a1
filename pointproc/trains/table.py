"""Intervals in rows, each knowing how much of its past was observed."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from pointproc._arrays import Flags, Floats, Integers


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


@dataclass(frozen=True, eq=False)
class IntervalTable:
    """The form in which estimators and tests see a train or trials."""

    intervals: Floats
    depth: Integers  # how many rows before this one are its past
    censored: Flags
    opened: Floats  # the time of the spike that opens the interval

    @classmethod
    def of(cls, intervals: Floats) -> Self:
        """One unbroken run of complete intervals."""
        count = len(intervals)
        return cls(
            intervals, np.arange(count), np.zeros(count, bool), np.cumsum(intervals) - intervals
        )

    def __len__(self) -> int:
        return len(self.intervals)

    @cached_property
    def complete(self) -> Floats:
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
        kept = type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))
        return replace(kept, depth=np.minimum(kept.depth, place - run_start))

    def thinned(self, most: int, blocks: int = 20) -> Self:
        """At most `most` rows, in runs spaced evenly over the recording."""
        if len(self) <= most:
            return self
        starts = np.linspace(0, len(self) - most // blocks, blocks).astype(int)
        keep = np.zeros(len(self), bool)
        keep[(starts[:, None] + np.arange(most // blocks)).ravel()] = True
        return self.select(keep)

    def runs(self) -> list[slice]:
        """The unbroken stretches."""
        edges = [*np.flatnonzero(self.depth == 0), len(self)]
        return [slice(start, stop) for start, stop in pairwise(edges)]
