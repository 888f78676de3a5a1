"""The tree that `analyze` returns: building it, and finding things in it."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

import numpy as np
import xarray as xr

from pointproc._errors import InputError, unknown
from pointproc.estimators.storage import restore
from pointproc.processes import IntensityProcess, require_model

UNITS = "units"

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
    for prefix, suffix in (("", ""), ("drift_", ", with the changing rate removed"))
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


def node_name(unit: str) -> str:
    """A name that a DataTree accepts: "/", "%" and a leading dot are percent-encoded."""
    return re.sub(r"[/%]|^\.", lambda found: f"%{ord(found[0]):02X}", unit) or "%"


def unit_name(node: str) -> str:
    return "" if node == "%" else unquote(node)


def assemble(
    units: Mapping[str, Mapping[str, xr.Dataset]], provenance: dict[str, Any]
) -> xr.DataTree:
    rows = [nodes[""].attrs for nodes in units.values()]
    columns: dict[str, Any] = {
        name: ("unit", [row.get(name, np.nan) for row in rows], {"long_name": text, "units": kind})
        for name, (text, kind) in _NUMBERS.items()
    }
    for name in _TEXTS:
        columns[name] = (
            "unit",
            np.array([row.get(name, "") for row in rows], dtype=object),
            {"long_name": name.replace("_", " "), "units": ""},
        )
    tree = {
        "/": xr.Dataset(attrs=provenance),
        "/summary": xr.Dataset(columns, {"unit": np.array(list(units), dtype=object)}),
    }
    for unit, nodes in units.items():
        for name, dataset in nodes.items():
            path = f"/{UNITS}/{node_name(unit)}/{name}".rstrip("/")
            tree[path] = dataset if name else xr.Dataset(attrs={"unit": unit} | dataset.attrs)
    return tree_of(tree)


def tree_of(nodes: Mapping[str, xr.Dataset], name: str | None = None) -> xr.DataTree:
    """From paths to datasets, parents first."""
    return xr.DataTree.from_dict(dict(nodes), name=name)


def is_analysis(thing: object) -> bool:
    return isinstance(thing, xr.DataTree) and UNITS in thing.children and "estimator" in thing.attrs


def units_of(result: xr.DataTree) -> dict[str, xr.DataTree]:
    if not is_analysis(result):
        raise InputError(f"Expected what pp.analyze returns, got {type(result).__name__}.")
    return {unit_name(name): node for name, node in result.children[UNITS].children.items()}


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
        reason = node.attrs.get("error") or " ".join(node.attrs["warnings"]) or "None was needed."
        raise InputError(f"Unit {node.attrs['unit']!r} has no {name.replace('_', ' ')}. {reason}")
    return node.children[name].to_dataset(inherit=False)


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
    return require_model(
        restore(part_of(one_unit(result, unit), "drift_model" if drift else "model"))
    )
