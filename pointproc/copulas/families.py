"""The families of copulas: Clayton, Gumbel, Frank, Gaussian and Farlie-Gumbel-Morgenstern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, exprel

from pointproc._arrays import Floats, floats, vector
from pointproc._errors import InputError, require_number
from pointproc._state import savable
from pointproc.copulas.base import Copula, Staged
from pointproc.copulas.logits import (
    from_score,
    inverse_log_softplus,
    log_softplus,
    softplus,
    to_score,
)


def _require_theta(copula: Copula, theta: float, low: float, *, ends: bool) -> None:
    name = type(copula).__name__
    try:
        require_number(f"The {name} copula's theta", theta, low, 200, ends=ends)
    except InputError as error:
        raise InputError(f"{error} For negative dependence use {name}(2).rotated(90).") from None


@savable("copula.clayton")
@dataclass(frozen=True, repr=False)
class Clayton(Staged):
    """C(u, v) = (u^-theta + v^-theta - 1)^(-1/theta), theta > 0: runs of short intervals."""

    theta: float

    def __post_init__(self) -> None:
        _require_theta(self, self.theta, 0, ends=False)

    def terms(self, past: Floats, following: Floats) -> tuple[Floats, ...]:
        """-log u, -log v, and the log of that."""
        return softplus(-past[:, 0]), softplus(-following), log_softplus(-following)

    def _log_ratio(self, x: Floats, log_y: Floats) -> Floats:
        """log(u^theta (v^-theta - 1))."""
        return inverse_log_softplus(np.log(self.theta) + log_y) - self.theta * x

    def log_density_from(self, terms: tuple[Floats, ...]) -> Floats:
        theta, (x, y, log_y) = self.theta, terms
        powers = (1 + theta) * y - theta * x
        bracket = (2 + 1 / theta) * softplus(self._log_ratio(x, log_y))
        return floats(np.log1p(theta) + powers - bracket)

    def conditional_from(self, terms: tuple[Floats, ...]) -> Floats:
        x, _, log_y = terms
        log_ratio = self._log_ratio(x, log_y)
        return -inverse_log_softplus(np.log1p(1 / self.theta) + log_softplus(log_ratio))

    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        log_ratio = inverse_log_softplus(log_softplus(-level) - np.log1p(1 / self.theta))
        excess = log_ratio + self.theta * softplus(-past[:, 0])
        return -inverse_log_softplus(log_softplus(excess) - np.log(self.theta))

    def logit_chain(self, count: int, rng: np.random.Generator) -> Floats | None:
        # With y = u^-theta - 1, each step is y' = a (1 + y), for a random factor a.
        if self.theta > 15:  # y would overflow
            return None
        from pointproc.copulas._clayton_loop import compound

        y = rng.standard_exponential(count)
        y[0] *= 1 + self.theta
        y *= self.theta / (1 + self.theta)
        compound(np.expm1(y, out=y))
        np.log1p(y, out=y)
        y /= self.theta
        return np.negative(np.log(np.expm1(y, out=y), out=y), out=y)


@savable("copula.gumbel")
@dataclass(frozen=True, repr=False)
class Gumbel(Staged):
    """C = exp(-(x^theta + y^theta)^(1/theta)), x = -log u, y = -log v, theta ≥ 1.

    It gives runs of long intervals.
    """

    theta: float

    def __post_init__(self) -> None:
        _require_theta(self, self.theta, 1, ends=True)

    def terms(self, past: Floats, following: Floats) -> tuple[Floats, ...]:
        """log x, log y and x + y."""
        log_x = log_softplus(-past[:, 0])
        log_y = log_softplus(-following)
        return log_x, log_y, np.exp(log_x) + np.exp(log_y)

    def _log_r(self, log_x: Floats, log_y: Floats) -> Floats:
        """Where -log C = x e^r."""
        return floats(log_softplus(self.theta * (log_y - log_x)) - np.log(self.theta))

    @property
    def _log_excess(self) -> float:
        return float(np.log(self.theta - 1)) if self.theta > 1 else -np.inf

    def log_density_from(self, terms: tuple[Floats, ...]) -> Floats:
        log_x, log_y, total = terms
        log_a = log_x + np.exp(self._log_r(log_x, log_y))
        powers = (self.theta - 1) * (log_x + log_y) + (1 - 2 * self.theta) * log_a
        exponent = total - np.exp(log_a)
        return floats(exponent + powers + np.logaddexp(log_a, self._log_excess))

    def _log_log_level(self, log_x: Floats, log_r: Floats) -> Floats:
        """log(-log P(V ≤ v | u)) = log(x (e^r - 1) + (theta - 1) r)."""
        return floats(np.logaddexp(log_x + inverse_log_softplus(log_r), self._log_excess + log_r))

    def conditional_from(self, terms: tuple[Floats, ...]) -> Floats:
        log_x, log_y, _ = terms
        return -inverse_log_softplus(self._log_log_level(log_x, self._log_r(log_x, log_y)))

    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        log_x = log_softplus(-past[:, 0])
        target = log_softplus(-level)
        # Either term alone puts r too high, and Newton descends a convex function safely.
        log_r = np.minimum(log_softplus(target - log_x), target - self._log_excess)
        for _ in range(60):
            value = self._log_log_level(log_x, log_r)
            log_slope = log_r + np.logaddexp(log_x + np.exp(log_r), self._log_excess) - value
            step = (value - target) * np.exp(-log_slope)
            log_r = log_r - step
            if np.abs(step).max(initial=0) < 1e-9:
                break
        log_y = log_x + inverse_log_softplus(log_r + np.log(self.theta)) / self.theta
        return -inverse_log_softplus(log_y)


@savable("copula.frank")
@dataclass(frozen=True, repr=False)
class Frank(Staged):
    """Frank's copula: symmetric, with no tail dependence. `theta` has the dependence's sign."""

    theta: float

    def __post_init__(self) -> None:
        require_number("The Frank copula's theta", self.theta, -200, 200)

    def terms(self, past: Floats, following: Floats) -> tuple[Floats, ...]:
        """u, v, 1 - v, -log v and -log(1 - v)."""
        u = expit(past[:, 0])
        v = expit(following)
        rest = expit(-following)
        return u, v, rest, softplus(-following), softplus(following)

    def _sides(self, terms: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        """The logs of two numbers that stand as P(V ≤ v | u) to its complement."""
        theta, (u, v, rest, minus_log_v, minus_log_rest) = self.theta, terms
        below = np.log(exprel(-theta * v)) - minus_log_v - theta * u
        above = np.log(exprel(-theta * rest)) - minus_log_rest - theta * v
        return below, above

    def log_density_from(self, terms: tuple[Floats, ...]) -> Floats:
        u, v, *_ = terms
        top = np.log(exprel(-self.theta)) - self.theta * (u + v)
        return floats(top - 2 * np.logaddexp(*self._sides(terms)))

    def conditional_from(self, terms: tuple[Floats, ...]) -> Floats:
        below, above = self._sides(terms)
        return below - above

    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        if self.theta == 0:
            return level
        theta = abs(self.theta)
        given = np.sign(self.theta) * past[:, 0]

        def log_part(u: Floats, w: Floats) -> Floats:
            bottom = np.logaddexp(-theta, -w - theta * expit(u))
            return log_softplus(np.log(-np.expm1(-theta)) - bottom)

        return log_part(given, level) - log_part(-given, -level)


class _Autoregression(Staged):
    """Normal scores that follow a stationary autoregression of unit variance."""

    partial_correlations: tuple[float, ...]

    @property
    def order(self) -> int:
        return len(self.partial_correlations)

    @cached_property
    def _regression(self) -> tuple[Floats, float]:
        """The coefficients and the innovation's standard deviation, by Durbin-Levinson."""
        coefficients = np.empty(0)
        variance = 1.0
        for partial in self.partial_correlations:
            coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
            variance *= 1 - partial**2
        return coefficients, variance**0.5

    def terms(self, past: Floats, following: Floats) -> tuple[Floats, ...]:
        """The normal scores of both."""
        return to_score(past), to_score(following)

    def _innovation(self, terms: tuple[Floats, ...]) -> Floats:
        (coefficients, spread), (past, score) = self._regression, terms
        return (score - past @ coefficients) / spread

    def log_density_from(self, terms: tuple[Floats, ...]) -> Floats:
        _, score = terms
        _, spread = self._regression
        return floats((score**2 - self._innovation(terms) ** 2) / 2 - np.log(spread))

    def conditional_from(self, terms: tuple[Floats, ...]) -> Floats:
        return from_score(self._innovation(terms))

    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        coefficients, spread = self._regression
        return from_score(to_score(past) @ coefficients + spread * to_score(level))

    def at_order(self, order: int) -> Copula:
        return GaussianAR(self.partial_correlations[:order])


