"""The slow course, cycles and brief changes that `adaptive` finds by itself."""

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from pointproc.estimators.adaptive.gain import plain_laws
from pointproc.estimators.adaptive.selection import Candidates, terms_of_clock
from tests import driven_neurons, timed_neurons
from tests.strategies import ADAPTING, GAMMA
from tests.timed_neurons import DAY

R = np.random.default_rng

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")


def simulated_counts(model, train, edges):
    drawn = [model.simulate(like=train, rng=seed).times for seed in range(10)]
    return np.mean([np.histogram(times, edges)[0] for times in drawn], axis=0)


def periods_of(train, law=None):
    return [term.period for term in terms_of_clock(Candidates.of(train, 0.0), law)]


@pytest.fixture(scope="module")
def settled():
    train = timed_neurons.settling(R(0))
    return train, pp.fit(train, "adaptive")


@pytest.mark.slow
def test_simulations_keep_the_adaptation_after_an_onset(settled):
    """The counts are the truth's, which the recording itself has to within 5% or so."""
    train, model = settled
    found = simulated_counts(model, train, [0, 2.1, 6.6, 20])
    np.testing.assert_allclose(found, [105, 153, 347], rtol=0.15)
    assert found.sum() == pytest.approx(train.n_spikes, rel=0.03)


@pytest.mark.slow
def test_a_course_is_kept_for_its_own_recording_and_dropped_for_another(settled):
    train, model = settled
    again = model.simulate(like=train, rng=0)
    assert model.log_likelihood(again) > model.elsewhere.log_likelihood(again)
    other = timed_neurons.following(R(1), lambda t: 20 + 2 * t, 20, 4)
    assert model.log_likelihood(other) == pytest.approx(model.elsewhere.log_likelihood(other))
    assert model.for_figures().log_likelihood(other) < model.log_likelihood(other) - 30
    first_half = train.between(0, 10)
    assert model.intensity(first_half, 9.0) == pytest.approx(model.intensity(train, 9.0).item())


@pytest.mark.slow
def test_a_stored_course_gives_the_same_rates(settled, tmp_path):
    train, model = settled
    pp.save(model, tmp_path / "model")
    times = np.linspace(1, 19, 20)
    for spikes in (train, GAMMA.simulate(duration=20, rng=0)):
        stored = pp.load(tmp_path / "model").intensity(spikes, times)
        np.testing.assert_array_equal(stored, model.intensity(spikes, times))


@pytest.mark.slow
def test_simulations_keep_a_gain_that_fades_over_trials():
    trials = timed_neurons.in_trials(R(0), np.linspace(15, 3, 90))
    model = pp.fit(trials, "adaptive")
    drawn = [[len(part) for part in model.simulate(like=trials, rng=seed)] for seed in range(6)]
    thirds = np.mean(drawn, axis=0).reshape(3, -1).mean(axis=1)
    np.testing.assert_allclose(thirds, [13, 9, 5], rtol=0.2)


@pytest.mark.parametrize("truth", [GAMMA, ADAPTING, pp.PoissonProcess(20)])
def test_few_steady_neurons_get_a_course_or_a_cycle(truth):
    """Together those have a level of 5%, which this passes but for 0.1% of the time."""
    trains = truth.simulate(duration=15, n_trials=25, rng=0)
    assert sum(bool(periods_of(train)) for train in trains) <= stats.binom.isf(0.001, 25, 0.05)
    assert np.inf in periods_of(timed_neurons.settling(R(0), 1))


def test_a_neuron_like_a_clock_has_no_cycle_unless_one_keeps_its_time():
    jitters = 0.002 * R(0).standard_normal(150)
    free = pp.SpikeTrain(np.cumsum(0.1 + jitters))
    paced = pp.SpikeTrain(0.1 * np.arange(1, 151) + jitters)
    assert not [each for each in periods_of(free, plain_laws(free)[0]) if each < np.inf]
    assert periods_of(paced, plain_laws(paced)[0])[0] == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize("period", [0.02, 0.5, 9])
