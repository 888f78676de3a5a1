"""The compiled walk from spike to spike.

It works out, one cell at a time, what `GainSpec.columns` and `Networks.log_gain` give for many.
"""

import math

import numpy as np

from pointproc._arrays import Floats
from pointproc._compile import lean, vectorised
from pointproc.covariates.program import Instructions
from pointproc.processes.driven.bins import BUMPS, LAGS, OF_INTERVAL, PRIOR_INTERVALS, RUNS
from pointproc.processes.driven.history import N_WITH_DRIVE
from pointproc.processes.driven.loops import PRIOR_SPIKES, echoes
from pointproc.processes.driven.network import INNER_UNITS, OUTER_UNITS
from pointproc.processes.driven.simulation.layout import Columns, CurrentWindow, Layers, Scratch
from pointproc.processes.driven.simulation.reading import last_up_to, read

_HALVINGS = 36
_NO_CHANGE = 1e-7  # in standard deviations of a column: about the rounding of single precision


@lean
def walk(
    program: Instructions,
    columns: Columns,
    layers: Layers,
    scratch: Scratch,
    window: CurrentWindow,
    law: Floats,
    levels: Floats,
    spikes: Floats,
    count: int,
) -> tuple[int, float]:
    """Add a spike to the first `count` of `spikes` for each of `levels`, until the window ends.

    It gives the new count, and what is left of the level that was not reached. `law` has rows of
    elapsed time, rescaled time and hazard: for an interval, and then for a first wait.
    """
    cursors, values, row, own, summaries = scratch[:5]
    for level in levels:
        opened = spikes[count - 1] if count else window.began
        curve = law[0] if count else law[1]
        start, latest = max(window.start - opened, 0.0), window.stop - opened
        cell = _holding(columns, start)
        at_start, place = _rescaled(curve, start, 0)
        _summarise(spikes[:count], columns.mean_interval, summaries, own)
        _start_afresh(layers, scratch)
        while True:
            end = max(_cell_start(columns, cell + 1), start * (1 + 1e-12))
            at_end, place = _rescaled(curve, end, place)
            across, gain = max(at_end - at_start, 0.0), 1.0
            read(
                program, window.number, opened + start, start if count else np.inf, cursors, values
            )
            if across > 0 and _is_known(columns, values):
                _own_past(columns, summaries, start, end, at_start, across, own)
                for column in range(columns.n_own):
                    row[column] = 0.0 if columns.hides_clock and not count else own[column]
                _of_history(columns, window, values, spikes[:count], opened + start, row)
                gain = _gain(layers, scratch)
            is_last = end >= latest
            if is_last:
                across = max(_rescaled(curve, latest, place)[0] - at_start, 0.0)
            if gain * across >= level:
                break
            level -= gain * across
            if is_last:
                return count, level
            start, at_start, cell = end, at_end, cell + 1
        spike = opened + _elapsed_at(curve, at_start + level / gain, start, min(end, latest))
        spikes[count] = max(spike, np.nextafter(opened, np.inf))
        for k, scale in enumerate(columns.scales):
            window.seen[k] = 1 + window.seen[k] * math.exp(
                (max(opened, window.start) - spike) / scale
            )
        count += 1
    return count, 0.0


@lean
def _cell_start(columns: Columns, cell: int) -> float:
    within = min(cell, len(columns.growing) - 1)
    return float(columns.growing[within] + (cell - within) * columns.widest)


@lean
def _holding(columns: Columns, elapsed: float) -> int:
    beyond = int(max(elapsed - columns.growing[-1], 0.0) / columns.widest)
    return last_up_to(columns.growing, elapsed, 0, len(columns.growing), 0) + beyond


@lean
def _rescaled(curve: Floats, elapsed: float, guess: int) -> tuple[float, int]:
    """The law's rescaled time, by Hermite's cubic, and the place in its table."""
    place = last_up_to(curve[0], elapsed, 0, curve.shape[1], guess)
    into = elapsed - curve[0, place]
    if place + 1 == curve.shape[1]:
        return curve[1, place] + into * curve[2, place], place
    width, rise = curve[0, place + 1] - curve[0, place], curve[1, place + 1] - curve[1, place]
    # Slopes of three times the chord's at most keep it rising.
    left, right = min(curve[2, place] * width, 3 * rise), min(curve[2, place + 1] * width, 3 * rise)
    share = into / width
    bend = 3 * rise - 2 * left - right + share * (left + right - 2 * rise)
    return curve[1, place] + share * (left + share * bend), place


@lean
def _elapsed_at(curve: Floats, rescaled: float, low: float, high: float) -> float:
    place = -1
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        value, found = _rescaled(curve, middle, place)
        if value < rescaled:
            low, place = middle, found
        else:
            high = middle
    return high


@lean
def _is_known(columns: Columns, values: Floats) -> bool:
    known = True
    for step in columns.known_steps:
        known &= values[step] > 0
    return known


@lean
def _summarise(spikes: Floats, mean: float, summaries: Floats, own: Floats) -> None:
    """As `past_summaries`. Their logs, which hold for the whole interval, are put in `own`."""
    depth, roots, taken = max(len(spikes) - 1, 0), 0.0, 0
    for lag in range(LAGS):
        summaries[lag] = (spikes[-1 - lag] - spikes[-2 - lag]) / mean if lag < depth else 1.0
    for k, length in enumerate(RUNS):
        while taken < min(length, depth):
            roots += math.sqrt((spikes[-1 - taken] - spikes[-2 - taken]) / mean)
            taken += 1
        summaries[LAGS + k] = ((roots + PRIOR_INTERVALS) / (taken + PRIOR_INTERVALS)) ** 2
    for k, summary in enumerate(summaries):
        own[OF_INTERVAL + 2 + k] = math.log(summary + 0.01)


