"""The PSTH, the test for a response, and an experiment from its file to its summary."""

import json
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import pointproc as pp
from pointproc.analysis.responding import responses_of
from pointproc.plots import trials as figures
from pointproc.questions.responses import locking
from pointproc.questions.responses.brief import brief_changes
from pointproc.questions.responses.onset import response_in
from pointproc.questions.responses.raster import Raster
from pointproc.questions.responses.selectivity import selectivities
from tests import studies
from tests.commands import invoke
from tests.experiments import as_nwb, save_nwb, spikes_of, trials_table
from tests.responding_neurons import (
    AT_REST,
    NOISES,
    SHAPES,
    STEP,
    TIMES,
    Neuron,
    Tagged,
    at_rest,
    neuron,
)

pytestmark = pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")

STEP_UP = Neuron(3 + 25.0 * ((TIMES > 0.08) & (TIMES < 0.5)), 0.08)


def at_times(found, name):
    return np.interp(TIMES, found["time"], found[name])


def p_value_of(trials, rng):
    return pp.responsiveness(trials, rng=rng)["p_value"].item()


@pytest.mark.slow
def test_false_alarms_are_neither_rarer_nor_commoner_than_the_level(monkeypatch):
    """Of even p-values, the five kinds or their sum fall outside these limits with chance 0.005."""
    monkeypatch.setattr(locking, "_BATCHES", {99: 0})  # more shifts only refine a small p-value
    rng, none = np.random.default_rng(0), np.empty((0, 2))
    rasters = [[Raster.of(at_rest(rng, kind)) for _ in range(120)] for kind in AT_REST]
    p_values = np.array([[locking.locking_p_value(r, none, rng) for r in row] for row in rasters])
    assert 11 <= (p_values < 0.05).sum() <= 42
    assert (p_values < 0.25).sum(axis=1) == pytest.approx([29] * len(AT_REST), abs=16)


@pytest.mark.parametrize("noise", NOISES)
def test_a_step_is_found_in_twenty_trials(noise):
    rng = np.random.default_rng(0)
    assert max(p_value_of(STEP_UP.trials(rng, 20, noise), rng) for _ in range(3)) < 0.01


def test_a_drift_that_goes_either_way_is_no_response_and_one_that_goes_one_way_is():
    """Even shifts would call 14 rises among 20 steep drifts a response. A sign test gives 0.12."""
    rng = np.random.default_rng(0)
    rising = 160 * (TIMES - TIMES[0]) / 1.5

    def p_value(n_rising):
        rates = [rising] * n_rising + [rising[::-1]] * (20 - n_rising)
        return p_value_of(pp.Trials([Neuron(rate, 0).trials(rng, 1)[0] for rate in rates]), rng)

    assert p_value(14) > 0.05
    assert p_value(20) < 0.001


@pytest.mark.parametrize(
    "truth",
    [
        Tagged(),
        Tagged(baseline=0.2, width=0.001),
        Tagged(60, (-5, 10), delay=0.0122, width=0.004),
        Tagged(window=(0, 5), delay=2.3033, width=0.003),
        Tagged(slow=30, delay=0.1),
        Tagged(200, baseline=50, width=0.005, chance=0),
        Tagged(200, baseline=60, delay=0.7033, width=0.004, chance=0),
    ],
    ids=["tagged", "silent", "long", "late", "on a slow one", "a pause", "a late pause"],
)
def test_a_brief_response_keeps_its_height_in_a_long_window(truth):
    rng = np.random.default_rng(0)
    trials = truth.trials(rng)
    found = responses_of(trials, rng)
    extreme = np.max if truth.chance else np.min
    heights = [
        extreme(pp.psth(trials)["rate"].values),
        extreme(found.curves["rate"].values),
        extreme(figures.psth(found.curves, detail=0.1).layers[-1].y),
        found.overall.response.rate,
    ]
    assert heights == pytest.approx([truth.height] * 4, rel=0.25, abs=0.2 * truth.baseline)
    assert np.ptp(np.diff(found.curves["time"])) < 1e-9
    onset, slack = (0, 0.005) if truth.slow else (truth.delay, 0.001)
    assert found.overall.response.latency == pytest.approx(onset, abs=slack)


