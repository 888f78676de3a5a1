"""The compiled forms of the columns that only stored models have."""

import math

from pointproc._arrays import Floats
from pointproc._compile import inner
from pointproc.covariates.program import Op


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
