"""What may drive a neuron: signals, events, and the conditions of trials.

An input is a view, on its train's clock, of a `Record` that any number of trains share.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from pointproc._arrays import Floats, floats, vector
from pointproc._errors import InputError, require_number, require_positive
from pointproc._words import on_clock
from pointproc.tables.raw_input import DEGREES, SIGNAL
from pointproc.tables.roles import sorted_out
from pointproc.trains.mending import angle_unit_of, mended, require_radians, unwrapped
from pointproc.trains.raw.objects import as_samples, raw_input_of, seconds_of
from pointproc.trains.record import Record, are_frames, require_frames

NO_VALUE = "none"  # the label of a trial that lacks a condition


class Input(ABC):
    """One input of one train."""

    record: Record
    offset = 0.0  # the record's time when the train's clock shows 0
    _origin = ""  # where it was read and what was mended, for the summary

    @property
    @abstractmethod
    def kind(self) -> str:
        """One of "signal", "angle", "events", "label" and "value"."""

    @property
    def label(self) -> str:
        """Its text, if it is a trial's label."""
        return ""

    @property
    def times(self) -> Floats:
        """The times of its samples or events, in seconds on the train's clock."""
        return self.record.times - self.offset if self.offset else self.record.times

    def _shifted(self, zero: float) -> Self:
        """The same input, on a clock that starts at `zero`."""
        moved = copy.copy(self)
        moved.offset = self.offset + zero
        return moved

    def _found_in(self, origin: str) -> Self:
        """The same input, with this origin."""
        found = copy.copy(self)
        found._origin = origin
        return found

    @property
    def _identity(self) -> tuple[str, str, float, str]:
        """All that tells it from another."""
        return self.kind, self.record.key, self.offset, self.label

    def __eq__(self, other: object) -> bool:
        return self._identity == other._identity if isinstance(other, Input) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._identity)


class Signal(Input):
    """A sampled quantity that may drive a neuron, such as a sound, a position or a movie.

    Parameters
    ----------
    values
        A value for each sample, a row with a column for each channel, or a frame of any shape.
        Frames may be 8-bit or memory-mapped, and each stays on until the next. NaN marks what is
        missing. A pynapple, Neo, pandas or xarray series brings its own times.
    sampling_rate, start
        In hertz, and the time of the first sample in seconds.
    times
        Or the time of each sample, in seconds. A few that are missing, repeated or out of order
        are mended with a warning.
    circular
        Whether the values are angles, in radians.

    Examples
    --------
    >>> Signal([0, 2, 4], sampling_rate=10).at([0.05, 0.2])
    array([1., 4.])
    """

    def __init__(
        self,
        values: ArrayLike,
        *,
        sampling_rate: float | None = None,
        times: ArrayLike | None = None,
        start: float | None = None,
        circular: bool = False,
    ) -> None:
        own_times, samples, unit = _times_and_samples(
            values, sampling_rate is None and times is None
        )
        if sampling_rate is not None and times is None:
            first = 0.0 if start is None else require_number("start", _plain(start, "s"))
            rate = require_positive("sampling_rate", _plain(sampling_rate, "Hz"))
            at = first + np.arange(len(samples)) / rate
        elif sampling_rate is not None or start is not None:
            raise InputError("Give times, or sampling_rate and perhaps start; not both.")
        elif times is None and own_times is None:
            raise InputError("A signal needs its times; pass sampling_rate= (in hertz) or times=.")
        else:
            at = vector(own_times if times is None else seconds_of(times), "times", finite=False)
        require_frames(samples.shape, None if sampling_rate is not None else len(at))
        at, samples, faults = mended(at, samples)
        if len(at) < 2:
            raise InputError("A signal needs two samples or more, at times that increase.")
        if circular and are_frames(samples):
            raise InputError("A movie cannot be circular; give angles as a few channels.")
        if circular and angle_unit_of(unit) == DEGREES:
            samples = np.radians(samples)
        elif circular:
            require_radians(at, samples)
        self.record = Record.of(floats(at), samples)
        self.circular = bool(circular)
        self._origin = ", ".join(faults)

    @property
    def kind(self) -> str:
        return "angle" if self.circular else "signal"

    @property
    def values(self) -> Floats:
        """The samples, with a column for each channel if there are several, or the frames."""
        record = self.record
        if len(record.frame_shape) > 1:
            return record.frames
        return floats(record.values[:, 0] if record.frame_shape == (1,) else record.values)

    def at(self, times: ArrayLike) -> Floats:
        """The values at these times, on lines between the samples, and held beyond their ends.

        An image is held until the next.
        """
        record = self.record
        if len(record.frame_shape) > 1:
            shown = record.times.searchsorted(floats(times) + self.offset, "right") - 1
            return floats(record.frames[np.maximum(shown, 0)])
        samples = record.values
        if self.circular:
            samples = record.memo.get("unwrapped", lambda: unwrapped(record.values))
        moments = floats(times) + self.offset
        right = np.clip(record.times.searchsorted(moments), 1, len(samples) - 1)
        before = record.times[right - 1]
        after = record.times[right]
        share = np.clip((moments - before) / (after - before), 0, 1)[..., None]
        found = samples[right - 1] + share * (floats(samples[right]) - samples[right - 1])
        found = found % (2 * np.pi) if self.circular else found
        return floats(found[..., 0] if samples.shape[1] == 1 else found)

    def speed(self, smoothing: float = 0.2) -> "Signal":
        """How fast it moves, in its own unit a second, over `smoothing` seconds on each side."""
        if self.record.is_movie:
            raise InputError("A movie has no speed; give a position or an angle.")
        reach = max(require_positive("smoothing", smoothing), self.record.step)
        times = self.times
        before, after = np.clip([times - reach, times + reach], times[0], times[-1])
        change = (self.at(after) - self.at(before)).reshape(len(times), -1)
        if self.circular:
            change = (change + np.pi) % (2 * np.pi) - np.pi
        return Signal(np.linalg.norm(change, axis=1) / (after - before), times=times)

    def __repr__(self) -> str:
        count, channels = self.record.values.shape
        first, last = self.record.times[[0, -1]] - self.offset
        more = f", {channels} channels" if channels > 1 else ""
        if len(self.record.frame_shape) > 1:
            more = f", frames of {' x '.join(map(str, self.record.frame_shape))}"
        if self.circular:
            more += ", circular"
        return f"Signal({count} samples, {on_clock(first)} to {on_clock(last)} s{more})"


