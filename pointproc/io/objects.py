"""Other packages' objects in: arrays, tables, Neo, pynapple, SpikeInterface and xarray."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pointproc._arrays import floats, vector
from pointproc._errors import InputError
from pointproc.io.clusters import curated
from pointproc.io.formats.pynapple import units_of_tsd
from pointproc.io.formats.spikeinterface import LABEL_PROPERTIES
from pointproc.io.found import Options, RawTrain, Units, add, gather
from pointproc.io.guessing import labelled, variables
from pointproc.io.guessing.files import OF_TABLES
from pointproc.io.guessing.layouts import from_bins, is_binned, units_of_frame
from pointproc.io.guessing.variables import apply_stated
from pointproc.io.spans import Span, in_spans
from pointproc.tables import headers
from pointproc.tables.dates import origin_among, seconds_since
from pointproc.tables.time_units import as_dates, own_seconds
from pointproc.trains import SpikeTrain, Trials

NAME = "train"


def units_of_object(source: Any, options: Options) -> Units:
    """The units of anything that is not a file."""
    if hasattr(source, "get_unit_spike_train"):
        options.allow_only("a sorting", "labels")
        return _of_sorting(source, options)
    options.allow_only(f"a {type(source).__name__}", *OF_TABLES)
    if isinstance(source, xr.DataArray):
        return _of_data_array(source, options)
    if isinstance(source, xr.Dataset):
        return _of_dataset(source, options)
    if type(source).__module__.partition(".")[0] in ("polars", "pyarrow"):
        source = (source.collect() if hasattr(source, "collect") else source).to_pandas()
    if isinstance(source, pd.Series | pd.DataFrame):
        return units_of_frame(source, NAME, options)
    if hasattr(source, "segments"):
        return _of_neo_block(source)
    if hasattr(source, "time_support") and hasattr(source, "d"):
        return units_of_tsd(floats(source.t), np.asarray(source.d[:]), _support_of(source), options)
    source = getattr(source, "spiketrains", source)
    if sparse.issparse(source):
        return from_bins(source, NAME, options)
    if hasattr(source, "items"):  # a dict or a pynapple TsGroup
        return _of_mapping({str(name): train for name, train in source.items()}, options)
    if isinstance(source, SpikeTrain | Trials) or _knows_its_time(source):
        return {str(getattr(source, "name", None) or NAME): as_raw_train(source)}
    if isinstance(source, np.ndarray):
        return variables.units_of_array(source, NAME, options)
    if not hasattr(source, "__iter__"):
        raise InputError(
            f"Cannot read a {type(source).__name__}; pass a path, arrays, a table, or a Neo, "
            "pynapple or SpikeInterface object."
        )
    items = list(source)
    if all(map(np.isscalar, items)) or as_dates(items) is not None:
        return {NAME: as_raw_train(items)}
    names = [str(getattr(train, "name", None) or number) for number, train in enumerate(items, 1)]
    units: Units = {}
    for name, train in zip(names, _with_one_origin(items), strict=True):
        add(units, name, train)
    return gather(NAME, units, bool(options.trials))


def _support_of(series: Any) -> list[Span]:
    support = series.time_support
    return list(zip(map(float, support.start), map(float, support.end), strict=True))


def _knows_its_time(source: Any) -> bool:
    return hasattr(source, "time_support") or hasattr(source, "magnitude")


def as_raw_train(train: Any) -> RawTrain:
    """One train, in any form that `SpikeTrain` takes, or trials."""
    if hasattr(train, "to_tsd"):  # a group within a group: the trials around some events
        members = {str(number): as_raw_train(member) for number, member in train.items()}
        return gather(NAME, members, True).get(NAME, RawTrain([np.empty(0)], "s"))
    # A member of a group may have a value for each spike, such as its amplitude.
    if hasattr(train, "time_support") and (len(train.time_support) > 1 or hasattr(train, "d")):
        return in_spans(floats(train.t), _support_of(train))
    if _knows_its_time(train):
        train = SpikeTrain(train)
    if isinstance(train, SpikeTrain | Trials):
        windows = [(part.start, part.stop) for part in train.parts]
        times = [part.times for part in train.parts]
        found = RawTrain(times, "s", isinstance(train, Trials), windows=windows)
        found.marks, found.origin = [part.marks for part in train.parts], train.origin
        if train.origin and any(part.zero for part in train.parts):
            found.zeros = [part.zero or 0.0 for part in train.parts]
        return found
    if (seconds := own_seconds(train)) is not None:
        times = [vector(seconds, "Each train", finite=False)]
        return RawTrain(times, "s", origin=origin_among([train]))
    return RawTrain([vector(train, "Each train", finite=False)])


def _with_one_origin(trains: list[Any]) -> list[RawTrain]:
    """Trains of dates count from the earliest of them all."""
    origin, found = origin_among(trains), list(map(as_raw_train, trains))
    for train, own in zip(trains, found, strict=True):
        if origin and own.origin and as_dates(train) is not None:
            own.parts, own.origin = [own.parts[0] + seconds_since(origin, own.origin)], origin
    return found


def _of_mapping(trains: Mapping[str, Any], options: Options) -> Units:
    if all(type(train) in (list, tuple, np.ndarray, pd.Series) for train in trains.values()):
        vectors = {name: np.ravel(np.asarray(train)) for name, train in trains.items()}
        is_table = len({len(values) for values in vectors.values()}) == 1
        if is_table:
            units, _ = labelled.split_by_labels(vectors, NAME, options)
            if units:
                return units
    found = _with_one_origin(list(trains.values()))
    return gather(NAME, dict(zip(trains, found, strict=True)), bool(options.trials))


def _of_neo_block(block: Any) -> Units:
    """Its segments are trials. A train belongs to its group, or else goes by its name or place."""
    groups = [group for top in block.groups for group in top.walk() if _is_one_unit(group, block)]
    owners: Units = {}
    names: dict[int, str] = {}
    for number, group in enumerate(groups, 1):
        name = add(owners, str(group.name or number), RawTrain([]))
        names |= {id(train): name for train in group.spiketrains}
    segments = []
    for segment in block.segments:
        found: Units = {}
        for number, train in enumerate(segment.spiketrains, 1):
            own = train.name or train.annotations.get("unit_id", number)
            add(found, names.get(id(train), str(own)), as_raw_train(train))
        segments.append(found)
    units: Units = {}
    for name in dict.fromkeys(name for segment in segments for name in segment):
        trials = {name + " " * i: found[name] for i, found in enumerate(segments) if name in found}
        units |= gather(name, trials, len(segments) > 1)
    return units


def _is_one_unit(group: Any, block: Any) -> bool:
    """A group with several trains in one segment is a channel or an area, and no neuron."""
    members = set(map(id, group.spiketrains))
    counts = [sum(id(train) in members for train in x.spiketrains) for x in block.segments]
    is_named = all(train.name for train in group.spiketrains)
    has_one_name = is_named and len({train.name for train in group.spiketrains}) == 1
    return max(counts, default=0) == 1 and not has_one_name


def _of_sorting(sorting: Any, options: Options) -> Units:
    """A SpikeInterface sorting. Its segments are trials."""
    segments = range(sorting.get_num_segments())
    rate = float(sorting.get_sampling_frequency())
    windows = [_recorded(sorting, s, rate) for s in segments] if sorting.has_recording() else None
    units = {}
    for unit in sorting.get_unit_ids():
        parts = [floats(sorting.get_unit_spike_train(unit, s, return_times=True)) for s in segments]
        # In samples, so that a sampling rate that is passed can still overrule the sorting's own.
        units[str(unit)] = RawTrain(
            [part * rate for part in parts],
            rate,
            len(parts) > 1,
            windows=windows,
            is_simultaneous=True,
        )
    properties = [sorting.get_property(name) for name in LABEL_PROPERTIES]
    labels: Any = next((values for values in properties if values is not None), [])
    return curated(units, dict(zip(units, map(str, labels), strict=False)), options)


def _recorded(sorting: Any, segment: int, rate: float) -> Span:
    """The limits of a segment's recording, in samples on its own clock."""
    last = sorting.get_num_samples(segment) - 1
    first, final = sorting.sample_index_to_time(np.array([0, last]), segment_index=segment)
    return float(first * rate), float(final * rate + 1)