def test_spikes_with_no_jitter_all_stay_in_the_psth():
    found = pp.psth(pp.Trials([[0.5]] * 30, start=0, stop=1))
    assert found["rate"].sel(time=slice(0.499, 0.501)).sum() * 0.0005 == pytest.approx(1, rel=0.15)


def test_a_neuron_that_light_does_not_reach_has_a_flat_psth_of_the_usual_size():
    rng = np.random.default_rng(0)
    curves = responses_of(Tagged(chance=1e-9).trials(rng), rng).curves
    np.testing.assert_allclose(curves["rate"], 5, rtol=0.3)
    assert curves.sizes["time"] == 500
    assert "credible interval" in curves.attrs["band"]


def test_partial_trials_neither_hide_a_response_nor_lower_it():
    rng = np.random.default_rng(0)
    whole = STEP_UP.trials(rng, 100)
    windows = [(-0.5, -0.3), (-0.5, 0.1), (0.3, 1), *((-0.5, x) for x in rng.uniform(0.3, 1, 97))]
    trials = pp.Trials([part.between(*window) for part, window in zip(whole, windows, strict=True)])
    found = pp.responsiveness(trials, rng=rng)
    assert found["p_value"] < 0.001
    assert found["latency"] == pytest.approx(0.08, abs=0.01)
    assert found["response_rate"] == pytest.approx(28, rel=0.1)
    rates = pp.psth(trials)["rate"].interp(time=[-0.2, 0.2, 0.45, 0.8])
    np.testing.assert_allclose(rates, [3, 28, 28, 3], atol=3)


def test_trials_that_end_early_under_one_label_make_no_preference():
    """The first p-value is under 0.002 with that chance at most."""
    rng = np.random.default_rng(0)
    late = 5 + 100.0 * (TIMES > 0.8)

    def p_value(gain):
        aborted = [part.between(-0.5, 0.85) for part in Neuron(gain * late, 0).trials(rng, 15)]
        trials = pp.Trials([*aborted, *Neuron(late, 0).trials(rng, 45)])
        labelled = trials.with_inputs({"outcome": ["error"] * 15 + ["correct"] * 45})
        return selectivities(labelled, None, rng)[0].p_value

    assert p_value(1) > 0.002 > p_value(3)


def test_neither_a_coarse_clock_nor_trials_of_many_lengths_make_a_response():
    """Each of the four p-values is under 0.002 with that chance at most."""
    rng = np.random.default_rng(0)
    ticks = [np.flatnonzero(rng.random(100) < 0.3) / 100 - 0.5 for _ in range(300)]
    coarse = pp.Trials(ticks, start=-0.5, stop=0.5)
    flat = Neuron(np.full(len(TIMES), 40.0), 0).trials(rng, 200)
    ragged = pp.Trials([part.between(-rng.uniform(0.1, 0.5), rng.uniform(0.2, 1)) for part in flat])
    for trials, rate in ((coarse, 30), (ragged, 40)):
        assert p_value_of(trials, rng) > 0.002
        np.testing.assert_allclose(pp.psth(trials)["rate"].quantile([0.02, 0.98]), rate, rtol=0.1)


@pytest.mark.slow
def test_the_latencys_interval_covers_the_onset_neither_seldom_nor_always():
    """At a true 95%, none of 120 or more than 14 miss with chance 0.003."""
    rng, n_missing, n_too_wide = np.random.default_rng(0), 0, 0
    for shape in SHAPES * 24:
        truth = neuron(rng, shape)
        raster = Raster.of(truth.trials(rng, 60))
        found = response_in(raster, brief_changes(raster))
        has_its_sign = (found.rate < found.baseline_rate) == (shape == "suppression")
        n_missing += not (has_its_sign and found.earliest <= truth.latency <= found.latest)
        n_too_wide += found.latest > truth.latency + 0.05
    assert 1 <= n_missing <= 14
    assert n_too_wide <= 12


