"""The .npz files that pynapple saves. Their metadata are pickled, and so are never opened."""

import numpy as np

from pointproc._arrays import floats
from pointproc._errors import InputError
from pointproc.io.clusters import by_cluster
from pointproc.io.found import Options, Units
from pointproc.io.reader import Reader
from pointproc.io.source import Source
from pointproc.io.spans import in_spans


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
        spans, times = list(zip(*limits, strict=True)), floats(source.npz_array("t"))
        if kind == "Ts":
            return {source.path.stem: in_spans(times, spans)}
        numbers = source.npz_array("index" if kind == "TsGroup" else "d")
        if (numbers % 1).any():
            raise InputError("It holds a signal, not spike times; save a Ts or a TsGroup.")
        trains = by_cluster(times, numbers)
        keys = source.npz_array("keys").tolist() if source.has_npz_arrays("keys") else trains
        return {str(key): in_spans(trains.get(key, np.empty(0)), spans) for key in keys}
