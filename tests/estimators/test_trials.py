"""Fits to short trials. Each statistical check has a false-alarm rate of 1e-3 or less."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from tests import trial_neurons
from tests.strategies import ADAPTING

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")


@cache
def fitted(name):
    trials, _ = getattr(trial_neurons, name)(np.random.default_rng(0))
    return trials, pp.fit(trials, "adaptive")


def test_the_poisson_rate_is_spikes_over_all_the_time_watched():
    trials = trial_neurons.silenced(np.random.default_rng(0)).without_inputs()
    assert pp.fit(trials, "poisson").rate == pytest.approx(trials.n_spikes / trials.duration)
    start = pp.PoissonProcess(3)
    found = pp.fit(trials, "likelihood", start=start, free=["rate"])
    assert found.rate == pytest.approx(trials.n_spikes / trials.duration, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator", ["auto", "mixture", "kernel", "renewal", "hawkes", "modulated"]
)
def test_an_estimator_expects_the_empty_trials_that_it_was_shown(estimator):
    trials = trial_neurons.silenced(np.random.default_rng(1), 200).without_inputs()
    fired = pp.Trials([part for part in trials if len(part)])
    empty = pp.SpikeTrain([], start=0, stop=0.5)
    chances = [
        np.exp(pp.fit(t, estimator).log_likelihood(empty, whole=True)) for t in (trials, fired)
    ]
    assert chances[0] > 0.1 > 0.02 > chances[1]


@pytest.mark.parametrize("spikes_each", [0.7, 3])
def test_a_parametric_law_is_found_in_trials_that_hold_few_intervals(spikes_each):
    truth = pp.RenewalProcess(stats.gamma(2, scale=0.05))
    trials = truth.simulate(duration=0.1 * spikes_each, n_trials=1500, rng=0)
    model = pp.fit(trials, "renewal", family="gamma", refractory=False)
    found = pp.parameters(model)
    assert (abs(found["estimate"] - [2, 0.05]) < 3.5 * found["standard_error"]).all()
    assert model.distribution.mean() == pytest.approx(trials.duration / trials.n_spikes, rel=0.02)


def test_compare_counts_silence():
    trials = trial_neurons.silenced(np.random.default_rng(0)).without_inputs()
    ranked = pp.compare(trials, {"ten": pp.PoissonProcess(10), "twenty": pp.PoissonProcess(20)})
    assert ranked["model"].values.tolist() == ["ten", "twenty"]
    dying = pp.SpikeTrain(pp.PoissonProcess(20).simulate(duration=5, rng=0).times, start=0, stop=6)
    expected = pp.PoissonProcess(dying.n_spikes / 6).log_likelihood(dying, whole=True)
    found = pp.compare(dying, ["poisson"])["log_likelihood"].item()
    assert found == pytest.approx(expected / dying.n_spikes, abs=0.2)


@pytest.mark.slow
def test_each_label_has_a_time_course_of_its_own():
    trials, model = fitted("objects")
    unseen, rates = trial_neurons.objects(np.random.default_rng(1))
    best = trial_neurons.true_log_likelihood(unseen, rates)
    pooled = trial_neurons.true_log_likelihood(unseen, np.tile(rates.mean(axis=0), (len(rates), 1)))
    assert model.log_likelihood(unseen, whole=True) - pooled > 0.8 * (best - pooled) > 0
    blind = pp.fit(trials.without_inputs(), "adaptive")
    left = [pp.validate(m, unseen, rng=0)["p_value"].sel(test="inputs") for m in (model, blind)]
    assert left[0] > 1e-3 > left[1]


@pytest.mark.slow
def test_tuning_counts_the_silent_trials():
    trials = trial_neurons.silenced(np.random.default_rng(0))
    curve = pp.tuning(pp.fit(trials), trials, "light").isel(channel=0)
    np.testing.assert_allclose(curve["observed"], [trials.n_spikes / 30, 0], rtol=0.01)
    np.testing.assert_allclose(curve["rate"], [20, 0], atol=2.5)


@pytest.mark.slow
def test_excitability_is_followed_into_unseen_trials_and_is_not_taken_for_memory():
    trials, model = fitted("excitable")
    unseen, rates = trial_neurons.excitable(np.random.default_rng(1))
    best = trial_neurons.true_log_likelihood(unseen, rates)
    pooled = trial_neurons.true_log_likelihood(unseen, np.tile(rates.mean(axis=0), (len(rates), 1)))
    in_order = model.log_likelihood(unseen, whole=True)
    assert in_order - pooled > 0.5 * (best - pooled) > 0
    shuffled = pp.Trials([unseen[k] for k in np.random.default_rng(0).permutation(len(unseen))])
    assert in_order > model.log_likelihood(shuffled, whole=True) + 30
    assert pp.fit(trials).order > 0 == pp.memory(trials)["selected_order"]  # wrong 4% of the time


@pytest.mark.slow
def test_a_real_memory_is_still_found_beside_a_response():
    responding = pp.RateModulatedProcess(ADAPTING, [0.3, 0.3, 1, 0.3], [0, 0.3, 0.4, 0.7])
    found = pp.memory(responding.simulate(duration=1, n_trials=100, rng=0))
    assert "a long interval is followed by a short one" in found.attrs["summary"]


@pytest.mark.slow
def test_no_later_spike_changes_the_rate():
    trials, model = fitted("excitable")
    changed = pp.Trials([*trials[:100], trials[100].times[:2], *trials[:50]], start=0, stop=1)
    count = trials[:100].n_spikes + min(len(trials[100]), 2)
    np.testing.assert_allclose(
        model.rescale(changed, whole=True)[:count], model.rescale(trials, whole=True)[:count]
    )


@pytest.mark.slow
def test_a_model_of_trials_rescales_its_own_simulation_and_survives_an_archive(tmp_path):
    trials, model = fitted("excitable")
    again = model.simulate(like=trials[:120], rng=0)
    rescaled = model.rescale(again, whole=True).values
    assert stats.kstest(rescaled, "expon").pvalue > 1e-3
    assert stats.kstest(pp.fit(trials, "poisson").rescale(again, whole=True), "expon").pvalue < 1e-3
    # The same draws come back, so simulation knows the earlier trials just as scoring does.
    # A new train is first scored without the slow course, so each of the two is tried by itself.
    draws = np.random.default_rng(0).standard_exponential(200)
    for each in replace(model, own_recording=None, elsewhere=None), model.elsewhere:
        rescaled = each.rescale(each.simulate(like=trials[:120], rng=0), whole=True).values
        np.testing.assert_allclose(rescaled[:200], draws, rtol=1e-3, atol=1e-4)
    pp.save(model, tmp_path / "model")
    loaded = pp.load(tmp_path / "model")
    assert loaded.log_likelihood(again, whole=True) == model.log_likelihood(again, whole=True)


@pytest.mark.slow
def test_a_cell_with_no_interval_is_fitted():
    trials = trial_neurons.onset(np.random.default_rng(0))
    model = pp.fit(trials)
    quiet, peak = model.intensity(pp.SpikeTrain([], start=0, stop=0.5), [0.05, 0.12]).values
    assert quiet < 0.1 and 100 < peak < 400
    assert model.intensity(pp.SpikeTrain([0.116], start=0, stop=0.5), 0.12) < 0.1 * peak


@pytest.mark.slow
def test_one_poisson_spike_a_trial_is_not_overfitted():
    """On average: one sample in 20 or so looks lognormal, and loses 0.1 nats a spike."""
    truth, lost = pp.PoissonProcess(5), []
    for seed in range(6):
        trials, unseen = (
            truth.simulate(duration=0.2, n_trials=400, rng=s) for s in (seed, 100 + seed)
        )
        scores = [model.log_likelihood(unseen, whole=True) for model in (truth, pp.fit(trials))]
        lost.append((scores[0] - scores[1]) / unseen.n_spikes)
    assert np.mean(lost) < 0.05


@pytest.mark.slow
def test_the_time_in_the_trial_is_credited_though_a_first_wait_tells_it():
    rates = np.tile(0.3 + 30 * trial_neurons.bump(0.2, 0.01), (300, 1))
    trials = trial_neurons.poisson_trials(np.random.default_rng(0), rates)
    true_bits = np.average(np.log2(rates[0] / rates.mean()), weights=rates[0])
    found = pp.effects(pp.fit(trials, "adaptive"), trials)["bits_per_spike"]
    assert 0.6 * true_bits < found.sel(input="time in trial") < 1.15 * true_bits


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_brief_response_keeps_its_course_though_excitability_could_stand_in_for_it(seed):
    """A fit that also knows that the cell fires once does better than the true PSTH."""
    trials, unseen = (trial_neurons.onset(np.random.default_rng(each)) for each in (seed, 99))
    rates = 0.9 * stats.norm.pdf(unseen.all_times, 0.12, 0.003)
    of_true_psth = np.log(rates).sum() - 0.9 * len(unseen)
    assert pp.fit(trials, "adaptive").log_likelihood(unseen, whole=True) > of_true_psth
