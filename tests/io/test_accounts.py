"""The four rules of reading, and `inspect`."""

import io
import json
import shlex
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import pointproc as pp
from tests import shared
from tests.commands import invoke, python

R = np.random.default_rng
SPIKES = np.sort(R(0).uniform(0, 100, 900))
CUES = np.round(2 + 2.4 * np.arange(40) + R(1).uniform(0, 0.3, 40), 3)
SIDES = R(2).choice(["left", "right"], 40).tolist()
TABLE = pd.DataFrame({"trial": np.arange(1, 41), "cue_time": CUES, "side": SIDES})
WINDOW = (-0.5, 1)


def nwb(folder, trains, trials=(), **of_units):
    import pynwb

    file = pynwb.NWBFile("d", "i", datetime(2024, 1, 1, tzinfo=UTC))
    for times in trains:
        file.add_unit(spike_times=times, **of_units)
    for name in list(trials[0])[2:] if trials else ():
        file.add_trial_column(name, "d")
    for trial in trials:
        file.add_trial(**trial)
    with pynwb.NWBHDF5IO(folder / "s.nwb", "w") as writer:
        writer.write(file)
    return folder / "s.nwb"


def trials_around(cues, before=0.6, after=1.2):
    rows = zip(cues, SIDES, strict=False)
    return [
        {"start_time": cue - before, "stop_time": cue + after, "cue_time": cue, "side": side}
        for cue, side in rows
    ]


def long_table(folder, trains):
    frame = pd.concat(pd.DataFrame({"unit": k, "time_s": x}) for k, x in enumerate(trains))
    frame.sort_values("time_s").to_csv(folder / "s.csv", index=False)
    return folder / "s.csv"


def columns(folder, trains):
    frame = pd.DataFrame({f"cell {k} (s)": pd.Series(x) for k, x in enumerate(trains)})
    frame.to_csv(folder / "s.csv", index=False)
    return folder / "s.csv"


def variables(folder, trains):
    savemat(folder / "s.mat", {f"spikes_{k}": times for k, times in enumerate(trains)})
    return folder / "s.mat"


def kilosort(folder, trains):
    """Its first cluster is noise."""
    order = np.argsort(np.concatenate(trains))
    np.save(folder / "spike_times.npy", (3e4 * np.concatenate(trains)).astype("i8")[order])
    np.save(folder / "spike_clusters.npy", np.repeat(range(3), list(map(len, trains)))[order])
    (folder / "params.py").write_text("sample_rate = 30000.0\n")
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tnoise\n1\tgood\n2\tmua\n")
    return folder


WRITERS = {
    "a long table": long_table,
    "columns": columns,
    "variables": variables,
    "Kilosort": kilosort,
    "arrays": lambda folder, trains: dict(enumerate(trains)),
    "NWB, observed twice": lambda folder, trains: nwb(
        folder, trains, obs_intervals=[[0.0, 60.0], [40.0, 90.0]]
    ),
    "NWB, in trials that overlap": lambda folder, trains: nwb(
        folder, trains, trials_around(CUES[:30], 1.0, 2.0)
    ),
}
OPTIONS = {
    "start": st.floats(0, 1),
    "stop": st.floats(50, 120),
    "dead_time": st.floats(1e-4, 0.1),
    "skip": st.floats(5, 40).map(lambda start: [(start, start + 7)]),
    "align": st.sampled_from([CUES, CUES[::3], np.r_[CUES, CUES + 0.1]]),
}


@pytest.mark.slow
@pytest.mark.parametrize("writer", WRITERS)
@settings(max_examples=12, deadline=None)
@given(seed=st.integers(0, 1000), options=st.fixed_dictionaries({}, optional=OPTIONS))
def test_spikes_in_are_spikes_kept_plus_spikes_left_out(writer, seed, options):
    rng = R(seed)
    trains = [np.sort(rng.uniform(0.01, 100, count)) for count in rng.integers(50, 400, 3)]
    trains[1] = np.sort(np.r_[trains[1], trains[1][:2]])  # two are there twice
    with tempfile.TemporaryDirectory() as folder:
        found = pp.inspect(WRITERS[writer](Path(folder), trains), **options)
    n_written, account = sum(map(len, trains)), found.account
    n_kept = sum(train.n_spikes for train in found.units.values())
    assert not found.refusal
    assert (account.n_spikes, account.count("spike", is_kept=True)) == (n_written, n_kept)
    assert n_kept + account.count("spike", is_kept=False) == n_written
    assert all(entry.n_things > 0 for entry in account.entries)
    for train in found.units.values():  # and none is there twice
        times = np.concatenate([part.times + (part.zero or 0) for part in train.parts])
        assert (np.diff(np.sort(times)) > 1e-9).all()


