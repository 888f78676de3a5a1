"""A movie's components, and the rate that they give, as features of the gain.

Like a field, each has a version without each fold, and any other moment gets their mean.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError
from pointproc._memo import HasMemo
from pointproc._state import savable
from pointproc.covariates.features import BINS_PER_DETAIL, Feature
from pointproc.covariates.movies import curves
from pointproc.covariates.movies.frames import FrameGrid, filtered, folds_by_frame, projected
from pointproc.covariates.points import TimePoints
from pointproc.covariates.program import Op, Program, Table
from pointproc.trains.record import Record

_DETAILS_IN_A_STEP = 3  # the gain must follow a change of frame closely
_HALF_A_BIN = 0.5 / (_DETAILS_IN_A_STEP * BINS_PER_DETAIL)  # of a step
_EARLIEST = 0.002  # seconds: a longer frame acts within itself, and cannot be predicted
_MEAN = -1  # the last version


class _OfMovie(Feature, HasMemo):
    """A number that runs on a line through each step of a movie's grid.

    The gain reads its features at the start of each time bin and holds them to its end, so it
    would follow a new frame half a bin late on average. To undo that, the last half bin of a step
    already has the next step's value, as far as the frames so far decide it.
    """

    step: float

    @abstractmethod
    def course(self, record: Record, version: int) -> tuple[Floats, Floats]:
        """Its value in the middle of a step, and its rise across it. Each has two rows: for every
        step, and for the one after it as far as the frames so far decide that."""

    @property
    def n_versions(self) -> int:
        return 1

    @property
    def _early(self) -> float:
        return min(_HALF_A_BIN, _EARLIEST / self.step)

    @property
    def block(self) -> int:
        """The frames in a block, if the folds are of frames; and 0 if they are the table's."""
        return 0

    def at(self, points: TimePoints) -> Floats:
        if points.folds is None or self.n_versions == 1:
            return points.each_record(self.input, partial(self._read, _MEAN))
        folds = points.each_record(self.input, self._folds) if self.block else points.folds
        found = np.empty(len(points.times))
        for fold in np.unique(folds).tolist():
            own = folds == fold
            some = points.where(own)
            found[own] = some.each_record(self.input, partial(self._read, int(fold)))
        return found

    def _folds(self, record: Record, times: Floats) -> Integers:
        grid = FrameGrid.of(record, self.step)
        return folds_by_frame(record, self.block)[grid.frames[grid.holding(times)]]

    def _read(self, version: int, record: Record, times: Floats) -> Floats:
        grid = FrameGrid.of(record, self.step)
        (middles, rises) = self.course(record, version)
        edges = grid.edges
        steps = grid.holding(times)
        shares = np.clip((times - edges[steps]) / (edges[steps + 1] - edges[steps]), 0, 1)
        shares += self._early
        ahead = (shares >= 1).astype(np.int64)
        return floats(middles[ahead, steps] + rises[ahead, steps] * (shares - ahead - 0.5))

    def write_to(self, program: Program) -> int:
        def corners(record: Record) -> Table:
            edges = FrameGrid.of(record, self.step).edges
            starts = edges[:-1]
            turns = edges[1:] - self._early * np.diff(edges)
            ends = edges[1:]
            margin = np.maximum(1e-7 * self.step, 4 * np.spacing(np.abs(ends)))
            times = np.c_[starts, turns - margin, turns + margin, ends - margin].ravel()
            return times, self._read(_MEAN, record, times)

        return program.of_input(Op.JOINED, self.input, self, corners)

    @property
    def detail(self) -> float:
        return self.step / _DETAILS_IN_A_STEP


