"""What is said of neurons in short trials. A sound model is required to have p > 0.001."""

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from tests import studies, trial_neurons

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")


def summary_of(train, *settings):
    return pp.analyze(train, *settings, jobs=1)["units/train"].attrs


@pytest.mark.slow
def test_a_light_that_silences_the_neuron_drives_it():
    trials = trial_neurons.silenced(np.random.default_rng(0))
    found = pp.effects(pp.fit(trials), trials)
    assert found["p_value"].sel(input="light") < 1e-3
    assert found["p_value"].sel(input="own past") > 1e-3


@pytest.mark.parametrize(("count", "length"), [(120, 0.5), (16, 3.0)])
def test_a_steady_model_fails_on_empty_trials_however_few_they_are(count, length):
    trials = trial_neurons.silenced(np.random.default_rng(0), count, length).without_inputs()
    checks = pp.validate(pp.PoissonProcess(20), trials, rng=0).sel(test="uniformity")
    assert checks["status"] == "failed"
    assert "silent" in checks["next_step"].item()
    fired = pp.Trials([part for part in trials if len(part)])
    assert pp.validate(pp.PoissonProcess(20), fired, rng=0)["p_value"].sel(test="uniformity") > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("spikes_each", [0.5, 2, 10])
def test_the_true_models_p_values_are_uniform_in_short_trials_and_a_wrong_ones_are_not(spikes_each):
    """Four alarms or more in 8 come by chance about 4 times in 10,000."""
    assert studies.alarms_in_short_trials(8, spikes_each, slowing=1) < 4
    assert studies.alarms_in_short_trials(8, spikes_each, slowing=1.4) >= 4


@pytest.mark.slow
def test_a_cell_with_no_interval_gets_a_model_a_verdict_and_a_report(tmp_path):
    result = pp.analyze(trial_neurons.onset(np.random.default_rng(0)), jobs=1)
    summary = result["units/train"].attrs
    assert "time in trial adds" in summary["drives"]
    assert summary["best_p_value"] > 1e-3
    assert summary["status"] == "not stationary"
    pp.write_report(result, tmp_path / "report.html")
    assert "driven by time in trial" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_too_little_is_counted_in_spikes_and_time_and_says_what_is_enough():
    few = pp.PoissonProcess(1).simulate(duration=0.5, n_trials=40, rng=0)
    summary = summary_of(few)
    assert f"{few.n_spikes} spikes in 20 s cannot show" in summary["best_verdict"]
    assert f"or {int(np.ceil(40 * 101 / few.n_spikes))} trials" in summary["next_step"]


@pytest.mark.slow
def test_a_silence_that_an_input_explains_is_no_gap():
    rng, times = np.random.default_rng(0), np.arange(0, 40, 0.01)
    lit = (times % 20 >= 15) & (times % 20 < 18)
    cell = pp.RateModulatedProcess(pp.RenewalProcess(stats.gamma(4, scale=1 / 60)), ~lit, times)
    train = cell.simulate(duration=39, rng=rng)
    for light, is_gap in ((lit, False), (times % 7 < 1, True)):
        given = train.with_inputs({"light": pp.Signal(1.0 * light, times=times)})
        assert (summary_of(given, "poisson")["best_status"] == "gap") == is_gap
