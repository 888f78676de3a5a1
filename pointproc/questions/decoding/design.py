"""Each unit's trials by their conditions, and how they are held out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pointproc._arrays import Integers
from pointproc._errors import InputError, warn
from pointproc._words import listed
from pointproc.questions.maps.levels import Levels, blocks_of, come_in_blocks
from pointproc.trains import Train
from pointproc.trains.folds import FOLDS
from pointproc.trains.inputs import Condition

_FEWEST_OF_A_KIND = 4  # on average, for another condition to be told apart
_MOST_KINDS = 100


@dataclass(frozen=True, eq=False)
class Design:
    """A kind of trial has one level of the input, and one combination of any other conditions."""

    levels: Levels
    kinds: Integers  # a row for each: its level, and a number for the rest
    kind_of_trial: dict[str, Integers]  # for each unit; -1 for a trial that is not used

    @classmethod
    def of(cls, units: Mapping[str, Train], name: str, fewest: int) -> "Design":
        """Levels with under `fewest` trials in every unit are left out, with a warning."""
        levels = _common_levels(units, name, fewest)
        own = {unit: levels.of(train, name) for unit, train in units.items()}
        rest = {unit: np.zeros_like(each) for unit, each in own.items()}
        n_kinds = len(levels.values)
        most = min(np.median(list(map(len, own.values()))) / _FEWEST_OF_A_KIND, _MOST_KINDS)
        for other in _conditions(units):
            more = Levels.among(units.values(), other)
            if other != name and more.borders is None and n_kinds * len(more.values) <= most:
                n_kinds *= len(more.values)
                for unit, train in units.items():
                    rest[unit] = rest[unit] * (len(more.values) + 1) + more.of(train, other) + 1
        rows = np.vstack([np.c_[own[unit], rest[unit]] for unit in units])
        is_used = rows[:, 0] >= 0
        kinds, found = np.unique(rows[is_used], axis=0, return_inverse=True)
        numbers = np.full(len(rows), -1)
        numbers[is_used] = found.ravel()
        ends = np.cumsum(list(map(len, own.values())))[:-1]
        return cls(levels, kinds, dict(zip(units, np.split(numbers, ends), strict=True)))

    def without(self, folds: Mapping[str, Integers], fold: int) -> "Design":
        """The same, in which one fold of the trials is not used."""
        rest = {x: np.where(folds[x] == fold, -1, own) for x, own in self.kind_of_trial.items()}
        return replace(self, kind_of_trial=rest)

    def levels_of(self, unit: str) -> Integers:
        """That of each trial that is used."""
        kinds = self.kind_of_trial[unit]
        return self.kinds[:, 0].take(kinds[kinds >= 0])

    @property
    def are_joint(self) -> bool:
        """Whether all units have the same trials."""
        first, *others = self.kind_of_trial.values()
        return all(np.array_equal(first, other) for other in others)

    def comes_in_blocks(self, unit: str) -> bool:
        """Whether its trials of one level come together."""
        return come_in_blocks(self.levels_of(unit))

    def blocks(self, unit: str) -> Integers:
        """The block of each trial that is used. In a random order, each trial is one."""
        return blocks_of(self.levels_of(unit))

    def has_lone_block(self, unit: str) -> bool:
        """Whether all of a level's trials come together, so that drift would pass for it."""
        levels, blocks = self.levels_of(unit), self.blocks(unit)
        return any(np.ptp(blocks[own]) == 0 for own in _members(levels) if len(own) > 1)

    def folds(self, unit: str) -> Integers:
        """That of each trial, or -1. A fold takes successive blocks of each level, whole."""
        kinds, blocks = self.kind_of_trial[unit], self.blocks(unit)
        groups = self.levels_of(unit)
        if self.has_lone_block(unit) or not self.comes_in_blocks(unit):
            blocks, groups = np.arange(len(blocks)), kinds[kinds >= 0]
        own_folds = np.empty(len(blocks), np.int64)
        for own in _members(groups):
            _, ranks = np.unique(blocks[own], return_inverse=True)
            own_folds[own] = ranks * FOLDS // (ranks.max() + 1)
        folds = np.full(len(kinds), -1)
        folds[kinds >= 0] = own_folds
        return folds

    def joint_trials(
        self, is_held: Mapping[str, np.ndarray]
    ) -> tuple[Integers, dict[str, Integers]]:
        """Held-out trials side by side: their kinds, and each unit's trial, or -1 if it has none.

        The n-th of a kind in one unit goes with the n-th in another, which is the same trial if
        they were recorded together.
        """
        kinds: list[int] = []
        rows: dict[str, list[int]] = {unit: [] for unit in is_held}
        for kind in range(len(self.kinds)):
            own = {x: np.flatnonzero(is_held[x] & (self.kind_of_trial[x] == kind)) for x in rows}
            count = int(np.ceil(np.median(list(map(len, own.values())))))
            kinds += [kind] * count
            for unit, trials in own.items():
                rows[unit] += [*trials.tolist(), *[-1] * count][:count]
        return np.array(kinds, np.int64), {x: np.array(own, np.int64) for x, own in rows.items()}


def _members(groups: Integers) -> list[Integers]:
    return [np.flatnonzero(groups == group) for group in np.unique(groups)]


def _conditions(units: Mapping[str, Train]) -> list[str]:
    """Those that all units have."""
    inputs = [train.parts[0].inputs for train in units.values()]
    return [name for name in inputs[0] if all(isinstance(x.get(name), Condition) for x in inputs)]


def _common_levels(units: Mapping[str, Train], name: str, fewest: int) -> Levels:
    levels = Levels.among(units.values(), name)
    size = len(levels.values) + 1
    counts = np.max(
        [np.bincount(levels.of(x, name) + 1, minlength=size) for x in units.values()], 0
    )
    is_common = counts[1:] >= fewest
    if is_common.sum() < 2:
        raise InputError(
            f"Too few trials: a decoder needs two values or more, each in {fewest} trials, and "
            f"there are {size - 1} in {counts.sum()} trials. Record more trials, or merge labels."
        )
    if is_common.all() or levels.borders is not None:
        return levels
    rare = [repr(value) for value, keep in zip(levels.values, is_common, strict=True) if not keep]
    warn(f"Left out the trials whose {name} is {listed(rare)}: each has under {fewest}.")
    return Levels(tuple(x for x, keep in zip(levels.values, is_common, strict=True) if keep))
