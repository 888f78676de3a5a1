"""MATLAB files, up to version 7 through SciPy and version 7.3 through HDF5."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import io, sparse

from pointproc.io.found import MOST_VALUES, require_size
from pointproc.tables.column import as_text
from pointproc.tables.headers import is_rate


def classic_variables(path: Path) -> dict[str, Any]:
    # A sparse matrix of true and false is listed as "logical".
    listed = io.whosmat(path, appendmat=False)
    dense = [shape for _, shape, kind in listed if kind not in ("sparse", "logical")]
    require_size(sum(np.prod(shape, dtype=float) for shape in dense), MOST_VALUES, "values")
    loaded = io.loadmat(path, appendmat=False)
    return {name: _classic(value) for name, value in loaded.items() if not name.startswith("__")}


def _nested(cells: list[Any], shape: tuple[int, ...]) -> list[Any]:
    """A list, or a list of rows if the cells have two dimensions."""
    if len(shape) == 2 and min(shape) > 1:
        return [cells[row * shape[1] : (row + 1) * shape[1]] for row in range(shape[0])]
    return cells


def _classic(value: Any) -> Any:
    if sparse.issparse(value):
        return value
    if type(value) is not np.ndarray:  # an object, a table or a function handle
        return None
    if value.dtype.names:
        structs = [
            {name: _classic(item[name]) for name in value.dtype.names} for item in value.flat
        ]
        return structs[0] if len(structs) == 1 else _nested(structs, value.shape)
    if value.dtype == object:
        return _nested([_classic(item) for item in value.flat], value.shape)
    return "".join(value.flat) if value.dtype.kind == "U" else value


def read_dataset(dataset: h5py.Dataset) -> Any:
    require_size(dataset.size or 0, MOST_VALUES, "values")
    return np.asarray(dataset[()])


def hdf5_variables(node: Any, depth: int = 0) -> Any:
    """A group as a dict. MATLAB's arrays are stored transposed, and its cells as references."""
    require_size(depth, 30, "levels of nesting")
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if isinstance(node, h5py.Group):
        if "MATLAB_sparse" in node.attrs:
            return _sparse(node)
        members = {
            name: member
            for name, member in node.items()
            if not name.startswith("#") and member is not None
        }
        fields = {name: hdf5_variables(member, depth + 1) for name, member in members.items()}
        # Each field of a struct array is a list of references with no class of its own.
        if (
            kind == "struct"
            and fields
            and all(
                isinstance(fields[name], list) and "MATLAB_class" not in members[name].attrs
                for name in fields
            )
        ):
            return _as_structs(fields)
        for name, member in members.items():
            if isinstance(member, h5py.Dataset):
                fields |= {f"{name}@{key}": value for key, value in _attributes(member).items()}
        return _attributes(node) | fields
    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if "MATLAB_object_decode" in node.attrs:
        return None
    array = read_dataset(node).T if kind or node.dtype == object else read_dataset(node)
    if h5py.check_ref_dtype(node.dtype):
        return _nested(
            [hdf5_variables(node.file[item], depth + 1) for item in array.flat], array.shape
        )
    return "".join(map(chr, array.flat)) if kind == "char" else array


def _attributes(node: Any) -> dict[str, Any]:
    """The attributes that may state a time unit or a sampling rate."""
    found = {}
    for key in node.attrs:
        if "unit" in key.casefold() or is_rate(key):
            value = np.asarray(node.attrs[key])
            if value.size == 1:
                found[key] = value if value.dtype.kind in "iuf" else as_text(value.item())
    return found


def _as_structs(fields: dict[str, list[Any]]) -> list[Any]:
    return [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]


def _sparse(group: h5py.Group) -> Any:
    starts = read_dataset(group["jc"])
    shape = (int(group.attrs["MATLAB_sparse"]), len(starts) - 1)
    if "data" not in group:
        return sparse.csc_array(shape)
    matrix = sparse.csc_array(
        (read_dataset(group["data"]), read_dataset(group["ir"]), starts), shape
    )
    matrix.check_format()
    return matrix
