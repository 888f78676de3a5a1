"""Copulas: the dependence between successive intervals, apart from their law."""

from pointproc.copulas.base import Copula, Independence, Rotated
from pointproc.copulas.families import FGM, Clayton, Frank, Gaussian, GaussianAR, Gumbel

__all__ = [
    "FGM",
    "Clayton",
    "Copula",
    "Frank",
    "Gaussian",
    "GaussianAR",
    "Gumbel",
    "Independence",
    "Rotated",
]
