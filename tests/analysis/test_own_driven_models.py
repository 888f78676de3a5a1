"""`effects`, `tuning`, `response` and the test of inputs, for classes and estimators of one's own.

Each statistical check has a false-alarm rate of 1e-3 or less.
"""

import pickle
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure

import pointproc as pp
from pointproc.estimators.adaptive import estimator as adaptive
from pointproc.trains.surrogates import scrambled
from tests.driven_neurons import smooth_noise

STEP, DURATION, DEAD_TIME = 0.005, 30, 0.004
TIMES = np.arange(0, DURATION, STEP)
EDGES = np.r_[TIMES, DURATION]


@pp.savable("tests.late_follower")
@dataclass(frozen=True)
class Follower(pp.IntensityProcess):
    """Its log rate follows the signal "x", `delay` seconds late."""

    base: float
    slope: float
    delay: float = 0.0

    def next_intensity(self, times, past, inputs):
        return self.base * np.exp(self.slope * inputs["x"].at(times - self.delay))


class Clicked(pp.IntensityProcess):
    """Each click adds exp(-lag / 20 ms) to its log rate. It is silent just after a spike."""

    def next_intensity(self, times, past, *, inputs):
        lags = times[:, None] - inputs["click"].times
        drive = np.exp(-np.where(lags > 0, lags, np.inf) / 0.02).sum(axis=1)
        return 20 * np.exp(drive) * (times > np.r_[-np.inf, past][-1] + DEAD_TIME)


@dataclass(frozen=True)
class FollowerFit(pp.Estimator):
    """By the moments of a Gaussian "x", which it cannot do without."""

    uses_inputs = True

    def fit(self, train):
        pairs = [(part, part.inputs["x"]) for part in train.parts]
        at_spikes = np.concatenate([x.at(part.times) for part, x in pairs])
        always = np.concatenate([x.at(np.arange(part.start, part.stop, STEP)) for part, x in pairs])
        slope = (at_spikes.mean() - always.mean()) / always.var()
        return Follower(train.n_spikes / train.duration / np.exp(slope * always).mean(), slope)


def poisson(rng, rates):
    counts = rng.poisson(rates * STEP)
    times = np.repeat(TIMES, counts) + STEP * rng.random(counts.sum())
    return pp.SpikeTrain(np.sort(times), start=0, stop=DURATION)


@cache
def neuron(delay=0.0):
    """Its train, with "x" and a decoy; and the bits per spike that "x" truly carries."""
    rng = np.random.default_rng(0)
    x, decoy = (pp.Signal(smooth_noise(rng, len(TIMES), 8), times=TIMES) for _ in range(2))
    rates = 10 * np.exp(0.8 * x.at(TIMES + STEP / 2 - delay))
    bits = np.average(np.log2(rates / rates.mean()), weights=rates)
    return poisson(rng, rates).with_inputs({"x": x, "decoy": decoy}), bits


@pytest.mark.parametrize(
    "delay", [0.25, *(pytest.param(far, marks=pytest.mark.slow) for far in (4, -0.1))]
)
def test_a_class_has_its_own_tuning_curve_and_its_lag(delay):
    curve = pp.tuning(Follower(10, 0.8, delay), neuron(delay)[0], "x").isel(channel=0)
    assert curve.attrs["lag_s"] == pytest.approx(delay, abs=1.1 * STEP)
    np.testing.assert_allclose(curve["rate"], 10 * np.exp(0.8 * curve["value"]), rtol=0.1)


