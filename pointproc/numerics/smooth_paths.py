"""Smooth Gaussian paths of unit variance, whose inference costs in proportion to their length.

A path is an autoregression with a double pole, the discrete form of a Matérn-3/2 process. Its
precision is banded. Arrays run along the step first and the path last.
"""

from functools import cached_property

import numpy as np

from pointproc._arrays import Floats, Integers, floats

SHORTEST, LONGEST = 0.7, 2000.0  # time scales, in steps; longer ones lose all their digits
_POLES_IN_A_SCALE = 2.146  # so that the correlation is 1/e after one time scale


def kinds_of(depth: Integers) -> Integers:
    """What decides a step's row of the precision: its steps before and after, up to two of each."""
    is_last = np.r_[depth[1:] == 0, True]
    after = np.where(is_last, 0, np.where(np.roll(is_last, -1), 1, 2))
    return np.array(3 * np.minimum(depth, 2) + after, np.int64)


class SmoothPaths:
    """The prior, for time scales in steps, and steps of these `kinds_of`."""

    def __init__(self, scales: Floats, kinds: Integers) -> None:
        self.kinds = kinds
        pole = np.exp(-_POLES_IN_A_SCALE / scales)
        alike = 2 * pole / (1 + pole**2)
        one, none = np.ones_like(pole), np.zeros_like(pole)
        # By a step's depth: the weights of it and the two before, which give white noise.
        self.whitening = floats(
            [
                [one, none, none],
                [one, -alike, none] / np.sqrt(1 - alike**2),
                [one, -2 * pole, pole**2] / np.sqrt((1 - pole**2) ** 3 / (1 + pole**2)),
            ]
        )

    @cached_property
    def bands(self) -> Floats:
        """Those of the precision, by kind of step."""
        bands = np.zeros((3, 3, *self.whitening.shape[1:]))
        for depth in range(3):
            for ahead in range(3):
                weights = self.whitening[min(depth + ahead, 2), ahead:]
                bands[depth, ahead:, : 3 - ahead] += weights[0] * weights
        return bands.reshape(9, 3, -1)

    def precision_times(self, paths: Floats) -> Floats:
        """Minus the gradient of their log density."""
        from pointproc.numerics.banded import add_product

        total = np.zeros_like(paths)
        add_product(self.bands, self.kinds, paths, total)
        return total

    def draw(self, rng: np.random.Generator) -> Floats:
        """One path of each scale."""
        from pointproc.numerics.banded import solve

        weights = self.whitening[self.kinds // 3]
        noise = rng.normal(size=weights[:, 0].shape) * weights[:, 0]
        ahead = (weights[:, back] / weights[:, 0] * noise for back in (1, 2))
        paths = noise + sum(np.roll(each, -back, axis=0) for back, each in enumerate(ahead, 1))
        solve(PathPosterior(self, np.zeros_like(paths)).factors, paths)
        return floats(paths)


class PathPosterior:
    """The same paths, once each step has been observed with some precision."""

    def __init__(self, prior: SmoothPaths, precisions: Floats) -> None:
        from pointproc.numerics.banded import factorise

        self.prior = prior
        self.factors = np.zeros((len(precisions), 3, precisions.shape[1]))
        factorise(prior.bands, prior.kinds, precisions, self.factors)

    def covariance_times(self, values: Floats) -> Floats:
        """The posterior mean, if `values` are the observations times their precisions."""
        from pointproc.numerics.banded import solve

        solved = values.copy()
        solve(self.factors, solved)
        return solved

    def variances(self) -> Floats:
        """Those of each step."""
        from pointproc.numerics.banded import inverse_diagonal

        found = np.zeros_like(self.factors[:, 0])
        inverse_diagonal(self.factors, found, np.zeros(found.shape[1]))
        return found

    def log_evidence(self, values: Floats) -> Floats:
        """For each path, that of such observations, less what does not depend on the prior."""
        n_steps = np.bincount(self.prior.kinds // 3, minlength=3)
        of_prior = n_steps @ np.log(self.prior.whitening[:, 0])
        fit = np.einsum("tk,tk->k", values, self.covariance_times(values))
        return floats(of_prior + (fit + np.log(self.factors[:, 0]).sum(axis=0)) / 2)
