"""The fit of the gain: select its covariates, draw the controls, and train the networks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats
from pointproc.covariates.candidates import FEWEST_SPIKES
from pointproc.estimators.adaptive.selection import Candidates, Selection, select, terms_of_clock
from pointproc.estimators.adaptive.training_set import TrainingSet
from pointproc.estimators.mixture.censoring import completed
from pointproc.estimators.mixture.fitting import fit_mixture, lognormals
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.processes import MarkovISIProcess, PoissonProcess
from pointproc.processes.driven.gain import Gain
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.trains import Train
from pointproc.trains.statistics import all_equal
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table

WORTH_KEEPING = 2.0  # held-out nats in all, that any part of the model must add
_CLEARLY_WORSE = 10.0  # in the same


class GainFit(NamedTuple):
    """An interval law with its gain, which is None if none is worth having.

    The scores are each row's held-out gain in log likelihood over the law alone.
    """

    law: MarkovISIProcess
    gain: Gain | None
    scores: Floats
    log_linear_scores: Floats  # without the networks' hidden layers
    selection: Selection | None  # None if there was nothing to select from

    @classmethod
    def trained(
        cls, selection: Selection, table: IntervalTable, *, hidden_layers: bool = True
    ) -> "GainFit":
        """The gain on the selected covariates, whatever it is worth."""
        data = TrainingSet.of(selection.law, table, selection.spec)
        gain, log_linear_scores = data.fit(hidden_layers=False)
        scores = log_linear_scores
        if hidden_layers:
            # Where the gain is huge, as in a brief peak, too few controls may hold a network down.
            with_layers, own_scores = data.fit()
            if own_scores.sum() > log_linear_scores.sum() - _CLEARLY_WORSE:
                gain, scores = with_layers, own_scores
        return cls(selection.law, gain, scores, log_linear_scores, selection)

    @classmethod
    def without_gain(cls, table: IntervalTable, selection: Selection | None = None) -> "GainFit":
        """For a neuron whose covariates add nothing."""
        nothing = np.zeros(len(table))
        return cls(PoissonProcess(1.0), None, nothing, nothing, selection)

    @property
    def model(self) -> AdaptiveProcess:
        """The law with the gain, and no long past."""
        return AdaptiveProcess(self.law, self.gain, None)

    @property
    def drivers(self) -> tuple[str, ...]:
        """The inputs and clocks that the gain follows."""
        return self.model.drivers


def fit_gain(
    candidates: Candidates,
    laws: Sequence[MarkovISIProcess] = (),
    *,
    with_own_past: bool = True,
) -> GainFit:
    """The gain on the best of some interval laws; by default, of `plain_laws`."""
    table = candidates.table
    # In one long window, the long past follows excitability at far less cost than a gain does.
    needs_own_past = many_are_cut(table)
    if not _has_enough_spikes(candidates):
        return GainFit.without_gain(table)
    if not (candidates.features or needs_own_past or terms_of_clock(candidates)):
        return GainFit.without_gain(table)
    if not laws:
        laws = plain_laws(candidates.train) if with_own_past else [constant_rate(table)]
    selection = select(laws, candidates, with_own_past=with_own_past)
    chosen = selection.chosen
    # The clock's terms alone gain little from hidden layers, which cost more than all the rest.
    needs_hidden_layers = bool(chosen.features or chosen.terms or needs_own_past)
    if needs_hidden_layers or chosen.of_clock:
        fit = GainFit.trained(selection, table, hidden_layers=needs_hidden_layers)
        if fit.scores.sum() > WORTH_KEEPING:
            return fit
    return GainFit.without_gain(table, selection)


def constant_rate(table: IntervalTable) -> PoissonProcess:
    """The Poisson process that expects as many spikes as the table has."""
    return PoissonProcess(1 / table.mean_wait)


def plain_laws(train: Train) -> list[MarkovISIProcess]:
    """Two lognormals, which leave the intervals' fine structure for the inputs to explain; and a
    constant rate."""
    whole = whole_table(train, spread=True)
    if len(train.intervals) < FEWEST_SPIKES or all_equal(train.intervals):
        return [constant_rate(whole)]
    if many_are_cut(whole):
        return [lognormals(train.spread_table, whole, 2), constant_rate(whole)]
    return [fit_mixture(completed(train), 0, components=2), constant_rate(whole)]


def _has_enough_spikes(candidates: Candidates) -> bool:
    """In all, and while the signals are known."""
    if candidates.train.n_spikes < FEWEST_SPIKES:
        return False
    return bool(candidates.spikes.known(candidates.kinds).sum() >= FEWEST_SPIKES // 2)
