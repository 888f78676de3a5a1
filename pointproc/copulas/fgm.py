"""The Farlie-Gumbel-Morgenstern copula."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pointproc._arrays import Floats, floats
from pointproc._errors import require_number
from pointproc._state import savable
from pointproc.copulas.base import Staged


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
        more, less = 1 + self.alpha, 1 - self.alpha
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
        w, rest = expit(level), expit(-level)
        root = np.sqrt(p**2 * rest + q**2 * w)
        return floats(level + np.log(q + root) - np.log(p + root))
