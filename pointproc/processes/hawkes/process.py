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
    >>> round(float(HawkesProcess(baseline=2, branching=0.5, decay=0.1).hazard(0.0)), 6)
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
        """Generation by generation: each spike has a Poisson number of children, each delayed."""
        branching, decays = self._kernels
        length = stop - train.stop
        within_limit(self.baseline * length)
        uncaused = rng.poisson(self.baseline * length)
        of_past = np.repeat(decays, rng.poisson(self._owed(train)))
        born = train.stop + np.r_[rng.uniform(0, length, uncaused), rng.exponential(of_past)]
        generations = [born[born <= stop]]
        count = len(generations[0])
        while len(parents := generations[-1]):
            if (
                branching.sum() >= 1
                and count + len(parents) * branching.sum() > _MOST_WHEN_UNSTABLE
            ):
                raise InputError(
                    f"{self!r} explodes: it has fired {count:,} times, and goes on. Keep the sum "
                    "of branching below 1, or simulate less time."
                )
            sizes = rng.poisson(branching * len(parents))
            born = parents[rng.integers(len(parents), size=sizes.sum())]
            born += rng.standard_exponential(len(born)) * np.repeat(decays, sizes)
            generations.append(born[born <= stop])
            count = within_limit(count + len(generations[-1]))
        return filled(window_after(train, stop), np.sort(np.concatenate(generations)))

    def __repr__(self) -> str:
        branching, decay = (", ".join(f"{value:.4g}" for value in row) for row in self._kernels)
        if self._kernels.shape[1] > 1:
            branching, decay = f"({branching})", f"({decay})"
        return f"HawkesProcess(baseline={self.baseline:.4g}, branching={branching}, decay={decay})"
