"""ALF, the International Brain Laboratory's folder of `object.attribute.npy` files."""

import re
from pathlib import Path

import pyarrow.parquet as pq

from pointproc._errors import InputError
from pointproc.io.clusters import GOOD, MULTI, NOISE, cluster_units, curated
from pointproc.io.containers.numpy_files import load_array
from pointproc.io.formats.phy import cluster_labels
from pointproc.io.found import Options, Units
from pointproc.io.reader import Reader
from pointproc.io.source import Source

_NAMESPACE = r"(_[^_.]+_)?"
_OWN_FILE = re.compile(_NAMESPACE + r"(spikes|clusters)\.\w+\.([\w-]+\.)*(npy|pqt|csv)")


class Alf(Reader):
    """`spikes.times` in seconds, and `spikes.clusters`."""

    name = "ALF"
    obeys = ("labels",)

    def claims(self, source: Source) -> bool:
        if not source.path.is_dir() and not _OWN_FILE.fullmatch(source.path.name):
            return False
        others = _files(source.folder, r"spikes\.(clusters|amps|depths|templates)", "npy")
        return bool(_files(source.folder, r"spikes\.times", "npy") and others)

    def read(self, source: Source, options: Options) -> Units:
        named = re.match(_NAMESPACE + r"spikes\.times", source.path.name)
        times = source.path if named else _only(source.folder, "spikes.times")
        clusters = _only(source.folder, "spikes.clusters")
        units = cluster_units(load_array(times), load_array(clusters), "s")
        if measured := _measured_labels(source.folder):
            return curated(units, measured, options, unwanted=())
        return curated(units, cluster_labels(source.folder), options)


def _files(folder: Path, dataset: str, extension: str) -> list[Path]:
    """A name may have a namespace before it, and further parts, such as an identifier, after."""
    pattern = re.compile(rf"{_NAMESPACE}{dataset}\.([\w-]+\.)*{extension}")
    return sorted(file for file in folder.iterdir() if pattern.fullmatch(file.name))


def _only(folder: Path, dataset: str) -> Path:
    files = _files(folder, re.escape(dataset), "npy")
    if len(files) != 1:
        listed = ", ".join(file.name for file in files) or "none"
        raise InputError(f"It needs one {dataset}.npy, and has {listed}; keep exactly one there.")
    return files[0]


def _measured_labels(folder: Path) -> dict[str, str]:
    """`label` is the share of the quality tests that a cluster passed."""
    for file in _files(folder, r"clusters\.metrics", "pqt"):
        if "label" in (table := pq.read_table(file).to_pydict()):
            ids = table.get("cluster_id", range(len(table["label"])))
            return {
                str(int(cluster)): GOOD if share == 1 else MULTI if share else NOISE
                for cluster, share in zip(ids, table["label"], strict=True)
            }
    return {}
