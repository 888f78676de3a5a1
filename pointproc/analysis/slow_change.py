"""Telling a neuron's fast memory from its slow change."""

import numpy as np
from numpy.polynomial import legendre
from scipy import fft, stats

from pointproc._arrays import Floats, floats
from pointproc.estimators.adaptive.long_past import summaries_of
from pointproc.estimators.held_out import FOLDS
from pointproc.trains.table import IntervalTable

_SLOW_LEVELS = slice(14, 21)  # of the summaries: running means over 16 intervals and more
_DEGREE = 3
_RIDGE = 30.0
_FIRST_SLOW_LAG = 8


def gains_by_order(scores: Floats, table: IntervalTable, max_order: int) -> Floats:
    """The held-out log likelihood of each normal score, given each number of real intervals.

    Slow running means of the scores are known at every order, so that drift is no memory.
    """
    quantiles = 2 * (stats.rankdata(table.intervals) - 0.5) / len(table) - 1
    shapes = legendre.legvander(quantiles, _DEGREE)[:, 1:] * np.sqrt(
        2 * np.arange(1, _DEGREE + 1) + 1
    )
    scores = np.clip(scores, -4, 4)
    slow = summaries_of(scores, table.depth)[:, _SLOW_LEVELS]
    lags = [
        np.roll(shapes, lag, axis=0) * (table.depth >= lag)[:, None]
        for lag in range(1, max_order + 1)
    ]
    design = np.column_stack([np.ones(len(table)), 3 * slow, *lags])
    gram, cross = design.T @ design, design.T @ scores
    found = np.empty((max_order + 1, len(table)))
    for block in np.array_split(np.arange(len(table)), FOLDS):
        held = design[block]
        own_gram, own_cross = gram - held.T @ held, cross - held.T @ scores[block]
        for order in range(max_order + 1):
            size = 1 + slow.shape[1] + _DEGREE * order
            fitted = np.linalg.solve(
                own_gram[:size, :size] + _RIDGE * np.eye(size), own_cross[:size]
            )
            residuals = scores - design[:, :size] @ fitted
            variance = np.delete(residuals, block).var() + 1e-9
            found[order, block] = -(residuals[block] ** 2 / variance + np.log(variance)) / 2
    return found


def wandering(table: IntervalTable) -> tuple[float, float] | None:
    """How much the rate wanders, as a share of its mean, and over how many seconds.

    Both are read from the intervals' autocovariance, beyond the lags of fast memory.
    """
    intervals = np.minimum(table.complete, np.quantile(table.complete, 0.99))
    count = len(intervals)
    if count < 16 * _FIRST_SLOW_LAG:
        return None
    spectrum = np.abs(fft.rfft(intervals / intervals.mean() - 1, 2 * count)) ** 2
    covariance = fft.irfft(spectrum)[: count // 2] / count
    edges = _FIRST_SLOW_LAG * 2 ** np.arange(int(np.log2(len(covariance) / _FIRST_SLOW_LAG)) + 1)
    octaves = floats([covariance[low : 2 * low].mean() for low in edges])
    slow = octaves[:2].mean()
    if slow < 2 * covariance[0] / np.sqrt(2.5 * _FIRST_SLOW_LAG * count):
        return None
    lasting = edges[np.argmax(np.r_[octaves[1:] < slow / np.e, True])] * 2
    return float(np.sqrt(slow)), float(lasting * table.complete.mean())
