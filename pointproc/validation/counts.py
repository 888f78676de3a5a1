"""Counts against the rate's integral, in stretches of every length.

In rescaled time a right model's spikes are a Poisson process of rate 1. So a stretch in which the
rate's integral is w holds a Poisson number of spikes, of mean w, whatever came before.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc.trains.table import IntervalTable
from pointproc.validation.verdict import UNTESTABLE, Outcome, smallest_of

_FEWEST_WAITS = 20
_FEWEST_EXPECTED = 0.25  # spikes, in the shortest stretches
_MOST_HALVINGS = 20
_FEWEST_PAIRS = 4


class Stray(NamedTuple):
    """Where the counts stray most: in one stretch, or in all of some length if `time` is NaN."""

    seconds: float = np.nan
    time: float = np.nan
    trial: int = 0
    seen: float = np.nan
    expected: float = np.nan


class _Misfit(NamedTuple):
    """What one test finds at one length of stretch."""

    p_value: float
    effect: float
    length: float  # in expected spikes
    start: float = np.nan  # of the one stretch that stands out, in rescaled time
    seen: float = np.nan


def counts(rescaled: IntervalTable, mean_wait: float) -> tuple[Outcome, Stray]:
    """Two tests at each length, from the whole recording down by halves.

    One is of the stretch that strays most, and its effect is the share of all the spikes that are
    missing or too many there. The other is of the scatter of all the stretches.
    """
    if len(rescaled) < _FEWEST_WAITS:
        return UNTESTABLE, Stray()
    times = np.cumsum(rescaled.intervals)
    total = float(times[-1]) + 1e-12
    halvings = int(np.clip(np.log2(total / _FEWEST_EXPECTED), 1, _MOST_HALVINGS))
    halves = floats(np.histogram(times[:-1], 2**halvings, (0, total))[0])
    misfits = []
    while len(halves) > 1:
        misfits.append(_worst_stretch(halves, total))
        if len(halves) >= 2 * _FEWEST_PAIRS:
            misfits.append(_scatter(halves, total))
        halves = halves[::2] + halves[1::2]
    p_value, evidence = smallest_of(floats([each.p_value for each in misfits]))
    # Of several that are beyond doubt, the largest says the most.
    clearest = max(min(each.p_value for each in misfits), 1e-6)
    worst = max((each for each in misfits if each.p_value <= clearest), key=lambda m: m.effect)
    outcome = Outcome(evidence, p_value, evidence, worst.effect)
    if np.isnan(worst.start):
        return outcome, Stray(worst.length * mean_wait)
    row = min(int(times.searchsorted(worst.start + worst.length / 2)), len(times) - 1)
    place = float(rescaled.opened[row]), int(rescaled.part[row])
    return outcome, Stray(worst.length * mean_wait, *place, worst.seen, worst.length)


def _worst_stretch(halves: Floats, total: float) -> _Misfit:
    """Among those that are made of two neighbours, by Poisson's tails (as mid-p values)."""
    seen = halves[:-1] + halves[1:]
    due = 2 * total / len(halves)
    fewest, most = seen.min(), seen.max()
    too_few = (special.pdtr(fewest, due) + special.gammaincc(fewest, due)) / 2
    too_many = (special.pdtrc(most, due) + special.gammainc(most, due)) / 2
    place = int(seen.argmin() if too_few < too_many else seen.argmax())
    p_value = -np.expm1(len(seen) * np.log1p(-min(2 * too_few, 2 * too_many, 1 - 1e-16)))
    effect = abs(seen[place] - due) / max(total, halves.sum())
    return _Misfit(float(p_value), float(effect), due, place * due / 2, float(seen[place]))


def _scatter(halves: Floats, total: float) -> _Misfit:
    """Whether neighbours differ by more than a fair coin would make them, given their sum.

    The effect is the lesser of two shares: that by which the counts scatter too widely, and that by
    which the rate would have to be off for it.
    """
    sums = halves[::2] + halves[1::2]
    fano = ((halves[::2] - halves[1::2]) ** 2).sum() / max(sums.sum(), 1)
    freedom = sums.sum() ** 2 / max(sums @ (sums - 1), 1)
    due = total / len(halves)
    effect = min(np.sqrt(fano) - 1, np.sqrt(max(fano - 1, 0) / due))
    return _Misfit(float(special.chdtrc(freedom, freedom * fano)), float(max(effect, 0)), due)
