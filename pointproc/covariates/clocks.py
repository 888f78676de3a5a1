"""Features of the time itself: in a trial, or in the recording."""

from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._state import savable
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.covariates.program import Op, Program
from pointproc.trains.timeline import timeline


@savable("adaptive.clock")
@dataclass(frozen=True)
class Clock(Feature):
    """The time on the train's own clock."""

    input: str

    def at(self, points: TimePoints) -> Floats:
        return points.times

    def write_to(self, program: Program) -> int:
        return program.step(Op.TIME)


@savable("adaptive.during")
@dataclass(frozen=True)
class During(Feature):
    """1 from `start` to `stop` on the train's own clock, and 0 elsewhere."""

    input: str
    start: float
    stop: float
    is_quantity = False

    def at(self, points: TimePoints) -> Floats:
        return floats((self.start <= points.times) & (points.times < self.stop))

    def write_to(self, program: Program) -> int:
        steps = floats([-np.inf, self.start, self.stop]), floats([0, 1, 0])
        return program.step(Op.HELD, table=steps)


@savable("adaptive.timeline")
@dataclass(frozen=True)
class Timeline(Feature):
    """The time on one clock for all the windows, counted from `origin` in steps of `unit`.

    It says when the neuron changes, and is nothing that drives it.
    """

    input: str
    origin: float = 0.0
    unit: float = 1.0
    is_quantity = False

    @property
    def reads(self) -> tuple[str, ...]:
        return ()

    def at(self, points: TimePoints) -> Floats:
        shifts = points.table.memo.get("timeline", lambda: timeline(points.windows))
        return floats((points.times - (self.origin - shifts)[points.part]) / self.unit)

    def write_to(self, program: Program) -> int:
        origins = program.each_window(self.origin - timeline(program.windows))
        return program.step(Op.DIFFERENCE, [program.step(Op.TIME), origins], [self.unit])
