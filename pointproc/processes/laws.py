"""All that follows from a model's `law_at`, as plain arrays.

A "law" is the distribution of an interval at some elapsed times, as an array of two rows: the log
density and the log survival function.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import warn
from pointproc._words import on_clock
from pointproc.trains import SpikeTrain
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import tabulate

NO_PAST: Floats = np.empty(0)
LOG_DENSITY, LOG_SURVIVAL = 0, 1  # the rows of a law
_LONGEST_WAIT = 1e6  # in rescaled time; one vast wait must not cost the rest their digits


class HasLaw(Protocol):
    """What most of these functions need of an `IntensityProcess`, which is built on them."""

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats: ...


class Model(HasLaw, Protocol):
    """A process whose intervals also have a law by themselves."""

    @property
    def interval_law(self) -> HasLaw: ...


def hazard_of(law: Floats) -> Floats:
    """Density over survival. Past the end of a bounded law the spike is overdue: infinity."""
    log_density, log_survival = law
    with np.errstate(invalid="ignore", over="ignore"):
        hazard = np.exp(log_density - log_survival)
    hazard[log_survival == -np.inf] = np.inf
    return floats(hazard)


def law_within(model: HasLaw, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
    """The law at each of `elapsed`, given that its row's wait lasted until its window started."""
    truncated = np.unique(rows[table.entered[rows] > 0]) if table.whole else rows[:0]
    if not len(truncated):
        return model.law_at(table, rows, elapsed)
    both = model.law_at(table, np.r_[rows, truncated], np.r_[elapsed, table.entered[truncated]])
    at_entry = np.zeros(len(table))
    at_entry[truncated] = both[LOG_SURVIVAL, len(rows) :]
    with np.errstate(invalid="ignore"):
        found = both[:, : len(rows)] - at_entry[rows]
    found[:, at_entry[rows] == -np.inf] = -np.inf
    found[LOG_SURVIVAL] = np.minimum(found[LOG_SURVIVAL], 0)
    return floats(found)


def law_on(model: HasLaw, table: IntervalTable, rows: Integers | None = None) -> Floats:
    """The law at the end of some rows' own waits; or of every row's, with 0 for a lead-in."""
    if rows is not None:
        return law_within(model, table, rows, table.intervals[rows])
    if not table.in_lead.any():
        return law_within(model, table, table.scored, table.intervals)
    found = np.zeros((2, len(table)))
    found[:, table.scored] = law_on(model, table, table.scored)
    return found


def log_scores(model: HasLaw, table: IntervalTable, rows: Integers | None = None) -> Floats:
    """Each row's term of the log likelihood."""
    log_density, log_survival = law_on(model, table, rows)
    censored = table.censored if rows is None else table.censored[rows]
    return floats(np.where(censored, log_survival, log_density))


def end_to_end(table: IntervalTable, lengths: Floats) -> Floats:
    """The wait for each spike, with the windows laid end to end, and then what is left over.

    `lengths` is how much of each row was watched, in seconds or in rescaled time.
    """
    spikes_before: Integers = np.cumsum(table.fired) - table.fired
    return floats(np.bincount(spikes_before, lengths, minlength=table.fired.sum() + 1))


def law_after(
    model: Model, elapsed: Floats, previous: Floats, like: SpikeTrain | None = None
) -> Floats:
    """The interval law at each of `elapsed`, after one past or after each row of several.

    A past is intervals, latest first. It begins at time 0, or at the start of `like`, whose
    inputs it then has.
    """
    pasts = np.atleast_2d(previous)
    count, depth = pasts.shape
    intervals = np.column_stack([pasts[:, ::-1], np.zeros(count)])
    table = replace(
        IntervalTable.of(intervals.ravel()),
        depth=np.tile(np.arange(depth + 1), count),
        opened=(intervals.cumsum(axis=1) - intervals).ravel(),
    )
    if like is not None:
        table = replace(
            table, opened=table.opened + like.start, windows=(like.replacing(lead_in=None),)
        )
    rows = np.repeat(np.flatnonzero(table.depth == depth), len(elapsed))
    law = model.interval_law.law_at(table, rows, np.tile(elapsed, count))
    return law.reshape(2, *previous.shape[:-1], len(elapsed))


