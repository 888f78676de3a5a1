"""Groups of arrays with attributes, whether in an HDF5 file or a Zarr folder."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pointproc._errors import InputError, optional_module
from pointproc.io.found import MOST_VALUES, require_size

_DEEPEST = 8


class Tree(ABC):
    """Places are paths with "/" between their names; the root is ""."""

    @abstractmethod
    def has(self, place: str) -> bool:
        """Whether a group or an array is there."""

    @abstractmethod
    def subgroups(self, place: str) -> list[str]:
        """The names of the groups in a group."""

    @abstractmethod
    def attributes(self, place: str) -> dict[str, Any]:
        """The attributes of a group or an array."""

    @abstractmethod
    def _open(self, place: str) -> Any: ...

    def array(self, place: str) -> Any:
        """A whole array."""
        if not self.has(place):
            raise InputError(f"{place} is missing; export the file again.")
        stored = self._open(place)
        require_size(stored.size or 0, MOST_VALUES, "values")
        return np.asarray(stored[...])

    def referenced(self, place: str) -> list[str]:
        """The places that an array of references points to."""
        raise InputError(f"{place} cannot be followed in this kind of file; export it as HDF5.")

    def groups(self, place: str = "") -> Iterator[str]:
        """Every group below a place."""
        if place.count("/") < _DEEPEST:
            for name in self.subgroups(place):
                yield (child := f"{place}/{name}".lstrip("/"))
                yield from self.groups(child)


class Hdf5Tree(Tree):
    """An open `h5py.File`."""

    def __init__(self, file: Any) -> None:
        self.file = file

    def has(self, place: str) -> bool:
        return self.file.get(place or "/") is not None

    def subgroups(self, place: str) -> list[str]:
        import h5py

        group = self.file[place or "/"]
        # A link names a group that has a place of its own, perhaps in another file.
        owned = [name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]
        return [name for name in owned if isinstance(group[name], h5py.Group)]

    def attributes(self, place: str) -> dict[str, Any]:
        stored = self.file[place or "/"].attrs
        return {
            k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in stored.items()
        }

    def referenced(self, place: str) -> list[str]:
        return [self.file[reference].name for reference in self.array(place)]

    def _open(self, place: str) -> Any:
        return self.file[place]


class ZarrTree(Tree):
    """A folder in version 2 or 3 of Zarr. Only the arrays' values need the zarr package."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @staticmethod
    def is_at(folder: Path) -> bool:
        """Whether a folder is a Zarr group."""
        if (folder / ".zgroup").is_file():
            return True
        return _json(folder / "zarr.json").get("node_type") == "group"

    def has(self, place: str) -> bool:
        return (self._folder / place).is_dir()

    def subgroups(self, place: str) -> list[str]:
        return sorted(child.name for child in (self._folder / place).iterdir() if self.is_at(child))

    def attributes(self, place: str) -> dict[str, Any]:
        newer: dict[str, Any] = _json(self._folder / place / "zarr.json").get("attributes", {})
        return newer or _json(self._folder / place / ".zattrs")

    def _open(self, place: str) -> Any:
        folder = self._folder / place
        old = _json(folder / ".zarray")
        new = _json(folder / "zarr.json")
        if "pickle" in json.dumps([old, new.get("codecs")]).casefold():
            raise InputError(f"{place} is pickled, which can run code; store it as plain values.")
        return optional_module("zarr", extra="zarr").open_array(str(folder), mode="r")


def _json(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_bytes())) if path.is_file() else {}
