"""A conditional Gaussian mixture on log intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import special

from pointproc._arrays import Floats
from pointproc._errors import InputError, require_count, require_positive
from pointproc._state import savable
from pointproc.estimators._background import Background, log_time
from pointproc.estimators._components import MOST_COMPONENTS, Histogram, densities, standardised
from pointproc.estimators._experts import Experts, Regression
from pointproc.estimators._features import BLOCK, Features
from pointproc.estimators._table_estimator import TableEstimator, completed, require_pasts
from pointproc.estimators.registry import register_estimator
from pointproc.processes import Model
from pointproc.processes.markov import JointLaw
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable

_MOST_ROWS = 40_000
_FEWEST_ROWS = 25


@savable("process.mixture")
@dataclass(frozen=True, repr=False, eq=False)
class MixtureProcess(JointLaw):
    """log T ~ sum over k of w_k(past) Normal(m_k(past), s_k(past)^2).

    The logits of w, m and log s are linear in bounded features of the past intervals.
    """

    marginal: Floats  # the components at order 0
    start: Floats  # those from which the regressions started
    features: Features | None
    levels: tuple[Experts, ...]  # one for each order from 1
    background: Background
    _noise_columns = 2

    def __post_init__(self) -> None:
        self._set_order(len(self.levels))

    @property
    def n_components(self) -> int:
        return int((self.start if self.order else self.marginal).shape[1])

    def _parameters(self, previous: Floats) -> Floats:
        if self.features is None:
            return self.marginal[:, :, None]
        return self.levels[-1].parameters(self.features(previous, self.levels[-1].used))

    def _log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        weight, z, precision = standardised(self._parameters(previous), log_time(elapsed))
        density = np.where(np.abs(z) < 14, densities(weight, z, precision), 0).sum(axis=0)
        survival = (weight * special.ndtr(-z)).sum(axis=0)
        return self.background.under(elapsed, density / np.maximum(elapsed, 1e-300), survival)

    def _draw(self, noise: Floats, previous: Floats) -> Floats:
        parameters = self._parameters(previous)
        weight = standardised(parameters, np.zeros(1))[0]
        choice = noise[:, 1] / (1 - self.background.share)
        component = (weight.cumsum(axis=0)[:-1] < choice).sum(axis=0)
        _, mean, log_width = parameters[:, component, np.arange(parameters.shape[2])]
        drawn = np.exp(mean - np.exp(log_width) * special.ndtri(noise[:, 0]))
        return np.where(choice < 1, drawn, self.background._draw(noise, previous))

    def _shortened(self, order: int) -> "MixtureProcess":
        return replace(self, levels=self.levels[:order], features=self.features if order else None)

    def __repr__(self) -> str:
        return f"MixtureProcess(order={self.order}, components={self.n_components})"


@register_estimator("mixture")
@dataclass(frozen=True)
class Mixture(TableEstimator[MixtureProcess]):
    """A Gaussian mixture on log intervals whose weights, means and widths follow the past.

    Parameters
    ----------
    order
        How many past intervals count. Lags that carry nothing are left out.
    components
        How many Gaussians; "modes" for as many as the interval histogram needs (three at least).
        The default picks by penalised likelihood.
    price
        The squared z-score that the simplest dependence on the past must reach to enter.
    """

    order: int = 1
    components: int | str | None = None
    price: float = 5.0

    def __post_init__(self) -> None:
        require_count("order", self.order)
        require_positive("price", self.price)
        if self.components not in (None, "modes"):
            require_count("components", self.components, 1)

    def _fit(self, table: IntervalTable, most: int = MOST_COMPONENTS) -> MixtureProcess:
        require_pasts(table, self.order)
        if "mixtures" not in vars(table):  # `auto` asks several times
            vars(table)["mixtures"] = Histogram(table.intervals).search(most)
        found, best = vars(table)["mixtures"]
        sizes = {1, 2, 3, best} if self.components is None else {self.components}
        if isinstance(self.components, int) and self.components not in found:
            raise InputError(f"These data support {max(found)} components at most; ask for fewer.")
        marginal = found[
            best if self.order or self.components in (None, "modes") else self.components
        ]
        model = MixtureProcess(marginal, marginal, None, (), Background.of(table.intervals))
        if not self.order:
            return model
        model = replace(model, features=Features.of(table.intervals, marginal))
        fits = [
            self._grow(
                replace(model, start=found[max(best, 3) if size == "modes" else size]), table
            )
            for size in sorted(sizes)
        ]
        return max(fits, key=lambda fit: fit[1])[0]

    def _grow(self, model: MixtureProcess, table: IntervalTable) -> tuple[MixtureProcess, float]:
        """Choose and fit the terms, order by order. Also gives the penalised likelihood."""
        regression, load = Regression(model.start), _loader(model, table, self.order)
        levels = []
        for order in range(1, self.order + 1):
            if load(regression, order):
                grown = False
                for _ in range(12 if order <= 2 else 3):
                    if not regression.grow(self.price):
                        break
                    regression.climb(2)
                    grown = True
                if grown or order == 1:
                    regression.climb(10 if order <= 2 else 3)
            levels.append(regression.experts())
        merit = regression.score - 2 * levels[-1].terms.shape[1]
        return replace(model, levels=tuple(levels)), merit

    def _fit_like(self, model: MixtureProcess, table: IntervalTable) -> MixtureProcess:
        levels = list(model.levels)
        load = _loader(model, table, model.order)
        # The orders between serve only the first few intervals of a train.
        for order in {1, model.order} if levels else ():
            regression = Regression(model.start, levels[order - 1].terms)
            if load(regression, order):
                regression.climb(8)
            levels[order - 1] = regression.experts()
        marginal = Histogram(table.intervals).improve(model.marginal, 30)[0]
        return replace(
            model,
            marginal=marginal,
            levels=tuple(levels),
            background=Background.of(table.intervals),
        )

    def _fit_fold(self, model: Model, train: Train) -> Model:
        # Components or terms chosen with the held-out block in view would score too well on it.
        table, whole = completed(train._spread_table), cast(MixtureProcess, model)
        return self._fit(table, most=2 * whole.marginal.shape[1] + 2)


def _loader(
    model: MixtureProcess, table: IntervalTable, most: int
) -> Callable[[Regression, int], bool]:
    """A function that hands a regression the rows of an order, if there are enough of them."""
    table = table.thinned(_MOST_ROWS)
    x = np.log(table.intervals)
    background = Background.of(table.intervals).weighted_density(table.intervals) * table.intervals
    wanted = np.arange(1 + BLOCK * most)
    features = model.features(table.previous(most), wanted) if model.features else x

    def load(regression: Regression, order: int) -> bool:
        rows = table.rows_with(order)
        if len(rows) >= _FEWEST_ROWS:
            regression.use(
                features[: 1 + BLOCK * order].take(rows, axis=1), x[rows], background[rows]
            )
        return len(rows) >= _FEWEST_ROWS

    return load
