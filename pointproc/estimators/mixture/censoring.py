"""Completing each trial's open interval by a draw from a pilot fit: stochastic EM."""

from dataclasses import replace
from typing import cast

import numpy as np

from pointproc._arrays import Floats
from pointproc.estimators.mixture.fitting import fit_mixture, refit_mixture
from pointproc.estimators.renewal.estimator import Renewal
from pointproc.estimators.table_estimator import Fitted, TableEstimator, checked_table
from pointproc.processes import IntensityProcess, MarkovISIProcess
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable

_ROUNDS = 4
_COMPLETION_SEED = 0xC0_3B1E7E


class CompletingEstimator(TableEstimator[Fitted]):
    """An estimator whose numerics take complete intervals only."""

    _fewest = 10

    def fit(self, train: Train) -> Fitted:
        return self._fit(completed(checked_table(train, self, self._fewest)))

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        table, fitted = train.spread_table, cast(Fitted, model)
        if not table.censored.any():
            return self._fit_like(fitted, table)
        # The second round loosens the hold of the starting point, which here is the truth.
        for _ in range(2):
            fitted = self._fit_like(fitted, _complete_with(fitted, table))
        return fitted


def completed(table: IntervalTable) -> IntervalTable:
    """The table with no censored row."""
    if not table.censored.any():
        return table
    return table.memo.get("completed", lambda: _completed(table))


def _completed(table: IntervalTable) -> IntervalTable:
    filled = _complete_with(Renewal(refractory=False)._fit(table), table)
    if table.censored.mean() < 0.02 or len(table.complete) < 50:
        return filled
    model = fit_mixture(filled, order=1)
    for _ in range(_ROUNDS):
        model = refit_mixture(model, _complete_with(model, table))
    return _complete_with(model, table)


def _complete_with(model: MarkovISIProcess, table: IntervalTable) -> IntervalTable:
    """Draw the rest of each open interval."""
    rows, intervals = np.flatnonzero(table.censored), table.intervals.copy()
    rest: Floats = np.random.default_rng(_COMPLETION_SEED).exponential(size=len(rows))
    rescaled = np.minimum(rest - model.law_on(table, rows)[1], 30)
    depths = np.minimum(table.depth[rows], model.order)
    for depth in np.unique(depths):
        same, law = depths == depth, model.at_order(depth)
        drawn = law.next_inverse(rescaled[same], table.previous(law.order, rows[same]))
        intervals[rows[same]] = np.maximum(drawn, intervals[rows[same]])
    return replace(table, intervals=intervals, censored=np.zeros(len(table), bool))
