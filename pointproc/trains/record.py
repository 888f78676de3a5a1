"""The times and values of an input, which any number of trains share, and a movie's limits."""

import hashlib
import math
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats, read_only
from pointproc._errors import InputError
from pointproc._memo import HasMemo

_LONGEST_HOLD = 10  # typical steps, after which a signal without a new sample is absent
_VALUES_AT_ONCE = 4_000_000
_LARGE = 8_000_000  # bytes
MOST_CHANNELS = 8  # of a plain signal
MOST_VALUES, MOST_PIXELS = 2_000_000_000, 200_000
# A later axis that is longer than this, and so many times as long as the first, is time.
_LONG, _FAR_LONGER = 500, 8


class Record(HasMemo):
    """Increasing times, and a row of values at each. Equal ones are one object in memory.

    A movie's rows are its frames, laid flat, in whatever type of number they came.
    """

    _alive: ClassVar[WeakValueDictionary[str, "Record"]] = WeakValueDictionary()
    _mapped: ClassVar[deque["Record"]] = deque(maxlen=4)  # a worker keeps these between its tasks

    def __init__(self, times: Floats, frames: np.ndarray, key: str) -> None:
        self.times = read_only(times.copy())
        self.key = key
        self.frame_shape = frames.shape[1:]
        self.values = read_only(frames.reshape(len(times), int(np.prod(self.frame_shape))))
        self._file: Path | None = None

    @classmethod
    def of(cls, times: Floats, values: np.ndarray) -> "Record":
        """The record with this content. `values` has a column for each channel, if any, or a frame
        for each time. It is copied, unless it is a file that is mapped into memory."""
        kind = "" if values.dtype == float else values.dtype.str
        digest = hashlib.sha256((repr(values.shape) + kind).encode())
        for array in (times, *_in_batches(values)):
            digest.update(np.ascontiguousarray(array).ravel().data)
        key = digest.hexdigest()[:24]
        if (known := cls._alive.get(key)) is not None:
            return known
        is_mapped = isinstance(values, np.memmap) and values.flags.c_contiguous
        return cls._received(
            key, times, np.asarray(values) if is_mapped else np.array(values, order="C")
        )

    @classmethod
    def _received(cls, key: str, times: Floats, frames: np.ndarray | Path) -> "Record":
        if (record := cls._alive.get(key)) is None:
            values = np.asarray(np.load(frames, "r")) if isinstance(frames, Path) else frames
            record = cls._alive.setdefault(key, cls(times, values, key))
            if isinstance(frames, Path):
                cls._mapped.append(record)
        return record

    def __reduce__(self) -> tuple[Any, ...]:
        return Record._received, (self.key, self.times, self._file or self.frames)

    @staticmethod
    @contextmanager
    def passed_by_file(records: Iterable["Record"]) -> Iterator[None]:
        """Meanwhile, workers on this machine map one copy of each large record from a file."""
        large = {record for record in records if record.values.nbytes > _LARGE}
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            try:
                for record in large:
                    np.save(path := Path(folder, f"{record.key}.npy"), record.frames)
                    record._file = path
                yield
            finally:
                for record in large:
                    record._file = None

    @property
    def frames(self) -> np.ndarray:
        """The values, with each row in its own shape."""
        return self.values.reshape(len(self.times), *self.frame_shape)

    @property
    def is_movie(self) -> bool:
        """Whether it has images, or more than a few channels."""
        return is_movie(self.frame_shape)

    @property
    def is_plain(self) -> bool:
        """Whether it is a table of double-precision numbers."""
        return len(self.frame_shape) == 1 and self.values.dtype == float

    @cached_property
    def step(self) -> float:
        """The typical time from one row to the next."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    @cached_property
    def _masked(self) -> Flags:
        """A movie's pixels that are NaN in every frame, as those outside an aperture are."""
        masked = np.full(self.values.shape[1], self.is_movie and self.values.dtype.kind == "f")
        for some in _in_batches(self.values):
            if masked.any():
                masked &= ~np.isfinite(some).any(axis=0)
        return np.zeros_like(masked) if masked.all() else masked

    def rows(self, which: Integers | slice) -> Floats:
        """Some rows in double precision, with 0 for masked pixels."""
        return floats(np.where(self._masked, 0, self.values[which]))

    @cached_property
    def lost(self) -> Flags:
        """The rows that have a NaN, but for masked pixels."""
        if self.values.dtype.kind != "f":
            return np.zeros(len(self.times), bool)
        missing = (~(np.isfinite(some) | self._masked) for some in _in_batches(self.values))
        return np.concatenate([some.any(axis=1) for some in missing])

    @property
    def _hold(self) -> float:
        """An image stays on until the next."""
        is_image = len(self.frame_shape) > 1
        return _LONGEST_HOLD * self.step + (float(np.ptp(self.times)) if is_image else 0.0)

    @cached_property
    def is_whole(self) -> bool:
        """Whether it has no NaN and no gap."""
        return not (np.diff(self.times) > self._hold).any() and not self.lost.any()

    def known(self, times: Floats) -> Flags:
        """Whether a recent sample without NaN stands at or before each time."""
        inside: Flags = (times >= self.times[0]) & (times <= self.times[-1] + 1.5 * self.step)
        if self.is_whole:
            return inside
        last = np.maximum(self.times.searchsorted(times, "right") - 1, 0)
        known: Flags = inside & (times - self.times[last] <= self._hold) & ~self.lost[last]
        return known

    def when_known(self) -> tuple[Floats, Floats]:
        """The times at which `known` may change, and its value from each on."""
        edges = floats([self.times[0], self.times[-1] + 1.5 * self.step])
        if not self.is_whole:
            edges = np.unique(np.r_[edges, self.times, self.times + self._hold])
        known = self.known((edges[1:] + edges[:-1]) / 2)
        return np.r_[-np.inf, edges], np.r_[0.0, known, 0.0]


