"""The .npz files that pynapple saves. Their metadata are pickled, and so are never opened."""

from typing import Any

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, unknown
from pointproc.io.clusters import by_cluster
from pointproc.io.found import Options, Units
from pointproc.io.reader import Reader, Source
from pointproc.io.spans import Span, in_spans
from pointproc.tables.raw_input import EVENTS, SIGNAL, RawInput
from pointproc.trains.raw.objects import as_samples


class Pynapple(Reader):
    """`t` in seconds, a group's `index` beside it, and the time support in `start` and `end`."""

    name = "a pynapple file"

    def claims(self, source: Source) -> bool:
        return source.has_npz_arrays("type", "start", "end")

    def read(self, source: Source, options: Options) -> Units:
        kind = str(source.npz_array("type").item())
        if kind not in ("TsGroup", "Ts", "Tsd"):
            raise InputError(f"It holds a {kind}, not spike times; save a Ts or a TsGroup.")
        limits = (np.ravel(source.npz_array(name)).tolist() for name in ("start", "end"))
        spans = list(zip(*limits, strict=True))
        times = floats(source.npz_array("t"))
        if kind == "Ts":
            return {source.path.stem: in_spans(times, spans)}
        if kind == "Tsd":
            return units_of_tsd(times, source.npz_array("d"), spans, options)
        trains = by_cluster(times, source.npz_array("index"))
        keys = source.npz_array("keys").tolist() if source.has_npz_arrays("keys") else trains
        return {str(key): in_spans(trains.get(key, np.empty(0)), spans) for key in keys}


def units_of_tsd(times: Floats, values: Any, spans: list[Span], options: Options) -> Units:
    """What `TsGroup.to_tsd` gives: each spike's time, with its unit's number as its value."""
    steps = np.diff(times)
    is_sampled = len(steps) >= 10 and np.isclose(steps, np.median(steps), 0.01, 0).mean() > 0.9
    if is_sampled or values.ndim > 1 or (values % 1).any():
        raise InputError(
            "It holds a signal or binned counts, not spike times; give a Ts or a TsGroup."
        )
    trains = by_cluster(times, values)
    if len(trains) > 1:
        options.note(
            f"Its values were read as the numbers of {len(trains)} units; if they are amplitudes, "
            "give a Ts of its times."
        )
    return {str(key): in_spans(train, spans) for key, train in trains.items()}


def pynapple_input(source: Source, name: str | None) -> RawInput:
    """`name` is a column of a TsdFrame, or a member of a TsGroup."""
    kind = str(source.npz_array("type").item())
    origin = f"the {kind} in {source.path.name}"
    if kind == "IntervalSet":
        return RawInput(
            times=floats(source.npz_array("start")), kind=EVENTS, origin=f"the starts of {origin}"
        )
    times = floats(source.npz_array("t"))
    if kind == "Ts":
        return RawInput(times=times, kind=EVENTS, origin=origin)
    if kind == "TsGroup":
        members = source.npz_array("index").astype(np.int64).astype(str)
        if name not in members:
            raise unknown("member", name or "", dict.fromkeys(members.tolist()))
        return RawInput(
            times=times[members == name], kind=EVENTS, origin=f"member {name} of {origin}"
        )
    samples = as_samples(source.npz_array("d"))
    if name not in (None, "d"):
        columns = list(map(str, source.npz_array("columns"))) if kind == "TsdFrame" else []
        if name not in columns:
            raise unknown("column", name, columns)
        samples = samples[:, [columns.index(name)]]
        origin = f"column {name} of {origin}"
    return RawInput(samples=samples, times=times, kind=SIGNAL, origin=origin)
