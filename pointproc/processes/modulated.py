"""A Markov-ISI process on a clock that speeds up and slows down, and the speed of that clock."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pointproc._arrays import Floats, Integers, floats, read_only, vector
from pointproc._errors import InputError, require_positive
from pointproc._state import savable
from pointproc._words import on_clock
from pointproc.processes.base import Traits
from pointproc.processes.intensity import TableLaw
from pointproc.processes.labels import along_time
from pointproc.processes.laws import LOG_DENSITY, NO_PAST
from pointproc.processes.markov.process import MarkovISIProcess, mean_interval, require_markov
from pointproc.processes.windows import filled
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.lead_in import LeadIn
from pointproc.trains.observed import adopt_tables
from pointproc.trains.spike_train import increasing, unchecked_train
from pointproc.trains.table import IntervalTable

_FEWEST_SEGMENTS = 2048
_MOST_SEGMENTS = 4_000_000
_TOLERANCE = 1e-6  # of the mean speed, for the gap between a function and its chords
_LEAD_SPIKES = 32  # more than the order of any law


class Speed:
    """Linear between samples; constant beyond them, or repeating if `periodic`."""

    def __init__(self, times: Floats, values: Floats, *, periodic: bool = False) -> None:
        self._times, self._values, self._periodic = times, values, periodic
        widths = np.diff(times)
        self._areas = np.r_[0.0, np.cumsum(widths * (values[1:] + values[:-1]) / 2)]
        # Segment 0 lies before the first sample, and the last segment after the last.
        self._slopes = np.r_[0.0, np.diff(values) / widths, 0.0]

    def _wrap(self, values: Floats, limits: Floats) -> tuple[Any, Floats]:
        """How many whole periods have passed, and what is left."""
        if not self._periodic:
            return 0, values
        turns = np.floor((values - limits[0]) / (limits[-1] - limits[0]))
        return turns, values - turns * (limits[-1] - limits[0])

    def at(self, times: Floats) -> Floats:
        _, in_period = self._wrap(times, self._times)
        return floats(np.interp(in_period, self._times, self._values))

    def reading(self, times: Floats) -> Floats:
        """The time that the clock shows."""
        turns, times = self._wrap(times, self._times)
        segment = self._times.searchsorted(times, "right")
        left = np.maximum(segment - 1, 0)
        ahead = times - self._times[left]
        part = ahead * (self._values[left] + self._slopes[segment] * ahead / 2)
        return floats(turns * self._areas[-1] + self._areas[left] + part)

    def moment(self, readings: Floats) -> Floats:
        """The time at which the clock shows this."""
        turns, readings = self._wrap(readings, self._areas)
        segment = self._areas.searchsorted(readings, "right")
        left = np.maximum(segment - 1, 0)
        rest = readings - self._areas[left]
        speed = self._values[left]
        final = np.sqrt(np.maximum(speed**2 + 2 * self._slopes[segment] * rest, 0))
        ahead = 2 * rest / np.maximum(speed + final, 1e-200)
        return floats(turns * (self._times[-1] - self._times[0]) + self._times[left] + ahead)


def call(function: Callable[[Any], Any], times: Floats) -> Floats:
    """A user's speed function at many times, whether or not it takes arrays."""
    try:
        values = np.broadcast_to(floats(function(times)), times.shape)
    except (TypeError, ValueError):
        values = floats([function(time) for time in times])
    if not (valid := np.isfinite(values) & (values >= 0)).all():
        bad = np.argmin(valid)
        raise InputError(
            f"The speed is {values[bad]:g} at {on_clock(times[bad])} s; keep it finite and not "
            "negative."
        )
    return values


