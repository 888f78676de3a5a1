"""Tables as CSV that a spreadsheet opens as they are."""

import csv
import io
from collections.abc import Iterable

import xarray as xr

from pointproc._errors import visible


def table_of(dataset: xr.Dataset) -> bytes:
    """A row for each combination of its dimensions."""
    frame = dataset.to_dataframe().reset_index()
    return as_csv(frame.columns, frame.itertuples(index=False))


def as_csv(headings: Iterable[object], rows: Iterable[Iterable[object]]) -> bytes:
    """In UTF-8, with the mark that tells Excel so."""
    text = io.StringIO()
    csv.writer(text).writerows([headings, *(map(_cell, row) for row in rows)])
    return text.getvalue().encode("utf-8-sig")


def _cell(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    if not isinstance(value, str):
        is_missing = value != value
        return "" if is_missing else value
    text = visible(value)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text
