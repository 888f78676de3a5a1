"""Finding the trains among named arrays, cells and structs, and the time unit stated beside them.

These are what NumPy and MATLAB files hold. A struct is a dict, a cell array or struct array is a
list, and the rest are arrays or text.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pointproc._arrays import floats
from pointproc._errors import InputError, unknown
from pointproc.io.clusters import scalar
from pointproc.io.found import (
    MOST_VALUES,
    SAMPLES,
    Options,
    RawTrain,
    Units,
    add,
    gather,
    option,
    require_size,
)
from pointproc.io.guessing import labelled
from pointproc.io.guessing.layouts import from_bins, is_binned, is_even, units_in
from pointproc.tables import account, headers
from pointproc.tables.clock import rises
from pointproc.tables.column import Column
from pointproc.tables.roles import SLOWEST_SAMPLING
from pointproc.tables.table import from_arrays
from pointproc.tables.time_units import is_time_unit, per_second

_OF_TIMES = {"unit", "units", "time", "times", "spike"}  # a field of these words states their unit
_SPIKING = ("spik", "spk", "unit", "neuron", "cell", "train", "isi", "interval")
_NOT_SPIKING = {
    *("stim", "stimulus", "onset", "onsets", "event", "events", "id", "ids"),
    *("cue", "cues", "reward", "rewards", "lick", "licks", "trigger"),
    *("waveform", "waveforms", "amplitude", "amplitudes", "lfp"),
}
_EVENTS = {"stim", "stimulus", "onset", "onsets", "event", "events", "cue", "cues", "trigger"}
_BIN_WIDTHS = {"dt", "binsize", "binwidth", "bin"}


def units_among(variables: Mapping[str, Any], name: str, options: Options) -> Units:
    if options.variable is not None:
        value: Any = variables
        for key in options.variable.split("."):
            if not isinstance(value, Mapping) or key not in value:
                raise unknown("variable", key, value if isinstance(value, Mapping) else [])
            variables, value = value, value[key]
        if _is_vector(value):  # its labels still split it
            vectors = _vectors(variables)
            beside = {k: v for k, v in vectors.items() if k == key or labelled.is_label_vector(v)}
            units, used = labelled.split_by_labels(beside, key, options)
            units = units if key in used else _walk(key, value, options, variables)
        else:
            units = _walk(key, value, options, variables)
        for fields in (attributes_of(variables, key), variables):
            apply_stated(units, fields, options)
        options.account.keep(account.VARIABLE, key, "spike times", "--variable NAME")
        entered = [entry.name for entry in options.account.entries]
        for other in _arrays_but(entered, variables):
            _account_for_unused(other, variables, options)
        return units
    skipped: list[str] = []
    units = _struct("", variables, options, skipped, name)
    if not units:
        raise InputError(
            f"No spike times were found among {', '.join(variables) or 'its variables'}; "
            f"choose with {option('variable', 'NAME')}."
        )
    for key in dict.fromkeys(skipped):
        _account_for_unused(key, variables, options)
    if skipped:
        listed = ", ".join(list(dict.fromkeys(skipped))[:12])
        options.note(
            f"Not read as spike times: {listed}. To choose, pass {option('variable', 'NAME')}."
        )
    return units


def _arrays_but(used: Collection[str], fields: Mapping[str, Any]) -> list[str]:
    return [key for key, x in fields.items() if key not in used and _is_numbers(x) and x.size > 1]


def _account_for_unused(key: str, variables: Mapping[str, Any], options: Options) -> None:
    def rising(name: str) -> bool:
        value = variables.get(name)
        return _is_vector(value) and rises(Column(name, floats(value).ravel()))

    shape = np.shape(variables[key]) if _is_numbers(variables.get(key)) else ()
    clocks = [
        variables[x].ravel() for x in variables if x != key and headers.is_time(x) and rising(x)
    ]
    if _EVENTS & set(headers.words(key)) and rising(key):
        options.account.leave_out(account.EVENTS, key, "not asked for", f"--align {key}")
    elif any(
        len(times) in shape and np.median(np.diff(times)) < SLOWEST_SAMPLING for times in clocks
    ):
        options.account.leave_out(account.SIGNAL, key, "not asked for", f"--input {key}")
    else:
        options.account.leave_out(account.VARIABLE, key, "no spike times", f"--variable {key}")


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf"


def _is_vector(value: Any) -> bool:
    return _is_numbers(value) and np.squeeze(value).ndim <= 1


def _axis(bins: Any, siblings: Mapping[str, Any]) -> str | None:
    """The variable that gives the time of each bin."""
    even = [
        k
        for k, v in siblings.items()
        if _is_vector(v) and v.size in bins.shape and is_even(floats(v).ravel())
    ]
    return max(even, key=lambda key: (headers.is_time(key), siblings[key].size), default=None)


def _vectors(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that are one row or column, of numbers, dates or text."""
    found = {}
    for key, value in fields.items():
        if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
            found[key] = np.array(value)
        elif (
            isinstance(value, np.ndarray) and np.squeeze(value).ndim <= 1 and not value.dtype.names
        ):
            found[key] = value.ravel()
    return found


