"""What a unit did before its window opened: known to a model, and never scored."""

from dataclasses import dataclass, replace

from pointproc._arrays import Floats


@dataclass(frozen=True, eq=False)
class LeadIn:
    """The first `count` spikes of a recording, which all the epochs cut from it share."""

    recording: Floats  # spike times, on the recording's own clock
    count: int
    began: float  # when the recording began, on that clock
    offset: float = 0.0  # the recording's time when the window's clock shows 0

    @property
    def start(self) -> float:
        """The time from which the unit was watched, on the window's clock."""
        return self.began - self.offset

    @property
    def times(self) -> Floats:
        """The times of its spikes, on the window's clock."""
        return self.recording[: self.count] - self.offset

    def recent(self, most: int) -> "LeadIn":
        """No more than its `most` latest spikes, as if the recording began with the first."""
        if self.count <= most:
            return self
        spikes = self.recording[self.count - most : self.count]
        return LeadIn(spikes, most, float(spikes[0]), self.offset)

    def shifted(self, zero: float) -> "LeadIn":
        """The same lead-in, on a clock that starts at `zero`."""
        return replace(self, offset=self.offset + zero)
