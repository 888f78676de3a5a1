"""The linear Hawkes process with exponential kernels.

One that was already running is owed some spikes by its unseen past. That number is taken to be
gamma, with its true mean and variance, on a few levels. What is then seen weighs the levels.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from pointproc._arrays import Floats, Integers, floats, vector
from pointproc._errors import InputError, require_number, require_positive
from pointproc._state import savable
from pointproc.processes.intensity import TableLaw
from pointproc.processes.laws import LOG_DENSITY, LOG_SURVIVAL
from pointproc.processes.windows import MOST_SPIKES, filled, window_after, within_limit
from pointproc.trains import SpikeTrain
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import tabulate

_LEVELS = 8
_FORGOTTEN = 30.0  # decays
_MOST_WHEN_UNSTABLE = MOST_SPIKES // 20


class Unseen(NamedTuple):
    """For each level: the spikes that are owed at each decay when watching begins, and a chance."""

    owed: Floats
    chances: Floats
    decays: Floats

    @classmethod
    def of(cls, baseline: float, branching: Floats, decays: Floats) -> "Unseen | None":
        """None for a process that has no steady state, or no past to speak of."""
        if not 1e-9 < branching.sum() < 1 - 1e-9:
            return None
        rate = baseline / (1 - branching.sum())
        mean = branching * rate * decays
        drift = np.outer(np.ones(len(decays)), branching / decays) - np.diag(1 / decays)
        covariance = linalg.solve_continuous_lyapunov(drift, np.full(drift.shape, -rate))
        shape = mean.sum() ** 2 / (branching @ covariance @ branching)
        # Gauss's rule for a gamma law, from the recurrence of Laguerre's polynomials.
        steps = np.arange(_LEVELS)
        beside = np.sqrt(steps[1:] * (steps[:-1] + shape))
        levels, vectors = linalg.eigh_tridiagonal(2 * steps + shape, beside)
        return cls(np.outer(np.maximum(levels, 0) / shape, mean), vectors[0] ** 2, decays)

    def felt_in(self, table: IntervalTable) -> Integers:
        """The rows on which it still acts."""
        after_wait = np.flatnonzero(table.waiting | (table.run_depth > table.depth))
        recent = _since_start(table, after_wait) < _FORGOTTEN * float(self.decays.max())
        return after_wait[recent]

    def left(self, table: IntervalTable, rows: Integers) -> Floats:
        """What is still owed when each row opens, by row, level and decay."""
        fading = np.exp(-_since_start(table, rows)[:, None] / self.decays)
        return floats(self.owed * fading[:, None])

    def added(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> tuple[Floats, Floats]:
        """What each level adds to the rate at `elapsed` in each row, and to its integral."""
        left = self.left(table, rows)
        spent = -np.expm1(-elapsed[:, None] / self.decays)[:, None]
        return (left * (1 - spent)) @ (1 / self.decays), (left * spent).sum(axis=2)

    def log_chances(self, table: IntervalTable, rows: Integers, own_rates: Floats) -> Floats:
        """Of the levels, when each of the rows from `felt_in` opens.

        `own_rates` is the rate at the end of each of them, without the unseen past.
        """
        rates, areas = self.added(table, rows, table.intervals[rows])
        evidence = np.log1p(rates / own_rates[:, None]) - areas
        before = evidence.cumsum(axis=0) - evidence
        in_run = before - before[np.arange(len(rows)) - table.run_depth[rows]]
        return floats(special.log_softmax(in_run + np.log(self.chances + 1e-300), axis=1))


def _since_start(table: IntervalTable, rows: Integers) -> Floats:
    return floats(table.opened[rows] - table.opened[rows - table.run_depth[rows]])


@savable("process.hawkes")
@dataclass(frozen=True, repr=False)
class HawkesProcess(TableLaw):
    """rate(t) = baseline + sum over earlier spikes s of branching / decay * exp(-(t - s) / decay).

    Likelihood and simulation are exact, and linear in the spikes. The mean rate is
    baseline / (1 - branching), with the branchings summed. In a whole window with no lead-in, the
    spikes that an unseen past still causes are averaged over.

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
        branching = vector(self.branching, "branching")
        decay = vector(self.decay, "decay")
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
    def _branchings(self) -> Floats:
        return floats(np.ravel(self.branching))

    @cached_property
    def _decays(self) -> Floats:
        return floats(np.ravel(self.decay))

    @cached_property
    def _unseen(self) -> Unseen | None:
        return Unseen.of(self.baseline, self._branchings, self._decays)

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        owed = self._owed_to_seen(table)
        rate, area = self._rate_and_area(owed[rows], elapsed)
        found = np.array([np.log(rate) - area, -area])
        if self._unseen is None or not table.whole:
            return found
        felt, log_chances = self._weighed(self._unseen, table, owed)
        early = np.isin(rows, felt)
        rates, areas = self._unseen.added(table, rows[early], elapsed[early])
        lasting = log_chances[felt.searchsorted(rows[early])] - areas
        log_gains = np.log1p(rates / rate[early, None])
        found[LOG_DENSITY, early] += special.logsumexp(lasting + log_gains, axis=1)
        found[LOG_SURVIVAL, early] += special.logsumexp(lasting, axis=1)
        return found

    def _rate_and_area(self, owed: Floats, elapsed: Floats) -> tuple[Floats, Floats]:
        spent = -np.expm1(-elapsed[:, None] / self._decays)
        rate = self.baseline + (owed * (1 - spent)) @ (1 / self._decays)
        return rate, self.baseline * elapsed + (owed * spent).sum(axis=1)

    def _owed_to_seen(self, table: IntervalTable) -> Floats:
        """For each decay, how many spikes the known ones have still to cause as each row opens."""
        from pointproc.processes.hawkes.loops import traces

        decays = self._decays
        found = traces(table.intervals, table.depth, table.waiting, decays)
        for run in table.runs() if table.in_lead.any() else ():
            opened = table.opened[run]
            older = table.before_table(run.start)
            trace = np.exp((older[:, None] - opened[0]) / decays).sum(axis=0)
            found[run] += trace * np.exp((opened[0] - opened[:, None]) / decays)
        return floats(found * self._branchings)

    def _weighed(
        self, unseen: Unseen, table: IntervalTable, owed: Floats
    ) -> tuple[Integers, Floats]:
        """The rows on which the unseen past acts, and the log chances of its levels in each."""
        felt = unseen.felt_in(table)
        own_rates, _ = self._rate_and_area(owed[felt], table.intervals[felt])
        return felt, unseen.log_chances(table, felt, own_rates)

    def _owed(self, train: SpikeTrain) -> tuple[Floats, Floats]:
        """The spikes that the past has still to cause when the train's window ends.

        It gives a row of them, by decay, for each level of the unseen past; and their chances.
        """
        table = tabulate([train], keep_last=True)
        owed = self._owed_to_seen(table)
        last = np.array([len(table) - 1])
        levels = owed[last]
        chances = np.ones(1)
        if self._unseen is not None:
            felt, log_chances = self._weighed(self._unseen, table, owed)
            if last in felt:
                _, areas = self._unseen.added(table, last, table.intervals[last])
                levels = levels + self._unseen.left(table, last)[0]
                chances = special.softmax(log_chances[-1] - areas[0])
        return levels * np.exp(-table.intervals[-1] / self._decays), chances

    def _spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        from pointproc.processes.hawkes.loops import invert

        levels, chances = self._owed(train)
        owed = chances @ levels
        baseline = float(self.baseline)
        draws = np.array(rescaled)
        return invert(draws, train.stop, stop, baseline, owed, self._branchings, self._decays)

    def _forecast(self, train: SpikeTrain, stop: float, rng: np.random.Generator) -> SpikeTrain:
        """Generation by generation: each spike has a Poisson number of children, each delayed."""
        branching = self._branchings
        decays = self._decays
        length = stop - train.stop
        within_limit(self.baseline * length)
        uncaused = rng.poisson(self.baseline * length)
        levels, chances = self._owed(train)
        owed = levels[rng.choice(len(levels), p=chances)]
        within_limit(owed.sum())
        of_past = np.repeat(decays, rng.poisson(owed))
        born = train.stop + np.r_[rng.uniform(0, length, uncaused), rng.exponential(of_past)]
        generations = [born[born <= stop]]
        count = len(generations[0])
        while len(parents := generations[-1]):
            expected = count + len(parents) * branching.sum()
            if branching.sum() >= 1 and expected > _MOST_WHEN_UNSTABLE:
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
        branching = _listed(self._branchings)
        decay = _listed(self._decays)
        return f"HawkesProcess(baseline={self.baseline:.4g}, branching={branching}, decay={decay})"


def _listed(values: Floats) -> str:
    text = ", ".join(f"{value:.4g}" for value in values)
    return f"({text})" if len(values) > 1 else text
