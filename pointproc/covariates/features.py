"""Numbers that describe the inputs at a time, from their past alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._state import savable
from pointproc.covariates.points import TimePoints
from pointproc.covariates.program import Op, Program, Table
from pointproc.trains.record import MOST_CHANNELS, Record

# What is done to a signal before it is averaged. Each takes the values and their centre.
FORMS: dict[str, Callable[[Floats, float], Floats]] = {
    "plain": lambda values, centre: values - centre,
    "size": lambda values, centre: np.abs(values - centre),
    "log": lambda values, centre: np.log(np.maximum(values / centre, 1e-3)),
    "cos": lambda values, centre: np.cos(values),
    "sin": lambda values, centre: np.sin(values),
    "cos2": lambda values, centre: np.cos(2 * values),
    "sin2": lambda values, centre: np.sin(2 * values),
}
BINS_PER_DETAIL = 3  # of the gain, in the time over which a feature changes much
_WIDEST = 6.0  # standard deviations


class Feature(ABC):
    """One number at each time: a column of a design matrix."""

    input: str
    is_quantity = True  # whether its values have an order
    is_log_rate = False  # whether it is itself a term of the log rate that the inputs give

    @property
    def is_basic(self) -> bool:
        """Whether a network should see it whenever it sees anything of its input."""
        return False

    @property
    def reads(self) -> tuple[str, ...]:
        """The inputs and clocks that its values depend on."""
        return (self.input,)

    @property
    def family(self) -> str:
        """A name that it shares with the features whose effects should be of like size."""
        return f"{type(self).__name__} of {self.input}"

    @abstractmethod
    def at(self, points: TimePoints) -> Floats:
        """Its values."""

    def write_to(self, program: Program) -> int:
        """Write the steps that give the same values in a simulation. It gives the last."""
        raise NotImplementedError(f"{type(self).__name__} is no part of a model.")

    @property
    def detail(self) -> float:
        """The shortest time over which it changes much, in seconds."""
        return np.inf

    @property
    def lag(self) -> float:
        """How long ago the input was as it describes, in seconds."""
        return 0.0

    @property
    def parents(self) -> tuple["Feature", ...]:
        """Plainer features that a network should see with it."""
        return ()

    @property
    def widest_bin(self) -> float:
        """That of a gain which can still follow it, in seconds."""
        return self.detail / BINS_PER_DETAIL

    def ahead(self, seconds: float) -> "Feature":
        """The feature as it will be so much later, if that is known in advance."""
        return self

    def of_fold(self, fold: int) -> "Feature":
        """The feature as it is when fitted without a fold, if it is fitted at all."""
        return self


@savable("adaptive.average")
@dataclass(frozen=True)
class Average(Feature):
    """The mean of a form of one channel, from `far` to `near` seconds ago.

    Each sample holds until the next, so no future is used. What is missing counts as typical.
    """

    input: str
    channel: int
    form: str
    centre: float
    typical: float
    near: float
    far: float
    smooth: float  # the time over which the signal itself hardly changes

    @classmethod
    def present(
        cls, name: str, channel: int, centre: float = 0.0, smooth: float = 0.0
    ) -> "Average":
        """The latest sample of a channel, less `centre`."""
        return cls(name, channel, "plain", centre, typical=0.0, near=0.0, far=0.0, smooth=smooth)

    def at(self, points: TimePoints) -> Floats:
        if not self.far:
            return points.each_record(self.input, self._latest)
        near, far = (self._integral(points, lag) for lag in (self.near, self.far))
        return (near - far) / (self.far - self.near)

    def write_to(self, program: Program, ago: float = 0.0) -> int:
        if not self.far:
            return program.of_input(Op.HELD, self.input, ("held", self._key), self._held, ago)
        near, far = (
            program.of_input(Op.JOINED, self.input, self._key, self._running, ago + lag)
            for lag in (self.near, self.far)
        )
        return program.step(Op.DIFFERENCE, [near, far], [self.far - self.near])

    def between(self, record: Record, edges: Floats) -> Floats:
        """The integral of its form between each two of some times on a record's clock."""
        return floats(np.diff(np.interp(edges, *self._running(record))))

    @property
    def _key(self) -> tuple[str, int, float, float]:
        return self.form, self.channel, self.centre, self.typical

    def _held(self, record: Record) -> Table:
        return record.times, self.formed(record.values[:, self.channel])

    def _running(self, record: Record) -> Table:
        """The integral of the form, up to each sample."""

        def running() -> Table:
            edges = np.r_[record.times, record.times[-1] + record.step]
            _, values = self._held(record)
            return edges, np.r_[0, np.cumsum(values * np.diff(edges))]

        # One version for each form and channel, so that many fits do not fill the memory.
        return record.memo.get((self.form, self.channel), running, self._key)

    def formed(self, values: Floats) -> Floats:
        """Its form of some samples."""
        return np.nan_to_num(FORMS[self.form](values, self.centre) - self.typical)

    def _latest(self, record: Record, times: Floats) -> Floats:
        last = np.maximum(record.times.searchsorted(times, "right") - 1, 0)
        return self.formed(record.values[last, self.channel])

    def _integral(self, points: TimePoints, lag: float) -> Floats:
        def integral(record: Record, times: Floats) -> Floats:
            return np.interp(times - lag, *self._running(record))

        # Neighbouring windows share an edge.
        slot = ("integral", self.input, self._key, round(lag / (self.far - self.near)) % 2)
        return points.memo.get(slot, lambda: points.each_record(self.input, integral), lag)

    @property
    def detail(self) -> float:
        return max(self.far - self.near, self.smooth)

    @property
    def lag(self) -> float:
        return (self.near + self.far) / 2


