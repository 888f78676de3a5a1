"""Whether an input is a signal or events. What its source states comes first, and a guess last."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError, collecting, warn
from pointproc.tables.clock import is_regular
from pointproc.tables.labels import warn_of_pooled_kinds
from pointproc.tables.raw_input import DEGREES, EVENTS, RADIANS, SIGNAL, STEPS, RawInput
from pointproc.tables.roles import SLOWEST_SAMPLING, sorted_out
from pointproc.trains.inputs import Events, Input, Signal
from pointproc.trains.mending import angle_unit_of, beyond_a_turn, held, unit_of_wrapping
from pointproc.trains.record import is_movie, require_frames

_FEW_LEVELS = 12
_SHORT, _MOST_DISORDER = 20, 0.3  # a longer list with more steps back is not one of times


def as_input(raw: RawInput) -> Input:
    """Each raw input is read once, however many units it is given to."""

    def with_notes() -> tuple[Input, list[str]]:
        with collecting() as notes:
            found = _read(sorted_out(raw))
            if isinstance(found, Events):
                warn_of_pooled_kinds(raw)
            if isinstance(found, Events) and raw.is_angle:
                warn("It was read as events, so the unit of an angle had no effect.")
            return found, notes

    found, notes = raw.memo.get("input", with_notes)
    for note in notes:
        warn(note)
    return found


def event_times(raw: RawInput, used: Collection[str] = ()) -> Floats:
    """The time in each row, or NaN, for an input that is wanted as events.

    `used` are the columns that inputs take.
    """
    found = sorted_out(replace(raw, kind=raw.kind or EVENTS) if raw.column else raw)
    if found.times is None or (found.samples is not None and _kind(found) in (SIGNAL, STEPS)):
        raise InputError("It is a sampled signal, and not events; give it as an input.")
    warn_of_pooled_kinds(raw, used)
    return found.times


def _read(raw: RawInput) -> Input:
    for note in raw.notes:
        warn(note)
    kind = _kind(raw)
    if kind is None:
        raise InputError(
            "It has values at slow or uneven times, and so may be events or a signal. Add @events, "
            "@signal, or @steps for values that hold until the next; or give the times alone, or "
            "pp.Signal(values, times=...)."
        )
    found = _events(raw) if kind == EVENTS else _signal(raw, kind)
    return found._found_in("; ".join(filter(None, [raw.origin, *raw.notes, found._origin])))


def _kind(raw: RawInput) -> str | None:
    """None if both readings are plausible."""
    if raw.kind is not None:
        return raw.kind
    if raw.samples is None or raw.times is None:
        return EVENTS if raw.samples is None else SIGNAL
    if is_movie(raw.samples.shape[1:]):
        return SIGNAL
    times = raw.times[np.isfinite(raw.times)]
    is_dense = len(times) > _SHORT and np.median(np.diff(times)) < SLOWEST_SAMPLING
    if is_dense and is_regular(times):
        return SIGNAL
    values = raw.samples[np.isfinite(raw.samples).all(axis=1)]
    n_levels = len(np.unique(values[:10_000], axis=0))
    if n_levels <= 1:  # a mark for each event
        return EVENTS
    is_varied = n_levels > min(_FEW_LEVELS, len(values) / 2)
    return SIGNAL if is_varied and (is_dense or is_regular(times)) else None


def _events(raw: RawInput) -> Input:
    if raw.times is None:
        raise InputError("It has no times, and so cannot be events; name their column.")
    times = raw.times[~np.isnan(raw.times)]
    if np.isinf(times).any():
        raise InputError("An event's time is infinite; remove it.")
    if raw.kind is None and len(times) > _SHORT and np.mean(np.diff(times) <= 0) > _MOST_DISORDER:
        raise InputError(
            f"Its {len(times)} numbers are not in order, and so are not event times. For a signal "
            "add its sampling rate, as in sound.npy@5000 or pp.Signal(values, sampling_rate=...); "
            "for a value in each trial, give one for each; for times, sort them."
        )
    notes = []
    if missing := len(raw.times) - len(times):
        notes.append(f"{missing} of {len(raw.times)} times are missing")
        warn(f"{notes[0]}, and were left out.")
    return Events(times)._found_in("".join(notes))


def _signal(raw: RawInput, kind: str) -> Signal:
    samples, times = raw.samples, raw.times
    if samples is None:
        raise InputError("It has times but no values, and so cannot be a signal.")
    if times is None:
        if raw.rate is None:
            require_frames(samples.shape, raw.n_stray_times or len(samples))
            example = "frames.npy@60" if is_movie(samples.shape[1:]) else "sound.npy@5000"
            raise InputError(
                f"It has values but no times, in the shape {samples.shape}; add its sampling "
                f"rate, as in {example} or pp.Signal(values, sampling_rate=...)."
            )
        require_frames(samples.shape)
        times = raw.start + np.arange(len(samples)) / raw.rate
    if raw.is_angle:
        unit = angle_unit_of(raw.value_unit)
        if unit is None and beyond_a_turn(samples):
            warn("It states no unit for its angles. They go beyond 2π, and were read as degrees.")
            unit = DEGREES
        samples = samples if unit in (RADIANS, None) else np.radians(samples)
    elif unit := unit_of_wrapping(samples):
        warn(
            f"It wraps around as an angle does, but was read as a plain number; if it is an angle, "
            f"add @{unit}."
        )
    signal = Signal(samples, times=times, circular=raw.is_angle)
    if kind != STEPS or signal.record.is_movie:
        return signal
    steps, values = held(signal.times, signal.record.values, raw.until)
    return Signal(values, times=steps, circular=raw.is_angle)._found_in(
        "each value held until the next"
    )
