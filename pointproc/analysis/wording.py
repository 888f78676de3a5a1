"""A unit's results in words, for the terminal and the report alike."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr

from pointproc._errors import PointprocError
from pointproc._words import duration_text, p_text, rate_text, rounded, span_in_words
from pointproc.analysis.choice import AFTERSHOCKS
from pointproc.analysis.events import EVENTS, retold
from pointproc.analysis.results import (
    NOT_FITTED,
    Stage,
    Stages,
    has_model,
    part_of,
    summary_of,
)
from pointproc.estimators.storage import restore
from pointproc.processes import require_model
from pointproc.questions.effects import own_past_adds
from pointproc.questions.responses.responsiveness import responders_in_words
from pointproc.validation.checks import UNCALIBRATED
from pointproc.validation.verdict import FAILED, LEVEL, PASSED, SMALL, TOO_FEW

_ASKED = {
    "uniformity": "Is the interval law right?",
    "memory": "Is all the dependence caught?",
    "stationarity": "Is the firing steady?",
    "inputs": "Is all of the inputs' effect caught?",
    "counts": "Do the counts follow the rate, at every scale?",
    "rhythm": "Is every cycle caught?",
    "simulation": "Does it simulate like the recording?",
}


KINDS = {
    "steady": "one steady law of intervals",
    "adaptive": "an adaptive law",
    "changing rate": "a law with a changing rate",
    "switching": "hidden states",
    AFTERSHOCKS: "a model of aftershocks",
}
_STATUSES = {PASSED: "model passed", SMALL: "model good enough", FAILED: "no model passed"}
_TRUST = {PASSED: "Yes. ", SMALL: "Yes. ", TOO_FEW: ""}


class Check(NamedTuple):
    name: str
    question: str
    status: str
    p_value: str
    effect: str
    next_step: str


def checks_of(stage: Stage | None) -> list[Check]:
    """The questions first, then the paper's tests of pairs."""
    if stage is None:
        return []
    found = stage.checks
    columns = (
        found[key].values.tolist()
        for key in ("test", "status", "p_value", "effect_size", "next_step")
    )
    checks = [
        Check(
            test,
            _ASKED.get(test, ""),
            status,
            p_text(p, 0 if test in UNCALIBRATED else found.attrs["n_simulations"]),
            "" if math.isnan(size) else f"{size:.2g}",
            step,
        )
        for test, status, p, size, step in zip(*columns, strict=True)
    ]
    if not stage.is_final:
        taken = "Done: the final model goes further."
        checks = [c if c.status == PASSED else c._replace(next_step=taken) for c in checks]
    return sorted(checks, key=lambda check: not check.question)


def answer(unit: xr.DataTree) -> dict[str, str]:
    """The few labelled lines that open a unit's results."""
    return {label: retold(line, unit.attrs) for label, line in _answer(unit).items()}


def _rate_in_words(summary: Mapping[Any, Any]) -> str:
    count, duration = summary["n_spikes"], duration_text(summary["duration_s"], 4)
    trials = f" and {summary['n_trials']} trials" if summary["n_trials"] > 1 else ""
    if EVENTS not in summary:
        return f"{summary['rate_hz']:.3g} Hz, from {count} spikes in {duration}{trials}."
    dates = f", from {' to '.join(summary['dates'])}" if "dates" in summary else ""
    return f"{rate_text(summary['rate_hz'])}, over {duration}{trials}: {count} events{dates}."


def _answer(unit: xr.DataTree) -> dict[str, str]:
    summary = summary_of(unit)
    lines = {}
    if "rate_hz" in summary:
        lines["Rate"] = _rate_in_words(summary)
    if "response" in summary:
        lines["Response"] = summary["response"]
    tuned = [summary["tuned"]] if "tuned" in summary else []
    if not has_model(unit):
        return lines | ({"Drive": tuned[0]} if tuned else {}) | {"Trust": summary["verdict"]}
    lines["Memory"] = _sentence(summary["best_memory"])
    if summary["best_kind"] == AFTERSHOCKS:
        lines["Memory"] = (
            "Each event raises the rate of later ones. By the intervals' lengths alone, "
            f"{summary['best_memory']}."
        )
    past_adds = "effects" in unit.children and own_past_adds(part_of(unit, "effects"))
    if past_adds and not summary["best_order"]:
        lines["Memory"] += " Its past acts through the time since its last spike, or slowly."
    # It may begin with a name, whose case is the user's.
    lines["Drive"] = " ".join([*tuned, f"{summary.get('drives', 'No input was fitted')}."])
    if "receptive_field" in summary:
        lines["Field"] = summary["receptive_field"]
    model = KINDS.get(summary["best_kind"], summary["best_kind"])
    trust = ""
    if "needed" in summary:
        model = f"{model}: it {summary['needed']}"
        trust = _TRUST.get(summary["best_status"], "No. ")
    lines["Model"] = _sentence(model)
    trust += summary["best_verdict"].removesuffix(".")
    p_value = summary.get("best_p_value", math.nan)
    if p_value >= LEVEL:
        trust += f" (p = {p_value:.2f})"
    elif p_value < LEVEL:  # simulations are too few to say how far under
        trust += f" (p < {LEVEL})"
    lines["Trust"] = f"{trust}."
    if "next_step" in summary:
        lines["Next"] = summary["next_step"]
    if "subsets" in summary:
        lines["Subsets"] = summary["subsets"]
    return lines


