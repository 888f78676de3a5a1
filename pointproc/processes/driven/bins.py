"""Bins of the time since the last spike, within each of which the gain is constant."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._state import savable
from pointproc.processes import MarkovISIProcess
from pointproc.processes.laws import LOG_SURVIVAL
from pointproc.trains.table import IntervalTable

_GROWTH = 1.2
_TABULATED_BINS = 4000


@savable("adaptive.cells")
@dataclass(frozen=True)
class Bins:
    """They are `first` wide after a spike, and then ever wider up to `widest`."""

    first: float
    widest: float

    @cached_property
    def growing(self) -> Floats:
        """The starts of the bins that grow, and of the first that does not."""
        count = max(int(np.log(self.widest / self.first) / np.log(_GROWTH)), 0)
        return floats(np.r_[0, np.cumsum(self.first * _GROWTH ** np.arange(count))])

    def start(self, places: Integers) -> Floats:
        """The elapsed time at which the bin at each place begins."""
        within = np.minimum(places, len(self.growing) - 1)
        return floats(self.growing[within] + (places - within) * self.widest)

    def holding(self, elapsed: Floats) -> Integers:
        """The place of the bin of each elapsed time."""
        beyond = np.maximum(elapsed - self.growing[-1], 0) / self.widest
        places: Integers = self.growing.searchsorted(elapsed, "right") - 1 + beyond.astype(np.int64)
        return places


class Segments(NamedTuple):
    """Some bins of some rows of a table, with a law's rescaled time at their starts and across."""

    rows: Integers
    start: Floats
    width: Floats
    rescaled: Floats
    across: Floats

    @classmethod
    def of(
        cls,
        law: MarkovISIProcess,
        bins: Bins,
        table: IntervalTable,
        rows: Integers,
        places: Integers,
    ) -> "Segments":
        """The bin at each of `places` in the interval of each of `rows`."""
        start = bins.start(places)
        end = bins.start(places + 1)
        if not law.order and places.max(initial=0) < _TABULATED_BINS - 1:
            edges = law.memo.get("edges", lambda: _rescaled_edges(law, bins), bins)
            is_first_wait = (table.waiting[rows] & table.whole).astype(np.int64)
            at_start = edges[is_first_wait, places]
            at_end = edges[is_first_wait, places + 1]
        else:
            at_end = -law.law_at(table, rows, end)[LOG_SURVIVAL]
            # Where a bin follows the one before it, that one's end is its start.
            at_start = np.r_[0, at_end[:-1]] * (places > 0)
            alone = np.r_[True, (np.diff(rows) != 0) | (np.diff(places) != 1)] & (places > 0)
            at_start[alone] = -law.law_at(table, rows[alone], start[alone])[LOG_SURVIVAL]
        is_cut = table.entered[rows] > start  # a window starts within the bin
        if is_cut.any():
            start[is_cut] = np.minimum(table.entered[rows[is_cut]], end[is_cut] * (1 - 1e-12))
            at_start[is_cut] = -law.law_at(table, rows[is_cut], start[is_cut])[LOG_SURVIVAL]
        return cls(rows, start, end - start, at_start, np.maximum(at_end - at_start, 0))

    @classmethod
    def holding(
        cls,
        law: MarkovISIProcess,
        bins: Bins,
        table: IntervalTable,
        rows: Integers,
        elapsed: Floats,
    ) -> "Segments":
        """The bin of each of `elapsed` in the interval of each of `rows`."""
        return cls.of(law, bins, table, rows, bins.holding(elapsed))

    def where(self, kept: Flags) -> "Segments":
        """Some of them."""
        return Segments._make(values[kept] for values in self)


class Path(NamedTuple):
    """The bins of some rows of a table, laid end to end. Each array has a value for every row."""

    firsts: Integers  # the step along the path of its first bin
    skipped: Integers  # the bins that passed before its window started
    counts: Integers

    @classmethod
    def to(cls, bins: Bins, table: IntervalTable, rows: Integers, places: Integers) -> "Path":
        """The shortest that reaches each of `places` in the interval of each of `rows`."""
        skipped, counts = np.zeros((2, rows.max(initial=-1) + 1), np.int64)
        skipped[rows] = bins.holding(table.entered[rows])
        np.maximum.at(counts, rows, places - skipped[rows] + 1)
        return cls(np.cumsum(counts) - counts, skipped, counts)

    @property
    def length(self) -> int:
        """How many bins it has."""
        return int(self.counts.sum())

    def steps(self, rows: Integers, places: Integers) -> Integers:
        """Where some bins lie along it."""
        return self.firsts[rows] + places - self.skipped[rows]

    def bins(self, steps: Integers) -> tuple[Integers, Integers]:
        """The inverse: the row and the place of each step."""
        rows = self.firsts.searchsorted(steps, "right") - 1
        return rows, steps - self.firsts[rows] + self.skipped[rows]


class Walked(NamedTuple):
    """For every bin of a path: the log gain, the rescaled time from the path's start, and that in
    the row under the law alone."""

    path: Path
    values: Floats

    def reaches(self, rows: Integers, places: Integers) -> bool:
        """Whether it has all these bins."""
        _, skipped, counts = self.path
        return bool(rows.max() < len(counts) and (places < skipped[rows] + counts[rows]).all())

    def at(self, rows: Integers, places: Integers) -> Floats:
        """Those of some bins, with each rescaled time counted in its own row."""
        steps = self.path.steps(rows, places)
        return from_openings(self.values[:, steps], self.values[:, self.path.firsts[rows]])


def from_openings(at_bins: Floats, at_openings: Floats) -> Floats:
    """Values along a path, with the rescaled time counted from each row's opening instead."""
    log_gain, rescaled, under_law = at_bins
    return np.array([log_gain, rescaled - at_openings[1], under_law])


def interval_and_first_wait(law: MarkovISIProcess, elapsed: Floats) -> list[Floats]:
    """A renewal law at some elapsed times: in an interval, and in a window's first wait."""
    table = replace(IntervalTable.of(np.zeros(2)), waiting=np.array([False, True]), whole=True)
    return [law.law_at(table, np.full(len(elapsed), row), elapsed) for row in range(2)]


def _rescaled_edges(law: MarkovISIProcess, bins: Bins) -> Floats:
    starts = bins.start(np.arange(1, _TABULATED_BINS))
    return floats([np.r_[0, -each[LOG_SURVIVAL]] for each in interval_and_first_wait(law, starts)])
