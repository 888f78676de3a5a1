"""The base of the readers of known formats, and the file or folder that each is shown."""

import gzip
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from pointproc._errors import InputError
from pointproc.io.containers import numpy_files
from pointproc.io.containers.tree import Hdf5Tree, Tree, ZarrTree
from pointproc.io.found import MOST_TEXT_BYTES, MOST_VALUES, Options, require_size

_HDF5 = b"\x89HDF\r\n\x1a\n"
ARRAY, FRAME, WORKBOOK, VARIABLES, TEXT = (
    "an array",
    "a table",
    "a workbook",
    "a file of arrays",
    "text",
)
_NPY = b"\x93NUMPY"
_PARQUET = b"PAR1"
_FEATHER = (b"ARROW1", b"FEA1")
_GZIP = b"\x1f\x8b"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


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
    def container(self) -> str:
        """What a file of no known format is stored as: one of the five above."""
        if self.head.startswith(_NPY):
            return ARRAY
        if self.head.startswith((_PARQUET, *_FEATHER)):
            return FRAME
        if "xl/workbook.xml" in self.zip_names:
            return WORKBOOK
        if not all(name.endswith(".npy") for name in self.zip_names):
            raise InputError(
                "This zip file is neither .xlsx nor .npz; unpack it, or save it as one of those."
            )
        if self.head.startswith(_OLD_EXCEL):
            raise InputError("This is an old or locked Excel workbook; save it as .xlsx or CSV.")
        return VARIABLES if self.zip_names or self.is_hdf5 or self.is_matlab else TEXT

    @property
    def stem(self) -> str:
        """Its name without its extension, nor that of gzip."""
        return Path(self.path.stem).stem if self.head.startswith(_GZIP) else self.path.stem

    def text(self) -> bytes:
        """Unpacked, if it is gzipped."""
        with (gzip.open if self.head.startswith(_GZIP) else open)(self.path, "rb") as file:
            if not self.head.startswith(_GZIP):
                require_size(self.path.stat().st_size, MOST_TEXT_BYTES, "bytes of text")
            data: bytes = file.read(MOST_TEXT_BYTES + 1)
        require_size(len(data), MOST_TEXT_BYTES, "bytes of text")
        return data

    def frame(self) -> Any:
        """The data frame in a Parquet or Feather file."""
        from pyarrow import feather, parquet

        if not self.head.startswith(_PARQUET):
            return feather.read_table(self.path).to_pandas()
        about = parquet.ParquetFile(self.path).metadata
        require_size(about.num_rows * about.num_columns, MOST_VALUES, "values")
        return parquet.read_table(self.path).to_pandas()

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
