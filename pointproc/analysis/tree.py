"""From a unit's findings to the nodes and the summary keys that `analyze` returns.

These names are released, and archives hold them. `results.py` reads them back.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pointproc import _state
from pointproc._arrays import by_label
from pointproc._errors import InputError, PointprocError, warn
from pointproc.analysis.checking import Checked, CheckedModel
from pointproc.analysis.choice import Choice
from pointproc.analysis.curves import residuals_of
from pointproc.analysis.description import Description
from pointproc.analysis.explanation import Explanation
from pointproc.analysis.needs import needed
from pointproc.analysis.responding import Responses
from pointproc.analysis.results import (
    BEST,
    DRIFT,
    NOT_ANALYSED,
    NOT_FITTED,
    PLAIN,
    Nodes,
    phase_columns,
)
from pointproc.estimators.base import subsets_used
from pointproc.estimators.registry import estimator_of
from pointproc.questions import verdicts
from pointproc.questions.effects import nothing_added
from pointproc.questions.validate import as_dataset
from pointproc.trains import Train, labelling
from pointproc.trains.mishaps import DOUBLED, Mishap
from pointproc.trains.observed import FORMAT_NOTE
from pointproc.validation import verdict

Summary = dict[str, Any]

_RESPONSE_KEYS = {
    "response_p_value": "p_value",
    "response_sign": "sign",
    "response_size_hz": "size",
    "baseline_rate_hz": "baseline_rate",
    "latency_s": "latency",
    "latency_lower_s": "latency_lower",
    "latency_upper_s": "latency_upper",
}


@dataclass(frozen=True)
class UnitAnalysis:
    """What each of the four steps found."""

    description: Description
    choice: Choice
    checked: Checked
    explanation: Explanation


@dataclass(frozen=True)
class Failure:
    """Why a unit has no model, and what was known of it by then."""

    error: Exception
    description: Description | None


@dataclass(frozen=True)
class FirstLook:
    """What is known of a unit before any model is fitted."""

    description: Description
    counted_rate: xr.Dataset | None


def as_nodes(found: UnitAnalysis | Failure | FirstLook, train: Train) -> Nodes:
    """The train itself, and all that was found of it."""
    description = found.description or Description({"n_spikes": train.n_spikes})
    nodes = labelling.to_datasets(train)
    if description.serial_correlation is not None:
        nodes["serial_correlation"] = description.serial_correlation
    if isinstance(found, Failure):
        summary = _of_failure(found.error)
    elif isinstance(found, FirstLook):
        verdict_in_words = "No model was fitted: this is a first look."
        summary = {"status": NOT_FITTED, "verdict": verdict_in_words, "best_status": NOT_FITTED}
        nodes |= {} if found.counted_rate is None else {"slow_rate": found.counted_rate}
    else:
        nodes = nodes | _nodes_of(found)
        summary = _summary_of(found, train)
    if description.inputs:
        summary["inputs"] = list(description.inputs)
    if description.responses is not None:
        nodes["psth"] = description.responses.curves
        summary |= _of_responses(description.responses)
    return {"": xr.Dataset(attrs=description.numbers | summary)} | nodes


def with_notes(nodes: Nodes, notes: Sequence[str]) -> Nodes:
    """The same nodes, with the file's format and the warnings in their summary."""
    warnings = [note for note in dict.fromkeys(notes) if not note.startswith(FORMAT_NOTE)]
    summary = nodes[""].attrs | {"warnings": warnings}
    for note in notes:
        if note.startswith(FORMAT_NOTE):
            summary["format"] = note.removeprefix(FORMAT_NOTE).removesuffix(".")
    return nodes | {"": xr.Dataset(attrs=summary)}


def _of_responses(responses: Responses) -> Summary:
    found = responses.overall.as_dataset()
    summary = {key: found[name].item() for key, name in _RESPONSE_KEYS.items()}
    if (response := responses.overall.response) is not None:
        summary["n_phases"] = len(response.phases)
        for number, phase in enumerate(response.phases, 1):
            size = phase.rate - response.baseline_rate
            values = np.sign(size), phase.onset, phase.peak, phase.stop - phase.onset, size
            summary |= zip(phase_columns(number), map(float, values), strict=True)
    if responses.selectivities:
        clearest = responses.selectivities[0]
        summary |= {
            "selectivity": clearest.share,
            "selectivity_p_value": min(each.p_value for each in responses.selectivities),
            "prefers": clearest.preference if clearest.p_value < verdict.LEVEL else "",
        }
    return summary | {"response": responses.in_words}


def _of_failure(error: Exception) -> Summary:
    reason = str(error) if isinstance(error, PointprocError) else f"{type(error).__name__}: {error}"
    return {
        "status": NOT_ANALYSED,
        "verdict": f"Not analysed. {reason}",
        "error": reason,
        "best_status": NOT_ANALYSED,
    }


