"""Compiled loops: the pass over a train's normal scores, and the steps of learning a gain."""

import math
from typing import Any

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._compile import compiled, lean

LAGS = 10
LEVEL_SCALES = (2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0, 512.0, 2048.0)  # in intervals
SPREAD_SCALES = (4.0, 16.0, 64.0, 256.0)
# The order of the summaries, which stored models rely on.
OF_LAGS = slice(1, 11)
OF_LEVELS = slice(11, 21)
OF_SPREADS = slice(21, 25)
OF_BURSTS = slice(25, 31)
N_SUMMARIES = 32
_WILDEST = 4.0
PRIOR_SPIKES = 1.0  # spikes' worth of the belief that the neuron is as excitable as usual


@compiled
def summarise(scores: Floats, depth: Integers, known: int, model: Floats, found: Floats) -> None:
    """Fill each row of `found` with the summaries of the scores before it in its run.

    From `known` on, `scores` holds standardised surprises, which become scores as their turn
    comes, by the two rows of `model`: the coefficients of the mean and of the log spread.
    """
    sums, weights = np.zeros(14), np.zeros(14)
    run = 0
    for row in range(len(scores)):
        now = found[row]
        now[:] = 0.0
        now[0], now[31] = 1.0, 1 / (1 + depth[row])
        if depth[row] == 0:
            sums[:], weights[:], run = 0.0, 0.0, 0
        else:
            last = min(max(scores[row - 1], -_WILDEST), _WILDEST)
            now[1] = last
            for lag in range(1, LAGS):
                now[1 + lag] = found[row - 1, lag]
            for k in range(10):
                keep = 1 - 1 / LEVEL_SCALES[k]
                sums[k], weights[k] = keep * sums[k] + last, keep * weights[k] + 1
                now[11 + k] = sums[k] / (weights[k] + 0.5)
            # Successive differences measure irregularity whatever the rate does.
            for k in range(4 if depth[row] > 1 else 0):
                keep = 1 - 1 / SPREAD_SCALES[k]
                sums[10 + k] = keep * sums[10 + k] + 0.886 * abs(last - now[2])
                weights[10 + k] = keep * weights[10 + k] + 1
                now[21 + k] = math.log((sums[10 + k] + 1.5) / (weights[10 + k] + 1.5))
            # The place within a burst: how many short intervals have come in a row.
            run = run + 1 if last < -0.25 else 0
            if run:
                now[24 + min(run, 3)] = 1.0
            now[28], now[29] = abs(last) - 0.8, abs(now[2]) - 0.8 * (depth[row] > 1)
            now[30] = last * min(max(now[2], -2.0), 2.0) / 2
        if row >= known:
            mean, log_spread = 0.0, 0.0
            for k in range(N_SUMMARIES):
                mean += model[0, k] * now[k]
                log_spread += model[1, k] * now[k]
            spread = math.exp(min(max(log_spread, -3.0), 1.0))
            scores[row] = min(max(mean, -_WILDEST), _WILDEST) + spread * scores[row]


@lean
def echoes(
    spikes: Floats, now: float, watched: float, rate: float, knots: Floats, found: Floats
) -> None:
    """log(1 + the sum over `spikes` of a triangle in their lag), for each three knots in a row.

    The usual `rate` stands in for the spikes from more than `watched` seconds ago.
    """
    # The spikes' lags, each taken as a knot's at most: a triangle is their second difference.
    back, count, lags, total, slope = len(spikes) - 1, 0, 0.0, 0.0, 0.0
    for k, knot in enumerate(knots):
        while back >= 0 and now - spikes[back] < knot:
            lags, count, back = lags + (now - spikes[back]), count + 1, back - 1
        before, total = total, lags - count * knot - rate * max(knot - watched, 0.0) ** 2 / 2
        if k:
            steeper, slope = slope, (total - before) / (knot - knots[k - 1])
        if k > 1:
            found[k - 2] = math.log(1 + steeper - slope) if steeper - slope > 1e-12 else 0.0


@lean
def echoes_of_many(
    spikes: Floats,
    known: Integers,
    now: Floats,
    watched: Floats,
    rate: float,
    knots: Floats,
    found: Floats,
) -> None:
    """`echoes` at each moment. `known` has rows of the first and the end of the spikes it knows."""
    for k in range(len(now)):
        echoes(spikes[known[0, k] : known[1, k]], now[k], watched[k], rate, knots, found[k])


@lean
def excess(
    scales: Floats,
    expected: Floats,
    faded: Floats,
    step: float,
    spikes: Floats,
    traces: Floats,
    forgotten: Floats,
    openings: Floats,
    part: Integers,
    into: Floats,
    known: Integers,
    found: Floats,
) -> None:
    """The columns of `Excitability`, as rows: each moment is so far `into` the window `part`."""
    for row in range(len(part)):
        window, now = part[row], openings[part[row]] + into[row]
        place = min(int(now / step + 1e-6), len(expected) - 1)
        for k, scale in enumerate(scales):
            seen = traces[known[row], k] * math.exp(min(spikes[known[row]] - now, 0.0) / scale)
            fading = math.exp((place * step - now) / scale)
            due = faded[place, k] * fading + expected[place] / step * scale * (1 - fading)
            if forgotten[1, window, k]:
                since_opening = math.exp(-into[row] / scale)
                seen -= forgotten[0, window, k] * since_opening
                due -= forgotten[1, window, k] * since_opening
            found[k, row] = math.log(
                (max(seen, 0.0) + PRIOR_SPIKES) / (max(due, 0.0) + PRIOR_SPIKES)
            )


@lean
def between_bins(table: Floats, shape: Any, places: Floats) -> float:
    """A flattened table of this shape, read along straight lines between its bins."""
    value = 0.0
    for corner in range(1 << len(places)):
        weight, row = 1.0, 0
        for axis, place in enumerate(places):
            is_upper = (corner >> axis) & 1
            weight *= place - int(place) if is_upper else 1 - place + int(place)
            row = row * int(shape[axis]) + min(int(place) + is_upper, int(shape[axis]) - 1)
        value += weight * table[row]
    return value


@lean
def interpolate(
    tables: Floats, shape: Integers, which: Integers, places: Floats, found: Floats
) -> None:
    """`between_bins` for each column of `places`, in the table that `which` names."""
    for k in range(len(found)):
        found[k] = between_bins(tables[which[k]], shape, places[:, k])
