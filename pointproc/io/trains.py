"""From a reader's numbers to trains: the time unit, the order of the times, and the windows."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, warn
from pointproc._words import counted, on_clock
from pointproc.io.found import (
    COLUMNS,
    MOST_UNITS,
    SAMPLES,
    Options,
    RawTrain,
    Units,
    first_few,
    option,
    require_size,
)
from pointproc.io.observed import share_one_window
from pointproc.tables.account import SPIKE, Account
from pointproc.tables.time_units import per_second
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.aligning import Alignment
from pointproc.trains.marks import MAGNITUDE, NO_MARKS, Marks
from pointproc.trains.mending import UnorderedError, mend_events, parted_dates
from pointproc.trains.observed import FORMAT_NOTE, window_limits
from pointproc.trains.population import Population
from pointproc.trains.spike_train import unchecked_train

_SHORTEST_MEDIAN = 5e-4  # seconds: the limits of a neuron's median interval
_LONGEST_MEDIAN = 5.0
_USUAL_INTERVAL = 0.1  # seconds


class NamedTrains(Population):
    """Trains by name, with the account of their reading.

    One that its file both names and numbers also answers to its number.
    """

    def __init__(
        self, trains: dict[str, Train], account: Account, aliases: dict[str, str] | None = None
    ) -> None:
        super().__init__(trains)
        self.account, self._aliases = account, aliases or {}

    def __missing__(self, key: str) -> Train:
        return self[self._aliases[key]]

    def only(self, names: Iterable[str], reason: str) -> "NamedTrains":
        """Some of them, with an account in which the rest are left out."""
        kept = {name: self[name] for name in names}
        chosen = set(map(id, kept.values()))
        others = [train for train in self.values() if id(train) not in chosen]
        if not others:
            return NamedTrains(kept, self.account)
        entries = [x for x in self.account.entries if (x.kind, x.is_kept) != (SPIKE, True)]
        account = Account(self.account.n_spikes, entries)
        n_kept = sum(train.n_spikes for train in kept.values())
        account.keep(SPIKE, n_kept, f"in {counted(len(kept), 'unit')}")
        account.leave_out(SPIKE, sum(train.n_spikes for train in others), reason)
        return NamedTrains(kept, account)


def account_of(trains: object) -> Account | None:
    """That which `read` gave with some trains, unless they have been changed since."""
    if not isinstance(trains, NamedTrains):
        return None
    n_spikes = sum(train.n_spikes for train in trains.values())
    return trains.account if trains.account.count(SPIKE, is_kept=True) == n_spikes else None


def as_stored(trains: dict[str, Train], options: Options) -> NamedTrains:
    """Trains that are ours already. Only `start` and `stop` can change them."""
    if not trains:
        raise InputError(
            "This archive holds no spike trains; open it with pp.load or `pointproc show`."
        )
    options = options.in_seconds(train.parts[0].origin for train in trains.values())
    what = "trains that are in seconds, with their own windows"
    if options.sampling_rate or per_second(options.time_unit or "s") != 1:
        raise options.refusal("sampling_rate" if options.sampling_rate else "time_unit", what)
    if options.layout not in (None, "times"):
        raise options.refusal("layout", what)
    options.allow_only(what, "trials")
    if options.trials and not any(isinstance(train, Trials) for train in trains.values()):
        trains = {"train": Trials(trains.values())}  # type: ignore[arg-type]
    n_spikes = options.account.n_spikes = sum(train.n_spikes for train in trains.values())
    if options.start is not None or options.stop is not None:
        trains = {name: _narrowed(train, options) for name, train in trains.items()}
        _leave_out_by_limits(n_spikes - sum(train.n_spikes for train in trains.values()), options)
    return NamedTrains(trains, options.account)


def _leave_out_by_limits(n_spikes: int, options: Options) -> None:
    options.account.leave_out(SPIKE, n_spikes, "outside their windows", "--start S --stop S")


def _narrowed(train: Train, options: Options) -> Train:
    starts, stops = window_limits(train)
    start = starts.min() if options.start is None else options.start
    stop = stops.max() if options.stop is None else options.stop
    if isinstance(train, SpikeTrain):
        return train.between(start, stop)
    inside = [part for part in train if part.start <= stop and part.stop >= start]
    return Trials([part.between(start, stop) for part in inside or train])


def _require_obeyed(units: Units, options: Options) -> None:
    if not units:
        raise InputError("It holds no units; check that the spikes were sorted and saved.")
    require_size(len(units), MOST_UNITS, "units")
    for name in COLUMNS:
        if getattr(options, name) not in (None, *options.columns_used):
            raise options.refusal(name, "data without a row for each spike")
    in_trials = options.layout == "sweeps" or any(found.are_trials for found in units.values())
    if options.trials and not in_trials:
        raise options.refusal("trials", "these trains")


def to_trains(
    units: Units,
    options: Options,
    source: str = "",
    known_format: str | None = None,
    *,
    are_of_one_source: bool = True,
) -> NamedTrains:
    """Each train keeps the notes that concern it; they are also issued as warnings.

    The last note says which format was recognised, if any. It is no warning. Arrays that a user
    has gathered are not `of_one_source`, and so need not share a window.
    """
    _require_obeyed(units, options)
    options = options.in_seconds(found.origin for found in units.values())
    own: dict[str, list[str]] = {name: [] for name in units}
    ready = {}
    for name, found in units.items():
        try:
            ready[name] = _in_seconds(found, options, own[name])
        except InputError as error:
            raise InputError(f"Unit {name!r}: {error}" if len(units) > 1 else str(error)) from None
    if options.time_unit is None and options.sampling_rate is None:
        _note_assumed_seconds(
            [ready[name] for name in units if units[name].time_unit is None], options
        )
        _note_implausible([ready[name] for name in units if units[name].time_unit], options)
    _note_idle_limits(ready.values(), options)
    _set_trial_windows(
        [found for found in ready.values() if found.are_trials and not found.windows], options
    )
    if are_of_one_source and not options.aligns:  # aligning has its own windows
        share_one_window(list(ready.values()), options)
    trains: dict[str, Train] = {}
    recognised = [f"{FORMAT_NOTE}{known_format}."] if known_format else []
    for name, found in ready.items():
        train = _train(found, options, own[name])
        trains[name] = train.replacing(notes=(*options.notes, *own[name], *recognised))
    mended = [
        f"Unit {name!r}: {note}" if len(units) > 1 else note for name in own for note in own[name]
    ]
    for note in (*options.notes, *first_few(mended)):
        warn(f"{source}{note}")
    aliases = {x.alias: name for name, x in units.items() if x.alias and x.alias != name}
    return NamedTrains(trains, options.account, aliases)


def _note_idle_limits(units: Iterable[RawTrain], options: Options) -> None:
    """Windows that the file states are only narrowed."""
    windows = [window for found in units for window in found.windows or ()]
    if not windows:
        return
    first, last = np.min(windows), np.max(windows)
    for name, limit, is_idle in (
        ("start", first, options.start is not None and options.start < first),
        ("stop", last, options.stop is not None and options.stop > last),
    ):
        if is_idle:
            options.note(
                f"{name} had no effect: the source was observed only as far as {on_clock(limit)} s."
            )


def _scale(stated: str | float | None, options: Options) -> float:
    """The file's numbers per second."""
    given = options.sampling_rate or (options.time_unit and per_second(options.time_unit))
    if stated == SAMPLES and not given:
        raise InputError(f"The times are sample numbers; pass {option('sampling_rate', 'HZ')}.")
    own = None
    if stated not in (None, SAMPLES):
        own = per_second(stated) if isinstance(stated, str) else stated
    if given and own and given != own:
        options.note(
            f"The file states {own:g} time steps a second, but the {given:g} that was "
            "passed is used."
        )
    return float(given or own or 1)


