"""What a train and trials have in common, and what is worked out from their windows."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from html import escape
from typing import Any, Generic, Self, TypedDict, TypeVar, Unpack

import numpy as np

from pointproc._arrays import Floats, floats, read_only
from pointproc._errors import InputError, require_count, warn
from pointproc._memo import HasMemo
from pointproc.tables.dates import dates_at
from pointproc.trains import clock
from pointproc.trains.lead_in import LeadIn
from pointproc.trains.marks import Marks
from pointproc.trains.table import History, IntervalTable, Window, limits_of

FORMAT_NOTE = "Recognised as "  # opens the one note that is no warning

Part = TypeVar("Part", bound=Window)
_ENOUGH_WITHOUT_INTERVALS = 40  # spikes
_MOST_OF_ONE_TICK = 0.15  # of the intervals
_ODD_WINDOWS = 0.1  # their share


class _Changes(TypedDict, total=False):
    notes: tuple[str, ...]
    inputs: Any  # this and the next four are a single train's
    marks: Marks
    origin: datetime | None
    lead_in: LeadIn | None
    zero: float | None
    alignment: Any  # that of trials


class Observed(HasMemo, ABC, Generic[Part]):
    """The spikes of one unit, in one window or in several."""

    _notes: tuple[str, ...] = ()
    _has_open_intervals = False

    @property
    @abstractmethod
    def parts(self) -> tuple[Part, ...]:
        """The single trains that it is made of: itself, or its trials."""

    @abstractmethod
    def without_inputs(self) -> Self:
        """The spikes alone, as for a model that is to ignore the inputs."""

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names of its inputs."""
        return tuple(self.parts[0].inputs)

    @property
    def _named_inputs(self) -> str:
        names = {"inputs": self.input_names, "marks": tuple(self.parts[0].marks)}
        return "".join(f"; {kind}: {', '.join(own)}" for kind, own in names.items() if own)

    @property
    def marks(self) -> Marks:
        """Its marks by name, each an array beside `all_times`."""
        return Marks.joined([x.marks for x in self.parts], [len(x) for x in self.parts])

    @property
    def origin(self) -> datetime | None:
        """The date of the recording's time 0, in its time zone, if it was made from dates."""
        return self.parts[0].origin

    @property
    def dates(self) -> Any:
        """Those of its events, as a pandas `DatetimeIndex`."""
        if self.origin is None:
            raise InputError("This train was not made from dates; use its times, in seconds.")
        times = [part.times + (part.zero or 0.0) for part in self.parts]
        return dates_at(self.origin, np.concatenate(times))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or mended on the way in."""
        return self._notes

    @property
    def n_spikes(self) -> int:
        """The number of spikes."""
        return sum(len(part.times) for part in self.parts)

    @property
    def duration(self) -> float:
        """The time observed, in seconds."""
        return self._duration

    @property
    def intervals(self) -> Floats:
        """The complete interspike intervals, in seconds; read-only."""
        return self._intervals

    @property
    def clock_tick(self) -> float:
        """The period of the clock on which the times lie, in seconds; 0 if none is seen."""
        return self._tick

    def history(self, order: int) -> History:
        """Each interval beside the `order` before it: the data for an estimator.

        Intervals are spread within their clock tick, so there are no ties, and the open interval
        at the end of each trial is there, marked as censored.
        """
        table = self.spread_table
        previous = table.previous(require_count("order", order))
        return History(table.intervals.copy(), previous, table.censored.copy())

    @cached_property
    def _duration(self) -> float:
        return float(sum(part.stop - part.start for part in self.parts))

    @cached_property
    def _intervals(self) -> Floats:
        return read_only(np.concatenate([np.diff(part.times) for part in self.parts]))

    @cached_property
    def _tick(self) -> float:
        return clock.find_tick(self.intervals)

    @property
    def all_times(self) -> Floats:
        """The spike times of all parts, one part after another."""
        return np.concatenate([part.times for part in self.parts])

    @property
    def table(self) -> IntervalTable:
        """The intervals as they were recorded, in the form that models score."""
        return self.memo.get("table", self._tabulate)

    @property
    def spread_table(self) -> IntervalTable:
        """The table with each interval spread within its clock tick, for fitting and testing."""
        return self.memo.get("spread_table", self._spread)

    def replacing(self, **changes: Unpack[_Changes]) -> Self:
        """The same spikes, with some of what goes with them replaced, unchecked."""
        changed = copy.copy(self)
        vars(changed).update({f"_{name}": value for name, value in changes.items()})
        return changed

    def _spread(self) -> IntervalTable:
        table = self.table
        if not self.clock_tick:
            return table
        offsets = clock.spread(len(table), self.clock_tick) * ~table.censored
        # The floor is for a rare interval under half a tick, which the search for the clock missed.
        return replace(table, intervals=np.maximum(table.intervals + offsets, table.intervals / 4))

    def _tabulate(self) -> IntervalTable:
        """A row for each spike. That of a part's last spike is kept only as an open interval."""
        opened = self.all_times
        fired = [part for part in self.parts if len(part)]
        counts = np.array([len(part) for part in fired], dtype=np.int64)
        lasts = np.cumsum(counts) - 1
        depth = np.arange(len(opened)) - np.repeat(lasts + 1 - counts, counts)
        closed = np.roll(opened, -1)
        closed[lasts] = [part.stop for part in fired]
        censored = np.zeros(len(opened), bool)
        censored[lasts] = True
        keep = ~censored | (self._has_open_intervals & (closed > opened))
        return IntervalTable(
            intervals=(closed - opened)[keep],
            depth=depth[keep],
            censored=censored[keep],
            opened=opened[keep],
            part=trial_index(self)[keep],
            windows=tuple(map(copy.copy, self.parts)),  # without their memos, which hold this
        )

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle takes the data, without what was derived from them."""
        kept = (
            "_spikes",
            "_start",
            "_stop",
            "_trains",
            "_notes",
            "_inputs",
            "_lead_in",
            "_alignment",
            "_zero",
            "_marks",
            "_origin",
        )
        return {name: value for name, value in vars(self).items() if name in kept}

    def _repr_html_(self) -> str:
        """The description, over a raster of the first spikes."""
        parts = self.parts[:30]
        rows = []
        for row, part in enumerate(parts):
            shown = part.times[:300]
            end = part.stop if len(shown) == len(part) else shown[-1]
            places = (shown - part.start) / (end - part.start or 1) * 600
            rows += [f"M{place:.1f} {row * 10}v8" for place in places]
        notes = "".join(f"<br><small>{escape(note)}</small>" for note in self.notes)
        return (
            f"<div><code>{escape(repr(self))}</code>{notes}<br>"
            f'<svg width="601" height="{10 * len(parts)}" role="img" aria-label="first spikes">'
            f'<path d="{"".join(rows)}" stroke="currentColor"/></svg></div>'
        )


def window_limits(train: Observed[Any]) -> Floats:
    """The windows' starts in one row, and their stops in another."""
    return limits_of(train.parts)


