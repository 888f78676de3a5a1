"""The correction of rescaled intervals from the long past."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable


def to_scores(rescaled: Floats) -> Floats:
    """The standard normal quantiles of rescaled intervals."""
    return floats(-special.ndtri_exp(-np.maximum(rescaled, 1e-200)))


def summaries_of(scores: Floats, depth: Integers) -> Floats:
    """A row of summaries for each score, from those before it in its run."""
    from pointproc.processes.driven import loops

    found = np.empty((len(scores), loops.N_SUMMARIES))
    loops.summarise(scores, depth, len(scores), np.zeros((2, loops.N_SUMMARIES)), found)
    return found


@savable("adaptive.long_past")
@dataclass(frozen=True, eq=False)
class LongPast:
    """`coefficients` has a row for the mean and one for the log spread. `shape` is the surprise's
    Gaussian mixture, in rows of weight, mean and standard deviation."""

    coefficients: Floats
    shape: Floats

    @property
    def follows_level(self) -> bool:
        """Whether the mean follows running means over more than a few intervals."""
        return bool(abs(self.coefficients[0, 13:21].sum()) > 0.1)

    @property
    def follows_spread(self) -> bool:
        """Whether the spread follows the recent irregularity."""
        return bool(self.coefficients[1, 21:25].sum() > 0.2)

    def location(self, summaries: Floats) -> tuple[Floats, Floats]:
        """The mean and the spread of each score."""
        mean, log_spread = self.coefficients @ summaries.T
        return np.clip(mean, -4, 4), np.exp(np.clip(log_spread, -3, 1))

    def law(self, summaries: Floats, inner: Floats) -> Floats:
        """The log density and log survival, from those of the inner model."""
        scores = to_scores(-inner[1])
        mean, spread = self.location(summaries)
        log_density, log_survival = self._shape_law((scores - mean) / spread)
        return np.array([inner[0] + log_density + scores**2 / 2 - np.log(spread), log_survival])

    def _shape_law(self, surprise: Floats) -> tuple[Floats, Floats]:
        """The density lacks the factor that the standard normal's has too."""
        weight, centre, width = self.shape[:, :, None]
        z = (surprise - centre) / width
        log_density = np.logaddexp.reduce(np.log(weight / width) - z**2 / 2, axis=0)
        below = (weight * special.ndtr(z)).sum(axis=0)
        log_survival = np.log1p(-np.minimum(below, 0.99))
        far = below > 0.99
        log_survival[far] = np.logaddexp.reduce(
            np.log(weight) + special.log_ndtr(-z[:, far]), axis=0
        )
        return log_density, log_survival

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats, Floats]:
        """Surprises, the normal scores of their quantiles, and the slope of those."""
        grid = 3 * np.sinh(np.linspace(-3.5, 3.5, 2801))
        course = to_scores(-self._shape_law(grid)[1])
        return grid, course, np.maximum(np.gradient(course, grid), 1e-3)

    def inner_intervals(self, past: Floats, rescaled: Floats) -> Floats:
        """The inner model's rescaled intervals that follow `past`, for these of the whole model."""
        from pointproc.processes.driven import loops

        grid, course, slopes = self._quantiles
        target = to_scores(rescaled)
        surprise, slope = np.interp(target, course, grid), np.interp(target, course, slopes)
        for _ in range(2):  # Newton's method
            surprise -= (to_scores(-self._shape_law(surprise)[1]) - target) / slope
        scores = np.r_[to_scores(past), surprise]
        scratch = np.empty((len(scores), loops.N_SUMMARIES))
        loops.summarise(scores, np.arange(len(scores)), len(past), self.coefficients, scratch)
        return floats(-special.log_ndtr(-np.clip(scores[len(past) :], -20, 20)))
