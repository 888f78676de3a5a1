"""Kilosort's output as the MATLAB struct that the Cortex Lab's `loadKSdir` makes of it."""

import numpy as np

from pointproc.io.clusters import GOOD, MULTI, NOISE, UNSORTED, cluster_units, curated
from pointproc.io.found import Options, Units, prefixed
from pointproc.io.reader import Reader, Source

_GROUPS = {0: NOISE, 1: MULTI, 2: GOOD}
_FIELDS = ("st", "clu", "cids", "cgs")


class PhyStruct(Reader):
    """`st` in seconds, `clu` beside it, and the group in `cgs` of each cluster in `cids`."""

    name = "Kilosort in a MATLAB struct"
    obeys = ("labels", "variable")

    def claims(self, source: Source) -> bool:
        return any(source.structs_with(*_FIELDS))

    def read(self, source: Source, options: Options) -> Units:
        found = {}
        for name, struct in source.structs_with(*_FIELDS):
            groups = zip(np.ravel(struct["cids"]), np.ravel(struct["cgs"]), strict=True)
            labels = {str(int(cluster)): _GROUPS.get(group, UNSORTED) for cluster, group in groups}
            found[name] = curated(cluster_units(struct["st"], struct["clu"], "s"), labels, options)
        return prefixed(found)