def _struct(
    path: str, fields: Mapping[str, Any], options: Options, skipped: list[str], name: str
) -> Units:
    fields = labelled.in_groups(_with_time_column(fields))
    vectors = _vectors(fields)
    has_bins = any(_is_numbers(v) and not _is_vector(v) and is_binned(v) for v in fields.values())
    for split in (labelled.split_by_labels, labelled.split_by_counts):
        joined, used = split(vectors, name, options)
        # Beside binned trains, a time and a label for each trial are only its conditions.
        if joined and not (has_bins and not any(map(headers.is_label, used))):
            skipped += _arrays_but(used, fields)
            for stating in (*(attributes_of(fields, key) for key in used), fields):
                apply_stated(joined, stating, options)
            return {f"{path}/{key}" if "/" in path else key: unit for key, unit in joined.items()}
    chosen = _choose(fields, options)
    skipped += _arrays_but(chosen, fields)
    by_variable = {}
    for key in chosen:
        label = path if path and len(chosen) == 1 else f"{path}.{key}".lstrip(".")
        by_variable[key] = _walk(label, fields[key], options, fields, skipped, key)
        apply_stated(by_variable[key], attributes_of(fields, key), options)
        if by_variable[key] and not path:
            options.account.keep(account.VARIABLE, key, "spike times", "--variable NAME")
    units: Units = {}
    for members in labelled.without_repeats(by_variable, options).values():
        for unit, found in members.items():
            add(units, unit, found)
    apply_stated(units, fields, options)
    if path or not options.trials or any(found.are_trials for found in units.values()):
        return units
    return gather(name, units, True)


def _is_span(key: str, value: Any) -> bool:
    """Whether a field gives a start and a stop, as "timerange" does."""
    return value.size == 2 and bool(re.search(r"(?i)range|window|limit|span|bounds|epoch", key))


def _with_time_column(fields: Mapping[str, Any]) -> Mapping[str, Any]:
    """MatClust keeps a row of `data` for each spike, whose columns `fields` names, time first."""
    names = fields.get("fields")
    data = fields.get("data")
    if not isinstance(names, str) or not names.startswith("time") or not _is_numbers(data):
        return fields
    return {"time": np.atleast_2d(fields["data"])[:, :1].ravel()}


def _holds_structs(cell: Any) -> bool:
    return isinstance(cell, dict) or (isinstance(cell, list) and any(map(_holds_structs, cell)))


def _choose(fields: Mapping[str, Any], options: Options) -> list[str]:
    """The fields that may hold spikes."""
    if matrices := [key for key, value in fields.items() if sparse.issparse(value)]:
        return matrices
    arrays = {key: value for key, value in fields.items() if _is_numbers(value) and "@" not in key}
    arrays = {key: value for key, value in arrays.items() if not _is_span(key, value)}
    binned = [key for key, value in arrays.items() if is_binned(value)]
    if binned := [
        key
        for key in binned
        if not _is_vector(arrays[key])
        or (_axis(arrays[key], arrays) and any(word in key.casefold() for word in _SPIKING))
    ]:
        return binned
    nested = [key for key, value in fields.items() if isinstance(value, dict | list)]
    sized = [key for key, value in arrays.items() if value.size != 1 or headers.is_time(key)]
    if len(sized) == 1 and not nested:
        return sized

    def plausible(key: str) -> bool:
        if not _is_vector(arrays[key]):
            return headers.is_time(key) or any(word in key.casefold() for word in _SPIKING)
        values = floats(arrays[key]).ravel()
        steps = np.diff(values[~np.isnan(values)])
        ordered = not len(steps) or (steps > 0).mean() > 0.8
        return (
            (ordered and not is_even(values))
            or headers.is_interval(key)
            or options.layout is not None
            or ("spike" in key.casefold() and headers.is_time(key))
        )

    keys = [key for key in fields if (key in nested or (key in sized and plausible(key)))]
    return [key for key in keys if not _NOT_SPIKING & set(headers.words(key))] or keys


