"""Columns that no fit makes any more. They are here so that stored models give the same rates.

Neither a smooth term of recovery nor radial bases raised the benchmarks' held-out likelihood.
`loops.py` has their compiled forms. `RadialBasis` itself still serves the test of inputs.
"""

from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._state import savable
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.covariates.program import Op, Program


@savable("adaptive.elapsed")
@dataclass(frozen=True)
class LogElapsed(Feature):
    """The axis of a smooth term of recovery: the log of the time since the last spike.

    In a first wait that counts as very long.
    """

    input: str
    shortest: float
    longest: float

    def at(self, points: TimePoints) -> Floats:
        elapsed = np.where(points.table.waiting[points.rows], np.inf, points.elapsed)
        return floats(np.log(np.minimum(elapsed, self.longest) + self.shortest))

    def write_to(self, program: Program) -> int:
        return program.step(Op.LOG_ELAPSED, numbers=[self.shortest, self.longest])
