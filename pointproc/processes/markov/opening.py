"""The law of a window's first intervals, when the chain was already running.

Their past reaches into the interval in which watching began, and beyond. So the law is averaged
over such pasts, each weighted by how likely it makes what has been seen since.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import log_softmax, logsumexp

from pointproc._arrays import Floats, Integers, floats
from pointproc.processes.first_wait import FirstWait
from pointproc.processes.markov.chain import Chain
from pointproc.trains.table import IntervalTable

_PASTS = 16
_ROWS_AT_ONCE = 1024


def opening_law(
    process: Chain,
    first_wait: FirstWait,
    typical_pasts: Callable[[], Floats],
    table: IntervalTable,
    rows: Integers,
    elapsed: Floats,
) -> Floats:
    """The law at rows that follow a first wait by fewer intervals than the order."""
    depths = table.depth[rows]
    waits, window = np.unique(rows - depths - 1, return_inverse=True)
    lengths = first_wait.whole_intervals(table.intervals[waits], _PASTS)
    pasts = with_older(lengths, process.order, typical_pasts)
    log_weights = np.zeros((len(waits), _PASTS))
    found = np.empty((2, len(rows)))
    for depth in range(depths.max() + 1):
        here = np.flatnonzero(depths == depth)
        each = _after_each(process, elapsed[here], pasts, window[here])
        with np.errstate(divide="ignore"):
            found[:, here] = logsumexp(
                each + log_softmax(log_weights, axis=1)[window[here]], axis=2
            )
        going_on = np.unique(window[depths > depth])
        seen = table.intervals[waits[going_on] + 1 + depth]
        # The floor keeps a past that the process cannot produce from giving 0/0.
        log_weights[going_on] += _after_each(process, seen, pasts, going_on)[0].clip(-1e6, 1e6)
        pasts[going_on] = np.roll(pasts[going_on], 1, axis=2)
        pasts[going_on, :, 0] = seen[:, None]
    found[1] = np.minimum(found[1], 0)
    return found


def with_older(lengths: Floats, order: int, typical_pasts: Callable[[], Floats]) -> Floats:
    """Full pasts, along a new last axis: each length, after what came before one like it."""
    if order == 1:
        return lengths[..., None]
    typical = typical_pasts()
    nearest = np.minimum(typical[:, 0].searchsorted(lengths), len(typical) - 1)
    return np.concatenate([lengths[..., None], typical[nearest, 1:]], axis=-1)


def _after_each(process: Chain, elapsed: Floats, pasts: Floats, window: Integers) -> Floats:
    """The law at each of `elapsed`, after each of its window's pasts (the last axis)."""
    found = np.empty((2, len(elapsed), _PASTS))
    for first in range(0, len(elapsed), _ROWS_AT_ONCE):
        some = slice(first, first + _ROWS_AT_ONCE)
        previous = pasts[window[some]].reshape(-1, process.order)
        law = process.log_law(np.repeat(elapsed[some], _PASTS), previous)
        found[:, some] = floats(law).reshape(2, -1, _PASTS)
    return found
