"""The tree that `analyze` returns: building it, and finding things in it."""

import gc
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, floats, labelled
from pointproc._errors import InputError, unknown
from pointproc.analysis.choice import AFTERSHOCKS
from pointproc.analysis.maps import tuning_in_words
from pointproc.estimators.storage import restore
from pointproc.numerics import monte_carlo
from pointproc.processes import IntensityProcess, require_model
from pointproc.trains import Train, labelling
from pointproc.trains.labelling import records_from
from pointproc.validation.verdict import LEVEL

Nodes = dict[str, xr.Dataset]  # a unit's results by name; "" holds its summary as attributes

UNITS = "units"
STIMULUS = "stimulus_duration_s"  # an attribute of a result, if it was given
NOT_ANALYSED, NOT_FITTED = "not analysed", "not fitted"
# What the names of a model's nodes and keys begin with: the estimator's own fit, that fit with a
# changing rate, and a richer model. Only this module, `plain.py` and `tree.py` use them.
PLAIN, DRIFT, BEST = "", "drift_", "best_"

# The numeric columns of the summary, with their long names and units.
_NUMBERS = {
    "n_spikes": ("number of spikes", "1"),
    "n_trials": ("number of trials", "1"),
    "duration_s": ("time observed", "s"),
    "rate_hz": ("spikes per second observed, N(t)/t", "Hz"),
    "inverse_mean_interval_hz": ("1/E(T)", "Hz"),
    "mean_inverse_interval_hz": ("E(1/T)", "Hz"),
    "cv": ("coefficient of variation", "1"),
    "cv2": ("local coefficient of variation", "1"),
    "lv": ("local variation", "1"),
    "fano_factor": ("Fano factor", "1"),
    "kendall_tau": ("Kendall's tau of successive intervals", "1"),
    "clock_tick_s": ("period of the recording clock", "s"),
} | {
    prefix + name: (long_name + suffix, units)
    for prefix, suffix in ((PLAIN, ""), (DRIFT, ", with the changing rate removed"))
    for name, long_name, units in (
        ("order", "order of the model", "intervals"),
        ("selected_order", "order that the data support", "intervals"),
        ("bits_per_spike", "information in the past", "bit/spike"),
        ("p_uniformity", "p-value of uniformity", "1"),
        ("p_memory", "p-value of memory left", "1"),
        ("p_stationarity", "p-value of stationarity", "1"),
    )
}
_TEXTS = ("status", "verdict", "memory", "drift_verdict", "drift_memory", "error")
_BEST_NUMBERS = {
    "best_order": ("fast memory of the final model", "intervals"),
    "best_bits_per_spike": ("the information in that memory", "bit/spike"),
    "best_p_value": ("p-value of the final model, over all questions", "1"),
    "best_q_value": ("that p-value, corrected for the number of units", "1"),
}
_BEST_TEXTS = ("best_kind", "best_status", "best_verdict", "needed", "drives", "next_step")
# The columns that an analysis of aligned trials has too.
_RESPONSE_NUMBERS = {
    "response_p_value": ("p-value that nothing is locked to the event", "1"),
    "response_q_value": ("that p-value, corrected for the number of units", "1"),
    "response_sign": ("1 for a rise, -1 for a fall, or 0", "1"),
    "response_size_hz": ("response rate less baseline rate", "Hz"),
    "baseline_rate_hz": ("rate before the response", "Hz"),
    "latency_s": ("onset of the response", "s"),
    "latency_lower_s": ("lower limit of its 95% interval", "s"),
    "latency_upper_s": ("upper limit of its 95% interval", "s"),
    "selectivity": ("share of the variance between trials that a condition explains", "1"),
    "selectivity_p_value": ("p-value that no condition matters", "1"),
    "selectivity_q_value": ("that p-value, corrected for the number of units", "1"),
}
_RESPONSE_TEXTS = ("prefers", "response")
_OF_A_PHASE = {
    "sign": ("1 for a rise, or -1 for a fall", "1"),
    "onset_s": ("the latency; or for a later phase, when it reaches half its height", "s"),
    "peak_s": ("when it is furthest from the baseline", "s"),
    "duration_s": ("from its onset until it is back at half its height", "s"),
    "size_hz": ("its rate less the baseline rate", "Hz"),
}
_OF_AN_INPUT = {
    "bits_per_spike": ("held-out information that it adds", "bit/spike"),
    "standard_error": ("its standard error", "bit/spike"),
    "bits_per_spike_alone": ("held-out information that it carries alone", "bit/spike"),
    "p_value": ("p-value that it adds nothing", "1"),
    "q_value": ("that p-value, corrected for the number of units", "1"),
}
_OF_A_MAP = ("information", "p_value", "q_value")
_MAPS = "maps_"  # and a number: the nodes of rate maps
RESPONSE_COLUMNS = (*_RESPONSE_NUMBERS, *_RESPONSE_TEXTS)
OTHER_COLUMNS = ("responds", "n_phases", "phase_", "input_", "map_")  # what their names begin with


