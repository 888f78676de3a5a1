"""The Hawkes process, by maximum likelihood.

A point of the search holds the logs of the baseline, of each branching ratio, and of each decay.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import require_count, warn
from pointproc.estimators.base import Estimator, checked_table
from pointproc.estimators.likelihood.surface import expanded
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.numerics.optimiser import Position, ascend, maximise
from pointproc.processes import HawkesProcess, IntensityProcess
from pointproc.processes.laws import log_scores
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import has_cut_waits, whole_table

_MOST_TO_SEARCH = 4000  # intervals on which the starting decays are compared
_STARTING_DECAYS = (0.03, 0.5, 8.0)  # in mean intervals
_FEWEST_TICKS = 3  # in a decay
_TOLERANCE = 1e-5
_FARTHEST = 20.0  # that the log baseline moves, and that a log branching ratio falls below 0
_HIGHEST_LOG_BRANCHING = 3.0
_LONGEST_LAG = 60.0  # in decays: smaller exponentials make denormal numbers, which are slow


@register_estimator("hawkes")
@dataclass(frozen=True)
class Hawkes(Estimator):
    """A baseline, and a rise after each spike that decays exponentially.

    Parameters
    ----------
    n_decays
        How many exponentials the rise is made of.
    """

    n_decays: int = 1

    def __post_init__(self) -> None:
        require_count("n_decays", self.n_decays, 1)

    def free_parameters(self, model: IntensityProcess) -> list[str]:
        return expanded(model, None)

    def fit(self, train: Train) -> HawkesProcess:
        table = checked_table(train, self, 5 + 5 * self.n_decays)
        some = table.thinned(_MOST_TO_SEARCH * self.n_decays**2, blocks=2)
        point = np.log([len(some.complete) / some.intervals.sum()])
        for _ in range(self.n_decays):
            point = _with_another_decay(some, point)
        point = climb(table, point).point
        if has_cut_waits(train):
            point = _on_whole_windows(whole_table(train, spread=True), point)
        baseline, branching, decays = Parameters.of(np.exp(point))
        if branching.sum() >= 1:
            warn(
                f"The fitted branching is {branching.sum():.3g}, so this process would explode. "
                "A rising rate looks like that; try the estimator 'modulated'."
            )
        warn_of_ticks(decays.min(), train.clock_tick)
        if self.n_decays == 1:
            return HawkesProcess(baseline, float(branching[0]), float(decays[0]))
        order = np.argsort(decays)
        return HawkesProcess(baseline, tuple(branching[order]), tuple(decays[order]))


def warn_of_ticks(decay: float, tick: float) -> None:
    """Say so if a clock cannot show a fitted decay."""
    if decay < _FEWEST_TICKS * tick:
        warn(
            f"The fitted decay of {decay:.3g} s is too near the clock's tick of {tick:.3g} s to be "
            "trusted, and so is the branching. Use finer times."
        )


def _with_another_decay(table: IntervalTable, point: Floats) -> Floats:
    """The best fit with one more exponential, started at several time scales."""
    logs = Parameters.of(point)
    # The baseline and the old exponentials make room for the new one.
    log_branching = np.r_[logs.branching - 0.5, np.log(0.3)]
    starts = [
        np.r_[logs.baseline - 0.5, log_branching, logs.decays, np.log(decay)]
        for decay in table.intervals.mean() * np.array(_STARTING_DECAYS)
    ]
    tried = [climb(table, start, most_steps=4) for start in starts]
    return climb(table, max(tried, key=lambda found: found.value).point).point


def _on_whole_windows(table: IntervalTable, point: Floats) -> Floats:
    """Carry the fit to the intervals on, with the first waits, the lead-ins and the silences."""

    def terms(point: Floats) -> Floats:
        baseline, branching, decays = Parameters.of(np.exp(np.clip(point, -40, 40)))
        with np.errstate(all="ignore"):
            return log_scores(HawkesProcess(baseline, tuple(branching), tuple(decays)), table)

    count = len(point) // 2
    # In short windows the intervals alone can mislead wholly, so a plain start is tried too.
    decays = table.mean_wait * np.geomspace(0.3, 3, count)
    plain = np.log([0.5 / table.mean_wait, *[0.5 / count] * count, *decays])
    starts = [point, plain] if many_are_cut(table) else [point]
    return max((ascend(terms, start) for start in starts), key=lambda found: terms(found).sum())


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
