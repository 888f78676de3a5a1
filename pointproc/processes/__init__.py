"""Point processes: what is simulated, and what an estimator returns."""

from pointproc.processes.base import PointProcess
from pointproc.processes.copula import CopulaProcess
from pointproc.processes.markov import MarkovISIProcess
from pointproc.processes.modulated import Model, RateModulatedProcess
from pointproc.processes.renewal import PoissonProcess, RenewalProcess
from pointproc.processes.two_compartment import TwoCompartmentNeuron

__all__ = [
    "CopulaProcess",
    "MarkovISIProcess",
    "Model",
    "PointProcess",
    "PoissonProcess",
    "RateModulatedProcess",
    "RenewalProcess",
    "TwoCompartmentNeuron",
]
