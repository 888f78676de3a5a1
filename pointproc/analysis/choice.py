"""The second step: which model to try first, by held-out likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pointproc._errors import InputError
from pointproc._words import duration_text
from pointproc.covariates.candidates import acts_too_late
from pointproc.estimators import Adaptive, Auto, Estimator
from pointproc.estimators.auto.estimator import kept_steady
from pointproc.estimators.base import name_of
from pointproc.estimators.contributions import Sensitivity
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import hazard_of
from pointproc.questions.verdicts import enough
from pointproc.trains import Train
from pointproc.trains.mishaps import Gap, Mishap, mishaps
from pointproc.trains.whole import whole_table
from pointproc.validation.bootstrap import FEWEST_TO_SIMULATE, n_tested
from pointproc.validation.checks import Amount

STEADY, ADAPTIVE, CHANGING, SWITCHING = "steady", "adaptive", "changing rate", "switching"
AFTERSHOCKS = "etas"
_FEWEST_SPIKES = 5
_SILENCED = 0.4  # of the mean rate
_POINTS_IN_A_SILENCE = 500
_CLEARLY_BETTER = 10.0  # nats, after paying for its parameters


class Candidate(NamedTuple):
    """A fitted model, and the train as that model sees it: with its inputs, or without."""

    kind: str
    model: IntensityProcess
    train: Train


@dataclass(frozen=True)
class Choice:
    """The models that were fitted, and what their held-out likelihood says of them."""

    estimator: Estimator
    bare: Train  # the train without its inputs
    # The estimator's own fit, which for `auto` is a steady law. A driven neuron may have none.
    plain: Candidate | None
    mishaps: list[Mishap]
    may_search: bool = False  # whether a richer model may be tried if this one fails
    adaptive: Candidate | None = None  # if it predicts better at all, or the neuron is driven
    is_clearly_better: bool = False
    is_driven: bool = False  # by an input, a cycle or the time in a trial, as no other can be
    sensitivities: dict[str, Sensitivity] = field(default_factory=dict)  # of its search


def choose_model(train: Train, estimator: Estimator, gaps: Sequence[Gap]) -> Choice:
    """Fit the estimator. The default one is compared with `adaptive`, which is fitted first."""
    if not len(train.intervals) and n_tested(train) < _FEWEST_SPIKES:
        raise InputError(
            f"Too few spikes for an analysis: there are {train.n_spikes} in "
            f"{duration_text(train.duration)}. {enough(Amount.of(train))}"
        )
    bare = train.without_inputs()
    if isinstance(estimator, Auto):
        estimator = estimator.for_marks(train) or estimator
    if name_of(estimator) == AFTERSHOCKS:  # whose long silences are no mishap
        return Choice(estimator, bare, fitted(estimator, train), [])
    faults = mishaps(train, gaps, _InputsAlone(train).foretell_silence)
    if not isinstance(estimator, Auto):
        return Choice(estimator, bare, fitted(estimator, train), faults)
    # A richer model would only absorb a mishap.
    if faults or (n_tested(train) < FEWEST_TO_SIMULATE and not train.input_names):
        return Choice(estimator, bare, fitted(estimator, bare), faults)
    search = Adaptive(estimator.order)
    model = search.fit(train)
    found = search.findings(train, model)
    # Only the adaptive model is tested against the inputs, so it is kept if one acts unfitted.
    is_driven = bool(found.lead > 0 and (model.drivers or model.periods)) or acts_too_late(train)
    blend, plain = found.blend, None
    if blend is not None and blend.estimator == kept_steady(estimator, bare):
        plain = Candidate(STEADY, blend.model_for(bare), bare)
    elif not is_driven:
        plain = fitted(estimator, bare)
    return Choice(
        estimator,
        bare,
        plain,
        faults,
        may_search=True,
        adaptive=Candidate(ADAPTIVE, model, train) if found.lead > 0 or is_driven else None,
        is_clearly_better=is_driven or model.has_course or found.lead >= _CLEARLY_BETTER,
        is_driven=is_driven,
        sensitivities=found.sensitivities() if train.input_names else {},
    )


@dataclass(frozen=True)
class _InputsAlone:
    """What a train's inputs say of its rate by themselves, if that is asked."""

    train: Train

    @cached_property
    def _model(self) -> IntensityProcess | None:
        return Adaptive().fit_inputs_alone(self.train) if self.train.input_names else None

    def foretell_silence(self, start: float, stop: float) -> bool:
        """Whether they explain a silence between two times, counted through the windows."""
        if self._model is None:
            return False
        table = whole_table(self.train)
        watched = np.linspace(start, stop, _POINTS_IN_A_SILENCE + 2)[1:-1]
        rate = hazard_of(self._model.law_at(table, *table.moments_at(watched))).mean()
        return bool(rate < _SILENCED * self.train.n_spikes / self.train.duration)


def fitted(estimator: Estimator, train: Train) -> Candidate:
    """An estimator's own model, which for `auto` is a steady law."""
    model = kept_steady(estimator, train).fit(train)
    return Candidate(STEADY if model.model_traits.steady else name_of(estimator), model, train)
