"""Smooth factors: a unit's log rate of events is its baseline plus its loadings times the factors.

The posterior is Laplace's approximation, with each factor's variance taken given the others.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._state import savable
from pointproc.numerics.smooth_paths import PathPosterior, SmoothPaths, kinds_of
from pointproc.processes.latent.counts import Counts
from pointproc.processes.latent.hidden import Hidden, Readout, groups_of

_NEWTON_STEPS, _FROM_NEARBY = 10, 3
_MOST_GRADIENTS, _ENOUGH_LEFT = 6, 0.1  # in a step; and the share of its squared residual
_HIGHEST_LOG_RATE = 9.0


class Paths(NamedTuple):
    """The factors' posterior; and for each, the Gaussian observations that would give it."""

    means: Floats
    variances: Floats
    precisions: Floats
    weighted_observations: Floats


@savable("latent.factors")
@dataclass(frozen=True, eq=False)
class Factors(Hidden):
    """Each has a variance of 1."""

    loadings: Floats  # along unit and factor
    baselines: Floats
    scales: Floats
    weights: Floats

    noun = "factor"
    loading_label = "loading", "1"

    @property
    def n_latents(self) -> int:
        return len(self.scales)

    @property
    def time_scales(self) -> Floats:
        return self.scales

    def slow_scale(self, time_scales: Floats) -> float:
        return float(time_scales.max())

    def event_rates(self, latents: Floats, units: Any = slice(None)) -> Any:
        return rates_of(latents, self.loadings[units], self.baselines[units])

    def draw(self, depth: Integers, rng: np.random.Generator) -> Floats:
        return SmoothPaths(self.scales, kinds_of(depth)).draw(rng)

    def infer(self, counts: Counts, is_given: Flags) -> tuple[Floats, Floats]:
        return self.paths(counts, is_given, None, _NEWTON_STEPS)[:2]

    def without_each_group(self, counts: Counts, is_given: Flags) -> Iterator[tuple[Flags, Floats]]:
        start = self.paths(counts, is_given, None, _FROM_NEARBY).means
        for group in groups_of(counts, is_given):
            yield group, self.paths(counts, is_given & ~group, start, _FROM_NEARBY).means

    def paths(self, counts: Counts, is_given: Any, start: Floats | None, n_steps: int) -> Paths:
        """After so many of Newton's steps, each of which is found by conjugate gradients.

        The curvature is that of a rate halfway to the one seen, so that no step overshoots.
        """
        means = np.zeros((len(counts), self.n_latents)) if start is None else start.copy()
        if not self.n_latents:
            return Paths(means, means, means, means)
        prior = SmoothPaths(self.scales, kinds_of(counts.depth))
        loadings = self.loadings.astype(np.float32)
        weighted = loadings * (self.weights * is_given).astype(np.float32)[:, None]
        seen = counts.events @ weighted
        for _ in range(n_steps):
            curvatures = self.event_rates(means)
            curvatures *= counts.seconds
            residual = seen - curvatures @ weighted - prior.precision_times(means)
            curvatures += counts.events
            curvatures /= 2
            precisions = floats(curvatures @ (weighted * loadings))
            apart = PathPosterior(prior, precisions)  # as if the factors did not interact
            direction = pull = np.zeros_like(means)
            sizes = [np.inf]
            for _ in range(_MOST_GRADIENTS):
                guess = apart.covariance_times(residual)
                sizes.append(float(np.vdot(residual, guess)))
                if sizes[-1] <= _ENOUGH_LEFT * sizes[1]:
                    break
                direction = guess + sizes[-1] / sizes[-2] * direction
                pull = residual + sizes[-1] / sizes[-2] * pull  # `apart`'s precision times that
                changes = direction.astype(np.float32) @ loadings.T
                changes *= curvatures
                whole_pull = pull - precisions * direction + changes @ weighted
                length = sizes[-1] / np.vdot(direction, whole_pull)
                means += length * direction
                residual = residual - length * whole_pull
        observations = residual + prior.precision_times(means) + precisions * means
        return Paths(means, apart.variances(), precisions, observations)


def rates_of(factors: Floats, loadings: Floats, baselines: Floats) -> Any:
    """Along step and unit, in single precision."""
    logs = factors.astype(np.float32) @ loadings.T.astype(np.float32)
    logs += baselines.astype(np.float32)
    return np.exp(np.minimum(logs, _HIGHEST_LOG_RATE, out=logs), out=logs)


@savable("latent.curves")
@dataclass(frozen=True, eq=False)
class Curves(Readout):
    """A unit's log rate is a broken line over its loadings times the factors, flat at both ends."""

    loadings: Floats
    knots: Floats  # along unit and knot
    log_rates: Floats  # at those
    mean_rates: Floats

    def rates(self, latents: Floats) -> Any:
        return self._at(self.loadings.astype(np.float32) @ latents.T.astype(np.float32)).T

    def true_rates(self, latents: Floats) -> Any:
        """True factors vary more than inferred ones, so the mean rates are set right again."""
        normal = np.linspace(-5, 5, 201)
        rates = self._at(np.outer(np.linalg.norm(self.loadings, axis=1), normal))
        means = np.average(rates, axis=1, weights=np.exp(-(normal**2) / 2))
        return self.rates(latents) * (self.mean_rates / means)

    def _at(self, drives: Any) -> Any:
        for row, knots, log_rates in zip(drives, self.knots, self.log_rates, strict=True):
            row[:] = np.exp(np.interp(row, knots, log_rates))
        return drives
