"""The last steps of reading, the same for every source: inputs, a dead time, gaps and aligning."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import (
    InputError,
    collecting,
    require_number,
    require_positive,
    unknown,
    warn,
)
from pointproc.io.found import MOST_WARNINGS, Options, first_few
from pointproc.io.inputs import Place
from pointproc.io.spans import without
from pointproc.tables.raw_input import RawInput
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.aligning import Cut, Schedule, checked_window, named_times
from pointproc.trains.raw.meaning import event_times
from pointproc.trains.trials import attached


@dataclass(frozen=True)
class Experiment:
    """The events to align to."""

    name: str
    times: Floats | None  # None if the trains have them already, as the input `name`
    table: RawInput | None = None  # that they were found in, whose other columns inputs may name
    recorded: Floats | None = None  # a span in which the file of spikes says that it was recording
    unit: str | None = None  # the train that gave them, which is no neuron


def _read_experiment(
    align: Any, trains: Mapping[str, Train], home: Path | None, options: Options
) -> Experiment:
    """The events at a place, or of a name, or as they are given."""
    try:
        if isinstance(align, str | os.PathLike):
            return _named(str(align), trains, home, options)
        return Experiment(*named_times(align))
    except InputError as error:
        raise InputError(f"The events to align to: {error}") from None


def _named(
    text: str, trains: Mapping[str, Train], home: Path | None, options: Options
) -> Experiment:
    if any(text in train.input_names for train in trains.values()):
        return Experiment(text, None)
    if text in trains:
        return Experiment(text, trains[text].all_times, unit=text)
    place = Place.of(text)
    path, name = place.file_and_name
    if path is None and _is_number(text):
        return Experiment(f"{text} s", floats([text]))
    if path is None and home is None:
        return Experiment(text, None)  # for the error that lists the trains' inputs
    raw = place.read(home, options)
    for note in raw.notes:
        warn(note)
    recorded = None
    if raw.spans is not None and raw.spans.size and path in (None, home):
        recorded = floats([np.nanmin(raw.spans), np.nanmax(raw.spans)])
    return Experiment(name or Path(place.text).stem, event_times(raw), raw, recorded)


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _column_beside(experiment: Experiment, place: Place, home: Path | None) -> RawInput | None:
    """The column of the events' own table that a bare name stands for, if it does."""
    table, (path, name) = experiment.table, place.file_and_name
    if table is None or path is not None or name is None:
        return None
    if (column := table.column_named(name)) is not None:
        return place.stating(replace(table, chosen=column, kind=None, spans=None, notes=()))
    if len(table.columns) > 1 and table.spans is None and (home is None or home.is_dir()):
        raise unknown("column", name, table.columns)
    return None


def _watched_throughout(trains: dict[str, Train], experiment: Experiment) -> None:
    """Widen, in place, each window that is only a unit's first spike to its last.

    Its silence before and after those is evidence, as the other units show that the recording ran.
    """
    singles = {name: train for name, train in trains.items() if isinstance(train, SpikeTrain)}
    limits = [(train.start, train.stop) for train in singles.values() if train.duration]
    if experiment.recorded is not None:
        limits.append(tuple(experiment.recorded))
    if not limits:
        return
    for name, train in singles.items():
        is_blank = not len(train) and not train.duration
        start = np.min(limits) if is_blank or train.start in train.times[:1] else train.start
        stop = np.max(limits) if is_blank or train.stop in train.times[-1:] else train.stop
        trains[name] = train.with_times(train.times, start, stop).replacing(notes=train.notes)


def _align_all(trains: dict[str, Train], experiment: Experiment, window: Any) -> None:
    """Put each unit's trials in its place. One that was observed at no event gets an empty one."""
    if experiment.unit is not None and len(trains) > 1:
        del trains[experiment.unit]
    schedules = {}
    for unit, train in trains.items():
        if experiment.times is None:
            schedules[unit] = Schedule.of(train.parts, experiment.name)
        else:
            schedule = Schedule.of(train.parts, experiment.times)
            schedules[unit] = replace(schedule, name=experiment.name)
    longest = schedules[max(trains, key=lambda unit: trains[unit].duration)]
    longest.require_same_clock()
    notes = []
    if window is None:
        window, note = longest.chosen_window()
        notes.append(note)
    window = checked_window(window)
    cuts = {unit: schedule.cut(window) for unit, schedule in schedules.items()}
    if not any(cut.parts for cut in cuts.values()):
        longest.cut(window).require_trials()
    _warn_of(cuts, notes)
    for unit, cut in cuts.items():
        own = (*notes, *cut.notes, *trains[unit].notes)
        trains[unit] = _as_trials(cut).replacing(notes=own)


def _as_trials(cut: Cut) -> Trials:
    if not cut.parts:
        return Trials([SpikeTrain([])])
    return Trials(cut.parts).replacing(alignment=cut.alignment)


def _warn_of(cuts: Mapping[str, Cut], shared: list[str]) -> None:
    """What holds for every unit is said once."""
    units_by_note: dict[str, list[str]] = {}
    for unit, cut in cuts.items():
        for note in cut.notes:
            units_by_note.setdefault(note, []).append(unit)
    notes = list(shared)
    for note, units in units_by_note.items():
        who = f"Unit {units[0]!r}" if len(units) == 1 else f"{len(units)} units"
        notes.append(note if len(units) == len(cuts) else f"{who}: {note}")
    for note in first_few(notes):
        warn(note)


