"""What a source holds and states of an input, before anything is decided."""

from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc._memo import HasMemo
from pointproc.trains.headers import without_time_unit
from pointproc.trains.time_units import as_dates, own_seconds

SIGNAL, STEPS, EVENTS = KINDS = ("signal", "steps", "events")
RECORDING, TRIAL = CLOCKS = ("recording", "trial")
RADIANS, DEGREES = ANGLE_UNITS = ("radians", "degrees")
DATES = "Its times are dates; subtract the moment from which the spikes count."


class InputColumn(NamedTuple):
    """One column. An empty cell is NaN among the numbers, and "" among the labels."""

    numbers: Floats | None  # None for text. Of a list in a cell, the first
    labels: list[str] | None = None  # for text, flags and lists
    fault: str = ""  # why the numbers cannot be used as they are
    lists: list[Floats] | None = None  # each cell's numbers, if some hold several
    in_seconds: bool = False  # whether their type says so

    @classmethod
    def of(cls, values: Any) -> "InputColumn":
        """From a list, an array or a pandas column of any type."""
        if isinstance(values, list) and any(isinstance(cell, list) for cell in values):
            return cls._of_objects(values)
        if as_dates(values) is not None:
            return cls(np.full(len(values), np.nan), fault=DATES)
        if (seconds := own_seconds(values)) is not None:
            return cls(floats(seconds).ravel(), in_seconds=True)
        if np.ma.isMaskedArray(values):
            return cls(floats(np.ma.filled(values.astype(float), np.nan)))
        kind = getattr(getattr(values, "dtype", None), "kind", "O")
        if kind in "iuf":
            return cls(floats(pd.Series(values).astype(float)))
        cells = list(values)
        if cells and all(isinstance(x, timedelta) or hasattr(x, "rescale") for x in cells):
            each = [
                x.total_seconds() if isinstance(x, timedelta) else own_seconds(x) for x in cells
            ]
            if all(x is not None and np.ndim(x) == 0 for x in each):
                return cls(floats(each), in_seconds=True)
        return cls._of_objects(cells)

    @classmethod
    def _of_objects(cls, cells: list[Any]) -> "InputColumn":
        rows = [[x for x in np.ravel(np.array(cell, object)) if not pd.isna(x)] for cell in cells]
        items = [item for row in rows for item in row]
        labels = ["+".join(map(_text, row)) for row in rows]
        if not all(isinstance(item, int | float | np.number | np.bool_) for item in items):
            return cls(None, labels)
        firsts = floats([row[0] if row else np.nan for row in rows])
        if any(len(row) > 1 for row in rows):
            return cls(firsts, labels, lists=[floats(row) for row in rows])
        return cls(firsts, labels if any(isinstance(x, bool | np.bool_) for x in items) else None)

    @property
    def n_rows(self) -> int:
        return len(self.labels or ()) if self.numbers is None else len(self.numbers)

    def checked(self) -> Floats:
        """The numbers, which must be nothing else."""
        if self.numbers is None:
            first = next(filter(None, self.labels or ()), "")
            raise InputError(
                f"{first[:40]!r} is not a number; labels go with trials, one for each."
            )
        if self.fault:
            raise InputError(self.fault)
        return self.numbers

    def only(self, rows: Any) -> "InputColumn":
        """These rows. One numbered -1 is empty."""
        numbers = None if self.numbers is None else np.r_[self.numbers, np.nan][rows]
        padded = [*(self.labels or ()), ""]
        labels = None if self.labels is None else [padded[row] for row in rows]
        lists = self.lists and [self.lists[row] if row >= 0 else np.empty(0) for row in rows]
        return self._replace(numbers=numbers, labels=labels, lists=lists)


def _text(item: Any) -> str:
    if isinstance(item, bytes):
        return item.decode(errors="replace")
    return f"{item:.10g}" if isinstance(item, float) else str(item)


@dataclass(frozen=True, eq=False)
class RawInput(HasMemo):
    """A table of `columns`; or `samples`, `times`, or both. What is not stated is None."""

    columns: dict[str, InputColumn] = field(default_factory=dict)
    chosen: str | None = None  # the column that the user named
    spans: Floats | None = None  # the starts and stops of the rows, in a table of trials
    samples: Floats | None = None  # a row for each time, and a column for each channel
    times: Floats | None = None  # in seconds
    n_stray_times: int | None = None  # in a vector beside the samples, that nearly fits them
    rate: float | None = None  # of the samples, or of times that are sample numbers
    start: float = 0.0  # the time of the first sample
    time_unit: str | float | None = None  # of the table's times: a word, or a sampling rate
    usual_time_unit: str | float = "s"  # that of the spikes, for times that state none
    kind: str | None = None
    clock: str | None = None
    is_angle: bool = False
    value_unit: str = ""
    origin: str = ""  # where it was found, as the summary says it
    notes: tuple[str, ...] = ()  # what was mended on the way

    def column_named(self, name: str) -> str | None:
        """The column that a user means, whatever its case, and with or without its unit."""
        if name in self.columns:
            return name
        wanted = name.strip().casefold()
        found = [
            x for x in self.columns if wanted in (x.casefold(), without_time_unit(x).casefold())
        ]
        return found[0] if len(found) == 1 else None

    @property
    def column(self) -> tuple[str, InputColumn] | None:
        """The column that was named, or the only one."""
        if self.chosen is not None:
            return self.chosen, self.columns[self.chosen]
        return next(iter(self.columns.items())) if len(self.columns) == 1 else None
