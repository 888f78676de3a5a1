"""The copula interface, independence, and rotation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc._state import savable

# The limit on a past logit: a probability of exactly 0 or 1 conditions on nothing defined.
LOGIT_LIMIT = 1e6


class Copula(ABC):
    """The joint law of u, the previous interval's quantile, and v, the next one's.

    The methods named `logit_` work on logits. Their `past` has a column for each lag, latest first.
    """

    @property
    def order(self) -> int:
        """How many past intervals it joins to the next."""
        return 1

    @abstractmethod
    def logit_log_density(self, past: Floats, following: Floats) -> Floats:
        """The log density of the next quantile."""

    @abstractmethod
    def logit_conditional(self, past: Floats, following: Floats) -> Floats:
        """The logit of the chance that the next quantile is no larger than `following`."""

    @abstractmethod
    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        """The logit at which `logit_conditional` equals `level`."""

    def at_order(self, order: int) -> "Copula":
        """The copula of the next interval with fewer past ones."""
        return self

    def logit_chain(self, count: int, rng: np.random.Generator) -> Floats | None:
        """The logits of a stationary chain, if there is a quicker way than `logit_inverse`."""
        return None

    def pdf(self, u: ArrayLike, v: ArrayLike) -> Floats:
        """The density of `v` given `u`."""
        return floats(np.exp(self._apply(self.logit_log_density, u, v)))

    def conditional_cdf(self, u: ArrayLike, v: ArrayLike) -> Floats:
        """P(V ≤ v | U = u)."""
        return floats(special.expit(self._apply(self.logit_conditional, u, v)))

    def conditional_quantile(self, u: ArrayLike, level: ArrayLike) -> Floats:
        """The v at which `conditional_cdf(u, v)` equals `level`."""
        return floats(special.expit(self._apply(self.logit_inverse, u, level)))

    def __repr__(self) -> str:
        values = (getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]
        return f"{type(self).__name__}({', '.join(map(_brief, values))})"

    def rotated(self, degrees: int) -> "Rotated":
        """Turned by 90 or 270 degrees for negative dependence, or by 180 to swap the tails."""
        return Rotated(self, degrees)

    def _apply(
        self, method: Callable[[Floats, Floats], Floats], u: ArrayLike, v: ArrayLike
    ) -> Floats:
        if self.order > 1:
            raise InputError(
                "This copula joins more than two intervals; use it in a CopulaProcess."
            )
        pair = floats(np.broadcast_arrays(u, v))
        if not ((pair >= 0) & (pair <= 1)).all():
            raise InputError("A copula takes probabilities; pass values from 0 to 1.")
        first, second = np.clip(special.logit(pair), -700, 700).reshape(2, -1)
        return method(first[:, None], second).reshape(pair.shape[1:])


class Staged(Copula):
    """A copula whose formulas begin with terms that no parameter enters.

    Those are the costly part, so a fit finds them once.
    """

    @abstractmethod
    def terms(self, past: Floats, following: Floats) -> tuple[Floats, ...]:
        """What the formulas need of the logits, whatever the parameters."""

    @abstractmethod
    def log_density_from(self, terms: tuple[Floats, ...]) -> Floats:
        """`logit_log_density`, from `terms`."""

    @abstractmethod
    def conditional_from(self, terms: tuple[Floats, ...]) -> Floats:
        """`logit_conditional`, from `terms`."""

    def logit_log_density(self, past: Floats, following: Floats) -> Floats:
        return self.log_density_from(self.terms(past, following))

    def logit_conditional(self, past: Floats, following: Floats) -> Floats:
        return self.conditional_from(self.terms(past, following))


def signs_of(degrees: int) -> tuple[int, int]:
    """What a rotation does to the logits of the past and of the following interval."""
    return (-1 if degrees in (90, 180) else 1, -1 if degrees in (180, 270) else 1)


def _brief(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_brief, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


@savable("copula.independence")
@dataclass(frozen=True, repr=False)
class Independence(Copula):
    """C(u, v) = uv: no dependence."""

    def logit_log_density(self, past: Floats, following: Floats) -> Floats:
        return np.zeros_like(following)

    def logit_conditional(self, past: Floats, following: Floats) -> Floats:
        return following

    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        return level


@savable("copula.rotated")
@dataclass(frozen=True, repr=False)
class Rotated(Copula):
    """A copula with u replaced by 1 - u (90 degrees), v by 1 - v (270), or both (180)."""

    copula: Copula
    degrees: int

    def __post_init__(self) -> None:
        if self.degrees not in (0, 90, 180, 270):
            raise InputError(f"degrees must be 0, 90, 180 or 270; got {self.degrees!r}.")
        if not isinstance(self.copula, Copula) or self.copula.order != 1:
            raise InputError("Only a copula of two intervals rotates, such as Clayton(2).")

    def logit_log_density(self, past: Floats, following: Floats) -> Floats:
        first, second = signs_of(self.degrees)
        return self.copula.logit_log_density(first * past, second * following)

    def logit_conditional(self, past: Floats, following: Floats) -> Floats:
        first, second = signs_of(self.degrees)
        return second * self.copula.logit_conditional(first * past, second * following)

    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        first, second = signs_of(self.degrees)
        return second * self.copula.logit_inverse(first * past, second * level)
