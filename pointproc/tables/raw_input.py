"""What a source holds and states of an input, before anything is decided."""

from dataclasses import dataclass, field, replace

from pointproc._arrays import Floats, Integers
from pointproc._errors import InputError
from pointproc._memo import HasMemo
from pointproc.tables.column import Column
from pointproc.tables.headers import TRIAL as TRIAL_NAMES
from pointproc.tables.headers import has_role, without_time_unit

SIGNAL, STEPS, EVENTS = KINDS = ("signal", "steps", "events")
RECORDING, TRIAL = CLOCKS = ("recording", "trial")
RADIANS, DEGREES = ANGLE_UNITS = ("radians", "degrees")


@dataclass(frozen=True, eq=False)
class RawInput(HasMemo):
    """A table of `columns`; or `samples`, `times`, or both. What is not stated is None."""

    columns: dict[str, Column] = field(default_factory=dict)
    chosen: str | None = None  # the column that the user named
    spans: Floats | None = None  # the starts and stops of the rows, in a table of trials
    samples: Floats | None = None  # a row for each time, and a column for each channel
    times: Floats | None = None  # in seconds
    n_stray_times: int | None = None  # in a vector beside the samples, that nearly fits them
    rate: float | None = None  # of the samples, or of times that are sample numbers
    start: float = 0.0  # the time of the first sample
    time_unit: str | float | None = None  # of the table's times: a word, or a sampling rate
    usual_time_unit: str | float = "s"  # that of the spikes, for times that state none
    kind: str | None = None
    clock: str | None = None
    is_angle: bool = False
    value_unit: str = ""
    origin: str = ""  # where it was found, as the summary says it
    notes: tuple[str, ...] = ()  # what was mended on the way
    codes: Column | None = None  # a label for each of `times`
    index: list[str] | None = None  # of a data frame
    picked_by: str = ""  # the column by which some of its rows were picked
    n_unpicked: int = 0  # the rows that were not
    is_of_events: bool = False  # whether its rows are the very events that trials were cut around
    until: float | None = None  # when the recording ends, up to which a last step holds

    @property
    def keys(self) -> list[str] | None:
        """What its rows call their trials."""
        roles = (name for role in TRIAL_NAMES for name in self.columns if has_role(name, role))
        name = next((name for name in roles if name != self.chosen), None)
        return self.index if name is None else self.columns[name].row_names()

    def only(self, rows: Integers) -> "RawInput":
        """Some rows of a table, or some events."""
        return replace(
            self,
            columns={name: cells.only(rows) for name, cells in self.columns.items()},
            spans=None if self.spans is None else self.spans[:, rows],
            times=None if self.times is None else self.times[rows],
            codes=self.codes and self.codes.only(rows),
            index=self.index and [self.index[row] for row in rows],
        )

    def column_named(self, name: str) -> str | None:
        """The column that a user means, whatever its case, and with or without its unit."""
        if name in self.columns:
            return name
        wanted = name.strip().casefold()
        found = [
            x for x in self.columns if wanted in (x.casefold(), without_time_unit(x).casefold())
        ]
        return found[0] if len(found) == 1 else None

    def numbers_in(self, name: str) -> Floats:
        """Those of a column that must hold nothing else."""
        if (cells := self.columns[name]).is_numeric:
            return cells.checked()
        first = next(filter(None, cells.labels or ()), "")
        raise InputError(f"{first[:40]!r} is not a number; labels go with trials, one for each.")

    @property
    def column(self) -> tuple[str, Column] | None:
        """The column that was named, or the only one."""
        if self.chosen is not None:
            return self.chosen, self.columns[self.chosen]
        return next(iter(self.columns.items())) if len(self.columns) == 1 else None
