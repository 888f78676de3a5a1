"""Penalised generalised linear models, fitted by Newton's method.

    predictor = offset + design @ coefficients
    objective = log likelihood(predictor) - coefficients @ penalty @ coefficients / 2

The family gives the log likelihood. The penalty is a matrix, the precision of a normal prior, and
a ridge is a diagonal one. Each Newton step is a Gaussian regression, whose answer is a `Posterior`.

Several responses may share a design: their arrays then have a first axis for the response. The
work is done in the design's precision, and single precision halves the time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, special

from pointproc._arrays import Flags, Floats, Integers, floats

_LOWEST_LOG_ODDS = -20.0  # smaller chances make denormal numbers, which are slow
_WIDEST_LOG_RATE = 30.0
# Rounding can leave a Gram matrix just short of positive definite. So its diagonal is raised by so
# many units in the last place, and by the next number if that is not enough.
_JITTERS = (200, 20_000)
_UNINFORMED = 1e-3  # a coefficient's information over its ridge


class Family(Protocol):
    """The responses, and their law given the predictor."""

    def derivatives(self, predictor: Any) -> tuple[Any, Any]:
        """Each row's score and Fisher information, with respect to its predictor."""


class Bernoulli(NamedTuple):
    """Events, with the predictor as their log odds."""

    happened: Flags

    def derivatives(self, predictor: Any) -> tuple[Any, Any]:
        chance = special.expit(np.maximum(predictor, _LOWEST_LOG_ODDS))
        return self.happened - chance, chance * (1 - chance)


class Poisson(NamedTuple):
    """Counts of mean `exposure * exp(predictor)`. To weight a row, multiply both by its weight."""

    counts: Floats
    exposure: Floats

    def derivatives(self, predictor: Any) -> tuple[Any, Any]:
        mean = self.exposure * np.exp(np.clip(predictor, -_WIDEST_LOG_RATE, _WIDEST_LOG_RATE))
        return self.counts - mean, mean


class Quadratic(NamedTuple):
    """A log likelihood to second order around some coefficients."""

    around: Floats
    gradient: Floats
    information: Any  # minus the Hessian


