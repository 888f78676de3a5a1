"""The test of whether any change of rate is locked to the trials' clock.

The statistic is the likelihood ratio of a response, averaged over responses of every length and
delay. Its null distribution comes from shifting each trial circularly by a random time, and
reversing half of them. That keeps a trial's count and its bursts, and leaves nothing locked.

A rate that drifts sets a trial's two ends further apart than two times within it, and an even
choice of shifts would forget that. So each shift is drawn as often as a drifting neuron would give
the shifted trial: a conditional randomisation test (Candès et al., 2018, JRSS B 80).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.questions.responses.brief import brief_p_value
from pointproc.questions.responses.loops import (
    pooled_when_shifted,
    trends_when_shifted,
    with_bursts_damped,
)
from pointproc.questions.responses.raster import Raster

_BINS = 128
# A response rises and decays as an alpha function. These are its times to peak in bins, each with
# its chance beforehand.
_PEAKS = {0.4: 0.5, 1.2: 1, 2.5: 2, 4: 3, 6: 3, 9: 3, 14: 3, 20: 3, 32: 2}
_BEFORE_ZERO = 0.1  # how likely a response is to begin there, beside one just after 0
_SOON = 1 / 3  # of the time after 0, at which it is half as likely
_FALL = 0.5  # how likely a fall in rate is, beside a rise
_BURST_REACH = 1  # bins on each side of a spike, in which others make it count for less
_LEAST_DISPERSION = 0.1  # for a neuron as regular as a clock
_QUICK = slice(4, 17)  # cycles a trial: what varies so fast is noise, and no drift
# The variances between trials of the log rate's drift in half a trial. The data choose one.
_DRIFTS = np.array([0, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3])
# Shifts come in batches, until so many have matched the real trials that the p-value is known.
_BATCHES = {99: 20, 200: 35, 700: 4, 1500: 0}
_LEAST_P_VALUE = 1 / (1 + sum(_BATCHES))
_TIE = 1e-3  # nats of rounding error
_BRIEF_SHARE = 0.04  # of the level, for changes that are too brief for the bins


def locking_p_value(raster: Raster, brief: Floats, rng: np.random.Generator) -> float:
    """The shifts and the `brief` changes share the level, by Bonferroni's rule."""
    of_brief = brief_p_value(raster, brief) / _BRIEF_SHARE
    if of_brief <= _LEAST_P_VALUE:
        return _LEAST_P_VALUE
    return min(_shift_p_value(raster, rng) / (1 - _BRIEF_SHARE), of_brief, 1.0)


def _shift_p_value(raster: Raster, rng: np.random.Generator) -> float:
    """Shifts stop once the answer is clear (Besag and Clifford, 1991)."""
    edges = np.linspace(raster.start, raster.stop, _BINS + 1)
    is_whole = raster.exposures(edges) > (1 - 1e-6) * raster.span / _BINS
    firsts = is_whole.argmax(axis=1)
    lasts = firsts + is_whole.sum(axis=1)
    counts = with_bursts_damped(raster.counts(edges), firsts, lasts, _BURST_REACH)
    if not counts.any():
        return 1.0
    even = is_whole * (counts.sum(axis=1) / np.maximum(lasts - firsts, 1))[:, None]
    power = (np.abs(np.fft.rfft(counts - even)) ** 2).sum(axis=0)
    dispersions = np.maximum(power / counts.sum(), _LEAST_DISPERSION)  # at each frequency

    statistic = _MeanLikelihoodRatio(raster, even.sum(axis=0), dispersions)
    (observed,) = statistic(counts.sum(axis=0, keepdims=True))
    chances = _chances_of_shifts(counts, firsts, lasts, float(dispersions[_QUICK].mean()))
    n_shifts, n_matching = 0, 0
    for size, enough in _BATCHES.items():
        draws = rng.random((len(counts), size))
        by_chance = statistic(pooled_when_shifted(counts, firsts, lasts, chances, draws))
        n_matching += int((by_chance >= observed - _TIE).sum())
        n_shifts += size
        if n_matching >= enough:
            break
    return (n_matching + 1) / (n_shifts + 1)


