"""Weighting estimators by held-out likelihood, order by order."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pointproc._arrays import Flags, Floats, floats
from pointproc._errors import InputError
from pointproc.estimators.background import Background
from pointproc.estimators.base import Estimator
from pointproc.processes import MarkovISIProcess
from pointproc.processes.laws import log_scores
from pointproc.trains import Trials
from pointproc.trains.folds import FOLDS, blocks, standard_error
from pointproc.trains.table import IntervalTable

_STRIDE = 3.0
_SMALLEST_WEIGHT = 0.04
_ENOUGH_ERRORS = 1.5  # standard errors by which a higher order must be better
_ENOUGH_NATS = 0.002


@dataclass(frozen=True, eq=False)
class Stack:
    """Every member's held-out density, at every order that it offers."""

    models: dict[str, MarkovISIProcess]  # fitted to all the rows
    columns: list[tuple[str, int]]  # member and order
    densities: Floats  # (columns, rows)
    background: Floats
    order: int

    @classmethod
    def of(cls, members: Mapping[str, Estimator], table: IntervalTable, order: int) -> "Stack":
        whole, models = Trials.of_table(table), {}
        for name, member in members.items():
            model = member.fit(whole)
            if not isinstance(model, MarkovISIProcess):
                raise InputError(
                    f"{name} is no steady interval law, and cannot be blended; leave it out."
                )
            models[name] = model
        columns = [
            (name, level)
            for name, model in models.items()
            for level in range(
                min(model.order, 1) if members[name]._nested else model.order, model.order + 1
            )
            if level <= order
        ]
        logs = np.empty((len(columns), len(table)))
        for others, block in blocks(table):
            rest = Trials.of_table(others)
            fits = {name: members[name].fit_fold(models[name], rest) for name in dict(columns)}
            for row, (name, level) in enumerate(columns):
                logs[row, block] = log_scores(fits[name].at_order(level), table, block)
        background = Background.of(table.intervals).weighted_density(table.intervals)
        return cls(models, columns, np.exp(np.minimum(logs, 700)), background, order)

    def weights(self, order: int) -> dict[int, float]:
        """The weight of each column, with each member at its best order up to `order`."""
        return self._weighed(self._best_columns(order, self._logs.sum(axis=1)), slice(None))

    def _best_columns(self, order: int, totals: Floats) -> tuple[int, ...]:
        best: dict[str, int] = {}
        for column, (name, level) in enumerate(self.columns):
            if level <= order and (name not in best or totals[column] > totals[best[name]] + 0.5):
                best[name] = column
        return tuple(best.values())

    def _weighed(self, columns: tuple[int, ...], rows: Flags | slice) -> dict[int, float]:
        chosen = np.array(columns)
        weights = np.full(len(chosen), 1 / len(chosen))
        # EM in long strides, stopped early, which shrinks toward equal weights; then again
        # without the lightest members.
        for rounds in (40, 10):
            densities, background = self.densities[chosen][:, rows], self.background[rows]
            for _ in range(rounds):
                pull = densities @ (1 / (weights @ densities + background)) / len(background)
                weights = weights * pull ** (_STRIDE if np.ptp(weights * (pull - 1)) < 0.02 else 1)
                weights /= weights.sum()
            kept = weights >= min(_SMALLEST_WEIGHT, weights.max())
            chosen, weights = chosen[kept], weights[kept] / weights[kept].sum()
        return dict(zip(chosen.tolist(), weights.tolist(), strict=True))

    @cached_property
    def _logs(self) -> Floats:
        return floats(np.log(self.densities + self.background))

    @cached_property
    def scores(self) -> Floats:
        """The blend's log density by order and row, with weights from the other blocks."""
        count = len(self.background)
        found = np.empty((self.order + 1, count))
        for block in np.array_split(np.arange(count), FOLDS):
            others = np.ones(count, bool)
            others[block] = False
            totals, before = self._logs[:, others].sum(axis=1), None
            for order in range(self.order + 1):
                if (columns := self._best_columns(order, totals)) != before:
                    weights, before = self._weighed(columns, others), columns
                blended = floats(list(weights.values())) @ self.densities[list(weights)][:, block]
                found[order, block] = np.log(blended + self.background[block])
        return found

    @cached_property
    def selected_order(self) -> int:
        """The smallest order that no higher one clearly beats."""
        return smallest_order(self.scores)


def smallest_order(by_order: Floats, beyond_one: float = _ENOUGH_ERRORS) -> int:
    """The first row of held-out scores that no later row clearly beats.

    Any but the first must be beaten by `beyond_one` standard errors.
    """
    for order, scores in enumerate(by_order):
        gains = by_order[order + 1 :] - scores
        errors = beyond_one if order else _ENOUGH_ERRORS
        if all(g.mean() < max(errors * standard_error(g), _ENOUGH_NATS) for g in gains):
            break
    return order
