"""A train as labelled tables, and back: `spikes`, `windows`, and any `inputs`, `lead_in`, `marks`.

A train's `inputs` only list the records that it uses. All trains share those, at `/inputs`.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import xarray as xr

from pointproc._arrays import labelled
from pointproc.tables import dates
from pointproc.trains.aligning import Alignment
from pointproc.trains.inputs import Inputs, restored
from pointproc.trains.lead_in import LeadIn
from pointproc.trains.marks import Marks
from pointproc.trains.observed import trial_index
from pointproc.trains.record import Record
from pointproc.trains.spike_train import SpikeTrain, unchecked_train
from pointproc.trains.trials import Train, Trials

NODES = ("spikes", "windows", "inputs", "lead_in", "marks")
_MARK = "mark_"


def to_datasets(train: Train) -> dict[str, xr.Dataset]:
    parts = train.parts
    spikes = {
        "trial": labelled("spike", trial_index(train).astype(np.int32), "trial", "1"),
        "time_s": labelled("spike", train.all_times, "spike time", "s"),
    }
    windows = {
        "start_s": labelled("trial", [part.start for part in parts], "start of observation", "s"),
        "stop_s": labelled("trial", [part.stop for part in parts], "end of observation", "s"),
    }
    is_placed = [part.zero is not None for part in parts]
    if all(is_placed) or (train.origin and any(is_placed)):
        zeros = [part.zero or 0.0 for part in parts]
        windows["zero_s"] = labelled("trial", zeros, "the recording's time at the trial's 0", "s")
    attrs = {"kind": "trials" if isinstance(train, Trials) else "train", "notes": list(train.notes)}
    if isinstance(train, Trials) and train.event_name:
        attrs["event"] = train.event_name
    if train.origin is not None:
        attrs["origin"] = dates.as_text(train.origin)
    datasets = {
        "spikes": xr.Dataset(spikes),
        "windows": xr.Dataset(windows, {"trial": np.arange(len(parts))}, attrs),
    }
    if marks := train.marks:
        datasets["marks"] = xr.Dataset(_as_variables(marks))
    if train.input_names:
        datasets["inputs"] = listing(train)
    if any(part.lead_in for part in parts):
        datasets["lead_in"] = _lead_ins_dataset(parts)
    return datasets


def from_datasets(
    datasets: Mapping[str, xr.Dataset], shared: Mapping[str, Record] | None = None
) -> Train:
    """The train; with its inputs, if the records that they share are given."""
    spikes, windows = datasets["spikes"], datasets["windows"]
    edges = spikes["trial"].to_numpy().searchsorted(np.arange(1, windows.sizes["trial"]))
    times = np.split(spikes["time_s"].to_numpy().copy(), edges)
    limits = windows["start_s"].to_numpy(), windows["stop_s"].to_numpy()
    parts = [unchecked_train(*part) for part in zip(times, *limits, strict=True)]
    if "marks" in datasets:
        runs = map(slice, [0, *edges], [*edges, None])
        own = map(marks_from(datasets["marks"]).take, runs)
        parts = [part.replacing(marks=marks) for part, marks in zip(parts, own, strict=True)]
    if "origin" in windows.attrs:
        origin = dates.from_text(windows.attrs["origin"])
        parts = [part.replacing(origin=origin) for part in parts]
    if "zero_s" in windows:
        parts = [
            part.replacing(zero=zero)
            for part, zero in zip(parts, windows["zero_s"].values.tolist(), strict=True)
        ]
    if shared and "inputs" in datasets:
        inputs = inputs_from(datasets["inputs"], shared, len(parts))
        parts = [part.replacing(inputs=own) for part, own in zip(parts, inputs, strict=True)]
    if "lead_in" in datasets:
        for trial, lead_in in _lead_ins_from(datasets["lead_in"]).items():
            parts[trial] = parts[trial].replacing(lead_in=lead_in)
    train: Train = parts[0]
    if windows.attrs["kind"] == "trials":
        train = Trials(parts).replacing(alignment=Alignment(windows.attrs.get("event", "")))
    return train.replacing(notes=tuple(windows.attrs["notes"]))


def _as_variables(marks: Marks) -> dict[str, xr.Variable]:
    """A mark's own name may be any text, so it is the `long_name`."""
    return {
        f"{_MARK}{number}": labelled("spike", marks[name], name, "as given")
        for number, name in enumerate(marks)
    }