def phase_columns(number: int) -> dict[str, tuple[str, str]]:
    """Those of a response's phase, counting from 1, with their long names and units."""
    return {f"phase_{number}_{key}": about for key, about in _OF_A_PHASE.items()}


def node_name(unit: str) -> str:
    """A name that a DataTree accepts: "/", "%" and a leading dot are percent-encoded."""
    return re.sub(r"[/%]|^\.", lambda found: f"%{ord(found[0]):02X}", unit) or "%"


def unit_name(node: str) -> str:
    return "" if node == "%" else unquote(node)


def assemble(
    units: Mapping[str, Mapping[str, xr.Dataset]],
    provenance: dict[str, Any],
    shared: Mapping[str, xr.Dataset],
    maps: Sequence[xr.Dataset] = (),
) -> xr.DataTree:
    """The result, from each unit's nodes, those that the units share, and any rate maps."""
    rows = [nodes[""].attrs for nodes in units.values()]
    for test in ("best", "response", "selectivity"):
        p_values = floats([row.get(f"{test}_p_value", np.nan) for row in rows])
        for row, q_value in zip(rows, monte_carlo.q_values(p_values).tolist(), strict=True):
            if np.isfinite(q_value):
                row[f"{test}_q_value"] = q_value
    columns = _columns(rows, _NUMBERS, _TEXTS) | _columns(rows, _BEST_NUMBERS, _BEST_TEXTS)
    if any("response" in row for row in rows):
        columns |= _columns(rows, _RESPONSE_NUMBERS, _RESPONSE_TEXTS)
        q_values = columns["response_q_value"].to_numpy()
        responds = np.where(np.isnan(q_values), np.nan, q_values < LEVEL)
        columns["responds"] = labelled("unit", responds, "1 if its q-value is under 0.05", "1")
        columns |= _columns(rows, {"n_phases": ("phases of the response", "1")}, ())
        for number in range(1, 1 + max(row.get("n_phases", 0) for row in rows)):
            columns |= _columns(rows, phase_columns(number), ())
    columns |= _columns_of_inputs([nodes.get("effects") for nodes in units.values()])
    for found in maps:
        numbers = found[list(_OF_A_MAP)].reindex(unit=list(units))
        name = node_name(found.attrs["input"])
        columns |= {f"map_{name}_{key}": numbers[key].variable for key in _OF_A_MAP}
    tunings = tuning_in_words(maps)
    for unit, words in tunings.items():
        units[unit][""].attrs["tuned"] = words
    tree = {
        "/": xr.Dataset(attrs=provenance),
        "/summary": xr.Dataset(columns, {"unit": np.array(list(units), dtype=object)}),
        **shared,
        **{f"/{_MAPS}{number}": found for number, found in enumerate(maps, 1)},
    }
    for unit, nodes in units.items():
        for name, dataset in nodes.items():
            path = f"/{UNITS}/{node_name(unit)}/{name}".rstrip("/")
            tree[path] = dataset if name else xr.Dataset(attrs={"unit": unit} | dataset.attrs)
    return tree_of(tree)


def _columns(
    rows: list[dict[Any, Any]], numbers: Mapping[str, tuple[str, str]], texts: tuple[str, ...]
) -> dict[str, xr.Variable]:
    columns = {
        name: labelled("unit", [row.get(name, np.nan) for row in rows], *about)
        for name, about in numbers.items()
    }
    for name in texts:
        values = np.array([row.get(name, "") for row in rows], dtype=object)
        columns[name] = labelled("unit", values, name.replace("_", " "), "")
    return columns