@pytest.mark.parametrize(
    ("rate", "latency", "rates"),
    [
        (STEP_UP.rate, 0.08, (3, 28)),
        (5 + 20 * ((TIMES > -0.1) & (TIMES < 0.3)), -0.1, (5, 25)),
        (5 + 10 * (TIMES > -0.35) + 20 * (TIMES > 0.1), 0.1, (15, 35)),
        (20 - 18 * (TIMES > 0.05) + 48 * (TIMES > 0.15) - 30 * (TIMES > 0.4), 0.05, (20, 2)),
    ],
    ids=["a step", "leads its event", "after an earlier event", "a dip and a rebound"],
)
def test_the_response_is_the_first_clear_change_that_belongs_to_the_event(rate, latency, rates):
    found = pp.responsiveness(Neuron(rate, latency).trials(np.random.default_rng(0), 200), rng=0)
    assert found["latency"] == pytest.approx(latency, abs=0.02)
    measured = found["baseline_rate"].item(), found["response_rate"].item()
    assert measured == pytest.approx(rates, abs=2.5)


@pytest.mark.slow
def test_the_psths_band_covers_the_rate_and_not_one_half_as_high_again():
    """One neuron's share has a standard deviation near 0.06, so the mean's is 0.006."""
    rng, shares = np.random.default_rng(0), []
    for shape, noise in [*product(SHAPES, NOISES)] * 7:
        truth = neuron(rng, shape)
        found = pp.psth(truth.trials(rng, 60, noise))
        rates = np.outer([1, 1.5], truth.mean_rate(noise))
        covered = (at_times(found, "lower") <= rates) & (rates <= at_times(found, "upper"))
        shares.append(covered.mean(axis=1))
    of_truth, of_higher = np.mean(shares, axis=0)
    assert 0.92 < of_truth < 0.98
    assert of_higher < 0.4


def test_the_psth_of_a_step_beats_a_kernel_of_any_width():
    rng, errors = np.random.default_rng(0), []
    for _ in range(10):
        trials = STEP_UP.trials(rng, 60)
        raw = np.histogram(trials.all_times, len(TIMES), (-0.5, 1))[0] / 60 / STEP
        kernels = [
            ndimage.gaussian_filter1d(raw, width / STEP) for width in (0.005, 0.01, 0.02, 0.04)
        ]
        rates = np.array([at_times(pp.psth(trials), "rate"), *kernels])
        errors.append(((rates - STEP_UP.rate) ** 2).mean(axis=1))
    ours, *theirs = np.mean(errors, axis=0)
    assert ours < min(theirs)


def test_a_psth_by_condition_has_each_ones_rate_even_a_silent_ones():
    rng = np.random.default_rng(0)
    parts = [*STEP_UP.trials(rng, 60), *pp.Trials([[]] * 40, start=-0.5, stop=1)]
    trials = pp.Trials(parts).with_inputs({"side": ["left"] * 60 + ["right"] * 40})
    found = pp.psth(trials, by="side")
    assert found["n_trials"].values.tolist() == [60, 40]
    np.testing.assert_allclose(found["rate"].sel(time=0.3, method="nearest"), [28, 0], atol=3)
    with pytest.raises(pp.PointprocError, match="Did you mean 'side'"):
        pp.psth(trials, by="sides")
    with pytest.raises(pp.PointprocError, match=r"Trials\.around"):
        pp.psth(trials[0])


def test_nothing_found_comes_with_what_would_have_been():
    found = pp.responsiveness(pp.Trials([[]] * 20, start=-0.5, stop=1), rng=0)
    assert (found["p_value"], found["sign"]) == (1, 0)
    assert np.isnan(found["latency"])
    assert "A rise of 1.1 Hz for 300 ms" in found.attrs["summary"]


