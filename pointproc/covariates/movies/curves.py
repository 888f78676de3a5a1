"""The rate as a soft floor under a sum of curves, one for each component of a movie."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc.numerics.glm import GLM, Posterior

_KNOTS = floats([-4.5, -3, -2, -1.2, -0.4, 0.4, 1.2, 2, 3, 4.5])  # in standard deviations
N_KNOTS = len(_KNOTS)
_FLOOR = 0.5  # of the mean rate: curves add well above this, and multiply well below it
FLAT = float(np.log(np.expm1(1 / _FLOOR)))  # the sum that gives the mean rate
_LOWEST_SUM = -30.0  # below which the rate is at its least
_STIFFNESS = 3.0
_RIDGE = 0.01  # which shares out a constant among the curves
_SLACK = 2.0  # nats, that a step may lose for the sake of fewer bends


def _places(values: Floats) -> tuple[np.ndarray, Floats]:
    place = np.interp(values, _KNOTS, np.arange(N_KNOTS))
    below = np.minimum(place.astype(np.int64), N_KNOTS - 2)
    return below, place - below


def total(heights: Floats, components: Floats) -> Floats:
    """The sum of the curves, each of which is a row of heights at the knots."""
    each = (np.interp(own, _KNOTS, row) for own, row in zip(components, heights, strict=True))
    return floats(sum(each, np.full(components.shape[1], FLAT)))


def gain(sums: Floats) -> Floats:
    """The rate over its mean."""
    single = sums.astype(np.float32)
    bend = np.log(1 + np.exp(np.maximum(-np.abs(single), _LOWEST_SUM)))
    return floats(_FLOOR * (np.maximum(single, 0) + bend) + 1e-3)


def slopes(heights: Floats, values: Floats) -> Floats:
    """Those of one curve, at some values."""
    return floats(np.interp(values, _KNOTS, np.gradient(heights, _KNOTS)))


class SoftplusPoisson(NamedTuple):
    """The family of counts whose mean is `expected` times the `gain` of the sum of the curves."""

    counts: Floats
    expected: Floats

    def log_likelihood(self, sums: Floats) -> Floats:
        """That of each row, over that of the mean rate."""
        gains = gain(sums)
        return floats(self.counts * np.log(gains) - self.expected * (gains - 1))

    def derivatives(self, predictor: Any) -> tuple[Floats, Floats]:
        """Each row's score and Fisher information, with respect to the sum."""
        gains = gain(predictor)
        slope = _FLOOR * special.expit(predictor)
        return (self.counts / gains - self.expected) * slope, self.expected * slope**2 / gains


@cache
def _penalty(n_curves: int) -> Floats:
    """On the changes of slope at the knots."""
    slopes = np.diff(np.eye(N_KNOTS), axis=0) / np.diff(_KNOTS)[:, None]
    bends = np.diff(slopes, axis=0)
    return floats(
        np.kron(np.eye(n_curves), _STIFFNESS * bends.T @ bends + _RIDGE * np.eye(N_KNOTS))
    )


def improved(heights: Floats, components: Floats, family: SoftplusPoisson) -> Floats:
    """The heights after a step of Fisher's scoring, with a penalty on bends."""
    rows = np.arange(components.shape[1])
    tents = np.zeros((*heights.shape, len(rows)), np.float32)
    for own, values in zip(tents, components, strict=True):
        below, part = _places(values)
        own[below, rows] = 1 - part
        own[below + 1, rows] = part
    model = GLM(tents.reshape(heights.size, -1).T, family, offset=FLAT)
    step = Posterior(model.quadratic(heights.ravel()), _penalty(len(heights))).step
    sums = model.times(heights.ravel()) + FLAT
    change = model.times(step)
    before = family.log_likelihood(sums).sum()
    for share in (1, 0.3, 0.1):
        if family.log_likelihood(sums + share * change).sum() > before - _SLACK:
            break
    return floats(heights + share * step.reshape(heights.shape))
