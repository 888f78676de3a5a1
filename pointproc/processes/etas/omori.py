"""Omori's law, (1 + t / c) ** -p, and the same as a sum of exponentials.

It is the mean of exp(-u t / c) over a gamma law of u. The trapezoid rule in log u gives that to
about 1e-6, and each exponential has a recursion. So the cost is linear in the events.
"""

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc.trains.spike_train import marks_at
from pointproc.trains.table import IntervalTable

_STEP = 0.5  # in log u, for p up to 4; a sharper law needs a finer one
_SLOWEST = 1e-4  # decay over the whole span; slower ones are lumped with it
_FASTEST = 25.0  # u, beyond twice p
_FORGOTTEN = 60.0  # decays; smaller exponentials make denormal numbers, which are slow


def integral(ages: Floats, c: float, p: float) -> Floats:
    """From 0 to each age, for any p."""
    logs = np.log1p(ages / c)
    return floats(c * logs * special.exprel((1 - p) * logs))


def ages_reaching(areas: Floats, c: float, p: float) -> Floats:
    """The inverse of `integral`."""
    return floats(c * np.expm1(areas / c if p == 1 else np.log1p((1 - p) * areas / c) / (1 - p)))


def decay_rates(c: float, p: float, span: float) -> Floats:
    """In hertz. They serve this c or a longer one, and this p or a lower one, for so long."""
    slowest, fastest = np.log([_SLOWEST / max(span, c), (2 * p + _FASTEST) / c])
    return floats(np.exp(np.arange(fastest, slowest, -_STEP / max(np.sqrt(p / 4), 1))[::-1]))


def weights(rates: Floats, c: float, p: float) -> Floats:
    """Those of the exponentials."""
    step = np.log(rates[1] / rates[0])
    found = step * np.exp(p * np.log(c * rates) - c * rates - special.gammaln(p))
    found[0] /= -np.expm1(-p * step)  # with all the slower ones
    return floats(found)


def faded(ages: Floats, rates: Floats) -> Floats:
    """What is left of each exponential, along age and rate."""
    exponents = np.multiply.outer(ages, -rates)
    return floats(np.exp(np.maximum(exponents, -_FORGOTTEN, out=exponents), out=exponents))


class Past:
    """The events that each row of a table knows of, with their excess over a reference mark."""

    def __init__(self, table: IntervalTable, mark: str | None, reference: float) -> None:
        self._table, self._mark, self._reference = table, mark, reference
        self._excesses = np.zeros(len(table))
        firsts = np.flatnonzero(np.diff(table.part, prepend=-1)).tolist()
        for rows in map(slice, firsts, [*firsts[1:], len(table)]):
            self._excesses[rows] = self._excess_at(rows.start, table.opened[rows])
        self._older = []
        for run in table.runs() if table.in_lead.any() else ():
            if len(times := table.before_table(run.start)):
                ages = table.opened[run.start] - times
                self._older.append((run.start, ages, self._excess_at(run.start, times)))

    @property
    def span(self) -> float:
        """No event is older than this, at the end of any row."""
        oldest = max((ages[0] for _, ages, _ in self._older), default=0.0)
        return float(self._table.intervals.sum() + oldest)

    def traces(self, alpha: float, rates: Floats, fading: Floats) -> Floats:
        """As each row opens, the sum over its events of their sizes times each exponential.

        `fading` is `faded` over the rows' own intervals.
        """
        from pointproc.processes.etas.loops import carry

        sizes = np.where(self._table.waiting, 0, np.exp(alpha * self._excesses))
        found = np.repeat(sizes[:, None], len(rates), axis=1)
        for row, ages, excesses in self._older:
            found[row] += np.exp(alpha * excesses) @ faded(ages, rates)
        carry(found, fading, self._table.depth)
        return floats(found)

    def _excess_at(self, row: int, times: Floats) -> Floats:
        """A mark that is not known counts as the reference."""
        window = self._table.window_of(row)
        if self._mark is None or window is None or not (len(window) or window.lead_in):
            return np.zeros(len(times))
        return floats(np.nan_to_num(marks_at(window, times)[self._mark] - self._reference))
