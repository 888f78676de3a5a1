"""Estimators: a train in, a process out."""

from pointproc.estimators import networks  # noqa: F401 (which registers them)
from pointproc.estimators.adaptive import Adaptive
from pointproc.estimators.auto.estimator import Auto
from pointproc.estimators.base import Estimator
from pointproc.estimators.copula import CopulaEstimator
from pointproc.estimators.etas import ETAS
from pointproc.estimators.hawkes.estimator import Hawkes
from pointproc.estimators.kernel.estimator import Kernel
from pointproc.estimators.latent import factors, states  # noqa: F401
from pointproc.estimators.likelihood.estimator import Likelihood
from pointproc.estimators.mixture.estimator import Mixture
from pointproc.estimators.modulated import Modulated
from pointproc.estimators.poisson import Poisson
from pointproc.estimators.population import PopulationEstimator
from pointproc.estimators.registry import fit, list_estimators, make_estimator, register_estimator
from pointproc.estimators.renewal import Renewal
from pointproc.estimators.switching import Switching

__all__ = [
    "ETAS",
    "Adaptive",
    "Auto",
    "CopulaEstimator",
    "Estimator",
    "Hawkes",
    "Kernel",
    "Likelihood",
    "Mixture",
    "Modulated",
    "Poisson",
    "PopulationEstimator",
    "Renewal",
    "Switching",
    "fit",
    "list_estimators",
    "make_estimator",
    "register_estimator",
]
