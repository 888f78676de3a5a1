"""The fit of the correction from the long past, which `processes/driven/long_past.py` defines.

The mean and the log spread are ridge regressions, and the innovation is a Gaussian mixture.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.estimators.adaptive.gain import WORTH_KEEPING
from pointproc.numerics.glm import Posterior, gaussian_ridge
from pointproc.processes.driven import columns
from pointproc.processes.driven.long_past import LongPast, summaries_of, to_scores
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.processes.laws import LOG_DENSITY, LOG_SURVIVAL, end_to_end, law_on
from pointproc.trains.folds import folds_of
from pointproc.trains.table import IntervalTable

# The groups of summaries that share a prior, in the order in which they are tried.
_LEVELS = slice(columns.FIRST_LEVEL, columns.FIRST_SPREAD)
_SPREADS = slice(columns.FIRST_SPREAD, columns.FIRST_IN_BURST)
_FOR_THE_MEAN = (
    _LEVELS,
    slice(columns.FIRST_LAG, columns.FIRST_LEVEL),
    _SPREADS,
    slice(columns.FIRST_IN_BURST, columns.SHORTNESS_OF_PAST),
)
_FOR_THE_SPREAD = (
    _LEVELS,
    slice(columns.FIRST_LAG, columns.FIRST_LAG + 2),
    _SPREADS,
    slice(columns.FIRST_IN_BURST, columns.N_SUMMARIES),
)
_PRIOR_WIDTHS = floats([0, 0.015, 0.04, 0.1, 0.3])  # that are tried for each group
_PENALTY_OF_A_GROUP, _PENALTY_OF_A_COMPONENT = 1.5, 5.0  # nats
_MOST_PERSISTENCE = 0.995
_MOST_NATS = 10.0  # that one interval may count for
_MOST_ROWS_FOR_SHAPE, _POINTS_FOR_SHAPE = 5000, 300
_ROWS_AT_ONCE = 8192  # so that a long train's summaries are never copied whole
_OUTLIERS = 2.0  # the standard deviation of the broad component that the innovation always has
_COMPLETION_SEED = 0x5107_9A57


class Scored(NamedTuple):
    """A model, and the nats by which it should predict better than a simpler one."""

    model: AdaptiveProcess
    lead: float

    def ahead_by(self, nats: float) -> "Scored":
        """The same, against a model that is so much further behind."""
        return Scored(self.model, self.lead + float(nats))


def with_long_past(model: AdaptiveProcess, table: IntervalTable) -> Scored:
    """The model with the correction if that pays, and the nats that it adds."""
    if table.whole:
        rescaled = -law_on(model.held_out(folds_of(table)), table)[LOG_SURVIVAL]
        waits = end_to_end(table, rescaled)[:-1]
        long_past, gained = fit_long_past(waits, np.arange(len(waits)))
    else:
        long_past, gained = fit_long_past(_completed(model, table), table.depth)
    if gained < WORTH_KEEPING:
        return Scored(model, 0.0)
    return Scored(replace(model, long_past=long_past), gained)


def _completed(model: AdaptiveProcess, table: IntervalTable) -> Floats:
    """The scored rows in rescaled time, each open one completed by a draw, which is exact there."""
    rest = np.random.default_rng(_COMPLETION_SEED).exponential(size=len(table.scored))
    return floats(_held_out_rescaled(model, table) + rest * table.censored[table.scored])


def held_out_scores(model: AdaptiveProcess, table: IntervalTable) -> Floats:
    """The scored rows' normal scores. An open one gets the mean of all the scores that it may yet
    reach, since in short trials a draw's noise would drown what the others say."""
    rescaled = _held_out_rescaled(model, table)
    scores = to_scores(rescaled)
    mean_beyond = np.exp(rescaled - scores**2 / 2) / np.sqrt(2 * np.pi)
    return floats(np.where(table.censored[table.scored], mean_beyond, scores))


def _held_out_rescaled(model: AdaptiveProcess, table: IntervalTable) -> Floats:
    return floats(-law_on(model.held_out(folds_of(table)), table, table.scored)[LOG_SURVIVAL])


def fit_long_past(rescaled: Floats, depth: Integers) -> tuple[LongPast, float]:
    """The law, and the nats by which it beats Exp(1) once its parameters are paid for."""
    scores = to_scores(rescaled)
    summaries = summaries_of(scores, depth)
    wildest = columns.WILDEST_SCORE
    bounded = np.clip(scores, -wildest, wildest)
    spread = np.full(len(scores), bounded.std() + 1e-3)
    for _ in range(2):
        of_mean, size_of_mean = _ridge(summaries, bounded, spread, _FOR_THE_MEAN)
        _limit_persistence(of_mean)
        # A step toward the log spread, by absolute values, which one wild interval cannot sway.
        sizes = np.minimum(np.abs(bounded - summaries @ of_mean) / spread, wildest)
        working = np.log(spread) + sizes / np.sqrt(2 / np.pi) - 1
        noise = np.full(len(scores), working.std() + 1e-3)
        of_spread, size_of_spread = _ridge(summaries, working, noise, _FOR_THE_SPREAD)
        limits = columns.LEAST_LOG_SPREAD, columns.MOST_LOG_SPREAD
        spread = np.exp(np.clip(summaries @ of_spread, *limits))
    innovations = (scores - np.clip(summaries @ of_mean, -wildest, wildest)) / spread
    shape, n_components = _best_mixture(innovations)
    model = LongPast(np.array([of_mean, of_spread]), shape)

    plain = np.array([np.zeros(len(scores)), -rescaled])
    gained = 0.0
    for rows in _batches(len(scores)):
        each = model.law(summaries[rows], plain[:, rows])[LOG_DENSITY]
        gained += np.clip(each, -_MOST_NATS, _MOST_NATS).sum()
    penalty = size_of_mean + size_of_spread + _PENALTY_OF_A_COMPONENT * (n_components - 1)
    return model, float(gained - penalty)


