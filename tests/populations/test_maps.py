"""Rate maps, their information and their test."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pointproc as pp
from tests.commands import invoke
from tests.populations import made_up


@pytest.mark.slow
def test_drifting_bursty_cells_are_tuned_only_by_chance_and_place_cells_always():
    """The bound on the false finds fails one run in a thousand."""
    flat = [made_up.place_cells(seed, 10, 120, height=0) for seed in range(15)]
    p_values = np.concatenate([pp.rate_maps(units, "position")["p_value"] for units in flat])
    assert (p_values <= 0.05).sum() <= stats.binom.isf(0.001, len(p_values), 0.05)
    tuned = pp.rate_maps(made_up.place_cells(0, 10), "position")
    assert (tuned["q_value"] < 0.05).all()


def test_a_known_field_is_found_with_its_information_and_a_flat_one_has_none():
    rng = np.random.default_rng(0)
    path = made_up.walk(rng, 600)
    rate = 1 + 20 * np.exp(-((path - [0.5, -0.3]) ** 2).sum(axis=1) / 0.15)
    units = pp.Population(field=made_up.firing(rng, rate), flat=made_up.firing(rng, 0 * rate + 0.3))
    units = units.with_inputs({"xy": pp.Signal(path, sampling_rate=25)})
    maps = pp.rate_maps(units, "xy")
    field = maps["rate"].sel(unit="field")
    peak = field.max("y").idxmax("x"), field.max("x").idxmax("y")
    assert peak == pytest.approx((0.5, -0.3), abs=0.15)
    truth = np.mean(rate * np.log2(rate / rate.mean())) / rate.mean()
    assert maps["information"].values == pytest.approx([truth, 0], abs=0.1)
    ax = pp.plots.rate_map(maps, "field", ax=Figure().subplots())
    assert ax.has_data() and ax.get_aspect() == 1
    assert maps["occupancy"].sum() == pytest.approx(600)
    assert (field.isnull() == (maps["occupancy"] == 0)).all()


def test_a_corridor_has_square_cells_unless_bins_are_given():
    units = made_up.place_cells(0, 1, 100)
    path = units["cell 0"].inputs["position"].values * [4, 1]
    units = units.with_inputs({"position": pp.Signal(path, sampling_rate=25)})
    maps = pp.rate_maps(units, "position")
    assert np.diff(maps["x"])[0] == pytest.approx(np.diff(maps["y"])[0], rel=0.1)
    assert pp.rate_maps(units, "position", bins=(5, 3))["rate"].shape == (1, 3, 5)


def test_an_angles_curve_wraps_round():
    rng = np.random.default_rng(0)
    heading = made_up.wave(rng, 5000, 12).cumsum() * 0.1 % (2 * np.pi)
    cell = made_up.firing(rng, 5 * np.exp(2 * np.cos(heading)))
    signal = pp.Signal(heading, sampling_rate=25, circular=True)
    curve = pp.rate_maps({"a": cell.with_inputs({"h": signal})}, "h")["rate"].sel(unit="a")
    assert curve.values == pytest.approx(5 * np.exp(2 * np.cos(curve["bin"].values)), 0.3, 1)


@pytest.mark.slow
def test_labels_in_blocks_are_not_credited_with_drift_but_a_true_effect_is_found():
    """The bound fails one run in a thousand."""
    labels = np.repeat(list("abab"), 20)
    drifting = pp.rate_maps(made_up.in_trials(0, labels, 100, effect=0, drift=0.5), "cue")
    assert (drifting["p_value"] <= 0.05).sum() <= stats.binom.isf(0.001, 100, 0.05)
    mixed = np.random.default_rng(0).permutation(list("abcd") * 20)
    assert (pp.rate_maps(made_up.in_trials(0, mixed, effect=1), "cue")["q_value"] < 0.05).sum() > 7


@pytest.mark.slow
def test_a_first_look_has_the_gallery_and_its_numbers(tmp_path):
    units = made_up.place_cells(0, 4, 200)
    pp.save(units, tmp_path / "cells")
    invoke("analyze", tmp_path / "cells", "--quick", "--out", tmp_path / "out")
    table, maps = pd.read_csv(tmp_path / "out/summary.csv"), pp.rate_maps(units, "position")
    assert table["map_position_information"].values == pytest.approx(maps["information"], 1e-3)
    assert "It is tuned to position" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("is_number", [False, True])
def test_a_condition_whose_mix_changes_slowly_is_not_credited_with_drift(is_number):
    """The bound fails one run in a thousand."""
    p_values = []
    for seed in range(12):
        trend = np.linspace(-1, 1, 60) + 0.7 * np.random.default_rng(seed).normal(size=60)
        cues = trend if is_number else np.where(trend > 0, "a", "b")
        units = made_up.in_trials(seed, cues, effect=0, drift=0.5)
        p_values += list(pp.rate_maps(units, "cue")["p_value"].values)
    assert np.sum(np.less_equal(p_values, 0.05)) <= stats.binom.isf(0.001, 120, 0.05)


def test_a_regular_design_does_not_hide_tuning():
    blocks = made_up.in_trials(0, np.repeat(list("ab") * 10, 3), 1, effect=3)
    assert pp.rate_maps(blocks, "cue")["p_value"] < 0.01
    turntable = np.arange(5000) / 40 % (2 * np.pi)
    cell = made_up.firing(np.random.default_rng(0), 5 * np.exp(np.cos(turntable)))
    cell = cell.with_inputs({"h": pp.Signal(turntable, sampling_rate=25, circular=True)})
    assert pp.rate_maps({"a": cell}, "h")["p_value"] < 0.05


def test_a_number_takes_edges():
    units = made_up.in_trials(0, np.random.default_rng(0).uniform(0, 9, 30), 1)
    assert pp.rate_maps(units, "cue", bins=[0, 2, 10])["bin"].values.tolist() == [1, 6]
