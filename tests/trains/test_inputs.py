"""Inputs belong to the train, and come along wherever it goes."""

import json
import pickle
from datetime import UTC, datetime

import neo
import numpy as np
import pandas as pd
import pynapple as nap
import pynwb
import pytest
import quantities
import xarray as xr
from scipy import io

import pointproc as pp
from tests.commands import invoke
from tests.strategies import GAMMA

TIMES = np.arange(0, 10, 0.01)
VALUES = np.sin(TIMES)
SIGNAL = pp.Signal(VALUES, times=TIMES)
TRAIN = GAMMA.simulate(duration=9, rng=0)


@pytest.mark.parametrize(
    "series",
    [
        pp.Signal(VALUES, sampling_rate=100),
        nap.Tsd(TIMES, VALUES),
        neo.AnalogSignal(VALUES, "mV", sampling_rate=0.1 * quantities.kHz),
        pd.Series(VALUES, TIMES),
        pd.Series(VALUES, pd.to_timedelta(TIMES, "s")),
        xr.DataArray(VALUES, {"time": ("time", 1e3 * TIMES, {"units": "ms"})}),
    ],
    ids=type,
)
def test_series_of_every_package_are_signals(series):
    np.testing.assert_allclose(
        TRAIN.with_inputs({"x": series}).inputs["x"].at(TIMES), VALUES, atol=1e-6
    )


def test_inputs_keep_their_time_through_cutting_and_aligning():
    train = TRAIN.with_inputs({"x": SIGNAL, "click": [2.5, 6.0], "other": TRAIN})
    assert train.between(1, 2).inputs == train.inputs
    second = pp.Trials.from_epochs(train, [2, 5], [4, 7])[1]
    assert second.inputs["x"].at(0.5) == pytest.approx(np.sin(5.5))
    assert second.inputs["click"].times.tolist() == [-2.5, 1]
    assert pickle.loads(pickle.dumps(second)) == second != second.without_inputs()


def test_trials_take_values_labels_lists_and_other_trials():
    trials = pp.Trials([[0.1], [0.2]], start=0, stop=1)
    inputs = trials.with_inputs(
        {"dose": [0.2, 0.4], "side": ["l", "r"], "lick": [[0.5], []], "n": trials}
    ).inputs
    assert [[each.value for each in inputs[name]] for name in ("dose", "side")] == [
        [0.2, 0.4],
        ["l", "r"],
    ]
    assert [each.times.tolist() for each in inputs["lick"] + inputs["n"]] == [
        [0.5],
        [],
        [0.1],
        [0.2],
    ]
    epochs = pp.Trials.from_epochs(TRAIN, [0, 4], [3, 7], align=False)
    assert epochs.with_inputs({"cue": [1, 5]})[0].inputs["cue"].times.tolist() == [1, 5]


def test_a_shared_signal_is_held_and_stored_once(tmp_path):
    units = {str(n): TRAIN.with_inputs({"x": pd.Series(VALUES, TIMES)}) for n in range(30)}
    units["trials"] = pp.Trials.from_epochs(units["0"], [1, 4], [2, 5]).with_inputs(
        {"c": ["a", "b"]}
    )
    pp.save(units, tmp_path / "a")
    loaded = pp.load(tmp_path / "a")
    assert loaded == units == pp.read(tmp_path / "a")
    assert pp.load(tmp_path / "a", unit="trials") == units["trials"]
    for each in (units, loaded):
        assert np.shares_memory(each["0"].inputs["x"].values, each["29"].inputs["x"].values)
    assert len(pd.read_parquet(tmp_path / "a/inputs_row.parquet")) == len(TIMES) + 1


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            pp.Signal(VALUES, times=1e3 * TIMES + 500),
            "from 500 to 10490 s, and the spikes from 0 to 9",
        ),
        ([2000, 5000], "does not overlap"),
        (np.random.default_rng(0).normal(size=99), "pp.Signal"),
    ],
)
def test_a_bad_input_is_named(given, message):
    with pytest.raises(pp.PointprocError, match=f"'x'.*{message}"):
        TRAIN.with_inputs({"x": given})


def test_a_users_rate_is_given_the_inputs():
    class Follower(pp.IntensityProcess):
        def next_intensity(self, times, past, inputs):
            return 2 + inputs["x"].at(times)

    train = pp.SpikeTrain([0, np.pi]).with_inputs({"x": SIGNAL})
    assert Follower().rescale(train).item() == pytest.approx(2 * np.pi + 2, abs=1e-4)
    assert Follower().simulate(like=train, rng=0).inputs == train.inputs
    with pytest.raises(pp.PointprocError, match="needs the input 'x'"):
        Follower().simulate(duration=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
def test_inputs_are_read_from_files_and_from_within_matlab(tmp_path):
    io.savemat(
        tmp_path / "x.mat", {"spikes": TRAIN.times, "t": TIMES, "X": VALUES, "stim_ms": [1e3, 2e3]}
    )
    np.save(tmp_path / "x.npy", VALUES)
    pd.DataFrame({"time (ms)": 1e3 * TIMES, "x": VALUES}).to_csv(tmp_path / "x.csv")
    places = {
        "a": "X",
        "b": f"{tmp_path}/x.npy@100",
        "c": tmp_path / "x.csv",
        "d": f"{tmp_path}/x.mat:X",
    }
    inputs = pp.read(tmp_path / "x.mat", inputs=places | {"e": "stim_ms"})["spikes"].inputs
    for name in places:
        np.testing.assert_allclose(inputs[name].at(TIMES), VALUES, atol=1e-9)
    assert inputs["e"].times.tolist() == [1, 2]
    done = invoke("analyze", tmp_path / "x.mat", "--input", "X", "--json", "--estimator", "poisson")
    assert "ignores the inputs (X)" in str(json.loads(done.stdout)["units"]["spikes"]["warnings"])
    assert (
        "sampling rate"
        in invoke("analyze", tmp_path / "x.mat", "--input", f"x={tmp_path}/x.npy").stderr
    )


@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
def test_nwb_offers_its_series_and_aligns_them_with_its_trials(tmp_path):
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    file.add_unit(spike_times=TRAIN.times)
    file.add_acquisition(
        pynwb.TimeSeries(name="wheel", data=VALUES, unit="m", rate=100.0, conversion=2.0)
    )
    file.add_trial_column("side", "side")
    for start, side in ((1.0, "left"), (4.0, "right")):
        file.add_trial(start_time=start, stop_time=start + 2, side=side)
    with pynwb.NWBHDF5IO(tmp_path / "x.nwb", "w") as writer:
        writer.write(file)
    assert "offers the series wheel" in " ".join(pp.read(tmp_path / "x.nwb")["0"].notes)
    second = pp.read(tmp_path / "x.nwb", inputs={"w": "wheel", "side": "side"})["0"][1]
    assert (second.inputs["w"].at(1), second.inputs["side"].value) == (
        pytest.approx(2 * np.sin(5)),
        "right",
    )
    with pytest.raises(pp.PointprocError, match="Choose from: wheel, trials"):
        pp.read(tmp_path / "x.nwb", inputs={"w": "whale"})
