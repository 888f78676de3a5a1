"""The process that the mixture estimator returns."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pointproc._arrays import Floats
from pointproc._state import savable
from pointproc.estimators.background import Background, log_time
from pointproc.estimators.mixture.components import densities, standardised
from pointproc.estimators.mixture.experts import Experts
from pointproc.estimators.mixture.features import Features
from pointproc.processes.markov.process import JointLaw


@savable("process.mixture")
@dataclass(frozen=True, repr=False, eq=False)
class MixtureProcess(JointLaw):
    """log T ~ sum over k of w_k(past) Normal(m_k(past), s_k(past)^2).

    The logits of w, m and log s are linear in bounded features of the past intervals.
    """

    marginal: Floats  # the components at order 0
    start: Floats  # those from which the regressions started
    features: Features | None
    levels: tuple[Experts, ...]  # one for each order from 1
    background: Background
    noise_columns = 2

    def __post_init__(self) -> None:
        self.set_order(len(self.levels))

    @property
    def n_components(self) -> int:
        return int((self.start if self.order else self.marginal).shape[1])

    def _parameters(self, previous: Floats) -> Floats:
        if self.features is None:
            return self.marginal[:, :, None]
        return self.levels[-1].parameters(self.features(previous, self.levels[-1].used))

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        weight, z, precision = standardised(self._parameters(previous), log_time(elapsed))
        density = np.where(np.abs(z) < 14, densities(weight, z, precision), 0).sum(axis=0)
        survival = (weight * special.ndtr(-z)).sum(axis=0)
        return self.background.under(elapsed, density / np.maximum(elapsed, 1e-300), survival)

    def draw_next(self, noise: Floats, previous: Floats) -> Floats:
        parameters = self._parameters(previous)
        weight = standardised(parameters, np.zeros(1))[0]
        choice = noise[:, 1] / (1 - self.background.share)
        component = (weight.cumsum(axis=0)[:-1] < choice).sum(axis=0)
        _, mean, log_width = parameters[:, component, np.arange(parameters.shape[2])]
        drawn = np.exp(mean - np.exp(log_width) * special.ndtri(noise[:, 0]))
        return np.where(choice < 1, drawn, self.background.draw_next(noise, previous))

    def shortened(self, order: int) -> "MixtureProcess":
        return replace(self, levels=self.levels[:order], features=self.features if order else None)

    def __repr__(self) -> str:
        return f"MixtureProcess(order={self.order}, components={self.n_components})"