def _of_data_array(array: xr.DataArray, options: Options) -> Units:
    """Times along one dimension, with labels as coordinates or along a second dimension."""
    name = str(array.name or NAME)
    clock = next(
        (dim for dim in array.dims if headers.is_time(str(dim)) and dim in array.coords), None
    )
    rows = [dim for dim in array.dims if headers.is_label(str(dim))]
    if clock is not None and array.dtype.kind in "biuf" and is_binned(array.values):
        axis = array[clock]
        seconds = own_seconds(axis.values)
        bins = array.transpose(..., clock).values
        unit = axis.attrs.get("units")
        times = floats(axis.values if seconds is None else seconds)
        key = f"{name} {rows[0]}" if rows else name
        return from_bins(bins, key, options, times, unit if seconds is None else "s")
    if array.ndim == 2 and rows:
        trains = {str(row[rows[0]].item()): row.values for row in array.transpose(rows[0], ...)}
        members = {key: as_raw_train(times[~pd.isna(times)]) for key, times in trains.items()}
        are_trials = headers.is_one_trial(str(rows[0]))
        units = gather(name, members, are_trials if options.trials is None else options.trials)
    else:
        beside = {str(k): c.values for k, c in array.coords.items() if c.dims == array.dims}
        beside = {k: v for k, v in beside.items() if v.ndim == 1 and labelled.is_label_vector(v)}
        if beside:
            units = units_of_frame(pd.DataFrame(beside | {"time": array.values}), name, options)
        else:
            units = variables.units_of_array(array.values, name, options)
    apply_stated(units, _as_fields(array.attrs), options)
    return units


def _of_dataset(dataset: xr.Dataset, options: Options) -> Units:
    fields = _as_fields(dataset.attrs)
    for name, variable in dataset.variables.items():
        fields[str(name)] = variable.values
        fields |= {f"{name}@{key}": value for key, value in _as_fields(variable.attrs).items()}
    return variables.units_among(fields, NAME, options)


def _as_fields(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        str(key): value if isinstance(value, str) else np.asarray(value)
        for key, value in attrs.items()
        if np.isscalar(value)
    }
