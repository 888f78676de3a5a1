"""What a correlogram may be made of: the shapes of a synapse, and the kinds of baseline.

Lags are in milliseconds here, and heights are those of the log of the baseline.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy import ndimage, special

from pointproc._arrays import Flags, Floats, floats
from pointproc.questions.connections.correlograms import LAGS, SIDE, TOO_SOON, WIDTH

_MS = 1e3 * LAGS
_ONSETS, _LATE_ONSETS = (0.5, 1, 1.25, 1.75, 2.25, 2.75, 3.5, 4.25, 5.25), (6.25, 7.25, 8.5, 10)
# Each is an onset, a rise, a decay and its power: 1 for a long tail, and 2 for a flat top.
_SHAPES = [
    *product(_ONSETS, [0.1], (0.4, 0.7, 1.2, 2, 3, 4.5, 6.5, 10, 15, 24), [1]),
    *product(_ONSETS, [2], (1, 3, 8), [1]),
    *product(_ONSETS, [0.1], (1.2, 5, 10, 20), [2]),
    *product([0], [0.1], (6.5, 12, 24), [1]),
    *product(_LATE_ONSETS, [0.1, 2], [1.2], [1]),
    *product(_LATE_ONSETS, [0.1], [3], [1]),
]
N_SHAPES = len(_SHAPES)
USUAL_SHAPE = _SHAPES.index((1.75, 0.1, 2, 1))
# Odds of 1 to 2, and the cost of a size that has Zellner's prior of five standard errors.
LOG_PRIOR_OF_A_SYNAPSE = float(np.log(0.5) - np.log(1 + 5**2) / 2)

FLAT, BROAD, PEAKED, COMMON, SHARP, EVEN, RHYTHMIC, INDIRECT = KINDS = range(8)
_LEAST_VARIANCE = 1e-3  # of an axis that is kept, as a share of the greatest


@cache
def shapes() -> Floats:
    """`whole_shapes`, at the lags at which a synapse can be told."""
    return floats(whole_shapes() * (LAGS > TOO_SOON))


@cache
def whole_shapes() -> Floats:
    """A synapse's courses over `LAGS`, for one spike in all, of which some may fall outside."""
    onset, rise, decay, power = floats(_SHAPES).T[:, :, None]
    n_bins, in_a_bin = 5 * SIDE, 10
    since = np.maximum(1e3 * WIDTH * (np.arange(n_bins * in_a_bin) + 0.5) / in_a_bin - onset, 0)
    courses = -np.expm1(-since / rise) * np.exp(-np.minimum((since / decay) ** power, 30))
    binned = courses.reshape(N_SHAPES, n_bins, in_a_bin).sum(axis=2)
    later = binned[:, :SIDE] / binned.sum(axis=1, keepdims=True)
    return floats(np.hstack([0 * later, later]))


def with_echoes(around: Floats) -> Floats:
    """The shapes in each correlogram, where the driving unit's other spikes have their effect too.

    `around` has, by whole bins of lag, how many more of them there are than at long lags.
    """
    distance = np.abs(np.arange(SIDE, 2 * SIDE)[:, None] - np.arange(2 * SIDE))
    echoes = shapes()[:, SIDE:] @ around[:, np.minimum(distance, SIDE - 1)]
    return floats(shapes() + echoes)


@cache
def bells() -> Floats:
    """Peaks that are even about zero lag, each of sum 1."""
    peaks = np.exp(-np.minimum((_MS / np.geomspace(0.7, 14, 10)[:, None]) ** 2 / 2, 30))
    return floats(peaks / peaks.sum(axis=1, keepdims=True))


def _waves(height: float, length: float, lags: Floats = _MS) -> Floats:
    """The covariance of a curve that turns within `length`."""
    return floats(height**2 * np.exp(-((lags[:, None] - lags) ** 2) / (2 * length**2)))


def _within(width: float, power: int = 2) -> Floats:
    """The covariance of a peak of height 1 at zero lag: a bell, or for a power of 1 a cusp."""
    peak = np.exp(-(np.abs(_MS / width) ** power) / power)
    return floats(np.outer(peak, peak))


def _peak(height: float, width: float, tilt: float) -> Floats:
    """The covariance of a bell that may lie off zero lag by about `tilt` of its width."""
    return floats(height**2 * _within(width) * (1 + tilt**2 * np.outer(_MS, _MS) / width**2))


def _even(height: float, width: float, length: float) -> Floats:
    """The covariance of a curve that is the same on both sides of zero lag."""
    return _within(width) * _waves(height, length, np.abs(_MS))


@cache
def _columns(kind: int) -> Floats:
    """The level, and the main axes of a kind's covariance, each times its spread."""
    flat = _waves(0.1, 30) + _peak(0.1, 10, 0.3)
    broad = _waves(0.4, 25) + _peak(0.5, 14, 0.5) + _peak(0.25, 7, 0.4)
    peaks = _peak(1, 12, 0.6) + _peak(0.8, 6, 0.5) + _peak(0.3, 3, 0.4)
    covariance = {
        FLAT: flat,
        BROAD: broad,  # shared waves
        PEAKED: _waves(0.8, 20) + _waves(0.2, 7) + peaks,  # bursts of the population
        COMMON: flat + _even(1, 4, 2.5) + _within(6, power=1),  # common input
        SHARP: flat + _even(2, 1.5, 1),  # the same, with a jitter of about 1 ms or less
        EVEN: broad + _even(0.7, 8, 1.5) + _even(1, 1.5, 0.5),  # with any marks of sorting
        RHYTHMIC: broad + _waves(0.15, 2),  # a fast rhythm, at any phase
        INDIRECT: flat + _within(10) * _waves(0.1, 2.5),  # paths through unrecorded neurons
    }[kind]
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > _LEAST_VARIANCE * variances.max()
    return np.column_stack([np.full(len(LAGS), 10.0), axes[:, kept] * np.sqrt(variances[kept])])


def baseline_design(kind: int, expected: Floats) -> Floats:
    """Columns over `LAGS` whose coefficients are standard normal.

    What is `expected` comes from a model too, so each part of its log has a slope.
    """
    columns = _columns(kind)
    if not np.ptp(expected, axis=1).any():
        return columns
    logs = np.log(expected)
    logs -= logs.mean(axis=1, keepdims=True)
    slow = ndimage.gaussian_filter1d(logs, SIDE / 4, mode="nearest")
    parts = slow, (logs - slow) * (LAGS < 0), (logs - slow) * (LAGS > 0)
    return np.dstack([np.broadcast_to(columns, (len(logs), *columns.shape)), *parts])


def learnt_shares(evidence: Floats, is_teaching: Flags) -> Floats:
    """For each row, how common each column's hypothesis is among the other rows that teach.

    It is found by EM on their log evidence. Three further rows, and one for every ten, are spread
    over all, so that none is ruled out. A row's own evidence would count twice, and is left out.
    """
    teaching = evidence[is_teaching]
    count = evidence.shape[1]
    seen = np.ones(count)
    for _ in range(30):
        of_each = special.softmax(teaching + np.log(seen), axis=1)
        seen = of_each.sum(axis=0) + (3 + len(teaching) / 10) / count
    by_others = np.tile(seen, (len(evidence), 1))
    by_others[is_teaching] -= of_each
    return floats(by_others / by_others.sum(axis=1, keepdims=True))
