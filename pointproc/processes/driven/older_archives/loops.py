"""The compiled forms of the columns that only stored models have."""

import math

from pointproc._arrays import Floats
from pointproc._compile import inner
from pointproc.covariates.program import Op
from pointproc.processes.driven.columns import OF_INTERVAL, TIME_FLOOR
from pointproc.processes.driven.older_archives import (
    N_EARLIER_SPIKES,
    N_LAST_INTERVALS,
    PRIOR_INTERVALS,
    RUNS,
)


@inner
def last_intervals(spikes: Floats, mean: float, lags: Floats, own: Floats) -> None:
    """The columns of `earlier_intervals` that hold for a whole interval, and the `lags`."""
    depth = max(len(spikes) - 1, 0)
    first = OF_INTERVAL + N_EARLIER_SPIKES
    for lag in range(N_LAST_INTERVALS):
        lags[lag] = (spikes[-1 - lag] - spikes[-2 - lag]) / mean if lag < depth else 1.0
        own[first + lag] = math.log(lags[lag] + TIME_FLOOR)
    roots = 0.0
    taken = 0
    for run in range(len(RUNS)):
        while taken < min(RUNS[run], depth):
            roots += math.sqrt((spikes[-1 - taken] - spikes[-2 - taken]) / mean)
            taken += 1
        mean_root = (roots + PRIOR_INTERVALS) / (taken + PRIOR_INTERVALS)
        own[first + N_LAST_INTERVALS + run] = math.log(mean_root * mean_root + TIME_FLOOR)


@inner
def since_earlier_spikes(elapsed: float, lags: Floats, own: Floats) -> None:
    """The columns of `earlier_intervals` that change within an interval."""
    for lag in range(N_EARLIER_SPIKES):
        elapsed += lags[lag]
        own[OF_INTERVAL + lag] = math.log(elapsed + TIME_FLOOR)


@inner
def older_step(op: int, numbers: Floats, a: float, b: float, elapsed: float) -> float:
    """A program's step for `LogElapsed` or for `RadialBasis`."""
    if op == Op.LOG_ELAPSED:
        shortest, longest = numbers[0], numbers[1]
        return math.log(min(elapsed, longest) + shortest)
    centre_a, width_a, centre_b, width_b = numbers[0], numbers[1], numbers[2], numbers[3]
    along_a = (a - centre_a) / width_a
    along_b = (b - centre_b) / width_b if width_b else 0.0
    return math.exp(-min((along_a * along_a + along_b * along_b) / 2, 30.0))
