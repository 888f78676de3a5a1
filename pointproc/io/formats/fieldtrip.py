"""FieldTrip's spike structure, as `ft_datatype_spike` describes it."""

from typing import Any

import numpy as np

from pointproc._arrays import floats
from pointproc._errors import InputError
from pointproc.io.clusters import as_cells, by_cluster, scalar
from pointproc.io.found import SAMPLES, Options, RawTrain, Units, add, prefixed
from pointproc.io.reader import Reader, Source

_OF_TRIALS = {"time", "trial", "trialtime"}


class FieldTrip(Reader):
    """For each `label`, a cell of `timestamp` in ticks, or cells of `time` and `trial`."""

    name = "FieldTrip"
    obeys = ("variable", "trials")

    def claims(self, source: Source) -> bool:
        return bool(_spike_structs(source))

    def read(self, source: Source, options: Options) -> Units:
        found: dict[str, Units] = {}
        for name, struct in _spike_structs(source).items():
            whole = options.trials is False or not set(struct) >= _OF_TRIALS
            if whole and "timestamp" not in struct:
                raise InputError("It has only times within trials; leave the trials option out.")
            trains = _continuous(struct) if whole else _in_trials(struct)
            labels = as_cells(struct["label"])
            if len(labels) != len(trains):
                raise InputError(f"It has {len(trains)} trains for {len(labels)} labels; mend it.")
            found[name] = {}
            for place, (label, train) in enumerate(zip(labels, trains, strict=True), 1):
                train.alias = f"{name}/{place}"
                add(found[name], str(label), train)
        return prefixed(found)


def _spike_structs(source: Source) -> dict[str, dict[str, Any]]:
    return {
        name: struct
        for name, struct in source.structs_with("label")
        if isinstance(struct.get("timestamp"), list) or set(struct) >= _OF_TRIALS
    }


def _continuous(struct: dict[str, Any]) -> list[RawTrain]:
    rate = _ticks_per_second(struct.get("hdr")) or SAMPLES
    return [RawTrain([floats(ticks).ravel()], rate) for ticks in as_cells(struct["timestamp"])]


def _ticks_per_second(header: Any) -> float | None:
    """From FieldTrip's own header, or from the one that it kept of a Plexon or NEX file."""
    if not isinstance(header, dict):
        return None
    rate = scalar(header.get("Fs"))
    ticks = scalar(header.get("TimeStampPerSample"))
    if rate and ticks:
        return rate * ticks
    stated = scalar(header.get("Frequency")) or scalar(header.get("ADFrequency"))
    return stated or _ticks_per_second(header.get("FileHeader") or header.get("orig"))


def _in_trials(struct: dict[str, Any]) -> list[RawTrain]:
    windows = [(start, stop) for start, stop in floats(struct["trialtime"]).reshape(-1, 2).tolist()]
    trains = []
    for times, trials in zip(as_cells(struct["time"]), as_cells(struct["trial"]), strict=True):
        by_trial = by_cluster(times, trials)
        if not set(by_trial) <= set(range(1, len(windows) + 1)):
            raise InputError(f"A spike's trial is not among the {len(windows)} of trialtime.")
        parts = [by_trial.get(trial, np.empty(0)) for trial in range(1, len(windows) + 1)]
        trains.append(RawTrain(parts, "s", are_trials=True, windows=windows))
    return trains