@lean
def _own_past(
    columns: Columns,
    summaries: Floats,
    start: float,
    end: float,
    at_start: float,
    across: float,
    own: Floats,
) -> None:
    """As `own_past`."""
    elapsed = (start + end) / 2 / columns.mean_interval
    own[0] = -math.expm1(-at_start - across / 2)
    own[1] = math.log(elapsed + 0.01)
    own[2] = math.log(across / (end - start) * columns.mean_interval + 0.05)
    early = own[0] ** 0.7
    for k in range(len(BUMPS)):
        own[3 + k] = math.exp(-(((early - BUMPS[k]) * 1.2 * len(BUMPS)) ** 2) / 2)
    own[OF_INTERVAL] = math.log(elapsed + summaries[0] + 0.01)
    own[OF_INTERVAL + 1] = math.log(elapsed + summaries[0] + summaries[1] + 0.01)


@lean
def _of_history(
    columns: Columns,
    window: CurrentWindow,
    values: Floats,
    spikes: Floats,
    now: float,
    row: Floats,
) -> None:
    """Put the features in `row`, and then what `SpikeHistory.columns` gives."""
    at, drive, knots = columns.n_own, 0.0, columns.knots
    for k, step in enumerate(columns.feature_steps):
        row[at + k] = values[step]
        drive += values[step] * columns.is_log_rate[k]
    at += len(columns.feature_steps)
    if columns.marks_first_wait:
        row[at] = len(spikes) == 0
        at += 1
    echoes(spikes, now, now - window.began, columns.rate, knots, row[at:])
    at += max(len(knots) - 2, 0)
    first_recent = at
    for scale in columns.recent:
        row[at] = math.exp((spikes[-1] - now) / scale) if len(spikes) else 0.0
        at += 1
    into = max(now - window.start, 0.0)
    counted = max(spikes[-1] - window.start, 0.0) if len(spikes) else 0.0
    steps = int(into / columns.step + 1e-6)
    place = min(window.first_step + steps, len(columns.expected) - 1)
    for k, scale in enumerate(columns.scales):
        fading = math.exp((steps * columns.step - into) / scale)
        expected = columns.faded[place, k] * fading
        expected += columns.expected[place] / columns.step * scale * (1 - fading)
        if window.forgotten[k]:
            expected -= window.forgotten[k] * math.exp(-into / scale)
        seen = window.seen[k] * math.exp((counted - into) / scale)
        row[at] = math.log((seen + PRIOR_SPIKES) / (max(expected, 0.0) + PRIOR_SPIKES))
        at += 1
    if columns.meets_drive:
        for k in range(len(columns.recent) + min(len(columns.scales), N_WITH_DRIVE)):
            row[at + k] = drive * row[first_recent + k]


@vectorised
def _gain(layers: Layers, scratch: Scratch) -> float:
    """As `Networks.log_gain` of the scaled columns, but the gain itself, with its level.

    The first layer is kept from the cell before, and moved by the columns that have changed.
    """
    first, sums, changed, changes = layers.first, scratch.sums, scratch.changed, scratch.changes
    count = 0
    for k, column in enumerate(layers.used):
        clipped = min(max(scratch.row[column], layers.ranges[0, k]), layers.ranges[1, k])
        scaled = (clipped - layers.ranges[2, k]) / layers.ranges[3, k]
        if abs(scaled - scratch.scaled[k]) > _NO_CHANGE:
            changed[count], changes[count] = k, scaled - scratch.scaled[k]
            scratch.scaled[k], count = scaled, count + 1
    changes[count : count + 3] = 0
    for k in range(0, count, 4):  # four columns at once spare most of the stores
        a, b, c, d = changes[k], changes[k + 1], changes[k + 2], changes[k + 3]
        of_a, of_b = first[changed[k]], first[changed[k + 1]]
        of_c, of_d = first[changed[k + 2]], first[changed[k + 3]]
        for unit in range(len(sums)):
            sums[unit] += a * of_a[unit] + b * of_b[unit] + c * of_c[unit] + d * of_d[unit]
    gain, outer, n_members = 0.0, scratch.outer, len(layers.shares)
    for member in range(n_members):
        inner, second = sums[member * INNER_UNITS :], layers.second[member]
        biases = layers.second_bias[member]
        for place in range(OUTER_UNITS):
            total = biases[place]
            for unit in range(INNER_UNITS):
                total += second[unit * OUTER_UNITS + place] * max(inner[unit], np.float32(0))
            outer[place] = total
        log_gain = sums[n_members * INNER_UNITS + member]
        for place in range(OUTER_UNITS):
            log_gain += max(outer[place], np.float32(0)) * layers.last[member, place]
        gain += layers.shares[member] * math.exp(min(max(log_gain, layers.low), layers.high))
    return gain


@lean
def _start_afresh(layers: Layers, scratch: Scratch) -> None:
    """Rounding would otherwise build up in the first layer."""
    scratch.scaled[:] = 0
    for unit, bias in enumerate(layers.first_bias):
        scratch.sums[unit] = bias
