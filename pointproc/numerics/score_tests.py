"""Score tests of many columns at once."""

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats


def evidence(score: Floats, variance: Floats, skew: Floats) -> Floats:
    """A squared z-score, corrected for the long tail that a rarely active feature has.

    It is the deviance of the Poisson count that has the same first three cumulants.
    """
    excess = np.clip(score * skew / np.maximum(variance, 1e-9) ** 2, 1e-3, None)
    correction = 2 * ((1 + excess) * np.log1p(excess) - excess) / excess**2
    return floats(score**2 / np.maximum(variance, 1e-9) * correction)


def family_p_value(statistic: float, count: int) -> float:
    """The chance that the largest of `count` squared z-scores is this large, at most."""
    return float(-np.expm1(count * np.log1p(-min(special.chdtrc(1, statistic), 1 - 1e-12))))
