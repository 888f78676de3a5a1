"""Finding the interval at which a cumulative hazard reaches a given value."""

from collections.abc import Callable

import numpy as np

from pointproc._arrays import Floats

LogLaw = Callable[[Floats, Floats], tuple[Floats, Floats]]


def invert(law: LogLaw, rescaled: Floats, previous: Floats, guess: Floats) -> Floats:
    """Newton's method on log cumulative hazard against log time, kept inside a bracket."""
    result, rows = np.log(guess), np.arange(len(rescaled))
    x, low, high = result.copy(), np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
    reach, last = 1.0, np.full(len(rows), np.inf)
    with np.errstate(all="ignore"):
        target = np.log(rescaled)
        for _ in range(200):
            log_density, log_survival = law(np.exp(x), previous[rows])
            value = np.log(np.maximum(-log_survival, 0))
            miss = target[rows] - value
            low, high = np.where(miss > 0, x, low), np.where(miss < 0, x, high)
            step = miss * np.exp(value + log_survival - log_density - x)
            bracketed = np.isfinite(high - low)
            useful = (x + step >= low) & (x + step <= high)
            useful &= np.abs(step) <= np.where(bracketed, 0.7 * last, reach)
            useful &= (np.abs(step) > 1e-8) | (np.abs(miss) < 1)  # else rounding has set the slope
            fallback = np.where(bracketed, (low + high) / 2 - x, np.sign(miss) * reach)
            step = np.where(useful, step, fallback)
            result[rows] = x = np.clip(x + step, -700, 700)
            # Newton's error is the square of its step.
            going = np.abs(step) > np.where(useful, 1e-7, 1e-14)
            if not going.any():
                break
            rows, x, low, high = (each[going] for each in (rows, x, low, high))
            last = np.abs(step[going])
            reach = min(1.5 * reach, 50)
    return np.exp(result)
