"""`analyze`: reading, the analysis of each unit, and resuming, put together."""

import hashlib
import json
import os
import platform
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pointproc import _batch, archive
from pointproc._arrays import Seed, generator
from pointproc._errors import ArchiveError, InputError, require_count, require_positive, warn
from pointproc._state import package_of
from pointproc._version import __version__
from pointproc.analysis import results
from pointproc.analysis.maps import maps_for
from pointproc.analysis.results import Nodes
from pointproc.analysis.unit import lost, run_first_look, run_unit
from pointproc.archive import folder as archive_folder
from pointproc.estimators import Estimator, make_estimator
from pointproc.estimators.base import name_of
from pointproc.estimators.registry import label_of, settings_of
from pointproc.io.reading import read_with_account
from pointproc.io.trains import NamedTrains, account_of
from pointproc.tables.account import ACCOUNT, Account
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.inputs import fingerprint
from pointproc.trains.labelling import records_of, shared_records
from pointproc.trains.mishaps import shared_gaps
from pointproc.trains.observed import trial_index, window_limits
from pointproc.trains.record import Record

_PACKAGES = ("numpy", "scipy", "xarray", "numba", "pyarrow")
_MOST_WARNINGS = 10
_STIMULUS = "stimulus_duration"


def analyze(
    units: Any,
    estimator: str | Estimator = "auto",
    *,
    rng: Seed = 0,
    jobs: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], object] | None = None,
    align: Any = None,
    window: tuple[float, float] | None = None,
    inputs: Mapping[str, Any] | None = None,
    stimulus_duration: float | None = None,
    **settings: Any,
) -> xr.DataTree:
    """Describe, fit, validate and measure the memory of every unit.

    With the default estimator it chooses between a steady interval law and one that follows inputs
    and slow states, and tries others (a changing rate, hidden states) only where that fails.
    `pp.best_model` gives the one that it ends with. A unit that cannot be analysed gets a row with
    the reason, and the rest go on.

    Parameters
    ----------
    units
        A train, trials, a mapping of them by name, a path, a list of paths, or anything else
        that `pp.read` takes.
    estimator, **settings
        As in `pp.fit`.
    rng
        The seed. Each unit's result depends on it, not on the workers; other units count only for
        its q-value, for a gap that all share, and for the grid of rate maps.
    jobs
        How many processes to use. The default is one for each core.
    executor
        A `concurrent.futures` executor or a Dask client, to use instead.
    checkpoint
        A folder that keeps each finished unit, so that an interrupted run resumes.
    progress
        Called with the numbers of finished units and of all units.
    align, window, inputs
        As in `pp.read`: events to cut trials around, the trials' limits, and inputs by name. An
        estimator that has a setting of one of these names gets it instead.
    stimulus_duration
        In seconds from the trials' event. The figures shade it; no number depends on it.

    Returns
    -------
    xarray.DataTree
        `result["summary"]` has a row for each unit, and `result["units"][name]` its curves,
        memory and checks. `pp.fitted_model`, `pp.plots`, `pp.write_report` and `pp.save` take it.
    """
    given = {"align": align, "window": window, "inputs": inputs, _STIMULUS: stimulus_duration}
    reading = {name: value for name, value in given.items() if value is not None}
    for name in reading.keys() & settings_of(estimator):
        settings[name] = reading.pop(name)
    duration = reading.pop(_STIMULUS, None)
    fitter = make_estimator(estimator, **settings)
    if jobs is not None:
        require_count("jobs", jobs, 1)
    source = generator(rng)
    seed = int(rng) if isinstance(rng, int | np.integer) else int(source.integers(2**31))
    paths = _paths(units)
    if isinstance(units, SpikeTrain | Trials):
        units = {"train": units}
    trains = read_files(paths, **reading) if paths else read_with_account(units, Account(), reading)
    account = trains.account if paths or reading else account_of(units)
    digests = {name: _digest(train) for name, train in trains.items()}
    stimulus = describe_stimulus(duration, trains.values())
    gaps = shared_gaps(trains.values())
    provenance = _provenance(fitter, seed, digests) | describe_files(paths, account) | stimulus
    kept = Checkpoint(checkpoint, provenance | {"gaps": gaps}, digests)
    done = kept.finished()
    report = progress or (lambda finished, total: None)
    report(len(done), len(trains))
    # The longest first, so that no worker is left with one at the end.
    waiting = sorted(trains.keys() - done.keys(), key=lambda name: (-trains[name].n_spikes, name))
    tasks = {name: (trains[name], fitter, seed, gaps) for name in waiting}
    finished = _batch.run(
        run_unit, tasks, jobs, executor, on_error=lambda name, error: lost(trains[name], error)
    )
    has_workers_here = executor is None and jobs != 1 and len(tasks) > 1
    with Record.passed_by_file(records_of(trains.values()) if has_workers_here else ()):
        for name, nodes in finished:
            done[name] = nodes
            kept.keep(name, nodes)
            report(len(done), len(trains))
    _warn_of(done, trains)
    shared = shared_records(trains.values())
    return results.assemble(
        {name: done[name] for name in trains}, provenance, shared, maps_for(trains, seed)
    )


def first_look(trains: Mapping[str, Train], seed: int) -> xr.DataTree:
    """As `analyze`, but with no model: counts, rates and responses. It needs no workers."""
    digests = {name: _digest(train) for name, train in trains.items()}
    provenance = _provenance(make_estimator("auto"), seed, digests)
    provenance |= {"estimator": "none", "estimator_name": "none", "settings": "{}"}
    done = {name: run_first_look(train, seed) for name, train in trains.items()}
    shared = shared_records(trains.values())
    return results.assemble(done, provenance, shared, maps_for(trains, seed))