@savable("adaptive.motion")
@dataclass(frozen=True)
class Motion(Feature):
    """How a signal has moved in the last `span` seconds: its change, for one channel; and for two,
    the root of the distance, or with `heading` the direction in radians."""

    input: str
    channels: tuple[Average, ...]  # the present value of each
    span: float
    heading: bool = False

    @property
    def is_quantity(self) -> bool:  # type: ignore[override]
        return not self.heading

    def at(self, points: TimePoints) -> Floats:
        before = points.memo.get(("earlier", self.span), partial(points.earlier_by, self.span))
        steps = [channel.at(points) - channel.at(before) for channel in self.channels]
        if len(steps) == 1:
            return steps[0]
        return floats(np.arctan2(*steps) if self.heading else np.sqrt(np.hypot(*steps)))

    def write_to(self, program: Program) -> int:
        steps = [
            program.step(
                Op.DIFFERENCE, [now.write_to(program), now.write_to(program, self.span)], [1]
            )
            for now in self.channels
        ]
        if len(steps) == 1:
            return steps[0]
        return program.step(Op.HEADING if self.heading else Op.DISTANCE, steps)


@savable("adaptive.echo")
@dataclass(frozen=True)
class LagBasis(Feature):
    """The sum over past events of a triangle in their lag: 0 at `near`, 1 at `peak`, 0 at `far`."""

    input: str
    near: float
    peak: float
    far: float

    def at(self, points: TimePoints) -> Floats:
        return points.each_record(self.input, self._sum)

    def write_to(self, program: Program) -> int:
        corners = [self.near, self.peak, self.far]
        return program.of_input(Op.TRIANGLES, self.input, "events", _events, numbers=corners)

    def _sum(self, record: Record, times: Floats) -> Floats:
        first = record.times[0] if len(record.times) else 0.0  # sums from there lose fewer digits
        events = record.times - first
        times = times - first
        totals = record.memo.get("totals", lambda: np.r_[0, np.cumsum(events)])
        # How many events are older than each corner's lag.
        near, peak, far = (events.searchsorted(times - x) for x in (self.near, self.peak, self.far))
        falling = totals[peak] - totals[far] - (peak - far) * (times - self.far)
        found = falling / (self.far - self.peak)
        if self.peak > self.near:
            rising = (near - peak) * (times - self.near) - (totals[near] - totals[peak])
            found += rising / (self.peak - self.near)
        return floats(found)

    @property
    def detail(self) -> float:
        return self.peak - self.near or self.far - self.peak

    @property
    def lag(self) -> float:
        return self.peak


def _just_after(record: Record) -> Floats:
    """When each event is first known. One that is infinitely long ago comes first."""
    return floats(np.nextafter(np.r_[-np.inf, record.times], np.inf))


def _events(record: Record) -> Table:
    return _just_after(record), np.r_[-np.inf, record.times]


@savable("adaptive.since")
@dataclass(frozen=True)
class Since(Feature):
    """The time since the last event, on a scale that flattens out beyond `scale`."""

    input: str
    scale: float

    @property
    def is_basic(self) -> bool:
        return True

    def at(self, points: TimePoints) -> Floats:
        def since(record: Record, times: Floats) -> Floats:
            last = np.r_[-np.inf, record.times][record.times.searchsorted(times)]
            return floats(1 - 1 / np.sqrt(1 + (times - last) / self.scale))

        return points.each_record(self.input, since)

    def write_to(self, program: Program) -> int:
        return program.step(
            Op.FLATTENED, [program.since(self.input, "events", _events)], [self.scale]
        )

    @property
    def detail(self) -> float:
        return self.scale


