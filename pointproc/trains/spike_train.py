"""One spike train in its observation window."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pointproc._arrays import Floats, read_only, vector
from pointproc._errors import InputError, require_number, warn
from pointproc._words import on_clock
from pointproc.tables.dates import first_and_last, is_dated, origin_among, seconds_since
from pointproc.tables.time_units import own_seconds, per_second
from pointproc.trains.attaching import inputs_by_part
from pointproc.trains.inputs import NO_INPUTS, Inputs
from pointproc.trains.lead_in import LeadIn, LeadInSource
from pointproc.trains.marks import NO_MARKS, Marks
from pointproc.trains.mending import UnorderedError, mend_events
from pointproc.trains.observed import Observed
from pointproc.trains.raw.placing import Places


class SpikeTrain(Observed["SpikeTrain"]):
    """The spike times of one unit, and the window in which it was observed.

    Parameters
    ----------
    times
        Spike times. NaN, repeats and a few times out of order are mended with a warning.
        A Neo spike train or a pynapple `Ts` brings its own time unit and window. Dates count
        from the earliest, which is kept as `origin`.
    start, stop
        The window, in `time_unit` or as dates. The defaults are the first spike and the last.
    time_unit
        "s", "ms", "us", "ns", "min", "hours", "days" or "years". Everything is held in seconds.
    marks
        By name, a number for each of the times, such as its amplitude.

    Examples
    --------
    >>> train = SpikeTrain([-20, 5, 55], stop=100, time_unit="ms")
    >>> train
    SpikeTrain(3 spikes, -0.02 to 0.1 s)
    >>> train.intervals
    array([0.025, 0.05 ])
    """

    _inputs = NO_INPUTS
    _lead_in: LeadIn | None = None
    _zero: float | None = None
    _marks = NO_MARKS
    _origin: datetime | None = None

    def __init__(
        self,
        times: ArrayLike,
        *,
        start: float | None = None,
        stop: float | None = None,
        time_unit: str = "s",
        marks: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        scale = per_second(time_unit)
        values, (own_start, own_stop) = _in_seconds(times, scale)
        self._origin = times.origin if isinstance(times, SpikeTrain) else _origin_of(times)
        given = Marks.checked(_marks_of(times) if marks is None else marks, len(values))
        try:
            kept, notes = mend_events(values, given.magnitudes, are_dates=bool(self._origin))
        except UnorderedError as error:
            raise InputError(
                f"{error} For intervals use SpikeTrain.from_intervals; for trials use Trials; "
                "if they really are the times of one train, pass numpy.unique(times)."
            ) from None
        first = own_start if start is None else _limit("start", start, scale, self._origin)
        last = own_stop if stop is None else _limit("stop", stop, scale, self._origin)
        self._set(values[kept], first, last, tuple(notes))
        self._marks = given.take(kept)
        if isinstance(times, SpikeTrain):
            self._inputs, self._zero = times.inputs, times.zero
            self._lead_in = times.lead_in if self.start == times.start else None
        for note in notes:
            warn(note)

    @classmethod
    def from_intervals(cls, intervals: ArrayLike, *, time_unit: str = "s") -> Self:
        """The train with these interspike intervals and its first spike at 0."""
        values = vector(intervals, "intervals")
        if (values <= 0).any():
            raise InputError(
                f"{(values <= 0).sum()} intervals are zero or negative; remove them, or use "
                "SpikeTrain(times) if these are spike times."
            )
        return cls._trusted(_times_of(values / per_second(time_unit), 0.0))

    @classmethod
    def _trusted(
        cls,
        times: Floats,
        start: float | None = None,
        stop: float | None = None,
        notes: tuple[str, ...] = (),
    ) -> Self:
        train = object.__new__(cls)
        train._set(times, start, stop, notes)
        return train

    def _set(
        self, times: Floats, start: float | None, stop: float | None, notes: tuple[str, ...]
    ) -> None:
        if start is None:
            start = times[0] if len(times) else min(0.0, stop or 0.0)
        if stop is None:
            stop = times[-1] if len(times) else start
        if stop < start or (len(times) and (times[0] < start or times[-1] > stop)):
            span = (
                f"the spikes ({on_clock(times[0])} to {on_clock(times[-1])} s)"
                if len(times)
                else "any time"
            )
            raise InputError(
                f"The window from {on_clock(start)} to {on_clock(stop)} s does not hold {span}; "
                "widen start and stop, or cut the train with train.between(start, stop)."
            )
        self._spikes = read_only(times)
        self._notes = notes
        self._start = float(start)
        self._stop = float(stop)

    @property
    def times(self) -> Floats:
        """The spike times, in seconds; read-only."""
        return read_only(self._spikes)

    @property
    def start(self) -> float:
        """When observation began, in seconds."""
        return self._start

    @property
    def stop(self) -> float:
        """When observation ended, in seconds."""
        return self._stop

    @property
    def inputs(self) -> Inputs:
        """Its inputs by name: signals, events (with `times`) and conditions (with `value`)."""
        return self._inputs

    @property
    def lead_in(self) -> LeadIn | None:
        """What is known of the unit before the window, if this was cut from a longer train."""
        return self._lead_in

    @property
    def zero(self) -> float | None:
        """The recording's time when this train's clock shows 0, if it was cut from one."""
        return self._zero

    @property
    def marks(self) -> Marks:
        """Its marks by name, each an array beside `times`."""
        return self._marks

    @property
    def origin(self) -> datetime | None:
        """The date of the recording's time 0, in its time zone, if it was made from dates."""
        return self._origin

    def seconds_at(self, moments: Any) -> Any:
        """Dates as times on its clock. Anything else is left as it is."""
        seconds = seconds_since(self.origin, moments)
        return seconds if seconds is moments else seconds - (self.zero or 0.0)

    def with_inputs(self, inputs: Mapping[str, Any]) -> Self:
        """The same train with these inputs too, which `pp.fit` and `pp.analyze` then use.

        Parameters
        ----------
        inputs
            By name: a `Signal` or a series or table of pandas, Polars, xarray, pynapple, Neo or
            PyNWB; an array of event times in seconds; or another train.

        Examples
        --------
        >>> SpikeTrain([0.1, 0.5]).with_inputs({"click": [0.05, 0.45]})
        SpikeTrain(2 spikes, 0.1 to 0.5 s; inputs: click)
        """
        return self._attach(inputs, must_overlap=True)

    def _attach(self, inputs: Mapping[str, Any], *, must_overlap: bool) -> Self:
        (added,) = inputs_by_part(inputs, Places(self.parts, False), must_overlap=must_overlap)
        return self.replacing(inputs=Inputs({**self.inputs, **added}))

    def without_inputs(self) -> Self:
        return self.replacing(inputs=NO_INPUTS) if self.inputs else self

    @property
    def parts(self) -> tuple["SpikeTrain", ...]:
        return (self,)

    def between(self, start: Any, stop: Any) -> Self:
        """The part of the train from `start` to `stop`, in seconds or as dates, both included.

        The spikes before it stay known as its lead-in, for what scores whole windows.
        """
        start = require_number("start", self.seconds_at(start))
        stop = require_number("stop", self.seconds_at(stop))
        if stop < start or stop < self.start or start > self.stop:
            raise InputError(
                f"{on_clock(start)} to {on_clock(stop)} s is no part of the window, "
                f"{on_clock(self.start)} to {on_clock(self.stop)} s; choose times inside it."
            )
        inside = slice(self.times.searchsorted(start), self.times.searchsorted(stop, "right"))
        part = self.take(inside, max(start, self.start), min(stop, self.stop))
        if start > self.start:
            part._lead_in = self.memo.get("lead-in source", self._lead_in_source).before(start)
        return part

    def _lead_in_source(self) -> LeadInSource:
        times, marks = self.known_events
        return LeadInSource(times, self._lead_in.start if self._lead_in else self.start, marks)

    @property
    def known_events(self) -> tuple[Floats, Marks]:
        """The times and marks of the lead-in, and then its own."""
        if (lead := self._lead_in) is None:
            return self.times, self.marks
        marks = Marks.joined([lead.marks, self.marks], [lead.count, len(self)])
        return np.concatenate([lead.times, self.times]), marks

    def take(self, index: Any, start: float | None = None, stop: float | None = None) -> Self:
        """Some of its events, with their marks. Every cut and repair goes through this.

        Parameters
        ----------
        index
            A slice, a mask, or rising numbers.
        start, stop
            The window, in seconds, if it is to change.

        Examples
        --------
        >>> train = SpikeTrain([1, 2, 3], marks={"size": [5, 7, 6]})
        >>> train.take(train.marks["size"] > 5).times
        array([2., 3.])
        """
        try:
            times = self.times[index]
        except IndexError as error:
            raise InputError(f"That is no index of its {len(self)} events: {error}.") from None
        is_plain = isinstance(index, slice) and index.step is None
        if not is_plain and (times.ndim != 1 or (np.diff(times) <= 0).any()):
            raise InputError("Take events by a slice, a mask or a list of rising numbers.")
        start, stop = self.start if start is None else start, self.stop if stop is None else stop
        train = self.with_times(times, start, stop)
        train._marks = self._marks.take(index)
        return train

    def with_times(self, times: Floats, start: float, stop: float) -> Self:
        """Other spikes, known to increase, in another window of the same recording.

        They have no marks; for its own spikes use `take`. The lead-in stays if the start does.
        """
        train = self._trusted(times, start, stop)
        train._inputs, train._zero, train._origin = self._inputs, self._zero, self._origin
        train._lead_in = self._lead_in if start == self.start else None
        return train

    def __len__(self) -> int:
        return len(self._spikes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SpikeTrain):
            return NotImplemented
        same_window = (self.start, self.stop) == (other.start, other.stop)
        same_events = np.array_equal(self.times, other.times) and self.marks == other.marks
        return same_window and same_events and self.inputs == other.inputs

    def __hash__(self) -> int:
        return hash((self.start, self.stop, len(self)))

    def __repr__(self) -> str:
        if (origin := self.origin) is not None and not self.zero:
            first, last = first_and_last(origin, self.start, self.stop)
            return f"SpikeTrain({len(self)} events, {first} to {last}{self._named_inputs})"
        return (
            f"SpikeTrain({len(self)} spikes, {on_clock(self.start)} to {on_clock(self.stop)} "
            f"s{self._named_inputs})"
        )


