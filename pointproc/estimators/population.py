"""The base of estimators that fit many units together."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from pointproc.trains import Train


class PopulationEstimator(ABC):
    """Settings in the constructor; `fit(units)` returns a model of them all.

    Mark it with `@pp.register_estimator`, and `pp.fit_population` knows it by name. A constructor
    that takes `connections`, `jobs` or `executor` is given those of that call.
    """

    needs_connections = False
    """Set it to have `pp.connections` called when the user gives none."""

    @abstractmethod
    def fit(self, units: Mapping[str, Train]) -> Any:
        """The model of units that were recorded together."""
