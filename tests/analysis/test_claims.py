"""Late inputs, bands, and what is said when nothing is found. The benchmark `claims` has more."""

import re

import numpy as np
import pytest
from scipy import signal

import pointproc as pp

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")

STEP = 0.002
LOBES = np.array([1, 2, 1, -1, -2, -1]) / 4


def poisson(rng, rate):
    steps = np.repeat(np.arange(len(rate)), rng.poisson(rate * STEP))
    times = np.sort(steps + rng.random(len(steps))) * STEP
    return pp.SpikeTrain(times, start=0, stop=len(rate) * STEP)


def filtering(delay, seed=0):
    """A neuron of 40 s whose log rate is LOBES of white noise, so many steps late."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal(20_000)
    train = poisson(rng, 15 * np.exp(signal.lfilter(np.r_[np.zeros(delay), LOBES], 1, noise)))
    return train.with_inputs({"x": pp.Signal(noise, sampling_rate=1 / STEP)})


@pytest.mark.slow
def test_a_brief_filter_is_found_late_and_its_band_holds_it():
    train = filtering(200)
    found = pp.response(pp.fit(train), train, "x").isel(channel=0)
    steps = np.floor(found["lag"].values / STEP).astype(int) - 200
    # Each sample holds for a step, so a window of lag sees half of each of two.
    true = np.interp(steps + 0.5, np.arange(-1, 7) + 0.5, np.r_[0, LOBES, 0])
    assert found["lag"][found["filter"].argmax("lag")] == pytest.approx(0.403, abs=0.003)
    assert np.mean((found["lower"] <= true) & (true <= found["upper"])) > 0.8
    assert np.mean((found["lower"] <= -true) & (-true <= found["upper"])) < 0.9
    # A plain GLM's error is under 1.4 over the root of the spikes, at each lag of white noise.
    assert (found["upper"] - found["lower"]).mean() < 4 * 1.4 / np.sqrt(train.n_spikes)


@pytest.mark.slow
def test_a_brief_answer_to_events_is_found_late():
    rng = np.random.default_rng(0)
    marks = 1.0 * (rng.random(60_000) < 0.006)
    train = poisson(rng, 6 + signal.lfilter(np.r_[np.zeros(350), 80, 80], 1, marks))
    train = train.with_inputs({"tone": STEP * np.flatnonzero(marks)})
    found = pp.response(pp.fit(train), train, "tone").isel(channel=0)
    assert found["lag"][found["filter"].argmax("lag")] == pytest.approx(0.702, abs=0.004)


@pytest.mark.slow
def test_the_check_looks_further_back_than_the_fit_and_the_summary_says_how_far_that_was():
    """The check of a right model fails with chance 1% at this level."""
    beyond = filtering(2000)
    found = pp.analyze(beyond, jobs=1, rng=0)["units"]["train"].attrs
    reach = re.search(r"bits per spike would have shown, at lags up to (\S+) s\)$", found["drives"])
    assert 1.5 < float(reach[1]) <= 2  # at most a twentieth of the time observed
    assert found["best_status"] == "failed"
    unrelated = filtering(0, seed=1).without_inputs().with_inputs(dict(beyond.inputs))
    checks = pp.validate(pp.fit(unrelated, "poisson"), unrelated, rng=0)
    assert checks["p_value"].sel(test="inputs") > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("height", [1, 20])
def test_a_tuning_band_holds_a_field_found_or_not_and_leaves_out_untracked_time(height):
    """The band covers about 95% of points, and seldom fewer than 80% of one curve's."""
    rng, place = np.random.default_rng(0), np.sin(0.003 * np.arange(100_000))

    def field(x):
        return 4 + height * np.exp(-((x - 0.2) ** 2) / 0.1)

    tracked = pp.Signal(place[:60_000:10], sampling_rate=0.1 / STEP)
    train = poisson(rng, field(place)).with_inputs({"x": tracked})
    found = pp.tuning(pp.fit(train), train, "x").isel(channel=0)
    true = field(found["value"].values)
    assert np.mean((found["lower"] <= true) & (true <= found["upper"])) >= 0.8
    assert np.mean((found["lower"] <= 2 * true) & (2 * true <= found["upper"])) < 0.2
    spent = 120 / np.pi * (2 / 24) / np.sqrt(1 - found["value"] ** 2)
    assert ((found["upper"] - found["lower"]) / (4 * np.sqrt(true / spent))).mean() < 1.2
    assert (found["observed"] / true).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_an_input_that_is_known_for_a_moment_stops_no_fit():
    place = pp.Signal(np.sin(0.05 * np.arange(900)), sampling_rate=100)
    train = pp.PoissonProcess(10).simulate(duration=400, rng=0).with_inputs({"x": place})
    assert np.isfinite(pp.fit(train).log_likelihood(train))


def test_times_can_be_read_on_any_clock():
    slow, fast = (pp.PoissonProcess(rate).simulate(duration=80, rng=0).times for rate in (4, 14))
    train = pp.SpikeTrain(1.8e9 + np.r_[slow, 80 + fast])
    assert "near 18000000" in pp.validate(pp.fit(train, "poisson"), train, rng=0).attrs["verdict"]
    assert "e+" not in repr(train)
