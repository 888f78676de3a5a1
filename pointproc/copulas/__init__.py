"""Copulas: the dependence between successive intervals, apart from their law."""

from pointproc.copulas.archimedean import Clayton, Frank, Gumbel
from pointproc.copulas.base import Copula, Independence, Rotated
from pointproc.copulas.fgm import FGM
from pointproc.copulas.gaussian import Gaussian, GaussianAR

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
