"""Parametric renewal processes, by maximum likelihood."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, cast

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError, require_choice
from pointproc.estimators.ascent import ascend
from pointproc.estimators.likelihood.fields import fitted_numbers
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.renewal.families import (
    FAMILIES,
    Parametric,
    fit_family,
    longest_refractory,
)
from pointproc.estimators.table_estimator import TableEstimator, checked_table
from pointproc.estimators.whole_windows import renewal_scores
from pointproc.processes import IntensityProcess, RenewalProcess
from pointproc.processes.distribution import Distribution
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table

_MOST_TO_CHOOSE = 50_000


@register_estimator("renewal")
@dataclass(frozen=True)
class Renewal(TableEstimator[RenewalProcess]):
    """Independent intervals from a parametric law, picked by AIC.

    Parameters
    ----------
    family
        "exponential", "gamma", "lognormal", "inverse_gaussian", "weibull" or "log_logistic".
        The default tries all.
    refractory
        Whether the law is shifted by a refractory period. The default tries both.
    """

    family: str | None = None
    refractory: bool | None = None

    _subsets: ClassVar[dict[str, int]] = {"the family was chosen": _MOST_TO_CHOOSE}

    def __post_init__(self) -> None:
        if self.family is not None:
            require_choice("family", self.family, FAMILIES)
        if not isinstance(self.refractory, bool | None):
            raise InputError("refractory says whether to estimate one; pass True, False or None.")

    def free_parameters(self, model: IntensityProcess) -> list[str]:
        return fitted_numbers(model)

    def fit(self, train: Train) -> RenewalProcess:
        checked_table(train, self, 4)
        return self._fit(whole_table(train, spread=True))

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        # With the family free, a bootstrap must choose it again, or its bands are too narrow.
        return self._fit(whole_table(train, spread=True))

    def fit_fold(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        return self._fit_like(cast(RenewalProcess, model), whole_table(train, spread=True))

    def _fit(self, table: IntervalTable) -> RenewalProcess:
        some = table.thinned(_MOST_TO_CHOOSE)
        fits = [
            _fit_law(some, family, shifted)
            for family in (FAMILIES if self.family is None else [self.family])
            for shifted in ((False, True) if self.refractory is None else [self.refractory])
        ]
        best = min(fits, key=lambda fit: fit.half_aic)
        model = RenewalProcess(best.law.frozen())
        return model if some is table else self._fit_like(model, table)

    def _fit_like(self, model: RenewalProcess, table: IntervalTable) -> RenewalProcess:
        law = Parametric.of(model.distribution)
        return RenewalProcess(_fit_law(table, law.family, law.refractory > 0).law.frozen())


class _RenewalFit(NamedTuple):
    law: Parametric
    half_aic: float


def _fit_law(table: IntervalTable, family: str, shifted: bool) -> _RenewalFit:
    limit = longest_refractory(table.complete) if shifted else 0.0
    log_likelihood, law = fit_family(family, table.complete, limit)
    if len(table.complete) < len(table):

        def terms(point: Floats) -> Floats:
            marginal = Distribution(law.at(point).frozen()).log_law
            return renewal_scores(marginal, table, law.refractory)

        with np.errstate(all="ignore"):
            # The complete intervals are the short ones, so their own fit may be far too quick.
            own = np.log(law.parameters)
            *log_shapes, log_scale = own
            slowing = np.log(table.mean_wait / table.complete.mean())
            slower = np.array([*log_shapes, log_scale + slowing])
            best = ascend(terms, max(own, slower, key=lambda point: terms(point).sum()))
            log_likelihood, law = terms(best).sum(), law.at(best)
    n_parameters = len(law.parameters) + int(shifted)
    return _RenewalFit(law, n_parameters - np.nan_to_num(log_likelihood, nan=-np.inf))
