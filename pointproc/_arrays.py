"""Array types, and arrays on their way in from a user and out to one."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from pointproc._errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def floats(values: Any) -> Floats:
    return np.asarray(values, dtype=np.float64)


def vector(values: Any, name: str, *, finite: bool = True) -> Floats:
    """A user's numbers as a one-dimensional array. A row or column matrix will do."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex numbers")
        array = floats(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a flat list of real numbers ({error}).") from error
    if array.size and array.size not in (*array.shape, 1):
        raise InputError(
            f"{name} must be one row or one column, not of shape {array.shape}; pass one at a time."
        )
    if finite and not np.isfinite(array).all():
        raise InputError(f"{name} must be finite; remove the NaN and infinite values.")
    return array.ravel()


def read_only(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be a whole number from 0 or a NumPy Generator; got {rng!r}."
        ) from error


def labelled(dims: str | tuple[str, ...], values: Any, long_name: str, units: str) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": long_name, "units": units})


def by_label(dataset: xr.Dataset, name: str) -> dict[Any, Any]:
    """A variable's values by the labels of its first dimension: far quicker than `sel`."""
    variable = dataset.variables[name]
    labels = dataset.variables[variable.dims[0]].values.tolist()
    return dict(zip(labels, variable.values, strict=True))


def series(name: str, variable: xr.Variable, coords: Mapping[str, Any]) -> xr.DataArray:
    return xr.DataArray(variable, coords=dict(coords), name=name)


def time_axis(times: Floats) -> dict[str, xr.Variable]:
    return {"time": labelled("time", times, "time", "s")}
