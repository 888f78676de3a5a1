"""The inner loops of the fit."""

from typing import Any

import numpy as np

from pointproc._compile import vectorised


@vectorised
def adam(
    weights: Any,
    gradient: Any,
    decay: Any,
    momentum: Any,
    mean_square: Any,
    average: Any,
    step: int,
    rate: float,
) -> None:
    """One step of Adam, in place.

    `momentum`, `mean_square` and `average` are running means: of the gradient, of its square, and
    of the weights.
    """
    fresh = np.float32(max(0.01, 1 / step))
    newest = np.float32(max(0.02, 4 / (step + 4)))
    for k in range(len(weights)):
        slope = gradient[k] + decay[k] * weights[k]
        slope *= abs(slope) > np.float32(1e-12)  # denormal numbers are slow
        momentum[k] += np.float32(0.1) * (slope - momentum[k])
        momentum[k] *= abs(momentum[k]) > np.float32(1e-20)
        mean_square[k] += fresh * (slope * slope - mean_square[k])
        size = np.sqrt(mean_square[k]) + np.float32(1e-4)
        weights[k] -= np.float32(rate) * momentum[k] / size
        weights[k] *= abs(weights[k]) > np.float32(1e-9)
        average[k] += newest * (weights[k] - average[k])
