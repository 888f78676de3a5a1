"""The law after too short a past, for a process that has no formula for it."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp, softmax

from pointproc._arrays import Floats, floats
from pointproc.processes.markov.chain import Chain, law_given

_PASTS = 200
_LIKELY_PASTS = 32
_ROWS_AT_ONCE = 250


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
        each = 40 if process.is_vectorized else 5
        intervals = simulate(each * _PASTS + process.order - 1, np.random.default_rng(1))
        pasts = np.lib.stride_tricks.sliding_window_view(intervals, process.order)[:, ::-1]
        # Evenly spaced in the latest interval, which matters most, they average like many more.
        return floats(pasts[np.argsort(pasts[:, 0])[each // 2 :: each]])

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        # Each row is costly, and a curve along a train repeats its rows to within rounding.
        with np.errstate(over="ignore"):
            rounded = np.column_stack([elapsed, previous]).astype(np.float32)
        _, first, places = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        step = _ROWS_AT_ONCE * (1 if self._process.is_vectorized else 10)
        parts = np.split(first, np.arange(step, len(first), step))
        found = np.hstack([self._averaged(elapsed[rows], previous[rows]) for rows in parts])
        return found[0, places.ravel()], np.minimum(found[1, places.ravel()], 0)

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
        # The floor keeps a past that the process cannot produce from giving 0/0.
        log_weight = sum(
            np.maximum(self._each(seen[:, lag], seen[:, lag + 1 :], pasts)[0], -1e6)
            for lag in range(self.order)
        )
        levels = (np.arange(_LIKELY_PASTS) + 0.5) / _LIKELY_PASTS
        below = softmax(log_weight, axis=1).cumsum(axis=1)[:, :-1]
        return floats(self._pasts[(below[:, :, None] < levels).sum(axis=1)])

    def _each(self, elapsed: Floats, seen: Floats, pasts: Floats) -> Floats:
        """The law for every row, after each of that row's unseen pasts."""
        rows, count, _ = pasts.shape
        past = np.hstack([np.repeat(seen, count, axis=0), pasts.reshape(rows * count, -1)])
        law = law_given(self._process, np.repeat(elapsed, count), past)
        return np.reshape(law, (2, rows, count))
