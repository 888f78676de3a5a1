"""Numbers that describe the inputs at a moment, from their past alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import InputError
from pointproc._memo import HasMemo
from pointproc._state import savable
from pointproc.trains.inputs import NO_INPUTS, Record
from pointproc.trains.table import IntervalTable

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


class Moments(HasMemo):
    """Times at which features are wanted: so long after some rows of a table open.

    `row_folds` gives the fold of each row, if it is the fitted table and they are to be held out.
    """

    def __init__(
        self,
        table: IntervalTable,
        rows: Integers,
        elapsed: Floats,
        ahead: float,
        row_folds: Integers | None = None,
    ) -> None:
        self.table, self.rows, self.elapsed, self.row_folds = table, rows, elapsed, row_folds
        self.folds = None if row_folds is None else row_folds[rows]
        self.windows, self.part, self._ahead = table.windows, table.part[rows], ahead
        self.times = table.opened[rows] + elapsed

    def earlier_by(self, seconds: float) -> "Moments":
        """Other moments, so much before these."""
        return Moments(self.table, self.rows, self.elapsed - seconds, self._ahead)

    def inputs(self, name: str) -> dict[int, Any]:
        """The named input of each window that has a moment."""
        used = self.memo.get("parts", lambda: np.flatnonzero(np.bincount(self.part)).tolist())
        return {p: (self.windows[p].inputs if self.windows else NO_INPUTS)[name] for p in used}

    def each_record(self, name: str, compute: Callable[[Record, Floats], Any]) -> Floats:
        """`compute(record, times on its clock)`, put together over the records of an input."""
        groups = self.memo.get(("groups", name), lambda: self._groups(name))
        if len(groups) == 1:
            return floats(compute(groups[0][0], groups[0][2]))
        found = np.empty(len(self.times))
        for record, places, times in groups:
            found[places] = compute(record, times)
        return found

    def _groups(self, name: str) -> list[tuple[Record, Any, Floats]]:
        inputs = self.inputs(name)
        offsets, which = np.zeros(len(self.windows)), np.zeros(len(self.windows), int)
        records: dict[Record, int] = {}
        for part, given in inputs.items():
            offsets[part] = given.offset
            which[part] = records.setdefault(given.record, len(records))
        times = self.times + offsets[self.part] + self._ahead
        if len(records) == 1:
            return [(next(iter(records)), slice(None), times)]
        order = np.argsort(which[self.part], kind="stable")
        places = np.split(order, np.bincount(which[self.part]).cumsum()[:-1])
        return [(record, at, times[at]) for record, at in zip(records, places, strict=True)]

    def known(self, kinds: dict[str, str]) -> Flags:
        """Where every signal among these inputs is present. `kinds` is what each must be."""
        known = np.ones(len(self.times), bool)
        for name, kind in kinds.items():
            for given in self.inputs(name).values():
                if (found := kind_of(given)) != kind:
                    raise InputError(
                        f"The input {name!r} is {found} here, and was {kind} when the model was "
                        "fitted; give it in the same form."
                    )
            if kind.startswith(("signal", "angle")):
                known &= self.each_record(name, Record.known) > 0
        return known


def kind_of(given: Any) -> str:
    """An input's kind, with its number of channels if it has several."""
    channels = given.record.values.shape[1]
    return f"{given.kind} of {channels} channels" if channels > 1 else str(given.kind)


class Feature(ABC):
    """One number at each moment."""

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
    def at(self, moments: Moments) -> Floats:
        """Its values."""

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

    def at(self, moments: Moments) -> Floats:
        if not self.far:
            return moments.each_record(self.input, self._latest)
        near, far = (self._integral(moments, lag) for lag in (self.near, self.far))
        return (near - far) / (self.far - self.near)

    def _formed(self, values: Floats) -> Floats:
        return np.nan_to_num(FORMS[self.form](values, self.centre) - self.typical)

    def _latest(self, record: Record, times: Floats) -> Floats:
        last = np.maximum(record.times.searchsorted(times, "right") - 1, 0)
        return self._formed(record.values[last, self.channel])

    def _integral(self, moments: Moments, lag: float) -> Floats:
        key = (self.form, self.channel, self.centre, self.typical)

        def running(record: Record) -> tuple[Floats, Floats]:
            edges = np.r_[record.times, record.times[-1] + record.step]
            areas = self._formed(record.values[:, self.channel]) * np.diff(edges)
            return edges, np.r_[0, np.cumsum(areas)]

        def integral(record: Record, times: Floats) -> Floats:
            # One version for each form and channel, so that many fits do not fill the memory.
            return np.interp(times - lag, *record.memo.get(key[:2], lambda: running(record), key))

        # Neighbouring windows share an edge.
        slot = ("integral", self.input, key, round(lag / (self.far - self.near)) % 2)
        return moments.memo.get(slot, lambda: moments.each_record(self.input, integral), lag)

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

    def at(self, moments: Moments) -> Floats:
        before = moments.memo.get(("earlier", self.span), partial(moments.earlier_by, self.span))
        steps = [channel.at(moments) - channel.at(before) for channel in self.channels]
        if len(steps) == 1:
            return steps[0]
        return floats(np.arctan2(*steps) if self.heading else np.sqrt(np.hypot(*steps)))


