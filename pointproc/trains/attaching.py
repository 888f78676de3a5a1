"""Giving inputs to the parts of a train, and saying how each was read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pointproc._arrays import floats
from pointproc._errors import InputError, collecting, warn
from pointproc._words import counted, on_clock, rounded, span_text
from pointproc.trains.inputs import Condition, Input, Signal
from pointproc.trains.raw.placing import Places
from pointproc.trains.table import Window

OWN_PAST, TRIAL_TIME, RECORDING_TIME = RESERVED = ("own past", "time in trial", "time in recording")
_LEAST_COVER = 0.01
_SUSPICIOUSLY_LONG = 500
_MOST_LABELS = 6  # in a line


def inputs_by_part(
    given: Mapping[str, Any], places: Places, *, must_overlap: bool = True
) -> list[dict[str, Input]]:
    """For each part, its new inputs by name."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError("Inputs are a dictionary by name, as in with_inputs({'sound': signal}).")
    found: list[dict[str, Input]] = [{} for _ in places.parts]
    for name, thing in given.items():
        try:
            if name in RESERVED:
                raise InputError("That name is kept for results; choose another.")
            with collecting() as notes:
                inputs = places.inputs_from(thing)
            if len({(each.kind, each.record.frame_shape) for each in inputs}) > 1:
                raise InputError("It is of different kinds in different trials; make them alike.")
            if must_overlap:
                _require_overlap(name, inputs, places.parts)
        except InputError as error:
            raise InputError(f"The input {name!r}: {error}") from None
        for note in dict.fromkeys(notes):
            warn(f"The input {name!r}: {note}")
        for own, each in zip(found, inputs, strict=True):
            own[name] = each
    return found


def how_read(name: str, parts: Sequence[Window]) -> str:
    """One line, such as "tone: 150 events, from 1.2 to 197 s, column onset_s"."""
    inputs = [part.inputs[name] for part in parts]
    first = inputs[0]
    phrases = [_of_conditions(inputs)] if isinstance(first, Condition) else _of_timed(inputs, parts)
    return f"{name}: {', '.join(filter(None, [*phrases, first._origin]))}"


def _of_conditions(inputs: Sequence[Condition]) -> str:
    if inputs[0].kind == "label":
        counts = Counter(given.label for given in inputs).most_common()
        listed = ", ".join(f"{count} {label}" for label, count in counts[:_MOST_LABELS])
        if len(counts) > _MOST_LABELS:
            listed += f", and {len(counts) - _MOST_LABELS} more labels"
        return f"a label for each trial ({listed})"
    values = floats([given.value for given in inputs])
    known = values[~np.isnan(values)]
    words = "a number for each trial"
    if len(known):
        words += f", from {rounded(known.min(), 4)} to {rounded(known.max(), 4)}"
    return words if len(known) == len(values) else f"{words}, missing in {len(values) - len(known)}"


def _of_timed(inputs: Sequence[Input], parts: Sequence[Window]) -> list[str]:
    records = list({given.record.key: given.record for given in inputs}.values())
    is_shared = len(records) == 1
    distinct = inputs[:1] if is_shared else inputs
    count = sum(len(given.record.times) for given in distinct)
    phrases = [counted(count, "event")]
    if isinstance(inputs[0], Signal):
        what = "an angle" if inputs[0].circular else "a signal"
        channels = records[0].values.shape[1]
        phrases = [f"{what} of {channels} channels" if channels > 1 else what]
        if records[0].is_movie:
            phrases = [f"a movie of {' x '.join(map(str, records[0].frame_shape))} values"]
        phrases.append(f"{count} samples at {rounded(1 / records[0].step, 4)} Hz")
        if lost := sum(int(record.lost.sum()) for record in records):
            phrases.append(f"{lost} of them NaN")
    if ends := [record.times[[0, -1]] for record in records if len(record.times)]:
        phrases.append(span_text(np.min(ends), np.max(ends)))
    if any(given.offset for given in inputs):
        phrases.append("moved from the recording's clock")
    elif not is_shared:
        phrases.append("given for each trial")
    elif len(parts) > 1 and parts[1].start < parts[0].stop:
        phrases.append("on the trials' own clock")
    return phrases


def _require_overlap(name: str, inputs: Sequence[Input], parts: Sequence[Window]) -> None:
    timed = [
        (*(each.record.times[[0, -1]] - each.offset), part.start, part.stop)
        for each, part in zip(inputs, parts, strict=True)
        if not isinstance(each, Condition) and len(each.record.times)
    ]
    if not timed:
        return
    first, last, start, stop = floats(timed).T
    spans = (
        f"It runs from {on_clock(first.min())} to {on_clock(last.max())} s, and the spikes from "
        f"{on_clock(start.min())} to {on_clock(stop.max())} s; put both in seconds, on one clock."
    )
    length = stop.max() - start.min()
    if isinstance(inputs[0], Signal):
        covered = np.maximum(np.minimum(last, stop) - np.maximum(first, start), 0).sum()
        apart = covered < _LEAST_COVER * (stop - start).sum()
    else:  # an event may act for a while after it
        apart = first.min() > stop.max() or last.max() < start.min() - length
    if apart and inputs[0].record.is_movie:
        spans += f" Its shape is {inputs[0].record.frames.shape}, in which time must come first."
    if apart:
        raise InputError(f"It does not overlap the spikes. {spans}")
    if length and last.max() - first.min() > _SUSPICIOUSLY_LONG * length:
        warn(f"CHECK THE TIME UNIT of the input {name!r}. {spans}")
