"""The Clayton, Gumbel and Frank copulas."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, exprel

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, require_number
from pointproc._state import savable
from pointproc.copulas.base import Copula
from pointproc.copulas.logits import inverse_log_softplus, log_softplus, softplus


def _require_theta(copula: Copula, theta: float, low: float, *, ends: bool) -> None:
    name = type(copula).__name__
    try:
        require_number(f"The {name} copula's theta", theta, low, 200, ends=ends)
    except InputError as error:
        raise InputError(f"{error} For negative dependence use {name}(2).rotated(90).") from None


@savable("copula.clayton")
@dataclass(frozen=True, repr=False)
class Clayton(Copula):
    """C(u, v) = (u^-theta + v^-theta - 1)^(-1/theta), theta > 0: runs of short intervals."""

    theta: float

    def __post_init__(self) -> None:
        _require_theta(self, self.theta, 0, ends=False)

    def _log_ratio(self, past: Floats, following: Floats) -> Floats:
        """log(u^theta (v^-theta - 1))."""
        excess = inverse_log_softplus(np.log(self.theta) + log_softplus(-following))
        return excess - self.theta * softplus(-past[:, 0])

    def logit_log_density(self, past: Floats, following: Floats) -> Floats:
        theta = self.theta
        powers = (1 + theta) * softplus(-following) - theta * softplus(-past[:, 0])
        bracket = (2 + 1 / theta) * softplus(self._log_ratio(past, following))
        return floats(np.log1p(theta) + powers - bracket)

    def logit_conditional(self, past: Floats, following: Floats) -> Floats:
        log_ratio = self._log_ratio(past, following)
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
class Gumbel(Copula):
    """C = exp(-(x^theta + y^theta)^(1/theta)), x = -log u, y = -log v, theta ≥ 1.

    It gives runs of long intervals.
    """

    theta: float

    def __post_init__(self) -> None:
        _require_theta(self, self.theta, 1, ends=True)

    def _logs(self, past: Floats, following: Floats) -> tuple[Floats, Floats, Floats]:
        """log x, log y and log r, where -log C = x e^r."""
        log_x, log_y = log_softplus(-past[:, 0]), log_softplus(-following)
        return log_x, log_y, log_softplus(self.theta * (log_y - log_x)) - np.log(self.theta)

    @property
    def _log_excess(self) -> float:
        return float(np.log(self.theta - 1)) if self.theta > 1 else -np.inf

    def logit_log_density(self, past: Floats, following: Floats) -> Floats:
        log_x, log_y, log_r = self._logs(past, following)
        log_a = log_x + np.exp(log_r)
        powers = (self.theta - 1) * (log_x + log_y) + (1 - 2 * self.theta) * log_a
        exponent = np.exp(log_x) + np.exp(log_y) - np.exp(log_a)
        return floats(exponent + powers + np.logaddexp(log_a, self._log_excess))

    def _log_log_level(self, log_x: Floats, log_r: Floats) -> Floats:
        """log(-log P(V ≤ v | u)) = log(x (e^r - 1) + (theta - 1) r)."""
        return floats(np.logaddexp(log_x + inverse_log_softplus(log_r), self._log_excess + log_r))

    def logit_conditional(self, past: Floats, following: Floats) -> Floats:
        log_x, _, log_r = self._logs(past, following)
        return -inverse_log_softplus(self._log_log_level(log_x, log_r))

    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        log_x, target = log_softplus(-past[:, 0]), log_softplus(-level)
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
class Frank(Copula):
    """Frank's copula: symmetric, with no tail dependence. `theta` has the dependence's sign."""

    theta: float

    def __post_init__(self) -> None:
        require_number("The Frank copula's theta", self.theta, -200, 200)

    def _terms(self, past: Floats, following: Floats) -> tuple[Floats, Floats]:
        """The logs of two terms that stand as P(V ≤ v | u) to its complement."""
        theta, u, v = self.theta, expit(past[:, 0]), expit(following)
        below = np.log(exprel(-theta * v)) - softplus(-following) - theta * u
        above = np.log(exprel(-theta * expit(-following))) - softplus(following) - theta * v
        return below, above

    def logit_log_density(self, past: Floats, following: Floats) -> Floats:
        top = np.log(exprel(-self.theta)) - self.theta * (expit(past[:, 0]) + expit(following))
        return floats(top - 2 * np.logaddexp(*self._terms(past, following)))

    def logit_conditional(self, past: Floats, following: Floats) -> Floats:
        below, above = self._terms(past, following)
        return below - above

    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        if self.theta == 0:
            return level
        theta, given = abs(self.theta), np.sign(self.theta) * past[:, 0]

        def log_part(u: Floats, w: Floats) -> Floats:
            bottom = np.logaddexp(-theta, -w - theta * expit(u))
            return log_softplus(np.log(-np.expm1(-theta)) - bottom)

        return log_part(given, level) - log_part(-given, -level)
