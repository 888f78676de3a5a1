"""An interval law given by a function from the previous intervals to a distribution."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.processes.distribution import Distribution


class FunctionLaw:
    """A user's function, called once for each distinct past, or once in all if vectorized."""

    def __init__(self, function: Callable[[Floats], Any], order: int, vectorized: bool) -> None:
        if not callable(function):
            raise InputError("from_function takes a function of the previous intervals.")
        self._function, self.order, self.vectorized = function, order, vectorized
        self.name = getattr(function, "__name__", "function")

    def _laws(self, previous: Floats) -> Iterator[tuple[Any, Distribution]]:
        """Each distinct past's rows, with their law."""
        if self.vectorized or not self.order:
            groups: list[tuple[Any, Floats]] = [(slice(None), previous.T)]
        else:
            pasts, which, counts = np.unique(
                previous, axis=0, return_inverse=True, return_counts=True
            )
            rows = np.split(np.argsort(which.ravel()), np.cumsum(counts)[:-1])
            groups = list(zip(rows, pasts, strict=False))
        for chosen, past in groups:
            try:
                law = Distribution(self._function(past))
            except IndexError as error:
                raise InputError(
                    f"The function looks further back than order={self.order}; raise the order."
                ) from error
            yield chosen, law

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        found = np.empty((2, len(elapsed)))
        for rows, law in self._laws(previous):
            law.require_positive(single=False)
            found[:, rows] = law.log_law(elapsed[rows])
        return found[0], found[1]

    def next_inverse(self, rescaled: Floats, previous: Floats) -> Floats:
        intervals = np.empty(len(rescaled))
        for rows, law in self._laws(previous):
            intervals[rows] = law.upper_quantile(np.exp(-rescaled[rows]))
        return intervals
