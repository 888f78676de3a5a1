"""The last step: what the neuron remembers, what drives it, and the curves that show it."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from pointproc._errors import warn
from pointproc.analysis.checking import CheckedModel
from pointproc.analysis.choice import ADAPTIVE, AFTERSHOCKS, CHANGING, SWITCHING
from pointproc.analysis.description import Description
from pointproc.analysis.needs import Needs, wandering
from pointproc.analysis.predictive import compared, opening_rate, whole_rate
from pointproc.analysis.responding import model_psth
from pointproc.covariates.candidates import FEWEST_SPIKES
from pointproc.estimators.auto.estimator import FEWEST_TO_BLEND
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.processes import IntensityProcess, SwitchingProcess
from pointproc.processes.driven import AdaptiveProcess
from pointproc.processes.fitted_rates import FittedRates
from pointproc.questions.effects import clear_drivers, effects, reads_inputs
from pointproc.questions.filters import response_of
from pointproc.questions.memory import fast_memory, memory_given_inputs
from pointproc.questions.receptive_field import receptive_field_of
from pointproc.questions.tuning import tuning_of
from pointproc.trains import Train, Trials
from pointproc.trains.whole import whole_table
from pointproc.validation.bootstrap import FEWEST_TO_SIMULATE

_MOST_INPUTS_DRAWN = 6
_NOTABLE_SWING = 0.1  # in the log of the rate


class InputCurves(NamedTuple):
    """How the rate depends on one input, as far as its kind allows."""

    tuning: xr.Dataset | None
    response: xr.Dataset | None
    field: xr.Dataset | None = None


@dataclass(frozen=True)
class Findings:
    """What the final model shows. It has a `memory` of its own if it knows more than intervals."""

    needs: Needs
    memory: xr.Dataset | None = None
    effects: xr.Dataset | None = None
    inputs: list[InputCurves] = field(default_factory=list)  # the strongest first


@dataclass(frozen=True)
class Explanation:
    """The findings, and the curves that show the model beside the recording."""

    findings: Findings
    whole_rate: xr.Dataset | None
    opening_rate: xr.Dataset | None
    model_psth: xr.Dataset | None
    likeness: xr.Dataset | None  # of the simulations that the verdict saw


def explain(kept: CheckedModel, description: Description, train: Train) -> Explanation:
    """Ask the public questions of the model that was kept."""
    checks = kept.checks
    has_rate = checks.amount.n_tested >= FEWEST_TO_SIMULATE
    opens_with_rate = description.responses is None and max(map(len, train.parts)) > 1
    responses = description.responses if has_rate else None
    has_simulations = checks.trains and len(train.intervals) >= FEWEST_TO_SIMULATE
    drawn = kept.model.for_figures()
    # These reuse the integrals that the tests left on the train, so they are quicker if first.
    throughout = whole_rate(drawn, checks.tested, train) if has_rate else None
    psth = None
    if responses:
        psth = model_psth(checks.tested, cast(Trials, train), responses.conditions)
    return Explanation(
        _findings(kept, train),
        throughout,
        opening_rate(drawn, train) if has_rate and opens_with_rate else None,
        psth,
        compared(checks.trains) if has_simulations else None,
    )


def _findings(kept: CheckedModel, train: Train) -> Findings:
    if kept.kind == ADAPTIVE:
        return _of_adaptive(cast(AdaptiveProcess, kept.model), train)
    if kept.kind == CHANGING:
        wanders = wandering(train.spread_table)
        return Findings(Needs(wandering=wanders, changing_rate=wanders is None))
    if kept.kind == SWITCHING:
        return Findings(Needs(states=tuple(cast(SwitchingProcess, kept.model).kinds)))
    if kept.kind == AFTERSHOCKS:
        return Findings(Needs(triggering=f"follows {kept.model.in_words}"))
    if kept.train.input_names and reads_inputs(kept.model) and train.n_spikes >= FEWEST_SPIKES:
        try:
            return _of_own_driven(kept.model, train)
        except Exception as error:  # it is given inputs that its author may not have foreseen
            warn(f"What the inputs add could not be measured. {type(error).__name__}: {error}")
    return Findings(Needs())


def _of_own_driven(model: IntensityProcess, train: Train) -> Findings:
    added = effects(model, train)
    drivers = clear_drivers(added)
    drawn = [name for name in drivers if not train.parts[0].inputs[name].record.is_movie]
    curves = _curves_along(drawn, added, model.fitted_rates(train), train)
    return Findings(Needs(drivers=drivers), None, added, curves)


def _of_adaptive(model: AdaptiveProcess, train: Train) -> Findings:
    long_past = model.long_past
    follows_level = long_past is not None and long_past.follows_level
    needs = Needs(
        periods=model.periods,
        changing_regularity=long_past is not None and long_past.follows_spread,
        longer_past=model.gain is not None or long_past is not None,
    )
    is_at_rest = not (model.drivers or model.periods or many_are_cut(whole_table(train)))
    if model.gain is None or (is_at_rest and model.has_course):
        wanders = wandering(train.spread_table) if needs.longer_past else None
        needs = needs._replace(
            wandering=wanders,
            slow_excitability=model.has_course and not wanders,
            slow_adaptation=follows_level and not (wanders or model.has_course),
        )
        return Findings(needs, fast_memory(train) if wanders or model.has_course else None)

    fitted = model.fitted_rates(train)
    swings = model.has_course or fitted.swing > _NOTABLE_SWING
    across_trials = swings and len(train.parts) > 1
    needs = needs._replace(
        excitability_across_trials=across_trials,
        slow_excitability=swings and not across_trials,
    )
    remembered = None
    if len(train.intervals) >= FEWEST_TO_BLEND:
        remembered = memory_given_inputs(train, fitted=model)
    if not model.drivers:
        return Findings(needs, remembered)
    added = effects(model, train)
    curves = _curves_along(model.inputs, added, fitted, train)
    return Findings(needs._replace(drivers=clear_drivers(added)), remembered, added, curves)


def _curves_along(
    names: Collection[str], added: xr.Dataset, fitted: FittedRates, train: Train
) -> list[InputCurves]:
    """Those of the strongest of some inputs, by their `effects`."""
    ranked = added["input"].values[np.argsort(-added["bits_per_spike"].values, kind="stable")]
    found = []
    for name in [name for name in ranked if name in names][:_MOST_INPUTS_DRAWN]:
        given = train.parts[0].inputs[name]
        if given.record.is_movie:
            found.append(InputCurves(None, None, receptive_field_of(fitted, train, name)))
            continue
        curve = None if given.kind == "events" else tuning_of(fitted, train, name)
        has_filter = given.kind in ("events", "signal")
        found.append(InputCurves(curve, response_of(fitted, train, name) if has_filter else None))
    return found
