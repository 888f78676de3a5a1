"""Files written by each format's own library, objects, and the real recordings."""

from datetime import UTC, datetime

import hdf5storage
import neo
import numpy as np
import openpyxl
import pandas as pd
import pynapple as nap
import pynwb
import pytest
from scipy import io, sparse

import pointproc as pp
from tests.shared import RECORDINGS, needs_shared
from tests.strategies import GAMMA

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")

A, B = (GAMMA.simulate(count, rng=count).times + 0.01 for count in (40, 25))


def assert_times(units, *expected):
    parts = [
        part
        for unit in units.values()
        for part in (unit if isinstance(unit, pp.Trials) else [unit])
    ]
    assert len(parts) == len(expected)
    for part, times in zip(parts, expected, strict=True):
        np.testing.assert_allclose(part.times, times, atol=1e-12)


def padded(fill):
    return np.column_stack([A, np.r_[B, np.full(15, fill)]])


LONG = np.column_stack([np.repeat([3, 7], [len(A), len(B)]), np.r_[A, B]])


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (A, [A]),
        (A[:, None], [A]),
        (A[None], [A]),
        (padded(np.nan), [A, B]),
        (padded(np.nan).T, [A, B]),
        (padded(0), [A, B]),
        (LONG, [A, B]),
        (LONG.T, [A, B]),
        (np.rec.fromarrays(LONG.T, names="unit,time"), [A, B]),
    ],
)
def test_npy(tmp_path, array, expected):
    np.save(tmp_path / "x.npy", array)
    assert_times(pp.read(tmp_path / "x.npy"), *expected)


def test_npz(tmp_path):
    np.savez(tmp_path / "x.npz", a=A, b_ms=1e3 * B, fs=3e4, noise=np.sin(np.arange(99)))
    units = pp.read(tmp_path / "x.npz")
    assert_times(units, A, B)
    assert "noise" in units["a"].notes[0]
    assert_times(pp.read(tmp_path / "x.npz", variable="a"), A)
    np.savez_compressed(tmp_path / "x.npz", spike_times=LONG[:, 1], spike_clusters=LONG[:, 0])
    assert list(pp.read(tmp_path / "x.npz")) == ["3", "7"]


def test_a_pickle_is_never_opened(tmp_path):
    np.save(tmp_path / "x.npy", np.array([A, B], dtype=object))
    with pytest.raises(pp.PointprocError, match=r"numpy\.savez"):
        pp.read(tmp_path / "x.npy")


def cells(*items):
    array = np.empty(len(items), object)
    array[:] = list(items)
    return array


@pytest.fixture(params=["5", "7.3"])
def matlab(request, tmp_path):
    def write(**variables):
        path = tmp_path / "x.mat"
        path.unlink(missing_ok=True)
        if request.param == "5":
            io.savemat(path, variables)
        else:
            hdf5storage.savemat(str(path), variables, store_python_metadata=False)
        return path

    return write


def test_matlab_vectors_cells_and_structs(matlab):
    assert_times(pp.read(matlab(a=A[:, None], b=B, note="text")), A, B)
    units = pp.read(matlab(spikes=cells(A, np.empty(0), B)))
    assert list(units) == ["spikes/1", "spikes/2", "spikes/3"]
    assert_times(units, A, [], B)
    assert isinstance(pp.read(matlab(trials=cells(A, B)))["trials"], pp.Trials)
    assert_times(
        pp.read(matlab(data={"first": {"times": A, "depth": 3.0}, "second": {"times": B}})), A, B
    )
    structs = np.empty(2, [("name", object), ("spike_times", object), ("waveform", object)])
    structs[:] = [("x", A, np.sin(np.arange(30))), ("y", B, np.sin(np.arange(30)))]
    units = pp.read(matlab(units=structs))
    assert list(units) == ["x", "y"]
    assert_times(units, A, B)


def test_matlab_binned_trials(matlab, tmp_path):
    bins = np.zeros((3, 200), np.uint8)
    bins[0, [5, 60]] = bins[2, 199] = 1
    (trials,) = pp.read(matlab(raster=bins.T, t_ms=np.arange(-100.0, 100))).values()
    assert_times({"": trials}, [-0.095, -0.04], [], [0.099])
    assert (trials[1].start, trials[1].stop) == (-0.1, 0.1)
    with pytest.raises(pp.PointprocError, match="--sampling-rate"):
        pp.read(matlab(raster=bins))
    io.savemat(tmp_path / "sparse.mat", {"raster": sparse.csc_matrix(bins)})
    assert_times(pp.read(tmp_path / "sparse.mat", sampling_rate=1000), [0.005, 0.06], [], [0.199])


def test_nwb_observation_intervals_and_trials(tmp_path):
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    file.add_unit(id=4, spike_times=[0.5, 1.5, 2.5, 4.5], obs_intervals=[[0.0, 6.0]])
    file.add_unit(id=9, spike_times=[1.25, 3.5, 5.5], obs_intervals=[[0.0, 2.0], [5.0, 6.0]])
    for start in (1.0, 4.0):
        file.add_trial(start_time=start, stop_time=start + 1)
    with pynwb.NWBHDF5IO(tmp_path / "x.nwb", "w") as writer:
        writer.write(file)
    whole = pp.read(tmp_path / "x.nwb", trials=False)
    assert whole["4"] == pp.SpikeTrain([0.5, 1.5, 2.5, 4.5], start=0, stop=6)
    assert [(p.start, p.stop, len(p)) for p in whole["9"]] == [(0, 2, 1), (5, 6, 1)]
    assert "Left out 1 spikes" in whole["9"].notes[0]
    cut = pp.read(tmp_path / "x.nwb")
    assert cut == {
        "4": pp.Trials([[0.5], [0.5]], start=0, stop=1),
        "9": pp.Trials([[0.25]], start=0, stop=1),
    }
    # Each trial keeps the spikes before it, as an epoch of the whole recording does.
    epochs = pp.Trials.from_epochs(whole["4"], [1, 4], [2, 5])
    bare = pp.Trials([[0.5], [0.5]], start=0, stop=1)
    model = pp.HawkesProcess(1, 0.5, 1)
    read, expected, unled = (model.log_likelihood(t, whole=True) for t in (cut["4"], epochs, bare))
    assert read == pytest.approx(expected) != unled


