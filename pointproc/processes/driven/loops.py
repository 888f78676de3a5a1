"""Compiled loops for the columns of a neuron's own past, and for smooth terms."""

import math

from pointproc._arrays import Floats, Integers
from pointproc._compile import inner, lean
from pointproc.processes.driven.columns import (
    BUMP_CENTRES,
    BUMP_SHARPNESS,
    BUMP_WARP,
    CONSTANT,
    EARLIER_SIZE,
    FIRST_BUMP,
    FIRST_IN_BURST,
    FIRST_LAG,
    FIRST_LEVEL,
    FIRST_SPREAD,
    HAZARD_FLOOR,
    LAST_SIZE,
    LAST_TIMES_EARLIER,
    LEAST_LOG_SPREAD,
    LEVEL_SCALES,
    LOG_ELAPSED,
    LOG_HAZARD,
    LONGEST_BURST,
    MOST_LOG_SPREAD,
    N_LAGS,
    N_SUMMARIES,
    QUANTILE,
    SHORTNESS_OF_PAST,
    SPREAD_SCALES,
    TIME_FLOOR,
    WILDEST_SCORE,
)

_PRIOR_SPIKES = 1.0  # spikes' worth of the belief that the neuron is as excitable as usual
_PRIOR_LEVELS, _PRIOR_SPREADS = 0.5, 1.5  # intervals' worth of the usual value
_SHORT = -0.25  # the score under which an interval may be part of a burst
_MEAN_SIZE = 0.8  # of a standard normal number
_PER_DIFFERENCE = 0.886  # one over the mean size of the difference of two


@lean
def summarise(
    scores: Floats,
    depth: Integers,
    known: int,
    of_mean: Floats,
    of_log_spread: Floats,
    sums: Floats,
    weights: Floats,
    found: Floats,
) -> None:
    """Fill each row of `found`, which is zeros, with summaries of the scores before it in its run.

    From `known` on, `scores` holds innovations, which become scores as their turn comes, by the
    coefficients `of_mean` and `of_log_spread`. `sums` and `weights` are room for the running means.
    """
    in_burst = 0
    for row in range(len(scores)):
        now = found[row]
        now[CONSTANT] = 1.0
        now[SHORTNESS_OF_PAST] = 1 / (1 + depth[row])
        if depth[row] == 0:
            in_burst = 0
            for place in range(N_SUMMARIES):
                sums[place] = weights[place] = 0.0
        else:
            last = min(max(scores[row - 1], -WILDEST_SCORE), WILDEST_SCORE)
            earlier = found[row - 1, FIRST_LAG]
            now[FIRST_LAG] = last
            for place in range(FIRST_LAG + 1, FIRST_LAG + N_LAGS):
                now[place] = found[row - 1, place - 1]
            for place in range(FIRST_LEVEL, FIRST_SPREAD):
                keep = 1 - 1 / LEVEL_SCALES[place - FIRST_LEVEL]
                sums[place] = keep * sums[place] + last
                weights[place] = keep * weights[place] + 1
                now[place] = sums[place] / (weights[place] + _PRIOR_LEVELS)
            if depth[row] > 1:
                # Successive differences measure irregularity whatever the rate does.
                for place in range(FIRST_SPREAD, FIRST_IN_BURST):
                    keep = 1 - 1 / SPREAD_SCALES[place - FIRST_SPREAD]
                    sums[place] = keep * sums[place] + _PER_DIFFERENCE * abs(last - earlier)
                    weights[place] = keep * weights[place] + 1
                    spread = (sums[place] + _PRIOR_SPREADS) / (weights[place] + _PRIOR_SPREADS)
                    now[place] = math.log(spread)
                now[EARLIER_SIZE] = abs(earlier) - _MEAN_SIZE
            in_burst = in_burst + 1 if last < _SHORT else 0
            if in_burst:
                now[FIRST_IN_BURST + min(in_burst, LONGEST_BURST) - 1] = 1.0
            now[LAST_SIZE] = abs(last) - _MEAN_SIZE
            now[LAST_TIMES_EARLIER] = last * min(max(earlier, -2.0), 2.0) / 2
        if row >= known:
            mean = log_spread = 0.0
            for place in range(N_SUMMARIES):
                mean += of_mean[place] * now[place]
                log_spread += of_log_spread[place] * now[place]
            spread = math.exp(min(max(log_spread, LEAST_LOG_SPREAD), MOST_LOG_SPREAD))
            scores[row] = min(max(mean, -WILDEST_SCORE), WILDEST_SCORE) + spread * scores[row]


