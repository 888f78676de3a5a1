"""Error bars, the two-compartment likelihood, and contrasts."""

import numpy as np
from scipy import stats

import pointproc as pp
from tests.benchmarks.harness import main, over, report, seconds, span
from tests.strategies import ADAPTING, GAMMA

NEURON = pp.TwoCompartmentNeuron()
FREE = ["coupling", "drive", "noise"]
# For each: the truth, its parameters, how it is observed, and how it is fitted.
CASES = {
    "hawkes": (
        pp.HawkesProcess(5, 0.5, 0.05),
        [5, 0.5, 0.05],
        {"n_intervals": 1000},
        {"estimator": "hawkes"},
    ),
    "gamma, short trials": (
        GAMMA,
        [4, 0.01],
        {"duration": 0.3, "n_trials": 100},
        {"estimator": "renewal", "family": "gamma", "refractory": False},
    ),
    "copula, by likelihood": (
        ADAPTING,
        [4, 0.01, -0.6],
        {"n_intervals": 500},
        {
            "estimator": "likelihood",
            "start": pp.CopulaProcess(stats.gamma(2, scale=0.03), pp.copulas.Gaussian(0.0)),
        },
    ),
    "two compartments": (
        NEURON,
        [0.5, 4, 1],
        {"n_intervals": 3000},
        {
            "estimator": "likelihood",
            "start": pp.TwoCompartmentNeuron(0.05, 0.7, 3.5, 1.3),
            "free": FREE,
        },
    ),
}


def _covered(case, seed):
    truth, values, size, how = CASES[case]
    found = pp.parameters(pp.fit(truth.simulate(**size, rng=seed), **how))
    inside = (found["lower"] < values) & (values < found["upper"])
    return inside.values, found["estimate"].values / values - 1


def coverage():
    for case in CASES:
        count = 400 if case == "two compartments" else 600
        inside, errors = zip(*over(_covered, [(case, seed) for seed in range(count)]), strict=True)
        share = np.mean(inside)
        report(
            f"coverage of 95% intervals: {case}",
            f"{share:.1%}",
            "93% to 97%",
            0.93 <= share <= 0.97,
        )
        report(
            "  root-mean-square errors",
            ", ".join(f"{x:.1%}" for x in np.sqrt(np.mean(np.square(errors), axis=0))),
        )


def two_compartments():
    for coupling, drive, noise in [
        (0.5, 4, 1),
        (0.25, 4, 1),
        (0.5, 3.5, 1),
        (0.5, 8, 1),
        (0.5, 2, 3),
        (0.5, 1, 1),
    ]:
        neuron = pp.TwoCompartmentNeuron(coupling=coupling, drive=drive, noise=noise)
        train, rest = neuron.simulate(3000, rng=0), neuron.simulate(100_000, rng=1)
        gap = stats.kstest(neuron.rescale(rest), "expon").statistic
        lead = (neuron.log_likelihood(rest) - pp.fit(train).log_likelihood(rest)) / 100_000
        report(
            f"{coupling}, {drive}, {noise}: KS distance; lead over auto",
            f"{gap:.4f}; {lead:+.4f}",
            "no worse",
            lead >= 0,
        )
    times = NEURON.simulate(3000, rng=0).times
    ours = seconds(lambda: pp.fit(pp.SpikeTrain(times), **CASES["two compartments"][3]), 1)
    ratio = ours / seconds(lambda: pp.analyze(pp.SpikeTrain(times)), 2)
    report(
        "the fit's time over that of analyze",
        f"{ours:.1f} s, {ratio:.1f}",
        "10 at most",
        ratio <= 10,
    )


def _alarms(rho, count, seed):
    process = pp.CopulaProcess(GAMMA.distribution, pp.copulas.Gaussian(rho))
    first, second = (process.simulate(count, rng=2 * seed + k) for k in (0, 1))
    plain = stats.ttest_ind(first.intervals, second.intervals).pvalue
    return np.r_[pp.contrast(first, second, rng=seed)["p_value"], plain] < 0.05


def contrasts():
    rates, of_t_tests = [], []
    for rho, count in [(0.6, 1000), (-0.6, 1000), (0.6, 300), (-0.6, 300)]:
        *ours, plain = np.mean(over(_alarms, [(rho, count, seed) for seed in range(4000)]), axis=0)
        met = min(ours) >= 0.04 and max(ours) <= 0.06
        report(
            f"correlation {rho}, {count} intervals; a t-test: {plain:.1%}",
            " ".join(f"{x:.1%}" for x in ours),
            "4% to 6%",
            met,
        )
        rates += ours
        of_t_tests.append(plain)
    measured = f"{span(rates, '.1%')}; {span(of_t_tests, '.1%')}"
    report("false alarms of contrasts, with dependent intervals; of a t-test", measured)


if __name__ == "__main__":
    main(coverage, two_compartments, contrasts)
