"""The compiled walk from spike to spike.

It works out, one bin at a time, what `GainSpec.columns` and `Networks.log_gain` give for many.
"""

import math
from typing import cast

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._compile import inner, inner_vectorised, lean
from pointproc.covariates.program import Instructions, Op
from pointproc.processes.driven.columns import (
    N_EARLIER_SPIKES,
    N_LAST_INTERVALS,
    OF_INTERVAL,
    PRIOR_INTERVALS,
    RUNS,
    TIME_FLOOR,
)
from pointproc.processes.driven.history import N_WITH_DRIVE
from pointproc.processes.driven.loops import (
    between_bins,
    expected_count,
    lagged_counts,
    log_excess,
    place_in_interval,
)
from pointproc.processes.driven.network import INNER_UNITS, OUTER_UNITS
from pointproc.processes.driven.older_archives.loops import older_step
from pointproc.processes.driven.simulation.layout import (
    Columns,
    CurrentWindow,
    Curve,
    Layers,
    Scratch,
)

_HALVINGS = 36
_NEARBY = 8  # places that are tried one by one, before a search by halves
_NO_CHANGE = 1e-7  # in standard deviations of a column: about the rounding of single precision
# A plain 0 would have a type of its own, for which a callee would be compiled again.
_FIRST = cast(int, np.int64(0))


@lean
def walk(
    program: Instructions,
    columns: Columns,
    layers: Layers,
    scratch: Scratch,
    window: CurrentWindow,
    of_interval: Curve,
    of_first_wait: Curve,
    levels: Floats,
    spikes: Floats,
    count: int,
) -> tuple[int, float]:
    """Add a spike to the first `count` of `spikes` for each of `levels`, until the window ends.

    It gives the new count, and what is left of the level that was not reached.
    """
    for level in levels:
        opened = spikes[count - 1] if count else window.began
        curve = of_interval if count else of_first_wait
        start = max(window.start - opened, 0.0)
        latest = window.stop - opened
        beyond = int(max(start - columns.growing[-1], 0.0) / columns.widest)
        place = beyond + _last_up_to(columns.growing, start, _FIRST, len(columns.growing), _FIRST)
        at_start, knot = _rescaled(curve, start, _FIRST)
        _start_afresh(layers, scratch)
        if columns.n_own > OF_INTERVAL:
            _last_intervals(spikes[:count], columns.mean_interval, scratch.lags, scratch.row)

        # Go through the bins until the rescaled time reaches the level.
        while True:
            within = min(place + 1, len(columns.growing) - 1)
            end = columns.growing[within] + (place + 1 - within) * columns.widest
            end = max(end, start * (1 + 1e-12))
            at_end, knot = _rescaled(curve, end, knot)
            across = max(at_end - at_start, 0.0)
            since_spike = start if count else np.inf
            _run(
                program, window.number, opened + start, since_spike, scratch.cursors, scratch.values
            )
            gain = 1.0
            if across > 0 and _is_known(columns.known_steps, scratch.values):
                middle = (start + end) / 2 / columns.mean_interval
                hazard = across / (end - start) * columns.mean_interval
                if columns.n_own:
                    place_in_interval(middle, at_start + across / 2, hazard, scratch.row)
                if columns.n_own > OF_INTERVAL:
                    _since_earlier_spikes(middle, scratch.lags, scratch.row)
                _fill_row(columns, window, scratch, spikes[:count], opened + start)
                gain = _gain(layers, scratch)
            is_last = end >= latest
            if is_last:
                at_stop, _ = _rescaled(curve, latest, knot)
                across = max(at_stop - at_start, 0.0)
            if gain * across >= level:
                break
            level -= gain * across
            if is_last:
                return count, level
            start = end
            at_start = at_end
            place += 1

        spike = opened + _elapsed_at(curve, at_start + level / gain, start, min(end, latest))
        spikes[count] = max(spike, np.nextafter(opened, np.inf))
        count += 1
        passed = spike - max(opened, window.start)
        for k in range(len(columns.scales)):
            window.seen[k] = 1 + window.seen[k] * math.exp(-passed / columns.scales[k])
    return count, 0.0


@inner
def _last_up_to(x: Floats, value: float, first: int, end: int, guess: int) -> int:
    """The last place from `first` to `end` at which x <= value, or `first`."""
    if first <= guess < end and x[guess] <= value:
        first = guess
        for _ in range(_NEARBY):
            if first + 1 == end or x[first + 1] > value:
                return first
            first += 1
    while end - first > 1:
        middle = (first + end) // 2
        if x[middle] <= value:
            first = middle
        else:
            end = middle
    return first


