"""Built-in estimators that work on complete intervals, and how they cope with censored ones."""

from abc import abstractmethod
from dataclasses import replace
from typing import Generic, TypeVar, cast

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.estimators.base import Estimator, name_of
from pointproc.processes import MarkovISIProcess, Model
from pointproc.trains import Train
from pointproc.trains.statistics import all_equal
from pointproc.trains.table import IntervalTable

Fitted = TypeVar("Fitted", bound=MarkovISIProcess)

_ROUNDS = 4
_COMPLETION_SEED = 0xC0_3B1E7E


class TableEstimator(Estimator, Generic[Fitted]):
    """Each trial's open interval is completed by a draw from a pilot fit: stochastic EM."""

    _nested = True
    _fewest = 10

    @abstractmethod
    def _fit(self, table: IntervalTable) -> Fitted: ...

    @abstractmethod
    def _fit_like(self, model: Fitted, table: IntervalTable) -> Fitted:
        """Estimate the parameters of `model` again, keeping its structure."""

    def fit(self, train: Train) -> Fitted:
        return self._fit(completed(checked_table(train, self, self._fewest)))

    def _refit(self, model: Model, train: Train) -> Model:
        table, fitted = train._spread_table, cast(Fitted, model)
        if not table.censored.any():
            return self._fit_like(fitted, table)
        # The second round loosens the hold of the starting point, which here is the truth.
        for _ in range(2):
            fitted = self._fit_like(fitted, _complete_with(fitted, table))
        return fitted


def checked_table(train: Train, estimator: Estimator, fewest: int) -> IntervalTable:
    train._require_intervals(fewest, f"the estimator {name_of(estimator)!r}")
    require_variation(train)
    return train._spread_table


def require_variation(train: Train) -> None:
    if all_equal(train.intervals):
        raise InputError(
            f"All intervals are equal ({train.intervals[0]:g} s), so they have no density and no "
            "hazard; check that these are spike times. pp.rates(train) still gives the rate."
        )


def require_pasts(table: IntervalTable, order: int) -> None:
    if (found := len(table.rows_with(order))) < 5:
        raise InputError(
            f"Only {found} intervals have {order} before them; lower the order, or use a "
            "longer recording."
        )


def completed(table: IntervalTable) -> IntervalTable:
    if not table.censored.any():
        return table
    if "completed" not in vars(table):
        vars(table)["completed"] = _completed(table)
    return cast(IntervalTable, vars(table)["completed"])


def _completed(table: IntervalTable) -> IntervalTable:
    from pointproc.estimators.mixture import Mixture
    from pointproc.estimators.renewal import Renewal

    filled = _complete_with(Renewal(refractory=False)._fit(table), table)
    if table.censored.mean() < 0.02 or len(table.complete) < 50:
        return filled
    pilot = Mixture(order=1)
    model = pilot._fit(filled)
    for _ in range(_ROUNDS):
        model = pilot._fit_like(model, _complete_with(model, table))
    return _complete_with(model, table)


def _complete_with(model: MarkovISIProcess, table: IntervalTable) -> IntervalTable:
    """Draw the rest of each open interval."""
    rows, intervals = np.flatnonzero(table.censored), table.intervals.copy()
    rest: Floats = np.random.default_rng(_COMPLETION_SEED).exponential(size=len(rows))
    rescaled = np.minimum(rest - model._on_table(table, rows)[1], 30)
    depths = np.minimum(table.depth[rows], model.order)
    for depth in np.unique(depths):
        same, law = depths == depth, model._at_order(depth)
        drawn = law.next_inverse(rescaled[same], table.previous(law.order, rows[same]))
        intervals[rows[same]] = np.maximum(drawn, intervals[rows[same]])
    return replace(table, intervals=intervals, censored=np.zeros(len(table), bool))