def _times_and_samples(values: Any, needs_times: bool) -> tuple[Floats | None, Floats, str]:
    """The times that a signal's values bring, if any; those values; and their stated unit."""
    is_stored = are_frames(values) and type(values).__module__.startswith(("h5py", "zarr"))
    is_plain_array = type(values) in (np.ndarray, np.memmap, np.ma.MaskedArray)
    if isinstance(values, list | tuple) or is_stored or is_plain_array:
        return None, as_samples(values), ""
    if hasattr(values, "magnitude") and not hasattr(values, "times"):
        return None, as_samples(values), values.units.dimensionality.string
    raw = raw_input_of(values)
    if raw.columns and not needs_times:
        table = np.column_stack([column.checked() for column in raw.columns.values()])
        return None, as_samples(table), raw.value_unit
    raw = sorted_out(replace(raw, kind=SIGNAL))
    if raw.samples is None:
        raise InputError("These are times, and a signal needs values; give them as events.")
    return raw.times, raw.samples, raw.value_unit


def _plain(number: Any, unit: str) -> Any:
    """A number that may carry a unit, as Neo's do."""
    return float(number.rescale(unit).magnitude) if hasattr(number, "rescale") else number


class Events(Input):
    """The times of something that happens, such as a stimulus or another neuron's spikes."""

    kind = "events"

    def __init__(self, times: Floats) -> None:
        self.record = Record.of(np.sort(times), np.empty((len(times), 0)))

    def __repr__(self) -> str:
        return f"Events({len(self.record.times)} times)"


class Condition(Input):
    """A trial's `value`: a number, or a label. A number that the trial lacks is NaN."""

    def __init__(self, value: float | str) -> None:
        self.value = value
        self.record = Record.of(np.zeros(1), floats([[0 if isinstance(value, str) else value]]))

    @classmethod
    def lacking(cls, stand_in: float) -> "Condition":
        """For a trial without its number. A model takes the stand-in, which no other trial has."""
        condition = cls(stand_in)
        condition.value = np.nan
        return condition

    @property
    def kind(self) -> str:
        return "label" if isinstance(self.value, str) else "value"

    @property
    def label(self) -> str:
        if isinstance(self.value, str):
            return self.value
        return NO_VALUE if np.isnan(self.value) else ""

    def __repr__(self) -> str:
        return f"Condition({self.value!r})"


def fingerprint(given: Input) -> tuple[tuple[str, str, float, str], str]:
    """All that an analysis reads or says of an input."""
    return given._identity, given._origin


def restored(kind: str, record: Record, offset: float, label: str) -> Input:
    """An input from the parts that an archive holds."""
    if kind == "label":
        return Condition(label)._shifted(offset)
    if kind == "value":
        return (Condition.lacking if label else Condition)(record.values.item())._shifted(offset)
    found: Any = object.__new__(Events if kind == "events" else Signal)
    found.record, found.offset, found.circular = record, offset, kind == "angle"
    return found  # type: ignore[no-any-return]


class MissingInputError(InputError, KeyError):
    """An input that a train does not have."""

    __str__ = InputError.__str__


class Inputs(Mapping[str, Input]):
    """A train's inputs by name."""

    def __init__(self, inputs: Mapping[str, Input] | None = None) -> None:
        self._inputs = dict(inputs or {})

    def __getitem__(self, name: str) -> Input:
        if name not in self._inputs:
            raise MissingInputError(
                f"The model needs the input {name!r}, and this train has "
                f"{', '.join(map(repr, self)) or 'none'}. Add it with train.with_inputs; to "
                "simulate, pass inputs=, or like= a train that has it."
            )
        return self._inputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._inputs)

    def __len__(self) -> int:
        return len(self._inputs)

    def __repr__(self) -> str:
        return repr(self._inputs)

    def shifted(self, zero: float) -> "Inputs":
        """The same inputs, on a clock that starts at `zero`."""
        return Inputs({name: given._shifted(zero) for name, given in self.items()})


NO_INPUTS = Inputs()