@dataclass(frozen=True, eq=False)
class Posterior:
    """The normal law of the coefficients, given a quadratic log likelihood and a penalty."""

    likelihood: Quadratic
    penalty: Floats

    @cached_property
    def _gradient(self) -> Floats:
        return self.likelihood.gradient - self.likelihood.around @ self.penalty

    @cached_property
    def _factor(self) -> Any:
        """The lower Cholesky factor of the precision."""
        information = self.likelihood.information
        factorise = linalg.get_lapack_funcs("potrf", dtype=information.dtype)
        for jitter in _JITTERS:
            precision = np.add(information, self.penalty, dtype=information.dtype, order="C")
            diagonal = np.einsum("...ii->...i", precision)
            diagonal *= 1 + jitter * np.finfo(precision.dtype).eps
            # LAPACK works in place on the transpose, which has Fortran's order.
            results = [factorise(each.T, overwrite_a=True) for each in _matrices(precision)]
            if not any(failed for _, failed in results):
                return precision
        raise np.linalg.LinAlgError("The penalised information is not positive definite.")

    @cached_property
    def step(self) -> Floats:
        """Newton's step, from where the likelihood was expanded to the mean."""
        solve = linalg.get_lapack_funcs("potrs", dtype=self._factor.dtype)
        gradients = self._gradient.reshape(-1, len(self.penalty)).astype(self._factor.dtype)
        pairs = zip(_matrices(self._factor), gradients, strict=True)
        steps = [solve(factor.T, gradient)[0] for factor, gradient in pairs]
        return floats(steps).reshape(self._gradient.shape)

    @property
    def mean(self) -> Floats:
        """The coefficients at which the penalised quadratic is highest."""
        return self.likelihood.around + self.step

    @property
    def movement(self) -> Floats:
        """How far the step moves the fit: the square of its length in standard errors."""
        step = self.step.astype(self.likelihood.information.dtype)[..., None]
        return floats((step.mT @ self.likelihood.information @ step)[..., 0, 0])

    @cached_property
    def root(self) -> Any:
        """The covariance is `root.T @ root`."""
        root = self._factor.copy()
        invert = linalg.get_lapack_funcs("trtri", dtype=root.dtype)
        for each in _matrices(root):
            invert(each.T, overwrite_c=True)
        return root

    @cached_property
    def covariance(self) -> Floats:
        """That of the coefficients."""
        root = floats(self.root)
        return root.mT @ root

    @property
    def n_determined(self) -> Floats:
        """The effective number of parameters."""
        return floats((self.covariance * self.likelihood.information).sum(axis=(-2, -1)))

    @property
    def log_evidence(self) -> Floats:
        """The log marginal likelihood, less the log likelihood where that was expanded."""
        around = self.likelihood.around
        rise = (self._gradient * self.step - (around @ self.penalty) * around).sum(axis=-1)
        log_determinant = 2 * np.log(self._factor.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
        return floats(rise - log_determinant + np.linalg.slogdet(self.penalty).logabsdet) / 2

    @cached_property
    def _determined(self) -> Floats:
        """Under a ridge, the share of each coefficient that the data determine."""
        ridges = self.penalty.diagonal()
        variances = np.einsum("...ij,...ij->...j", self.root, self.root)
        relative = self.likelihood.information.diagonal(axis1=-2, axis2=-1) / ridges
        # Where the data say almost nothing, the difference from 1 would be lost in rounding.
        shares = np.where(relative < _UNINFORMED, relative, 1 - ridges * variances)
        return floats(np.maximum(shares, 1e-9))

    def mackay_variances(
        self, groups: Integers, guess: Floats | float = 0.0, weight: float = 0.0
    ) -> Floats:
        """For a ridge, each coefficient's prior variance after a step up the marginal likelihood.

        By MacKay's rule it is its group's sum of squares, over the number of them that the data
        determine. All responses share it, and `guess` counts for `weight` coefficients.
        """
        squares = np.atleast_2d(self.mean**2).sum(axis=0)
        determined = np.atleast_2d(self._determined).sum(axis=0)
        group_squares = np.bincount(groups, squares)[groups] + weight * guess
        return floats(group_squares / (np.bincount(groups, determined)[groups] + weight))


def _matrices(array: Any) -> Any:
    """A view of one square matrix, or of several, as a stack."""
    return array.reshape(-1, *array.shape[-2:])


def gaussian_ridge(gram: Floats, cross: Floats, penalty: Floats | None = None) -> Posterior:
    """Regression at a known noise. By default each coefficient's prior is standard normal.

    With each row divided by its noise, `gram` is `design.T @ design`, and `cross` is
    `design.T @ response`. The result's `log_evidence` is over that of no regression.
    """
    penalty = np.eye(gram.shape[-1]) if penalty is None else penalty
    return Posterior(Quadratic(np.zeros(cross.shape), cross, gram), penalty)


class Stopping(NamedTuple):
    """When Newton's method stops, and how far it goes at once."""

    tolerance: float = 1e-4  # of a step's `movement`
    fewest_steps: int = 1
    most_steps: int = 50
    longest_step: float = 3.0  # in any row's predictor


class GLMFit(NamedTuple):
    """The coefficients, and the posterior from which the last step to them was taken."""

    coefficients: Floats
    posterior: Posterior


Tuning = Callable[[Posterior, Quadratic, int], Floats]
"""Gives a step's penalty, from the last posterior, the likelihood now, and the steps so far."""


@dataclass(eq=False)
class GLM:
    """A design matrix, with a row for each observation, and the family of its responses."""

    design: Any
    family: Family
    offset: float = 0.0

    def times(self, coefficients: Floats) -> Any:
        """The design times some coefficients: each row's predictor, without the offset."""
        return coefficients.astype(self.design.dtype) @ self.design.T

    def information(self, weights: Any) -> Any:
        """The Gram matrix of the design, with a weight for each row."""
        n_rows, width = self.design.shape
        if weights.size > self.design.size:  # for so many responses, one product is quicker
            products = self.design[:, :, None] * self.design[:, None, :]
            return (weights @ products.reshape(n_rows, -1)).reshape(-1, width, width)
        scaled = self.design * np.sqrt(weights)[..., None]
        return scaled.mT @ scaled

    def quadratic(self, around: Floats) -> Quadratic:
        """The log likelihood's gradient and information at some coefficients."""
        scores, weights = self.family.derivatives(self.times(around) + self.offset)
        gradient = scores.astype(self.design.dtype, copy=False) @ self.design
        information = self.information(weights.astype(self.design.dtype, copy=False))
        return Quadratic(around, floats(gradient), information)

    def stepped(self, posterior: Posterior, longest_step: float) -> Floats:
        """The coefficients after Newton's step, shortened if a predictor would move too far."""
        longest = np.abs(self.times(posterior.step)).max(axis=-1, keepdims=True, initial=0)
        shortened = posterior.step / np.maximum(longest / longest_step, 1)
        return floats(posterior.likelihood.around + shortened)

    def fit(
        self, penalty: Floats, start: Floats, stopping: Stopping, tune: Tuning | None = None
    ) -> GLMFit:
        """Maximise the objective. With `tune`, only the first step has this `penalty`."""
        posterior = Posterior(self.quadratic(start), penalty)
        coefficients = self.stepped(posterior, stopping.longest_step)
        for n_steps in range(1, stopping.most_steps):
            if n_steps >= stopping.fewest_steps and posterior.movement.sum() < stopping.tolerance:
                break
            likelihood = self.quadratic(coefficients)
            if tune is not None:
                penalty = tune(posterior, likelihood, n_steps)
            posterior = Posterior(likelihood, penalty)
            coefficients = self.stepped(posterior, stopping.longest_step)
        return GLMFit(coefficients, posterior)


def fit_each(
    design: Any, family: Poisson, penalty: Floats, start: Floats, stopping: Stopping
) -> Floats:
    """The coefficients of many separate responses. Each drops out as soon as it has converged."""
    coefficients = start.copy()
    going = np.arange(len(start))
    for n_steps in range(1, stopping.most_steps + 1):
        model = GLM(design, Poisson(family.counts[going], family.exposure[going]))
        posterior = Posterior(model.quadratic(coefficients[going]), penalty)
        coefficients[going] = model.stepped(posterior, stopping.longest_step)
        if n_steps >= stopping.fewest_steps:
            going = going[posterior.movement >= stopping.tolerance]
        if not len(going):
            break
    return coefficients
