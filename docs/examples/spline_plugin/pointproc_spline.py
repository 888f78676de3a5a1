"""A spline hazard regression on the previous intervals, in the manner of a point-process GLM.

log hazard(t | previous) = features(previous) @ coefficients @ splines(t), held constant within
each of a few dozen bins of t, so that the survival and its inverse are exact.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, optimize

import pointproc as pp

Floats = NDArray[np.float64]
BINS = 50


def splines(places: Floats, count: int) -> Floats:
    """`count` cubic B-splines on [0, 1], a column each."""
    knots = np.r_[0, 0, 0, np.linspace(0, 1, count - 2), 1, 1, 1]
    return interpolate.BSpline(knots, np.eye(count), 3)(places)


def features(previous: Floats, edges: Floats) -> Floats:
    """A constant, and splines of each past interval's quantile, which bounds their effect."""
    quantiles = np.interp(previous, edges, np.linspace(0, 1, len(edges)))
    return np.hstack([np.ones((len(previous), 1)), *(splines(lag, 5) for lag in quantiles.T)])


def exposure(elapsed: Floats, edges: Floats) -> Floats:
    """The time that each interval spends in each bin. The last bin has no end."""
    return np.clip(elapsed[:, None] - edges, 0, np.diff(edges, append=np.inf))


@pp.savable("pointproc_spline.hazard")
@dataclass(frozen=True, eq=False, repr=False)
class SplineHazard(pp.MarkovISIProcess):
    order: int
    edges: Floats  # where each bin begins
    coefficients: Floats  # (features, bins)

    def rates(self, previous: Floats) -> Floats:
        return np.exp(features(previous, self.edges) @ self.coefficients)

    def next_log_survival(self, elapsed: Floats, previous: Floats) -> Floats:
        return -(self.rates(previous) * exposure(elapsed, self.edges)).sum(axis=1)

    def next_log_density(self, elapsed: Floats, previous: Floats) -> Floats:
        bins = self.edges.searchsorted(elapsed, "right") - 1
        rate = self.rates(previous)[np.arange(len(bins)), bins]
        return np.log(rate) + self.next_log_survival(elapsed, previous)

    def next_inverse(self, rescaled: Floats, previous: Floats) -> Floats:
        rates = self.rates(previous)
        whole = rates * np.diff(self.edges, append=np.inf)
        before = np.c_[np.zeros(len(rates)), whole[:, :-1].cumsum(axis=1)]
        return (np.clip(rescaled[:, None] - before, 0, whole) / rates).sum(axis=1)


@dataclass(frozen=True)
class Spline(pp.Estimator):
    """A spline hazard regression on the previous intervals."""

    order: int = 1
    knots: int = 10
    penalty: float = 1.0

    def fit(self, train: pp.SpikeTrain | pp.Trials) -> SplineHazard:
        elapsed, previous, censored = train.history(self.order)
        known = ~np.isnan(previous).any(axis=1)
        if known.sum() < 30:
            raise ValueError("The spline estimator needs 30 intervals; use a longer recording.")
        elapsed, previous, fired = elapsed[known], previous[known], ~censored[known]
        # Bins and rates are relative to the data, so the time unit does not matter.
        levels = np.r_[0.001, 0.005, np.arange(1, BINS) / BINS]
        edges, mean = np.r_[0, np.unique(np.quantile(elapsed, levels))], elapsed.mean()
        past, at_risk = features(previous, edges), exposure(elapsed, edges) / mean
        basis = splines(np.sqrt(np.linspace(0, 1, len(edges))), self.knots)
        spikes = past[fired].T @ basis[edges.searchsorted(elapsed[fired], "right") - 1]
        # The past's effect is shrunk toward none, and toward being the same at all times.
        steps = np.diff(np.eye(self.knots), axis=0)
        roughness = self.penalty * (3 * steps.T @ steps + 0.1 * np.eye(self.knots))
        weight = np.r_[0.03, np.ones(past.shape[1] - 1)][:, None]

        def loss(flat: Floats) -> tuple[float, Floats]:
            theta = flat.reshape(spikes.shape)
            expected, pull = at_risk * np.exp(past @ theta @ basis.T), weight * theta @ roughness
            value = expected.sum() + ((pull / 2 - spikes) * theta).sum()
            return value, (past.T @ expected @ basis + pull - spikes).ravel()

        best = optimize.minimize(loss, np.zeros(spikes.size), jac=True, method="L-BFGS-B")
        coefficients = best.x.reshape(spikes.shape) @ basis.T
        coefficients[0] -= np.log(mean)
        return SplineHazard(self.order, edges, coefficients)
