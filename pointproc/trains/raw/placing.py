"""What each trial gets of an input: a value of its own, or a view on its own clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, warn
from pointproc._words import span_text
from pointproc.tables import headers
from pointproc.tables.clock import is_counting, rises
from pointproc.tables.column import Column
from pointproc.tables.labels import spelt_alike
from pointproc.tables.raw_input import EVENTS, RECORDING, STEPS, TRIAL, RawInput
from pointproc.tables.roles import seconds_in
from pointproc.trains.inputs import NO_VALUE, Condition, Events, Input
from pointproc.trains.raw.keys import (
    in_order_of_trials,
    rows_by_number,
    rows_by_rank,
    rows_by_time,
    warn_of_disorder,
)
from pointproc.trains.raw.meaning import as_input
from pointproc.trains.raw.objects import entries_of, raw_input_of
from pointproc.trains.table import Window, limits_of

_MOSTLY = 0.8
_MOST_ROWS_A_TRIAL = 1.5  # more are events of their own, or a signal
_FEW = 5  # events, which may come in any order
_FAR_LONGER = 5  # trials: an input that lasts so long, and nearly as long as all, is a recording's


@dataclass(frozen=True)
class Places:
    """The windows that inputs are given to.

    Trials that were cut around events know which of `n_events` each is: `kept`.
    `keys` are what their file calls them.
    """

    parts: Sequence[Window]
    are_trials: bool
    kept: Sequence[int] = ()
    n_events: int = 0
    keys: Sequence[str] = ()

    def inputs_from(self, thing: Any) -> list[Input]:
        """An input for each window."""
        if isinstance(thing, Input):
            return self._on_their_clocks([thing] * len(self.parts), None)
        if hasattr(thing, "parts"):
            return self._of_train(thing)
        if self.are_trials and (entries := entries_of(thing)) is not None:
            return self._of_entries(entries)
        raw = raw_input_of(thing)
        if raw.kind == STEPS and raw.until is None and (zeros := self._zeros) is not None:
            raw = replace(raw, until=float((zeros + limits_of(self.parts)[1]).max()))
        may_be_of_trials = raw.codes and raw.codes.n_rows <= _MOST_ROWS_A_TRIAL * len(self.parts)
        if raw.codes and may_be_of_trials and (rows := rows_by_time(raw, self._zeros)) is not None:
            return _conditions(raw.codes.only(rows), "matched by the times of the events")
        if self.are_trials and (
            each := self._of_column(_beside_trial_numbers(raw)) or self._of_long_table(raw)
        ):
            return each
        if raw.spans is not None and raw.column and not self._has_times(raw):
            raise InputError(
                "It has a value for each trial; read the trials, or cut them around an event "
                "with align=NAME (--align NAME)."
            )
        return self._on_their_clocks([as_input(_with_every_item(raw))] * len(self.parts), raw.clock)

    @property
    def _zeros(self) -> Floats | None:
        """The recording's time at each window's 0, or None if the trials have lost it."""
        zeros = [part.zero for part in self.parts]
        (starts, stops) = limits_of(self.parts)
        if None not in zeros:
            return floats(zeros)
        return np.zeros(len(starts)) if (starts[1:] >= stops[:-1] - 1e-9).all() else None

    def _rows(self, count: int) -> Integers | None:
        """Each trial's row in a list of so many, if that has one for each event or trial."""
        if self.kept and count == self.n_events:
            return np.array(self.kept)
        return np.arange(count) if count == len(self.parts) else None

    def _rows_of(self, raw: RawInput, count: int) -> Integers | None:
        """Each trial's row in a table of so many, or -1: by its keys, and only else by position."""
        if raw.spans is not None:
            return self._rows_holding(raw.spans)
        if raw.is_of_events:
            return self._rows(count)
        zeros = self._zeros
        rows = None
        if count <= _MOST_ROWS_A_TRIAL * max(len(self.parts), self.n_events):
            rows = rows_by_time(raw, zeros)
        if rows is None:
            rows = rows_by_number(raw, self.keys)
            n_listed = max(self.n_events, len(self.parts))
            if rows is not None and (n_more := len(set(raw.keys or ())) - n_listed) > 0:
                warn(f"It has {n_more} trials more than the spikes, which were left out.")
        if rows is not None:
            return rows
        are_in_order = zeros is None or bool((np.diff(zeros) >= 0).all())
        ordered = in_order_of_trials(raw) if are_in_order and self._may_be_listed(raw) else None
        if ordered is None:
            if (listed := self._rows(count)) is None:
                return None
            if (rows := rows_by_rank(raw, zeros, listed)) is None:
                warn_of_disorder(raw)
            return listed if rows is None else rows
        rows = self._rows(len(ordered))
        return None if rows is None else ordered[rows]

    def _may_be_listed(self, raw: RawInput) -> bool:
        return self._rows(len(set(raw.keys or ()))) is not None

    def _mismatch(self, count: int) -> InputError:
        return InputError(
            f"It has {count} entries for {len(self.parts)} trials; give one each. For a signal add "
            "its sampling rate, and for events sort them."
        )

    def _of_entries(self, entries: list[Any]) -> list[Input]:
        if (rows := self._rows(len(entries))) is None:
            raise self._mismatch(len(entries))
        inputs = [_whole(entries[row]) for row in rows]
        is_repeated = all(entry is entries[0] for entry in entries)
        return inputs if is_repeated or self._zeros is None else self._on_their_clocks(inputs, None)

    def _of_train(self, other: Any) -> list[Input]:
        """Another neuron's spikes."""
        zeros = [part.zero for part in other.parts]
        is_cut = None not in zeros and self._zeros is not None
        is_alike = zeros == [part.zero for part in self.parts] or not is_cut
        if self.are_trials and len(other.parts) == len(self.parts) and is_alike:
            return [Events(part.times) for part in other.parts]
        if is_cut:
            times = np.concatenate([part.times + part.zero for part in other.parts])
            return self._on_their_clocks([Events(times)] * len(self.parts), RECORDING)
        if getattr(other, "aligned", False):
            raise InputError("Aligned trials can be an input only to as many trials.")
        return self._on_their_clocks([Events(other.all_times)] * len(self.parts), None)

    def _of_column(self, raw: RawInput) -> list[Input] | None:
        """A condition for each trial, if the input has a row for each and holds no times."""
        if raw.column is None or raw.samples is not None or raw.kind not in (None, EVENTS):
            return None
        name, cells = raw.column
        rows = self._rows_of(raw, cells.n_rows)
        if rows is None:
            if raw.spans is None and _cannot_be_timed(raw, name, cells):
                raise self._mismatch(cells.n_rows)
            return None
        origin = " of ".join(filter(None, [name and f"column {name}", raw.origin]))
        are_events = raw.kind == EVENTS or _lists_times(cells)
        if are_events and self._count_from_own_zero(raw, name):
            lists = cells.lists or [floats([number]) for number in raw.numbers_in(name)]
            every = Column(name, np.concatenate(lists), in_seconds=cells.in_seconds)
            seconds = seconds_in(replace(raw, columns={name: every}), name)
            each = [*np.split(seconds, np.cumsum(list(map(len, lists)))[:-1]), np.empty(0)]
            return [Events(each[row][np.isfinite(each[row])])._found_in(origin) for row in rows]
        if are_events or self._has_times(raw, rows):
            events = as_input(_with_every_item(replace(raw, kind=EVENTS)))
            return self._on_their_clocks([events] * len(self.parts), raw.clock or RECORDING)
        return _conditions(cells.only(rows), origin)

    def _count_from_own_zero(self, raw: RawInput, name: str) -> bool:
        """Whether a column's times are on the clock of the trial in their row."""
        if (zeros := self._zeros) is None or raw.clock == TRIAL:
            return True
        return raw.clock is None and bool(zeros.any()) and self._fits(seconds_in(raw, name))

    def _rows_holding(self, spans: Floats) -> Integers | None:
        """The row of a table of trials that holds each window's time 0, or its start; or -1."""
        if (zeros := self._zeros) is None:
            return None
        window_starts, _ = limits_of(self.parts)
        moments = zeros if any(part.zero for part in self.parts) else window_starts
        starts, stops = spans
        order = np.argsort(starts)
        rows = order[np.maximum(starts[order].searchsorted(moments + 1e-9) - 1, 0)]
        is_held = (moments + 1e-9 >= starts[rows]) & (moments <= stops[rows])
        found = np.where(is_held, rows, -1)
        return found if (found >= 0).any() else None

    def _has_times(self, raw: RawInput, rows: Integers | None = None) -> bool:
        """Whether the column's numbers follow the trials through the recording."""
        name, cells = raw.column or ("", Column("", [], is_text=True))
        if cells.numbers is None or cells.fault or np.isnan(cells.numbers).all():
            return False
        says_time = headers.is_time(name) or headers.time_unit_in(name) or cells.in_seconds
        if not says_time and is_counting(cells.numbers):
            return False
        times = seconds_in(raw, name)
        if raw.spans is not None:
            return _lie_between(times, *raw.spans, is_strict=False)
        if (zeros := self._zeros) is None or rows is None or len(rows) < 2:
            return False
        starts, stops = limits_of(self.parts) + zeros
        return _lie_between(times[rows], starts, stops, is_strict=not zeros.any())

    def _of_long_table(self, raw: RawInput) -> list[Input] | None:
        """An input for each trial, from a table whose times start again with each."""
        names = [name for name in raw.columns if headers.has_role(name, "trial")]
        clocks = [name for name in raw.columns if headers.is_time(name) or headers.is_onset(name)]
        if not names or not clocks or raw.columns[names[0]].numbers is None:
            return None
        is_aligned = self._zeros is None or self._zeros.any()
        if not is_aligned or not self._fits(seconds_in(raw, clocks[0])):
            return None
        numbers = raw.columns[names[0]].checked()
        listed = np.unique(numbers)
        count = self.n_events or len(self.parts)
        if (
            self.keys
            and all(map(str.isdecimal, self.keys))
            and set(raw.keys or ()) <= set(self.keys)
        ):
            return self._of_each_trial(raw, numbers, floats(list(map(int, self.keys))))
        if len(listed) != count:
            is_from_one = listed[0] > 0 and listed[-1] == count
            if not is_from_one and not (listed[0] == 0 and listed[-1] < count):
                raise InputError(
                    f"It names {len(listed)} trials, from {listed[0]:g} to {listed[-1]:g}, for "
                    f"{count}; give each trial a row, with an empty time if it has none."
                )
            listed = floats(np.arange(count)) + (1 if is_from_one else 0)
        return self._of_each_trial(raw, numbers, listed[list(self.kept) or slice(None)])

    def _of_each_trial(self, raw: RawInput, numbers: Floats, wanted: Floats) -> list[Input]:
        return [as_input(raw.only(np.flatnonzero(numbers == number))) for number in wanted]

    def _fits(self, times: Floats) -> bool:
        """Whether most of these times lie within a trial's length of the trials' own windows."""
        starts, stops = limits_of(self.parts)
        length = stops.max() - starts.min()
        is_near = (times >= starts.min() - length) & (times <= stops.max() + length)
        return not np.isfinite(times).any() or bool(is_near[np.isfinite(times)].mean() >= _MOSTLY)

    def _on_their_clocks(self, inputs: list[Input], clock: str | None) -> list[Input]:
        """Inputs on the recording's clock move with the trials. One that has moved stays."""
        zeros, first = self._zeros, inputs[0]
        if clock == TRIAL or isinstance(first, Condition) or any(x.offset for x in inputs):
            return inputs
        if zeros is not None and not zeros.any():
            return inputs
        times = np.concatenate([given.times for given in dict.fromkeys(inputs)])
        if not len(times) or (clock is None and self._fits(times)):
            return inputs
        (starts, stops) = limits_of(self.parts)
        spans = span_text(times.min(), times.max())
        length = (stops - starts).max()
        own = "If it is on each trial's own clock add @trial, or give a list of it for each trial."
        if zeros is None:
            if clock or np.ptp(times) > max(_FAR_LONGER * length, _MOSTLY * (stops - starts).sum()):
                raise InputError(
                    f"It runs {spans}, as if on the recording's clock, but these trials have "
                    "clocks of their own. Give it to the uncut recording, and then align that. "
                    f"{own}"
                )
            return inputs
        is_reached = (zeros + stops >= times.min()) & (zeros + starts - length <= times.max())
        if clock is None and is_reached.mean() < 0.5 and times.min() < stops.max():
            raise InputError(
                f"It runs {spans}, which may be on either clock. If it is on the recording's add "
                f"@recording, or give it to the train before cutting. {own}"
            )
        return [given._shifted(zero) for given, zero in zip(inputs, zeros.tolist(), strict=True)]


