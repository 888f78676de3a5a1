"""The compiled passes over the spikes."""

import math

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._compile import compiled


@compiled
def count_pairs(
    times: Floats, units: Integers, owned: int, width: float, counts: np.ndarray
) -> None:
    """Add each later spike to `counts[earlier unit, later unit, lag]`, for the first `owned`."""
    reach = counts.shape[2] * width
    for first in range(owned):
        own = counts[units[first]]
        for later in range(first + 1, len(times)):
            lag = times[later] - times[first]
            if lag >= reach:
                break
            own[units[later], min(int(lag / width), counts.shape[2] - 1)] += 1


@compiled
def tents_at(spikes: Floats, times: Floats, tents: Floats, width: float) -> Floats:
    """At each of some rising times, each tent's sum over the lags of the spikes before it."""
    found = np.zeros((len(times), len(tents)))
    first = 0
    for row in range(len(times)):
        while first < len(spikes) and times[row] - spikes[first] >= (tents.shape[1] - 0.01) * width:
            first += 1
        for spike in range(first, len(spikes)):
            if spikes[spike] >= times[row]:
                break
            found[row] += tents[:, int((times[row] - spikes[spike]) / width)]
    return found


@compiled
def rate_around(
    centres: Floats,
    centres_owner: int,
    spikes: Floats,
    owners: Integers,
    kernels: Floats,
    slow: np.ndarray,
    step: float,
    highest: float,
    starts: Floats,
    stops: Floats,
    width: float,
) -> Floats:
    """By lag, the sum over `centres` of a rate that is 0 outside some windows.

    It is `slow`, which comes in steps, times its owner's kernel after each of `spikes`, but for
    those of the centres' own unit and of the target, which is owner 0.
    """
    side = kernels.shape[1]
    found = np.zeros(2 * side)
    rates = np.zeros(2 * side)
    first = 0
    window = 0
    for centre in centres:
        start = centre - (side - 0.5) * width
        stop = centre + side * width
        place = start / step
        stride = width / step
        last = len(slow) - 1
        for lag in range(2 * side):
            rates[lag] = slow[np.uint64(min(max(int(place + lag * stride), 0), last))]
        while window + 1 < len(stops) and stops[window] < start:
            window += 1
        if start < starts[window] or stop > stops[window]:
            times = start + width * np.arange(2 * side)
            own = np.minimum(np.searchsorted(stops, times), len(stops) - 1)
            rates *= (times >= starts[own]) & (times <= stops[own])
        while first < len(spikes) and spikes[first] < centre - 2 * side * width:
            first += 1
        for spike in range(first, len(spikes)):
            begins = side + math.floor((spikes[spike] - centre) / width + 0.5)
            if begins >= 2 * side:
                break
            if owners[spike] in (0, centres_owner):
                continue
            reached = rates[max(begins, 0) : max(begins + side, 0)]
            kernel = kernels[owners[spike], max(-begins, 0) :]
            for lag in range(len(reached)):
                reached[lag] *= kernel[lag]
        for lag in range(2 * side):
            found[lag] += min(rates[lag], highest)
    return found
