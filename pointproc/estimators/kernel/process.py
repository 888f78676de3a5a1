"""The process that the kernel estimator returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable
from pointproc.estimators.background import Background, log_time
from pointproc.estimators.kernel.sums import (
    DENSITY,
    SHAPES,
    SURVIVAL,
    TOTAL,
    KernelGrid,
    KernelShape,
    log_sums,
    merged,
    near_sums,
)
from pointproc.processes.markov.process import JointLaw
from pointproc.trains.table import IntervalTable

MOST_POINTS = 5000  # above order 1, where every query visits the points
PRIOR = 0.5  # observations' worth of the unconditional law, in every conditional one


@savable("process.kernel")
@dataclass(frozen=True, repr=False, eq=False)
class KernelProcess(JointLaw):
    """A kernel estimate of the conditional law; `Kernel` gives the formula.

    `bandwidth` is (past, next), on the `scale` that was smoothed.
    """

    intervals: Floats
    breaks: Integers  # the intervals that have no past
    order: int
    bandwidth: tuple[float, float]
    scale: str
    kernel: str
    past_kernel: str
    background: Background | None

    def _scaled(self, elapsed: Floats, previous: Floats) -> Floats:
        """Rows of (next, lag 1, ...), in bandwidths."""
        rows = np.empty((1 + self.order, len(elapsed)))
        rows[0], rows[1:] = elapsed, previous.T
        rows = log_time(rows) if self.scale == "log" else rows
        past_width, next_width = self.bandwidth
        rows[0] /= next_width
        rows[1:] /= past_width
        return rows.T

    @property
    def _shapes(self) -> tuple[KernelShape, KernelShape]:
        return SHAPES[self.kernel], SHAPES[self.past_kernel]

    @cached_property
    def _points(self) -> Floats:
        starts = np.repeat(self.breaks, np.diff(self.breaks, append=len(self.intervals)))
        table = replace(IntervalTable.of(self.intervals), depth=np.arange(len(starts)) - starts)
        rows = table.rows_with(self.order)
        if self.order > 1 and len(rows) > MOST_POINTS:
            rows = rows[np.linspace(0, len(rows) - 1, MOST_POINTS).astype(int)]
        return self._scaled(self.intervals[rows], table.previous(self.order, rows))

    @cached_property
    def _sorted_points(self) -> Floats:
        return np.ascontiguousarray(self._points[np.argsort(self._points[:, 1])])

    @cached_property
    def _merged_points(self) -> tuple[Floats, Floats]:
        return merged(self._points)

    @cached_property
    def _grid(self) -> KernelGrid | None:
        grid = KernelGrid(self._points, *self._shapes) if self.order < 2 else None
        if grid is None or not grid.fits:
            return None
        if self.background and self.order:
            grid.tails += PRIOR * grid.marginal
        return grid

    def _sums(self, queries: Floats) -> Floats:
        if self._grid:
            return self._grid.sums(queries)
        if self.order > 1 and self.kernel == self.past_kernel == "gaussian":
            sums = near_sums(queries, self._sorted_points)
        else:
            sums = np.exp(log_sums(queries, *self._merged_points, *self._shapes))
        if self.background and self.order:
            prior = cast(KernelProcess, self.at_order(0))._sums(queries[:, :1])
            sums += PRIOR * prior / prior[TOTAL]
        return sums

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        queries = self._scaled(elapsed, previous)
        density, survival, weight = self._sums(queries)
        _, next_width = self.bandwidth
        width = next_width * (np.maximum(elapsed, 1e-300) if self.scale == "log" else 1)
        # On the linear scale, the mass below zero is given back by dividing by the rest.
        at_zero = self._scaled(0 * elapsed, previous) if self.scale == "linear" else None
        total = weight if at_zero is None else self._sums(at_zero)[SURVIVAL]
        if self.background:
            density = np.maximum(density, 0) / total / width
            return self.background.under(elapsed, density, survival / total)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_density = np.log(density / total)
            log_survival = np.log(survival / total)
        # The quick sums are accurate only near the data.
        far = (weight < 0.05) | ~(log_density > -16) | ~(log_survival > -10)
        if far.any():
            exact = log_sums(queries[far], *self._merged_points, *self._shapes)
            if at_zero is not None:
                exact[TOTAL] = log_sums(at_zero[far], *self._merged_points, *self._shapes)[SURVIVAL]
            log_density[far] = exact[DENSITY] - exact[TOTAL]
            log_survival[far] = exact[SURVIVAL] - exact[TOTAL]
        return floats(log_density - np.log(width)), np.minimum(log_survival, 0)

    def _shortened(self, order: int) -> "KernelProcess":
        return replace(self, order=order)

    def __repr__(self) -> str:
        past, following = self.bandwidth
        widths = f"({past:.3g}, {following:.3g})" if self.order else f"{following:.3g}"
        return f"KernelProcess(order={self.order}, bandwidth={widths}, scale={self.scale!r})"
