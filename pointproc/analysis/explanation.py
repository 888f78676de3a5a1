"""The last step: what the neuron remembers, what drives it, and the curves that show it."""

from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from pointproc.analysis.checking import Account, Checked
from pointproc.analysis.choice import ADAPTIVE, CHANGING, SWITCHING
from pointproc.analysis.curves import curves_of
from pointproc.analysis.description import Description
from pointproc.analysis.likeness import opening_rate, whole_rate
from pointproc.analysis.needs import Needs, wandering
from pointproc.analysis.responding import model_psth
from pointproc.estimators.auto.estimator import FEWEST_TO_BLEND
from pointproc.estimators.registry import estimator_of
from pointproc.processes import SwitchingProcess
from pointproc.processes.driven.probe import FittedRates
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.questions.effects import clear_drivers, effects
from pointproc.questions.memory import fast_memory, interval_memory, memory
from pointproc.questions.receptive_field import receptive_field
from pointproc.questions.sensitivity import Sensitivity, sensitivities
from pointproc.questions.tuning import response, tuning
from pointproc.trains import Train, Trials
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
    """The findings, and what is reported of the plain models."""

    findings: Findings
    plain_memory: xr.Dataset
    changing_memory: xr.Dataset | None
    curves: dict[str, xr.Dataset]  # of the plain law, with any changing rate removed
    whole_rate: xr.Dataset | None
    opening_rate: xr.Dataset | None
    model_psth: xr.Dataset | None
    sensitivities: dict[str, Sensitivity]


def explain(
    checked: Checked, description: Description, train: Train, rng: np.random.Generator
) -> Explanation:
    """Ask the public questions of the model that was kept."""
    kept, changing = checked.kept, checked.changing
    has_rate = kept.checks.amount.n_tested >= FEWEST_TO_SIMULATE
    opens_with_rate = description.responses is None and max(map(len, train.parts)) > 1
    responses = description.responses if has_rate else None
    drawn = kept.model.for_figures()
    return Explanation(
        _findings(kept, train),
        _memory_of(checked.plain),
        _memory_of(changing) if changing else None,
        curves_of(changing or checked.plain, rng),
        whole_rate(drawn, train) if has_rate else None,
        opening_rate(drawn, train) if has_rate and opens_with_rate else None,
        model_psth(drawn, cast(Trials, train), responses.conditions) if responses else None,
        sensitivities(train) if train.input_names else {},
    )


def _memory_of(account: Account) -> xr.Dataset:
    train = account.model.in_own_time(account.train)
    if train.input_names:
        return memory(train)
    return interval_memory(train, is_sketch=estimator_of(account.model).is_sketch)


def _findings(kept: Account, train: Train) -> Findings:
    if kept.kind == ADAPTIVE:
        return _of_adaptive(cast(AdaptiveProcess, kept.model), train)
    if kept.kind == CHANGING:
        wanders = wandering(train.spread_table)
        return Findings(Needs(wandering=wanders, changing_rate=wanders is None))
    if kept.kind == SWITCHING:
        return Findings(Needs(states=tuple(cast(SwitchingProcess, kept.model).kinds)))
    return Findings(Needs())


def _of_adaptive(model: AdaptiveProcess, train: Train) -> Findings:
    has_gain, long_past = model.gain is not None, model.long_past
    follows_level = long_past is not None and long_past.follows_level
    wanders = wandering(train.spread_table) if long_past and not has_gain else None
    swings = has_gain and FittedRates.of(model, train).swing > _NOTABLE_SWING
    across_trials = swings and len(train.parts) > 1
    added = effects(model, train) if model.drivers else None
    needs = Needs(
        drivers=() if added is None else clear_drivers(added),
        wandering=wanders,
        excitability_across_trials=across_trials,
        slow_excitability=(swings or (has_gain and follows_level)) and not across_trials,
        slow_adaptation=follows_level and not has_gain and not wanders,
        changing_regularity=long_past is not None and long_past.follows_spread,
        longer_past=has_gain or long_past is not None,
    )
    remembered = fast_memory(train) if wanders else None
    if has_gain and len(train.intervals) >= FEWEST_TO_BLEND:
        remembered = memory(train)
    if added is None:
        return Findings(needs, remembered)
    ranked = added["input"].values[np.argsort(-added["bits_per_spike"].values, kind="stable")]
    drawn = [name for name in ranked if name in model.inputs][:_MOST_INPUTS_DRAWN]
    return Findings(needs, remembered, added, [_curves_along(name, model, train) for name in drawn])


def _curves_along(name: str, model: AdaptiveProcess, train: Train) -> InputCurves:
    if train.parts[0].inputs[name].record.is_movie:
        return InputCurves(None, None, receptive_field(model, train, name))
    kind = train.parts[0].inputs[name].kind
    return InputCurves(
        None if kind == "events" else tuning(model, train, name),
        response(model, train, name) if kind in ("events", "signal") else None,
    )