def _columns_of_inputs(effects: list[xr.Dataset | None]) -> dict[str, xr.Variable]:
    """For each input, and for the own past: what it adds in each unit, by that unit's `effects`."""
    by_name: dict[str, Floats] = {}
    for unit, found in enumerate(effects):
        if found is None:
            continue
        rows = np.column_stack([found[key].values for key in list(_OF_AN_INPUT)[:-1]])
        for name, row in zip(found["input"].values.tolist(), rows, strict=True):
            blank = np.full((len(effects), len(row)), np.nan)
            by_name.setdefault(name, blank)[unit] = row
    columns = {}
    for name, table in by_name.items():
        *_, p_values = table.T
        q_values = monte_carlo.q_values(p_values)
        for (key, about), values in zip(_OF_AN_INPUT.items(), [*table.T, q_values], strict=True):
            columns[f"input_{node_name(name)}_{key}"] = labelled("unit", values, *about)
    return columns


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """A large tree leaves no garbage, but Python would search all of it again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_no_garbage_collection()
def tree_of(nodes: Mapping[str, xr.Dataset], name: str | None = None) -> xr.DataTree:
    """From paths to datasets, parents first."""
    # This is twice as quick as `from_dict`, which copies each node and walks to it from the root.
    made = {"": xr.DataTree(nodes.get("/"), name=name)}
    families: dict[str, dict[str, xr.DataTree]] = {}
    for path, dataset in nodes.items():
        parts = path.rstrip("/").split("/")
        for depth in range(1, len(parts)):
            if (own := "/".join(parts[: depth + 1])) not in made:
                made[own] = xr.DataTree(dataset if depth == len(parts) - 1 else None)
                families.setdefault("/".join(parts[:depth]), {})[parts[depth]] = made[own]
    for parent, children in families.items():
        made[parent].children = children
    return made[""]


def is_analysis(thing: object) -> bool:
    return isinstance(thing, xr.DataTree) and UNITS in thing.children and "estimator" in thing.attrs


def units_of(result: xr.DataTree) -> dict[str, xr.DataTree]:
    if not is_analysis(result):
        raise InputError(f"Expected what pp.analyze returns, got {type(result).__name__}.")
    return {unit_name(name): node for name, node in result.children[UNITS].children.items()}


def maps_in(result: xr.DataTree) -> list[xr.Dataset]:
    """The rate maps of the units that it holds."""
    names = list(units_of(result))
    found = [x.to_dataset() for name, x in result.children.items() if name.startswith(_MAPS)]
    return [each.isel(unit=each["unit"].isin(names).values) for each in found]


def one_unit(result: xr.DataTree, unit: str | None) -> xr.DataTree:
    units = units_of(result)
    if unit is None and len(units) > 1:
        raise InputError(
            f"There are {len(units)} units; choose one, as in unit={next(iter(units))!r}."
        )
    if unit is not None and str(unit) not in units:
        raise unknown("unit", unit, units)
    return units[next(iter(units)) if unit is None else str(unit)]


def part_of(node: xr.DataTree, name: str) -> xr.Dataset:
    if name not in node.children:
        unstored = " ".join(node.attrs["warnings"]) if name.endswith("model") else ""
        reason = node.attrs.get("error") or unstored or "None was needed, or could be had."
        raise InputError(f"Unit {node.attrs['unit']!r} has no {name.replace('_', ' ')}. {reason}")
    return node.children[name].to_dataset(inherit=False)


def train_in(node: xr.DataTree) -> Train:
    """The train that a unit's node was made from, with its inputs."""
    own = {name: part_of(node, name) for name in labelling.NODES if name in node.children}
    if "inputs" not in own or "inputs" not in node.root.children:
        return labelling.from_datasets(own)
    return labelling.from_datasets(own, records_from(part_of(node.root, "inputs")))


def fitted_model(
    result: xr.DataTree, unit: str | None = None, *, drift: bool = False
) -> IntensityProcess:
    """The model that `pp.analyze` fitted, from its result or from a loaded archive.

    Parameters
    ----------
    result
        What `pp.analyze` returned.
    unit
        The unit's name, if there are several.
    drift
        The model with a changing rate, which is fitted when stationarity fails.
    """
    prefix = DRIFT if drift else PLAIN
    return require_model(restore(part_of(one_unit(result, unit), f"{prefix}model")))


