"""A smooth log rate over bins, from the spikes and the exposure in each.

    log rate = sum over scales and places of coefficient × bump

Each coefficient is normal, with a variance that its scale shares and its place may raise, set by
marginal likelihood. So a sharp onset or a small field is kept, and a flat stretch stays flat.
Several curves, one for each label, share those variances: each borrows from the others where it
may differ, and how finely.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pointproc._arrays import Floats, Integers, floats

_WIDTH = 0.7  # of a bump, in spacings
_FINEST_THROUGHOUT = 64  # bumps along a line
_STANDS_OUT = 1.4  # in the root of a count: over three standard deviations
_FIRST_VARIANCE, _MOST_VARIANCE = 0.1, 25.0
_SHARED = 10.0  # coefficients' worth of its scale's variance, in that of each place
_ROUNDS = 14
_LONGEST_STEP = 2.5  # in log rate


class Basis(NamedTuple):
    """Bumps, with a row for each bin, and the scale that each belongs to."""

    bumps: Floats
    scale: Integers
    is_line: bool

    @classmethod
    def over(cls, shape: tuple[int, ...], grids: tuple[int, ...], *, circular: bool) -> "Basis":
        """A constant, and then a bump in each cell of some ever finer grids."""
        scales: list[Floats] = [np.ones((int(np.prod(shape)), 1))]
        for count in grids:
            scales.append(reduce(_product, [_bumps(size, count, circular) for size in shape]))
        sizes = [each.shape[1] for each in scales]
        return cls(np.hstack(scales), np.repeat(np.arange(len(sizes)), sizes), len(shape) == 1)

    def needed(self, counts: Floats, expected: Floats) -> "Basis":
        """Without the bumps where nothing was watched, or that are finer than the spikes call for.

        Every coarse bump stays: picking among them by their counts would pass noise off as signal.
        """
        seen, due = counts @ self.bumps, expected @ self.bumps
        kept = due > 1e-4 * due[0] / np.bincount(self.scale)[self.scale]
        for scale in np.flatnonzero(np.bincount(self.scale) > _FINEST_THROUGHOUT):
            own = self.scale == scale
            if self.is_line:
                around = [ndimage.gaussian_filter1d(x[own], 4, mode="nearest") for x in (seen, due)]
                usual = due[own] * around[0] / (around[1] + 1e-300)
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
    bumps, counts, expected = basis.bumps[seen], counts[:, seen], expected[:, seen]
    rough = bumps.astype(np.float32)
    coefficients = np.zeros((len(counts), bumps.shape[1]))
    variance = np.full(bumps.shape[1], _FIRST_VARIANCE)
    for step in range(_ROUNDS):
        mean = expected * np.exp(coefficients @ bumps.T)
        # Where spikes far outnumber those expected, their count is the safer curvature.
        weights = np.maximum(mean, counts * (step < 2)).astype(np.float32) + np.float32(1e-12)
        curvature = (rough.T * weights[:, None]) @ rough + np.diag(1 / variance)
        covariance = np.linalg.inv(curvature)
        slope = (counts - mean) @ bumps - coefficients / variance
        change = (covariance @ slope[:, :, None])[:, :, 0]
        longest = np.abs(change @ bumps.T).max(axis=1, keepdims=True)
        coefficients += change / np.maximum(longest / _LONGEST_STEP, 1)
        if step < _ROUNDS - 2:
            determined = 1 - covariance.diagonal(axis1=1, axis2=2) / variance
            variance = _variances(
                (coefficients**2).sum(axis=0), determined.sum(axis=0), basis.scale
            )
    return floats(coefficients @ basis.bumps.T)


def _variances(squares: Floats, determined: Floats, scale: Integers) -> Floats:
    """MacKay's rule: a sum of squares, over how many coefficients the data determine."""
    determined = np.maximum(determined, 1e-9)
    shared = np.bincount(scale, squares)[scale] / np.bincount(scale, determined)[scale]
    own = (squares + _SHARED * shared) / (determined + _SHARED)
    return floats(np.clip(own, 1e-6, _MOST_VARIANCE))
