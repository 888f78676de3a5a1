"""Trials sorted by their conditions, or parted at their event."""

import math
import re

import numpy as np

from pointproc._arrays import Integers
from pointproc._errors import InputError, unknown
from pointproc._words import rounded
from pointproc.trains.aligning import epoch
from pointproc.trains.inputs import Condition
from pointproc.trains.trials import Trials

Level = str | float
_MOST_RARE_NUMBERS = 8


def condition_names(trials: Trials) -> list[str]:
    """The inputs that have a label or a number for each trial."""
    return [name for name, given in trials[0].inputs.items() if isinstance(given, Condition)]


def trials_by(trials: Trials, name: str) -> dict[Level, Integers]:
    """The numbers of the trials with each value of a condition, in the order of the values.

    Numbers that hardly repeat are put in three ranges.
    """
    if not isinstance(name, str):
        raise InputError(
            "Name the condition, after adding it: trials.with_inputs({'side': sides})."
        )
    if name not in condition_names(trials):
        raise unknown("condition", name, condition_names(trials))
    members: dict[Level, list[int]] = {}
    for number, given in enumerate(trials.inputs[name]):
        members.setdefault(given.label or given.value, []).append(number)
    found = {level: np.array(members[level]) for level in sorted(members, key=in_natural_order)}
    numbers = [level for level in found if not isinstance(level, str)]
    if len(numbers) > max(len(trials) / 2, _MOST_RARE_NUMBERS):
        for some in np.array_split(numbers, 3):
            own = np.sort(np.concatenate([found.pop(level) for level in some]))
            found[f"{rounded(some[0], 3)} to {rounded(some[-1], 3)}"] = own
    return found


def with_label(trials: Trials, name: str, label: str) -> Trials | None:
    """The trials whose condition reads so, if there are any."""
    parts = [
        part
        for part, given in zip(trials, trials.inputs[name], strict=True)
        if level_text(given.label or given.value) == label
    ]
    return Trials(parts).replacing(notes=trials.notes) if parts else None


def side_of_zero(trials: Trials, *, after: bool) -> Trials | None:
    """The part of each trial before time 0, or from it on, if any trial has one."""
    return within(trials, 0, math.inf) if after else within(trials, -math.inf, 0)


def within(trials: Trials, start: float, stop: float) -> Trials | None:
    """The part of each trial from `start` to just before `stop`, if any trial has one."""
    parts = [
        epoch(part, 0, (max(part.start, start), min(part.stop, stop)), keeps_stop=part.stop < stop)
        for part in trials
        if max(part.start, start) < min(part.stop, stop)
    ]
    return Trials(parts).replacing(notes=trials.notes) if parts else None


def level_text(level: Level) -> str:
    """A condition's value as the user would write it: 45, and not 45.0."""
    return level if isinstance(level, str) else f"{level:.10g}"


def in_natural_order(level: Level) -> list[object]:
    """So that "odour 2" comes before "odour 10"."""
    if not isinstance(level, str):
        return ["", level]
    pieces = re.split(r"([0-9]{1,18})", level)
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
