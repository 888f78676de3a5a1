"""The `spikes` struct of CellExplorer and buzcode, as in `session.spikes.cellinfo.mat`."""

import numpy as np

from pointproc._arrays import floats
from pointproc._errors import InputError
from pointproc.io.clusters import as_cells
from pointproc.io.found import Options, RawTrain, Units, add, prefixed
from pointproc.io.reader import Reader, Source


class CellExplorer(Reader):
    """A cell of `times` in seconds for each `UID`. `ts` and `spindices` repeat those spikes."""

    name = "CellExplorer"
    obeys = ("variable",)

    def claims(self, source: Source) -> bool:
        structs = source.structs_with("times", "UID")
        return any(isinstance(s["times"], list) or np.size(s["UID"]) == 1 for _, s in structs)

    def read(self, source: Source, options: Options) -> Units:
        found: dict[str, Units] = {}
        for name, struct in source.structs_with("times", "UID"):
            trains = as_cells(struct["times"])
            ids = np.ravel(struct["UID"])
            if len(trains) != len(ids):
                raise InputError(f"It has {len(trains)} trains for {len(ids)} UIDs; save it again.")
            units = found[name] = {}
            for place, (uid, times) in enumerate(zip(ids, trains, strict=True), 1):
                train = RawTrain([floats(times).ravel()], "s", alias=f"{name}/{place}")
                add(units, str(int(uid)), train)
        return prefixed(found)