@pytest.mark.slow
@shared.needs_shared
def test_the_shared_found_files_are_read_rightly():
    cases = shared.module("cases")
    found = cases.cases_in(vars(shared.module("found_files")))
    assert len(found) == 29
    assert [name for name, case in found.items() if not cases.holds(case)] == []


def said(source=None, **options):
    found = pp.inspect({"a": SPIKES} if source is None else source, **options)
    return found.units, " ".join([*found.notes, found.refusal])


def sides_of(units):
    (trials,) = units.values()
    return [given.label for given in trials.inputs["side"]]


def in_trials(without=()):
    rows = [(k, t - cue) for k, cue in enumerate(CUES, 1) for t in SPIKES if -0.5 < t - cue < 1]
    return pd.DataFrame([row for row in rows if row[0] not in without], columns=["trial", "time_s"])


def test_nodes_of_two_populations_are_two_units_in_milliseconds():
    text = "timestamps population node_ids\n10.5 lgn 0\n12.5 v1 0\n30.5 lgn 0\n52.5 v1 0\n"
    units, _ = said(io.StringIO(text))
    assert {name: x.times.tolist() for name, x in units.items()} == {
        "lgn/0": [0.0105, 0.0305],
        "v1/0": [0.0125, 0.0525],
    }


@pytest.mark.parametrize(
    "options",
    [{"dead_time": 1e-9}, {"skip": [(200, 300)]}],
    ids=str,
)
def test_an_option_that_has_no_effect_is_said(options):
    assert f"{next(iter(options))} had no effect" in said(**options)[1]


def test_two_statements_that_disagree_are_an_error_that_names_both(tmp_path):
    with pytest.raises(pp.PointprocError, match=r"in s by its name.* in ms"):
        pp.read(io.StringIO("# Spike times (ms)\nunit,time_s\n1,0.5\n1,0.7\n"))
    pd.DataFrame({"time": np.arange(3000) / 30, "x": R(0).random(3000)}).to_csv(
        tmp_path / "x.csv", index=False
    )
    with pytest.raises(pp.PointprocError, match=r"30 rows a second.* 60 Hz"):
        pp.read({"a": SPIKES}, inputs={"x": f"{tmp_path}/x.csv@60"}, time_unit="s")
    assert said(inputs={"x": f"{tmp_path}/x.csv@30"})[0]["a"].inputs["x"].kind == "signal"


SHUFFLED = TABLE.sample(frac=1, random_state=0)


def renamed(table, form):
    return table.assign(trial=table["trial"].map(form.format))


@pytest.mark.parametrize(
    ("events", "sides"),
    [
        (TABLE, SHUFFLED[["trial", "side"]]),
        (TABLE["cue_time"], SHUFFLED["side"]),
        (CUES, SHUFFLED[["trial", "side"]]),
        (CUES, SHUFFLED.set_index("trial")["side"]),
        (CUES, SHUFFLED.set_index("cue_time")["side"]),
        (TABLE, renamed(SHUFFLED, "T{:02}")[["trial", "side"]]),
        (CUES, renamed(SHUFFLED, "trial_{}")[["trial", "side"]]),
    ],
    ids=["numbers", "index", "one side's numbers", "an index of numbers", "times", "T01", "named"],
)
def test_conditions_go_to_their_trials_by_keys(events, sides):
    assert sides_of(said(align=events, window=WINDOW, inputs={"side": sides})[0]) == SIDES
    trials = pp.Trials.around(pp.SpikeTrain(SPIKES), events, WINDOW)
    assert sides_of({"a": trials.with_inputs({"side": sides})}) == SIDES


def test_trials_of_differently_named_blocks_are_not_matched():
    sides = {"side": renamed(TABLE, "B{}")[["trial", "side"]]}
    _, words = said(align=renamed(TABLE, "A{}"), window=WINDOW, inputs=sides)
    assert "trials B1 to B40, and the spikes have A1 to A40; number them alike" in words