class Stage(NamedTuple):
    """One of a unit's models, as its node holds it. What it does not hold is None."""

    checks: xr.Dataset
    memory: xr.Dataset | None
    model: xr.Dataset | None
    text: str  # the model's repr
    is_final: bool


class Stages(NamedTuple):
    """A unit's models, from the simplest. One that could not be analysed has none."""

    plain: Stage | None
    changing: Stage | None
    richer: Stage | None

    @classmethod
    def of(cls, node: xr.DataTree) -> "Stages":
        """Those in a unit's node."""

        def child(name: str) -> xr.Dataset | None:
            return part_of(node, name) if name in node.children else None

        def stage(prefix: str) -> Stage | None:
            if (checks := child(f"{prefix}checks")) is None:
                return None
            parts = child(f"{prefix}memory"), child(f"{prefix}model")
            text = node.attrs.get(f"{prefix}model", "")
            return Stage(checks, *parts, text, prefix == _final_prefix(node))

        return cls(stage(PLAIN), stage(DRIFT), stage(BEST))

    @property
    def final(self) -> Stage | None:
        """The one that the analysis ended with."""
        return next((stage for stage in self if stage and stage.is_final), None)


def has_model(node: xr.DataTree) -> bool:
    """Whether any was fitted to the unit."""
    return "checks" in node.children


def curves_are_final(node: xr.DataTree) -> bool:
    """Whether the nodes of hazards, rates and residuals are those of the final model."""
    return _final_prefix(node) == (DRIFT if f"{DRIFT}checks" in node.children else PLAIN)


def hazards_are_final(node: xr.DataTree) -> bool:
    """Whether its hazards tell of the final model. Those of aftershocks would need the marks."""
    return curves_are_final(node) and node.attrs.get("best_kind") != AFTERSHOCKS


def final_memory(node: xr.DataTree) -> xr.Dataset:
    """The profile of memory that a unit's summary speaks of."""
    return part_of(node, final_memory_name(node.children, node.attrs.get("best_kind")))


def final_memory_name(names: Collection[str], kind: str | None) -> str:
    """Which it is, of a unit's nodes, given the kind of its final model."""
    own = f"{_prefix_among(names, kind)}memory"
    return next((name for name in (f"{BEST}memory", own) if name in names), "memory")


def final_residuals(node: xr.DataTree) -> xr.Dataset | None:
    """An older archive has none of a richer model."""
    name = "residuals" if curves_are_final(node) else f"{BEST}residuals"
    return part_of(node, name) if name in node.children else None


def _final_prefix(node: xr.DataTree) -> str:
    return _prefix_among(node.children, node.attrs.get("best_kind"))


def _prefix_among(names: Collection[str], kind: str | None) -> str:
    if f"{BEST}checks" in names:
        return BEST
    # A result from before the search has no kind, and ends with its changing rate if it has one.
    return DRIFT if kind in (None, "changing rate") and f"{DRIFT}checks" in names else PLAIN


def summary_of(node: xr.DataTree) -> dict[Any, Any]:
    """A unit's summary, with the final model's keys filled in where an older archive has none."""
    summary = dict(node.attrs)
    kind = "steady" if "model" in node.attrs else ""
    prefix = PLAIN
    if f"{DRIFT}verdict" in summary:
        prefix, kind = DRIFT, "changing rate"
    older = {
        "best_status": summary["status"],
        "best_verdict": summary.get(f"{prefix}verdict"),
        "best_kind": kind,
        "best_memory": summary.get(f"{prefix}memory", ""),
        "best_order": summary.get(f"{prefix}selected_order"),
    }
    return older | summary


def best_model(result: xr.DataTree, unit: str | None = None) -> IntensityProcess:
    """The model that `pp.analyze` ended with: the simplest that describes the unit.

    If none does, it is the one that leaves the least; the summary's `best_status` says which.

    Parameters
    ----------
    result
        What `pp.analyze` returned, or a loaded archive of it.
    unit
        The unit's name, if there are several.
    """
    node = one_unit(result, unit)
    return require_model(restore(part_of(node, f"{_final_prefix(node)}model")))
