"""Arrays, and the objects of pandas, Polars, xarray, pynapple, Neo and PyNWB, as raw inputs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.tables import headers
from pointproc.tables.column import DATES, Column
from pointproc.tables.raw_input import EVENTS, SIGNAL, RawInput
from pointproc.tables.time_units import as_dates, is_time_unit, own_seconds, per_second
from pointproc.trains.raw import nwb
from pointproc.trains.record import are_frames, require_size

_MOST_TRIALS = 100_000
_MOST_COLUMNS = 8  # of an array that may have a column of times


def raw_input_of(thing: Any) -> RawInput:
    """What an object holds and states."""
    if isinstance(thing, RawInput):
        return thing
    if isinstance(thing, str):
        raise InputError("A label goes with trials, one for each; a file is opened by pp.read.")
    package = type(thing).__module__.partition(".")[0]
    if package in ("polars", "pyarrow"):
        return _of_pandas((thing.collect() if hasattr(thing, "collect") else thing).to_pandas())
    if isinstance(thing, pd.Series | pd.DataFrame):
        return _of_pandas(thing)
    if isinstance(thing, xr.DataArray | xr.Dataset):
        return _of_xarray(thing)
    if hasattr(thing, "neurodata_type"):
        return (
            _of_pandas(thing.to_dataframe()) if hasattr(thing, "colnames") else nwb.of_object(thing)
        )
    if package == "pynapple" or hasattr(thing, "time_support"):
        return _of_pynapple(thing)
    if hasattr(thing, "times") and hasattr(thing, "magnitude"):
        return _of_neo(thing)
    if isinstance(thing, Mapping):
        if len({np.shape(column)[:1] for column in thing.values()} - {()}) != 1:
            raise InputError("A table's columns are equally long; give these as separate inputs.")
        return _of_pandas(pd.DataFrame(thing))
    return _of_array(thing)


def table_of_array(array: np.ndarray) -> RawInput:
    """A narrow matrix as a table, whose columns are known by their numbers from 1."""
    array = array.T if array.ndim == 2 and array.shape[1] > len(array) else array
    if array.ndim == 2 and array.shape[1] <= _MOST_COLUMNS:
        return RawInput({str(k): Column.of(column) for k, column in enumerate(array.T, 1)})
    return raw_input_of(array)


def entries_of(thing: Any) -> list[Any] | None:
    """Its items, if it is a list of several things that are each more than a number or a label."""
    if isinstance(thing, xr.DataArray):
        dims = [dim for dim in thing.dims if headers.is_one_trial(str(dim).rstrip("s"))]
        return list(thing.transpose(dims[0], ...)) if dims and thing.ndim > 1 else None
    is_plain = type(thing) is np.ndarray and (thing.ndim > 1 or thing.dtype == object)
    if not is_plain and not isinstance(thing, list | tuple):
        return None
    items = list(thing)
    is_whole = [
        hasattr(item, "times") or np.iterable(item)
        for item in items
        if not isinstance(item, str | bytes)
    ]
    return items if any(is_whole) else None


def as_samples(values: Any) -> Floats:
    """With a row for each time. What is masked or infinite is NaN. Frames stay as they are."""
    if isinstance(values, list | tuple) and values and np.ndim(values[0]) > 1:
        values = _stacked(values)
    if are_frames(values) and values.size:
        if not isinstance(values, np.ndarray):  # it has still to be read
            require_size(values.shape)
        return values if isinstance(values, np.memmap) else np.asarray(values)
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex numbers")
        numbers = getattr(values, "magnitude", values)
        plain: Floats = np.ma.asarray(numbers, dtype=float).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"A signal's values must be numbers ({error}).") from error
    if not plain.ndim or not plain.size:
        raise InputError("A signal needs two samples or more.")
    samples = floats(plain) if plain.ndim > 2 else floats(plain).reshape(len(plain), -1)
    return np.where(np.isfinite(samples), samples, np.nan)


def _stacked(frames: Any) -> Any:
    if len(shapes := {np.shape(frame) for frame in frames}) > 1:
        raise InputError(f"Its frames have the shapes {sorted(shapes)[:4]}; make them alike.")
    return np.array(frames)


def seconds_of(times: Any, time_unit: str | None = None) -> Floats:
    """Times that may carry a unit of their own."""
    if as_dates(times) is not None:
        raise InputError(DATES)
    seconds = own_seconds(times)
    return floats(times) / per_second(time_unit or "s") if seconds is None else floats(seconds)


def _of_array(values: Any) -> RawInput:
    if getattr(getattr(values, "dtype", None), "names", None):
        return _of_pandas(pd.DataFrame(values))
    if isinstance(values, list | tuple) and values and hasattr(values[0], "rescale"):
        return RawInput({"": Column.of(values)})
    values = values if hasattr(values, "dtype") else np.array(values, object)
    if sum(size > 1 for size in values.shape) > 1:
        return RawInput(samples=as_samples(values))
    return RawInput({"": Column.of(values if values.ndim == 1 else values.reshape(-1))})


def _of_pandas(table: Any) -> RawInput:
    """An index of whole numbers counts rows, unless its name says that it is time."""
    frame = table.to_frame("" if table.name is None else table.name) if table.ndim == 1 else table
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    index = frame.index
    name = str(frame.index.name or "")
    if headers.is_onset(name) and name not in frame:
        return _of_pandas(frame.reset_index())
    columns = {str(label): Column.of(column) for label, column in frame.items()}
    is_named_time = headers.is_time(name) and headers.time_unit_in(name) != headers.SAMPLES
    is_fractional = index.dtype.kind == "f" and (index % 1).any() and not headers.is_label(name)
    if not (is_named_time or is_fractional or index.dtype.kind in "mM"):
        is_sampled = index.dtype.kind == "f" and not name and not any(map(headers.is_time, columns))
        if headers.has_role(name, "trial") and name not in columns:
            chosen = next(iter(columns)) if len(columns) == 1 else None
            return RawInput(columns | {name: Column.of(index)}, chosen)
        if not is_sampled:
            return RawInput(columns, index=_keys_of(index))
    times = seconds_of(index, headers.time_unit_in(name))
    of_trials = [x for x in columns if headers.has_role(x, "trial") or headers.has_role(x, "frame")]
    numbers = [
        x.checked() for k, x in columns.items() if x.numbers is not None and k not in of_trials
    ]
    codes = next(iter(columns.values())) if len(columns) == 1 else None
    if not numbers:
        return RawInput(times=times, codes=codes, kind=EVENTS, origin="its index")
    samples = as_samples(np.column_stack(numbers))
    origin = "timed by its index"
    return RawInput(samples=samples, times=times, codes=codes, kind=SIGNAL, origin=origin)


def _keys_of(index: Any) -> list[str] | None:
    is_short = len(index) <= _MOST_TRIALS
    return [str(key) for key in index] if is_short and index.is_unique else None


def _of_xarray(array: Any) -> RawInput:
    if isinstance(array, xr.Dataset):
        array = array.to_dataarray("channel")
    along = {str(name): axis for name, axis in array.coords.items() if axis.ndim == 1}
    clocks = [name for name, axis in along.items() if _says_time(name, axis)]
    if not clocks:  # one of any name will do, if its numbers are no counts
        unnamed = (name for name in along if not headers.is_label(name))
        clocks = [name for name in unnamed if along[name].dtype.kind == "f" and name in array.dims]
    unit = str(array.attrs.get("units", ""))
    if not clocks:
        times_first = sorted(array.dims, key=lambda dim: not headers.is_time(str(dim)))
        plain = _of_array(array.transpose(*times_first).to_numpy())
        return replace(plain, time_unit=unit if is_time_unit(unit) else None, value_unit=unit)
    if len({along[name].dims for name in clocks}) > 1:
        raise InputError(f"Any of {', '.join(clocks)} could be its time; rename that one 'time'.")
    name = "time" if "time" in clocks else clocks[0]
    axis = along[name]
    times = seconds_of(axis.to_numpy(), axis.attrs.get("units") or headers.time_unit_in(name))
    samples = as_samples(array.transpose(axis.dims[0], ...).to_numpy())
    return RawInput(
        samples=samples, times=times, kind=SIGNAL, value_unit=unit, origin=f"timed by {name}"
    )


def _says_time(name: str, axis: xr.DataArray) -> bool:
    if headers.time_unit_in(name) == headers.SAMPLES:
        return False
    stated = is_time_unit(str(axis.attrs.get("units", "")))
    return stated or axis.dtype.kind in "mM" or headers.is_time(name)


def _of_pynapple(thing: Any) -> RawInput:
    if hasattr(thing, "to_tsd"):
        if len(thing) != 1:
            raise InputError(f"This TsGroup has {len(thing)} members; give one, as in group[key].")
        (thing,) = thing.values()
    if not hasattr(thing, "time_support"):
        return RawInput(
            times=floats(thing.start), kind=EVENTS, origin="the starts of its intervals"
        )
    if not hasattr(thing, "d"):
        return RawInput(times=floats(thing.t), kind=EVENTS)
    return RawInput(samples=as_samples(thing.d[:]), times=floats(thing.t), kind=SIGNAL)


def _of_neo(thing: Any) -> RawInput:
    times = seconds_of(thing.times)
    if np.ndim(thing.magnitude) < 2:
        labels = np.ravel(getattr(thing, "labels", ()))
        codes = Column.of(labels.astype(str)) if len(labels) == len(times) else None
        return RawInput(times=times, codes=codes, kind=EVENTS)
    unit = thing.units.dimensionality.string
    return RawInput(samples=as_samples(thing), times=times, kind=SIGNAL, value_unit=unit)
