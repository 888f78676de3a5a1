"""The folder that Kilosort writes and Phy curates."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.io.clusters import UNSORTED, by_cluster, cluster_units, curated
from pointproc.io.containers.numpy_files import load_array
from pointproc.io.found import SAMPLES, Options, Units
from pointproc.io.observed import recorded, unrecorded_in_words
from pointproc.io.reader import Reader, Source
from pointproc.trains.marks import AMPLITUDE, Marks

# Any of the sorter's own files stands for the folder. A user's other files there do not.
_OWN_FILE = re.compile(
    r"params\.py|phy\.log|rez2?\.mat|cluster_\w+\.(tsv|csv)|(spike_(times|clusters|templates"
    r"|positions|detection_templates)|amplitudes|templates?|similar_templates|channel|pc_features?"
    r"|whitening_mat|ops|kept_spikes)(_\w+)?\.npy"
)
_IN_SECONDS = re.compile(r"spike_times_sec\w*\.npy")
_RATE = re.compile(
    r"^\s*sampl(?:e|ing)_rate\s*=\s*(?:[\w.]+\()?['\"]?(\d[\d_]*\.?\d*(?:[eE][+-]?\d+)?)['\"]?\)?"
    r"\s*(?:[#;].*)?$",
    re.MULTILINE,
)
# Curation in Phy first, and Kilosort's own labels for the clusters that it left.
_LABEL_FILES = (
    ("cluster_group.tsv", "group"),
    ("cluster_groups.csv", "group"),
    ("cluster_info.tsv", "group"),
    ("cluster_group.tsv", "KSLabel"),
    ("cluster_KSLabel.tsv", "KSLabel"),
)


class Phy(Reader):
    """`spike_times.npy` in samples, `spike_clusters.npy`, and the rate in `params.py`."""

    name = "Kilosort or Phy"
    obeys = ("labels",)

    def claims(self, source: Source) -> bool:
        if not source.path.is_dir() and not _OWN_FILE.fullmatch(source.path.name):
            return False
        has_times = (source.folder / "spike_times.npy").is_file()
        if source.path.name == "params.py":
            return has_times
        sorted_here = (source.folder / "params.py").is_file()
        return has_times and (sorted_here or _cluster_file(source.folder) is not None)

    def read(self, source: Source, options: Options) -> Units:
        folder = source.folder
        if (clusters := _cluster_file(folder)) is None:
            raise InputError("spike_clusters.npy is missing; copy it from the sorter's output.")
        time_unit: str | float | None
        if _IN_SECONDS.fullmatch(source.path.name):  # these may be aligned to another clock
            times = floats(load_array(source.path))
            time_unit = "s"
        else:
            times = _unwrapped(load_array(folder / "spike_times.npy"), options)
            time_unit = _sample_rate(folder / "params.py") or SAMPLES
            if (times % 1).any():  # a script has converted them
                time_unit = None
        units = cluster_units(times, ids := load_array(clusters), time_unit)
        _add_amplitudes(units, folder / "amplitudes.npy", ids, options)
        stated = float(times.min(initial=0)), float(times.max(initial=0))
        # Kilosort may have been told to begin late.
        window = recorded([times], stated) if options.start is None else stated
        rate = options.sampling_rate or (time_unit if isinstance(time_unit, float) else 1.0)
        if note := unrecorded_in_words(stated, window, rate):
            options.note(note)
        for found in units.values():
            found.windows = [window]
        return curated(units, dict.fromkeys(units, UNSORTED) | cluster_labels(folder), options)


def _add_amplitudes(units: Units, path: Path, clusters: Any, options: Options) -> None:
    if not path.is_file():
        return
    try:
        for cluster, own in by_cluster(load_array(path), clusters).items():
            units[str(cluster)].marks = [Marks({AMPLITUDE: own})]
    except InputError:
        options.note(f"{path.name} has no number for each spike, and was left out.")


def _unwrapped(samples: Any, options: Options) -> Floats:
    """Kilosort may put a spike just before the start, and store it in a type without a sign."""
    if samples.dtype == np.uint64 and (count := int((samples >= 2**63).sum())):
        options.note(f"{count} spike times had wrapped round, and were read as just before 0.")
        return floats(samples.astype(np.int64))
    return floats(samples)


def _cluster_file(folder: Path) -> Path | None:
    files = (folder / "spike_clusters.npy", folder / "spike_templates.npy")
    return next((file for file in files if file.is_file()), None)


def _sample_rate(params: Path) -> float | None:
    """Read as text: the file is Python, and is never run."""
    found = _RATE.findall(params.read_text("utf-8-sig", "replace") if params.is_file() else "")
    return float(found[-1]) if found else None


def cluster_labels(folder: Path) -> dict[str, str]:
    """Each cluster's label, from the tables in a folder."""
    labels: dict[str, str] = {}
    for name, column in _LABEL_FILES:
        if (folder / name).is_file():
            lines = (folder / name).read_text("utf-8-sig", "replace").splitlines() or [""]
            for row in csv.DictReader(lines, delimiter="\t" if "\t" in lines[0] else ","):
                if label := (row.get(column) or "").strip().casefold():
                    labels.setdefault((row.get("cluster_id") or row.get("id") or "").strip(), label)
    return labels
