"""What every reader is told, and what it hands back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError, require_choice, require_number, require_positive
from pointproc.tables import clock, headers
from pointproc.tables.account import Account
from pointproc.tables.dates import is_dated, seconds_since
from pointproc.tables.time_units import per_second
from pointproc.trains.lead_in import LeadIn
from pointproc.trains.marks import NO_MARKS, Marks

LAYOUTS = ("times", "intervals", "sweeps", "long", "columns", "lines")
_LAYOUTS_OF_A_TRAIN = LAYOUTS[:3]
COLUMNS = ("time_column", "unit_column", "trial_column")
_PARTICULAR = ("layout", "trials", *COLUMNS, "variable", "labels", "decimal", "encoding")
SAMPLES = headers.SAMPLES
MOST_VALUES = 500_000_000
MOST_TEXT_BYTES = 500_000_000
MOST_UNITS = 100_000
MOST_WARNINGS = 10


@dataclass(frozen=True)
class Options:
    """The arguments of `pp.read`, and the notes and the account that are gathered while reading."""

    time_unit: str | None = None
    sampling_rate: float | None = None
    layout: str | None = None
    trials: bool | None = None
    start: float | None = None
    stop: float | None = None
    time_column: str | int | None = None
    unit_column: str | int | None = None
    trial_column: str | int | None = None
    variable: str | None = None
    labels: Sequence[str] | None = None
    decimal: str | None = None
    encoding: str | None = None
    has_inputs: bool = False
    aligns: bool = False  # whether trials will be cut around events, so that a reader cuts none
    notes: list[str] = field(default_factory=list)
    account: Account = field(default_factory=Account)
    columns_used: set[str | int] = field(default_factory=set)

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            per_second(self.time_unit)
        if self.sampling_rate is not None:
            require_positive("sampling_rate", self.sampling_rate)
            if self.time_unit is not None:
                raise InputError("Give a time unit or a sampling rate, not both.")
        if self.layout is not None:
            require_choice("layout", self.layout, LAYOUTS)
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, ".,")
        for name in ("start", "stop"):
            if (limit := getattr(self, name)) is not None and not is_dated(limit):
                require_number(name, limit)

    def in_seconds(self, origins: Iterable[datetime | None]) -> "Options":
        """With any date of `start` or `stop` as seconds, for units that count from these dates."""
        if not (is_dated(self.start) or is_dated(self.stop)):
            return self
        origin, *others = set(origins)
        if origin is None or others:
            raise InputError(
                "start and stop can be dates only for trains that count from one date; give them "
                "in seconds."
            )
        start, stop = (seconds_since(origin, limit) for limit in (self.start, self.stop))
        return replace(self, start=start, stop=stop)

    def allow_only(self, what: str, *obeyed: str) -> None:
        """Refuse each option that was given but would have no effect on this kind of source."""
        for name in _PARTICULAR:
            value = getattr(self, name)
            is_no_trials = (name, value) == ("trials", False)
            applied_later = is_no_trials or (name == "layout" and value in _LAYOUTS_OF_A_TRAIN)
            if value is not None and name not in obeyed and not applied_later:
                raise self.refusal(name, what)

    def refusal(self, name: str, what: str) -> InputError:
        """The error for an option that cannot be obeyed."""
        given = option(name, repr(getattr(self, name)))
        return InputError(f"{given} does not apply to {what}; leave it out.")

    def require_agreement(self, first: str | float | None, second: str | float | None) -> None:
        """Of two statements in the file about its times, unless an option settles it."""
        if not (self.time_unit or self.sampling_rate):
            cure = f"{option('time_unit', 'UNIT')} or {option('sampling_rate', 'HZ')}"
            clock.require_agreement(
                first, second, f"mend the file, or if one holds for all pass {cure}"
            )

    def note(self, message: str) -> None:
        """Tell the user of something that was assumed or mended."""
        if message not in self.notes:
            self.notes.append(message)


@dataclass
class RawTrain:
    """One unit, in the file's own numbers."""

    parts: list[Floats]  # one for each trial
    time_unit: str | float | None = None  # as the file states it; a number is a sampling rate
    are_trials: bool = False
    are_intervals: bool = False
    windows: list[tuple[float, float]] | None = None
    zeros: list[float] | None = None  # the recording's time at the 0 of each trial
    lead_ins: list[LeadIn | None] | None = None  # of each window, in seconds
    alias: str | None = None  # its number, by which it can still be looked up if it has a name
    keys: list[str] | None = None  # what the file calls each trial
    is_simultaneous: bool = False  # whether the file shows that it was recorded with the others
    n_outside: int = 0  # its spikes that lay in none of its windows
    marks: list[Marks] | None = None  # of each part
    origin: datetime | None = None  # the date of its time 0

    @property
    def marks_by_part(self) -> list[Marks]:
        """Empty ones, if it has none."""
        return self.marks or [NO_MARKS] * len(self.parts)

    @property
    def n_spikes(self) -> int:
        """All that the source has of it."""
        return self.n_outside + sum(int(np.count_nonzero(part == part)) for part in self.parts)


Units = dict[str, RawTrain]


def option(name: str, value: str) -> str:
    """An option as Python and the command spell it."""
    flag = name.replace("_", "-")
    if value == "True":
        return f"{name}=True (--{flag})"
    if value == "False":
        return f"{name}=False (--no-{flag})"
    bare = value.strip("'")
    return f"{name}={value} (--{flag} {bare})"


def first_few(notes: list[str]) -> list[str]:
    """The notes to warn of: all, or the first few and one that counts the rest."""
    if len(notes) <= MOST_WARNINGS:
        return notes
    more = f"{len(notes) - MOST_WARNINGS} more such notes are in each train's notes."
    return [*notes[:MOST_WARNINGS], more]


def require_size(count: float, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"It has {count:,.0f} {what}, over the limit of {limit:,}; split it.")


def gather(name: str, members: Units, trials: bool) -> Units:
    """Several trains, as they are or as the trials of one unit."""
    if not trials or not members:
        return members
    first = next(iter(members.values()))
    if any(found.time_unit != first.time_unit for found in members.values()):
        raise InputError("The trials are in different time units; give them all the same one.")
    parts = [part for found in members.values() for part in found.parts]
    windows = [window for found in members.values() for window in found.windows or []]
    trials_of_one = RawTrain(parts, first.time_unit, True, first.are_intervals, windows or None)
    trials_of_one.n_outside = sum(found.n_outside for found in members.values())
    trials_of_one.marks = [own for found in members.values() for own in found.marks_by_part]
    trials_of_one.origin = first.origin
    if len({found.origin for found in members.values()} - {None}) > 1:
        origins = [found.origin for found in members.values() for _ in found.parts]
        trials_of_one.zeros = [seconds_since(first.origin, origin) or 0.0 for origin in origins]
    return {name: trials_of_one}


def add(units: Units, name: str, found: RawTrain) -> str:
    """Add a unit under a name that no other has, and return that name."""
    key, copy = name, 1
    while key in units:
        copy += 1
        key = f"{name} ({copy})"
    units[key] = found
    return key


def prefixed(groups: dict[str, Units]) -> Units:
    """The units of several groups, each after its group's name if there is more than one."""
    if len(groups) == 1:
        return next(iter(groups.values()))
    return {
        f"{group}/{name}": unit for group, units in groups.items() for name, unit in units.items()
    }
