"""Formats that are told by their signature, written by their own library where there is one."""

import struct
import sys
from importlib import metadata

import h5py
import hdf5storage
import numpy as np
import pandas as pd
import pynapple as nap
import pytest
import zarr
from scipy import io

import pointproc as pp
from pointproc.io import formats
from tests import shared
from tests.io.spikes import IDS, RATE, SAMPLES, TICKS, TIMES, TRAINS, assert_read, cells, write

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")

NUMBERS = ["2", "5", "9"]


def phy(folder):
    folder.mkdir(parents=True)
    np.save(folder / "spike_times.npy", TICKS[:, None])
    np.save(folder / "spike_clusters.npy", IDS)
    np.save(folder / "amplitudes.npy", np.ones(len(IDS)))
    write(folder / "params.py", [f"sample_rate = np.float32({RATE})  # Hz"])
    return folder


def test_phy_from_inside_and_above_but_not_for_a_users_own_file(tmp_path):
    folder = phy(tmp_path / "day 1/sorter_output")
    np.save(folder / "spike_times_sec_adj.npy", TIMES + 1)
    for path in (tmp_path, folder / "amplitudes.npy"):
        assert assert_read(path, NUMBERS)[-1] == "Recognised as Kilosort or Phy."
    assert_read(folder / "spike_times_sec_adj.npy", NUMBERS, origin=-1)
    assert_read(write(folder / "mine.txt", TRAINS[0]), ["mine"], trains=TRAINS[:1])
    phy(tmp_path / "day 2")
    with pytest.raises(pp.PointprocError, match=r"several sortings.*day 2"):
        pp.read(tmp_path)


def test_alf_with_a_namespace_and_metrics(tmp_path):
    np.save(tmp_path / "_ibl_spikes.times.1a2b.npy", TIMES)
    np.save(tmp_path / "_ibl_spikes.clusters.3c4d.npy", IDS)
    metrics = pd.DataFrame({"cluster_id": [2, 5, 9], "label": [1, 1, 1 / 3]})
    metrics.to_parquet(tmp_path / "clusters.metrics.pqt")
    assert_read(tmp_path / "_ibl_spikes.clusters.3c4d.npy", NUMBERS)
    assert_read(tmp_path, NUMBERS[:2], trains=TRAINS[:2], labels="good")


def test_klusters_groups_and_reserved_clusters(tmp_path):
    system = f"<acquisitionSystem>\n<samplingRate>{RATE}</samplingRate></acquisitionSystem>"
    write(tmp_path / "rat.xml", ["<video><samplingRate>39</samplingRate></video>", system])
    write(tmp_path / "rat.res.1", [3, *TICKS])
    write(tmp_path / "rat.clu.1", [4, 0, *IDS])
    assert_read(tmp_path / "rat.clu.1", NUMBERS)
    write(tmp_path / "rat.res.2", SAMPLES[0])
    write(tmp_path / "rat.clu.2", [1, *[2] * len(SAMPLES[0])])
    assert_read(tmp_path, ["1/2", "1/5", "1/9", "2/2"], trains=[*TRAINS, TRAINS[0]])
    write(tmp_path / "rat.clu.2", [1, 2])
    with pytest.raises(pp.PointprocError, match=r"Klusters.*40 spike times but 1 cluster"):
        pp.read(tmp_path)


def test_sonata_is_in_milliseconds_unless_it_says_otherwise(tmp_path):
    with h5py.File(tmp_path / "out.h5", "w") as file:
        file["spikes/a/timestamps"], file["spikes/a/node_ids"] = 1e3 * TIMES, IDS
        file["spikes/b/timestamps"], file["spikes/b/node_ids"] = TRAINS[0], [2] * len(TRAINS[0])
        file["spikes/b/timestamps"].attrs["units"] = "s"
    assert_read(tmp_path / "out.h5", ["a/2", "a/5", "a/9", "b/2"], trains=[*TRAINS, TRAINS[0]])
    assert_read(tmp_path / "out.h5", NUMBERS, variable="a")


