"""Whole windows as a table: a row for every wait, whether or not a spike opens or closes it.

lead-in: known, not scored |<------------ the window: all scored ------------>|
----|------|---------------[-------|--------|---|------------------------------]
                             first    intervals           last wait, cut short
                             wait
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.trains import clock
from pointproc.trains.spike_train import SpikeTrain
from pointproc.trains.table import IntervalTable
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


def opened_by_spikes(windows: Sequence[SpikeTrain]) -> bool:
    """Whether each window starts at a spike because it was made to, as it does by default.

    Such a spike is no evidence. Among other windows, one that starts on a spike does so by chance.
    """
    watched = [window for window in windows if window.duration or len(window)]
    return all(
        window.lead_in is None and len(window) and window.times[0] == window.start
        for window in watched
    )


def has_cut_waits(train: Train) -> bool:
    """Whether the train's windows hold any time that its table of intervals leaves out."""

    def find() -> bool:
        ends_in_silence = isinstance(train, SpikeTrain) and train.stop > train.times.max(
            initial=train.start
        )
        return ends_in_silence or not opened_by_spikes(train.parts)

    return train.memo.get("has cut waits", find)


def tabulate(windows: Sequence[SpikeTrain], *, keep_last: bool = False) -> IntervalTable:
    """The whole table of these windows.

    With `keep_last`, each ends with the row of its open wait, even if that has no length yet.
    """
    by_spikes = opened_by_spikes(windows)
    most = int(np.clip(_LEAD_ROWS // len(windows), _FEWEST_LEAD_ROWS, _MOST_LEAD_ROWS))
    openings, waits = zip(*(_openings(window, most, by_spikes) for window in windows), strict=True)
    counts = np.array([len(each) for each in openings])
    part, opened = np.repeat(np.arange(len(windows)), counts), np.concatenate(openings)
    lasts = np.cumsum(counts) - 1
    firsts = lasts + 1 - counts
    starts, stops = floats([(window.start, window.stop) for window in windows]).T

    closed = np.roll(opened, -1)
    closed[lasts] = stops
    censored, waiting = np.zeros((2, len(opened)), bool)
    censored[lasts], waiting[firsts] = True, waits
    depth = np.maximum(np.arange(len(opened)) - (firsts + np.array(waits))[part], 0)
    entered = np.maximum(starts[part] - opened, 0)
    n_inside = np.array([len(window) - (by_spikes and len(window) > 0) for window in windows])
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


def _openings(window: SpikeTrain, most: int, by_spikes: bool) -> tuple[Floats, bool]:
    """When each of a window's rows opens, and whether no spike opens the first."""
    lead = window.lead_in
    if lead is None:
        if by_spikes and len(window):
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
    watched = table.watched
    moved = np.maximum(np.abs(watched + offsets), watched / 4)
    return replace(table, intervals=table.entered + moved)
