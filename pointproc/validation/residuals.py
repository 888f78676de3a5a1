"""Rescaled intervals as uniforms, and the test of their uniformity."""

from dataclasses import replace

import numpy as np
from scipy import stats

from pointproc._arrays import Floats
from pointproc.processes import IntensityProcess
from pointproc.trains import Train, Trials
from pointproc.trains.table import IntervalTable
from pointproc.validation.outcome import Outcome


def uniforms(
    law: IntensityProcess, train: Train, rng: np.random.Generator, *, simulated: bool = False
) -> IntervalTable:
    """A table whose `intervals` are 1 - exp(-rescaled): independent uniforms if `law` is right."""
    table, traits = train.spread_table, law.model_traits
    # A trial's edge falls in long intervals more often than in short ones, so the unseen past of
    # its first intervals is not a typical one. In a simulated train they are too few to matter.
    skip_start = isinstance(train, Trials) or (simulated and traits.costly_start)
    kept = table.depth >= traits.order * skip_start
    rescaled = np.zeros(len(table))
    rescaled[kept] = -law.law_on(table, np.flatnonzero(kept))[1]
    # In rescaled time the rest of an open interval is Exp(1), so a draw completes it.
    rescaled[table.censored] += rng.exponential(size=table.censored.sum())
    found = replace(table, intervals=-np.expm1(-rescaled))
    return found if kept.all() else found.select(kept)


def uniformity(values: Floats) -> Outcome:
    """The Kolmogorov-Smirnov test. The effect is the distance itself."""
    count = len(values)
    distance = float(np.abs(np.sort(values) - (np.arange(count) + 0.5) / count).max() + 0.5 / count)
    return Outcome(distance, float(stats.kstwo.sf(distance, count)), count * distance**2, distance)
