"""A unit's results in words, for the terminal and the report alike."""

import json
import math
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from pointproc._words import p_text
from pointproc.analysis.results import best_prefix, part_of
from pointproc.validation.verdict import FAILED, LEVEL, PASSED, SMALL, TOO_FEW

_ASKED = {
    "uniformity": "Is the interval law right?",
    "memory": "Is all the dependence caught?",
    "stationarity": "Is the firing steady?",
    "inputs": "Is all of the inputs' effect caught?",
}


_KINDS = {
    "steady": "one steady law of intervals",
    "adaptive": "an adaptive law",
    "changing rate": "a law with a changing rate",
    "switching": "hidden states",
}
_TRUST = {PASSED: "Yes. ", SMALL: "Yes. ", TOO_FEW: ""}


class Check(NamedTuple):
    name: str
    question: str
    status: str
    p_value: str
    effect: str
    next_step: str


def checks_of(unit: xr.DataTree, name: str = "checks") -> list[Check]:
    """The three questions first, then the paper's tests of pairs."""
    if name not in unit.children:
        return []
    found = part_of(unit, name)
    columns = (
        found[key].values.tolist()
        for key in ("test", "status", "p_value", "effect_size", "next_step")
    )
    checks = [
        Check(
            test,
            _ASKED.get(test, ""),
            status,
            p_text(p, found.attrs["n_simulations"]),
            "" if math.isnan(size) else f"{size:.2g}",
            step,
        )
        for test, status, p, size, step in zip(*columns, strict=True)
    ]
    if name != f"{best_prefix(unit)}checks":
        taken = "Done: the final model goes further."
        checks = [c if c.status == PASSED else c._replace(next_step=taken) for c in checks]
    return sorted(checks, key=lambda check: not check.question)


def final(summary: Mapping[Any, Any]) -> dict[Any, Any]:
    """The summary, with the final model's fields filled in where an older archive has none."""
    drift = "drift_" * ("drift_verdict" in summary)
    older = {
        "best_status": summary["status"],
        "best_verdict": summary.get(drift + "verdict"),
        "best_kind": "changing rate" if drift else "steady" * ("model" in summary),
        "best_memory": summary.get(drift + "memory", ""),
        "best_order": summary.get(drift + "selected_order"),
    }
    return older | dict(summary)


def answer(summary: Mapping[Any, Any]) -> dict[str, str]:
    """The few labelled lines that open a unit's results."""
    summary, lines = final(summary), {}
    if "rate_hz" in summary:
        trials = f" and {summary['n_trials']} trials" * (summary["n_trials"] > 1)
        lines["Rate"] = (
            f"{summary['rate_hz']:.3g} Hz, from {summary['n_spikes']} spikes in "
            f"{summary['duration_s']:.4g} s{trials}."
        )
    if "error" in summary:
        return lines | {"Trust": summary["verdict"]}
    lines["Memory"] = _sentence(summary["best_memory"])
    drives = summary.get("drives")  # it may begin with a name, whose case is the user's
    if drives and not summary["best_order"] and re.search(r"own past adds \d", drives):
        lines["Memory"] += " Its past acts through the time since its last spike, or slowly."
    lines["Drive"] = f"{drives}." if drives else "No input was fitted."
    needed = f": it {summary['needed']}" if "needed" in summary else ""
    lines["Model"] = _sentence(f"{_KINDS.get(summary['best_kind'], summary['best_kind'])}{needed}")
    p_value = summary.get("best_p_value", math.nan)
    # Simulations are too few to say how far under the level a p-value is.
    evidence = (
        f" (p = {p_value:.2f})" if p_value >= LEVEL else f" (p < {LEVEL})" * (p_value < LEVEL)
    )
    opening = _TRUST.get(summary["best_status"], "No. ") * ("needed" in summary)
    lines["Trust"] = f"{opening}{summary['best_verdict'].removesuffix('.')}{evidence}."
    if "next_step" in summary:
        lines["Next"] = summary["next_step"]
    if "subsets" in summary:
        lines["Subsets"] = summary["subsets"]
    return lines


def in_brief(summary: Mapping[Any, Any]) -> str:
    """For a table's row: what the unit needed, or why it has no model that passes."""
    summary = final(summary)
    if summary["best_status"] in _TRUST:
        return str(summary.get("needed", summary["best_memory"]))
    return str(summary.get("error", summary["best_verdict"]))


def _sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:]}."


def tally(summaries: list[Mapping[Any, Any]]) -> str:
    """How many units ended each way, and how many of the failures chance cannot explain."""
    ended = [final(summary) for summary in summaries]
    counts = Counter(summary["best_status"] for summary in ended)
    words = ", ".join(f"{count} {status}" for status, count in counts.most_common()) + "."
    q_values = [
        s["best_q_value"] for s in ended if s["best_status"] == FAILED and "best_q_value" in s
    ]
    if q_values:
        sure = sum(q_value < LEVEL for q_value in q_values)
        words += f" Corrected for the number of units, the failures that stand: {sure}."
    return words


