"""Learning a condition's decoder. One unit has too few trials, so all lend each other strength.

The roots of a unit's counts, in a trial of some kind, are

    mean + effect of that kind + noise

The noise is correlated in time. The effects have a Gaussian prior, whose covariance in time is the
one that all units show. Its size is each unit's own, and so is how much kinds have in common.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, optimize, special

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, warn
from pointproc.questions.decoding.design import Design
from pointproc.questions.decoding.labels import LabelDecoder, Responses, TrialBins, by_level
from pointproc.trains import Train
from pointproc.trains.folds import FOLDS
from pointproc.trains.observed import window_limits
from pointproc.trains.one_clock import has_own_clocks
from pointproc.trains.population import Population

_N_BINS = (12, 24, 72)  # the finer are taken only if they decode clearly better
_SIZES = np.r_[0, np.geomspace(0.03, 30, 13)]  # of a unit's effects, over the usual
_PRIOR_TRIALS = 20  # that draw a unit's noise towards the usual
_NOISE_TIMES = (1e-9, 0.04, 0.12, 0.4, np.inf)  # over which it is correlated, as shares of a trial
_LENGTHS = (0.1, 0.3)  # over which numbers have like effects, as shares of their range
_HIGHEST_POWER = 3.0


class _Moments(NamedTuple):
    """Of one unit's roots, less their mean and over the `scale` of their noise."""

    mean: Floats
    scale: float
    n_trials: Floats  # by kind
    means: Floats  # along kind and bin
    scatter: Floats  # about those
    freedom: float

    @classmethod
    def of(cls, roots: Floats, kinds: Integers, n_kinds: int) -> "_Moments":
        roots, kinds = roots[kinds >= 0], kinds[kinds >= 0]
        mean = np.nansum(roots, axis=0) / np.maximum(np.isfinite(roots).sum(axis=0), 1)
        centred = np.nan_to_num(roots - mean)
        is_of = kinds == np.arange(n_kinds)[:, None]
        n_trials = floats(is_of.sum(axis=1))
        means = is_of @ centred / np.maximum(n_trials, 1)[:, None]
        noise = centred - means[kinds]
        freedom = max(len(kinds) - int(np.count_nonzero(n_trials)), 1)
        # As if there were one more spike, so that a silent unit has a scale.
        scale = float(np.sqrt(((noise**2).sum() + 1) / freedom / len(mean)))
        return cls(mean, scale, n_trials, means / scale, noise.T @ noise / scale**2, float(freedom))


class _Tried(NamedTuple):
    """Held-out joint trials: their log likelihoods along trial, bin and kind, and their levels."""

    logs: Floats
    levels: Integers


def fit_labels(units: Population, name: str, design: Design) -> LabelDecoder:
    """From the trials that the design uses. The units may have different ones."""
    if any(map(design.has_lone_block, units)):
        warn(
            f"All the trials of some {name} come in one block, so the decoder may learn the "
            "units' drift in its place, and be too sure."
        )
    level_of_kind = design.kinds[:, 0]
    every = np.concatenate(list(design.kind_of_trial.values()))
    shares = floats(np.bincount(every + 1, minlength=1 + len(design.kinds))[1:] + 0.5)
    shares /= shares.sum()

    def losses(tried: _Tried, end: int, power: float) -> Floats:
        posterior = by_level(power * tried.logs[:, end], shares, level_of_kind)
        return floats(-np.log(posterior[np.arange(len(posterior)), tried.levels] + 1e-300))

    def best_power(tried: _Tried, end: int) -> float:
        """A prior against great powers keeps it finite where no held-out trial is wrong."""
        search = optimize.minimize_scalar(
            lambda power: losses(tried, end, power).sum() + power**2 / 2, bounds=(0, _HIGHEST_POWER)
        )
        return float(search.x)

    best = None
    for n_bins in _N_BINS:
        bins = _bins_for(units, n_bins)
        roots = {unit: bins.roots(train) for unit, train in units.items()}
        tried = _cross_validated(roots, design)
        loss = losses(tried, -1, best_power(tried, -1))
        if best is None or (best[0] - loss).mean() > (best[0] - loss).std() / np.sqrt(len(loss)):
            best = loss, bins, roots, tried
    assert best is not None
    _, bins, roots, tried = best
    powers = floats([best_power(tried, end) for end in range(len(bins.edges) - 1)])
    responses = tuple(_responses(roots, design).values())
    names = tuple(map(str, units))
    return LabelDecoder(name, names, responses, design.levels, bins, level_of_kind, shares, powers)


def _bins_for(units: Mapping[str, Train], count: int) -> TrialBins:
    """Over the time that most trials have."""
    from_start = not any(map(has_own_clocks, units.values()))
    limits = np.hstack([window_limits(train) for train in units.values()])
    start, stop = np.median(limits - limits[0] * from_start, axis=1)
    if stop <= start:
        raise InputError("Most trials have no length; give them a start and a stop.")
    return TrialBins(np.linspace(start, stop, count + 1), from_start)


