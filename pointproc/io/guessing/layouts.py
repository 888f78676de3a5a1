"""Telling how a table or a data frame is laid out, and taking its units from it.

It has a train in each column or line, or 0 and 1 in time bins, or a row for each spike
(`long_table.py`).
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.io.found import Options, RawTrain, Units, add, gather, option
from pointproc.io.guessing import long_table, spike_columns
from pointproc.tables import account, headers
from pointproc.tables.column import Column
from pointproc.tables.table import Table, from_arrays

_MOST_BINS_IN_A_TRIAL = 200_000


def units_in(table: Table, name: str, options: Options) -> Units:
    """`name` is that of a unit which the table itself does not name."""
    units = _by_layout(_without_index(table, options), name, options)
    for found in units.values():
        found.origin = table.origin
    return units


def _by_layout(table: Table, name: str, options: Options) -> Units:
    columns, layout = table.columns, options.layout
    if not columns:
        return {name: RawTrain([np.empty(0)], table.time_unit)}
    if layout is None and (binned := _binned(table, name, options)):
        return binned
    if layout not in ("columns", "lines") and (roles := spike_columns.roles(table, options)):
        return long_table.units_in(roles, name, options)
    if layout == "long":
        raise InputError(
            f"Say which column is which: {option('time_column', 'NAME')} and "
            f"{option('unit_column', 'NAME')}."
        )
    if layout == "lines" or (layout != "columns" and _runs_along_lines(table, options)):
        members = _lines(table, options)
    else:
        members = _columns(table, options)
    if (
        len(members) == 1
        and (not table.has_header or _is_anonymous(columns[0].name))
        and columns[0].is_numeric
    ):
        members = {name: next(iter(members.values()))}
        cells = columns[0].cells
        if columns[0].lines and not table.has_header and len(cells) > 1 and cells[0] == "0":
            options.note(
                "The first line, 0, was read as a spike. If it is the header that pandas gives a "
                "column without a name, remove it, or write the file with header=False."
            )
    named_trials = len(members) > 1 and all(map(headers.is_one_trial, members))
    return gather(name, members, named_trials if options.trials is None else options.trials)


def _is_anonymous(name: str) -> bool:
    plain = headers.is_index(name) or name in ("0", "V1") or len(name.split()) > 2
    return plain or headers.is_time(name) or headers.is_interval(name)


def _without_index(table: Table, options: Options) -> Table:
    """Drop the row numbers that R and pandas put first."""
    if len(table.columns) < 2 or any(
        isinstance(c, int) or str(c).isdecimal() or c == table.columns[0].name
        for c in (options.time_column, options.unit_column, options.trial_column)
    ):
        return table
    first = table.columns[0]
    if not first.is_whole or len(first.coded.distinct) < len(first.cells):
        return table
    counting = (
        len(first.values) > 2 and first.values[0] in (0, 1) and (np.diff(first.values) == 1).all()
    )
    rest = replace(table, columns=table.columns[1:])
    is_named_so = table.has_header and headers.is_index(first.name)
    if not is_named_so and (
        not counting or headers.is_label(first.name) or headers.is_time(first.name)
    ):
        return table
    options.account.leave_out(account.COLUMN, first.name or "1", "it numbers the rows")
    return _without_index(rest, options) if is_named_so else rest


def _binned(table: Table, name: str, options: Options) -> Units | None:
    """Columns of 0 and 1, perhaps beside a column of bin times."""
    if any(headers.is_label(column.name) for column in table.columns):
        return None
    axis = table.columns[0] if len(table.columns) > 1 and is_even(table.columns[0].values) else None
    rest = table.columns if axis is None else table.columns[1:]
    if any(not np.isin(column.values, (0, 1)).all() for column in rest):
        return None
    bins = np.array([column.values for column in rest])
    if not is_binned(bins):
        return None
    if axis is None:
        return from_bins(bins, name, options)
    return from_bins(bins, name, options, axis.values, headers.time_unit_in(axis.name))


def _disorder(values: Floats) -> float:
    """The share of steps down each column that do not go forward in time."""
    steps = np.diff(np.where(values == 0, np.nan, values), axis=0)
    return float((steps <= 0).sum() / max(np.isfinite(steps).sum(), 1))


def _runs_along_lines(table: Table, options: Options) -> bool:
    first = table.columns[0]
    rows = len(table.columns[0].cells)
    if len(table.columns) == 1:
        return False
    if not first.is_numeric or headers.is_label(first.name):
        return True
    if table.has_header and not all(
        column.name.lstrip("VX").isdecimal() for column in table.columns
    ):
        return False
    values = np.column_stack([column.values for column in table.columns])
    if rows == 1:
        return True
    down = _disorder(values)
    along = _disorder(values.T)
    if min(down, along) < 0.02 < max(down, along):
        return along < down
    # Padding lies at the ends of trains, so it tells which way they run.
    filled = np.isfinite(values).astype(int)
    gaps_down = (np.diff(filled, axis=0) > 0).any()
    gaps_along = (np.diff(filled, axis=1) > 0).any()
    by_lines = bool(gaps_down) if gaps_down != gaps_along else rows < len(table.columns)
    if gaps_down == gaps_along:
        taken, other = ("line", "columns") if by_lines else ("column", "lines")
        options.note(
            f"Each {taken} was read as a train; if not, pass {option('layout', repr(other))}."
        )
    return by_lines


def _columns(table: Table, options: Options) -> Units:
    """A train in each column."""
    members: Units = {}
    for number, column in enumerate(table.columns, 1):
        is_text = np.isnan(column.values).all() and not column.is_empty
        if column.name and is_text and len(table.columns) > 1:
            options.note(f"The column {column.name!r} has no numbers, and was left out.")
            options.account.leave_out(account.COLUMN, column.name, "no numbers")
            continue
        label = headers.without_time_unit(column.name) or str(number)
        time_unit = spike_columns.unit_of(column, table.time_unit, options)
        are_intervals = headers.is_interval(column.name)
        times = _unpadded(column.checked())
        add(members, label, RawTrain([times], time_unit, are_intervals=are_intervals))
    options.account.keep(account.COLUMN, len(members), "a train each", "--layout lines")
    return members


def _lines(table: Table, options: Options) -> Units:
    """A train on each line, perhaps after its name."""
    first = table.columns[0]
    named = not first.is_numeric or headers.is_label(first.name)
    columns = table.columns[1:] if named else table.columns
    names = first.row_names() if named else [str(row + 1) for row in range(len(first.cells))]
    if any(headers.has_role(first.name, role) for role in headers.TRIAL):
        names = [f"trial {label}" for label in names]
    values = np.column_stack(
        [column.checked() for column in columns] or [np.full(len(names), np.nan)]
    )
    members: Units = {}
    for label, row in zip(names, values, strict=True):
        time_unit = spike_columns.unit_of(
            Column(label if named else "", row), table.time_unit, options
        )
        add(members, headers.without_time_unit(label), RawTrain([_unpadded(row)], time_unit))
    options.account.keep(account.ROW, len(members), "a train each", "--layout columns")
    return members


def _unpadded(values: Floats) -> Floats:
    """Without the NaN, or zeros, that fill a train out to the length of the others."""
    real = np.flatnonzero(~np.isnan(values) & (values != 0))
    if not len(real):
        # A lone 0 is a spike, and several are padding.
        return values[~np.isnan(values)] if len(values) == 1 else values[:0]
    end = real[-1] + 1
    if values[real[-1]] < 0 and end < len(values) and values[end] == 0:
        end += 1
    return values[:end]


def units_of_frame(frame: Any, name: str, options: Options) -> Units:
    """`name` is that of a unit which the frame itself does not name."""
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex) and not any(
        kind in "mM" for kind in (dtype.kind for dtype in frame.dtypes)
    ):
        frame = frame.rename_axis("time").reset_index()
    elif any(_is_role(label) for label in frame.index.names):
        frame = frame.reset_index()
    lists = [label for label in frame if len(frame) and _holds_lists(frame[label])]
    if timed := [label for label in lists if headers.is_time(str(label)) or len(lists) == 1]:
        frame = _exploded(frame.drop(columns=[x for x in lists if x != timed[0]]), timed[0])
    return units_in(from_arrays(list(frame.items())), name, options)


def _is_role(label: Any) -> bool:
    return bool(label) and (headers.is_label(str(label)) or headers.is_time(str(label)))


def _holds_lists(column: Any) -> bool:
    return column.dtype == object and any(np.ndim(cell) == 1 for cell in column.iloc[:20])


def _exploded(frame: Any, times: Any) -> Any:
    """From a row for each train, with its times as a list, to a row for each spike."""
    labels = [label for label in frame if headers.is_label(str(label))]
    if not labels:
        names = [x for x in frame if x != times and headers.is_name(str(x)) and frame[x].is_unique]
        frame = frame.assign(unit=frame[names[0]] if names else frame.index)
        labels = ["unit"]
    long = frame[[*labels, times]].explode(times).infer_objects()
    return long if headers.is_time(str(times)) else long.rename(columns={times: f"time {times}"})


def is_binned(array: Any) -> bool:
    """Small counts, mostly none, and not merely times padded out with zeros."""
    if sparse.issparse(array):
        return bool(array.nnz and (array.data % 1 == 0).all() and 0 < array.data.max() <= 9)
    if array.size < 20 or not array.any() or not 0 <= array.min() <= array.max() <= 9:
        return False
    return bool(array.max() <= 1 or (array == 0).mean() > 0.5) and bool((array % 1 == 0).all())


def is_even(values: Floats) -> bool:
    """Whether these look like the times of bins."""
    if len(values) < 10 or not values[1] > values[0]:
        return False
    # The first few settle most cases, without a pass over a long column.
    checks = (np.diff(some) / (values[1] - values[0]) for some in (values[:10], values))
    return all(np.abs(steps - 1).max() < 1e-2 for steps in checks)


def from_bins(
    bins: Any,
    name: str,
    options: Options,
    axis: Floats | None = None,
    time_unit: str | float | None = None,
) -> Units:
    """Time runs along the side as long as `axis`, or else the longer one; the other is trains."""
    bins = sparse.csr_array(bins if sparse.issparse(bins) else np.atleast_2d(bins).astype(np.int8))
    bins.eliminate_zeros()
    if bins.max() > 1:
        raise InputError(
            f"{name!r} has bins with several spikes, whose intervals are lost; use finer "
            "bins, or the spike times."
        )
    if bins.shape[1] != (max(bins.shape) if axis is None else len(axis)):
        bins = bins.T.tocsr()
    bins.sort_indices()
    if axis is None:
        if options.sampling_rate is None and options.time_unit is None and time_unit is None:
            raise InputError(
                f"{name!r} holds 0 and 1 in bins of unstated width; pass the bins per "
                f"second: {option('sampling_rate', '1000')}."
            )
        axis = np.arange(bins.shape[1], dtype=np.float64)
    window = (float(axis[0]), float(2 * axis[-1] - axis[-2]))
    members = {
        f"{name}/{row}": RawTrain([axis[columns]], time_unit, windows=[window])
        for row, columns in enumerate(np.split(bins.indices, bins.indptr[1:-1]), 1)
    }
    if len(members) == 1:
        return {name: members.popitem()[1]}
    are_trials = options.trials
    if are_trials is None:
        words = {word.rstrip("s") for word in headers.words(name)}
        of_units = bool(words & set(headers.UNIT)) or bins.shape[1] > _MOST_BINS_IN_A_TRIAL
        are_trials = bool(words & set(headers.TRIAL)) or not of_units
        taken, other = ("trials", "units") if are_trials else ("units", "trials")
        options.note(
            f"The {len(members)} binned trains were read as {taken}; if they are {other}, pass "
            f"{option('trials', str(not are_trials))}."
        )
    return gather(name, members, are_trials)