def test_a_cycle_is_found_at_its_own_period_and_not_at_a_harmonics(period):
    def two_bumps(time):
        phase = 2 * np.pi * time / period
        return 8 * np.exp(0.5 * np.cos(phase) + 0.8 * np.cos(2 * phase))

    train = timed_neurons.following(R(0), two_bumps, 150)
    assert periods_of(train)[0] == pytest.approx(period, abs=0.1 * period**2 / 150)
    assert len([each for each in periods_of(train) if each < np.inf]) == 1


@pytest.mark.slow
def test_a_daily_cycle_is_followed_beyond_the_recording_and_named():
    def rate(time):
        return np.where(abs(time % DAY / 3600 - 13) < 4, 6, 1) / DAY

    train = timed_neurons.following(R(0), rate, 150 * DAY)
    result = pp.analyze(train, jobs=1, rng=0)
    assert "it follows a cycle of 24 h" in result["summary"]["needed"].item()
    future = pp.best_model(result).simulate(duration=60 * DAY, after=train, rng=0)
    assert np.mean(abs(future.times % DAY / 3600 - 13) < 4) == pytest.approx(0.75, abs=0.13)


@pytest.mark.slow
def test_a_periodic_stimulus_keeps_the_credit_for_its_cycle():
    train = timed_neurons.cyclic(R(0), 0.5, 0.8, duration=100)
    model = pp.fit(train.with_inputs({"flash": np.arange(0, 100, 0.5)}))
    assert (model.drivers, model.periods) == (("flash",), ())


@pytest.mark.slow
def test_a_response_of_milliseconds_keeps_its_height_in_the_model():
    trials = timed_neurons.tagged(R(0))
    drawn = pp.fit(trials, "adaptive").simulate(like=trials, rng=0).all_times
    assert 35 < np.sum((drawn > 0.0045) & (drawn < 0.0075)) < 80  # the truth is 55


def test_the_default_fit_warns_of_trials_that_are_locked_to_their_event():
    rng = R(0)
    with pytest.warns(pp.PointprocWarning, match="locked to their event"):
        pp.fit(
            pp.Trials(
                [[0.1 + rng.random() / 50, 0.7 + rng.random() / 50] for _ in range(20)],
                start=0,
                stop=1,
            )
        )
    with pytest.warns(pp.PointprocWarning) as caught:
        pp.fit(timed_neurons.in_trials(rng, [2] * 20))
    assert not any("locked" in str(each.message) for each in caught)


def test_the_default_estimator_warns_as_an_object_too():
    with pytest.warns(pp.PointprocWarning, match="locked to their event"):
        pp.fit(timed_neurons.tagged(R(0), 20), pp.estimators.Auto(order=0))


@pytest.mark.slow
def test_a_train_of_pulses_is_one_cycle():
    train = timed_neurons.following(R(0), lambda time: 4 + 60 * (time * 10 % 1 < 0.04), 100)
    (period,) = pp.fit(train, "adaptive").periods
    assert period == pytest.approx(0.1, rel=2e-5)  # a fiftieth of a cycle over the recording


@pytest.mark.slow
def test_long_runs_of_short_intervals_are_no_course():
    """Each gets one under 3% of the time. `settled` is the twin."""
    chain = pp.CopulaProcess(stats.gamma(4, scale=0.01), pp.copulas.Clayton(2))
    fits = [pp.fit(chain.simulate(600, rng=seed), "adaptive") for seed in range(6)]
    assert sum(model.has_course for model in fits) <= 1


@pytest.mark.slow
def test_a_slow_input_is_credited_only_if_a_drifting_neuron_follows_it():
    """At the 5% level, three or more of eight decoys are credited once in 170 runs."""

    def is_credited(train):
        return float(pp.effects(pp.fit(train), train)["p_value"].sel(input="decoy")) < 0.05

    assert sum(is_credited(driven_neurons.drifting(R(seed))[1]) for seed in range(8)) <= 2
    assert is_credited(driven_neurons.drifting(R(0), follows=0.5)[1])
