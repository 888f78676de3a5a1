"""Processes with independent intervals."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from pointproc._arrays import Floats
from pointproc._errors import require_number, require_positive
from pointproc._state import savable
from pointproc.copulas.logits import inverse_softplus, softplus
from pointproc.processes.distribution import Distribution
from pointproc.processes.markov.process import JointLaw


@savable("process.renewal")
@dataclass(frozen=True, repr=False)
class RenewalProcess(JointLaw):
    """Independent intervals from one law.

    Parameters
    ----------
    distribution
        Any positive SciPy distribution, in seconds: frozen, or a random-variable object.

    Examples
    --------
    >>> from scipy import stats
    >>> RenewalProcess(stats.gamma(2, scale=0.05)).simulate(100, rng=0).n_spikes
    101
    """

    distribution: Any
    order = 0

    def __post_init__(self) -> None:
        self._law.require_positive()

    @cached_property
    def _law(self) -> Distribution:
        return Distribution(self.distribution)

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        return self._law.log_law(elapsed)

    def next_inverse(self, rescaled: Floats, previous: Floats) -> Floats:
        return self._from_logit(inverse_softplus(rescaled))

    def _log_density_and_logit(self, elapsed: Floats) -> tuple[Floats, Floats]:
        log_density, log_survival = self._law.log_law(elapsed)
        logit = inverse_softplus(np.abs(log_survival))
        if (low := logit < -12).any():  # the survival function has lost these digits
            logit[low] = self._law.log_cdf(elapsed[low]) - log_survival[low]
        return log_density, logit

    def _from_logit(self, logit: Floats) -> Floats:
        if (exponential := self._law.exponential) is not None:
            shift, scale = exponential
            return shift + scale * softplus(logit)
        intervals = self._law.quantile(special.expit(logit))
        if (high := logit > 8).any():
            intervals[high] = self._law.upper_quantile(special.expit(-logit[high]))
        return intervals

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        return self._law.sample(count, rng)

    def __repr__(self) -> str:
        return f"RenewalProcess({self._law})"


@savable("process.poisson")
@dataclass(frozen=True, repr=False)
class PoissonProcess(RenewalProcess):
    """A constant hazard, after an optional dead time.

    Parameters
    ----------
    rate
        The hazard once the refractory period is over, in hertz. The mean firing rate is
        1 / (refractory + 1 / rate).
    refractory
        In seconds.

    Examples
    --------
    >>> PoissonProcess(20, refractory=0.002).hazard([0.001, 0.003]).values.round(6)
    array([ 0., 20.])
    """

    distribution: Any = field(init=False, compare=False)
    rate: float
    refractory: float = 0.0

    def __post_init__(self) -> None:
        scale = 1 / require_positive("rate", self.rate)
        shift = require_number("refractory", self.refractory, 0)
        object.__setattr__(self, "distribution", stats.expon(loc=shift, scale=scale))

    def __repr__(self) -> str:
        return f"PoissonProcess(rate={self.rate:.4g}, refractory={self.refractory:.4g})"