@inner
def place_in_interval(elapsed: float, rescaled: float, hazard: float, found: Floats) -> None:
    """The first columns. `elapsed` and `hazard` are in mean intervals; `rescaled` is the law's."""
    quantile = -math.expm1(-rescaled)
    found[QUANTILE] = quantile
    found[LOG_ELAPSED] = math.log(elapsed + TIME_FLOOR)
    found[LOG_HAZARD] = math.log(hazard + HAZARD_FLOOR)
    warped = quantile**BUMP_WARP
    for bump in range(len(BUMP_CENTRES)):
        distance = (warped - BUMP_CENTRES[bump]) * BUMP_SHARPNESS
        found[FIRST_BUMP + bump] = math.exp(-distance * distance / 2)


@lean
def places_in_intervals(elapsed: Floats, rescaled: Floats, hazard: Floats, found: Floats) -> None:
    """`place_in_interval` for each row."""
    for row in range(len(found)):
        place_in_interval(elapsed[row], rescaled[row], hazard[row], found[row])


@inner
def lagged_counts(
    spikes: Floats, now: float, watched: float, rate: float, knots: Floats, found: Floats
) -> None:
    """log(1 + the sum over `spikes` of a triangle in their lag), for each three knots in a row.

    The usual `rate` stands in for the spikes from more than `watched` seconds ago.
    """
    # With each lag cut off at a knot, their sum is a function whose second difference is wanted.
    back = len(spikes) - 1
    count = 0
    lags = total = slope = 0.0
    for k in range(len(knots)):
        while back >= 0 and now - spikes[back] < knots[k]:
            lags += now - spikes[back]
            count += 1
            back -= 1
        total_before = total
        slope_before = slope
        unwatched = max(knots[k] - watched, 0.0)
        total = lags - count * knots[k] - rate * unwatched * unwatched / 2
        if k > 0:
            slope = (total - total_before) / (knots[k] - knots[k - 1])
        if k > 1:
            bend = slope_before - slope
            found[k - 2] = math.log(1 + bend) if bend > 1e-12 else 0.0


@lean
def lagged_counts_of_many(
    spikes: Floats,
    firsts: Integers,
    ends: Integers,
    now: Floats,
    watched: Floats,
    rate: float,
    knots: Floats,
    found: Floats,
) -> None:
    """`lagged_counts` at each time, which knows the spikes from its own of `firsts` to `ends`."""
    for k in range(len(now)):
        lagged_counts(spikes[firsts[k] : ends[k]], now[k], watched[k], rate, knots, found[k])


@inner
def expected_count(at_step: float, rate: float, into_step: float, scale: float) -> float:
    """A fading count of expected spikes, so far into a step in which their rate is constant."""
    fading = math.exp(-into_step / scale)
    return at_step * fading + rate * scale * (1 - fading)


@inner
def log_excess(seen: float, expected: float) -> float:
    """Of the spikes that were seen, over those that were expected."""
    return math.log((max(seen, 0.0) + _PRIOR_SPIKES) / (max(expected, 0.0) + _PRIOR_SPIKES))


@lean
def excess(
    scales: Floats,
    expected: Floats,
    faded: Floats,
    step: float,
    spikes: Floats,
    traces: Floats,
    seen_before: Floats,
    expected_before: Floats,
    openings: Floats,
    part: Integers,
    into: Floats,
    last_spike: Integers,
    found: Floats,
) -> None:
    """The columns of `Excitability`, as rows: each point is so far `into` the window `part`.

    `seen_before` and `expected_before` are what each window is to forget of the earlier ones.
    """
    for row in range(len(part)):
        window = part[row]
        now = openings[window] + into[row]
        place = min(int(now / step + 1e-6), len(expected) - 1)
        since_spike = max(now - spikes[last_spike[row]], 0.0)
        for k in range(len(scales)):
            scale = scales[k]
            seen = traces[last_spike[row], k] * math.exp(-since_spike / scale)
            due = expected_count(faded[place, k], expected[place] / step, now - place * step, scale)
            if expected_before[window, k]:
                fading = math.exp(-into[row] / scale)
                seen -= seen_before[window, k] * fading
                due -= expected_before[window, k] * fading
            found[k, row] = log_excess(seen, due)


@inner
def between_bins(table: Floats, shape: Floats, places: Floats) -> float:
    """A flattened table of this shape, read along straight lines between its bins."""
    value = 0.0
    for corner in range(1 << len(places)):
        weight = 1.0
        row = 0
        for axis in range(len(places)):
            below = int(places[axis])
            size = int(shape[axis])
            is_upper = (corner >> axis) & 1
            weight *= places[axis] - below if is_upper else 1 - places[axis] + below
            row = row * size + min(below + is_upper, size - 1)
        value += weight * table[row]
    return value


@lean
def interpolate(
    tables: Floats, shape: Floats, which: Integers, places: Floats, found: Floats
) -> None:
    """`between_bins` for each row of `places`, in the table that `which` names."""
    for k in range(len(found)):
        found[k] = between_bins(tables[which[k]], shape, places[k])
