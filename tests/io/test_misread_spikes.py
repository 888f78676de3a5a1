"""Units are neither merged nor doubled, their spans are right, and other things are not spikes."""

import struct

import h5py
import neo
import numpy as np
import pandas as pd
import pynapple as nap
import pytest
import quantities as pq
from scipy.io import savemat

import pointproc as pp

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")

RATE = 20_000
TRAINS = [
    np.sort(np.random.default_rng(k).choice(30 * RATE, 60 + k, False)) / RATE for k in range(3)
]
ORDER = np.argsort(np.concatenate(TRAINS))
POOLED = np.concatenate(TRAINS)[ORDER]
OWNERS = np.repeat(np.arange(3), list(map(len, TRAINS)))[ORDER]


def assert_holds(units, expected):
    assert list(units) == list(expected)
    for train, times in zip(units.values(), expected.values(), strict=True):
        np.testing.assert_allclose(train.all_times, times, atol=1e-6)


def test_an_electrode_in_two_wells_is_two_units_and_an_unknown_column_is_pointed_out():
    frame = pd.DataFrame(
        {"Well": np.array(["A1", "A1", "B2"])[OWNERS], "Electrode": np.array([21, 31, 21])[OWNERS]}
    )
    frame["time_s"] = POOLED
    assert_holds(pp.read(frame), dict(zip(["A1/21", "A1/31", "B2/21"], TRAINS, strict=True)))
    units = pp.read(frame.rename(columns={"Well": "dish"}))
    assert "'dish' was ignored, though it would split a unit" in units["21"].notes[0]


def test_kwik_clusters_with_their_groups_and_rate(tmp_path):
    with h5py.File(tmp_path / "a.kwik", "w") as file:
        file["channel_groups/0/spikes/time_samples"] = np.rint(POOLED * RATE).astype("u8")
        file["channel_groups/0/spikes/clusters/main"] = OWNERS + 2
        file["channel_groups/0/spikes/clusters/original"] = OWNERS * 0
        file.create_group("channel_groups/0/clusters/main/3").attrs["cluster_group"] = 0
        file.create_group("recordings/0").attrs["sample_rate"] = RATE
    assert_holds(pp.read(tmp_path / "a.kwik"), {"2": TRAINS[0], "4": TRAINS[2]})


def test_a_nex_files_waveforms_are_no_second_unit_and_its_events_are_inputs(tmp_path):
    variables = [
        (0, "cell", TRAINS[0]),
        (3, "cell_wf", TRAINS[0]),
        (3, "other_wf", TRAINS[1]),
        (1, "cue", TRAINS[2]),
    ]
    headers, data = b"", b""
    for kind, name, times in variables:
        header = bytearray(208)
        struct.pack_into(
            "<ii64sii", header, 0, kind, 100, name.encode(), 544 + 4 * 208 + len(data), len(times)
        )
        struct.pack_into("<ddi", header, 112, RATE, 1, 2 if kind == 3 else 0)
        headers += header
        data += np.rint(times * RATE).astype("<i4").tobytes() + bytes(
            4 * len(times) if kind == 3 else 0
        )
    opening = struct.pack("<4si256sdiii", b"NEX1", 104, b"", RATE, 0, 30 * RATE, 4).ljust(
        544, b"\0"
    )
    (tmp_path / "a.nex").write_bytes(opening + headers + data)
    units = pp.read(tmp_path / "a.nex", inputs={"cue": "cue"})
    assert_holds(units, {"cell": TRAINS[0], "other_wf": TRAINS[1]})
    np.testing.assert_allclose(units["cell"].inputs["cue"].times, TRAINS[2])
    with pytest.raises(pp.PointprocError, match="Did you mean 'cue'"):
        pp.read(tmp_path / "a.nex", align="cu")


def test_neo_trains_follow_their_groups_across_segments():
    block, groups = neo.Block(), [neo.Group(name="a"), neo.Group(name="b")]
    area = neo.Group(groups, name="area")
    block.groups.append(area)
    for order in ((0, 1), (1, 0)):
        block.segments.append(segment := neo.Segment())
        for k in order:
            segment.spiketrains.append(train := neo.SpikeTrain(TRAINS[k], units="s", t_stop=30))
            groups[k].add(train)
            area.add(train)
    assert_holds(pp.read(block), {"a": np.tile(TRAINS[0], 2), "b": np.tile(TRAINS[1], 2)})


def test_nested_cells_of_structs_are_units_and_their_ranges_are_no_spikes(tmp_path):
    def cells(*items):
        return np.fromiter(items, object)[None]

    first, second = ({"time": times, "timerange": [0, 30.0]} for times in TRAINS[:2])
    third = {"data": np.column_stack([TRAINS[2], TRAINS[2] * 0 + 5]), "fields": "time x y"}
    savemat(
        tmp_path / "a.mat",
        {"spikes": cells(cells(cells(first, second), np.empty(0), cells(third)))},
    )
    names = ["spikes/1/1/1", "spikes/1/1/2", "spikes/1/3/1"]
    assert_holds(pp.read(tmp_path / "a.mat"), dict(zip(names, TRAINS, strict=True)))