def test_phy_respects_curation_and_never_runs_its_parameters(tmp_path):
    np.save(tmp_path / "spike_times.npy", np.arange(1, 9, dtype=np.uint64)[:, None] * 3000)
    np.save(tmp_path / "spike_clusters.npy", np.tile([0, 1, 2, 5], 2))
    (tmp_path / "params.py").write_text("raise SystemExit\nsample_rate = 30000.\n")
    (tmp_path / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tmua\n1\tgood\n2\tmua\n")
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tgood\n1\tnoise\n")
    assert list(pp.read(tmp_path)) == ["0", "2", "5"]
    assert_times(pp.read(tmp_path, labels="good"), [0.1, 0.5])


def test_workbooks_and_parquet(tmp_path):
    book = openpyxl.Workbook()
    for row in (["My cells"], [], ["Unit", "Time (ms)"], *(LONG * [1, 1e3]).tolist()):
        book.active.append(row)
    book.create_sheet("notes").append(["recorded on Monday"])
    book.save(tmp_path / "x.xlsx")
    assert_times(pp.read(tmp_path / "x.xlsx"), A, B)
    book.active["B9"] = "oops"
    book.save(tmp_path / "x.xlsx")
    with pytest.raises(pp.PointprocError, match=r"Line 9.*oops"):
        pp.read(tmp_path / "x.xlsx")
    for frame in (
        pd.DataFrame(LONG, columns=["unit", "time_s"]),
        pd.DataFrame({"unit": [3, 7], "spike_times": [A, B]}),
    ):
        frame.to_parquet(tmp_path / "x.parquet")
        assert_times(pp.read(tmp_path / "x.parquet"), A, B)


@pytest.mark.parametrize("name", ["x.npy", "x.npz", "x.mat", "x.parquet"])
def test_a_cut_file_gets_a_clear_error(tmp_path, name):
    writers = {
        "npy": lambda p: np.save(p, A),
        "npz": lambda p: np.savez(p, a=A),
        "mat": lambda p: io.savemat(p, {"a": A}),
        "parquet": pd.DataFrame({"t": A}).to_parquet,
    }
    writers[name[2:]](tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-100])
    with pytest.raises(pp.PointprocError, match="cut short"):
        pp.read(tmp_path / name)


@pytest.mark.slow
def test_objects_go_both_ways():
    train = pp.SpikeTrain(neo.SpikeTrain(1e3 * A, units="ms", t_start=-500, t_stop=5000))
    assert (train.start, train.stop) == (-0.5, 5)
    assert_times({"": train}, A)
    assert pp.SpikeTrain(pp.to_neo(train)) == train
    units = {"2": train, "5": pp.SpikeTrain(B, start=-0.5, stop=5)}
    trials = {"x": pp.Trials([A, B], start=0, stop=3)}
    assert pp.read(pp.to_neo(units)) == units
    assert pp.read(pp.to_neo(trials)) == pp.read(pp.to_pandas(trials), start=0, stop=3) == trials
    assert_times(pp.read(pp.to_pandas(units)), A, B)
    group = pp.read(pp.to_pynapple(units))
    assert list(group) == ["2", "5"]
    np.testing.assert_allclose(group["5"].times, B, atol=1e-9)
    epochs = pp.read(nap.Ts(A, time_support=nap.IntervalSet([0, 1], [0.5, 3])))["train"]
    assert [(part.start, part.stop) for part in epochs] == [(0, 0.5), (1, 3)]


@needs_shared
@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("grasshopper_1.txt", [929]),
        ("grasshopper_2.txt", [868]),
        ("retina.mat", [750, 969]),
        ("purkinje.csv", [2232, 2888]),
        ("cockroach.csv", [336, 1173, 1834, 1015]),
        ("three_units.nwb", [11_020, 4690, 5644]),
    ],
)
def test_real_recordings_open_with_their_counts(name, counts):
    assert [unit.n_spikes for unit in pp.read(RECORDINGS / name).values()] == counts


@needs_shared
def test_real_trials_lines_and_arrays_open_whole():
    assert [len(unit) for unit in pp.read(RECORDINGS / "cockroach_odour_trials.csv").values()] == [
        20
    ] * 3
    (binned,) = pp.read(RECORDINGS / "binned_trials.mat", time_unit="ms").values()
    assert (len(binned), binned.duration) == (50, 100)
    assert binned.n_spikes == io.loadmat(RECORDINGS / "binned_trials.mat")["train"].sum()
    path = RECORDINGS / "one_train_per_line.txt"
    lines = [line.split() for line in path.read_text().splitlines() if line[:1].isdigit()]
    assert_times(pp.read(path, time_unit="ms"), *(np.array(line, float) / 1e3 for line in lines))
    for path in RECORDINGS.rglob("punit*/*.npy"):
        assert_times(pp.read(path), np.load(path))
