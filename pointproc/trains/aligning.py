"""Cutting a window around each of some events, so that no moment is in two trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, NamedTuple, cast

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import InputError, require_number, unknown
from pointproc._words import counted, span_text
from pointproc.tables.raw_input import RawInput
from pointproc.tables.time_units import own_seconds
from pointproc.trains.inputs import Condition, Events, Inputs
from pointproc.trains.raw.meaning import event_times
from pointproc.trains.raw.objects import raw_input_of, table_of_array
from pointproc.trains.spike_train import SpikeTrain, unchecked_train
from pointproc.trains.table import limits_of

Span = tuple[float, float]

_SLACK = 1e-9  # seconds, for rounding
_LONGEST_CHOSEN = 6.0  # seconds
_CLOSE = 0.01  # a chosen window may be cut short for this share of the events
_STRETCHED = 50  # recordings: events that span so many are in a smaller unit of time
_SHRUNK = 500  # events within one such part of a recording, at its start, are in a larger unit
# Events so many seconds apart, in so small a share of the recording, count from each trial's start.
_CROWDED_GAP, _CROWDED_SHARE = 0.03, 0.02


class Alignment(NamedTuple):
    """What time 0 of some trials stands for, and which of `n_events` events each was cut around."""

    event_name: str = ""
    kept: tuple[int, ...] = ()
    n_events: int = 0
    keys: tuple[str, ...] = ()  # what their file calls the trials


class Cut(NamedTuple):
    """The trials, which may be none, and what was left out or chosen on the way."""

    parts: list[SpikeTrain]
    alignment: Alignment
    notes: list[str]
    n_left_out: dict[str, int]  # events, by the reason

    def require_trials(self) -> None:
        if not self.parts:
            raise InputError(f"No trial is left. {' '.join(self.notes)} Try a shorter window.")


@dataclass(frozen=True, eq=False)
class Schedule:
    """Events beside the windows of one unit. A missing one is NaN.

    Where those windows have clocks of their own, `homes` gives the one that each event is in.
    """

    name: str
    times: Floats
    parts: Sequence[SpikeTrain]
    homes: Integers | None = None
    keys: Sequence[str] | None = None  # what the events' table calls each

    @classmethod
    def of(cls, parts: Sequence[SpikeTrain], events: Any, keys: Sequence[str] = ()) -> "Schedule":
        """From times, or from the name of an input. `keys` are those of the parts."""
        starts, stops = limits_of(parts)
        on_one_clock = bool((starts[1:] >= stops[:-1] - _SLACK).all())
        if isinstance(events, str):
            found = _of_input(parts, events, on_one_clock)
        elif on_one_clock:
            name, times, own = named_times(events)
            return cls(name, times, parts, keys=own)
        else:
            name, times, own = named_times(events)
            if keys and own and len(own) > 1 and set(keys) <= set(own):
                times = times[[own.index(key) for key in keys]]
            if len(times) not in (1, len(parts)):
                raise InputError(
                    f"There are {len(times)} events for {len(parts)} trials that have clocks of "
                    "their own; give one time for all, or one for each, or the uncut recording."
                )
            found = cls(name, np.broadcast_to(times, len(parts)), parts, np.arange(len(parts)))
        has_one_each = found.homes is not None and np.array_equal(found.homes, range(len(parts)))
        return replace(found, keys=keys) if has_one_each else found

    def require_same_clock(self) -> None:
        """Raise the error for events that cannot be on the clock of the spikes."""
        times = self.times[np.isfinite(self.times)]
        if not len(times):
            raise InputError(f"{self._title} has no times to align to; choose other events.")
        starts, stops = limits_of(self.parts)
        if (starts == stops).all() and not any(map(len, self.parts)):
            raise InputError("There are no spikes to align; check that they were sorted and saved.")
        start = starts.min()
        stop = stops.max()
        share_inside = ((times >= start) & (times <= stop)).mean()
        is_stretched = np.ptp(times) > _STRETCHED * (stop - start) and share_inside < 0.5
        is_shrunk = len(times) >= 10 and times.max() - start < (stop - start) / _SHRUNK
        is_crowded = len(times) >= 10 and np.ptp(times) < _CROWDED_SHARE * (stop - start)
        is_crowded = is_crowded and np.median(np.diff(np.sort(times))) < _CROWDED_GAP
        if not share_inside or is_stretched or ((is_shrunk or is_crowded) and self.homes is None):
            raise InputError(
                f"The events are not on the clock of the spikes. {self._spans}. Put both in "
                "seconds, on one clock; to times within a trial, add its start."
            )

    def chosen_window(self) -> tuple[Span, str]:
        """A third of the time between close events before each, and the rest after; and a note."""
        homes = self._homes_of((0.0, 0.0))
        times = self.times[homes >= 0]
        homes = homes[homes >= 0]
        order = np.lexsort((times, homes))
        gaps = np.diff(times[order])[np.diff(homes[order]) == 0]
        length = min(_least(gaps[gaps > 0]), _LONGEST_CHOSEN)
        before = length / 3
        after = 2 * length / 3
        if len(self.parts) > 1 or len(times) < 2:  # one recording's ends cost a trial at most
            starts, stops = limits_of(self.parts)
            before = min(before, _least(times - starts[homes]))
            after = min(after, _least(stops[homes] - times))
        start = 0.0 - _rounded_down(before)  # never -0.0
        stop = _rounded_down(after)
        return (start, stop), (
            f"Trials are taken to last from {start:g} to {stop:g} s around each event, "
            "to suit their spacing; to change that pass window=(START, STOP) (--window START STOP)."
        )

    def cut(self, window: Span) -> Cut:
        """A trial for each event whose whole window was observed, in the order of the events."""
        homes = self._homes_of(window)
        notes, n_left_out = [], {}
        is_kept = np.ones(len(self.times), bool)
        faults = {"with no time": ~np.isfinite(self.times)}
        faults[f"whose window leaves the time observed. {self._spans}"] = homes < 0
        for reason, is_faulty in faults.items():
            if count := int((is_faulty & is_kept).sum()):
                notes.append(f"Left out {count} of {counted(len(is_kept), 'event')}, {reason}.")
            n_left_out[reason.partition(".")[0]] = count
            is_kept &= ~is_faulty
        kept = np.flatnonzero(is_kept)
        _, firsts = np.unique(np.c_[homes[kept], self.times[kept]], axis=0, return_index=True)
        if repeats := len(kept) - len(firsts):
            notes.append(f"Left out {counted(repeats, 'event')} at the same time as another.")
        n_left_out["at the same time as another"] = repeats
        kept = kept[firsts]  # by window, and then by time

        limits, meets_next = _parted(self.times[kept], homes[kept], window)
        start, stop = window
        if shortened := int((np.diff(limits, axis=0) < stop - start - _SLACK).sum()):
            notes.append(
                f"The windows of {shortened} trials overlap, and were shortened so that no spike "
                "counts twice; a shorter window avoids that."
            )
        parts = [
            epoch(self.parts[home], self.times[number], span, keeps_stop=not meets)
            for number, home, span, meets in zip(
                kept, homes[kept], limits.T, meets_next, strict=True
            )
        ]
        if self.homes is not None and self.parts[0].zero is None:  # no recording's clock is known
            parts = [part.replacing(zero=None) for part in parts]
        order = np.argsort(kept)
        numbers = kept[order].tolist()
        keys = tuple(self.keys[number] for number in numbers) if self.keys else ()
        alignment = Alignment(self.name, tuple(numbers), len(self.times), keys)
        return Cut([parts[place] for place in order], alignment, notes, n_left_out)

    def _homes_of(self, window: Span) -> Integers:
        """The part that holds all of each event's window, or -1."""
        starts, stops = limits_of(self.parts)
        start, stop = window
        first = self.times + start + _SLACK
        last = self.times + stop - _SLACK
        homes = self.homes
        if homes is None:
            homes = np.maximum(starts.searchsorted(first, "right") - 1, 0)
        return np.where((first >= starts[homes]) & (last <= stops[homes]), homes, -1)

    @property
    def _title(self) -> str:
        return repr(self.name) if self.name else "The list of events"

    @property
    def _spans(self) -> str:
        times = self.times[np.isfinite(self.times)]
        (starts, stops) = limits_of(self.parts)
        observed = span_text(starts.min(), stops.max())
        if len(self.parts) > 1:
            observed += f", in {len(self.parts)} stretches"
        events = span_text(times.min(initial=np.inf), times.max(initial=-np.inf))
        return f"The events run {events}, and the spikes were observed {observed}"