def sampled(function: Callable[[Any], Any], start: float, stop: float, detail: int) -> Speed:
    """Sample a function in `detail` segments, and halve each until its chord fits."""
    segments = min(max(_FEWEST_SEGMENTS, detail), _MOST_SEGMENTS // 4)
    # Uneven segments, so that no periodic speed can hide between their edges.
    places = np.arange(segments + 1) + 0.4 * np.sin(np.arange(segments + 1) ** 2.0)
    times = start + max(stop - start, 1e-6) * places / places[-1]
    values = call(function, times)
    tolerance = _TOLERANCE * values.mean()
    open_segments = np.arange(segments)
    for _ in range(30):
        middles = (times[open_segments] + times[open_segments + 1]) / 2
        found = call(function, middles)
        bent = np.abs(found - (values[open_segments] + values[open_segments + 1]) / 2) > tolerance
        bent &= (middles > times[open_segments]) & (middles < times[open_segments + 1])
        if not bent.any() or len(times) > _MOST_SEGMENTS:
            break
        split = open_segments[bent]
        times = np.insert(times, split + 1, middles[bent])
        values = np.insert(values, split + 1, found[bent])
        open_segments = ((split + np.arange(len(split)))[:, None] + np.array([0, 1])).ravel()
    return Speed(times, values)


@savable("process.modulated")
@dataclass(frozen=True, repr=False, eq=False)
class RateModulatedProcess(TableLaw):
    """`process` run on a clock that shows the integral of `speed`.

    The intensity at time t is speed(t) times that of `process` at the clock's reading. With a
    Poisson or gamma `process` this is the inhomogeneous Poisson or gamma process. `hazard` is
    that at speed 1; `intensity` gives the rate at a moment of a recording.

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
        speed = vector(self.speed, "speed")
        times = vector(self.times, "times")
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
        return along_time("rate", self._slow_rate(at), at, np.ndim(times), "slow firing rate", "Hz")

    def __repr__(self) -> str:
        speed = "a function" if callable(self.speed) else f"{np.size(self.speed)} samples"
        return f"RateModulatedProcess({self.process!r}, speed: {speed})"

    @property
    def model_traits(self) -> Traits:
        return self.process.model_traits._replace(reads_clock=True, slow_rate=self._slow_rate)

    @property
    def interval_law(self) -> MarkovISIProcess:
        return self.process

    @property
    def in_words(self) -> str:
        return f"a changing rate and {self.process.in_words}"

    def in_own_time(self, train: Train) -> Train:
        if callable(self.speed):
            return self._warp_train(train)
        # The last one is kept on the train, so that fits and tests share what is derived from it.
        return train.memo.get("warped", lambda: self._warp_train(train), self._speed_key)

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        if not len(rows):
            return np.empty((2, 0))
        moments = table.opened[rows] + elapsed
        last = max((table.opened + table.intervals).max(), moments.max())
        first = _first_moment(table.windows) if table.whole else table.opened.min()
        clock = self._clock(first, last, len(table))
        warped = _read_table(clock, table)
        on_clock = np.maximum(clock.reading(moments) - warped.opened[rows], 1e-300)
        law = self.process.law_at(warped, rows, on_clock)
        with np.errstate(divide="ignore"):
            law[LOG_DENSITY] += np.log(self._speed_at(np.maximum(moments, first)))
        return law

    def at_order(self, order: int) -> "RateModulatedProcess":
        return replace(self, process=self.process.at_order(order))

    def plausible_variants(self) -> list["RateModulatedProcess"]:
        variants = self.process.plausible_variants()
        return [replace(self, process=require_markov(variant)) for variant in variants]

    # The clock.

    def _slow_rate(self, times: Floats) -> Floats:
        return self._speed_at(times) / mean_interval(self.process)

    @cached_property
    def _samples(self) -> Speed:
        times = floats(self.times)
        speed = floats(self.speed)
        if self.period is not None and times[0] + self.period > times[-1]:
            times = np.r_[times, times[0] + self.period]
            speed = np.r_[speed, speed[0]]
        return Speed(times, speed, periodic=self.period is not None)

    def _clock(self, start: float, stop: float, spikes: int) -> Speed:
        """The speed, good from `start` to `stop`."""
        if callable(self.speed):
            return sampled(self.speed, start, stop, 2 * spikes)
        return self._samples

    def _clock_over(self, windows: Sequence[SpikeTrain], spikes: int) -> Speed:
        return self._clock(_first_moment(windows), max(window.stop for window in windows), spikes)

    def _speed_at(self, times: Floats) -> Floats:
        return call(self.speed, times) if callable(self.speed) else self._samples.at(times)

    @cached_property
    def _speed_key(self) -> tuple[bytes, bytes, float | None]:
        return floats(self.speed).tobytes(), floats(self.times).tobytes(), self.period

    def _warp_train(self, train: Train) -> Train:
        clock = self._clock_over(train.parts, train.n_spikes)
        parts = [_read_train(clock, part) for part in train.parts]
        warped = Trials(parts) if isinstance(train, Trials) else parts[0]
        # The recording's clock is no lattice on this one, so its ties are parted beforehand.
        adopt_tables(warped, _read_table(clock, train.spread_table))
        return warped

    # Simulation: the process runs in the clock's time, and its spikes are turned back.

    def _spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        clock = self._clock(_first_moment([train]), stop, len(train))
        last = float(clock.reading(np.array([stop]))[0])
        return clock.moment(self.process._spikes_after(_read_train(clock, train), rescaled, last))

    def _unscaled(self, rescaled: Floats) -> Floats:
        return self._off_clock(self.process._unscaled(rescaled))

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        return self._off_clock(self.process._intervals(count, rng))

    def _off_clock(self, intervals: Floats) -> Floats:
        """The real lengths of intervals that the clock measured, from time 0 on."""
        if not len(intervals):
            return NO_PAST
        readings = np.cumsum(intervals)
        stop = readings[-1] / (self._speed_at(np.zeros(1))[0] or 1) / 64
        for _ in range(200):
            clock = self._clock(0, stop, len(intervals))
            first, last = clock.reading(np.array([0, stop]))
            if last - first > readings[-1]:
                return np.diff(clock.moment(first + readings), prepend=0.0)
            stop *= 1.5
        raise InputError(
            f"The clock stops before {len(intervals)} intervals; simulate by duration instead."
        )

    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        clock = self._clock_over(windows, 0)
        on_clock = [
            _read_train(clock, window.with_times(NO_PAST, window.start, window.stop))
            for window in windows
        ]
        return [
            filled(window, clock.moment(train.times))
            for window, train in zip(windows, self.process._windows(on_clock, rng), strict=True)
        ]


def _read_table(clock: Speed, table: IntervalTable) -> IntervalTable:
    """The intervals as the clock measures them."""
    opened = clock.reading(table.opened)
    closed = clock.reading(table.opened + table.intervals)
    entered = table.entered
    if entered.any():
        entered = np.where(entered > 0, clock.reading(table.opened + entered) - opened, 0)
    intervals = np.maximum(closed - opened, 1e-300)
    return replace(table, intervals=intervals, opened=opened, entered=entered)


def _read_train(clock: Speed, train: SpikeTrain) -> SpikeTrain:
    """The spikes and the window as the clock shows them."""
    times = increasing(clock.reading(train.times))
    limits = np.r_[clock.reading(np.array([train.start, train.stop])), times[:1], times[-1:]]
    warped = unchecked_train(times, limits.min(), limits.max())
    if train.lead_in is None:
        return warped
    lead = train.lead_in.recent(_LEAD_SPIKES)
    began, *spikes = clock.reading(np.r_[lead.start, lead.times])
    return warped.replacing(lead_in=LeadIn(increasing(floats(spikes)), lead.count, float(began)))


def _first_moment(windows: Sequence[SpikeTrain]) -> float:
    """The first time at which the speed is asked for, in these windows.

    On a trial's own clock it need not be defined before the trial, and is held there.
    """
    leads = [window.lead_in for window in windows if window.lead_in and not window.lead_in.offset]
    lead_starts = [lead.recent(_LEAD_SPIKES).start for lead in leads]
    return min(lead_starts + [window.start for window in windows])
