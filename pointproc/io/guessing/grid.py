"""Rows of cells to a table: titles, the header, and the decimal mark."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from pointproc._errors import InputError
from pointproc.io.found import MOST_VALUES, Options, option, require_size
from pointproc.tables import headers
from pointproc.tables.column import Column, number
from pointproc.tables.table import Table
from pointproc.tables.time_units import is_time_unit

_MOST_TITLE_ROWS = 100
_TOTALS = re.compile(r"(?i)(grand )?(total|sum|mean|average):?")


class Row(NamedTuple):
    """A line's number, from 1, and its cells."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Rows:
    """A text file or a sheet, split into cells."""

    rows: list[Row]
    comments: Sequence[Row] = ()
    separator: str = ""
    spaced: bool = False  # whether spaces parted the cells, and so may have broken up a name
    time_unit: str | None = None
    origin: datetime | None = None
    dated: tuple[str, ...] = ()


def to_table(given: Rows, options: Options) -> Table:
    """The one table that the rows hold."""
    comments, spaced = given.comments, given.spaced
    rows, typed_unit = _without_suffix(list(given.rows))
    while len(rows) > 2 and _TOTALS.fullmatch(rows[-1].cells[0]):
        options.note(f"Line {rows.pop().line} is a row of totals, and was left out.")
    decimal = options.decimal or decimal_mark(rows, options)
    start = _first_data_row(rows, decimal)
    above = rows[:start]
    body = rows[start:]
    numeric = [line for line, cells in above if any(number(cell, decimal) for cell in cells)]
    if len(numeric) > 2:
        options.note(
            f"Lines {numeric[0]} to {numeric[-1]} hold numbers, but were skipped as a title."
        )
    width = max((_width(cells) for _, cells in body), default=1)
    require_size(width * len(body), MOST_VALUES, "cells")
    opening = body[0].line if body else np.inf
    names = _header(above, body, spaced)
    if names is None:  # numpy.savetxt writes the header as a comment
        names = _header([row for row in comments if row.line < opening][-1:], body, spaced)
        if names and (
            len(names) != width
            or re.search(r"[:=]|\d\.\d", "".join(names))
            or not _is_header(names)
        ):
            names = None
    if names and body and len(names) == 1 and re.fullmatch(r"\D?\d*[.,]\d[\d.,]*\D?\d*", names[0]):
        raise InputError(f"Line {above[-1].line}: {names[0]!r} is not a number; mend or remove it.")
    if above:  # files may have been joined with their headers
        body = [row for row in body if row.cells != above[-1].cells]
    hidden = [
        line
        for line, cells in comments
        if line > opening and len(cells) == width and number(cells[-1], decimal)
    ]
    if hidden:
        options.note(
            f"Skipped {len(hidden)} rows that begin like comments, the first on line {hidden[0]}."
        )
    lines = [line for line, _ in body]
    cells = list(zip_longest(*(cells for _, cells in body), fillvalue=""))
    columns = [
        Column(name or "", column or [""] * len(body), lines, decimal)
        for name, column in zip_longest(names or [], cells)
    ]
    remarks = [" ".join(cells) for line, cells in (*comments, *above) if line < opening]
    stated = [*map(headers.time_unit_in_remark, remarks), *map(headers.rate_in_remark, remarks)]
    time_unit = given.time_unit or typed_unit or next(filter(None, stated), None)
    columns = [column for column in columns if column.name or not column.is_empty]
    return Table(columns, names is not None, time_unit, given.origin, given.dated)


def _width(cells: list[str]) -> int:
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def decimal_mark(rows: list[Row], options: Options) -> str:
    """The one that most of the numbers have."""
    sample = [cell for _, cells in rows[:500] + rows[-500:] for cell in cells[:200]]
    votes = {".": 0, ",": 0}
    either = False
    for cell in sample:
        point = number(cell, ".")
        comma = number(cell, ",")
        if (point is None) != (comma is None):
            votes["." if comma is None else ","] += 1
        elif point is not None and "," in cell:
            either = True
    if either and not any(votes.values()):
        options.note(
            "Commas were read as decimal marks; if they group thousands, pass "
            f"{option('decimal', repr('.'))}."
        )
        return ","
    return "," if votes[","] > votes["."] else "."


def _is_header(cells: list[str]) -> bool:
    return any(
        headers.is_time(cell) or headers.is_interval(cell) or headers.is_label(cell)
        for cell in cells
    )


def _is_time_units(cells: list[str]) -> bool:
    """Whether a row gives the units of the columns, as "id, ms" does."""
    return any(is_time_unit(cell.strip("()[]")) or cell == "-" for cell in cells) and not any(
        map(headers.is_label, cells)
    )


