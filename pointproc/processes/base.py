"""What every process does: simulate."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any, overload

import numpy as np

from pointproc._arrays import Floats, Seed, generator
from pointproc._errors import InputError, require_count, require_positive
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.spike_train import increasing

MOST_SPIKES = 200_000_000
_LEAD_IN = 300  # intervals among which a window begins
_BETWEEN_WINDOWS = 20  # mean intervals, at least


class PointProcess(ABC):
    """A random spike train."""

    # Set on a fitted process: the estimator and the data that it came from.
    _origin: Any = None

    @abstractmethod
    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        """Successive intervals of the stationary process."""

    @overload
    def simulate(
        self, n_intervals: int | None = None, *, duration: float | None = None, rng: Seed = None
    ) -> SpikeTrain: ...
    @overload
    def simulate(self, *, duration: float, n_trials: int, rng: Seed = None) -> Trials: ...
    def simulate(
        self,
        n_intervals: int | None = None,
        *,
        duration: float | None = None,
        n_trials: int | None = None,
        rng: Seed = None,
    ) -> Train:
        """Draw a train, from the stationary state.

        Parameters
        ----------
        n_intervals
            How many intervals. The first spike is at 0.
        duration
            Or how many seconds. The window opens at 0, at an arbitrary moment between spikes.
        n_trials
            With `duration`: draw this many trials.
        rng
            A seed or a NumPy `Generator`.
        """
        if (n_intervals is None) == (duration is None):
            raise InputError("Give either n_intervals or duration (in seconds), and not both.")
        if n_intervals is not None:
            if n_trials is not None:
                raise InputError("Trials have a fixed length; give duration, not n_intervals.")
            count = within_limit(require_count("n_intervals", n_intervals, 1))
            return self._train(count, generator(rng))
        count = 1 if n_trials is None else within_limit(require_count("n_trials", n_trials, 1))
        stops = np.full(count, require_positive("duration", duration))
        trains = self._windows(np.zeros(count), stops, generator(rng))
        return trains[0] if n_trials is None else Trials(trains)

    def _train(self, count: int, rng: np.random.Generator) -> SpikeTrain:
        return SpikeTrain._of_intervals(self._intervals(count, rng))

    def _windows(self, starts: Floats, stops: Floats, rng: np.random.Generator) -> list[SpikeTrain]:
        """Trains in these windows, cut far apart and at random phases from one long train."""
        times = np.cumsum(self._intervals(_LEAD_IN, rng))
        mean = times[-1] / _LEAD_IN
        gaps = _BETWEEN_WINDOWS * mean * (1 + rng.random(len(starts)))
        strides = np.r_[0, (stops - starts + gaps)[:-1]]
        phase, span = rng.random(), float(strides.sum() + stops[-1] - starts[-1])
        count = 1.1 * span / mean + 2 * _LEAD_IN
        while True:
            times = increasing(np.cumsum(self._intervals(within_limit(count), rng)))
            # The end of the lead-in is far from the start, so any moment in it is a typical one.
            opening = times[0] + phase * (times[_LEAD_IN] - times[0])
            if times[-1] > opening + span:
                break
            count *= 2
        trains = []
        for start, stop, at in zip(starts, stops, opening + np.cumsum(strides), strict=True):
            inside = times[times.searchsorted(at) : times.searchsorted(at + stop - start)]
            trains.append(train_in_window(inside - at + start, start, stop))
        return trains

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def train_in_window(times: Floats, start: float, stop: float) -> SpikeTrain:
    """A train from computed times, which rounding may have tied or pushed over an edge."""
    times = increasing(np.maximum(times, start))
    return SpikeTrain._trusted(times[times <= stop], start, stop)


def within_limit(count: float) -> int:
    if not count <= MOST_SPIKES:
        raise InputError(
            f"That is about {count:.3g} spikes, and the limit is {MOST_SPIKES:,}; ask for fewer, "
            "and check that times are in seconds."
        )
    return int(count)
