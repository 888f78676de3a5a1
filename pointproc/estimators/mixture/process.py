"""The process that the mixture estimator returns."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc._state import savable
from pointproc.estimators.background import Background, log_time
from pointproc.estimators.mixture.components import (
    Parameters,
    densities,
    standardised,
    weights_and_precisions,
)
from pointproc.estimators.mixture.experts import Experts
from pointproc.estimators.mixture.features import BLOCK, Features
from pointproc.processes.markov.process import JointLaw, set_order

_REACH = 14  # standard deviations, beyond which a component is nothing beside the background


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
    _noise_columns = 2

    def __post_init__(self) -> None:
        set_order(self, len(self.levels))

    @property
    def n_components(self) -> int:
        return int((self.start if self.order else self.marginal).shape[1])

    @property
    def _last_lag(self) -> int:
        """The earliest interval of the past that any term reads."""
        return (int(self.levels[-1].used.max()) + BLOCK - 1) // BLOCK if self.order else 0

    def _parameters(self, previous: Floats) -> Floats | Parameters:
        if self.features is None:
            return self.marginal[:, :, None]
        return self.levels[-1].parameters(self.features(previous, self.levels[-1].used))

    def _standardised(self, x: Floats, previous: Floats) -> tuple[Floats, Floats, Floats]:
        """As `standardised`. Along a curve many rows share a past, which is then read once."""
        if not self.order or (previous[1:, 0] != previous[:-1, 0]).sum() >= len(x) // 2:
            return standardised(self._parameters(previous), x)
        starts = np.flatnonzero(np.r_[True, (previous[1:] != previous[:-1]).any(axis=1)])
        logits, means, log_widths = self._parameters(previous[starts])
        lengths = np.diff(starts, append=len(x))
        weight, precision, means = (
            each if each.shape[1] == 1 else np.repeat(each, lengths, axis=1)
            for each in (*weights_and_precisions(logits, log_widths), means)
        )
        return weight, (x - means) * precision, precision

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        weight, z, precision = self._standardised(log_time(elapsed), previous)
        near = np.abs(z) < _REACH
        density = (densities(weight, z, precision) * near).sum(axis=0)
        if near.sum() > near.size / 2:
            above = special.ndtr(-z)
        else:  # a comb, whose teeth are mostly far away
            above = floats(z < 0)
            places = np.flatnonzero(near)
            above.put(places, special.ndtr(-z.take(places)))
        survival = (weight * above).sum(axis=0)
        return self.background.under(elapsed, density / np.maximum(elapsed, 1e-300), survival)

    def _draw_next(self, noise: Floats, previous: Floats) -> Floats:
        logits, means, log_widths = self._parameters(previous)
        weight, _ = weights_and_precisions(logits, log_widths[:, :1])
        choice = noise[:, 1] / (1 - self.background.share)
        component = (weight.cumsum(axis=0)[:-1] < choice).sum(axis=0)
        mean, log_width = (
            each[component, np.arange(each.shape[1])] for each in (means, log_widths)
        )
        drawn = np.exp(mean - np.exp(log_width) * special.ndtri(noise[:, 0]))
        return np.where(choice < 1, drawn, self.background._draw_next(noise, previous))

    def _shortened(self, order: int) -> "MixtureProcess":
        return replace(self, levels=self.levels[:order], features=self.features if order else None)

    def __repr__(self) -> str:
        return f"MixtureProcess(order={self.order}, components={self.n_components})"
