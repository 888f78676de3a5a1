"""One face for both generations of SciPy distributions, exact far into the upper tail."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.processes.inversion import invert

_UNDERFLOW = -650.0  # below this, many of SciPy's log survivals are the log of a denormal


class Distribution:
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
        with np.errstate(invalid="ignore"):
            low = floats(self.given.support()[0])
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
    def exponential(self) -> tuple[float, float] | None:
        """The shift and scale of an exponential law, whose quantiles need no call to SciPy."""
        if not self._classic or type(self.given.dist) is not type(stats.expon):
            return None
        return float(self.given.support()[0]), float(self.given.std())

    def log_law(self, elapsed: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            log_density = floats(self.given.logpdf(elapsed))
            log_survival = self._log_survival(elapsed)
            far = (log_survival < _UNDERFLOW) & np.isfinite(log_density)
            if far.any():
                tail = self._tail(elapsed, log_density)
                lost = far & (log_survival > -746) | np.isneginf(log_survival)
                log_survival = np.where(lost & np.isfinite(tail), tail, log_survival)
        return log_density, log_survival

    def _log_survival(self, elapsed: Floats) -> Floats:
        if (gamma := self._gamma) is None:
            return self._call("logsf", "logccdf", elapsed)
        # SciPy's own formula, for which it seeks the median anew at every element.
        shape, shift, scale = gamma
        x = np.maximum((elapsed - shift) / scale, 0)
        upper, found = x > special.gammaincinv(shape, 0.5), np.empty(x.shape)
        found[upper] = np.log(special.gammaincc(shape, x[upper]))
        found[~upper] = np.log1p(0 - special.gammainc(shape, x[~upper]))
        return found

    def _tail(self, elapsed: Floats, log_density: Floats) -> Floats:
        """Log survival by Laplace's method, from the slope and curvature of the log density."""
        step = 1e-3 * elapsed
        ahead, behind = self.given.logpdf(elapsed + step), self.given.logpdf(elapsed - step)
        slope = (behind - ahead) / (2 * step)
        curvature = (ahead + behind - 2 * log_density) / step**2
        return floats(log_density - np.log(slope) + np.log1p(curvature / slope**2))

    def log_cdf(self, elapsed: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return floats(self.given.logcdf(elapsed))

    def quantile(self, below: Floats) -> Floats:
        if self._inverse_gaussian is not None:
            return _inverse_gaussian_quantile(-np.log1p(-below), *self._inverse_gaussian)
        return self._call("ppf", "icdf", below)

    def upper_quantile(self, above: Floats) -> Floats:
        if self._inverse_gaussian is not None:
            rescaled = -np.log(np.maximum(above, 1e-300))
            return _inverse_gaussian_quantile(rescaled, *self._inverse_gaussian)
        return self._call("isf", "iccdf", above)

    @cached_property
    def _gamma(self) -> tuple[float, float, float] | None:
        return self._parameters_as(stats.gamma)

    @cached_property
    def _inverse_gaussian(self) -> tuple[float, float, float] | None:
        return self._parameters_as(stats.invgauss)

    def _parameters_as(self, family: Any) -> tuple[float, float, float] | None:
        """The shape, shift and scale, if this is a single law of that family."""
        if not self._classic or type(self.given.dist) is not type(family):
            return None
        names = (family.shapes, "loc", "scale")
        named = dict(zip(names, self.given.args, strict=False)) | self.given.kwds
        shape, shift, scale = named[family.shapes], named.get("loc", 0.0), named.get("scale", 1.0)
        if any(map(np.ndim, named.values())) or not (shape > 0 and scale > 0):
            return None
        return shape, shift, scale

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


def _inverse_gaussian_quantile(rescaled: Floats, mu: float, shift: float, scale: float) -> Floats:
    """SciPy's root search gives up on a very skewed law, so ours is used on the formula."""

    def law(x: Floats, _: Floats) -> tuple[Floats, Floats]:
        near, far = (x / mu - 1) / np.sqrt(x), (x / mu + 1) / np.sqrt(x)
        mirrored = 2 / mu + special.log_ndtr(-far)
        first = special.log_ndtr(-near)
        log_survival = first + np.log1p(-np.minimum(np.exp(mirrored - first), 1))
        return -(near**2 + np.log(2 * np.pi * x**3)) / 2, log_survival

    levels = np.clip(rescaled, 1e-300, 700)
    guess = np.full(len(levels), mu / (1 + mu / 2))
    return floats(shift + scale * invert(law, levels, np.empty((len(levels), 0)), guess))


def _short(value: Any) -> str:
    return "..." if np.ndim(value) else f"{float(value):.4g}"
