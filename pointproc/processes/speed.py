"""The speed of a clock, its integral, and the inverse of that."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc._words import on_clock

_FEWEST_SEGMENTS = 2048
_MOST_SEGMENTS = 4_000_000
_TOLERANCE = 1e-6  # of the mean speed, for the gap between a function and its chords


class Speed:
    """Linear between samples; constant beyond them, or repeating if `periodic`."""

    def __init__(self, times: Floats, values: Floats, *, periodic: bool = False) -> None:
        self._times, self._values, self._periodic = times, values, periodic
        widths = np.diff(times)
        self._areas = np.r_[0.0, np.cumsum(widths * (values[1:] + values[:-1]) / 2)]
        # Segment 0 lies before the first sample, and the last segment after the last.
        self._slopes = np.r_[0.0, np.diff(values) / widths, 0.0]

    def _wrap(self, values: Floats, limits: Floats) -> tuple[Any, Floats]:
        """How many whole periods have passed, and what is left."""
        if not self._periodic:
            return 0, values
        turns = np.floor((values - limits[0]) / (limits[-1] - limits[0]))
        return turns, values - turns * (limits[-1] - limits[0])

    def at(self, times: Floats) -> Floats:
        _, in_period = self._wrap(times, self._times)
        return floats(np.interp(in_period, self._times, self._values))

    def reading(self, times: Floats) -> Floats:
        """The time that the clock shows."""
        turns, times = self._wrap(times, self._times)
        segment = self._times.searchsorted(times, "right")
        left = np.maximum(segment - 1, 0)
        ahead = times - self._times[left]
        part = ahead * (self._values[left] + self._slopes[segment] * ahead / 2)
        return floats(turns * self._areas[-1] + self._areas[left] + part)

    def moment(self, readings: Floats) -> Floats:
        """The time at which the clock shows this."""
        turns, readings = self._wrap(readings, self._areas)
        segment = self._areas.searchsorted(readings, "right")
        left = np.maximum(segment - 1, 0)
        rest, speed = readings - self._areas[left], self._values[left]
        final = np.sqrt(np.maximum(speed**2 + 2 * self._slopes[segment] * rest, 0))
        ahead = 2 * rest / np.maximum(speed + final, 1e-200)
        return floats(turns * (self._times[-1] - self._times[0]) + self._times[left] + ahead)


def call(function: Callable[[Any], Any], times: Floats) -> Floats:
    """A user's speed function at many times, whether or not it takes arrays."""
    try:
        values = np.broadcast_to(floats(function(times)), times.shape)
    except (TypeError, ValueError):
        values = floats([function(time) for time in times])
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        bad = np.argmin(valid)
        raise InputError(
            f"The speed is {values[bad]:g} at {on_clock(times[bad])} s; keep it finite and not "
            "negative."
        )
    return values


def sampled(function: Callable[[Any], Any], start: float, stop: float, detail: int) -> Speed:
    """Sample a function in `detail` segments, and halve each until its chord fits."""
    segments = min(max(_FEWEST_SEGMENTS, detail), _MOST_SEGMENTS // 4)
    # Uneven segments, so that no periodic speed can hide between their edges.
    places = np.arange(segments + 1) + 0.4 * np.sin(np.arange(segments + 1) ** 2.0)
    times = start + max(stop - start, 1e-6) * places / places[-1]
    values = call(function, times)
    tolerance, open_segments = _TOLERANCE * values.mean(), np.arange(segments)
    for _ in range(30):
        middles = (times[open_segments] + times[open_segments + 1]) / 2
        found = call(function, middles)
        bent = np.abs(found - (values[open_segments] + values[open_segments + 1]) / 2) > tolerance
        bent &= (middles > times[open_segments]) & (middles < times[open_segments + 1])
        if not bent.any() or len(times) > _MOST_SEGMENTS:
            break
        split = open_segments[bent]
        times = np.insert(times, split + 1, middles[bent])
        values = np.insert(values, split + 1, found[bent])
        open_segments = ((split + np.arange(len(split)))[:, None] + np.array([0, 1])).ravel()
    return Speed(times, values)
