"""The compiled likelihood of the Hawkes process, with its first two derivatives."""

import math

import numpy as np

from pointproc._arrays import Flags, Floats, Integers
from pointproc._compile import compiled

# The rows of a kernel: its rate, and the first two derivatives of that by the log of the decay.
_RATE = 0
_SLOPE = 1
_CURVATURE = 2


@compiled
def rate_slopes(
    intervals: Floats, depth: Integers, fading: Floats, decay: float, found: Floats
) -> tuple[float, float, float]:
    """One kernel of unit branching: its rate at each interval's end, and its whole integral.

    `fading` is exp(-interval / decay). The rows of `found` take the rate and its first two
    derivatives by the log of the decay; the same three are returned for the integral.
    """
    speed = 1 / decay
    # Sums over the past of exp(-x), x exp(-x) and x^2 exp(-x), where x is lag / decay.
    plain = first = second = 0.0
    area = area_slope = area_curvature = 0.0
    for row in range(len(intervals)):
        x = intervals[row] * speed
        fade = fading[row]
        plain += 1
        second = (second + x * (2 * first + x * plain)) * fade
        first = (first + x * plain) * fade
        plain *= fade
        found[_RATE, row] = plain * speed
        found[_SLOPE, row] = (first - plain) * speed
        found[_CURVATURE, row] = (second - 3 * first + plain) * speed
        if row + 1 == len(intervals) or depth[row + 1] == 0:
            area += depth[row] + 1 - plain
            area_slope -= first
            area_curvature += first - second
            plain = first = second = 0.0
    return area, area_slope, area_curvature


@compiled
def log_terms(
    kernels: Floats, censored: Flags, baseline: float, branching: Floats
) -> tuple[Floats, Floats, Floats]:
    """With a column for each interval: the rate at its end, its scores, and second derivatives.

    The scores are the derivatives of the log rate by the baseline, each branching and each log
    decay. The second derivatives are those of the rate by each log decay, over the rate.
    """
    count = len(branching)
    rates = np.empty(len(censored))
    scores = np.zeros((1 + 2 * count, len(censored)))
    second_derivatives = np.zeros((count, len(censored)))
    for row in range(len(censored)):
        rate = baseline
        for k in range(count):
            rate += branching[k] * kernels[k, _RATE, row]
        rates[row] = 1.0 if censored[row] else rate
        if not censored[row] and math.isfinite(rate):
            inverse = 1 / rate
            scores[0, row] = inverse
            for k in range(count):
                scores[1 + k, row] = kernels[k, _RATE, row] * inverse
                scores[1 + count + k, row] = branching[k] * kernels[k, _SLOPE, row] * inverse
                second_derivatives[k, row] = branching[k] * kernels[k, _CURVATURE, row] * inverse
    return rates, scores, second_derivatives


@compiled
def kernel_at(spikes: Floats, times: Floats, decay: float) -> tuple[Floats, Floats, Floats]:
    """Over the spikes before each of some rising times: their number, and their sums of exp(-x)
    and of x exp(-x), where x is lag / decay."""
    counts = np.empty(len(times))
    traces = np.empty(len(times))
    lagged = np.empty(len(times))
    count, now, plain, first = 0, -np.inf, 0.0, 0.0
    for place in range(len(times)):
        while True:
            has_spike = count < len(spikes) and spikes[count] < times[place]
            then = spikes[count] if has_spike else times[place]
            x = min((then - now) / decay, 60.0)
            fade = math.exp(-x) if x < 60 else 0.0
            now = then
            first = (first + x * plain) * fade
            plain = plain * fade
            if not has_spike:
                break
            count = count + 1
            plain = plain + 1
        counts[place] = count
        traces[place] = plain
        lagged[place] = first
    return counts, traces, lagged
