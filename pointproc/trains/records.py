"""A train's inputs as labelled tables: its own list of them, and the records that all share."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from pointproc._arrays import labelled
from pointproc.trains.inputs import Inputs, Record, restored
from pointproc.trains.trials import Train


def listing(train: Train) -> xr.Dataset:
    """A row for each input of each trial."""
    entries = [
        (n, name, x) for n, part in enumerate(train.parts) for name, x in part.inputs.items()
    ]
    texts = {
        "name": ([name for _, name, _ in entries], "name of the input"),
        "kind": ([given.kind for *_, given in entries], "kind of input"),
        "record": ([given.record.key for *_, given in entries], "key of its record"),
        "label": ([given.label for *_, given in entries], "the trial's label"),
    }
    variables = {
        key: labelled("entry", np.array(x, object), text, "") for key, (x, text) in texts.items()
    }
    variables["trial"] = labelled("entry", [trial for trial, *_ in entries], "trial", "1")
    offsets = [float(given.offset) for *_, given in entries]
    variables["offset_s"] = labelled("entry", offsets, "the record's time at the train's 0", "s")
    return xr.Dataset(variables)


def inputs_from(listed: xr.Dataset, records: Mapping[str, Record], n_parts: int) -> list[Inputs]:
    """Each part's inputs, from its listing."""
    found: list[dict[str, object]] = [{} for _ in range(n_parts)]
    columns = ("trial", "name", "kind", "record", "offset_s", "label")
    for trial, name, kind, key, offset, label in zip(
        *(listed[c].values.tolist() for c in columns), strict=True
    ):
        found[trial][name] = restored(kind, records[key], offset, label)
    return [Inputs(inputs) for inputs in found]  # type: ignore[arg-type]


def shared_records(trains: Iterable[Train]) -> dict[str, xr.Dataset]:
    """The node `/inputs`, with each record of these trains once; nothing if they have none."""
    given = (each for train in trains for part in train.parts for each in part.inputs.values())
    records = list({each.record.key: each.record for each in given}.values())
    if not records:
        return {}
    rows, channels = np.transpose([record.values.shape for record in records])
    variables = {
        "key": labelled("record", np.array([r.key for r in records], object), "key", ""),
        "n_rows": labelled("record", rows, "number of samples or events", "1"),
        "n_channels": labelled("record", channels, "number of channels", "1"),
        "time_s": labelled("row", np.concatenate([r.times for r in records]), "time", "s"),
        "value": labelled(
            "number", np.concatenate([r.values.ravel() for r in records]), "value", ""
        ),
    }
    return {"/inputs": xr.Dataset(variables)}


def records_from(shared: xr.Dataset) -> dict[str, Record]:
    """The records of the node `/inputs`, by key."""
    rows, channels = shared["n_rows"].to_numpy(), shared["n_channels"].to_numpy()
    times = np.split(shared["time_s"].to_numpy(), rows.cumsum()[:-1])
    values = np.split(shared["value"].to_numpy(), (rows * channels).cumsum()[:-1])
    return {
        str(key): Record.of(times[k], values[k].reshape(int(rows[k]), int(channels[k])))
        for k, key in enumerate(shared["key"].values)
    }