@pytest.mark.slow
def test_spikeinterface_sortings_in_memory_and_saved(tmp_path):
    import spikeinterface.core as si

    names = ["c", "a", "b"]
    sorting = si.NumpySorting.from_unit_dict(dict(zip(names, SAMPLES, strict=True)), RATE)
    sorting.set_property("quality", ["good", "good", "mua"])
    sorting.save(folder=tmp_path / "numpy")
    sorting.save(folder=tmp_path / "sorting.zarr", format="zarr")
    si.NpzSortingExtractor.write_sorting(sorting, tmp_path / "sorting.npz")
    assert_read(tmp_path / "sorting.npz", names)
    for source in (sorting, tmp_path / "numpy", tmp_path / "sorting.zarr"):
        assert_read(source, names)
        assert_read(source, names[:2], trains=TRAINS[:2], labels="good")


@pytest.mark.slow
def test_pynapple_files_are_read_without_their_pickled_metadata(tmp_path):
    nap.TsGroup(dict(zip((2, 5, 9), map(nap.Ts, TRAINS), strict=True))).save(tmp_path / "group")
    assert_read(tmp_path / "group.npz", NUMBERS)
    nap.Ts(TRAINS[0]).save(tmp_path / "cell")
    assert_read(tmp_path / "cell.npz", ["cell"], trains=TRAINS[:1])


STRUCTS = {
    "CellExplorer": {
        "spikes": {"times": cells(TRAINS), "ts": cells(SAMPLES), "UID": np.array([2.0, 5, 9])}
    },
    "FieldTrip": {
        "data": {
            "label": cells(NUMBERS),
            "timestamp": cells(SAMPLES),
            "hdr": {"Fs": RATE / 30, "TimeStampPerSample": 30.0},
        }
    },
    "wave_clus": {"cluster_class": np.column_stack([np.r_[0, IDS], np.r_[1, 1e3 * TIMES]])},
    "Kilosort in a MATLAB struct": {
        "sp": {
            "st": np.r_[0, TIMES],
            "clu": np.r_[1, IDS],
            "cids": np.array([1, 2, 5, 9]),
            "cgs": np.array([0, 2, 1, 3]),
        }
    },
}


@pytest.mark.parametrize("name", STRUCTS)
def test_matlab_structs_in_both_versions(tmp_path, name):
    io.savemat(tmp_path / "old.mat", STRUCTS[name])
    hdf5storage.savemat(str(tmp_path / "new.mat"), STRUCTS[name], store_python_metadata=False)
    for file in ("old.mat", "new.mat"):
        assert assert_read(tmp_path / file, NUMBERS)[-1] == f"Recognised as {name}."


def test_fieldtrip_trials(tmp_path):
    spike = {"label": cells(["a"]), "time": cells([np.array([-0.1, 0.3, 0.2])])}
    spike |= {"trial": cells([np.array([1, 1, 3])]), "trialtime": np.tile([-0.5, 1], (3, 1))}
    io.savemat(tmp_path / "x.mat", {"spike": spike})
    assert pp.read(tmp_path / "x.mat") == {
        "a": pp.Trials([[-0.1, 0.3], [], [0.2]], start=-0.5, stop=1)
    }


@pytest.mark.parametrize("container", ["hdf5", 2, 3])
def test_nwb_units_anywhere_with_names_and_labels(tmp_path, container):
    path = tmp_path / "x.nwb"
    root = (
        h5py.File(path, "w")
        if container == "hdf5"
        else zarr.open_group(path, zarr_format=container)
    )
    root.attrs["nwb_version"] = "2.8.0"
    table = root.create_group("analysis").create_group("sorted")
    table["id"], table["spike_times"] = np.array([7, 8, 9]), np.concatenate(TRAINS)
    table["spike_times_index"] = np.cumsum([len(train) for train in TRAINS])
    table["unit_name"] = np.array(["x", "y", "z"], "S")
    table["quality"] = np.array(["good", "Good", "noise"], "S")
    getattr(root, "close", list)()
    assert_read(path, ["x", "y", "z"])
    assert_read(path, ["x", "y"], trains=TRAINS[:2], labels="good")
    assert pp.read(path)["8"].times.tolist() == TRAINS[1].tolist()


