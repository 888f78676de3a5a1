"""The compiled loops of `psth.py` and `responsiveness.py`."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pointproc._arrays import Floats, Integers
from pointproc._compile import compiled

Small: TypeAlias = NDArray[np.int32]

_NEGLIGIBLE = 30.0  # nats
_DAMPING = 0.7  # with 1, a burst would count as one spike
_FALL = math.log(0.5)  # a fall in rate is half as likely as a rise


@compiled
def log_sums_forward(scores: Floats) -> Floats:
    """For each edge, the log of the sum over all ways to reach it from the first in pieces."""
    sums = np.zeros(len(scores))
    for stop in range(1, len(scores)):
        top = -np.inf
        for start in range(stop):
            top = max(top, sums[start] + scores[start, stop])
        total = 0.0
        for start in range(stop):
            gap = sums[start] + scores[start, stop] - top
            if gap > -_NEGLIGIBLE:
                total += math.exp(gap)
        sums[stop] = top + math.log(total)
    return sums


@compiled
def scatter_between_trials(
    counts: Floats, exposures: Floats, starts: Integers, stops: Integers
) -> Floats:
    """For each piece, the variance of its pooled rate, as the trials' own counts show it.

    `counts` and `exposures` are running sums, with a row for each edge and a column for each trial.
    """
    variances = np.zeros(len(starts))
    all_counts = counts.sum(axis=1)
    all_exposures = exposures.sum(axis=1)
    for piece in range(len(starts)):
        start, stop = starts[piece], stops[piece]
        watched = max(all_exposures[stop] - all_exposures[start], 1e-100)
        rate = (all_counts[stop] - all_counts[start]) / watched
        squares = 0.0
        for trial in range(counts.shape[1]):
            expected = rate * (exposures[stop, trial] - exposures[start, trial])
            squares += (counts[stop, trial] - counts[start, trial] - expected) ** 2
        variances[piece] = squares / watched**2
    return variances


@compiled
def mix_pieces(watched: Floats, starts: Integers, stops: Integers, pieces: Floats) -> Floats:
    """The mean rate in each bin and its mean square, over pieces that each have a chance.

    A row of `pieces` has the chance, the level's mean and mean square, the chance of a slope, and
    that slope's mean and variance. `watched` is the exposure up to each edge.
    """
    weights = np.zeros(len(watched) - 1)
    moments = np.zeros((2, len(weights)))
    means = moments[0]
    squares = moments[1]
    for piece in range(len(starts)):
        chance, level, square, sloped, slope, slope_variance = pieces[piece]
        start, stop = starts[piece], stops[piece]
        length = max(watched[stop] - watched[start], 1e-100)
        height = slope / 2 / math.sinh(slope / 2) if abs(slope) > 1e-6 else 1.0
        pivot = 0.5 / math.tanh(slope / 2) - 1 / slope if abs(slope) > 1e-3 else 0.0
        for cell in range(start, stop):
            place = ((watched[cell] + watched[cell + 1]) / 2 - watched[start]) / length - 0.5
            shape = height * math.exp(slope * place)
            shape_square = shape**2 * (1 + slope_variance * (place - pivot) ** 2)
            weights[cell] += chance
            means[cell] += chance * level * (1 - sloped + sloped * shape)
            squares[cell] += chance * square * (1 - sloped + sloped * shape_square)
    averaged: Floats = moments / weights
    return averaged


@compiled
def with_bursts_damped(counts: Floats, firsts: Integers, lasts: Integers, reach: int) -> Floats:
    """The counts, each lowered by as much as the bins within `reach` hold more spikes than usual.

    Here and below, a trial is a ring of the bins from its entry in `firsts` up to that in `lasts`.
    """
    damped = np.zeros_like(counts)
    for trial in range(len(counts)):
        own = counts[trial, firsts[trial] : lasts[trial]]
        usual = 1 + 2 * reach * own.sum() / max(len(own), 1)
        for cell in np.flatnonzero(own):
            near = 0.0
            for other in range(cell - reach, cell + reach + 1):
                near += own[other % len(own)]
            damped[trial, firsts[trial] + cell] = own[cell] / max(near / usual, 1) ** _DAMPING
    return damped


@compiled
def pooled_when_shifted(counts: Small, firsts: Integers, lasts: Integers, shifts: Floats) -> Small:
    """The counts summed over trials, for each row of circular `shifts`, as shares of a trial."""
    pooled = np.zeros((len(shifts), counts.shape[1]), np.int32)
    for trial in range(len(counts)):
        own = counts[trial, firsts[trial] : lasts[trial]]
        cells = np.flatnonzero(own)
        for draw in range(len(shifts)):
            total = pooled[draw, firsts[trial] : lasts[trial]]
            shift = shifts[draw, trial] * len(own)
            for cell in cells:
                moved = cell + int(shift)
                total[moved if moved < len(own) else moved - len(own)] += own[cell]
    return pooled


@compiled
def variances_when_shifted(
    counts: Floats, firsts: Integers, lasts: Integers, widths: Integers
) -> Floats:
    """For each width of box: the variance of its count under circular shifts, over Poisson's."""
    seen = np.zeros(len(widths))
    by_chance = np.zeros(len(widths))
    for trial in range(len(counts)):
        own = counts[trial, firsts[trial] : lasts[trial]]
        size = len(own)
        total = own.sum()
        for k, width in enumerate(widths):
            if width >= size:
                continue
            share = width / size
            excess = own[:width].sum() - share * total
            for cell in range(size):
                seen[k] += excess**2 / size
                ahead = cell + width if cell + width < size else cell + width - size
                excess += own[ahead] - own[cell]
            by_chance[k] += total * share * (1 - share)
    return (seen + 1e-9) / (by_chance + 1e-9)


@compiled
def log_mean_ratios(
    pooled: Small,
    starts: Integers,
    stops: Integers,
    log_weights: Floats,
    shares: Floats,
    dispersions: Floats,
    entropies: Floats,
    floor: float,
) -> Floats:
    """For each row of counts: the log of the boxes' weighted mean likelihood ratio.

    A box expects its entry in `shares` of all spikes. `entropies` is n log n for each count. A
    ratio whose log is under `floor` is taken as 0, which saves most of the time.
    """
    found = np.empty(len(pooled))
    logs = np.empty(len(starts))
    running = np.zeros(pooled.shape[1] + 1, np.int64)
    total = len(entropies) - 1
    log_in = np.log(shares)
    log_out = np.log1p(-shares)
    precisions = 1 / dispersions
    for draw in range(len(pooled)):
        for cell in range(pooled.shape[1]):
            running[cell + 1] = running[cell] + pooled[draw, cell]
        n_kept = 0
        for box in range(len(starts)):
            inside = running[stops[box]] - running[starts[box]]
            fitted = entropies[inside] + entropies[total - inside] - entropies[total]
            steady = inside * log_in[box] + (total - inside) * log_out[box]
            prior = log_weights[box] + (_FALL if inside < shares[box] * total else 0.0)
            logs[n_kept] = prior + precisions[box] * (fitted - steady)
            n_kept += logs[n_kept] > floor
        top, terms = floor, 0.0
        for log in logs[:n_kept]:
            top = max(top, log)
        for log in logs[:n_kept]:
            terms += math.exp(log - top)
        found[draw] = top + math.log(max(terms, 1))
    return found
