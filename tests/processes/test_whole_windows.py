"""Whole windows, for every kind of process. Each statistical check has a false-alarm rate of 1e-4
per example, so under 1% over a test's examples."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from scipy import integrate, special, stats

import pointproc as pp
from tests.strategies import ADAPTING, GAMMA, KINDS, SECOND_ORDER, Echo, affordable, kinds, seeds

LEVEL = 1e-4
SLOW_TO_DRAW = ("adaptive", "two_compartment", "switching", "echo", "recovering")


@dataclass(frozen=True)
class Refractory(pp.IntensityProcess):
    """A user's rate that needs a last spike."""

    def next_intensity(self, times, past):
        return 40.0 * (times - past[-1] > 0.05)


def for_every_model(test):
    """Run a property on each kind of process: 27 examples in all."""

    @pytest.mark.parametrize("kind", kinds(quick=("modulated",)))
    def each_kind(kind):
        examples = 1 if kind == "recovering" else 2 if kind in SLOW_TO_DRAW else 6
        # Shrinking a statistical failure would only hunt for a worse seed.
        settings(max_examples=examples, phases=[Phase.generate])(given(KINDS[kind], seeds)(test))()

    return each_kind


def is_exponential(rescaled):
    values = np.asarray(rescaled)
    law, pairs = stats.kstest(values, "expon"), stats.kendalltau(values[1:], values[:-1])
    return min(law.pvalue, pairs.pvalue) > LEVEL / 2


def mean_interval(model):
    return model.simulate(affordable(model, 200), rng=0).intervals.mean()


def epochs_of(model, seed, count, spikes_each, align=False):
    """Short epochs of one long train, with a few intervals between them."""
    mean = mean_interval(model)
    starts = mean * (spikes_each + 3) * np.arange(1, count + 1)
    train = model.simulate(duration=starts[-1] + mean * spikes_each, rng=seed)
    return pp.Trials.from_epochs(train, starts, starts + mean * spikes_each, align=align)


def without_lead_ins(trials):
    return pp.Trials([pp.SpikeTrain(t.times, start=t.start, stop=t.stop) for t in trials])


@for_every_model
def test_short_and_empty_windows_rescale_to_exponentials(model, seed):
    length = (0.6, 2.5)[seed % 2] * mean_interval(model)
    trials = model.simulate(duration=length, n_trials=affordable(model, 300), rng=seed)
    rescaled = model.rescale(trials, whole=True)
    assert len(rescaled) == trials.n_spikes
    assert is_exponential(rescaled)


def test_a_burst_after_a_first_wait_remembers_the_pause_and_not_an_interval_of_its_own():
    model = pp.SwitchingProcess([ADAPTING, stats.lognorm(0.5, scale=1.2)], [[0.8, 0.2], [0.3, 0.7]])
    trials = model.simulate(duration=1.5, n_trials=600, rng=0)
    assert is_exponential(model.rescale(trials, whole=True))
    forgetful = pp.SwitchingProcess([GAMMA, model.laws[1]], model.transitions)
    assert not is_exponential(forgetful.rescale(trials, whole=True))


@for_every_model
def test_epochs_with_their_lead_ins_rescale_to_exponentials(model, seed):
    epochs = epochs_of(model, seed, affordable(model, 300), 1.0)
    assert min(map(len, epochs)) == 0
    assert is_exponential(model.rescale(epochs, whole=True))


