"""A model's residuals, as rescaled waits or as expected spikes; and the test of uniformity."""

from dataclasses import replace

import numpy as np
from scipy import special, stats

from pointproc._arrays import Floats, Integers
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import LOG_SURVIVAL, end_to_end, hazard_of, law_on
from pointproc.trains import Train, Trials
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table
from pointproc.validation.verdict import Outcome, smallest_of

POINTS_PER_SPIKE = 10  # that are kept of a rate
_LEAST_KEPT = 0.05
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
    return _laid_end_to_end(table.select(kept), np.minimum(lengths, 1e6), rng.exponential())


def _laid_end_to_end(table: IntervalTable, lengths: Floats, rest: float) -> IntervalTable:
    """One run with a row for each spike, at the time and in the window of the row that it closes.

    What is left after the last spike is a row too, which `rest` completes.
    """
    waits = end_to_end(table, lengths)
    closing = np.flatnonzero(table.fired)
    if waits[-1]:
        waits[-1] += rest
        closing = np.r_[closing, len(table) - 1]
    opened = (table.opened + table.entered)[closing]
    return replace(IntervalTable.of(waits[: len(closing)]), opened=opened, part=table.part[closing])


def spread_rows(table: IntervalTable, most: int) -> Integers:
    """The scored rows; or, if they are too many, twenty evenly spread blocks of them."""
    rows = table.scored
    return rows[np.arange(len(rows)) * 20 % len(rows) < most]


def where_expected(
    model: IntensityProcess,
    table: IntervalTable,
    rows: Integers,
    count: int,
    rng: np.random.Generator,
) -> tuple[Integers, Floats, Floats]:
    """Random points of these rows, and the expected spikes that each stands for.

    The rate is read at `count` of them. They are then thinned where it is low.
    """
    ends = np.cumsum(table.watched[rows])
    along = (np.arange(count) + rng.random(count)) * ends[-1] / count
    place = ends.searchsorted(along)
    owner = rows[place]
    elapsed = np.maximum(table.intervals[owner] - (ends[place] - along), table.entered[owner])
    expected = hazard_of(model.law_at(table, owner, elapsed)) * ends[-1] / count
    expected = np.nan_to_num(expected, posinf=0)
    chance = np.minimum(POINTS_PER_SPIKE * expected + _LEAST_KEPT, 1)
    kept = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
    return owner[kept], elapsed[kept], expected[kept] / chance[kept]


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
