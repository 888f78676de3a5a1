"""The last steps of reading, the same for every source: inputs, a dead time, gaps and aligning."""

import os
from collections.abc import Collection, Mapping, Sequence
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
from pointproc._words import counted
from pointproc.io.found import MOST_WARNINGS, Options, first_few
from pointproc.io.inputs import Place
from pointproc.io.observed import pauses, pauses_in_words, watch_throughout
from pointproc.io.spans import Span, without
from pointproc.tables import headers
from pointproc.tables.account import CONDITION, EVENT, SPIKE, TRIAL, Account
from pointproc.tables.labels import CODE
from pointproc.tables.raw_input import RawInput
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.aligning import (
    Alignment,
    Cut,
    NamedTimes,
    Schedule,
    checked_window,
    named_times,
    table_of_events,
)
from pointproc.trains.inputs import Events
from pointproc.trains.raw.meaning import event_times
from pointproc.trains.trials import alignment_of, attached

_FAR_BEYOND = 3  # trials' lengths


@dataclass(frozen=True)
class Experiment:
    """The events to align to."""

    name: str
    times: Floats | None  # None if the trains have them already, as the input `name`
    table: RawInput | None = None  # that they were found in, whose other columns inputs may name
    recorded: Floats | None = None  # a span in which the file of spikes says that it was recording
    unit: str | None = None  # the train that gave them, which is no neuron


@dataclass(frozen=True)
class _Finder:
    """Finds events and inputs by their places: in a file, in that of the spikes, or among those."""

    trains: Mapping[str, Train]
    home: Path | None
    options: Options
    wanted: Collection[str]  # the places of all inputs

    def experiment(self, align: Any) -> Experiment:
        """The events at a place, or of a name, or as they are given."""
        try:
            if isinstance(align, str | os.PathLike):
                return self._named(str(align))
            if isinstance(align, Events) or hasattr(align, "all_times"):
                return Experiment("", named_times(align).times)
            name, raw = getattr(align, "name", None), table_of_events(align)
            times = event_times(raw, self.wanted)
            return Experiment(name if isinstance(name, str) else "", times, raw)
        except InputError as error:
            raise InputError(f"The events to align to: {error}") from None

    def _named(self, text: str) -> Experiment:
        if any(text in train.input_names for train in self.trains.values()):
            return Experiment(text, None)
        if text in self.trains:
            return Experiment(text, self.trains[text].all_times, unit=text)
        place = Place.of(text)
        path, name = place.file_and_name
        if path is None and _is_number(text):
            return Experiment(f"{text} s", floats([text]))
        if path is None and self.home is None:
            return Experiment(text, None)  # for the error that lists the trains' inputs
        raw = self._read(place, "time 0 of the trials")
        for note in raw.notes:
            warn(note)
        stated = None
        if raw.spans is not None and raw.spans.size and path in (None, self.home):
            stated = floats([np.nanmin(raw.spans), np.nanmax(raw.spans)])
        times = event_times(raw, self.wanted)
        if path not in (None, self.home):
            _account_for_conditions(raw, self.options.account)
        if raw.n_unpicked:
            reason = f"with another {raw.picked_by}"
            self.options.account.leave_out(EVENT, raw.n_unpicked, reason, "@COLUMN=VALUE")
        return Experiment(name or Path(place.text).stem, times, raw, stated)

    def inputs(
        self, inputs: Mapping[str, Any], experiment: Experiment | None
    ) -> dict[str, "_GivenInput"]:
        """Each as `with_inputs` takes it."""
        found, trains = {}, self.trains
        for name, given in inputs.items():
            if not isinstance(given, str | os.PathLike):
                unit = next((each for each in trains if trains[each] is given), None)
                found[name] = _GivenInput(given, unit)
            elif given in trains:
                found[name] = _GivenInput(trains[str(given)], str(given))
            else:
                place = Place.of(given)
                try:
                    beside = experiment and _column_beside(experiment, place, self.home)
                    for used in filter(None, (place.text, place.file_and_name[1])):
                        self.options.account.use(used, f"the input {name}")
                    found[name] = _GivenInput(beside or self._read(place, f"the input {name}"))
                except InputError as error:
                    raise InputError(f"The input {name!r}: {error}") from None
        return found

    def _read(self, place: Place, fate: str) -> RawInput:
        self.options.account.use(place.text, fate)
        parts = (part for train in self.trains.values() for part in train.parts)
        until = max(part.stop + (part.zero or 0) for part in parts)
        raw = place.read(self.home, self.options, until)
        clocks = [name for name in raw.columns if headers.is_time(name)]
        if len(clocks) == 1 and place.file_and_name[0] in (None, self.home):
            self.options.account.use(clocks[0], f"the times of {fate}")
        return raw


