"""Networks of noisy integrate-and-fire neurons, with known synapses."""

import numba
import numpy as np
from scipy import ndimage

import pointproc as pp

STEP = 0.0002


@numba.njit
def _run(weights, delays, drive, gains, rest, bursting, rng):
    count = len(weights)
    voltage, current, after = np.zeros(count), np.zeros(count), np.zeros(count)
    arriving, last = np.zeros((64, count)), np.full(count, -99)
    fired = [(0.0, 0)][:0]
    for step in range(len(drive)):
        for unit in range(count):
            current[unit] += arriving[step % 64, unit] - current[unit] * STEP / 0.002
            arriving[step % 64, unit] = 0
            after[unit] -= after[unit] * STEP / 0.005
            if step - last[unit] < 12:
                continue
            pull = (
                rest[unit] + gains[unit] * drive[step] + current[unit] + after[unit] - voltage[unit]
            )
            voltage[unit] += pull * STEP / 0.015 + 0.04 * rng.standard_normal()
            if voltage[unit] > 1:
                fired.append((step * STEP, unit))
                voltage[unit], last[unit] = 0.3, step
                after[unit] = 6.0 * (rng.random() < bursting)
                for target in range(count):
                    arriving[(step + delays[unit, target]) % 64, target] += weights[unit, target]
    return fired


def integrate_and_fire(
    seed, count=20, duration=600, shared=0.0, width=0.02, bursting=0.0, density=0.06
):
    """The units, and each synapse's sign. Population bursts are `shared` high, `width` wide."""
    rng = np.random.default_rng(seed)
    signs = np.where(np.arange(count) < count / 4, -2.5, 1.0)[:, None]
    weights = (rng.random((count, count)) < density) * signs * rng.uniform(0.6, 1.5, (count, count))
    np.fill_diagonal(weights, 0)
    pulses = (rng.random(round(duration / STEP)) < 1.5 * STEP).astype(float)
    drive = (
        ndimage.gaussian_filter1d(pulses, width / STEP) * shared * width / STEP * np.sqrt(2 * np.pi)
    )
    delays, gains = rng.integers(5, 18, (count, count)), rng.uniform(0.5, 1.2, count)
    times, units = np.array(
        _run(weights, delays, drive, gains, rng.uniform(0.42, 0.6, count), bursting, rng)
    ).T
    trains = {
        str(k): pp.SpikeTrain(times[units == k], start=0, stop=duration) for k in range(count)
    }
    return trains, np.sign(weights)


def as_units(duration, **spikes):
    return {
        k: pp.SpikeTrain(np.sort(t[t < duration]), start=0, stop=duration)
        for k, t in spikes.items()
    }


def independent(count, duration=200, seed=0):
    process = pp.PoissonProcess(8, refractory=0.002)
    return {
        f"u{k}": process.simulate(duration=duration, rng=k + 100 * seed + 7) for k in range(count)
    }


def driving_pair(strength=0.15, duration=200, seed=0):
    """`a` adds `strength` spikes to `b`, about 3 ms later; if negative, it silences it for 8 ms."""
    rng = np.random.default_rng(seed)
    a, b = (np.sort(rng.uniform(0, duration, 12 * duration)) for _ in range(2))
    if strength < 0:
        since = b - a[np.maximum(a.searchsorted(b) - 1, 0)]
        b = b[(since < 0.0015) | (since > 0.0095)]
    caused = (a + 0.0015 + rng.gamma(2, 0.0008, len(a)))[rng.random(len(a)) < strength]
    b = np.sort(np.r_[b, caused[caused < duration]])
    return {name: pp.SpikeTrain(t, start=0, stop=duration) for name, t in (("a", a), ("b", b))}
