"""p-values from simulated or shuffled data."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from pointproc._arrays import Floats

HISTOGRAM_BINS = 64
_COARSER_BINS = (4, 16, HISTOGRAM_BINS)
_SHUFFLES = 199


def q_values(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's, among those that are not NaN."""
    found = np.full(len(p_values), np.nan)
    is_tested = np.isfinite(p_values)
    found[is_tested] = stats.false_discovery_control(p_values[is_tested])
    return found


def tail_probability(evidence: float, null: Floats) -> float:
    """The chance of this much evidence, interpolated among its simulated values.

    Beyond the largest, the tail is taken as exponential, with its scale estimated from the top
    quarter and that estimate's uncertainty kept. Such p-values are extrapolated, and cautious.
    """
    null = np.sort(null[~np.isnan(null)])
    if np.isnan(evidence) or len(null) < 4:
        return np.nan
    count = len(null)
    top = len(null) // 4
    if evidence <= null[-1]:
        share_above = 1 - np.arange(count + 1) / (count + 1)
        return float(np.interp(evidence, np.r_[0, null], share_above))
    excess = (null[-top:] - null[-top - 1]).sum() + 1e-12
    beyond_largest = (1 + (evidence - null[-1]) / excess) ** -top
    return float(beyond_largest / (count + 1))


def unevenness(
    residuals: Floats, rng: np.random.Generator, *, by_signs: bool = False
) -> tuple[float, float]:
    """The p-value that some rows of `HISTOGRAM_BINS` share no shape; and the standard deviation of
    their sum, beyond chance.

    A random circular shift of each row keeps its own dependence, and destroys only what they share.
    Rows that are not evenly noisy along their length are given random signs instead, `by_signs`.
    """
    count = len(residuals)
    if by_signs:
        by_chance = list(rng.choice([-1.0, 1.0], size=(_SHUFFLES, count)) @ residuals)
    else:
        shifted = sliding_window_view(np.tile(residuals, 2), HISTOGRAM_BINS, axis=1)
        shifts = rng.integers(HISTOGRAM_BINS, size=(_SHUFFLES, count))
        by_chance = [shifted[np.arange(count), shift].sum(axis=0) for shift in shifts]
    histograms = np.array([residuals.sum(axis=0), *by_chance])

    # A row for each width of bin, and a column for each histogram: the real one comes first.
    coarsened = [histograms.reshape(_SHUFFLES + 1, n, -1).mean(axis=2) for n in _COARSER_BINS]
    variances = np.array([each.var(axis=1) for each in coarsened])
    excess = variances - variances.mean(axis=1, keepdims=True)
    usual = np.median(np.abs(excess), axis=1, keepdims=True) + 1e-12
    evidence = (excess / usual).max(axis=0)
    evidence -= evidence.min()
    return tail_probability(evidence[0], evidence[1:]), float(np.sqrt(max(excess[:, 0].max(), 0)))
