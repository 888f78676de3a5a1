"""The slow course of a recording: whether the rate has one, and its shape.

Counts are compared with those that the inputs lead one to expect. Their noise is Poisson's times
the long-run Fano factor, which the intervals give, so that bursts and fast memory are no course.
"""

from functools import cache

import numpy as np
from scipy import fft, special

from pointproc._arrays import Floats, floats
from pointproc.covariates.clocks import Timeline
from pointproc.estimators.adaptive.smooth_terms import Exposure
from pointproc.estimators.adaptive.smoothing import Basis, smoothed
from pointproc.processes.driven.smooth_terms import SmoothTerm, TermAxis
from pointproc.trains.attaching import RECORDING_TIME
from pointproc.trains.statistics import long_run_variance

_LEVEL = 0.03  # the chance that a steady neuron is given a course
_FEWEST_SPIKES = 60
_LEAST_SWING = 0.04  # the standard deviation of the log rate, under which a course is not kept
_LEAST_FANO = 0.01
_BINS = 256
_TIME = Timeline(RECORDING_TIME)

# The test. Waves are counted in half turns over the recording.
_SPIKES_PER_WAVE, _MOST_WAVES = 4, 128
_SPIKES_PER_SLOW_WAVE, _MOST_SLOW_WAVES = 50, 16  # which are left out of the Fano factor
_ROUNDS = 4
_CORNERS = (1.5, 4.0, 12.0, 36.0)  # the waves beyond which a wandering rate's power falls
_ONSETS = (1 / 10, 1 / 40)  # the shares of the recording over which a neuron may settle
_STRENGTHS = (0.5, 2.0, 8.0, 32.0, 128.0)  # of the slowest power, over the noise's
_DRAWS = 2000
_SEED = 0xC0_0A5E

# The shape.
_GRIDS = (2, 4, 8, 16, 32, 64)
_SPIKES_PER_BUMP = 25
_WARP = 1.5  # bins are narrower at the start, where a neuron adapts


def has_course(data: Exposure) -> bool:
    """Whether the counts wander more slowly and further than their noise allows.

    The statistic is the likelihood ratio averaged over many courses, and its null law is drawn.
    """
    times = _rescaled(data, data.expected)
    if len(times) < _FEWEST_SPIKES:
        return False
    counts, _ = np.histogram(times, _BINS, (0, 1))
    residuals = (counts - counts.mean()) / np.sqrt(counts.mean() * _fano_factor(times))
    n_waves = min(len(times) // _SPIKES_PER_WAVE, _MOST_WAVES)
    by_chance = _evidence(_null_powers(), n_waves)
    return bool(np.mean(by_chance >= _evidence(_powers(residuals[None]), n_waves)) < _LEVEL)


def fit_course(data: Exposure) -> SmoothTerm | None:
    """The smooth term of the recording's time, if it matters.

    A stretch that was left out could only be guessed, so one version serves every fold.
    """
    times = _TIME.at(data.points)
    watched = times[data.expected > 0]
    shares = (np.arange(_BINS) + 0.5) / _BINS
    axis = TermAxis(_TIME, tuple(np.quantile(watched, shares**_WARP).tolist()))
    bins = np.rint(axis.places(data.points)).astype(np.int64)
    counts = floats(np.bincount(bins, data.spikes > 0, _BINS))
    due = np.bincount(bins, data.expected, _BINS) * counts.sum() / data.expected.sum()
    grids = tuple(count for count in _GRIDS if count * _SPIKES_PER_BUMP <= counts.sum())
    basis = Basis.over((_BINS,), grids, circular=False)

    # A course adds to the Fano factor, so that is measured again without it.
    logs = np.zeros(_BINS)
    for _ in range(2):
        fano = _fano_factor(_rescaled(data, data.expected * np.exp(logs)[bins]))
        (logs,) = smoothed(counts[None] / fano, due[None] / fano, basis)
    logs -= np.log(np.average(np.exp(logs), weights=due))
    if np.sqrt(np.cov(logs, aweights=due)) < _LEAST_SWING:
        return None
    return SmoothTerm(RECORDING_TIME, (axis,), logs[None], float(np.ptp(watched)) / grids[-1])


def _rescaled(data: Exposure, expected: Floats) -> Floats:
    """For each spike in order, the share of the expected spikes that were due by then."""
    times = _TIME.at(data.points)
    order = np.argsort(times, kind="stable")
    others = order[data.spikes[order] == 0]
    due = np.cumsum(expected[others]) - expected[others] / 2
    spikes = times[order[data.spikes[order] > 0]]
    return floats(np.interp(spikes, times[others], due / expected.sum()))


def _fano_factor(times: Floats) -> float:
    """That of long counts, from the intervals.

    Their slowest waves might be a course, and so get the power that the rest lead one to expect.
    """
    intervals = np.diff(times)
    waves = fft.dct(intervals / intervals.mean() - 1, norm="ortho")
    slow = slice(1, 1 + min(len(intervals) // _SPIKES_PER_SLOW_WAVE, _MOST_SLOW_WAVES))
    signs = np.sign(waves[slow])
    found = 0.0
    for _ in range(_ROUNDS):
        waves[slow] = signs * np.sqrt(found)
        found = long_run_variance(fft.idct(waves, norm="ortho"))
    return max(found, _LEAST_FANO)


def _powers(residuals: Floats) -> Floats:
    """For each row of bins: the squared z-scores of each onset, and then of each wave."""
    onsets = np.exp(-np.arange(_BINS) / _BINS / floats(_ONSETS)[:, None])
    onsets -= onsets.mean(axis=1, keepdims=True)
    onsets /= np.linalg.norm(onsets, axis=1, keepdims=True)
    waves = fft.dct(residuals, norm="ortho")[:, 1 : 1 + _MOST_WAVES]
    return floats(np.hstack([residuals @ onsets.T, waves]) ** 2)


@cache
def _null_powers() -> Floats:
    return _powers(np.random.default_rng(_SEED).standard_normal((_DRAWS, _BINS)))


def _evidence(powers: Floats, n_waves: int) -> Floats:
    """The log of the likelihood ratio, summed over onsets and wandering rates of each strength."""
    n_onsets = len(_ONSETS)
    spectra = np.zeros((n_onsets + len(_CORNERS), n_onsets + n_waves))
    spectra[:n_onsets, :n_onsets] = np.eye(n_onsets)
    waves = np.arange(1, n_waves + 1)
    spectra[n_onsets:, n_onsets:] = 1 / (1 + (waves / floats(_CORNERS)[:, None]) ** 2)
    signal = np.concatenate([strength * spectra for strength in _STRENGTHS])
    twice_nats = powers[:, : signal.shape[1]] @ (signal / (1 + signal)).T - np.log1p(signal).sum(1)
    return floats(special.logsumexp(twice_nats / 2, axis=1))
