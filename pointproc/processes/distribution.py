"""One face for both generations of SciPy distributions, exact far into the upper tail.

The commonest families have formulas here, as SciPy spends longer on checking a call than on a
thousand values. Each takes positive, finite x at scale 1 and the family's shape, and gives the log
density and the log survival.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.processes.quadrature import invert

_UNDERFLOW = -650.0  # below this, many of SciPy's log survivals are the log of a denormal
Law = tuple[Floats, Floats]
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class _Known(NamedTuple):
    name: str
    shape: float
    shift: float
    scale: float


class Distribution:
    """A SciPy distribution of intervals, frozen or a random-variable object."""

    def __init__(self, given: Any) -> None:
        self.given = given
        self._classic = hasattr(given, "dist") and hasattr(given, "logsf")
        continuous = hasattr(given.dist, "logpdf") if self._classic else hasattr(given, "logccdf")
        if not continuous or isinstance(given, type):
            raise InputError(
                f"{given!r} is not a continuous SciPy distribution with its parameters set; "
                "pass one such as stats.gamma(2, scale=0.05)."
            )

    def require_positive(self, *, single: bool = True) -> None:
        if self._known and self._known.shift >= 0:
            return
        with np.errstate(invalid="ignore"):
            lowest, _ = self.given.support()
        low = floats(lowest)
        if single and low.ndim:
            raise InputError("The distribution has array parameters; give one value of each.")
        if np.isnan(low).any():
            raise InputError(f"The parameters of {self} are invalid; see SciPy's page on it.")
        if (low < 0).any():
            raise InputError(
                f"{self} can be negative, and an interval cannot; use a positive law such as "
                "stats.gamma, or truncate this one at 0."
            )

    @cached_property
    def _known(self) -> _Known | None:
        """Its family and parameters, if it is a single law that has a formula here."""
        name = getattr(self.given.dist, "name", "") if self._classic else ""
        if name not in BY_SCIPY_NAME or type(self.given.dist) is not type(getattr(stats, name)):
            return None
        shapes = [self.given.dist.shapes] if self.given.dist.shapes else []
        named = (
            dict(zip([*shapes, "loc", "scale"], self.given.args, strict=False)) | self.given.kwds
        )
        shape = named[shapes[0]] if shapes else 1.0
        shift = named.get("loc", 0.0)
        scale = named.get("scale", 1.0)
        if any(map(np.ndim, named.values())) or not (shape > 0 and scale > 0):
            return None
        return _Known(name, float(shape), float(shift), float(scale))

    @property
    def exponential(self) -> tuple[float, float] | None:
        """The shift and scale of an exponential law, whose quantiles need no call to SciPy."""
        known = self._known
        return (known.shift, known.scale) if known and known.name == "expon" else None

    def log_law(self, elapsed: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            log_density, log_survival = self._plain_law(elapsed)
            far = (log_survival < _UNDERFLOW) & np.isfinite(log_density)
            if far.any():
                lost = far & (log_survival > -746) | np.isneginf(log_survival)
                tail = self._tail(elapsed, log_density) if lost.any() else log_survival
                log_survival = np.where(lost & np.isfinite(tail), tail, log_survival)
        return log_density, log_survival

    def _plain_law(self, elapsed: Floats) -> tuple[Floats, Floats]:
        if (known := self._known) is None:
            return floats(self.given.logpdf(elapsed)), self._call("logsf", "logccdf", elapsed)
        x = (elapsed - known.shift) / known.scale
        log_density, log_survival = BY_SCIPY_NAME[known.name](x, known.shape)
        log_density = log_density - np.log(known.scale)
        if not (inside := (x > 0) & (x < np.inf)).all():
            log_density[x < 0], log_survival[x < 0] = -np.inf, 0
            if (edge := ~inside & ~(x < 0)).any():
                log_density[edge] = self.given.logpdf(elapsed[edge])
                log_survival[edge] = self.given.logsf(elapsed[edge])
        return log_density, log_survival

    def _tail(self, elapsed: Floats, log_density: Floats) -> Floats:
        """Log survival by Laplace's method, from the slope and curvature of the log density."""
        step = 1e-3 * elapsed
        ahead = self.given.logpdf(elapsed + step)
        behind = self.given.logpdf(elapsed - step)
        slope = (behind - ahead) / (2 * step)
        curvature = (ahead + behind - 2 * log_density) / step**2
        return floats(log_density - np.log(slope) + np.log1p(curvature / slope**2))

    def log_cdf(self, elapsed: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return floats(self.given.logcdf(elapsed))

    def quantile(self, below: Floats) -> Floats:
        if self._known and self._known.name == "invgauss":
            return _inverse_gaussian_quantile(-np.log1p(-below), self._known)
        return self._call("ppf", "icdf", below)

    def upper_quantile(self, above: Floats) -> Floats:
        if self._known and self._known.name == "invgauss":
            return _inverse_gaussian_quantile(-np.log(np.maximum(above, 1e-300)), self._known)
        return self._call("isf", "iccdf", above)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        if self._classic:
            return floats(self.given.rvs(count, random_state=rng))
        return floats(self.given.sample(count, rng=rng))

    def _call(self, classic: str, modern: str, values: Floats) -> Floats:
        return floats(getattr(self.given, classic if self._classic else modern)(values))

    def __str__(self) -> str:
        if not self._classic:
            return str(self.given)
        args = [_short(value) for value in self.given.args]
        args += [f"{name}={_short(value)}" for name, value in self.given.kwds.items()]
        return f"{self.given.dist.name}({', '.join(args)})"


def _inverse_gaussian_quantile(rescaled: Floats, known: _Known) -> Floats:
    """SciPy's root search gives up on a very skewed law, so ours is used on the formula."""
    levels = np.clip(rescaled, 1e-300, 700)
    mean = known.shape
    guess = np.full(len(levels), mean / (1 + mean / 2))
    no_past = np.empty((len(levels), 0))
    found = invert(lambda x, _: inverse_gaussian(x, mean), levels, no_past, guess)
    return floats(known.shift + known.scale * found)


def _short(value: Any) -> str:
    return "..." if np.ndim(value) else f"{float(value):.4g}"


def _exponential(x: Floats, _: float) -> Law:
    return -x, -x


def _gamma(x: Floats, shape: float) -> Law:
    upper = x > special.gammaincinv(shape, 0.5)
    log_survival = np.empty(x.shape)
    log_survival[upper] = np.log(special.gammaincc(shape, x[upper]))
    log_survival[~upper] = np.log1p(0 - special.gammainc(shape, x[~upper]))
    return (shape - 1) * np.log(x) - x - special.gammaln(shape), log_survival


def _lognormal(x: Floats, shape: float) -> Law:
    log_x = np.log(x)
    z = log_x / shape
    return -z * z / 2 - log_x - (np.log(shape) + _LOG_ROOT_TWO_PI), special.log_ndtr(-z)


def inverse_gaussian(x: Floats, mean: float) -> Law:
    """SciPy's shape is the mean."""
    near = (x / mean - 1) / np.sqrt(x)
    far = (x / mean + 1) / np.sqrt(x)
    mirrored = 2 / mean + special.log_ndtr(-far)
    first = special.log_ndtr(-near)
    log_survival = first + np.log1p(-np.minimum(np.exp(mirrored - first), 1))
    return -near * near / 2 - 1.5 * np.log(x) - _LOG_ROOT_TWO_PI, log_survival


def _weibull(x: Floats, shape: float) -> Law:
    power = x**shape
    return np.log(shape) + (shape - 1) * np.log(x) - power, -power


def _log_logistic(x: Floats, shape: float) -> Law:
    log_x = np.log(x)
    log_survival = -np.logaddexp(0, shape * log_x)
    return np.log(shape) + (shape - 1) * log_x + 2 * log_survival, log_survival


BY_SCIPY_NAME: dict[str, Callable[[Floats, float], Law]] = {
    "expon": _exponential,
    "gamma": _gamma,
    "lognorm": _lognormal,
    "invgauss": inverse_gaussian,
    "weibull_min": _weibull,
    "fisk": _log_logistic,
}
