"""The likelihood of a synapse's size, from which its test, estimate and interval all come."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats

_REACH = np.linspace(-4, 4, 41)  # standard errors, at which the likelihood is worked out
_Z = special.ndtri(0.975)


class Likelihood(NamedTuple):
    """By direction and shape: how the likelihood of the spikes added falls away from its best."""

    log_ratio: Floats  # at the best, over that of no synapse
    added: Floats
    variance: Floats


class Size(NamedTuple):
    """By direction: the spikes that the source adds, their 95% interval, and the test of none."""

    added: Floats
    lower: Floats
    upper: Floats
    p_value: Floats


def size_of(likelihood: Likelihood, shares: Floats | float) -> Size:
    """Integrate out the shape, whose `shares` are by direction and shape too.

    The p-value is that of the likelihood ratio at zero, and the interval is the run of sizes that
    the same test keeps. So it leaves out zero exactly when the p-value is under 0.05.
    """
    log_ratio, added, variance = likelihood
    heights = log_ratio + np.log(shares)
    weights = special.softmax(heights, axis=1)
    centre = np.vecdot(weights, added)[:, None]
    spread = np.sqrt(np.vecdot(weights, variance + (added - centre) ** 2))[:, None]
    sizes = centre + spread * _REACH
    away = sizes[:, :, None] - added[:, None]
    # As for a Poisson count, the likelihood falls more slowly above its best than below.
    skewed = np.maximum(variance[:, None] + 2 * away / 3, variance[:, None] / 3)
    curve = (np.exp(-np.minimum(away**2 / (2 * skewed), 50)) @ weights[:, :, None])[:, :, 0]
    rows = np.arange(len(added))
    top = curve.argmax(axis=1).clip(1, len(_REACH) - 2)
    before, at, after = (np.log(curve[rows, top + step]) for step in (-1, 0, 1))
    shift = np.clip((after - before) / (2 * (2 * at - before - after) + 1e-300), -1, 1)
    best = sizes[rows, top] + shift * (sizes[:, 1] - sizes[:, 0])
    highest = at + shift * (after - before) / 4
    roots = np.sqrt(2 * np.maximum(highest[:, None] - np.log(curve), 0))
    at_zero = np.sqrt(2 * np.maximum(highest + special.logsumexp(heights, axis=1), 0))
    lower, upper = (
        _limit(side * sizes[:, ::side], roots[:, ::side], side * best, at_zero) * side
        for side in (-1, 1)
    )
    return Size(best, lower, upper, np.maximum(2 * special.ndtr(-at_zero), 1e-300))


def _limit(sizes: Floats, roots: Floats, best: Floats, at_zero: Floats) -> Floats:
    """Where the root of the deviance first reaches 1.96, among rising sizes above the best."""
    rows = np.arange(len(best))
    is_out = (sizes > best[:, None]) & (roots > _Z)
    is_out[:, -1] = True
    out = is_out.argmax(axis=1)
    inner, outer = roots[rows, out - 1], roots[rows, out]
    share = np.clip((_Z - inner) / (outer - inner + 1e-300), 0, 1)
    limit = sizes[rows, out - 1] + share * (sizes[:, 1] - sizes[:, 0])
    # Zero was fitted by itself, so where it and the curve around the best differ, it is right.
    through_zero = best * (1 - _Z / np.maximum(at_zero, 1))
    return floats(np.where((best < 0) & ((limit < 0) != (at_zero > _Z)), through_zero, limit))
