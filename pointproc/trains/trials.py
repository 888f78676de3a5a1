"""Several windows of one unit."""

import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any, Self, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pointproc._arrays import vector
from pointproc._errors import InputError, require_number, warn
from pointproc._words import on_clock
from pointproc.tables.dates import is_dated, seconds_since
from pointproc.trains.aligning import Alignment, Schedule, checked_window, epoch
from pointproc.trains.attaching import inputs_by_part
from pointproc.trains.inputs import Inputs
from pointproc.trains.marks import Marks
from pointproc.trains.observed import Observed, adopt_tables, most_share_a_moment, window_limits
from pointproc.trains.raw.placing import Places
from pointproc.trains.spike_train import SpikeTrain, marks_at, train_of_intervals, unchecked_train
from pointproc.trains.table import IntervalTable

_ROUNDING = 1e-8  # seconds, by which moving a spike to a trial's clock and back may change it


class Trials(Observed[SpikeTrain]):
    """Repeated trains of one unit, or the epochs cut from one train.

    No interval crosses a boundary. Fits and tests count all of each trial: the wait for its first
    spike, the open interval at its end, and trials with no spike.

    Parameters
    ----------
    trains
        `SpikeTrain` objects, which keep their windows, or arrays of times.
    start, stop, time_unit
        The window and time unit of the trials given as arrays. The default window runs from
        the earliest spike of any of them to the latest.

    Examples
    --------
    >>> trials = Trials([[0.1, 0.4], [], [0.2, 0.3, 0.9]], start=0, stop=1)
    >>> trials
    Trials(3 trials, 5 spikes, 3 s in all)
    >>> trials.intervals
    array([0.3, 0.1, 0.6])
    >>> trials[[len(trial) > 0 for trial in trials]]
    Trials(2 trials, 5 spikes, 2 s in all)
    """

    _has_open_intervals = True
    _alignment = Alignment()

    def __init__(
        self,
        trains: Iterable[SpikeTrain | ArrayLike],
        *,
        start: float | None = None,
        stop: float | None = None,
        time_unit: str = "s",
    ) -> None:
        given: list[Any] = list(trains) if isinstance(trains, Iterable) else []
        if not given or any(np.isscalar(train) for train in given):
            raise InputError(
                "Trials takes a list with one train, or list of times, for each trial."
            )
        keeps_windows = start is None and stop is None
        parts = []
        for train in given:
            if keeps_windows and isinstance(train, SpikeTrain):
                parts.append(train)
            else:
                parts.append(SpikeTrain(train, start=start, stop=stop, time_unit=time_unit))
        windows = ("start", "t_start", "time_support")
        bare = [i for i, train in enumerate(given) if not any(hasattr(train, w) for w in windows)]
        if fired := [parts[i] for i in bare if len(parts[i])]:
            first = min(p.start for p in fired)
            last = max(p.stop for p in fired)
            for i in bare:
                parts[i] = parts[i].take(slice(None), first, last).replacing(notes=parts[i].notes)
        if len({frozenset(part.inputs) for part in parts}) > 1:
            raise InputError(
                "Some of these trains have inputs that others lack; give all the same."
            )
        self._trains = tuple(_from_origin(part, parts[0].origin) for part in parts)
        self._notes = tuple(
            f"Trial {i}: {note}" for i, part in enumerate(parts) for note in part.notes
        )

    @classmethod
    def around(
        cls,
        train: "SpikeTrain | Trials",
        events: Any,
        window: tuple[float, float] | None = (-0.5, 1.0),
    ) -> Self:
        """Cut a trial around each event, with time 0 at the event.

        Each trial keeps its lead-in, and the train's other inputs come along on its clock. An event
        that is missing (NaN), or whose window leaves the time observed, is left out with a warning;
        `with_inputs` still takes a label for each event, and leaves out the same ones. Windows that
        overlap are shortened, so that no spike counts twice.

        Parameters
        ----------
        train
            The whole recording; or trials, which are then cut again.
        events
            Times in seconds, or the name of one of the train's inputs.
        window
            The start and stop of each trial, in seconds from its event. None chooses them from
            the events' spacing.

        Examples
        --------
        >>> train = SpikeTrain([0.2, 1.1, 3.25, 3.5], start=0, stop=5)
        >>> Trials.around(train, [1, 3], window=(-0.5, 1))[1].times
        array([0.25, 0.5 ])
        """
        events = require_train(train).parts[0].seconds_at(events)
        schedule = Schedule.of(train.parts, events, alignment_of(train).keys)
        notes = []
        schedule.require_same_clock()
        if window is None:
            window, note = schedule.chosen_window()
            notes.append(note)
        cut = schedule.cut(checked_window(window))
        cut.require_trials()
        notes += cut.notes
        for note in notes:
            warn(note)
        return cls(cut.parts).replacing(alignment=cut.alignment, notes=(*notes, *train.notes))

    @classmethod
    def from_epochs(
        cls, train: SpikeTrain, starts: ArrayLike, stops: ArrayLike, *, align: bool = True
    ) -> Self:
        """Cut epochs from one train. Its inputs come along, and each keeps its lead-in.

        Parameters
        ----------
        train
            The whole recording.
        starts, stops
            The limits of each epoch, in seconds.
        align
            Measure time in each epoch from its start. Otherwise the recording's times stay.
        """
        starts = vector(train.seconds_at(starts), "starts")
        stops = vector(train.seconds_at(stops), "stops")
        if len(starts) != len(stops):
            raise InputError(f"{len(starts)} starts but {len(stops)} stops; give one of each.")
        parts = []
        for start, stop, meets_another in zip(starts, stops, np.isin(stops, starts), strict=True):
            part = train.between(start, stop)
            zero = start if align else 0.0
            span = part.start - zero, part.stop - zero
            parts.append(epoch(train, zero, span, keeps_stop=not meets_another or start == stop))
        return cls(parts)

    @property
    def inputs(self) -> dict[str, tuple[Any, ...]]:
        """Its inputs by name, each with an entry for every trial."""
        return {name: tuple(part.inputs[name] for part in self) for name in self.input_names}

    def with_inputs(self, inputs: Mapping[str, Any]) -> Self:
        """The same trials with these inputs too.

        Parameters
        ----------
        inputs
            By name: what `SpikeTrain.with_inputs` takes; or a list or column with a signal, event
            times, a number or a label for each trial; or another neuron's trials. What is on the
            clock of the recording that the trials were cut from is moved onto theirs. A number for
            each trial is a value, unless the numbers follow the trials through the recording.
            After `around`, a list may have an entry for each event, left out or not.

        Examples
        --------
        >>> Trials([[0.1], [0.3]], start=0, stop=1).with_inputs({"side": ["left", "right"]})
        Trials(2 trials, 2 spikes, 2 s in all; inputs: side)
        """
        return self._attach(inputs, must_overlap=True)

    def _attach(self, inputs: Mapping[str, Any], *, must_overlap: bool) -> Self:
        _, kept, n_events, keys = self._alignment
        places = Places(self.parts, True, kept, n_events, keys)
        pairs = zip(self, inputs_by_part(inputs, places, must_overlap=must_overlap), strict=True)
        return self._with(
            [part.replacing(inputs=Inputs({**part.inputs, **new})) for part, new in pairs]
        )

    def without_inputs(self) -> Self:
        if not self.input_names:
            return self
        return self._with([part.without_inputs() for part in self])

    def _with(self, parts: list[SpikeTrain]) -> Self:
        return type(self)(parts).replacing(alignment=self._alignment, notes=self.notes)

    @property
    def event_name(self) -> str:
        """What happened at time 0, if the trials were cut around events that have a name."""
        return self._alignment.event_name

    @property
    def aligned(self) -> bool:
        """Whether there are several trials, and most of them share a stretch of time."""
        starts, stops = window_limits(self)
        if starts.max() < stops.min():
            return len(self) > 1
        # Windows that run from a first spike to a last are no trials that were cut short.
        return most_share_a_moment(self) and not all(p.start == p.times[0] for p in self if len(p))

    @property
    def parts(self) -> tuple[SpikeTrain, ...]:
        return self._trains

    def __len__(self) -> int:
        return len(self._trains)

    def __iter__(self) -> Iterator[SpikeTrain]:
        return iter(self._trains)

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> SpikeTrain: ...
    @overload
    def __getitem__(self, index: slice | list[Any] | NDArray[Any]) -> "Trials": ...
    def __getitem__(self, index: Any) -> "SpikeTrain | Trials":
        """One trial by its number; or some, by a slice, a list of numbers or a mask."""
        if isinstance(index, slice):
            return Trials(self._trains[index]).replacing(
                alignment=Alignment(self.event_name, keys=self._alignment.keys[index])
            )
        if np.ndim(index) == 0:
            return self._trains[operator.index(index)]
        numbers = _trial_numbers(index, len(self))
        return Trials([self._trains[k] for k in numbers]).replacing(
            alignment=self._alignment_of(numbers)
        )

    def between(self, start: Any, stop: Any) -> Self:
        """The part of each trial from `start` to `stop`, in seconds on its clock, both included.

        Time 0 and the inputs stay as they are, and the spikes before `start` join the lead-in. A
        trial that was not watched in that time is left out, with a warning.

        Examples
        --------
        >>> Trials([[0.1, 0.6], [0.2], [0.7, 0.8]], start=0, stop=1).between(0.5, 1)
        Trials(3 trials, 3 spikes, 1.5 s in all)
        """
        if any(part.zero for part in self) and (is_dated(start) or is_dated(stop)):
            raise InputError("Each of these trials has its own clock; give seconds on that.")
        start = require_number("start", self._trains[0].seconds_at(start))
        stop = require_number("stop", self._trains[0].seconds_at(stop))
        span = f"{on_clock(start)} to {on_clock(stop)} s"
        numbers = [k for k, part in enumerate(self) if part.start < stop and part.stop > start]
        if stop < start or not numbers:
            starts, stops = window_limits(self)
            raise InputError(
                f"{span} is no part of the trials, which run from {on_clock(starts.min())} to "
                f"{on_clock(stops.max())} s; choose times inside them."
            )
        cut = self._with([_trial_between(self._trains[k], start, stop) for k in numbers])
        if len(cut) == len(self):
            return cut
        note = f"Left out {len(self) - len(cut)} of {len(self)} trials, which lie outside {span}."
        warn(note)
        return cut.replacing(alignment=self._alignment_of(numbers), notes=(note, *self.notes))

    def _alignment_of(self, numbers: list[int]) -> Alignment:
        """That of some of the trials, which still know the events that they were cut around."""
        keys = self._alignment.keys and tuple(self._alignment.keys[k] for k in numbers)
        alignment = self._alignment._replace(keys=keys)
        # With as many trials as events, a list for `with_inputs` must mean the trials' new order.
        if not alignment.kept or len(numbers) == alignment.n_events:
            return Alignment(self.event_name, keys=keys)
        return alignment._replace(kept=tuple(alignment.kept[k] for k in numbers))

    def __eq__(self, other: object) -> bool:
        return self._trains == other._trains if isinstance(other, Trials) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._trains)

    def __repr__(self) -> str:
        size = f"{len(self)} trials, {self.n_spikes} spikes, {self.duration:g} s in all"
        return f"Trials({size}{self._named_inputs})"


