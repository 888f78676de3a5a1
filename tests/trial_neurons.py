"""Made-up neurons in short trials."""

import numpy as np

import pointproc as pp

TIMES = np.arange(0, 1, 0.002)


def bump(centre, width):
    return np.exp(-(((TIMES - centre) / width) ** 2) / 2)


def poisson_trials(rng, rates):
    """A trial of one second for each row of rates at `TIMES`."""
    spikes = []
    for rate in rates:
        counts = rng.poisson(rate * 0.002)
        spikes.append(np.sort(np.repeat(TIMES, counts) + 0.002 * rng.random(counts.sum())))
    return pp.Trials(spikes, start=0, stop=1)


def true_log_likelihood(trials, rates):
    pairs = zip(trials, rates, strict=True)
    logs = sum(np.log(rate[(part.times / 0.002).astype(int)]).sum() for part, rate in pairs)
    return logs - np.sum(rates) * 0.002


def objects(rng, count=240):
    """Each of three objects brings the same spikes, at a time of its own. With the true rates."""
    labels = rng.choice(["car", "face", "kiwi"], count)
    when = {"car": 0.3, "face": 0.5, "kiwi": 0.7}
    rates = np.array([2 + 20 * bump(when[label], 0.04) for label in labels])
    return poisson_trials(rng, rates).with_inputs({"object": labels.tolist()}), rates


def excitable(rng, count=300):
    """A response times a gain that drifts, and jumps from trial to trial. With the true rates."""
    gain = np.exp(0.7 * np.sin(np.arange(count) / 15) + 0.4 * rng.normal(size=count))
    rates = gain[:, None] * (4 + 12 * bump(0.4, 0.08))
    return poisson_trials(rng, rates), rates


def onset(rng, count=200):
    """One spike after a click in nine trials of ten, and no other."""
    spikes = [rng.normal(0.12, 0.003, int(rng.random() < 0.9)) for _ in range(count)]
    return pp.Trials(spikes, start=0, stop=0.5)


def silenced(rng, count=120, length=0.5):
    """20 Hz, but for the trials in which a light is on."""
    light = rng.permutation(["off", "on"] * (count // 2)).tolist()
    steady = pp.PoissonProcess(20).simulate(duration=length, n_trials=count, rng=rng)
    spikes = [
        part.times if state == "off" else [] for part, state in zip(steady, light, strict=True)
    ]
    return pp.Trials(spikes, start=0, stop=length).with_inputs({"light": light})
