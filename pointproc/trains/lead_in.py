"""What a unit did before its window opened: known to a model, and never scored."""

from dataclasses import dataclass, field, replace

import numpy as np

from pointproc._arrays import Floats
from pointproc.trains.marks import NO_MARKS, Marks

_LONGEST_SILENCE = 10  # times the 99th percentile of the intervals
_FEWEST_TO_JUDGE = 20


@dataclass(frozen=True, eq=False)
class LeadIn:
    """The first `count` spikes of a recording, which all the epochs cut from it share."""

    recording: Floats  # spike times, on the recording's own clock
    count: int
    began: float  # when the recording began, on that clock
    offset: float = 0.0  # the recording's time when the window's clock shows 0
    recorded_marks: Marks = field(default_factory=Marks)  # of all those spikes

    @property
    def start(self) -> float:
        """The time from which the unit was watched, on the window's clock."""
        return self.began - self.offset

    @property
    def times(self) -> Floats:
        """The times of its spikes, on the window's clock."""
        return self.recording[: self.count] - self.offset

    @property
    def marks(self) -> Marks:
        """Those of its spikes."""
        return self.recorded_marks.take(slice(self.count))

    def recent(self, most: int) -> "LeadIn":
        """No more than its `most` latest spikes, as if the recording began with the first."""
        if self.count <= most:
            return self
        latest = slice(self.count - most, self.count)
        spikes, marks = self.recording[latest], self.recorded_marks.take(latest)
        return LeadIn(spikes, most, float(spikes[0]), self.offset, marks)

    def shifted(self, zero: float) -> "LeadIn":
        """The same lead-in, on a clock that starts at `zero`."""
        return replace(self, offset=self.offset + zero)


class LeadInSource:
    """All that is known of a unit, from which the lead-ins of its epochs are taken.

    A silence far longer than any other may be a break in recording, so no lead-in runs through one.
    """

    def __init__(self, spikes: Floats, began: float, marks: Marks = NO_MARKS) -> None:
        intervals = np.diff(spikes)
        self._longest = np.inf
        if len(intervals) >= _FEWEST_TO_JUDGE:
            self._longest = _LONGEST_SILENCE * np.quantile(intervals, 0.99, method="lower")
        breaks = (np.flatnonzero(intervals > self._longest) + 1).tolist()
        runs = list(map(slice, [0, *breaks], [*breaks, len(spikes)]))
        self._runs, self._marks = [spikes[run] for run in runs], list(map(marks.take, runs))
        self._begins = np.array([began, *(run[0] for run in self._runs[1:])])
        if len(spikes) and spikes[0] - began > self._longest:
            self._begins[0] = spikes[0]

    def before(self, start: float) -> LeadIn | None:
        """The lead-in of a window that starts then, if there is one."""
        place = int(self._begins.searchsorted(start)) - 1
        if place < 0:
            return None
        spikes = self._runs[place]
        count = int(spikes.searchsorted(start))
        if count and start - spikes[count - 1] > self._longest:
            return None
        return LeadIn(spikes, count, float(self._begins[place]), 0.0, self._marks[place])