def _from_origin(part: SpikeTrain, origin: datetime | None) -> SpikeTrain:
    """With the same dates and times, as a piece of the recording that began then."""
    if origin is None or part.origin is None or part.origin == origin:
        return part
    zero = (part.zero or 0.0) + seconds_since(origin, part.origin)
    return part.replacing(origin=origin, zero=zero)


def _trial_numbers(index: Any, count: int) -> list[int]:
    """The trials, out of `count`, that a user's mask or list of numbers picks."""
    chosen = np.asarray(index)
    is_mask = chosen.dtype == bool
    is_numbers = chosen.dtype.kind in "iu" or not chosen.size
    if isinstance(index, tuple) or chosen.ndim != 1 or not (is_mask or is_numbers):
        raise InputError(
            "Pick trials by a list of their numbers, or by a mask with True or False for each, as "
            "in trials[[0, 2]] or trials[sides == 'left']."
        )
    if is_mask and len(chosen) != count:
        raise InputError(f"The mask has {len(chosen)} entries for {count} trials; give one each.")
    numbers: list[int] = (np.flatnonzero(chosen) if is_mask else chosen).tolist()
    if not numbers:
        raise InputError("That picks no trial, and Trials cannot be empty; pick one or more.")
    for number in numbers:
        if not -count <= number < count:
            raise InputError(f"There is no trial {number}; choose from 0 to {count - 1}.")
    return numbers