def checked_window(window: Any) -> Span:
    """A user's window, in seconds."""
    seconds = own_seconds(window)
    window = window if seconds is None else seconds
    if isinstance(window, list | tuple):  # each limit may have its own unit
        window = [_in_seconds(limit) for limit in window]
    if np.shape(window) != (2,):
        raise InputError("The window is a start and a stop in seconds, as in window=(-0.5, 1).")
    start, stop = (require_number("The window", limit) for limit in window)
    if stop <= start:
        raise InputError(
            f"The window's stop ({stop:g} s) must come after its start ({start:g} s). Time before "
            "the event is negative, as in window=(-0.5, 1)."
        )
    return start, stop


def _in_seconds(limit: Any) -> Any:
    if isinstance(limit, timedelta):
        return limit.total_seconds()
    seconds = own_seconds(limit)
    return limit if seconds is None or np.ndim(seconds) else float(seconds)


def epoch(train: SpikeTrain, zero: float, span: Span, *, keeps_stop: bool = True) -> SpikeTrain:
    """A span of a train, on a clock that starts at `zero`, with its inputs and its lead-in.

    Without `keeps_stop`, a spike at the very stop is left to the epoch that starts there.
    """
    zero = float(zero)
    (start, stop) = span
    part = train.between(zero + start - _SLACK, zero + stop + (_SLACK if keeps_stop else -_SLACK))
    moved = unchecked_train(np.clip(part.times - zero, start, stop), start, stop)
    moved = moved.replacing(marks=part.marks, origin=part.origin)
    moved = moved.replacing(inputs=part.inputs.shifted(zero), zero=zero + (train.zero or 0.0))
    return moved.replacing(lead_in=part.lead_in and part.lead_in.shifted(zero))


