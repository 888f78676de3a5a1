"""Bands hold the truth 95% of the time: no less, and no more. The benchmark `bands` has more."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import signal, stats

import pointproc as pp
from pointproc.covariates.features import Average
from pointproc.covariates.points import TimePoints
from pointproc.estimators import Auto
from pointproc.numerics.smooth_curves import smooth_curves
from pointproc.processes.fitted_rates import FittedRates, Reading, spikes_beside
from pointproc.questions.bands import jackknife_band
from pointproc.questions.filters import response_of
from pointproc.questions.tuning import tuning_of
from pointproc.trains.whole import whole_table
from tests import shared
from tests.filtering_neurons import STEP, filtering, spikes_at, true_filter, wander
from tests.strategies import GAMMA

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")

FALSE_ALARMS = 1e-3  # of each call of `assert_calibrated`, both sides together


def shares_held(bands, scale=1.0):
    """For each (lower, upper, truth), the share held by that band when so many times as wide."""
    return [
        np.mean(np.abs(truth - (lower + upper) / 2) <= scale * (upper - lower) / 2)
        for lower, upper, truth in bands
    ]


def assert_calibrated(bands):
    """By a t test over independent bands, which must also reject them narrowed and widened."""

    def p_value(scale):
        shares = shares_held(bands, scale)
        return stats.ttest_1samp(shares, 0.95).pvalue if np.ptp(shares) else 0.0

    assert p_value(1) > FALSE_ALARMS, np.mean(shares_held(bands))
    assert max(p_value(2 / 3), p_value(3 / 2)) < FALSE_ALARMS


@dataclass(frozen=True, eq=False)
class RoughRates(FittedRates):
    """Those of a Poisson model with a given rate in each step, which need no fit."""

    @classmethod
    def of(cls, train, rates, count):
        points = TimePoints.even(whole_table(train), count)
        rate = rates[(points.times / STEP).astype(int)]
        return cls(points, *spikes_beside(points, count, {}), 0.05, rate, np.log(rate))

    def features_of(self, name):
        return [replace(Average.present(name, 0), near=0.04, far=0.06)]

    def reading_of(self, name):
        return Reading()

    def columns_without(self, name):
        return np.empty((len(self.points), 0)), np.empty((len(self.spikes), 0))


@pytest.mark.slow
def test_a_filters_band_is_calibrated_though_the_model_has_shrunk_the_filter():
    bands = []
    for seed in range(40):
        neuron = filtering(("white", "fast", "slow")[seed % 3], "Poisson", seed, duration=20)
        drive = signal.lfilter(neuron.kernel, 1, neuron.train.inputs["x"].values.ravel())
        fitted = RoughRates.of(neuron.train, np.exp(0.7 * drive), 5000)
        found = response_of(fitted, neuron.train, "x").isel(channel=0)
        truth = true_filter(neuron, found["lag"].values)
        bands.append((found["lower"].values, found["upper"].values, truth))
    assert_calibrated(bands)
    assert "one-step" in found.attrs["band"]


@pytest.mark.slow
@pytest.mark.parametrize("height", [0, 10], ids=["flat", "peaked"])
def test_the_errors_of_smooth_curves_are_calibrated(height):
    rng, places = np.random.default_rng(0), np.arange(24)
    truth = height * np.exp(-(((places - np.c_[[8, 15]]) / 2) ** 2) / 2)
    bands = []
    for _ in range(60):
        score = truth.ravel() + rng.standard_normal(truth.size)
        estimate, error = smooth_curves(np.eye(truth.size), score, 2)
        bands.append((estimate - 1.96 * error, estimate + 1.96 * error, truth))
    assert_calibrated(bands)
    assert error.mean() < 0.8  # that of each coefficient by itself is 1


@pytest.mark.slow
@pytest.mark.parametrize("burst", [1, 3], ids=["single spikes", "bursts"])
def test_a_tuning_band_is_calibrated_though_the_model_has_missed_the_field(burst):
    bands = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        place = np.sin(np.cumsum(2 + wander(rng, 30_000, 1)) * STEP)
        rate = 6 + 20 * np.exp(-(((place - 0.2) / 0.15) ** 2) / 2)
        times = np.add.outer(spikes_at(rng, rate).times, 1e-5 * np.arange(burst))
        train = pp.SpikeTrain(np.sort(times[times < 60]), start=0, stop=60)
        train = train.with_inputs({"x": pp.Signal(place, sampling_rate=1 / STEP)})
        flat = RoughRates.of(train, np.full(len(rate), rate.mean()), 5000)
        found = tuning_of(flat, train, "x").isel(channel=0)
        centres = found["value"].values
        bins = ((centres[1:] + centres[:-1]) / 2).searchsorted(place)
        truth = burst * np.bincount(bins, rate) / np.bincount(bins)
        bands.append((found["lower"].values, found["upper"].values, truth))
    assert_calibrated(bands)
    assert "quasi-Poisson" in found.attrs["band"]


@pytest.mark.slow
@shared.needs_shared
def test_the_band_of_a_receptors_filter_excludes_zero_at_its_peak():
    """The sound has no fast part, so neighbouring lags can hardly be told apart."""
    spikes = np.loadtxt(shared.RECORDINGS / "grasshopper_1.txt") / 1e6
    sound = pp.Signal(np.load(shared.RECORDINGS / "grasshopper_1_sound.npy"), sampling_rate=5000)
    train = pp.SpikeTrain(spikes, start=0, stop=10).with_inputs({"sound": sound})
    found = pp.response(pp.fit(train), train, "sound").isel(channel=0)
    assert (found["lower"].sel(lag=slice(0.0055, 0.007)) > 0).all()
    assert (found["lower"].sel(lag=slice(0, 0.004)) < 0).all()  # the sound has not yet arrived


HAZARD_ELAPSED = GAMMA.distribution.ppf(np.linspace(0.1, 0.9, 9))


@pytest.mark.slow
def test_a_simulated_hazard_band_is_calibrated():
    bands = []
    for seed in range(100):
        train = GAMMA.simulate(200, rng=seed)
        model = pp.fit(train, "renewal", family="gamma", refractory=False)
        found = pp.hazard_band(model, train, HAZARD_ELAPSED, n_simulations=19, rng=1000 + seed)
        bands.append(
            (found["lower"].values, found["upper"].values, GAMMA.hazard(HAZARD_ELAPSED).values)
        )
    assert_calibrated(bands)
    assert "bootstrap" in found.attrs["band"]


@pytest.mark.slow
def test_a_jackknife_hazard_band_is_calibrated():
    bands = []
    for seed in range(60):
        train = GAMMA.simulate(600, rng=seed)
        model = Auto(0).sketching().fit(train)
        limits = jackknife_band(lambda fit: fit.hazard(HAZARD_ELAPSED).values, model, train)
        bands.append((*limits, GAMMA.hazard(HAZARD_ELAPSED).values))
    assert_calibrated(bands)
