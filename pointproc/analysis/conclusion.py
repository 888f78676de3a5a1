"""What a unit's analysis ends with: one model, what it needed, and its verdict, in words."""

from typing import Any, cast

import numpy as np
import xarray as xr

from pointproc.analysis import search
from pointproc.analysis.effects import effects
from pointproc.analysis.memory_profile import count_in_words, fast_memory, memory
from pointproc.analysis.slow_change import wandering
from pointproc.analysis.tuning import response, tuning
from pointproc.estimators.adaptive.probe import Probe
from pointproc.estimators.adaptive.process import AdaptiveProcess
from pointproc.estimators.auto.estimator import FEWEST_TO_BLEND
from pointproc.processes import SwitchingProcess
from pointproc.trains import Train
from pointproc.trains.mishaps import Mishap

Nodes = dict[str, xr.Dataset]  # a unit's results by name; "" holds its summary as attributes

_MOST_INPUTS_DRAWN = 6
_NOTABLE_SWING = 0.1  # in the log of the rate


def conclude(
    best: search.Account,
    train: Train,
    mishaps: list[Mishap],
    nodes: Nodes,
    summary: dict[str, Any],
    *,
    searched: bool,
) -> None:
    """Add the `best_` fields to the summary, and what explains them to the nodes.

    `searched` says whether the inputs were tried.
    """
    remembered = nodes["drift_memory" if best.kind == search.CHANGING else "memory"]
    needs: list[str] = []
    if best.kind == search.ADAPTIVE:
        remembered, needs = _of_adaptive(cast(AdaptiveProcess, best.model), train, nodes, summary)
    elif best.kind == search.CHANGING:
        needs = [_wanders(train) or "its rate changes over time"]
    elif best.kind == search.SWITCHING:
        kinds = cast(SwitchingProcess, best.model).kinds
        needs = [f"it switches between {count_in_words(len(kinds))} states ({', '.join(kinds)})"]
    if train.input_names and "drives" not in summary and searched:
        summary["drives"] = f"nothing clear is added by {', '.join(train.input_names)}"
    order = int(remembered["selected_order"])
    remembers = f"remembers {count_in_words(order)} interval{'s' * (order > 1)}"
    if not order:
        remembers = "has no fast memory" if needs else "has independent intervals"
    if remembered.sizes["order"] == 1:
        remembers = "has too few intervals to show a memory"
    judged = best.judgement
    summary |= {
        "best_kind": best.kind,
        "best_model": repr(best.model),
        "best_status": judged.status,
        "best_verdict": judged.words,
        "best_p_value": judged.p_value,
        "best_order": order,
        "best_memory": remembered.attrs["summary"],
        "needed": ", ".join([remembers, *needs[:-1], *(f"and {need}" for need in needs[-1:])]),
        "next_step": judged.next_step,
    }
    if mishaps:
        words = " ".join(mishap.words for mishap in mishaps)
        summary |= {
            "best_status": mishaps[0].kind,
            "best_verdict": words,
            "best_p_value": np.nan,
            "next_step": " ".join(mishap.cure for mishap in mishaps),
        }
        # A model that passes on such a recording has only absorbed the fault.
        summary["status"] = "not stationary" if mishaps[0].kind == "gap" else "failed"
        summary["verdict"] = f"{words} {summary['next_step']}"


def _wanders(train: Train) -> str:
    if (found := wandering(train.spread_table)) is None:
        return ""
    share, seconds = found
    percent, about = f"{100 * share:.{int(share < 0.02)}f}", float(f"{seconds:.1g}")
    return f"its rate wanders by {percent}% over about {about:g} s"


def _of_adaptive(
    model: AdaptiveProcess, train: Train, nodes: Nodes, summary: dict[str, Any]
) -> tuple[xr.Dataset, list[str]]:
    """Its fast memory, and what else it needed."""
    needs, remembered = [], nodes["memory"]
    if model.drivers:
        found = nodes["effects"] = effects(model, train)
        summary["drives"] = found.attrs["summary"]
        ranked = found.sortby("bits_per_spike", ascending=False)
        adds = (ranked["p_value"].values < 0.05) & (ranked["bits_per_spike"].values > 0)
        clear = ranked["input"].values[adds].tolist()
        if drivers := [name for name in clear if name != "own past"]:
            listed = " and ".join(filter(None, [", ".join(drivers[:-1]), drivers[-1]]))
            needs.append(f"it is driven by {listed}")
        drawn = [name for name in ranked["input"].values if name in model.inputs]
        for number, name in enumerate(drawn[:_MOST_INPUTS_DRAWN], 1):
            kind = train.parts[0].inputs[name].kind
            if kind != "events":
                nodes[f"tuning_{number}"] = tuning(model, train, name)
            if kind in ("events", "signal"):
                nodes[f"response_{number}"] = response(model, train, name)
    swing = 0.0
    if model.gain is not None:
        swing = Probe.of(model, train).swing
        if len(train.intervals) >= FEWEST_TO_BLEND:
            remembered = nodes["best_memory"] = memory(train)
    if swing > _NOTABLE_SWING:
        pace = "from trial to trial" if len(train.parts) > 1 else "slowly"
        needs.append(f"its excitability changes {pace}")
    if (long_past := model.long_past) is not None:
        if model.gain is None and (wanders := _wanders(train)):
            needs.append(wanders)
            remembered = nodes["best_memory"] = fast_memory(train)
        elif long_past.follows_level and swing <= _NOTABLE_SWING:
            needs.append(
                "it adapts over many spikes"
                if model.gain is None
                else "its excitability changes slowly"
            )
        if long_past.follows_spread:
            needs.append("its regularity changes")
    return remembered, needs or ["it has a weak dependence on its longer past"]