def rate_along(model: HasLaw, train: SpikeTrain, times: Floats, *, whole: bool = False) -> Floats:
    """The values of `intensity`."""
    law, _ = _law_along(model, train, times, whole)
    return hazard_of(law)


def integral_along(
    model: HasLaw, train: SpikeTrain, times: Floats, *, whole: bool = False
) -> Floats:
    """The values of `cumulative_intensity`."""
    # One call serves the spikes and the times, as a driven model pays for each pass.
    law, spikes_before = _law_along(model, train, np.r_[train.times, times], whole)
    at_spikes, since_spike = np.split(law[LOG_SURVIVAL], [len(train)])
    up_to_spikes = np.r_[0.0, -np.cumsum(at_spikes)]
    return floats(up_to_spikes[spikes_before[len(train) :]] - since_spike)


def _law_along(
    model: HasLaw, train: SpikeTrain, times: Floats, whole: bool
) -> tuple[Floats, Integers]:
    """The law at each time, and how many of the train's spikes came before it."""
    table = tabulate([train], keep_last=True) if whole else IntervalTable.from_start(train)
    spikes_before = train.times.searchsorted(times)
    first_row = len(table) - len(train) - 1  # the one that the train's first spike closes
    rows = np.maximum(first_row + spikes_before, 0)
    elapsed = np.maximum(times - table.opened[rows], table.entered[rows])
    found = law_within(model, table, rows, elapsed)
    found[LOG_SURVIVAL, table.in_lead[rows]] = 0  # the spike that opens an epoch
    if (early := times < train.start).any():
        found[:, early] = np.nan
        warn(
            f"The rate is NaN before the window opens at {on_clock(train.start)} s. If the "
            "recording began earlier, say so: SpikeTrain(times, start=...)."
        )
    return found, spikes_before


def rate_in_windows(model: HasLaw, table: IntervalTable, parts: Integers, times: Floats) -> Floats:
    """The rate at each of `times` in its window of a whole table.

    Unlike a train by itself, a window here knows those before it.
    """
    rows, _ = _rows_holding(table, parts, times)
    elapsed = np.maximum(times - table.opened[rows], table.entered[rows])
    return hazard_of(law_within(model, table, rows, elapsed))


def law_in_windows(
    model: HasLaw, table: IntervalTable, parts: Integers, times: Floats
) -> tuple[Floats, Floats]:
    """That rate, and its integral from the window's start."""
    scored = table.scored[np.isin(table.part[table.scored], parts)]
    rows, firsts = _rows_holding(table, parts, times)
    elapsed = np.maximum(times - table.opened[rows], table.entered[rows])
    law = law_within(model, table, np.r_[rows, scored], np.r_[elapsed, table.intervals[scored]])
    at_times, at_row_ends = np.split(law, [len(rows)], axis=1)
    areas = np.zeros(len(table))
    areas[scored] = np.minimum(-at_row_ends[LOG_SURVIVAL], _LONGEST_WAIT)
    before = np.cumsum(areas) - areas
    earlier_in_window = before[rows] - before[firsts]
    return hazard_of(at_times), earlier_in_window - at_times[LOG_SURVIVAL]


def _rows_holding(
    table: IntervalTable, parts: Integers, times: Floats
) -> tuple[Integers, Integers]:
    """For each time in its window: the row that it lies in, and that window's first."""
    edges = table.part[table.scored].searchsorted(np.arange(len(table.windows) + 1))
    rows, firsts = np.empty((2, len(times)), np.int64)
    order = np.argsort(parts, kind="stable")
    for asked in np.split(order, np.flatnonzero(np.diff(parts[order])) + 1):
        part = parts[asked[0]]
        own = table.scored[edges[part] : edges[part + 1]]
        rows[asked] = own[np.maximum(table.opened[own].searchsorted(times[asked]) - 1, 0)]
        firsts[asked] = own[0]
    return rows, firsts
