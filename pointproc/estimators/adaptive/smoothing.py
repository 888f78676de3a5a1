"""A smooth log rate over bins, from the spikes and the exposure in each.

    log rate = sum over scales and places of coefficient × bump

Each coefficient is normal, with a variance that its scale shares and its place may raise, set by
marginal likelihood. So a sharp onset or a small field is kept, and a flat stretch stays flat.
Several curves, one for each label, share those variances: each borrows from the others where it
may differ, and how finely.
"""

from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from pointproc._arrays import Floats, Integers, floats
from pointproc.numerics.glm import GLM, PoissonFamily, Posterior, Quadratic, Stopping

_WIDTH = 0.7  # of a bump, in spacings
_FINEST_THROUGHOUT = 64  # bumps along a line
_STANDS_OUT = 1.4  # in the root of a count: over three standard deviations
_FIRST_VARIANCE = 0.1
_LEAST_VARIANCE = 1e-6
_MOST_VARIANCE = 25.0
_SHARED = 10.0  # coefficients' worth of its scale's variance, in that of each place
_STOPPING = Stopping(tolerance=0.1, fewest_steps=5, most_steps=14, longest_step=2.5)
_TUNED_STEPS = 13  # so that the last step is under the variances of the one before
_CAUTIOUS_STEPS = 2
# The information is worked out again when the weights have moved by this share in all, or one of
# them has grown by this factor.
_STALE_SHARE = 0.1
_STALE_FACTOR = 1.8


class Basis(NamedTuple):
    """Bumps, with a row for each bin, and the scale that each belongs to."""

    bumps: Floats
    scale: Integers
    is_line: bool

    @classmethod
    @lru_cache(maxsize=8)  # every unit of an experiment asks for the same few
    def over(cls, shape: tuple[int, ...], grids: tuple[int, ...], *, circular: bool) -> "Basis":
        """A constant, and then a bump in each part of some ever finer grids."""
        scales: list[Floats] = [np.ones((int(np.prod(shape)), 1))]
        for count in grids:
            scales.append(reduce(_product, [_bumps(size, count, circular) for size in shape]))
        sizes = [each.shape[1] for each in scales]
        return cls(np.hstack(scales), np.repeat(np.arange(len(sizes)), sizes), len(shape) == 1)

    def needed(self, counts: Floats, expected: Floats) -> "Basis":
        """Without the bumps where nothing was watched, or that are finer than the spikes call for.

        Every coarse bump stays: picking among them by their counts would pass noise off as signal.
        """
        seen = counts @ self.bumps
        due = expected @ self.bumps
        n_bumps = np.bincount(self.scale)
        kept = due > 1e-4 * expected.sum() / n_bumps[self.scale]
        fine_scales = np.flatnonzero(n_bumps > _FINEST_THROUGHOUT).tolist() if self.is_line else []
        for scale in fine_scales:
            own = self.scale == scale
            seen_around = ndimage.gaussian_filter1d(seen[own], 4, mode="nearest")
            due_around = ndimage.gaussian_filter1d(due[own], 4, mode="nearest")
            usual = due[own] * seen_around / (due_around + 1e-300)
            kept[own] &= np.abs(np.sqrt(seen[own]) - np.sqrt(usual)) > _STANDS_OUT
        return self._replace(bumps=self.bumps[:, kept], scale=self.scale[kept])


def _product(first: Floats, second: Floats) -> Floats:
    return floats(np.kron(first, second))


def _bumps(size: int, count: int, circular: bool) -> Floats:
    apart = (np.arange(size)[:, None] + 0.5) * count / size - (np.arange(count) + 0.5)
    if circular:
        apart = (apart + count / 2) % count - count / 2
    found = np.exp(-((apart / _WIDTH) ** 2) / 2)
    return floats(np.where(found > 1e-4, found, 0))


def smoothed(counts: Floats, expected: Floats, basis: Basis) -> Floats:
    """The log of the rate over the expected one, with a row for each label and a column a bin."""
    seen = (expected + counts).sum(axis=0) > 0
    model = _BinnedGLM(basis.bumps[seen], PoissonFamily(counts[:, seen], expected[:, seen]))
    places = np.arange(len(basis.scale))

    def tune(last: Posterior, likelihood: Quadratic, n_steps: int) -> Floats:
        if n_steps >= _TUNED_STEPS:
            return last.penalty
        of_scale = last.mackay_variances(basis.scale)
        of_place = last.mackay_variances(places, guess=of_scale, weight=_SHARED)
        return np.diag(1 / np.clip(of_place, _LEAST_VARIANCE, _MOST_VARIANCE))

    first_penalty = np.eye(len(places)) / _FIRST_VARIANCE
    fit = model.fit(first_penalty, np.zeros((len(counts), len(places))), _STOPPING, tune)
    return floats(fit.coefficients @ basis.bumps.T)


class _BinnedGLM(GLM):
    """A regression on many bumps, which keeps its information while the weights hardly move."""

    def __init__(self, bumps: Floats, family: PoissonFamily) -> None:
        super().__init__(bumps.astype(np.float32), family)
        self._counts = family.counts.astype(np.float32)
        self._n_steps = 0
        self._weights = np.zeros_like(self._counts)
        self._information = np.empty(0)

    def information(self, weights: Any) -> Any:
        self._n_steps += 1
        if self._n_steps <= _CAUTIOUS_STEPS:
            # Where spikes far outnumber those expected, their count is the safer weight.
            weights = np.maximum(weights, self._counts)
        weights = weights + np.float32(1e-12)
        has_moved = np.abs(weights - self._weights).sum() > _STALE_SHARE * weights.sum()
        if has_moved or (weights > _STALE_FACTOR * self._weights).any():
            self._weights = weights
            self._information = super().information(weights)
        return self._information
