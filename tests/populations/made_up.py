"""Populations whose truth is known."""

import numpy as np
from scipy import ndimage

import pointproc as pp

FRAME = 0.04


def wave(rng, size, steps):
    values = ndimage.gaussian_filter1d(rng.normal(size=size), steps, mode="wrap")
    return (values - values.mean()) / values.std()


def walk(rng, seconds, n_channels=2):
    """Smooth, and off the walls of a square from -1 to 1."""
    size = round(seconds / FRAME) + 1
    free = np.column_stack([wave(rng, size, 12).cumsum() for _ in range(n_channels)]) * 0.012
    return np.abs((free - 1) % 4 - 2) - 1


def firing(rng, rate, step=FRAME, bursts=0.4):
    """A train with this rate in each step, whose spikes are often followed by another."""
    times = np.repeat(np.arange(len(rate)), rng.poisson(rate * step / (1 + bursts))) * step
    times = times + step * rng.random(len(times))
    times = np.unique(np.r_[times, times[rng.random(len(times)) < bursts] + 0.005])
    stop = step * (len(rate) - 1)
    return pp.SpikeTrain(times[times < stop], start=0, stop=stop)


def place_cells(seed, n_units=20, seconds=300, n_channels=2, height=15, angle=False):
    """With no height, they only drift."""
    rng = np.random.default_rng(seed)
    path = walk(rng, seconds, n_channels)
    if angle:
        path = (wave(rng, len(path), 12).cumsum()[:, None] * 0.04) % (2 * np.pi)
    units = pp.Population()
    for number in range(n_units):
        offsets = path - path[rng.integers(len(path))]
        offsets = np.sin(offsets / 2) if angle else offsets
        rate = 1 + height * np.exp(-(offsets**2).sum(axis=1) / 0.15)
        drift = np.exp((0.1 if height else 0.7) * wave(rng, len(path), 300))
        units[f"cell {number}"] = firing(rng, rate * drift)
    signal = pp.Signal(path.squeeze(), sampling_rate=1 / FRAME, circular=angle)
    return units.with_inputs({"position": signal})


def in_trials(seed, labels, n_units=10, effect=0.5, drift=0.0):
    """Trials of a second, in whose latter half each unit's rate follows the label or number."""
    rng = np.random.default_rng(seed)
    values, kinds = np.unique(labels, return_inverse=True)
    units = pp.Population()
    for number in range(n_units):
        preferences = rng.normal(size=len(values))
        if values.dtype.kind == "f":
            preferences = rng.normal() * (values - values.mean()) / values.std()
        gains = drift * wave(rng, len(kinds), len(kinds) / 6)
        logs = gains[:, None] + effect * preferences[kinds, None] * [0, 1, 1]
        units[f"cell {number}"] = pp.Trials([firing(rng, 8 * np.exp(x), 0.5) for x in logs])
    return units.with_inputs({"cue": list(labels)})


def sharing(seed, kind, count, n_units=24, seconds=200):
    """Bursty units that share "factors" or "states", with a slow wave each; and the truth."""
    rng, size = np.random.default_rng(seed), round(seconds / FRAME) + 1
    truth = np.zeros((size, count))
    if kind == "states":
        stays = rng.geometric(FRAME, size)
        truth = np.eye(count)[np.repeat(rng.integers(count, size=size), stays)[:size]]
    for column in range(count if kind == "factors" else 0):
        truth[:, column] = wave(rng, size, 5 * 2**column)
    units = pp.Population()
    for number in range(n_units):
        logs = truth @ rng.normal(0, 0.7 if kind == "states" else 0.5, count)
        rate = np.exp(logs + 0.3 * wave(rng, size, 25))
        units[f"cell {number}"] = firing(rng, rng.uniform(2, 10) * rate / rate.mean())
    return units, truth