def test_rows_of_the_events_own_table_stay_with_their_events():
    units, _ = said(align=SHUFFLED, window=WINDOW, inputs={"side": "side"})
    assert sides_of(units) == SHUFFLED["side"].tolist()
    sides = {"side": SHUFFLED[["trial", "side"]]}
    units, _ = said(align=SHUFFLED["cue_time"].to_numpy(), window=WINDOW, inputs=sides)
    assert sides_of(units) == SHUFFLED["side"].tolist()


def test_a_trial_that_the_spikes_lack_shifts_no_label():
    units, words = said(in_trials(without=(5, 9)), inputs={"side": TABLE[["trial", "side"]]})
    assert sides_of(units) == [side for k, side in enumerate(SIDES, 1) if k not in (5, 9)]
    assert "2 of the trials from 1 to 40 have no row, and are taken as not recorded" in words


def test_a_sparse_units_absent_trials_were_silent():
    sparse = in_trials(without=(5, 9)).groupby("trial").head(1)
    (trials,) = said(sparse, start=-0.5, stop=1)[0].values()
    assert [k for k, trial in enumerate(trials, 1) if not len(trial)] == [5, 9]


@pytest.mark.parametrize("write", [long_table, columns, variables, nwb])
def test_units_that_were_recorded_together_share_a_window(tmp_path, write):
    units, _ = said(write(tmp_path, [SPIKES, np.array([40.0, 41.5, 47.0, 70.0])]))
    assert {(train.start, train.stop) for train in units.values()} == {(SPIKES[0], SPIKES[-1])}


def test_columns_of_recordings_of_different_lengths_keep_their_own(tmp_path):
    units, words = said(columns(tmp_path, [SPIKES, SPIKES[:300] + 0.001]))
    assert [round(train.stop) for train in units.values()] == [100, round(SPIKES[299])]
    assert "1 of 2 units fire in only a part" in words


@pytest.mark.parametrize("options", [{}, {"align": "cue_time", "window": WINDOW}], ids=str)
def test_trials_after_the_sorting_ends_are_no_silence(tmp_path, options):
    sorted_part = SPIKES[CUES[19] + 1.7 > SPIKES]
    path = nwb(tmp_path, [sorted_part[::2], sorted_part[1::2]], trials_around(CUES))
    units, words = said(path, **options)
    assert [len(trials) for trials in units.values()] == [20, 20]
    assert "No unit has a spike after" in words


def test_trials_in_a_pause_of_the_recording_are_no_silence():
    kept = SPIKES[(CUES[9] + 1.5 > SPIKES) | (CUES[20] - 0.8 < SPIKES)]
    units, _ = said({"a": kept[::2], "b": kept[1::2]}, align=CUES, window=WINDOW)
    assert 28 <= len(units["a"]) == len(units["b"]) <= 30


@pytest.mark.parametrize(("codes", "cue"), [(("cue", "reward"), "cue"), ((11, 99), "11")])
def test_events_are_picked_by_their_code(tmp_path, codes, cue):
    log = pd.DataFrame({"time": np.ravel([CUES, CUES + 0.7], "F"), "event": codes * 40})
    log.to_csv(tmp_path / "log.csv", index=False)
    assert f"add @event={cue}" in said(align=f"{tmp_path}/log.csv", window=(0, 0.5))[1]
    inputs = {"reward": f"{tmp_path}/log.csv@event={codes[1]}"}
    units, words = said(align=f"{tmp_path}/log.csv@event={cue}", window=WINDOW, inputs=inputs)
    assert [trial.zero for trial in units["a"]] == pytest.approx(CUES)
    assert len(units["a"][0].inputs["reward"].times) == 40 and "pooled" not in words
    with pytest.raises(pp.PointprocError, match="Unknown value of event 'tone'"):
        pp.read({"a": SPIKES}, align=f"{tmp_path}/log.csv@event=tone", time_unit="s")


@pytest.mark.parametrize("odd", ["Caf\u00e9", " caf\u00e9", "cafe\u0301", "caf\u00e9\u200b"])
def test_a_rare_spelling_is_merged_with_the_common_one(odd):
    labels = [odd, *["caf\u00e9", "tea", "tea"] * 13]
    units, words = said(align=CUES, window=WINDOW, inputs={"side": labels})
    assert set(sides_of(units)) == {"caf\u00e9", "tea"} and "was merged" in words


