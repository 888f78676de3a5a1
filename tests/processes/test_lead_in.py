"""Which spikes a user's class finds in `past`. Each statistical check is seeded, and has a
false-alarm rate of 0.1% or less."""

import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from tests.shared import module, needs_shared

pytestmark = pytest.mark.filterwarnings("error::pointproc.PointprocWarning")


@dataclass(frozen=True)
class Counting(pp.IntensityProcess):
    """Its rate tells how many spikes it was given."""

    def next_intensity(self, times, past):
        return np.full(len(times), 1.0 + len(past))


class CountingAll(Counting):
    uses_lead_in = True


class CountingOwn(Counting):
    uses_lead_in = False


@dataclass(frozen=True)
class Tiring(pp.IntensityProcess):
    top: float
    uses_lead_in = False

    def next_intensity(self, times, past):
        return np.full(len(times), 2 + self.top * 0.8 ** len(past))


class TiringForGood(Tiring):
    uses_lead_in = True


class TiringUnsaid(Tiring):
    uses_lead_in = None


class Refractory(pp.IntensityProcess):
    """It needs a last spike."""

    uses_lead_in = False

    def next_intensity(self, times, past):
        return 40.0 * (times - past[-1] > 0.05)


# Three spikes lead in to the window from 1 to 2 s, which has two.
WINDOW = pp.SpikeTrain([0.1, 0.3, 0.6, 1.25, 1.5], start=0, stop=3).between(1, 2)


def tiring_epochs(count=20):
    """Epochs of one recording, in each of which `Tiring(60)` starts afresh."""
    rng = np.random.default_rng(0)
    starts = 2.0 * np.arange(1, count + 1)
    rates = 2 + 60 * 0.8 ** np.arange(60)
    times = np.cumsum(rng.exponential(1 / rates, (count, 60)), axis=1)
    recording = pp.SpikeTrain((starts[:, None] + times)[times < 1], start=0, stop=starts[-1] + 1)
    return pp.Trials.from_epochs(recording, starts, starts + 1)


def made_anew(trials):
    return pp.Trials([pp.SpikeTrain(t.times, start=t.start, stop=t.stop) for t in trials])


@pytest.mark.parametrize(("model", "known"), [(CountingAll(), 3), (CountingOwn(), 0)])
def test_rates_and_scores_have_the_past_that_the_class_asks_for(model, known):
    np.testing.assert_allclose(model.intensity(WINDOW, [1.1, 1.3, 1.9]), known + np.r_[1, 2, 3])
    np.testing.assert_allclose(model.rescale(WINDOW), 0.25 * (known + 2), rtol=1e-4)
    assert model.intensity(WINDOW, 1.9, conditional=False) == pytest.approx(2)
    first_wait = -np.log1p(-pp.validate(model, WINDOW, rng=0).attrs["residuals"][0])
    assert first_wait == pytest.approx(0.25 * (known + 1), rel=1e-4)


def test_whole_windows_keep_the_lead_in_whatever_the_class_says():
    expected = pytest.approx(np.log(4 * 5) - (0.25 * 4 + 0.25 * 5 + 0.5 * 6), abs=1e-4)
    for model in (Counting(), CountingAll()):
        assert model.log_likelihood(WINDOW, whole=True) == expected
        assert model.intensity(WINDOW, 1.1, whole=True) == pytest.approx(4)
        assert model.cumulative_intensity(WINDOW, 1.25, whole=True) == pytest.approx(1, rel=1e-4)
        np.testing.assert_allclose(model.rescale(WINDOW, whole=True), [1, 1.25], rtol=1e-4)
    with pytest.warns(pp.PointprocWarning, match="whole=True puts the lead-in in past"):
        assert CountingOwn().log_likelihood(WINDOW, whole=True) == expected


