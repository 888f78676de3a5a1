"""Rescaled waits as uniforms, and the test of their uniformity."""

from dataclasses import replace

import numpy as np
from scipy import special, stats

from pointproc._arrays import Floats
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import LOG_SURVIVAL, end_to_end, law_on
from pointproc.trains import Train, Trials
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table
from pointproc.validation.verdict import Outcome, smallest_of

_MOST_FOR_EXACT = 140


def rescaled_waits(
    model: IntensityProcess, train: Train, rng: np.random.Generator, *, simulated: bool = False
) -> IntervalTable:
    """A table whose `intervals` are independent Exp(1) if the model is right: the wait for each
    spike in rescaled time, with the windows laid end to end."""
    table = whole_table(train, spread=True)
    traits = model.model_traits
    # Where trials were made to start at a spike, the unseen past of their first intervals is not
    # a typical one. In a long simulated train they are too few to be worth a costly law.
    skip_start = isinstance(train, Trials) and not table.whole
    skip_start |= simulated and traits.costly_start and not many_are_cut(table)
    kept = ~table.in_lead
    if skip_start:
        kept &= table.depth >= traits.order
    lengths = -law_on(model, table, np.flatnonzero(kept))[LOG_SURVIVAL]
    # In rescaled time the rest of the last wait is Exp(1), so a draw completes it.
    return laid_end_to_end(table.select(kept), np.minimum(lengths, 1e6), rng.exponential())


def laid_end_to_end(table: IntervalTable, lengths: Floats, rest: float | None) -> IntervalTable:
    """One run with a row for each spike, at the time and in the window of the row that it closes.

    What is left after the last spike is a row too, if `rest` is given to complete it.
    """
    waits = end_to_end(table, lengths)
    closing = np.flatnonzero(table.fired)
    if rest is not None and waits[-1]:
        waits[-1] += rest
        closing = np.r_[closing, len(table) - 1]
    opened = (table.opened + table.entered)[closing]
    return replace(IntervalTable.of(waits[: len(closing)]), opened=opened, part=table.part[closing])


def uniformity(rescaled: Floats, *, with_silences: bool) -> Outcome:
    """The Kolmogorov-Smirnov test. The effect is the distance itself.

    A silent trial makes only one wait, however many spikes it lacks, and that test hardly feels
    it. So `with_silences` the longest waits are tested too, and the worse of the two counts.
    """
    count = len(rescaled)
    values = np.sort(-np.expm1(-rescaled))
    distance = float(np.abs(values - (np.arange(count) + 0.5) / count).max() + 0.5 / count)
    found = Outcome(distance, _kolmogorov_p_value(distance, count), count * distance**2, distance)
    if not with_silences:
        return found
    p_silences, share = _long_silences(rescaled)
    p_value, evidence = smallest_of(np.array([found.p_value, p_silences]))
    if p_silences < max(found.p_value, 1e-3) and (share >= distance or found.p_value > 0.05):
        return Outcome(distance, p_value, evidence, share, where=float(np.argmax(rescaled)))
    return found._replace(p_value=p_value, evidence=evidence)


def _kolmogorov_p_value(distance: float, count: int) -> float:
    """Exact for a short train. For a long one that is slow, and Vrbik's (2018) series serves."""
    if count <= _MOST_FOR_EXACT:
        return float(stats.kstwo.sf(distance, count))
    scaled = distance * np.sqrt(count)
    return float(special.kolmogorov(scaled + 1 / (6 * np.sqrt(count)) + (scaled - 1) / (4 * count)))


def _long_silences(rescaled: Floats) -> tuple[float, float]:
    """The p-value of the rescaled time beyond what one wait in all should reach, and its share.

    Under the model a Poisson number of waits pass that mark, each by Exp(1).
    """
    excess = float(np.maximum(rescaled - np.log(len(rescaled)), 0).sum())
    p_value = 1.0
    if excess:
        counts = np.arange(1, 40)
        p_value = np.exp(-1 - special.gammaln(counts + 1)) @ special.gammaincc(counts, excess)
    return float(p_value), excess / float(rescaled.sum())
