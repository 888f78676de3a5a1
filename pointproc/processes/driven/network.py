"""Small neural networks for the log gain: a linear part plus two hidden layers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable

INNER_UNITS, OUTER_UNITS = 32, 16
_ROWS_AT_ONCE = 512  # so that the hidden layers stay in the cache


@savable("adaptive.networks")
@dataclass(frozen=True, eq=False)
class Networks:
    """Families of networks, each with a member for every fold. The gain is their weighted mean.

    `weights` holds the linear part, and then each layer's matrix and bias, all with the axes
    (family, fold) first. The log gain is kept from `low` to `high`, so it cannot run away.
    """

    weights: tuple[Floats, ...]
    shares: Floats  # of each family
    low: float
    high: float

    @property
    def n_folds(self) -> int:
        """How many members a family has."""
        return int(self.weights[0].shape[1])

    def of_fold(self, fold: int) -> "Networks":
        """Only the members that did not see a fold."""
        own = tuple(array[:, fold : fold + 1] for array in self.weights)
        return Networks(own, self.shares, self.low, self.high)

    @cached_property
    def rough(self) -> "Networks":
        """The same in single precision, which is quicker, and enough for a test or a plot."""
        return replace(self, weights=tuple(array.astype(np.float32) for array in self.weights))

    def log_gain(self, design: Floats) -> Floats:
        """For each row of a design."""
        found = np.empty(len(design))
        design = design.astype(self.weights[0].dtype, copy=False)
        for first in range(0, len(design), _ROWS_AT_ONCE):
            each, _, _ = forward(self.weights, design[first : first + _ROWS_AT_ONCE])
            gains = np.exp(np.clip(each, self.low, self.high)).mean(axis=1)
            found[first : first + _ROWS_AT_ONCE] = np.log(self.shares @ gains)
        return found

    def held_out(self, design: Floats, fold: Integers) -> Floats:
        """The log gain of each row, by the members that did not see its fold."""
        found = np.empty(len(design))
        for number in np.flatnonzero(np.bincount(fold)):
            found[fold == number] = self.rough.of_fold(int(number)).log_gain(design[fold == number])
        return floats(found)


def layer_shapes(width: int) -> list[tuple[int, int]]:
    """Those of one member's `weights`, for so many columns."""
    inner = (width, INNER_UNITS), (1, INNER_UNITS)
    outer = (INNER_UNITS, OUTER_UNITS), (1, OUTER_UNITS)
    return [(width, 1), *inner, *outer, (OUTER_UNITS, 1), (1, 1)]


def forward(weights: Any, design: Any) -> tuple[Any, Any, Any]:
    """The log gain, and the two hidden layers."""
    linear, first, first_bias, second, second_bias, last, last_bias = weights
    inner = design @ first
    inner += first_bias
    outer = np.maximum(inner, 0, out=inner) @ second
    outer += second_bias
    np.maximum(outer, 0, out=outer)
    return (design @ linear + outer @ last + last_bias)[..., 0], inner, outer
