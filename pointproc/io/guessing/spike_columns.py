"""Which columns of a table give each spike's time, unit, trial and marks."""

from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError, unknown
from pointproc.io.found import (
    Options,
    option,
)
from pointproc.tables import account, headers
from pointproc.tables.clock import stated_unit
from pointproc.tables.column import Coded, Column
from pointproc.tables.table import Table
from pointproc.tables.time_units import is_long_time_unit, is_time_unit

_ROWS_TO_SEE, _FEWEST_SAMPLES = 2000, 20  # in telling samples from spikes
_MOST_GROUPS = 400
_SLOWER_THAN_NEURONS = 5.0  # seconds from row to row
_SONATA = {"timestamps", "population", "node_ids"}
_OF_TRIALS = {"start", "stop", "end", "trial", "stimulus", "stim", "onset"}  # in a time's name


class Roles(NamedTuple):
    """The columns that give each spike's time, unit and trial."""

    time: Column
    unit: Column | None
    trial: Column | None
    time_unit: str | float | None
    marks: tuple[Column, ...] = ()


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
    chosen = options.time_column, options.unit_column, options.trial_column
    time, unit, trial = (_chosen(table, choice) for choice in chosen)
    options.columns_used.update(choice for choice in chosen if choice is not None)
    dated = [column for column in table.columns if column.name and column.name in table.dated]
    if time is None and len(dated) < len(table.columns):  # else each column may be a train
        time = next(iter([x for x in dated if headers.is_time(x.name)] + dated), None)
    rest = _others(table.columns, time, unit, trial, *(dated if time else ()))
    time_unit = table.time_unit
    if {column.name for column in table.columns} == _SONATA and not time_unit:
        time_unit = "ms"
        options.note("Its columns are those of SONATA, whose times are in milliseconds.")
    for column in rest:
        if not dated and (stated := _statements_in(column)):
            rest = _others(rest, column)
            for each in stated:
                options.require_agreement(time_unit, each)
                time_unit = each if isinstance(each, str) else time_unit or each
    unit = unit or _first(rest, headers.UNIT + headers.CHANNEL)
    trial = trial or _first(rest, headers.TRIAL)
    rest = _others(rest, unit, trial)
    if trial and (block := _first(rest, headers.BLOCKS)) and options.trial_column is None:
        pairs = _pairs(block, trial)
        if len(pairs.distinct) > len(trial.names.distinct):
            trial, rest = Column(trial.name, pairs, trial.lines), _others(rest, block)
            options.note(f"Trial numbers recur across {block.name!r}, so each pair is a trial.")
    if time is None:
        candidates = _time_columns(rest, has_labels=bool(unit or trial))
        if len(candidates) != 1:
            if (label := unit or trial) and label.is_labels:
                raise InputError(
                    "It is not clear which column holds the spike times; pass "
                    f"{option('time_column', 'NAME')}."
                )
            return None
        time = candidates[0]
    rest = _others(rest, time)
    if options.time_column is None:
        _require_spikes(time, rest, [label for label in (unit, trial) if label])
    conditions = [column for column in rest if trial and _is_condition(column, trial)]
    others = _others(rest, *conditions)
    if unit is None and (unit := _unnamed_units(others, table, time, options)):
        others = _others(others, unit)
    marks = tuple(column for column in others if _is_mark(column, table))
    others = _others(others, *marks)
    for mark in (mark for mark in marks if not mark.holds_only_numbers):
        options.note(f"Cells of the mark {mark.name!r} that are no numbers were taken as unknown.")
    found = Roles(time, unit, trial, unit_of(time, time_unit, options), marks)
    _account_for(table, found, conditions, options)
    if unit is not None and options.unit_column is None:
        found = found._replace(unit=_within_groups(unit, _others(rest, unit), conditions, options))
    others = [column for column in others if not (table.origin and column.name == "date")]
    if unit is None and others:
        ignored = ", ".join(repr(column.name) for column in others)
        options.note(
            f"Read as one unit, ignoring the columns {ignored}; if one names the units, "
            f"pass {option('unit_column', 'NAME')}."
        )
    if conditions and not options.has_inputs:
        name = conditions[0].name
        options.note(
            f"The column {name!r} has one value in each trial; to use it pass --input {name}, or "
            f"if it names the neurons {option('unit_column', repr(name))}."
        )
    return found


