"""Connections. An unconnected network shows a false one about 2% of the time."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

import pointproc as pp
from pointproc.questions.connections import correlograms
from tests import shared, studies
from tests.networks import as_units, driving_pair, independent, integrate_and_fire


def found(units):
    table = pp.connections(units)["status"].to_series()
    return table[table.isin(["excites", "inhibits", "same neuron"])].to_dict()


@pytest.mark.slow
def test_a_synapse_is_found_with_its_strength_and_delay():
    result = pp.connections(driving_pair(0.15) | independent(3))
    pair = result.sel(source="a", target="b")
    assert int(result["connected"].sum()) == 1
    assert pair["status"] == "excites"
    assert float(pair["strength"]) == pytest.approx(0.15, abs=0.03)
    assert pair["lower"] < pair["strength"] < pair["upper"]
    assert 0.0015 < pair["delay"] < 0.004


def test_inhibition_is_found_and_no_synapse_is_not():
    assert found(driving_pair(-1)) == {("a", "b"): "inhibits"}
    assert found(driving_pair(0)) == {}


@pytest.mark.slow
def test_shared_bursts_are_no_synapse_and_hide_none():
    assert found(integrate_and_fire(0, 8, 200, shared=0.9, bursting=0.35, density=0)[0]) == {}
    units, signs = integrate_and_fire(0, 8, 200, shared=0.9, bursting=0.35, density=0.15)
    said = pp.connections(units)["connected"].values
    assert said[signs != 0].mean() > 0.5


@pytest.mark.slow
def test_a_sharp_stimulus_that_reaches_one_unit_later_is_no_synapse():
    rng, onsets = np.random.default_rng(0), np.arange(0.05, 0.95, 0.0731)

    def trial(latency):
        evoked = (onsets + latency + rng.normal(0, 0.0007, len(onsets)))[
            rng.random(len(onsets)) < 0.3
        ]
        return np.sort(np.r_[evoked, rng.uniform(0, 1, 8)])

    times = {name: [trial(late) for _ in range(100)] for name, late in (("a", 0), ("b", 0.003))}
    assert found({name: pp.Trials(each, start=0, stop=1) for name, each in times.items()}) == {}
    joined = {n: np.concatenate([t + k for k, t in enumerate(each)]) for n, each in times.items()}
    assert ("a", "b") in found({name: pp.SpikeTrain(t) for name, t in joined.items()})


def test_the_sorters_hole_is_no_inhibition():
    a, b = (train.times for train in driving_pair(0, 1500).values())
    nearest = np.abs(b - a[np.clip(a.searchsorted(b) + np.array([[-1], [0]]), 0, len(a) - 1)]).min(
        0
    )
    assert found({"a": pp.SpikeTrain(a), "b": pp.SpikeTrain(b[nearest > 0.0012])}) == {}


@pytest.mark.filterwarnings("ignore:.*counted twice")
def test_one_neuron_sorted_twice_is_named():
    units = independent(4)
    units["copy"] = pp.SpikeTrain(units["u0"].times[::2] + 0.0002)
    assert found(units) == dict.fromkeys([("u0", "copy"), ("copy", "u0")], "same neuron")


def test_a_sparse_pair_says_what_could_have_been_seen():
    units = independent(2, 2000) | {"rare": pp.SpikeTrain([5, 90, 400.0], start=0, stop=2000)}
    result = pp.connections(units | {"silent": pp.SpikeTrain([])}).sel(target="u0")
    assert result["status"].values.tolist() == ["", "none found", *["too few to tell"] * 2]
    assert result["weakest"].sel(source="u1") < 0.02 < 0.5 < result["weakest"].sel(source="rare")


def test_only_the_time_that_both_were_observed_counts():
    units = driving_pair(0.2, 400)
    result = pp.connections(units | {"b": units["b"].between(0, 200)})
    assert float(result["strength"].sel(source="a", target="b")) == pytest.approx(0.2, abs=0.035)


def test_units_that_cannot_be_paired_are_refused():
    a, b = driving_pair().values()
    with pytest.raises(pp.PointprocError, match="two or more"):
        pp.connections({"a": a})
    with pytest.raises(pp.PointprocError, match="not recorded together"):
        pp.connections({"a": a.between(0, 50), "b": b.between(100, 200)})


@pytest.mark.slow
def test_any_split_among_workers_gives_the_same_result_and_it_saves(monkeypatch, tmp_path):
    units, steps = driving_pair() | independent(2), []
    whole = pp.connections(units)
    monkeypatch.setattr(correlograms, "_SPIKES_IN_A_TASK", 1000)
    with ThreadPoolExecutor(2) as pool:
        split = pp.connections(units, executor=pool, progress=lambda *step: steps.append(step))
    xr.testing.assert_identical(split, whole)
    assert steps[-1][0] == steps[-1][1] > 5
    for name, result in (("found", whole), ("none", pp.connections(independent(2)))):
        pp.save(result, tmp_path / name)
        xr.testing.assert_identical(pp.load(tmp_path / name), result)
        pp.write_report(result, tmp_path / f"{name}.html")


def caused_by(rng, source, strength, decay):
    times = np.repeat(source, rng.poisson(strength, len(source)))
    return times + 0.001 + rng.exponential(decay, len(times))


@pytest.mark.slow
def test_slow_excitation_is_measured_whole_and_is_no_inhibition_the_other_way():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        a, b = rng.uniform(0, 300, 1800), rng.uniform(0, 300, 900)
        result = pp.connections(as_units(300, a=a, b=np.r_[b, caused_by(rng, a, 0.7, 0.018)]))
        assert result["connected"].values.tolist() == [[False, True], [False, False]]
        assert result["strength"].values[0, 1] == pytest.approx(0.7, abs=0.25)


@pytest.mark.parametrize("delay", [0.003, 0.007])
def test_a_strong_sharp_synapse_has_its_own_strength(delay):
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, 400, 3000), rng.uniform(0, 400, 1000)
    result = pp.connections(as_units(400, a=a, b=np.r_[b, caused_by(rng, a, 0.3, 0.001) + delay]))
    assert result["strength"].values[0, 1] == pytest.approx(0.3, abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0.0013, 0.0022, 0.0037, 0.0046])
def test_a_peak_that_is_sharper_than_any_shape_has_its_own_delay(delay):
    for rng in map(np.random.default_rng, range(5)):
        a, b = rng.uniform(0, 600, 3000), rng.uniform(0, 600, 4000)
        result = pp.connections(as_units(600, a=a, b=np.r_[b, a[:100] + delay]), jobs=1)
        assert result["delay"].values[0, 1] == pytest.approx(delay, abs=1.5 * correlograms.WIDTH)


@pytest.mark.slow
def test_a_chain_and_a_common_source_are_no_further_synapses():
    rng = np.random.default_rng(0)
    a, b, c, d = rng.uniform(0, 600, (4, 3000))
    b, d = np.r_[b, caused_by(rng, a, 0.3, 0.001)], np.r_[d, caused_by(rng, a, 0.3, 0.001) + 0.002]
    units = as_units(600, a=a, b=b, c=np.r_[c, caused_by(rng, b, 0.3, 0.001)], d=d)
    assert set(found(units)) == {("a", "b"), ("b", "c"), ("a", "d")}
    assert ("a", "c") in found({name: units[name] for name in "ac"})


@pytest.mark.slow
def test_a_weak_path_through_an_unrecorded_relay_is_no_synapse_but_a_direct_one_is():
    """One such path in twenty passes for a synapse, so both of two do once in 400."""
    assert studies.weak_paths_found(2, "relayed") < 2
    assert studies.weak_paths_found(2, "direct") == 2


@pytest.mark.slow
def test_a_common_peak_that_inhibition_cuts_in_half_is_no_excitation_the_other_way():
    """At its worst, as here, one in ten passes for it; so four of six do once in 800."""
    n_false = 0
    for seed in range(20, 26):
        rng = np.random.default_rng(seed)
        bursts = rng.uniform(1, 400, 800)
        common = rng.choice(bursts, (2, 400)) + rng.normal(0, 0.003, (2, 400))
        a, b = np.sort(np.hstack([rng.uniform(0, 400, (2, 1600)), common]))
        since = np.abs(b - a[a.searchsorted(b) - 1])
        b = b[(since < 0.0012) | (rng.random(len(b)) > np.exp(-since / 0.02))]
        n_false += ("b", "a") in found(as_units(400, a=a, b=b))
    assert n_false < 4


@pytest.mark.slow
def test_the_weakest_synapse_that_is_promised_is_found_and_a_third_of_it_is_not():
    """If four in five are found, fewer than five of ten are once in 150."""
    rng = np.random.default_rng(0)
    pairs = rng.uniform(0, 600, (10, 2, 12_000))
    weakest = pp.connections(as_units(600, a=pairs[0, 0], b=pairs[0, 1]))["weakest"].values[0, 1]

    def n_found(strength):
        units = (
            {"a": a, "b": np.r_[b, caused_by(rng, a, strength, 0.002) + 7e-4]} for a, b in pairs
        )
        return sum(("a", "b") in found(as_units(600, **each)) for each in units)

    assert n_found(weakest / 3) < 5 <= n_found(weakest)


def test_spikes_that_were_counted_twice_hide_no_synapse():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, 600, (2, 4000))
    b = np.r_[b, caused_by(rng, a, 0.04, 0.0012), a[:120] + rng.normal(0, 1e-4, 120)]
    with pytest.warns(pp.PointprocWarning, match=r"About 1\d\d spikes .* counted twice"):
        assert found(as_units(600, a=a, b=b)) == {("a", "b"): "excites"}


def with_common_input(seed, jitter, shadow, strength=0.0):
    """Two units that follow the same events, and lose the spikes that fall within `shadow`."""
    rng = np.random.default_rng(seed)
    events = rng.uniform(1, 499, 1500)
    followed = [rng.choice(events, 900, replace=False) for _ in "ab"]
    a, b = np.hstack([rng.uniform(0, 500, (2, 3500)), rng.normal(followed, jitter)])
    b = np.r_[b, caused_by(rng, a, strength, 0.0015) + 0.001]
    a, b = np.sort(a), np.sort(b)
    is_a_seen = b.searchsorted(a - shadow) == b.searchsorted(a + shadow)
    is_b_seen = a.searchsorted(b - shadow) == a.searchsorted(b + shadow)
    return as_units(500, a=a[is_a_seen], b=b[is_b_seen])


@pytest.mark.slow
@pytest.mark.parametrize(("jitter", "shadow"), [(0.4, 0), (1, 1.3), (2, 1), (3, 1.6), (8, 0.5)])
def test_common_input_is_named_and_is_no_synapse_whatever_the_sorter_missed(jitter, shadow):
    """Each case gives a false synapse less than once in 50."""
    result = pp.connections(with_common_input(0, jitter / 1000, shadow / 1000))
    assert result["status"].values.tolist() == [["", "common input"], ["common input", ""]]
    assert "common input" in result.attrs["summary"]


@pytest.mark.slow
def test_a_synapse_on_top_of_common_input_is_found_and_both_are_named():
    result = pp.connections(with_common_input(0, 0.002, 0.001, strength=0.08))
    assert result["status"].values.tolist() == [["", "excites"], ["common input", ""]]
    assert result["common_input"].values[0, 1]


@pytest.mark.slow
def test_equal_synapses_both_ways_are_no_common_input():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, 600, (2, 6000))
    to_a, to_b = (caused_by(rng, source, 0.08, 0.0015) + 0.001 for source in (b, a))
    result = pp.connections(as_units(600, a=np.r_[a, to_a], b=np.r_[b, to_b]))
    assert result["status"].values.tolist() == [["", "excites"], ["excites", ""]]
    assert not result["common_input"].any()


@pytest.mark.slow
def test_intervals_of_unconnected_pairs_hold_zero_and_agree_with_the_p_value():
    """The test is cautious here: about 1.5% of 870 miss zero. None do once in 100,000."""
    result = pp.connections(independent(30))
    is_pair = np.isfinite(result["p_value"].values)
    lower, upper, p_value = (result[name].values[is_pair] for name in ("lower", "upper", "p_value"))
    holds = (lower <= 0) & (upper >= 0)
    assert 0.92 < holds.mean() < 1
    assert ((lower <= 0.02) & (upper >= 0.02)).mean() < 0.92
    assert (holds == (p_value >= 0.05)).all()
    assert not result["common_input"].any()


@pytest.mark.slow
@shared.needs_shared
def test_units_of_visual_cortex_that_share_spikes_are_not_connected():
    cells = loadmat(shared.RECORDINGS / "visual_cortex.mat")["unit_t"].ravel()
    units = pp.read({str(n): cells[n - 1].ravel() for n in (7, 8, 11, 12, 13)}, time_unit="s")
    with pytest.warns(pp.PointprocWarning, match="counted twice"):
        assert not pp.connections(units)["connected"].any()


@pytest.mark.slow
@shared.needs_shared
@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
def test_a_tall_peak_that_no_shape_fits_well_is_still_found_among_many_pairs():
    # Its correlogram rises from 25 to 220 for a millisecond, just behind the sorter's hole.
    result = pp.connections(pp.read(shared.RECORDINGS / "open_field.npz"), jobs=1)
    assert result["status"].sel(source="18", target="23") == "excites"


@pytest.mark.slow
def test_a_synapse_just_behind_the_sorters_hole_is_found_at_its_own_strength():
    strengths = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        a, b = np.sort(rng.uniform(0, 300, (2, 2400)))
        b = np.r_[b, (a + 0.001 + rng.gamma(2, 0.0007, len(a)))[rng.random(len(a)) < 0.15]]
        is_seen = np.abs(b[:, None] - a).min(axis=1) > 0.001
        result = pp.connections(as_units(300, a=a, b=b[is_seen]), jobs=1)
        assert result["status"].values[0, 1] == "excites"
        strengths.append(result["strength"].values[0, 1])
    assert np.mean(strengths) == pytest.approx(0.15, abs=0.015)  # five standard errors
