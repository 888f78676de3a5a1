"""The ETAS process and its fit."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import pointproc as pp

pytestmark = pytest.mark.slow
QUAKES = pp.ETASProcess(0.5, 6, alpha=1.5, c=0.01, p=1.3, reference=3)


@pytest.mark.parametrize("p", [0.4, 1.0, 1.3, 9.0])
def test_the_sum_of_exponentials_is_the_power_law_even_after_a_long_lead_in(p):
    model, whole = replace(QUAKES, p=p), QUAKES.simulate(2500, rng=0)
    train = whole.between(whole.times[-3] - 1e-3, whole.stop)

    def rate(time):
        past = whole.take(whole.times < time)
        return model.next_intensity(np.array([time]), past.times, past.marks)[0]

    rates = [rate(time) for time in train.times]
    assert model.intensity(train, train.times, whole=True).values == pytest.approx(rates, rel=1e-5)
    area, _ = integrate.quad(rate, train.start, train.stop, points=train.times[:-1], limit=200)
    expected = np.log(rates).sum() - area
    assert model.log_likelihood(train, whole=True) == pytest.approx(expected, rel=1e-4)


def test_simulations_rescale_to_exponentials_but_not_without_their_marks():
    """It fails one run in a thousand."""
    train = QUAKES.simulate(duration=6000, rng=0)
    assert stats.kstest(QUAKES.rescale(train), "expon").pvalue > 0.001
    assert stats.kstest(replace(QUAKES, mark=None).rescale(train), "expon").pvalue < 0.001
    with pytest.raises(pp.PointprocError, match="'magnitude' is needed"):
        QUAKES.rescale(pp.SpikeTrain(train.times))


def test_a_forecast_waits_as_the_rate_says_given_the_last_magnitude():
    """The bound is 3.3 standard errors: one run in a thousand."""
    for magnitude in (3, 5):
        past = pp.SpikeTrain([0.0], stop=0.01, marks={"magnitude": [magnitude]})
        futures = QUAKES.simulate(duration=0.02, n_trials=1000, after=past, rng=0)
        expected = np.diff(QUAKES.cumulative_intensity(past, [0.01, 0.03])).item()
        assert np.mean([not len(x) for x in futures]) == pytest.approx(np.exp(-expected), abs=0.052)


def test_the_fit_finds_the_mark_and_the_parameters_and_is_the_default():
    """Each bound is 3.3 standard errors: one run in 250 fails."""
    drawn = QUAKES.simulate(duration=1500, rng=1)
    noise = np.random.default_rng(0).normal(size=len(drawn))
    train = pp.SpikeTrain(drawn, marks={"noise": noise, "size": drawn.marks["magnitude"]})
    model = pp.fit(train)
    assert model.mark == "size" and model.b_value == pytest.approx(1, abs=0.1)
    found = pp.parameters(model).sel(parameter=["baseline", "alpha", "c", "p"])
    assert (abs(found["estimate"] - [0.5, 1.5, 0.01, 1.3]) < 3.3 * found["standard_error"]).all()
    assert not isinstance(pp.fit(pp.SpikeTrain(drawn, marks={"noise": noise})), pp.ETASProcess)


def test_an_explosion_is_an_error():
    with pytest.raises(pp.PointprocError, match="explodes"):
        replace(QUAKES, productivity=600).simulate(duration=100, rng=0)
