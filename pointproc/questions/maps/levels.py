"""The values of the trials' condition, which all units share though their trials may differ."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, require_count
from pointproc._state import savable
from pointproc.questions.maps.grid import edges_for
from pointproc.trains import Train
from pointproc.trains.conditions import in_natural_order
from pointproc.trains.inputs import Condition

_TRIALS_IN_A_RANGE, _MOST_RANGES = 8, 20
_FEWEST_REPEATS = 3, 8  # on average, of numbers that are each a level: of a few, and of many
_CLEARLY = 2.5  # standard deviations


@savable("levels")
@dataclass(frozen=True, eq=False)
class Levels:
    """Labels, or numbers. Numbers that hardly repeat are put in ranges, parted at `borders`."""

    values: tuple[Any, ...]
    borders: Floats | None = None

    @classmethod
    def among(cls, trains: Iterable[Train], name: str, bins: Any = None) -> "Levels":
        """Those of a condition. `bins` is the number of ranges, or their edges."""
        sessions = [list(own) for own in {tuple(values_of(train, name)) for train in trains}]
        given = [value for own in sessions for value in own if value == value]
        distinct = sorted(set(given), key=in_natural_order)
        fewest = _FEWEST_REPEATS[len(distinct) > _MOST_RANGES]
        repeats = bins is None and len(given) >= fewest * len(distinct)
        if len(distinct) < 3 or isinstance(distinct[0], str) or repeats:
            return cls(tuple(distinct))
        numbers = floats(given)
        if np.ndim(bins):
            edges = edges_for(bins, numbers.min(), numbers.max())
            if numbers.min() < edges[0] or numbers.max() > edges[-1]:
                raise InputError(
                    f"It goes from {numbers.min():g} to {numbers.max():g}; widen the bins to that, "
                    "or leave trials out with `where`."
                )
            return cls(tuple(((edges[1:] + edges[:-1]) / 2).tolist()), edges[1:-1])
        usual = np.clip(max(map(len, sessions)) // _TRIALS_IN_A_RANGE, 2, _MOST_RANGES)
        count = usual if bins is None else require_count("bins", bins, 2)
        borders = np.quantile(numbers, np.linspace(0, 1, count + 1), method="higher")
        borders = np.unique(borders[:-1])[1:]
        ranges = borders.searchsorted(numbers, "right")
        return cls(tuple((np.bincount(ranges, numbers) / np.bincount(ranges)).tolist()), borders)

    @property
    def are_numbers(self) -> bool:
        """And not labels."""
        return not any(isinstance(value, str) for value in self.values)

    @property
    def as_array(self) -> Any:
        """For a result."""
        return np.array(self.values, float if self.are_numbers else object)

    def of(self, train: Train, name: str) -> Integers:
        """The level of each trial; -1 for one that has none of them."""
        given = values_of(train, name)
        if self.borders is not None:
            return np.where(np.isnan(given), -1, self.borders.searchsorted(given, "right"))
        places = {value: place for place, value in enumerate(self.values)}
        return np.array([places.get(value, -1) for value in given])


def values_of(train: Train, name: str) -> list[Any]:
    """A condition's label or number in each trial."""
    return [cast(Condition, part.inputs[name]).value for part in train.parts]


def blocks_of(levels: Integers) -> Integers:
    """The block of each trial. In a random order, each trial is one."""
    if not come_in_blocks(levels):
        return np.arange(len(levels))
    return np.cumsum(np.diff(levels, prepend=levels[0]) != 0)


def come_in_blocks(levels: Integers) -> bool:
    """Whether successive trials are clearly more often alike than in a random order."""
    counts = np.bincount(levels)
    chance = counts @ (counts - 1) / max(len(levels) * (len(levels) - 1), 1)
    excess = (np.diff(levels) == 0).sum() - chance * (len(levels) - 1)
    return bool(excess > _CLEARLY * np.sqrt(chance * (1 - chance) * len(levels)))
