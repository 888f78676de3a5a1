"""A process given by its rate alone, the Hawkes process, and forecasts."""

import numpy as np
import pytest
from scipy import special, stats

import pointproc as pp
from tests.strategies import ADAPTING, GAMMA, Echo

HAWKES = pp.HawkesProcess(5, 0.6, 0.05)


def given_rate(rate):
    return type("Mine", (pp.IntensityProcess,), {"next_intensity": staticmethod(rate)})()


@pytest.mark.parametrize("start", [0, 5000])
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        (lambda s: 1 + np.exp(-s / 1e-6) / 1e-6, lambda s: s - np.expm1(-s / 1e-6)),
        (lambda s: 1 + 0.5 / np.sqrt(s), lambda s: s + np.sqrt(s)),
        (lambda s: 1 / (s + 1e-5), lambda s: np.log1p(s / 1e-5)),
        (lambda s: 40.0 * (s > 0.0021), lambda s: 40 * np.maximum(s - 0.0021, 0)),
        (lambda s: stats.norm.pdf(s, 3e-3, 1e-4), lambda s: special.ndtr((s - 3e-3) / 1e-4)),
        (lambda s: 5 + 5 * np.cos(500 * s), lambda s: 5 * s + np.sin(500 * s) / 100),
    ],
)
def test_sharp_singular_and_broken_rates_are_integrated_to_1e_4(rate, integral, start):
    train = pp.SpikeTrain(start + np.cumsum(np.geomspace(1e-4, 10, 60)))
    model = given_rate(lambda times, past: rate(times - past[-1]))
    np.testing.assert_allclose(model.rescale(train), integral(train.intervals), atol=1e-4, rtol=0)


def test_a_rate_alone_gives_what_the_exact_hawkes_process_does():
    mine, trials = Echo(5, 0.6, 0.05), HAWKES.simulate(duration=3, n_trials=4, rng=0)
    assert mine.log_likelihood(trials) == pytest.approx(HAWKES.log_likelihood(trials), abs=1e-5)
    times = np.linspace(0, 4, 200)
    for method in ("intensity", "cumulative_intensity"):
        values = [getattr(model, method)(trials[0], times) for model in (mine, HAWKES)]
        np.testing.assert_allclose(*values, atol=1e-5)
    assert HAWKES.intensity(trials[0], 0.0) == pytest.approx(5)
    past = trials[0].times
    np.testing.assert_allclose(
        HAWKES.next_intensity(times + 3, past), mine.next_intensity(times + 3, past)
    )


@pytest.mark.slow
def test_a_rate_alone_is_validated_compared_checked_and_saved(tmp_path):
    """The true model passes with a false-alarm rate of 0.003; the wrong one must not."""
    mine, train = Echo(5, 0.6, 0.05), HAWKES.simulate(800, rng=1)
    questions = ["uniformity", "memory", "stationarity"]
    assert pp.validate(mine, train)["p_value"].sel(test=questions).min() > 1e-3
    assert pp.validate(Echo(12, 0, 1), train)["p_value"].sel(test=questions).min() < 1e-3
    assert pp.compare(train, {"mine": mine, "flat": "poisson"})["model"][0] == "mine"
    pp.check_process(mine)
    pp.save(mine, tmp_path / "model")
    assert pp.load(tmp_path / "model") == mine


def test_a_given_integral_is_used_and_a_wrong_one_fails_the_contract():
    class Flat(pp.IntensityProcess):
        def next_intensity(self, times, past):
            return np.full(len(times), 3.0)

        def next_integral(self, times, past):
            return 6 * (times - past[-1])

    assert Flat().rescale(pp.SpikeTrain([0, 1])).item() == 6
    with pytest.raises(AssertionError, match="next_integral"):
        pp.check_process(Flat())


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda times, past: np.where(times > 2, -1.0, 1), r"Mine.*-1 at 2"),
        (lambda times, past: np.where(times > 2, np.nan, 1), r"Mine.*nan at 2"),
        (lambda times, past: np.ones((len(times), 2)), r"Mine.*shape.* from \S+ s"),
    ],
)
def test_a_bad_rate_names_the_class_and_the_time(rate, message):
    with pytest.raises(pp.PointprocError, match=message):
        given_rate(rate).log_likelihood(pp.SpikeTrain([0, 1, 2.5]))
    with pytest.raises(pp.PointprocError, match=message):
        given_rate(rate).simulate(duration=10, rng=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [
        pp.HawkesProcess(1, 1.5, 0.1),
        Echo(1, 2, 0.1),
        given_rate(lambda t, p: 0 * t + (1 + len(p)) ** 2),
        given_rate(lambda t, p: 0 * t + 2.0 ** min(len(p), 1000)),  # beyond floating point's step
        given_rate(lambda t, p: 0 * t + 2.0 ** min(len(p), 30)),  # at a ceiling
    ],
)
def test_an_explosion_is_an_error(process):
    with pytest.raises(pp.PointprocError, match="explodes"):
        process.simulate(duration=100, rng=0)


@pytest.mark.slow
def test_a_fast_burst_that_ends_is_no_explosion():
    burst = given_rate(lambda times, past: 0 * times + 1000.0 * (len(past) < 3000))
    assert burst.simulate(duration=1000, rng=0).n_spikes == pytest.approx(3000, abs=1)


def test_a_process_that_stops_firing_gives_an_empty_window_or_an_error():
    fading = given_rate(lambda times, past: 20 * np.exp(-times))
    train = fading.simulate(duration=50, rng=0)
    assert not len(fading.simulate(duration=1e6, after=train, rng=0))
    with pytest.raises(pp.PointprocError, match="never fires again"):
        fading.simulate(1000, rng=0)


@pytest.mark.slow
def test_a_forecast_knows_the_past_and_the_time_waited():
    """Each test has a false-alarm rate of 1e-4, and rejects the law that ignores one of the two."""
    train = pp.SpikeTrain([0, 0.09], stop=0.11)
    forecasts = ADAPTING.simulate(duration=0.3, n_trials=80, after=train, rng=0)
    elapsed = np.array([part.times[0] for part in forecasts]) - 0.09

    def p_value(process, waited):
        past = np.full((81, process.order), 0.09)
        *ends, now = process.next_log_survival(np.r_[elapsed, waited], past)
        return stats.kstest(now - np.array(ends), "expon").pvalue

    assert p_value(ADAPTING, 0.02) > 1e-4 > max(p_value(GAMMA, 0.02), p_value(ADAPTING, 1e-9))


@pytest.mark.parametrize("truth", [HAWKES, pp.HawkesProcess(2, [0.3, 0.4], [0.01, 0.5])])
def test_the_hawkes_estimator_finds_the_maximum(truth):
    train = truth.simulate(duration=3000, rng=0)
    model = pp.fit(train, "hawkes", n_decays=np.size(truth.decay))
    assert model.log_likelihood(train) >= truth.log_likelihood(train)
    for name in ("baseline", "branching", "decay"):
        np.testing.assert_allclose(getattr(model, name), getattr(truth, name), rtol=0.2)


@pytest.mark.slow
def test_a_hawkes_fit_has_bands_and_a_whole_analysis():
    train = HAWKES.simulate(600, rng=2)
    band = pp.intensity_band(pp.fit(train, "hawkes"), train, [1.0, 2.0], rng=0)
    assert ((band["lower"] < band["intensity"]) & (band["intensity"] < band["upper"])).all()
    result = pp.analyze(train, "hawkes")
    assert isinstance(pp.fitted_model(result), pp.HawkesProcess)
    assert pp.plots.overview(result).axes
