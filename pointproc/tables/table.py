"""A table: named columns, and what its title says of their times."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from pointproc._arrays import floats
from pointproc.tables.column import Column, as_text
from pointproc.tables.dates import dates_at, origin_among, parsed, seconds_since
from pointproc.tables.headers import is_time
from pointproc.tables.time_units import as_dates


@dataclass
class Table:
    """A column's name is empty if there is no header."""

    columns: list[Column]
    has_header: bool
    time_unit: str | float | None = None  # from a title or a comment
    origin: datetime | None = None  # the date of time 0, if its times were dates
    dated: tuple[str, ...] = ()  # the names of the columns that were


def from_arrays(columns: Sequence[tuple[Any, Any]], *, has_header: bool = True) -> Table:
    """Named arrays of any type as a table."""
    made = []
    columns = [(name, parsed(values)) for name, values in columns]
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
    origin = origin_among(values for _, values in columns)
    if origin and timed:
        origin = _origin_beside(dict(columns))
    dated = [x.name for x, each in zip(made, dates, strict=True) if each is not None and not timed]
    return Table(made, has_header, origin=origin, dated=tuple(dated))


def _origin_beside(columns: dict[Any, Any]) -> datetime | None:
    """That on which `time_s` and `date` agree, as they do in what `to_pandas` gives."""
    first = origin_among([columns.get("date", ())])
    if first is None or "time_s" not in columns:
        return None
    leads = floats(columns["time_s"]) - seconds_since(first, columns["date"])
    return dates_at(first, -leads[:1])[0].to_pydatetime() if np.ptp(leads) < 1e-3 else None
