"""What the built-in estimators of interval laws share."""

from abc import abstractmethod
from typing import Generic, TypeVar

from pointproc._errors import InputError
from pointproc.estimators.base import Estimator, name_of
from pointproc.processes import MarkovISIProcess
from pointproc.trains import Train
from pointproc.trains.parts import require_intervals
from pointproc.trains.statistics import all_equal
from pointproc.trains.table import IntervalTable

Fitted = TypeVar("Fitted", bound=MarkovISIProcess)


class TableEstimator(Estimator, Generic[Fitted]):
    """An estimator of a Markov-ISI law that works on a table, and so can be a part of another."""

    _nested = True

    @abstractmethod
    def _fit(self, table: IntervalTable) -> Fitted:
        """Choose a structure, and estimate its parameters."""

    @abstractmethod
    def _fit_like(self, model: Fitted, table: IntervalTable) -> Fitted:
        """Estimate the parameters of `model` again, keeping its structure."""


def checked_table(train: Train, estimator: Estimator, fewest: int) -> IntervalTable:
    """The table to fit, once the train is known to have enough intervals that differ."""
    require_intervals(train, fewest, f"the estimator {name_of(estimator)!r}")
    require_variation(train)
    return train.spread_table


def require_variation(train: Train) -> None:
    if all_equal(train.intervals):
        raise InputError(
            f"All intervals are equal ({train.intervals[0]:g} s), so they have no density and no "
            "hazard; check that these are spike times. pp.rates(train) still gives the rate."
        )


def require_pasts(table: IntervalTable, order: int) -> None:
    if (found := len(table.rows_with(order))) < 5:
        raise InputError(
            f"Only {found} intervals have {order} before them; lower the order, or use a "
            "longer recording."
        )
