"""What a train and trials have in common."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from pointproc._arrays import Floats, read_only
from pointproc._errors import InputError, require_count
from pointproc.trains import clock
from pointproc.trains.table import History, IntervalTable

if TYPE_CHECKING:
    from pointproc.trains.spike_train import SpikeTrain


class Observed(ABC):
    """The spikes of one unit, in one window or in several."""

    _notes: tuple[str, ...] = ()
    _has_open_intervals = False

    @property
    @abstractmethod
    def _parts(self) -> tuple["SpikeTrain", ...]: ...

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or mended on the way in."""
        return self._notes

    @property
    def n_spikes(self) -> int:
        """The number of spikes."""
        return sum(len(part.times) for part in self._parts)

    @property
    def duration(self) -> float:
        """The time observed, in seconds."""
        return float(sum(part.stop - part.start for part in self._parts))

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
        table = self._spread_table
        previous = table.previous(require_count("order", order))
        return History(table.intervals.copy(), previous, table.censored.copy())

    @cached_property
    def _intervals(self) -> Floats:
        return read_only(np.concatenate([np.diff(part.times) for part in self._parts]))

    @cached_property
    def _tick(self) -> float:
        return clock.find_tick(self.intervals)

    @property
    def _times(self) -> Floats:
        return np.concatenate([part.times for part in self._parts])

    @property
    def _limits(self) -> Floats:
        """The windows' starts in one row, and their stops in another."""
        return np.transpose([(part.start, part.stop) for part in self._parts])

    @property
    def _trial_index(self) -> Any:
        return np.repeat(np.arange(len(self._parts)), [len(part) for part in self._parts])

    @cached_property
    def _spread_table(self) -> IntervalTable:
        if not self.clock_tick:
            return self._table
        table = self._table
        offsets = clock.spread(len(table), self.clock_tick) * ~table.censored
        # The floor is for a rare interval under half a tick, which the search for the clock missed.
        return replace(table, intervals=np.maximum(table.intervals + offsets, table.intervals / 4))

    @cached_property
    def _table(self) -> IntervalTable:
        times = self._times
        parts = [part for part in self._parts if len(part)]
        counts = np.array([len(part) for part in parts], dtype=np.int64)
        ends = np.cumsum(counts)
        depth = np.arange(len(times)) - np.repeat(ends - counts, counts)
        closed = np.roll(times, -1)
        closed[ends - 1] = [part.stop for part in parts]
        censored = np.zeros(len(times), bool)
        censored[ends - 1] = True
        keep = np.ones(len(times), bool)
        keep[ends - 1] = [self._has_open_intervals and part.stop > part.times[-1] for part in parts]
        return IntervalTable((closed - times)[keep], depth[keep], censored[keep], times[keep])

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle takes the data, without what was derived from them."""
        kept = ("_spikes", "_start", "_stop", "_trains", "_notes")
        return {name: value for name, value in vars(self).items() if name in kept}

    def _require_intervals(self, least: int, purpose: str) -> None:
        if len(self.intervals) < least:
            raise InputError(
                f"Too few spikes for {purpose}: {self.n_spikes} spikes give "
                f"{len(self.intervals)} intervals, and it needs {least}. Use a longer recording."
            )

    def _repr_html_(self) -> str:
        """The description, over a raster of the first spikes."""
        parts = self._parts[:30]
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