def _walk(
    path: str,
    value: Any,
    options: Options,
    siblings: Mapping[str, Any],
    skipped: list[str] | None = None,
    key: str = "",
) -> Units:
    skipped = [] if skipped is None else skipped
    key = key or path
    if isinstance(value, dict):
        return _struct(path, value, options, skipped, path)
    if isinstance(value, list):
        return _cells(path, value, options, skipped, key)
    if sparse.issparse(value) and not is_binned(value):  # times, padded with zeros
        require_size(np.prod(value.shape, dtype=float), MOST_VALUES, "values")
        value = value.toarray()
    if not _is_numbers(value) and not sparse.issparse(value):
        return {}
    if is_binned(value):
        bins = value if sparse.issparse(value) else np.squeeze(value)
        if (axis := _axis(value, siblings)) is None:
            rate = bins_per_second(attributes_of(siblings, key)) or bins_per_second(siblings)
            return from_bins(bins, path, options, None, rate)
        skipped[:] = [name for name in skipped if name != axis]
        times = floats(siblings[axis]).ravel()
        return from_bins(bins, path, options, times, headers.time_unit_in(axis))
    return units_of_array(value, path, options, key)


def units_of_array(array: Any, name: str, options: Options, key: str = "") -> Units:
    """One array: a train, a table with named fields, or a matrix in any layout."""
    if array.dtype.names:
        return units_in(
            from_arrays([(field, array[field].ravel()) for field in array.dtype.names]),
            name,
            options,
        )
    matrix: Any = np.squeeze(array) if array.size else np.empty(0)
    if matrix.ndim > 2 or array.dtype.kind not in "biufmM":
        raise InputError(
            f"{name!r} is an array of {array.dtype} with shape {array.shape}; save one row, "
            "one column or a table of numbers."
        )
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
    if (
        len(matrix) in (2, 3)
        and matrix.shape[1] > 3
        and any(column.is_labels for column in from_arrays(list(enumerate(matrix))).columns)
    ):
        matrix = matrix.T  # a long table on its side
    units = units_in(
        from_arrays([("", column) for column in matrix.T], has_header=False), name, options
    )
    for found in units.values():
        found.time_unit = found.time_unit or headers.time_unit_in(key)
        found.are_intervals |= headers.is_interval(key)
    if not key or list(units) == [name]:
        return units
    return {f"{name}/{label}": found for label, found in units.items()}


def _are_rasters_of_trials(cells: list[Any], key: str) -> bool:
    """Binned matrices of as many rows are trials if their lengths differ, or if they say so."""
    shapes = []
    for cell in cells:
        fields = cell if isinstance(cell, dict) else {"": cell}
        found = [x for x in fields.values() if _is_numbers(x) and not _is_vector(x)]
        if len(found) != 1 or found[0].ndim != 2 or not is_binned(found[0]):
            return False
        shapes.append(sorted(found[0].shape))
    if len(shapes) < 2 or len({rows for rows, _ in shapes}) > 1:
        return False
    is_numbered = any(headers.words(x) in (["trial", "id"], ["trialid"]) for x in fields)
    is_named = any(word.rstrip("s") in headers.TRIAL for word in headers.words(key))
    return is_numbered or is_named or len({length for _, length in shapes}) > 1


