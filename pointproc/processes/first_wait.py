"""The forward recurrence time: the wait for the first spike of a neuron already running.

    density(t) = S(t) / E(T)          survival(t) = (integral of S beyond t) / E(T)

S is the survival function of one interval. Watching begins in a long interval more often than in a
short one, and anywhere within it.
"""

from collections.abc import Callable

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.copulas.logits import softplus
from pointproc.processes.laws import LOG_SURVIVAL
from pointproc.processes.quadrature import invert

# The log density and log survival of one interval, whatever came before it.
Marginal = Callable[[Floats], tuple[Floats, Floats]]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_LEVELS = np.r_[softplus(np.linspace(-14, 3, 100)), np.linspace(3.4, 40, 100)]  # rescaled times


class FirstWait:
    """The law of the first wait, from S integrated between `edges` (default: its quantiles)."""

    def __init__(self, marginal: Marginal, edges: Floats | None = None) -> None:
        self._marginal = marginal
        self._edges = np.r_[0.0, _spanning(marginal) if edges is None else edges]
        tail = np.exp(self._log_far_area(floats(marginal(self._edges[-1:]))))
        areas = np.r_[self._area(self._edges[:-1], self._edges[1:]), tail]
        self._beyond = np.cumsum(areas[::-1])[::-1]
        self.mean_interval = float(self._beyond[0])

    def law(self, elapsed: Floats) -> Floats:
        """The log density and log survival of the wait."""
        of_interval = floats(self._marginal(np.maximum(elapsed, 1e-300)))
        log_beyond = self._log_far_area(of_interval)
        near = elapsed < self._edges[-1]
        after = self._edges.searchsorted(elapsed[near], "right")
        beyond = self._area(elapsed[near], self._edges[after]) + self._beyond[after]
        with np.errstate(divide="ignore"):
            log_beyond[near] = np.log(beyond)
        found = np.array([of_interval[LOG_SURVIVAL], log_beyond]) - np.log(self.mean_interval)
        found[LOG_SURVIVAL] = np.minimum(found[LOG_SURVIVAL], 0)
        return floats(found)

    def whole_intervals(self, waits: Floats, count: int) -> Floats:
        """For each wait, `count` even quantiles of the interval of which it was the end."""
        _, log_survival = self._marginal(self._edges[1:])
        levels = np.maximum.accumulate(-log_survival.clip(-700))
        reached = np.interp(waits, self._edges[1:], levels)
        further = -np.log((np.arange(count) + 0.5) / count)
        lengths = np.interp(reached[:, None] + further, levels, self._edges[1:])
        return floats(np.maximum(lengths, waits[:, None]))

    def _area(self, low: Floats, high: Floats) -> Floats:
        """The integral of S from each of `low` to `high`, by Gauss's rule."""
        if not len(low):
            return low
        half = (high - low) / 2
        points = low[:, None] + half[:, None] * (1 + _NODES)
        _, log_survival = self._marginal(points.ravel())
        survival = np.exp(log_survival).reshape(points.shape)
        return floats(half * (survival @ _WEIGHTS))

    @staticmethod
    def _log_far_area(law: Floats) -> Floats:
        """So far out, the hazard hardly changes in what is left of the interval: S / hazard."""
        log_density, log_survival = law
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(law).all(axis=0), 2 * log_survival - log_density, -np.inf)


def _spanning(marginal: Marginal) -> Floats:
    """Quantiles that span the law, with even steps of log time to bridge the gaps between modes."""
    count = len(_LEVELS)
    quantiles = invert(
        lambda elapsed, _: marginal(elapsed), _LEVELS, np.empty((count, 0)), np.full(count, 0.05)
    )
    quantiles = quantiles[np.isfinite(quantiles) & (quantiles < 1e200)]
    return floats(np.union1d(quantiles, np.geomspace(quantiles.min(), quantiles.max(), count)))
