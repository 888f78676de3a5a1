"""One input means the same in every form, and a flaw in it is mended and counted."""

import json

import neo
import numpy as np
import pandas as pd
import polars as pl
import pynapple as nap
import pynwb
import pytest
import quantities as pq
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pynwb.behavior import CompassDirection, SpatialSeries
from pynwb.event import EventsTable
from pynwb.misc import IntervalSeries
from scipy.io import savemat

import pointproc as pp
from tests.commands import invoke
from tests.experiments import as_nwb, save_nwb, trials_table

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")

TRAIN = pp.PoissonProcess(8).simulate(duration=60, rng=0)
TIME = np.arange(0, 60, 0.05)
PATH = np.column_stack([np.sin(TIME), np.cos(0.7 * TIME)])
CUES = 2 + np.cumsum(np.random.default_rng(0).uniform(1.6, 2, 30))


def read(given, source=None):
    units = pp.read({"cell": TRAIN} if source is None else source, inputs={"x": given})
    return next(iter(units.values())).parts[0].inputs["x"]


def table(path, index=False, **columns):
    pd.DataFrame(columns).to_csv(path, index=index)
    return path


def nwb_with(path, *series, units=(TRAIN.times,)):
    file = as_nwb(pd.DataFrame(columns=["start_time", "stop_time"]), units)
    for each in series:
        (file.add_events_table if isinstance(each, EventsTable) else file.add_acquisition)(each)
    return save_nwb(file, path)


def signal_forms(folder, time, values):
    """Two channels, x and y."""
    named, rate = {"x": values[:, 0], "y": values[:, 1]}, 1 / (time[1] - time[0])
    rows = np.arange(len(time))
    frame = pd.DataFrame({"frame": rows, "time_s": time} | named)
    series = pynwb.TimeSeries(
        name="s", data=(values - 1) / 2, conversion=2.0, offset=1.0, timestamps=time, unit="m"
    )
    yield from (frame, frame.set_index("time_s")[["x", "y"]], pl.from_pandas(frame), series)
    yield pd.DataFrame(named, pd.Index(1e3 * time, name="time_ms"))
    yield pd.DataFrame(named, pd.to_timedelta(time, "s"))
    yield xr.DataArray(values.T, {"channel": [1, 2], "t": time})
    yield xr.Dataset(
        {k: ("time", v) for k, v in named.items()}, {"time": ("time", 1e3 * time, {"units": "ms"})}
    )
    yield nap.TsdFrame(time, values)
    yield neo.AnalogSignal(values, "m", sampling_rate=rate * pq.Hz, t_start=1e3 * time[0] * pq.ms)
    yield neo.IrregularlySampledSignal(1e3 * time * pq.ms, values, "m")
    yield pp.Signal(values, times=1e3 * time * pq.ms)
    yield pp.Signal(values, times=pd.to_timedelta(time, "s"))
    yield table(folder / "a.csv", True, id=rows, **named, **{"Time (ms)": 1e3 * time})
    yield table(
        folder / "b.csv", time=time, frame=rows, x_offset=values[:, 0], y_offset=values[:, 1]
    )
    frame.to_parquet(folder / "a.parquet")
    np.save(folder / "a.npy", np.column_stack([time, values]))
    np.savez(folder / "a.npz", t=time, position=values)
    savemat(folder / "a.mat", {"pos": {"data": values.T, "time_ms": 1e3 * time}})
    nap.TsdFrame(time, values).save(folder / "nap.npz")
    yield from (folder / name for name in ("a.parquet", "a.npy", "a.npz", "a.mat:pos", "nap.npz"))
    yield f"{nwb_with(folder / 'a.nwb', series)}:s"


