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
from pointproc.processes import Network, PointProcess
from pointproc.trains import SpikeTrain, Train, Trials, labelling, records

_ARRAY = "value"


def save(thing: Any, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write an archive: a folder of plain Parquet tables.

    The write is atomic: whatever happens, the old archive or the new one is whole.

    Parameters
    ----------
    thing
        A train, trials, a mapping of them by name, a process or a population, or a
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
            return {"kind": "train"}, _as_nodes({"train": thing})[1]
        case PointProcess() | Network():
            return {"kind": "process"}, {"/model": _state.to_dataset(thing)}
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
            return {"kind": "dataarray", "name": _state.encode(thing.name)}, {
                "/": thing.to_dataset(name=column)
            }
        case Mapping() if all(
            isinstance(k, str) and isinstance(v, SpikeTrain | Trials) for k, v in thing.items()
        ):
            return {"kind": "units"}, {
                f"/{results.UNITS}/{results.node_name(unit)}/{name}": dataset
                for unit, train in thing.items()
                for name, dataset in labelling.to_datasets(train).items()
            } | records.shared_records(thing.values())
    raise InputError(
        f"This {type(thing).__name__} cannot be saved; pass a train, trials, a mapping from names "
        "(text) to those, a process, or an xarray result."
    )


def load(path: str | os.PathLike[str], *, unit: str | None = None) -> Any:
    """Open an archive, after checking it. Nothing that the files name is run or imported.

    Parameters
    ----------
    path
        The folder that `pp.save` or `pointproc analyze --out` wrote.
    unit
        Read only this unit: its train from an archive of units, or a result that holds it alone.
    """
    manifest, nodes = read_nodes(Path(path), None if unit is None else str(unit))
    match manifest["kind"]:
        case "train" | "units" as kind:
            units = trains_in(nodes)
            return units if kind == "units" and unit is None else next(iter(units.values()))
        case "process":
            return restore(nodes["/model"])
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
    units, shared = {}, records.records_from(nodes["/inputs"]) if "/inputs" in nodes else None
    for place in nodes:
        match place.split("/"):
            case ["", results.UNITS, name, "windows"]:
                paths = {k: f"/{results.UNITS}/{name}/{k}" for k in labelling.NODES}
                own = {key: nodes[path] for key, path in paths.items() if path in nodes}
                units[results.unit_name(name)] = labelling.from_datasets(own, shared)
    return units


def verify(path: str | os.PathLike[str]) -> list[str]:
    """Check every checksum of an archive, and return the names of its tables.

    A cut, altered or missing file raises an error that names it.
    """
    manifest = folder.read_manifest(Path(path))
    return [
        folder.table_path(Path(path), manifest, name, whole=True).name
        for name in manifest["tables"]
    ]
