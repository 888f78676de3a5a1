"""NumPy's .npy and .npz files, without pickle."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from pointproc._errors import InputError
from pointproc.io.found import MOST_VALUES, require_size


def _read(file: IO[bytes]) -> Any:
    header = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    require_size(np.prod(shape, dtype=float) * max(1, dtype.itemsize // 8), MOST_VALUES, "values")
    if dtype.hasobject:
        raise InputError(
            "It holds pickled Python objects, which can run code and are not opened; save one "
            "array for each unit with numpy.savez."
        )
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def load_array(path: Path) -> Any:
    with path.open("rb") as file:
        return _read(file)


def load_arrays(bundle: zipfile.ZipFile) -> dict[str, Any]:
    arrays = {}
    for name in bundle.namelist():
        with bundle.open(name) as file:
            array = _read(file)
        arrays[name.removesuffix(".npy")] = (
            str(array) if array.dtype.kind == "U" and not array.ndim else array
        )
    return arrays
