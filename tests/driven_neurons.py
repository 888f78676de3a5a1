"""Made-up neurons with inputs. Each gives its true model, and a train with the inputs."""

import numpy as np
from scipy import ndimage, signal, stats

import pointproc as pp


def smooth_noise(rng, count, width):
    noise = ndimage.gaussian_filter1d(rng.normal(size=count), width, mode="wrap")
    return noise / noise.std()


def _neuron(rng, times, rate, inputs, shape=2):
    truth = pp.RateModulatedProcess(
        pp.RenewalProcess(stats.gamma(shape, scale=1 / shape)), rate, times
    )
    return truth, truth.simulate(duration=times[-1], rng=rng).with_inputs(inputs)


def filtered(rng, duration=120):
    """A biphasic filter of white noise, 20 ms late, and a saturating rate."""
    times, stimulus = np.arange(0, duration, 0.001), rng.normal(size=round(duration * 1000))
    lags = np.arange(80)
    kernel = np.exp(-(((lags - 25) / 6) ** 2)) - 0.6 * np.exp(-(((lags - 42) / 10) ** 2))
    drive = signal.lfilter(kernel / np.linalg.norm(kernel), 1, stimulus)
    rate = 1 + 70 / (1 + np.exp(2 - 2 * drive))
    return _neuron(rng, times, rate, {"noise": pp.Signal(stimulus, sampling_rate=1000)})


def energy(rng, duration=150):
    """It follows the size of a signal 100 ms before, whatever its sign."""
    times = np.arange(0, duration, 0.005)
    stimulus = smooth_noise(rng, len(times), 6)
    rate = 3 + 12 * np.roll(stimulus, 20) ** 2
    return _neuron(rng, times, rate, {"contrast": pp.Signal(stimulus, times=times)})


def place(rng, duration=600):
    """A field at (0.6, -0.3) in an arena, and a heading that does nothing."""
    times = np.arange(0, duration, 0.02)
    path = np.column_stack([np.sin(1.5 * smooth_noise(rng, len(times), 80)) for _ in range(2)])
    rate = 0.3 + 25 * np.exp(-((path - [0.6, -0.3]) ** 2).sum(axis=1) / 0.12)
    heading = pp.Signal(
        3 * smooth_noise(rng, len(times), 50) % (2 * np.pi), times=times, circular=True
    )
    return _neuron(
        rng, times, rate, {"position": pp.Signal(path, times=times), "heading": heading}, 1
    )


def heading(rng, duration=300):
    """Tuned to the angle 0, and the more so the faster it runs."""
    times = np.arange(0, duration, 0.02)
    angle, speed = 4 * smooth_noise(rng, len(times), 60), np.abs(smooth_noise(rng, len(times), 30))
    rate = 1 + 25 * np.exp(3 * (np.cos(angle) - 1)) * (0.3 + speed)
    inputs = {"heading": pp.Signal(angle % (2 * np.pi), times=times, circular=True)}
    return _neuron(rng, times, rate, inputs | {"speed": pp.Signal(speed, times=times)})


def synapse(rng, duration=200):
    """Excited 3 ms after another neuron's spike, and silenced for a second by a light."""
    times = np.arange(0, duration, 0.0005)
    other, lights = np.sort(rng.uniform(0, duration, 10 * duration)), np.arange(3, duration, 7.0)
    lights += rng.uniform(0, 3, len(lights))
    kernel = np.exp(-(((np.arange(20) - 6) / 2) ** 2))
    excited = signal.lfilter(kernel, 1, np.histogram(other, np.r_[times, duration])[0])
    lit = signal.lfilter(np.ones(2000), 1, np.histogram(lights, np.r_[times, duration])[0])
    rate = (10 + 90 * np.r_[0, excited[:-1]]) * (1 - 0.85 * lit)
    return _neuron(rng, times, rate, {"other": other, "light": lights}, 1)


def drifting(rng, duration=100, follows=0.0):
    """A wandering rate, beside a slow signal that by default has nothing to do with it."""
    times = np.arange(0, duration, 0.05)
    rate = 15 * np.exp(0.3 * smooth_noise(rng, len(times), rng.choice([40, 100, 300])))
    decoy = (
        np.cumsum(rng.normal(size=len(times)))
        if rng.random() < 0.5
        else smooth_noise(rng, len(times), 100)
    )
    rate = rate * np.exp(follows * (decoy - decoy.mean()) / decoy.std())
    return _neuron(rng, times, rate, {"decoy": pp.Signal(decoy, times=times)}, 4)


NEURONS = (filtered, energy, place, heading, synapse)
