"""Learning the gain from the spikes, and from control moments drawn as the law would draw spikes.

The cost is then set by the number of spikes, however fast the inputs are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc.estimators.adaptive import training
from pointproc.estimators.adaptive.cells import Cells
from pointproc.estimators.adaptive.features import Feature, Level
from pointproc.estimators.adaptive.gain import Design, Gain, Scaling, Steps, steps_of
from pointproc.estimators.adaptive.screening import Screened, screen
from pointproc.estimators.held_out import FOLDS
from pointproc.processes import MarkovISIProcess
from pointproc.trains.table import IntervalTable

_CONTROLS = 40_000  # aimed for
_CONTROLS_PER_SPIKE = (8, 120)
MOST_SPIKES = 60_000
_MOST_VALUES_TO_SCREEN = 30_000_000
MOST_SPIKES_TO_SCREEN = 10_000
_CELLS_PER_INTERVAL = (8, 300)
_CELLS_PER_DETAIL = 3
_SEED = 0xC0_27201


def folds_of(table: IntervalTable) -> Integers:
    """Each row's fold: an unbroken stretch, so that a slow input cannot tell the time."""
    return np.arange(len(table)) * FOLDS // len(table)


class Sample(NamedTuple):
    """Spikes and controls, in the order of time."""

    rows: Integers
    elapsed: Floats
    fired: Flags
    controls_per_spike: float


def sampled(
    law: MarkovISIProcess, table: IntervalTable, most_spikes: int, controls: float
) -> Sample:
    """The spikes of evenly spread stretches, with controls at even steps of rescaled time."""
    rows = np.arange(len(table))
    if len(rows) > most_spikes:
        rows = rows[rows * 100 % len(rows) < most_spikes]
    per_spike = float(np.clip(controls / len(rows), *_CONTROLS_PER_SPIKE))
    # Rescaled time is tabulated along each interval, and read backward along its chords.
    shares = np.linspace(0, 1, 33)
    grid = table.intervals[rows, None] * shares
    rescaled = -law.law_at(table, np.repeat(rows, len(shares)), grid.ravel())[1].reshape(grid.shape)
    along = np.r_[0, np.cumsum(np.maximum(np.diff(rescaled, axis=1), 0))]
    count = int(along[-1] * per_spike)
    levels = (np.arange(count) + np.random.default_rng(_SEED).random(count)) / per_spike
    if law.order:
        owner, share = np.divmod(np.interp(levels, along, np.arange(len(along))) / 32, 1)
        control_rows = rows[np.minimum(owner.astype(np.int64), len(rows) - 1)]
        elapsed = share * table.intervals[control_rows]
    else:  # one law for all rows can be tabulated finely
        starts = along[::32]
        owner = starts.searchsorted(levels, "right") - 1
        fine = np.geomspace(table.intervals.min() / 100, table.intervals.max(), 20_000)
        course = np.maximum.accumulate(-law.law_after(fine, np.empty(0))[1])
        control_rows, elapsed = rows[owner], np.interp(levels - starts[owner], course, fine)
    spike_rows = rows[~table.censored[rows]]
    all_rows, elapsed = np.r_[spike_rows, control_rows], np.r_[table.intervals[spike_rows], elapsed]
    order = np.lexsort((elapsed, all_rows))
    return Sample(all_rows[order], elapsed[order], order < len(spike_rows), per_spike)


def screened(
    law: MarkovISIProcess, table: IntervalTable, blank: Design, features: Sequence[Feature]
) -> Screened:
    """The features that matter, given the neuron's own past as `blank` describes it."""
    budget = min(_MOST_VALUES_TO_SCREEN / len(features), 2 * _CONTROLS)
    most = int(np.clip(budget / _CONTROLS_PER_SPIKE[0], 2000, MOST_SPIKES_TO_SCREEN))
    sample = sampled(law, table, most, min(budget, _CONTROLS / 2))
    cells = Cells(blank.mean_interval / 1000, blank.mean_interval / 1000)
    steps = steps_of(law, cells, table, sample.rows, cells.holding(sample.elapsed))
    known = blank.moments(table, steps).known(blank.kinds)
    if sample.fired[known].sum() < 4 * FOLDS:
        return Screened([], dict.fromkeys(blank.kinds, np.nan))
    steps = Steps._make(values[known] for values in steps)
    own = blank.own(table, steps)
    given, moments = Scaling.of(own)(own).T, blank.moments(table, steps)
    found = screen(features, moments, given, sample.fired[known], sample.controls_per_spike)
    if not found.features:
        return found
    # A condition may do nothing but change the response to something else.
    conditions = [feature for feature in features if isinstance(feature, Level)]
    return found._replace(features=list(dict.fromkeys([*found.features, *conditions])))


@dataclass(frozen=True, eq=False)
class Lesson:
    """The networks' training data."""

    cells: Cells
    design: Design
    scaling: Scaling
    columns: Floats  # scaled
    rows: Integers
    fired: Flags
    fold: Integers
    controls_per_spike: float
    n_rows: int  # of the table

    @classmethod
    def of(cls, law: MarkovISIProcess, table: IntervalTable, design: Design) -> "Lesson":
        """The columns of a sample, in cells as fine as the design's features need."""
        mean, (fewest, most) = design.mean_interval, _CELLS_PER_INTERVAL
        detail = min((feature.detail for feature in design.features), default=np.inf)
        widest = float(np.clip(detail / _CELLS_PER_DETAIL, mean / most, mean / fewest))
        cells = Cells(min(widest, float(np.quantile(table.complete, 0.02)) / 4), widest)
        sample = sampled(law, table, MOST_SPIKES, _CONTROLS)
        steps = steps_of(law, cells, table, sample.rows, cells.holding(sample.elapsed))
        columns, known = design.columns(table, steps)
        columns, rows, fired = columns[known], sample.rows[known], sample.fired[known]
        scaling, fold = Scaling.of(columns), folds_of(table)[rows]
        if len(np.unique(fold[fired])) < FOLDS:  # a signal is missing for a whole fold
            fold = np.minimum((np.cumsum(fired) - fired) * FOLDS // fired.sum(), FOLDS - 1)
        per_spike = sample.controls_per_spike
        return cls(
            cells, design, scaling, scaling(columns), rows, fired, fold, per_spike, len(table)
        )

    @property
    def scored_rows(self) -> Integers:
        """The rows of the table that the sample covers."""
        return np.unique(self.rows)

    def learned(self) -> tuple[Gain, Floats]:
        """The gain, and each row's share of its held-out log likelihood over the law's."""
        networks = training.train(self.columns, self.fired, self.fold, self.controls_per_spike)
        held_out = networks.held_out(self.columns, self.fold)
        controls = self.columns[~self.fired]
        gains = np.exp(networks.log_gain(controls[:: 1 + len(controls) // _CONTROLS]))
        expected = gains.mean() * len(controls)
        level = float(np.log(self.fired.sum() * self.controls_per_spike / expected))
        terms = np.where(self.fired, held_out, -np.expm1(held_out) / self.controls_per_spike)
        gain = Gain(self.cells, self.design, self.scaling, networks, level)
        return gain, floats(np.bincount(self.rows, terms, self.n_rows))

    def without(self, name: str) -> "Lesson":
        """The same lesson with one input blanked out."""
        blank = [False] * self.design.n_own + [f.input == name for f in self.design.features]
        return replace(self, columns=np.where(blank, 0.0, self.columns))
