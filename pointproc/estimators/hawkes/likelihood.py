"""The Hawkes likelihood of a table's intervals, with its exact gradient and Hessian.

A point holds the logs of the baseline, of each branching ratio, and of each decay.
"""

from typing import NamedTuple, Self

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.numerics.optimiser import Position, maximise
from pointproc.trains.table import IntervalTable

_TOLERANCE = 1e-5
_FARTHEST = 20.0  # that the log baseline moves, and that a log branching ratio falls below 0
_HIGHEST_LOG_BRANCHING = 3.0
_LONGEST_LAG = 60.0  # in decays: smaller exponentials make denormal numbers, which are slow


class Parameters(NamedTuple):
    """The parts of a point, or of its exponential."""

    baseline: float
    branching: Floats
    decays: Floats

    @classmethod
    def of(cls, point: Floats) -> "Parameters":
        branching, decays = point[1:].reshape(2, -1)
        return cls(float(point[0]), branching, decays)


class HawkesLikelihood(Position):
    """The log likelihood of a table at a point."""

    def __init__(self, table: IntervalTable, point: Floats) -> None:
        from pointproc.estimators.hawkes.loops import log_terms, rate_slopes

        self.point = point
        self._table = table
        baseline, branching, decays = Parameters.of(np.exp(point))
        # For each decay, the kernel and its first two derivatives: at each spike, and integrated.
        kernels = np.empty((len(decays), 3, len(table)))
        integrals = np.empty((len(decays), 3))
        for k, decay in enumerate(decays):
            fading = np.exp(np.maximum(table.intervals * (-1 / decay), -_LONGEST_LAG))
            integrals[k] = rate_slopes(table.intervals, table.depth, fading, decay, kernels[k])
        rates, self._scores, self._second_derivatives = log_terms(
            kernels, table.censored, baseline, branching
        )
        self._to_logs = np.r_[baseline, branching, np.ones(len(decays))]
        self._spontaneous = baseline * table.intervals.sum()
        self._triggered, self._triggered_slope, self._triggered_curvature = branching * integrals.T
        self.value = float(np.log(rates).sum() - self._spontaneous - self._triggered.sum())

    def moved_to(self, point: Floats) -> Self:
        return type(self)(self._table, point)

    def derivatives(self) -> tuple[Floats, Floats]:
        of_integral = np.r_[self._spontaneous, self._triggered, self._triggered_slope]
        gradient = self._to_logs * self._scores.sum(axis=1) - of_integral
        ratios, decays = np.arange(1, len(gradient)).reshape(2, -1)
        # The rate is linear in the baseline and ratios, so their second derivatives are slopes.
        hessian = np.diag(gradient)
        hessian[ratios, decays] = hessian[decays, ratios] = gradient[decays]
        hessian[decays, decays] = self._second_derivatives.sum(axis=1) - self._triggered_curvature
        outer = floats([[row @ other for other in self._scores] for row in self._scores])
        return gradient, outer * np.outer(self._to_logs, self._to_logs) - hessian


def climb(table: IntervalTable, start: Floats, most_steps: int = 60) -> HawkesLikelihood:
    """The nearest maximum. Decays stay from the shortest interval's tenth to the whole span."""
    logs = Parameters.of(start)
    each = np.ones(len(logs.decays))
    shortest = np.log(table.complete.min() / 10)
    longest = np.log(table.intervals.sum())
    low = np.r_[logs.baseline - _FARTHEST, -_FARTHEST * each, shortest * each]
    high = np.r_[logs.baseline + _FARTHEST, _HIGHEST_LOG_BRANCHING * each, longest * each]
    first = HawkesLikelihood(table, np.clip(start, low, high))
    return maximise(first, _TOLERANCE, most_steps, low, high).position
