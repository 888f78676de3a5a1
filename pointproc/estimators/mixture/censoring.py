"""Completing each trial's open interval by a draw from a pilot fit: stochastic EM.

The pilot is fitted to whole windows, so first waits and empty trials reach every estimator here.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import optimize

from pointproc._arrays import Floats
from pointproc.copulas import Gaussian
from pointproc.estimators.background import Background
from pointproc.estimators.base import Fitted, TableEstimator, checked_table
from pointproc.estimators.mixture.fitting import fit_mixture, lognormals, refit_mixture
from pointproc.estimators.renewal import Renewal
from pointproc.estimators.whole_windows import background_for_silences, many_are_cut
from pointproc.processes import CopulaProcess, IntensityProcess, MarkovISIProcess
from pointproc.processes.laws import LOG_SURVIVAL, law_on, log_scores
from pointproc.processes.markov.process import mean_interval
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table

_ROUNDS = 4
_MANY_INTERVALS = 1000
_PILOT_COMPONENTS = 3
_FEWEST_PAIRS = 25
_PENALTIES = (0.0, 3.0, 12.0)  # in nats: of no memory, of a correlation, and of any dependence
_MOST_ROWS = 5000
_COMPLETION_SEED = 0xC0_3B1E7E


class CompletingEstimator(TableEstimator[Fitted]):
    """An estimator whose numerics take complete intervals only."""

    _fewest = 10

    def fit(self, train: Train) -> Fitted:
        checked_table(train, self, self._fewest)
        return self._with_silences(self._fit(completed(train)), train)

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        table = train.spread_table
        fitted = cast(Fitted, model)
        if not table.censored.any():
            return self._fit_like(fitted, table)
        # The second round loosens the hold of the starting point, which here is the truth.
        for _ in range(2):
            fitted = self._fit_like(fitted, _complete_with(fitted, table))
        return self._with_silences(fitted, train)

    def _with_silences(self, model: Fitted, train: Train) -> Fitted:
        """A few very long intervals can make many silent trials, and no fit to draws finds them."""
        whole = whole_table(train, spread=True)
        background = background_for_silences(model, whole) if many_are_cut(whole) else None
        return model if background is None else self._with_background(model, background)

    def _with_background(self, model: Fitted, background: Background) -> Fitted:
        """The model with this background in place of its own, if it has one."""
        if getattr(model, "background", None) is None:
            return model
        return cast(Fitted, replace(cast(Any, model), background=background))


def completed(train: Train) -> IntervalTable:
    """A train's table with no censored row."""
    table = train.spread_table
    if not table.censored.any():
        return table
    return table.memo.get("completed", lambda: _completed(table, whole_table(train, spread=True)))


def is_mostly_seen(table: IntervalTable) -> bool:
    """Whether so many intervals are complete that a standard family can add nothing to them."""
    return len(table.complete) >= max(_MANY_INTERVALS, 3 * table.censored.sum())


def parametric_law(table: IntervalTable) -> MarkovISIProcess:
    """The best renewal law of a standard family."""
    return table.memo.get("parametric law", lambda: Renewal(refractory=False)._fit(table))


def _completed(table: IntervalTable, whole: IntervalTable) -> IntervalTable:
    known = whole if many_are_cut(whole) else table
    if table.censored.mean() < 0.02 or len(table.complete) < 50:
        return _complete_with(parametric_law(known), table)
    pilot: MarkovISIProcess = lognormals(table, known, _PILOT_COMPONENTS)
    if not is_mostly_seen(table):
        simple, penalty = parametric_law(known), 3 * _PILOT_COMPONENTS - 3  # a nat a parameter
        if log_scores(simple, known).sum() > log_scores(pilot, known).sum() - penalty:
            pilot = simple
    filled = _complete_with(_with_memory(pilot, table, known), table)
    return _with_mean(filled, table, mean_interval(pilot)) if many_are_cut(whole) else filled


def _with_memory(
    pilot: MarkovISIProcess, table: IntervalTable, known: IntervalTable
) -> MarkovISIProcess:
    """The pilot, or a law that remembers an interval if what was really seen calls for one.

    Draws from a law with a memory put that memory into the data, so it must pay for itself.
    """
    if len(table.rows_with(1)) < _FEWEST_PAIRS:
        return pilot
    mixture = fit_mixture(_complete_with(pilot, table), order=1)
    for _ in range(_ROUNDS):
        mixture = refit_mixture(mixture, _complete_with(mixture, table))
    if not many_are_cut(known):
        return mixture
    some = table.thinned(_MOST_ROWS)
    best = optimize.minimize_scalar(
        lambda rho: -log_scores(CopulaProcess(pilot, Gaussian(rho)), some).sum(),
        bounds=(-0.95, 0.95),
        options={"xatol": 0.01},
    )
    laws = [pilot, CopulaProcess(pilot, Gaussian(float(best.x))), mixture]
    objectives = [
        log_scores(law, known).sum() - penalty
        for law, penalty in zip(laws, _PENALTIES, strict=True)
    ]
    return laws[int(np.argmax(objectives))]


def _with_mean(filled: IntervalTable, table: IntervalTable, mean: float) -> IntervalTable:
    """Stretch what was drawn beyond the longest wait seen, so that the intervals have this mean."""
    unseen = np.maximum(filled.intervals - table.intervals.max(), 0)
    if not unseen.any():
        return filled
    stretch = np.clip((mean * len(filled) - filled.intervals.sum()) / unseen.sum(), -0.95, 3)
    return replace(filled, intervals=filled.intervals + stretch * unseen)


def _complete_with(model: MarkovISIProcess, table: IntervalTable) -> IntervalTable:
    """Draw the rest of each open interval."""
    rows = np.flatnonzero(table.censored)
    intervals = table.intervals.copy()
    rest: Floats = np.random.default_rng(_COMPLETION_SEED).exponential(size=len(rows))
    rescaled = np.minimum(rest - law_on(model, table, rows)[LOG_SURVIVAL], 30)
    depths = np.minimum(table.depth[rows], model.order)
    for depth in np.unique(depths):
        same = depths == depth
        law = model.at_order(depth)
        drawn = law.next_inverse(rescaled[same], table.previous(law.order, rows[same]))
        intervals[rows[same]] = np.maximum(drawn, intervals[rows[same]])
    return replace(table, intervals=intervals, censored=np.zeros(len(table), bool))
