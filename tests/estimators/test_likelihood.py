"""Fits by likelihood. "Within four standard errors" has a false-alarm rate of 1e-4 each."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from tests.shared import RECORDINGS, needs_shared
from tests.strategies import ADAPTING, GAMMA, Echo

DAY = 86_400


def misses(model, truth):
    found = pp.parameters(model)
    return np.abs((found["estimate"] - truth) / found["standard_error"]).values


@dataclass(frozen=True)
class Follower(pp.MarkovISIProcess):
    shape: float
    scale: float
    pull: float
    order = 1

    def law(self, previous):
        return stats.gamma(self.shape, scale=self.scale * (previous[:, 0] / 0.04) ** self.pull)

    def next_log_density(self, elapsed, previous):
        return self.law(previous).logpdf(elapsed)

    def next_log_survival(self, elapsed, previous):
        return self.law(previous).logsf(elapsed)


@pytest.mark.slow
def test_a_users_class_is_returned_with_the_errors_of_the_exact_fit(tmp_path):
    train = pp.HawkesProcess(5, 0.5, 0.05).simulate(400, rng=0)
    model = pp.fit(train, "likelihood", start=Echo(1, 0.1, 0.5))
    assert type(model) is Echo
    pp.save(model, tmp_path / "model")
    mine, exact = pp.parameters(pp.load(tmp_path / "model")), pp.parameters(pp.fit(train, "hawkes"))
    for column in ("estimate", "standard_error"):
        np.testing.assert_allclose(mine[column], exact[column], rtol=0.01)


def test_nested_parameters_are_fitted_on_censored_trials():
    trials = ADAPTING.simulate(duration=0.5, n_trials=150, rng=0)
    start = pp.CopulaProcess(stats.gamma(1, scale=0.1), pp.copulas.Gaussian(0.0))
    model = pp.fit(trials, "likelihood", start=start, free=["marginal.a", "marginal.scale", "rho"])
    assert misses(model, [4, 0.01, -0.6]).max() < 4 < misses(model, [4, 0.01, -0.4]).max()


@pytest.mark.slow
def test_a_markov_class_is_fitted_validated_and_compared():
    train = Follower(4, 0.01, -0.4).simulate(800, rng=0)
    model = pp.fit(train, "likelihood", start=Follower(1, 0.05, 0.0))
    assert misses(model, [4, 0.01, -0.4]).max() < 4
    assert pp.validate(model, train, n_simulations=19, rng=0).attrs["calibrated"]
    ranking = pp.compare(train, {"renewal": "renewal", "copula": "copula", "kernel": "kernel"})
    assert ranking["bic"].sel(model="copula") < ranking["bic"].sel(model="renewal")
    assert np.isnan(ranking["aic"].sel(model="kernel"))


@pytest.mark.slow
def test_a_parameter_of_an_input_is_fitted():
    @dataclass(frozen=True)
    class Tuned(pp.IntensityProcess):
        rate: float
        slope: float

        def next_intensity(self, times, past, inputs):
            return self.rate * np.exp(self.slope * inputs["x"].at(times))

    times = np.arange(0, 21, 0.5)
    blank = pp.SpikeTrain([], start=0, stop=20).with_inputs(
        {"x": pp.Signal(np.sin(times), times=times)}
    )
    model = pp.fit(Tuned(15, 1).simulate(like=blank, rng=0), "likelihood", start=Tuned(5, 0))
    assert misses(model, [15, 1]).max() < 4 < misses(model, [15, 0]).max()


@pytest.mark.parametrize("estimator", ["poisson", "renewal", "copula", "hawkes"])
@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
def test_built_in_parametric_fits_have_error_bars(estimator):
    found = pp.parameters(pp.fit(Echo(5, 0.5, 0.05).simulate(500, rng=1), estimator)).isel(
        parameter=0
    )
    assert found["lower"] < found["estimate"] < found["upper"]


@dataclass(frozen=True)
class Product(pp.IntensityProcess):
    first: float
    second: float
    unused: float = 1.0

    def next_intensity(self, times, past):
        return np.full(len(times), self.first * self.second)

    def next_integral(self, times, past):
        return (times - past[-1]) * self.first * self.second


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": Product(2, 3), "free": ["first", "second"]}, "first, second: not fixed"),
        ({"start": Product(2, 3), "free": ["first", "unused"]}, "for unused: not fixed"),
        (
            {"start": Product(2, 3), "free": "first", "bounds": {"first": (1, 4)}},
            "first: on its bound",
        ),
        (
            {"start": pp.HawkesProcess(5, 0.3, 0.1), "free": ["baseline", "branching"]},
            "branching: on its bound",
        ),
        ({"start": pp.PoissonProcess(5, 0.001)}, "refractory: on its bound"),
    ],
)
@pytest.mark.slow
def test_a_parameter_without_an_honest_error_bar_is_named(settings, message):
    with pytest.warns(pp.PointprocWarning, match=message):
        found = pp.parameters(pp.fit(GAMMA.simulate(200, rng=0), "likelihood", **settings))
    assert (found["standard_error"].isnull() == (found["status"] != "fine")).all()


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr("pointproc.estimators.likelihood.search._MOST_STEPS", 1)
    monkeypatch.setattr("pointproc.estimators.likelihood.search._MOST_STEPS_FROM_OTHERS", 1)
    with pytest.warns(pp.PointprocWarning, match="not converged"):
        pp.fit(GAMMA.simulate(200, rng=0), "likelihood", start=pp.PoissonProcess(1), free="rate")


@pytest.mark.slow
@pytest.mark.filterwarnings("error::pointproc.PointprocWarning")
@pytest.mark.parametrize("start", [(5, 0.3, 1e-7), (5, 0.3, 20), (100, 0.01, 10_000)])
def test_a_start_that_stalls_is_followed_by_others(start, monkeypatch):
    """From a decay so far off, the first search ends on a plateau near the Poisson fit."""
    train = pp.HawkesProcess(5, 0.5, 0.05).simulate(600, rng=0)
    model = pp.fit(train, "likelihood", start=pp.HawkesProcess(*start))
    assert misses(model, [5, 0.5, 0.05]).max() < 4

    monkeypatch.setattr("pointproc.estimators.likelihood.search._BETTER", np.inf)
    with pytest.warns(pp.PointprocWarning, match="No error bar"):
        stalled = pp.fit(train, "likelihood", start=pp.HawkesProcess(*start))
    assert stalled.log_likelihood(train) < model.log_likelihood(train) - 20


def test_a_start_that_goes_well_is_the_only_one(monkeypatch):
    others = []
    monkeypatch.setattr(
        "pointproc.estimators.likelihood.search._starts_around", lambda *given: others.append(given)
    )
    train = pp.PoissonProcess(20).simulate(200, rng=0)
    model = pp.fit(train, "likelihood", start=pp.PoissonProcess(1), free="rate")
    assert misses(model, [20]).max() < 4
    assert not others


def test_an_impossible_start_names_the_interval():
    train = pp.SpikeTrain([0, 1, 1.001, 2, np.pi, 2 * np.e])
    with pytest.raises(pp.PointprocError, match=r"interval 1, of 0\.001 s after the spike at 1 s"):
        pp.fit(train, "likelihood", start=pp.PoissonProcess(1, 0.01))


@needs_shared
@pytest.mark.slow
def test_both_fits_to_ogatas_earthquakes():
    @dataclass(frozen=True)
    class Ogata(pp.IntensityProcess):
        mu: float
        K: float
        c: float
        beta: float

        def next_intensity(self, times, past, inputs):
            return self.mu + (1 / (times[:, None] - past + self.c)) @ self.sizes(past, inputs)

        def next_integral(self, times, past, inputs):
            growth = np.log((times[:, None] - past + self.c) / (past[-1] - past + self.c))
            return self.mu * (times - past[-1]) + growth @ self.sizes(past, inputs)

        def sizes(self, past, inputs):
            magnitudes = inputs["magnitude"].values[: len(past)]
            return self.K * np.exp(self.beta * (magnitudes - 6))

    day, magnitude = np.loadtxt(RECORDINGS / "earthquakes.csv", delimiter=",", skiprows=1).T
    shocks = pp.SpikeTrain(day, time_unit="days")
    shocks = shocks.with_inputs({"magnitude": pp.Signal(magnitude, times=shocks.times)})
    fits = [
        (Echo(1e-7, 0.5, 1e5), [0.009758 / DAY, 0.2981, 1.621 * DAY], -2275.01),
        (Ogata(1e-7, 0.01, 1e4, 1), [0.005408 / DAY, 0.01735, 0.01968 * DAY, 1.611], -2176.95),
    ]
    for start, expected, in_days in fits:
        model = pp.fit(shocks, "likelihood", start=start)
        np.testing.assert_allclose(pp.parameters(model)["estimate"], expected, rtol=0.01)
        assert model.log_likelihood(shocks) + 482 * np.log(DAY) == pytest.approx(in_days, abs=0.02)


ROWS = [(0.5, 4), (0.25, 4), (0.5, 3.5), (0.5, 8)]


@pytest.mark.parametrize(("coupling", "drive"), ROWS)
@pytest.mark.slow
def test_the_two_compartment_neurons_own_intervals_rescale(coupling, drive):
    """Each test has a false-alarm rate of 1e-3. A neuron with a fifth more noise is rejected."""
    neuron = pp.TwoCompartmentNeuron(coupling=coupling, drive=drive)
    train = neuron.simulate(10_000, rng=0)
    rescaled = neuron.rescale(train).values
    assert stats.kstest(rescaled, "expon").pvalue > 1e-3
    assert min(stats.spearmanr(rescaled[lag:], rescaled[:-lag]).pvalue for lag in (1, 2)) > 1e-3
    wrong = pp.TwoCompartmentNeuron(coupling=coupling, drive=drive, noise=1.2)
    assert stats.kstest(wrong.rescale(train), "expon").pvalue < 1e-3


@pytest.mark.slow
def test_the_two_compartment_neurons_parameters_are_recovered():
    train = pp.TwoCompartmentNeuron().simulate(3000, rng=0)
    start = pp.TwoCompartmentNeuron(coupling=0.8, drive=3, noise=1.5)
    model = pp.fit(train, "likelihood", start=start, free=["coupling", "drive", "noise"])
    found = pp.parameters(model)
    assert misses(model, [0.5, 4, 1]).max() < 4
    spread = [0.049, 0.0038, 0.028]  # of the estimates, over 242 other seeds
    np.testing.assert_allclose(found["standard_error"] / [0.5, 4, 1], spread, rtol=0.3)