def marks_from(stored: xr.Dataset) -> Marks:
    """Those among a node's variables."""
    found = (x for key, x in stored.data_vars.items() if str(key).startswith(_MARK))
    return Marks({each.attrs["long_name"]: each.to_numpy().copy() for each in found})


def _lead_ins_dataset(parts: Sequence[SpikeTrain]) -> xr.Dataset:
    """A row for each trial that has a lead-in, and the spikes of each recording once."""
    leads = {trial: part.lead_in for trial, part in enumerate(parts) if part.lead_in}
    longest: dict[int, LeadIn] = {}
    for lead in leads.values():
        if lead.count >= longest.get(id(lead.recording), lead).count:
            longest[id(lead.recording)] = lead
    spikes = [lead.recording[: lead.count] for lead in longest.values()]
    firsts = dict(zip(longest, np.cumsum([0, *map(len, spikes)]).tolist(), strict=False))
    columns = {
        "trial": (list(leads), "trial", "1"),
        "first": ([firsts[id(x.recording)] for x in leads.values()], "its first spike", "1"),
        "n_spikes": ([x.count for x in leads.values()], "number of spikes", "1"),
        "start_s": ([x.began for x in leads.values()], "start of the recording", "s"),
        "offset_s": ([x.offset for x in leads.values()], "recording's time at the trial's 0", "s"),
    }
    variables = {name: labelled("entry", *column) for name, column in columns.items()}
    variables["time_s"] = labelled("spike", np.concatenate(spikes), "time in the recording", "s")
    marks = Marks.joined([lead.marks for lead in longest.values()], list(map(len, spikes)))
    return xr.Dataset(variables | _as_variables(marks))


def _lead_ins_from(stored: xr.Dataset) -> dict[int, LeadIn]:
    """The lead-in of each trial that has one."""
    times = stored["time_s"].to_numpy().copy()
    firsts, every_mark = set(stored["first"].values.tolist()), marks_from(stored)
    recordings = {first: times[first:] for first in firsts}
    marks = {first: every_mark.take(slice(first, None)) for first in firsts}
    names = ("trial", "first", "n_spikes", "start_s", "offset_s")
    rows = zip(*(stored[name].values.tolist() for name in names), strict=True)
    return {
        trial: LeadIn(recordings[first], count, began, offset, marks[first])
        for trial, first, count, began, offset in rows
    }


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


def records_of(trains: Iterable[Train]) -> list[Record]:
    """Each record of these trains' inputs, once."""
    given = (each for train in trains for part in train.parts for each in part.inputs.values())
    return list({each.record.key: each.record for each in given}.values())


def shared_records(trains: Iterable[Train]) -> dict[str, xr.Dataset]:
    """The node `/inputs`, with each record of these trains once; nothing if they have none."""
    records = records_of(trains)
    if not records:
        return {}
    # A movie keeps its shape and its type of number, in a variable of its own.
    tables = [r.values if r.is_plain else np.empty((len(r.times), 0)) for r in records]
    rows, channels = np.transpose([table.shape for table in tables])
    variables = {
        "key": labelled("record", np.array([r.key for r in records], object), "key", ""),
        "n_rows": labelled("record", rows, "number of samples or events", "1"),
        "n_channels": labelled("record", channels, "number of channels", "1"),
        "time_s": labelled("row", np.concatenate([r.times for r in records]), "time", "s"),
        "value": labelled(
            "number", np.concatenate([table.ravel() for table in tables]), "value", ""
        ),
    }
    for place, record in enumerate(records):
        if not record.is_plain:
            dims = [f"movie_{place}_{axis}" for axis in range(record.frames.ndim)]
            variables[f"frames_{place}"] = labelled(tuple(dims), record.frames, "frames", "")
    return {"/inputs": xr.Dataset(variables)}


def records_from(shared: xr.Dataset) -> dict[str, Record]:
    """The records of the node `/inputs`, by key."""
    rows = shared["n_rows"].to_numpy()
    channels = shared["n_channels"].to_numpy()
    times = np.split(shared["time_s"].to_numpy(), rows.cumsum()[:-1])
    values = np.split(shared["value"].to_numpy(), (rows * channels).cumsum()[:-1])
    found = {}
    for k, key in enumerate(shared["key"].values):
        table = values[k].reshape(int(rows[k]), int(channels[k]))
        movie = shared.get(f"frames_{k}")
        found[str(key)] = Record.of(times[k], table if movie is None else movie.to_numpy())
    return found
