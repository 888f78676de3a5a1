"""Columns of cells, from text, a spreadsheet, a data frame or an array."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.trains.headers import is_time
from pointproc.trains.time_units import as_dates

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "nat"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_GROUPS = {
    ".": re.compile(r"[+-]?\d{1,3}([,' ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?\d{1,3}([.' ]\d{3})+(,\d*)?"),
}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'"})


def number(cell: str, decimal: str) -> float | None:
    """A cell's value: NaN if it is missing, None if it is not a number."""
    text = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip().removeprefix("'")
    if text.casefold() in MISSING:
        return np.nan
    if _GROUPS[decimal].fullmatch(text) and not text.lstrip("+-").startswith("0"):
        text = re.sub(r"[,' ]" if decimal == "." else r"[.' ]", "", text)
    elif decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    return float(text) if _NUMBER.fullmatch(text) else None


@dataclass(frozen=True)
class Coded:
    """Cells that repeat, as the place of each among the distinct ones."""

    codes: Any
    distinct: list[Any]

    @classmethod
    def of(cls, cells: Any) -> "Coded":
        """From text or numbers."""
        array = cells if isinstance(cells, np.ndarray) else np.array(cells, dtype=object)
        codes, distinct = pd.factorize(array, use_na_sentinel=False)
        return cls(codes, distinct.tolist())

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> Any:
        return self.distinct[self.codes[row]]


@dataclass
class Column:
    """One column of a table of spikes. Its text is parsed only when its numbers are asked for."""

    name: str
    cells: Any  # text, `Coded` text, or an array of numbers
    lines: Sequence[int] | None = None  # each cell's line in its file
    decimal: str = "."

    @property
    def _is_text(self) -> bool:
        return not isinstance(self.cells, np.ndarray)

    @cached_property
    def coded(self) -> Coded:
        """The cells by their distinct values."""
        return self.cells if isinstance(self.cells, Coded) else Coded.of(self.cells)

    @cached_property
    def _parsed(self) -> tuple[Floats, Any]:
        """The values, and the rows whose cells are not numbers."""
        if not self._is_text:
            return floats(self.cells), []
        plain = self.decimal == "." and not isinstance(self.cells, Coded)
        if plain and "_" not in "".join(self.cells):
            try:
                values = floats([cell or "nan" for cell in self.cells])
                return values, np.flatnonzero(np.isinf(values))
            except ValueError:
                pass
        parsed = [number(cell, self.decimal) for cell in self.coded.distinct]
        wrong = np.array([value is None for value in parsed], bool)
        return floats(parsed)[self.coded.codes], np.flatnonzero(wrong[self.coded.codes])

    @property
    def values(self) -> Floats:
        """NaN for whatever is not a number."""
        values, _ = self._parsed
        return values

    @property
    def _bad_rows(self) -> Any:
        _, rows = self._parsed
        return rows

    @cached_property
    def _kinds(self) -> "Column":
        """A column with each cell only once, where that costs nothing to make."""
        if isinstance(self.cells, Coded):
            return Column(self.name, self.cells.distinct, None, self.decimal)
        return self

    @property
    def is_numeric(self) -> bool:
        """Mostly numbers: the other cells are then mistakes."""
        if not len(self._kinds._bad_rows):
            return True
        return len(self._bad_rows) <= int(np.isfinite(self.values).sum())

    @property
    def holds_only_numbers(self) -> bool:
        """Whether every cell is a number or empty."""
        return not len(self._bad_rows)

    @property
    def is_empty(self) -> bool:
        return self.holds_only_numbers and bool(np.isnan(self.values).all())

    @cached_property
    def is_whole(self) -> bool:
        values = self._kinds.values
        return all((some == np.round(some)).all() for some in (values[:100], values))

    @property
    def is_labels(self) -> bool:
        """Text or whole numbers that repeat."""
        if self.is_numeric and not self.is_whole:
            return False
        return len(self.coded.distinct) <= max(1, 0.6 * len(self.cells))

    def place(self, row: int) -> str:
        where = f"Row {row + 1}" if self.lines is None else f"Line {self.lines[row]}"
        return f"{where}, column {self.name!r}" if self.name else where

    def numbers(self) -> Floats:
        values, bad = self._parsed
        if len(bad):
            raise InputError(
                f"{self.place(bad[0])}: {self.cells[bad[0]][:40]!r} is not a number; mend "
                "or remove it."
            )
        return values

    @cached_property
    def names(self) -> Coded:
        """The cells as names. Spreadsheets and pandas turn the label 3 into 3.0; this undoes it."""

        def name(cell: Any) -> str:
            if self._is_text and re.search(r"[eE][+-]\d", cell) and self.is_whole:
                return str(int(number(cell, self.decimal) or 0))  # as numpy.savetxt writes them
            if self._is_text and cell.isdecimal() and not cell.isascii():
                return unicodedata.normalize("NFKC", cell)
            return re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(cell)) if cell == cell else ""

        merged = Coded.of([name(cell) for cell in self.coded.distinct])
        return Coded(
            merged.codes.astype(np.min_scalar_type(len(merged)))[self.coded.codes], merged.distinct
        )

    def labels(self) -> list[str]:
        """Each row's name."""
        return [self.names.distinct[code] for code in self.names.codes.tolist()]


@dataclass
class Table:
    columns: list[Column]
    has_header: bool
    time_unit: str | float | None = None  # from a title or a comment


def from_arrays(columns: Sequence[tuple[Any, Any]], *, has_header: bool = True) -> Table:
    """Named arrays of any type as a table."""
    made = []
    dates = [as_dates(values) for _, values in columns]
    firsts = [np.nanmin(each) for each in dates if each is not None and len(each)]
    # Beside a column of spike times, dates are only remarks.
    timed = any(
        each is None and is_time(str(n)) for (n, _), each in zip(columns, dates, strict=True)
    )
    for (name, values), each in zip(columns, dates, strict=True):
        array = np.asarray(values) if each is None or timed or not firsts else each - min(firsts)
        if array.dtype.kind == "m":
            name = f"{name} (s)"
            array = array / np.timedelta64(1, "s")
        cells = (
            array
            if array.dtype.kind in "biuf"
            else [as_text(cell) for cell in array.astype(object)]
        )
        made.append(Column(str(name), cells))
    return Table(made, has_header)


def as_text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if cell is None or (isinstance(cell, float) and np.isnan(cell)):
        return ""
    return str(cell).replace("\u00a0", " ").strip()
