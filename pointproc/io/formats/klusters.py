"""Klusters, KlustaKwik and NeuroScope: a `.res` and a `.clu` file for each electrode group."""

import re
from pathlib import Path

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.io.clusters import GOOD, MULTI, NOISE, cluster_units, curated
from pointproc.io.found import SAMPLES, Options, Units, prefixed
from pointproc.io.reader import Reader, Source

_OWN_FILE = re.compile(r"(?P<base>.+?)(\.(?P<before>\d+))?\.(res|clu|fet|spk)(\.(?P<after>\d+))?")
_RATE = re.compile(r"<acquisitionSystem>.*?<samplingRate>\s*([\d.eE+]+)\s*<", re.DOTALL)
_RESERVED = {"0": NOISE, "1": MULTI}  # artefacts, and spikes that could not be told apart


class Klusters(Reader):
    """Sample numbers in `.res`; in `.clu` the count of clusters, and then each spike's."""

    name = "Klusters"
    obeys = ("labels",)

    def claims(self, source: Source) -> bool:
        return bool(_time_files(source))

    def read(self, source: Source, options: Options) -> Units:
        files = _time_files(source)
        if len(bases := {_session(file) for file in files}) > 1:
            raise InputError(f"It holds the sessions {sorted(bases)}; name one .res or .xml file.")
        settings = source.folder / f"{bases.pop()}.xml"
        stated = _RATE.search(settings.read_text("utf-8", "replace") if settings.is_file() else "")
        rate: str | float = float(stated[1]) if stated else SAMPLES
        groups = {}
        for file in files:
            clusters = _numbers(_sibling(file, "clu"))[1:]
            groups[_electrode_group(file)] = cluster_units(_numbers(file), clusters, rate)
        units = prefixed(groups)
        labels = {name: _RESERVED.get(name.rpartition("/")[2], GOOD) for name in units}
        return curated(units, labels, options)


def _session(file: Path) -> str:
    found = _OWN_FILE.fullmatch(file.name)
    return found["base"] if found else ""


def _electrode_group(file: Path) -> str:
    found = _OWN_FILE.fullmatch(file.name)
    return (found["after"] or found["before"] or "") if found else ""


def _sibling(file: Path, kind: str) -> Path:
    return file.with_name(re.sub(r"\.(res|clu|fet|spk)(?=(\.\d+)?$)", f".{kind}", file.name))


def _time_files(source: Source) -> list[Path]:
    """The `.res` files meant: a group's own, or all of a folder or of a session's `.xml`."""
    if source.path.is_dir():
        files = list(source.path.iterdir())
    elif source.path.suffix == ".xml":
        files = [file for file in source.folder.iterdir() if _session(file) == source.path.stem]
    else:
        files = [source.path]
    times = {_sibling(file, "res") for file in files if _OWN_FILE.fullmatch(file.name)}
    paired = [file for file in times if _sibling(file, "clu").is_file()]
    return sorted(paired, key=lambda file: (len(file.name), file.name))


def _numbers(file: Path) -> Floats:
    if not file.is_file():
        raise InputError(f"{file.name} is missing; put it beside the .clu file.")
    return np.loadtxt(file, ndmin=1, encoding="utf-8-sig") if file.stat().st_size else np.empty(0)
