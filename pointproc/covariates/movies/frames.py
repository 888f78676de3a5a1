"""A movie's frames: at even steps, through filters, and in folds.

No sum here holds frames by lags by pixels at once.

Any course that repeats with a short movie can be written as a filter of it. So a filter must
predict the spikes at frames that it has not seen, and each fold takes every showing of its frames.
"""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.trains.folds import FOLDS
from pointproc.trains.record import Record

Singles = np.ndarray  # of single precision

_VALUES_AT_ONCE = 2_000_000
_STEPS_AT_ONCE = 8192
_MOST_SKIPPED = 0.1  # of the frames, for being under half a step long
_RUN = 8  # frames, which must all recur: a single small one does so by chance
_SAMPLED_PIXELS = 256
_FEWEST_SHOWINGS = 1.5
_MOST_BLOCKS, _FEWEST_BLOCKS = 60, 10
_LONG_ENOUGH = 30  # frames, so that few lags reach into another block


class FrameGrid(NamedTuple):
    """The edges of some steps on a record's clock, and the frame that is on in each."""

    edges: Floats
    frames: Integers

    @classmethod
    def of(cls, record: Record, step: float) -> "FrameGrid":
        """Each frame's own time is cut into steps of about this length, unless they are briefer."""

        def laid_out() -> FrameGrid:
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
    found = np.empty((len(frames), len(patterns)), np.float32)
    columns = patterns.T.astype(np.float32)
    for some, values in batches(record, frames, centre):
        found[some] = values @ columns
    return found


def filtered(values: Singles, weights: Floats) -> Floats:
    """At each step, the sum over lags of a row of `weights` times the row of values so long ago."""
    found = np.zeros(len(values) + len(weights), np.float32)
    by_pattern = np.ascontiguousarray(weights.T, np.float32)  # twice as quick as by lag
    for first in range(0, len(values), _STEPS_AT_ONCE):
        by_lag = (values[first : first + _STEPS_AT_ONCE] @ by_pattern).T
        for start, row in enumerate(by_lag, first):
            found[start : start + len(row)] += row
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


def block_length(shown: Sequence[tuple[Record, Integers]], seconds: float) -> int:
    """The mean frames in a block, if those shown in so many seconds repeat; and otherwise 0."""
    if not shown:
        return 0
    distinct = len(np.unique(np.concatenate([_marks(record)[frames] for record, frames in shown])))
    if seconds < _FEWEST_SHOWINGS * distinct * shown[0][0].step:
        return 0
    return max(distinct // _MOST_BLOCKS, min(distinct // _FEWEST_BLOCKS, _LONG_ENOUGH), 1)


def folds_by_frame(record: Record, length: int) -> Integers:
    """The frames themselves say where a block begins and which fold it has, so repeats agree."""

    def dealt() -> Integers:
        marks = _marks(record)
        first = np.maximum.accumulate(np.where(marks % length == 0, np.arange(len(marks)), 0))
        return np.array(marks[first] // length % FOLDS)

    return record.memo.get("folds", dealt, length)


def scenes(record: Record, frames: Integers, run: int) -> Integers:
    """A number for each step of a grid, which is equal where so many last frames were."""
    within_frame = np.arange(len(frames)) - frames.searchsorted(frames)
    numbers: Integers = _marks(record, run)[frames] + within_frame
    return numbers


def _marks(record: Record, run: int = _RUN) -> Integers:
    """A checksum of the run that each frame ends."""

    def summed() -> Integers:
        some = record.values[:, :: 1 + record.values.shape[1] // (_SAMPLED_PIXELS + 1)]
        each = np.array([zlib.crc32(frame.tobytes()) for frame in some], np.int64)
        return np.array(each**2 // 2**24 % 2**32)  # the CRC's own bits are linear in the pixels

    weights = 1 + 2 * np.arange(run) ** 3
    return np.convolve(record.memo.get("checksums", summed), weights)[: len(record.times)]
