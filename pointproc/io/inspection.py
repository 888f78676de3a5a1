"""`inspect`: what a source holds, and what each part of it becomes."""

import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pointproc._errors import InputError, collecting, visible
from pointproc._words import counted, rate_text, span_text
from pointproc.analysis.events import account_of_events, are_events
from pointproc.io.reading import read_with_account
from pointproc.io.trains import NamedTrains
from pointproc.tables import headers
from pointproc.tables.account import CONDITION, EVENT, EVENTS, SIGNAL, SPIKE, Account, Entry
from pointproc.tables.dates import first_and_last
from pointproc.trains import Train
from pointproc.trains.attaching import how_read
from pointproc.trains.observed import FORMAT_NOTE, window_limits

_MOST_LISTED = 12  # units
_MOST_SUGGESTED = 3  # inputs
# In order of preference, as events to align to.
_STIMULI = ("stim", "stimulus", "cue", "tone", "odor", "odour", "go", "onset", "on", "laser")
_VOLTAGES = {"lfp", "electrical", "raw", "ecephys", "ap", "voltage"}  # which drive no neuron
_FLAGS = {"inputs": "--input"}


@dataclass(frozen=True, repr=False)
class Inspection:
    """What `inspect` found. Print it for the whole in words.

    Attributes
    ----------
    units
        What `pp.read` gives; nothing if the source was refused.
    inputs
        How each input was read.
    account
        Its `n_spikes` are those of the source. Each of its `entries` has a `kind`, a `name` or
        `n_things`, whether it `is_kept`, its `fate` in words, and any `flag` to change that.
    notes
        What was assumed or mended.
    command
        The `pointproc analyze` that is likely wanted, for a file.
    refusal
        Why `pp.read` would refuse it, if it would.
    """

    units: dict[str, Train] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    account: Account = field(default_factory=Account)
    notes: list[str] = field(default_factory=list)
    command: str = ""
    refusal: str = ""

    def of_units(self, names: Sequence[str]) -> "Inspection":
        """As with `--unit`."""
        own = [name for name in names if name in self.units]
        chosen = NamedTrains(self.units, self.account).only(own, "not among those of --unit")
        flags = shlex.join(word for name in own for word in ("--unit", name))
        command = self.command and f"{self.command} {flags}"
        return replace(self, units=chosen, account=chosen.account, command=command)

    def __repr__(self) -> str:
        return "\n".join(map(visible, self._lines()))

    def _lines(self) -> Iterator[str]:
        trains = list(self.units.values())
        yield from (note for train in trains[:1] for note in train.notes if FORMAT_NOTE in note)
        account, noun = self.account, SPIKE
        if trains and all(map(are_events, trains)):
            account, noun = account_of_events(account), EVENT
        sections = {
            "Units": [
                _in_words(name, self.units[name]) for name in list(self.units)[:_MOST_LISTED]
            ],
            "Inputs": self.inputs,
            f"What became of its {counted(account.n_spikes, noun)} and other parts": [
                entry.in_words for entry in account.in_order()
            ],
            "Assumed or mended": self.notes,
            "Refused": [self.refusal] if self.refusal else [],
            "To analyse it": [self.command] if self.command else [],
        }
        if len(trains) > _MOST_LISTED:
            sections["Units"].append(f"and {len(trains) - _MOST_LISTED} more")
        for heading, lines in sections.items():
            yield from [heading, *(f"  {line}" for line in lines)] if lines else []


def inspect(source: Any, **options: Any) -> Inspection:
    """Read a source as `pp.read` would, and say what it holds and what became of each part.

    It fits nothing, and issues no warning: those are in the result.

    Parameters
    ----------
    source, **options
        As in `pp.read`.

    Returns
    -------
    Inspection
        With `units`, `inputs`, `account`, `notes`, the likely `command`, and any `refusal`.
        Printed, it is what `pointproc inspect` shows.

    Examples
    --------
    >>> inspect({"a": [0.1, 0.2, 0.2, 0.9]}, stop=0.5).account.count("spike", is_kept=False)
    2
    """
    account = Account()
    with collecting() as notes:
        try:
            units = read_with_account(source, account, options)
        except InputError as error:
            if not account.entries:  # nothing was learnt of it
                raise
            return Inspection(account=account, notes=notes, refusal=str(error))
    longest = max(units.values(), key=lambda train: train.duration)
    inputs = [how_read(name, longest.parts) for name in longest.input_names]
    command = ""
    are_spelt = isinstance(options.get("align"), str | int | float | os.PathLike | None)
    if isinstance(source, str | os.PathLike) and are_spelt:
        words = ["pointproc", "analyze", str(source), *_as_flags(options)]
        command = shlex.join([*words, *_likely_flags(account, options), "--out", "results"])
    return Inspection(units, inputs, account, list(dict.fromkeys(notes)), command)


def _in_words(name: str, train: Train) -> str:
    starts, stops = window_limits(train)
    trials = f" in {len(train.parts)} trials" if len(train.parts) > 1 else ""
    rate = f" ({rate_text(train.n_spikes / train.duration)})" if train.duration else ""
    span = span_text(starts.min(), stops.max())
    if train.origin is not None and not trials:
        first, last = first_and_last(train.origin, starts[0], stops[0])
        span = f"from {first} to {last}"
    count = counted(train.n_spikes, EVENT if are_events(train) else SPIKE)
    return f"{name}: {count}{trials}, {span}{rate}"


def _as_flags(options: Mapping[str, Any]) -> Iterator[str]:
    """Those of the options that a command can spell."""
    for name, value in options.items():
        flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
        if isinstance(value, bool):
            yield flag if value else f"--no-{flag[2:]}"
        elif isinstance(value, str | int | float | os.PathLike):
            yield from (flag, str(value))
        elif name == "inputs" and value:
            places = {key: x for key, x in value.items() if isinstance(x, str | os.PathLike)}
            yield from (word for key, x in places.items() for word in (flag, f"{key}={x}"))
        elif name == "skip" and value is not None:
            yield from (word for start, stop in value for word in (flag, f"{start}:{stop}"))
        elif name == "window" and value is not None:
            yield from (flag, *map(str, value))
        elif name == "labels" and value:
            yield from (flag, ",".join(value))


def _likely_flags(account: Account, options: Mapping[str, Any]) -> Iterator[str]:
    """An event to align to, with the trials' conditions; or else the signals."""

    def unused(kind: str) -> list[Entry]:
        return [entry for entry in account.entries if entry.kind == kind and not entry.is_kept]

    conditions, events = unused(CONDITION), unused(EVENTS)
    stimuli = [entry for word in _STIMULI for entry in events if word in headers.words(entry.name)]
    of_trials = [entry for entry in events if entry.name == "start_time"]
    is_aligned = options.get("align") is not None
    if options.get("trials") is False:
        conditions, stimuli, of_trials = [], [], []
    if not is_aligned and (likeliest := stimuli or of_trials):
        yield from ("--align", likeliest[0].name)
    if options.get("inputs"):
        return
    signals = [x for x in unused(SIGNAL) if not _VOLTAGES & set(headers.words(x.name))]
    inputs = conditions or ([] if is_aligned or stimuli else signals)
    yield from (word for entry in inputs[:_MOST_SUGGESTED] for word in ("--input", entry.name))