def test_the_account_has_the_conditions_and_unpicked_rows_of_a_file_of_events(tmp_path):
    TABLE.assign(light=["on", "off"] * 20).to_csv(tmp_path / "t.csv", index=False)
    source = shared.ROOT / "data/grasshopper_2.csv"
    found = pp.inspect(source, align=f"{tmp_path}/t.csv:cue_time@light=on", stop=100)
    lines = [entry.in_words for entry in found.account.entries]
    assert "20 events: left out, with another light (@COLUMN=VALUE)" in lines
    assert sum(found.account.count("event", is_kept=x) for x in (True, False)) == 40
    assert "condition light: picks the events" in lines and "--input side" in found.command


def test_an_input_from_a_file_adds_no_spike_to_the_account():
    inputs = {"sound": f"{shared.ROOT}/data/grasshopper_1_sound.csv@5000"}
    account = pp.inspect(shared.ROOT / "data/grasshopper_1.csv", inputs=inputs, stop=5).account
    assert [account.count("spike", is_kept=x) for x in (True, False)] == [514, 415]


def test_the_clock_of_an_input_is_not_said_to_be_left_out():
    found = pp.inspect(shared.ROOT / "data/arena.npz", inputs={"position": "position"})
    assert all(entry.is_kept for entry in found.account.entries)


def test_an_npz_file_with_a_table_for_each_unit_is_no_one_table(tmp_path):
    tables = {"a": in_trials(), "b": in_trials()[::2]}
    arrays = {f"{unit}/{key}": x[key].to_numpy() for unit, x in tables.items() for key in x}
    np.savez(tmp_path / "units.npz", **arrays)
    units, _ = said(tmp_path / "units.npz")
    sizes = {name: (len(trials), trials.n_spikes) for name, trials in units.items()}
    assert sizes == {name: (40, len(table)) for name, table in tables.items()}


def test_a_field_that_only_one_struct_has_is_found_by_its_own_name(tmp_path):
    savemat(tmp_path / "task.mat", {"task": {"cue_time": CUES, "side": np.arange(40) % 2}})
    units, _ = said(align=f"{tmp_path}/task.mat:cue_time", window=WINDOW)
    assert [trial.zero for trial in units["a"]] == pytest.approx(CUES)


@pytest.mark.parametrize(("turn", "unit"), [(360, "degrees"), (2 * np.pi, "radians")])
def test_a_signal_that_wraps_is_pointed_out_unless_it_is_stated_to_be_an_angle(
    tmp_path, turn, unit
):
    time = np.arange(0, 100, 0.02)
    signals = {"heading": time / 7 % 1 * turn, "swing": (1 + np.sin(time)) * turn / 2}
    pd.DataFrame({"time_s": time} | signals).to_csv(tmp_path / "x.csv", index=False)
    for place, is_said in ("heading", True), (f"heading@{unit}", False), ("swing", False):
        _, words = said(inputs={"x": f"{tmp_path}/x.csv:{place}"})
        assert (f"if it is an angle, add @{unit}" in words) == is_said


def test_two_common_spellings_stay_apart():
    units, words = said(align=CUES, window=WINDOW, inputs={"side": ["a", "A"] * 20})
    assert set(sides_of(units)) == {"a", "A"} and "stay apart" in words