def _account_for_conditions(table: RawInput, account: Account) -> None:
    """Those beside the events. One that an input takes is marked as used when that is found."""
    for name, cells in table.columns.items():
        if name == table.picked_by:
            account.keep(CONDITION, name, "picks the events")
        elif name != table.chosen and cells.is_labels and len(cells.coded.distinct) > 1:
            account.leave_out(CONDITION, name, "not asked for", f"--input {name}")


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
    if name == CODE and table.codes is not None:
        table = RawInput({CODE: table.codes})
    if (column := table.column_named(name)) is not None:
        beside = replace(table, chosen=column, kind=None, spans=None, notes=(), is_of_events=True)
        return place.stating(beside)
    if len(table.columns) > 1 and table.spans is None and (home is None or home.is_dir()):
        raise unknown("column", name, table.columns)
    return None


def _without_pauses(trains: dict[str, Train]) -> None:
    """Cut them out, in place."""
    if gaps := pauses(train.times for train in trains.values() if isinstance(train, SpikeTrain)):
        warn(pauses_in_words(gaps))
        for unit, train in trains.items():
            trains[unit] = _without_gaps(train, gaps, "in which no unit fires")


def _align_all(
    trains: dict[str, Train], experiment: Experiment, window: Any, account: Account
) -> None:
    """Put each unit's trials in its place. One that was observed at no event gets an empty one."""
    if experiment.unit is not None and len(trains) > 1:
        account.leave_out(SPIKE, trains.pop(experiment.unit).n_spikes, "the events to align to")
    events: Any = experiment.name
    if experiment.times is not None:
        keys = experiment.table.keys if experiment.table else None
        events = NamedTimes(experiment.name, experiment.times, keys)
    schedules = {
        unit: Schedule.of(train.parts, events, alignment_of(train).keys)
        for unit, train in trains.items()
    }
    n_spikes = _n_spikes(trains)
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
    account.leave_out(SPIKE, n_spikes - _n_spikes(trains), "in no trial", "--window START STOP")
    fullest = max(cuts.values(), key=lambda cut: len(cut.parts))
    account.keep(EVENT, len(fullest.parts), "a trial each")
    for reason, count in fullest.n_left_out.items():
        account.leave_out(EVENT, count, reason)


def _n_spikes(trains: Mapping[str, Train]) -> int:
    return sum(train.n_spikes for train in trains.values())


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

    inputs: Mapping[str, Any] | None
    skip: Sequence[tuple[float, float]] | None
    dead_time: float | None
    align: Any
    window: Any


def finish(trains: dict[str, Train], home: Path | None, options: Options, asked: Finishing) -> None:
    """Change the trains in place. Inputs go to the trials that are cut, if any are."""
    inputs, align, account = dict(asked.inputs or {}), asked.align, options.account
    wanted = [Place.of(given).text for given in inputs.values() if isinstance(given, str)]
    finder = _Finder(trains, home, options, wanted)
    if align is None:
        _attach(trains, finder.inputs(inputs, None))
        _clean(trains, asked, account)
    else:
        is_input = isinstance(align, str) and align in inputs
        experiment = finder.experiment(inputs.pop(align) if is_input else align)
        if is_input:
            experiment = replace(experiment, name=align)
        found = finder.inputs(inputs, experiment)
        watch_throughout(trains, experiment.recorded)
        _clean(trains, asked, account)
        _without_pauses(trains)
        _align_all(trains, experiment, asked.window, account)
        _attach(trains, found)
    account.keep(SPIKE, _n_spikes(trains), f"in {counted(len(trains), 'unit')}")
    in_trials = [len(train) for train in trains.values() if isinstance(train, Trials)]
    account.keep(TRIAL, max(in_trials, default=0), "in all, of which a unit may have fewer")


