"""Unless a test says otherwise, a sound model is required to have p > 0.001, so its false-alarm
rate is 0.1% for each p-value; its twin requires a wrong model to fail."""

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from pointproc.validation.checks import check_model
from pointproc.validation.independence import pair_tests
from tests import studies
from tests.strategies import ADAPTING, GAMMA, SECOND_ORDER

QUESTIONS = ["uniformity", "memory", "stationarity"]


def failed(checks):
    return {test for test in QUESTIONS if checks["p_value"].sel(test=test) < 0.001}


def test_the_statistics_agree_with_scipy_and_with_the_definition(train):
    checks = pp.validate(ADAPTING, train)
    u = -np.expm1(-ADAPTING.rescale(train).values)
    peers = {
        "uniformity": stats.kstest(u, "uniform"),
        "kendall": stats.kendalltau(u[:-1], u[1:]),
        "spearman": stats.spearmanr(u[:-1], u[1:]),
    }
    for test, peer in peers.items():
        assert checks["statistic"].sel(test=test) == pytest.approx(peer[0])
        assert checks["p_value"].sel(test=test) == pytest.approx(peer[1], abs=2e-3)
    a, b = (np.less.outer(x, x) for x in (u[:-1], u[1:]))
    gaps = (a & b).sum(axis=0) / 998 - a.sum(axis=0) * b.sum(axis=0) / 998**2
    assert checks["statistic"].sel(test="copula") == pytest.approx((gaps**2).sum())


@pytest.mark.slow
def test_the_copula_tests_p_values_are_uniform_only_under_independence():
    draws = np.random.default_rng(0).random((1000, 2, 300))
    for mixing, uniform in ((0, True), (0.1, False)):
        p_values = [pair_tests(u, v + mixing * u)["copula"].p_value for u, v in draws]
        assert (stats.kstest(p_values, "uniform").pvalue > 0.001) == uniform


@pytest.mark.slow
def test_the_result_says_which_p_values_were_used(train):
    model = pp.fit(train, "renewal")
    assert "calibrated by 39" in pp.validate(model, train, rng=0).attrs["method"]
    assert pp.validate(model, ADAPTING.simulate(1000, rng=1)).attrs["method"] == "textbook p-values"
    with pytest.warns(pp.PointprocWarning, match="too kind"):
        assert "too kind" in pp.validate(model, train, calibrate=False).attrs["method"]
    assert pp.validate(model, train, rng=3).identical(pp.validate(model, train, rng=3))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These are textbook")
def test_calibrated_p_values_are_uniform_and_the_papers_are_too_kind():
    calibrated = studies.p_values_of_kernel_fits(15, calibrate=None)
    textbook = studies.p_values_of_kernel_fits(15, calibrate=False)
    assert stats.kstest(calibrated, "uniform").pvalue > 0.001
    assert stats.kstest(textbook, "uniform").pvalue < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["kernel", "copula"])
def test_each_fault_fails_its_own_question(train, estimator):
    def faults(train):
        return failed(pp.validate(pp.fit(train, estimator), train, rng=1))

    assert faults(train) == set()
    assert faults(pp.SpikeTrain(np.unique(train.times.round(3)))) == set()
    assert faults(SECOND_ORDER.simulate(1000, rng=0)) == {"memory"}
    assert "stationarity" in faults(
        pp.SpikeTrain.from_intervals(train.intervals * np.linspace(1, 1.6, 1000))
    )


def test_a_wrong_law_fails_uniformity_alone():
    train = GAMMA.simulate(1000, rng=0)
    assert failed(pp.validate(pp.fit(train, "poisson"), train, rng=1)) == {"uniformity"}


def test_serial_dependence_alone_does_not_trigger_stationarity():
    sticky = pp.CopulaProcess(GAMMA, pp.copulas.Gaussian(0.85)).simulate(2000, rng=0)
    assert "stationarity" not in failed(pp.validate(GAMMA, sticky))
    assert "memory" in failed(pp.validate(GAMMA, sticky))


@pytest.mark.slow
@pytest.mark.parametrize("factor", [np.repeat([1, 30], 150), np.geomspace(1, 1000, 300)])
def test_a_change_too_large_to_overlap_is_not_taken_for_memory(factor):
    train = pp.SpikeTrain.from_intervals(GAMMA.simulate(300, rng=0).intervals * factor)
    assert "stationarity" in failed(pp.validate(pp.fit(train, "mixture"), train, rng=1))


def test_a_change_is_located():
    intervals = GAMMA.simulate(1500, rng=0).intervals * np.repeat([1, 1, 1.5], 500)
    checks = pp.validate(GAMMA, pp.SpikeTrain.from_intervals(intervals))
    assert checks.attrs["change_time_s"] == pytest.approx(intervals[:1000].sum(), abs=3)
    assert checks.attrs["verdict"].startswith("Not stationary")


def test_the_verdict_tells_detectable_from_large_and_from_unknowable():
    train = GAMMA.simulate(100_000, rng=0)
    for scale, status in ((0.01015, "detectable but small"), (0.012, "failed")):
        checks = pp.validate(pp.RenewalProcess(stats.gamma(4, scale=scale)), train)
        assert checks["status"].sel(test="uniformity") == status
    few = pp.validate(GAMMA, GAMMA.simulate(29, rng=0))
    assert set(few["status"].values) == {"too few to tell"}
    assert few.attrs["verdict"].startswith("Too few to tell")


@pytest.mark.slow
@pytest.mark.parametrize("truth", [GAMMA, ADAPTING])
def test_the_true_model_passes_on_short_trials_only_with_their_open_intervals(truth):
    trials = truth.simulate(duration=0.2, n_trials=3000, rng=0)
    assert failed(pp.validate(truth, trials, rng=1)) == set()
    dropped = pp.Trials([pp.SpikeTrain(part.times) for part in trials])
    assert "uniformity" in failed(pp.validate(truth, dropped, rng=1))


def test_a_response_within_trials_fails_stationarity_until_it_is_modelled():
    truth = pp.RateModulatedProcess(GAMMA, [1, 1, 3, 1], [0, 0.9, 1, 1.3])
    trials = truth.simulate(duration=2, n_trials=40, rng=0)
    steady = pp.validate(GAMMA, trials, rng=1)
    assert "stationarity" in failed(steady)
    assert steady.attrs["change_time_s"] == pytest.approx(1.05, abs=0.15)
    assert failed(pp.validate(truth, trials, rng=1)) == set()


@pytest.mark.slow
def test_simulations_stop_early_for_a_sound_model_and_go_on_for_a_wrong_one():
    """Over half of sound models are clear by 19, so all ten miss that under 1e-3 of the time."""

    def checks(truth, seed):
        train = truth.simulate(300, rng=seed)
        model = pp.fit(train, "renewal", family="gamma", refractory=False)
        return check_model(model, train, np.random.default_rng(seed), 39, until_clear=True)

    sound = [checks(GAMMA, seed) for seed in range(10)]
    early = [each for each in sound if each.n_simulations < 19]
    assert early
    assert {each.judgement.status for each in early} == {"passed"}
    wrong = checks(ADAPTING, 0)
    assert wrong.n_simulations >= 19
    assert wrong.judgement.status == "failed"


@pytest.mark.slow
def test_a_band_with_no_past_can_be_had_for_a_law_that_has_a_copula():
    trials = ADAPTING.simulate(duration=1, n_trials=30, rng=0)
    band = pp.hazard_band(pp.fit(trials, "copula"), trials, [0.02, 0.05], n_simulations=19, rng=0)
    assert ((band["lower"] < band["hazard"]) & (band["hazard"] < band["upper"])).all()
