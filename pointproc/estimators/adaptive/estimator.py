"""The estimator for neurons with inputs, or with slow states.

    rate(t) = h(t - last spike) × exp(g(x(t))),  then corrected by the long past

h is the hazard of an interval law. x(t) holds covariates of the inputs, of the time itself and of
the neuron's own spikes, and g is a linear predictor plus a small neural network: without that
network, this is a point-process GLM with the offset log h. Control times are drawn at c times the
rate h, so that

    P(a time is a spike, and no control) = logistic(g(x) - log c)

and g is fitted by case-control logistic regression, at a cost that follows the number of spikes.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import collecting, require_count, require_number
from pointproc.covariates.candidates import FEWEST_SPIKES
from pointproc.estimators.adaptive.ablation import Ablation
from pointproc.estimators.adaptive.gain import WORTH_KEEPING, GainFit, fit_gain
from pointproc.estimators.adaptive.long_past import Scored, held_out_scores, with_long_past
from pointproc.estimators.adaptive.selection import Candidates
from pointproc.estimators.adaptive.sensitivity import sensitivities
from pointproc.estimators.adaptive.training_set import (
    MOST_SPIKES,
    MOST_SPIKES_TO_SCREEN,
)
from pointproc.estimators.auto.estimator import (
    DEFAULT_ORDER,
    FEWEST_TO_BLEND,
    MOST_TO_WEIGH,
    Auto,
    BlendFit,
)
from pointproc.estimators.base import Estimator, checked_table, findings_of, with_origin
from pointproc.estimators.contributions import Contributions, Sensitivity
from pointproc.estimators.mixture.censoring import completed
from pointproc.estimators.mixture.fitting import fit_mixture
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.processes import IntensityProcess, PoissonProcess, require_markov
from pointproc.processes.driven.own_recording import OwnRecording
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.processes.laws import log_scores
from pointproc.trains import Train, Trials
from pointproc.trains.cycles import clear_lines
from pointproc.trains.folds import folds_of
from pointproc.trains.spike_train import unchecked_train
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import has_cut_waits, whole_table

_MARGIN = 0.03  # nats per interval, by which a blend might beat a quick mixture
_UNIT_LAW = PoissonProcess(1.0)


@register_estimator("adaptive")
@dataclass(frozen=True)
class Adaptive(Estimator):
    """An interval law's hazard, times gains learned from the inputs and from the long past.

    It finds how fast and how late each input acts, its nonlinearity and its interplay with the
    rest. It finds the recording's slow course, and cycles of fixed period, by itself; and it
    follows a wandering rate and regularity from the past alone. In aligned trials, the time within
    the trial is an input too, with a course of its own under each condition, and the neuron's
    excitability is followed from trial to trial.

    Parameters
    ----------
    order
        The most past intervals that the interval law may take one by one.
    lookahead
        How many seconds of each input's future it may use, as for a movement that follows the
        spikes which cause it.
    """

    order: int = DEFAULT_ORDER
    lookahead: float = 0.0
    uses_inputs = True

    _subsets: ClassVar[dict[str, int]] = {
        "the interval law's weights were chosen": MOST_TO_WEIGH,
        "any inputs were screened": MOST_SPIKES_TO_SCREEN,
        "their effect was learned": MOST_SPIKES,
    }

    def __post_init__(self) -> None:
        require_count("order", self.order)
        require_number("lookahead", self.lookahead, 0)

    def fit(self, train: Train) -> AdaptiveProcess:
        if train.n_spikes < FEWEST_SPIKES or len(train.intervals) >= FEWEST_TO_BLEND:
            checked_table(train, self, 4)

        # 1. List the covariates that might matter: every input at every speed and delay.
        candidates = Candidates.of(train, self.lookahead)

        # 2. Select among them and fit g, with a plain renewal law for h.
        driven = on_plain_law = fit_gain(candidates)

        # 3. If `auto`'s richer law does better by itself, take that for h and fit g again.
        blend = None
        if _might_lose_to_a_blend(driven, train, self.order):
            blend = Auto(self.order).weigh(train)
            if _lead_over(blend, driven) <= WORTH_KEEPING:
                driven = fit_gain(candidates, [blend.law])

        # 4. Correct for the long past. If nothing drives the neuron, it may do better without g.
        if driven.drivers:
            best = _corrected(driven, candidates.table).ahead_by(driven.scores.sum())
        else:
            blend = blend or Auto(self.order).weigh(train)
            best = _best_without_drivers(blend, driven)

        found = AdaptiveFit(best.lead, candidates, on_plain_law, driven, blend)
        return with_origin(best.model, self, train, findings=found)

    def findings(self, train: Train, model: IntensityProcess | None = None) -> "AdaptiveFit":
        """Those that came with the model. Without them, as after an archive, it fits the train."""
        found = findings_of(model, self, train)
        if found is None:
            with collecting():  # a fit of one's own gives these warnings
                found = findings_of(self.fit(train), self, train)
        return cast(AdaptiveFit, found)

    def fit_inputs_alone(self, train: Train) -> AdaptiveProcess | None:
        """The rate that the inputs give with no regard to the neuron's past, if they give one."""
        with collecting():  # the whole fit gives these warnings
            driven = fit_gain(Candidates.of(train, self.lookahead), with_own_past=False)
        return None if driven.gain is None else driven.model

    def scores_given_inputs(
        self, train: Train, fitted: IntensityProcess | None = None
    ) -> tuple[Floats, AdaptiveProcess] | None:
        """Each scored row's held-out normal score, and the model that gives it.

        That model knows the inputs, the time in the trial, the neuron's excitability and no spike
        but the last. There is none if those do nothing.
        """
        table = whole_table(train, spread=True)
        is_aligned = isinstance(train, Trials) and train.aligned
        if not (train.input_names or is_aligned or many_are_cut(table) or clear_lines(train)):
            return None
        if (found := findings_of(fitted, self, train)) is not None:
            candidates, driven = found.candidates, found.on_plain_law
        else:
            with collecting():
                candidates = Candidates.of(train, self.lookahead)
                driven = fit_gain(candidates)
        if driven.gain is None:
            return None
        model = Ablation(candidates, driven).without_earlier_spikes()
        return held_out_scores(model, table), model

    def contributions(self, model: IntensityProcess, train: Train) -> Contributions:
        found = self.findings(train, model)
        ablation = Ablation.of(found.candidates, found.on_plain_law)
        return ablation.contributions(found.driven, found.sensitivities())

    def for_checking(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        return cast(AdaptiveProcess, model).held_out(folds_of(whole_table(train, spread=True)))

    def calibrating(self, model: IntensityProcess, train: Train) -> tuple[IntensityProcess, Train]:
        # The gain is checked where it was not fitted, so only the long past is fitted again.
        inner = AdaptiveProcess(_UNIT_LAW, None, cast(AdaptiveProcess, model).long_past)
        object.__setattr__(inner, "fit_origin", model.fit_origin)
        # One spike a second, so that each window holds about as many as the real one.
        if has_cut_waits(train):  # the windows are laid end to end
            return inner, unchecked_train(np.arange(train.n_spikes + 1.0))
        counts = [len(part) for part in train.parts if len(part) > 1]
        parts = [unchecked_train(np.arange(count + 0.0)) for count in counts]
        return inner, Trials(parts) if isinstance(train, Trials) else parts[0]

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        inner = replace(cast(AdaptiveProcess, model), long_past=None)
        if inner.law is not _UNIT_LAW and inner.gain is None:
            law = Auto(self.order).refit_like(inner.law, train)
            inner = replace(inner, law=require_markov(law))
        return with_long_past(inner, whole_table(train, spread=True)).model


@dataclass(frozen=True, eq=False)
class AdaptiveFit:
    """What a fit found on the way to its model."""

    lead: float  # the nats by which the model should predict the train better than `auto` does
    candidates: Candidates
    on_plain_law: GainFit
    driven: GainFit  # the same, or the gain on `auto`'s law
    blend: BlendFit | None  # if `auto`'s law was needed

    def sensitivities(self) -> dict[str, Sensitivity]:
        """What could have been found of each input, and of the time in a trial."""
        return sensitivities(self.candidates)


def _might_lose_to_a_blend(driven: GainFit, train: Train, order: int) -> bool:
    """Whether a gain on a plain law leaves so much that `auto`'s costly law is worth a try."""
    table = whole_table(train, spread=True)
    # In short windows there is little of the intervals' fine structure to be had.
    if driven.gain is None or many_are_cut(table) or len(train.intervals) < FEWEST_TO_BLEND:
        return False
    # An in-sample fit is a quick and generous bound on what `auto` would score.
    quick = fit_mixture(completed(train), min(order, 2), "modes")
    bound = log_scores(quick, table).sum() + _MARGIN * train.n_spikes
    return bool(log_scores(driven.law, table).sum() + driven.scores.sum() <= bound)


def _lead_over(blend: BlendFit, driven: GainFit) -> float:
    """The nats by which a driven law should predict unseen windows better than the blend."""
    table = whole_table(blend.train, spread=True)
    own = log_scores(driven.law, table).sum() + driven.scores.sum()
    return float(own - log_scores(blend.law, table).sum() + blend.optimism)


def _best_without_drivers(blend: BlendFit, driven: GainFit) -> Scored:
    """The blend; or a gain that follows nothing but the neuron's own past, if that does better."""
    fits = [Scored(AdaptiveProcess(blend.law, None, None), 0.0)]
    if len(blend.train.intervals) >= FEWEST_TO_BLEND:
        fits = _at_each_order(blend)
    if driven.gain is not None:
        elsewhere = max(fits, key=lambda fit: fit.lead).model
        table = whole_table(blend.train, spread=True)
        # In short windows only a gain can follow the neuron's level.
        corrected = _corrected(driven, table, None if many_are_cut(table) else elsewhere)
        fits.append(corrected.ahead_by(_lead_over(blend, driven)))
    return max(fits, key=lambda fit: fit.lead)


def _corrected(
    driven: GainFit, table: IntervalTable, elsewhere: AdaptiveProcess | None = None
) -> Scored:
    """The gain with its long past. One that reads the recording's clock gets a model for other
    recordings too: by default, the one that is fitted without that clock."""
    model, selection = driven.model, driven.selection
    if selection is None or not selection.chosen.of_clock:
        return with_long_past(model, table)
    if elsewhere is None:
        gain = GainFit.trained(selection._replace(spec=selection.without_clock), table).gain
        elsewhere = with_long_past(replace(model, gain=gain), table).model
    own = OwnRecording.of(table.windows, has_cycle=bool(model.periods))
    return with_long_past(replace(model, own_recording=own, elsewhere=elsewhere), table)


def _at_each_order(blend: BlendFit) -> list[Scored]:
    """The blend with a long past: at its own order, and at 0 and 1, as drift passes for memory."""
    table = whole_table(blend.train, spread=True)
    own = with_long_past(AdaptiveProcess(blend.law, None, None), table)
    is_long = len(table.scored) > MOST_TO_WEIGH
    if is_long and own.model.long_past is None:  # so many rows would have shown a drift
        return [own]
    fits = []
    for order in range(min(blend.law.order, 2)):
        simpler = blend.at_order(order)
        if is_long or blend.stack is None:  # held-out scores cover only a part of a long train
            loss = log_scores(blend.law, table).sum() - log_scores(simpler, table).sum()
        else:
            by_order = blend.stack.scores.mean(axis=1) * len(blend.train.table)
            loss = by_order[blend.law.order] - by_order[order]
        fits.append(with_long_past(AdaptiveProcess(simpler, None, None), table).ahead_by(-loss))
    return [*fits, own]
