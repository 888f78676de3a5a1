"""The test for an input that the model has left in its residuals."""

from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import collecting
from pointproc.covariates.candidates import candidates, usable_inputs
from pointproc.covariates.features import Feature, Level, RadialBasis
from pointproc.covariates.latency import FOR_A_CHECK, Scan
from pointproc.covariates.points import TimePoints
from pointproc.numerics.score_tests import evidence, family_p_value
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import hazard_of
from pointproc.trains import Train
from pointproc.trains.attaching import TRIAL_TIME
from pointproc.trains.folds import folds_of
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table
from pointproc.validation.outcome import UNTESTABLE, Outcome

_MOST_INTERVALS = 3000
_MOMENTS = 60_000
_MOMENTS_PER_SPIKE, _LEAST_KEPT = 10, 0.05
_STRETCHES = 21  # of a trial: its thirds, sixths and twelfths


def inputs_left(
    model: IntensityProcess, train: Train, rng: np.random.Generator
) -> tuple[Outcome, str]:
    """The outcome, and the input that is left the most.

    Under a right model, any feature of the past sums over the spikes to its integral against the
    rate. Every feature that `adaptive` screens is tried, with bumps in place of its fields, and
    with a search for late effects that goes further back than the fit's. The integral is taken at
    random points, whose noise is allowed for. The effect is the correlation that is left.
    """
    with collecting():  # a fit has named the inputs that say nothing
        kinds = usable_inputs(train)
    every = candidates(Scan(train, breadth=FOR_A_CHECK), kinds)
    features = [feature for feature in every if feature.input in kinds]
    if not features:
        return UNTESTABLE, ""
    features += _by_time_in_trial(features, every)
    table = whole_table(train, spread=True)
    rows = table.scored
    if len(rows) > _MOST_INTERVALS:
        rows = rows[np.arange(len(rows)) * 20 % len(rows) < _MOST_INTERVALS]
    spikes = rows[~table.censored[rows]]
    owner, elapsed, expected = _where_expected(model, table, rows, rng)
    # A movie's features were fitted to these spikes, so each is read from the other folds.
    every_elapsed = np.r_[table.intervals[spikes], elapsed]
    points = TimePoints(table, np.r_[spikes, owner], every_elapsed, 0.0, folds_of(table))
    known = points.known(kinds)
    fired, expected = known[: len(spikes)], expected * known[len(spikes) :]
    if fired.sum() < 20 or not expected.any():
        return UNTESTABLE, ""
    sums = floats([_cumulants(feature.at(points), fired, expected) for feature in features])
    statistics = np.nan_to_num(evidence(*sums.T))
    worst = int(np.argmax(statistics))
    effect = np.sqrt(max(statistics[worst] - 2 * np.log(len(features)), 0) / fired.sum())
    p_value = family_p_value(statistics[worst], len(features))
    outcome = Outcome(statistics[worst], p_value, statistics[worst], min(effect, 1.0))
    return outcome, features[worst].input


def _where_expected(
    model: IntensityProcess, table: IntervalTable, rows: Integers, rng: np.random.Generator
) -> tuple[Integers, Floats, Floats]:
    """Random points of these rows, and the expected spikes that each stands for.

    The rate is read at many, and they are then thinned where it is low, since features cost more.
    """
    ends = np.cumsum(table.watched[rows])
    along = (np.arange(_MOMENTS) + rng.random(_MOMENTS)) * ends[-1] / _MOMENTS
    place = ends.searchsorted(along)
    owner = rows[place]
    elapsed = np.maximum(table.intervals[owner] - (ends[place] - along), table.entered[owner])
    expected = hazard_of(model.law_at(table, owner, elapsed)) * ends[-1] / _MOMENTS
    expected = np.nan_to_num(expected, posinf=0)
    chance = np.minimum(_MOMENTS_PER_SPIKE * expected + _LEAST_KEPT, 1)
    kept = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
    return owner[kept], elapsed[kept], expected[kept] / chance[kept]


def _cumulants(values: Floats, fired: Flags, expected: Floats) -> tuple[float, float, float]:
    """A standardised feature's sum over the spikes, less its integral; its variance; its skew."""
    values = values - expected @ values[len(fired) :] / expected.sum()
    at_spikes, at_moments = values[: len(fired)], values[len(fired) :]
    squares = expected * at_moments * at_moments
    spread = np.sqrt(squares.sum() / expected.sum())
    if not spread > 1e-50:
        return 0, 1, 0
    variance = (squares.sum() + squares @ expected) / spread**2 + 1
    if variance <= 1.5:
        return 0, 1, 0
    return at_spikes[fired].sum() / spread, variance, squares @ at_moments / spread**3


@dataclass(frozen=True)
class _During(Feature):
    """A condition, in one stretch of the trial."""

    input: str
    condition: Feature
    stretch: Feature

    def at(self, points: TimePoints) -> Floats:
        values = points.memo.get(self.condition, lambda: self.condition.at(points))
        when = points.memo.get(self.stretch, lambda: self.stretch.at(points))
        return floats((values - values.mean()) * when)


def _by_time_in_trial(features: list[Feature], every: list[Feature]) -> list[Feature]:
    """A condition may change the response's course, and leave the count as it is."""
    stretches = [f for f in every if f.input == TRIAL_TIME and isinstance(f, RadialBasis)][
        :_STRETCHES
    ]
    conditions = [feature for feature in features if isinstance(feature, Level)]
    return [_During(one.input, one, stretch) for one in conditions for stretch in stretches]
