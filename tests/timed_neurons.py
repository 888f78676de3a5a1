"""Made-up neurons whose rate is a known function of time."""

import numpy as np

import pointproc as pp

DAY = 86_400


def following(rng, rate, duration, shape=1, steps=100_000):
    """A gamma neuron (Poisson for shape 1) on a clock whose speed is `rate(time)`."""
    edges = np.linspace(0, duration, steps + 1)
    clock = np.r_[0, np.cumsum(rate((edges[1:] + edges[:-1]) / 2) + 1e-12) * duration / steps]
    levels = np.cumsum(rng.gamma(shape, 1 / shape, int(1.5 * clock[-1]) + 200)) - 20
    spikes = np.interp(levels[(levels > 0) & (levels < clock[-1])], clock, edges)
    return pp.SpikeTrain(np.unique(spikes), start=0, stop=duration)


def steady(rng, rate, duration, shape=1):
    return following(rng, lambda time: np.full(len(time), rate), duration, shape, steps=1)


def settling(rng, shape=4):
    """From 60 Hz to 25 Hz, in a few of its 20 seconds."""
    return following(rng, lambda time: 25 + 35 * np.exp(-time / 3), 20, shape)


def cyclic(rng, period, depth, rate=4, duration=150):
    """Its vector strength is half of `depth`."""
    return following(rng, lambda t: rate * (1 + depth * np.cos(2 * np.pi * t / period)), duration)


def in_trials(rng, rates, start=0.0, stop=1.0):
    """Poisson trials, each at its own rate."""
    spikes = [np.sort(rng.uniform(start, stop, rng.poisson(r * (stop - start)))) for r in rates]
    return pp.Trials(spikes, start=start, stop=stop)


def tagged(rng, count=60):
    """Nine trials in ten add a spike from 5 to 7 ms, which is 450 Hz, to 5 Hz for 3 s."""
    extra = [rng.uniform(0.005, 0.007, int(rng.random() < 0.9)) for _ in range(count)]
    pairs = zip(in_trials(rng, [5] * count, -1, 2), extra, strict=True)
    return pp.Trials([np.sort(np.r_[part.times, more]) for part, more in pairs], start=-1, stop=2)