def _cross_validated(roots: Mapping[str, Floats], design: Design) -> _Tried:
    folds = {unit: design.folds(unit) for unit in roots}
    logs, levels = [], []
    for fold in range(FOLDS):
        kinds, rows = design.joint_trials({unit: own == fold for unit, own in folds.items()})
        total = np.zeros(1)
        for unit, fitted in _responses(roots, design.without(folds, fold)).items():
            held = np.where(rows[unit][:, None] >= 0, roots[unit][rows[unit]], np.nan)
            total = total + fitted.log_likelihoods(held)
        logs.append(total.cumsum(axis=1))
        levels.append(design.kinds[kinds, 0])
    return _Tried(np.concatenate(logs), np.concatenate(levels))


def _responses(roots: Mapping[str, Floats], design: Design) -> dict[str, Responses]:
    kinds = design.kind_of_trial
    moments = {unit: _Moments.of(roots[unit], kinds[unit], len(design.kinds)) for unit in roots}
    n_bins = len(next(iter(moments.values())).mean)
    scatter = sum(x.scatter for x in moments.values()) + n_bins * np.eye(n_bins)
    usual_noise = scatter / (sum(x.freedom for x in moments.values()) + n_bins)
    courses = _time_courses(list(moments.values()), usual_noise)
    likenesses = _likenesses(design)
    found = {}
    for unit, own in moments.items():
        noise = _tidied((own.scatter + _PRIOR_TRIALS * usual_noise) / (own.freedom + _PRIOR_TRIALS))
        whitening = linalg.solve_triangular(np.linalg.cholesky(noise), np.eye(n_bins), lower=True)
        effects = _effects(own.means @ whitening.T, own.n_trials, whitening @ courses, likenesses)
        found[unit] = Responses(own.mean, effects, whitening / own.scale)
    return found


def _tidied(covariance: Floats) -> Floats:
    """The nearest with a smooth variance, and a correlation that decays with the lag."""
    variances = ndimage.gaussian_filter1d(np.diag(covariance), 0.7, mode="nearest")
    deviations = np.sqrt(0.9 * variances + 0.1 * variances.mean())
    sizes = np.outer(deviations, deviations)
    places = np.arange(len(covariance)) / len(covariance)
    decays = np.exp(-np.abs(places[:, None] - places) / floats(_NOISE_TIMES)[:, None, None])
    weights, _ = optimize.nnls(decays.reshape(len(decays), -1).T, (covariance / sizes).ravel())
    weights[0] += 0.05  # so that no bin is ever thought to follow from the others
    return floats(np.tensordot(weights, decays, 1) * sizes)


def _time_courses(moments: list[_Moments], noise: Floats) -> Floats:
    """Columns whose products sum to the effects' covariance in time: what is beyond the noise."""
    root = np.linalg.cholesky(noise)
    rows = np.vstack([x.means * np.sqrt(x.n_trials)[:, None] for x in moments])
    whitened = linalg.solve_triangular(root, rows.T, lower=True)
    freedom = max(sum(np.count_nonzero(x.n_trials) - 1 for x in moments), 1)
    variances, directions = np.linalg.eigh(whitened @ whitened.T / freedom)
    # Noise alone reaches this far (Marchenko and Pastur). A change of the whole rate is kept.
    is_clear = variances > (1 + np.sqrt(len(noise) / freedom)) ** 2
    per_kind = np.mean([x.n_trials.mean() for x in moments]) + 1e-9
    clear = root @ directions[:, is_clear] * np.sqrt((variances[is_clear] - 1) / per_kind)
    return floats(np.c_[clear, np.full(len(noise), np.sqrt(0.1 / per_kind / len(noise)))])


def _likenesses(design: Design) -> Floats:
    """The correlations that effects may have between kinds."""
    level, rest = design.kinds.T
    of_levels = [floats(level[:, None] == level)]
    if design.levels.are_numbers:
        numbers = design.levels.as_array[level]
        distances = (numbers[:, None] - numbers) / np.ptp(numbers)
        of_levels += [np.exp(-((distances / length) ** 2) / 2) for length in _LENGTHS]
    if not np.ptp(rest):
        return floats(of_levels)
    of_rest = rest[:, None] == rest
    parts = [(0.8, 0.1, 0.1), (0.5, 0.2, 0.3), (0.2, 0.7, 0.1), (0.2, 0.1, 0.7)]
    return floats([a * x + b * of_rest + c * x * of_rest for x in of_levels for a, b, c in parts])


def _effects(means: Floats, n_trials: Floats, courses: Floats, likenesses: Floats) -> Floats:
    """The posterior mean, averaged over likenesses and sizes, for means whose noise is white."""
    directions, spreads, _ = np.linalg.svd(courses, full_matrices=False)
    weights = np.sqrt(n_trials)
    centring = np.eye(len(weights)) - n_trials / max(n_trials.sum(), 1)
    priors = centring @ likenesses @ centring.T  # since the mean was taken out
    values, vectors = np.linalg.eigh(priors * np.outer(weights, weights))
    scores = vectors.transpose(0, 2, 1) @ (weights[:, None] * (means @ directions))
    # Along size, likeness, pattern over the kinds, and time course.
    strengths = _SIZES[:, None, None, None] * spreads**2
    variances = 1 + strengths * np.maximum(values, 0)[..., None]
    evidence = -(np.log(variances) + scores**2 / variances).sum(axis=(2, 3)) / 2
    chances = special.softmax(evidence)[..., None, None]
    shrunk = (chances * strengths / variances).sum(axis=0) * scores
    return floats(((priors * weights) @ vectors @ shrunk).sum(axis=0) @ directions.T)
