"""Saving and loading trains, units, processes and results."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from pointproc import _state
from pointproc._errors import ArchiveError, InputError, warn
from pointproc.analysis import results
from pointproc.archive import folder
from pointproc.archive.nodes import read_nodes, write_nodes
from pointproc.estimators.storage import missing_classes, restore
from pointproc.processes import PointProcess
from pointproc.questions.decoding import fitting  # noqa: F401 (so that stored decoders are known)
from pointproc.trains import SpikeTrain, Train, Trials, labelling
from pointproc.trains.labelling import records_from, shared_records
from pointproc.trains.population import Population

_ARRAY = "value"
_MODEL = "model"  # the name of a stored model's node


def save(thing: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write an archive: a folder of plain Parquet tables.

    The write is atomic: whatever happens, the old archive or the new one is whole.

    Parameters
    ----------
    thing
        A train, trials, a process, a network or a decoder; a mapping of any of those by name; or a
        DataArray, Dataset or DataTree.
    path
        The folder.
    overwrite
        Replace the archive that is there. Files that are not part of it are never touched.
    """
    if isinstance(thing, str | os.PathLike):
        raise InputError("The thing comes first and the path second: pp.save(train, 'cell').")
    header, nodes = _as_nodes(thing)
    write_nodes(nodes, header, Path(path), overwrite=overwrite)


def _as_nodes(thing: Any) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    match thing:
        case SpikeTrain() | Trials():
            _, nodes = _mapping_as_nodes({"train": thing})
            return {"kind": "train"}, nodes
        case PointProcess() | _state.Model():
            return {"kind": "process"}, {f"/{_MODEL}": _state.to_dataset(thing)}
        case xr.DataTree():
            nodes = {
                "/" + ("" if node is thing else place): node.to_dataset(inherit=node is thing)
                for place, node in thing.subtree_with_keys
            }
            return {"kind": "datatree", "name": thing.name}, nodes
        case xr.Dataset():
            return {"kind": "dataset"}, {"/": thing}
        case xr.DataArray():
            column = thing.name if isinstance(thing.name, str) else _ARRAY
            while column in (*thing.coords, *thing.dims):
                column += "_"
            header = {"kind": "dataarray", "name": _state.encode(thing.name)}
            return header, {"/": thing.to_dataset(name=column)}
        case Mapping():
            return _mapping_as_nodes(thing)
    raise InputError(
        f"This {type(thing).__name__} cannot be saved; pass a train, trials, a process, a mapping "
        "from names (text) to those, or an xarray result."
    )


def _mapping_as_nodes(members: Mapping[Any, Any]) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    nodes: dict[str, xr.Dataset] = {}
    trains = []
    for name, member in members.items():
        match name, member:
            case str(), SpikeTrain() | Trials():
                trains.append(member)
                datasets = labelling.to_datasets(member)
            case str(), PointProcess() | _state.Model():
                datasets = {_MODEL: _state.to_dataset(member)}
            case _:
                raise InputError(
                    f"The {type(member).__name__} under {name!r} cannot be saved; a mapping takes "
                    "names (text) to trains, trials and processes. Save anything else by itself."
                )
        nodes |= {_place(name, leaf): dataset for leaf, dataset in datasets.items()}
    # A release that knows only mappings of trains must refuse one with models, not drop them.
    kind = "units" if len(trains) == len(members) else "mixed"
    return {"kind": kind}, nodes | shared_records(trains)


def _place(unit: str, leaf: str) -> str:
    """The path of one of a unit's datasets."""
    return f"/{results.UNITS}/{results.node_name(unit)}/{leaf}"


def load(path: str | os.PathLike[str], *, unit: str | None = None) -> Any:
    """Open an archive, after checking it. Nothing that the files name is run or imported.

    Parameters
    ----------
    path
        The folder that `pp.save` or `pointproc analyze --out` wrote.
    unit
        Read only this unit: the train or model of this name from a mapping, or a result that holds
        it alone.
    """
    manifest, nodes = read_nodes(Path(path), None if unit is None else str(unit))
    match manifest["kind"]:
        case "train" | "units" as kind:
            units = trains_in(nodes)
            return units if kind == "units" and unit is None else next(iter(units.values()))
        case "mixed":
            if unit is None:
                return _members_in(nodes)
            stored = nodes.get(_place(str(unit), _MODEL))
            return trains_in(nodes)[str(unit)] if stored is None else restore(stored)
        case "process":
            return restore(nodes[f"/{_MODEL}"])
        case "dataset":
            return nodes["/"]
        case "dataarray":
            (array,) = nodes["/"].data_vars.values()
            array.name = _state.decode(manifest["name"])
            return array
        case "datatree":
            if unit is not None and "/summary" in nodes:
                nodes["/summary"] = nodes["/summary"].sel(unit=[str(unit)])
            tree = results.tree_of(nodes, manifest.get("name"))
            if results.is_analysis(tree):
                models = (
                    data
                    for place, data in nodes.items()
                    if place.count("/") == 3 and place.endswith("model")
                )
                for need in missing_classes(models):
                    warn(f"{need} The spikes and results are whole without it.")
            return tree
    raise ArchiveError(f"{path} holds a {manifest['kind']!r}, unknown here; upgrade pointproc.")


def trains_in(nodes: Mapping[str, xr.Dataset]) -> dict[str, Train]:
    """The trains of an archive of units, or the input of an analysis."""
    shared = records_from(nodes["/inputs"]) if "/inputs" in nodes else None
    units = Population()
    for place in nodes:
        match place.split("/"):
            case ["", results.UNITS, name, "windows"]:
                unit = results.unit_name(name)
                paths = {key: _place(unit, key) for key in labelling.NODES}
                own = {key: nodes[path] for key, path in paths.items() if path in nodes}
                units[unit] = labelling.from_datasets(own, shared)
    return units


def _members_in(nodes: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """The trains and models of a mapping, in the order in which they were saved."""
    trains = trains_in(nodes)
    members: dict[str, Any] = {}
    for place, dataset in nodes.items():
        match place.split("/"):
            case ["", results.UNITS, node, leaf]:
                name = results.unit_name(node)
                if leaf != _MODEL:
                    members[name] = trains[name]
                elif needs := missing_classes([dataset]):
                    warn(f"The model {name!r} is left out, and the rest is whole. {needs[0]}")
                else:
                    members[name] = restore(dataset)
    return members


def verify(path: str | os.PathLike[str]) -> list[str]:
    """Check every checksum of an archive, and return the names of its tables.

    A cut, altered or missing file raises an error that names it.
    """
    manifest = folder.read_manifest(Path(path))
    return [
        folder.table_path(Path(path), manifest, name, whole=True).name
        for name in manifest["tables"]
    ]