def unchecked_train(
    times: Floats,
    start: float | None = None,
    stop: float | None = None,
    notes: tuple[str, ...] = (),
) -> SpikeTrain:
    """From seconds that are known to increase."""
    return SpikeTrain._trusted(times, start, stop, notes)


def marks_at(window: SpikeTrain, times: Floats) -> Marks:
    """Those of a window's or its lead-in's events at these times; NaN for one that was made up."""
    known, marks = window.memo.get("known events", lambda: window.known_events)
    if not len(known) or not marks:
        return Marks({name: np.full(len(times), np.nan) for name in marks})
    middles = window.memo.get("between events", lambda: (known[1:] + known[:-1]) / 2)
    nearest = middles.searchsorted(times)
    is_real = np.isclose(known[nearest], times, rtol=1e-12, atol=1e-6)
    return Marks({name: np.where(is_real, marks[name][nearest], np.nan) for name in marks})


def train_of_intervals(intervals: Floats, first: float = 0.0) -> SpikeTrain:
    """From intervals in seconds that are known not to be negative."""
    return unchecked_train(_times_of(intervals, first))


def _times_of(intervals: Floats, first: float) -> Floats:
    return increasing(np.cumsum(np.concatenate([[first], intervals])))


def increasing(times: Floats) -> Floats:
    """Part the times of intervals too short for floating point, so that none is lost."""
    for place in np.flatnonzero(np.diff(times) <= 0) + 1:
        while place < len(times) and times[place] <= times[place - 1]:
            times[place] = np.nextafter(times[place - 1], np.inf)
            place += 1
    return times


