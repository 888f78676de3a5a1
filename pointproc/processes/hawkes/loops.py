"""Compiled recursions of the Hawkes process. A trace is the sum of exp(-lag / decay)."""

import math

import numpy as np

from pointproc._arrays import Flags, Floats, Integers
from pointproc._compile import compiled


@compiled
def traces(intervals: Floats, depth: Integers, waiting: Flags, decays: Floats) -> Floats:
    """Each decay's trace just after the spike that opens each row of a table."""
    found = np.zeros((len(intervals), len(decays)))
    for row in range(len(intervals)):
        if waiting[row]:
            continue
        for k in range(len(decays)):
            found[row, k] = 1.0
            if depth[row] > 0:
                found[row, k] += found[row - 1, k] * math.exp(-intervals[row - 1] / decays[k])
    return found


@compiled
def invert(
    rescaled: Floats,
    now: float,
    stop: float,
    baseline: float,
    owed: Floats,
    branching: Floats,
    decays: Floats,
) -> Floats:
    """The spikes at these rescaled intervals, as far as they go by `stop`.

    `owed` is, for each decay, the number of spikes that the past has still to cause. The integral
    of the rate is concave in time, so Newton's method climbs to its root from 0.
    """
    times = np.empty(len(rescaled))
    for index in range(len(rescaled)):
        wait = 0.0
        for _ in range(200):
            area = baseline * wait
            rate = baseline
            for k in range(len(decays)):
                spent = -math.expm1(-wait / decays[k])
                area += owed[k] * spent
                rate += owed[k] * (1 - spent) / decays[k]
            wait += (rescaled[index] - area) / rate
            if rescaled[index] - area < 1e-7 * rescaled[index]:
                break
        now += wait
        if now > stop:
            return times[:index]
        times[index] = now
        for k in range(len(decays)):
            owed[k] = owed[k] * math.exp(-wait / decays[k]) + branching[k]
    return times