def _whole(thing: Any) -> Input:
    if isinstance(thing, Input):
        return thing
    if hasattr(thing, "all_times"):
        return Events(thing.all_times)
    return as_input(raw_input_of([] if thing is None else thing))


def _with_every_item(raw: RawInput) -> RawInput:
    """A column with a list of times in each cell stands for all of them."""
    if raw.column is None:
        return raw
    name, cells = raw.column
    if cells.lists is None:
        return raw
    return replace(raw, columns={name: Column(name, np.concatenate(cells.lists))}, kind=EVENTS)


def _lists_times(cells: Column) -> bool:
    """Lists of whole numbers may name stimuli, but those of fractions that rise are times."""
    if cells.lists is None or any((np.diff(each) < 0).any() for each in cells.lists):
        return False
    return bool((np.concatenate(cells.lists) % 1).any())


def _beside_trial_numbers(raw: RawInput) -> RawInput:
    """A table's one column that does not number its rows is the one that is meant."""
    rest = [x for x in raw.columns if not (headers.has_role(x, "trial") or x == "index")]
    is_meant = raw.chosen is None and len(rest) == 1 and not headers.is_time(rest[0])
    return replace(raw, chosen=rest[0]) if is_meant else raw


def _cannot_be_timed(raw: RawInput, name: str, cells: Column) -> bool:
    """Whether a column can be neither events nor a signal, and so must be of the trials."""
    if cells.numbers is None:
        return True
    is_alone = len(raw.columns) == 1 and not (raw.kind or raw.rate or raw.time_unit)
    is_named = headers.is_time(name) or headers.is_onset(name)
    return is_alone and not is_named and cells.n_rows > _FEW and not rises(cells)


