"""A broad law that fitted models keep a little of, so that no interval is impossible."""

from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable
from pointproc.processes.laws import LOG_DENSITY
from pointproc.processes.markov.process import JointLaw

_SHAPE = 3.0


@savable("process.background")
@dataclass(frozen=True, repr=False)
class Background(JointLaw):
    """The Lomax law of shape 3: flat near 0, with a power tail but a finite variance.

    `share` is the weight that it takes in a mixture.
    """

    mean: float
    share: float
    order = 0

    @classmethod
    def of(cls, intervals: Floats) -> "Background":
        """Half an observation's worth."""
        return cls(float(intervals.mean()), 0.5 / (len(intervals) + 1))

    @property
    def _scale(self) -> float:
        return (_SHAPE - 1) * self.mean

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        growth = np.log1p(elapsed / self._scale)
        return np.log(_SHAPE / self._scale) - (_SHAPE + 1) * growth, -_SHAPE * growth

    def next_inverse(self, rescaled: Floats, previous: Floats) -> Floats:
        return floats(self._scale * np.expm1(rescaled / _SHAPE))

    def integrals(self, elapsed: Floats, times: Integers) -> Floats:
        """The density at each of `elapsed`, integrated to infinity 0, 1 or 2 `times`."""
        factors = floats([_SHAPE / self._scale, 1, self.mean])
        return floats(factors[times] * (1 + elapsed / self._scale) ** (times - _SHAPE - 1))

    def weighted_density(self, elapsed: Floats) -> Floats:
        return floats(self.share * np.exp(self.log_law(elapsed, elapsed)[LOG_DENSITY]))

    def under(self, elapsed: Floats, density: Floats, survival: Floats) -> tuple[Floats, Floats]:
        """The logs of another law's density and survival, with this one's share mixed in."""
        inverse = self._scale / (self._scale + elapsed)
        tail = self.share * inverse * inverse * inverse
        rest = 1 - self.share
        with np.errstate(divide="ignore"):
            log_density = np.log(rest * density + (_SHAPE / self._scale) * inverse * tail)
            log_survival = np.log(np.minimum(rest * survival + tail, 1))
        if (far := inverse < 1e-60).any():  # the powers above underflow
            own = np.log(self.share) + floats(self.log_law(elapsed[far], elapsed))
            log_density[far], log_survival[far] = own
        return log_density, log_survival

    def __repr__(self) -> str:
        return f"Background(mean={self.mean:.4g})"


def log_time(elapsed: Floats) -> Floats:
    return floats(np.log(np.maximum(elapsed, 1e-300)))


def robust_spread(values: Floats) -> float:
    """A standard deviation that a few wild values do not move."""
    return float(np.clip(values, *np.quantile(values, [0.01, 0.99])).std() or values.std())
