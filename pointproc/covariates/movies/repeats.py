"""Folds for a movie that is shown again and again.

Any course that repeats with a short movie can be written as a filter of it. So a field must
predict the spikes at frames that it has not seen, and each fold takes every showing of its frames.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from pointproc._arrays import Integers
from pointproc.trains.folds import FOLDS
from pointproc.trains.record import Record

_RUN = 8  # frames, which must all recur: a single small one does so by chance
_SAMPLED_PIXELS = 256
_FEWEST_SHOWINGS = 1.5
_MOST_BLOCKS, _FEWEST_BLOCKS = 60, 10
_LONG_ENOUGH = 30  # frames, so that few lags reach into another block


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
