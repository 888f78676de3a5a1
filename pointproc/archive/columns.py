"""A Dataset as tidy tables and a layout, and back."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from pointproc._errors import InputError
from pointproc._state import decode, encode

Dims = tuple[Hashable, ...]


def to_tables(dataset: xr.Dataset) -> tuple[dict[Dims, pa.Table], dict[str, Any]]:
    """One table for each set of dimensions, with its coordinates repeated along the rows."""
    if any(isinstance(index, pd.MultiIndex) for index in dataset.indexes.values()):
        raise InputError("A MultiIndex cannot be saved; call reset_index on that dimension first.")
    groups: dict[Dims, dict[str, pa.Array]] = {v.dims: {} for v in dataset.data_vars.values()}
    variables = []
    for position, name in enumerate([*dataset.coords, *dataset.data_vars]):
        variable, homes = dataset.variables[name], []
        if name in dataset.coords:
            homes = [
                dims
                for dims in groups
                if set(variable.dims) <= set(dims) and all(dataset.sizes[d] for d in dims)
            ]
        homes = homes or [variable.dims]
        column = f"variable {position}"
        if isinstance(name, str) and name == printable(name):
            column = name
        for dims in homes:
            spread = variable.set_dims({dim: dataset.sizes[dim] for dim in dims})  # type: ignore[no-untyped-call]
            groups.setdefault(dims, {})[column], coding = _to_column(spread.values.ravel())
        variables.append(
            {
                "name": encode(name),
                "role": _role(dataset, name),
                "dims": encode(list(variable.dims)),
                "dtype": variable.values.dtype.str,
                "attrs": encode(dict(variable.attrs)),
                "table": list(groups).index(homes[0]),
                "column": column,
                "coding": coding,
            }
        )
    layout = {
        "attrs": encode(dict(dataset.attrs)),
        "variables": variables,
        "tables": [
            {"dims": encode(list(dims)), "shape": [dataset.sizes[d] for d in dims]}
            for dims in groups
        ],
    }
    return {dims: pa.table(columns) for dims, columns in groups.items()}, layout


def _role(dataset: xr.Dataset, name: Hashable) -> str:
    if name in dataset.xindexes:
        return "index"
    return "coordinate" if name in dataset.coords else "data"


def printable(text: str) -> str:
    """Text that UTF-8 can hold: a lone surrogate, as from an odd file name, is escaped."""
    return text.encode("utf-8", "backslashreplace").decode()


def _to_column(values: Any) -> tuple[pa.Array, str]:
    native = values.astype(values.dtype.newbyteorder("="), copy=False)
    if values.dtype.kind in "biuf" and values.dtype.itemsize <= 8:
        return pa.array(native), "plain"
    if values.dtype.kind in "mM":
        return pa.array(native.view(np.int64)), "ticks"
    items = values.tolist()
    if all(isinstance(item, str) and item == printable(item) for item in items):
        return pa.array(items, pa.string()), "plain"
    return pa.array([json.dumps(encode(item)) for item in items], pa.string()), "json"


def _from_column(column: pa.ChunkedArray, dtype: str, coding: str) -> Any:
    if coding != "json":
        return column.to_numpy().astype(dtype)
    values = np.empty(len(column), dtype)
    for place, text in enumerate(column.to_pylist()):
        values[place] = decode(json.loads(text))
    return values


def from_tables(tables: Sequence[pa.Table], layout: Mapping[str, Any]) -> xr.Dataset:
    data: dict[Hashable, xr.Variable] = {}
    coords: dict[Hashable, xr.Variable] = {}
    indexed = []
    for entry in layout["variables"]:
        table = layout["tables"][entry["table"]]
        name, own, dims = decode(entry["name"]), decode(entry["dims"]), decode(table["dims"])
        values = _from_column(
            tables[entry["table"]][entry["column"]], entry["dtype"], entry["coding"]
        )
        variable = xr.Variable(dims, values.reshape(table["shape"]), decode(entry["attrs"]))
        if own != dims:
            repeated_along = {dim: 0 for dim in dims if dim not in own}
            variable = variable.isel(repeated_along).transpose(*own).copy()
        if entry["role"] == "data":
            data[name] = variable
        else:
            coords[name] = variable
        if entry["role"] == "index":
            indexed.append(name)
    dataset = xr.Dataset(data, coords, decode(layout["attrs"]))
    if extra := [name for name in dataset.xindexes if name not in indexed]:
        dataset = dataset.drop_indexes(extra)
    for name in indexed:
        if name not in dataset.xindexes:
            dataset = dataset.set_xindex([name])
    return dataset
