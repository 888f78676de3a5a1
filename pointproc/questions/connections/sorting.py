"""What spike sorting leaves in a correlogram: a hole at zero lag, or one neuron sorted twice."""

import numpy as np

from pointproc._arrays import Flags, Floats, Integers
from pointproc.questions.connections.correlograms import SIDE

_ALWAYS, _WIDEST = 2, 7  # bins on each side
_BESIDE = 4  # bins
_SHARED_SPIKES = 0.15
_MOST_TWINS = 2


def hole_widths(counts: Floats) -> Integers:
    """The bins on each side of zero to leave out: 1 ms, and more while both sides are empty."""
    later, earlier = counts[:, SIDE:], counts[:, SIDE - 1 :: -1]
    # The lower side, since a synapse may raise the other.
    around = np.minimum(later[:, 8:24].mean(axis=1), earlier[:, 8:24].mean(axis=1))[:, None]
    empty = np.maximum(later, earlier)[:, :_WIDEST] < 0.5 * around
    run = np.cumprod(empty, axis=1).sum(axis=1)
    # The bin at the hole's edge is partly empty too.
    widths: Integers = np.maximum(np.where(run >= _ALWAYS, run + 1, 0), _ALWAYS)
    return widths


def outside_holes(counts: Floats) -> Flags:
    """The bins that count."""
    distance = np.abs(np.arange(2 * SIDE) - SIDE + 0.5)
    outside: Flags = distance > hole_widths(counts)[:, None]
    return outside


def with_centre(counts: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """One correlogram with the bins around zero put back, unless sorting may have emptied them.

    No synapse acts so soon, so a peak that is as high there is a common one. Spikes that were
    counted twice raise only the middle two bins, so none gets more than the bin before them.
    """
    first, stop = SIDE - _ALWAYS, SIDE + _ALWAYS
    before, after = counts[first - _BESIDE : first].mean(), counts[stop : stop + _BESIDE].mean()
    height = min(counts[first], counts[first:stop].mean(), max(before, after))
    if height <= min(before, after) or not weights[stop]:
        return counts, weights
    counts, weights = counts.copy(), weights.copy()
    counts[first:stop], weights[first:stop] = height, weights.max()
    return counts, weights


def share_spikes(counts: Floats, fewer_spikes: Floats) -> Flags:
    """Whether many of the smaller unit's spikes are within 1 ms of the other's, in a sharp peak."""
    centre = counts[:, SIDE - 2 : SIDE + 2].sum(axis=1)
    beside = counts[:, SIDE - 6 : SIDE + 6].sum(axis=1) - centre
    extra = centre - beside / 2
    shared: Flags = (extra > np.maximum(_SHARED_SPIKES * fewer_spikes, 10)) & (centre > 2 * beside)
    return shared


def share_refractoriness(counts: Floats) -> Flags:
    """Whether the two keep 2 ms apart, as the spikes of one neuron do."""
    expected = (counts[:, : SIDE // 2].mean(axis=1) + counts[:, -SIDE // 2 :].mean(axis=1)) * 4
    apart: Flags = (expected > 20) & (counts[:, SIDE - 4 : SIDE + 4].sum(axis=1) < 0.05 * expected)
    return apart


def split_units(apart: Flags, first: Integers, second: Integers) -> Flags:
    """The pairs that keep apart, unless that is common, as when the sorter's own hole is wide."""
    partners = np.bincount(np.r_[first[apart], second[apart]], minlength=max(second, default=0) + 1)
    rare: Flags = np.maximum(partners[first], partners[second]) <= _MOST_TWINS
    return apart & rare & bool(apart.sum() <= max(1, 0.2 * len(apart)))
