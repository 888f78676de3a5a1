"""Point processes: what is simulated, and what an estimator returns."""

from pointproc.processes.base import PointProcess
from pointproc.processes.copula import CopulaProcess
from pointproc.processes.etas.process import ETASProcess
from pointproc.processes.hawkes.process import HawkesProcess
from pointproc.processes.intensity import IntensityProcess, require_model
from pointproc.processes.latent import factors, states  # noqa: F401 (so that archives know them)
from pointproc.processes.latent.model import LatentModel
from pointproc.processes.markov.process import MarkovISIProcess, require_markov
from pointproc.processes.modulated import RateModulatedProcess
from pointproc.processes.population.base import Network, ProcessNetwork
from pointproc.processes.population.hawkes import HawkesNetwork
from pointproc.processes.renewal import PoissonProcess, RenewalProcess
from pointproc.processes.switching.process import SwitchingProcess
from pointproc.processes.two_compartment.neuron import TwoCompartmentNeuron

__all__ = [
    "CopulaProcess",
    "ETASProcess",
    "HawkesNetwork",
    "HawkesProcess",
    "IntensityProcess",
    "LatentModel",
    "MarkovISIProcess",
    "Network",
    "PointProcess",
    "PoissonProcess",
    "ProcessNetwork",
    "RateModulatedProcess",
    "RenewalProcess",
    "SwitchingProcess",
    "TwoCompartmentNeuron",
    "require_markov",
    "require_model",
]
