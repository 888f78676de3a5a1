"""Smooth terms of the log rate: curves and maps over the time in a trial, a place or a condition.

Each is fitted once without each fold. A fitted time is given the version that did not see it, so
what is learnt from a term later is not misled by its noise. Any other time gets their mean.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._state import savable
from pointproc.covariates.clocks import During, Timeline
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.covariates.program import Op, Program
from pointproc.trains.attaching import OWN_PAST


@savable("adaptive.axis")
@dataclass(frozen=True)
class TermAxis:
    """Bins of a quantity, by their centres."""

    of: Feature
    centres: tuple[float, ...]
    circular: bool = False

    @classmethod
    def even(cls, of: Feature, low: float, high: float, count: int) -> "TermAxis":
        """`count` equal bins."""
        return cls(of, tuple((low + (high - low) * (np.arange(count) + 0.5) / count).tolist()))

    def places(self, points: TimePoints) -> Floats:
        """Where each point lies, counted in bins, and held at the first and the last."""

        def places() -> Floats:
            values = points.memo.get(self.of, partial(self.of.at, points))
            if self.circular:
                values = values % (2 * np.pi)
            return floats(np.interp(values, self.centres, np.arange(len(self.centres))))

        return points.memo.get(self, places)

    def write_to(self, program: Program) -> int:
        """Write the steps that give `places` in a simulation."""
        table = floats(self.centres), floats(np.arange(len(self.centres)))
        return program.step(
            Op.PLACE, [self.of.write_to(program)], [2 * np.pi * self.circular], table
        )


@savable("adaptive.field")
@dataclass(frozen=True, eq=False)
class SmoothTerm(Feature):
    """A table of log rates over some axes, with a version for each fold. Lines join its bins."""

    input: str
    axes: tuple[TermAxis, ...]
    versions: Floats
    quickest: float  # the time in which it changes much

    @cached_property
    def _mean(self) -> Floats:
        return floats(self.versions.mean(axis=0))

    def at(self, points: TimePoints) -> Floats:
        from pointproc.processes.driven import loops

        places = np.column_stack([axis.places(points) for axis in self.axes])
        tables, which = self.versions, points.folds
        if which is None or len(tables) == 1:
            tables = self._mean[None]
            which = np.zeros(len(points), np.int64)
        found = np.empty(len(points))
        flat = tables.reshape(len(tables), -1)
        loops.interpolate(flat, floats(self._mean.shape), which, places, found)
        return found

    def write_to(self, program: Program) -> int:
        places = [axis.write_to(program) for axis in self.axes]
        values = self._mean.ravel()
        return program.step(Op.SMOOTH_TERM, places, self._mean.shape, (values, values))

    def of_fold(self, fold: int) -> "SmoothTerm":
        return self if len(self.versions) == 1 else replace(self, versions=self.versions[[fold]])

    @property
    def widest_bin(self) -> float:
        # Read in the middle of a bin, a cycle errs as much as at the start of one half as wide.
        return super().widest_bin * (2 if np.isfinite(self.period) else 1)

    def ahead(self, seconds: float) -> "SmoothTerm":
        if not np.isfinite(self.period):
            return self
        (axis,) = self.axes
        clock = cast(Timeline, axis.of)
        return replace(
            self, axes=(replace(axis, of=replace(clock, origin=clock.origin - seconds)),)
        )

    @property
    def is_brief(self) -> bool:
        """Whether it is a peak or a pause of a few milliseconds."""
        return isinstance(self.axes[0].of, During)

    @property
    def period(self) -> float:
        """That of its cycle, if it is a term of the recording's clock: inf for the slow course.

        For any other term it is NaN.
        """
        clock = self.axes[0].of
        if not isinstance(clock, Timeline):
            return np.nan
        return 2 * np.pi * clock.unit if self.axes[0].circular else np.inf

    @property
    def detail(self) -> float:
        return self.quickest

    @property
    def is_log_rate(self) -> bool:  # type: ignore[override]
        return self.input != OWN_PAST  # older archives have a term of recovery

    @property
    def family(self) -> str:
        return f"smooth term of {[axis.of.input for axis in self.axes]}"

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(name for axis in self.axes for name in axis.of.reads)

    @property
    def parents(self) -> tuple[Feature, ...]:
        return tuple(axis.of for axis in self.axes if axis.of.is_quantity)
