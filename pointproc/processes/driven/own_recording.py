"""A slow course, and the phase of a cycle, belong to the recording that they were fitted to.

So a model that has them knows that recording, and holds a second model for any other: one that
follows the neuron's level from its past spikes alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from pointproc._arrays import Flags, Floats
from pointproc._state import savable
from pointproc.trains.table import IntervalTable, Window
from pointproc.trains.timeline import recording_zeros, timeline

_SPIKES_TO_KNOW_BY = 4
_REFUTING_ODDS = 100.0  # which the model's own simulations reach once in so many
_MOST_NATS = 10.0  # that one wait may count for


@savable("adaptive.own_recording")
@dataclass(frozen=True)
class OwnRecording:
    """What a model knows of it. Only a train's beginning is looked at, so no rate depends on a
    later spike."""

    first_spikes: tuple[float, ...]
    has_clock: bool  # as a list of trials has not
    end: float  # on one clock for all its windows
    has_cycle: bool

    @classmethod
    def of(cls, windows: Sequence[Window], *, has_cycle: bool) -> "OwnRecording":
        """That of these windows."""
        stops = timeline(windows) + [window.stop for window in windows]
        has_clock = recording_zeros(windows) is not None
        return cls(_first_spikes(windows), has_clock, float(stops.max()), has_cycle)

    def may_hold(self, windows: Sequence[Window]) -> bool:
        """Whether these could be on its clock. A cycle runs on after its end, and a course not."""
        if not windows or (recording_zeros(windows) is not None) != self.has_clock:
            return False
        if _first_spikes(windows) == self.first_spikes:
            return True
        first = windows[0]
        is_of_intervals = len(windows) == 1 and first.start == 0 and 0 in first.times[:1]
        is_in_time = self.has_cycle or first.start + timeline(windows)[0] < self.end
        return bool(is_in_time and not is_of_intervals)

    def rows_in_doubt(self, table: IntervalTable) -> Flags:
        """All of them; or, of a train that begins with its very spikes, those after its end."""
        if _first_spikes(table.windows) != self.first_spikes:
            return np.ones(len(table), bool)
        return np.greater(table.opened + timeline(table.windows)[table.part], self.end)


def first_refuting(losses: Floats) -> int:
    """How many waits it takes to show that some spikes are of another recording, or all of them.

    `losses` are the nats by which the second model predicts each wait better.
    """
    running = np.cumsum(np.nan_to_num(losses).clip(-_MOST_NATS, _MOST_NATS))
    return int(np.argmax(np.r_[running > np.log(_REFUTING_ODDS), True])) + 1


def _first_spikes(windows: Sequence[Window]) -> tuple[float, ...]:
    spikes = chain.from_iterable(window.times[:_SPIKES_TO_KNOW_BY].tolist() for window in windows)
    return tuple(islice(spikes, _SPIKES_TO_KNOW_BY))
