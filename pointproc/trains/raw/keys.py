"""Which row of a table belongs to which trial. Keys beat positions.

A key is the time of a trial's event, its number, or its place in a data frame's index.
"""

import re
from collections.abc import Sequence

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._errors import InputError, warn
from pointproc.tables import headers
from pointproc.tables.clock import says_time
from pointproc.tables.raw_input import RawInput
from pointproc.tables.roles import seconds_in

_SAME_MOMENT = 5e-4  # seconds: as much as rounding to milliseconds moves a time
_MOSTLY = 0.8
_FEWEST = 3  # trials, in which keys can be told from chance
_NUMBERED = re.compile(r"(\D*)(\d{1,18})")  # as "7", "T07" or "trial 7"


def rows_by_time(raw: RawInput, zeros: Floats | None) -> Integers | None:
    """Each trial's row, or -1, if the table has the times of the trials' events."""
    if zeros is None or len(np.unique(zeros)) < max(len(zeros), _FEWEST):
        return None
    clocks = [] if raw.times is None else [raw.times]
    for name, cells in raw.columns.items():
        if name != raw.chosen and cells.is_numeric and not cells.fault and says_time(name, cells):
            clocks.append(seconds_in(raw, name))
    for times in clocks:
        order = np.argsort(times)[: np.isfinite(times).sum()]
        if len(order) < _FEWEST or np.median(np.diff(times[order])) < 10 * _SAME_MOMENT:
            continue
        nearest = order[times[order].searchsorted(zeros - _SAME_MOMENT).clip(0, len(order) - 1)]
        is_there = np.abs(times[nearest] - zeros) <= _SAME_MOMENT
        if is_there.mean() >= _MOSTLY:
            return np.where(is_there, nearest, -1)
    return None


def rows_by_rank(raw: RawInput, zeros: Floats | None, listed: Integers) -> Integers | None:
    """Each trial's row, if a column, once sorted, follows the trials through the recording.

    That may be their starts, or rounded times. `listed` are the rows of a table that is in order.
    """
    if zeros is None or len(zeros) < _FEWEST or (np.diff(zeros) <= 0).any():
        return None
    for name, cells in raw.columns.items():
        if name == raw.chosen or not cells.is_numeric or cells.fault:
            continue
        if not (np.diff(cells.values) < 0).any():
            continue
        times = seconds_in(raw, name) if says_time(name, cells) else cells.values
        rows = np.argsort(times)[listed]
        own = times[rows]
        if np.all(own[1:] > zeros[:-1]) and np.all(own[:-1] < zeros[1:]):
            warn(f"Its rows were put in the order of {name!r}, which follows the trials.")
            return rows
    return None


def warn_of_disorder(raw: RawInput) -> None:
    """For a table that is matched by position, though a column seems to give another order."""
    for name, cells in raw.columns.items():
        if name != raw.chosen and cells.is_numeric and cells.n_rows > _FEWEST:
            steps = np.diff(np.sort(cells.values))
            if (steps == 1).all() and (np.diff(cells.values) != 1).any():
                warn(
                    f"Its column {name!r} numbers the rows out of order, and they went to the "
                    "trials as they stand; if it numbers the trials, call it 'trial'."
                )


def rows_by_number(raw: RawInput, own: Sequence[str]) -> Integers | None:
    """Each trial's row, or -1, if both the table and the trials have numbers or an index."""
    if not own or (keys := raw.keys) is None or not _one_value_each(raw, keys):
        return None
    row_of = _first_rows(keys)
    rows = np.array([row_of.get(key, -1) for key in own])
    if (rows >= 0).all():
        return rows
    if not any(headers.has_role(name, role) for name in raw.columns for role in headers.TRIAL):
        return None  # an index that only happens to be there
    (their_prefix, theirs), (our_prefix, ours) = _numbered(list(row_of)), _numbered(own)
    # "A1" and "B1" may be the trials of different blocks.
    are_alike = their_prefix == our_prefix or not (their_prefix and our_prefix)
    if len(theirs) and len(ours) and are_alike:
        shift = theirs.min() - ours.min()
        if shift and np.array_equal(np.sort(theirs), np.sort(ours) + shift):
            warn(
                f"Its trials count from {theirs.min()}, and those of the spikes from "
                f"{ours.min()}; they were matched in order."
            )
            ours = ours + shift
        by_number = dict(zip(theirs, row_of.values(), strict=True))
        rows = np.array([by_number.get(number, -1) for number in ours])
    if (rows >= 0).mean() < 1 / 2:
        raise InputError(
            f"It has the trials {_some(list(row_of))}, and the spikes have {_some(own)}; number "
            "them alike."
        )
    return rows


def in_order_of_trials(raw: RawInput) -> Integers | None:
    """The rows by their trial numbers, for trials that have none and are in the order of time."""
    keys = raw.keys
    if keys is None or not _one_value_each(raw, keys):
        return None
    row_of = _first_rows(keys)
    (_, numbers), rows = _numbered(list(row_of)), np.array(list(row_of.values()))
    if not len(numbers):
        return None
    ordered = rows[numbers.argsort()]
    if (np.diff(ordered) > 0).all():
        return ordered
    if raw.index is not None and keys == raw.index:
        warn(
            "Its index is out of order, and its rows went to the trials as they stand; if the "
            "index numbers the trials, sort by it first."
        )
        return None
    warn("Its rows were put in the order of their trial numbers.")
    return ordered


def _one_value_each(raw: RawInput, keys: Sequence[str]) -> bool:
    """Whether rows that share a key agree, as a condition does that stands beside each spike."""
    if (n_keys := len(set(keys))) == len(keys) or raw.column is None:
        return n_keys == len(keys)
    _, cells = raw.column
    return len(set(zip(keys, cells.row_names(), strict=True))) == n_keys


def _first_rows(keys: Sequence[str]) -> dict[str, int]:
    return {key: row for row, key in reversed(list(enumerate(keys)))}


def _numbered(keys: Sequence[str]) -> tuple[str, Integers]:
    """The letters that all keys begin with, and the whole numbers that follow; or nothing."""
    matches = [match for key in keys if (match := _NUMBERED.fullmatch(key))]
    prefixes = {match[1].casefold() for match in matches}
    if len(matches) < len(keys) or len(prefixes) != 1:
        return "", np.empty(0, np.int64)
    return prefixes.pop(), np.array([int(match[2]) for match in matches], np.int64)


def _some(keys: Sequence[str]) -> str:
    ordered = sorted(keys, key=lambda key: (len(key), key))
    return f"{ordered[0]} to {ordered[-1]}"