@savable("copula.gaussian")
@dataclass(frozen=True, repr=False)
class Gaussian(_Autoregression):
    """The copula of two normal variables with correlation `rho`, between -1 and 1."""

    rho: float

    def __post_init__(self) -> None:
        rho = require_number("The Gaussian copula's rho", self.rho, -1, 1, ends=False)
        object.__setattr__(self, "partial_correlations", (rho,))


@savable("copula.gaussian_ar")
@dataclass(frozen=True, repr=False)
class GaussianAR(_Autoregression):
    """An autoregressive Gaussian copula of any order.

    Parameters
    ----------
    partial_correlations
        For lags 1, 2, ..., each between -1 and 1. Every such list gives a stationary chain.
    """

    partial_correlations: tuple[float, ...]

    def __post_init__(self) -> None:
        values = vector(self.partial_correlations, "partial_correlations")
        if not len(values) or (np.abs(values) >= 1).any():
            raise InputError("Give one partial correlation for each lag, each between -1 and 1.")
        object.__setattr__(self, "partial_correlations", tuple(values.tolist()))


@savable("copula.fgm")
@dataclass(frozen=True, repr=False)
class FGM(Staged):
    """C(u, v) = uv (1 + alpha (1 - u)(1 - v)), with `alpha` from -1 to 1: weak dependence.

    Examples
    --------
    >>> float(FGM(1.0).pdf(0.25, 0.25).round(6))
    1.25
    """

    alpha: float

    def __post_init__(self) -> None:
        require_number("The FGM copula's alpha", self.alpha, -1, 1)

    def terms(self, past: Floats, following: Floats) -> tuple[Floats, ...]:
        """u, 1 - u, v, 1 - v, and the logit of v."""
        return expit(past[:, 0]), expit(-past[:, 0]), expit(following), expit(-following), following

    def _shares(self, u: Floats, rest: Floats) -> tuple[Floats, Floats]:
        """Given u, the density of v is p 2(1 - v) + q 2v with p + q = 1. This is 2p and 2q."""
        more = 1 + self.alpha
        less = 1 - self.alpha
        return more * rest + less * u + 1e-300, more * u + less * rest + 1e-300

    def log_density_from(self, terms: tuple[Floats, ...]) -> Floats:
        u, rest_of_u, v, rest, _ = terms
        p, q = self._shares(u, rest_of_u)
        return floats(np.log(p * rest + q * v))

    def conditional_from(self, terms: tuple[Floats, ...]) -> Floats:
        u, rest_of_u, v, rest, following = terms
        p, q = self._shares(u, rest_of_u)
        return floats(following + np.log(v + p * rest) - np.log(rest + q * v))

    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        p, q = self._shares(expit(past[:, 0]), expit(-past[:, 0]))
        w = expit(level)
        rest = expit(-level)
        root = np.sqrt(p**2 * rest + q**2 * w)
        return floats(level + np.log(q + root) - np.log(p + root))