def event_forms(folder, times):
    rows, ones = np.arange(1, len(times) + 1), np.ones(len(times))
    filtered = pd.Series(times, rows + (rows > 2))
    events = EventsTable(name="table", description="")
    for time in times:
        events.add_row(timestamp=time)
    marks = pynwb.TimeSeries(
        name="marks", data=rows * 1.0, timestamps=times, unit="ml", continuity="instantaneous"
    )
    edges = np.column_stack([times, times + 0.01]).ravel()
    intervals = IntervalSeries(name="intervals", data=[1, -1] * len(times), timestamps=edges)
    yield from (times, times.tolist(), filtered, pl.Series(times), pd.to_timedelta(times, "s"))
    yield from (nap.Ts(times), nap.IntervalSet(times, times + 0.01), pp.SpikeTrain(times))
    yield from (neo.Event(1e3 * times * pq.ms), neo.Epoch(times * pq.s, 0.01 * ones * pq.s))
    yield from (xr.DataArray(1e3 * times, dims="event", attrs={"units": "ms"}), marks, intervals)
    yield pd.DataFrame(
        {"trial": rows, "onset_s": times, "offset_s": times + 0.01, "hertz": 440 * rows}
    )
    yield table(folder / "a.csv", trial=rows, time_s=times)
    yield table(folder / "b.csv", True, label="tone", onset_ms=1e3 * times)
    yield f"{table(folder / 'c.csv', start_time=times - 0.5, cue=times, side='l')}:cue"
    yield f"{table(folder / 'd.csv', time=times, level=rows % 3)}@events"
    np.save(folder / "a.npy", np.rint(times * 1e7).astype(int))
    savemat(folder / "a.mat", {"tone_ms": 1e3 * times, "other": ones})
    nap.IntervalSet(times, times + 0.01).save(folder / "nap.npz")
    yield from (folder / name for name in ("a.npy@1e7", "a.mat:tone_ms", "nap.npz"))
    path = nwb_with(folder / "a.nwb", events, marks, intervals)
    yield from (f"{path}:{name}" for name in ("table", "marks", "intervals"))


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 2**32), st.sampled_from([8.0, 60.0, 1000.0]), st.integers(30, 300))
def test_one_input_comes_back_the_same_from_every_form(tmp_path_factory, seed, rate, count):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("forms")
    time, values = rng.uniform(0, 0.01) + np.arange(count) / rate, rng.normal(size=(count, 2))
    short = {"cell": TRAIN.between(0, time[-1])}
    for form in signal_forms(folder, time, values):
        found = read(form, short)
        np.testing.assert_allclose(found.times, time, atol=1e-8, err_msg=repr(form))
        np.testing.assert_allclose(found.values, values, atol=1e-8, err_msg=repr(form))
    times = 1 + np.cumsum(0.02 + rng.exponential(30 / count, count))
    for form in event_forms(folder, times):
        assert read(form).kind == "events", form
        np.testing.assert_allclose(read(form).times, times, atol=1e-6, err_msg=repr(form))


def test_a_column_with_a_row_for_each_trial_is_the_same_in_every_form(tmp_path):
    frame = pd.DataFrame({"level": np.resize([0, 0.25, 1], 33), "side": np.resize(["l", "r"], 33)})
    frame = frame.drop([3, 17, 18])
    frame.to_csv(tmp_path / "t.csv")
    trials = pp.Trials.around(TRAIN, CUES, (0, 1))
    for name, column in frame.items():
        forms = [column, column.to_numpy(), column.astype("category"), pl.from_pandas(column)]
        forms += [
            xr.DataArray(column.to_numpy(), {"trial": column.index}),
            f"{tmp_path}/t.csv:{name}",
        ]
        for form in forms:
            found = pp.read({"cell": trials}, inputs={"x": form})["cell"].inputs["x"]
            assert [each.value for each in found] == column.tolist(), form


def test_a_named_column_is_timed_by_the_time_column_and_never_by_row_numbers(tmp_path):
    path = table(tmp_path / "a.csv", id=np.arange(1200), time=TIME, x=PATH[:, 0], y=PATH[:, 1])
    assert read(f"{path}:y") == pp.Signal(read(path).values[:, 1], times=read(path).times)
    np.testing.assert_allclose(read(path).times, TIME)
    for counted in (
        table(tmp_path / "b.csv", frame=np.arange(1200), x=PATH[:, 0]),
        pd.Series(PATH[:, 0], np.arange(1200)),
    ):
        with pytest.raises(pp.PointprocError, match="sampling rate"):
            read(counted)
    np.testing.assert_allclose(read(f"{tmp_path}/b.csv@20").times, TIME)


def test_two_plausible_readings_are_refused_with_the_words_that_choose_each(tmp_path):
    path = table(tmp_path / "a.csv", time=CUES, level=np.resize([1.0, 2, 4], 30))
    with pytest.raises(pp.PointprocError, match="@events, @signal, or @steps"):
        read(path)
    assert read(f"{path}@signal").at(CUES[:2].mean()) == pytest.approx(1.5)
    assert read(f"{path}@steps").at(CUES[1] - 0.1) == 1
    with pytest.raises(pp.PointprocError, match="Any of cue_time, go_time could be its times"):
        read(table(tmp_path / "b.csv", cue_time=CUES, go_time=CUES + 0.3))


