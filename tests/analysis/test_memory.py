"""Order selection errs in about 5% of trains; each case is the others' twin."""

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from tests.strategies import ADAPTING, GAMMA, SECOND_ORDER

FOLDED = pp.MarkovISIProcess.from_function(
    lambda previous: stats.lognorm(0.4, scale=np.exp(np.cos(3 * np.log(previous[0])) - 0.35)),
    vectorized=True,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "order", "words"),
    [
        (GAMMA, 0, "no memory"),
        (ADAPTING, 1, "a long interval is followed by a short one; the last interval carries"),
        (SECOND_ORDER, 2, "the last two intervals carry"),
        (FOLDED, 1, "correlation misses"),
        (pp.CopulaProcess(GAMMA, pp.copulas.GaussianAR((0, 0, 0.5))), 3, "3 intervals later"),
    ],
)
def test_memory_finds_the_order_and_says_it(truth, order, words):
    found = pp.memory(truth.simulate(1000, rng=0))
    assert found["selected_order"] == order
    assert words in found.attrs["summary"]
    assert found["order"].values.tolist() == list(range(9))


@pytest.mark.slow
def test_the_information_is_that_of_the_copula():
    """Within 4 standard errors (false alarms 6e-5), and far from none."""
    found = pp.memory(ADAPTING.simulate(3000, rng=0), max_order=2).sel(order=1)
    exact = -np.log2(1 - 0.6**2) / 2
    assert abs(found["bits_per_spike"] - exact) < 4 * found["standard_error"] < exact / 2


@pytest.mark.slow
def test_compare_ranks_by_held_out_likelihood(train):
    """The gaps are over 10 standard errors."""
    memorised = pp.fit(train, "kernel", bandwidth=1e-4)
    found = pp.compare(
        train, {"poisson": "poisson", "overfit": memorised, "renewal": "renewal", "truth": ADAPTING}
    )
    assert found["model"].values.tolist() == ["truth", "renewal", "poisson", "overfit"]
    assert (found["difference"][1:] < -4 * found["difference_error"][1:]).all()


@pytest.mark.slow
def test_compare_holds_out_whole_trials():
    trials = pp.Trials(
        [*ADAPTING.simulate(duration=1, n_trials=30, rng=0), pp.SpikeTrain([], start=0, stop=1)][
            ::-1
        ]
    )
    assert pp.compare(trials, ["poisson", "copula"])["model"].values.tolist() == [
        "copula",
        "poisson",
    ]


@pytest.mark.slow
def test_bands_cover_the_truth_and_not_a_wrong_model(train):
    """A 99.9% band misses one of these 4 points at most 0.4% of the time."""
    model, elapsed = pp.fit(train, "copula"), [0.02, 0.03]
    band = pp.hazard_band(model, train, elapsed, 0.07, level=0.999, rng=1)
    times = train.times[[5, 9]] - 1e-9
    along = pp.intensity_band(model, train, times, level=0.999, rng=1)
    for process, inside in ((ADAPTING, True), (GAMMA, False)):
        covered = [
            (found["lower"] < rate) & (rate < found["upper"])
            for found, rate in (
                (band, process.hazard(elapsed, 0.07)),
                (along, process.intensity(train, times)),
            )
        ]
        assert np.concatenate(covered).all() == inside
