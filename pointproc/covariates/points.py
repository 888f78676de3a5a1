"""The times at which features are wanted, and each window's inputs at those."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import InputError
from pointproc._memo import HasMemo
from pointproc.trains.inputs import NO_INPUTS
from pointproc.trains.record import Record
from pointproc.trains.table import IntervalTable


class TimePoints(HasMemo):
    """Times at which features are wanted: so long after some rows of a table open.

    `row_folds` gives the fold of each row, if it is the fitted table and they are to be held out.
    """

    def __init__(
        self,
        table: IntervalTable,
        rows: Integers,
        elapsed: Floats,
        ahead: float,
        row_folds: Integers | None = None,
    ) -> None:
        self.table, self.rows, self.elapsed, self.row_folds = table, rows, elapsed, row_folds
        self.folds = None if row_folds is None else row_folds[rows]
        self.windows, self.part, self.ahead = table.windows, table.part[rows], ahead
        self.times = table.opened[rows] + elapsed

    def earlier_by(self, seconds: float) -> "TimePoints":
        """Other points, so much before these."""
        return TimePoints(self.table, self.rows, self.elapsed - seconds, self.ahead)

    def inputs(self, name: str) -> dict[int, Any]:
        """The named input of each window that has a moment."""

        def gathered() -> dict[int, Any]:
            used = np.flatnonzero(np.bincount(self.part)).tolist()
            return {p: (self.windows[p].inputs if self.windows else NO_INPUTS)[name] for p in used}

        return self.memo.get(("inputs", name), gathered)

    def each_record(self, name: str, compute: Callable[[Record, Floats], Any]) -> Floats:
        """`compute(record, times on its clock)`, put together over the records of an input."""
        groups = self.memo.get(("groups", name), lambda: self._groups(name))
        if len(groups) == 1:
            return floats(compute(groups[0][0], groups[0][2]))
        found = np.empty(len(self.times))
        for record, places, times in groups:
            found[places] = compute(record, times)
        return found

    def _groups(self, name: str) -> list[tuple[Record, Any, Floats]]:
        inputs = self.inputs(name)
        offsets, which = np.zeros(len(self.windows)), np.zeros(len(self.windows), int)
        records: dict[Record, int] = {}
        for part, given in inputs.items():
            offsets[part] = given.offset
            which[part] = records.setdefault(given.record, len(records))
        times = self.times + offsets[self.part] + self.ahead
        if len(records) == 1:
            return [(next(iter(records)), slice(None), times)]
        order = np.argsort(which[self.part], kind="stable")
        places = np.split(order, np.bincount(which[self.part]).cumsum()[:-1])
        return [(record, at, times[at]) for record, at in zip(records, places, strict=True)]

    def known(self, kinds: dict[str, str]) -> Flags:
        """Where every signal among these inputs is present. `kinds` is what each must be."""
        known = np.ones(len(self.times), bool)
        for name, kind in kinds.items():
            for given in self.inputs(name).values():
                if (found := kind_of(given)) != kind:
                    raise InputError(
                        f"The input {name!r} is {found} here, and was {kind} when the model was "
                        "fitted; give it in the same form."
                    )
            if kind.startswith(("signal", "angle")):
                known &= self.each_record(name, Record.known) > 0
        return known


def kind_of(given: Any) -> str:
    """An input's kind, with its number of channels if it has several."""
    channels = given.record.values.shape[1]
    return f"{given.kind} of {channels} channels" if channels > 1 else str(given.kind)
