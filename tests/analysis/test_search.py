"""`analyze` ends with a model, and names the mishaps that it must not model."""

import json
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pointproc as pp
from pointproc.estimators import Adaptive
from pointproc.trains.mishaps import mishaps, shared_gaps
from tests import driven_neurons
from tests.commands import invoke
from tests.shared import ROOT
from tests.strategies import ADAPTING, GAMMA


@pytest.mark.slow
def test_a_steady_neuron_keeps_the_simple_model_and_a_wandering_one_is_cured():
    """A sound neuron is failed, or gets a richer model, in 5% of trains."""
    times = np.arange(0, 100, 0.1)
    speed = np.exp(0.2 * driven_neurons.smooth_noise(np.random.default_rng(0), len(times), 40))
    units = {
        "steady": ADAPTING.simulate(600, rng=0),
        "wandering": pp.RateModulatedProcess(ADAPTING, speed, times).simulate(duration=100, rng=0),
    }
    result = pp.analyze(units, jobs=1)
    steady, wandering = (result["units"][name].attrs for name in units)
    assert (steady["best_kind"], steady["needed"]) == ("steady", "remembers one interval")
    assert wandering["status"] == "not stationary"
    assert wandering["best_status"] in ("passed", "detectable but small")
    assert "its rate wanders by" in wandering["needed"]
    assert wandering["best_q_value"] >= wandering["best_p_value"]
    scores = [
        f(result, "wandering").log_likelihood(units["wandering"])
        for f in (pp.best_model, pp.fitted_model)
    ]
    assert scores[0] > scores[1]


@pytest.mark.slow
def test_a_long_steady_train_is_given_no_long_past_and_a_wandering_one_is():
    """Chance gave a steady train of twice this length one in 1 of 40 seeds."""
    steady = ADAPTING.simulate(15_000, rng=0)
    model = Adaptive().fit(steady)
    assert (model.order, model.long_past, Adaptive().findings(steady, model).lead) == (1, None, 0)
    speed = np.exp(0.1 * driven_neurons.smooth_noise(np.random.default_rng(0), 15_000, 200))
    wandering = pp.SpikeTrain.from_intervals(steady.intervals * speed)
    model = Adaptive().fit(wandering)
    assert model.long_past is not None
    assert Adaptive().findings(wandering, model).lead > 50


@pytest.mark.slow
def test_where_no_model_passes_what_is_left_is_said_with_its_size():
    summary = pp.analyze(ADAPTING.simulate(600, rng=0), "renewal")["units/train"].attrs
    assert "dependence is left at lag 1 (a correlation of 0.7" in summary["best_verdict"]


def test_an_analysis_from_before_the_search_has_a_best_model():
    old = pp.load(ROOT / "data/archives/v1/analysis")
    assert repr(pp.best_model(old)) == repr(pp.fitted_model(old, drift=True))


@pytest.mark.slow
def test_a_gap_is_named_and_its_option_cuts_it_out(tmp_path):
    cell = pp.RenewalProcess(stats.gamma(4, scale=1 / 68))
    first, second = (cell.simulate(duration=30, rng=seed).times for seed in (0, 1))
    pp.to_pandas(pp.SpikeTrain(np.r_[first, 3630 + second])).to_csv(tmp_path / "x.csv", index=False)

    def summary(*options):
        done = invoke("analyze", tmp_path / "x.csv", "--json", "--estimator", "poisson", *options)
        return json.loads(done.stdout)["units"]["x"]

    found = summary()
    assert (found["best_status"], found["status"]) == ("gap", "not stationary")
    assert "silent from 29.9" in found["verdict"]
    assert "the rate is 1" in found["verdict"]
    cured = summary("--skip", found["next_step"].split("--skip ")[1].split(",")[0])
    assert (cured["n_spikes"], cured["n_trials"]) == (found["n_spikes"], 2)
    assert cured["rate_hz"] == pytest.approx(17, rel=0.05)


def test_silence_in_all_units_at_once_shows_a_gap_that_none_shows_alone():
    units = [pp.PoissonProcess(1).simulate(duration=200, rng=seed).times for seed in range(20)]
    units = [pp.SpikeTrain(times[(times < 100) | (times > 110)]) for times in units]
    assert not mishaps(units[0])
    assert "every unit is silent from 99." in mishaps(units[0], shared_gaps(units))[0].words


@pytest.mark.parametrize("seed", range(5))
def test_a_place_cells_silences_and_a_fast_cells_intervals_are_no_mishap(seed):
    assert not mishaps(driven_neurons.place(np.random.default_rng(seed))[1])
    assert not mishaps(pp.PoissonProcess(200).simulate(20_000, rng=seed))


@pytest.mark.slow
def test_spikes_counted_twice_are_counted():
    times = GAMMA.simulate(200, rng=0).times
    train = pp.SpikeTrain(np.sort(np.r_[times, times[::10] + 1e-4]))
    assert (
        "21 of 222 spikes look counted twice"
        in pp.analyze(train, "poisson")["units/train"].attrs["verdict"]
    )
    with pytest.warns(pp.PointprocWarning, match="Dropped 21"):
        assert pp.read(train, dead_time=0.00016)["train"].n_spikes == 201


@pytest.mark.parametrize("skew", [0.01, 1, 300, 1e5])
def test_the_inverse_gaussians_quantiles_are_exact_and_silent(skew):
    process, draws = (
        pp.RenewalProcess(stats.invgauss(skew, scale=0.1 / skew)),
        np.geomspace(1e-6, 25, 50),
    )
    with warnings.catch_warnings(action="error"):
        intervals = process.next_inverse(draws, np.empty((50, 0)))
    np.testing.assert_allclose(-process.distribution.logsf(intervals), draws, rtol=1e-5)


@pytest.fixture(scope="module")
def driven():
    """A train with an input, and its analysis."""
    _, train = driven_neurons.filtered(np.random.default_rng(0), 40)
    return train, pp.analyze(train)


@pytest.mark.slow
def test_a_driven_unit_has_figures_of_its_input_and_a_rate_to_its_end(driven):
    train, result = driven
    for name in ("effects", "tuning", "response", "opening_rate"):
        assert getattr(pp.plots, name)(result, ax=Figure().subplots()).has_data()
    assert result["units/train/whole_rate"]["time"][-1] == train.stop
    assert len(pp.plots.overview(result, figure=Figure()).subfigs) == 7


@pytest.mark.slow
def test_only_the_model_that_is_kept_is_simulated_and_the_plain_one_keeps_its_nodes(driven):
    train, result = driven
    unit = result["units/train"]
    assert unit["best_checks"].attrs["calibrated"]
    assert not unit["checks"].attrs["calibrated"]
    assert "too kind" in unit["checks"].attrs["method"]
    hazard = unit["hazard"]
    assert ((hazard["lower"] <= hazard["hazard"]) & (hazard["hazard"] < hazard["upper"])).all()
    assert pp.validate(pp.fitted_model(result), train, n_simulations=19).attrs["calibrated"]