@inner
def _rescaled(curve: Curve, elapsed: float, guess: int) -> tuple[float, int]:
    """The law's rescaled time, by Hermite's cubic, and the knot before it."""
    knot = _last_up_to(curve.elapsed, elapsed, _FIRST, len(curve.elapsed), guess)
    into = elapsed - curve.elapsed[knot]
    if knot + 1 == len(curve.elapsed):
        return curve.rescaled[knot] + into * curve.hazard[knot], knot
    width = curve.elapsed[knot + 1] - curve.elapsed[knot]
    rise = curve.rescaled[knot + 1] - curve.rescaled[knot]
    # Slopes of three times the chord's at most keep it rising.
    left = min(curve.hazard[knot] * width, 3 * rise)
    right = min(curve.hazard[knot + 1] * width, 3 * rise)
    share = into / width
    bend = 3 * rise - 2 * left - right + share * (left + right - 2 * rise)
    return curve.rescaled[knot] + share * (left + share * bend), knot


@inner
def _elapsed_at(curve: Curve, rescaled: float, low: float, high: float) -> float:
    knot = _FIRST
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        value, found = _rescaled(curve, middle, knot)
        if value < rescaled:
            low = middle
            knot = found
        else:
            high = middle
    return high


@inner
def _run(
    program: Instructions,
    window: int,
    now: float,
    elapsed: float,
    cursors: Integers,
    values: Floats,
) -> None:
    """Fill `values` for a time in a window. `cursors` keeps where each table was last read."""
    x, y = program.x, program.y
    n_steps = len(program.ops)
    for step in range(n_steps):
        op = program.ops[step]
        time = now + program.shifts[window, step]
        first = program.firsts[window, step]
        end = program.ends[window, step]
        arguments = program.arguments[step]
        numbers = program.numbers[step]
        a = values[arguments[0]]
        b = values[arguments[1]]
        if op == Op.DIFFERENCE:
            divisor = numbers[0]
            value = (a - b) / divisor
        elif op == Op.HELD or op == Op.JOINED or op == Op.PLACE:
            at = time
            if op == Op.PLACE:
                period = numbers[0]
                at = a % period if period else a
            row = cursors[step] = _last_up_to(x, at, first, end, cursors[step])
            value = y[row]
            if op != Op.HELD and row + 1 < end and at > x[row]:
                value += (y[row + 1] - y[row]) * (at - x[row]) / (x[row + 1] - x[row])
        elif op == Op.TRIANGLES:
            near, peak, far = numbers[0], numbers[1], numbers[2]
            row = cursors[step] = _last_up_to(x, time - far, first, end, cursors[step])
            value = 0.0
            while row < end and time - x[row] > near:
                lag = time - x[row]
                if lag > peak:
                    value += max(far - lag, 0.0) / (far - peak)
                else:
                    value += (lag - near) / (peak - near)
                row += 1
        elif op == Op.SMOOTH_TERM:
            n_axes = 0
            while n_axes < len(arguments) and arguments[n_axes] >= 0:
                values[n_steps + n_axes] = values[arguments[n_axes]]
                n_axes += 1
            value = between_bins(y[first:end], numbers, values[n_steps : n_steps + n_axes])
        elif op == Op.TIME:
            value = time
        elif op == Op.DISTANCE:
            value = math.sqrt(math.sqrt(a * a + b * b))
        elif op == Op.HEADING:
            value = math.atan2(a, b)
        elif op == Op.FLATTENED:
            scale = numbers[0]
            value = 1 - 1 / math.sqrt(1 + a / scale)
        elif op == Op.WAVE:
            harmonic, turn = numbers[0], numbers[1]
            value = math.cos(2 * math.pi * harmonic * a / b - turn) if a / b < 3 else 0.0
        else:
            value = older_step(op, numbers, a, b, elapsed)
        values[step] = value


@inner
def _is_known(steps: Integers, values: Floats) -> bool:
    known = True
    for step in steps:
        known &= values[step] > 0
    return known


@inner
def _start_afresh(layers: Layers, scratch: Scratch) -> None:
    """Rounding would otherwise build up in the first layer."""
    for column in range(len(scratch.scaled)):
        scratch.scaled[column] = 0.0
    for unit in range(len(scratch.sums)):
        scratch.sums[unit] = layers.first_bias[unit]


@inner
def _last_intervals(spikes: Floats, mean: float, lags: Floats, own: Floats) -> None:
    """The columns of `earlier_intervals` that hold for a whole interval, and the `lags`."""
    depth = max(len(spikes) - 1, 0)
    first = OF_INTERVAL + N_EARLIER_SPIKES
    for lag in range(N_LAST_INTERVALS):
        lags[lag] = (spikes[-1 - lag] - spikes[-2 - lag]) / mean if lag < depth else 1.0
        own[first + lag] = math.log(lags[lag] + TIME_FLOOR)
    roots = 0.0
    taken = 0
    for run in range(len(RUNS)):
        while taken < min(RUNS[run], depth):
            roots += math.sqrt((spikes[-1 - taken] - spikes[-2 - taken]) / mean)
            taken += 1
        mean_root = (roots + PRIOR_INTERVALS) / (taken + PRIOR_INTERVALS)
        own[first + N_LAST_INTERVALS + run] = math.log(mean_root * mean_root + TIME_FLOOR)


