"""The steps in which the gain changes, and what the neuron's own past is at each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable
from pointproc.trains.table import IntervalTable

_GROWTH = 1.2
LAGS = 3
RUNS = (4, 16, 64, 256)  # intervals in each running mean
PRIOR_INTERVALS = 2  # intervals' worth of the overall mean in each
BUMPS = np.linspace(0.05, 0.95, 6)
# How many columns of `own_past` need only the last spike, and how many there are.
OF_INTERVAL = 3 + len(BUMPS)
OF_WHOLE_PAST = OF_INTERVAL + 2 + LAGS + len(RUNS)


@savable("adaptive.cells")
@dataclass(frozen=True)
class Bins:
    """Bins of the time since a spike: `first` wide, and then ever wider up to `widest`."""

    first: float
    widest: float

    @cached_property
    def growing(self) -> Floats:
        """The starts of the cells that grow, and of the first that does not."""
        count = max(int(np.log(self.widest / self.first) / np.log(_GROWTH)), 0)
        return floats(np.r_[0, np.cumsum(self.first * _GROWTH ** np.arange(count))])

    def start(self, cells: Integers) -> Floats:
        """The elapsed time at which each cell begins."""
        within = np.minimum(cells, len(self.growing) - 1)
        return floats(self.growing[within] + (cells - within) * self.widest)

    def holding(self, elapsed: Floats) -> Integers:
        """The cell of each elapsed time."""
        beyond = np.maximum(elapsed - self.growing[-1], 0) / self.widest
        cells: Integers = self.growing.searchsorted(elapsed, "right") - 1 + beyond.astype(np.int64)
        return cells


def past_summaries(table: IntervalTable, rows: Integers, mean: float) -> Floats:
    """For each row: its last few intervals, and running means of them, over the overall mean."""
    depth, columns = table.depth[rows], []
    for lag in range(1, LAGS + 1):
        columns.append(np.where(depth >= lag, table.intervals.take(rows - lag, mode="clip"), mean))
    # One long pause must not swamp a running mean.
    totals = table.memo.get(("totals", mean), lambda: np.r_[0, np.cumsum(np.sqrt(table.intervals))])
    for length in RUNS:
        count = np.minimum(depth, length)
        roots = totals[rows] - totals[rows - count] + PRIOR_INTERVALS * np.sqrt(mean)
        columns.append((roots / (count + PRIOR_INTERVALS)) ** 2)
    return floats(np.column_stack(columns) / mean)


def own_past(
    summaries: Floats, which: Integers, elapsed: Floats, rescaled: Floats, hazard: Floats
) -> Floats:
    """The columns that describe the neuron's own past, of which the first few need only the last
    spike. `which` gives each moment's row of `summaries`. `elapsed` and `hazard` are in mean
    intervals, and `rescaled` is under the law."""
    quantile = -np.expm1(-rescaled)
    # Bumps along the interval, closer together early on, let the gain reshape the law.
    bumps = np.exp(-(((quantile**0.7 - BUMPS[:, None]) * 1.2 * len(BUMPS)) ** 2) / 2)
    since_earlier = elapsed + np.cumsum(summaries.T[:2], axis=0)[:, which]
    of_interval = [quantile, np.log(elapsed + 0.01), np.log(hazard + 0.05), bumps]
    of_past = np.log(since_earlier + 0.01), np.log(summaries.T + 0.01)[:, which]
    return np.vstack([*of_interval, *of_past]).T
