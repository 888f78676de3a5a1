"""Cutting a unit's spikes to the spans of time in which it was observed."""

from dataclasses import replace

import numpy as np

from pointproc._arrays import Floats
from pointproc.io.found import RawTrain
from pointproc.trains.lead_in import LeadIn, LeadInSource

Span = tuple[float, float]
ALWAYS = (-np.inf, np.inf)
_ROUNDING = 1e-9  # seconds
_LEAST_SHARE = 0.25  # of the rate within trials, that the time between them must have


def without(spans: list[Span], gaps: list[Span]) -> list[Span]:
    """What is left of the spans when the gaps are cut out."""
    for start, stop in gaps:
        pieces = [piece for a, b in spans for piece in ((a, min(b, start)), (max(a, stop), b))]
        spans = [(a, b) for a, b in pieces if b > a]
    return spans


def joined(spans: list[Span], *, if_they_meet: bool = True) -> list[Span]:
    """The same time, in order, with spans that overlap made one."""
    starts: list[float] = []
    stops: list[float] = []
    for start, stop in sorted(spans):
        if stops and start <= stops[-1] + (_ROUNDING if if_they_meet else -_ROUNDING):
            stops[-1] = max(stops[-1], stop)
        else:
            starts.append(start)
            stops.append(stop)
    return list(zip(starts, stops, strict=True))


def _cut(times: Floats, spans: list[Span]) -> list[Floats]:
    """The times in each span. One on the border of two spans goes to the later."""
    starts = {start for start, _ in spans}
    if not (np.diff(times) >= 0).all():
        return [
            times[(times >= a) & ((times < b) if b in starts else (times <= b))] for a, b in spans
        ]
    return [
        times[times.searchsorted(a) : times.searchsorted(b, "left" if b in starts else "right")]
        for a, b in spans
    ]


def in_spans(times: Floats, spans: list[Span]) -> RawTrain:
    """A train in one span, or trials in the recording's time if there are several."""
    if spans == [ALWAYS]:
        return RawTrain([times], "s")
    first, last = (np.nanmin(times), np.nanmax(times)) if len(times) else (0.0, 0.0)
    spans = [
        (min(first, b) if np.isinf(a) else a, max(last, a) if np.isinf(b) else b) for a, b in spans
    ] or [(0.0, 0.0)]
    found = RawTrain(_cut(times, spans), "s", are_trials=len(spans) > 1, windows=spans)
    return _with_the_rest(found, times)


def _with_the_rest(found: RawTrain, times: Floats) -> RawTrain:
    return replace(found, n_outside=int(np.count_nonzero(times == times)) - found.n_spikes)


def parted(trials: list[Span]) -> tuple[list[Span], int]:
    """The trials, each ending where a later one starts at the latest; and how many that changes."""
    order = sorted(range(len(trials)), key=lambda number: trials[number])
    ends = [trials[number][0] for number in order[1:]]
    found = list(trials)
    for number, end in zip(order, ends, strict=False):
        start, stop = trials[number]
        found[number] = start, min(stop, end)
    n_changed = sum(was[1] - now[1] > _ROUNDING for was, now in zip(trials, found, strict=True))
    return found, n_changed


def in_trials(times: Floats, spans: list[Span], trials: list[Span]) -> RawTrain:
    """The observed part of each trial, with time counted from the trial's start."""
    pieces = [
        (max(a, start), min(b, stop), start)
        for start, stop in trials
        for a, b in spans
        if min(b, stop) > max(a, start)
    ]
    if not pieces:
        return _with_the_rest(RawTrain([np.empty(0)], "s"), times)
    parts = _cut(times, [(a, b) for a, b, _ in pieces])
    shifted = [part - zero for part, (*_, zero) in zip(parts, pieces, strict=True)]
    windows = [(a - zero, b - zero) for a, b, zero in pieces]
    zeros = [zero for *_, zero in pieces]
    lead_ins = _lead_ins(times, spans, pieces)
    found = RawTrain(shifted, "s", are_trials=True, windows=windows, zeros=zeros, lead_ins=lead_ins)
    return _with_the_rest(found, times)


def _lead_ins(
    times: Floats, spans: list[Span], pieces: list[tuple[float, float, float]]
) -> list[LeadIn | None]:
    """For each piece of a trial: the spikes before it, since the unit was last unobserved."""
    times = np.unique(times[np.isfinite(times)])
    inside = sum(map(len, _cut(times, [(a, b) for a, b, _ in pieces])))
    first = min(a for a, _, _ in pieces)
    last = max(b for _, b, _ in pieces)
    in_trials = sum(b - a for a, b, _ in pieces)
    between = ((times >= first) & (times <= last)).sum() - inside
    # A file may keep spikes only within its trials, and then the time between is not silence.
    if between < _LEAST_SHARE * inside / in_trials * (last - first - in_trials) - 1e-6:
        return [None] * len(pieces)
    sources = {
        (a, b): LeadInSource(spikes, a if np.isfinite(a) else spikes.min(initial=first))
        for (a, b), spikes in zip(spans, _cut(times, spans), strict=True)
    }
    found = []
    for start, stop, zero in pieces:
        home = next((a, b) for a, b in spans if a <= start and stop <= b)
        lead_in = sources[home].before(start)
        found.append(lead_in and lead_in.shifted(zero))
    return found
