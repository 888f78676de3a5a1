"""Reproduce Benedetto, Polito and Sacerdote, and settle the question that they leave open.

python docs/examples/paper.py [--seeds 40] [--long 10000] [--out FOLDER]

`docs/paper.md` gives the figures that this prints, and explains them.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import special, stats

import pointproc as pp

DELTA = 0.5
# Coupling and drive, with the paper's p-values of uniformity and of the copula test.
TABLE_1 = {
    (0.5, 4): (0.88, 0.97),
    (0.25, 4): (0.84, 0.62),
    (0.5, 3.5): (0.69, 0.87),
    (0.5, 8): (0.21, 0.01),
}
BLUE, VERMILION = "#0072B2", "#D55E00"


def first_example() -> None:
    process = pp.PoissonProcess(1, refractory=DELTA)
    rates = pp.rates(process.simulate(100_000, rng=0))
    print("Example 1: exponential intervals after a refractory period")
    print(f"  1/E(T)  {float(rates['inverse_mean_interval']):.4f}, exactly {1 / (1 + DELTA):.4f}")
    print(
        f"  E(1/T)  {float(rates['mean_inverse_interval']):.4f}, exactly "
        f"{np.exp(DELTA) * special.exp1(DELTA):.4f}"
    )
    print(f"  hazard before and after the refractory period: {process.hazard([0.4, 0.6]).values}")


def second_example(folder: Path) -> None:
    truth = pp.CopulaProcess(stats.expon(loc=DELTA), pp.copulas.FGM(1.0))
    elapsed, previous = np.linspace(0.51, 20, 200), 0.7
    a, b = np.exp(DELTA - elapsed), np.exp(DELTA - previous)
    formula = (1 + (1 - 2 * a) * (1 - 2 * b)) / (2 - a - 2 * b + 2 * a * b)
    print("Example 2: the same intervals, joined by the FGM copula")
    print(
        "  largest gap from the paper's formula: "
        f"{float(abs(truth.hazard(elapsed, previous) - formula).max()):.1e}"
    )

    train = truth.simulate(1000, rng=0)
    times = np.linspace(0, 15, 3000)
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    ax = figure.subplots()
    ax.plot(
        times,
        truth.intensity(train, times, conditional=False),
        color="0.75",
        lw=3,
        label="unconditional",
    )
    ax.plot(times, truth.intensity(train, times), color="black", label="conditional")
    ax.plot(
        times,
        pp.fit(train, "kernel", bandwidth="paper").intensity(train, times),
        color=VERMILION,
        lw=0.8,
        label="the paper's estimate",
    )
    ax.plot(
        times, pp.fit(train).intensity(train, times), "--", color=BLUE, label="the default estimate"
    )
    ax.set(xlabel="time (s)", ylabel="firing rate (Hz)", xlim=(0, 15), ylim=(0, 3.2))
    ax.legend(ncols=4, frameon=False, loc="upper center")
    figure.savefig(folder / "paper_fgm.png", dpi=90)


def potentials(folder: Path) -> None:
    neuron = pp.TwoCompartmentNeuron(drive=3.5)
    model = pp.fit(neuron.simulate(1000, rng=0), "kernel", bandwidth="paper")
    traces = neuron.simulate_potentials(40, rng=1)
    train = pp.SpikeTrain(traces["spike_times"], start=0, stop=40)
    times = np.linspace(train.times[0], 40, 4000)
    figure = Figure(figsize=(10, 6), layout="constrained")
    dendrite, soma, rate = figure.subplots(3, sharex=True)
    dendrite.plot(traces["time"], traces["dendrite"], color=BLUE, lw=0.8)
    soma.plot(traces["time"], traces["soma"], color=BLUE)
    soma.axhline(neuron.threshold, color="0.5", ls="--")
    rate.plot(times, model.intensity(train, times), color=VERMILION)
    dendrite.set(ylabel="dendrite (model units)")
    soma.set(ylabel="soma (model units)")
    rate.set(ylabel="estimated rate (Hz)", xlabel="time (s)", xlim=(0, 40))
    figure.savefig(folder / "paper_potentials.png", dpi=90)


def table_1(seeds: int) -> None:
    print(f"Table 1, {seeds} seeds of 1,000 intervals; each pair is uniformity, copula")
    print("  coupling drive | the paper | median p  | rejected")
    for (coupling, drive), printed in TABLE_1.items():
        found = []
        for seed in range(seeds):
            train = pp.TwoCompartmentNeuron(coupling=coupling, drive=drive).simulate(1000, rng=seed)
            checks = pp.validate(pp.fit(train, "kernel", bandwidth="paper"), train, calibrate=False)
            found.append(checks["p_value"].sel(test=["uniformity", "copula"]).values)
        median, rejected = np.median(found, axis=0), np.mean(np.less(found, 0.05), axis=0)
        print(
            f"  {coupling:8} {drive:5} | {printed[0]:.2f} {printed[1]:.2f} | "
            f"{median[0]:.2f} {median[1]:.2f} | {rejected[0]:.0%} {rejected[1]:.0%}"
        )


def open_question(seeds: int, long: int) -> None:
    """How much memory lies beyond one interval, once the bandwidth fits?"""
    repeats = max(2, seeds // 4)
    print(f"Memory in bits per spike, {repeats} seeds of {long:,} intervals; then how often a")
    print(f"cross-validated kernel of order 1 fails the memory test, {seeds} seeds of 1,000")
    print("  coupling drive | last interval | earlier ones     | order 1 selected | rejected")
    for coupling, drive in TABLE_1:
        neuron = pp.TwoCompartmentNeuron(coupling=coupling, drive=drive)
        profiles = [
            pp.memory(neuron.simulate(long, rng=seed), max_order=5) for seed in range(repeats)
        ]
        bits = np.array([profile["bits_per_spike"] for profile in profiles])
        first, rest = bits[:, 1], bits[:, -1] - bits[:, 1]
        ones = np.mean([profile["selected_order"] == 1 for profile in profiles])
        trains = [neuron.simulate(1000, rng=seed) for seed in range(seeds)]
        p_values = [
            pp.validate(pp.fit(train, "kernel"), train, rng=1000 + seed)["p_value"].sel(
                test="memory"
            )
            for seed, train in enumerate(trains)
        ]
        print(
            f"  {coupling:8} {drive:5} | {first.mean():13.3f} | {rest.mean():+.4f} ± "
            f"{stats.sem(rest):.4f} | {ones:16.0%} | {np.mean(np.less(p_values, 0.05)):.0%}"
        )


def against_the_truth(seeds: int, long: int) -> None:
    """The neuron's filter gives its true conditional rate; how far is each estimate from it?"""
    print("Bits per spike lost, and mean error of the rate over the mean rate; fits to 1,000")
    print("  coupling drive | the paper's    | auto           | one interval, at best")
    for coupling, drive in TABLE_1:
        neuron, rows = pp.TwoCompartmentNeuron(coupling=coupling, drive=drive), []
        rest = neuron.simulate(2 * long, rng=10_000)
        times = np.random.default_rng(0).uniform(rest.times[10], rest.stop, long)
        scores, rate = neuron.log_density(rest).values, neuron.intensity(rest, times).values
        for seed in range(max(1, seeds // 8)):
            train = neuron.simulate(1000, rng=seed)
            for model in (pp.fit(train, "kernel", bandwidth="paper"), pp.fit(train)):
                lost = np.mean(scores - np.maximum(model.log_density(rest).values, -20))
                error = np.abs(model.intensity(rest, times).values - rate).mean() / rate.mean()
                rows.append((lost / np.log(2), error))
        paper, auto = np.mean(rows[::2], axis=0), np.mean(rows[1::2], axis=0)
        # Started afresh at each pair of intervals, the filter knows one interval and no more.
        pairs = [pp.SpikeTrain(rest.times[k - 1 : k + 2]) for k in range(1, long // 2)]
        forgetful = np.array([neuron.log_density(pair).values[1] for pair in pairs])
        losses = (scores[1 : long // 2] - forgetful) / np.log(2)
        print(
            f"  {coupling:8} {drive:5} | {paper[0]:.4f} {paper[1]:7.1%} | {auto[0]:.4f} "
            f"{auto[1]:7.1%} | {losses.mean():.4f} ± {stats.sem(losses):.4f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--long", type=int, default=10_000, help="intervals for measuring memory")
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for the figures")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    # The paper's p-values are asked for on purpose.
    warnings.filterwarnings("ignore", "These are textbook", pp.PointprocWarning)
    first_example()
    second_example(arguments.out)
    potentials(arguments.out)
    table_1(arguments.seeds)
    open_question(arguments.seeds, arguments.long)
    against_the_truth(arguments.seeds, arguments.long)
