"""What a correlogram would be without a synapse, and the test for one.

Shared waves, rhythms and bursts make a smooth baseline, whose log is Gaussian with one of four
priors, from nearly flat to sharply peaked. A synapse adds a narrow bump, or dip, on one side.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from pointproc._arrays import Flags, Floats, floats
from pointproc.numerics import glm
from pointproc.questions.connections.correlograms import LAGS, SIDE

_MS = 1e3 * LAGS
# In ms, the onsets that are tried with each rise and decay.
_ONSETS = {
    (0.4, 0.6): (1, 2, 3, 4.25, 5.5),
    (0.5, 2.0): (0.75, 1.5, 2.5, 3.75, 5.25),
    (0.6, 5.0): (0.75, 1.5, 2.5, 4),
    (1.0, 9.0): (1, 2.5),
    (3.0, 4.0): (1, 3),
}
_SHAPES = [(onset, *times) for times, onsets in _ONSETS.items() for onset in onsets]
N_SHAPES = len(_SHAPES)
N_PRIORS = 4
_PENALTY_FOR_A_SYNAPSE = 12.0  # a squared z-score, in judging the baseline
_RIPPLE_LENGTH, _RIPPLE_REACH = 2.5, 15.0  # ms
_STOPPING = glm.Stopping(tolerance=1.0, most_steps=15, longest_step=2.0)
INDEPENDENT_TESTS = 19  # of the shapes, each of either sign, since they overlap


@cache
def shapes() -> Floats:
    """A synapse's bumps, each summing to 1: those at positive lags, then their mirror images."""
    onset, rise, decay = floats(_SHAPES).T[:, :, None]
    since = np.maximum(_MS - onset, 0)
    bumps = -np.expm1(-since / rise) * np.exp(-since / decay)
    bumps /= bumps.sum(axis=1, keepdims=True)
    return np.vstack([bumps, bumps[:, ::-1]])


@cache
def supports() -> Flags:
    """The bins that each of `shapes` fills, with a little room for its edges."""
    onset, rise, decay = floats(_SHAPES).T[:, :, None]
    inside = (np.maximum(onset - 0.5, 0.5) < _MS) & (onset + 1 + rise + 3.2 * decay > _MS)
    return np.vstack([inside, inside[:, ::-1]])


@cache
def basis(prior: int) -> Floats:
    """Columns whose coefficients are standard normal under a prior. The first is the level."""

    def waves(spread: float, length: float) -> Floats:
        return floats(spread**2 * np.exp(-((_MS[:, None] - _MS) ** 2) / (2 * length**2)))

    def peak(spread: float, width: float, tilt: float) -> Floats:
        bump = spread * np.exp(-(_MS**2) / (2 * width**2))
        return floats(np.outer(bump, bump) * (1 + tilt**2 * np.outer(_MS, _MS) / width**2))

    kernel = [
        waves(0.1, 30) + peak(0.1, 10, 0.3),
        waves(0.4, 25) + peak(0.5, 14, 0.5) + peak(0.25, 7, 0.4),
        waves(0.8, 20) + waves(0.2, 7) + peak(1, 12, 0.6) + peak(0.8, 6, 0.5) + peak(0.3, 3, 0.4),
        waves(1, 15) + waves(0.4, 4.5) + peak(1.5, 8, 0.7) + peak(1.2, 4, 0.7) + peak(0.8, 2, 0.5),
    ][prior]
    return np.column_stack([np.full(len(_MS), 10.0), _columns_of(kernel, 1e-3 / (1 + prior))])


@cache
def ripples() -> Floats:
    """Such columns for the blunt waves that paths through unrecorded neurons make, of height 1."""
    height = np.exp(-((_MS / _RIPPLE_REACH) ** 4) / 2)
    alike = np.exp(-((_MS[:, None] - _MS) ** 2) / (2 * _RIPPLE_LENGTH**2))
    return _columns_of(floats(np.outer(height, height) * alike), 0.02)


def _columns_of(kernel: Floats, least_share: float) -> Floats:
    """The main axes of a covariance, each times its spread."""
    variances, axes = np.linalg.eigh(kernel)
    kept = variances > least_share * variances.max()
    return floats(axes[:, kept] * np.sqrt(variances[kept]))


class Baseline(NamedTuple):
    """For each pair: the expected counts, the coefficients' covariance, and the log evidence."""

    mean: Floats
    covariance: Floats
    evidence: Floats


