"""ALF, the International Brain Laboratory's folder of `object.attribute.npy` files."""

import re
from pathlib import Path

import pyarrow.parquet as pq

from pointproc._errors import InputError
from pointproc.io.clusters import GOOD, MULTI, NOISE, cluster_units, curated
from pointproc.io.containers.numpy_files import load_array
from pointproc.io.formats.phy import cluster_labels
from pointproc.io.found import Options, Units
from pointproc.io.reader import Reader, Source

_NAMESPACE = r"(_[^_.]+_)?"
_REVISION = re.compile(r"#[\w.-]+#")
_OWN_FILE = re.compile(_NAMESPACE + r"(spikes|clusters)\.\w+\.([\w-]+\.)*(npy|pqt|csv)")


class Alf(Reader):
    """`spikes.times` in seconds, and `spikes.clusters`."""

    name = "ALF"
    obeys = ("labels",)

    def claims(self, source: Source) -> bool:
        if not source.path.is_dir() and not _OWN_FILE.fullmatch(source.path.name):
            return False
        others = _files(source, r"spikes\.(clusters|amps|depths|templates)", "npy")
        return bool(_files(source, r"spikes\.times", "npy") and others)

    def read(self, source: Source, options: Options) -> Units:
        named = re.match(_NAMESPACE + r"spikes\.times", source.path.name)
        times = source.path if named else _only(source, "spikes.times")
        clusters = _only(source, "spikes.clusters")
        if clusters.parent != source.folder:
            options.note(
                f"Read its newest revision, {clusters.parent.name}; for another, name that "
                "folder or its spikes.times file."
            )
        units = cluster_units(load_array(times), load_array(clusters), "s")
        if measured := _measured_labels(source):
            return curated(units, measured, options, unwanted=())
        return curated(units, cluster_labels(clusters.parent), options)


def _folders(source: Source) -> list[Path]:
    """Where a dataset is sought, newest first. A revision holds only the datasets that changed."""
    folder = source.folder
    base = folder.parent if _REVISION.fullmatch(folder.name) else folder
    revisions = [x for x in base.iterdir() if _REVISION.fullmatch(x.name) and x.is_dir()]
    revisions.sort(key=lambda revision: revision.name.strip("#"), reverse=True)
    if folder in revisions:
        return [*revisions[revisions.index(folder) :], base]
    return [*revisions, base] if source.path.is_dir() else [base]


def _files(source: Source, dataset: str, extension: str) -> list[Path]:
    """A name may have a namespace before it, and further parts, such as an identifier, after."""
    pattern = re.compile(rf"{_NAMESPACE}{dataset}\.([\w-]+\.)*{extension}")
    for folder in _folders(source):
        if files := sorted(file for file in folder.iterdir() if pattern.fullmatch(file.name)):
            return files
    return []


def _only(source: Source, dataset: str) -> Path:
    files = _files(source, re.escape(dataset), "npy")
    if len(files) != 1:
        listed = ", ".join(file.name for file in files) or "none"
        raise InputError(f"It needs one {dataset}.npy, and has {listed}; keep exactly one there.")
    return files[0]


def _measured_labels(source: Source) -> dict[str, str]:
    """`label` is the share of the quality tests that a cluster passed."""
    for file in _files(source, r"clusters\.metrics", "pqt"):
        if "label" in (table := pq.read_table(file).to_pydict()):
            ids = table.get("cluster_id", range(len(table["label"])))
            return {
                str(int(cluster)): GOOD if share == 1 else MULTI if share else NOISE
                for cluster, share in zip(ids, table["label"], strict=True)
            }
    return {}
