"""An input's values through time, beside the units that were recorded with it."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError, unknown
from pointproc.trains import Train
from pointproc.trains.inputs import Input, Signal
from pointproc.trains.one_clock import OneClock, Steps, has_own_clocks

ROOM = 10.0  # seconds between trials on the one clock, which is more than a neuron remembers


def input_of(units: Mapping[str, Train], name: str) -> Input:
    """An example of it, once all the units are found to have it, and of a kind that has places."""
    examples = []
    for unit, train in units.items():
        if name not in train.input_names:
            raise InputError(
                f"Unit {unit!r}: {unknown('input', name, train.input_names)} Inputs are added by "
                "with_inputs, or --input."
            )
        examples.append(train.parts[0].inputs[name])
    if len({(each.kind, each.record.frame_shape) for each in examples}) > 1:
        raise InputError(f"The input {name!r} differs in kind between units; make it alike.")
    if not has_places(examples[0]):
        raise InputError(
            f"The input {name!r} must be a signal of one or two channels, or a label or a number "
            "for each trial. Align to events, and pick channels from a larger signal."
        )
    return examples[0]


def has_places(given: Input) -> bool:
    """Whether it can be put on a grid."""
    return given.record.frame_shape in ((1,), (2,))


@dataclass(frozen=True, eq=False)
class Course:
    """Units that share a signal, on one clock."""

    units: dict[str, Train]
    input: str

    @cached_property
    def clock(self) -> OneClock:
        """That on which all times here are."""
        return OneClock.of(self.units.values(), ROOM)

    @cached_property
    def windows(self) -> Floats:
        """In which any of the units was observed."""
        return self.clock.watched(self.units.values())

    @cached_property
    def samples(self) -> Steps:
        """Steps as fine as the signal's own."""
        return Steps.over(self.windows, min(signal.record.step for signal, _ in self._spans))

    @cached_property
    def values(self) -> Floats:
        """At the middle of each of those."""
        return self.at(self.samples.centres)

    def at(self, times: Floats) -> Floats:
        """A row for each of some rising times, with NaN where the signal is not known."""
        n_channels = next(iter(self._spans))[0].record.frame_shape[0]
        values = np.full((len(times), n_channels), np.nan)
        for (signal, offset), (start, stop) in self._spans.items():
            inside = slice(times.searchsorted(start), times.searchsorted(stop, "right"))
            own = times[inside] - offset
            is_known = signal.record.known(own + signal.offset)[:, None]
            values[inside] = np.where(is_known, signal.at(own).reshape(-1, n_channels), np.nan)
        return values

    @cached_property
    def _spans(self) -> dict[tuple[Signal, float], tuple[float, float]]:
        """The time for which each signal serves. With it is what puts its times on the clock."""
        spans: dict[tuple[Signal, float], tuple[float, float]] = {}
        for train in self.units.values():
            for part, offset in zip(train.parts, self.clock.offsets(train).tolist(), strict=True):
                key = cast(Signal, part.inputs[self.input]), offset
                start, stop = spans.get(key, (np.inf, -np.inf))
                spans[key] = min(start, part.start + offset), max(stop, part.stop + offset)
        return spans


def courses_of(units: Mapping[str, Train], name: str) -> list[Course]:
    """One for each session: units of different days have different signals."""
    sessions: dict[Hashable, dict[str, Train]] = {}
    for unit, train in units.items():
        signals = [part.inputs[name] for part in train.parts]
        key = tuple(signals) if has_own_clocks(train) else frozenset(signals)
        sessions.setdefault(key, {})[unit] = train
    return [Course(session, name) for session in sessions.values()]


def one_course(units: Mapping[str, Train], name: str) -> Course:
    """That of units which must be of one session."""
    course, *others = courses_of(units, name)
    if others:
        raise InputError(
            f"These units have different {name}, so they were not recorded together; decode one "
            "session at a time."
        )
    return course
