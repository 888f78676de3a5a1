"""The linear Hawkes process with exponential kernels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pointproc._arrays import Floats, Integers, floats, vector
from pointproc._errors import InputError, require_number, require_positive
from pointproc._state import savable
from pointproc.processes.intensity import TableLaw
from pointproc.processes.windows import MOST_SPIKES, filled, window_after, within_limit
from pointproc.trains import SpikeTrain
from pointproc.trains.table import IntervalTable

_MOST_CANDIDATES = 32_768
_MOST_WHEN_UNSTABLE = MOST_SPIKES // 20


@savable("process.hawkes")
@dataclass(frozen=True, repr=False)
class HawkesProcess(TableLaw):
    """rate(t) = baseline + sum over earlier spikes s of branching / decay * exp(-(t - s) / decay).

    Likelihood and simulation are exact, and linear in the spikes. A simulation starts with no
    spike behind it. The mean rate is baseline / (1 - branching), with the branchings summed.

    Parameters
    ----------
    baseline
        In hertz.
    branching
        How many further spikes each spike causes. From a sum of 1 on, the rate grows for ever.
    decay
        In seconds. For several decays, give a list here and one as long for `branching`.

    Examples
    --------
    >>> HawkesProcess(baseline=2, branching=0.5, decay=0.1).hazard(0.0).item()
    7.0
    """

    baseline: float
    branching: float | tuple[float, ...]
    decay: float | tuple[float, ...]

    def __post_init__(self) -> None:
        require_positive("baseline", self.baseline)
        branching, decay = vector(self.branching, "branching"), vector(self.decay, "decay")
        if len(branching) != len(decay) or not len(decay):
            raise InputError(
                f"There are {len(branching)} branchings for {len(decay)} decays; give one of each."
            )
        for ratio, time in zip(branching.tolist(), decay.tolist(), strict=True):
            require_number("branching", ratio, 0)
            require_positive("decay", time)
        for name, values in (("branching", branching), ("decay", decay)):
            if np.ndim(getattr(self, name)):
                object.__setattr__(self, name, tuple(values.tolist()))

    @cached_property
    def _kernels(self) -> Floats:
        """A row of branching ratios, and a row of decays."""
        return floats([np.ravel(self.branching), np.ravel(self.decay)])

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        from pointproc.processes.hawkes.loops import traces

        branching, decays = self._kernels
        owed = traces(table.intervals, table.depth, table.waiting, decays)[rows] * branching
        spent = -np.expm1(-elapsed[:, None] / decays)
        rate = self.baseline + (owed * (1 - spent)) @ (1 / decays)
        area = self.baseline * elapsed + (owed * spent).sum(axis=1)
        return np.array([np.log(rate) - area, -area])

    def _owed(self, train: SpikeTrain) -> Floats:
        """For each decay, how many spikes the train has still to cause when its window ends."""
        branching, decays = self._kernels
        return floats(branching * np.exp((train.times[:, None] - train.stop) / decays).sum(axis=0))

    def spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        from pointproc.processes.hawkes.loops import invert

        baseline, draws = float(self.baseline), np.array(rescaled)
        return invert(draws, train.stop, stop, baseline, self._owed(train), self._kernels)

    def _forecast(self, train: SpikeTrain, stop: float, rng: np.random.Generator) -> SpikeTrain:
        from pointproc.processes.hawkes.loops import thin

        branching, decays = self._kernels
        stable = branching.sum() < 1
        within_limit(self.baseline * (stop - train.stop))
        state = np.r_[train.stop, self._owed(train) / decays]
        found, count, size = [], 0, 256
        while state[0] <= stop:
            draws, chances = rng.standard_exponential(size), rng.random(size)
            found.append(thin(draws, chances, state, stop, float(self.baseline), self._kernels))
            count, size = within_limit(count + len(found[-1])), min(4 * size, _MOST_CANDIDATES)
            if not stable and count > _MOST_WHEN_UNSTABLE:
                raise InputError(
                    f"{self!r} explodes: by {state[0]:g} s it has fired {count:,} times. Keep the "
                    "sum of branching below 1, or simulate less time."
                )
        return filled(window_after(train, stop), np.concatenate(found))

    def __repr__(self) -> str:
        branching, decay = (", ".join(f"{value:.4g}" for value in row) for row in self._kernels)
        if self._kernels.shape[1] > 1:
            branching, decay = f"({branching})", f"({decay})"
        return f"HawkesProcess(baseline={self.baseline:.4g}, branching={branching}, decay={decay})"
