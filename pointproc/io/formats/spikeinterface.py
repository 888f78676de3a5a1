"""SpikeInterface's saved sortings: an .npz file, a NumPy folder, or a Zarr folder."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from pointproc.io.clusters import by_cluster, curated
from pointproc.io.containers.numpy_files import load_array
from pointproc.io.containers.tree import Tree
from pointproc.io.found import Options, RawTrain, Units
from pointproc.io.reader import Reader, Source
from pointproc.tables.column import as_text

_INFO = "numpysorting_info.json"
_CACHED = "sorting_cached.npz"
LABEL_PROPERTIES = ("quality", "KSLabel", "bc_unitType", "label")


class SpikeInterface(Reader):
    """Sample numbers and their units, for each segment. Several segments become trials."""

    name = "a SpikeInterface sorting"
    obeys = ("labels",)

    def claims(self, source: Source) -> bool:
        if source.has_npz_arrays("unit_ids", "spike_indexes_seg0"):
            return True
        if source.path.is_dir() and (source.path / _CACHED).is_file():
            return True
        if source.path.is_dir() or source.path.name in (_INFO, "spikes.npy", "si_folder.json"):
            in_zarr = source.tree is not None and source.tree.has("spikes/sample_index")
            return in_zarr or (source.folder / _INFO).is_file()
        return False

    def read(self, source: Source, options: Options) -> Units:
        if source.tree is not None:
            units = _from_zarr(source.tree)
            places = [f"properties/{name}" for name in LABEL_PROPERTIES]
            labels = [source.tree.array(place) for place in places if source.tree.has(place)]
        else:
            units = _from_folder(source) if (source.folder / _INFO).is_file() else _from_npz(source)
            files = [source.folder / f"properties/{name}.npy" for name in LABEL_PROPERTIES]
            labels = [load_array(file) for file in files if file.is_file()]
        named = dict(zip(units, map(as_text, labels[0]), strict=True)) if labels else {}
        return curated(units, named, options)


def _units(ids: Any, segments: Sequence[tuple[Any, Any]], rate: float) -> Units:
    """`segments` has the sample numbers of each, and the place in `ids` of each spike's unit."""
    trains = [by_cluster(samples, places) for samples, places in segments]
    return {
        as_text(name): RawTrain(
            [segment.get(place, np.empty(0)) for segment in trains], float(rate), len(trains) > 1
        )
        for place, name in enumerate(ids)
    }


def _from_folder(source: Source) -> Units:
    info = json.loads((source.folder / _INFO).read_bytes())
    spikes = load_array(source.folder / "spikes.npy")
    parts = [spikes[spikes["segment_index"] == number] for number in range(info["num_segments"])]
    segments = [(part["sample_index"], part["unit_index"]) for part in parts]
    return _units(info["unit_ids"], segments, info["sampling_frequency"])


def _from_npz(source: Source) -> Units:
    if source.path.is_dir():
        source = source.enter_context(Source(source.path / _CACHED))
    ids = source.npz_array("unit_ids")
    order = np.argsort(ids)
    segments = []
    for number in range(source.npz_array("num_segment").item()):
        labels = source.npz_array(f"spike_labels_seg{number}")
        places = order[ids[order].searchsorted(labels)]
        segments.append((source.npz_array(f"spike_indexes_seg{number}"), places))
    return _units(ids, segments, source.npz_array("sampling_frequency").item())


def _from_zarr(tree: Tree) -> Units:
    samples = tree.array("spikes/sample_index")
    places = tree.array("spikes/unit_index")
    if tree.has("spikes/segment_slices"):
        slices = tree.array("spikes/segment_slices")
    else:
        slices = (tree.attributes("") | tree.attributes("spikes"))["segment_slices"]
    segments = [(samples[first:last], places[first:last]) for first, last in slices]
    return _units(tree.array("unit_ids"), segments, tree.attributes("")["sampling_frequency"])