class Finishing(NamedTuple):
    """The arguments of `pp.read` of these names."""

    inputs: Mapping[str, Any]
    skip: Sequence[tuple[float, float]] | None
    dead_time: float | None
    align: Any
    window: Any


def finish(trains: dict[str, Train], home: Path | None, options: Options, asked: Finishing) -> None:
    """Change the trains in place. Inputs go to the trials that are cut, if any are."""
    if asked.align is None:
        _attach(trains, _given_inputs(asked.inputs, trains, home, options, None))
        _clean(trains, asked)
        return
    inputs = dict(asked.inputs)
    align = asked.align
    is_input = isinstance(align, str) and align in inputs
    experiment = _read_experiment(inputs.pop(align) if is_input else align, trains, home, options)
    if is_input:
        experiment = replace(experiment, name=align)
    found = _given_inputs(inputs, trains, home, options, experiment)
    _watched_throughout(trains, experiment)
    _clean(trains, asked)
    _align_all(trains, experiment, asked.window)
    _attach(trains, found)


class _GivenInput(NamedTuple):
    """What `with_inputs` takes; and the name of the unit that it is, if it is one."""

    thing: Any
    unit: str | None = None


def _given_inputs(
    inputs: Mapping[str, Any],
    trains: Mapping[str, Train],
    home: Path | None,
    options: Options,
    experiment: Experiment | None,
) -> dict[str, _GivenInput]:
    found = {}
    for name, given in inputs.items():
        if not isinstance(given, str | os.PathLike):
            found[name] = _GivenInput(given, next((x for x in trains if trains[x] is given), None))
        elif given in trains:
            found[name] = _GivenInput(trains[str(given)], str(given))
        else:
            place = Place.of(given)
            try:
                beside = experiment and _column_beside(experiment, place, home)
                found[name] = _GivenInput(beside or place.read(home, options))
            except InputError as error:
                raise InputError(f"The input {name!r}: {error}") from None
    return found


def _attach(trains: dict[str, Train], found: dict[str, _GivenInput]) -> None:
    """The unit that was watched longest shows whether the inputs can be used.

    Another may have been watched only when an input was not, or hardly at all, and stops none.
    """
    if not found:
        return
    longest, *others = sorted(trains, key=lambda unit: -trains[unit].duration)
    with collecting() as notes:
        for unit in (longest, *others):
            inputs = {name: each.thing for name, each in found.items() if each.unit != unit}
            try:
                trains[unit] = attached(trains[unit], inputs, must_overlap=unit == longest)
            except InputError as error:
                if unit == longest:
                    raise
                if trains[unit].duration:
                    warn(f"Unit {unit!r} is left without inputs. {error}")
    for note in list(dict.fromkeys(notes))[:MOST_WARNINGS]:
        warn(note)


def _clean(trains: dict[str, Train], asked: Finishing) -> None:
    for unit, train in trains.items():
        if asked.dead_time is not None:
            train = _without_doubles(train, require_positive("dead_time", asked.dead_time), unit)
        if asked.skip is not None and len(asked.skip):
            train = _without_gaps(train, asked.skip)
        trains[unit] = train


def _rebuilt(train: Train, parts: list[SpikeTrain], note: str) -> Train:
    single = isinstance(train, SpikeTrain) and len(parts) == 1
    return (parts[0] if single else Trials(parts)).replacing(notes=(note, *train.notes))


def _without_doubles(train: Train, dead_time: float, unit: str) -> Train:
    parts = [
        part.with_times(
            part.times[np.diff(part.times, prepend=-np.inf) > dead_time], part.start, part.stop
        )
        for part in train.parts
    ]
    if not (dropped := train.n_spikes - sum(map(len, parts))):
        return train
    note = f"Dropped {dropped} spikes that came within {1e3 * dead_time:g} ms of another."
    warn(f"Unit {unit!r}: {note}")
    return _rebuilt(train, parts, note)


def _without_gaps(train: Train, skip: Sequence[tuple[float, float]]) -> Train:
    if np.shape(skip)[1:] != (2,):
        raise InputError("skip is a list of (start, stop) in seconds, as in skip=[(30, 3600)].")
    gaps = [(require_number("skip", a), require_number("the end of skip", b, a)) for a, b in skip]
    parts = [
        _unled_across(part.between(start, stop), gaps)
        for part in train.parts
        for start, stop in without([(part.start, part.stop)], gaps)
    ]
    if not parts:
        first = train.parts[0]
        parts = [first.with_times(np.empty(0), first.start, first.start)]
    skipped = train.duration - sum(part.duration for part in parts)
    return _rebuilt(train, parts, f"Skipped {skipped:.6g} s, as was asked.") if skipped else train


def _unled_across(part: SpikeTrain, gaps: list[tuple[float, float]]) -> SpikeTrain:
    """A gap was not watched, so no lead-in may run through one."""
    return part.replacing(lead_in=None) if any(start < part.start for start, _ in gaps) else part
