"""Studies of error rates. The suite runs each briefly; the benchmark `error_rates`, at length."""

import numpy as np
from scipy import stats

import pointproc as pp
from tests.networks import as_units
from tests.responding_neurons import neuron
from tests.strategies import GAMMA


def poisson_trials(rng, rate, count, length):
    spikes = [np.sort(rng.uniform(0, length, rng.poisson(rate * length))) for _ in range(count)]
    return pp.Trials(spikes, start=0, stop=length)


def contrasts_of_windows(count, rate, length):
    """Contrasts of Poisson trials of 0.3 s at 10 Hz with others of this rate and length."""
    rng = np.random.default_rng(0)
    found = []
    for _ in range(count):
        first = poisson_trials(rng, 10, 150, 0.3)
        second = poisson_trials(rng, rate, 60, length)
        found.append(pp.contrast(first, second, rng=0))
    return found


def alarms_in_longer_trials(count, process):
    """How often each measure tells trials of 1 s of a process from Poisson ones of 0.3 s."""
    found = []
    for seed in range(count):
        first = pp.PoissonProcess(10).simulate(duration=0.3, n_trials=100, rng=[seed, 0])
        second = process.simulate(duration=1, n_trials=100, rng=[seed, 1])
        found.append(pp.contrast(first, second, rng=0)["p_value"].values < 0.05)
    return np.sum(found, axis=0)


def false_responses(count, noise):
    """How many flat neurons are said to respond."""
    rng = np.random.default_rng(0)
    found = 0
    for _ in range(count):
        trials = neuron(rng, "flat").trials(rng, 20, noise)
        found += pp.responsiveness(trials, rng=rng)["p_value"].item() < 0.05
    return found


def alarms_in_short_trials(count, spikes_each, slowing):
    """How often a gamma law fails uniformity, if it is `slowing` times slower than the truth."""
    truth = pp.RenewalProcess(stats.gamma(2, scale=0.05))
    model = pp.RenewalProcess(stats.gamma(2, scale=0.05 * slowing))
    n_trials = int(200 / spikes_each)
    found = 0
    for seed in range(count):
        trials = truth.simulate(duration=spikes_each / 10, n_trials=n_trials, rng=seed)
        checks = pp.validate(model, trials, rng=seed)
        found += checks["p_value"].sel(test="uniformity").item() < 0.05
    return found


def p_values_of_kernel_fits(count, calibrate):
    """Those of uniformity, for fits that are checked on their own data."""
    found = []
    for seed in range(count):
        train = GAMMA.simulate(200, rng=seed)
        model = pp.fit(train, "kernel", order=0)
        checks = pp.validate(model, train, calibrate=calibrate, n_simulations=19, rng=100 + seed)
        found.append(checks["p_value"].sel(test="uniformity").item())
    return found


def _passed_on(rng, source, share):
    times = source[rng.random(len(source)) < share]
    return times + 0.0015 + rng.gamma(2, 0.0012, len(times))


def weak_paths_found(count, path):
    """How many weak paths, "relayed" by an unrecorded neuron or "direct", pass for a synapse."""
    found = 0
    for seed in range(20, 20 + count):
        rng = np.random.default_rng(seed)
        a, b = rng.uniform(0, 900, (2, 18_000))
        caused = {
            "relayed": _passed_on(rng, _passed_on(rng, a, 0.15), 0.2),
            "direct": _passed_on(rng, a, 0.04),
        }
        c = rng.uniform(0, 900, 900)
        d = _passed_on(rng, c, 0.3)  # to show that synapses are strong
        units = as_units(900, b=np.r_[b, caused[path]], a=a, c=c, d=d)
        found += pp.connections(units)["status"].sel(source="a", target="b").item() == "excites"
    return found