ASKED = {
    "simulate": lambda model, trials: model.simulate(like=trials, rng=0).all_times,
    "forecast": lambda model, trials: model.simulate(duration=1, after=trials[2], rng=0).times,
    "validate": lambda model, trials: pp.validate(model, trials, rng=0).attrs["residuals"],
    "compare": lambda model, trials: pp.compare(trials, [model])["log_likelihood"].values,
    "fit": lambda model, trials: pp.fit(trials, "likelihood", start=model).top,
    "score": lambda model, trials: model.log_likelihood(trials),
}


@pytest.mark.parametrize("ask", ASKED.values(), ids=list(ASKED))
def test_a_class_that_does_not_say_gets_its_own_window_and_a_warning(ask):
    epochs = tiring_epochs(4)
    expected = ask(TiringUnsaid(60), made_anew(epochs))
    with pytest.warns(pp.PointprocWarning, match="TiringUnsaid.*uses_lead_in"):
        unsaid = ask(TiringUnsaid(60), epochs)
    assert unsaid == pytest.approx(ask(Tiring(60), epochs), rel=1e-12)
    # The broad built-in law that `compare` mixes in does use the lead-in.
    assert unsaid == pytest.approx(expected, rel=1e-3 if ask is ASKED["compare"] else 1e-6)
    assert ask(TiringForGood(60), epochs) != pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize("model", [Counting(), CountingOwn()])
def test_the_folds_of_an_uncut_train_know_all_its_spikes_and_cause_no_warning(model):
    class Scoring(pp.Estimator):
        def fit(self, rest):
            last = rest[-1]
            rates.append((model.intensity(last, last.stop).item(), last.stop))
            return model

    rates = []
    train = pp.PoissonProcess(30).simulate(duration=1, rng=0)
    pp.compare(train, [Scoring()])
    assert rates[:4] == [(pytest.approx(1 + len(train)), 1)] * 4


def test_a_rate_that_needs_a_last_spike_was_already_running_if_it_declines_the_lead_in():
    recording = pp.PoissonProcess(40, refractory=0.05).simulate(duration=3, rng=0)
    epochs = pp.Trials.from_epochs(recording, [1, 2], [1.5, 2.5])
    for ask in (ASKED["validate"], ASKED["simulate"]):
        assert ask(Refractory(), epochs) == pytest.approx(ask(Refractory(), made_anew(epochs)))


@pytest.mark.parametrize(("true", "wrong"), [(Tiring, TiringForGood), (TiringForGood, Tiring)])
def test_a_true_model_passes_on_its_own_simulation_and_the_other_meaning_fails(true, wrong):
    simulated = true(60).simulate(like=tiring_epochs(), rng=1)

    def p_value(model):
        return pp.validate(model, simulated, rng=0)["p_value"].sel(test="uniformity")

    assert p_value(true(60)) > 0.001 > p_value(wrong(60))


@pytest.mark.slow
def test_an_analysis_tests_the_class_on_its_own_windows_and_warns_once():
    class Fixed(pp.Estimator):
        def fit(self, train):
            return TiringUnsaid(60)

    epochs = tiring_epochs(2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = pp.analyze(epochs, Fixed(), jobs=1)
    assert sum("uses_lead_in" in str(warning.message) for warning in caught) == 1
    expected = pp.validate(Tiring(60), made_anew(epochs)).attrs["residuals"]
    found = result["units/train/residuals"]["uniform"].values
    np.testing.assert_allclose(found[:-1], expected[:-1], atol=1e-6)  # a draw completes the last


@pytest.mark.parametrize(
    "model",
    [pp.HawkesProcess(10, 0.3, 0.1), pp.RenewalProcess(stats.gamma(2, scale=0.04))],
    ids=["hawkes", "renewal"],
)
def test_built_in_classes_do_not_warn(model):
    simulated = model.simulate(like=tiring_epochs(4), rng=0)
    assert len(pp.validate(model, simulated, rng=0).attrs["residuals"]) >= simulated.n_spikes


@needs_shared
def test_a_released_model_of_a_trial_simulates_as_it_did():
    with pytest.warns(pp.PointprocWarning, match="uses_lead_in"):
        assert module("found_claims").own_model_of_a_trial_works_as_it_did()
