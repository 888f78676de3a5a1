"""Plain files and objects: neurons are never merged, and what is stated is used."""

import json

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import io, sparse

import pointproc as pp
from pointproc.io.found import Options
from pointproc.io.guessing import large_text
from tests.io.spikes import IDS, RATE, SAMPLES, TICKS, TIMES, TRAINS, assert_read, cells, write

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")

NUMBERS, JOINED = ["2", "5", "9"], np.concatenate(TRAINS)
FRAME = pd.DataFrame({"unit": IDS, "time_s": TIMES})
NOISE = np.sin(np.arange(len(IDS)) ** 2.0)
MOMENTS = pd.Timestamp("2024-03-09 23:59:59") + pd.to_timedelta(TIMES, "s")


@pytest.mark.parametrize(
    "arrays",
    [
        {"foo": TIMES, "bar": IDS},
        {"foo": TIMES, "bar": IDS.astype(float), "size": NOISE},
        {"wann": TIMES, "wer": np.char.add("n", IDS.astype(str))},
        {"a": JOINED, "b": np.sort(IDS)},
        {"x": TICKS, "k": IDS, "sampling_frequency": RATE},
        {"spike_times": TIMES, "spike_samples": TICKS, "spike_clusters": IDS, "fs": RATE},
        {"t": TIMES, "who": IDS, "again": IDS + 10},
        {"data": JOINED, "n": [40, 25, 33]},
        {"data": JOINED, "ends": [40, 65, 98]},
        {"data": JOINED, "offsets": [0, 40, 65, 98]},
        {"a": TRAINS[0], "b": TRAINS[1], "c": TRAINS[2], "a_ticks": SAMPLES[0], "all": TIMES},
    ],
    ids=lambda arrays: "-".join(arrays),
)
def test_labels_and_counts_split_times_whatever_their_names(tmp_path, arrays):
    np.savez(tmp_path / "x.npz", **arrays)
    assert_read(tmp_path / "x.npz")


def test_unclear_labels_are_refused_with_the_choices(tmp_path):
    columns = {"t": TIMES, "who": IDS, "block": np.arange(len(IDS)) // 50}
    np.savez(tmp_path / "x.npz", **columns)
    pd.DataFrame(columns).to_csv(tmp_path / "x.csv", index=False)
    for file in ("x.npz", "x.csv"):
        with pytest.raises(pp.PointprocError, match=r"'who', 'block'.*--unit-column"):
            pp.read(tmp_path / file)
        assert_read(tmp_path / file, NUMBERS, unit_column="who")


def test_labels_in_a_file_beside_the_times_are_pointed_out(tmp_path):
    np.save(tmp_path / "times.npy", TIMES)
    np.save(tmp_path / "ids.npy", IDS)
    assert "ids.npy has a label" in pp.read(tmp_path / "times.npy")["times"].notes[0]


def test_the_same_spikes_stored_twice_are_read_once(tmp_path):
    io.savemat(tmp_path / "x.mat", {"samples": cells(SAMPLES), "seconds": cells(TRAINS)})
    assert_read(tmp_path / "x.mat")


def test_stated_units_and_rates_are_used(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["a"], file["b/times"], file["c"] = 1e3 * TRAINS[0], SAMPLES[1], SAMPLES[2]
        file["a"].attrs["unit"] = np.bytes_("ms")
        file["b"].attrs["sampling_rate"] = file["c"].attrs["fs"] = RATE
    assert_read(tmp_path / "x.h5")
    rows = [f"{unit},{tick}" for unit, tick in zip(IDS, TICKS, strict=True)]
    assert_read(write(tmp_path / "x.csv", ["# Sampling rate: 30 kHz", "unit,sample", *rows]))


def test_json_and_feather(tmp_path):
    FRAME.to_feather(tmp_path / "x.feather")
    assert_read(tmp_path / "x.feather", NUMBERS)
    for form in (
        {},
        {"orient": "split"},
        {"orient": "records"},
        {"orient": "records", "lines": True},
    ):
        FRAME.to_json(tmp_path / "x.json", **form)
        assert_read(tmp_path / "x.json", NUMBERS)
    lists = [train.tolist() for train in TRAINS]
    records = [{"name": n, "spike_times": times} for n, times in zip("abc", lists, strict=True)]
    nested = {"fs": RATE, "units": {k: s.tolist() for k, s in zip("abc", SAMPLES, strict=True)}}
    as_text = {f"n{i}": [*map(str, times), "n/a"] for i, times in enumerate(lists)}
    for value in (lists, as_text, records, {"units": records}, nested, FRAME.to_dict("list")):
        assert_read(write(tmp_path / "x.json", [json.dumps(value)]))
    with pytest.raises(pp.PointprocError, match="damaged JSON"):
        pp.read(write(tmp_path / "x.json", [json.dumps(records)[:-9]]))


@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, list, np.array, lambda t: ";".join(map(str, t))]
)
def test_lists_inside_cells(tmp_path, form):
    frame = pd.DataFrame({"cluster": [2, 5, 9], "depth": 1.5, "spikes": [form(t) for t in TRAINS]})
    frame.to_csv(tmp_path / "x.csv")
    assert_read(tmp_path / "x.csv", NUMBERS)


def test_a_list_that_numpy_cut_short_is_refused(tmp_path):
    pd.DataFrame({"unit": [1], "times": [np.arange(2000) / 7]}).to_csv(tmp_path / "x.csv")
    with pytest.raises(pp.PointprocError, match="cut short"):
        pp.read(tmp_path / "x.csv")


