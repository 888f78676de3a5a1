"""Neo, pynapple and pandas objects, both ways. Those packages are imported only to make one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pointproc._arrays import vector
from pointproc._errors import InputError, optional_module
from pointproc.io import headers, layouts
from pointproc.io.found import Found, Options, Units, add, gather
from pointproc.io.table import from_arrays
from pointproc.io.variables import units_of_array
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.trials import require_train

NAME = "train"


def units_of_object(source: Any, options: Options) -> Units:
    if isinstance(source, pd.Series | pd.DataFrame):
        return units_of_frame(source, NAME, options)
    if hasattr(source, "segments"):  # a Neo block, whose segments are trials
        segments = [units_of_object(segment, Options()) for segment in source.segments]
        units: Units = {}
        for name in dict.fromkeys(name for segment in segments for name in segment):
            units |= gather(
                name,
                {name + " " * i: s[name] for i, s in enumerate(segments) if name in s},
                len(segments) > 1,
            )
        return units
    source = getattr(source, "spiketrains", source)
    if hasattr(source, "items"):  # a dict or a pynapple TsGroup
        return gather(
            NAME, {str(name): _one(train) for name, train in source.items()}, bool(options.trials)
        )
    if (
        isinstance(source, SpikeTrain | Trials)
        or hasattr(source, "time_support")
        or hasattr(source, "magnitude")
    ):
        return {str(getattr(source, "name", None) or NAME): _one(source)}
    if isinstance(source, np.ndarray):
        return units_of_array(source, NAME, options)
    if not hasattr(source, "__iter__"):
        raise InputError(
            f"Cannot read a {type(source).__name__}; pass a path, arrays, or a Neo, "
            "pynapple or pandas object."
        )
    items = list(source)
    if all(map(np.isscalar, items)):
        return {NAME: _one(items)}
    units = {}
    for number, train in enumerate(items, 1):
        add(units, str(getattr(train, "name", None) or number), _one(train))
    return gather(NAME, units, bool(options.trials))


def _one(train: Any) -> Found:
    if hasattr(train, "time_support") and len(support := train.time_support) > 1:
        spans = list(zip(map(float, support.start), map(float, support.end), strict=True))
        parts = [train.t[(train.t >= start) & (train.t <= stop)] for start, stop in spans]
        return Found(parts, "s", are_trials=True, windows=spans)
    if hasattr(train, "time_support") or hasattr(train, "magnitude"):
        train = SpikeTrain(train)
    if isinstance(train, SpikeTrain | Trials):
        windows = [(part.start, part.stop) for part in train.parts]
        return Found(
            [part.times for part in train.parts], "s", isinstance(train, Trials), windows=windows
        )
    return Found([vector(train, "Each train", finite=False)])


def units_of_frame(frame: Any, name: str, options: Options) -> Units:
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if any(label and headers.is_label(str(label)) for label in frame.index.names):
        frame = frame.reset_index()
    for label in frame.columns:  # a row for each unit, with its times as a list
        if headers.is_time(str(label)) and len(frame) and np.ndim(frame[label].iloc[0]) == 1:
            if not any(headers.is_label(str(other)) for other in frame.columns):
                frame = frame.assign(unit=frame.index)
            frame = frame.explode(label)
    return layouts.units_in(from_arrays(list(frame.items())), name, options)


def _named(units: Train | Mapping[str, Train]) -> dict[str, Train]:
    given = units if isinstance(units, Mapping) else {NAME: units}
    return {name: require_train(train) for name, train in given.items()}


def to_pandas(units: Train | Mapping[str, Train]) -> Any:
    """A DataFrame with a row for each spike: `time_s`, and `unit` and `trial` where they apply."""
    frames = []
    for name, train in _named(units).items():
        columns: dict[str, Any] = {"unit": name} if isinstance(units, Mapping) else {}
        columns |= {"trial": train.trial_index} if isinstance(train, Trials) else {}
        frames.append(pd.DataFrame(columns | {"time_s": train.all_times}))
    return (
        pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["unit", "time_s"])
    )


def to_neo(units: Train | Mapping[str, Train]) -> Any:
    """A `neo.SpikeTrain` for a train; otherwise a `neo.Block` with a segment for each trial."""
    neo = optional_module("neo")

    def convert(train: SpikeTrain, name: str | None) -> Any:
        return neo.SpikeTrain(
            train.times.copy(), units="s", t_start=train.start, t_stop=train.stop, name=name
        )

    if isinstance(units, SpikeTrain):
        return convert(units, None)
    block = neo.Block()
    for name, train in _named(units).items():
        for number, part in enumerate(train.parts):
            if number == len(block.segments):
                block.segments.append(neo.Segment())
            block.segments[number].spiketrains.append(convert(part, name))
    return block


def to_pynapple(units: Train | Mapping[str, Train]) -> Any:
    """A `pynapple.Ts` for a train, or a `TsGroup` for units, with their names as `name`.

    Aligned trials overlap in time, so they become a `TsGroup` with a member for each trial.
    """
    nap = optional_module("pynapple")
    if isinstance(units, Trials) and units.aligned:
        return nap.TsGroup(dict(enumerate(map(to_pynapple, units))))
    if not isinstance(units, Mapping):
        starts, stops = require_train(units).window_limits
        return nap.Ts(units.all_times, time_support=nap.IntervalSet(starts, stops))
    if any(isinstance(train, Trials) and train.aligned for train in units.values()):
        raise InputError(
            "A TsGroup cannot hold units with aligned trials; convert one unit at a time."
        )
    keys = (
        list(map(int, units))
        if all(name.isdecimal() for name in units)
        else list(range(len(units)))
    )
    members = sorted(zip(keys, units, strict=True))
    return nap.TsGroup(
        {key: to_pynapple(units[name]) for key, name in members},
        metadata={"name": [name for _, name in members]},
    )
