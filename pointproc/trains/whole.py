"""Whole windows as a table: a row for every wait, whether or not a spike opens or closes it.

lead-in: known, not scored |<------------ the window: all scored ------------>|
----|------|---------------[-------|--------|---|------------------------------]
                             first    intervals           last wait, cut short
                             wait
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pointproc._arrays import Flags, Floats
from pointproc.trains import clock
from pointproc.trains.spike_train import SpikeTrain
from pointproc.trains.table import IntervalTable, limits_of
from pointproc.trains.trials import Train

# Rows of lead-in for all the windows together, and the limits for one. A law that reaches further
# back asks the window itself.
_LEAD_ROWS, _FEWEST_LEAD_ROWS, _MOST_LEAD_ROWS = 20_000, 32, 2048


def whole_table(train: Train, *, spread: bool = False) -> IntervalTable:
    """The table in which every moment of the train's windows is scored.

    With `spread`, each wait is spread within its clock tick, as fitting and testing need.
    """
    if not has_cut_waits(train):
        return train.spread_table if spread else train.table
    if spread:
        return train.memo.get("whole, spread", lambda: _spread(train))
    return train.memo.get("whole", lambda: tabulate(train.parts))


def opened_by_spikes(windows: Sequence[SpikeTrain]) -> Flags:
    """For each window, whether it starts at a spike because it was made to, as it does by default.

    Such a spike is no evidence. But where like windows start in silence, one that starts on a
    spike does so by chance.
    """
    fired = np.array([len(window) > 0 for window in windows])
    on_spike = np.array([len(window) > 0 and window.times[0] == window.start for window in windows])
    # Empty windows say nothing against several that all start on a spike.
    telling = fired if fired.sum() > 2 else fired | [window.duration > 0 for window in windows]
    unled = np.array([window.lead_in is None for window in windows])
    all_on_spikes = on_spike[telling].all()
    all_unled_on_spikes = on_spike[telling & unled].all()
    opened: Flags = on_spike & (all_on_spikes | (unled & all_unled_on_spikes))
    return opened


def has_cut_waits(train: Train) -> bool:
    """Whether the train's windows hold any time that its table of intervals leaves out."""

    def find() -> bool:
        watched = [part for part in train.parts if part.duration or len(part)]
        if any(part.lead_in for part in watched):
            return True
        if watched and not opened_by_spikes(watched).all():
            return True
        return isinstance(train, SpikeTrain) and len(train) > 0 and train.stop > train.times[-1]

    return bool(train.memo.get("has cut waits", find))


def tabulate(windows: Sequence[SpikeTrain], *, keep_last: bool = False) -> IntervalTable:
    """The whole table of these windows.

    With `keep_last`, each ends with the row of its open wait, even if that has no length yet.
    """
    by_spikes = opened_by_spikes(windows)
    most = int(np.clip(_LEAD_ROWS // len(windows), _FEWEST_LEAD_ROWS, _MOST_LEAD_ROWS))
    openings, waits = zip(*map(partial(_openings, most), windows, by_spikes), strict=True)
    counts = np.array([len(each) for each in openings])
    part = np.repeat(np.arange(len(windows)), counts)
    opened = np.concatenate(openings)
    lasts = np.cumsum(counts) - 1
    firsts = lasts + 1 - counts
    starts, stops = limits_of(windows)

    closed = np.roll(opened, -1)
    closed[lasts] = stops
    censored, waiting = np.zeros((2, len(opened)), bool)
    censored[lasts], waiting[firsts] = True, waits
    depth = np.maximum(np.arange(len(opened)) - (firsts + np.array(waits))[part], 0)
    entered = np.maximum(starts[part] - opened, 0)
    n_inside = np.array([len(window) for window in windows]) - by_spikes
    in_lead = np.arange(len(opened)) < (lasts - n_inside)[part]

    keep = ~censored | (closed - opened > entered) | keep_last
    return IntervalTable(
        intervals=(closed - opened)[keep],
        depth=depth[keep],
        censored=censored[keep],
        opened=opened[keep],
        part=part[keep],
        windows=tuple(windows),
        waiting=waiting[keep],
        in_lead=in_lead[keep],
        entered=np.where(in_lead, 0, entered)[keep],
        whole=True,
    )


def _openings(most: int, window: SpikeTrain, by_spike: bool) -> tuple[Floats, bool]:
    """When each of a window's rows opens, and whether no spike opens the first."""
    lead = window.lead_in
    if lead is None:
        if by_spike:
            return window.times, False
        return np.concatenate([[window.start], window.times]), True
    lead = lead.recent(most)
    known = lead.times
    if lead.count and known[0] == lead.start:
        return np.concatenate([known, window.times]), False
    return np.concatenate([[lead.start], known, window.times]), True


def _spread(train: Train) -> IntervalTable:
    table = whole_table(train)
    if not train.clock_tick:
        return table
    offsets = clock.spread(len(table), train.clock_tick) * ~table.censored
    # A wait that a window's start cuts to under half a tick is reflected, so that it stays a wait.
    lengths = table.intervals - table.entered
    moved = np.maximum(np.abs(lengths + offsets), lengths / 4)
    return replace(table, intervals=table.entered + moved)
