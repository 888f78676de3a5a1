"""`trials.between` and `trials[...]`."""

import numpy as np
import pandas as pd
import pytest

import pointproc as pp

SIDES = np.array(["a", "b", "c", "d"])


@pytest.fixture
def trials():
    """Around three of four events, with a spike every 0.25 s."""
    recording = pp.SpikeTrain(np.arange(0.125, 10, 0.25), start=0, stop=10)
    recording = recording.with_inputs({"clock": pp.Signal(np.arange(11), sampling_rate=1)})
    with pytest.warns(pp.PointprocWarning, match="Left out 1 of 4"):
        cut = pp.Trials.around(recording, pd.Series([2, np.nan, 5, 8], name="cue"), (-0.5, 1))
    return cut.with_inputs({"side": SIDES})


def labels(trials, name="side"):
    return [given.value for given in trials.inputs[name]]


def test_a_span_of_each_trial_keeps_its_clock_inputs_and_all_earlier_spikes(trials):
    late = trials.between(0.5, 5)
    assert (late.event_name, labels(late)) == ("cue", ["a", "c", "d"])
    assert labels(late.with_inputs({"again": SIDES}), "again") == ["a", "c", "d"]
    for trial, cue in zip(late, [2, 5, 8], strict=True):
        assert (trial.start, trial.stop, trial.times.tolist()) == (0.5, 1, [0.625, 0.875])
        assert trial.inputs["clock"].at(0.75) == cue + 0.75
        assert trial.lead_in.times.tolist() == (np.arange(0.125, cue + 0.5, 0.25) - cue).tolist()
    assert len({id(trial.lead_in.recording) for trial in late}) == 1


def test_the_skipped_spikes_of_a_simulated_trial_are_its_own(trials):
    simulated = pp.PoissonProcess(20).simulate(like=trials, rng=0)
    for whole, late in zip(simulated, simulated.between(0.5, 1), strict=True):
        expected = np.r_[whole.lead_in.times, whole.times]
        np.testing.assert_allclose(np.r_[late.lead_in.times, late.times], expected)


def test_a_trial_outside_the_span_is_left_out_with_its_label():
    parts = [pp.SpikeTrain([0.5], start=0, stop=stop) for stop in (3, 1, 2)]
    ragged = pp.Trials(parts).with_inputs({"side": SIDES[:3]})
    with pytest.warns(pp.PointprocWarning, match="Left out 1 of 3"):
        late = ragged.between(1, 3)
    assert (labels(late), late.duration) == (["a", "c"], 3)
    assert late[0].lead_in.times.tolist() == [0.5]
    for span in [(4, 5), (2, 1), (np.nan, 1)]:
        with pytest.raises(pp.PointprocError):
            ragged.between(*span)


@pytest.mark.parametrize(
    ("index", "numbers"),
    [
        (np.array([True, False, True]), [0, 2]),
        ([False, True, False], [1]),
        (pd.Series([True, True, False]), [0, 1]),
        (np.array([2, 0]), [2, 0]),
        ([-1, -1], [2, 2]),
    ],
)
def test_picked_trials_keep_their_inputs_lead_ins_and_events(trials, index, numbers):
    picked = trials[index]
    assert list(picked) == [trials[number] for number in numbers]
    assert [trial.lead_in for trial in picked] == [trials[number].lead_in for number in numbers]
    assert picked.event_name == "cue"
    expected = [["a", "c", "d"][number] for number in numbers]
    assert labels(picked) == labels(picked.with_inputs({"again": SIDES}), "again") == expected


def test_a_list_as_long_as_the_picked_trials_is_in_their_order(trials):
    picked = trials[[2, 1, 0, 0]]
    assert labels(picked.with_inputs({"new": SIDES}), "new") == SIDES.tolist()
    assert trials[np.int64(1)] is trials[1]


@pytest.mark.parametrize("index", [[True], [False] * 3, [], [3], [0.5], [[0]], (0, 1), ["a"]])
def test_an_index_that_picks_no_proper_trials_is_refused(trials, index):
    with pytest.raises(pp.PointprocError):
        trials[index]
