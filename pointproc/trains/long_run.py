"""How much the mean of a dependent series varies."""

import numpy as np

from pointproc._arrays import Floats


def long_run_variance(residuals: Floats) -> float:
    """n times the variance of the mean, from an autoregression whose order BIC picks."""
    count = len(residuals)
    most = min(10, count // 20)
    covariances = (
        np.array([residuals[k:] @ residuals[: count - k] for k in range(most + 1)]) / count
    )
    if covariances[0] <= 0:
        return 0.0
    noise, coefficients = covariances[0], np.empty(0)
    best, found = count * np.log(noise), noise
    for order in range(1, most + 1):  # Durbin-Levinson
        partial = (covariances[order] - coefficients @ covariances[order - 1 : 0 : -1]) / noise
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        noise *= max(1 - partial**2, 1e-12)
        if (criterion := count * np.log(noise) + np.log(count) * order) < best:
            best, found = criterion, noise / (1 - coefficients.sum()) ** 2
    return float(found)
