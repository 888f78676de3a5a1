"""Fitting smooth factors by EM. Each new one begins along the residuals' strongest correlation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, ndimage

from pointproc._arrays import Floats, floats
from pointproc.estimators.latent.choice import chosen, shared_correlations, weights_for
from pointproc.estimators.population import PopulationEstimator
from pointproc.estimators.registry import register_estimator
from pointproc.numerics.smooth_paths import LONGEST, SHORTEST, PathPosterior, SmoothPaths, kinds_of
from pointproc.processes.latent.counts import Binning, Counts
from pointproc.processes.latent.factors import Curves, Factors, Paths, rates_of
from pointproc.processes.latent.model import LatentModel
from pointproc.trains import Train
from pointproc.trains.population import in_same_trials

_STEPS_A_SPIKE = 10
_SIZES = (1, 2, 3, 4, 5, 6, 7, 9, 13, 19, 27)  # up to half the units
_ROUNDS, _LAST_ROUNDS = 4, 8
_STRETCH = 1.5  # of a time scale, in a trial of it
_COARSER, _FEWEST_BLOCKS = 4, 60  # in the search for a new factor
_STEPS_FOR_CURVATURE = 4000
_KNOTS, _PRIOR_SPIKES = 7, 10.0  # of a unit's curve, and what draws it towards an exponential


@register_estimator("factors")
@dataclass(frozen=True)
class FactorsEstimator(PopulationEstimator):
    """Smooth paths that the units' log rates share."""

    def fit(self, units: Mapping[str, Train]) -> LatentModel:
        population = in_same_trials(units)
        binning = Binning.suiting(population, _STEPS_A_SPIKE)
        counts = binning.counts_of(population)
        factors, choice = chosen(counts, _growing)
        if factors.n_latents:
            start = factors.paths(counts, True, None, 3).means
            factors, _ = _learnt(factors, counts, start, _LAST_ROUNDS)
            factors = choice.tuned(factors, _stretched)
        return _in_order(binning, factors, _curves(factors, counts))


def _stretched(factors: Factors, way: int) -> Factors:
    return replace(factors, scales=np.clip(factors.scales * _STRETCH**way, SHORTEST, LONGEST))


def _growing(counts: Counts) -> Iterator[Factors]:
    rates = counts.event_rates
    factors = Factors(
        np.zeros((len(rates), 0)), np.log(rates), np.zeros(0), weights_for(counts, rates)
    )
    means = np.zeros((len(counts), 0))
    yield factors
    for size in (size for size in _SIZES if 2 * size <= len(rates)):
        factors = _with_more(factors, counts, means, size)
        means = np.pad(means, ((0, 0), (0, size - means.shape[1])))
        means = factors.paths(counts, True, means, 1).means
        factors, means = _learnt(factors, counts, means, _ROUNDS)
        yield factors
        factors = replace(factors, weights=weights_for(counts, factors.event_rates(means)))