def _origin_of(times: Any) -> datetime | None:
    """That of dates, or the one that `to_neo` noted."""
    noted = getattr(times, "annotations", {}).get("origin")
    return noted if isinstance(noted, datetime) else origin_among([times])


def _marks_of(times: Any) -> Mapping[str, Any]:
    """Those that a train brings: ours, or Neo's numeric annotations."""
    if isinstance(times, SpikeTrain):
        return times.marks
    given = getattr(times, "array_annotations", {})
    return {name: values for name, values in given.items() if values.dtype.kind in "iuf"}


def _limit(name: str, value: Any, scale: float, origin: datetime | None = None) -> float:
    if is_dated(value):
        return float(seconds_since(origin, value))
    own = own_seconds(value)
    return require_number(name, value) / scale if own is None else float(own)


def _in_seconds(times: Any, scale: float) -> tuple[Floats, tuple[float | None, float | None]]:
    """A copy of the times in seconds, and the window if they bring one."""
    window: tuple[float | None, float | None] = (None, None)
    if isinstance(times, SpikeTrain):
        return times.times, (times.start, times.stop)
    if hasattr(times, "time_support"):
        if hasattr(times, "d"):
            raise InputError("This has values, and so is no Ts; pp.read gives any units in it.")
        support = times.time_support
        if len(support) > 1:
            raise InputError("This Ts has several epochs; pp.read(ts) gives them as Trials.")
        if len(support):
            window = (float(support.start[0]), float(support.end[0]))
        return vector(times.t, "times").copy(), window
    if (own := own_seconds(times)) is not None:
        if hasattr(times, "t_start"):
            window = (_limit("start", times.t_start, 1), _limit("stop", times.t_stop, 1))
        return vector(own, "times", finite=False), window
    return vector(times, "times", finite=False) / scale, window
