"""The Poisson process, by maximum likelihood."""

from dataclasses import dataclass

import numpy as np

from pointproc._errors import InputError
from pointproc.estimators.base import Estimator
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.renewal.families import longest_refractory
from pointproc.estimators.table_estimator import checked_table
from pointproc.processes import IntensityProcess, PoissonProcess
from pointproc.trains import Train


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
        train.require_intervals(1, "the estimator 'poisson'")
        table = checked_table(train, self, 5) if self.refractory else train.table
        dead = longest_refractory(table.complete) if self.refractory else 0.0
        at_risk = np.maximum(table.intervals - dead, 0).sum()
        return PoissonProcess(float(len(table.complete) / at_risk), dead)