@inner
def _since_earlier_spikes(elapsed: float, lags: Floats, own: Floats) -> None:
    """The columns of `earlier_intervals` that change within an interval."""
    for lag in range(N_EARLIER_SPIKES):
        elapsed += lags[lag]
        own[OF_INTERVAL + lag] = math.log(elapsed + TIME_FLOOR)


@inner
def _fill_row(
    columns: Columns, window: CurrentWindow, scratch: Scratch, spikes: Floats, now: float
) -> None:
    """After the first `n_own` columns: those of the features, and then of `SpikeHistory`."""
    row = scratch.row
    is_first_wait = len(spikes) == 0
    at = columns.n_own

    drive = 0.0
    for k in range(len(columns.feature_steps)):
        row[at] = scratch.values[columns.feature_steps[k]]
        drive += row[at] * columns.is_log_rate[k]
        at += 1

    if columns.marks_first_wait:
        row[at] = is_first_wait
        at += 1
    lagged_counts(spikes, now, now - window.began, columns.rate, columns.knots, row[at:])
    at += max(len(columns.knots) - 2, 0)
    first_recent = at
    for k in range(len(columns.recent)):
        row[at] = 0.0 if is_first_wait else math.exp((spikes[-1] - now) / columns.recent[k])
        at += 1

    into = max(now - window.start, 0.0)
    last_spike = 0.0 if is_first_wait else max(spikes[-1] - window.start, 0.0)
    n_steps = int(into / columns.step + 1e-6)
    place = min(window.first_step + n_steps, len(columns.expected) - 1)
    rate = columns.expected[place] / columns.step
    for k in range(len(columns.scales)):
        scale = columns.scales[k]
        due = expected_count(columns.faded[place, k], rate, into - n_steps * columns.step, scale)
        if window.forgotten[k]:
            due -= window.forgotten[k] * math.exp(-into / scale)
        row[at] = log_excess(window.seen[k] * math.exp((last_spike - into) / scale), due)
        at += 1

    if columns.meets_drive:
        for k in range(len(columns.recent) + min(len(columns.scales), N_WITH_DRIVE)):
            row[at + k] = drive * row[first_recent + k]


@inner_vectorised
def _gain(layers: Layers, scratch: Scratch) -> float:
    """As `Networks.log_gain` of the scaled columns, but the gain itself, with its level.

    The first layer is kept from the bin before, and moved by the columns that have changed.
    """
    sums, changed, changes = scratch.sums, scratch.changed, scratch.changes
    count = 0
    for k in range(len(layers.used)):
        clipped = min(max(scratch.row[layers.used[k]], layers.least[k]), layers.most[k])
        scaled = (clipped - layers.centre[k]) / layers.spread[k]
        if abs(scaled - scratch.scaled[k]) > _NO_CHANGE:
            changed[count] = k
            changes[count] = scaled - scratch.scaled[k]
            scratch.scaled[k] = scaled
            count += 1
    for k in range(count, count + 3):
        changes[k] = 0
    for k in range(0, count, 4):  # four columns at once spare most of the stores
        a = changes[k]
        b = changes[k + 1]
        c = changes[k + 2]
        d = changes[k + 3]
        of_a = layers.first[changed[k]]
        of_b = layers.first[changed[k + 1]]
        of_c = layers.first[changed[k + 2]]
        of_d = layers.first[changed[k + 3]]
        for unit in range(len(sums)):
            sums[unit] += a * of_a[unit] + b * of_b[unit] + c * of_c[unit] + d * of_d[unit]

    gain = 0.0
    outer = scratch.outer
    n_members = len(layers.shares)
    has_hidden_layers = len(sums) > n_members
    for member in range(n_members):
        log_gain = sums[len(sums) - n_members + member]
        if has_hidden_layers:
            hidden = sums[member * INNER_UNITS :]
            second = layers.second[member]
            biases = layers.second_bias[member]
            for place in range(OUTER_UNITS):
                total = biases[place]
                for unit in range(INNER_UNITS):
                    total += second[unit * OUTER_UNITS + place] * max(hidden[unit], np.float32(0))
                outer[place] = total
            for place in range(OUTER_UNITS):
                log_gain += max(outer[place], np.float32(0)) * layers.last[member, place]
        gain += layers.shares[member] * math.exp(min(max(log_gain, layers.low), layers.high))
    return gain
