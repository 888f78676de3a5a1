"""The rate as a soft floor under a sum of curves, one for each component of a movie."""

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats

_KNOTS = floats([-4.5, -3, -2, -1.2, -0.4, 0.4, 1.2, 2, 3, 4.5])  # in standard deviations
N_KNOTS = len(_KNOTS)
_FLOOR = 0.5  # of the mean rate: curves add well above this, and multiply well below it
FLAT = float(np.log(np.expm1(1 / _FLOOR)))  # the sum that gives the mean rate
_LOWEST_SUM = -30.0  # below which the rate is at its least
_STIFFNESS = 3.0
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


def merit(sums: Floats, counts: Floats, expected: Floats) -> Floats:
    """Each row's Poisson log likelihood, over that of the mean rate."""
    gains = gain(sums)
    return floats(counts * np.log(gains) - expected * (gains - 1))


def pull(sums: Floats, counts: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """The derivative of the merit by the sum in each row, and its information."""
    gains, slope = gain(sums), _FLOOR * special.expit(sums)
    return (counts / gains - expected) * slope, expected * slope**2 / gains


def improved(heights: Floats, components: Floats, counts: Floats, expected: Floats) -> Floats:
    """The heights after a step of Fisher's scoring, with a price on bends."""
    design, rows = np.zeros((heights.size, len(counts)), np.float32), np.arange(len(counts))
    for first, values in zip(range(0, heights.size, N_KNOTS), components, strict=True):
        below, part = _places(values)
        design[first + below, rows], design[first + below + 1, rows] = 1 - part, part
    sums = total(heights, components)
    score, information = (each.astype(np.float32) for each in pull(sums, counts, expected))
    bends = np.diff(np.diff(np.eye(N_KNOTS), axis=0) / np.diff(_KNOTS)[:, None], axis=0)
    price = np.kron(np.eye(len(heights)), _STIFFNESS * bends.T @ bends + 0.01 * np.eye(N_KNOTS))
    curvature = floats((design * information) @ design.T) + price
    step = np.linalg.solve(curvature, design @ score - price @ heights.ravel())
    change, before = floats(step.astype(np.float32) @ design), merit(sums, counts, expected).sum()
    for share in (1, 0.3, 0.1):
        if merit(sums + share * change, counts, expected).sum() > before - _SLACK:
            break
    return floats(heights + share * step.reshape(heights.shape))
