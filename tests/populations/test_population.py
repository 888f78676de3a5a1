"""Cutting, aligning and counting units together."""

import pickle

import numpy as np
import pytest
from scipy import io

import pointproc as pp
from tests.shared import ROOT

SPEED = pp.Signal([0, 0, 9, 9, 9, 0, 0, 9, 0, 0, 0], sampling_rate=1)
UNITS = pp.Population(
    a=pp.SpikeTrain([0.5, 2.0, 3.25, 7.0, 9.0], start=0, stop=10),
    b=pp.SpikeTrain([4.0, 5.5], start=0, stop=10),
).with_inputs({"speed": SPEED})


def limits(trials):
    return [(part.start, part.stop) for part in trials]


def test_what_is_read_is_a_population_and_still_a_dictionary():
    units = pp.read(ROOT / "data/cue_spikes.csv")
    assert isinstance(units, pp.Population) and isinstance(units, dict)
    del units["1"]
    assert pickle.loads(pickle.dumps(units)) == dict(units)


def test_it_is_cut_by_time_and_by_epochs():
    assert UNITS.between(1, 5)["a"].times.tolist() == [2.0, 3.25]
    cut = UNITS.during([(6, 8), (1, 3), (2, 4)])
    assert limits(cut["b"]) == [(1, 4), (6, 8)]
    assert cut["a"].all_times.tolist() == [2.0, 3.25, 7.0]


@pytest.mark.slow
def test_it_takes_pynapples_epochs():
    epochs = pytest.importorskip("pynapple").IntervalSet([1, 6], [4, 8])
    assert UNITS.during(epochs) == UNITS.during([(1, 4), (6, 8)])


def test_it_is_cut_by_a_signal_or_a_label():
    assert limits(UNITS.where("speed", lambda v: v > 5)["a"]) == [(1.5, 4.5), (6.5, 7.5)]
    trials = UNITS.around([2, 5, 7], (0, 1)).with_inputs({"side": ["l", "r", "l"]})
    left = trials.where("side", lambda side: side == "l")
    assert left.counts(1).sel(unit="a").values.tolist() == [[1], [1]]


def test_counts_hold_every_spike_and_leave_unwatched_bins_empty():
    counts = UNITS.counts(2)
    assert counts.dims == ("unit", "trial", "time")
    assert counts.sum(["trial", "time"]).values.tolist() == [5, 2]
    gapped = UNITS.during([(0, 4), (6, 10)]).counts(2).sel(unit="a", trial=0)
    np.testing.assert_array_equal(gapped, [1, 2, np.nan, 1, 1])


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda: UNITS.during([(3, 1)]), "a start and a later stop"),
        (lambda: UNITS.during([(20, 30)]), "choose more"),
        (lambda: UNITS.where("sped", lambda v: v > 1), "speed"),
        (lambda: UNITS.where("speed", 5), "is a function"),
        (lambda: UNITS.where("speed", lambda v: v), "True or False"),
        (lambda: UNITS.counts(100), "narrower"),
    ],
)
def test_a_mistake_is_told_with_its_cure(call, cure):
    with pytest.raises(pp.PointprocError, match=cure):
        call()


def test_two_arguments_give_a_network_of_models():
    network = pp.Population({"a": pp.PoissonProcess(5)}, {"a": ()})
    assert isinstance(network, pp.ProcessNetwork) and isinstance(network, pp.Population)
    assert isinstance(network.simulate(duration=2, rng=0), dict)


@pytest.mark.filterwarnings("ignore:Left out 1 of")
def test_trials_are_paired_by_their_events_and_a_lost_unit_stops_no_other():
    units = pp.Population(a=UNITS["a"].between(0, 8), b=UNITS["a"].between(3, 10))
    counts = units.around([2, 3, 5, 9], (0, 1)).counts(1).squeeze()
    np.testing.assert_array_equal(counts[:, [0, 2, 3]], [[1, 0, np.nan], [np.nan, 0, 1]])
    with pytest.warns(pp.PointprocWarning, match="Unit 'a'.*left out"):
        assert list(units.during([(9, 10)])) == ["b"]


def test_a_struct_of_rasters_of_different_lengths_is_read_as_trials(tmp_path):
    rasters = [np.eye(3, length, dtype=np.uint8) for length in (40, 50)]
    trials = np.array([(x, "left") for x in rasters], [("data", "O"), ("condition", "O")])
    io.savemat(tmp_path / "reaches.mat", {"D": trials})
    with pytest.warns(pp.PointprocWarning, match="read as a trial"):
        units = pp.read(tmp_path / "reaches.mat", sampling_rate=1000)
    assert [limits(train) for train in units.values()] == [[(0, 0.04), (0, 0.05)]] * 3