def _is_mark(column: Column, table: Table) -> bool:
    """Whether it is a named number of each event, and no further time or name."""
    name = column.name
    if not (table.has_header and name and column.is_numeric):
        return False
    is_other = headers.is_time(name) or headers.is_index(name) or headers.is_label(name)
    return not (is_other or column.is_empty or _first([column], headers.GROUPS))


def _is_condition(column: Column, trial: Column) -> bool:
    """Whether a column varies, but never within a trial, though trials have several rows."""
    n_trials = len(trial.names.distinct)
    if not column.name or not trial.is_labels or not 1 < len(column.coded.distinct) <= n_trials:
        return False
    return not headers.is_time(column.name) and len(_pairs(column, trial).distinct) == n_trials


def _account_for(table: Table, found: Roles, conditions: list[Column], options: Options) -> None:
    fates = [
        (found.time, "the spike times", "--time-column NAME"),
        (found.unit, "the units", "--unit-column NAME"),
        (found.trial, "the trials", "--trial-column NAME"),
        *((mark, "a mark", "--unit-column NAME") for mark in found.marks),
    ]
    for place, column in enumerate(table.columns, 1):
        name = column.name or str(place)
        if own := [
            fate
            for each, *fate in fates
            if each is column or (column.name and each and each.name == name)
        ]:
            options.account.keep(account.COLUMN, name, *own[0])
        elif column in conditions:
            options.account.leave_out(account.CONDITION, name, "not asked for", f"--input {name}")
        else:
            options.account.leave_out(account.COLUMN, name, "no time, unit or trial")


def _time_columns(columns: list[Column], *, has_labels: bool) -> list[Column]:
    """The columns that may hold the spike times: by their names, or else by their values."""
    named = [c for c in columns if headers.is_time(c.name) and c.is_numeric]
    named = named or [c for c in columns if headers.is_interval(c.name)]
    if len(named) > 1 and has_labels:
        plain = [c for c in named if not _OF_TRIALS & set(headers.words(c.name))]
        named = [c for c in plain if "spike" in c.name.casefold() and not c.is_whole] or plain
    has_several = len(columns) > 1
    varying = [c for c in columns if c.is_numeric and not (c.is_labels and has_several)]
    named = named or [c for c in varying if has_several and _is_in_long_unit(c)]
    if named:
        return named
    return varying if has_labels or len(varying) < len(columns) else []


def _require_spikes(time: Column, rest: list[Column], labels: list[Column]) -> None:
    """Times at one even step, with values beside them, are those of samples or of bins."""
    values = [column for column in rest if column.is_numeric]
    steps = np.diff(np.unique(time.values[:_ROWS_TO_SEE]))
    if not values or len(steps) < _FEWEST_SAMPLES:
        return
    usual = np.median(steps)

    def are_even(some: Floats) -> bool:
        return len(some) > 0 and bool(np.isclose(some, usual, rtol=0.02, atol=0).mean() > 0.95)

    # Many units on a coarse clock fill every tick too, but no one of them does.
    own = time.values[:_ROWS_TO_SEE]
    for label in labels:
        own = np.where(label.coded.codes[:_ROWS_TO_SEE] == label.coded.codes[0], own, np.nan)
    own_steps = np.diff(own[~np.isnan(own)])
    if are_even(steps) and are_even(own_steps):
        raise InputError(
            f"Its times are evenly spaced, with {values[0].name or 'values'} beside them: that is "
            "a sampled signal or binned counts, not spikes. Give the spike times, and a signal "
            f"with --input; if these are spikes, pass {option('time_column', time.name or '1')}."
        )


