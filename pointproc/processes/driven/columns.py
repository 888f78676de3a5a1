"""The order and the constants of the columns that describe a neuron's own past.

Stored models rely on every one of them.
"""

import numpy as np

# The gain's first columns tell the place in the present interval.
QUANTILE, LOG_ELAPSED, LOG_HAZARD, FIRST_BUMP = range(4)
BUMP_CENTRES = np.linspace(0.05, 0.95, 6)  # bumps along the interval let the gain reshape the law
BUMP_SHARPNESS = 1.2 * len(BUMP_CENTRES)
BUMP_WARP = 0.7  # a power of the quantile, which puts them closer together early on
TIME_FLOOR, HAZARD_FLOOR = 0.01, 0.05  # added before a log is taken, in units of the mean
OF_INTERVAL = FIRST_BUMP + len(BUMP_CENTRES)

# Those of the earlier intervals follow: the times since the last spikes but one and but two, the
# last few intervals, and running means of them.
N_EARLIER_SPIKES, N_LAST_INTERVALS = 2, 3
RUNS = (4, 16, 64, 256)  # intervals in each running mean
PRIOR_INTERVALS = 2  # intervals' worth of the overall mean in each
OF_WHOLE_PAST = OF_INTERVAL + N_EARLIER_SPIKES + N_LAST_INTERVALS + len(RUNS)

# The long past's regression has these summaries of the earlier intervals' normal scores.
N_LAGS, LONGEST_BURST = 10, 3
LEVEL_SCALES = (2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0, 512.0, 2048.0)  # in intervals
SPREAD_SCALES = (4.0, 16.0, 64.0, 256.0)
CONSTANT = 0
FIRST_LAG = CONSTANT + 1  # the last few scores
FIRST_LEVEL = FIRST_LAG + N_LAGS  # running means
FIRST_SPREAD = FIRST_LEVEL + len(LEVEL_SCALES)  # running logs of the size of their differences
FIRST_IN_BURST = FIRST_SPREAD + len(SPREAD_SCALES)  # a flag for each count of short ones in a row
LAST_SIZE = FIRST_IN_BURST + LONGEST_BURST
EARLIER_SIZE = LAST_SIZE + 1
LAST_TIMES_EARLIER = EARLIER_SIZE + 1
SHORTNESS_OF_PAST = LAST_TIMES_EARLIER + 1
N_SUMMARIES = SHORTNESS_OF_PAST + 1

WILDEST_SCORE = 4.0
LEAST_LOG_SPREAD, MOST_LOG_SPREAD = -3.0, 1.0


def levels_over(intervals: float) -> slice:
    """The summaries that are running means over so many intervals, or more."""
    return slice(FIRST_LEVEL + LEVEL_SCALES.index(intervals), FIRST_SPREAD)
