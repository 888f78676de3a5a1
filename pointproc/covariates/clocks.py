"""Features of the time itself: in a trial, or in the recording."""

from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._state import savable
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.covariates.program import Op, Program, Table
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
    """Which of some stretches the train's own clock is in, counting from 1; 0 for none.

    `limits` has the start and the stop of each, in order.
    """

    input: str
    limits: tuple[float, ...]
    is_quantity = False

    @property
    def _steps(self) -> Table:
        passed = np.arange(len(self.limits) + 1)
        return floats([-np.inf, *self.limits]), floats(passed % 2 * (passed + 1) // 2)

    def at(self, points: TimePoints) -> Floats:
        times, numbers = self._steps
        return floats(numbers[times.searchsorted(points.times, "right") - 1])

    def write_to(self, program: Program) -> int:
        return program.step(Op.HELD, table=self._steps)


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
