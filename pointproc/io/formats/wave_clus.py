"""The `times_*.mat` files of wave_clus."""

import numpy as np

from pointproc._errors import InputError
from pointproc.io.clusters import GOOD, UNSORTED, cluster_units, curated
from pointproc.io.found import Options, Units, prefixed
from pointproc.io.reader import Reader, Source


class WaveClus(Reader):
    """`cluster_class` has a row for each spike: its class (0 if unsorted), and milliseconds."""

    name = "wave_clus"
    obeys = ("labels", "variable")

    def claims(self, source: Source) -> bool:
        return any(source.structs_with("cluster_class"))

    def read(self, source: Source, options: Options) -> Units:
        found = {}
        for name, struct in source.structs_with("cluster_class"):
            table = struct["cluster_class"]
            if np.ndim(table) != 2 or table.shape[1] < 2:
                raise InputError("cluster_class needs a column of classes and one of times.")
            units = cluster_units(table[:, 1], table[:, 0], "ms")
            labels = {unit: UNSORTED if unit == "0" else GOOD for unit in units}
            found[name] = curated(units, labels, options, unwanted=(UNSORTED,))
        return prefixed(found)
