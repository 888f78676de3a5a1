"""A marginal law and a copula, by maximum likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from scipy import optimize

from pointproc import copulas
from pointproc._arrays import Floats
from pointproc._errors import InputError, require_choice, require_count
from pointproc.copulas.base import Staged, signs_of
from pointproc.copulas.logits import to_score
from pointproc.estimators.base import TableEstimator, require_pasts
from pointproc.estimators.likelihood.surface import fitted_numbers
from pointproc.estimators.mixture.censoring import CompletingEstimator, completed
from pointproc.estimators.mixture.estimator import Mixture
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.renewal import FAMILIES, Parametric, Renewal
from pointproc.numerics.optimiser import ascend
from pointproc.processes import (
    CopulaProcess,
    IntensityProcess,
    MarkovISIProcess,
    RenewalProcess,
    require_markov,
)
from pointproc.processes.markov.process import log_density_and_logit
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable

_MOST_PAIRS = 100_000
_WILDEST_LOGIT = 14.0  # one interval that the marginal cannot explain must not set the copula


class _CopulaFamily(NamedTuple):
    build: Callable[[float], Staged]  # from a parameter on an even scale
    bounds: tuple[float, float]
    rotations: tuple[int, ...] = (0,)


_COPULAS = {
    "gaussian": _CopulaFamily(lambda x: copulas.Gaussian(float(np.tanh(x))), (-4, 4)),
    "fgm": _CopulaFamily(lambda x: copulas.FGM(float(x)), (-1, 1)),
    "frank": _CopulaFamily(lambda x: copulas.Frank(float(np.sinh(x))), (-5, 5)),
    "clayton": _CopulaFamily(
        lambda x: copulas.Clayton(float(np.exp(x))), (-6, 4), (0, 90, 180, 270)
    ),
    "gumbel": _CopulaFamily(
        lambda x: copulas.Gumbel(float(1 + np.exp(x))), (-6, 4), (0, 90, 180, 270)
    ),
}


@register_estimator("copula")
@dataclass(frozen=True)
class CopulaEstimator(CompletingEstimator[CopulaProcess]):
    """An interval law joined to its past by a copula.

    The marginal is fitted first, then the copula; at order 1 a parametric marginal and the
    copula are then refined together. Above order 1 the copula is autoregressive Gaussian.

    Parameters
    ----------
    order
        How many past intervals count; 1 or more.
    family
        "independence", "fgm", "gaussian", "clayton", "frank" or "gumbel"; rotations are tried.
        The default picks by AIC.
    marginal
        A family of `renewal`, "parametric" to pick among those, or "nonparametric" for a
        Gaussian mixture on log intervals.
    """

    order: int = 1
    family: str | None = None
    marginal: str = "parametric"

    _subsets: ClassVar[dict[str, int]] = {"the copula was fitted": _MOST_PAIRS}

    def __post_init__(self) -> None:
        require_count("order", self.order, 1)
        require_choice("marginal", self.marginal, ["parametric", "nonparametric", *FAMILIES])
        if self.family is not None:
            require_choice("copula family", self.family, ["independence", *_COPULAS])
        if self.order > 1 and self.family not in (None, "gaussian"):
            raise InputError("Above order 1 the copula is Gaussian; leave family out.")

    @property
    def _marginal(self) -> TableEstimator[Any]:
        if self.marginal == "nonparametric":
            return Mixture(order=0)
        return Renewal(None if self.marginal == "parametric" else self.marginal)

    def free_parameters(self, model: IntensityProcess) -> list[str]:
        return [] if self.marginal == "nonparametric" else fitted_numbers(model)

    def _fit(self, table: IntervalTable) -> CopulaProcess:
        require_pasts(table, self.order)
        marginal = self._marginal._fit(table)
        if self.order > 1:
            return _autoregression(marginal, table, self.order)
        names = list(_COPULAS) if self.family is None else [self.family]
        options = [(n, turn) for n in names if n in _COPULAS for turn in _COPULAS[n].rotations]
        return _pair(marginal, table, options, or_independence=self.family not in _COPULAS)

    def _fit_like(self, model: CopulaProcess, table: IntervalTable) -> CopulaProcess:
        marginal = self._marginal._fit_like(model.at_order(0), table)
        if not model.order:  # a band asks for the law with no past, which is the marginal alone
            return cast(CopulaProcess, marginal)
        return _like(model.copula, marginal, table)

    def _fit_fold(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        whole = cast(CopulaProcess, model)
        marginal = require_markov(self._marginal._fit_fold(whole.at_order(0), train))
        return _like(whole.copula, marginal, completed(train))


def _like(
    copula: copulas.Copula, marginal: MarkovISIProcess, table: IntervalTable
) -> CopulaProcess:
    """Fit a copula of the same family."""
    if isinstance(copula, copulas.GaussianAR):
        return _autoregression(marginal, table, copula.order)
    turn = 0
    if isinstance(copula, copulas.Rotated):
        turn, copula = copula.degrees, copula.copula
    name = type(copula).__name__.lower()
    return _pair(marginal, table, [(name if name in _COPULAS else "gaussian", turn)])


def _logits(marginal: MarkovISIProcess, table: IntervalTable) -> tuple[Floats, Floats]:
    log_density, logits = log_density_and_logit(marginal, table.intervals)
    return log_density, np.clip(logits, -_WILDEST_LOGIT, _WILDEST_LOGIT)


def _joined(marginal: MarkovISIProcess, copula: copulas.Copula) -> CopulaProcess:
    return CopulaProcess(
        marginal.distribution if isinstance(marginal, RenewalProcess) else marginal, copula
    )


def _autoregression(marginal: MarkovISIProcess, table: IntervalTable, order: int) -> CopulaProcess:
    """Burg's recursion on the normal scores, which keeps the chain stationary."""
    _, logits = _logits(marginal, table)
    forward = to_score(logits)
    backward = forward.copy()
    partials = []
    for lag in range(1, order + 1):
        rows = table.rows_with(lag)
        ahead = forward[rows]
        behind = backward[rows - 1]
        partial = np.clip(2 * ahead @ behind / (ahead @ ahead + behind @ behind + 1), -0.999, 0.999)
        forward[rows] = ahead - partial * behind
        backward[rows] = behind - partial * ahead
        partials.append(float(partial))
    return _joined(marginal, copulas.GaussianAR(tuple(partials)))


