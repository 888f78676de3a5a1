"""Gaussian copulas, of two intervals or of many."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pointproc._arrays import Floats, floats, vector
from pointproc._errors import InputError, require_number
from pointproc._state import savable
from pointproc.copulas.base import Copula, Staged
from pointproc.copulas.logits import from_score, to_score


class _Autoregression(Staged):
    """Normal scores that follow a stationary autoregression of unit variance."""

    partial_correlations: tuple[float, ...]

    @property
    def order(self) -> int:
        return len(self.partial_correlations)

    @cached_property
    def _regression(self) -> tuple[Floats, float]:
        """The coefficients and the innovation's standard deviation, by Durbin-Levinson."""
        coefficients, variance = np.empty(0), 1.0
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
        score, log_spread = terms[1], np.log(self._regression[1])
        return floats((score**2 - self._innovation(terms) ** 2) / 2 - log_spread)

    def conditional_from(self, terms: tuple[Floats, ...]) -> Floats:
        return from_score(self._innovation(terms))

    def logit_inverse(self, past: Floats, level: Floats) -> Floats:
        coefficients, spread = self._regression
        return from_score(to_score(past) @ coefficients + spread * to_score(level))

    def shortened(self, order: int) -> Copula:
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
