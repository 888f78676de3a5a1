"""Correlations with their p-values: SciPy's numbers, without its cost for each call."""

import math
from functools import cache

import numpy as np
from scipy import special, stats

from pointproc._arrays import Floats, Integers, floats

_MOST_FOR_EXACT = 33  # pairs, up to which SciPy also uses the exact law of Kendall's tau


def pearson(x: Floats, y: Floats) -> tuple[float, float]:
    x, y = x - x.sum() / len(x), y - y.sum() / len(y)
    x, y = x / math.sqrt(x @ x), y / math.sqrt(y @ y)
    r, half = min(max(float(x @ y), -1.0), 1.0), len(x) / 2 - 1
    return r, min(2 * float(special.betainc(half, half, (1 - abs(r)) / 2)), 1.0)


def levels_of(values: Floats) -> Integers:
    """0 for the smallest value, 1 for the next, and so on: one sort serves every subset."""
    return np.unique(values, return_inverse=True)[1]


def spearman(x: Integers, y: Integers) -> tuple[float, float]:
    """Of two samples given by their `levels_of`."""
    return pearson(_ranks(x), _ranks(y))


def _ranks(levels: Integers) -> Floats:
    """Values that tie share the mean of their ranks."""
    counts = np.bincount(levels)
    return floats((counts.cumsum() - counts / 2)[levels])


def kendall(x: Floats, y: Floats) -> tuple[float, float]:
    if len(x) <= _MOST_FOR_EXACT:
        signs, pairs = np.sign(x[:, None] - x) * np.sign(y[:, None] - y), len(x) * (len(x) - 1) // 2
        if np.count_nonzero(signs) == 2 * pairs:  # no ties
            discordant = np.count_nonzero(signs < 0) // 2
            tail = _inversions_up_to(len(x))[min(discordant, pairs - discordant)]
            return float(1 - 2 * discordant / pairs), min(2 * float(tail), 1.0)
    found = stats.kendalltau(x, y)
    return float(found.statistic), float(found.pvalue)


@cache
def _inversions_up_to(count: int) -> Floats:
    """The chance that a random order of `count` things has at most 0, 1, ... pairs reversed."""
    chances = np.ones(1)
    for size in range(2, count + 1):
        chances = np.convolve(chances, np.full(size, 1 / size))
    return np.cumsum(chances)
