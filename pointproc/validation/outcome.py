"""What each test returns."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pointproc._arrays import Floats, floats


class Outcome(NamedTuple):
    statistic: float
    p_value: float  # the textbook one
    evidence: float  # rises with the misfit, and under the null has the same tail at any length
    effect: float
    where: float = np.nan  # the lag, or the row, at which the misfit is largest


UNTESTABLE = Outcome(np.nan, np.nan, np.nan, np.nan)


def smallest_of(p_values: Floats) -> tuple[float, float]:
    """Šidák's p-value for the smallest of several, and its evidence."""
    smallest = float(np.clip(p_values.min(), 1e-300, 1 - 1e-16))
    return float(-np.expm1(len(p_values) * np.log1p(-smallest))), float(-np.log(smallest))


def ranks(values: Floats) -> np.ndarray:
    """From 0. Intervals were spread within their tick, so ties are no concern."""
    found = np.empty(len(values), np.int64)
    found[np.argsort(values)] = np.arange(len(values))
    return found


def rank_scores(values: Floats, degree: int) -> Floats:
    """Legendre polynomials 1 to `degree` of the ranks, in rows of mean 0 and variance 1."""
    scores = legendre.legvander((2 * ranks(values) + 1) / len(values) - 1, degree).T[1:]
    scores -= scores.mean(axis=1, keepdims=True)
    scores /= scores.std(axis=1, keepdims=True)
    return floats(scores)
