import pickle

import numpy as np
import pytest

import pointproc as pp
from tests.strategies import ADAPTING


def test_a_window_may_be_negative_and_in_any_time_unit():
    train = pp.SpikeTrain([-30, -10, 20], start=-50, stop=50, time_unit="ms")
    assert (train.start, train.stop, train.duration) == (-0.05, 0.05, 0.1)
    np.testing.assert_allclose(train.intervals, [0.02, 0.03])


def test_arrays_are_read_only_copies():
    times = np.array([1.0, 2.0, 4.0])
    train = pp.SpikeTrain(times)
    times[0] = 0
    assert train.times[0] == 1
    for array in (train.times, train.intervals, pickle.loads(pickle.dumps(train)).times):
        assert not array.flags.writeable


@pytest.mark.parametrize(
    ("times", "note"),
    [([1, np.nan, 2, 3], "1 NaN"), ([1, 2, 2, 3], "1 repeated"), ([2, 1, 3], "1 of 3 out")],
)
def test_small_faults_are_mended_with_a_counted_warning(times, note):
    with pytest.warns(pp.PointprocWarning, match=note):
        train = pp.SpikeTrain(times)
    assert train.times.tolist() == [1, 2, 3]
    assert note in train.notes[0]


@pytest.mark.parametrize(
    ("make", "cure"),
    [
        (lambda: pp.SpikeTrain(ADAPTING.simulate(100, rng=0).intervals), "from_intervals"),
        (lambda: pp.SpikeTrain(np.tile(np.arange(50.0), 3)), "Trials"),
        (lambda: pp.SpikeTrain([1, np.inf]), "remove"),
        (lambda: pp.SpikeTrain(["a"]), "numbers"),
        (lambda: pp.SpikeTrain(np.ones((3, 3))), "one row or one column"),
        (lambda: pp.SpikeTrain([1, 2], start=1.5), "widen"),
        (lambda: pp.SpikeTrain([1, 2], time_unit="mss"), "Did you mean 'ms'"),
        (lambda: pp.SpikeTrain.from_intervals([1, 0]), "zero or negative"),
        (lambda: pp.Trials([0.1, 0.2]), "for each trial"),
        (lambda: pp.fit([0.1, 0.2]), "pp.SpikeTrain"),
    ],
)
def test_bad_input_names_its_cure(make, cure):
    with pytest.raises(pp.PointprocError, match=cure) as caught:
        make()
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(("rate", "decimals"), [(1000, 3), (12_800, 9), (15_000, 9), (30_000, 6)])
def test_the_clock_is_found_through_rounded_decimals(train, rate, decimals):
    times = np.unique((np.round(train.times * rate) / rate).round(decimals))
    assert pp.SpikeTrain(times + 100).clock_tick == pytest.approx(1 / rate, rel=1e-4)


def test_continuous_times_and_a_comb_have_no_clock(train):
    comb = np.round(train.intervals / 0.01 + 1) * 0.01 + np.random.default_rng(0).normal(
        0, 6e-4, 1000
    )
    assert train.clock_tick == pp.SpikeTrain.from_intervals(comb).clock_tick == 0


def test_no_history_crosses_a_trial_and_the_open_interval_is_censored():
    trials = pp.Trials([[0.1, 0.3, 0.6], [], [0.5]], start=0, stop=1)
    elapsed, previous, censored = trials.history(1)
    np.testing.assert_allclose(elapsed, [0.2, 0.3, 0.4, 0.5])
    np.testing.assert_allclose(previous[:, 0], [np.nan, 0.2, 0.3, np.nan])
    assert censored.tolist() == [False, False, True, True]


def test_epochs_are_cut_and_aligned():
    train = pp.SpikeTrain([0, 1.5, 2.5, 5.25, 9])
    trials = pp.Trials.from_epochs(train, [1, 5], [3, 7])
    assert [part.times.tolist() for part in trials] == [[0.5, 1.5], [0.25]]
    assert trials.aligned
    assert not pp.Trials.from_epochs(train, [1, 5], [3, 7], align=False).aligned
