"""The law after too short a past, for a process that has no formula for it."""

import numpy as np
from scipy.special import logsumexp

from pointproc._arrays import Floats
from pointproc.processes.markov import JointLaw, MarkovISIProcess

_PASTS = 400
_ROWS_AT_ONCE = 250


class ShortPast(JointLaw):
    """A process averaged over the intervals that came before the observed ones.

    The unseen past ranges over stretches of one fixed simulation, each weighted by how likely
    it makes the intervals that were seen. The error is that of a mean of `_PASTS` draws.
    """

    def __init__(self, process: MarkovISIProcess, order: int) -> None:
        self._set_order(order)
        self._process = process
        self._pasts = _stationary_pasts(process)

    def _log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        found = np.empty((2, len(elapsed)))
        step = _ROWS_AT_ONCE * (1 if self._process._vectorized else 10)
        for start in range(0, len(elapsed), step):
            part = slice(start, start + step)
            seen, log_weight = previous[part], np.zeros((len(elapsed[part]), _PASTS))
            for lag in range(self.order):
                # The floor keeps a past that the process cannot produce from giving 0/0.
                log_weight += np.maximum(self._each(seen[:, lag], seen[:, lag + 1 :])[0], -1e6)
            log_weight -= logsumexp(log_weight, axis=1, keepdims=True)
            with np.errstate(divide="ignore"):
                found[:, part] = logsumexp(self._each(elapsed[part], seen) + log_weight, axis=2)
        return found[0], np.minimum(found[1], 0)

    def _each(self, elapsed: Floats, seen: Floats) -> Floats:
        """The law for every row, after every unseen past."""
        past = np.hstack([np.repeat(seen, _PASTS, axis=0), np.tile(self._pasts, (len(seen), 1))])
        law = self._process._given(np.repeat(elapsed, _PASTS), past)
        return np.reshape(law, (2, len(seen), _PASTS))


def _stationary_pasts(process: MarkovISIProcess) -> Floats:
    if "_pasts" not in vars(process):
        each = 25 if process._vectorized else 3
        intervals = process._intervals(each * _PASTS + process.order - 1, np.random.default_rng(1))
        pasts = np.lib.stride_tricks.sliding_window_view(intervals, process.order)[:, ::-1]
        # Evenly spaced in the latest interval, which matters most, they average like many more.
        vars(process)["_pasts"] = pasts[np.argsort(pasts[:, 0])[each // 2 :: each]]
    chosen: Floats = vars(process)["_pasts"]
    return chosen
