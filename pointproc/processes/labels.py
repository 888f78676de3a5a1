"""Putting dimensions and units on what a process returns."""

from typing import Any

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, labelled, series, time_axis
from pointproc.trains import Train, Trials
from pointproc.trains.observed import trial_index
from pointproc.trains.whole import opened_by_spikes


def along_time(
    name: str, values: Floats, times: Floats, ndim: int, long_name: str, units: str
) -> xr.DataArray:
    """Label values at some times. With `ndim` 0 the user gave one time, and gets one value."""
    result = series(name, labelled("time", values, long_name, units), time_axis(times))
    return result if ndim else result[0]


def interval_axis(train: Train) -> dict[str, Any]:
    """The coordinates of a train's complete intervals."""
    closed = np.concatenate([part.times[1:] for part in train.parts])
    coords: dict[str, Any] = {
        "interval": np.arange(len(closed)),
        "time": labelled("interval", closed, "end of the interval", "s"),
    }
    if isinstance(train, Trials):
        counts = [len(part.intervals) for part in train]
        coords["trial"] = ("interval", np.repeat(np.arange(len(train)), counts))
    return coords


def along_interval(
    name: str, values: Floats, train: Train, long_name: str, units: str
) -> xr.DataArray:
    """Label the values of a train's complete intervals; `values` also has the censored ones."""
    complete = values[~train.table.censored]
    return series(name, labelled("interval", complete, long_name, units), interval_axis(train))


def along_spike(
    name: str, values: Floats, train: Train, long_name: str, units: str
) -> xr.DataArray:
    """Label a value for each spike that is scored. One that only opens its window is given 0."""
    trial = trial_index(train)
    only_opens = (np.diff(trial, prepend=-1) > 0) & opened_by_spikes(train.parts)[trial]
    scored = values
    values = np.zeros(len(trial))
    values[~only_opens] = scored
    coords: dict[str, Any] = {
        "spike": np.arange(len(trial)),
        "time": labelled("spike", train.all_times, "time of the spike", "s"),
    }
    if isinstance(train, Trials):
        coords["trial"] = ("spike", trial)
    return series(name, labelled("spike", values, long_name, units), coords)
