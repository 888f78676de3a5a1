"""Learning the gain from the spikes, and from control points drawn as the law would draw spikes.

The cost is then set by the number of spikes, however fast the inputs are.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc.covariates.features import BINS_PER_DETAIL, Feature
from pointproc.covariates.points import TimePoints
from pointproc.estimators.adaptive import training
from pointproc.estimators.adaptive.screening import Screened, screen
from pointproc.numerics import regression as linear
from pointproc.processes import MarkovISIProcess
from pointproc.processes.driven.bins import OF_INTERVAL, Bins
from pointproc.processes.driven.gain import Gain, GainSpec, Scaling, Segments, segments_of
from pointproc.processes.driven.history import SLOW_EXCESS
from pointproc.processes.laws import NO_PAST, law_after
from pointproc.trains.attaching import OWN_PAST
from pointproc.trains.folds import FOLDS, folds_of
from pointproc.trains.table import IntervalTable

MOST_SPIKES = 60_000
_MOST_VALUES_TO_SCREEN = 30_000_000
MOST_SPIKES_TO_SCREEN = 10_000
_CELLS_PER_INTERVAL = (8, 300)
_CHORDS = 32
MOST_CELLS = 250_000
_SEED = 0xC0_27201


class Controls(NamedTuple):
    """How many control points are aimed for, within limits for each spike."""

    in_all: int
    fewest: int
    most: int


# A filter can raise the rate for a few milliseconds only, and it takes more controls to see that.
_FOR_FIELDS, _FOR_FILTERS = Controls(20_000, 4, 30), Controls(40_000, 8, 120)


def _controls_for(features: Sequence[Feature]) -> Controls:
    return _FOR_FILTERS if any(feature.lag for feature in features) else _FOR_FIELDS


def rows_to_learn(table: IntervalTable, most: int = MOST_SPIKES) -> Integers:
    """The scored rows; or, if they are too many, evenly spread stretches of them."""
    rows = table.scored
    return rows[np.arange(len(rows)) * 100 % len(rows) < most] if len(rows) > most else rows


class Sample(NamedTuple):
    """Spikes and controls, in the order of time."""

    rows: Integers
    elapsed: Floats
    fired: Flags
    controls_per_spike: float


def sampled(
    law: MarkovISIProcess, table: IntervalTable, most_spikes: int, controls: Controls
) -> Sample:
    """The spikes of evenly spread stretches, with controls at even steps of rescaled time."""
    rows = rows_to_learn(table, most_spikes)
    # Rescaled time is tabulated along each row, and read backward along its chords.
    chords = _CHORDS if law.order else _CHORDS // 4  # which then place only first waits' controls
    shares = np.linspace(0, 1, chords + 1)
    grid = table.entered[rows, None] + table.watched[rows, None] * shares
    rescaled = -law.law_at(table, np.repeat(rows, len(shares)), grid.ravel())[1].reshape(grid.shape)
    along = np.r_[0, np.cumsum(np.maximum(np.diff(rescaled, axis=1), 0))]
    per_spike = float(np.clip(controls.in_all / along[-1], controls.fewest, controls.most))
    count = int(along[-1] * per_spike)
    levels = (np.arange(count) + np.random.default_rng(_SEED).random(count)) / per_spike
    whole, share = np.divmod(np.interp(levels, along, np.arange(len(along))) / chords, 1)
    owner = np.minimum(whole.astype(np.int64), len(rows) - 1)
    control_rows = rows[owner]
    elapsed = table.entered[control_rows] + share * table.watched[control_rows]
    if not law.order:  # one law for all intervals can be tabulated finely
        fine = np.geomspace(table.mean_wait / 1e6, table.intervals.max(), 10_000)
        course = np.maximum.accumulate(-law_after(law, fine, NO_PAST)[1])
        reached = levels - along[::chords][owner] + rescaled[owner, 0]
        elapsed = np.where(table.waiting[control_rows], elapsed, np.interp(reached, course, fine))
        elapsed = np.maximum(elapsed, table.entered[control_rows])
    spike_rows = rows[~table.censored[rows]]
    all_rows, elapsed = np.r_[spike_rows, control_rows], np.r_[table.intervals[spike_rows], elapsed]
    order = np.lexsort((elapsed, all_rows))
    return Sample(all_rows[order], elapsed[order], order < len(spike_rows), per_spike)


def screened(
    law: MarkovISIProcess, table: IntervalTable, blank: GainSpec, features: Sequence[Feature]
) -> Screened:
    """The features that matter, beyond all that `blank` already looks at."""
    if not features:
        return Screened([], {})
    budget, fewest = _MOST_VALUES_TO_SCREEN // len(features), _controls_for(features).fewest
    most = int(np.clip(budget / fewest, 2000, MOST_SPIKES_TO_SCREEN))
    controls = _FOR_FIELDS._replace(in_all=min(budget, _FOR_FIELDS.in_all), fewest=fewest)
    sample = sampled(law, table, most, controls)
    cells = Bins(blank.mean_interval / 1000, blank.mean_interval / 1000)
    steps = segments_of(law, cells, table, sample.rows, cells.holding(sample.elapsed))
    known = blank.points(table, steps).known(blank.kinds)
    if sample.fired[known].sum() < 4 * FOLDS:
        return Screened([], dict.fromkeys(blank.kinds, np.nan))
    steps = Segments._make(values[known] for values in steps)
    own = blank.columns(table, steps, folds_of(table))[0]
    given, points = Scaling.of(own)(own).T, blank.points(table, steps)
    smoothed = {feature.input for feature in blank.features}
    return screen(features, points, given, sample.fired[known], sample.controls_per_spike, smoothed)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The networks' training data."""

    cells: Bins
    design: GainSpec
    scaling: Scaling
    columns: Any  # scaled, and in single precision
    rows: Integers
    fired: Flags
    fold: Integers
    points: TimePoints
    controls_per_spike: float
    n_rows: int  # of the table

    @classmethod
    def of(cls, law: MarkovISIProcess, table: IntervalTable, design: GainSpec) -> "TrainingSet":
        """The columns of a sample, in cells as fine as the design's features need."""
        mean, (fewest, most) = design.mean_interval, _CELLS_PER_INTERVAL
        detail = min((feature.detail for feature in design.features), default=np.inf)
        finest = min(mean / most, table.watched.sum() / MOST_CELLS)
        longest = min(mean, max(window.duration for window in table.windows))
        widest = max(min(detail / BINS_PER_DETAIL, longest / fewest), finest)
        shortest = np.quantile(table.complete, 0.02) if len(table.complete) else np.inf
        cells = Bins(min(widest, float(shortest) / 4), widest)
        controls = _controls_for(design.features)
        draw = partial(sampled, law, table, MOST_SPIKES, controls)
        sample = table.memo.get(("sample", law), draw, controls)
        steps = segments_of(law, cells, table, sample.rows, cells.holding(sample.elapsed))
        columns, known = design.columns(table, steps, folds_of(table))
        if not known.all():
            columns = columns[known]
        rows, fired = sample.rows[known], sample.fired[known]
        scaling, fold = Scaling.of(columns), folds_of(table)[rows]
        if len(np.unique(fold)) < FOLDS or len(np.unique(fold[fired])) < 3:  # a long hole
            fold = np.minimum((np.cumsum(fired) - fired) * FOLDS // fired.sum(), FOLDS - 1)
        per_spike = sample.controls_per_spike
        points = TimePoints(table, rows, steps.start[known], design.lookahead, folds_of(table))
        scaled = np.ascontiguousarray(scaling(columns), np.float32)
        return cls(cells, design, scaling, scaled, rows, fired, fold, points, per_spike, len(table))

    @cached_property
    def _without_idle_past(self) -> tuple[Floats, linear.Fit]:
        """The columns, with zeros for those of the own past that would only be noise to a network;
        and the log-linear fit to them."""
        groups, families = self.design.groups, np.array(self.design.families)
        fit = linear.with_ridges(self.columns, groups, self.fired, self.controls_per_spike)
        optional = np.array(self.design.owners) == OWN_PAST
        optional[:OF_INTERVAL] &= not self.design.n_own
        kept = linear.worth_keeping(fit, groups, optional)
        # The drive expects as many spikes as there were, so an excess now means a lack later. That
        # is all that a falling slope would have learnt.
        if (fit.slopes / self.scaling.spread)[families == SLOW_EXCESS].sum() < 0:
            kept &= families != SLOW_EXCESS
        return np.multiply(self.columns, kept, dtype=np.float32), fit._replace(
            slopes=fit.slopes * kept
        )

    def learned(self, *, flexible: bool = True) -> tuple[Gain, Floats]:
        """The gain, and each row's share of its held-out log likelihood over the law's.

        Unless it is `flexible`, the networks have no hidden layers, and are far quicker to fit.
        """
        train = training.train if flexible else training.log_linear
        networks = train(*self._without_idle_past, self.fired, self.fold, self.controls_per_spike)
        held_out = networks.held_out(self.columns, self.fold)
        controls = self.columns[~self.fired]
        gains = np.exp(
            networks.rough.log_gain(controls[:: 1 + len(controls) // _FOR_FIELDS.in_all])
        )
        expected = gains.mean() * len(controls)
        level = float(np.log(self.fired.sum() * self.controls_per_spike / expected))
        terms = np.where(self.fired, held_out, -np.expm1(held_out) / self.controls_per_spike)
        gain = Gain(self.cells, self.design, self.scaling, networks, level)
        return gain, floats(np.bincount(self.rows, terms, self.n_rows))