def _without_suffix(rows: list[Row]) -> tuple[list[Row], str | None]:
    """Take off a time unit typed beside every time, as in "10.5 ms"."""
    last = rows[-1].cells if rows else []
    matches = [re.fullmatch(r".*\d ?(?P<unit>[^\W\d]+)", cell) for cell in last]
    unit = next((x["unit"] for x in matches if x and is_time_unit(x["unit"])), None)
    if unit is None or any(re.fullmatch(r"\d*[.,]\d+", cell) for cell in last):
        return rows, None
    suffix = re.compile(rf"(?<=\d) ?{unit}$")
    return [Row(line, [suffix.sub("", cell) for cell in cells]) for line, cells in rows], unit


def _first_data_row(rows: list[Row], decimal: str) -> int:
    """The first row with numbers wherever the table has them, below any plain header."""
    top = [
        [number(cell, decimal) for cell in cells[:200]] for _, cells in rows[: 2 * _MOST_TITLE_ROWS]
    ]
    has_number = [any(value is not None and not np.isnan(value) for value in row) for row in top]
    later = [row for row, has in zip(top, has_number, strict=True) if has]
    if not later:
        if len(rows) > 2 or (rows and not _is_header(rows[-1].cells)):
            raise InputError(
                f"Line {rows[-1].line}: {rows[-1].cells[0][:40]!r} is not a number, and no line "
                "has one; check that this is the file of spike times."
            )
        return len(rows)
    later = later[len(later) // 2 :]
    text = {
        i
        for i in range(max(map(len, later)))
        if 2 * sum(row[i : i + 1] == [None] for row in later) > len(later)
    }
    named = [
        i + 1
        for i, (_, cells) in enumerate(rows[:_MOST_TITLE_ROWS])
        if not has_number[i]
        and _is_header(cells)
        and (_width(cells) > 1 or not any(has_number[:i]))
    ]
    for start in range(named[0] if named else 0, len(top)):
        if has_number[start] and all(
            value is not None or i in text for i, value in enumerate(top[start])
        ):
            break
    else:
        start = has_number.index(True)
    # Under a header that is plain to see, a row with a bad cell is data, and gets its error.
    if named and named[-1] < start:
        (line, names) = rows[named[-1] - 1]
        below = range(named[-1], start)
        plain = all(len(headers.words(name)) <= 2 and "times" not in name for name in names)
        for i in below:
            adjoins = rows[i].line == line + 1 and _width(rows[i].cells) == _width(names)
            if has_number[i] or (plain and adjoins and not _is_time_units(rows[i].cells)):
                return i
    # No header has a fraction in it: such a row is data with a bad cell.
    upper = top[start - 1] if start else []
    fractions = sum(bool(value and value % 1 > 0) for value in upper)
    if fractions and (len(upper) == len(top[start]) or 2 * fractions > len(upper)):
        return start - 1
    if _is_numeric_header(rows[start].cells, top[start : start + 50]):
        return start + 1
    return start


def _is_numeric_header(cells: list[str], values: list[list[float | None]]) -> bool:
    """Whether a row such as "1,2,3" or ",0" names the columns."""
    names = cells[1:] if not cells[0] else cells
    if len(values) < 2 or len(cells) < 2 or not all(name.isdecimal() for name in names):
        return False
    counting = list(map(int, names)) == list(range(int(names[0]), int(names[0]) + len(names)))
    unnamed_index = not cells[0] or (counting and len(values[1]) == len(cells) + 1)
    if unnamed_index and values[1][0] in (0, 1):
        return True
    columns = list(zip_longest(*values))[: len(cells)]
    fractions = all(any(value and value % 1 > 0 for value in column) for column in columns)
    return fractions and (
        counting or any((column[0] or 0) > (column[1] or np.inf) for column in columns)
    )


def _header(above: list[Row], body: list[Row], spaced: bool) -> list[str] | None:
    """The column names, from the rows above the data; None if those are only a title."""
    if not above:
        return None
    width = max((_width(cells) for _, cells in body), default=1)
    names = above[-1].cells[: _width(above[-1].cells)]
    upper = above[-2].cells if len(above) > 1 else []
    if upper and _is_time_units(names):
        pairs = zip_longest(upper, (cell.strip("()[]") for cell in names), fillvalue="")
        names = [
            f"{name} ({unit})" if is_time_unit(unit) and not headers.is_label(name) else name
            for name, unit in pairs
        ]
    if spaced and len(names) > width:
        if width == 1:
            return [" ".join(names)]
        names = re.findall(
            r"(?i)(?:spike )?\S+(?: [(\[]\w+[)\]])?(?: (?:id|no|number|\d+)\b)?", " ".join(names)
        )
        return names if len(names) == width else None
    numbered = all(len(cells) >= width and cells[0].isdecimal() for _, cells in body[:50])
    if len(names) == width - 1 and numbered:
        return ["", *names]  # R leaves out the name of the row numbers
    return names if len(names) >= width else None
