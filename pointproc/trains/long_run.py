"""How much the mean of a dependent series varies."""

import numpy as np
from scipy import linalg

from pointproc._arrays import Floats


def long_run_variance(residuals: Floats, price: float = 2.0) -> float:
    """n times the variance of the mean, from an autoregression.

    Each coefficient must gain `price` in deviance: 2 is AIC.
    """
    count = len(residuals)
    most = min(10, count // 20)
    covariances = np.array([residuals[k:] @ residuals[: count - k] for k in range(most + 1)]) / count
    if covariances[0] <= 0:
        return 0.0
    best, found = count * np.log(covariances[0]), covariances[0]
    for order in range(1, most + 1):
        coefficients = linalg.solve_toeplitz(covariances[:order], covariances[1 : order + 1], check_finite=False)
        noise = max(covariances[0] - coefficients @ covariances[1 : order + 1], 1e-12 * covariances[0])
        if (criterion := count * np.log(noise) + price * order) < best:
            best, found = criterion, noise / (1 - coefficients.sum()) ** 2
    return float(found)
