"""What a target's correlogram with a source would be, given everything else that was recorded.

The target's log rate is a sum: of a kernel after each of its own spikes, of one after each spike of
every suspected source, and of the other units' activity. So a chain and a common source are in
what is expected, and need no synapse to explain them. What the pair's own spikes do is left to the
model of their correlogram.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from pointproc._arrays import Floats, floats
from pointproc.numerics.regression import with_ridges
from pointproc.questions.connections.correlograms import LAGS, SIDE, WIDTH, SimultaneousUnits

_KNOTS = 1e-3 * floats([0, 1, 2, 3, 4, 5.5, 8, 12, 20, 40])
_TENTS = floats([np.interp(LAGS[SIDE:], _KNOTS, row) for row in np.eye(len(_KNOTS))[:-1]])
_MOST_SOURCES = 12
_DOMINANT = 0.2  # of the other units' spikes
_GOLDEN = 0.618034  # steps of this ratio fall in with no rhythm
_MOST_SPIKES, _CONTROLS = 8000, 40_000
_STEP, _MOST_STEPS = 0.002, 2_000_000  # in which the rest's activity is counted
_NARROW, _WIDE = (3, 9), (9, 31)  # steps, over which it is smoothed
_TOP_SHARE = 0.02  # of the spikes: an exponential overshoots where many kernels meet


@dataclass(frozen=True)
class TargetModel:
    """A model of any one unit of a recording, given all the others."""

    recording: SimultaneousUnits

    @cached_property
    def _step(self) -> float:
        return max(_STEP, self._length / _MOST_STEPS)

    @cached_property
    def _length(self) -> float:
        return float(max(windows.max() for windows in self.recording.windows))

    @cached_property
    def _everyone(self) -> Floats:
        return self._counts(list(range(len(self.recording.spikes))))

    def _places(self, times: Floats) -> np.ndarray:
        return np.clip(times / self._step, 0, self._length / self._step).astype(np.int64)

    def _counts(self, units: list[int]) -> Floats:
        places = self._places(np.concatenate([self.recording.spikes[unit] for unit in units]))
        return floats(np.bincount(places, minlength=int(self._length / self._step) + 1))

    def _activity(self, without: list[int], spans: tuple[int, ...]) -> list[np.ndarray]:
        """The log of the other units' spikes around each step."""
        counts = (self._everyone - self._counts(without)).astype(np.float32)
        means = (ndimage.uniform_filter1d(ndimage.uniform_filter1d(counts, n), n) for n in spans)
        return [np.log(np.abs(mean) + np.float32(counts.mean() + 1e-9)) for mean in means]

    def expected(self, target: int, sources: list[int]) -> Floats:
        """A row over `LAGS` for each of the sources, which come with the likeliest first.

        It is the target's rate around the source's spikes, less all that those two do themselves.
        """
        from pointproc.questions.connections.loops import rate_around

        units = [target, *sources[:_MOST_SOURCES]]
        spikes = self.recording.spikes
        # In so few units, a synapse with one of them would pass for the activity of all.
        n_others = sum(map(len, spikes)) - len(spikes[target])
        dominant = [source for source in sources if len(spikes[source]) > _DOMINANT * n_others]
        activity = self._activity([target, *sources], _NARROW)
        activity += self._activity([target, *dominant], _WIDE)
        kernels, slopes, highest = self._fitted(target, units, activity)
        slow = sum(np.float32(slope) * own for slope, own in zip(slopes, activity, strict=True))
        times = np.concatenate([spikes[unit] for unit in units])
        owners = np.repeat(np.arange(len(units)), [len(spikes[unit]) for unit in units])
        order = np.argsort(times, kind="stable")
        starts, stops = np.ascontiguousarray(self.recording.windows[target])
        times, owners = times[order], owners[order]
        factors = np.exp(kernels), np.exp(slow), self._step, np.exp(highest)
        return floats(
            [
                rate_around(spikes[source], place, times, owners, *factors, starts, stops, WIDTH)
                for place, source in enumerate(sources, 1)
            ]
        )

    def _fitted(
        self, target: int, units: list[int], activity: list[np.ndarray]
    ) -> tuple[Floats, Floats, float]:
        """Each unit's kernel by lag; the slopes of the activity; and a limit to their sum."""
        from pointproc.questions.connections.loops import tents_at

        spikes, (starts, stops) = self.recording.spikes[target], self.recording.windows[target]
        spikes = spikes[np.arange(len(spikes)) * _GOLDEN % 1 < _MOST_SPIKES / len(spikes)]
        ends = np.cumsum(stops - starts)
        turns = np.arange(_CONTROLS)
        along = (turns + turns * _GOLDEN % 1) * ends[-1] / _CONTROLS
        window = ends.searchsorted(along)
        times = np.r_[spikes, stops[window] - (ends[window] - along)]
        order = np.argsort(times, kind="stable")
        times = times[order]
        fired = order < len(spikes)
        blocks = [tents_at(self.recording.spikes[unit], times, _TENTS, WIDTH) for unit in units]
        of_rest = floats([own[self._places(times)] for own in activity]).T
        columns = np.hstack([*blocks, of_rest - of_rest.mean(axis=0)])
        groups = np.arange(columns.shape[1]) // len(_TENTS)
        slopes = with_ridges(columns, groups, fired, _CONTROLS / len(spikes)).slopes
        of_kernels, of_activity = np.split(slopes, [-len(activity)])
        centred = np.quantile(columns[fired] @ slopes, 1 - _TOP_SHARE)
        highest = centred + of_rest.mean(axis=0) @ of_activity
        return of_kernels.reshape(len(units), -1) @ _TENTS, of_activity, float(highest)
