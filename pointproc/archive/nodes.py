"""Datasets by path, to and from Parquet files. Every kind of archive is made of these."""

import io
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import xarray as xr

from pointproc._errors import ArchiveError, FileError, PointprocError, unknown
from pointproc.analysis import results
from pointproc.archive import folder
from pointproc.archive.columns import from_tables, printable, to_tables

_INDEX = "nodes.parquet"
_ROWS_IN_A_GROUP = 65_536  # at least: a unit is read with no more than its own groups
_RESERVED = re.compile(r"nodes|con|prn|aux|nul|com\d|lpt\d")  # ours, and Windows'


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
        unit, leaf = _unit_of(place), place.rpartition("/")[2] or "data"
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
            name, first, count = entry["file"], entry["first_row"], int(np.prod(entry["shape"]))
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