def test_a_pickled_zarr_array_is_never_opened(tmp_path):
    test_nwb_units_anywhere_with_names_and_labels(tmp_path, 2)
    write(tmp_path / "x.nwb/analysis/sorted/unit_name/.zarray", ['{"filters": [{"id": "pickle"}]}'])
    with pytest.raises(pp.PointprocError, match="pickled"):
        pp.read(tmp_path / "x.nwb")


def test_an_nwb_file_in_milliseconds_draws_a_warning_and_a_cut_one_is_named(tmp_path):
    with h5py.File(tmp_path / "x.nwb", "w") as file:
        file["units/id"], file["units/spike_times"] = [0], 1e3 * TRAINS[0]
        file["units/spike_times_index"] = [len(TRAINS[0])]
    with pytest.warns(pp.PointprocWarning, match="CHECK THE TIME UNIT"):
        pp.read(tmp_path / "x.nwb")
    with pytest.raises(pp.PointprocError, match="no labels"):
        pp.read(tmp_path / "x.nwb", labels="good")
    (tmp_path / "x.nwb").write_bytes((tmp_path / "x.nwb").read_bytes()[:1500])
    with pytest.raises(pp.PointprocError, match=r"\(NWB\).*cut short"):
        pp.read(tmp_path / "x.nwb")


def nex(path):
    data = struct.pack("<4si256sdiii", b"NEX1", 106, b"", RATE, 0, TICKS[-1], 3).ljust(544, b"\0")
    offset = 544 + 3 * 208
    for name, samples in zip(NUMBERS, SAMPLES, strict=True):
        data += struct.pack("<ii64sii", 0, 100, name.encode(), offset, len(samples)).ljust(
            208, b"\0"
        )
        offset += 4 * len(samples)
    path.write_bytes(data + np.concatenate(SAMPLES).astype("<i4").tobytes())
    return path


def plx(path):
    from neo.rawio import plexonrawio as layout

    header, channel = np.zeros(1, layout.GlobalHeader), np.zeros(1, layout.DspChannelHeader)
    fields = {"MagicNumber": 0x58454C50, "Version": 106, "ADFrequency": RATE, "NumDSPChannels": 1}
    fields |= {"Year": 2020, "Month": 1, "Day": 1, "BitsPerSpikeSample": 12, "SpikePreAmpGain": 1}
    for name, value in (fields | {"LastTimestamp": TICKS[-1]}).items():
        header[name] = value
    channel["Name"], channel["Channel"], channel["Gain"] = b"sig1", 1, 1
    blocks = np.zeros(len(TICKS), layout.DataBlockHeader)
    blocks["Type"], blocks["TimeStamp"], blocks["Channel"], blocks["Unit"] = 1, TICKS, 1, IDS
    path.write_bytes(header.tobytes() + channel.tobytes() + blocks.tobytes())
    return path


def nse(path):
    lines = ["######## Neuralynx Data File Header", "-FileType Spike", "-FileVersion 3.4"]
    lines += ["-TimeCreated 2020/01/01 10:00:00", "-TimeClosed 2020/01/01 11:00:00"]
    lines += ['-ApplicationName Cheetah "6.3.2"', "-AcqEntName SE1", "-ADChannel 0"]
    lines += ["-SamplingFrequency 32000", "-ADBitVolts 1e-8", "-InputInverted False"]
    lines += ["-WaveformLength 32", "-AlignmentPt 8", "-NumADChannels 1"]
    records = np.zeros(len(TICKS), "<u8,<u4,<u4,8<u4,32<i2")
    records["f0"], records["f2"] = np.round(1e6 * TIMES), IDS
    path = path.with_suffix(".nse")
    path.write_bytes("\r\n".join([*lines, ""]).encode().ljust(16_384, b"\0") + records.tobytes())
    return path


