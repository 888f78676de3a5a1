"""Maximising a likelihood of a few parameters."""

from collections.abc import Callable

import numpy as np

from pointproc._arrays import Floats

_NUDGE = 1e-6


def ascend(terms: Callable[[Floats], Floats], start: Floats) -> Floats:
    """Climb the sum of `terms` by Newton steps, with the scores' outer product as curvature."""
    point, values = start, terms(start)
    for _ in range(50):
        with np.errstate(invalid="ignore"):
            scores = np.array([terms(point + _NUDGE * axis) - values for axis in np.eye(len(point))])
        if not np.isfinite(scores).all():
            break
        scores /= _NUDGE
        slope = scores.sum(axis=1)
        step = np.linalg.solve(scores @ scores.T + 1e-6 * np.eye(len(point)), slope)
        if slope @ step < 2e-3:
            break
        step /= max(1, np.abs(step).max())
        for _ in range(12):
            if (trial := terms(point + step)).sum() > values.sum():
                break
            step /= 2
        else:
            break
        point, values = point + step, trial
    return point