def _of_input(parts: Sequence[SpikeTrain], name: str, on_one_clock: bool) -> Schedule:
    """The input itself is left behind, as it would say only what the trials' clock does."""
    timed = [key for key, given in parts[0].inputs.items() if given.kind in ("events", "value")]
    if name not in timed:
        raise unknown("input of events", name, timed)
    givens = [part.inputs[name] for part in parts]
    parts = [
        part.replacing(
            inputs=Inputs({key: given for key, given in part.inputs.items() if key != name})
        )
        for part in parts
    ]
    if givens[0].kind == "value":  # a time for each trial, on its clock
        times = floats([cast(Condition, given).value for given in givens])
        return Schedule(name, times, parts, np.arange(len(parts)))
    if on_one_clock:
        return Schedule(name, np.unique(np.concatenate([x.times for x in set(givens)])), parts)
    inside = [
        given.times[(given.times >= part.start - _SLACK) & (given.times < part.stop - _SLACK)]
        for given, part in zip(givens, parts, strict=True)
    ]
    inside = [times if len(times) else floats([np.nan]) for times in inside]
    homes = np.repeat(np.arange(len(parts)), list(map(len, inside)))
    return Schedule(name, np.concatenate(inside), parts, homes)


class NamedTimes(NamedTuple):
    """Events in seconds, with the name and the keys that they bring. A missing one is NaN."""

    name: str
    times: Floats
    keys: list[str] | None = None


def named_times(events: Any) -> NamedTimes:
    """Of anything that holds events."""
    if isinstance(events, NamedTimes):
        return events
    if isinstance(events, Events):
        return NamedTimes("", events.times)
    if hasattr(events, "all_times"):
        return NamedTimes("", floats(events.all_times))
    name, raw = getattr(events, "name", None), table_of_events(events)
    return NamedTimes(name if isinstance(name, str) else "", event_times(raw), raw.keys)


def table_of_events(events: Any) -> RawInput:
    """A matrix has a row for each, as with their starts and stops."""
    is_matrix = type(events) is np.ndarray and events.ndim == 2 and min(events.shape) > 1
    return table_of_array(events) if is_matrix else raw_input_of(events)


def _parted(times: Floats, homes: Integers, window: Span) -> tuple[Floats, Flags]:
    """The starts and stops around events in order, and whether each window meets the next.

    Two that overlap share the time between their events as the window shares its own.
    """
    start, stop = window
    gaps = np.where(np.diff(homes) == 0, np.diff(times), np.inf)
    meets = gaps <= stop - start + _SLACK
    overlaps = np.flatnonzero(gaps < stop - start - _SLACK)
    gaps = gaps[overlaps]
    borders = np.clip(gaps * stop / (stop - start), gaps + start, stop)
    starts = np.full(len(times), start)
    stops = np.full(len(times), stop)
    stops[overlaps] = borders
    starts[overlaps + 1] = borders - gaps
    return floats([starts, stops]), np.r_[meets, False][: len(times)]


def _least(values: Floats) -> float:
    """The smallest, but for a few."""
    return float(np.quantile(values, _CLOSE, method="lower")) if len(values) else np.inf


def _rounded_down(seconds: float) -> float:
    """To two digits."""
    if seconds <= _SLACK:
        return 0.0
    decimals = 1 - int(np.floor(np.log10(seconds)))
    return round(float(np.floor(seconds * 10**decimals + 1e-6) / 10**decimals), decimals)
