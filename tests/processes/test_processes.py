import numpy as np
import pytest
from scipy import special, stats

import pointproc as pp
from pointproc.processes.markov import recursion
from tests.strategies import ADAPTING, GAMMA, SECOND_ORDER

DELTA = 0.5


def test_the_papers_first_example_matches_its_closed_form():
    process = pp.RenewalProcess(stats.expon(loc=DELTA))
    np.testing.assert_allclose(process.hazard([0, 0.49, 0.51, 90]), [0, 0, 1, 1], atol=1e-8)
    levels = -np.log((np.arange(200_000) + 0.5) / 200_000)
    rates = pp.rates(process.from_rescaled(levels))
    assert rates["inverse_mean_interval"] == pytest.approx(1 / (1 + DELTA), rel=1e-5)
    assert rates["mean_inverse_interval"] == pytest.approx(np.exp(DELTA) * special.exp1(DELTA))


@pytest.mark.parametrize("previous", [0.5, 0.7, 3, 12])
def test_the_papers_second_example_matches_its_closed_form_far_into_the_tail(previous):
    elapsed = np.linspace(0.501, 60 * (1 + DELTA), 500)
    a, b = np.exp(DELTA - elapsed), np.exp(DELTA - previous)
    # The paper's formula, rearranged so that it does not cancel in floating point.
    expected = 2 * ((1 - a) * (1 - b) + a * b) / ((2 - a) * (1 - b) + a * b)
    process = pp.CopulaProcess(stats.expon(loc=DELTA), pp.copulas.FGM(1.0))
    np.testing.assert_allclose(process.hazard(elapsed, previous), expected, rtol=1e-8)


def test_the_hazard_is_right_where_scipys_survival_underflows():
    elapsed = np.array([10, 700, 800, 1e4])
    np.testing.assert_allclose(
        pp.RenewalProcess(stats.gamma(2)).hazard(elapsed), elapsed / (1 + elapsed), rtol=1e-6
    )


def test_both_generations_of_scipy_distributions_give_one_law(train):
    modern = pp.RenewalProcess(0.01 * stats.make_distribution(stats.gamma)(a=4))
    np.testing.assert_allclose(modern.log_density(train), GAMMA.log_density(train))
    assert modern.simulate(10, rng=0) == modern.simulate(10, rng=0)


def test_the_first_intervals_get_the_law_that_their_past_allows():
    train = SECOND_ORDER.simulate(3, rng=0)
    first_order = pp.CopulaProcess(GAMMA, pp.copulas.Gaussian(0.35))
    found = SECOND_ORDER.log_density(train)
    assert found[0] == pytest.approx(GAMMA.log_density(train)[0])
    assert found[1] == pytest.approx(first_order.log_density(train)[1])


@pytest.mark.slow
def test_a_users_process_finds_its_own_unconditional_law():
    class Autoregressive(pp.MarkovISIProcess):
        order = 1

        def law(self, previous):
            return stats.lognorm(0.4, scale=previous[:, 0] ** -0.6)

        def next_log_density(self, elapsed, previous):
            return self.law(previous).logpdf(elapsed)

        def next_log_survival(self, elapsed, previous):
            return self.law(previous).logsf(elapsed)

    exact, elapsed = pp.RenewalProcess(stats.lognorm(0.5)), [0.6, 1, 1.6]
    np.testing.assert_allclose(Autoregressive().hazard(elapsed), exact.hazard(elapsed), rtol=0.04)


def test_a_users_process_finds_its_law_after_a_short_past():
    def law(previous):
        return stats.lognorm(0.4, scale=previous[0] ** 0.5 * previous[1] ** -0.4)

    process = pp.MarkovISIProcess.from_function(law, order=2, vectorized=True)
    rho = 0.5 / 1.4
    spread = 0.4 / np.sqrt((1 - rho**2) * (1 - 0.4**2))
    exact = pp.CopulaProcess(stats.lognorm(spread), pp.copulas.Gaussian(rho))
    np.testing.assert_allclose(
        process.hazard([0.8, 1.2], 1.5), exact.hazard([0.8, 1.2], 1.5), rtol=0.08
    )


