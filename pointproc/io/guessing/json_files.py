"""JSON and JSON Lines: lists of times, or records."""

import json
from typing import Any

import numpy as np
import pandas as pd

from pointproc._errors import InputError
from pointproc.io.found import Options, RawTrain, Units, gather
from pointproc.io.guessing import variables
from pointproc.io.guessing.layouts import units_of_frame
from pointproc.tables import headers
from pointproc.tables.column import Column, as_text


def parsed(text: str) -> Any:
    """The value of JSON text, or a list of those of its lines; None if it is not JSON."""
    opening = "".join(text[:200].split())
    if not opening.startswith(("{", "[")):
        return None
    try:
        return json.loads(text)
    except json.JSONDecodeError as whole:
        try:
            return [json.loads(line) for line in text.splitlines() if line.strip()]
        except json.JSONDecodeError:
            if not opening.startswith(('{"', "[{")):
                return None
            raise InputError(f"It is damaged JSON ({whole}); export it again.") from None


def units_in(value: Any, name: str, options: Options) -> Units:
    """The units in parsed JSON."""
    if options.variable is None:
        if (frame := _as_frame(value)) is not None:
            return units_of_frame(frame, name, options)
        if isinstance(value, dict) and len(value) == 1:
            (inner,) = value.values()
            if (frame := _as_frame(inner)) is not None:
                return units_of_frame(frame, name, options)
    arrays = _as_arrays(value)
    if isinstance(arrays, np.ndarray):
        return variables.units_of_array(arrays, name, options)
    if isinstance(arrays, dict) and options.variable is None and _are_trains(arrays):
        members = {
            key: RawTrain([times], headers.time_unit_in(key)) for key, times in arrays.items()
        }
        are_trials = all(map(headers.is_one_trial, members))
        return gather(name, members, are_trials if options.trials is None else options.trials)
    return variables.units_among(
        arrays if isinstance(arrays, dict) else {name: arrays}, name, options
    )


def _as_frame(value: Any) -> Any:
    """A data frame from flat records, or from one of the shapes that pandas writes."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        nested = any(isinstance(cell, dict) for cell in value[0].values())
        rated = any(map(headers.is_rate, value[0]))
        return None if nested or rated else pd.DataFrame(value)
    if not isinstance(value, dict) or not value:
        return None
    if {"columns", "data"} <= set(value):
        return pd.DataFrame(value["data"], columns=value["columns"])
    if all(
        isinstance(column, dict)
        and all(row.isdecimal() and np.ndim(cell) == 0 for row, cell in column.items())
        for column in value.values()
    ):
        return pd.DataFrame(value)
    return None


def _as_arrays(value: Any) -> Any:
    """The value as a MATLAB file would hold it: lists of numbers become arrays."""
    if isinstance(value, dict):
        return {key: _as_arrays(item) for key, item in value.items()}
    if not isinstance(value, list):
        return np.asarray(value) if isinstance(value, int | float) else value
    if not any(isinstance(item, list | dict) for item in value):
        column = Column(
            "", [as_text(int(item) if isinstance(item, bool) else item) for item in value]
        )
        return column.checked() if column.is_numeric else column.cells
    items = [_as_arrays(item) for item in value]
    rows = all(isinstance(item, np.ndarray) and item.shape == (2,) for item in items)
    return np.array(items) if rows and len(items) > 3 else items


def _are_trains(fields: dict[str, Any]) -> bool:
    """Whether these are nothing but numbered lists of rising times, however short or even."""
    return all(
        isinstance(times, np.ndarray)
        and times.ndim == 1
        and not (np.diff(times) <= 0).any()
        and any(letter.isdigit() for letter in key)
        for key, times in fields.items()
    )
