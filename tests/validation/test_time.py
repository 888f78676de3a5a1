"""The tests that see time: of counts, steps, cycles, trials and simulations.

A false-alarm rate is required to lie between two limits that a sound test leaves 0.1% of the time
each. A single sound model is required to have p > 0.001.
"""

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from pointproc.trains.table import IntervalTable
from pointproc.validation.counts import counts
from pointproc.validation.likeness import beside_simulations, likeness
from pointproc.validation.rhythm import rhythm
from pointproc.validation.stationarity import step
from tests import timed_neurons
from tests.strategies import GAMMA

R = np.random.default_rng


def p_value(checks, test):
    return checks["p_value"].sel(test=test).item()


def assert_alarms(p_values, least, most):
    """At the 20% level, which few draws can measure, the true rate is from `least` to `most`."""
    count = len(p_values)
    alarms = (np.array(p_values) < 0.2).sum()
    assert stats.binom.ppf(0.001, count, least) <= alarms <= stats.binom.isf(0.001, count, most)


def test_false_alarms_of_counts_and_of_a_step():
    waits = R(0).exponential(size=(300, 400))
    # Neighbouring lengths share their evidence, so the correction for their number is cautious.
    assert_alarms([counts(IntervalTable.of(each), 1.0)[0].p_value for each in waits], 0.12, 0.2)
    assert_alarms([step(each).p_value for each in waits], 0.15, 0.21)
    clumped = waits[:10] * np.exp(R(1).standard_normal((10, 50))).repeat(8, axis=1)
    for each in clumped:
        assert counts(IntervalTable.of(each / each.mean()), 1.0)[0].p_value < 0.001


def test_counts_name_the_stretch_that_strays():
    train = timed_neurons.following(R(0), lambda t: 10 + 30 * (abs(t - 61) < 1), 100)
    checks = pp.validate(pp.PoissonProcess(10), train, rng=0)
    assert p_value(checks, "counts") < 0.001
    assert (
        p_value(pp.validate(pp.PoissonProcess(10), train.between(0, 55), rng=0), "counts") > 0.001
    )
    wrong = pp.validate(pp.PoissonProcess(20), train.between(0, 55), rng=0)
    assert f"{train.between(0, 55).n_spikes} spikes in all" in wrong.attrs["verdict"]


@pytest.mark.parametrize(("rates", "words"), [((10, 0), "0 Hz after"), ((0, 10), "Hz before")])
def test_a_silence_at_either_end_is_a_change_and_is_placed_in_time(rates, words):
    train = timed_neurons.following(R(0), lambda t: np.where(t < 60, *rates), 100)
    checks = pp.validate(pp.PoissonProcess(train.n_spikes / 100), train, rng=0)
    assert checks.attrs["verdict"].startswith("Not stationary")
    assert words in checks.attrs["verdict"]
    assert checks.attrs["change_time_s"] == pytest.approx(60, abs=1)


def test_trials_that_fall_silent_are_a_change_between_trials():
    trials = timed_neurons.in_trials(R(0), [10] * 40 + [0] * 20)
    checks = pp.validate(pp.PoissonProcess(7), trials, rng=0)
    assert "most near trial 39" in checks.attrs["verdict"]


@pytest.mark.parametrize("window", [(0, 0.1), (0.9, 1)])
def test_a_partial_trial_hides_no_response(window):
    truth = pp.RateModulatedProcess(GAMMA, [1, 1, 3, 3, 1], [0, 0.4, 0.41, 0.6, 0.61])
    *others, last = truth.simulate(duration=1, n_trials=30, rng=0)
    trials = pp.Trials([*others, last.between(*window), last.between(0.2, 0.8)])
    checks = pp.validate(GAMMA, trials, rng=0)
    assert p_value(checks, "stationarity") < 0.001
    assert 0.4 < checks.attrs["change_time_s"] < 0.61
    assert p_value(pp.validate(truth, trials, rng=0), "stationarity") > 0.001


