"""The test for dependence that the model has left in the uniforms."""

import numpy as np
from scipy import special

from pointproc.trains.table import IntervalTable
from pointproc.validation.outcome import UNTESTABLE, Outcome, rank_scores, smallest_of

MOST_LAG = 10
_DEGREE = 5
_FEWEST_PAIRS = 20


def memory_left(uniforms: IntervalTable, lags: range) -> Outcome:
    """Regress each uniform's level and spread on polynomials of each earlier one.

    Every lag gives two chi-squares: the monotone term, and the nine others. The effect is the
    total correlation at the worst lag, less what chance gives.
    """
    if not lags or len(uniforms.rows_with(lags[0])) < _FEWEST_PAIRS:
        return UNTESTABLE
    scores = rank_scores(uniforms.intervals, _DEGREE)
    p_values, totals, effects = [], [], []
    for lag in lags:
        paired = uniforms.depth[lag:] >= lag
        if (count := int(paired.sum())) < _FEWEST_PAIRS:
            break
        past, following = scores[:, :-lag], scores[:2, lag:]
        if count < len(paired):
            past, following = past[:, paired], following[:, paired]
        # In trials the earlier of a pair is never censored, so its scores need whitening anew.
        mean = past.mean(axis=1)
        gram = past @ past.T - count * np.outer(mean, mean) + 1e-9 * np.eye(_DEGREE)
        cross = past @ following.T - np.outer(mean, following.sum(axis=1))
        squares = np.linalg.solve(np.linalg.cholesky(gram), cross) ** 2
        total = squares.sum()
        monotone = squares[0, 0]  # the later level, on the earlier level
        p_values += [
            special.chdtrc(1, monotone),
            special.chdtrc(squares.size - 1, total - monotone),
        ]
        totals.append(total)
        effects.append(np.sqrt(max(total - squares.size, monotone - 1, 0) / count))
    worst = int(np.argmin(p_values)) // 2 if min(p_values) > 0 else int(np.argmax(totals))
    p_value, evidence = smallest_of(np.array(p_values))
    return Outcome(totals[worst], p_value, evidence, min(effects[worst], 1.0), lags[worst])


def either(within: Outcome, beyond: Outcome, share: float) -> Outcome:
    """One test from those of the lags within the model's order, and beyond it.

    Fitting changes the null law of the first kind, so each is calibrated apart. `share` of the
    false alarms goes to the first.
    """
    if np.isnan(within.p_value) or np.isnan(beyond.p_value):
        return beyond if np.isnan(within.p_value) else within
    with np.errstate(divide="ignore"):
        of_within = np.log1p(-within.p_value) / share
        of_beyond = np.log1p(-beyond.p_value) / (1 - share)
    worse = within if of_within > of_beyond else beyond
    return worse._replace(p_value=float(-np.expm1(max(of_within, of_beyond))))
