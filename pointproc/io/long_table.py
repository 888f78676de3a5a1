"""Tables with a row for each spike."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pointproc._arrays import Integers
from pointproc._errors import InputError, unknown
from pointproc.io import headers
from pointproc.io.found import (
    MOST_UNITS,
    MOST_VALUES,
    Found,
    Options,
    Units,
    gather,
    option,
    require_size,
)
from pointproc.io.table import Column, Table
from pointproc.trains.time_units import is_time_unit


class Roles(NamedTuple):
    time: Column
    unit: Column | None
    trial: Column | None
    time_unit: str | None


def _chosen(table: Table, choice: str | int | None) -> Column | None:
    """A column by name, or by its number from 1."""
    if choice is None:
        return None
    for column in table.columns:
        if column.name.casefold() == str(choice).casefold():
            return column
    if str(choice).isdecimal() and 1 <= int(choice) <= len(table.columns):
        return table.columns[int(choice) - 1]
    raise unknown("column", choice, [c.name or str(i) for i, c in enumerate(table.columns, 1)])


def _first(columns: list[Column], names: tuple[str, ...]) -> Column | None:
    return next((c for name in names for c in columns if headers.has_role(c.name, name)), None)


def _others(columns: list[Column], *taken: Column | None) -> list[Column]:
    return [column for column in columns if not any(column is other for other in taken)]


def roles(table: Table, options: Options) -> Roles | None:
    """Which column is which; None if the table does not have a row for each spike."""
    time, unit, trial = (
        _chosen(table, c) for c in (options.time_column, options.unit_column, options.trial_column)
    )
    rest, time_unit = _others(table.columns, time, unit, trial), table.time_unit
    for column in rest:  # a column that only ever says "ms", perhaps headed "unit"
        if not column.is_numeric and len(cells := set(column.cells)) == 1:
            (stated,) = cells
            if is_time_unit(stated):
                rest, time_unit = _others(rest, column), stated
    unit = unit or _first(rest, headers.UNIT + headers.CHANNEL)
    trial = trial or _first(rest, headers.TRIAL)
    rest = _others(rest, unit, trial)
    if time is None:
        timed = [c for c in rest if headers.is_time(c.name) and c.is_numeric] or [
            c for c in rest if headers.is_interval(c.name)
        ]
        if len(timed) > 1 and (unit or trial):
            plain = [
                c
                for c in timed
                if not {"start", "stop", "end", "trial", "stimulus", "stim", "onset"}
                & set(headers.words(c.name))
            ]
            timed = [c for c in plain if "spike" in c.name.casefold() and not c.is_whole] or plain
        varying = [c for c in rest if c.is_numeric and not (c.is_labels and len(rest) > 1)]
        labelled = unit or trial or len(varying) < len(rest)
        options_for_time = timed or (varying if labelled else [])
        if len(options_for_time) != 1:
            if (label := unit or trial) and label.is_labels:
                raise InputError(
                    "It is not clear which column holds the spike times; pass "
                    f"{option('time_column', 'NAME')}."
                )
            return None
        time = options_for_time[0]
    rest = _others(rest, time)
    if unit is None and (guesses := [c for c in rest if c.is_labels or not c.is_numeric]):
        if len(guesses) > 1 and len(guesses) == len(rest) and not table.has_header:
            raise InputError(
                "There are several columns of labels and no header; say which is which, by number: "
                f"{option('unit_column', '1')} and {option('trial_column', '2')}."
            )
        if len(rest) == 1 and guesses[0].is_labels:
            unit, rest = rest[0], []
            options.note(
                "The labels beside the times were read as units; if they are trials, pass "
                f"{option('trials', 'True')}."
            )
    if unit and (channel := _first(rest, headers.CHANNEL)):
        pairs = list(zip(channel.labels(), unit.labels(), strict=True))
        if len(set(pairs)) > len(set(unit.labels())) and options.unit_column is None:
            unit = Column(unit.name, ["/".join(pair) for pair in pairs], unit.lines)
            options.note(
                "Unit names recur across channels, so each pair is a unit; if not, pass "
                f"{option('unit_column', 'NAME')}."
            )
    if unit is None and rest:
        ignored = ", ".join(repr(column.name) for column in rest)
        options.note(
            f"Read as one unit, ignoring the columns {ignored}; if one names the units, "
            f"pass {option('unit_column', 'NAME')}."
        )
    return Roles(time, unit, trial, headers.time_unit_in(time.name) or time_unit)


def _natural(label: str) -> list[str | int]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d{1,30})", label))]


def _codes(column: Column | None, fired: np.ndarray, default: str) -> tuple[Integers, list[str]]:
    """Each row's label as a number, and the labels: numbers in order, names as they come."""
    if column is None:
        return np.zeros(len(fired), np.int64), [default]
    codes, found = pd.factorize(np.array(column.labels(), dtype=object))
    names = [name for name in found if name]
    if len(names) < len(found) and (blank := fired & (codes == list(found).index(""))).any():
        raise InputError(
            f"{column.place(int(blank.argmax()))} is empty; give every spike its label."
        )
    require_size(len(names), MOST_UNITS, "labels in one column")
    if all(re.search(r"\d", name) for name in names):
        names.sort(key=_natural)
    places = {name: place for place, name in enumerate(names)}
    return np.array([places.get(name, 0) for name in found], np.int64)[codes], names


def units_in(roles: Roles, name: str, options: Options) -> Units:
    times = roles.time.numbers()
    fired = ~np.isnan(times)
    unit, units = _codes(roles.unit, fired, name)
    trial, trials = _codes(roles.trial, fired, "")
    require_size(len(units) * len(trials), MOST_VALUES // 100, "pairs of unit and trial")
    # A row without a time says that its unit or trial is there, though it may have no spike.
    if missing := int((~fired).sum()):
        options.note(f"Dropped {missing} of {len(times)} rows whose time is empty or NaN.")
    cell = (unit * len(trials) + trial)[fired]
    order = np.argsort(cell, kind="stable")
    parts = np.split(
        times[fired][order], cell[order].searchsorted(np.arange(1, len(units) * len(trials)))
    )
    members = {
        label: Found(
            parts[number * len(trials) : (number + 1) * len(trials)],
            roles.time_unit,
            are_trials=roles.trial is not None,
            are_intervals=headers.is_interval(roles.time.name),
        )
        for number, label in enumerate(units)
    }
    if not times.size:
        return {name: Found([times], roles.time_unit)}
    return gather(name, members, bool(options.trials) and roles.trial is None)
