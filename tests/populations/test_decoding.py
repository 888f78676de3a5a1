"""Decoders of paths, angles, labels and numbers, and the command that scores them."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pointproc as pp
from pointproc.questions.decoding import path
from pointproc.questions.decoding.scoring import score_decoder
from tests.commands import invoke
from tests.populations import made_up

pytestmark = pytest.mark.slow
LABELS = np.random.default_rng(0).permutation(list("abcd") * 60)


@pytest.fixture(scope="module")
def rat():
    units = made_up.place_cells(0, 25, 900)
    return pp.fit_decoder(units.between(0, 500), "position"), units.between(500, 900)


@pytest.fixture(scope="module")
def cued():
    units = made_up.in_trials(0, LABELS, effect=0.3)
    first, last = ({n: x[part] for n, x in units.items()} for part in np.s_[:100, 100:])
    return pp.fit_decoder(first, "cue"), last


def truth_for(found, units):
    signal = units["cell 0"].inputs["position"]
    return signal.at(found["time"].values).reshape(found.sizes["time"], -1)


@pytest.mark.parametrize("causal", [False, True])
def test_the_95_percent_region_holds_the_path_as_often_and_a_sharper_one_does_not(rat, causal):
    """Over seeds it covers 93.5% or 95%, with a deviation of 1.3%: one run in 200 fails."""
    decoder, later = rat
    found = decoder.decode(later, causal=causal)
    truth, masses = truth_for(found, later), found["posterior"].stack(cell=["y", "x"]).values
    cells = decoder.grid.cells_of(truth)
    assert np.median(np.linalg.norm(found["estimate"] - truth, axis=1)) < 0.2
    assert 0.9 < path.covers(masses, cells).mean() < 0.985
    assert path.covers(path.sharpened(masses, 2), cells).mean() < 0.9


def test_a_causal_decoder_ignores_later_spikes_and_the_other_does_not(rat):
    decoder, later = rat
    whole = later.between(500, 520)
    early = {name: x.times[x.times < 510] for name, x in whole.items()}
    silenced = {name: pp.SpikeTrain(x, start=500, stop=520) for name, x in early.items()}
    for causal in (True, False):
        a, b = (decoder.decode(x, causal=causal).sel(time=slice(510)) for x in (whole, silenced))
        assert np.allclose(a["estimate"], b["estimate"], atol=1e-4) == causal


@pytest.mark.parametrize("angle", [False, True])
def test_one_channel_or_an_angle_is_decoded(angle):
    units = made_up.place_cells(1, 15, 400, n_channels=1, angle=angle)
    found = pp.fit_decoder(units.between(0, 300), "position").decode(units.between(300, 400))
    errors = np.angle(np.exp(1j * (found["estimate"].values - truth_for(found, units))))
    assert np.median(np.abs(errors)) < (0.2 if angle else 0.1)


def test_units_of_two_days_make_one_decoder():
    days = [made_up.place_cells(seed, 8, 300, n_channels=1) for seed in (1, 2)]
    units = days[0].between(0, 200) | {f"later {name}": x for name, x in days[1].items()}
    decoder = pp.fit_decoder(units, "position")
    with pytest.raises(pp.PointprocError, match="one session at a time"):
        decoder.decode(units)
    found = decoder.decode(days[0].between(200, 300))
    assert np.median(np.abs(found["estimate"] - truth_for(found, days[0]))) < 0.15


def test_confidence_in_a_label_is_its_accuracy_and_grows_only_after_the_cue(cued):
    """The bound is three standard errors of the accuracy."""
    decoder, later = cued
    found = decoder.decode(later)
    accuracy = float((found["estimate"] == LABELS[100:]).mean())
    assert accuracy > 0.5
    assert found["posterior"].max("label").mean() == pytest.approx(accuracy, abs=0.12)
    early = decoder.decode(later, causal=True)["posterior"].sel(time=slice(0.5))
    assert early.max("label").mean() < 0.4


def test_a_number_is_decoded():
    numbers = np.random.default_rng(0).uniform(0, 10, 200)
    units = made_up.in_trials(0, numbers)
    decoder = pp.fit_decoder({name: x[:150] for name, x in units.items()}, "cue")
    found = decoder.decode({name: x[150:] for name, x in units.items()})
    assert np.corrcoef(found["estimate"], numbers[150:])[0, 1] > 0.8


@pytest.mark.parametrize("case", ["rat", "cued"])
def test_a_saved_decoder_gives_the_same_from_some_of_the_units(case, request, tmp_path):
    decoder, later = request.getfixturevalue(case)
    some = pp.Population(list(later.items())[:4]).between(0, 510)
    pp.save(decoder, tmp_path / "decoder")
    xr.testing.assert_identical(pp.load(tmp_path / "decoder").decode(some), decoder.decode(some))


def test_what_it_has_not_seen_is_refused_with_the_cure(cued):
    decoder, later = cued
    with pytest.raises(pp.PointprocError, match="has not seen the unit 'new'; leave"):
        decoder.decode(later | {"new": later["cell 0"]})
    with pytest.raises(pp.PointprocError, match="has not seen the cue 'e'; fit"):
        decoder.decode({"cell 0": later["cell 0"][:2].with_inputs({"cue": ["a", "e"]})})
    with pytest.raises(pp.PointprocError, match="Record more trials"):
        pp.fit_decoder({"cell 0": later["cell 0"][:3]}, "cue")


@pytest.mark.parametrize("labels", [LABELS[:60], np.repeat(list("abababab"), 8)])
def test_drift_is_not_decoded_but_a_true_effect_is(labels):
    """Four or more of ten at the 5% level come by chance once in a thousand."""

    def p_value(seed, **neurons):
        units = made_up.in_trials(seed, labels, 5, **neurons)
        return score_decoder(units, "cue", causal=False, seed=0, jobs=1).attrs["p_value"]

    assert sum(p_value(seed, effect=0, drift=0.5) < 0.05 for seed in range(10)) < 4
    assert p_value(0, effect=1) < 0.06


@pytest.mark.parametrize("labels", [list("ab") * 40, np.repeat(list("abababab"), 8)])
def test_chance_for_two_even_labels_is_a_half_however_well_they_are_decoded(labels):
    units = made_up.in_trials(0, labels, 5, effect=1)
    scores = score_decoder(units, "cue", causal=False, seed=0, jobs=1).attrs
    assert scores["accuracy"] > 0.9 and scores["chance"] == pytest.approx(0.5)


def test_a_label_in_one_block_is_refused():
    units = made_up.in_trials(0, np.repeat(list("ab"), 20), 3)
    with pytest.raises(pp.PointprocError, match="come in one block"):
        score_decoder(units, "cue", causal=False, seed=0, jobs=1)


@pytest.mark.parametrize("name", ["position", "cue"])
def test_the_command_scores_held_out_data_and_writes_its_folder(name, tmp_path):
    is_path = name == "position"
    units = made_up.place_cells(0, 10, 150, 1) if is_path else made_up.in_trials(0, LABELS[:60])
    pp.save(units, tmp_path / "units")
    done = invoke("decode", tmp_path / "units", "--json", "--out", tmp_path / "out")
    scores, saved = json.loads(done.stdout), pp.load(tmp_path / "out")
    assert scores["p_value"] == saved.attrs["p_value"] < 0.05
    assert scores["error"] < scores["chance"] if is_path else scores["accuracy"] > scores["chance"]
    (table,) = (tmp_path / "out").glob("*.csv")
    assert len(pd.read_csv(table)) == len(saved["truth"])
    assert "Methods" in (tmp_path / "out/report.html").read_text("utf-8")


def test_too_few_blocks_are_said_to_be_untestable():
    units = made_up.in_trials(0, np.repeat(list("abab"), 15), 3, effect=2)
    found = score_decoder(units, "cue", causal=False, seed=0, jobs=1)
    assert "cannot be tested: in 4 blocks" in found.attrs["summary"]


def test_whole_numbers_are_scored_in_their_own_unit_with_no_trial_lost():
    numbers = np.random.default_rng(0).integers(0, 40, 130).astype(float)
    found = score_decoder(made_up.in_trials(0, numbers, 5), "cue", causal=False, seed=0, jobs=1)
    assert found["truth"].values.tolist() == numbers.tolist()
    assert found.attrs["error"] < 7