def _in_seconds(found: RawTrain, options: Options, notes: list[str]) -> RawTrain:
    scale = _scale(found.time_unit, options)
    parts, marks = found.parts, found.marks_by_part
    are_trials = found.are_trials
    if options.layout == "intervals" or (found.are_intervals and options.layout != "times"):
        parts = [_from_intervals(part) for part in parts]
        marks = list(map(_of_later_spikes, marks, found.parts, parts))
    elif options.layout == "sweeps":
        sweeps = [
            (x, own, rows) for x, own in zip(parts, marks, strict=True) for rows in _sweeps(x)
        ]
        parts, marks = [x[rows] for x, _, rows in sweeps], [x.take(rows) for _, x, rows in sweeps]
        are_trials = True
    n_given = replace(found, parts=parts).n_spikes
    options.account.n_spikes += n_given
    mended, kept_marks = [], []
    for number, part in enumerate(parts):
        place = f"Trial {number}: " if are_trials else ""
        try:
            times = floats(part) if scale == 1 else part / scale
            times, moved = parted_dates(times) if found.origin else (times, [])
            magnitudes = marks[number].magnitudes
            kept, faults = mend_events(times, magnitudes, are_dates=bool(found.origin))
        except UnorderedError as error:
            raise InputError(
                f"{place}{error} If they are intervals, pass "
                f"{option('layout', repr('intervals'))}; if trials end to end, "
                f"{option('layout', repr('sweeps'))}; if several units, add a unit column."
            ) from None
        mended.append(times[kept])
        kept_marks.append(marks[number].take(kept))
        notes += [place + fault for fault in (*moved, *faults)]
    n_repeated = n_given - found.n_outside - sum(map(len, mended))
    options.account.leave_out(SPIKE, n_repeated, "at the same time as another")
    options.account.leave_out(SPIKE, found.n_outside, "outside the trials or the time observed")
    windows = found.windows and [(start / scale, stop / scale) for start, stop in found.windows]
    lead_ins = found.lead_ins if scale == 1 else None
    found = replace(found, parts=mended, marks=kept_marks, are_trials=are_trials)
    return replace(found, windows=windows, lead_ins=lead_ins)