def _within_groups(
    unit: Column, rest: list[Column], conditions: list[Column], options: Options
) -> Column:
    """Names of units may recur across channels or wells. Any other such column is pointed out."""
    for column in sorted(rest, key=lambda column: _first([column], headers.CHANNEL) is None):
        is_group = _first([column], headers.CHANNEL + headers.GROUPS) is not None
        may_split = not headers.is_measure(column.name) and not headers.is_time(column.name)
        if not is_group and not (
            may_split and column.is_labels and len(column.coded.distinct) <= _MOST_GROUPS
        ):
            continue
        pairs = _pairs(column, unit)
        if len(pairs.distinct) == len(unit.names.distinct):
            continue
        if is_group:
            unit = Column(unit.name, pairs, unit.lines)
            options.account.use(column.name, "a part of each unit's name")
            options.note(
                f"Unit names recur across {column.name!r}, so each pair is a unit; if not, pass "
                f"{option('unit_column', 'NAME')}."
            )
        elif column not in conditions and "" not in column.names.distinct:
            options.note(
                f"The column {column.name!r} was ignored, though it would split a unit. If it "
                "tells neurons apart, join it to their names in one column."
            )
    return unit


def unit_of(column: Column, of_table: str | float | None, options: Options) -> str | float | None:
    """A column's stated unit. One that the user passes settles any dispute within the file."""
    is_overruled = bool(options.time_unit) and isinstance(of_table, str)
    is_named = headers.time_unit_in(column.name) is not None
    return stated_unit(column.name, column, None if is_overruled and is_named else of_table)


def _statements_in(column: Column) -> list[str | float]:
    """Of a column that only says "ms", perhaps headed "unit"; or that gives a sampling rate."""
    cells = column.coded.distinct if not column.is_numeric or headers.is_rate(column.name) else []
    if not column.is_numeric:
        is_of_time = len(cells) == 1 or "time" in headers.words(column.name)
        return list(cells) if is_of_time and all(map(is_time_unit, cells)) else []
    is_too_high_to_be_firing = len(cells) == 1 and column.values[0] >= 1000
    return [float(column.values[0])] if is_too_high_to_be_firing else []


def _is_in_long_unit(column: Column) -> bool:
    return is_long_time_unit(column.name) and not column.is_whole


def _pairs(first: Column, second: Column) -> Coded:
    """Each row's two names, joined."""
    one, other = first.names, second.names
    both = Coded.of(one.codes.astype(np.int64) * len(other.distinct) + other.codes)
    places = (divmod(code, len(other.distinct)) for code in both.distinct)
    return Coded(both.codes, [f"{one.distinct[i]}/{other.distinct[j]}" for i, j in places])


def _unnamed_units(
    rest: list[Column], table: Table, time: Column, options: Options
) -> Column | None:
    """The one column of labels that splits the times, though its name does not say so."""
    guesses = [column for column in rest if column.is_labels]
    guesses = [c for c in guesses if not _is_measure(c)]
    if table.dated and np.nanmax(time.values) > _SLOWER_THAN_NEURONS * time.n_rows:
        # In a log of events a number is a measure, and a catalogue is one train.
        guesses = [c for c in guesses if not c.is_numeric and len(c.names.distinct) > 1]
        if len(guesses) > 1 or any(map(_is_measure, rest)):
            return None
    if len(rest) > 1:
        guesses = [c for c in guesses if len(c.names.distinct) > 1]
        guesses = [c for c in guesses if "" not in c.names.distinct]  # else these are remarks
    if not guesses:
        return None
    finest = max(guesses, key=lambda column: len(column.names.distinct))
    if any(len(_pairs(finest, c).distinct) > len(finest.names.distinct) for c in guesses):
        if not table.has_header:
            raise InputError(
                "There are several columns of labels and no header; say which is which, by number: "
                f"{option('unit_column', '1')} and {option('trial_column', '2')}."
            )
        raise InputError(
            f"Any of {', '.join(repr(c.name) for c in guesses)} could name the neurons; choose "
            f"with {option('unit_column', 'NAME')}, and perhaps {option('trial_column', 'NAME')}."
        )
    labels = f"The labels in {finest.name!r}" if finest.name else "The labels"
    options.note(
        f"{labels} beside the times were read as "
        f"units; if they are trials, pass {option('trials', 'True')}."
    )
    return finest


def _is_measure(column: Column) -> bool:
    return headers.is_measure(column.name)
