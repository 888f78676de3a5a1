"""The shared regression and optimiser, against formulas and against SciPy."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from pointproc.numerics import glm, regression
from pointproc.numerics.optimiser import Position, maximise, maximise_sum

EXACT = glm.Stopping(tolerance=1e-10)
ROUGHNESS = 5 * np.array([[1.1, -1, 0], [-1, 2.1, -1], [0, -1, 1.1]])


def linear_data(n_rows=40, width=3):
    rng = np.random.default_rng(0)
    design = rng.standard_normal((n_rows, width))
    return design, design @ np.linspace(-1, 1, width) + rng.standard_normal(n_rows)


def test_a_gaussian_ridge_has_the_textbook_mean_covariance_and_evidence():
    design, response = linear_data()
    found = glm.gaussian_ridge(design.T @ design, design.T @ response, ROUGHNESS)
    covariance = np.linalg.inv(design.T @ design + ROUGHNESS)
    np.testing.assert_allclose(found.covariance, covariance)
    np.testing.assert_allclose(found.mean, covariance @ design.T @ response)
    assert found.n_determined == pytest.approx(np.trace(design @ covariance @ design.T))
    marginal = np.eye(len(design)) + design @ np.linalg.inv(ROUGHNESS) @ design.T
    evidence = stats.multivariate_normal(cov=marginal).logpdf(response)
    assert found.log_evidence == pytest.approx(evidence - stats.norm.logpdf(response).sum())


def test_mackays_rule_settles_at_the_highest_evidence():
    design, response = linear_data(width=6)
    groups = np.array([0, 0, 1, 1, 1, 1])

    def fitted(variances):
        return glm.gaussian_ridge(design.T @ design, design.T @ response, np.diag(1 / variances))

    variances = np.ones(6)
    for _ in range(50):
        variances = fitted(variances).mackay_variances(groups)
    best = optimize.minimize(lambda logs: -fitted(np.exp(logs)[groups]).log_evidence, [0, 0])
    np.testing.assert_allclose(variances, np.exp(best.x)[groups], rtol=1e-3)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("family", ["Bernoulli", "Poisson"])
def test_a_fit_is_the_top_of_the_penalised_likelihood(family, precision):
    design, latent = linear_data(200)
    exposure = np.linspace(0.5, 2, 200)
    counts = np.random.default_rng(1).poisson(exposure * np.exp(latent))

    def objective(coefficients):
        predictor = design @ coefficients - 0.5
        if family == "Poisson":
            terms = stats.poisson.logpmf(counts, exposure * np.exp(predictor))
        else:
            terms = stats.bernoulli.logpmf(counts > 0, special.expit(predictor))
        return terms.sum() - coefficients @ ROUGHNESS @ coefficients / 2

    responses = (
        glm.PoissonFamily(counts, exposure)
        if family == "Poisson"
        else glm.BernoulliFamily(counts > 0)
    )
    model = glm.GLM(design.astype(precision), responses, offset=-0.5)
    found = model.fit(ROUGHNESS, np.zeros(3), EXACT)
    best = optimize.minimize(lambda coefficients: -objective(coefficients), np.zeros(3))
    np.testing.assert_allclose(found.coefficients, best.x, atol=1e-4)


@pytest.mark.parametrize("n_responses", [2, 7])  # fewer than the columns, and more
def test_responses_that_share_a_design_get_what_each_would_alone(n_responses):
    design, latent = linear_data()
    exposure = np.geomspace(0.01, 100, n_responses)[:, None] * np.ones(len(design))
    family = glm.PoissonFamily(
        np.random.default_rng(1).poisson(exposure * np.exp(latent)), exposure
    )
    start = np.zeros((n_responses, 3))
    together = glm.GLM(design, family).fit(ROUGHNESS, start, EXACT)
    each = glm.fit_each(design, family, ROUGHNESS, start, EXACT)
    for k in range(n_responses):
        own = glm.PoissonFamily(family.counts[k], exposure[k])
        alone = glm.GLM(design, own).fit(ROUGHNESS, start[k], EXACT)
        np.testing.assert_allclose(together.coefficients[k], alone.coefficients, atol=1e-6)
        np.testing.assert_allclose(each[k], alone.coefficients, atol=1e-6)
        covariance = alone.posterior.covariance
        np.testing.assert_allclose(together.posterior.covariance[k], covariance, rtol=1e-3)


def test_equal_columns_share_a_slope_in_single_precision():
    column, _ = linear_data(50_000, width=1)
    counts = np.random.default_rng(1).poisson(100 * np.exp(0.6 * column[:, 0]))
    model = glm.GLM(np.tile(column, 3).astype(np.float32), glm.PoissonFamily(counts, 100))
    found = model.fit(0.01 * np.eye(3), np.zeros(3), glm.Stopping())
    np.testing.assert_allclose(found.coefficients, 0.2, atol=0.01)


def case_control_data():
    """Under a log gain of 0.8 x - 0.32, a standard normal x has a mean of 0.8 at the spikes."""
    rng = np.random.default_rng(0)
    fired = np.arange(6000) % 6 == 0
    columns = rng.standard_normal((len(fired), 9))
    columns[fired, 0] += 0.8
    return columns, np.array([0] + [1] * 8), fired


def test_case_control_regression_finds_the_log_gain_and_shrinks_idle_columns():
    """Each bound is over three standard errors wide."""
    columns, groups, fired = case_control_data()
    fit = regression.with_ridges(columns, groups, fired, 5)
    assert fit.slopes[0] == pytest.approx(0.8, abs=0.13)
    assert fit.level == pytest.approx(-0.32, abs=0.13)
    assert fit.ridges[1] > 50 * fit.ridges[0]
    kept = regression.worth_keeping(fit, groups, np.ones(9, bool))
    np.testing.assert_array_equal(kept, groups == 0)


def test_a_fit_without_a_fold_is_near_the_exact_one():
    columns, groups, fired = case_control_data()
    fold = np.arange(len(fired)) % 5
    whole = regression.with_ridges(columns, groups, fired, 5)
    members = regression.without_each(columns, fired, fold, 5, whole, 5)
    design = np.c_[columns, np.ones(len(fired))]
    for number, member in enumerate(members):
        rest = regression.case_control(design[fold != number], fired[fold != number], 5)
        exact = rest.fit(np.diag([*whole.ridges, 1]), np.zeros(10), EXACT).coefficients
        moved = np.abs(exact - [*whole.slopes, whole.level]).max()
        assert np.abs(member - exact).max() < moved / 10


class Rosenbrock(Position):
    """Upside down, so that its top is at (1, 1)."""

    def __init__(self, point):
        self.point = np.array(point, float)
        self.value = -optimize.rosen(self.point)

    def moved_to(self, point):
        return Rosenbrock(point)

    def derivatives(self):
        return -optimize.rosen_der(self.point), optimize.rosen_hess(self.point)


@pytest.mark.parametrize("start", [(-1.2, 1), (0, 3)])  # the second curves the wrong way
def test_newtons_method_follows_a_curved_ridge(start):
    found = maximise(Rosenbrock(start), 1e-12, 100)
    assert found.converged
    np.testing.assert_allclose(found.position.point, 1, atol=1e-5)
    assert not maximise(Rosenbrock(start), 1e-12, 2).converged


def test_a_parameter_stops_at_its_limit_and_the_other_goes_on():
    found = maximise(Rosenbrock((0, 1)), 1e-12, 100, high=np.array([0.5, np.inf]))
    assert found.converged
    np.testing.assert_allclose(found.position.point, [0.5, 0.25], atol=1e-6)


def test_a_sum_of_terms_is_maximised_from_far_away():
    sample = np.random.default_rng(0).normal(3, 0.2, 300)
    found = maximise_sum(
        lambda point: stats.norm.logpdf(sample, point[0], np.exp(point[1])), np.zeros(2), 1e-6, 100
    )
    assert found.converged
    expected = [sample.mean(), np.log(sample.std())]
    np.testing.assert_allclose(found.position.point, expected, atol=1e-3)


def test_a_search_slides_along_a_wall_beyond_which_the_terms_are_invalid():
    """The likeliest shift of an exponential law is the least of the sample."""
    sample = 1 + np.random.default_rng(0).exponential(2, 300)

    def terms(point):
        return stats.expon.logpdf(sample, point[0], np.exp(point[1]))

    found = maximise_sum(terms, np.array([0.0, -1]), 1e-6, 100)
    expected = [sample.min(), np.log(sample.mean() - sample.min())]
    np.testing.assert_allclose(found.position.point, expected, atol=0.01)
    assert not maximise_sum(terms, np.array([2.0, 0]), 1e-6, 100).converged