class _GivenInput(NamedTuple):
    """What `with_inputs` takes; and the name of the unit that it is, if it is one."""

    thing: Any
    unit: str | None = None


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


def _clean(trains: dict[str, Train], asked: Finishing, account: Account) -> None:
    if asked.dead_time is not None:
        dead_time, before = require_positive("dead_time", asked.dead_time), _n_spikes(trains)
        trains |= {unit: _without_doubles(train, dead_time, unit) for unit, train in trains.items()}
        account.leave_out(SPIKE, before - _n_spikes(trains), "within the dead time", "--dead-time")
        if before == _n_spikes(trains):
            warn("dead_time had no effect: no spike comes so soon after another.")
    if asked.skip is not None and len(asked.skip):
        gaps, before = _checked_gaps(asked.skip), _n_spikes(trains)
        watched = sum(train.duration for train in trains.values())
        trains |= {
            unit: _without_gaps(train, gaps, "as was asked") for unit, train in trains.items()
        }
        account.leave_out(SPIKE, before - _n_spikes(trains), "skipped", "--skip")
        if watched == sum(train.duration for train in trains.values()):
            warn("skip had no effect: none of that time was observed. It is in seconds.")


def _rebuilt(train: Train, parts: list[SpikeTrain], note: str) -> Train:
    notes = note, *train.notes
    if isinstance(train, SpikeTrain) and len(parts) == 1:
        return parts[0].replacing(notes=notes)
    alignment = alignment_of(train) if len(parts) == len(train.parts) else Alignment()
    return Trials(parts).replacing(notes=notes, alignment=alignment)


def _without_doubles(train: Train, dead_time: float, unit: str) -> Train:
    parts = [part.take(np.diff(part.times, prepend=-np.inf) > dead_time) for part in train.parts]
    if not (dropped := train.n_spikes - sum(map(len, parts))):
        return train
    note = f"Dropped {dropped} spikes that came within {1e3 * dead_time:g} ms of another."
    warn(f"Unit {unit!r}: {note}")
    return _rebuilt(train, parts, note)


def _checked_gaps(skip: Sequence[Span]) -> list[Span]:
    if np.shape(skip)[1:] != (2,):
        raise InputError("skip is a list of (start, stop) in seconds, as in skip=[(30, 3600)].")
    return [(require_number("skip", a), require_number("the end of skip", b, a)) for a, b in skip]


def _without_gaps(train: Train, gaps: list[Span], why: str) -> Train:
    """A gap that goes beyond the trials' own clock is in the recording's time, if that is known."""
    latest = max(part.stop for part in train.parts)
    parts = []
    for part in train.parts:
        zero = part.zero or 0.0
        own = [
            (a, b) if a < latest and b < _FAR_BEYOND * latest else (a - zero, b - zero)
            for a, b in gaps
        ]
        left = without([(part.start, part.stop)], own)
        parts += [_unled_across(part.between(start, stop), own) for start, stop in left]
    if not parts:
        first = train.parts[0]
        parts = [first.take(slice(0), stop=first.start)]
    skipped = train.duration - sum(part.duration for part in parts)
    return _rebuilt(train, parts, f"Skipped {skipped:.6g} s, {why}.") if skipped else train


def _unled_across(part: SpikeTrain, gaps: list[tuple[float, float]]) -> SpikeTrain:
    """A gap was not watched, so no lead-in may run through one."""
    return part.replacing(lead_in=None) if any(start < part.start for start, _ in gaps) else part
