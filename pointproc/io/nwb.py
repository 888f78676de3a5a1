"""The units table of an NWB 2 file, with its observation intervals and trials."""

from typing import Any

import h5py
import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.io.found import Found, Options, Units, add, option
from pointproc.io.matlab import read_dataset

Span = tuple[float, float]
_ALWAYS = (-np.inf, np.inf)


def read_nwb(file: h5py.File, options: Options) -> Units:
    if "units/spike_times" not in file:
        raise InputError(
            "It has no units table with spike times; sort the spikes, and add the units."
        )
    table = file["units"]
    ids = read_dataset(table["id"])
    observed = _ragged(table, "obs_intervals") if "obs_intervals" in table else [[]] * len(ids)
    trials = _spans(file, "trials") if options.trials is not False else []
    if options.trials and not trials:
        raise InputError("It has no trials table; leave the trials option out.")
    if trials and options.trials is None:
        options.note(
            f"Cut into the file's {len(trials)} trials; for the whole recording pass "
            f"{option('trials', 'False')}."
        )
    invalid, units, dropped = _spans(file, "invalid_times"), {}, 0  # type: ignore[var-annotated]
    for name, times, seen in zip(ids, _ragged(table, "spike_times"), observed, strict=True):
        spans = _without([(a, b) for a, b in seen] or [_ALWAYS], invalid)
        found = _in_trials(times, spans, trials) if trials else _in_spans(times, spans)
        dropped += max(len(times) - sum(map(len, found.parts)), 0)
        add(units, str(name), found)
    if dropped:
        options.note(
            f"Left out {dropped} spikes outside the "
            f"{'trials' if trials else 'observation intervals'}."
        )
    return units


def _ragged(table: h5py.Group, column: str) -> list[Any]:
    """A column's rows: its index holds the end of each."""
    ends = read_dataset(table[f"{column}_index"]).astype(np.int64)
    return np.split(floats(read_dataset(table[column])), ends)[:-1]


def _spans(file: h5py.File, name: str) -> list[Span]:
    if f"intervals/{name}/start_time" not in file:
        return []
    limits = (read_dataset(file[f"intervals/{name}/{side}_time"]) for side in ("start", "stop"))
    return [(float(a), float(b)) for a, b in zip(*limits, strict=True) if b > a]


def _without(spans: list[Span], gaps: list[Span]) -> list[Span]:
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


def _in_spans(times: Floats, spans: list[Span]) -> Found:
    if spans == [_ALWAYS]:
        return Found([times], "s")
    first, last = (np.nanmin(times), np.nanmax(times)) if len(times) else (0.0, 0.0)
    spans = [
        (min(first, b) if np.isinf(a) else a, max(last, a) if np.isinf(b) else b) for a, b in spans
    ] or [(0.0, 0.0)]
    return Found(_cut(times, spans), "s", are_trials=len(spans) > 1, windows=spans)


def _in_trials(times: Floats, spans: list[Span], trials: list[Span]) -> Found:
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
    return Found(
        shifted, "s", are_trials=True, windows=[(a - zero, b - zero) for a, b, zero in pieces]
    )