@pytest.mark.slow
def test_a_plain_function_and_a_vectorized_one_give_one_process():
    def law(previous):
        return stats.gamma(2, scale=0.05 + previous[0] / 4)

    plain, fast = (pp.MarkovISIProcess.from_function(law, vectorized=v) for v in (False, True))
    np.testing.assert_allclose(plain.simulate(50, rng=0).times, fast.simulate(50, rng=0).times)


@pytest.mark.parametrize("pull", [0.3, 0.999, 1.0])
def test_stretches_run_together_equal_the_plain_loop(pull):
    def step(noise, past):
        return pull * past[:, 1] + noise[:, 0]

    noise, past = np.random.default_rng(0).random((4000, 1)), np.array([1.0, 2.0])
    np.testing.assert_allclose(
        recursion.run(step, noise, past),
        recursion.run(step, noise, past, together=False),
        rtol=1e-8,
    )


def test_a_window_opens_in_the_stationary_state():
    """The wait for the first spike has mean E(T²) / 2E(T). False alarms: 6e-5 (4 errors)."""
    waits = [part.times[0] for part in ADAPTING.simulate(duration=0.5, n_trials=3000, rng=0)]
    assert abs(np.mean(waits) - 0.025) < 4 * stats.sem(waits)
    assert abs(np.mean(waits) - GAMMA.distribution.mean()) > 4 * stats.sem(waits)  # from a spike


def test_the_inhomogeneous_poisson_process_is_a_special_case():
    process = pp.RateModulatedProcess(pp.PoissonProcess(10), lambda t: 1 + (t > 50))
    train = process.simulate(duration=100, rng=0)
    np.testing.assert_allclose(process.intensity(train, [20, 70]), [10, 20])
    assert process.cumulative_intensity(train, 100) == pytest.approx(1500)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("coupling", "drive", "mean", "sd", "tau"),
    [
        (0.5, 4, 3.292, 0.447, 0.171),
        (0.25, 4, 3.574, 0.375, 0.322),
        (0.5, 3.5, 3.896, 0.610, 0.131),
        (0.5, 8, 1.485, 0.096, 0.394),
    ],
)
def test_the_two_compartment_neuron_matches_the_reference(coupling, drive, mean, sd, tau):
    """Each tolerance is at least 4 standard errors: false alarms under 1e-3 in all."""

    def matches(drive):
        x = (
            pp.TwoCompartmentNeuron(coupling=coupling, drive=drive)
            .simulate(100_000, rng=0)
            .intervals
        )
        found = x.mean() / mean - 1, x.std() / sd - 1, stats.kendalltau(x[1:], x[:-1])[0] - tau
        return (np.abs(found) < [0.005, 0.02, 0.01]).all()

    assert matches(drive)
    assert not matches(1.02 * drive)


def test_only_the_soma_resets():
    traces = pp.TwoCompartmentNeuron().simulate_potentials(50, rng=0)
    rows = np.flatnonzero(np.isin(traces["time"], traces["spike_times"]))[:-1]
    assert len(rows) > 10
    np.testing.assert_allclose(traces["soma"][rows], 10)
    assert traces["soma"][rows + 1].max() < 0.2
    assert np.abs(np.diff(traces["dendrite"])).max() < 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pp.TwoCompartmentNeuron(drive=0.1, noise=0.1), "never fires"),
        (lambda: pp.TwoCompartmentNeuron(coupling=0), "never fires"),
        (lambda: pp.RenewalProcess(stats.norm()), "negative"),
        (lambda: pp.RenewalProcess(stats.gamma), "parameters set"),
        (lambda: pp.RenewalProcess(stats.poisson(3)), "continuous"),
        (lambda: pp.RenewalProcess(stats.gamma(-1)), "invalid"),
        (lambda: pp.PoissonProcess(0), "above 0"),
        (lambda: GAMMA.simulate(), "either"),
        (lambda: GAMMA.simulate(duration=1e12), "limit"),
        (lambda: GAMMA.hazard(-1), "negative"),
        (lambda: pp.RateModulatedProcess(GAMMA, np.sin).simulate(duration=10), "not negative"),
        (
            lambda: pp.MarkovISIProcess.from_function(
                lambda p: stats.expon(scale=99 * p[0])
            ).simulate(5, rng=0),
            "without bound",
        ),
    ],
)
def test_impossible_requests_get_a_clear_error(make, message):
    with pytest.raises(pp.PointprocError, match=message):
        make()
