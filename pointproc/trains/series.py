"""The time series of pynapple, Neo, pandas and xarray, as plain arrays."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.trains.time_units import own_seconds, per_second


def is_series(thing: Any) -> bool:
    """Whether it is values at times, and not merely times."""
    if isinstance(thing, pd.Series | pd.DataFrame | xr.DataArray):
        return _own_times(thing) is not None
    in_pynapple = hasattr(thing, "time_support") and hasattr(thing, "d")
    return in_pynapple or (hasattr(thing, "times") and np.ndim(getattr(thing, "magnitude", 0)) == 2)


def times_and_values(series: Any) -> tuple[Floats | None, Floats]:
    """The times in seconds if it brings any, and the values with a column for each channel."""
    if isinstance(series, xr.DataArray) and "time" in series.dims:
        series = series.transpose("time", ...)
    try:
        values = floats(getattr(series, "magnitude", series))
    except (TypeError, ValueError) as error:
        raise InputError(f"A signal's values must be numbers ({error}).") from error
    if not values.ndim or not values.size:
        raise InputError("A signal needs two samples or more.")
    values = values.reshape(len(values), -1)
    return _own_times(series), np.where(np.isfinite(values), values, np.nan)


def _own_times(series: Any) -> Floats | None:
    unit = "s"
    if isinstance(series, pd.Series | pd.DataFrame):
        times = None if isinstance(series.index, pd.RangeIndex) else series.index
    elif isinstance(series, xr.DataArray):
        axis = "time" if "time" in series.coords else next(iter(series.dims), None)
        times = series[axis].to_numpy() if axis in series.coords else None
        unit = series[axis].attrs.get("units", "s") if axis in series.coords else unit
    else:
        times = series.t if hasattr(series, "time_support") else getattr(series, "times", None)
    if times is None:
        return None
    if times.dtype.kind == "M":
        raise InputError(
            "This series is indexed by dates; subtract the moment from which the spikes count."
        )
    seconds = own_seconds(times)
    return floats(times) / per_second(unit) if seconds is None else floats(seconds)