def _with_more(factors: Factors, counts: Counts, means: Floats, size: int) -> Factors:
    """Each is sought in blocks of several widths, which also gives its first time scale."""
    residuals = counts.events - factors.event_rates(means) * counts.seconds
    in_a_step = counts.event_rates * counts.seconds.mean()
    by_width, width = {}, 1
    while width == 1 or len(residuals) > _FEWEST_BLOCKS:
        by_width[width] = shared_correlations(residuals, 0.1 * width * in_a_step)
        whole = residuals[: len(residuals) // _COARSER * _COARSER]
        residuals = whole.reshape(-1, _COARSER, len(in_a_step)).sum(axis=1)
        width *= _COARSER
    loadings, scales = [], []
    for _ in range(size - factors.n_latents):
        found = {width: np.linalg.eigh(each) for width, (each, _) in by_width.items()}
        width = max(found, key=lambda width: found[width][0][-1] / np.sqrt(width))
        strength, direction = max(found[width][0][-1], 0.01), found[width][1][:, -1]
        swings = direction * np.sqrt(strength) * by_width[width][1] / width
        loadings.append(np.clip(swings / (in_a_step + 0.05 * np.median(in_a_step)), -1, 1))
        scales.append(min(2.0 * width, LONGEST))
        across = np.eye(len(direction)) - np.outer(direction, direction)
        by_width = {width: (across @ each @ across, x) for width, (each, x) in by_width.items()}
    all_loadings = np.column_stack([factors.loadings, *loadings])
    return replace(factors, loadings=all_loadings, scales=np.r_[factors.scales, scales])


def _learnt(factors: Factors, counts: Counts, means: Floats, rounds: int) -> tuple[Factors, Floats]:
    for number in range(rounds):
        paths = factors.paths(counts, True, means, 1)
        if number % 2 == 0:
            factors = replace(factors, scales=_likelier_scales(factors, counts, paths))
        loadings, baselines = _regressed(
            factors, counts.events, counts.seconds, paths.means, paths.variances
        )
        factors = replace(factors, loadings=loadings, baselines=baselines)
        factors, means = _standardised(factors, paths, separates=number == 1)
    return factors, means


def _likelier_scales(factors: Factors, counts: Counts, paths: Paths) -> Floats:
    """At the top of a parabola through the evidence for shorter, the same and longer ones."""
    priors = (
        SmoothPaths(factors.scales * _STRETCH**way, kinds_of(counts.depth)) for way in (-1, 0, 1)
    )
    shorter, same, longer = (
        PathPosterior(prior, paths.precisions).log_evidence(paths.weighted_observations)
        for prior in priors
    )
    ways = (longer - shorter) / 2 / np.maximum(2 * same - shorter - longer, 1e-9)
    return floats(np.clip(factors.scales * _STRETCH ** ways.clip(-2, 2), SHORTEST, LONGEST))


def _regressed(
    factors: Factors, seen: Any, seconds: Any, means: Floats, variances: Floats | None
) -> tuple[Floats, Floats]:
    """Loadings and baselines, after one Newton step of each unit's Poisson regression.

    The paths' variances act as a ridge, and so does a prior as wide as all the units' loadings.
    The curvature comes from a sample of the steps.
    """
    design = np.c_[means, np.ones(len(means))].astype(np.float32)
    expected = rates_of(means, factors.loadings, factors.baselines)
    expected *= seconds
    of_seen, of_expected = floats(seen.T @ design), floats(expected.T @ design)
    ridges = 1 / np.outer(factors.weights, np.mean(factors.loadings**2, axis=0) + 1e-3)
    if variances is not None:
        ridges += expected.T @ variances.astype(np.float32)
    gradients = of_seen - of_expected + np.c_[-ridges * factors.loadings, np.full(len(ridges), 0.5)]

    some, size = slice(None, None, 1 + len(design) // _STEPS_FOR_CURVATURE), design.shape[1]
    products = (design[some, :, None] * design[some, None]).reshape(-1, size**2)
    curvatures = floats((expected[some] + seen[some]).T @ products).reshape(-1, size, size)
    totals = (of_seen + of_expected)[:, -1] / 2
    curvatures *= (totals / (curvatures[:, -1, -1] + 1e-9))[:, None, None]
    curvatures += np.eye(size) * np.c_[ridges, np.full(len(ridges), 0.5)][:, None]
    steps = np.linalg.solve(curvatures, gradients[..., None])[..., 0]
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1)
    return factors.loadings + steps[:, :-1], factors.baselines + steps[:, -1]


def _standardised(factors: Factors, paths: Paths, *, separates: bool) -> tuple[Factors, Floats]:
    """The same rates, from uncorrelated factors of mean 0 and variance 1; EM is slow to get there.

    If it `separates`, they are also turned so that slow and quick ones do not mix.
    """
    centre, scales = paths.means.mean(axis=0), factors.scales
    means = paths.means - centre
    sizes, axes = np.linalg.eigh(means.T @ means / len(means) + np.diag(paths.variances.mean(0)))
    change = axes / np.sqrt(sizes) @ axes.T
    if separates:
        smooth = ndimage.uniform_filter1d(means @ change, 3, axis=0)
        lag = int(np.clip(np.median(scales) / 2, 1, len(smooth) // 2))
        moves = smooth[lag:] - smooth[:-lag]
        _, ways = linalg.eigh(moves.T @ moves, smooth.T @ smooth + 1e-9 * np.eye(len(scales)))
        turn, _ = linalg.polar(ways / np.linalg.norm(ways, axis=0))
        change, scales = change @ turn, np.exp(np.log(scales) @ turn**2)
    loadings = factors.loadings @ np.linalg.inv(change).T
    baselines = factors.baselines + factors.loadings @ centre
    return Factors(loadings, baselines, scales, factors.weights), means @ change


def _curves(factors: Factors, counts: Counts) -> Curves:
    """Each unit's is learnt from the factors that other units tell, so its own noise is not."""
    spikes_an_event = counts.spike_rates / counts.event_rates
    loadings = factors.loadings.copy()
    knots, log_rates = np.zeros((2, len(loadings), _KNOTS))
    for group, means in factors.without_each_group(counts, np.ones(len(loadings), bool)):
        spikes, seconds = counts.spikes[:, group].astype(np.float32), counts.seconds_of(group)
        baselines = (factors.baselines + np.log(spikes_an_event))[group]
        weights = (factors.weights / spikes_an_event)[group]
        own = Factors(loadings[group], baselines, factors.scales, weights)
        for _ in range(3):
            slopes, baselines = _regressed(own, spikes, seconds, means, None)
            own = replace(own, loadings=slopes, baselines=baselines)
        loadings[group], seconds = own.loadings, np.broadcast_to(seconds, spikes.shape)
        for place, unit in enumerate(np.flatnonzero(group)):
            knots[unit], log_rates[unit] = _curve(
                means @ loadings[unit], baselines[place], spikes[:, place], seconds[:, place]
            )
    return Curves(loadings, knots, log_rates, counts.spike_rates)


def _curve(drives: Floats, baseline: float, spikes: Any, seconds: Any) -> tuple[Floats, Floats]:
    """Knots that share out both the time and the spikes, and the log rates at them."""
    sample = np.sort(drives[:: 1 + len(drives) // _STEPS_FOR_CURVATURE])
    rates = np.exp(np.minimum(sample - np.quantile(sample, 0.998), 0))
    passed = np.cumsum(rates / rates.sum() + 1 / len(rates)) / 2
    knots = np.interp(np.linspace(0.01, 0.99, _KNOTS), passed, sample) + 1e-9 * np.arange(_KNOTS)
    places = np.interp(drives, knots, np.arange(_KNOTS))
    before = np.minimum(places.astype(np.int64), _KNOTS - 2)

    def near_each(amounts: Floats) -> Floats:
        later = amounts * (places - before)
        sums = np.bincount(before, amounts - later, _KNOTS) + np.bincount(before + 1, later, _KNOTS)
        return floats(sums + _PRIOR_SPIKES)

    expected = seconds * np.exp(baseline + drives.clip(knots[0], knots[-1]))
    return knots, baseline + knots + np.log(near_each(spikes) / near_each(expected))


def _in_order(binning: Binning, factors: Factors, curves: Curves) -> LatentModel:
    """A factor's share is that of the variance of the log rates, averaged over all spikes."""
    variances = curves.mean_rates @ curves.loadings**2
    order = np.argsort(-variances)
    signs = np.where(curves.mean_rates @ curves.loadings < 0, -1, 1)
    factors = replace(
        factors, loadings=(factors.loadings * signs)[:, order], scales=factors.scales[order]
    )
    curves = replace(curves, loadings=(curves.loadings * signs)[:, order])
    return LatentModel(binning, factors, curves, variances[order] / variances.sum())
