"""Regression coefficients that lie along a smooth curve, with their standard errors.

The prior is a Gaussian process with a squared-exponential kernel, and its length and its variance
are averaged over by marginal likelihood. The posterior mean flattens peaks, so the same smoother
is applied to what it leaves, and that is added back: Tukey's twicing.

The error is that of repeated experiments, by the delta method. A posterior's own spread would be
too wide for a flat curve, and too narrow for a sharp one.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats

_LENGTHS = np.geomspace(0.5, 4, 7)  # in coefficients; the shortest leaves them nearly independent
# The prior variance over the noise's, in the best-measured direction. Under the first, a weak curve
# would be shrunk to nothing, and its error with it.
_SIGNAL_TO_NOISE = np.geomspace(10, 1e5, 20)


class SmoothCurves(NamedTuple):
    """Each has a row for each curve."""

    estimate: Floats
    standard_error: Floats


def smooth_curves(information: Floats, score: Floats, n_curves: int) -> SmoothCurves:
    """From a quadratic log likelihood: its information, and its score where all coefficients are 0.

    The coefficients are those of `n_curves` curves of one length, end to end.
    """
    by_length = [_Posteriors.of(information, score, n_curves, length) for length in _LENGTHS]
    weights = special.softmax([each.log_evidences for each in by_length])
    smoother = sum(each.covariance(own) for each, own in zip(by_length, weights, strict=True))
    means = np.vstack([each.means for each in by_length])
    mean = weights.ravel() @ means
    estimate = mean + smoother @ (score - information @ mean)

    # The slope of a posterior mean in the score is the posterior covariance. That includes the
    # scatter between priors, and so allows for the data having chosen the smoothness.
    slope_of_mean = smoother + (means - mean).T * weights.ravel() @ (means - mean)
    slope = slope_of_mean + smoother - smoother @ information @ slope_of_mean
    error = np.sqrt(np.vecdot(slope @ information, slope))
    return SmoothCurves(estimate.reshape(n_curves, -1), error.reshape(n_curves, -1))


class _Posteriors(NamedTuple):
    """Those under one length, a row for each prior variance, along axes that are independent."""

    axes: Floats
    variances: Floats
    means: Floats  # of the coefficients themselves
    log_evidences: Floats

    @classmethod
    def of(cls, information: Floats, score: Floats, n_curves: int, length: float) -> "_Posteriors":
        places = np.arange(len(score) // n_curves) / length
        sizes, shapes = np.linalg.eigh(np.exp(-(np.subtract.outer(places, places) ** 2) / 2))
        prior_root = np.kron(np.eye(n_curves), shapes * np.sqrt(np.maximum(sizes, 0)))
        precisions, rotation = np.linalg.eigh(prior_root.T @ information @ prior_root)
        axes = floats(prior_root @ rotation)
        scores = score @ axes
        priors = _SIGNAL_TO_NOISE[:, None] / precisions.max()
        variances = priors / (1 + priors * precisions)
        log_evidences = (variances @ scores**2 + np.log(variances / priors).sum(axis=1)) / 2
        return cls(axes, variances, variances * scores @ axes.T, log_evidences)

    def covariance(self, weights: Floats) -> Floats:
        """The weighted sum of their covariances."""
        return floats(self.axes * (weights @ self.variances) @ self.axes.T)