@savable("adaptive.echo")
@dataclass(frozen=True)
class Echo(Feature):
    """The sum over past events of a triangle in their lag: 0 at `near`, 1 at `peak`, 0 at `far`."""

    input: str
    near: float
    peak: float
    far: float

    def at(self, moments: Moments) -> Floats:
        return moments.each_record(self.input, self._sum)

    def _sum(self, record: Record, times: Floats) -> Floats:
        events = record.times - record.times[:1].sum()
        times = times - record.times[:1].sum()
        totals = record.memo.get("totals", lambda: np.r_[0, np.cumsum(events)])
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


@savable("adaptive.since")
@dataclass(frozen=True)
class Since(Feature):
    """The time since the last event, on a scale that flattens out beyond `scale`."""

    input: str
    scale: float

    @property
    def is_basic(self) -> bool:
        return True

    def at(self, moments: Moments) -> Floats:
        def since(record: Record, times: Floats) -> Floats:
            last = np.r_[-np.inf, record.times][record.times.searchsorted(times)]
            return floats(1 - 1 / np.sqrt(1 + (times - last) / self.scale))

        return moments.each_record(self.input, since)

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

    def at(self, moments: Moments) -> Floats:
        def wave(record: Record, times: Floats) -> Floats:
            count = record.times.searchsorted(times)
            if len(record.times) < 9:
                return np.zeros(len(times))
            last = np.maximum(count - 1, 8)
            period = np.maximum(record.times[last] - record.times[last - 8], 1e-300) / 8
            # The mean of several events marks the cycle better than the last one alone does.
            mark = sum(record.times[last - back] for back in range(4)) / 4 + 1.5 * period
            cycles = (times - mark) / period
            values = np.cos(2 * np.pi * self.harmonic * cycles - self.turn)
            return np.where((count > 8) & (cycles < 3), values, 0)

        return moments.each_record(self.input, wave)

    @property
    def detail(self) -> float:
        return self.period / (12 * self.harmonic)

    @property
    def is_basic(self) -> bool:
        return self.harmonic == 1


@savable("adaptive.level")
@dataclass(frozen=True)
class Level(Feature):
    """A trial's value; or, with a `label`, whether the trial has that label."""

    input: str
    label: str | None

    def at(self, moments: Moments) -> Floats:
        values = np.zeros(len(moments.windows))
        for part, given in moments.inputs(self.input).items():
            values[part] = given.value if self.label is None else given.value == self.label
        return values[moments.part]


@savable("adaptive.label")
@dataclass(frozen=True)
class Label(Feature):
    """The place of a trial's label among `labels`, or their number for any other."""

    input: str
    labels: tuple[str, ...]
    is_quantity = False

    def at(self, moments: Moments) -> Floats:
        places = {label: place for place, label in enumerate(self.labels)}
        values = np.zeros(len(moments.windows))
        for part, given in moments.inputs(self.input).items():
            values[part] = places.get(given.label, len(places))
        return values[moments.part]


@savable("adaptive.clock")
@dataclass(frozen=True)
class Clock(Feature):
    """The time on the train's own clock."""

    input: str

    def at(self, moments: Moments) -> Floats:
        return moments.times


@savable("adaptive.bump")
@dataclass(frozen=True)
class Bump(Feature):
    """A Gaussian bump in one feature or in two, as a place field is."""

    input: str
    of: tuple[Feature, ...]
    centres: tuple[float, ...]
    widths: tuple[float, ...]
    crossing: float  # the time that it takes to pass through

    def at(self, moments: Moments) -> Floats:
        distance = np.zeros(len(moments.times))
        for feature, centre, width in zip(self.of, self.centres, self.widths, strict=True):
            values = moments.memo.get(feature, partial(feature.at, moments))
            distance += ((values - centre) / width) ** 2
        return floats(np.exp(-np.minimum(distance / 2, 30)))

    @property
    def detail(self) -> float:
        return self.crossing

    @property
    def parents(self) -> tuple[Feature, ...]:
        return self.of