def test_a_pynapple_tsd_of_unit_numbers_keeps_its_units():
    group = nap.TsGroup({3: nap.Ts(TRAINS[0]), 7: nap.Ts(TRAINS[1])})
    assert_holds(pp.read(group.to_tsd()), {"3": TRAINS[0], "7": TRAINS[1]})


@pytest.mark.slow
def test_binned_counts_and_sampled_signals_are_not_spikes(tmp_path):
    group, time = nap.TsGroup(dict(enumerate(map(nap.Ts, TRAINS)))), np.arange(300) / 10
    counts = np.histogram(POOLED, 300, (0, 30))[0]
    group[0].count(0.1).save(tmp_path / "counts.npz")
    sources = [group.count(0.1), group[0].count(0.001), tmp_path / "counts.npz"]
    sources += [neo.AnalogSignal(np.sin(time), "mV", sampling_rate=10 * pq.Hz)]
    sources += [
        pd.DataFrame({"time": time, name: x})
        for name, x in (("count", counts), ("voltage", np.sin(time)))
    ]
    sources += [
        pd.DataFrame(
            {"unit": np.repeat([1, 2], 300), "time": np.tile(time, 2), "n": np.tile(counts, 2)}
        )
    ]
    sources += [pd.Series(counts, pd.Index(time, name="time"))]
    for source in sources:
        with pytest.raises(pp.PointprocError, match=r"not spike|not times"):
            pp.read(source)


def test_a_sorting_has_its_recordings_start_times_and_lengths():
    import spikeinterface.core as si

    samples = np.rint(TRAINS[0] * RATE).astype(int)
    sorting = si.NumpySorting.from_unit_dict(
        [{"a": samples}, {"a": samples[samples < 5 * RATE]}], RATE
    )
    traces = [np.zeros((seconds * RATE, 1), "i2") for seconds in (30, 5)]
    sorting.register_recording(si.NumpyRecording(traces, RATE, t_starts=[500.0, 600.0]))
    first, second = pp.read(sorting)["a"]
    np.testing.assert_allclose(first.times, 500 + TRAINS[0])
    np.testing.assert_allclose(
        [first.start, first.stop, second.start, second.stop], [500, 530, 600, 605]
    )


def test_a_negative_time_that_wrapped_round_in_phy_is_negative(tmp_path):
    np.save(
        tmp_path / "spike_times.npy", np.r_[-3, np.rint(POOLED * RATE)].astype("i8").astype("u8")
    )
    np.save(tmp_path / "spike_clusters.npy", np.r_[0, OWNERS])
    (tmp_path / "params.py").write_text(f"sample_rate = {RATE}\n")
    units = pp.read(tmp_path)
    assert (units["0"].times[0], units["1"].stop) == pytest.approx((-3 / RATE, POOLED[-1]))


def test_alf_takes_each_dataset_from_its_newest_revision(tmp_path):
    np.save(tmp_path / "spikes.times.npy", POOLED)
    for folder, clusters in (
        (".", OWNERS * 0),
        ("#2023-01-01#", OWNERS % 2),
        ("#2024-05-06#", OWNERS),
    ):
        (tmp_path / folder).mkdir(exist_ok=True)
        np.save(tmp_path / folder / "spikes.clusters.npy", clusters)
    assert_holds(pp.read(tmp_path), dict(zip("012", TRAINS, strict=True)))
    assert "#2024-05-06#" in pp.read(tmp_path)["0"].notes[0]
    assert len(pp.read(tmp_path / "#2023-01-01#")) == 2
    assert len(pp.read(tmp_path / "spikes.times.npy")) == 1


@pytest.mark.parametrize("n_samples", [1, 20])
def test_mc_datatools_text_has_a_block_for_each_channel(tmp_path, n_samples):
    lines, expected = (
        ["MC_DataTool ASCII conversion", ""],
        {"12": [], "13": TRAINS[0], "21": TRAINS[1]},
    )
    for channel, times in expected.items():
        lines += [f"t    \tSpikes 1 {channel} \tUnit", "[ms]  \t[\xb5V]"]
        for time in times:
            lines += [*(f"{1e3 * time + 0.04 * k:.3f} \t-9.5 \t0" for k in range(n_samples)), ""]
        lines.append("")
    (tmp_path / "a.txt").write_bytes("\r\n".join(lines).encode("cp1252"))
    assert_holds(pp.read(tmp_path / "a.txt"), expected)


@pytest.mark.parametrize(("scale", "advice"), [(1e3, "'ms'"), (1e6, "'us'"), (1e9, "'ns'")])
def test_the_advice_on_an_implausible_rate_names_the_likely_unit(scale, advice):
    (train,) = pp.read(TRAINS[0] * scale).values()
    assert advice in train.notes[0]