def test_a_peak_of_milliseconds_is_seen_in_a_window_of_seconds():
    trials = timed_neurons.tagged(R(0), 20)
    checks = pp.validate(pp.PoissonProcess(5.3), trials, rng=0)
    assert checks.attrs["change_time_s"] == pytest.approx(0.006, abs=0.001)
    assert p_value(checks, "stationarity") < 0.001
    peak = [-1, 0.00499, 0.005, 0.007, 0.00701]
    truth = pp.RateModulatedProcess(pp.PoissonProcess(5), [1, 1, 91, 91, 1], peak)
    assert p_value(pp.validate(truth, trials, rng=0), "stationarity") > 0.001


@pytest.mark.parametrize(("period", "name"), [(1 / 60, "at 60 Hz"), (7, "of 7")])
def test_a_cycle_is_named_until_the_model_has_it(period, name):
    train = timed_neurons.cyclic(R(0), period, 0.6)
    assert f"a cycle {name}" in pp.validate(pp.PoissonProcess(4), train, rng=0).attrs["verdict"]
    phases = np.arange(24) / 24
    speed = 1 + 0.6 * np.cos(2 * np.pi * phases)
    truth = pp.RateModulatedProcess(pp.PoissonProcess(4), speed, phases * period, period=period)
    assert p_value(pp.validate(truth, train, rng=0), "rhythm") > 0.001


@pytest.mark.parametrize(("shape", "least"), [(1, 0.1), (100, 0)])
def test_false_alarms_of_a_cycle_even_in_a_neuron_like_a_clock(shape, least):
    """A line must pass two tests, which for such a neuron are far from being the same one."""
    truth = pp.RenewalProcess(stats.gamma(shape, scale=0.02 / shape))
    trains = truth.simulate(duration=3, n_trials=120, rng=0)
    assert_alarms([rhythm(truth, train).p_value for train in trains], least, 0.2)


def test_a_coarse_clock_is_no_cycle():
    times = np.unique(timed_neurons.steady(R(0), 10, 100).times.round(3))
    assert rhythm(pp.PoissonProcess(10), pp.SpikeTrain(times)).p_value > 0.001


def test_false_alarms_of_simulations():
    truth = pp.PoissonProcess(10)
    trains = truth.simulate(duration=60, n_trials=150, rng=0)
    each = [beside_simulations(truth, train, R(seed)) for seed, train in enumerate(trains, 1)]
    p_values = [likeness(compared)[0].p_value for compared in each]
    assert_alarms(p_values, 0.08, 0.2)  # neighbouring bins share their evidence


@pytest.mark.parametrize(
    ("make", "wrong"),
    [
        (lambda: timed_neurons.steady(R(0), 12, 300), {"count", "autocorrelogram"}),
        (lambda: timed_neurons.following(R(0), lambda t: 3 + 0.14 * t, 100), {"slow course"}),
        (lambda: timed_neurons.steady(R(0), 10, 100, shape=5), {"autocorrelogram"}),
        (
            lambda: pp.Trials(
                [timed_neurons.following(R(k), lambda t: 5 + 10 * t, 1, 1, 50) for k in range(200)]
            ),
            {"PSTH"},
        ),
    ],
)
def test_simulations_say_what_they_get_wrong(make, wrong):
    """The things that are right are named with a chance of 1% in all."""
    _, compared = likeness(beside_simulations(pp.PoissonProcess(10), make(), R(1)))
    assert {name for name in compared if compared[name].p_value < 0.01} == wrong


def test_the_verdict_of_a_fit_says_how_its_simulations_differ():
    train = timed_neurons.steady(R(0), 10, 100, shape=5)
    checks = pp.validate(pp.fit(train, "poisson"), train, n_simulations=19, rng=0)
    assert "its simulations differ from the recording in the autocorrelogram" in checks.verdict


def test_mains_that_wander_a_little_are_still_a_cycle():
    def rate(time):
        return 8 * (1 + 0.7 * np.cos(2 * np.pi * 50 * time + 2 * np.sin(2 * np.pi * time / 75)))

    train = timed_neurons.following(R(0), rate, 150)
    checks = pp.validate(pp.PoissonProcess(8), train, rng=0)
    assert checks["status"].sel(test="rhythm") == "failed"
