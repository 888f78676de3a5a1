"""The Poisson process, by maximum likelihood."""

from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.estimators.base import Estimator, checked_table
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.renewal import longest_refractory
from pointproc.numerics.optimiser import ascend
from pointproc.processes import IntensityProcess, PoissonProcess
from pointproc.processes.laws import log_scores
from pointproc.trains import Train
from pointproc.trains.observed import require_intervals
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table


@register_estimator("poisson")
@dataclass(frozen=True)
class Poisson(Estimator):
    """A constant hazard: the baseline that every other model should beat.

    Parameters
    ----------
    refractory
        Whether to estimate a refractory period too.
    """

    refractory: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.refractory, bool):
            raise InputError("refractory says whether to estimate one; pass True or False.")

    def free_parameters(self, model: IntensityProcess) -> list[str]:
        return ["rate", "refractory"] if self.refractory else ["rate"]

    def fit(self, train: Train) -> PoissonProcess:
        table = whole_table(train)
        if not table.fired.any() or not table.watched.any():
            require_intervals(train, 1, "the estimator 'poisson'")
        if not self.refractory:
            return PoissonProcess(1 / table.mean_wait)
        checked_table(train, self, 5)
        table = whole_table(train, spread=True)
        return _with_dead_time(table, longest_refractory(table.complete))


def _with_dead_time(table: IntervalTable, dead: float) -> PoissonProcess:
    rows = table.scored
    at_risk = np.maximum(table.intervals[rows] - np.maximum(dead, table.entered[rows]), 0).sum()
    rate = table.fired.sum() / at_risk
    if not table.waiting.any():
        return PoissonProcess(float(rate), dead)

    def process(point: Floats) -> PoissonProcess:
        (log_rate,) = point
        return PoissonProcess(float(np.exp(log_rate)), dead)

    # A first wait may begin within a dead time, for which there is no formula.
    return process(ascend(lambda point: log_scores(process(point), table), np.log([rate])))
