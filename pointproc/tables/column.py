"""A column of cells, from text, a spreadsheet, a data frame or an array."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.tables.time_units import as_dates, own_seconds

DATES = "Its times are dates; subtract the moment from which the spikes count."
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


@dataclass(eq=False)
class Column:
    """Its text is parsed only when its numbers are asked for. An empty cell is NaN, or ""."""

    name: str
    cells: Any  # text, `Coded` text, or an array of numbers
    lines: Sequence[int] | None = None  # each cell's line in its file
    decimal: str = "."
    # What a type says, and text cannot.
    in_seconds: bool = False
    is_text: bool = False  # even if it spells numbers
    texts: list[str] | None = None  # of cells that are flags or lists, and numbers too
    lists: list[Floats] | None = None  # if some cells hold several numbers; `cells` has the first
    refusal: str = ""  # why its numbers cannot be used

    @classmethod
    def of(cls, values: Any, name: str = "") -> "Column":
        """From a list, an array or a pandas column of any type."""
        if isinstance(values, list) and any(isinstance(cell, list) for cell in values):
            return cls._of_objects(values, name)
        if as_dates(values) is not None:
            return cls(name, np.full(len(values), np.nan), refusal=DATES)
        if (seconds := own_seconds(values)) is not None:
            return cls(name, floats(seconds).ravel(), in_seconds=True)
        if np.ma.isMaskedArray(values):
            return cls(name, floats(np.ma.filled(values.astype(float), np.nan)))
        if getattr(getattr(values, "dtype", None), "kind", "O") in "iuf":
            return cls(name, floats(pd.Series(values).astype(float)))
        cells = list(values)
        if cells and all(isinstance(x, timedelta) or hasattr(x, "rescale") for x in cells):
            each = [
                x.total_seconds() if isinstance(x, timedelta) else own_seconds(x) for x in cells
            ]
            if all(x is not None and np.ndim(x) == 0 for x in each):
                return cls(name, floats(each), in_seconds=True)
        return cls._of_objects(cells, name)

    @classmethod
    def _of_objects(cls, cells: list[Any], name: str) -> "Column":
        rows = [[x for x in np.ravel(np.array(cell, object)) if not pd.isna(x)] for cell in cells]
        items = [item for row in rows for item in row]
        texts = ["+".join(map(_text, row)) for row in rows]
        if not all(isinstance(item, int | float | np.number | np.bool_) for item in items):
            return cls(name, texts, is_text=True, texts=texts)
        firsts = floats([row[0] if row else np.nan for row in rows])
        if any(len(row) > 1 for row in rows):
            return cls(name, firsts, texts=texts, lists=[floats(row) for row in rows])
        are_flags = any(isinstance(x, bool | np.bool_) for x in items)
        return cls(name, firsts, texts=texts if are_flags else None)

    @property
    def n_rows(self) -> int:
        return len(self.cells)

    def only(self, rows: Any) -> "Column":
        """These rows, read as the whole column is. One numbered -1 is empty."""
        padded = [*(self.labels or ()), ""]
        texts = None if self.labels is None else [padded[row] for row in rows]
        if not self.is_numeric:
            return Column(self.name, texts, is_text=True, texts=texts)
        lists = self.lists and [self.lists[row] if row >= 0 else np.empty(0) for row in rows]
        cells = np.r_[self.values, np.nan][rows]
        return replace(self, cells=cells, lines=None, texts=texts, lists=lists, refusal=self.fault)

    @property
    def _is_unparsed(self) -> bool:
        return not isinstance(self.cells, np.ndarray)

    @cached_property
    def coded(self) -> Coded:
        """The cells by their distinct values."""
        return self.cells if isinstance(self.cells, Coded) else Coded.of(self.cells)

    @cached_property
    def _parsed(self) -> tuple[Floats, Any]:
        """The values, and the rows whose cells are not numbers."""
        if not self._is_unparsed:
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

    @cached_property
    def is_numeric(self) -> bool:
        """Mostly numbers: the other cells are then mistakes."""
        if self.is_text or not len(self._kinds._bad_rows):
            return not self.is_text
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

    @property
    def numbers(self) -> Floats | None:
        """None for text."""
        return self.values if self.is_numeric else None

    @cached_property
    def labels(self) -> list[str] | None:
        """Each row's text; None if all are plain numbers."""
        return self.texts if self.texts is not None or self.holds_only_numbers else self.row_names()

    @property
    def fault(self) -> str:
        """Why it is not all numbers, if it is not."""
        if self.refusal or self.holds_only_numbers:
            return self.refusal
        row = self._bad_rows[0]
        return f"{self.place(row)}: {self.cells[row][:40]!r} is not a number; mend or remove it."

    def checked(self) -> Floats:
        """The numbers, which must be nothing else."""
        if self.fault:
            raise InputError(self.fault)
        return self.values

    @cached_property
    def names(self) -> Coded:
        """The cells as names. Spreadsheets and pandas turn the label 3 into 3.0; this undoes it."""

        def name(cell: Any) -> str:
            if self._is_unparsed and re.search(r"[eE][+-]\d", cell) and self.is_whole:
                return str(int(number(cell, self.decimal) or 0))  # as numpy.savetxt writes them
            if self._is_unparsed and cell.isdecimal() and not cell.isascii():
                return unicodedata.normalize("NFKC", cell)
            return re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(cell)) if cell == cell else ""

        merged = Coded.of([name(cell) for cell in self.coded.distinct])
        return Coded(
            merged.codes.astype(np.min_scalar_type(len(merged)))[self.coded.codes], merged.distinct
        )

    def row_names(self) -> list[str]:
        """Each row's name."""
        return [self.names.distinct[code] for code in self.names.codes.tolist()]


def as_text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if cell is None or (isinstance(cell, float) and np.isnan(cell)):
        return ""
    return str(cell).replace("\u00a0", " ").strip()


def _text(item: Any) -> str:
    if isinstance(item, bytes):
        return item.decode(errors="replace")
    return f"{item:.10g}" if isinstance(item, float) else str(item)