def _sweeps(times: Floats) -> list[Integers]:
    """The rows of trials that were stored end to end, parted wherever the time goes back."""
    rows = np.flatnonzero(~np.isnan(times))
    return np.split(rows, np.flatnonzero(np.diff(times[rows]) < 0) + 1)


def _of_later_spikes(marks: Marks, intervals: Floats, times: Floats) -> Marks:
    """An interval's row has the marks of the spike that ends it."""
    return Marks.joined([NO_MARKS, marks], [len(times) - len(intervals), len(intervals)])


def _from_intervals(intervals: Floats) -> Floats:
    if len(intervals) and np.isnan(intervals[0]):  # a difference has nothing before the first spike
        intervals = intervals[1:]
    if not (intervals >= 0).all():
        row = int(np.argmin(intervals >= 0))
        raise InputError(
            f"Interval {row + 1} is {intervals[row]:g}; intervals must be positive, with "
            "none missing."
        )
    return np.r_[0.0, np.cumsum(intervals)] if len(intervals) else intervals


def _note_assumed_seconds(units: list[RawTrain], options: Options) -> None:
    if not any(len(part) for found in units for part in found.parts):
        return
    intervals = np.concatenate([np.diff(part) for found in units for part in found.parts])
    cure = (
        f"pass {_likelier_units(intervals)}, or {option('sampling_rate', 'HZ')} for sample numbers."
    )
    if len(intervals) and not _SHORTEST_MEDIAN < np.median(intervals) < _LONGEST_MEDIAN:
        options.note(
            f"CHECK THE TIME UNIT. Seconds were assumed, which gives an implausible rate of "
            f"{1 / intervals.mean():.2g} Hz; {cure}"
        )
    else:
        options.note(f"No time unit is stated, so seconds were assumed; otherwise {cure}")


def _likelier_units(intervals: Floats) -> str:
    """The option for the time unit that makes these intervals most like a neuron's."""
    median = max(float(np.median(intervals)), 1e-12) if len(intervals) else 1.0
    unit = min(
        ("ms", "us", "ns"), key=lambda x: abs(np.log(median / per_second(x) / _USUAL_INTERVAL))
    )
    return option("time_unit", repr(unit))