@pytest.mark.parametrize("separator", [",", " ", ";"])
@pytest.mark.parametrize(
    "form", ["%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%f+01:00", "%H:%M:%S.%f"]
)
def test_dates_and_clock_times_across_midnight(tmp_path, form, separator):
    rows = [f"{moment:{form}}{separator}{unit}" for moment, unit in zip(MOMENTS, IDS, strict=True)]
    path = write(tmp_path / "x.txt", [f"time{separator}unit", *rows])
    assert_read(path, NUMBERS, origin=TIMES[0] if "Y" in form else -86_399)


@pytest.mark.parametrize(
    ("heading", "names"),
    [
        (["Channel {}"], ["Channel 2", "Channel 5", "Channel 9"]),
        (["# cell {}", "time"], None),
        ([""], None),
    ],
)
def test_a_block_for_each_channel(tmp_path, heading, names):
    lines = []
    for number, train in zip(NUMBERS, TRAINS, strict=True):
        lines += [*(line.format(number) for line in heading), *train]
    assert_read(write(tmp_path / "x.txt", lines), names)


@pytest.mark.parametrize(
    "notes", [["", "Summary,", "Units,3"], ["Exported by the rig on Monday"], ["```"]]
)
def test_notes_below_the_table(tmp_path, notes):
    lines = FRAME.to_csv(index=False).splitlines()
    assert "notes below" in assert_read(write(tmp_path / "x.csv", lines + notes), NUMBERS)[0]


def test_a_lone_column_that_pandas_headed_0_draws_a_warning(tmp_path):
    pd.Series(TRAINS[0]).to_csv(tmp_path / "x.csv", index=False)
    assert "header that pandas" in pp.read(tmp_path / "x.csv")["x"].notes[0]


def test_tables_arrays_and_dates_as_objects():
    for table in (
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).lazy(),
        pa.table(FRAME),
        FRAME.to_xarray(),
    ):
        assert_read(table, NUMBERS)
    assert_read({"t": TIMES, "i": IDS}, NUMBERS)
    assert_read(xr.DataArray(1e3 * TRAINS[0], attrs={"units": "ms"}), trains=TRAINS[:1])
    assert_read(xr.DataArray(TIMES, {"cell": ("spike", IDS)}, "spike"), NUMBERS)
    padded = pd.DataFrame(TRAINS).to_numpy()
    assert_read(xr.DataArray(padded, {"unit": NUMBERS}, ("unit", "spike")), NUMBERS)
    dated = pd.DataFrame({"unit": IDS, "when": MOMENTS.tz_localize("Europe/Rome")})
    assert_read(dated, NUMBERS, origin=TIMES[0])
    assert_read({name: MOMENTS[int(name) == IDS] for name in NUMBERS}, origin=TIMES[0])
    for series in (pd.Series(MOMENTS), MOMENTS, MOMENTS.to_numpy(), list(MOMENTS.to_pydatetime())):
        assert_read(series, origin=TIMES[0], trains=[TIMES])
        np.testing.assert_allclose(pp.SpikeTrain(series).times, TIMES - TIMES[0], atol=2e-6)


@pytest.mark.parametrize("dtype", [float, bool])
def test_a_vast_sparse_matrix_is_read_without_making_it_dense(tmp_path, dtype):
    rows = np.unique(IDS, return_inverse=True)[1]
    matrix = sparse.csc_array((np.ones(len(IDS), dtype), (TICKS, rows)), (2_000_000, 300))
    io.savemat(tmp_path / "x.mat", {"raster": matrix, "fs": RATE}, do_compression=True)
    assert_read(tmp_path / "x.mat", trains=TRAINS + [np.empty(0)] * 297)


@pytest.mark.slow
@pytest.mark.parametrize("last", ["", "1.10,oops\n", "# the end\n"])
def test_a_large_table_is_read_as_a_small_one_is(tmp_path, monkeypatch, last):
    rows = (f"{('1.1', '1.10', 'x')[k % 3]},{k / 7:.4f}\n" for k in range(20_000))
    (tmp_path / "x.csv").write_text("My cells\nunit,time (ms)\n" + "".join(rows) + last)

    def outcome():
        try:
            return pp.read(tmp_path / "x.csv")
        except pp.PointprocError as error:
            return str(error)

    slow = outcome()
    monkeypatch.setattr(large_text, "_SMALLEST", 0)
    assert outcome() == slow
    quick = large_text.plain_table((tmp_path / "x.csv").read_bytes(), Options())
    assert (quick is None) == (last != "")


@pytest.mark.parametrize("option", [{"labels": "good"}, {"variable": "x"}])
def test_an_option_that_text_cannot_obey_is_refused(tmp_path, option):
    with pytest.raises(pp.PointprocError, match="does not apply"):
        pp.read(write(tmp_path / "x.txt", TIMES), **option)


def test_an_archive_obeys_start_and_stop_and_refuses_a_time_unit(tmp_path):
    pp.save(pp.SpikeTrain([1, 2, 3]), tmp_path / "a")
    assert pp.read(tmp_path / "a", stop=2.5)["train"] == pp.SpikeTrain([1, 2], stop=2.5)
    with pytest.raises(pp.PointprocError, match="does not apply"):
        pp.read(tmp_path / "a", time_unit="ms")
