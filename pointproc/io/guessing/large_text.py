"""Large plain tables, parsed by Arrow once their two ends have shown how they are laid out."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
from pyarrow import csv

from pointproc._errors import InputError
from pointproc.io.found import Options
from pointproc.io.guessing import text
from pointproc.io.guessing.grid import to_table
from pointproc.io.guessing.table import Coded, Column, Table

_SMALLEST = 1_000_000  # bytes
_END = 30_000  # bytes of each end


def plain_table(data: bytes, options: Options) -> Table | None:
    """The table; None if it is small, or has anything that only the slow reader understands."""
    if len(data) < _SMALLEST or options.encoding or data.lstrip(b"\xef\xbb\xbf")[:1] in b"[{":
        return None
    top = data[: data.rfind(b"\n", 0, _END) + 1]
    bottom = data[data.find(b"\n", -_END) + 1 :]
    trial = replace(options, notes=[])
    try:
        rows = text.to_rows((top + bottom).decode("utf-8-sig"), trial)
        sample = to_table(rows, trial)
    except (InputError, UnicodeDecodeError):
        return None
    lines = sample.columns[0].lines if sample.columns and top else None
    if trial.notes or not lines or len(lines) != rows.rows[-1][0] - lines[0] + 1:
        return None
    if len(rows.rows[-1][1]) != len(sample.columns) or not any(
        c.is_numeric for c in sample.columns
    ):
        return None
    # Labels stay text, or "1.1" and "1.10" would be one unit.
    repeats = [len(set(column.cells)) < 0.6 * len(lines) for column in sample.columns]
    coded = pa.dictionary(pa.int32(), pa.string())
    types = {
        str(place): coded if repeats[place] or not column.is_numeric else pa.float64()
        for place, column in enumerate(sample.columns)
    }
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=list(types), skip_rows=lines[0] - 1),
            csv.ParseOptions(delimiter=rows.separator),
            csv.ConvertOptions(column_types=types, decimal_point=sample.columns[0].decimal),
        )
    except pa.ArrowInvalid:
        return None
    columns = []
    for column, values in zip(sample.columns, table.columns, strict=True):
        if (cells := _cells(values)) is None:
            return None
        columns.append(Column(column.name, cells, None, column.decimal))
    return replace(sample, columns=columns)


def _cells(values: pa.ChunkedArray) -> Coded | np.ndarray | None:
    if values.type == pa.float64():
        numbers = np.asarray(values.to_numpy())
        return None if np.isinf(numbers).any() else numbers
    joined = values.unify_dictionaries().combine_chunks()
    distinct = [cell.strip() for cell in joined.dictionary.to_pylist()]
    if any(text.COMMENT.match(cell) or ":" in cell for cell in distinct):
        return None
    return Coded(joined.indices.to_numpy(), distinct)