def _paths(units: Any) -> list[Path]:
    listed = units if isinstance(units, list | tuple) else [units]
    if all(isinstance(item, str | os.PathLike) for item in listed):
        return list(map(Path, listed))
    return []


def read_files(paths: list[Path], **options: Any) -> NamedTrains:
    """The units of one file, or those of several with the file's name before each."""
    paths = list(dict.fromkeys(paths))
    if len(paths) == 1:
        return read_with_account(paths[0], Account(), options)
    stems = Counter(path.stem for path in paths)
    units = NamedTrains({}, Account())
    for path in paths:
        label = path.stem if stems[path.stem] == 1 else path.as_posix()
        own = read_with_account(path, Account(), options)
        units.account.add(own.account, f"{label}/")
        for name, train in own.items():
            if (key := label if name == path.stem else f"{label}/{name}") in units:
                raise InputError(f"Two files give a unit named {key!r}; rename one of them.")
            units[key] = train
    return units


def describe_files(paths: list[Path], account: Account | None) -> dict[str, Any]:
    """The input files' names and checksums, and the account of their reading.

    A folder has only the checksum of its spikes.
    """
    checksums = [archive_folder.checksum(path) if path.is_file() else "" for path in paths]
    about = {"input_files": [path.name for path in paths], "input_sha256": checksums}
    return about | ({} if account is None else {ACCOUNT: account.to_json()})


def describe_stimulus(duration: float | None, trains: Iterable[Train]) -> dict[str, float]:
    """The attribute that holds its duration, if that is given and there are trials to shade."""
    if duration is None:
        return {}
    duration = require_positive("The stimulus's duration", duration)
    aligned = [train for train in trains if isinstance(train, Trials) and train.aligned]
    if not aligned:
        warn("The stimulus's duration had no effect, as there are no aligned trials.")
        return {}
    if duration > max(window_limits(train)[1].max() for train in aligned):
        warn(f"The stimulus of {duration:g} s outlasts the trials; check that it is in seconds.")
    return {results.STIMULUS: duration}


def _digest(train: Train) -> str:
    """What tells a train from any other, its notes, lead-ins and inputs included."""
    kind = "trials" if isinstance(train, Trials) else "train"
    digest = hashlib.sha256(json.dumps({"kind": kind, "notes": list(train.notes)}).encode())
    if isinstance(train, Trials):
        digest.update(train.event_name.encode("utf-8", "backslashreplace"))
    for array in (trial_index(train).astype(np.int32), train.all_times, *window_limits(train)):
        digest.update(array.tobytes())
    for name, values in train.marks.items():
        digest.update(name.encode("utf-8", "backslashreplace") + values.tobytes())
    if train.origin is not None:
        digest.update(repr(train.origin).encode())
    for part in train.parts:
        if lead := part.lead_in:
            digest.update(repr(lead.start).encode() + lead.times.tobytes())
        for name, given in part.inputs.items():
            digest.update(repr((name, *fingerprint(given))).encode("utf-8", "backslashreplace"))
    return digest.hexdigest()


def _provenance(estimator: Estimator, seed: int, digests: Mapping[str, str]) -> dict[str, Any]:
    versions = {"pointproc": __version__, "python": platform.python_version()}
    for package in (*_PACKAGES, package_of(type(estimator).__module__)):
        try:
            versions.setdefault(package, metadata.version(package))
        except (metadata.PackageNotFoundError, ValueError):  # a plugin in a script
            continue
    return {
        "format_version": archive_folder.FORMAT_VERSION,
        "versions": json.dumps(versions),
        "estimator": label_of(estimator),
        "estimator_name": name_of(estimator),
        "settings": json.dumps(estimator.settings, default=repr),
        "seed": seed,
        "spikes_sha256": hashlib.sha256(json.dumps(digests).encode()).hexdigest(),
    }


def _warn_of(done: Mapping[str, Nodes], trains: Mapping[str, Train]) -> None:
    """Issue what the workers noted. The trains' own notes were issued when they were made."""
    notes = [
        f"Unit {name!r}: {note}"
        for name, train in trains.items()
        for note in (*done[name][""].attrs["warnings"], done[name][""].attrs.get("error"))
        if note and note not in train.notes
    ]
    for note in notes[:_MOST_WARNINGS]:
        warn(note)
    if len(notes) > _MOST_WARNINGS:
        warn(f"{len(notes) - _MOST_WARNINGS} more warnings are in the units' attributes.")


class Checkpoint:
    """Finished units, each a small archive named by all that its result depends on."""

    def __init__(
        self,
        folder: str | os.PathLike[str] | None,
        provenance: Mapping[str, Any],
        digests: Mapping[str, str],
    ) -> None:
        recipe = repr(
            [provenance[key] for key in ("versions", "estimator", "settings", "seed", "gaps")]
        )
        self._places = {
            name: Path(folder, hashlib.sha256((recipe + digest).encode()).hexdigest()[:32])
            for name, digest in digests.items()
            if folder is not None
        }

    def finished(self) -> dict[str, Nodes]:
        done = {}
        for name, place in self._places.items():
            if place.exists():
                try:
                    _, nodes = archive.read_nodes(place)
                except ArchiveError:
                    archive_folder.discard([place])  # it is analysed again
                    continue
                done[name] = {path.lstrip("/"): dataset for path, dataset in nodes.items()}
        return done

    def keep(self, name: str, nodes: Nodes) -> None:
        # A failure may be that of a worker, and deserves another try.
        if name in self._places and "error" not in nodes[""].attrs:
            paths = {f"/{key}": dataset for key, dataset in nodes.items()}
            archive.write_nodes(paths, {"kind": "datatree"}, self._places[name], overwrite=True)