@savable("adaptive.phase")
@dataclass(frozen=True)
class Phase(Feature):
    """A wave in the cycle of regular events, whose period is taken from the last few."""

    input: str
    harmonic: int
    turn: float  # of the wave, in radians
    period: float

    def at(self, points: TimePoints) -> Floats:
        def wave(record: Record, times: Floats) -> Floats:
            beginnings, periods = record.memo.get("cycles", lambda: _cycles(record.times))
            count = record.times.searchsorted(times)
            cycles = (times - beginnings[count]) / periods[count]
            values = np.cos(2 * np.pi * self.harmonic * cycles - self.turn)
            return np.where(cycles < 3, values, 0)

        return points.each_record(self.input, wave)

    def write_to(self, program: Program) -> int:
        def beginnings(record: Record) -> Table:
            return _just_after(record), _cycles(record.times).beginnings

        def periods(record: Record) -> Table:
            return _just_after(record), _cycles(record.times).periods

        since = program.since(self.input, "beginnings", beginnings)
        period = program.of_input(Op.HELD, self.input, "periods", periods)
        return program.step(Op.WAVE, [since, period], [self.harmonic, self.turn])

    @property
    def detail(self) -> float:
        return self.period / (12 * self.harmonic)

    @property
    def is_basic(self) -> bool:
        return self.harmonic == 1


class _Cycles(NamedTuple):
    """After each number of events: when a cycle began, and its period. NaN before the ninth."""

    beginnings: Floats
    periods: Floats


def _cycles(events: Floats) -> _Cycles:
    beginnings, periods = np.full((2, len(events) + 1), np.nan)
    last = np.arange(8, len(events))
    periods[last + 1] = np.maximum(events[last] - events[last - 8], 1e-300) / 8
    # The mean of the last four events marks the cycle better than the last one alone does.
    mean_of_four = sum(events[last - back] for back in range(4)) / 4
    beginnings[last + 1] = mean_of_four + 1.5 * periods[last + 1]
    return _Cycles(beginnings, periods)


class _OfTrial(Feature):
    """A feature that has one value throughout each trial."""

    @abstractmethod
    def value_of(self, given: Any) -> float:
        """In a trial that has this input."""

    def at(self, points: TimePoints) -> Floats:
        values = np.zeros(len(points.windows))
        for part, given in points.inputs(self.input).items():
            values[part] = self.value_of(given)
        return values[points.part]

    def write_to(self, program: Program) -> int:
        return program.each_window(
            floats([self.value_of(w.inputs[self.input]) for w in program.windows])
        )


@savable("adaptive.level")
@dataclass(frozen=True)
class Level(_OfTrial):
    """A trial's value; or, with a `label`, whether the trial has that label."""

    input: str
    label: str | None

    def value_of(self, given: Any) -> float:
        return float(
            given.record.values.item() if self.label is None else given.value == self.label
        )


@savable("adaptive.label")
@dataclass(frozen=True)
class Label(_OfTrial):
    """The place of a trial's label among `labels`, or their number for any other."""

    input: str
    labels: tuple[str, ...]
    is_quantity = False

    def value_of(self, given: Any) -> float:
        return self.labels.index(given.label) if given.label in self.labels else len(self.labels)


@savable("adaptive.bump")
@dataclass(frozen=True)
class RadialBasis(Feature):
    """A Gaussian bump in one feature or in two. Only older archives have it in a gain."""

    input: str
    of: tuple[Feature, ...]
    centres: tuple[float, ...]
    widths: tuple[float, ...]
    crossing: float  # the time that it takes to pass through

    def at(self, points: TimePoints) -> Floats:
        distance = np.zeros(len(points.times))
        for feature, centre, width in zip(self.of, self.centres, self.widths, strict=True):
            values = points.memo.get(feature, partial(feature.at, points))
            distance += ((values - centre) / width) ** 2
        return floats(np.exp(-np.minimum(distance / 2, 30)))

    def write_to(self, program: Program) -> int:
        numbers = np.column_stack([self.centres, self.widths]).ravel().tolist()
        return program.step(
            Op.RADIAL_BASIS, [feature.write_to(program) for feature in self.of], numbers
        )

    @property
    def detail(self) -> float:
        return self.crossing


def present_values(points: TimePoints, name: str, *, interpolated: bool = False) -> Floats:
    """A signal's latest sample at each point, or its value on the line to the next.

    There is a column for each of its first channels.
    """

    def on_line(channel: int, record: Record, times: Floats) -> Floats:
        return floats(np.interp(times, record.times, np.nan_to_num(record.values[:, channel])))

    channels = range(min(points.windows[0].inputs[name].record.values.shape[1], MOST_CHANNELS))
    if interpolated:
        return np.column_stack([points.each_record(name, partial(on_line, k)) for k in channels])
    return np.column_stack([Average.present(name, k).at(points) for k in channels])


def standardised(features: Sequence[Feature], points: TimePoints) -> np.ndarray:
    """A row for each feature, with mean 0 and variance 1 but for clipping; zeros if constant.

    They are in single precision, which halves the memory and the time.
    """
    found = np.zeros((len(features), len(points)), np.float32)
    for row, feature in zip(found, features, strict=True):
        values = feature.at(points)
        spread = values.std()
        if spread > 1e-7 * (abs(values.mean()) + 1e-30):
            row[:] = np.clip((values - values.mean()) / spread, -_WIDEST, _WIDEST)
    return found
