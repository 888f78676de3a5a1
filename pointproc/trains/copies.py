"""Runs of intervals that occur twice, as when overlapping sweeps are joined.

Cross-validation would score each copy against its twin, and so reward a model that memorises.
"""

import numpy as np
from scipy import spatial, stats

from pointproc._arrays import Flags, Floats
from pointproc.trains.table import IntervalTable

_RUN = 16
_CLOSE = 0.025  # in quantiles: independent runs match with probability 0.05 ** 16


def copied(intervals: Floats) -> Flags:
    """The intervals that lie in a near-exact repeat of an earlier run."""
    found = np.zeros(len(intervals), bool)
    if len(intervals) >= 4 * _RUN:
        quantiles = stats.rankdata(intervals) / len(intervals)
        runs = np.lib.stride_tricks.sliding_window_view(quantiles, _RUN)
        _, nearest = spatial.KDTree(runs).query(runs, k=2, p=np.inf, distance_upper_bound=_CLOSE)
        later = np.flatnonzero(nearest.min(axis=1) <= np.arange(len(runs)) - _RUN)
        found[(later[:, None] + np.arange(_RUN)).ravel()] = True
    return found


def for_tuning(table: IntervalTable, most: int) -> IntervalTable:
    """At most `most` rows, without copies, on which to cross-validate."""
    table = table.thinned(most)
    copies = copied(table.intervals)
    return table.select(~copies) if copies.any() and (~copies).sum() >= 4 * _RUN else table
