"""Made-up neurons whose rate around an event is known."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

import pointproc as pp

START, STOP, STEP = -0.5, 1.0, 0.0005
TIMES = np.arange(START + STEP / 2, STOP, STEP)
SHAPES = ("step", "brief peak", "decaying peak", "suppression", "gradual rise")
NOISES = ("Poisson", "bursts", "gain")
AT_REST = ("Poisson", "regular", "bursty", "drifting", "sparse")
_IN_BURST = 0.004  # seconds between its spikes


@dataclass(frozen=True)
class Neuron:
    rate: np.ndarray  # at TIMES
    latency: float

    def mean_rate(self, noise):
        """The later spikes of a burst trail the rate at which bursts begin."""
        if noise != "bursts":
            return self.rate
        return sum(
            np.interp(TIMES - k * _IN_BURST, TIMES, self.rate) / 2 ** (k + 1) for k in range(20)
        )

    def trials(self, rng, count, noise="Poisson"):
        """With "bursts" the spikes come in groups of 2 on average; "gain" varies by 50%."""
        expected = np.r_[0, np.cumsum(self.rate * STEP)]
        edges = np.r_[TIMES - STEP / 2, STOP]
        spikes = []
        for _ in range(count):
            gain = {"Poisson": 1, "bursts": 0.5, "gain": rng.gamma(4, 0.25)}[noise]
            places = rng.uniform(0, expected[-1], rng.poisson(gain * expected[-1]))
            times = np.interp(places, expected, edges)
            if noise == "bursts":
                times = np.r_[
                    times, rng.uniform(START - 0.1, START, rng.poisson(0.05 * self.rate[0]))
                ]
                sizes = rng.geometric(0.5, len(times))
                places = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
                times = np.repeat(times, sizes) + places * rng.normal(_IN_BURST, 1e-4, len(places))
            spikes.append(np.unique(times[(times > START) & (times < STOP)]))
        return pp.Trials(spikes, start=START, stop=STOP)


def neuron(rng, shape):
    """One of the shapes, or "flat", with a baseline, a latency, a height and a length by chance."""
    baseline, latency = np.exp(rng.uniform(np.log(2), np.log(20))), STEP * rng.integers(40, 500)
    after, height = TIMES - latency, rng.uniform(10, 40)
    if shape == "suppression":
        baseline = rng.uniform(10, 40)
    changes = {
        "flat": 0.0,
        "step": height * (after < rng.uniform(0.2, 1.2)),
        "brief peak": 3 * height * (after < rng.uniform(0.01, 0.04)),
        "decaying peak": 2.5 * height * np.exp(-np.abs(after) / rng.uniform(0.02, 0.1)),
        "suppression": -rng.uniform(0.6, 1) * baseline * (after < rng.uniform(0.15, 0.5)),
        "gradual rise": height
        * np.e
        * (late := np.abs(after) / rng.uniform(0.03, 0.1))
        / np.exp(late),
    }
    return Neuron(baseline + changes[shape] * (after >= 0), latency)


def at_rest(rng, kind, count=20):
    """Trials of a running neuron, in which nothing is locked to the clock."""
    if kind == "drifting":  # its log rate wanders by 1, and forgets in 2 s
        step, fade = 0.01, np.exp(-0.01 / 2)
        noise = rng.normal(size=(count, round((STOP - START) / step)))
        opening = fade * rng.normal(size=(count, 1))
        logs, _ = signal.lfilter([np.sqrt(1 - fade**2)], [1, -fade], noise, zi=opening)
        steps = [np.repeat(np.arange(len(row)), row) for row in rng.poisson(0.25 * np.exp(logs))]
        spikes = [START + step * np.sort(each + rng.random(len(each))) for each in steps]
    else:
        rate = 0.4 if kind == "sparse" else rng.uniform(5, 25)
        shape = {"regular": 8, "bursty": 0.3}.get(kind, 1)
        intervals = 1e-4 + rng.gamma(shape, 1 / shape / rate, (count, 160))
        spikes = START + intervals.cumsum(axis=1) - rng.uniform(20, 30, (count, 1)) / rate
    return pp.Trials(
        [each[(each > START) & (each < STOP)] for each in spikes], start=START, stop=STOP
    )


@dataclass(frozen=True)
class Tagged:
    """A neuron that light makes fire once with some `chance`; or silences, if that is 0."""

    n_trials: int = 100
    window: tuple[float, float] = (-2, 3)
    baseline: float = 5
    delay: float = 0.0052
    width: float = 0.002
    chance: float = 0.9
    slow: float = 0  # hertz that are added for the first half second

    @property
    def height(self):
        return self.baseline + self.slow + self.chance / self.width if self.chance else 0

    def trials(self, rng):
        start, stop = self.window
        spikes = []
        for _ in range(self.n_trials):
            steady = rng.uniform(start, stop, rng.poisson(self.baseline * (stop - start)))
            times = np.r_[steady, rng.uniform(0, 0.5, rng.poisson(self.slow / 2))]
            if not self.chance:
                times = times[(times < self.delay) | (times > self.delay + self.width)]
            evoked = self.delay + self.width * rng.random(int(rng.random() < self.chance))
            spikes.append(np.sort(np.r_[times, evoked]))
        return pp.Trials(spikes, start=start, stop=stop)
