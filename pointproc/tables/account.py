"""What became of each part of a source: its spikes, rows, columns, variables, trials and events."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple, Self

SPIKE, UNIT, ROW, COLUMN, VARIABLE = "spike", "unit", "row", "column", "variable"
TRIAL, EVENT, CONDITION, EVENTS, SIGNAL = "trial", "event", "condition", "events", "signal"
_KINDS = (SPIKE, UNIT, TRIAL, EVENT, ROW, COLUMN, VARIABLE, EVENTS, CONDITION, SIGNAL)
ACCOUNT = "account"  # the attribute of a result that holds one


class Entry(NamedTuple):
    """A named thing, or else a number of things of one kind."""

    kind: str
    name: str
    n_things: int
    is_kept: bool
    fate: str  # what it became, or why it was left out
    flag: str = ""  # that would change that

    @property
    def subject(self) -> str:
        """As in "column side", or "12 spikes"."""
        if self.name:
            return f"{self.kind} {self.name}"
        return f"{self.n_things:,} {self.kind}{'' if self.n_things == 1 else 's'}"

    @property
    def in_words(self) -> str:
        """A line."""
        change = f" ({self.flag})" if self.flag else ""
        return f"{self.subject}: {'' if self.is_kept else 'left out, '}{self.fate}{change}"


@dataclass
class Account:
    """The source's `n_spikes` are those that are kept plus those that are left out."""

    n_spikes: int = 0
    entries: list[Entry] = field(default_factory=list)

    def keep(self, kind: str, what: str | int, fate: str, flag: str = "") -> None:
        """Say what a named thing became, or a number of things."""
        self._enter(kind, what, fate, flag, is_kept=True)

    def leave_out(self, kind: str, what: str | int, reason: str, flag: str = "") -> None:
        """Say why a named thing is not used, or a number of things."""
        self._enter(kind, what, reason, flag, is_kept=False)

    def _enter(self, kind: str, what: str | int, fate: str, flag: str, *, is_kept: bool) -> None:
        """Numbers of one fate add up. A named thing has only its last fate."""
        name, count = (what, 1) if isinstance(what, str) else ("", int(what))
        if not count:
            return
        for place, old in enumerate(self.entries):
            if (old.kind, old.name) == (kind, name) and (name or old.fate == fate):
                total = 1 if name else old.n_things + count
                self.entries[place] = Entry(kind, name, total, is_kept, fate, flag)
                return
        self.entries.append(Entry(kind, name, count, is_kept, fate, flag))

    def use(self, name: str, fate: str) -> None:
        """Something of this name that was left out is used after all."""
        for entry in self.entries:
            if entry.name == name and entry.kind != UNIT and not entry.is_kept:
                self.keep(entry.kind, name, fate)

    def count(self, kind: str, *, is_kept: bool) -> int:
        """How many things of a kind were kept, or left out."""
        return sum(e.n_things for e in self.entries if (e.kind, e.is_kept) == (kind, is_kept))

    def in_order(self) -> list[Entry]:
        """Kind by kind, with what is kept first."""
        return sorted(self.entries, key=lambda entry: (_KINDS.index(entry.kind), not entry.is_kept))

    def to_json(self) -> str:
        """As an archive holds it."""
        entries = [entry._asdict() for entry in self.entries]
        return json.dumps({"n_spikes": self.n_spikes, "entries": entries})

    @classmethod
    def from_json(cls, text: str) -> Self:
        """The inverse."""
        stored = json.loads(text)
        return cls(stored["n_spikes"], [Entry(**entry) for entry in stored["entries"]])

    def add(self, other: "Account", prefix: str) -> None:
        """Those of another file too, whose things get this before their names."""
        self.n_spikes += other.n_spikes
        for kind, name, count, is_kept, fate, flag in other.entries:
            self._enter(kind, prefix + name if name else count, fate, flag, is_kept=is_kept)
