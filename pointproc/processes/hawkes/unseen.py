"""What the spikes before a window still cause in it, if they were not seen.

A Hawkes process that was already running is owed some spikes by its past. That number is taken to
be gamma, with its true mean and variance, on a few levels. What is then seen weighs the levels.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from pointproc._arrays import Floats, Integers, floats
from pointproc.trains.table import IntervalTable

_LEVELS = 8
_FORGOTTEN = 30.0  # decays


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
        left, spent = self.left(table, rows), -np.expm1(-elapsed[:, None] / self.decays)[:, None]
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