def facts(summary: Mapping[Any, Any]) -> dict[str, str]:
    """Labelled sentences, for as much as the analysis reached."""
    found = {}
    if "duration_s" in summary:
        trials = f" in {summary['n_trials']} trials," if summary["n_trials"] > 1 else " in"
        found["Spikes"] = f"{summary['n_spikes']}{trials} {summary['duration_s']:.4g} s"
        if summary.get("clock_tick_s"):
            found["Spikes"] += f", on a {1e3 * summary['clock_tick_s']:.3g} ms clock"
    if "format" in summary:
        found["File"] = summary["format"]
    if "inverse_mean_interval_hz" in summary:
        found["Rate"] = (
            f"{summary['rate_hz']:.3g} Hz; 1/E(T) = {summary['inverse_mean_interval_hz']:.3g} Hz, "
            f"E(1/T) = {summary['mean_inverse_interval_hz']:.3g} Hz"
        )
    if "kendall_tau" in summary:
        found["Intervals"] = (
            f"CV {summary['cv']:.2f}, CV2 {summary['cv2']:.2f}, LV {summary['lv']:.2f}, "
            "Fano factor "
            f"{summary['fano_factor']:.2f}; serial dependence (Kendall's tau) "
            f"{summary['kendall_tau']:+.2f}"
        )
    if "drift_memory" in summary:
        found["Memory"] = f"with the changing rate removed, {summary['drift_memory']}"
        if summary["selected_order"] > summary["drift_selected_order"]:
            found["Memory"] += (
                f" (left in, it passes for memory of order {summary['selected_order']})"
            )
    elif "memory" in summary:
        found["Memory"] = summary["memory"]
    if "model" in summary:
        found["First fit"] = _model_in_words(summary["model"], summary["order"])
    if "drift_model" in summary:
        found["Refitted"] = _model_in_words(summary["drift_model"], summary["drift_order"])
    return found


def _model_in_words(description: str, order: int) -> str:
    members = re.findall(r"^ +([\d.]+)%  (.+?): ", description, re.MULTILINE)
    shares = [f"{name} {float(weight):.0f}%" for weight, name in members if name != "background"]
    if not shares:
        return description
    changing = "a changing rate and " if description.startswith("RateModulated") else ""
    return f"{changing}a blend of order {order}: {', '.join(shares)}"


def methods(result: xr.DataTree, unit: xr.DataTree) -> str:
    """A paragraph for a paper, with the settings that were really used."""
    summary, versions = unit.attrs, json.loads(result.attrs["versions"])
    checks, remembered = part_of(unit, "checks"), part_of(unit, "memory")
    name = result.attrs["estimator"]
    settings = ", ".join(
        f"{key} = {value}"
        for key, value in json.loads(result.attrs["settings"]).items()
        if value not in (None, [])
    )
    size = facts(summary)["Spikes"].replace(" in", " spikes in", 1)
    sentences = [
        f"The spike train ({size}) was analysed with pointproc "
        f"{versions['pointproc']} (seed {result.attrs['seed']}).",
        "Intervals were spread uniformly within one tick of the recording clock."
        * bool(summary.get("clock_tick_s")),
        "Whole trials were scored, with the wait for the first spike and any trial without one."
        * (unit.children["windows"].attrs["kind"] == "trials"),
        "The firing rate was estimated as the hazard of the next interspike interval given the "
        "previous ones (Benedetto, Polito and Sacerdote, On Firing Rate Estimation for Dependent "
        "Interspike Intervals), by the estimator "
        f"{name.partition('(')[0]}{f' ({settings})' * bool(settings)}, "
        f"which gave {facts(summary)['First fit']}.",
        "Memory was measured as the gain in held-out log likelihood over a renewal model, in five "
        f"contiguous blocks, for orders up to {remembered.sizes['order'] - 1}."
        * (remembered.sizes["order"] > 1),
        "The model was tested by time rescaling (Brown et al., 2002, Neural Computation 14:325): "
        "a Kolmogorov-Smirnov test of uniformity, rank tests of dependence at lags 1 to 10, and a "
        "Cramér-von Mises test of the independence copula (Genest and Rémillard, 2004, Test "
        "13:335). Stationarity was tested by cumulative sums of the interval ranks, adjusted for "
        f"serial dependence. P-values were {checks.attrs['method']}"
        f"{', which also gave the pointwise 95% bands' * checks.attrs['calibrated']}; each test "
        "was judged at the 5% level.",
    ]
    if "drift_checks" in unit.children:
        sentences.append(
            "As stationarity was rejected, a slowly changing rate was fitted as a "
            "penalised spline, "
            "and the analysis was repeated in the time that this rate defines, with "
            f"{unit.children['drift_checks'].attrs['n_simulations']} simulations. That gave "
            f"{facts(summary)['Refitted']}."
        )
    if "best_checks" in unit.children:
        sentences.append(
            f"The final model was that of the estimator {summary['best_kind']}, tested in the same "
            f"way (p-values: {unit.children['best_checks'].attrs['method']}). The neuron "
            f"{summary['needed']}."
        )
    if "best_kind" in summary:
        sentences.append("The verdict corrects the tests for their number, by Šidák's rule.")
    sentences.append(summary.get("subsets", ""))
    return " ".join(filter(None, sentences))
