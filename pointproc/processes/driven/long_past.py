"""The correction from the long past: a law for the normal score of each rescaled interval.

    score = mean(summaries) + spread(summaries) × innovation

The summaries are running ones of the earlier scores, as in an ARCH model. A smooth change to the
score's law multiplies the hazard without stretching time, so a phase-locked cell keeps its comb.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable
from pointproc.processes.driven.columns import (
    FIRST_IN_BURST,
    FIRST_SPREAD,
    LEAST_LOG_SPREAD,
    MOST_LOG_SPREAD,
    N_SUMMARIES,
    WILDEST_SCORE,
    levels_over,
)

_NOTABLE_LEVEL, _NOTABLE_SPREAD = 0.1, 0.2  # sums of coefficients
_FAR = 0.99  # the quantile beyond which a survival is summed in logs


def to_scores(rescaled: Floats) -> Floats:
    """The standard normal quantiles of rescaled intervals."""
    return floats(-special.ndtri_exp(-np.maximum(rescaled, 1e-200)))


def summaries_of(scores: Floats, depth: Integers) -> Floats:
    """A row of summaries for each score, from those before it in its run."""
    return _summarised(scores, depth, len(scores), np.zeros((2, N_SUMMARIES)))


def slow_levels(scores: Floats, depth: Integers) -> Floats:
    """For each score, running means of those before it in its run, over 16 intervals and more."""
    return summaries_of(scores, depth)[:, levels_over(16)]


def _summarised(scores: Floats, depth: Integers, known: int, coefficients: Floats) -> Floats:
    from pointproc.processes.driven import loops

    of_mean, of_log_spread = coefficients
    sums, weights = np.zeros((2, N_SUMMARIES))
    found = np.zeros((len(scores), N_SUMMARIES))
    loops.summarise(scores, depth, known, of_mean, of_log_spread, sums, weights, found)
    return found


@savable("adaptive.long_past")
@dataclass(frozen=True, eq=False)
class LongPast:
    """`coefficients` has a row for the mean and one for the log spread. `shape` is the
    innovation's Gaussian mixture, in rows of weight, mean and standard deviation."""

    coefficients: Floats
    shape: Floats

    @property
    def follows_level(self) -> bool:
        """Whether the mean follows running means over more than a few intervals."""
        of_mean, _ = self.coefficients
        return bool(abs(of_mean[levels_over(8)].sum()) > _NOTABLE_LEVEL)

    @property
    def follows_spread(self) -> bool:
        """Whether the spread follows the recent irregularity."""
        _, of_log_spread = self.coefficients
        return bool(of_log_spread[FIRST_SPREAD:FIRST_IN_BURST].sum() > _NOTABLE_SPREAD)

    def law(self, summaries: Floats, inner: Floats) -> Floats:
        """The log density and log survival, from those of the inner model."""
        inner_log_density, inner_log_survival = inner
        scores = to_scores(-inner_log_survival)
        mean, log_spread = self.coefficients @ summaries.T
        mean = np.clip(mean, -WILDEST_SCORE, WILDEST_SCORE)
        log_spread = np.clip(log_spread, LEAST_LOG_SPREAD, MOST_LOG_SPREAD)
        innovations = (scores - mean) / np.exp(log_spread)
        log_ratio = self._log_density(innovations) - log_spread + scores**2 / 2
        return np.array([inner_log_density + log_ratio, self._log_survival(innovations)])

    def inner_intervals(self, past: Floats, rescaled: Floats) -> Floats:
        """The inner model's rescaled intervals that follow `past`, for these of the whole model."""
        grid, on_grid, slopes = self._quantiles
        target = to_scores(rescaled)
        innovations = np.interp(target, on_grid, grid)
        slope = np.interp(target, on_grid, slopes)
        for _ in range(2):  # Newton's method
            innovations -= (to_scores(-self._log_survival(innovations)) - target) / slope
        scores = np.r_[to_scores(past), innovations]
        _summarised(scores, np.arange(len(scores)), len(past), self.coefficients)
        return floats(-special.log_ndtr(-np.clip(scores[len(past) :], -20, 20)))

    def _log_density(self, innovations: Floats) -> Floats:
        """It lacks the factor that the standard normal's has too."""
        weight, centre, width = self.shape[:, :, None]
        z = (innovations - centre) / width
        return floats(np.logaddexp.reduce(np.log(weight / width) - z**2 / 2, axis=0))

    def _log_survival(self, innovations: Floats) -> Floats:
        weight, centre, width = self.shape[:, :, None]
        z = (innovations - centre) / width
        below = (weight * special.ndtr(z)).sum(axis=0)
        found = np.log1p(-np.minimum(below, _FAR))
        far = below > _FAR
        found[far] = np.logaddexp.reduce(np.log(weight) + special.log_ndtr(-z[:, far]), axis=0)
        return floats(found)

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats, Floats]:
        """Innovations, the normal scores of their quantiles, and the slope of those."""
        grid = 3 * np.sinh(np.linspace(-3.5, 3.5, 2801))
        scores = to_scores(-self._log_survival(grid))
        return grid, scores, np.maximum(np.gradient(scores, grid), 1e-3)
