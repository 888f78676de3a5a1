"""Datasets by path, as tidy tables in Parquet files, and back. Every archive is made of these."""

import io
import json
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from pointproc._errors import ArchiveError, FileError, InputError, PointprocError, unknown
from pointproc._state import decode, encode
from pointproc.analysis import results
from pointproc.archive import folder

_INDEX = "nodes.parquet"
_ROWS_IN_A_GROUP = 65_536  # at least: a unit is read with no more than its own groups
_RESERVED = re.compile(r"nodes|con|prn|aux|nul|com\d|lpt\d")  # ours, and Windows'
Dims = tuple[Hashable, ...]


@dataclass
class _File:
    """A table that the units share, each with a run of rows."""

    name: str
    rows: int = 0
    pieces: list[tuple[str | None, pa.Table]] = field(default_factory=list)

    def groups(self) -> Iterator[pa.Table]:
        held: list[pa.Table] = []
        for number, (unit, table) in enumerate(self.pieces, 1):
            if unit is not None:
                table = table.add_column(0, "unit", pa.repeat(printable(unit), len(table)))
            held.append(table)
            if number == len(self.pieces) or sum(map(len, held)) >= _ROWS_IN_A_GROUP:
                yield pa.concat_tables(held)
                held = []


def _unit_of(path: str) -> str | None:
    match path.split("/"):
        case [_, results.UNITS, node, *_]:
            return results.unit_name(node)
    return None


def write_nodes(
    nodes: Mapping[str, xr.Dataset], header: dict[str, Any], path: Path, *, overwrite: bool
) -> None:
    files: dict[Any, _File] = {}
    index: dict[str, list[str | None]] = {"unit": [], "layout": []}
    for place, dataset in nodes.items():
        tables, layout = to_tables(dataset)
        unit = _unit_of(place)
        leaf = place.rpartition("/")[2] or "data"
        for (dims, table), entry in zip(tables.items(), layout["tables"], strict=True):
            owner = None if "unit" in table.column_names else unit
            key = (place if owner is None else None, leaf, dims, table.schema)
            if key not in files:
                words = [leaf]
                if dims != next(iter(tables)):
                    words += map(str, dims or ["scalars"])
                files[key] = _File(_file_name(words, {file.name for file in files.values()}))
            entry |= {"file": files[key].name, "first_row": files[key].rows}
            files[key].rows += len(table)
            files[key].pieces.append((owner, table))
        index["unit"].append(None if unit is None else printable(unit))
        index["layout"].append(json.dumps({"path": place} | layout, separators=(",", ":")))

    def write(staging: Path) -> list[str]:
        for file in files.values():
            _write_table(file.groups(), staging / file.name)
        columns = {name: pa.array(values, pa.string()) for name, values in index.items()}
        _write_table(iter([pa.table(columns)]), staging / _INDEX)
        return [_INDEX, *(file.name for file in files.values())]

    folder.commit(path, header, write, overwrite=overwrite)


def _file_name(words: list[str], taken: set[str]) -> str:
    """A name that is safe on every file system, whatever the words."""
    stem = re.sub("[^a-z0-9]+", "_", "_".join(words).lower()).strip("_")[:40] or "table"
    name, number = stem, 1
    while f"{name}.parquet" in taken or _RESERVED.fullmatch(name):
        number += 1
        name = f"{stem}_{number}"
    return f"{name}.parquet"


def _write_table(groups: Iterator[pa.Table], path: Path) -> None:
    first = next(groups)
    numbers = [f.name for f in first.schema if f.type in (pa.float32(), pa.float64())]
    common = {
        "compression": "zstd",
        "compression_level": 9,
        "write_page_checksum": True,
        "store_schema": False,
        "write_statistics": [name for name in first.column_names if name == "unit"],
        "use_dictionary": [
            name for name in first.column_names if name in ("unit", "trial") and name not in numbers
        ],
    }
    choices = [common | {"use_byte_stream_split": numbers or False}]
    if "time_s" in numbers:
        # Times on a decimal clock repeat whole runs of bytes, which splitting would break up.
        choices.append(common | {"compression": "brotli", "compression_level": 5})
        choices.sort(key=lambda options: _size(first.slice(0, 4 * _ROWS_IN_A_GROUP), options))
    with path.open("wb") as file, pq.ParquetWriter(file, first.schema, **choices[0]) as writer:
        writer.write_table(first)
        for group in groups:
            writer.write_table(group)


def _size(table: pa.Table, options: dict[str, Any]) -> int:
    buffer = io.BytesIO()
    pq.write_table(table, buffer, **options)
    return buffer.tell()


def read_nodes(
    path: Path, unit: str | None = None
) -> tuple[folder.Manifest, dict[str, xr.Dataset]]:
    """The manifest and the datasets; with `unit`, only that unit's and the common ones."""
    manifest = folder.read_manifest(path)
    try:
        with folder.table_path(path, manifest, _INDEX, whole=True).open("rb") as file:
            index = pq.ParquetFile(file).read().to_pydict()
        if unit is not None and printable(unit) not in index["unit"]:
            names = dict.fromkeys(name for name in index["unit"] if name is not None)
            raise unknown("unit", unit, names)
        layouts = [
            json.loads(layout)
            for name, layout in zip(index["unit"], index["layout"], strict=True)
            if unit is None or name in (None, printable(unit))
        ]
        places = {
            name: folder.table_path(path, manifest, name, whole=unit is None)
            for name in manifest["tables"]
        }
        loaded: dict[str, pa.Table] = {}

        def rows(entry: dict[str, Any]) -> pa.Table:
            name = entry["file"]
            first = entry["first_row"]
            count = int(np.prod(entry["shape"]))
            if unit is not None:
                return _read_rows(places[name], first, count)
            if name not in loaded:
                loaded[name] = _read_rows(places[name], 0, None)
            return loaded[name].slice(first, count)

        nodes = {}
        for layout in layouts:
            tables = [rows(entry) for entry in layout["tables"]]
            nodes[layout["path"]] = from_tables(tables, layout)
        return manifest, nodes
    except PermissionError as error:
        raise FileError(f"Cannot read {error.filename}: {error.strerror}.") from error
    except (pa.ArrowException, OSError, KeyError, IndexError, TypeError, ValueError) as error:
        if isinstance(error, PointprocError):
            raise
        raise ArchiveError(
            f"{path} is cut or altered ({error}). Restore it from a copy."
        ) from error


def _read_rows(place: Path, first: int, count: int | None) -> pa.Table:
    """Some rows, from the row groups that hold them. Each page's own checksum is verified."""
    with place.open("rb") as handle:
        file = pq.ParquetFile(handle, page_checksum_verification=True)
        if count is None:
            return file.read(use_threads=False)
        sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        edges = np.cumsum([0, *sizes])
        groups = np.flatnonzero((edges[1:] > first) & (edges[:-1] < first + count))
        if not count:
            return file.schema_arrow.empty_table()
        table = file.read_row_groups(groups.tolist(), use_threads=False)
        return table.slice(first - edges[groups[0]], count)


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
        name = decode(entry["name"])
        own = decode(entry["dims"])
        dims = decode(table["dims"])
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
