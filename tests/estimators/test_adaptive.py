"""The adaptive model. Each statistical check has a false-alarm rate of 1e-3 or less."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from pointproc.estimators.adaptive import long_past
from pointproc.trains.whole import whole_table
from tests import driven_neurons
from tests.strategies import ADAPTING, GAMMA


@cache
def case(name):
    """The truth, two thirds of a recording with the model fitted to it, and the last third."""
    truth, whole = getattr(driven_neurons, name)(np.random.default_rng(1))
    train, rest = (
        whole.between(0, whole.stop * 2 / 3),
        whole.between(whole.stop * 2 / 3, whole.stop),
    )
    return truth, train, pp.fit(train), rest


@pytest.mark.slow
@pytest.mark.parametrize("name", [make.__name__ for make in driven_neurons.NEURONS])
def test_most_of_what_the_inputs_give_is_learnt_with_no_settings(name):
    truth, train, model, rest = case(name)
    best, ours, plain = (
        m.log_likelihood(rest) for m in (truth, model, pp.fit(train.without_inputs()))
    )
    assert ours - plain > 0.5 * (best - plain) > 0
    assert model.simulate(like=rest, rng=0).n_spikes == pytest.approx(rest.n_spikes, rel=0.3)


def test_a_driven_model_rescales_its_own_trains_and_survives_an_archive(tmp_path):
    _, _, model, rest = case("energy")
    simulated = model.simulate(like=rest, rng=0)
    assert stats.kstest(model.rescale(simulated), "expon").pvalue > 1e-3
    shifted = pp.SpikeTrain(simulated.times - 1).with_inputs(rest.inputs)
    assert stats.kstest(model.rescale(shifted), "expon").pvalue < 1e-3
    times = np.linspace(*simulated.times[[3, 5]], 100_001)
    area = np.trapezoid(model.intensity(simulated, times), times)
    assert area == pytest.approx(float(model.rescale(simulated)[3:5].sum()), rel=1e-3)
    pp.save(model, tmp_path / "model")
    assert pp.load(tmp_path / "model").log_likelihood(rest) == model.log_likelihood(rest)


@pytest.mark.slow
def test_no_future_is_used_unless_it_is_asked_for():
    _, train, model, rest = case("energy")
    signal, now = rest.inputs["contrast"], rest.start + 10
    changed = pp.Signal(np.where(signal.times > now, 3, signal.values), times=signal.times)
    times = np.linspace(now - 1, now, 500)
    assert model.intensity(rest.with_inputs({"contrast": changed}), times).equals(
        model.intensity(rest, times)
    )
    late = train.with_inputs({"contrast": pp.Signal(signal.values, times=signal.times + 0.3)})
    scores = [pp.fit(late, "adaptive", lookahead=s).log_likelihood(late) for s in (0, 0.3)]
    assert scores[1] > scores[0] + 100


@pytest.mark.slow
def test_the_units_of_an_input_change_nothing():
    _, train, model, _ = case("energy")
    signal = train.inputs["contrast"]
    other = train.with_inputs({"contrast": pp.Signal(1000 * signal.values, times=signal.times)})
    assert pp.fit(other).log_likelihood(other) == pytest.approx(model.log_likelihood(train), abs=3)


@pytest.mark.slow
def test_a_place_field_is_found_and_a_useless_input_is_not_credited():
    _, train, model, _ = case("place")
    found = pp.effects(model, train)
    assert found["p_value"].sel(input="position") < 1e-3 < found["p_value"].sel(input="heading")
    field = pp.tuning(model, train, "position")["map"]
    peak = field[field.argmax(...)]
    assert (float(peak["x"]), float(peak["y"])) == pytest.approx((0.6, -0.3), abs=0.2)


@pytest.mark.slow
def test_filters_and_tuning_curves_show_what_drives_the_neuron():
    _, train, model, _ = case("synapse")
    echo = pp.response(model, train, "other").isel(channel=0)
    peak = echo.isel(lag=echo["filter"].argmax("lag"))
    assert 0.002 < peak["lag"] < 0.005
    assert peak["lower"] > 0
    _, train, model, _ = case("energy")
    curve = pp.tuning(model, train, "contrast").isel(channel=0)
    assert curve.attrs["lag_s"] == pytest.approx(0.1, abs=0.02)
    np.testing.assert_allclose(curve["rate"][6:-6], 3 + 12 * curve["value"][6:-6] ** 2, rtol=0.5)


@pytest.mark.slow
def test_a_condition_of_trials_is_learnt():
    sides = ["left", "right"] * 20
    rng = np.random.default_rng(0)
    parts = [
        pp.PoissonProcess(30 if s == "left" else 15).simulate(duration=1.5, rng=rng) for s in sides
    ]
    trials = pp.Trials(parts).with_inputs({"side": sides})
    np.testing.assert_allclose(
        pp.tuning(pp.fit(trials), trials, "side")["rate"][0], [30, 15], rtol=0.15
    )


@pytest.mark.slow
def test_a_stimulus_is_told_from_the_neurons_own_memory():
    _, train, model, _ = case("heading")
    assert (
        pp.memory(train.without_inputs())["selected_order"]
        > 0
        == pp.memory(train)["selected_order"]
    )
    signal = train.inputs["speed"]
    remembering = pp.RateModulatedProcess(ADAPTING, 0.3 + signal.values, signal.times)
    own = pp.memory(remembering.simulate(like=train.between(0, 60), rng=0))
    assert "given the inputs, a long interval is followed by a short one" in own.attrs["summary"]
    left = [pp.validate(m, train, rng=0).sel(test="inputs") for m in (model, GAMMA)]
    assert left[0]["p_value"] > 1e-3 > left[1]["p_value"]


@pytest.mark.slow
def test_missing_constant_repeated_and_ignored_inputs_are_named():
    _, train, model, _ = case("energy")
    signal = train.inputs["contrast"]
    holes = np.where((signal.times > 20) & (signal.times < 30), np.nan, signal.values)
    inputs = {"contrast": holes, "again": 2 * holes + 1, "flat": np.ones(len(holes))}
    damaged = train.with_inputs({k: pp.Signal(v, times=signal.times) for k, v in inputs.items()})
    with pytest.warns(pp.PointprocWarning) as caught:
        assert np.isfinite(pp.fit(damaged).log_likelihood(damaged))
    said = " ".join(str(warning.message) for warning in caught)
    for words in ("'again' repeats 'contrast'", "'flat' is constant", "10.0% of the time"):
        assert words in said
    with pytest.raises(pp.PointprocError, match="needs the input 'contrast'"):
        model.log_likelihood(train.without_inputs())
    with pytest.warns(pp.PointprocWarning, match="'kernel' ignores the inputs"):
        pp.fit(train, "kernel")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
def test_inputs_come_along_through_cross_validation():
    train = case("energy")[1].between(0, 40)
    assert pp.compare(train, ["renewal", "auto"])["difference"].sel(model="renewal") < -0.1


@pytest.mark.slow
def test_a_wandering_rate_is_followed_on_unseen_data_and_a_steady_one_is_left_alone():
    times = np.arange(0, 400, 0.1)
    speed = np.exp(0.3 * driven_neurons.smooth_noise(np.random.default_rng(0), len(times), 50))
    whole = pp.RateModulatedProcess(GAMMA, speed, times).simulate(duration=200, rng=0)
    train, rest = whole.between(0, 100), whole.between(100, 200)
    assert pp.fit(train, "adaptive").log_likelihood(rest) > pp.fit(train).log_likelihood(rest) + 20
    assert pp.fit(ADAPTING.simulate(1000, rng=0), "adaptive").long_past is None


def test_the_cumulative_intensity_adds_up_the_rescaled_intervals_and_the_rate_between():
    _, _, model, rest = case("energy")
    at_spikes = model.cumulative_intensity(rest, rest.times[:50]).values
    assert np.diff(at_spikes) == pytest.approx(model.rescale(rest)[:49].values, rel=1e-6)
    times = np.linspace(rest.times[3] + 1e-3, rest.times[9] - 1e-3, 100_001)
    later, earlier = model.cumulative_intensity(rest, times[[-1, 0]]).values
    area = np.trapezoid(model.intensity(rest, times), times)
    assert later - earlier == pytest.approx(area, rel=1e-3)


def test_the_long_past_is_the_same_however_many_rows_are_taken_at_once(monkeypatch):
    rescaled = np.random.default_rng(0).exponential(1 + np.sin(np.arange(3000) / 100) / 2)
    whole, gained = long_past.fit_long_past(rescaled, np.arange(3000))
    monkeypatch.setattr(long_past, "_ROWS_AT_ONCE", 700)
    pieced, gained_in_pieces = long_past.fit_long_past(rescaled, np.arange(3000))
    assert whole.follows_level and gained_in_pieces == pytest.approx(gained)
    assert pieced.coefficients == pytest.approx(whole.coefficients, abs=1e-9)


def test_the_shared_held_out_pass_gives_what_a_pass_of_its_own_would():
    _, train, model, _ = case("energy")
    table, rows = whole_table(train, spread=True), np.array([40, 7, 7, 300])
    elapsed = table.intervals[rows] * [1, 0.3, 1, 0.9]
    for fold in (0, 1):  # other folds must not be given the pass that was kept
        asked = (model.law, table, rows, elapsed, np.full(len(table), fold))
        assert model.gain.apply_held_out(*asked) == pytest.approx(model.gain.apply(*asked))


@pytest.mark.slow
def test_a_signal_that_acts_through_its_change_has_a_response():
    rng, times = np.random.default_rng(0), np.arange(0, 200, 0.01)
    place = driven_neurons.smooth_noise(rng, len(times), 60)
    speed = np.gradient(place) / np.gradient(place).std()
    cell = pp.RateModulatedProcess(GAMMA, np.exp(0.6 * speed), times).simulate(duration=199, rng=0)
    train = cell.with_inputs({"place": pp.Signal(place, times=times)})
    assert np.isfinite(pp.response(pp.fit(train), train, "place")["filter"]).all()
