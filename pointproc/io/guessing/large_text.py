"""Large plain tables, parsed by Arrow once their two ends have shown how they are laid out."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
from pyarrow import compute, csv

from pointproc._errors import InputError
from pointproc.io.found import Options
from pointproc.io.guessing import text
from pointproc.io.guessing.grid import to_table
from pointproc.tables.account import Account
from pointproc.tables.column import Coded, Column, as_text
from pointproc.tables.table import Table

_SMALLEST = 1_000_000  # bytes
_END = 12_000  # bytes of each end


def plain_table(data: bytes, options: Options) -> Table | None:
    """The table; None if it is small, or has anything that only the slow reader understands."""
    if len(data) < _SMALLEST or options.encoding or data[:4].lstrip(b"\xef\xbb\xbf")[:1] in b"[{":
        return None
    top = data[: data.rfind(b"\n", 0, _END) + 1]
    bottom = data[data.find(b"\n", -_END) + 1 :]
    trial = replace(options, notes=[], account=Account())
    try:
        rows = text.to_rows((top + bottom).decode("utf-8-sig"), trial)
        sample = to_table(rows, trial)
    except (InputError, UnicodeDecodeError):
        return None
    lines = sample.columns[0].lines if sample.columns and top else None
    if trial.notes or not lines or len(lines) != rows.rows[-1].line - lines[0] + 1:
        return None
    if len(rows.rows[-1].cells) != len(sample.columns) or not any(
        c.is_numeric for c in sample.columns
    ):
        return None
    types = {str(place): _arrow_type(column) for place, column in enumerate(sample.columns)}
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=list(types), skip_rows=lines[0] - 1),
            csv.ParseOptions(delimiter=rows.separator),
            csv.ConvertOptions(column_types=types, decimal_point=sample.columns[0].decimal),
            memory_pool=pa.system_memory_pool(),  # Arrow's own is twice as slow to fill at first
        )
    except pa.ArrowInvalid:
        return None
    columns = []
    for column, values in zip(sample.columns, table.columns, strict=True):
        if (cells := _cells(values)) is None:
            return None
        columns.append(Column(column.name, cells, None, column.decimal))
    return replace(sample, columns=columns)


def _arrow_type(column: Column) -> pa.DataType:
    """Labels other than plain whole numbers stay text, or "1.1" and "1.10" would be one unit."""
    if column.is_numeric and len(column.coded.distinct) >= 0.6 * len(column.cells):
        return pa.float64()
    plain = all(re.fullmatch(r"0|[1-9][0-9]{0,5}", cell) for cell in column.coded.distinct)
    return pa.int32() if plain else pa.string()


def _cells(values: pa.ChunkedArray) -> Coded | np.ndarray | None:
    if values.type == pa.float64():
        numbers = np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in values.chunks])
        return None if np.isinf(numbers).any() else numbers
    found = values.unique()
    distinct = [as_text(cell) for cell in found.to_pylist()]
    if any(text.COMMENT.match(cell) or ":" in cell for cell in distinct):
        return None
    small = np.min_scalar_type(len(distinct))
    codes = [compute.index_in(chunk, found).to_numpy().astype(small) for chunk in values.chunks]
    return Coded(np.concatenate(codes), distinct)
