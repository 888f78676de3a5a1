"""A map of rates with no width to choose.

For kernels K from the widest to the narrowest, with n the spikes and t the time in each cell,

    rate_K = (K n + a) / (K t + a / rate of the next wider kernel)

so that a place with few spikes falls back on its surroundings. The map is a blend of these, with
the weights that best predict held-out stretches.
"""

from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.questions.maps.grid import Grid
from pointproc.trains.folds import FOLDS

WIDTHS = (0.25, 0.14, 0.08, 0.05, 0.03, 0.018)  # as shares of the arena's side
_PRIOR_SPIKES = 2.0
_STRETCHES = 3 * FOLDS
_SPELLS = 100  # of a recording, in each of which the time in one cell is one stay
_ROUNDS = 60


class Map(NamedTuple):
    """Rates in hertz, by cell."""

    rate: Floats
    held_out: Floats  # for each fold, the map from the others


def folds_along(dwell: Floats) -> Integers:
    """The fold of each step, given its seconds: a few long stretches."""
    along = (np.cumsum(dwell) - dwell / 2) / dwell.sum()
    return np.array(np.minimum(along * _STRETCHES, _STRETCHES - 1), np.int64) % FOLDS


def by_fold(grid: Grid, cells: Integers, folds: Integers, amounts: Floats) -> Floats:
    """The sum of the steps' amounts, along fold and cell. Steps with no cell are left out."""
    places = np.where(cells < 0, 0, 1 + folds * grid.size + cells)
    sums = np.bincount(places, amounts, 1 + FOLDS * grid.size)
    return floats(sums[1:].reshape(FOLDS, -1))


def stay_weights(cells: Integers, seconds: Floats) -> Floats:
    """Each step's weight in a map. Rates wander, so a long stay tells less than many short ones."""
    along = np.cumsum(seconds) / seconds.sum()
    _, stays = np.unique(cells * (_SPELLS + 1) + (along * _SPELLS).astype(int), return_inverse=True)
    lengths = np.bincount(stays, seconds)
    usual = np.median(lengths[lengths > 0])
    return floats(np.sqrt(usual / np.maximum(lengths[stays], usual)))


def fit_map(grid: Grid, spikes: Floats, seconds: Floats) -> Map:
    """From the spikes and the time in each fold and cell."""
    counts, times = (np.vstack([x.sum(axis=0) - x, x.sum(axis=0)]) for x in (spikes, seconds))
    mean = (counts.sum(axis=1) + 0.5) / np.maximum(times.sum(axis=1), 1e-6 * times[-1].sum())
    ladder = [np.broadcast_to(mean[:, None], counts.shape)]
    for width in WIDTHS:
        nearby_spikes = grid.smoothed(counts, width) + _PRIOR_SPIKES
        ladder.append(nearby_spikes / (grid.smoothed(times, width) + _PRIOR_SPIKES / ladder[-1]))
    rates = floats(ladder)  # along width, fold and cell; the last fold is the whole

    # Only where the spikes fall is scored, since their number drifts from fold to fold.
    held = rates[:, :FOLDS]
    shapes = held / ((held * seconds).sum(axis=2, keepdims=True) + 1e-300)
    has_spikes = (spikes > 0) & (seconds > 0)
    blend = np.tensordot(mixing_weights(shapes[:, has_spikes], spikes[has_spikes]), rates, 1)
    blend *= (mean * times.sum(axis=1) / ((blend * times).sum(axis=1) + 1e-300))[:, None]
    return Map(blend[-1], np.where(blend[:-1] > 0, blend[:-1], mean[-1]))


def mixing_weights(densities: Floats, counts: Floats) -> Floats:
    """Those of the likeliest mixture of the rows, for points that were each seen so often (EM)."""
    weights = np.full(len(densities), 1 / len(densities))
    for _ in range(_ROUNDS if counts.any() else 0):
        weights *= densities @ (counts / (weights @ densities)) / counts.sum()
    return weights


def information(found: Map, spikes: Floats, seconds: Floats) -> float:
    """Skaggs's, in bits per spike.

    The map's gain in likelihood is too high for the spikes that it was fitted to, and too low for
    held-out ones, by about as much. This is their mean.
    """
    occupancy = seconds.sum(axis=0)
    fitted = _gain(found.rate, spikes.sum(axis=0), occupancy)
    shapes = found.held_out / (found.held_out @ occupancy)[:, None]  # as the mean rate may drift
    held_out = _gain(shapes.ravel(), spikes.ravel(), seconds.ravel())
    return max((fitted + held_out) / 2 / float(spikes.sum()), 0.0)


def _gain(rate: Floats, spikes: Floats, seconds: Floats) -> float:
    """In bits, over an even rate."""
    return float(spikes @ np.log2(rate * seconds.sum() / (rate @ seconds)))
