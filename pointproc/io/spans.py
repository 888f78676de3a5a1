"""Cutting a unit's spikes to the spans of time in which it was observed."""

import numpy as np

from pointproc._arrays import Floats
from pointproc.io.found import Found

Span = tuple[float, float]
ALWAYS = (-np.inf, np.inf)


def without(spans: list[Span], gaps: list[Span]) -> list[Span]:
    """What is left of the spans when the gaps are cut out."""
    for start, stop in gaps:
        pieces = [piece for a, b in spans for piece in ((a, min(b, start)), (max(a, stop), b))]
        spans = [(a, b) for a, b in pieces if b > a]
    return spans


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


def in_spans(times: Floats, spans: list[Span]) -> Found:
    """A train in one span, or trials in the recording's time if there are several."""
    if spans == [ALWAYS]:
        return Found([times], "s")
    first, last = (np.nanmin(times), np.nanmax(times)) if len(times) else (0.0, 0.0)
    spans = [
        (min(first, b) if np.isinf(a) else a, max(last, a) if np.isinf(b) else b) for a, b in spans
    ] or [(0.0, 0.0)]
    return Found(_cut(times, spans), "s", are_trials=len(spans) > 1, windows=spans)


def in_trials(times: Floats, spans: list[Span], trials: list[Span]) -> Found:
    """The observed part of each trial, with time counted from the trial's start."""
    pieces = [
        (max(a, start), min(b, stop), start)
        for start, stop in trials
        for a, b in spans
        if min(b, stop) > max(a, start)
    ]
    if not pieces:
        return Found([np.empty(0)], "s")
    parts = _cut(times, [(a, b) for a, b, _ in pieces])
    shifted = [part - zero for part, (*_, zero) in zip(parts, pieces, strict=True)]
    windows = [(a - zero, b - zero) for a, b, zero in pieces]
    return Found(
        shifted, "s", are_trials=True, windows=windows, zeros=[zero for *_, zero in pieces]
    )
