"""Recovery of known models. Tolerances are 4 standard errors or more, so each check has a
false-alarm rate under 1e-4; its twin shows a wrong model outside the same tolerance."""

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from pointproc import copulas
from tests.shared import RECORDINGS, needs_shared
from tests.strategies import ADAPTING, GAMMA, SECOND_ORDER

BUILT_IN = ["auto", "copula", "kernel", "mixture", "modulated", "poisson", "renewal"]
FAMILIES = {
    "gamma": stats.gamma,
    "lognormal": stats.lognorm,
    "inverse_gaussian": stats.invgauss,
    "weibull": stats.weibull_min,
    "log_logistic": stats.fisk,
}


def error(model, truth):
    """Held-out Kullback-Leibler divergence, in nats per interval."""
    fresh = truth.simulate(5000, rng=99)
    return float(np.minimum(truth.log_density(fresh) - model.log_density(fresh), 20).mean())


@pytest.mark.parametrize("family", FAMILIES)
def test_renewal_reaches_scipys_maximum_likelihood(train, family):
    peer = FAMILIES[family](*FAMILIES[family].fit(train.intervals, floc=0))
    model = pp.fit(train, "renewal", family=family, refractory=False)
    assert model.log_likelihood(train) == pytest.approx(
        peer.logpdf(train.intervals).sum(), abs=1e-3
    )


def test_aic_finds_the_family_and_the_refractory_period():
    truth = pp.RenewalProcess(stats.lognorm(0.9, loc=0.01, scale=0.02))
    train = truth.simulate(5000, rng=0)
    assert (
        error(pp.fit(train, "renewal"), truth)
        < 0.015
        < error(pp.fit(train, "renewal", refractory=False), truth)
    )


def test_poisson_finds_its_rate_and_dead_time():
    model = pp.fit(pp.PoissonProcess(50, 0.004).simulate(5000, rng=0), "poisson", refractory=True)
    assert (model.rate, model.refractory) == pytest.approx((50, 0.004), rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "estimator", "settings"),
    [
        (pp.CopulaProcess(GAMMA, copulas.Clayton(2).rotated(90)), "copula", {}),
        (pp.CopulaProcess(GAMMA, copulas.Frank(5)), "copula", {"marginal": "nonparametric"}),
        (SECOND_ORDER, "copula", {"order": 2}),
        (SECOND_ORDER, "mixture", {"order": 3}),
        (SECOND_ORDER, "auto", {}),
        (SECOND_ORDER, "kernel", {"order": 2}),
    ],
)
def test_memory_is_learnt_and_a_renewal_fit_misses_it(truth, estimator, settings):
    train = truth.simulate(3000, rng=0)
    assert (
        error(pp.fit(train, estimator, **settings), truth)
        < 0.07
        < error(pp.fit(train, "renewal"), truth)
    )


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["poisson", "renewal", "kernel", "mixture", "copula", "auto"])
def test_counting_the_open_interval_removes_the_bias_of_short_trials(estimator):
    trials = pp.PoissonProcess(4).simulate(duration=1, n_trials=1000, rng=0)
    dropped = pp.Trials([pp.SpikeTrain(part.times) for part in trials])
    found, biased = (
        pp.fit(data, estimator).cumulative_intensity(pp.SpikeTrain([0]), 0.3)
        for data in (trials, dropped)
    )
    assert found == pytest.approx(1.2, rel=0.12)
    assert biased > 1.2 * 1.12


@pytest.mark.slow
def test_auto_shows_its_members_and_keeps_to_its_cap():
    train = SECOND_ORDER.simulate(1000, rng=0)
    model = pp.fit(train, order=1)
    assert model.order == 1
    assert sum(model.weights.values()) == pytest.approx(1)
    assert all(name in repr(model) for name in model.members)


@pytest.mark.slow
def test_auto_is_safe_where_data_are_thin(train):
    model, elapsed = pp.fit(train), [0.02, 0.04]
    np.testing.assert_allclose(model.hazard(elapsed, previous=50), model.hazard(elapsed), rtol=1e-6)
    assert abs(model.hazard(elapsed, previous=0.08) / model.hazard(elapsed) - 1).min() > 0.3
    far = model.hazard([1, 1e3, 1e9, 1e100], previous=0.04)
    assert (np.isfinite(far) & (far > 0)).all()


def test_auto_is_simple_with_30_spikes_and_says_so():
    with pytest.warns(pp.PointprocWarning, match="simple renewal"):
        assert pp.fit(ADAPTING.simulate(29, rng=0)).order == 0


@pytest.mark.parametrize("estimator", [name for name in BUILT_IN if name != "poisson"])
@pytest.mark.parametrize(
    ("times", "message"),
    [([], "Too few"), ([1], "Too few"), ([1, 2, 4], "Too few"), (np.arange(99) * 0.1, "equal")],
)
def test_degenerate_trains_are_refused_with_the_cause(estimator, times, message):
    with pytest.raises(pp.PointprocError, match=message):
        pp.fit(pp.SpikeTrain(times), estimator)


def drifting(process):
    return pp.RateModulatedProcess(process, lambda t: np.exp(0.6 * np.sin(t / 6))).simulate(
        1500, rng=0
    )


@pytest.mark.slow
def test_modulated_finds_no_memory_where_a_steady_fit_claims_some():
    """Order selection errs in about 5% of trains."""
    train = drifting(GAMMA)
    assert pp.fit(train, "modulated").order == 0 < pp.fit(train).order


def test_modulated_recovers_negative_dependence_under_drift():
    train = drifting(ADAPTING)
    assert pp.fit(train, "modulated", law="copula").process.copula.rho == pytest.approx(
        -0.6, abs=0.09
    )
    assert pp.serial_correlation(train)["correlation"].sel(measure="pearson", lag=1) > -0.3


@pytest.mark.slow
def test_modulated_follows_a_given_period():
    truth = pp.RateModulatedProcess(GAMMA, lambda t: 1 + 0.5 * np.sin(2 * np.pi * t / 0.5))
    train, times = truth.simulate(duration=200, rng=0), np.linspace(300, 300.5, 20)
    right, wrong = (
        pp.fit(train, "modulated", law="renewal", period=period).rate(times)
        for period in (0.5, 0.37)
    )
    assert abs(right / truth.rate(times) - 1).max() < 0.2 < abs(wrong / truth.rate(times) - 1).max()


@pytest.mark.slow
@needs_shared
def test_modulated_beats_poisson_with_the_same_rate_on_held_out_odour_trials():
    """The benchmark `error_rates` has the other units."""
    trials = pp.read(RECORDINGS / "cockroach_odour_trials.csv", start=0, stop=15)["1"]
    model = pp.fit(trials[:14], "modulated")
    poisson = pp.fit(trials[:14], "modulated", law="poisson")
    np.testing.assert_array_equal(model.speed, poisson.speed)
    assert model.log_likelihood(trials[14:]) > poisson.log_likelihood(trials[14:])
    rate = model.rate(np.linspace(0, 15, 300))
    assert 5.99 < rate.idxmax() < 6.9
    assert rate.max() > 4 * rate.sel(time=slice(0, 5.9)).mean()
