"""A Markov-ISI process on a clock that speeds up and slows down."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pointproc._arrays import Floats, Integers, floats, read_only, vector
from pointproc._errors import InputError, require_positive
from pointproc._state import savable
from pointproc.processes._speed import Speed, call, sampled
from pointproc.processes.base import PointProcess, train_in_window
from pointproc.processes.markov import MarkovISIProcess, along_interval, along_time
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.spike_train import increasing
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_single, require_train


@savable("process.modulated")
@dataclass(frozen=True, repr=False, eq=False)
class RateModulatedProcess(PointProcess):
    """`process` run on a clock that shows the integral of `speed`.

    The intensity at time t is speed(t) times that of `process` at the clock's reading. With a
    Poisson or gamma `process` this is the inhomogeneous Poisson or gamma process. The methods
    are those of `MarkovISIProcess`.

    Parameters
    ----------
    process
        The law of the intervals, as the clock measures them.
    speed
        A function of time in seconds, or its values at `times`; never negative. At speed 2 the
        neuron fires twice as fast. Samples are joined by lines, and held beyond their ends.
    times
        The increasing times of the samples.
    period
        In seconds, if the samples repeat.

    Examples
    --------
    >>> from pointproc import PoissonProcess
    >>> ramp = RateModulatedProcess(PoissonProcess(10), [1, 3], times=[0, 2])
    >>> round(float(ramp.intensity(ramp.simulate(duration=2, rng=0), 1.0)), 6)
    20.0
    """

    process: MarkovISIProcess
    speed: Callable[[Any], Any] | ArrayLike
    times: ArrayLike | None = None
    _: KW_ONLY
    period: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.process, MarkovISIProcess):
            raise InputError("process must be a MarkovISIProcess, such as pp.PoissonProcess(10).")
        if callable(self.speed):
            if self.times is not None or self.period is not None:
                raise InputError("times and period go with a sampled speed; leave them out.")
            return
        if self.times is None:
            raise InputError("A sampled speed needs the time of each sample; pass times=.")
        speed, times = vector(self.speed, "speed"), vector(self.times, "times")
        if len(speed) != len(times) or (np.diff(times) <= 0).any():
            raise InputError("times must increase, and give one time for each value of speed.")
        if (speed < 0).any() or not speed.any():
            raise InputError("speed must never be negative, and be above 0 somewhere.")
        if self.period is not None and np.ptp(times) > require_positive("period", self.period):
            raise InputError("The samples span more than the period; give one period of them.")
        object.__setattr__(self, "speed", read_only(speed.copy()))
        object.__setattr__(self, "times", read_only(times.copy()))

    @property
    def order(self) -> int:
        """The order of the process in the clock."""
        return self.process.order

    def rate(self, times: ArrayLike) -> xr.DataArray:
        """The slow firing rate in hertz: the speed times the mean rate of `process`."""
        at = vector(times, "times")
        values = self._speed_at(at) / self._mean_interval
        return along_time("rate", values, at, np.ndim(times), "slow firing rate", "Hz")

    def hazard(self, elapsed: ArrayLike, previous: ArrayLike | None = None) -> xr.DataArray:
        """The hazard at speed 1. `intensity` gives the rate at a moment of a recording."""
        return self.process.hazard(elapsed, previous)

    def intensity(
        self, train: SpikeTrain, times: ArrayLike, *, conditional: bool = True
    ) -> xr.DataArray:
        """The firing rate in hertz at each of `times`, given the spikes before it."""
        at = vector(times, "times")
        values = (self if conditional else self._at_order(0))._intensity(require_single(train), at)
        return along_time("intensity", values, at, np.ndim(times), "firing rate", "Hz")

    def cumulative_intensity(self, train: SpikeTrain, times: ArrayLike) -> xr.DataArray:
        """The integral of the intensity from the start of the window to each of `times`."""
        at = vector(times, "times")
        values = self.process._cumulative(*self._on_clock(require_single(train), at))
        return along_time(
            "cumulative_intensity", values, at, np.ndim(times), "cumulative intensity", "1"
        )

    def log_density(self, train: Train) -> xr.DataArray:
        """The log density of each complete interval given its past, with time in seconds."""
        values = self._log_scores(require_train(train)._table)
        return along_interval("log_density", values, train, "log density", "nat")

    def rescale(self, train: Train) -> xr.DataArray:
        """Each complete interval in rescaled time: independent Exp(1) if the model is right."""
        values = -self.process._on_table(self._warp(require_train(train)._table))[1]
        return along_interval("rescaled", values, train, "rescaled interval", "1")

    def log_likelihood(self, train: Train) -> float:
        """The sum of the log densities, and of the log survival of each trial's open interval."""
        return float(self._log_scores(require_train(train)._table).sum())

    def __repr__(self) -> str:
        speed = "a function" if callable(self.speed) else f"{np.size(self.speed)} samples"
        return f"RateModulatedProcess({self.process!r}, speed: {speed})"

    @cached_property
    def _mean_interval(self) -> float:
        exact = getattr(self.process, "distribution", getattr(self.process, "marginal", None))
        if exact is not None and hasattr(exact, "mean"):
            return float(exact.mean())
        levels = -np.log((np.arange(20_000) + 0.5) / 20_000)
        return float(self.process._at_order(0).next_inverse(levels, np.empty((20_000, 0))).mean())

    @cached_property
    def _samples(self) -> Speed:
        times, speed = floats(self.times), floats(self.speed)
        if self.period is not None and times[0] + self.period > times[-1]:
            times, speed = np.r_[times, times[0] + self.period], np.r_[speed, speed[0]]
        return Speed(times, speed, periodic=self.period is not None)

    def _clock(self, start: float, stop: float, spikes: int) -> Speed:
        """The speed, good from `start` to `stop`."""
        if callable(self.speed):
            return sampled(self.speed, start, stop, 2 * spikes)
        return self._samples

    def _speed_at(self, times: Floats) -> Floats:
        return call(self.speed, times) if callable(self.speed) else self._samples.at(times)

    def _at_order(self, order: int) -> "RateModulatedProcess":
        return replace(self, process=self.process._at_order(order))

    def _warp(self, table: IntervalTable) -> IntervalTable:
        """The intervals as the clock measures them."""
        if not len(table):
            return table
        closed = table.opened + table.intervals
        clock = self._clock(table.opened.min(), closed.max(), len(table))
        opened = clock.reading(table.opened)
        return replace(
            table, intervals=np.maximum(clock.reading(closed) - opened, 1e-300), opened=opened
        )

    def _warp_train(self, train: Train) -> Train:
        # The last one is kept on the train, so that fits and tests share what is cached on it.
        speed, known = vars(train).get("_warped", (None, None))
        if callable(self.speed) or speed != self._speed_key:
            known = self._warp_anew(train)
            vars(train)["_warped"] = (None if callable(self.speed) else self._speed_key, known)
        return cast(Train, known)

    @cached_property
    def _speed_key(self) -> tuple[bytes, bytes, float | None]:
        return floats(self.speed).tobytes(), floats(self.times).tobytes(), self.period

    def _warp_anew(self, train: Train) -> Train:
        parts = train._parts
        clock = self._clock(min(p.start for p in parts), max(p.stop for p in parts), train.n_spikes)
        warped = [_read(clock, part) for part in parts]
        result = Trials(warped) if isinstance(train, Trials) else warped[0]
        # The recording's clock is no lattice on this one, so its ties are parted beforehand.
        vars(result)["_spread_table"] = self._warp(train._spread_table)
        return result

    def _on_clock(self, train: SpikeTrain, times: Floats) -> tuple[SpikeTrain, Floats]:
        span = np.r_[train.start, train.stop, times]
        clock = self._clock(span.min(), span.max(), len(train))
        return _read(clock, train), clock.reading(times)

    def _intensity(self, train: SpikeTrain, times: Floats) -> Floats:
        return self._speed_at(times) * self.process._intensity(*self._on_clock(train, times))

    def _log_scores(self, table: IntervalTable, rows: Integers | None = None) -> Floats:
        rows = np.arange(len(table)) if rows is None else rows
        with np.errstate(divide="ignore"):
            log_speed = np.log(self._speed_at((table.opened + table.intervals)[rows]))
        stretch = np.where(table.censored[rows], 0, log_speed)
        return floats(self.process._log_scores(self._warp(table), rows) + stretch)

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        readings = np.r_[0.0, np.cumsum(self.process._intervals(count, rng))]
        stop = readings[-1] / (self._speed_at(np.zeros(1))[0] or 1) / 64
        for _ in range(200):
            clock = self._clock(0, stop, count)
            first, last = clock.reading(np.array([0, stop]))
            if last - first > readings[-1]:
                return np.diff(clock.moment(first + readings[1:]), prepend=0.0)
            stop *= 1.5
        raise InputError(f"The clock stops before {count} intervals; simulate by duration instead.")

    def _windows(self, starts: Floats, stops: Floats, rng: np.random.Generator) -> list[SpikeTrain]:
        clock = self._clock(starts.min(), stops.max(), 0)
        inner = self.process._windows(clock.reading(starts), clock.reading(stops), rng)
        return [
            train_in_window(clock.moment(train.times), start, stop)
            for train, start, stop in zip(inner, starts, stops, strict=True)
        ]


def _read(clock: Speed, train: SpikeTrain) -> SpikeTrain:
    times = increasing(clock.reading(train.times))
    limits = np.r_[clock.reading(np.array([train.start, train.stop])), times[:1], times[-1:]]
    return SpikeTrain._trusted(times, limits.min(), limits.max())


Model: TypeAlias = MarkovISIProcess | RateModulatedProcess


def require_model(model: object) -> Model:
    if not isinstance(model, MarkovISIProcess | RateModulatedProcess):
        raise InputError(
            f"Expected a process with an intensity, got {type(model).__name__}; "
            "pass the result of pp.fit(train), or a MarkovISIProcess."
        )
    return model


def law_of(model: Model) -> MarkovISIProcess:
    """The law of the intervals, in the model's own clock."""
    return model.process if isinstance(model, RateModulatedProcess) else model


def on_clock_of(model: Model, train: Train) -> Train:
    """The train in the model's own clock."""
    return model._warp_train(train) if isinstance(model, RateModulatedProcess) else train