def _in_batches(values: np.ndarray) -> list[np.ndarray]:
    return np.array_split(values, 1 + values.size // _VALUES_AT_ONCE)


def is_movie(frame_shape: tuple[int, ...]) -> bool:
    """Whether a signal is searched for a receptive field, and not channel by channel."""
    return len(frame_shape) > 1 or frame_shape[0] > MOST_CHANNELS


def are_frames(values: Any) -> bool:
    """Whether an array is kept in its own shape and type, as converting it would cost much."""
    shape = getattr(values, "shape", ())
    dtype = getattr(values, "dtype", None)
    if len(shape) < 2 or getattr(dtype, "kind", "O") not in "biuf" or np.ma.isMaskedArray(values):
        return False
    is_compact = isinstance(values, np.memmap) or np.dtype(dtype).itemsize == 1
    return len(shape) > 2 or (is_compact and is_movie(shape[1:]))


def require_frames(shape: tuple[int, ...], n_times: int | None = None) -> None:
    """Raise the error for frames that do not match their times, or that are too large."""
    later = list(shape[1:])
    if n_times not in (None, shape[0]):
        cure = "give a row or a frame for each time"
        if n_times in later:
            cure = _moving(later.index(n_times) + 1)
        raise InputError(
            f"There are {n_times} times for {shape[0]} samples, in the shape {shape}; {cure}."
        )
    if n_times is None and max(later, default=0) > max(_LONG, _FAR_LONGER * shape[0]):
        cure = _moving(later.index(max(later)) + 1)
        raise InputError(
            f"In the shape {shape} there are only {shape[0]} samples; {cure}. If the shape is "
            "right, give the frames' times."
        )
    require_size(shape)


def require_size(shape: tuple[int, ...]) -> None:
    """Raise the error for a movie that is too large, before anything of it is read."""
    if math.prod(shape) > MOST_VALUES or math.prod(shape[1:]) > MOST_PIXELS:
        raise InputError(
            f"A movie of the shape {shape} is too large: the limits are {MOST_VALUES:,} values in "
            f"all and {MOST_PIXELS:,} in a frame. Crop it or average its pixels, with time first."
        )


def _moving(axis: int) -> str:
    return f"time must come first, as in numpy.moveaxis(frames, {axis}, 0)"
