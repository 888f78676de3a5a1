"""The compiled loops of the PSTH and of the test for a response."""

import math

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._compile import compiled

_NEGLIGIBLE = 30.0  # nats
_DAMPING = 0.7  # with 1, a burst would count as one spike
_QUANTILES_A_BIN = 8  # in the table from which shifts are drawn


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
    """For each piece, the sum of squares of the trials' counts about what their pooled rate gives.

    `counts` and `exposures` are running sums, with a row for each edge and a column for each trial.
    """
    squares = np.zeros(len(starts))
    all_counts = counts.sum(axis=1)
    all_exposures = exposures.sum(axis=1)
    for piece in range(len(starts)):
        start, stop = starts[piece], stops[piece]
        watched = max(all_exposures[stop] - all_exposures[start], 1e-100)
        rate = (all_counts[stop] - all_counts[start]) / watched
        total = 0.0
        for trial in range(counts.shape[1]):
            expected = rate * (exposures[stop, trial] - exposures[start, trial])
            total += (counts[stop, trial] - counts[start, trial] - expected) ** 2
        squares[piece] = total
    return squares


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
        right, at_right = -0.5, height * math.exp(-slope / 2)
        for cell in range(start, stop):
            left, at_left = right, at_right
            right = (watched[cell + 1] - watched[start]) / length - 0.5
            at_right = height * math.exp(slope * right)
            # The mean over the bin, since a steep slope leaves nothing at its centre.
            rise = slope * (right - left)
            shape = (at_right - at_left) / rise if abs(rise) > 1e-6 else at_left
            lever = max(left - pivot, pivot - right, 0.0)
            shape_square = shape**2 * (1 + slope_variance * lever**2)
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
def trends_when_shifted(counts: Floats, firsts: Integers, lasts: Integers) -> Floats:
    """For each trial and shift, the sum of its spikes' times from its middle, in half spans."""
    trends = np.zeros_like(counts)
    half_span = counts.shape[1] / 2
    for trial in range(len(counts)):
        own = counts[trial, firsts[trial] : lasts[trial]]
        size, total, trend = len(own), 0.0, 0.0
        for cell in range(size):
            total += own[cell]
            trend += own[cell] * (cell - (size - 1) / 2)
        for shift in range(size):
            trends[trial, shift] = trend / half_span
            trend += total - size * own[size - 1 - shift]  # the last bin goes round to the first
    return trends


@compiled
def pooled_when_shifted(
    counts: Floats, firsts: Integers, lasts: Integers, chances: Floats, draws: Floats
) -> Floats:
    """The counts summed over trials, for each column of uniform `draws`.

    A draw picks a trial's circular shift by its row of `chances`, and whether to reverse it.
    """
    pooled = np.zeros((draws.shape[1], counts.shape[1]))
    quantiles = np.empty(_QUANTILES_A_BIN * counts.shape[1], np.int64)
    for trial in range(len(counts)):
        first, size = firsts[trial], lasts[trial] - firsts[trial]
        own = counts[trial, first : first + size]
        cells = np.flatnonzero(own)
        if not len(cells):
            continue
        n_quantiles = _QUANTILES_A_BIN * size
        shift, below = 0, chances[trial, 0] * n_quantiles
        for k in range(n_quantiles):
            while below < k + 0.5:
                shift += 1
                below += chances[trial, shift] * n_quantiles
            quantiles[k] = shift
        for draw in range(len(pooled)):
            choice = int(draws[trial, draw] * 2 * n_quantiles)
            shift, is_reversed = quantiles[choice // 2], choice % 2
            origin, direction = first + is_reversed * (size - 1), 1 - 2 * is_reversed
            for cell in cells:
                moved = cell + shift - size * (cell + shift >= size)
                pooled[draw, origin + direction * moved] += own[cell]
    return pooled
