"""Columns that no fit makes any more. They are here so that stored models give the same rates.

None of them raised the held-out likelihood of the benchmarks. `loops.py` has their compiled forms,
and that of `RadialBasis`, which now serves only the test of inputs.
"""

from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.covariates.program import Op, Program
from pointproc.processes.driven.columns import OF_INTERVAL, TIME_FLOOR
from pointproc.trains.table import IntervalTable

# A gain whose `n_own` is `OF_WHOLE_PAST` has columns of the earlier intervals: the times since the
# last spikes but one and but two, the last few intervals, and running means of them.
N_EARLIER_SPIKES, N_LAST_INTERVALS = 2, 3
RUNS = (4, 16, 64, 256)  # intervals in each running mean
PRIOR_INTERVALS = 2  # intervals' worth of the overall mean in each
OF_WHOLE_PAST = OF_INTERVAL + N_EARLIER_SPIKES + N_LAST_INTERVALS + len(RUNS)


def earlier_intervals(table: IntervalTable, rows: Integers, elapsed: Floats, mean: float) -> Floats:
    """The columns after `OF_INTERVAL`, at times since the last spike that are in mean intervals."""
    distinct, which = np.unique(rows, return_inverse=True)
    depth = table.depth[distinct]
    summaries = [
        np.where(depth >= lag, table.intervals.take(distinct - lag, mode="clip"), mean)
        for lag in range(1, N_LAST_INTERVALS + 1)
    ]
    # They are means of roots, since one long pause must not swamp them.
    totals = table.memo.get("roots", lambda: np.r_[0, np.cumsum(np.sqrt(table.intervals))])
    for length in RUNS:
        count = np.minimum(depth, length)
        roots = totals[distinct] - totals[distinct - count] + PRIOR_INTERVALS * np.sqrt(mean)
        summaries.append((roots / (count + PRIOR_INTERVALS)) ** 2)
    scaled = floats(summaries) / mean
    since_earlier = elapsed + np.cumsum(scaled[:N_EARLIER_SPIKES], axis=0)[:, which]
    return np.vstack([np.log(since_earlier + TIME_FLOOR), np.log(scaled + TIME_FLOOR)[:, which]]).T


@savable("adaptive.elapsed")
@dataclass(frozen=True)
class LogElapsed(Feature):
    """The axis of a smooth term of recovery: the log of the time since the last spike.

    In a first wait that counts as very long.
    """

    input: str
    shortest: float
    longest: float

    def at(self, points: TimePoints) -> Floats:
        elapsed = np.where(points.table.waiting[points.rows], np.inf, points.elapsed)
        return floats(np.log(np.minimum(elapsed, self.longest) + self.shortest))

    def write_to(self, program: Program) -> int:
        return program.step(Op.LOG_ELAPSED, numbers=[self.shortest, self.longest])
