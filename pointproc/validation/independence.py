"""Whether the uniforms are independent: the paper's tests of pairs, and a test at many lags."""

import numpy as np
from scipy import optimize, special

from pointproc._arrays import Floats, Integers
from pointproc.trains.table import IntervalTable
from pointproc.validation.verdict import UNTESTABLE, Outcome, rank_scores, ranks, smallest_of

PAIR_TESTS = ("copula", "kendall", "spearman", "chi_squared")
_MOST_WITHOUT_COMPILER = 60  # pairs; loading the compiler takes a second in each worker

# Under independence the Cramér-von Mises statistic is a sum of chi-squares with these weights.
_SQUARES = 1 / (np.pi * np.arange(1, 41)) ** 2
_WEIGHTS = np.outer(_SQUARES, _SQUARES).ravel()
_REST = 1 / 36 - _WEIGHTS.sum()  # the mean of the terms left out
MOST_LAG = 10
_DEGREE = 5
_FEWEST_PAIRS = 20


def pair_tests(first: Floats, second: Floats) -> dict[str, Outcome]:
    """All four tests, from one pass over the ranks, in n log n time."""
    n = len(first)
    if n < 4:
        return dict.fromkeys(PAIR_TESTS, UNTESTABLE)
    u = np.arange(n)
    v = ranks(second)[np.argsort(first)]
    lower = _count_lower(v)

    # Genest's statistic: the squared gap between the empirical copula and uv, over the points.
    # Each point is left out of its own count, which centres the gap at any n.
    gap = (lower - 1) / (n - 1) - (u / (n - 1)) * (v / (n - 1))
    distance = float(gap @ gap)
    tau = 4 * float((lower - 1).sum()) / (n * (n - 1)) - 1
    rho = 1 - 6 * float(np.square(u - v, dtype=float).sum()) / (n * (n * n - 1.0))
    tau_z2 = tau**2 * 9 * n * (n - 1) / (4 * n + 10)
    rho_z2 = rho**2 * (n - 1)

    side = int(np.clip(np.sqrt(n / 10), 2, 5))
    cells = side * (u * side // n) + v * side // n
    counts = np.bincount(cells, minlength=side**2).reshape(side, side)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / n
    chi2 = float(((counts - expected) ** 2 / expected).sum())
    return {
        "copula": Outcome(
            distance, _copula_p_value(distance), distance, (90 * distance / n) ** 0.5
        ),
        "kendall": Outcome(tau, special.chdtrc(1, tau_z2), tau_z2, abs(tau)),
        "spearman": Outcome(rho, special.chdtrc(1, rho_z2), rho_z2, abs(rho)),
        "chi_squared": Outcome(
            chi2, special.chdtrc((side - 1) ** 2, chi2), chi2, (chi2 / n / (side - 1)) ** 0.5
        ),
    }


def _count_lower(order: Integers) -> Integers:
    """For each rank, how many up to its place are no larger."""
    lower = np.empty(len(order), np.int64)
    if len(order) <= _MOST_WITHOUT_COMPILER:
        np.tril(order[:, None] >= order).sum(axis=1, out=lower)
    else:
        from pointproc.validation._dominance_loop import count_lower

        count_lower(order, np.zeros(len(order) + 1, np.int64), lower)
    return lower


def _copula_p_value(statistic: float) -> float:
    """The upper tail of the limiting law, by the saddlepoint formula of Lugannani and Rice."""
    x = statistic - _REST
    if x < 2e-3:
        return 1.0
    point = optimize.brentq(
        lambda s: (_WEIGHTS / (1 - 2 * s * _WEIGHTS)).sum() - x,
        -1e7,
        (1 - 1e-12) / (2 * _WEIGHTS[0]),
    )
    if abs(point) < 0.02:  # the formula is 0/0 at the mean
        point = 0.02
    tilted = _WEIGHTS / (1 - 2 * point * _WEIGHTS)
    w = np.sign(point) * np.sqrt(2 * point * tilted.sum() + np.log1p(-2 * point * _WEIGHTS).sum())
    return float(special.ndtr(-w - np.log(point * np.sqrt(2 * tilted @ tilted) / w) / w))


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
        past = scores[:, :-lag]
        following = scores[:2, lag:]
        if count < len(paired):
            past = past[:, paired]
            following = following[:, paired]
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
