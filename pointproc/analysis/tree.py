"""From a unit's findings to the nodes and the summary keys that `analyze` returns.

These names are released, and archives hold them. `results.py` reads them back.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pointproc import _state
from pointproc._errors import InputError, PointprocError, warn
from pointproc.analysis.checking import CheckedModel
from pointproc.analysis.choice import Choice
from pointproc.analysis.curves import residuals_of
from pointproc.analysis.description import Description
from pointproc.analysis.events import EVENTS, are_events
from pointproc.analysis.explanation import Explanation
from pointproc.analysis.needs import needed
from pointproc.analysis.plain import PlainModels
from pointproc.analysis.responding import Responses
from pointproc.analysis.results import (
    BEST,
    NOT_ANALYSED,
    NOT_FITTED,
    Nodes,
    final_memory_name,
    phase_columns,
)
from pointproc.estimators.base import subsets_used
from pointproc.estimators.registry import estimator_of
from pointproc.questions import verdicts
from pointproc.questions.effects import nothing_added
from pointproc.questions.provenance import warnings_among
from pointproc.questions.validate import as_dataset
from pointproc.tables.dates import first_and_last
from pointproc.trains import Train, labelling
from pointproc.trains.mishaps import DOUBLED, FADING, Mishap
from pointproc.trains.observed import FORMAT_NOTE, window_limits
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
    """What each step found."""

    description: Description
    choice: Choice
    kept: CheckedModel
    explanation: Explanation
    plain: PlainModels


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
        summary = _summary_of(found, nodes[final_memory_name(nodes, found.kept.kind)], train)
    if are_events(train):
        summary[EVENTS] = 1
    if train.origin is not None:
        ends = (window_limits(train) + [part.zero or 0.0 for part in train.parts]).ravel()
        summary["dates"] = first_and_last(train.origin, min(ends), max(ends))
    if description.inputs:
        summary["inputs"] = list(description.inputs)
    if description.responses is not None:
        nodes["psth"] = description.responses.curves
        summary |= _of_responses(description.responses)
    return {"": xr.Dataset(attrs=description.numbers | summary)} | nodes


def with_notes(nodes: Nodes, notes: Sequence[str]) -> Nodes:
    """The same nodes, with the file's format and the warnings in their summary."""
    summary = nodes[""].attrs | {"warnings": warnings_among(notes)}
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


def _nodes_of(found: UnitAnalysis) -> Nodes:
    kept, explanation, findings = found.kept, found.explanation, found.explanation.findings
    nodes: dict[str, xr.Dataset | None] = dict(found.plain.nodes)
    plain = found.plain.models
    for prefix, tested in plain.items():
        nodes |= _of_model(prefix, tested)
    if not any(kept is tested for tested in plain.values()):
        nodes |= _of_model(BEST, kept)
    if kept is not list(plain.values())[-1]:  # whose curves those are
        nodes[f"{BEST}residuals"] = residuals_of(kept.checks)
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


def _summary_of(found: UnitAnalysis, remembered: xr.Dataset, train: Train) -> Summary:
    kept, findings = found.kept, found.explanation.findings
    summary = found.plain.summary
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
    is_fading = any(mishap.kind == FADING for mishap in found.choice.mishaps)
    needs = findings.needs.given_fading() if is_fading else findings.needs
    words, next_step = verdicts.final_verdict(kept.checks)
    summary |= {
        "best_kind": kept.kind,
        "best_model": repr(kept.model),
        "best_status": kept.checks.judgement.status,
        "best_verdict": words,
        "best_p_value": kept.checks.judgement.p_value,
        "best_order": int(remembered["selected_order"]),
        "best_bits_per_spike": float(remembered["bits_per_spike"][remembered["selected_order"]]),
        "best_memory": remembered.attrs["summary"],
        "needed": needed(needs, remembered, train),
        "next_step": next_step,
    }
    if subsets := subsets_used(estimator_of(kept.model), len(train.intervals)):
        summary["subsets"] = subsets
    return summary | _of_mishaps(found.choice.mishaps)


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
