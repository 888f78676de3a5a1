"""Sorting a table with a row for each spike into units and trials."""

import re
from dataclasses import replace

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.io.found import (
    MOST_UNITS,
    MOST_VALUES,
    Options,
    RawTrain,
    Units,
    first_few,
    gather,
    require_size,
)
from pointproc.io.guessing.spike_columns import Roles
from pointproc.tables import account, headers
from pointproc.tables.column import Column
from pointproc.tables.labels import common_spellings
from pointproc.trains.marks import Marks

_ROWS_AT_ONCE = 250_000
_TURNS = 2  # from one unit's rows to another's, for each unit
_MOST_ABSENT = 2  # for each trial that has a row; numbers that skip more are no count
_MOST_SPIKES_IF_SOME_ARE_SILENT = 6  # in a trial, of all units together


def _finite(values: Floats) -> Floats:
    return np.where(np.isinf(values), np.nan, values)


def _natural(label: str) -> list[str | int]:
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d{1,30})", label))]


def _codes(
    column: Column | None, fired: np.ndarray, default: str, options: Options
) -> tuple[np.ndarray, list[str]]:
    """Each row's label as a number, and the labels: numbers in order, names as they come."""
    if column is None:
        return np.zeros(len(fired), np.uint8), [default]
    codes, found = column.names.codes, column.names.distinct
    if not column.is_numeric:
        counts = np.bincount(codes, minlength=len(found)).tolist()
        merged, notes = common_spellings(dict(zip(found, counts, strict=True)))
        found = [merged.get(name, name) for name in found]
        for note in first_few(notes):
            options.note(note)
    names = [name for name in dict.fromkeys(found) if name]
    if "" in found and (blank := fired & (codes == list(found).index(""))).any():
        raise InputError(
            f"{column.place(int(blank.argmax()))} is empty; give every spike its label."
        )
    require_size(len(names), MOST_UNITS, "labels in one column")
    if all(re.search(r"\d", name) for name in names):
        names.sort(key=_natural)
    places = {name: place for place, name in enumerate(names)}
    renumbered = np.array([places.get(name, 0) for name in found], np.min_scalar_type(len(found)))
    return renumbered[codes], names


def _with_silent_trials(
    codes: np.ndarray, trials: list[str], n_spikes: int, options: Options
) -> tuple[np.ndarray, list[str]]:
    """A number that no row has is a trial with no spike, if silent trials are to be expected."""
    if not trials or not all(map(str.isdecimal, trials)):
        return codes, trials
    numbers = np.array([int(trial) for trial in trials])
    n_absent = int(np.ptp(numbers)) + 1 - len(set(numbers))
    if not 0 < n_absent <= _MOST_ABSENT * len(trials) or len(set(numbers)) < len(numbers):
        return codes, trials
    said = f"{n_absent} of the trials from {numbers.min()} to {numbers.max()} have no row"
    if n_spikes / len(trials) > _MOST_SPIKES_IF_SOME_ARE_SILENT:
        options.note(
            f"{said}, and are taken as not recorded; if they were silent, give each a row with an "
            "empty time."
        )
        options.account.leave_out(account.TRIAL, n_absent, "no row, so taken as not recorded")
        return codes, trials
    options.note(f"{said}, and are taken as silent; if they were not recorded, renumber the rest.")
    every = [str(number) for number in range(numbers.min(), numbers.max() + 1)]
    return (numbers - numbers.min())[codes], every


def _grouped(times: Floats, groups: np.ndarray, count: int) -> list[Floats]:
    """Each group's times. Sorting a block at a time keeps the working arrays small."""
    step = max(_ROWS_AT_ONCE, 200 * count)
    blocks = []
    for first in range(0, max(len(times), 1), step):
        some = slice(first, first + step)
        ends = np.bincount(groups[some], minlength=count).cumsum()[:-1]
        blocks.append(np.split(times[some][np.argsort(groups[some], kind="stable")], ends))
    return [np.concatenate(pieces) for pieces in zip(*blocks, strict=True)]


def units_in(roles: Roles, name: str, options: Options) -> Units:
    times = roles.time.checked()
    fired = ~np.isnan(times)
    unit, units = _codes(roles.unit, fired, name, options)
    trial, trials = _codes(roles.trial, fired, "", options)
    if roles.trial is not None and options.trials is not False:
        trial, trials = _with_silent_trials(trial, trials, int(fired.sum()), options)
    require_size(len(units) * len(trials), MOST_VALUES // 100, "pairs of unit and trial")
    # A row without a time says that its unit or trial is there, though it may have no spike.
    if missing := int((~fired).sum()):
        options.note(f"Dropped {missing} of {len(times)} rows whose time is empty or NaN.")
    options.account.keep(account.ROW, len(times) - missing, "a spike each")
    options.account.leave_out(account.ROW, missing, "no time")
    # Rows in the order of time show that the units were recorded together.
    is_simultaneous = bool(np.count_nonzero(unit[1:] != unit[:-1]) > _TURNS * len(units))
    count = len(units) * len(trials)
    # The smallest type that will do, since NumPy sorts 16 bits or fewer in linear time.
    small = np.min_scalar_type(count)
    cell = unit.astype(small) * len(trials) + trial.astype(small)
    rows = fired if missing else slice(None)
    parts = _grouped(times[rows], cell[rows], count)
    by_name = {x.name: _grouped(_finite(x.values[rows]), cell[rows], count) for x in roles.marks}
    marks = [Marks({name: own[k] for name, own in by_name.items()}) for k in range(count)]
    members = {
        label: RawTrain(
            parts[number * len(trials) : (number + 1) * len(trials)],
            roles.time_unit,
            are_trials=roles.trial is not None,
            are_intervals=headers.is_interval(roles.time.name),
            is_simultaneous=is_simultaneous,
            keys=trials if roles.trial is not None else None,
            marks=marks[number * len(trials) : (number + 1) * len(trials)],
        )
        for number, label in enumerate(units)
    }
    if not fired.size:
        return {name: RawTrain([times], roles.time_unit)}
    if roles.trial is not None and options.trials is False:
        return {
            f"{label}/{trial}": replace(
                found, parts=[part], marks=[own], are_trials=False, is_simultaneous=False, keys=None
            )
            for label, found in members.items()
            for trial, part, own in zip(trials, found.parts, found.marks_by_part, strict=True)
        }
    return gather(name, members, bool(options.trials) and roles.trial is None)
