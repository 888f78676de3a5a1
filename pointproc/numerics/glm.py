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
from functools import cache, cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, special

from pointproc._arrays import Flags, Floats, Integers, floats

_LOWEST_LOG_ODDS = -20.0  # smaller chances make denormal numbers, which are slow
_WIDEST_LOG_RATE = 30.0
# Rounding can leave a Gram matrix just short of positive definite. So its diagonal is raised by so
# many units in the last place, and by the next number if that is not enough.
_JITTERS = (200, 20_000)
_VALUES_AT_ONCE = 200_000  # of a weighted design, which then stays in the processor's cache
_UNINFORMED = 1e-3  # a coefficient's information over its ridge


class ResponseFamily(Protocol):
    """The responses, and their law given the predictor."""

    def derivatives(self, predictor: Any) -> tuple[Any, Any]:
        """Each row's score and Fisher information, with respect to its predictor."""


class BernoulliFamily(NamedTuple):
    """Events, with the predictor as their log odds."""

    happened: Flags

    def derivatives(self, predictor: Any) -> tuple[Any, Any]:
        chance = special.expit(np.maximum(predictor, _LOWEST_LOG_ODDS))
        return self.happened - chance, chance * (1 - chance)


class PoissonFamily(NamedTuple):
    """Counts of mean `exposure * exp(predictor)`. To weight a row, multiply both by its weight."""

    counts: Floats
    exposure: Floats

    def derivatives(self, predictor: Any) -> tuple[Any, Any]:
        mean = self.exposure * np.exp(predictor.clip(-_WIDEST_LOG_RATE, _WIDEST_LOG_RATE))
        return self.counts - mean, mean


class Quadratic(NamedTuple):
    """A log likelihood to second order around some coefficients."""

    around: Floats
    gradient: Floats
    information: Any  # minus the Hessian


class Posterior:
    """The normal law of the coefficients, given a quadratic log likelihood and a penalty.

    Attributes
    ----------
    mean
        The coefficients at which the penalised quadratic is highest.
    step
        Newton's step, from where the likelihood was expanded to the mean.
    root
        A triangular matrix: the covariance is `root.T @ root`.
    """

    def __init__(self, likelihood: Quadratic, penalty: Floats) -> None:
        self.likelihood = likelihood
        self.penalty = penalty
        self.root = _inverse_root(likelihood.information, penalty)
        self._gradient = likelihood.gradient - likelihood.around @ penalty
        whitened = self.root @ self._gradient.astype(self.root.dtype)[..., None]
        self.step = floats((self.root.mT @ whitened)[..., 0])
        self.mean = likelihood.around + self.step

    @property
    def movement(self) -> Floats:
        """How far the step moves the fit: the square of its length in standard errors."""
        return floats(np.vecdot(self.step, self._gradient - self.step @ self.penalty))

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
        rise = np.vecdot(self._gradient, self.step) - np.vecdot(around @ self.penalty, around)
        log_volume = np.log(self.root.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
        return floats(log_volume + (rise + np.linalg.slogdet(self.penalty).logabsdet) / 2)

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
        each = groups[None].repeat(self.mean.size // len(groups), axis=0).ravel()
        squares = np.bincount(each, self.mean.ravel() ** 2)[groups] + weight * guess
        determined = np.bincount(each, self._determined.ravel())[groups] + weight
        return floats(squares / determined)


def _inverse_root(information: Any, penalty: Floats) -> Any:
    """The inverse of the lower Cholesky factor of their sum, in the information's precision."""
    width = len(penalty)
    factorise, invert, epsilon = _lapack(information.dtype)
    for jitter in _JITTERS:
        root = np.add(information, penalty, dtype=information.dtype, order="C")
        diagonals = root.reshape(-1, width * width)[:, :: width + 1]
        diagonals *= 1 + jitter * epsilon
        # LAPACK works in place on the transposes, which have Fortran's order.
        for matrix in root.reshape(-1, width, width).mT:
            _, failed = factorise(matrix, overwrite_a=True)
            if failed:
                break
            invert(matrix, overwrite_c=True)
        else:
            return root
    raise np.linalg.LinAlgError("The penalised information is not positive definite.")


@cache
def _lapack(dtype: np.dtype[Any]) -> tuple[Any, Any, float]:
    """Cholesky's factorisation, the inverse of a triangle, and the rounding of this precision."""
    factorise, invert = linalg.get_lapack_funcs(("potrf", "trtri"), dtype=dtype)
    return factorise, invert, float(np.finfo(dtype).eps)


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
    family: ResponseFamily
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
        roots = np.sqrt(weights)[..., None]
        gram = np.zeros((*weights.shape[:-1], width, width), self.design.dtype)
        size = max(_VALUES_AT_ONCE // width, 4 * width)
        for first in range(0, n_rows, size):
            scaled = self.design[first : first + size] * roots[..., first : first + size, :]
            gram += scaled.mT @ scaled
        return gram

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
    design: Any, family: PoissonFamily, penalty: Floats, start: Floats, stopping: Stopping
) -> Floats:
    """The coefficients of many separate responses. Each drops out as soon as it has converged."""
    coefficients = start.copy()
    going = np.arange(len(start))
    for n_steps in range(1, stopping.most_steps + 1):
        model = GLM(design, PoissonFamily(family.counts[going], family.exposure[going]))
        posterior = Posterior(model.quadratic(coefficients[going]), penalty)
        coefficients[going] = model.stepped(posterior, stopping.longest_step)
        if n_steps >= stopping.fewest_steps:
            going = going[posterior.movement >= stopping.tolerance]
        if not len(going):
            break
    return coefficients
