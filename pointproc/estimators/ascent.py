"""Maximising a likelihood of a few parameters."""

from collections.abc import Callable

import numpy as np

from pointproc._arrays import Floats

_NUDGE = 1e-6


def ascend(terms: Callable[[Floats], Floats], start: Floats) -> Floats:
    """Climb the sum of `terms` by BFGS, starting from the scores' outer product as curvature."""
    point, values = start, terms(start)
    curvature, slope, step = np.empty((0, 0)), start, start
    for _ in range(30):
        with np.errstate(invalid="ignore"):
            scores = np.array(
                [terms(point + _NUDGE * axis) - values for axis in np.eye(len(point))]
            )
        if not np.isfinite(scores).all():
            break
        scores /= _NUDGE
        fall, slope = slope - scores.sum(axis=1), scores.sum(axis=1)
        if not curvature.size:
            curvature = scores @ scores.T + 1e-6 * np.eye(len(point))
        elif fall @ step > 0:
            pushed = curvature @ step
            curvature += np.outer(fall, fall) / (fall @ step) - np.outer(pushed, pushed) / (
                pushed @ step
            )
        step = np.linalg.lstsq(curvature, slope)[0]
        if slope @ step < 5e-3:
            break
        step = step / max(1, np.abs(step).max())
        for _ in range(12):
            if (trial := terms(point + step)).sum() > values.sum():
                break
            step /= 2
        else:
            break
        point, values = point + step, trial
    return point
