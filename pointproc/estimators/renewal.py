"""Parametric renewal processes, by maximum likelihood."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from scipy import optimize, special, stats

from pointproc._arrays import Floats
from pointproc._errors import InputError, require_choice
from pointproc.estimators.base import TableEstimator, checked_table
from pointproc.estimators.likelihood.surface import fitted_numbers
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.whole_windows import renewal_scores
from pointproc.numerics.optimiser import ascend
from pointproc.processes import IntensityProcess, RenewalProcess
from pointproc.processes.distribution import Distribution
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table

# A solver returns the log likelihood, then SciPy's shape (if it has one) and scale.
Solver = Callable[[Floats], tuple[float, ...]]
_MOST_TO_CHOOSE = 50_000


def _exponential(y: Floats) -> tuple[float, ...]:
    return -len(y) * (np.log(y.mean()) + 1), y.mean()


def gamma_shape(gap: float) -> float:
    """Minka's approximation to the best shape, where `gap` is log(mean) less the mean log."""
    return float((3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap))


def _gamma(y: Floats) -> tuple[float, ...]:
    mean = y.mean()
    log_mean = np.log(y).mean()
    gap = max(np.log(mean) - log_mean, 1e-14)
    shape = gamma_shape(gap)
    if shape < 1e5:
        for _ in range(3):  # Newton's method
            score = np.log(shape) - special.digamma(shape) - gap
            shape -= score / (1 / shape - special.zeta(2, shape))
    each = shape * (np.log(shape) - gap - 1) - log_mean - special.gammaln(shape)
    return len(y) * each, shape, mean / shape


def _lognormal(y: Floats) -> tuple[float, ...]:
    x = np.log(y)
    mean = x.mean()
    spread = x.std()
    return -len(y) * (mean + np.log(spread) + (np.log(2 * np.pi) + 1) / 2), spread, np.exp(mean)


def _inverse_gaussian(y: Floats) -> tuple[float, ...]:
    mean = y.mean()
    scale = mean**2 / ((y - mean) ** 2 / y).mean()
    each = (np.log(scale / (2 * np.pi)) - 3 * np.log(y).mean() - 1) / 2
    return len(y) * each, mean / scale, scale


def _weibull(y: Floats) -> tuple[float, ...]:
    top = np.log(y.max())
    x = np.log(y) - top
    mean = x.mean()
    shape = 1.28 / x.std()
    for _ in range(40):
        powers = np.exp(shape * x)
        first = powers @ x / powers.sum()
        second = powers @ x**2 / powers.sum()
        step = (1 / shape + mean - first) / (1 / shape**2 + second - first**2)
        shape = max(shape + step, shape / 3)
        if abs(step) < 1e-5 * shape:
            break
    level = np.log(np.exp(shape * x).mean())
    each = np.log(shape) - level + (shape - 1) * mean - top - 1
    return len(y) * each, shape, np.exp(top + level / shape)


def _log_logistic(y: Floats) -> tuple[float, ...]:
    x = np.log(y)
    centre = x.mean()
    x = x - centre
    shape = 1.81 / x.std()
    offset = 0.0
    for _ in range(40):  # the likelihood is concave in these two
        tilt = np.tanh((shape * x - offset) / 2)
        weight = (1 - tilt**2) / 2
        by_shape = len(y) / shape - tilt @ x  # the gradient
        by_offset = tilt.sum()
        a = len(y) / shape**2 + weight @ x**2  # the information is [[a, b], [b, c]]
        b = -weight @ x
        c = weight.sum()
        determinant = a * c - b * b
        shape_step = (c * by_shape - b * by_offset) / determinant
        offset_step = (a * by_offset - b * by_shape) / determinant
        size = max(abs(shape_step) / shape, abs(offset_step))
        shape += shape_step / max(1, 2 * size)
        offset += offset_step / max(1, 2 * size)
        if size < 1e-5:
            break
    z = np.abs(shape * x - offset)
    each = np.log(shape) - centre - (z + 2 * np.log1p(np.exp(-z))).mean()
    return len(y) * each, shape, np.exp(centre + offset / shape)


class ParametricFamily(NamedTuple):
    """A distribution of SciPy's, and the solver of its likelihood."""

    scipy_name: str
    solve: Solver


FAMILIES = {
    "exponential": ParametricFamily("expon", _exponential),
    "gamma": ParametricFamily("gamma", _gamma),
    "lognormal": ParametricFamily("lognorm", _lognormal),
    "inverse_gaussian": ParametricFamily("invgauss", _inverse_gaussian),
    "weibull": ParametricFamily("weibull_min", _weibull),
    "log_logistic": ParametricFamily("fisk", _log_logistic),
}


class Parametric(NamedTuple):
    """A law of one family, after a refractory period."""

    family: str
    refractory: float
    parameters: Floats  # shape, if any, and scale

    @classmethod
    def of(cls, distribution: Any) -> "Parametric":
        family = next(key for key in FAMILIES if FAMILIES[key].scipy_name == distribution.dist.name)
        keywords = distribution.kwds
        return cls(family, keywords.get("loc", 0.0), np.r_[distribution.args, keywords["scale"]])

    def frozen(self) -> Any:
        # Freezing anew formats a docstring, which costs more than a fit.
        law = copy.copy(_template(self.family))
        *shapes, scale = map(float, self.parameters)
        law.args = tuple(shapes)
        law.kwds = ({"loc": float(self.refractory)} if self.refractory else {}) | {"scale": scale}
        return law

    def at(self, log_parameters: Floats) -> "Parametric":
        return self._replace(parameters=np.exp(log_parameters))


@cache
def _template(family: str) -> Any:
    generator = getattr(stats, FAMILIES[family].scipy_name)
    return generator(*[1.0] * generator.numargs)


def longest_refractory(intervals: Floats) -> float:
    """The shortest interval, less the usual gap between the shortest ones.

    At the shortest interval itself the likelihood can be infinite, and half of all new
    recordings would hold an impossible interval.
    """
    count = min(4, len(intervals) - 1)
    shortest = np.sort(np.partition(intervals, count)[: count + 1])
    gap = max((shortest[-1] - shortest[0]) / count, 1e-4 * intervals.std())
    return float(max(shortest[0] - gap, 0))


def fit_family(family: str, intervals: Floats, limit: float) -> tuple[float, Parametric]:
    """The log likelihood and the law, with a refractory period of at most `limit`."""
    solve = FAMILIES[family].solve
    shift = limit
    if limit and family != "exponential":
        some = intervals[:: 1 + len(intervals) // 20_000]
        least = intervals.min()

        def loss(log_gap: float) -> float:
            log_likelihood, *_ = solve(some - least * (1 - np.exp(log_gap)))
            return -log_likelihood

        bounds = (np.log1p(-limit / least), 0)
        best = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 0.02})
        shift = least * (1 - np.exp(best.x))
    log_likelihood, *parameters = solve(intervals - shift)
    return log_likelihood, Parametric(family, shift, np.array(parameters))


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

    def _fit_fold(self, model: IntensityProcess, train: Train) -> IntensityProcess:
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
            log_likelihood = terms(best).sum()
            law = law.at(best)
    n_parameters = len(law.parameters) + int(shifted)
    return _RenewalFit(law, n_parameters - np.nan_to_num(log_likelihood, nan=-np.inf))