@savable("adaptive.component")
@dataclass(frozen=True, eq=False)
class Component(_OfMovie):
    """The movie, less its mean frame, through one filter: each of some patterns has a course."""

    input: str
    step: float
    centre: Floats  # in the frame's shape
    patterns: Floats  # by pattern and pixel
    courses: Floats  # by version, lag and pattern
    stride: int  # the steps over which it changes little
    block: int = 0

    @property
    def is_basic(self) -> bool:
        return True

    @property
    def n_versions(self) -> int:
        return len(self.courses)

    @property
    def weights(self) -> Floats:
        """The mean filter, by lag and the frame's axes."""
        return floats((self.courses.mean(axis=0) @ self.patterns).reshape(-1, *self.centre.shape))

    @cached_property
    def lag(self) -> float:
        energy = (self.weights**2).reshape(len(self.weights), -1).sum(axis=1)
        return self.step * (int(energy.argmax()) + 0.5)

    @property
    def detail(self) -> float:
        return max(self.step / _DETAILS_IN_A_STEP, self.step * (self.stride - 1))

    def predicted(self, record: Record, version: int) -> Floats:
        """Its value in each step; and in the next two, as far as the frames so far decide them."""
        are_images = min(len(record.frame_shape), self.centre.ndim) > 1
        if are_images and record.frame_shape != self.centre.shape:
            raise InputError(
                f"The frames of {self.input!r} have the shape {record.frame_shape} here, and had "
                f"{self.centre.shape} when the model was fitted; give them in the same form."
            )

        def worked_out() -> Floats:
            amounts = self.memo.get((record.key, "amounts"), lambda: self._amounts(record))
            courses = self.courses.mean(axis=0) if version == _MEAN else self.courses[version]
            # Each lag that is added brings the sum a step nearer to the present.
            two_ahead = filtered(amounts, courses[2:])
            one_ahead = np.r_[0, two_ahead[:-1]] + amounts @ courses[1]
            now = np.r_[0, one_ahead[:-1]] + amounts @ courses[0]
            return floats([now, one_ahead, two_ahead])

        return self.memo.get((record.key, version), worked_out)

    def _amounts(self, record: Record) -> np.ndarray:
        frames = FrameGrid.of(record, self.step).frames
        return projected(record, frames, self.centre.ravel(), self.patterns)

    def course(self, record: Record, version: int) -> tuple[Floats, Floats]:
        return _held(self.predicted(record, version)[:2])


@savable("adaptive.viewing")
@dataclass(frozen=True, eq=False)
class LNOutput(_OfMovie):
    """The log of the rate that a movie's components give, through their curves.

    With `is_trend` it is instead how that runs on within a frame, towards the next one's.
    """

    input: str
    step: float
    components: tuple[Component, ...]
    heights: Floats
    bits: Floats  # the held-out bits per spike that each component adds to those before it
    is_trend: bool = False

    @property
    def is_basic(self) -> bool:
        return not self.is_trend

    @property
    def n_versions(self) -> int:
        return self.components[0].n_versions

    @property
    def block(self) -> int:
        return self.components[0].block

    @property
    def family(self) -> str:
        return f"viewing of {self.input}, {self.is_trend}"

    @property
    def lag(self) -> float:
        return self.components[0].lag

    @property
    def detail(self) -> float:
        return self.components[0].detail

    def course(self, record: Record, version: int) -> tuple[Floats, Floats]:
        def worked_out() -> tuple[Floats, Floats]:
            rows = np.stack([each.predicted(record, version) for each in self.components], axis=1)
            logs = np.log([curves.gain(curves.total(self.heights, row)) for row in rows])
            now, one_ahead, two_ahead = logs
            if not self.is_trend:
                return _held(logs[:2])
            before = np.r_[now[0], now[:-1]]
            rises = floats([one_ahead - before, two_ahead - now]) / 2
            return np.broadcast_to(0.0, rises.shape), rises

        return self.memo.get((record.key, version), worked_out)


@savable("adaptive.within_frame")
@dataclass(frozen=True)
class WithinFrame(_OfMovie):
    """How far the present frame has gone, to which a fast cell locks its spikes."""

    input: str
    step: float

    def course(self, record: Record, version: int) -> tuple[Floats, Floats]:
        shape = 2, len(FrameGrid.of(record, self.step).frames)
        return np.broadcast_to(0.0, shape), np.broadcast_to(1.0, shape)


def _held(values: Floats) -> tuple[Floats, Floats]:
    """The course of a number that stays as it is through each step."""
    return values, np.broadcast_to(0.0, values.shape)