def _chances_of_shifts(
    counts: Floats, firsts: Integers, lasts: Integers, dispersion: float
) -> Floats:
    """For each trial and shift, if each trial's rate has a slope of its own from a normal law.

    The law's variance is the one under which the trials' real places are most likely. If it is 0,
    all shifts are alike.
    """
    lengths = (lasts - firsts)[:, None]
    squared_scores = (trends_when_shifted(counts, firsts, lasts) / dispersion) ** 2
    squared_scores -= squared_scores.max(axis=1, keepdims=True)
    information = counts.sum(axis=1, keepdims=True) * (lengths / _BINS) ** 2 / 3 / dispersion
    is_possible = np.arange(_BINS) < np.maximum(lengths, 1)
    best, best_log_likelihood = squared_scores, -np.inf
    for variance in _DRIFTS:
        logs = squared_scores * (variance / (1 + variance * information) / 2)
        weights = np.exp(logs) * is_possible
        totals = weights.sum(axis=1, keepdims=True)
        log_likelihood = logs[:, 0].sum() - np.log(totals).sum()
        if log_likelihood < best_log_likelihood:  # past its peak
            break
        best, best_log_likelihood = weights / totals, log_likelihood
    return floats(best)


class _Responses(NamedTuple):
    """The responses that are looked for, with a row for each."""

    powers: Floats  # their shapes, then the squares, and then the cubes
    spectra: Floats  # the share of a shape's variance at each frequency
    starts: Integers  # bins
    kinds: Integers  # places in `_PEAKS`


@cache
def _responses() -> _Responses:
    rows = [
        (start, kind)
        for kind, peak in enumerate(_PEAKS)
        for start in range(0, _BINS - int(peak), int(np.clip(0.8 * peak, 1, 4)))
    ]
    starts, kinds = np.transpose(rows)
    since = np.maximum(np.arange(_BINS) + 0.5 - starts[:, None], 0)
    relative = since / np.array(list(_PEAKS))[kinds, None]
    shapes = relative * np.exp(-relative)
    shapes[shapes < 1e-6] = 0  # tiny numbers are slow in single precision
    spectra = np.abs(np.fft.rfft(shapes - shapes.mean(axis=1, keepdims=True))) ** 2
    spectra /= spectra.sum(axis=1, keepdims=True)
    return _Responses(np.stack([shapes, shapes**2, shapes**3]), spectra, starts, kinds)


class _MeanLikelihoodRatio:
    """The statistic, as its log, for each row of pooled counts."""

    def __init__(self, raster: Raster, expected: Floats, dispersions: Floats) -> None:
        powers, spectra, starts, kinds = _responses()
        total = expected.sum()
        mean, square, cube = powers @ (expected / total)
        variance = np.maximum(square - mean**2, 1e-9)
        third_moment = cube - 3 * mean * square + 2 * mean**3
        dispersion = spectra @ dispersions
        error = np.sqrt(total * variance * dispersion)
        self.to_scores = ((powers[0] - mean[:, None]) / error[:, None]).astype(np.float32).T
        self.skewness = (third_moment * dispersion / variance / error).astype(np.float32)

        chances = np.ones(len(starts))
        if raster.has_baseline:  # most responses begin soon after their event
            onsets = raster.start + (starts + 1) * raster.span / _BINS
            soon = 1 / (1 + (onsets / (_SOON * raster.stop)) ** 2)
            chances = np.where(onsets > 0, soon, _BEFORE_ZERO)
        chances *= (np.array(list(_PEAKS.values())) / np.bincount(kinds, chances))[kinds]
        self.chances = chances.astype(np.float32)

    def __call__(self, pooled: Floats) -> Floats:
        scores = pooled.astype(np.float32) @ self.to_scores
        # Bernstein's form of the log likelihood ratio, which holds for few spikes as for many.
        nats = scores**2 / np.maximum(2 + scores * (2 / 3 * self.skewness), 1)
        nats += np.float32(np.log(_FALL)) * (scores < 0)
        top = nats.max(axis=1, keepdims=True)
        nats -= top
        return floats(top[:, 0] + np.log(np.exp(nats.clip(-50, 0)) @ self.chances))
