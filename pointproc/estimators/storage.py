"""Turning stored data back into a model, whose class may come from a plugin."""

import json
from collections.abc import Iterable
from typing import Any

import xarray as xr

from pointproc import _state
from pointproc._errors import ArchiveError, PointprocError
from pointproc.estimators.registry import list_estimators
from pointproc.processes import PointProcess


def restore(dataset: xr.Dataset) -> Any:
    """The process or other model that a dataset holds."""
    if missing := missing_classes([dataset]):
        raise _state.MissingClassError(" ".join(missing))
    try:
        process = _state.from_dataset(dataset)
    except PointprocError:
        raise
    except (TypeError, KeyError, IndexError, ValueError, AttributeError) as error:
        raise ArchiveError(
            f"The stored model does not fit its class ({error}); install the version of its "
            "package that saved it."
        ) from error
    if not isinstance(process, PointProcess | _state.Model):
        raise ArchiveError("This holds no model; restore the archive from a copy.")
    return process


def missing_classes(datasets: Iterable[xr.Dataset]) -> list[str]:
    """For each class that these stored models need and that is not installed, what to do."""
    needed: dict[str, str] = {}

    def note(entry: dict[str, Any]) -> dict[str, Any]:
        if "class" in entry:
            needed[entry["class"]] = entry["package"]
        return entry

    for dataset in datasets:
        json.loads(dataset.attrs["state"], object_hook=note)
    if not all(map(_state.is_known, needed)):
        list_estimators()  # every installed plugin, whatever the file says
    return [
        _state.how_to_get(name, package)
        for name, package in needed.items()
        if not _state.is_known(name)
    ]