@pytest.mark.slow
def test_a_class_has_its_own_filter_whatever_its_spikes_do():
    rng = np.random.default_rng(0)
    like = poisson(rng, np.full(len(TIMES), 20)).between(0, 10)
    train = like.with_inputs({"click": np.sort(rng.uniform(0, 10, 60))})
    found = pp.response(Clicked(), train, "click").isel(channel=0)
    assert found["lag"].max() > 0.04
    np.testing.assert_allclose(found["filter"], np.exp(-found["lag"] / 0.02), atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("is_fitted", [True, False], ids=["fitted by a plugin", "as it stands"])
def test_effects_give_the_true_information_and_none_to_a_decoy(is_fitted):
    train, bits = neuron()
    found = pp.effects(FollowerFit().fit(train) if is_fitted else Follower(10, 0.8), train)
    real, decoy = (found.sel(input=name) for name in ("x", "decoy"))
    assert abs(real["bits_per_spike"] - bits) < 3.5 * real["standard_error"] < bits
    assert (decoy["bits_per_spike"], decoy["p_value"]) == (0, 1)
    assert "the model does not read decoy" in found.attrs["summary"]
    assert np.isnan(found["bits_per_spike"].sel(input="own past"))


@pytest.mark.slow
def test_an_input_that_is_read_and_does_nothing_is_not_credited():
    train, _ = neuron()
    swapped = train.with_inputs({"x": train.inputs["decoy"]})
    assert pp.effects(FollowerFit().fit(swapped), swapped)["p_value"].sel(input="x") > 1e-3


@pytest.mark.slow
def test_the_test_of_inputs_passes_a_right_class_and_fails_a_wrong_one():
    train, _ = neuron()
    right, wrong = (
        pp.validate(model, train, rng=0)["p_value"].sel(test="inputs")
        for model in (Follower(10, 0.8), Follower(13, 0.3))
    )
    assert right > 1e-3 > wrong


def test_a_model_that_reads_no_input_is_refused():
    with pytest.raises(pp.PointprocError, match="a model that reads inputs"):
        pp.tuning(pp.PoissonProcess(10), neuron()[0], "x")


def test_scrambling_keeps_an_inputs_values_and_breaks_its_rhythm():
    wave = pp.Signal(np.sin(2 * np.pi * 5 * TIMES), times=TIMES)
    clicks = np.arange(0.1, DURATION, 0.2)
    train = neuron()[0].with_inputs({"wave": wave, "click": clicks})
    rng = np.random.default_rng(0)
    (signal,), (events,) = (scrambled(train, name, rng) for name in ("wave", "click"))
    assert signal.values.std() == pytest.approx(wave.values.std(), rel=0.05)
    assert np.abs(np.diff(signal.values)).max() < 1.1 * np.abs(np.diff(wave.values)).max()
    assert abs(np.mean(signal.values * np.exp(2j * np.pi * 5 * TIMES))) < 0.2  # it was 0.5
    assert len(events.times) == len(clicks)
    assert abs(np.mean(np.exp(2j * np.pi * 5 * events.times))) < 0.4  # it was 1


@pytest.mark.slow
def test_a_fit_carries_its_findings_and_a_copy_without_them_finds_the_same(monkeypatch):
    train, _ = neuron()
    model = pp.fit(train)
    again = pp.effects(pickle.loads(pickle.dumps(model)), train)
    monkeypatch.setattr(adaptive, "fit_gain", None)  # any new search would now fail
    assert pp.effects(model, train).identical(again)


@pytest.mark.slow
def test_a_signal_of_few_samples_gives_a_smooth_curve_and_a_short_filter():
    x = pp.Signal(np.random.default_rng(0).normal(size=31), sampling_rate=1)
    model = Follower(10, 0.8)
    train = model.simulate(duration=30, inputs={"x": x}, rng=0)
    curve = pp.tuning(model, train, "x").isel(channel=0)
    np.testing.assert_allclose(curve["rate"], 10 * np.exp(0.8 * curve["value"]), rtol=0.05)
    found = pp.response(model, train, "x")
    assert found["lag"].max() < train.duration / 4
    assert (found["upper"] - found["lower"]).max() < 2


@dataclass(frozen=True)
class Tabulated(pp.IntensityProcess):
    """Its rate follows the signal "x", or with `change` its speed, and is quick to integrate."""

    base: float
    change: bool = False

    def next_intensity(self, times, past, inputs):
        gains, _ = on_grid(inputs["x"], self.change)
        return self.base * gains[np.minimum((times / STEP).astype(int), len(TIMES) - 1)]

    def next_integral(self, times, past, inputs):
        _, totals = on_grid(inputs["x"], self.change)
        return self.base * (np.interp(times, EDGES, totals) - np.interp(past[-1], EDGES, totals))


@cache
def on_grid(x, change):
    gains = np.exp(0.8 * (11 * np.gradient(x.values) if change else x.values))
    return gains, np.r_[0, np.cumsum(gains * STEP)]


@pytest.mark.slow
@pytest.mark.parametrize("change", [False, True], ids=["of its value", "of its speed"])
def test_effects_are_true_of_a_fit_that_cannot_turn_its_input_off(change):
    x, truth = neuron()[0].inputs["x"], Tabulated(10, change)
    rates = truth.base * on_grid(x, change)[0]
    train = poisson(np.random.default_rng(1), rates).with_inputs({"x": x})
    found = pp.effects(pp.fit(train, "likelihood", start=truth, free=["base"]), train).sel(
        input="x"
    )
    bits = np.average(np.log2(rates / rates.mean()), weights=rates)
    assert abs(found["bits_per_spike"] - bits) < 3.5 * found["standard_error"] < bits


@pytest.mark.slow
def test_a_filter_that_misses_the_effect_says_so():
    with pytest.warns(pp.PointprocWarning, match="explains only"):
        pp.response(Follower(10, 0.8, 4), neuron()[0], "x")


@pp.savable("tests.cued")
@dataclass(frozen=True)
class Cued(pp.IntensityProcess):
    """It has a rate for each label, which grows after the trial's one cue."""

    rates: dict

    def next_intensity(self, times, past, inputs):
        (cue,) = inputs["cue"].times
        return self.rates[inputs["odour"].value] * np.exp(2 * np.maximum(times - cue, 0))

    def next_integral(self, times, past, inputs):
        since = np.r_[past[-1], times] - inputs["cue"].times[0]
        totals = np.where(since < 0, since, np.expm1(2 * since) / 2)
        return self.rates[inputs["odour"].value] * (totals[1:] - totals[0])


@dataclass(frozen=True)
class CuedFit(pp.Estimator):
    fussy: bool = False
    uses_inputs = True

    def fit(self, train):
        if self.fussy and len(train) < 15:
            raise KeyError("a trial is missing")
        sums = {}
        for part in train.parts:
            after = part.stop - part.inputs["cue"].times[0]
            exposure = part.duration - after + np.expm1(2 * after) / 2
            odour = part.inputs["odour"].value
            sums[odour] = sums.get(odour, 0) + np.array([len(part), exposure])
        return Cued({odour: count / exposure for odour, (count, exposure) in sums.items()})


@pytest.mark.slow
@pytest.mark.parametrize("fussy", [False, True])
def test_analyze_draws_a_plugins_effects_or_else_keeps_its_model(fussy):
    """The conditions come in blocks as long as a fold."""
    inputs = {"odour": np.repeat(list("abcde"), 3).tolist(), "cue": [[0.3]] * 15}
    truth = Cued(dict(zip("abcde", [2, 5, 10, 20, 30], strict=True)))
    trials = truth.simulate(duration=1, n_trials=15, inputs=inputs, rng=0)
    with warnings.catch_warnings(action="ignore"):
        result = pp.analyze({"cell": trials}, CuedFit(fussy), jobs=1)
    summary = result["units/cell"].attrs
    assert "error" not in summary
    if fussy:
        assert any("could not be measured" in note for note in summary["warnings"])
    else:
        assert summary["drives"].startswith("odour adds")
        assert np.isfinite(pp.plots.effects(result, ax=Figure().subplots()).get_ylim()).all()