@pytest.mark.slow
def test_inspect_prints_a_command_that_runs_and_whose_result_keeps_the_account(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    nwb(tmp_path, [SPIKES[::2], SPIKES[1::2]], trials_around(CUES))
    shown = invoke("inspect", "s.nwb", "--out", "never", "--quick").output
    assert shown.strip() == str(pp.inspect("s.nwb"))
    command = shown.splitlines()[-1].strip()
    assert command == "pointproc analyze s.nwb --align cue_time --input side --out results"
    assert invoke(*shlex.split(command)[1:], "--quick", "--unit", "0").exit_code == 0
    account = json.loads(pp.load("results").attrs["account"])
    spikes = {x["fate"]: x["n_things"] for x in account["entries"] if x["kind"] == "spike"}
    assert sum(spikes.values()) == account["n_spikes"] == 900 and len(spikes) == 3
    page = Path("results/report.html").read_text("utf-8")
    assert f"{spikes['in 1 unit']} of the source&#39;s 900 spikes" in page
    assert not Path("never").exists()


def test_inspect_shows_what_a_file_holds_though_it_is_refused(tmp_path):
    done = invoke("inspect", nwb(tmp_path, [SPIKES], trials_around(CUES)), "--align", "cue")
    assert done.exit_code == 2 and "events cue_time: left out" in done.output


@pytest.mark.slow
def test_inspect_imports_no_model(tmp_path):
    script = "import sys, pointproc.cli.inspecting; print(*sys.modules)"
    loaded = python("-c", script).stdout.split()
    assert "pointproc.io" in loaded
    assert not {"pointproc.estimators", "numba", "matplotlib", "scipy.stats"} & set(loaded)


def test_behaviour_beside_sorted_spikes_is_offered_and_a_late_cell_shares_the_window(tmp_path):
    trains = [np.sort(R(k).uniform(60 * (k == 0), 100, 400)) for k in range(12)]
    frames = np.cumsum(R(0).uniform(0.02, 0.04, 3400))
    spikes = {"times": np.concatenate(trains), "ids": np.repeat(np.arange(12), 400)}
    np.savez(tmp_path / "x.npz", **spikes, frame_times=frames, position=R(1).random((3400, 2)))
    found = pp.inspect(tmp_path / "x.npz")
    assert "--input position" in found.command
    assert len({(train.start, train.stop) for train in found.units.values()}) == 1


@pytest.mark.parametrize(
    "times", [{"start_time": CUES - 2}, {"cue_time": CUES.round(1)}, {"cue": CUES}]
)
def test_any_column_that_follows_the_trials_orders_a_sorted_table(tmp_path, times):
    pd.DataFrame(times | {"side": SIDES}).sort_values("side").to_csv(
        tmp_path / "t.csv", index=False
    )
    inputs = {"side": f"{tmp_path}/t.csv:side"}
    found = pp.inspect({"a": SPIKES}, align=CUES, window=WINDOW, inputs=inputs)
    assert sides_of(found.units) == SIDES


@pytest.mark.parametrize("options", [{}, {"align": "cue_time", "window": WINDOW}])
@pytest.mark.parametrize("silence", [(50, 101), (30, 60)])
def test_trials_in_which_no_unit_fires_are_left_out_whatever_was_stated(tmp_path, options, silence):
    trains = [np.sort(R(k).uniform(0, 100, 2000)) for k in range(2)]
    trains = [times[(times < silence[0]) | (times > silence[1])] for times in trains]
    path = nwb(tmp_path, trains, trials_around(CUES), obs_intervals=[[0.0, 100.0]])
    for train in pp.inspect(path, **options).units.values():
        assert train.n_spikes / train.duration == pytest.approx(20, rel=0.15)


@pytest.mark.parametrize(
    "stated",
    [
        {"spike_times_ms": SPIKES, "units": "s"},
        {"spikes": SPIKES.round(), "fs": 3e4, "sampling_rate": 2e4},
    ],
)
def test_variables_that_disagree_on_the_unit_are_refused(tmp_path, stated):
    savemat(tmp_path / "x.mat", stated)
    with pytest.raises(pp.PointprocError, match="and also in"):
        pp.read(tmp_path / "x.mat")


def test_numbers_keep_labels_apart_and_blocks_keep_trials_apart():
    names = np.tile(["TT1 11", "TT1 11", "TT1 11", "TT1 11", "TT11 1"], 180)
    assert len(pp.inspect(pd.DataFrame({"unit": names, "time_s": SPIKES})).units) == 2
    numbers = (SPIKES // 10).astype(int)
    table = pd.DataFrame({"block": numbers // 5, "trial": numbers % 5, "time_s": SPIKES % 10})
    assert [len(train) for train in pp.inspect(table).units.values()] == [10]


def test_inspect_counts_and_suggests_only_the_chosen_unit(tmp_path):
    path = nwb(tmp_path, [SPIKES, SPIKES[::2]])
    printed = invoke("inspect", path, "--unit", "1").stdout
    assert "450 spikes: in 1 unit" in printed
    assert printed.endswith("--unit 1\n")
