"""Case-control samples: the spikes, and control times drawn as the interval law draws spikes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc.covariates.clocks import Timeline
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.estimators.adaptive import training
from pointproc.estimators.adaptive.screening import Screened, screen
from pointproc.numerics import regression
from pointproc.processes import MarkovISIProcess
from pointproc.processes.driven.bins import Bins, Segments
from pointproc.processes.driven.columns import OF_INTERVAL
from pointproc.processes.driven.gain import Gain, GainSpec, Scaling
from pointproc.processes.driven.history import SLOW_EXCESS
from pointproc.processes.driven.smooth_terms import SmoothTerm
from pointproc.processes.laws import LOG_SURVIVAL, NO_PAST, law_after
from pointproc.trains import cycles
from pointproc.trains.attaching import OWN_PAST, RECORDING_TIME
from pointproc.trains.cycles import Line
from pointproc.trains.folds import FOLDS, folds_of
from pointproc.trains.table import IntervalTable

MOST_SPIKES = 60_000
MOST_SPIKES_TO_SCREEN = 10_000
_MOST_VALUES_TO_SCREEN = 30_000_000
MOST_BINS = 250_000  # in the whole recording
_FEWEST_BINS_PER_INTERVAL, _MOST_BINS_PER_INTERVAL = 8, 300
_FINER_FOR_BRIEF = 2  # a gain lags its clock by up to a bin, which a brief peak cannot afford
_CHORDS = 32
_SEED = 0xC0_27201


class _Controls(NamedTuple):
    """How many control times are aimed for, within limits for each spike."""

    in_all: int
    fewest: int
    most: int


_FOR_SMOOTH_TERMS = _Controls(20_000, 4, 30)
_FOR_FILTERS = _Controls(40_000, 8, 120)  # which can raise the rate for a few milliseconds only
_FOR_BRIEF_CHANGES = _Controls(120_000, 8, 120)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The design matrix of a gain, with a row for each spike and each control."""

    spec: GainSpec
    bins: Bins
    scaling: Scaling
    columns: Any  # scaled, and in single precision
    points: TimePoints
    fired: Flags
    fold: Integers
    controls_per_spike: float

    @classmethod
    def of(cls, law: MarkovISIProcess, table: IntervalTable, spec: GainSpec) -> "TrainingSet":
        """Without the times at which an input is missing."""
        controls = _controls_for(spec.features)
        draw = partial(_sample, law, table, MOST_SPIKES, controls)
        sample = table.memo.get(("sample", law), draw, controls)
        bins = _bins_for(spec, table)
        spec = spec.read_ahead(bins.widest / 2)
        segments = Segments.holding(law, bins, table, sample.rows, sample.elapsed)
        row_folds = folds_of(table)
        columns, known = spec.columns(table, segments, row_folds)
        if not known.all():
            columns = columns[known]
        points = spec.points(table, segments.where(known), row_folds)
        fired = sample.fired[known]
        fold = row_folds[points.rows]
        # A long hole in an input can empty a fold. They are then dealt by the spikes that are left.
        if len(np.unique(fold)) < FOLDS or len(np.unique(fold[fired])) < 3:
            spikes_before: Integers = np.cumsum(fired) - fired
            fold = np.minimum(spikes_before * FOLDS // fired.sum(), FOLDS - 1)
        scaling = Scaling.of(columns)
        scaled = np.ascontiguousarray(scaling(columns), np.float32)
        return cls(spec, bins, scaling, scaled, points, fired, fold, sample.controls_per_spike)

    def fit(self, *, hidden_layers: bool = True) -> tuple[Gain, Floats]:
        """The gain, and each row of the table's held-out log likelihood over the law's.

        Without hidden layers it is log-linear, and far quicker to fit.
        """
        train = training.train if hidden_layers else training.log_linear
        columns, linear_fit = self._pruned
        networks = train(columns, linear_fit, self.fired, self.fold, self.controls_per_spike)

        # The level makes the gain expect as many spikes as there were.
        controls = self.columns[~self.fired]
        some = controls[:: 1 + len(controls) // _FOR_SMOOTH_TERMS.in_all]
        expected = np.exp(networks.rough.log_gain(some)).mean() * len(controls)
        level = float(np.log(self.fired.sum() * self.controls_per_spike / expected))

        held_out = networks.held_out(self.columns, self.fold)
        terms = np.where(self.fired, held_out, -np.expm1(held_out) / self.controls_per_spike)
        scores = np.bincount(self.points.rows, terms, len(self.points.table))
        return Gain(self.bins, self.spec, self.scaling, networks, level), floats(scores)

    @cached_property
    def _pruned(self) -> tuple[Floats, regression.Fit]:
        """The columns, with zeros for those of the own past that would only be noise to a network;
        and the log-linear fit to them."""
        groups = self.spec.groups
        fit = regression.with_ridges(self.columns, groups, self.fired, self.controls_per_spike)
        optional = np.array(self.spec.owners) == OWN_PAST
        optional[: min(OF_INTERVAL, self.spec.n_own)] = False
        kept = regression.worth_keeping(fit, groups, optional)
        # As many spikes are expected as there were, so an excess now means a lack later. That is
        # all that a falling slope would have learnt.
        is_slow_excess = np.array(self.spec.families) == SLOW_EXCESS
        if (fit.slopes / self.scaling.spread)[is_slow_excess].sum() < 0:
            kept &= ~is_slow_excess
        columns = np.multiply(self.columns, kept, dtype=np.float32)
        return columns, fit._replace(slopes=fit.slopes * kept)


def screened(
    law: MarkovISIProcess, table: IntervalTable, spec: GainSpec, features: Sequence[Feature]
) -> Screened:
    """The features that matter, beyond all that `spec` already looks at."""
    if not features:
        return Screened([], {})
    most_points = _MOST_VALUES_TO_SCREEN // len(features)
    fewest = _controls_for(features).fewest
    most_spikes = int(np.clip(most_points / fewest, 2000, MOST_SPIKES_TO_SCREEN))
    in_all = min(most_points, _FOR_SMOOTH_TERMS.in_all)
    sample = _sample(law, table, most_spikes, _Controls(in_all, fewest, _FOR_SMOOTH_TERMS.most))
    fine = spec.mean_interval / 1000
    segments = Segments.holding(law, Bins(fine, fine), table, sample.rows, sample.elapsed)
    known = spec.points(table, segments).known(spec.kinds)
    fired = sample.fired[known]
    if fired.sum() < 4 * FOLDS:
        return Screened([], dict.fromkeys(spec.kinds, np.nan))
    segments = segments.where(known)
    columns, _ = spec.columns(table, segments, folds_of(table))
    given = Scaling.of(columns)(columns).T
    smoothed = {feature.input for feature in spec.features}
    points = spec.points(table, segments)
    return screen(features, points, given, fired, sample.controls_per_spike, smoothed)


def lines_left_by(law: MarkovISIProcess, table: IntervalTable, lines: Sequence[Line]) -> list[Line]:
    """Those that the law does not foretell. A neuron like a clock needs no cycle to keep time."""
    if not lines:
        return []
    sample = _sample(law, table, MOST_SPIKES_TO_SCREEN, _FOR_FILTERS)
    times = Timeline(RECORDING_TIME).at(TimePoints(table, sample.rows, sample.elapsed))
    spikes, controls = times[sample.fired], times[~sample.fired]
    each = np.ones(len(controls))
    return [line for line in lines if line.left_by(spikes, controls, each).p_value < cycles.LEVEL]


def rows_to_learn(table: IntervalTable, most: int = MOST_SPIKES) -> Integers:
    """The scored rows; or, if they are too many, a hundred evenly spread blocks of them."""
    rows = table.scored
    if len(rows) <= most:
        return rows
    return rows[np.arange(len(rows)) * 100 % len(rows) < most]


def _has_brief_change(features: Sequence[Feature]) -> bool:
    return any(isinstance(feature, SmoothTerm) and feature.is_brief for feature in features)


def _controls_for(features: Sequence[Feature]) -> _Controls:
    if _has_brief_change(features):
        return _FOR_BRIEF_CHANGES
    return _FOR_FILTERS if any(feature.lag for feature in features) else _FOR_SMOOTH_TERMS


def _bins_for(spec: GainSpec, table: IntervalTable) -> Bins:
    """As fine as the features and the shortest intervals need."""
    needed = min((feature.widest_bin for feature in spec.features), default=np.inf)
    typical_wait = min(spec.mean_interval, max(window.duration for window in table.windows))
    wanted = min(needed, typical_wait / _FEWEST_BINS_PER_INTERVAL)
    finest = min(spec.mean_interval / _MOST_BINS_PER_INTERVAL, table.watched.sum() / MOST_BINS)
    widest = max(wanted, finest) / (_FINER_FOR_BRIEF if _has_brief_change(spec.features) else 1)
    shortest = np.quantile(table.complete, 0.02) if len(table.complete) else np.inf
    return Bins(min(widest, float(shortest) / 4), widest)


class _Sample(NamedTuple):
    """Spikes and controls, in the order of time."""

    rows: Integers
    elapsed: Floats
    fired: Flags
    controls_per_spike: float


def _sample(
    law: MarkovISIProcess, table: IntervalTable, most_spikes: int, controls: _Controls
) -> _Sample:
    """The spikes of evenly spread blocks, with controls at even steps of rescaled time."""
    rows = rows_to_learn(table, most_spikes)

    # Rescaled time is tabulated along each row, with the rows laid end to end.
    chords = _CHORDS if law.order else _CHORDS // 4  # which then place only first waits' controls
    grid = table.entered[rows, None] + table.watched[rows, None] * np.linspace(0, 1, chords + 1)
    on_grid = law.law_at(table, np.repeat(rows, chords + 1), grid.ravel())
    rescaled = -on_grid[LOG_SURVIVAL].reshape(grid.shape)
    along = np.r_[0, np.cumsum(np.maximum(np.diff(rescaled, axis=1), 0))]

    # One control falls at random in each equal step of it, and is read back along the chords.
    per_spike = float(np.clip(controls.in_all / along[-1], controls.fewest, controls.most))
    count = int(along[-1] * per_spike)
    levels = (np.arange(count) + np.random.default_rng(_SEED).random(count)) / per_spike
    rows_passed, share = np.divmod(np.interp(levels, along, np.arange(len(along))) / chords, 1)
    owner = np.minimum(rows_passed.astype(np.int64), len(rows) - 1)
    control_rows = rows[owner]
    elapsed = table.entered[control_rows] + share * table.watched[control_rows]
    if not law.order:  # one law for all intervals can be tabulated finely
        fine = np.geomspace(table.mean_wait / 1e6, table.intervals.max(), 10_000)
        on_fine = np.maximum.accumulate(-law_after(law, fine, NO_PAST)[LOG_SURVIVAL])
        reached = levels - along[::chords][owner] + rescaled[owner, 0]
        elapsed = np.where(table.waiting[control_rows], elapsed, np.interp(reached, on_fine, fine))
        elapsed = np.maximum(elapsed, table.entered[control_rows])

    spike_rows = rows[~table.censored[rows]]
    all_rows = np.r_[spike_rows, control_rows]
    all_elapsed = np.r_[table.intervals[spike_rows], elapsed]
    order = np.lexsort((all_elapsed, all_rows))
    return _Sample(all_rows[order], all_elapsed[order], order < len(spike_rows), per_spike)