@pytest.mark.slow
def test_random_labels_are_seldom_preferred_and_a_true_one_is():
    """At a true 5%, more than 13 of 100 are found with chance 5e-4."""
    rng = np.random.default_rng(0)
    trials = pp.Trials([*STEP_UP.trials(rng, 20, "gain"), *neuron(rng, "flat").trials(rng, 20)])
    sides = np.repeat(["left", "right"], 20)

    def tested(labels):
        return selectivities(trials.with_inputs({"side": labels}), None, rng)[0]

    assert sum(tested(rng.permutation(sides)).p_value < 0.05 for _ in range(100)) <= 13
    assert tested(sides).p_value < 0.01
    assert tested(sides).is_blocked


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    rng = np.random.default_rng(0)
    table = trials_table(rng, 60).replace({"right": "=right"}).drop(columns="reward_time")
    named = table.replace({"=right": "right"})
    flat = Neuron(np.full(len(TIMES), 5.0), 0)
    units = [spikes_of(rng, named, STEP_UP, 0.3), spikes_of(rng, named, flat), [], [30.0]]
    return save_nwb(as_nwb(table, units), tmp_path_factory.mktemp("session") / "session.nwb")


ALIGN = ("--align", "cue_time", "--window", -0.5, 1, "--input", "side=side")


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
def test_the_command_goes_from_a_file_to_who_responds(session, tmp_path):
    done = invoke("analyze", session, *ALIGN, "--out", tmp_path / "out", "--json", "--jobs", 1)
    units, table = json.loads(done.stdout)["units"], pd.read_csv(tmp_path / "out/summary.csv")
    first = units["0"]
    assert "ms after cue_time, from " in first["response"]
    assert "Hz; more for side = left." in first["response"]
    assert first["latency_s"] == pytest.approx(0.08, abs=0.03)
    assert first["response_q_value"] < 0.01 < units["1"]["response_q_value"]
    for column in table.columns[table.columns.get_loc("response_p_value") :]:
        printed = pd.Series([unit[column] or np.nan for unit in units.values()])
        written = table[column].replace(0, np.nan)
        pd.testing.assert_series_equal(printed, written, check_names=False, check_dtype=False)

    stored = pp.load(tmp_path / "out")
    model = stored["units/0/model_psth"]["rate"].sel(condition="left")
    assert model.sel(time=slice(0.15, 0.45)).mean() == pytest.approx(28, rel=0.15)
    assert model.sel(time=slice(-0.5, 0)).mean() == pytest.approx(3, rel=0.4)
    assert "1 of 2 units respond" in invoke("show", tmp_path / "out").stdout

    reading = {"align": "cue_time", "window": (-0.5, 1), "inputs": {"side": "side"}}
    again = pp.analyze(session, "poisson", jobs=1, **reading)
    assert (
        again["summary"]["response"].values.tolist()
        == stored["summary"]["response"].values.tolist()
    )
    many = pp.responsiveness(pp.read(session, **reading), rng=0)
    assert (many["q_value"] < 0.01).values.tolist() == [True, False, False, False]


def test_an_estimators_own_setting_named_window_still_reaches_it():
    @dataclass(frozen=True)
    class Windowed(pp.Estimator):
        window: float = 1.0

        def fit(self, train):
            return pp.PoissonProcess(self.window)

    result = pp.analyze(pp.PoissonProcess(5).simulate(20, rng=0), Windowed(), window=5.0)
    assert json.loads(result.attrs["settings"]) == {"window": 5.0}


@pytest.mark.parametrize(
    ("flags", "rates", "words"),
    [
        (["--by", "side=left,=right"], (13.5, 6.15), "From side = left to side = =right, after"),
        ([], (6.15, 13.5), "From side = =right to side = left"),
        (["--before-after"], (3, 9.8), "From before cue_time to after it."),
    ],
)
def test_contrast_compares_labels_or_before_with_after(session, flags, rates, words):
    found = json.loads(invoke("contrast", session, *ALIGN, *flags, "--json").stdout)
    rate = found["units"]["0"]["rate"]
    assert found["compared"].startswith(words)
    assert (rate["first"], rate["second"]) == pytest.approx(rates, abs=1.5)
    assert rate["p_value"] < 0.001 < found["units"]["1"]["rate"]["p_value"]
    assert found["units"]["2"]["variability"]["p_value"] is None