def smr(path):
    from neo.rawio import spike2rawio as layout

    header, channel = (
        np.zeros(1, layout.headerDescription),
        np.zeros(1, layout.channelHeaderDesciption1),
    )
    fields = {"system_id": 6, "copyright": b"(C) CED 87", "us_per_time": 1, "channels": 1}
    for name, value in (fields | {"dtime_base": 1 / RATE}).items():
        header[name] = value
    fields = {"firstblock": 1024, "lastblock": 1024, "blocks": 1, "n_extra": 2, "l_chan_dvd": 1}
    for name, value in (fields | {"title": b"wire", "kind": 6}).items():
        channel[name] = value
    records = np.zeros(len(TICKS), "<i4,<i4,<i2")
    records["f0"], records["f1"] = TICKS, IDS
    block = struct.pack("<iiiihh", -1, -1, TICKS[0], TICKS[-1], 1, len(TICKS)) + records.tobytes()
    path.write_bytes(
        header.tobytes().ljust(512, b"\0") + channel.tobytes().ljust(512, b"\0") + block
    )
    return path


def nev(path):
    header = struct.pack(
        "<8sBBHIIII8H", b"NEURALEV", 2, 3, 1, 400, 104, RATE, RATE, 2020, 1, 3, 1, 0, 0, 0, 0
    )
    waves = struct.pack("<8sHBBHHhhBBH8x", b"NEUEVWAV", 1, 1, 1, 250, 0, 0, 0, 3, 2, 48)
    label = struct.pack("<8sH16s6x", b"NEUEVLBL", 1, b"wire")
    records = np.zeros(len(TICKS), "<u4,<u2,u1,u1,48<i2")
    records["f0"], records["f1"], records["f2"] = TICKS, 1, IDS
    path = path.with_suffix(".nev")
    path.write_bytes(
        header.ljust(332, b"\0") + struct.pack("<I", 2) + waves + label + records.tobytes()
    )
    return path


@pytest.mark.parametrize("writer", [nex, plx, nse, smr, nev])
def test_vendors_files_go_through_neo(tmp_path, writer):
    assert_read(writer(tmp_path / "recording"))


def test_a_cut_vendors_file_is_named(tmp_path):
    path = nex(tmp_path / "x.nex")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(pp.PointprocError, match=r"NeuroExplorer.*cut short"):
        pp.read(path)


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (b"NEX1", "NeuroExplorer"),
        (b"PLEX", "Plexon"),
        (b"\x06\x00(C) CED 87", "Spike2"),
        (b"NEURALEV", "Blackrock"),
        (b"######## Neuralynx", "Neuralynx"),
    ],
)
def test_without_neo_the_format_and_the_cure_are_named(tmp_path, monkeypatch, head, name):
    monkeypatch.setitem(sys.modules, "neo.rawio", None)
    (tmp_path / "x").write_bytes(head + bytes(600))
    with pytest.raises(pp.PointprocError, match=f"{name}.*pip install neo"):
        pp.read(tmp_path / "x")


class Rig(pp.Reader):
    name = "our rig"

    def claims(self, source):
        return source.head.startswith(b"RIG")

    def read(self, source, options):
        return {"only": np.frombuffer(source.path.read_bytes()[3:])}


def test_a_plugin_adds_a_format_and_a_broken_one_only_warns(tmp_path, monkeypatch):
    entries = {"broken": "no_such_module:Reader", "rig": "tests.io.test_known_formats:Rig"}
    offered = [metadata.EntryPoint(*pair, formats.ENTRY_POINTS) for pair in entries.items()]
    monkeypatch.setattr(formats, "offered", lambda group: offered)
    (tmp_path / "x").write_bytes(b"RIG" + TRAINS[0].tobytes())
    with pytest.warns(pp.PointprocWarning, match="'broken'.*not used"):
        assert assert_read(tmp_path / "x", ["only"], trains=TRAINS[:1]) == (
            "Recognised as our rig.",
        )


@pytest.mark.parametrize("option", [{"unit_column": "a"}, {"decimal": ","}, {"trials": True}])
def test_an_option_that_a_format_cannot_obey_is_refused(tmp_path, option):
    with pytest.raises(pp.PointprocError, match="does not apply"):
        pp.read(phy(tmp_path / "phy"), **option)


@pytest.mark.slow
@shared.needs_shared
def test_the_shared_lab_files_are_read_rightly(tmp_path):
    checks = shared.module("lab_files").checks(tmp_path)
    assert [name for name, check in checks.items() if not check()] == []
