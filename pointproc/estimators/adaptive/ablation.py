"""A gain fitted again with less to look at, which tells what the rest was worth.

Each fit keeps the covariates that the whole one selected, which makes it far quicker than a new
search, and is scored on folds that it has not seen.

No fit that is compared has the slow course. That has seen every fold, and took only what the inputs
left, so any slow input would seem to fill a hole in it. The excitability follows a drift instead.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self, cast

import numpy as np

from pointproc._arrays import Floats
from pointproc.estimators.adaptive.gain import GainFit, constant_rate, plain_laws
from pointproc.estimators.adaptive.screening import LEVEL
from pointproc.estimators.adaptive.selection import (
    Candidates,
    Selection,
    refitted_terms,
    rough_terms,
    select,
    with_features,
    with_history,
    with_terms,
)
from pointproc.estimators.adaptive.training_set import TrainingSet, rows_to_learn
from pointproc.estimators.contributions import Contribution, Contributions, Sensitivity
from pointproc.processes import MarkovISIProcess
from pointproc.processes.driven.columns import OF_INTERVAL
from pointproc.processes.driven.gain import GainSpec
from pointproc.processes.driven.history import SpikeHistory
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.processes.driven.smooth_terms import SmoothTerm
from pointproc.processes.laws import log_scores
from pointproc.trains.attaching import OWN_PAST, TRIAL_TIME
from pointproc.trains.folds import standard_error
from pointproc.trains.table import IntervalTable

# Hidden layers are fitted again only if they gave this share of the gain, and two standard errors.
_NOTABLE_SHARE = 0.1
# A smooth term is nonlinear already, so with no filter they must give this many nats a row too.
_NOTABLE_WITHOUT_FILTERS = 0.02


@dataclass(frozen=True, eq=False)
class Ablation:
    """Fits beside a `whole` one on a renewal law. Scores are each row's log likelihood."""

    candidates: Candidates
    whole: GainFit

    @classmethod
    def of(cls, candidates: Candidates, on_plain_law: GainFit) -> Self:
        """Where the fit kept no gain, one is fitted to the neuron's own past alone."""
        if on_plain_law.gain is not None:
            return cls(candidates, on_plain_law)
        nothing = Candidates(candidates.train, {}, 0.0)
        selection = select(plain_laws(candidates.train)[:1], nothing)
        return cls(candidates, GainFit.trained(selection, candidates.table))

    def contributions(self, kept: GainFit, limits: dict[str, Sensitivity]) -> Contributions:
        """Those of the inputs, of the clocks that the `kept` gain follows, and of the own past."""
        train, drivers = self.candidates.train, self.whole.drivers
        rows = rows_to_learn(self._table)
        whole = self._whole_scores()
        constant = log_scores(constant_rate(self._table), self._table)
        inputs_alone = self._without_own_past()
        without = cache(self._without)
        given_only = cache(self._given_only)

        def added_by(name: str) -> Floats:
            if name == TRIAL_TIME:  # a first wait's length would tell it, so neither fit sees that
                blind = self._scores(self._law, self._hiding_clock(self._whole_spec))
                return blind - without(name, hides_clock=True)
            return whole - without(name)

        def carried_by(name: str) -> Floats:
            if drivers == (name,):
                return inputs_alone - constant
            # A condition acts through its own time course, and is not credited with the shared one.
            if name in train.input_names and train.parts[0].inputs[name].kind in ("label", "value"):
                return given_only((name, TRIAL_TIME)) - given_only((TRIAL_TIME,))
            return given_only((name,)) - constant

        p_values = kept.selection.p_values if kept.selection else {}
        used = [name for name in kept.drivers if name in drivers or name == TRIAL_TIME]
        # A condition may be in the gain only in case it changes the response to something else,
        # and the clock only because it fits a regular neuron's first waits a little better.
        selected = {name for name, p in p_values.items() if p < LEVEL and name != TRIAL_TIME}
        selected |= {term.input for term in self._selection.chosen.terms}
        if self._has_course:
            # The test of nested models takes the smaller one for right, but a drift leaves it
            # something that a slow input may match by chance.
            selected &= {TRIAL_TIME}
        by_name = {}
        for name in dict.fromkeys([*train.input_names, *used]):
            by_name[name] = Contribution(
                added=added_by(name)[rows] if name in used else None,
                alone=carried_by(name)[rows],
                p_value_if_unused=float(np.nan_to_num(p_values.get(name, 1.0), nan=1.0)),
                sensitivity=limits.get(name, Sensitivity()),
                was_selected=name in selected,
            )
        own_past_alone = whole
        if len(drivers) == 1:
            own_past_alone = without(drivers[0])
        elif drivers:
            own_past_alone = self._with(self._selection.chosen.only(()))
        added = whole - inputs_alone
        alone = own_past_alone - constant
        by_name[OWN_PAST] = Contribution(added[rows], alone[rows])
        return Contributions(by_name, self._table.fired[rows])

    def without_earlier_spikes(self) -> AdaptiveProcess:
        """The model that knows the inputs, the slow excitability, and no spike but the last."""
        spec, expected = self._selection.spec, self._history.excitability.drive
        history = SpikeHistory.suiting(self._table, expected, fast=False)
        history = replace(history, meets_drive=self._history.meets_drive)
        features = (*spec.features, *expected.fields)
        spec = replace(spec, features=features, n_own=OF_INTERVAL, history=history)
        data = TrainingSet.of(self._law, self._table, spec)
        gain, _ = data.fit(hidden_layers=self._has_hidden_layers)
        return AdaptiveProcess(self._law, gain, None)

    @property
    def _table(self) -> IntervalTable:
        return self.candidates.table

    @property
    def _law(self) -> MarkovISIProcess:
        return self.whole.law

    @property
    def _selection(self) -> Selection:
        return cast(Selection, self.whole.selection)

    @property
    def _history(self) -> SpikeHistory:
        return cast(SpikeHistory, self._selection.spec.history)

    @property
    def _empty_spec(self) -> GainSpec:
        return replace(self._selection.spec, features=(), history=None)

    @cached_property
    def _has_hidden_layers(self) -> bool:
        """Whether they did so much for the whole fit that these fits need them too."""
        lead = self.whole.scores - self.whole.log_linear_scores
        least = max(_NOTABLE_SHARE * self.whole.scores.mean(), 2 * standard_error(lead))
        if not any(feature.lag for feature in self._selection.chosen.features):
            least = max(least, _NOTABLE_WITHOUT_FILTERS)
        return bool(lead.mean() > least)

    @cached_property
    def _cycles(self) -> list[SmoothTerm]:
        return [term for term in self._selection.chosen.of_clock if term.period < np.inf]

    @property
    def _has_course(self) -> bool:
        return len(self._selection.chosen.of_clock) > len(self._cycles)

    @cached_property
    def _whole_spec(self) -> GainSpec:
        return self._spec_with(self._selection.chosen) if self._has_course else self._selection.spec

    def _whole_scores(self) -> Floats:
        if self._has_course:
            return self._scores(self._law, self._whole_spec)
        gained = self.whole.scores if self._has_hidden_layers else self.whole.log_linear_scores
        return log_scores(self._law, self._table) + gained

    def _without(self, name: str, *, hides_clock: bool = False) -> Floats:
        return self._with(self._selection.chosen.without(name), hides_clock=hides_clock)

    def _with(self, chosen: Candidates, *, hides_clock: bool = False) -> Floats:
        """Given the neuron's own past, and some of the covariates that were selected."""
        spec = self._spec_with(chosen)
        return self._scores(self._law, self._hiding_clock(spec) if hides_clock else spec)

    def _spec_with(self, chosen: Candidates) -> GainSpec:
        rough = rough_terms(chosen.terms, self._table, self._empty_spec)
        spec = with_history(self._empty_spec, [*rough.values(), *self._cycles], self._table)
        given_past = self._selection.given_past
        terms = rough if given_past is None else refitted_terms(chosen.terms, rough, given_past)
        spec = with_terms(spec, [*terms.values(), *self._cycles])
        return with_features(spec, chosen.features)

    def _without_own_past(self) -> Floats:
        """The clock's terms were learnt from nothing but the neuron's own spikes, and go too."""
        rough = self._history.excitability.drive.fields
        of_inputs = tuple(term for term in rough if term not in self._selection.chosen.of_clock)
        spec = replace(self._empty_spec, n_own=0, features=of_inputs)
        spec = with_features(spec, self._selection.chosen.features)
        return self._scores(constant_rate(self._table), spec)

    def _given_only(self, names: Collection[str]) -> Floats:
        """Given some inputs or clocks, and nothing of the own past. They are selected afresh, but
        for filters that the whole fit has found."""
        offered = self.candidates.only(names)
        chosen = self._selection.chosen.features
        if filters := [feature for feature in chosen if feature.input in names and feature.lag]:
            offered = replace(offered, features=filters)
        law = constant_rate(self._table)
        return self._scores(law, select([law], offered, with_own_past=False).spec, offered.kinds)

    def _hiding_clock(self, spec: GainSpec) -> GainSpec:
        """With the neuron's own past kept from telling the time in a window."""
        longest = max(window.duration for window in self._table.windows)
        history = cast(SpikeHistory, spec.history).hiding_clock(longest)
        return replace(spec, history=history, hides_clock=True)

    def _scores(
        self, law: MarkovISIProcess, spec: GainSpec, kinds: dict[str, str] | None = None
    ) -> Floats:
        """Fits that are compared need the same inputs, so that they are scored at the same times.
        By default those are the whole fit's."""
        scores = log_scores(law, self._table)
        if not spec.owners:
            return scores
        spec = replace(spec, kinds=self._selection.spec.kinds if kinds is None else kinds)
        _, gained = TrainingSet.of(law, self._table, spec).fit(
            hidden_layers=self._has_hidden_layers
        )
        return scores + gained