def _limit_persistence(of_mean: Floats) -> None:
    """If the lags and levels summed to 1, a simulation would drift to one extreme and stay."""
    excess = of_mean[columns.FIRST_LAG : _LEVELS.stop].sum() - _MOST_PERSISTENCE
    positive = np.maximum(of_mean[_LEVELS], 1e-12)
    of_mean[_LEVELS] -= max(excess, 0) * positive / positive.sum()


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _ROWS_AT_ONCE) for first in range(0, count, _ROWS_AT_ONCE)]


def _ridge(
    design: Floats, target: Floats, noise: Floats, groups: tuple[slice, ...]
) -> tuple[Floats, float]:
    """Regression at each row's known noise, with each group's prior chosen by marginal likelihood.

    Also gives the effective number of parameters.
    """
    gram = np.zeros((columns.N_SUMMARIES, columns.N_SUMMARIES))
    cross = np.zeros(columns.N_SUMMARIES)
    for rows in _batches(len(design)):
        scaled = design[rows] / noise[rows, None]
        gram += scaled.T @ scaled
        cross += scaled.T @ (target[rows] / noise[rows])

    def fitted(widths: Floats) -> Posterior:
        """In units of each coefficient's prior width, which may then be 0."""
        return gaussian_ridge(gram * widths[..., None] * widths[..., None, :], cross * widths)

    # Each group in turn takes the width that is best beside the others', until none changes.
    best = np.zeros(columns.N_SUMMARIES)
    best[columns.CONSTANT] = 1
    n_settled = 0
    for group in groups * 2:
        trials = np.tile(best, (len(_PRIOR_WIDTHS), 1))
        trials[:, group] = _PRIOR_WIDTHS[:, None]
        objectives = fitted(trials).log_evidence - _PENALTY_OF_A_GROUP * (_PRIOR_WIDTHS > 0)
        chosen = trials[objectives.argmax()]
        n_settled = n_settled + 1 if np.array_equal(chosen, best) else 1
        best = chosen
        if n_settled == len(groups):
            break
    posterior = fitted(best)
    return best * posterior.mean, float(posterior.n_determined)


def _best_mixture(innovations: Floats) -> tuple[Floats, int]:
    """The `shape` with as many components as pay for themselves, and that number."""
    points = _quantiles(np.sort(innovations), min(len(innovations), _POINTS_FOR_SHAPE))
    broad = 2 / (len(innovations) + 20)
    floor = broad / _OUTLIERS * np.exp(-((points / _OUTLIERS) ** 2) / 2) + 1e-300
    shapes, objectives = {}, {}
    for size in (1, 2, 4):
        (weight, centre, width), each = _mixture(points, floor, size)
        objectives[size] = each * min(len(innovations), _MOST_ROWS_FOR_SHAPE)
        objectives[size] -= _PENALTY_OF_A_COMPONENT * size
        with_broad = np.r_[weight * (1 - broad), broad], np.r_[centre, 0], np.r_[width, _OUTLIERS]
        shapes[size] = floats(with_broad)
        if size == 2 and objectives[2] < objectives[1] - _PENALTY_OF_A_COMPONENT / 2:
            break
    best = max(objectives, key=lambda size: objectives[size])
    return shapes[best], best


def _mixture(points: Floats, floor: Floats, size: int) -> tuple[Floats, float]:
    """By EM, beside a fixed density `floor`: rows of weight, mean and standard deviation; and the
    mean log density."""
    weight = np.full(size, 1 / size)
    centre = _quantiles(points, size)
    width = np.full(size, points.std() / np.sqrt(size) + 1e-3)
    for _ in range(3 if size == 1 else 40):
        squares = (points - centre[:, None]) ** 2
        parts = (weight / width)[:, None] * np.exp(squares * (-0.5 / width**2)[:, None])
        density = floor + parts.sum(axis=0)
        shares = parts / density
        counts = shares.sum(axis=1) + 1e-9
        # Half a point of variance 1/2 keeps a component from closing on a single point.
        width = np.sqrt(((shares * squares).sum(axis=1) + 0.25) / (counts + 0.5))
        centre = shares @ points / counts
        weight = counts / counts.sum()
    return floats([weight, centre, width]), float(np.log(density).mean())


def _quantiles(ordered: Floats, count: int) -> Floats:
    """The middle of each of `count` equal shares."""
    places = (np.arange(count) + 0.5) / count * (len(ordered) - 1)
    return floats(np.interp(places, np.arange(len(ordered)), ordered))
