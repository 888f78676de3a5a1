"""Held-out likelihood over contiguous blocks, and its standard error."""

from collections.abc import Iterator

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc.trains.table import IntervalTable

FOLDS = 5
_BATCHES = 50
_STRETCHES = 3 * FOLDS


def blocks(table: IntervalTable) -> Iterator[tuple[IntervalTable, Integers]]:
    """For each contiguous block of rows: the rest of the data, and the block."""
    for block in np.array_split(np.arange(len(table)), FOLDS):
        keep = np.ones(len(table), bool)
        keep[block] = False
        yield table.select(keep), block


def standard_error(values: Floats) -> float:
    """That of the mean of a dependent series, from the means of batches."""
    means = [batch.mean() for batch in np.array_split(values, min(_BATCHES, len(values)))]
    return float(np.std(means, ddof=1) / np.sqrt(len(means)))


def folds_of(table: IntervalTable) -> Integers:
    """Each row's fold: a few long stretches, so that a slow input can hardly tell the time.

    The stretches are even in spikes and time together, as either alone can leave one with no use.
    """
    shares = table.fired / table.fired.sum() + table.watched / table.watched.sum()
    along = (np.cumsum(shares) - shares / 2) / shares.sum()
    stretches: Integers = np.minimum(along * _STRETCHES, _STRETCHES - 1).astype(np.int64)
    return stretches % FOLDS
