"""A train as labelled tables, `spikes` and `windows`, with a third for its inputs."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pointproc._arrays import labelled
from pointproc.trains import records
from pointproc.trains.inputs import Record
from pointproc.trains.spike_train import SpikeTrain
from pointproc.trains.trials import Train, Trials


def to_datasets(train: Train) -> dict[str, xr.Dataset]:
    parts = train.parts
    spikes = {
        "trial": labelled("spike", train.trial_index.astype(np.int32), "trial", "1"),
        "time_s": labelled("spike", train.all_times, "spike time", "s"),
    }
    windows = {
        "start_s": labelled("trial", [part.start for part in parts], "start of observation", "s"),
        "stop_s": labelled("trial", [part.stop for part in parts], "end of observation", "s"),
    }
    attrs = {"kind": "trials" if isinstance(train, Trials) else "train", "notes": list(train.notes)}
    return {
        "spikes": xr.Dataset(spikes),
        "windows": xr.Dataset(windows, {"trial": np.arange(len(parts))}, attrs),
    } | ({"inputs": records.listing(train)} if train.input_names else {})


def from_datasets(
    datasets: Mapping[str, xr.Dataset], shared: Mapping[str, Record] | None = None
) -> Train:
    """The train; with its inputs, if the records that they share are given."""
    spikes, windows = datasets["spikes"], datasets["windows"]
    edges = spikes["trial"].to_numpy().searchsorted(np.arange(1, windows.sizes["trial"]))
    times = np.split(spikes["time_s"].to_numpy().copy(), edges)
    limits = windows["start_s"].to_numpy(), windows["stop_s"].to_numpy()
    parts = [SpikeTrain.trusted(*part) for part in zip(times, *limits, strict=True)]
    if shared and "inputs" in datasets:
        inputs = records.inputs_from(datasets["inputs"], shared, len(parts))
        parts = [part.carrying(own) for part, own in zip(parts, inputs, strict=True)]
    train = Trials(parts) if windows.attrs["kind"] == "trials" else parts[0]
    return train.with_notes(tuple(windows.attrs["notes"]))
