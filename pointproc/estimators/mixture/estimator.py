"""A conditional Gaussian mixture on log intervals."""

from dataclasses import dataclass, replace
from typing import ClassVar, cast

from pointproc._errors import require_count, require_positive
from pointproc.estimators.mixture.censoring import CompletingEstimator, completed
from pointproc.estimators.mixture.fitting import (
    DEFAULT_PRICE,
    MOST_ROWS,
    fit_mixture,
    refit_mixture,
)
from pointproc.estimators.mixture.process import MixtureProcess
from pointproc.estimators.registry import register_estimator
from pointproc.processes import IntensityProcess
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable


@register_estimator("mixture")
@dataclass(frozen=True)
class Mixture(CompletingEstimator[MixtureProcess]):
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
    price: float = DEFAULT_PRICE

    _subsets: ClassVar[dict[str, int]] = {"the mixture was fitted": MOST_ROWS}

    def __post_init__(self) -> None:
        require_count("order", self.order)
        require_positive("price", self.price)
        if self.components not in (None, "modes"):
            require_count("components", self.components, 1)

    def _fit(self, table: IntervalTable) -> MixtureProcess:
        return fit_mixture(table, self.order, self.components, self.price)

    def _fit_like(self, model: MixtureProcess, table: IntervalTable) -> MixtureProcess:
        return refit_mixture(model, table)

    def _fit_fold(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        # Components or terms chosen with the held-out block in view would score too well on it.
        table = completed(train)
        whole = cast(MixtureProcess, model)
        most = 2 * whole.marginal.shape[1] + 2
        # Beyond the last lag at which all the data showed anything, a part would find only noise.
        reach = min(whole._last_lag + 1, self.order)
        fold = fit_mixture(table, reach, self.components, self.price, most)
        return replace(fold, levels=fold.levels + fold.levels[-1:] * (self.order - reach))