def _pair(
    marginal: MarkovISIProcess,
    table: IntervalTable,
    options: list[tuple[str, int]],
    *,
    or_independence: bool = False,
) -> CopulaProcess:
    table = table.thinned(_MOST_PAIRS)
    rows = table.rows_with(1)
    _, logits = _logits(marginal, table)

    def build(option: tuple[str, int], x: float) -> copulas.Copula:
        name, degrees = option
        family = _COPULAS[name]
        copula = family.build(float(np.clip(x, *family.bounds)))
        return copula.rotated(degrees) if degrees else copula

    past = logits[rows - 1, None]
    following = logits[rows]
    fits = [_best_parameter(*option, past, following) for option in options]
    if or_independence and min((fit.fun for fit in fits), default=0) > -1:
        return _joined(marginal, copulas.Independence())
    option, best = min(zip(options, fits, strict=True), key=lambda pair: pair[1].fun)
    if not isinstance(marginal, RenewalProcess):
        return _joined(marginal, build(option, best.x))
    law = Parametric.of(marginal.distribution)

    def terms(point: Floats) -> Floats:
        values, logits = _logits(RenewalProcess(law.at(point[1:]).frozen()), table)
        values[rows] += build(option, point[0]).logit_log_density(
            logits[rows - 1, None], logits[rows]
        )
        return values

    point = ascend(terms, np.r_[best.x, np.log(law.parameters)])
    return CopulaProcess(law.at(point[1:]).frozen(), build(option, point[0]))


def _best_parameter(name: str, turn: int, past: Floats, following: Floats) -> Any:
    """SciPy's result of the search within one family and rotation."""
    family = _COPULAS[name]
    (first, second) = signs_of(turn)
    terms = family.build(0.0).terms(first * past, second * following)
    return optimize.minimize_scalar(
        lambda x: -family.build(float(x)).log_density_from(terms).sum(),
        bounds=family.bounds,
        options={"xatol": 2e-3},
    )
