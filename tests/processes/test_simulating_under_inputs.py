"""`simulate(inputs=...)`. A count is held to within four standard deviations, so each check has a
false-alarm rate under 1e-4."""

import numpy as np
import pytest

import pointproc as pp


class Follower(pp.IntensityProcess):
    def next_intensity(self, times, past, inputs):
        return 10 * np.exp(inputs["x"].at(times))


class Choosy(pp.IntensityProcess):
    def next_intensity(self, times, past, inputs):
        return np.full(len(times), 100.0 * (inputs["side"].value == "left"))


def held(value, start=0, stop=10, sampling_rate=1):
    values = np.full((stop - start) * sampling_rate + 1, float(value))
    return pp.Signal(values, sampling_rate=sampling_rate, start=start)


def fires_at(train, rate):
    expected = rate * train.duration
    return abs(train.n_spikes - expected) < 4 * np.sqrt(expected)


def test_a_train_follows_its_inputs_and_carries_them():
    train = Follower().simulate(duration=10, inputs={"x": held(1)}, rng=0)
    assert fires_at(train, 10 * np.e)
    assert not fires_at(train, 10)
    assert train.inputs["x"] == held(1)


def test_trials_share_an_input_or_have_one_each():
    shared = Follower().simulate(duration=2, n_trials=3, inputs={"x": held(1, stop=2)}, rng=0)
    assert fires_at(shared, 10 * np.e)
    each = [held(-30, stop=2), held(2, stop=2)]
    silent, busy = Follower().simulate(duration=2, n_trials=2, inputs={"x": each}, rng=0)
    assert len(silent) == 0
    assert fires_at(busy, 10 * np.e**2)
    sides = ["left", "right", "left"]
    labelled = Choosy().simulate(duration=0.2, n_trials=3, inputs={"side": sides}, rng=0)
    assert [len(trial) > 0 for trial in labelled] == [True, False, True]


def test_inputs_replace_those_of_the_same_name_in_a_like_train():
    like = pp.SpikeTrain([], start=2, stop=7).with_inputs({"x": held(-1), "click": [3.0]})
    train = Follower().simulate(like=like, inputs={"x": held(1)}, rng=0)
    assert (train.start, train.stop, train.input_names) == (2, 7, ("x", "click"))
    assert fires_at(train, 10 * np.e)


@pytest.mark.parametrize("sampling_rates", [(100, 100), (100, 1), (1, 100)])
def test_a_forecast_has_the_trains_inputs_in_the_past_and_the_new_ones_after(sampling_rates):
    before, later = sampling_rates
    own = {"x": held(-1, 0, 20, before), "click": [1.0, 12.0]}
    past = pp.SpikeTrain([4.0], start=0, stop=10).with_inputs(own)
    new = {"x": held(1, 10, 15, later), "click": [2.0, 13.0, 14.0]}
    futures = Follower().simulate(duration=5, n_trials=2, after=past, inputs=new, rng=0)
    assert fires_at(futures, 10 * np.e)
    assert (futures[0].start, futures[0].stop) == (10, 15)
    assert futures[0].inputs["x"].at([0, 9.9, 10, 15]).tolist() == [-1, -1, 1, 1]
    assert futures[0].inputs["x"].record.is_whole
    assert futures[0].inputs["click"].times.tolist() == [1, 13, 14]


def test_a_network_gives_the_inputs_to_each_unit():
    network = pp.Population({"a": Follower(), "b": pp.PoissonProcess(10)}, {"b": ["a"]})
    units = network.simulate(duration=10, inputs={"x": held(1)}, rng=0)
    assert fires_at(units["a"], 10 * np.e)
    assert fires_at(units["b"], 10)
    assert units["b"].input_names == ("x",)


@pytest.mark.slow
def test_a_fitted_driven_model_follows_new_inputs():
    steps = np.repeat(np.random.default_rng(0).choice([0.0, 1.5], 120), 50)
    driven = {"x": pp.Signal(steps, sampling_rate=100)}
    train = Follower().simulate(duration=60, inputs=driven, rng=0)
    model = pp.fit(train, "adaptive")
    for after in (None, train):
        start = 0 if after is None else 60
        for value in (0, 1.5):
            inputs = {"x": held(value, start, start + 40)}
            simulated = model.simulate(duration=40, after=after, inputs=inputs, rng=1)
            # The fit and the simulation each err by about 5%, and the two rates differ 4.5-fold.
            assert simulated.n_spikes / 40 == pytest.approx(10 * np.exp(value), rel=0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_intervals": 5, "inputs": {"x": held(1)}}, "give duration"),
        ({"duration": 1, "inputs": held(1)}, "dictionary by name"),
        ({"duration": 1, "inputs": {"y": held(1)}}, "needs the input 'x'"),
        ({"duration": 1, "inputs": {"x": held(1, 50, 60)}}, "does not overlap"),
        ({"duration": 1, "n_trials": 3, "inputs": {"x": [held(1)] * 2}}, "2 entries for 3 trials"),
        (
            {
                "duration": 1,
                "after": pp.SpikeTrain([0, 1]).with_inputs({"x": held(1)}),
                "inputs": {"x": [1.5]},
            },
            "same kind",
        ),
    ],
)
def test_inputs_that_cannot_serve_are_refused(arguments, message):
    with pytest.raises(pp.PointprocError, match=message):
        Follower().simulate(**arguments)