def test_nwb_states_steps_and_a_conversion_for_each_channel(tmp_path):
    steps = pynwb.TimeSeries(
        name="s", data=np.arange(30.0), timestamps=CUES, unit="m", continuity="step"
    )
    found = read("s", nwb_with(tmp_path / "a.nwb", steps))
    np.testing.assert_allclose(found.at(CUES[1:] - 0.1), np.arange(29))


@pytest.mark.parametrize("unit", ["degrees", "radians", "meters"])
@pytest.mark.parametrize("words", ["", "@radians", "@degrees"])
def test_a_heading_is_converted_once(tmp_path, unit, words):
    radians = TIME % (2 * np.pi)
    is_stored_in_radians = (unit == "radians" and words != "@degrees") or (unit, words) == (
        "meters",
        "@radians",
    )
    data = radians if is_stored_in_radians else np.degrees(radians)
    series = SpatialSeries(name="hd", data=data, timestamps=TIME, reference_frame="n", unit=unit)
    found = read(f"hd{words}", nwb_with(tmp_path / "a.nwb", CompassDirection(series)))
    assert found.circular
    np.testing.assert_allclose(found.values, radians, atol=1e-9)


def test_degrees_are_not_taken_for_radians_in_silence():
    with pytest.raises(pp.PointprocError, match="look like degrees"):
        pp.Signal(80 * PATH[:, 0], times=TIME, circular=True)
    with pytest.warns(pp.PointprocWarning, match="If they are degrees"):
        pp.Signal(TIME, times=TIME, circular=True)
    stated = neo.AnalogSignal(80 * PATH[:, 0], "deg", sampling_rate=20 * pq.Hz)
    np.testing.assert_allclose(pp.Signal(stated, circular=True).values, np.radians(80 * PATH[:, 0]))


def test_flawed_timestamps_and_a_lost_frame_are_mended_and_counted(tmp_path):
    time, heading = TIME.copy(), TIME % (2 * np.pi)
    time[5], time[50], heading[200] = np.nan, time[49], np.nan
    path = table(tmp_path / "a.csv", time=time, heading=heading)
    with pytest.warns(
        pp.PointprocWarning, match=r"1 of 1200 timestamps missing, 1 of 1200 .* repeated"
    ):
        found = read(f"{path}@radians")
    np.testing.assert_allclose(found.times, np.delete(TIME, [5, 50]))
    assert found.at(50) == pytest.approx(50 % (2 * np.pi))
    repeated = pynwb.TimeSeries(
        name="s", data=PATH, timestamps=np.r_[TIME[:9], TIME[8:-1]], unit="m"
    )
    assert len(read("s", nwb_with(tmp_path / "a.nwb", repeated)).times) == 1199
    with pytest.raises(pp.PointprocError, match="start again in each trial"):
        pp.Signal(PATH, times=TIME % 10)


def test_the_recordings_inputs_move_with_trials_and_a_trials_own_stay(tmp_path):
    trials = pp.Trials.from_epochs(TRAIN, CUES, CUES + 1)
    pp.save(trials, tmp_path / "trials")
    clock, ramp = pp.Signal(TIME, times=TIME), pp.Signal([0, 1], times=[0, 1])
    licks = [[cue + 0.2, cue + 0.4] for cue in CUES]
    for each in (trials, pp.load(tmp_path / "trials")):
        given = {
            "clock": clock,
            "ramp": ramp,
            "go": CUES + 0.3,
            "licks": licks,
            "own": [clock] * 30,
        }
        last = each.with_inputs(given)[-1].inputs
        assert last["clock"].at(0.5) == pytest.approx(CUES[-1] + 0.5)
        assert (last["ramp"].at(0.5), last["own"].at(0.5)) == pytest.approx((0.5, 0.5))
        assert last["go"].times[-1] == pytest.approx(0.3)
        np.testing.assert_allclose(last["licks"].times, [0.2, 0.4])
    lost = pp.Trials([part.times for part in trials], start=0, stop=1)
    with pytest.raises(pp.PointprocError, match="as if on the recording's clock"):
        lost.with_inputs({"x": clock})
    with pytest.raises(pp.PointprocError, match=r"either clock.*@recording.*@trial"):
        trials.with_inputs({"x": pp.Signal(TIME[:200], times=TIME[:200])})


