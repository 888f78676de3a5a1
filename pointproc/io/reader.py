"""The base of the readers of known formats, and the file or folder that each is shown."""

import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from pointproc.io.containers import numpy_files
from pointproc.io.containers.tree import Hdf5Tree, Tree, ZarrTree
from pointproc.io.found import MOST_VALUES, Options, require_size

_HDF5 = b"\x89HDF\r\n\x1a\n"
# The first bytes of the other containers that a table may be stored in.
NPY = b"\x93NUMPY"
PARQUET = b"PAR1"
FEATHER = (b"ARROW1", b"FEA1")
GZIP = b"\x1f\x8b"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Source(ExitStack[None]):
    """What a `Reader` is shown. Leaving its context closes whatever was opened.

    `variable` is the MATLAB variable that the user chose, if any.
    """

    def __init__(self, path: Path, variable: str | None = None) -> None:
        super().__init__()
        self.path, self._variable = path, variable

    @cached_property
    def head(self) -> bytes:
        """The first 4,096 bytes of a file; none for a folder."""
        if not self.path.is_file():
            return b""
        with self.path.open("rb") as file:
            return file.read(4096)

    @property
    def folder(self) -> Path:
        """The folder itself, or the one that holds the file."""
        return self.path if self.path.is_dir() else self.path.parent

    @property
    def is_hdf5(self) -> bool:
        """Whether it is HDF5, as MATLAB's version 7.3 is too."""
        return _HDF5 in (self.head[:8], self.head[512:520])

    @property
    def is_matlab(self) -> bool:
        """Whether it is a MATLAB file of any version."""
        named = self.path.is_file() and self.path.suffix.lower() == ".mat"
        return self.head.startswith(b"MATLAB") or named

    @cached_property
    def tree(self) -> Tree | None:
        """Its groups and arrays, if it is HDF5 or Zarr."""
        if self.is_hdf5:
            return Hdf5Tree(self._hdf5)
        return ZarrTree(self.path) if ZarrTree.is_at(self.path) else None

    @cached_property
    def zip_names(self) -> list[str]:
        """The members of a zip file, as .npz and .xlsx files are; none for any other."""
        return self._bundle.namelist() if self.head.startswith(b"PK\x03\x04") else []

    @property
    def is_workbook(self) -> bool:
        """Whether it is an .xlsx file."""
        return "xl/workbook.xml" in self.zip_names

    def npz_array(self, name: str) -> Any:
        """One array of an .npz file."""
        return numpy_files.load_member(self._bundle, f"{name}.npy")

    def has_npz_arrays(self, *names: str) -> bool:
        """Whether it is an .npz file with all of these."""
        return all(f"{name}.npy" in self.zip_names for name in names)

    @cached_property
    def variables(self) -> dict[str, Any]:
        """All that an .npz, MATLAB or HDF5 file holds: structs as dicts, and cells as lists."""
        from pointproc.io.containers import matlab

        if self.zip_names:
            return numpy_files.load_arrays(self._bundle)
        if self.is_hdf5:
            return dict(matlab.hdf5_variables(self._hdf5))
        return matlab.classic_variables(self.path)

    def structs_with(self, *fields: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """A MATLAB file's structs that have these fields, by name; the file's own is ""."""
        if self.is_matlab:
            for name, value in {"": self.variables, **self.variables}.items():
                chosen = self._variable in (None, name)
                if chosen and isinstance(value, dict) and set(fields) <= set(value):
                    yield name, value

    @cached_property
    def _hdf5(self) -> Any:
        import h5py

        return self.enter_context(h5py.File(self.path, "r"))

    @cached_property
    def _bundle(self) -> zipfile.ZipFile:
        bundle = self.enter_context(zipfile.ZipFile(self.path))
        unpacked = sum(entry.file_size for entry in bundle.infolist())
        require_size(unpacked, 8 * MOST_VALUES, "bytes unpacked")
        return bundle


class Reader(ABC):
    """One file format: it says which files are its own, and reads them.

    Name a subclass in the entry point group `pointproc.readers`, and `pp.read` and the command
    use it. `time_unit`, `sampling_rate`, `start` and `stop` are applied to whatever it returns.

    Attributes
    ----------
    name
        The format, as notes and errors call it.
    obeys
        The other arguments of `pp.read` that it looks at. The rest are refused.
    """

    name: ClassVar[str]
    obeys: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def claims(self, source: Source) -> bool:
        """Whether this is the format, told quickly from a signature.

        `source.path` is the file or folder, and `source.head` a file's first 4,096 bytes.
        """

    @abstractmethod
    def read(self, source: Source, options: Options) -> Mapping[str, Any]:
        """Each unit's `SpikeTrain`, `Trials` or array of seconds, by name.

        `options` has the arguments of `pp.read` as attributes, and `options.note(text)` tells
        the user of something that was assumed.
        """