@for_every_model
def test_trials_drawn_like_epochs_carry_on_from_their_lead_ins(model, seed):
    epochs = epochs_of(model, seed, affordable(model, 150), 1.5)
    again = model.simulate(like=epochs, rng=seed + 1)
    assert is_exponential(model.rescale(again, whole=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        GAMMA,
        ADAPTING,
        SECOND_ORDER,
        pp.CopulaProcess(stats.lognorm(1, scale=0.1), pp.copulas.Gaussian(0.8)),
        pp.HawkesProcess(3, 0.7, 0.1),
        pp.SwitchingProcess([GAMMA, stats.expon(scale=0.5)], [[0.9, 0.1], [0.3, 0.7]]),
        pp.TwoCompartmentNeuron(),
        Refractory(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_with_no_lead_in_the_neuron_was_already_running_and_did_not_start_afresh(model):
    n_epochs = 200 if isinstance(model, Refractory) else 1500  # its rate is slow to integrate
    epochs = without_lead_ins(epochs_of(model, 0, n_epochs, 1.5, align=True))
    assert is_exponential(model.rescale(epochs, whole=True))
    afresh = sum(float(model.cumulative_intensity(part, part.stop)) for part in epochs[:400])
    running = float(model.rescale(epochs[:400], whole=True).sum())
    count = epochs[:400].n_spikes
    assert abs(running - count) < 4 * np.sqrt(count)
    if model.model_traits.order == 0:
        assert abs(afresh - count) > abs(running - count)


def test_a_rate_that_is_too_high_is_seen_in_the_empty_trials_alone():
    full = pp.PoissonProcess(20).simulate(duration=0.5, n_trials=200, rng=0)
    halved = pp.Trials(
        [part.times if k % 2 else [] for k, part in enumerate(full)], start=0, stop=0.5
    )
    assert is_exponential(pp.PoissonProcess(20).rescale(full, whole=True))
    assert not is_exponential(pp.PoissonProcess(20).rescale(halved, whole=True))


@for_every_model
def test_the_likelihood_is_the_log_rates_less_the_integral(model, seed):
    train = model.simulate(12, rng=seed)
    cut = train.between(
        train.times[3] + train.intervals[3] / 2, train.times[9] + train.intervals[9] / 2
    )
    for window in (cut, pp.SpikeTrain(cut.times, start=cut.start, stop=cut.stop)):
        rates = model.intensity(window, window.times, whole=True)
        areas = model.cumulative_intensity(window, np.r_[window.times, window.stop], whole=True)
        expected = float(np.log(rates).sum() - areas[-1])
        assert model.log_likelihood(window, whole=True) == pytest.approx(expected, abs=1e-3)
        waits = np.diff(areas[:-1], prepend=0)
        np.testing.assert_allclose(model.rescale(window, whole=True), waits, atol=1e-4)
        times = window.start + (window.times[0] - window.start) * np.linspace(0, 1, 4001)[1:] ** 2
        area = integrate.trapezoid(model.intensity(window, times, whole=True), times)
        assert area == pytest.approx(waits[0], rel=1e-2, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        SECOND_ORDER,
        pp.HawkesProcess(10, 0.6, 2.0),
        Echo(10, 0.5, 0.1),
        pp.RateModulatedProcess(ADAPTING, [1, 2], [0, 10]),
        pp.SwitchingProcess([GAMMA, stats.expon(scale=0.2)], [[0.8, 0.2], [0.3, 0.7]]),
    ],
    ids=lambda model: type(model).__name__,
)
def test_epochs_that_tile_a_recording_score_as_it_does_only_with_their_lead_ins(model):
    train = model.simulate(250, rng=0)
    edges = np.linspace(0, train.stop, 801)
    epochs = pp.Trials.from_epochs(train, edges[:-1], edges[1:], align=False)
    whole = pytest.approx(model.log_likelihood(train, whole=True), abs=1e-2)
    assert model.log_likelihood(epochs, whole=True) == whole
    assert model.log_likelihood(without_lead_ins(epochs), whole=True) != whole
    is_the_same = model.log_likelihood(epochs) == model.log_likelihood(without_lead_ins(epochs))
    assert is_the_same != bool(model.uses_lead_in)


def test_the_first_wait_and_an_empty_window_have_their_closed_forms():
    def score(model, times, stop):
        return model.log_likelihood(pp.SpikeTrain(times, start=0, stop=stop), whole=True)

    law = GAMMA.distribution
    assert score(GAMMA, [0.03], 0.03) == pytest.approx(np.log(law.sf(0.03) / law.mean()))
    for length in (0.01, 0.2):
        x = length / 0.01
        beyond = special.gammaincc(5, x) - x / 4 * special.gammaincc(4, x)
        assert score(GAMMA, [], length) == pytest.approx(np.log(beyond))
    assert score(pp.PoissonProcess(20), [], 100) == pytest.approx(-2000)
    assert score(pp.PoissonProcess(20), [0.2, 0.3], 1) == pytest.approx(2 * np.log(20) - 20)


def test_a_spike_that_only_opens_its_window_is_not_scored():
    train = ADAPTING.simulate(50, rng=0)
    assert ADAPTING.log_likelihood(train, whole=True) == ADAPTING.log_likelihood(train)
    assert ADAPTING.rescale(train, whole=True).values.tolist() == [
        0,
        *ADAPTING.rescale(train).values,
    ]
    by_chance = pp.Trials([[0.0], [0.5], []], start=0, stop=1)
    assert pp.fit(by_chance, "poisson").rate == pytest.approx(2 / 3)


def test_a_lead_in_survives_slicing_pickling_and_an_archive(tmp_path):
    train = SECOND_ORDER.simulate(duration=20, rng=0)
    epochs = pp.Trials.from_epochs(train, np.arange(1, 19), np.arange(1, 19) + 0.2)

    def score(trials):
        return SECOND_ORDER.log_likelihood(trials, whole=True)

    pp.save({"epochs": epochs, "plain": train}, tmp_path / "units")
    copies = [
        pp.load(tmp_path / "units")["epochs"],
        pp.load(tmp_path / "units", unit="epochs"),
        pickle.loads(pickle.dumps(epochs)),
        pp.Trials([*epochs[:5], *epochs[5:]]),
        epochs.with_inputs({"side": ["a", "b"] * 9}).without_inputs(),
        pp.Trials([half for t in epochs for half in (t.between(0, 0.1), t.between(0.1, t.stop))]),
    ]
    assert [score(each) for each in copies] == pytest.approx([score(epochs)] * len(copies))
    assert score(without_lead_ins(epochs)) != pytest.approx(score(epochs))
    assert without_lead_ins(epochs) == epochs


def test_a_users_rate_is_not_asked_for_before_its_window():
    @dataclass(frozen=True)
    class Ramp(pp.IntensityProcess):
        def next_intensity(self, times, past):
            return 10 * times

    epochs = pp.Trials.from_epochs(pp.SpikeTrain([0.2, 1.5, 3], start=0), [1.0], [2.0])
    assert Ramp().log_likelihood(epochs, whole=True) == pytest.approx(np.log(5) - 5, abs=1e-4)


def test_rates_written_in_trial_time_take_epochs_with_lead_ins():
    recording = pp.PoissonProcess(8).simulate(duration=300, rng=0)
    epochs = pp.Trials.from_epochs(recording, np.arange(1.1, 290, 2), np.arange(2.1, 291, 2))
    for speed in (lambda t: 1 + 2 * t, lambda t: 1 + 2 * np.exp(-t / 0.05)):
        model = pp.RateModulatedProcess(pp.PoissonProcess(4), speed)
        bare = model.log_likelihood(without_lead_ins(epochs), whole=True)
        assert model.log_likelihood(epochs, whole=True) == pytest.approx(bare, abs=1e-2)
        assert is_exponential(model.rescale(model.simulate(like=epochs, rng=0), whole=True))


def test_no_lead_in_runs_through_a_break_in_recording():
    first, second = (GAMMA.simulate(300, rng=seed).times for seed in (0, 1))
    joined, alone = (
        pp.SpikeTrain(np.r_[first, 500 + second]),
        pp.SpikeTrain(500 + second, start=499),
    )
    for start in (499.99, 500.05):
        scores = [
            ADAPTING.log_likelihood(t.between(start, 505), whole=True) for t in (joined, alone)
        ]
        assert scores[0] == pytest.approx(scores[1])
    assert len(GAMMA.simulate(like=joined.between(499.99, 505), rng=0)) > 100


def test_epochs_that_were_cut_at_spikes_do_not_count_those():
    train = ADAPTING.simulate(2000, rng=0)
    starts = train.times[5:-20:10]
    epochs = pp.Trials.from_epochs(train, starts, starts + 0.15)
    rescaled = ADAPTING.rescale(epochs, whole=True).values
    assert (rescaled == 0).sum() == len(epochs)
    assert is_exponential(rescaled[rescaled > 0])
    assert ADAPTING.cumulative_intensity(epochs[3], 0.0, whole=True) == 0
