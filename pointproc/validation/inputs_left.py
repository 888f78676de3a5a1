"""The test for an input that the model has left in its residuals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pointproc._arrays import Flags, Floats, floats
from pointproc._errors import collecting
from pointproc.covariates.candidates import candidates, of_each_part, samples_of, usable_inputs
from pointproc.covariates.clocks import Clock
from pointproc.covariates.features import Average, Feature, Level, RadialBasis
from pointproc.covariates.latency import FOR_A_CHECK, Scan
from pointproc.covariates.points import TimePoints
from pointproc.numerics.score_tests import evidence, family_p_value
from pointproc.processes import IntensityProcess
from pointproc.trains import Train, Trials
from pointproc.trains.attaching import TRIAL_TIME
from pointproc.trains.folds import folds_of
from pointproc.trains.observed import window_limits
from pointproc.trains.whole import whole_table
from pointproc.validation.residuals import POINTS_PER_SPIKE, spread_rows, where_expected
from pointproc.validation.verdict import UNTESTABLE, Outcome

_MOST_INTERVALS = 3000
_POINTS = 60_000
_PERIODS_OF_A_TRIAL = (3, 6, 12)


def inputs_left(
    model: IntensityProcess, train: Train, rng: np.random.Generator
) -> tuple[Outcome, str]:
    """The outcome, and the input that is left the most.

    Under a right model, any feature of the past sums over the spikes to its integral against the
    rate. Every candidate feature is tried, with a search for late effects that goes further back
    than a fit's, and so are radial bases of each input's value. The integral is taken at random
    points, whose noise is allowed for. The effect is the correlation that is left.
    """
    with collecting():  # a fit has named the inputs that say nothing
        kinds = usable_inputs(train)
    features = [
        each for each in candidates(Scan(train, breadth=FOR_A_CHECK), kinds) if each.input in kinds
    ]
    if not features:
        return UNTESTABLE, ""
    features += [*_of_present_values(features, train), *_by_time_in_trial(features, train)]
    table = whole_table(train, spread=True)
    rows = spread_rows(table, _MOST_INTERVALS)
    spikes = rows[~table.censored[rows]]
    owner, elapsed, expected = where_expected(model, table, rows, _POINTS, rng)
    # A movie's features were fitted to these spikes, so each is read from the other folds.
    every_elapsed = np.r_[table.intervals[spikes], elapsed]
    points = TimePoints(table, np.r_[spikes, owner], every_elapsed, 0.0, folds_of(table))
    known = points.known(kinds)
    fired = known[: len(spikes)]
    expected = expected * known[len(spikes) :]
    if fired.sum() < 20 or not expected.any():
        return UNTESTABLE, ""
    sums = floats([_cumulants(feature.at(points), fired, expected) for feature in features])
    statistics = np.nan_to_num(evidence(*sums.T))
    worst = int(np.argmax(statistics))
    effect = np.sqrt(max(statistics[worst] - 2 * np.log(len(features)), 0) / fired.sum())
    p_value = family_p_value(statistics[worst], len(features))
    outcome = Outcome(statistics[worst], p_value, statistics[worst], min(effect, 1.0))
    return outcome, features[worst].input


def _cumulants(values: Floats, fired: Flags, expected: Floats) -> tuple[float, float, float]:
    """A standardised feature's sum over the spikes, less its integral; its variance; its skew.

    The points can miss a rare value that a spike then has, and its tail would seem far too short.
    Under a right model the spikes are a sample too, so each counts as one more point for those.
    """
    values = values - expected @ values[len(fired) :] / expected.sum()
    at_spikes = values[: len(fired)][fired]
    at_points = values[len(fired) :]
    squares = expected * at_points * at_points
    spread = np.sqrt(squares.sum() / expected.sum())
    if not spread > 1e-50:
        return 0, 1, 0
    share = 1 / (1 + POINTS_PER_SPIKE)
    spike_squares = at_spikes * at_spikes
    second = (1 - share) * squares.sum() + share * spike_squares.sum()
    third = (1 - share) * (squares @ at_points) + share * (spike_squares @ at_spikes)
    of_sampling = squares @ expected
    return at_spikes.sum() / spread, (second + of_sampling) / spread**2 + 1, third / spread**3


@dataclass(frozen=True)
class _During(Feature):
    """A condition, in one period of the trial."""

    input: str
    condition: Feature
    period: Feature

    def at(self, points: TimePoints) -> Floats:
        values = points.memo.get(self.condition, lambda: self.condition.at(points))
        when = points.memo.get(self.period, lambda: self.period.at(points))
        return floats((values - values.mean()) * when)


def _by_time_in_trial(features: list[Feature], train: Train) -> list[Feature]:
    """A condition may change the response's course, and leave the count as it is."""
    if not (isinstance(train, Trials) and train.aligned):
        return []
    starts, stops = window_limits(train)
    span = floats([[starts.min()], [stops.max()]])
    periods = list(_radial_bases([Clock(TRIAL_TIME)], span, _PERIODS_OF_A_TRIAL))
    conditions = [feature for feature in features if isinstance(feature, Level)]
    return [_During(one.input, one, period) for one in conditions for period in periods]


def _of_present_values(features: list[Feature], train: Train) -> Iterator[Feature]:
    """Radial bases of each trial's number, and of each signal's channels and their pair."""
    for name in dict.fromkeys(feature.input for feature in features):
        inputs = of_each_part(train, name)
        if inputs[0].kind == "value":
            yield from _radial_bases([Level(name, None)], samples_of(inputs, train), (4, 8))
        present = [
            each
            for each in features
            if isinstance(each, Average) and each.input == name and not each.far
            if each.form in ("plain", "cos", "sin")
        ]
        if not present:
            continue
        samples = samples_of(inputs, train)
        values = np.column_stack([each.formed(samples[:, each.channel]) for each in present])
        if len(present) == 2:
            yield from _radial_bases(present, values, (4, 8, 14))
        if inputs[0].kind != "angle":
            for feature, own in zip(present, values.T, strict=True):
                yield from _radial_bases([feature], own[:, None], (4, 8, 16, 32))


def _radial_bases(
    of: Sequence[Feature], samples: Floats, grids: Sequence[int]
) -> Iterator[Feature]:
    """On even grids over the samples' range, where there are samples."""
    low = samples.min(axis=0)
    high = samples.max(axis=0)
    if len(samples) > 1000:
        low, high = np.quantile(samples, [0.001, 0.999], axis=0)
    if not (high > low).all():
        return
    for size in grids:
        steps = (high - low) / size
        widths = tuple((0.7 * steps).tolist())
        visited = np.zeros((size,) * len(of), bool)
        visited[*np.clip((samples[::7] - low) // steps, 0, size - 1).astype(int).T] = True
        for square in product(range(size), repeat=len(of)):
            if len(of) == 1 or visited[square]:
                centres = tuple((low + steps * (np.array(square) + 0.5)).tolist())
                yield RadialBasis(of[0].input, tuple(of), centres, widths, crossing=np.inf)