def _cells(path: str, cells: list[Any], options: Options, skipped: list[str], key: str) -> Units:
    if options.trials is not False and _are_rasters_of_trials(cells, key):
        options.note(f"Each element of {path!r} was read as a trial, with a row for each unit.")
        as_units = replace(options, trials=False)
        trials = [_walk(path, cell, as_units, {}, skipped, key) for cell in cells]
        by_unit = {x: {str(k): each[x] for k, each in enumerate(trials)} for x in trials[0]}
        return {unit: gather(unit, own, True)[unit] for unit, own in by_unit.items()}
    members: Units = {}
    of_structs = _holds_structs(cells)
    for number, cell in enumerate(cells, 1):
        label = f"{path}/{number}"
        if of_structs and _is_numbers(cell) and not cell.size:  # a place that holds no unit
            continue
        if isinstance(cell, dict) and isinstance(own := cell.get("name", cell.get("label")), str):
            label = own
        if _is_vector(cell) and not is_binned(cell):
            times = floats(cell).ravel()
            time_unit = headers.time_unit_in(key)
            are_intervals = headers.is_interval(key)
            add(members, label, RawTrain([times], time_unit, are_intervals=are_intervals))
        elif isinstance(cell, list) and not of_structs:
            options.note(
                f"In {path!r} each row of cells was read as a unit, and its cells as trials."
            )
            members |= _cells(label, cell, options, skipped, "trials " + key)
        else:
            for name, found in _walk(label, cell, options, {}, skipped, key).items():
                add(members, name, found)
    if any(found.are_trials for found in members.values()):
        return members
    named = any(word.rstrip("s") in headers.TRIAL for word in headers.words(key))
    if options.trials is None and not named and len(members) > 1:
        options.note(
            f"The elements of {path!r} were read as units; if they are trials, pass "
            f"{option('trials', 'True')}."
        )
    return gather(path, members, named if options.trials is None else options.trials)


def attributes_of(fields: Mapping[str, Any], key: str) -> dict[str, Any]:
    """The attributes of one HDF5 dataset, which stand beside it as "key@name"."""
    return {name[len(key) + 1 :]: v for name, v in fields.items() if name.startswith(f"{key}@")}


def rate_in(fields: Mapping[str, Any]) -> float | None:
    """A sampling rate among these fields, or in a struct of settings among them."""
    for key, value in fields.items():
        rate = scalar(value) if "@" not in key and headers.is_rate(key) else None
        if rate and (key.casefold() != "rate" or rate >= 1000):  # else it may be a firing rate
            return rate * (1000 if "khz" in key.casefold() else 1)
    settings = [v for k, v in fields.items() if isinstance(v, dict) and headers.is_settings(k)]
    return next(filter(None, map(rate_in, settings)), None)


def bins_per_second(fields: Mapping[str, Any]) -> float | None:
    """From a sampling rate, or from a bin width, which is in seconds unless its name says not."""
    for key, value in fields.items():
        words = headers.words(key)
        unit = words.pop() if len(words) > 1 and is_time_unit(words[-1]) else None
        # A bare width of 1 or more is as likely to be in milliseconds.
        if "".join(words) in _BIN_WIDTHS and (width := scalar(value)) and (unit or width < 0.1):
            return per_second(unit or "s") / width
    return rate_in(fields)


def apply_stated(units: Units, fields: Mapping[str, Any], options: Options) -> None:
    """Give the units that have no time unit yet the one that these fields state."""
    words = [
        headers.time_unit_in(f"time ({value})")
        for key, value in fields.items()
        if isinstance(value, str) and "unit" in key.casefold() and "@" not in key
    ]
    plain = [
        x for key, x in fields.items() if isinstance(x, str) and {*headers.words(key)} <= _OF_TIMES
    ]
    for found in units.values():
        for word in filter(is_time_unit, plain):
            options.require_agreement(found.time_unit, word)
        found.time_unit = found.time_unit or next(filter(None, words), None)
    if not (rate := rate_in(fields)) or options.time_unit:
        return
    for key, value in fields.items():
        options.require_agreement(rate, rate_in({key: value}))
    unstated = [found for found in units.values() if found.time_unit is None]
    whole = not any((part % 1 > 0).any() for found in unstated for part in found.parts)
    for found in units.values():
        if found.time_unit == SAMPLES or (found.time_unit is None and whole):
            found.time_unit = rate
            options.note(f"Whole-number times were read as samples at the file's {rate:g} Hz.")