def _trial_between(trial: SpikeTrain, start: float, stop: float) -> SpikeTrain:
    """Part of a trial. Its lead-in stays on the recording that all the trials share, if it can."""
    part = trial.replacing(lead_in=None).between(start, stop)
    lead = trial.lead_in
    if lead is None:
        return part
    skipped = trial.times[trial.times < start] + lead.offset
    count = lead.count + len(skipped)
    recording = lead.recording
    recorded = recording[lead.count : count]
    if len(recorded) < len(skipped) or (np.abs(recorded - skipped) > _ROUNDING).any():
        recording = np.r_[recording[: lead.count], skipped]  # as for a simulated trial
        own = trial.marks.take(slice(len(skipped)))
        marks = Marks.joined([lead.marks, own], [lead.count, len(skipped)])
        lead = replace(lead, recording=recording, recorded_marks=marks)
    return part.replacing(lead_in=replace(lead, count=count))


Train: TypeAlias = SpikeTrain | Trials


def trials_of_table(table: IntervalTable) -> Trials:
    """A trial for each unbroken run of rows: how a fold is handed to an estimator."""
    parts = []
    for run in table.runs():
        part = train_of_intervals(table.intervals[run], table.opened[run.start])
        window = table.window_of(run.start)
        last = run.stop - 1
        if window is not None and (
            window.inputs or window.marks
        ):  # summing spread intervals would lose step
            times = np.r_[table.opened[run], table.opened[last] + table.intervals[last]]
            part = unchecked_train(times).replacing(inputs=window.inputs)
            part = part.replacing(marks=marks_at(window, times))
        if table.censored[last]:
            part = part.take(slice(-1))
        parts.append(part)
    trials = Trials(parts)
    adopt_tables(trials, table, table)
    return trials


def alignment_of(train: Train) -> Alignment:
    """What its trials were cut around, and are called."""
    return train._alignment if isinstance(train, Trials) else Alignment()


def attached(train: Train, inputs: Mapping[str, Any], *, must_overlap: bool) -> Train:
    """As `with_inputs`. Without `must_overlap`, one may lie wholly outside the windows."""
    return train._attach(inputs, must_overlap=must_overlap)


def require_train(train: object) -> Train:
    if not isinstance(train, SpikeTrain | Trials):
        raise InputError(
            f"Expected a SpikeTrain or Trials, got {type(train).__name__}. Wrap times in "
            "pp.SpikeTrain(times), or take one unit from what pp.read returned: units[name]."
        )
    return train


def require_single(train: object) -> SpikeTrain:
    checked = require_train(train)
    if isinstance(checked, Trials):
        raise InputError("This takes one train; pass one trial, such as trials[0].")
    return checked