def _plain_models(found: UnitAnalysis) -> list[tuple[str, CheckedModel, xr.Dataset]]:
    """The prefix of each, the model with its checks, and its memory."""
    checked, explanation = found.checked, found.explanation
    models = [(PLAIN, checked.plain, explanation.plain_memory)]
    if checked.changing is not None and explanation.changing_memory is not None:
        models.append((DRIFT, checked.changing, explanation.changing_memory))
    return models


def _nodes_of(found: UnitAnalysis) -> Nodes:
    checked, explanation, findings = found.checked, found.explanation, found.explanation.findings
    nodes: dict[str, xr.Dataset | None] = {}
    for prefix, tested, remembered in _plain_models(found):
        nodes |= _of_model(prefix, tested) | {f"{prefix}memory": remembered}
    nodes |= explanation.curves
    if checked.kept is not checked.plain and checked.kept is not checked.changing:
        nodes |= _of_model(BEST, checked.kept)
    if checked.kept is not (checked.changing or checked.plain):  # whose curves those are
        nodes[f"{BEST}residuals"] = residuals_of(checked.kept.checks)
    nodes["effects"] = findings.effects
    for number, curves in enumerate(findings.inputs, 1):
        nodes |= {f"tuning_{number}": curves.tuning, f"response_{number}": curves.response}
        nodes[f"field_{number}"] = curves.field
    nodes |= {f"{BEST}memory": findings.memory, "whole_rate": explanation.whole_rate}
    nodes |= {"opening_rate": explanation.opening_rate, "model_psth": explanation.model_psth}
    nodes["likeness"] = explanation.likeness
    return {name: node for name, node in nodes.items() if node is not None}


def _of_model(prefix: str, tested: CheckedModel) -> Nodes:
    nodes = {f"{prefix}checks": as_dataset(tested.checks)}
    try:
        nodes[f"{prefix}model"] = _state.to_dataset(tested.model)
    except InputError as error:
        warn(f"The result holds no copy of the model. {error}")
    return nodes


def _summary_of(found: UnitAnalysis, train: Train) -> Summary:
    kept, findings = found.checked.kept, found.explanation.findings
    summary: Summary = {"status": found.checked.plain.checks.judgement.worst}
    remembered = found.explanation.plain_memory
    for prefix, tested, own in _plain_models(found):
        summary |= {prefix + key: value for key, value in _of_plain(tested, own).items()}
        if tested is kept:
            remembered = own
    if findings.memory is not None:
        remembered = findings.memory
    if findings.effects is not None:
        summary["drives"] = findings.effects.attrs["summary"]
    elif train.input_names and found.choice.may_search:
        summary["drives"] = nothing_added(
            {name: found.choice.sensitivities[name] for name in train.input_names}
        )
    if fields := [
        each.field.attrs["summary"] for each in findings.inputs if each.field is not None
    ]:
        summary["receptive_field"] = " ".join(fields)
    words, next_step = verdicts.final_verdict(kept.checks)
    summary |= {
        "best_kind": kept.kind,
        "best_model": repr(kept.model),
        "best_status": kept.checks.judgement.status,
        "best_verdict": words,
        "best_p_value": kept.checks.judgement.p_value,
        "best_order": int(remembered["selected_order"]),
        "best_memory": remembered.attrs["summary"],
        "needed": needed(findings.needs, remembered),
        "next_step": next_step,
    }
    if subsets := subsets_used(estimator_of(kept.model), len(train.intervals)):
        summary["subsets"] = subsets
    return summary | _of_mishaps(found.choice.mishaps)


def _of_plain(tested: CheckedModel, remembered: xr.Dataset) -> Summary:
    selected = int(remembered["selected_order"])
    outcomes = tested.checks.outcomes
    return {
        "verdict": verdicts.overall(tested.checks),
        "model": repr(tested.model),
        "order": int(tested.model.model_traits.order),
        "memory": remembered.attrs["summary"],
        "selected_order": selected,
        "bits_per_spike": float(by_label(remembered, "bits_per_spike")[selected]),
        **{f"p_{question}": float(outcomes[question].p_value) for question in verdict.QUESTIONS},
    }


def _of_mishaps(mishaps: list[Mishap]) -> Summary:
    """A model that passes on such a recording has only absorbed the fault."""
    if not mishaps:
        return {}
    words = " ".join(mishap.words for mishap in mishaps)
    cure = " ".join(mishap.cure for mishap in mishaps)
    return {
        "status": verdict.FAILED if mishaps[0].kind == DOUBLED else verdict.NOT_STATIONARY,
        "verdict": f"{words} {cure}",
        "best_status": mishaps[0].kind,
        "best_verdict": words,
        "best_p_value": np.nan,
        "next_step": cure,
    }
