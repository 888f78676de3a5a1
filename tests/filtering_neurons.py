"""Neurons whose log rate is a known filter of an input, plus a term of their own past.

They are drawn by thinning, and share no code with the estimators.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

import pointproc as pp

STEP = 0.002
CORRELATION_TIMES = {"white": 1e-5, "fast": 0.005, "slow": 0.05}  # of each signal, in seconds
STIMULI = (*CORRELATION_TIMES, "events")
NEURONS = ("Poisson", "regular", "bursty", "drifting")
EVENT_RATE = 2.0

# The factor on the rate so many seconds after a spike, and its highest value.
RECOVERIES = {
    "regular": (lambda since: 2.5 / (1 + (0.04 / since) ** 4), 2.5),
    "bursty": (lambda since: (since > 0.002) * (0.6 + 3 * np.exp(-since / 0.01)), 3.6),
}


class Filtering(NamedTuple):
    """The train has the input "x". `kernel` is the log rate in each step after a sample of 1."""

    train: pp.SpikeTrain
    kernel: np.ndarray


def wander(rng, count, seconds):
    """A signal of variance 1 with this correlation time."""
    fade = np.exp(-STEP / seconds)
    return signal.lfilter([np.sqrt(1 - fade**2)], [1, -fade], rng.standard_normal(count))


def spikes_at(rng, rate, kind="Poisson"):
    """A train with this rate in each step, times the recovery of its kind."""
    recovery, highest = RECOVERIES.get(kind, (lambda since: 1.0, 1.0))
    steps = np.repeat(np.arange(len(rate)), rng.poisson(highest * rate * STEP))
    offered = np.sort(steps + rng.random(len(steps))) * STEP
    times = [-1.0]
    for time, level in zip(offered, highest * rng.random(len(offered)), strict=True):
        if level < recovery(time - times[-1]):
            times.append(time)
    return pp.SpikeTrain(times[1:], start=0, stop=len(rate) * STEP)


def filtering(stimulus, kind, seed, duration=70):
    """The filter is a lobe of random width and delay, and perhaps a wider one of opposite sign."""
    rng = np.random.default_rng([seed, STIMULI.index(stimulus), NEURONS.index(kind)])
    count, width = round(duration / STEP), rng.uniform(2, 6)
    lags = np.arange(120) / width - rng.uniform(2.5, 5)  # in widths, from the peak
    second_lobe = rng.choice([0, 0.6]) * np.exp(-(((lags - 3.3) / 1.7) ** 2) / 2)
    kernel = rng.uniform(0.4, 0.9) * (np.exp(-(lags**2) / 2) - second_lobe)
    if stimulus == "events":
        values = 1.0 * (rng.random(count) < EVENT_RATE * STEP)
        kernel, given = 2.5 * kernel, STEP * np.flatnonzero(values)
    else:
        values = wander(rng, count, CORRELATION_TIMES[stimulus])
        kernel *= kernel.max() / signal.lfilter(kernel, 1, values).std()
        given = pp.Signal(values, sampling_rate=1 / STEP)
    logs = signal.lfilter(kernel, 1, values)
    if kind == "drifting":
        logs += 0.4 * wander(rng, count, duration / 8)
    rate = 20 * np.exp(logs) / np.exp(logs).mean()
    return Filtering(spikes_at(rng, rate, kind).with_inputs({"x": given}), kernel)


def true_filter(neuron, lags):
    """What `pp.response` should give at these lags."""
    given, kernel = neuron.train.inputs["x"], neuron.kernel
    middles = STEP * np.arange(len(kernel))
    if given.kind == "events":
        return np.interp(lags, middles + STEP / 2, kernel, right=0)
    half = (lags[1] - lags[0]) / 2
    so_far = np.interp([lags - half, lags + half], middles + STEP / 2, np.cumsum(kernel), left=0)
    return (so_far[1] - so_far[0]) * given.values.std()
