"""The law of an interval whose past was partly unseen.

It is averaged over such pasts, each weighted by how likely it makes what has been seen since. In
`AveragedLaw` watching began at a spike. In `opening_law` it began within an interval, so the past
reaches into that one, and beyond.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from pointproc._arrays import Floats, Integers, floats
from pointproc.processes.first_wait import FirstWait
from pointproc.processes.laws import LOG_DENSITY, LOG_SURVIVAL
from pointproc.processes.markov.chain import Chain, law_given
from pointproc.trains.table import IntervalTable

_TYPICAL_PASTS = 200
_LIKELY_PASTS = 32
_SHORT_ROWS_AT_ONCE = 250
_OPENING_PASTS = 16
_OPENING_ROWS_AT_ONCE = 1024


class AveragedLaw:
    """A process averaged over the intervals that came before the observed ones.

    The unseen past ranges over stretches of one fixed simulation, each weighted by how likely
    it makes the intervals that were seen. The error is a few percent.
    """

    def __init__(self, process: Chain, order: int, pasts: Floats) -> None:
        self.order, self._process, self._pasts = order, process, pasts

    @staticmethod
    def typical_pasts(
        process: Chain, simulate: Callable[[int, np.random.Generator], Floats]
    ) -> Floats:
        """Full pasts of the stationary process, a row each, from a fixed seed."""
        each = 40 if process._is_vectorized else 5
        intervals = simulate(each * _TYPICAL_PASTS + process.order - 1, np.random.default_rng(1))
        pasts = np.lib.stride_tricks.sliding_window_view(intervals, process.order)[:, ::-1]
        # Evenly spaced in the latest interval, which matters most, they average like many more.
        return floats(pasts[np.argsort(pasts[:, 0])[each // 2 :: each]])

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        # Each row is costly, and a curve along a train repeats its rows to within rounding.
        with np.errstate(over="ignore"):
            rounded = np.column_stack([elapsed, previous]).astype(np.float32)
        _, first, places = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        step = _SHORT_ROWS_AT_ONCE * (1 if self._process._is_vectorized else 10)
        parts = np.split(first, np.arange(step, len(first), step))
        found = np.hstack([self._averaged(elapsed[rows], previous[rows]) for rows in parts])
        log_density, log_survival = found[:, places.ravel()]
        return log_density, np.minimum(log_survival, 0)

    def _averaged(self, elapsed: Floats, seen: Floats) -> Floats:
        distinct, which = np.unique(seen, axis=0, return_inverse=True)
        law = self._each(elapsed, seen, self._likely_pasts(distinct)[which.ravel()])
        with np.errstate(divide="ignore"):
            return floats(logsumexp(law, axis=2) - np.log(law.shape[2]))

    def _likely_pasts(self, seen: Floats) -> Floats:
        """For each row, unseen pasts at even quantiles of their law given what was seen."""
        pasts = np.broadcast_to(self._pasts, (len(seen), *self._pasts.shape))
        if not self.order:
            return pasts
        log_weight = np.zeros(pasts.shape[:2])
        for lag in range(self.order):
            log_density = self._each(seen[:, lag], seen[:, lag + 1 :], pasts)[LOG_DENSITY]
            # The floor keeps a past that the process cannot produce from giving 0/0.
            log_weight += np.maximum(log_density, -1e6)
        levels = (np.arange(_LIKELY_PASTS) + 0.5) / _LIKELY_PASTS
        below = softmax(log_weight, axis=1).cumsum(axis=1)[:, :-1]
        return floats(self._pasts[(below[:, :, None] < levels).sum(axis=1)])

    def _each(self, elapsed: Floats, seen: Floats, pasts: Floats) -> Floats:
        """The law for every row, after each of that row's unseen pasts."""
        rows, count, _ = pasts.shape
        past = np.hstack([np.repeat(seen, count, axis=0), pasts.reshape(rows * count, -1)])
        law = law_given(self._process, np.repeat(elapsed, count), past)
        return np.reshape(law, (2, rows, count))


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
    lengths = first_wait.whole_intervals(table.intervals[waits], _OPENING_PASTS)
    pasts = with_older(lengths, process.order, typical_pasts)
    log_weights = np.zeros((len(waits), _OPENING_PASTS))
    found = np.empty((2, len(rows)))
    for depth in range(depths.max() + 1):
        here = np.flatnonzero(depths == depth)
        each = _after_each(process, elapsed[here], pasts, window[here])
        with np.errstate(divide="ignore"):
            log_chances = log_softmax(log_weights, axis=1)[window[here]]
            found[:, here] = logsumexp(each + log_chances, axis=2)
        going_on = np.unique(window[depths > depth])
        seen = table.intervals[waits[going_on] + 1 + depth]
        log_density = _after_each(process, seen, pasts, going_on)[LOG_DENSITY]
        # The floor keeps a past that the process cannot produce from giving 0/0.
        log_weights[going_on] += log_density.clip(-1e6, 1e6)
        pasts[going_on] = np.roll(pasts[going_on], 1, axis=2)
        pasts[going_on, :, 0] = seen[:, None]
    found[LOG_SURVIVAL] = np.minimum(found[LOG_SURVIVAL], 0)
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
    found = np.empty((2, len(elapsed), _OPENING_PASTS))
    for first in range(0, len(elapsed), _OPENING_ROWS_AT_ONCE):
        some = slice(first, first + _OPENING_ROWS_AT_ONCE)
        previous = pasts[window[some]].reshape(-1, process.order)
        law = process.log_law(np.repeat(elapsed[some], _OPENING_PASTS), previous)
        found[:, some] = floats(law).reshape(2, -1, _OPENING_PASTS)
    return found
