"""A slow course, and the phase of a cycle, belong to the recording that they were fitted to.

So a model that has them knows that recording, and holds a second model for any other: one that
follows the neuron's level from its past spikes alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Floats
from pointproc._state import savable
from pointproc.trains.table import Window
from pointproc.trains.timeline import recording_zeros, timeline

_REFUTING_ODDS = 100.0  # which the model's own simulations reach once in so many
_MOST_NATS = 10.0  # that one wait may count for


@savable("adaptive.own_recording")
@dataclass(frozen=True)
class OwnRecording:
    """`end` is that of its course, on one clock for all its windows."""

    n_spikes: int
    sum_of_times: float
    n_without_clock: int  # its trials, if their times in the recording are unknown
    end: float

    @classmethod
    def of(cls, windows: Sequence[Window], *, has_cycle: bool) -> "OwnRecording":
        """A cycle runs on after the recording has ended."""
        stops = timeline(windows) + [window.stop for window in windows]
        end = np.inf if has_cycle else float(stops.max())
        return cls(*_signature(windows), _n_without_clock(windows), end)

    def is_in(self, windows: Sequence[Window]) -> bool:
        """Whether these hold its very spikes."""
        n_spikes, sum_of_times = _signature(windows)
        return n_spikes == self.n_spikes and bool(
            np.isclose(sum_of_times, self.sum_of_times, 1e-12)
        )

    def may_hold(self, windows: Sequence[Window]) -> bool:
        """Whether these could be on its clock. A train that was made of intervals has none."""
        if not windows or _n_without_clock(windows) != self.n_without_clock:
            return False
        first = windows[0]
        is_of_intervals = len(windows) == 1 and first.start == 0 and 0 in first.times[:1]
        return not is_of_intervals and first.start + timeline(windows)[0] < self.end


def first_refuting(losses: Floats) -> int:
    """How many waits it takes to show that some spikes are of another recording, or all of them.

    `losses` are the nats by which the second model predicts each wait better.
    """
    running = np.cumsum(np.nan_to_num(losses).clip(-_MOST_NATS, _MOST_NATS))
    return int(np.argmax(np.r_[running > np.log(_REFUTING_ODDS), True])) + 1


def _signature(windows: Sequence[Window]) -> tuple[int, float]:
    return sum(map(len, windows)), float(sum(window.times.sum() for window in windows))


def _n_without_clock(windows: Sequence[Window]) -> int:
    return len(windows) if recording_zeros(windows) is None else 0
