"""Estimators: a train in, a process out."""

from pointproc.estimators.auto import Auto
from pointproc.estimators.base import Estimator
from pointproc.estimators.copula import CopulaEstimator
from pointproc.estimators.kernel import Kernel
from pointproc.estimators.mixture import Mixture
from pointproc.estimators.modulated import Modulated
from pointproc.estimators.poisson import Poisson
from pointproc.estimators.registry import fit, list_estimators, make_estimator, register_estimator
from pointproc.estimators.renewal import Renewal

__all__ = [
    "Auto",
    "CopulaEstimator",
    "Estimator",
    "Kernel",
    "Mixture",
    "Modulated",
    "Poisson",
    "Renewal",
    "fit",
    "list_estimators",
    "make_estimator",
    "register_estimator",
]
