"""A slow course, and the phase of a cycle, belong to the recording that they were fitted to.

So a model that has them knows that recording, and holds a second model for any other: one that
follows the neuron's level from its past spikes alone. Which of the two gives a wait's rate depends
on nothing but the spikes before it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from pointproc._arrays import Flags, Floats
from pointproc._state import savable
from pointproc.trains.table import IntervalTable, Window
from pointproc.trains.timeline import timeline

_SPIKES_TO_KNOW_BY = 4
_HEAD_START = float(np.log(100))  # nats, which the wrong model makes up once in a hundred trains
_MOST_NATS = 10.0  # that one wait may count for


@savable("adaptive.own_recording")
@dataclass(frozen=True)
class OwnRecording:
    """What a model knows of it."""

    first_spikes: tuple[float, ...]
    end: float  # on one clock for all its windows
    has_cycle: bool

    @classmethod
    def of(cls, windows: Sequence[Window], *, has_cycle: bool) -> "OwnRecording":
        """That of these windows."""
        stops = timeline(windows) + [window.stop for window in windows]
        return cls(_first_spikes(windows), float(stops.max()), has_cycle)

    def is_presumed(self, windows: Sequence[Window]) -> bool:
        """Whether these begin with its very spikes. A cycle is presumed to run on in any."""
        return self.has_cycle or _first_spikes(windows) == self.first_spikes

    def rows_in_doubt(self, table: IntervalTable) -> Flags:
        """All of them; or, of a train that begins with its very spikes, those after its end."""
        if _first_spikes(table.windows) != self.first_spikes:
            return np.ones(len(table), bool)
        return np.greater(table.opened + timeline(table.windows)[table.part], self.end)

    def rows_at_home(self, table: IntervalTable, leads: Floats) -> Flags:
        """Those before which the first model is ahead, given the nats by which it leads in each."""
        counted = np.nan_to_num(leads).clip(-_MOST_NATS, _MOST_NATS) * self.rows_in_doubt(table)
        head_start = _HEAD_START if self.is_presumed(table.windows) else -_HEAD_START
        is_ahead: Flags = head_start + np.cumsum(counted) - counted > 0
        return is_ahead


def _first_spikes(windows: Sequence[Window]) -> tuple[float, ...]:
    spikes = chain.from_iterable(window.times[:_SPIKES_TO_KNOW_BY].tolist() for window in windows)
    return tuple(islice(spikes, _SPIKES_TO_KNOW_BY))
