"""Arithmetic on logits, log(u / (1 - u)), which keep both tails of a probability exact."""

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats

_LINEAR_BELOW = -36.0  # here log(1 + e^x) equals e^x to the last bit


def softplus(x: Floats) -> Floats:
    """log(1 + e^x). For a logit z, softplus(-z) is -log u and softplus(z) is -log(1 - u)."""
    return floats(np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))))


def log_softplus(x: Floats) -> Floats:
    bounded = np.maximum(x, _LINEAR_BELOW)
    return floats(np.log(softplus(bounded)) + (x - bounded))


def inverse_log_softplus(y: Floats) -> Floats:
    bounded = np.maximum(y, _LINEAR_BELOW)
    return floats(inverse_softplus(np.exp(bounded)) + (y - bounded))


def inverse_softplus(y: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return floats(y + np.log(-np.expm1(-y)))


def to_score(logit: Floats) -> Floats:
    """The standard normal quantile of the same probability."""
    return floats(np.copysign(special.ndtri_exp(-softplus(np.abs(logit))), logit))


def from_score(score: Floats) -> Floats:
    return floats(np.sign(score) * inverse_softplus(-special.log_ndtr(-np.abs(score))))