def shared_inputs(summaries: Sequence[Mapping[Any, Any]]) -> list[str]:
    """How the inputs were read, for the unit that was watched longest."""
    return list(max(summaries, key=lambda row: row.get("duration_s", 0)).get("inputs", ()))


def in_brief(summary: Mapping[Any, Any]) -> str:
    """For a table's row: what the unit needed, or why it has no model that passes."""
    if summary["best_status"] == NOT_FITTED:
        return str(summary.get("tuned", ""))
    if summary["best_status"] in _TRUST:
        return retold(str(summary.get("needed", summary["best_memory"])), summary)
    return str(summary.get("error") or summary["best_verdict"] or "")


def status_in_words(status: str) -> str:
    """For a label beside a unit's name, where "failed" alone would read as a crash."""
    return _STATUSES.get(status, status)


def _sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:]}."


def tally(summaries: Sequence[Mapping[Any, Any]]) -> str:
    """How many units ended each way, and how many of the failures chance cannot explain."""
    counts = Counter(summary["best_status"] for summary in summaries)
    words = ", ".join(f"{count} {status}" for status, count in counts.most_common()) + "."
    q_values = [
        s["best_q_value"] for s in summaries if s["best_status"] == FAILED and "best_q_value" in s
    ]
    if q_values:
        sure = sum(q_value < LEVEL for q_value in q_values)
        words += f" Corrected for the number of units, the failures that stand: {sure}."
    if responding := [s["response_q_value"] for s in summaries if "response_q_value" in s]:
        found = responders_in_words(responding)
        if selective := [s["selectivity_q_value"] for s in summaries if "selectivity" in s]:
            count = sum(q_value < LEVEL for q_value in selective)
            found += f" In {count} of the units, the firing differs between conditions."
        words = f"{found} Their models: {words}"
    return words


def _size(summary: Mapping[Any, Any], spikes: str) -> str:
    trials = f"{summary['n_trials']} trials, " if summary["n_trials"] > 1 else ""
    words = f"{spikes} in {trials}{duration_text(summary['duration_s'], 4)}"
    if tick := summary.get("clock_tick_s"):
        words += f", on a {tick_text(tick)} clock"
    return words


def tick_text(seconds: float) -> str:
    """The step of a recording's clock."""
    return f"{rounded(1e3 * seconds, 3)} ms" if seconds < 1 else span_in_words(seconds)


def facts(unit: xr.DataTree) -> dict[str, str]:
    """Labelled sentences, on what needs no model."""
    summary, found = unit.attrs, {}
    if "duration_s" in summary:
        found["Spikes"] = _size(summary, str(summary["n_spikes"]))
    if "format" in summary:
        found["File"] = summary["format"]
    if "inverse_mean_interval_hz" in summary:
        names = "rate", "inverse_mean_interval", "mean_inverse_interval"
        rate, of_mean, of_each = (rate_text(summary[f"{name}_hz"]) for name in names)
        found["Rate"] = f"{rate}; 1/E(T) = {of_mean}, E(1/T) = {of_each}"
    if "kendall_tau" in summary:
        found["Intervals"] = (
            f"CV {summary['cv']:.2f}, CV2 {summary['cv2']:.2f}, LV {summary['lv']:.2f}, "
            "Fano factor "
            f"{summary['fano_factor']:.2f}; serial dependence (Kendall's tau) "
            f"{summary['kendall_tau']:+.2f}"
        )
    return {retold(label, summary): text for label, text in found.items()}


class Tried(NamedTuple):
    model: str
    outcome: str
    verdict: str


def models_tried(unit: xr.DataTree) -> list[Tried]:
    """Those that the unit's node holds, from the simplest."""
    return [
        Tried(
            _model_in_words(stage),
            "kept" if stage.is_final else "dropped",
            stage.checks.attrs["verdict"],
        )
        for stage in Stages.of(unit)
        if stage is not None
    ]


def _model_in_words(stage: Stage) -> str:
    if stage.model is None:
        return stage.text
    try:
        return require_model(restore(stage.model)).in_words
    except PointprocError:  # its plugin is not installed here
        return stage.text
