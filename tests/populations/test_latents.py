"""Shared factors and states, their registry, noise correlations, and the command."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pointproc as pp
from pointproc.estimators import registry
from pointproc.numerics.smooth_paths import PathPosterior, SmoothPaths, kinds_of
from pointproc.plots.latents import of_factors
from tests.commands import invoke
from tests.populations import made_up

slow = pytest.mark.slow
KINDS = {"factors": 2, "states": 3}


@pytest.fixture(scope="module", params=KINDS)
def case(request):
    units, truth = made_up.sharing(0, request.param, KINDS[request.param])
    return request.param, units, truth, pp.fit_population(units, estimator=request.param)


def truth_at(truth, latents):
    return truth[(latents["time"].values / made_up.FRAME).astype(int)]


@slow
def test_banded_algebra_is_that_of_the_whole_matrix():
    depth = np.r_[0:5, 0, 0:2, 0:20]
    prior = SmoothPaths(np.array([10.0]), kinds_of(depth))
    precision = np.hstack([prior.precision_times(row[:, None]) for row in np.eye(len(depth))])
    assert np.diag(np.linalg.inv(precision)) == pytest.approx(1)
    assert np.linalg.inv(precision)[10, 20] == pytest.approx(1 / np.e, abs=0.01)
    seen = np.random.default_rng(0).random((len(depth), 1))
    covariance, posterior = np.linalg.inv(precision + np.diagflat(seen)), PathPosterior(prior, seen)
    assert posterior.variances()[:, 0] == pytest.approx(np.diag(covariance))
    assert posterior.covariance_times(seen) == pytest.approx(covariance @ seen)


@slow
def test_the_true_latents_are_found_in_order(case):
    kind, units, truth, model = case
    found = model.latents(units)
    assert model.n_latents == found.sizes["latent"] == KINDS[kind]
    assert (np.diff(found["share"]) <= 0).all() and found["share"].sum() == pytest.approx(1)
    truth = truth_at(truth, found)
    errors = truth - found.values @ np.linalg.lstsq(found.values, truth, rcond=None)[0]
    assert (errors.var(axis=0) < 0.3 * truth.var(axis=0)).all()


@slow
def test_a_factors_band_holds_the_truth_about_as_often_as_it_says_and_a_halved_one_does_not():
    """Over seeds it holds 95%, with a deviation of 1.1%: one run in 100 fails."""
    units, truth = made_up.sharing(1, "factors", 1)
    found = pp.fit_population(units, estimator="factors").latents(units).isel(latent=0)
    errors = min((abs(truth_at(truth, found)[:, 0] - sign * found) for sign in (1, -1)), key=sum)
    assert 0.9 < (errors < 1.96 * found["standard_error"]).mean() < 0.98
    assert (errors < 0.98 * found["standard_error"]).mean() < 0.9


@slow
@pytest.mark.parametrize("kind", KINDS)
def test_units_that_share_nothing_have_no_latents_but_still_have_rates(kind):
    """The choice asks for three standard errors, so this fails under one run in a hundred."""
    for seed in range(3):
        units, _ = made_up.sharing(seed, "nothing", 0, 16, 100)
        model = pp.fit_population(units, estimator=kind)
        assert model.n_latents == model.latents(units).sizes["latent"] == 0
    rates = model.rates({"cell 0": units["cell 0"]}, [1.0, 2.0]).sel(unit="cell 1")
    assert rates.values == pytest.approx(len(units["cell 1"]) / 100, rel=0.01)
    assert len(model.simulate(duration=5, rng=0)) == 16


@slow
def test_some_units_give_the_rates_of_all_and_a_saved_model_gives_the_same(case, tmp_path):
    _, units, _, model = case
    others = pp.Population(list(units.items())[6:]).between(0, 100)
    times = np.r_[np.arange(0.25, 100, 0.5), 150]
    rates = model.rates(others, times)
    assert rates.dims == ("unit", "time") and rates[:, -1].isnull().all()
    counts = units.between(0, 100).counts(0.5)[:6, 0]
    assert np.mean([np.corrcoef(*x)[0, 1] for x in zip(counts, rates[:6, :-1], strict=True)]) > 0.3
    pp.save(model, tmp_path / "model")
    xr.testing.assert_identical(pp.load(tmp_path / "model").rates(others, times), rates)


@slow
def test_it_scores_its_own_simulation_well_and_unrelated_units_badly(case):
    _, units, _, model = case
    drawn, again = (model.simulate(like=units, rng=seed) for seed in (0, 1))
    totals = [sum(map(len, each.values())) for each in (drawn, units)]
    assert totals[0] == pytest.approx(totals[1], rel=0.15)
    mixed = drawn | dict(list(again.items())[::2])
    assert model.bits_per_spike(drawn) > max(0.05, 1.5 * model.bits_per_spike(mixed))
    assert model.log_likelihood(drawn) > model.log_likelihood(mixed)


@slow
def test_trials_of_any_lengths_come_first_and_are_empty_beyond_their_ends(case):
    _, units, _, model = case
    trials = units.around([10, 20, 30], (-1, 2))
    trials = {n: pp.Trials([x[0].between(-1, 1), x[1], x[2]]) for n, x in trials.items()}
    found = model.latents(trials)
    assert found.dims == ("trial", "time", "latent")
    assert found.sel(time=1.5, method="nearest").isnull().all("latent").values.tolist() == [1, 0, 0]
    whole = model.latents(units).sel(time=20.5, method="nearest")
    assert found[1].sel(time=0.5, method="nearest").values == pytest.approx(whole.values, abs=0.3)
    assert model.with_latents(trials, "cell 0").input_names == ("shared",)


@slow
def test_a_units_shared_input_does_not_depend_on_its_own_spikes(case):
    _, units, _, model = case
    changed = units | {"cell 0": units["cell 1"]}
    a, b, c = (
        model.with_latents(x, name).inputs["shared"]
        for x, name in [(units, "cell 0"), (changed, "cell 0"), (changed, "cell 2")]
    )
    assert a == b != c


@slow
def test_spikes_counted_twice_are_warned_of():
    units, _ = made_up.sharing(0, "nothing", 0, 6, 100)
    copies = np.union1d(units["cell 0"].times, units["cell 1"].times[::3] + 1e-5)
    units["cell 0"] = pp.SpikeTrain(copies, start=0, stop=100)
    with pytest.warns(pp.PointprocWarning, match="counted in two units, in 1 pair"):
        pp.fit_population(units, estimator="states")


def test_a_plugin_adds_a_population_estimator(monkeypatch):
    monkeypatch.setattr(registry, "_OF_POPULATIONS", pp.list_estimators(population=True))

    @pp.register_estimator("totals")
    @dataclass
    class Totals(pp.PopulationEstimator):
        jobs: int = 0

        def fit(self, units):
            return self.jobs, len(units["a"])

    assert pp.fit_population({"a": pp.SpikeTrain([1, 2])}, estimator="totals", jobs=3) == (3, 2)
    assert {"hawkes", "totals"} < pp.list_estimators(population=True).keys()
    with pytest.raises(pp.PointprocError, match=r"pass it to pp\.fit_population"):
        pp.fit(pp.SpikeTrain([1, 2]), "totals")


def test_a_network_scores_whole_windows():
    network = pp.ProcessNetwork({"a": pp.PoissonProcess(2)}, {})
    units = {"a": pp.SpikeTrain([1, 2], start=0, stop=5)}
    assert network.log_likelihood(units, whole=True) == pytest.approx(2 * np.log(2) - 10)


def test_noise_correlations_leave_out_the_conditions_but_keep_a_shared_gain():
    """The bound on the untied pair is three standard errors."""
    rng, sides = np.random.default_rng(0), np.tile([0, 1], 100)
    gain = rng.gamma(4, 0.25, 200)
    counts = rng.poisson((5 + 20 * sides) * np.array([gain, gain, np.ones(200)]))
    trains = (pp.Trials([np.arange(n) / 200 for n in row], start=0, stop=1) for row in counts)
    units = pp.Population(zip("abc", trains, strict=True))
    given = pp.noise_correlations(units.with_inputs({"side": np.array(["l", "r"])[sides]}))
    _, tied, untied = given["correlation"].sel(unit="a").values
    assert tied > 0.5 and abs(untied) < 0.21
    plain = pp.noise_correlations(units)["correlation"]
    assert plain.values == pytest.approx(np.corrcoef(counts))


@slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_command_says_which_predicts_better_and_writes_its_folder(kind, tmp_path):
    units, _ = made_up.sharing(0, kind, 2, 16, 130)
    if kind == "factors":
        units = units.around(np.arange(0, 128, 2), (0, 2)).with_inputs({"side": ["l", "r"] * 32})
    pp.save(units, tmp_path / "units")
    flags = "--json", "--out", tmp_path / "out", "--stimulus-duration", "0.5"
    done = invoke("latents", tmp_path / "units", *flags)
    found = json.loads(done.stdout)
    layers = [x for panel in of_factors(pp.load(tmp_path / "out")) for x in panel.layers]
    shades = [layer.x.tolist() for layer in layers if layer.label == "stimulus"]
    assert shades == ([[0, 0.5]] * 2 if kind == "factors" else [])
    assert ("had no effect" in done.stderr) == (kind == "states")
    assert found["better"] == kind and found[f"n_{kind}"] == 2
    assert len(pd.read_csv(tmp_path / "out/units.csv")) == 16
    assert found["summary"] in (tmp_path / "out/report.html").read_text("utf-8")
    assert found["summary"] in invoke("show", tmp_path / "out").stdout


def poisson_units(rng, logs):
    """Named by whole numbers."""
    return dict(enumerate(made_up.firing(rng, 6 * np.exp(each), bursts=0) for each in logs))


@slow
@pytest.mark.filterwarnings("ignore:A factor changes over")
def test_slow_drifts_are_shared_only_if_they_are_the_same():
    """Chance passes a drift in one fit of ten at most, so this fails about one run in 300."""
    counts = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        drifts = 0.3 * np.array([made_up.wave(rng, 3000, 225) for _ in range(12)])
        counts.append(pp.fit_population(poisson_units(rng, drifts), estimator="factors").n_latents)
    assert np.count_nonzero(counts) <= 2
    with pytest.warns(pp.PointprocWarning, match="do not trust the count"):
        assert pp.fit_population(
            poisson_units(rng, drifts[[0] * 12]), estimator="factors"
        ).n_latents


@slow
@pytest.mark.filterwarnings("error:A state changes over")
def test_a_rare_strong_state_is_found():
    rng = np.random.default_rng(0)
    is_in = np.isin(np.arange(5000) // 25, rng.choice(200, 8))
    units = poisson_units(rng, np.outer(rng.normal(0, 1.5, 20), is_in))
    assert pp.fit_population(units, estimator="states").n_latents == 2


def test_neither_unequal_trials_nor_a_coarse_clock_make_a_noise_correlation():
    """The bounds are three standard errors."""
    rng = np.random.default_rng(0)
    stops = rng.uniform(0.3, 1.5, 100)

    def responding():
        spikes = (np.sort(rng.uniform(0, 0.2, rng.poisson(20))) for _ in stops)
        return pp.Trials(
            pp.SpikeTrain(x, start=0, stop=b) for x, b in zip(spikes, stops, strict=True)
        )

    def coarse():
        return pp.SpikeTrain(np.flatnonzero(rng.random(4000) < 0.8) / 10, start=0, stop=400)

    for make, most in (responding, 0.3), (coarse, 0.075):
        assert abs(pp.noise_correlations({"a": make(), "b": make()})["correlation"][0, 1]) < most
