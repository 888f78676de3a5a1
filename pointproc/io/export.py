"""Trains out, as Neo, pynapple and pandas objects. Those are imported only to make one."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pointproc._arrays import floats
from pointproc._errors import InputError, optional_module, warn
from pointproc.io.objects import NAME
from pointproc.tables.dates import dates_at
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.observed import trial_index, window_limits
from pointproc.trains.trials import require_train


def _named(units: Train | Mapping[str, Train]) -> dict[str, Train]:
    given = units if isinstance(units, Mapping) else {NAME: units}
    return {name: require_train(train) for name, train in given.items()}


def to_pandas(units: Train | Mapping[str, Train]) -> Any:
    """A DataFrame with a row for each spike: `time_s`, and any `unit`, `trial`, `date`, marks."""
    frames = []
    for name, train in _named(units).items():
        columns: dict[str, Any] = {"unit": name} if isinstance(units, Mapping) else {}
        columns |= {"trial": trial_index(train)} if isinstance(train, Trials) else {}
        columns |= {"time_s": train.all_times} | ({"date": train.dates} if train.origin else {})
        marks = {f"mark_{key}" if key in columns else key: x for key, x in train.marks.items()}
        frames.append(pd.DataFrame(columns | marks))
    return (
        pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["unit", "time_s"])
    )


def to_neo(units: Train | Mapping[str, Train]) -> Any:
    """A `neo.SpikeTrain` for a train; otherwise a `neo.Block` with a segment for each trial.

    Marks become array annotations, and the date of time 0 the annotation `origin`.
    """
    neo = optional_module("neo")

    def convert(train: SpikeTrain, name: str | None) -> Any:
        made = neo.SpikeTrain(
            train.times.copy(), units="s", t_start=train.start, t_stop=train.stop, name=name
        )
        made.array_annotate(**{key: values.copy() for key, values in train.marks.items()})
        if train.origin:
            made.annotate(
                origin=dates_at(train.origin, floats([train.zero or 0]))[0].to_pydatetime()
            )
        return made

    if isinstance(units, SpikeTrain):
        return convert(units, None)
    block = neo.Block()
    for name, train in _named(units).items():
        for number, part in enumerate(train.parts):
            if number == len(block.segments):
                block.segments.append(neo.Segment())
            block.segments[number].spiketrains.append(convert(part, name))
    return block


def to_pynapple(units: Train | Mapping[str, Train], *, mark: str | None = None) -> Any:
    """A `pynapple.Ts` for a train, or a `TsGroup` for units, with their names as `name`.

    Aligned trials overlap in time, so they become a `TsGroup` with a member for each trial. A
    `Ts` holds no marks: name a `mark` to get a `Tsd` of it in its place.
    """
    nap = optional_module("pynapple")
    if isinstance(units, Trials) and units.aligned:
        return nap.TsGroup({k: to_pynapple(part, mark=mark) for k, part in enumerate(units)})
    if not isinstance(units, Mapping):
        starts, stops = window_limits(require_train(units))
        support = nap.IntervalSet(starts, stops)
        if mark is not None:
            return nap.Tsd(units.all_times, units.marks[mark].copy(), time_support=support)
        if units.marks:
            warn(f"A Ts holds no marks; to keep one, pass mark={next(iter(units.marks))!r}.")
        return nap.Ts(units.all_times, time_support=support)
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
        {key: to_pynapple(units[name], mark=mark) for key, name in members},
        metadata={"name": [name for _, name in members]},
    )
