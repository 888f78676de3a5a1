"""The times at which features are wanted, and each window's inputs at those."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import InputError
from pointproc._memo import HasMemo
from pointproc.trains.inputs import NO_INPUTS, Input
from pointproc.trains.record import Record
from pointproc.trains.table import IntervalTable


class _OnRecord(NamedTuple):
    """The points that read one record: their places among all, and their times on its clock."""

    record: Record
    places: Integers | slice
    times: Floats


class TimePoints(HasMemo):
    """Times at which features are wanted: so long after some rows of a table open.

    Inputs are read `lookahead` seconds later. `row_folds` gives the fold of each row, if this is
    the table that was fitted and they are to be held out.
    """

    def __init__(
        self,
        table: IntervalTable,
        rows: Integers,
        elapsed: Floats,
        lookahead: float = 0.0,
        row_folds: Integers | None = None,
    ) -> None:
        self.table = table
        self.rows = rows
        self.elapsed = elapsed
        self.lookahead = lookahead
        self.row_folds = row_folds
        self.folds = None if row_folds is None else row_folds[rows]
        self.windows = table.windows
        self.part = table.part[rows]
        self.times = table.opened[rows] + elapsed

    @classmethod
    def even(cls, table: IntervalTable, count: int, lookahead: float = 0.0) -> "TimePoints":
        """So many, spread evenly over the time watched."""
        return cls(table, *table.even_moments(count), lookahead)

    @classmethod
    def at_spikes(cls, table: IntervalTable, lookahead: float = 0.0) -> "TimePoints":
        """Those of the spikes that are evidence."""
        rows = np.flatnonzero(table.fired)
        return cls(table, rows, table.intervals[rows], lookahead)

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, kept: Flags) -> "TimePoints":
        """Some of them, none of which is held out."""
        return TimePoints(self.table, self.rows[kept], self.elapsed[kept], self.lookahead)

    def earlier_by(self, seconds: float) -> "TimePoints":
        """Other points, so much before these."""
        return TimePoints(self.table, self.rows, self.elapsed - seconds, self.lookahead)

    def inputs(self, name: str) -> dict[int, Any]:
        """The named input of each window that has a point."""

        def gathered() -> dict[int, Any]:
            used = np.flatnonzero(np.bincount(self.part)).tolist()
            return {p: (self.windows[p].inputs if self.windows else NO_INPUTS)[name] for p in used}

        return self.memo.get(("inputs", name), gathered)

    def each_record(self, name: str, compute: Callable[[Record, Floats], Any]) -> Floats:
        """`compute(record, times on its clock)`, put together over the records of an input."""
        groups = self.memo.get(("groups", name), lambda: self._by_record(name))
        if len(groups) == 1:
            return floats(compute(groups[0].record, groups[0].times))
        found = np.empty(len(self))
        for record, places, times in groups:
            found[places] = compute(record, times)
        return found

    def _by_record(self, name: str) -> list[_OnRecord]:
        offsets = np.zeros(len(self.windows))
        number_of_window = np.zeros(len(self.windows), int)
        numbers: dict[Record, int] = {}
        for part, given in self.inputs(name).items():
            offsets[part] = given.offset
            number_of_window[part] = numbers.setdefault(given.record, len(numbers))
        times = self.times + offsets[self.part] + self.lookahead
        if len(numbers) == 1:
            return [_OnRecord(next(iter(numbers)), slice(None), times)]
        number = number_of_window[self.part]
        places = np.split(np.argsort(number, kind="stable"), np.bincount(number).cumsum()[:-1])
        return [_OnRecord(each, at, times[at]) for each, at in zip(numbers, places, strict=True)]

    def known(self, kinds: dict[str, str]) -> Flags:
        """Where every signal among these inputs is present. `kinds` is what each must be."""
        known = np.ones(len(self), bool)
        for name, kind in kinds.items():
            for given in self.inputs(name).values():
                if kind_of(given) != kind:
                    raise InputError(
                        f"The input {name!r} is {kind_of(given)} here, and was {kind} when the "
                        "model was fitted; give it in the same form."
                    )
            if is_sampled(kind):
                known &= self.each_record(name, Record.known) > 0
        return known


def kind_of(given: Input) -> str:
    """An input's kind, with its number of channels if it has several. Stored models hold this."""
    n_channels = given.record.values.shape[1]
    return f"{given.kind} of {n_channels} channels" if n_channels > 1 else given.kind


def is_sampled(kind: str) -> bool:
    """Whether an input of this kind has samples, which may be missing."""
    return kind.startswith(("signal", "angle"))
