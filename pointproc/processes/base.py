"""What every process does, which is to simulate; and what tests need to know of any model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple, overload

import numpy as np

from pointproc._arrays import Floats, Seed, generator
from pointproc._errors import InputError, require_count, require_positive
from pointproc.processes.windows import carried_into, under_inputs, window_after, within_limit
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.spike_train import train_of_intervals
from pointproc.trains.trials import require_single, require_train


class PointProcess(ABC):
    """A random spike train."""

    # Set on a fitted process: the estimator and the data that it came from.
    fit_origin: Any = None

    @overload
    def simulate(
        self,
        n_intervals: int | None = None,
        *,
        duration: float | None = None,
        after: SpikeTrain | None = None,
        inputs: Mapping[str, Any] | None = None,
        rng: Seed = None,
    ) -> SpikeTrain: ...
    @overload
    def simulate(
        self,
        *,
        duration: float,
        n_trials: int,
        after: SpikeTrain | None = None,
        inputs: Mapping[str, Any] | None = None,
        rng: Seed = None,
    ) -> Trials: ...
    @overload
    def simulate(
        self, *, like: Train, inputs: Mapping[str, Any] | None = None, rng: Seed = None
    ) -> Train: ...
    def simulate(
        self,
        n_intervals: int | None = None,
        *,
        duration: float | None = None,
        n_trials: int | None = None,
        after: SpikeTrain | None = None,
        like: Train | None = None,
        inputs: Mapping[str, Any] | None = None,
        rng: Seed = None,
    ) -> Train:
        """Draw a train.

        A window opens on a neuron that was already running. A subclass that gives only its rate
        starts with an empty past, if it can.

        Parameters
        ----------
        n_intervals
            How many intervals. The first spike is at 0.
        duration
            Or how many seconds. The window opens at 0, at an arbitrary moment between spikes.
        n_trials
            With `duration`: draw this many trials.
        after
            With `duration`: forecast this train. The result holds the new spikes, from
            `after.stop` on, given its past and the time already waited since its last spike.
        like
            In place of all the above: draw in the windows of this train, with its inputs, and
            carrying on from its lead-ins.
        inputs
            What drives the neuron, by name, as `with_inputs` takes it for the train or the trials
            that are drawn. The result carries them. They replace those of the same names in `like`,
            and in `after` from `after.stop` on.
        rng
            A seed or a NumPy `Generator`.
        """
        source = generator(rng)
        if like is not None:
            if any(each is not None for each in (n_intervals, duration, n_trials, after)):
                raise InputError("like sets the windows by itself; pass only inputs and rng too.")
            parts = self._windows(under_inputs(require_train(like), inputs).parts, source)
            return Trials(parts) if isinstance(like, Trials) else parts[0]
        if (n_intervals is None) == (duration is None):
            raise InputError("Give either n_intervals or duration (in seconds), and not both.")
        if n_intervals is not None:
            if n_trials is not None or after is not None:
                raise InputError(
                    "Trials and forecasts have a fixed length; give duration, not n_intervals."
                )
            if inputs is not None:
                raise InputError("Inputs run along time, so give duration, not n_intervals.")
            count = within_limit(require_count("n_intervals", n_intervals, 1))
            return self._train(count, source)
        count = 1 if n_trials is None else within_limit(require_count("n_trials", n_trials, 1))
        length = require_positive("duration", duration)
        if after is None:
            window = SpikeTrain([], start=0, stop=length)
        else:
            window = window_after(require_single(after), after.stop + length)
        windows: Sequence[SpikeTrain] = [window] * count
        if inputs is not None:
            windows = (window if n_trials is None else Trials(windows)).with_inputs(inputs).parts
        if after is None:
            trains = self._windows(windows, source)
        else:
            pasts = carried_into(after, windows)
            trains = [self._forecast(past, window.stop, source) for past in pasts]
        return trains[0] if n_trials is None else Trials(trains)

    def _train(self, count: int, rng: np.random.Generator) -> SpikeTrain:
        """One of so many intervals, from a spike at 0."""
        return train_of_intervals(self._intervals(count, rng))

    @abstractmethod
    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        """Successive intervals, from a spike at 0."""

    @abstractmethod
    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        """A train in the window of each of these, after its lead-in. Their spikes are ignored."""

    @abstractmethod
    def _forecast(self, train: SpikeTrain, stop: float, rng: np.random.Generator) -> SpikeTrain:
        """The spikes that follow `train`, from the end of its window up to `stop`."""

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


class Traits(NamedTuple):
    """What kind of thing a model knows."""

    order: int = 0  # how many past intervals it takes one by one
    whole_past: bool = True  # whether it may know more than those and a clock
    reads_clock: bool = True  # whether its rate may depend on the time itself, or on inputs
    slow_rate: Callable[[Floats], Floats] | None = None  # in hertz, as a function of time
    flexible: bool = False  # whether no built-in estimator offers a freer interval law
    costly_start: bool = False  # whether its law after too short a past takes a simulation
    reads_inputs: bool = False  # whether it may look at a train's inputs
    costly_spikes: bool = False  # whether a simulation works out a whole law after each spike
    has_outbursts: bool = False  # whether rare events make its counts far from normal
    can_simulate: bool = True

    @property
    def changing_rate(self) -> bool:
        """Whether it has a slow rate as a function of time."""
        return self.slow_rate is not None

    @property
    def steady(self) -> bool:
        """Whether one stretch of a recording tells as much of the model as any other."""
        return not self.whole_past and not self.changing_rate
