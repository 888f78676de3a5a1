"""The folder that Kilosort writes and Phy curates."""

import csv
import re
from pathlib import Path

import numpy as np

from pointproc._arrays import floats
from pointproc._errors import InputError
from pointproc.io.found import SAMPLES, Found, Options, Units, option
from pointproc.io.numpy_files import load_array

# Curation by hand first, and Kilosort's own labels for the clusters that it left.
_LABEL_FILES = (
    ("cluster_group.tsv", "group"),
    ("cluster_groups.csv", "group"),
    ("cluster_info.tsv", "group"),
    ("cluster_group.tsv", "KSLabel"),
    ("cluster_KSLabel.tsv", "KSLabel"),
)


def is_phy(folder: Path) -> bool:
    return (folder / "spike_times.npy").is_file() and _cluster_file(folder) is not None


def _cluster_file(folder: Path) -> Path | None:
    files = (folder / "spike_clusters.npy", folder / "spike_templates.npy")
    return next((file for file in files if file.is_file()), None)


def read_phy(folder: Path, options: Options) -> Units:
    samples = floats(load_array(folder / "spike_times.npy")).ravel()
    clusters = load_array(_cluster_file(folder) or folder).ravel().astype(np.int64)
    if len(samples) != len(clusters):
        raise InputError(
            f"It has {len(samples)} spike times but {len(clusters)} cluster numbers; save "
            "it again from Phy."
        )
    order = np.argsort(clusters, kind="stable")
    ids, starts = np.unique(clusters[order], return_index=True)
    labels, rate = _labels(folder), _sample_rate(folder / "params.py")
    wanted = (
        None
        if options.labels is None
        else {label.casefold() for label in np.atleast_1d(options.labels)}
    )
    window = (float(samples.min(initial=0)), float(samples.max(initial=0)))
    units, left_out = {}, 0
    for cluster, part in zip(map(str, ids), np.split(samples[order], starts[1:]), strict=False):
        label = labels.get(cluster, "unsorted")
        if label != "noise" if wanted is None else label in wanted:
            units[cluster] = Found([part], rate or SAMPLES, windows=[window])
        else:
            left_out += 1
    if not units:
        raise InputError(
            f"No cluster is left; their labels are {sorted({*labels.values()})}. Choose "
            f"with {option('labels', 'NAME')}."
        )
    multi = sum(labels.get(cluster) == "mua" for cluster in units)
    if wanted is None and (left_out or multi):
        options.note(
            f"Left out {left_out} noise clusters and kept {multi} multi-unit ones; for "
            f"single units only pass {option('labels', repr('good'))}."
        )
    return units


def _sample_rate(params: Path) -> float | None:
    """Read as text: the file is Python, and is never run."""
    text = params.read_text("utf-8-sig", "replace") if params.is_file() else ""
    found = re.findall(
        r"^sample_rate\s*=\s*(\d[\d_]*\.?\d*(?:[eE][+-]?\d+)?)\s*(?:[#;].*)?$", text, re.MULTILINE
    )
    return float(found[-1]) if found else None


def _labels(folder: Path) -> dict[str, str]:
    labels: dict[str, str] = {}
    for name, column in _LABEL_FILES:
        if (folder / name).is_file():
            lines = (folder / name).read_text("utf-8-sig", "replace").splitlines() or [""]
            for row in csv.DictReader(lines, delimiter="\t" if "\t" in lines[0] else ","):
                if label := (row.get(column) or "").strip().casefold():
                    labels.setdefault((row.get("cluster_id") or row.get("id") or "").strip(), label)
    return labels
