"""Klusta's .kwik files."""

import numpy as np

from pointproc._arrays import floats
from pointproc.io.clusters import GOOD, MULTI, NOISE, UNSORTED, by_cluster, curated
from pointproc.io.containers.tree import Tree
from pointproc.io.found import SAMPLES, Options, RawTrain, Units, prefixed
from pointproc.io.reader import Reader, Source

_GROUPS = "channel_groups"
_LABELS = {0: NOISE, 1: MULTI, 2: GOOD}  # by a cluster's `cluster_group`


class Kwik(Reader):
    """Each shank's `time_samples` by `clusters/main`. Several recordings become trials."""

    name = "Kwik"
    obeys = ("labels",)

    def claims(self, source: Source) -> bool:
        return source.tree is not None and bool(_shanks(source.tree))

    def read(self, source: Source, options: Options) -> Units:
        tree = source.tree
        assert tree is not None
        groups = {shank: _units(tree, f"{_GROUPS}/{shank}/spikes") for shank in _shanks(tree)}
        labels = [_label(tree, shank, cluster) for shank in groups for cluster in groups[shank]]
        units = prefixed(groups)
        return curated(units, dict(zip(units, labels, strict=True)), options)


def _shanks(tree: Tree) -> list[str]:
    shanks = tree.subgroups(_GROUPS) if tree.has(_GROUPS) else []
    return [shank for shank in shanks if tree.has(f"{_GROUPS}/{shank}/spikes/time_samples")]


def _units(tree: Tree, place: str) -> Units:
    """A spike's time counts from the start of its own recording."""
    samples = floats(tree.array(f"{place}/time_samples"))
    clusters = tree.array(f"{place}/clusters/main")
    recordings = np.zeros(len(samples), int)
    if tree.has(f"{place}/recording"):
        recordings = tree.array(f"{place}/recording")
    parts = [
        by_cluster(samples[recordings == k], clusters[recordings == k])
        for k in np.unique(recordings)
    ]
    windows = [(0.0, samples[recordings == k].max()) for k in np.unique(recordings)]
    holders = [x for x in ("recordings/0", "application_data/spikedetekt") if tree.has(x)]
    rate = next(filter(None, (tree.attributes(x).get("sample_rate") for x in holders)), None)
    return {
        str(cluster): RawTrain(
            [part.get(cluster, np.empty(0)) for part in parts],
            float(rate) if rate else SAMPLES,
            are_trials=len(parts) > 1,
            windows=windows,
        )
        for cluster in np.unique(clusters).tolist()
    }


def _label(tree: Tree, shank: str, cluster: str) -> str:
    place = f"{_GROUPS}/{shank}/clusters/main/{cluster}"
    group = tree.attributes(place).get("cluster_group", -1) if tree.has(place) else -1
    return _LABELS.get(int(np.ravel(group)[0]), UNSORTED)