def _lie_between(times: Floats, starts: Floats, stops: Floats, *, is_strict: bool) -> bool:
    """Whether each time lies in or beside its own trial. Strictly, that is within no other."""
    order = np.argsort(starts)
    times, starts, stops = times[order], starts[order], stops[order]
    gap = np.median(np.diff(starts)) if len(starts) > 1 else stops[0] - starts[0]
    earliest = np.r_[starts[0] - gap, starts[:-1]]
    latest = np.r_[stops[1:], stops[-1] + gap]
    if is_strict:
        earliest = np.r_[-np.inf, stops[:-1]]
        latest = np.r_[starts[1:], stops[-1] + gap]
    is_inside = ((times >= earliest) & (times <= latest))[np.isfinite(times)]
    return len(is_inside) > 0 and bool(is_inside.mean() >= _MOSTLY)


def _conditions(cells: Column, origin: str) -> list[Input]:
    """A trial without a value keeps its place, under a condition of its own."""

    @cache
    def condition(value: str | float) -> Input:
        return Condition(value)._found_in(origin)

    if cells.labels is not None:
        if missing := cells.labels.count(""):
            warn(
                f"{missing} of {cells.n_rows} trials have no label, and were labelled {NO_VALUE!r}."
            )
        return [condition(label or NO_VALUE) for label in spelt_alike(cells.labels)]
    numbers = cells.checked()
    levels = np.unique(numbers[np.isfinite(numbers)])
    if not len(levels):
        return [condition(NO_VALUE)] * len(numbers)
    below = float(levels[0] - (np.ptp(levels) or 1) / 4)
    if missing := int((~np.isfinite(numbers)).sum()):
        warn(
            f"{missing} of {len(numbers)} trials have no value. They are a condition of their own, "
            f"which a model's curves show at {below:.3g}."
        )
    lacking = Condition.lacking(below)._found_in(origin)
    return [condition(x) if np.isfinite(x) else lacking for x in numbers.tolist()]