def test_a_table_whose_times_start_again_gives_each_trial_its_rows():
    trials = pp.Trials([[0.5]] * 3, start=0, stop=1)
    licks = pd.DataFrame({"trial": [1, 1, 3], "time": [0.2, 0.6, 0.3]})
    found = trials.with_inputs({"x": licks}).inputs["x"]
    assert [each.times.tolist() for each in found] == [[0.2, 0.6], [], [0.3]]


def test_a_trial_without_its_cue_or_its_value_keeps_its_place(tmp_path):
    cues, levels = CUES + 0.4, np.resize([0.1, np.nan, 0.5], 30)
    cues[3] = np.nan
    trials = pp.Trials.from_epochs(TRAIN, CUES, CUES + 1, align=False)
    with pytest.warns(
        pp.PointprocWarning, match=r"1 of 30 times are missing|10 of 30 trials have no"
    ):
        trials = trials.with_inputs({"cue": cues, "level": levels, "side": ["l", None, "r"] * 10})
    np.testing.assert_array_equal(trials[0].inputs["cue"].times, np.delete(cues, 3))
    np.testing.assert_array_equal([each.value for each in trials.inputs["level"]], levels)
    assert trials[1].inputs["side"].value == "none"
    pp.save(trials, tmp_path / "a")
    assert pp.load(tmp_path / "a") == trials


@pytest.mark.slow
def test_trials_that_lack_a_value_are_a_condition_that_a_model_learns():
    rng, levels = np.random.default_rng(0), np.resize([0.1, np.nan, 0.5], 90)
    spikes = [np.sort(rng.random(rng.poisson(20 if np.isnan(x) else 4))) for x in levels]
    trials = pp.Trials(spikes, start=0, stop=1).with_inputs({"level": levels})
    assert pp.effects(pp.fit(trials), trials)["p_value"].sel(input="level") < 0.01
    rates = pp.psth(trials, "level")["rate"].mean("time")
    assert dict(zip(rates["level"].values, rates.values, strict=True)) == pytest.approx(
        {0.1: 4, 0.5: 4, "none": 20}, abs=2.5
    )


@pytest.mark.slow
def test_nwb_trials_with_ragged_columns_and_units_seen_at_different_times(tmp_path):
    rows = trials_table(np.random.default_rng(0), 4)[["start_time", "stop_time"]]
    starts, other = rows["start_time"].to_numpy(), TRAIN.times + 1e-3
    file = as_nwb(
        rows[:0],
        [TRAIN.times, other[other > starts[1]], []],
        [[[0, starts[3]]], [[starts[1], 60.0]], [[0, 0.1]]],
    )
    for name in ("tags_", "licks"):
        file.add_trial_column(name, name, index=True)
    file.add_trial_column("level", "level")
    for row, tags, level in zip(
        rows.to_dict("records"), (["a", "b"], [], ["c"], ["d"]), (0.1, np.nan, 0.5, 1), strict=True
    ):
        licks = [row["start_time"] + 0.1 * (k + 1) for k in range(len(tags))]
        file.add_trial(**row, tags_=tags, licks=licks, level=float(level))
    inputs = {"tags": "tags_", "licks": "licks", "level": "level", "other": "1"}
    first = pp.read(save_nwb(file, tmp_path / "a.nwb"), inputs=inputs)["0"]
    assert [each.value for each in first.inputs["tags"]] == ["a+b", "none", "c"]
    np.testing.assert_array_equal(
        [each.value for each in first.inputs["level"]], [0.1, np.nan, 0.5]
    )
    np.testing.assert_allclose(first[0].inputs["licks"].times[:2], [0.1, 0.2])
    assert first[0].inputs["other"].times.min() > first[0].stop
    assert np.isclose(first[1].times[0] + 1e-3, first[1].inputs["other"].times).any()


def test_a_unit_without_spikes_stops_no_other(tmp_path):
    path = nwb_with(tmp_path / "a.nwb", units=([], TRAIN.times))
    assert len(pp.read(path, inputs={"x": CUES})["1"].inputs["x"].times) == 30


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
def test_the_summary_the_report_and_the_json_say_how_each_input_was_read(tmp_path):
    spikes = table(tmp_path / "cell.csv", time_s=TRAIN.times[::20])
    tones = table(tmp_path / "tones.csv", trial=[1, 2, 3], onset_s=[1.2, 20, 57])
    flags = "analyze", spikes, "--input", f"tone={tones}", "--estimator", "poisson"
    line = "tone: 3 events, from 1.2 to 57 s, column onset_s of tones.csv"
    assert line in invoke(*flags, "--out", tmp_path / "out").stdout
    assert line in (tmp_path / "out/report.html").read_text()
    assert json.loads(invoke(*flags, "--json").stdout)["units"]["cell"]["inputs"] == [line]


