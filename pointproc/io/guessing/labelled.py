"""The spikes of several neurons in one vector, with labels or counts beside it."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pointproc._arrays import floats
from pointproc._errors import InputError
from pointproc.io.found import Options, RawTrain, Units, add, gather, option
from pointproc.io.guessing.layouts import is_even, units_in
from pointproc.tables import account, headers
from pointproc.tables.column import as_text
from pointproc.tables.table import from_arrays

Vectors = Mapping[str, Any]

_FEWEST_SPIKES = 4


def is_label_vector(values: Any) -> bool:
    """Text or whole numbers that repeat, and are not all the same."""
    if values.dtype.kind not in "biufUSO" or (values.dtype.kind == "f" and (values % 1).any()):
        return False
    return bool(1 < len(pd.unique(values)) <= 0.6 * len(values))


def split_by_labels(vectors: Vectors, name: str, options: Options) -> tuple[Units, list[str]]:
    """The units of the longest vector of times that has labels as long, and the vectors used."""
    for length in sorted({len(values) for values in vectors.values()}, reverse=True):
        same = {key: values for key, values in vectors.items() if len(values) == length}
        named = {options.unit_column, options.trial_column, options.time_column} & set(same)
        if length < 2 or len(same) < 2 or (options.time_column and options.time_column not in same):
            continue
        if not named and _has_longer_spikes(vectors, length) and not any(map(_says_spikes, same)):
            break  # these describe the stimuli or the trials
        if named or (any(map(headers.is_label, same)) and any(map(headers.is_time, same))):
            columns = _without_copies(same, options)
        elif (columns := _unnamed_columns(same)) and length >= _FEWEST_SPIKES:
            (times, *_) = columns
            options = replace(options, time_column=times)
        else:
            continue
        return units_in(from_arrays(list(columns.items())), name, options), list(same)
    return {}, []


def in_groups(fields: Mapping[str, Any]) -> Mapping[str, Any]:
    """With keys like "7/trial" and "7/ms" as a struct for each table, if there are several.

    An .npz file has no other way to nest its arrays.
    """
    groups: dict[str, dict[str, Any]] = {}
    for key, value in fields.items():
        group, _, column = key.rpartition("/")
        if group and group not in fields:
            groups.setdefault(group, {})[column] = value
    tables = {
        group: columns
        for group, columns in groups.items()
        if any(map(headers.is_label, columns)) and any(map(headers.is_time, columns))
    }
    if len(tables) < 2:
        return fields
    return tables | {key: x for key, x in fields.items() if key.rpartition("/")[0] not in tables}


def _says_spikes(key: str) -> bool:
    return bool(re.search(r"(?i)spik|spk", key))


def _has_longer_spikes(vectors: Vectors, length: int) -> bool:
    return any(
        _says_spikes(key) and len(values) > length and not is_label_vector(values)
        for key, values in vectors.items()
    )


def _unnamed_columns(same: Vectors) -> dict[str, Any]:
    """The times and then the labels, told by their values alone; nothing if there are not both."""
    labels = {key: values for key, values in same.items() if is_label_vector(values)}
    numbers = {
        key: values
        for key, values in same.items()
        if key not in labels and values.dtype.kind in "iuf" and not is_even(floats(values))
    }
    # Times on a coarse clock repeat too, but they never go back and have many values.
    numbers |= {k: v for k, v in labels.items() if v.dtype.kind in "iuf" and headers.is_time(k)}
    labels = {key: values for key, values in labels.items() if key not in numbers}
    rising = {
        key: values
        for key, values in numbers.items()
        if any(_rises_within(values, groups) for groups in labels.values())
    }
    timed = {key: values for key, values in numbers.items() if headers.is_time(key)}
    both = {key: values for key, values in rising.items() if key in timed}
    times = _without_copies(both or rising or timed, Options()) if labels else {}
    if len(times) > 1:
        raise InputError(
            f"Any of {', '.join(times)} could be the spike times; choose with "
            f"{option('time_column', 'NAME')}."
        )
    return times and times | labels


def _rises_within(values: Any, groups: Any) -> bool:
    """Whether the values go forward within each group, but for a restart now and then."""
    steps = np.diff(floats(values)[np.argsort(pd.factorize(groups)[0], kind="stable")])
    return bool((steps <= 0).sum() < len(pd.unique(groups)) + 0.15 * len(steps))


def _without_copies(vectors: Vectors, options: Options) -> dict[str, Any]:
    """One of each set of vectors that hold the same times, in whatever units."""
    kept: dict[str, Any] = {}
    for key in sorted(vectors, key=lambda key: _rank(key, vectors[key], options)):
        is_time = vectors[key].dtype.kind in "iuf" and not is_label_vector(vectors[key])
        if not is_time or not any(same_spikes(vectors[key], other) for other in kept.values()):
            kept[key] = vectors[key]
    return {key: kept[key] for key in vectors if key in kept}


def _rank(key: str, values: Any, options: Options) -> tuple[bool, bool, bool, float]:
    """The copy to keep comes first: the chosen one, one with a stated unit, the one in seconds."""
    stated = headers.time_unit_in(key) not in (None, "samples")
    largest = float(np.nanmax(values, initial=0)) if values.dtype.kind in "iuf" else np.inf
    return key != options.time_column, not headers.is_time(key) and not stated, not stated, largest


def same_spikes(first: Any, second: Any) -> bool:
    """Whether two vectors are the same times, perhaps in other units and rounded to a clock."""
    if len(first) != len(second) or len(first) < 3 or second.dtype.kind not in "iuf":
        return False
    one = floats(first) - first[0]
    other = floats(second) - second[0]
    if not np.isfinite([one, other]).all() or not one.any() or not other.any() or is_even(one):
        return False
    scale = np.abs(other).max() / np.abs(one).max()
    alike = np.abs(one * scale - other).max() < 0.02 * np.abs(other).max() / len(other)
    # A shifted copy is another neuron that follows this one.
    shift = abs(float(first[0]) * scale - float(second[0]))
    return bool(alike and shift < 0.02 * np.abs(other).max() / len(other))


def split_by_counts(vectors: Vectors, name: str, options: Options) -> tuple[Units, list[str]]:
    """The units of trains joined end to end, beside their lengths or where each ends."""
    numbers = {key: floats(v) for key, v in vectors.items() if v.dtype.kind in "iuf" and len(v) > 1}
    for key, times in numbers.items():
        for count_key, counts in numbers.items():
            ends = _ends(counts, len(times))
            restarts = np.flatnonzero(np.diff(times) < 0) + 1
            if ends is None or not np.isin(restarts, ends).all() or is_even(times):
                continue
            if not len(restarts) and not headers.is_count(count_key):
                continue
            texts = [k for k, v in vectors.items() if v.dtype.kind in "USO" or headers.is_name(k)]
            texts = [k for k in texts if len(vectors[k]) == len(ends) and k != count_key][:1]
            labels = vectors[texts[0]] if texts else range(1, len(ends) + 1)
            members: Units = {}
            for label, part in zip(labels, np.split(times, ends[:-1]), strict=True):
                unit = as_text(label).removesuffix(".0")
                add(members, unit, RawTrain([part], headers.time_unit_in(key)))
            in_trials = bool({"trial", "trials"} & set(headers.words(count_key)))
            trials = in_trials if options.trials is None else options.trials
            return gather(name, members, trials), [key, count_key, *texts]
    return {}, []


def _ends(counts: Any, total: int) -> Any:
    """Where each train ends, if these are lengths, ends or starts that cover `total` spikes."""
    if (
        len(counts) >= total
        or not np.isfinite(counts).all()
        or (counts % 1).any()
        or counts.min() < 0
    ):
        return None
    whole = counts.astype(np.int64)
    if whole.sum() == total and whole[-1] != total:
        return whole.cumsum()
    if (np.diff(whole) < 0).any() or whole[-1] > total:
        return None
    if whole[0] == 0:
        return whole[1:] if whole[-1] == total else np.r_[whole[1:], total]
    return whole if whole[-1] == total else None


def without_repeats(by_variable: Mapping[str, Units], options: Options) -> dict[str, Units]:
    """The variables' units, less each variable that only repeats the spikes of another."""

    def pooled(units: Units) -> Any:
        parts = [part for found in units.values() for part in found.parts]
        return np.sort(np.concatenate([np.empty(0), *parts]))

    def rank(key: str) -> tuple[int, bool, float]:
        units = by_variable[key]
        stated = any(found.time_unit not in (None, "samples") for found in units.values())
        return (
            -sum(len(found.parts) for found in units.values()),
            not stated,
            spikes[key].max(initial=0),
        )

    spikes = {key: pooled(units) for key, units in by_variable.items()}
    kept: list[str] = []
    by_size: dict[int, list[str]] = {}
    for key in sorted(by_variable, key=rank):
        alike = by_size.setdefault(len(spikes[key]), [])
        if twin := next(
            (other for other in alike if same_spikes(spikes[key], spikes[other])), None
        ):
            options.note(f"{key} holds the same spikes as {twin}, so they were read once.")
            options.account.leave_out(account.VARIABLE, key, f"the same spikes as {twin}")
        else:
            alike.append(key)
            kept.append(key)
    if len(kept) > 2:
        largest = max(kept, key=lambda key: len(spikes[key]))
        rest = np.sort(np.concatenate([spikes[key] for key in kept if key != largest]))
        if same_spikes(spikes[largest], rest):
            options.note(f"{largest} pools the spikes of the other variables, and was left out.")
            options.account.leave_out(account.VARIABLE, largest, "it pools the others")
            kept.remove(largest)
    return {key: units for key, units in by_variable.items() if key in kept}