def _note_implausible(units: list[RawTrain], options: Options) -> None:
    """Files state seconds for times that are not. Minutes, dates and earthquakes are believed."""
    fine = [
        found
        for found in units
        if found.time_unit != SAMPLES and _scale(found.time_unit, options) >= 1
        if not found.origin and not any(x.named_like(MAGNITUDE) for x in found.marks_by_part[:1])
    ]
    intervals = [np.diff(part[:5000]) for found in fine for part in found.parts]
    if sum(map(len, intervals)) >= 10:
        median = np.median(np.concatenate(intervals))
        if not _SHORTEST_MEDIAN < median < _LONGEST_MEDIAN:
            options.note(
                f"CHECK THE TIME UNIT. The one that is stated gives a median interval of "
                f"{median:.2g} s, which is implausible for a neuron; to overrule it pass "
                f"{option('time_unit', 'UNIT')} or {option('sampling_rate', 'HZ')}."
            )


def _set_trial_windows(units: list[RawTrain], options: Options) -> None:
    """Give trials whose file states no window the span of the spikes of all units."""
    fired = [
        (trial, part[0], part[-1])
        for found in units
        for trial, part in enumerate(found.parts)
        if len(part)
    ]
    if not fired:
        return
    spans: dict[int, tuple[float, float]] = {}
    for trial, first, last in fired:
        earliest, latest = spans.get(trial, (first, last))
        spans[trial] = min(earliest, first), max(latest, last)
    firsts, lasts = np.transpose(sorted(spans.values()))
    if len(spans) > 1 and (firsts[1:] > lasts[:-1]).all():
        options.note(
            "The trials follow each other in time, so each is taken to last from its first "
            "spike to its last."
        )
        empty = (firsts[0], firsts[0])
        for found in units:
            found.windows = [spans.get(trial, empty) for trial in range(len(found.parts))]
        return
    start = firsts.min() if options.start is None else options.start
    stop = lasts.max() if options.stop is None else options.stop
    if options.start is None or options.stop is None:
        options.note(
            f"Trials are taken to last from {on_clock(start)} to {on_clock(stop)} s; to change "
            f"that pass {option('start', 'S')} and {option('stop', 'S')}."
        )
    for found in units:
        found.windows = [(start, stop)] * len(found.parts)


def _train(found: RawTrain, options: Options, notes: list[str]) -> Train:
    parts: list[SpikeTrain] = []
    keys, marks = [], found.marks_by_part
    for number, times in enumerate(found.parts):
        stated_start, stop = found.windows[number] if found.windows else (None, None)
        start = stated_start
        # Stated windows are only narrowed: outside them nothing was observed.
        if options.start is not None:
            start = options.start if start is None else max(options.start, start)
        if options.stop is not None:
            stop = options.stop if stop is None else min(options.stop, stop)
        earliest = -np.inf if start is None else start
        latest = np.inf if stop is None else stop
        inside = (times >= earliest) & (times <= latest)
        if start is not None and stop is not None and stop < start:
            if found.are_trials:
                continue
            raise InputError(
                f"Nothing lies from {on_clock(start)} to {on_clock(stop)} s; check start and "
                "stop, which are in seconds."
            )
        keys += found.keys[number : number + 1] if found.keys else []
        part = unchecked_train(times[inside], start, stop)
        if found.origin or marks[number]:
            part = part.replacing(marks=marks[number].take(inside), origin=found.origin)
        if found.lead_ins and found.windows and start == stated_start:
            part = part.replacing(lead_in=found.lead_ins[number])
        parts.append(part.replacing(zero=found.zeros[number]) if found.zeros else part)
    if outside := sum(map(len, found.parts)) - sum(map(len, parts)):
        notes.append(f"Left out {outside} spikes outside start and stop.")
        _leave_out_by_limits(outside, options)
    if not parts:
        raise InputError("No trial lies between start and stop; check them, they are in seconds.")
    if not found.are_trials:
        return parts[0]
    return Trials(parts).replacing(alignment=Alignment(keys=tuple(keys)))
