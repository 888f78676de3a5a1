"""Maximum likelihood for the parametric interval laws, from complete intervals."""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from pointproc._arrays import Floats

# A solver returns the log likelihood, then SciPy's shape (if it has one) and scale.
Solver = Callable[[Floats], tuple[float, ...]]


def _exponential(y: Floats) -> tuple[float, ...]:
    return -len(y) * (np.log(y.mean()) + 1), y.mean()


def _gamma(y: Floats) -> tuple[float, ...]:
    mean, log_mean = y.mean(), np.log(y).mean()
    gap = max(np.log(mean) - log_mean, 1e-14)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(3 if shape < 1e5 else 0):
        shape -= (np.log(shape) - special.digamma(shape) - gap) / (
            1 / shape - special.zeta(2, shape)
        )
    each = shape * (np.log(shape) - gap - 1) - log_mean - special.gammaln(shape)
    return len(y) * each, shape, mean / shape


def _lognormal(y: Floats) -> tuple[float, ...]:
    x = np.log(y)
    mean, spread = x.mean(), x.std()
    return -len(y) * (mean + np.log(spread) + (np.log(2 * np.pi) + 1) / 2), spread, np.exp(mean)


def _inverse_gaussian(y: Floats) -> tuple[float, ...]:
    mean = y.mean()
    scale = mean**2 / ((y - mean) ** 2 / y).mean()
    each = (np.log(scale / (2 * np.pi)) - 3 * np.log(y).mean() - 1) / 2
    return len(y) * each, mean / scale, scale


def _weibull(y: Floats) -> tuple[float, ...]:
    top = np.log(y.max())
    x = np.log(y) - top
    mean, shape = x.mean(), 1.28 / x.std()
    for _ in range(40):
        powers = np.exp(shape * x)
        first, second = powers @ x / powers.sum(), powers @ x**2 / powers.sum()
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
    shape, offset = 1.81 / x.std(), 0.0
    for _ in range(40):  # the likelihood is concave in these two
        tilt = np.tanh((shape * x - offset) / 2)
        weight = (1 - tilt**2) / 2
        a, b, c = len(y) / shape**2 + weight @ x**2, -weight @ x, weight.sum()
        slopes = len(y) / shape - tilt @ x, tilt.sum()
        step = np.array([c * slopes[0] - b * slopes[1], a * slopes[1] - b * slopes[0]]) / (
            a * c - b * b
        )
        size = max(abs(step[0]) / shape, abs(step[1]))
        shape, offset = np.array([shape, offset]) + step / max(1, 2 * size)
        if size < 1e-5:
            break
    z = np.abs(shape * x - offset)
    each = np.log(shape) - centre - (z + 2 * np.log1p(np.exp(-z))).mean()
    return len(y) * each, shape, np.exp(centre + offset / shape)


FAMILIES: dict[str, tuple[str, Solver]] = {
    "exponential": ("expon", _exponential),
    "gamma": ("gamma", _gamma),
    "lognormal": ("lognorm", _lognormal),
    "inverse_gaussian": ("invgauss", _inverse_gaussian),
    "weibull": ("weibull_min", _weibull),
    "log_logistic": ("fisk", _log_logistic),
}


class Parametric(NamedTuple):
    """A law of one family, after a refractory period."""

    family: str
    refractory: float
    parameters: Floats  # shape, if any, and scale

    @classmethod
    def of(cls, distribution: Any) -> "Parametric":
        family = next(key for key, (name, _) in FAMILIES.items() if name == distribution.dist.name)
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
    generator = getattr(stats, FAMILIES[family][0])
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
    solve, shift = FAMILIES[family][1], limit
    if limit and family != "exponential":
        some, least = intervals[:: 1 + len(intervals) // 20_000], intervals.min()
        best = optimize.minimize_scalar(
            lambda log_gap: -solve(some - least * (1 - np.exp(log_gap)))[0],
            bounds=(np.log1p(-limit / least), 0),
            options={"xatol": 0.02},
        )
        shift = least * (1 - np.exp(best.x))
    log_likelihood, *parameters = solve(intervals - shift)
    return log_likelihood, Parametric(family, shift, np.array(parameters))
