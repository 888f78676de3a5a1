"""A movie's frames at even steps, and sums over them that never hold frames by lags by pixels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.trains.record import Record

Singles = np.ndarray  # of single precision

_VALUES_AT_ONCE = 2_000_000
_STEPS_AT_ONCE = 8192
_MOST_SKIPPED = 0.1  # of the frames, for being under half a step long


class Grid(NamedTuple):
    """The edges of some steps on a record's clock, and the frame that is on in each."""

    edges: Floats
    frames: Integers

    @classmethod
    def of(cls, record: Record, step: float) -> "Grid":
        """Each frame's own time is cut into steps of about this length, unless they are briefer."""

        def laid_out() -> Grid:
            times = np.r_[record.times, record.times[-1] + record.step]
            counts = np.round(np.diff(times) / step).astype(np.int64)
            if np.mean(counts == 0) > _MOST_SKIPPED:
                edges = times[0] + step * np.arange(max(round(np.ptp(times) / step), 1) + 1)
                return cls(edges, record.times.searchsorted(edges[:-1] + 0.4 * step, "right") - 1)
            edges = np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], times)
            return cls(edges, np.repeat(np.arange(len(counts)), counts))

        return record.memo.get("grid", laid_out, step)

    def holding(self, times: Floats) -> Integers:
        """The step of each time, or the nearest."""
        steps: Integers = self.edges.searchsorted(times, "right") - 1
        return steps.clip(0, len(self.frames) - 1)


def batches(record: Record, frames: Integers, centre: Floats) -> Iterator[tuple[slice, Singles]]:
    """Some frames less `centre`, a few at a time. What is missing is 0."""
    size = max(_VALUES_AT_ONCE // len(centre), 1)
    for first in range(0, len(frames), size):
        some = slice(first, first + size)
        values = record.values[frames[some]]
        if values.dtype.itemsize > 2:  # a large offset would cost single precision its digits
            values = values - centre.astype(np.result_type(values.dtype, np.float32))
            yield some, np.where(np.isfinite(values), values, 0).astype(np.float32, copy=False)
        else:
            yield some, np.nan_to_num(values - centre.astype(np.float32), copy=False)


def projected(record: Record, frames: Integers, centre: Floats, patterns: Floats) -> Singles:
    """A row for each frame, with how much it has of each pattern."""
    found, columns = (
        np.empty((len(frames), len(patterns)), np.float32),
        patterns.T.astype(np.float32),
    )
    for some, values in batches(record, frames, centre):
        found[some] = values @ columns
    return found


def filtered(values: Singles, weights: Floats) -> Floats:
    """At each step, the sum over lags of a row of `weights` times the row of values so long ago."""
    found = np.zeros(len(values) + len(weights), np.float32)
    by_pattern = np.ascontiguousarray(weights.T, np.float32)  # twice as quick as by lag
    for first in range(0, len(values), _STEPS_AT_ONCE):
        for lag, row in enumerate((values[first : first + _STEPS_AT_ONCE] @ by_pattern).T, first):
            found[lag : lag + len(row)] += row
    return floats(found[: len(values)])


def correlated(outcome: Floats, values: Singles, n_lags: int, first: int = 0) -> Floats:
    """By lag, the sum of the outcome times the values so long before. Those begin at `first`."""
    padded = np.zeros(len(values) + n_lags, np.float32)
    later = outcome[first : first + len(padded)]
    padded[: len(later)] = later
    shifted = np.lib.stride_tricks.sliding_window_view(padded, n_lags)[: len(values)]
    found = np.zeros((n_lags, values.shape[1]))
    for start in range(0, len(values), _STEPS_AT_ONCE):
        some = slice(start, start + _STEPS_AT_ONCE)
        found += (values[some].T @ np.ascontiguousarray(shifted[some])).T
    return found
