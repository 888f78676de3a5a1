"""The gain from the long past, as a law for the normal score of each rescaled interval.

    score = mean(summaries) + spread(summaries) * surprise

The summaries are running ones of the earlier scores. A smooth change to the law of the score
multiplies the hazard without stretching time, so a phase-locked cell keeps its comb.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy import linalg

from pointproc._arrays import Floats, Integers, floats
from pointproc.processes.driven.long_past import LongPast, summaries_of, to_scores

_SPREADS = (0.0, 0.015, 0.04, 0.1, 0.3)  # the priors that are tried for a group of coefficients
_PRICE_OF_A_GROUP = 1.5  # nats
_PRICE_OF_A_COMPONENT = 5.0
_MOST_PERSISTENCE = 0.995
_MOST_ROWS_FOR_SHAPE = 5000
_ROWS_AT_ONCE = 8192  # so that a long train's summaries are never copied whole
_OUTLIERS = 2.0  # the standard deviation of the broad component that the surprise always has


def fit_long_past(rescaled: Floats, depth: Integers) -> tuple[LongPast, float]:
    """The law, and the nats by which it beats Exp(1) once its parameters are paid for."""
    from pointproc.processes.driven import loops

    scores = to_scores(rescaled)
    summaries, bounded = summaries_of(scores, depth), np.clip(scores, -4, 4)
    groups = (loops.OF_LAGS, loops.OF_LEVELS, loops.OF_SPREADS, loops.OF_BURSTS)
    spread_groups = (slice(1, 3), loops.OF_LEVELS, loops.OF_SPREADS, slice(25, 32))
    spread, log_spread = np.full(len(scores), bounded.std() + 1e-3), np.zeros(loops.N_SUMMARIES)
    log_spread[0] = np.log(spread[0])
    for _ in range(2):
        mean, paid = _ridge(summaries, bounded, spread, groups)
        # With a sum of 1 or more, a simulation would drift to one extreme and stay there.
        excess = mean[1 : loops.OF_LEVELS.stop].sum() - _MOST_PERSISTENCE
        mean[loops.OF_LEVELS] -= max(excess, 0) * _shares(mean[loops.OF_LEVELS])
        surprise = np.abs(bounded - summaries @ mean) / spread
        # A step toward the log spread, by absolute values, which one wild interval cannot sway.
        working = np.log(spread) + np.minimum(surprise, 4) / np.sqrt(2 / np.pi) - 1
        noise = np.full(len(scores), working.std() + 1e-3)
        log_spread, paid_too = _ridge(summaries, working, noise, spread_groups)
        spread = np.exp(np.clip(summaries @ log_spread, -3, 1))
    shape, size = _shape((scores - np.clip(summaries @ mean, -4, 4)) / spread)
    model = LongPast(np.array([mean, log_spread]), shape)
    plain = np.array([np.zeros(len(scores)), -rescaled])
    gained = 0.0
    for rows in _stretches(len(scores)):
        gained += np.clip(model.law(summaries[rows], plain[:, rows])[0], -10, 10).sum()
    return model, float(gained - paid - paid_too - _PRICE_OF_A_COMPONENT * (size - 1))


def _shares(coefficients: Floats) -> Floats:
    positive = np.maximum(coefficients, 1e-12)
    return floats(positive / positive.sum())


def _stretches(count: int) -> list[slice]:
    return [slice(first, first + _ROWS_AT_ONCE) for first in range(0, count, _ROWS_AT_ONCE)]


def _ridge(
    design: Floats, target: Floats, noise: Floats, groups: tuple[slice, ...]
) -> tuple[Floats, float]:
    """Regression at each row's known noise, with each group's prior chosen by marginal likelihood.

    Also gives the effective number of parameters.
    """
    width = design.shape[1]
    gram, cross, identity = np.zeros((width, width)), np.zeros(width), np.eye(width)
    for rows in _stretches(len(design)):
        scaled = design[rows] / noise[rows, None]
        gram += scaled.T @ scaled
        cross += scaled.T @ (target[rows] / noise[rows])

    @cache
    def fitted(spreads: tuple[float, ...]) -> tuple[float, Floats, Floats]:
        """The merit, the coefficients, and the Cholesky factor of the scaled Gram matrix."""
        priors = identity[0].copy()
        for group, spread in zip(groups, spreads, strict=True):
            priors[group] = spread
        factor = linalg.lapack.dpotrf(gram * priors[:, None] * priors + identity)[0]
        coefficients = priors * linalg.lapack.dpotrs(factor, priors * cross)[0]
        merit = coefficients @ cross / 2 - np.log(factor.diagonal()).sum()
        return merit - _PRICE_OF_A_GROUP * sum(map(bool, spreads)), coefficients, factor

    best = (0.0,) * len(groups)
    for _, group in product(range(2), (1, 0, 2, 3)):
        trials = [(*best[:group], spread, *best[group + 1 :]) for spread in _SPREADS]
        best = max(trials, key=lambda spreads: fitted(spreads)[0])
    _, coefficients, factor = fitted(best)
    return coefficients, float(len(cross) - np.trace(linalg.lapack.dpotrs(factor, identity)[0]))


def _shape(surprises: Floats) -> tuple[Floats, int]:
    """A Gaussian mixture with as many components as pay for themselves, and that number."""
    from pointproc.estimators.adaptive import loops

    points = _quantiles(np.sort(surprises), min(len(surprises), 300))
    broad = 2 / (len(surprises) + 20)
    floor = broad / _OUTLIERS * np.exp(-((points / _OUTLIERS) ** 2) / 2) + 1e-300
    found = []
    for size in (1, 2, 4):
        weight, width = np.full(size, 1 / size), np.full(size, points.std() / np.sqrt(size) + 1e-3)
        centre = _quantiles(points, size)
        shape = floats([weight, centre, width])
        each = loops.mixture_of(points, floor, shape, 3 if size == 1 else 40)
        (weight, centre, width), evidence = shape, each * min(len(surprises), _MOST_ROWS_FOR_SHAPE)
        rows = [np.r_[weight * (1 - broad), broad], np.r_[centre, 0], np.r_[width, _OUTLIERS]]
        found.append((evidence - _PRICE_OF_A_COMPONENT * size, size, floats(rows)))
        if size == 2 and found[1][0] < found[0][0] - _PRICE_OF_A_COMPONENT / 2:
            break
    _, size, shape = max(found, key=lambda each: each[0])
    return shape, size


def _quantiles(ordered: Floats, count: int) -> Floats:
    """The middle of each of `count` equal shares."""
    places = (np.arange(count) + 0.5) / count * (len(ordered) - 1)
    return floats(np.interp(places, np.arange(len(ordered)), ordered))
