"""The default estimator: a blend of the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from pointproc._errors import InputError, require_count, warn
from pointproc.estimators.auto.blend import Blend, Familiar
from pointproc.estimators.auto.stacking import Stack
from pointproc.estimators.background import Background
from pointproc.estimators.base import Estimator
from pointproc.estimators.copula import CopulaEstimator
from pointproc.estimators.kernel.estimator import Kernel
from pointproc.estimators.mixture.censoring import CompletingEstimator, completed
from pointproc.estimators.mixture.estimator import Mixture
from pointproc.estimators.mixture.fitting import MOST_ROWS
from pointproc.estimators.registry import label_of, make_estimator, register_estimator
from pointproc.estimators.renewal.estimator import Renewal
from pointproc.estimators.table_estimator import TableEstimator
from pointproc.processes import MarkovISIProcess, require_markov
from pointproc.trains import Train, Trials
from pointproc.trains.copies import for_tuning
from pointproc.trains.table import IntervalTable

DEFAULT_ORDER = 8
FEWEST_TO_BLEND = 60
MOST_TO_WEIGH = 10_000  # on which the weights are chosen
_ROWS_PER_ORDER = 20
_BACKGROUND = "background"


@register_estimator("auto")
@dataclass(frozen=True)
class Auto(CompletingEstimator[Blend]):
    """A blend of the other estimators, weighted by held-out likelihood (the default).

    The result has the smallest order that the data support, and shows its `members` and
    `weights`. With fewer than 60 intervals it is a parametric renewal law, with a warning.
    A train with inputs is handed on to `adaptive`.

    Parameters
    ----------
    order
        The most past intervals that may count.
    include
        Further members, such as plugins: names or `Estimator` objects.
    """

    order: int = DEFAULT_ORDER
    include: Sequence[str | Estimator] = ()
    _fewest = 4

    _subsets: ClassVar[dict[str, int]] = {
        "the blend's weights were chosen": MOST_TO_WEIGH,
        "its mixtures were fitted": MOST_ROWS,
    }

    def __post_init__(self) -> None:
        require_count("order", self.order)
        single = not isinstance(self.include, list | tuple)
        object.__setattr__(self, "include", (self.include,) if single else tuple(self.include))
        for name, member in self._included.items():
            if getattr(member, "order", 0) > self.order:
                raise InputError(f"{name} remembers more than order={self.order}; raise the order.")

    @property
    def _included(self) -> dict[str, Estimator]:
        return {f"+{label_of(member)}": member for member in map(make_estimator, self.include)}

    def _members(self, order: int) -> dict[str, Estimator]:
        members: dict[str, Estimator] = {
            "renewal": Renewal(),
            "renewal mixture": Mixture(0),
            "renewal kernel": Kernel(0),
        }
        if order >= 1:
            members |= {
                "kernel": Kernel(1),
                "copula": CopulaEstimator(),
                "nonparametric copula": CopulaEstimator(marginal="nonparametric"),
                "regression": Mixture(order, 1, price=4.0),
                "mixture": Mixture(order, "modes", price=3.0),
                "autoregressive copula": CopulaEstimator(order, "gaussian"),
                "nonparametric autoregressive copula": CopulaEstimator(
                    order, "gaussian", "nonparametric"
                ),
            }
        return members | self._included

    def stack(self, table: IntervalTable) -> Stack:
        """The held-out scores, kept on the table because `memory` reads the same ones."""
        return table.memo.get(("stack", repr(self)), lambda: self._stack(table))

    def _stack(self, table: IntervalTable) -> Stack:
        some, order = for_tuning(table, MOST_TO_WEIGH), self.order
        while order and len(some.rows_with(order)) < _ROWS_PER_ORDER * (order + 1):
            order -= 1
        return Stack.of(
            self._members(order), replace(some, windows=()) if some.has_inputs else some, order
        )

    def suited_to(self, train: Train) -> Estimator:
        driven = train.input_names and not self.include
        return make_estimator("adaptive", order=self.order) if driven else self

    def fit_table(self, table: IntervalTable, order: int | None = None) -> Blend:
        """The blend for a table, whatever its inputs: at the selected order, or at a lower one."""
        return self._fit(completed(table), order)

    def _fit(self, table: IntervalTable, order: int | None = None) -> Blend:
        if len(table) < FEWEST_TO_BLEND:
            warn(
                f"Only {len(table)} intervals, too few to look for memory: this is a simple "
                "renewal model, which takes them as independent."
            )
            return _blend({"renewal": Renewal(refractory=False)._fit(table)}, [1.0], table)
        stack = self.stack(table)
        weights = stack.weights(stack.selected_order if order is None else order)
        members = {
            name: stack.models[name].at_order(level)
            for name, level in map(stack.columns.__getitem__, weights)
        }
        model = _blend(members, list(weights.values()), table)
        return self._fit_like(model, table, anew=True) if len(table) > MOST_TO_WEIGH else model

    def _fit_like(self, model: Blend, table: IntervalTable, *, anew: bool = False) -> Blend:
        estimators = self._members(max(model.order, 1))
        members: dict[str, MarkovISIProcess] = {}
        *names, _ = model.members
        for name in names:
            member, estimator = model.members[name], estimators[name]
            if anew and isinstance(estimator, Kernel | Mixture):  # more data allow more detail
                members[name] = replace(estimator, order=member.order)._fit(table)
            elif isinstance(estimator, TableEstimator):
                members[name] = estimator._fit_like(member, table)
            else:
                members[name] = require_markov(estimator.refit_like(member, Trials.of_table(table)))
        return _blend(members, [model.weights[name] for name in names], table)


def _blend(
    members: dict[str, MarkovISIProcess], weights: list[float], table: IntervalTable
) -> Blend:
    background = Background.of(table.intervals)
    shares = np.r_[np.multiply(weights, (1 - background.share) / sum(weights)), background.share]
    members = members | {_BACKGROUND: background}
    return Blend(
        members, dict(zip(members, shares.tolist(), strict=True)), Familiar.of(table.intervals)
    )