@pytest.mark.slow
def test_neither_the_length_of_trials_nor_their_rate_passes_for_a_change_of_shape():
    """At a true 5%, more than 5 of 20 are rejected with chance 3e-4, for each measure."""
    alarms = studies.alarms_in_longer_trials
    assert alarms(20, pp.PoissonProcess(10)).max() <= 5
    assert alarms(20, pp.PoissonProcess(30))[1:3].max() <= 5
    assert alarms(5, pp.PoissonProcess(20, refractory=0.05))[1] >= 4


@pytest.mark.slow
def test_two_copies_of_an_input_each_add_little_and_carry_much_alone():
    rng, time = np.random.default_rng(0), np.arange(0, 150, 0.02)
    place = np.sin(0.7 * time + np.sin(0.2 * time))
    field = 0.1 + np.exp(-((place - 0.3) ** 2) / 0.05)
    train = pp.RateModulatedProcess(pp.PoissonProcess(30), field, times=time).simulate(
        duration=149, rng=rng
    )
    signals = {
        "x": place,
        "copy": place + 0.01 * rng.normal(size=len(time)),
        "decoy": np.sin(0.31 * time),
    }
    train = train.with_inputs({name: pp.Signal(x, times=time) for name, x in signals.items()})
    found = pp.effects(pp.fit(train), train)
    relative = field / field.mean()
    alone = found["bits_per_spike_alone"]
    np.testing.assert_allclose(
        alone.sel(input=["x", "copy"]), np.mean(relative * np.log2(relative)), rtol=0.2
    )
    assert abs(alone.sel(input="decoy")) < 0.05
    assert found["bits_per_spike"].sel(input=["x", "copy"]).max() < alone.sel(input="x") / 2
    assert found.attrs["summary"].count("alone it carries 0.") == 2


def during(start, stop):
    return (start <= TIMES) & (stop > TIMES)


@pytest.mark.parametrize(
    ("rate", "latency"),
    [
        (5 + 30 * (during(-1, -0.4) | during(0.05, 1)), 0.05),  # after the last trial's tail
        (5 + 20 * during(-0.25, 1) + 40 * during(0.08, 0.2), 0.08),  # after a fixation
        (5 + 15 * during(0.05, 0.35) + 120 * during(0.55, 0.65), 0.05),  # before a larger one
        (5 + 30 * during(-0.15, 0.1), -0.15),  # around a movement
    ],
)
def test_the_response_is_told_from_other_changes(rate, latency):
    found = pp.responsiveness(Neuron(rate, latency).trials(np.random.default_rng(0), 60), rng=0)
    assert (found["sign"], found["latency"]) == (1, pytest.approx(latency, abs=0.025))


@pytest.mark.slow
def test_a_preference_says_when_it_holds_and_takes_any_number():
    def sentence(rates, values):
        rng = np.random.default_rng(0)
        parts = [Neuron(rate, 0).trials(rng, 1)[0] for rate in rates]
        return responses_of(pp.Trials(parts).with_inputs({"x": values}), rng).in_words

    late = [3 + 40 * during(0.05, 0.15), 3 + 40 * during(0.4, 0.95)] * 30
    assert "more for x = b from " in sentence(late, ["a", "b"] * 30)
    higher = [25 + 5 * during(0.1, 0.4), 3 + 20 * during(0.1, 0.4)] * 30
    assert "x = a, as before the event" in sentence(higher, ["a", "b"] * 30)
    gains = np.random.default_rng(1).permutation(60) / 59
    graded = [3 + 60 * gain * during(0.1, 0.4) for gain in gains]
    assert "most for x = 0.678 to 1." in sentence(graded, gains)


def test_events_that_count_from_each_trials_start_are_refused():
    train = pp.PoissonProcess(5).simulate(duration=250, rng=0)
    with pytest.raises(pp.PointprocError, match="add its start"):
        pp.Trials.around(train, np.linspace(1, 1.3, 80), (-0.5, 1))
