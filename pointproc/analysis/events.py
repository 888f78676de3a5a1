"""Words for events that are no neuron's spikes, and for cycles of the calendar."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pointproc.tables.account import EVENT, SPIKE, Account
from pointproc.trains import Train

EVENTS = "are_events"  # a key of a unit's summary, if they are
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_DAY = 86_400
_SLOWEST_NEURON, _SLOWEST_WITH_DATES = 0.005, 0.1  # hertz
_NEARLY = 0.01  # of a period
_OTHER_WORDS = {
    "a spike": "an event",
    "A spike": "An event",
    "spike": "event",
    "Spike": "Event",
    "interspike": "inter-event",
    "firing rate": "rate",
    "Firing rate": "Rate",
    "firing": "activity",
    "neuron": "process",
    "excitability": "level",
}
_OF_NEURONS = re.compile(rf"\b({'|'.join(_OTHER_WORDS)})(?=s?\b)")


def are_events(train: Train) -> bool:
    """Whether they are plainly no neuron's: slow for days, or slow and dated."""
    if train.origin is not None and train.n_spikes < _SLOWEST_WITH_DATES * train.duration:
        return True
    return train.duration > _DAY and train.n_spikes < _SLOWEST_NEURON * train.duration


def all_are_events(summaries: Sequence[Mapping[Any, Any]]) -> bool:
    """Whether what is said of these units together should speak of events."""
    return bool(summaries) and all(EVENTS in summary for summary in summaries)


def retold(text: str, summary: Mapping[Any, Any]) -> str:
    """Our own words about a unit, with "event" for "spike" if that is what they are."""
    return of_events(text) if EVENTS in summary else text


def of_events(text: str) -> str:
    """Our own words about spikes, as they are said of other events."""
    return _OF_NEURONS.sub(lambda word: _OTHER_WORDS[word[0]], text)


def account_of_events(account: Account) -> Account:
    """To be shown. The names of its columns and variables are the user's, and stay."""
    entries = [entry._replace(fate=of_events(entry.fate)) for entry in account.entries]
    entries = [x._replace(kind=EVENT) if x.kind == SPIKE else x for x in entries]
    return Account(account.n_spikes, entries)


def by_hour(train: Train) -> np.ndarray:
    """The count in each hour of the local clock."""
    return np.bincount(train.dates.hour, minlength=24)


def by_weekday(train: Train) -> np.ndarray:
    """The count on each day of the week, from Monday."""
    return np.bincount(train.dates.day_of_week, minlength=7)


def by_the_calendar(period: float, train: Train) -> str | None:
    """A daily or weekly cycle of a dated train, with its busiest and quietest time."""
    if train.origin is not None and abs(period / _DAY - 1) < _NEARLY:
        counts = by_hour(train)
        counts = 2 * counts + np.roll(counts, 1) + np.roll(counts, -1)
        most, least = (f"{hour:02}:00 to {hour + 1:02}:00" for hour in _extremes(counts))
        return f"a daily cycle (busiest from {most}, quietest from {least})"
    if train.origin is not None and abs(period / (7 * _DAY) - 1) < _NEARLY:
        most, least = (WEEKDAYS[day] for day in _extremes(by_weekday(train)))
        return f"a weekly cycle (busiest on {most}s, quietest on {least}s)"
    return None


def _extremes(counts: np.ndarray) -> tuple[int, int]:
    return int(counts.argmax()), int(counts.argmin())