def most_share_a_moment(train: Observed[Any]) -> bool:
    """Whether there are several windows, most of which hold one and the same moment."""
    starts, stops = window_limits(train)
    moment = (np.median(starts) + np.median(stops)) / 2
    return bool(((starts < moment) & (moment < stops)).sum() > max(len(starts) / 2, 1))


def usual_window(train: Observed[Any]) -> tuple[float, float]:
    """From the first start to the last stop, but for those of a few far longer windows."""
    starts, stops = np.sort(window_limits(train), axis=1)
    n_odd = int(_ODD_WINDOWS * len(starts))
    return float(starts[n_odd]), float(stops[-1 - n_odd])


def watched_between(train: Observed[Any], edges: Floats) -> Floats:
    """The time that was watched between each two edges, with a row for each window."""
    starts, stops = window_limits(train)[..., None]
    return floats(np.diff(np.clip(edges, starts, stops), axis=1))


def at_own_rates(train: Observed[Any], edges: Floats) -> Floats:
    """What `binned` would give if each window's spikes came at an even rate."""
    watched = watched_between(train, edges)
    rates = binned(train, edges[[0, -1]]) / np.maximum(watched.sum(axis=1, keepdims=True), 1e-300)
    return floats(watched * rates)


def trial_index(train: Observed[Any]) -> Any:
    """The part that each spike is in."""
    return np.repeat(np.arange(len(train.parts)), [len(part) for part in train.parts])


def watched_until_spikes(train: Observed[Any]) -> Floats:
    """The spike times, with the windows laid end to end from 0."""
    starts, stops = window_limits(train)
    return floats(train.all_times + (np.cumsum(stops - starts) - stops)[trial_index(train)])


def require_intervals(train: Observed[Any], least: int, purpose: str) -> None:
    """Raise the error for a train that has too few intervals for a purpose."""
    if len(train.intervals) < least:
        cure = "Use a longer recording."
        if train.n_spikes >= max(2 * least, _ENOUGH_WITHOUT_INTERVALS):
            cure = "Use longer trials, or the estimator 'adaptive', which needs no intervals."
        raise InputError(
            f"Too few spikes for {purpose}: {train.n_spikes} spikes give "
            f"{len(train.intervals)} intervals, and it needs {least}. {cure}"
        )


def warn_of_coarse_clock(train: Observed[Any]) -> None:
    """Where many intervals last one tick, others lasted less, and their spikes were merged."""
    tick = train.clock_tick
    if tick and (share := np.mean(train.intervals < 1.5 * tick)) > _MOST_OF_ONE_TICK:
        warn(
            f"The clock is too coarse for this fit: {share:.0%} of the intervals last one tick of "
            f"{tick:.3g} s. A tick holds one spike, so the fit misses the shortest intervals, and "
            "its parameters are biased. Use finer times."
        )


def binned(train: Observed[Any], edges: Floats) -> Floats:
    """The count of spikes between each two edges, with a row for each window."""
    times = np.concatenate([part.times for part in train.parts])
    rows = len(train.parts)
    bins = [floats(np.arange(rows + 1)), edges]
    counts, _ = np.histogramdd(floats([trial_index(train), times]).T, bins)
    return floats(counts)


def adopt_tables(
    train: Observed[Any], spread: IntervalTable, exact: IntervalTable | None = None
) -> None:
    """Give a newly made train the tables that it would otherwise work out for itself."""
    train.memo.put("spread_table", spread)
    if exact is not None:
        train.memo.put("table", exact)