def baseline(counts: Floats, weights: Floats, offset: Floats, prior: int) -> Baseline:
    """Penalised Poisson regression. `weights` is 0 in bins left out, and allows for bursts."""
    design = basis(prior)
    penalty = np.eye(design.shape[1])
    shape = np.exp(offset)
    level = np.maximum((counts * weights).sum(axis=1), 0.5) / (shape * weights).sum(axis=1)
    flat = shape * level[:, None]
    family = glm.PoissonFamily(weights * counts, weights * flat)
    model = glm.GLM(design, family)

    # The start is a weighted regression around the smoothed counts, which a peak cannot throw off.
    smooth = 0.8 * np.maximum(ndimage.uniform_filter1d(counts, 9, mode="nearest"), 0) + 0.2 * flat
    working = weights * (counts - smooth + smooth * np.log(smooth / flat))
    start = glm.gaussian_ridge(model.information(weights * smooth), working @ design).mean

    coefficients = glm.fit_each(design, family, penalty, start, _STOPPING)
    posterior = glm.Posterior(model.quadratic(coefficients), penalty)
    mean = np.maximum(flat * np.exp(np.minimum(model.times(coefficients), 25)), 1e-11)
    # Measured from what each bin should cost, so that fits without different bins compare.
    log_likelihood = (0.5 * (weights > 0) - weights * special.kl_div(counts, mean)).sum(axis=1)
    return Baseline(mean, posterior.covariance, log_likelihood + posterior.log_evidence)


def z_scores(
    counts: Floats, weights: Floats, fitted: Baseline, prior: int, excess: Floats
) -> Floats:
    """For each pair and shape, the signed root of the evidence for it beyond the baseline.

    `excess` is how much more variance each shape's score has than `weights` allows for.
    """
    columns = basis(prior)
    bumps = shapes().T
    expected = weights * fitted.mean
    crossed = expected @ (columns[:, :, None] * bumps[:, None, :]).reshape(len(columns), -1)
    crossed = crossed.reshape(len(counts), columns.shape[1], -1)
    whole = expected @ bumps**2 + 1e-12
    explained = (crossed * (fitted.covariance @ crossed)).sum(axis=1)
    variance = np.maximum(whole - explained, 1e-3 * whole)
    z = (weights * (counts - fitted.mean)) @ bumps / np.sqrt(variance * excess)
    # The score is skewed as a Poisson count of this mean would be, and its deviance is not.
    count = whole**3 / (expected @ bumps**3 + 1e-18) ** 2 / excess
    ratio = np.maximum(1 + z / np.sqrt(count), 1e-9)
    deviance = 2 * count * np.maximum(ratio * np.log(ratio) - ratio + 1, 0)
    return floats(np.sign(z) * np.sqrt(deviance))


def with_synapses_allowed(evidence: Floats, z: Floats) -> Floats:
    """A baseline's log evidence, if a synapse may explain a bump on either side."""
    best = (z**2).max(axis=-1)
    return floats(evidence + np.logaddexp(0, (best - _PENALTY_FOR_A_SYNAPSE) / 2).sum(axis=-1))


def prior_chances(evidence: Floats) -> Floats:
    """Each pair's chances of the priors, whose shares in the population are learnt by EM."""
    likelihoods = special.softmax(evidence, axis=1)
    shares = np.full(N_PRIORS, 1 / N_PRIORS)
    for _ in range(30):
        chances = likelihoods * shares
        chances /= chances.sum(axis=1, keepdims=True)
        shares = (chances.sum(axis=0) + 0.3) / (len(chances) + 0.3 * N_PRIORS)
    return floats(chances)


def p_values(z: Floats) -> Floats:
    """Of a direction's z-scores, which lie along the last axis."""
    single = special.ndtr(-np.abs(z).max(axis=-1))
    return floats(-np.expm1(INDEPENDENT_TESTS * np.log1p(-single)))


def burstiness(autocorrelograms: Floats, n_spikes: Floats) -> tuple[Floats, Floats]:
    """Each unit's spectrum over a Poisson train's, and each shape's power by frequency.

    A score's variance over Poisson's is the two units' spectra multiplied, under those shares.
    """
    frequencies = np.fft.rfftfreq(2 * SIDE)
    beyond = autocorrelograms - autocorrelograms[:, SIDE // 2 :].mean(axis=1, keepdims=True)
    taper = np.clip(2 - np.arange(SIDE) / (SIDE / 4), 0, 1)
    waves = np.cos(2 * np.pi * np.outer(np.arange(SIDE) + 0.5, frequencies))
    spectra = 1 + 2 * (beyond * taper) @ waves / np.maximum(n_spikes, 20)[:, None]
    sharp = shapes() - ndimage.gaussian_filter1d(shapes(), SIDE / 2)
    power = np.abs(np.fft.rfft(sharp)) ** 2
    return np.maximum(spectra, 0.2), floats(power / power.sum(axis=1, keepdims=True))


def variance_of_sum(fitted: Baseline, prior: int, bins: Flags) -> Floats:
    """That of the baseline's sum over some bins, which are given by pair and direction."""
    slopes = (fitted.mean[:, None] * bins) @ basis(prior)
    return floats(((slopes @ fitted.covariance) * slopes).sum(axis=2))


def noise_of(fitted: Baseline, prior: int, weights: Floats, shape: int) -> Floats:
    """The standard error of the spikes added by a synapse of one shape, in each direction."""
    bumps = shapes()[[shape, N_SHAPES + shape]]
    crossed = (weights[:, None] * bumps) @ basis(prior)
    whole = (weights / fitted.mean) @ bumps.T**2 + 1e-12
    explained = ((crossed @ fitted.covariance) * crossed).sum(axis=2)
    return floats(np.maximum(whole - explained, whole / 20) ** -0.5)