def test_row_numbers_are_no_times_after_any_filter(tmp_path):
    frame = pd.DataFrame({"cue": CUES})[::3]
    frame.to_csv(path := tmp_path / "a.csv")
    for form in (path, f"{path}:cue", frame.reset_index()):
        np.testing.assert_allclose(read(form).times, CUES[::3])
    with pytest.raises(pp.PointprocError, match="counts rows"):
        read(table(tmp_path / "b.csv", trial=np.arange(1, 31)))


def test_columns_of_events_do_not_time_each_other(tmp_path):
    path = table(tmp_path / "a.csv", cue=CUES, reward=CUES + 0.8)
    np.testing.assert_allclose(read(f"{path}:reward").times, CUES + 0.8)
    with pytest.raises(pp.PointprocError, match="Any of cue, reward"):
        read(path)
    np.savetxt(pairs := tmp_path / "b.txt", np.column_stack([CUES, CUES + 0.5]))
    np.savetxt(row := tmp_path / "c.txt", CUES[None], delimiter=",")
    (as_json := tmp_path / "d.json").write_text(str(CUES.tolist()))
    padded = table(tmp_path / "e.csv", onset=np.r_[CUES, 0, 0])
    ragged = table(tmp_path / "f.csv", lick=pd.Series(CUES[:9] / 3), tone=pd.Series(CUES))
    for form in (pairs, row, as_json, padded, f"{ragged}:tone"):
        assert read(form).kind == "events"
        np.testing.assert_allclose(read(form).times, CUES)


@pytest.mark.parametrize("name", ["led_on", "frame_duration", "channel"])
def test_values_at_dense_times_are_a_signal_whatever_their_name(tmp_path, name):
    values = 1.0 * (PATH[:, 0] > 0.5)
    found = read(table(tmp_path / "a.csv", time=TIME, **{name: values}))
    np.testing.assert_array_equal(found.values, values)


def test_an_empty_row_is_a_lost_sample(tmp_path):
    lost = np.where((TIME[:, None] > 10) & (TIME[:, None] < 20), np.nan, PATH)
    for count in (1, 2):
        path = table(tmp_path / "a.csv", **dict(zip("xy", lost.T[:count], strict=False)))
        np.testing.assert_allclose(read(f"{path}@20").record.values, lost[:, :count])


def test_a_struct_has_its_own_clock_and_start(tmp_path):
    structs = {"eye": {"t": TIME / 2 + 9, "d": PATH[:, 0]}, "pos": {"t": TIME, "x": PATH[:, 1]}}
    savemat(path := tmp_path / "a.mat", structs | {"lfp": {"v": PATH[:99, 0], "fs": 20, "t0": 7}})
    starts = [read(f"{path}:{name}").times[0] for name in ("eye.d", "pos.x", "lfp.v")]
    assert starts == [9, 0, 7]


def test_times_from_each_trials_own_zero_stay_with_their_trial(tmp_path):
    delays, trials = np.linspace(0.2, 0.7, 30), pp.Trials.around(TRAIN, CUES, (0, 1))
    path = table(
        tmp_path / "a.csv", cue=CUES, lick=delays, licks=[[x, 0.9] for x in delays.tolist()]
    )
    options = {"align": f"{path}:cue", "window": (0, 1)}
    licks = pp.read({"a": TRAIN}, inputs={"x": "LICK@events", "y": "licks"}, **options)["a"].inputs
    series = trials.with_inputs({"y": pd.Series([[x, 0.9] for x in delays])}).inputs
    np.testing.assert_allclose([given.times for given in licks["x"]], delays[:, None])
    for found in (licks, series):
        np.testing.assert_allclose([given.times[0] for given in found["y"]], delays)


def test_a_channel_with_a_unit_in_each_cell_is_named_when_it_is_left_out(tmp_path):
    loud = [f"{value:.2f} dB" for value in PATH[:, 1]]
    path = table(tmp_path / "a.csv", time=TIME, low=PATH[:, 0], high=loud, state="awake")
    with pytest.warns(pp.PointprocWarning, match="column high is text") as caught:
        assert read(path).values.size == len(TIME)
    assert not any("state" in str(warning.message) for warning in caught)
