"""Features as a program of plain steps, which a compiled simulation can work through."""

from collections.abc import Callable, Hashable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.trains import SpikeTrain
from pointproc.trains.record import Record

Table = tuple[Floats, Floats]  # increasing x, and y
_MOST_ARGUMENTS, _MOST_NUMBERS = 3, 4


class Op(IntEnum):
    """What a step works out, from the time t, its table, its numbers and earlier steps a and b."""

    TIME = 0  # t
    HELD = 1  # y at the last x up to t
    JOINED = 2  # the line through the table, at t
    TRIANGLES = 3  # the sum of a triangle in t - x, whose corners are the numbers
    PLACE = 4  # the line through the table, at a; the number is a's period, if it has one
    LOG_ELAPSED = 5  # of the time since the last spike, held between the numbers
    DIFFERENCE = 6  # (a - b) / the number
    DISTANCE = 7  # the root of the length of (a, b)
    HEADING = 8  # its angle
    FLATTENED = 9  # a time since an event, on a scale from 0 to 1
    WAVE = 10  # a cosine of the phase a / b; the numbers are its harmonic and its turn
    RADIAL_BASIS = 11  # the numbers are a centre and a width for each argument
    SMOOTH_TERM = 12  # y as an array with an axis for each argument; the numbers are its shape


class Instructions(NamedTuple):
    """A finished program. The tables are laid end to end in `x` and `y`."""

    ops: Integers
    arguments: Integers  # for each step, the steps that it reads; -1 for none
    numbers: Floats
    firsts: Integers  # for each window and step, where its table starts
    ends: Integers
    shifts: Floats  # for each window and step, what to add to the time
    x: Floats
    y: Floats


class Program:
    """Collects the steps of some features in these windows. Each method gives its step's number."""

    def __init__(self, windows: Sequence[SpikeTrain], lookahead: float) -> None:
        self.windows, self._lookahead = windows, lookahead
        self._steps: dict[tuple[Op, tuple[int, ...], tuple[float, ...], bytes, bytes], int] = {}
        self._spans: dict[Hashable, tuple[int, int]] = {}
        self._tables: list[Table] = []
        self._length = 0

    def step(
        self,
        op: Op,
        arguments: Sequence[int] = (),
        numbers: Sequence[float] = (),
        table: Table | None = None,
    ) -> int:
        """A step that is the same in every window."""
        span = (0, 0) if table is None else self._keep(table)
        count = len(self.windows)
        return self._add(op, arguments, numbers, [span] * count, [0.0] * count)

    def each_window(self, values: Floats) -> int:
        """A step that has one value throughout each window."""
        first, _ = self._keep((np.zeros(len(values)), values))
        spans = [(first + place, first + place + 1) for place in range(len(values))]
        return self._add(Op.HELD, (), (), spans, [0.0] * len(values))

    def of_input(
        self,
        op: Op,
        name: str,
        key: Hashable,
        table: Callable[[Record], Table],
        ago: float = 0.0,
        numbers: Sequence[float] = (),
    ) -> int:
        """A step that reads `table(record)` of an input, so long `ago`. `key` names that table."""
        spans, shifts = [], []
        for window in self.windows:
            given = window.inputs[name]
            if (key, given.record) not in self._spans:
                self._spans[key, given.record] = self._keep(table(given.record))
            spans.append(self._spans[key, given.record])
            shifts.append(given.offset + self._lookahead - ago)
        return self._add(op, (), numbers, spans, shifts)

    def since(self, name: str, key: Hashable, marks: Callable[[Record], Table]) -> int:
        """A step for the time since the latest of an input's `marks`."""
        now = self.of_input(Op.TIME, name, key, marks)
        return self.step(Op.DIFFERENCE, [now, self.of_input(Op.HELD, name, key, marks)], [1])

    def finished(self) -> Instructions:
        """The steps as arrays."""
        count = len(self._steps)
        n_windows = len(self.windows)
        tables = [*self._tables, (np.zeros(1), np.zeros(1))]
        found = Instructions(
            np.zeros(count, np.int64),
            np.full((count, _MOST_ARGUMENTS), -1),
            np.zeros((count, _MOST_NUMBERS)),
            np.zeros((n_windows, count), np.int64),
            np.zeros((n_windows, count), np.int64),
            np.zeros((n_windows, count)),
            floats(np.concatenate([x for x, _ in tables])),
            floats(np.concatenate([y for _, y in tables])),
        )
        for place, (op, arguments, numbers, spans, shifts) in enumerate(self._steps):
            found.ops[place] = op
            found.arguments[place, : len(arguments)] = arguments
            found.numbers[place, : len(numbers)] = numbers
            limits = np.frombuffer(spans, np.int64).reshape(-1, 2)
            found.firsts[:, place], found.ends[:, place] = limits.T
            found.shifts[:, place] = np.frombuffer(shifts)
        return found

    def _keep(self, table: Table) -> tuple[int, int]:
        x, _ = table
        first = self._length
        self._tables.append(table)
        self._length += len(x)
        return first, self._length

    def _add(
        self,
        op: Op,
        arguments: Sequence[int],
        numbers: Sequence[float],
        spans: list[tuple[int, int]],
        shifts: list[float],
    ) -> int:
        """A step that is on the program already is not added again."""
        by_window = np.array(spans, np.int64).tobytes(), floats(shifts).tobytes()
        key = (op, tuple(arguments), tuple(numbers), *by_window)
        return self._steps.setdefault(key, len(self._steps))
