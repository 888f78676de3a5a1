"""Our time against each peer's, in one run, on one thread.

python -m tests.benchmarks.speed [fitting] [long] [pieces] [neuron] [start] [growth]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import pointproc as pp
from pointproc.validation.independence import pair_tests
from tests import shared
from tests.benchmarks.harness import ONE_THREAD, main, python, report, seconds


def faster(what, ours, theirs, least):
    measured = f"{ours:.2g} s; {theirs / ours:.3g} times as fast"
    report(what, measured, f">= {least}", theirs / ours >= least)


def at_most(what, ours, theirs, most):
    measured = f"{ours:.2g} s; {ours / theirs:.2g} times the time"
    report(what, measured, f"<= {most}", ours / theirs <= most)


def fit_and_rescale(intervals, estimator, repeats=3):
    def work():
        train = pp.SpikeTrain.from_intervals(intervals)  # anew, since a train caches its fits
        pp.fit(train, estimator).rescale(train)

    pp.fit(pp.SpikeTrain.from_intervals(intervals[:200]), estimator)  # loads compiled loops
    return seconds(work, repeats)


def statsmodels(intervals, bandwidth, *, rescale=True):
    from statsmodels.nonparametric.kernel_density import KDEMultivariateConditional

    def work():
        x = np.log(intervals)
        density = KDEMultivariateConditional([x[1:]], [x[:-1]], "c", "c", bw=bandwidth)
        return density.cdf() if rescale else density

    return seconds(work, 2)


def vine(intervals):
    import pyvinecopulib as pv
    from pyvinecopulib.core import Kde1d

    def work():
        margin, x = Kde1d(), np.log(intervals)
        margin.fit(x)
        u = np.clip(margin.cdf(x), 1e-6, 1 - 1e-6)
        pairs = np.column_stack([u[:-1], u[1:]])
        controls = pv.FitControlsBicop(family_set=[pv.BicopFamily.tll])
        pv.Bicop.from_data(pairs, controls=controls).hfunc1(pairs)

    return seconds(work, 2 if len(intervals) < 500_000 else 1)


def fitting():
    short, longer = (shared.chain("adapting", count, 0) for count in (1000, 10_000))
    faster(
        "kernel, 1,000, statsmodels cv_ml",
        fit_and_rescale(short, "kernel"),
        statsmodels(short, "cv_ml"),
        50,
    )
    faster(
        "kernel, 10,000, statsmodels normal_reference",
        fit_and_rescale(longer, "kernel"),
        statsmodels(longer, "normal_reference"),
        30,
    )
    punit = shared.module("recordings").split(
        np.load(shared.RECORDINGS / "punit/2013-01-08-ab.npy")
    )[0][:1000]
    for name, intervals in {
        "adapting": short,
        "bursty": shared.chain("bursty", 1000, 0),
        "a P-unit": punit,
    }.items():
        peer = statsmodels(intervals, "cv_ml", rescale=False)
        fit = seconds(lambda x=intervals: pp.fit(pp.SpikeTrain.from_intervals(x)))
        faster(f"auto, fit 1,000 of {name}, statsmodels cv_ml", fit, peer, 5)
        whole = seconds(lambda x=intervals: pp.analyze(pp.SpikeTrain.from_intervals(x)), 2)
        at_most(f"analyze 1,000 of {name}, statsmodels cv_ml", whole, peer, 1)


def long():
    for count, least in ((100_000, 3), (1_000_000, 20)):
        intervals = shared.chain("adapting", count, 0)
        peer = vine(intervals)
        faster(
            f"kernel, {count:,}, pyvinecopulib", fit_and_rescale(intervals, "kernel"), peer, least
        )
    faster("auto, 1,000,000, pyvinecopulib", fit_and_rescale(intervals, "auto", 2), peer, 2)


def pieces():
    import pyvinecopulib as pv
    import quantities as pq
    from elephant.spike_train_generation import StationaryGammaProcess

    u, v = np.random.default_rng(0).random((2, 100_000))
    at_most(
        "copula test, 100,000, kendalltau",
        seconds(lambda: pair_tests(u, v)),
        seconds(lambda: stats.kendalltau(u, v)),
        20,
    )

    gamma = pp.RenewalProcess(stats.gamma(2, scale=0.05))
    elephant = StationaryGammaProcess(rate=10 * pq.Hz, shape_factor=2, t_stop=100_000 * pq.s)
    faster(
        "gamma simulation, 1,000,000, Elephant",
        seconds(lambda: gamma.simulate(1_000_000, rng=0), 7),
        seconds(elephant.generate_spiketrain, 7),
        1,
    )

    def loop():
        copula, chain = (
            pv.Bicop(family=pv.BicopFamily.clayton, parameters=np.array([[2.0]])),
            u.copy(),
        )
        for i in range(1, len(chain)):
            chain[i] = copula.hinv1(chain[None, i - 1 : i + 1])[0]
        return np.cumsum(-np.log1p(-chain))

    clayton = pp.CopulaProcess(stats.expon(), pp.copulas.Clayton(2))
    faster(
        "Clayton simulation, 100,000, hinv1 loop",
        seconds(lambda: clayton.simulate(100_000, rng=0), 7),
        seconds(loop),
        50,
    )

    train = pp.SpikeTrain.from_intervals(shared.chain("adapting", 10_000, 0))
    model, times = pp.fit(train, "kernel"), np.linspace(train.start, train.stop, 1_000_000)
    knots, values = (
        np.sort(np.random.default_rng(0).uniform(train.start, train.stop, len(times))),
        np.sin(times),
    )
    ours = seconds(lambda: model.intensity(train, times), 7)
    at_most(
        "intensity, 1,000,000, interp on 1,000,000 knots",
        ours,
        seconds(lambda: np.interp(times, knots, values), 7),
        20,
    )
    at_most(
        "intensity, 1,000,000, interp on the 10,001 spikes",
        ours,
        seconds(lambda: np.interp(times, train.times, train.times), 7),
        20,
    )


def neuron():
    import brian2 as b2

    model = pp.TwoCompartmentNeuron(step=0.01)
    ours = seconds(lambda: model.simulate(10_000, rng=0))
    b2.prefs.codegen.target, b2.defaultclock.dt = "cython", 0.01 * b2.second
    equations = """
    dx1/dt = (-0.05 * x1 + 0.5 * (x2 - x1) + 4) / second + xi * second**-0.5 : 1
    dx2/dt = (-0.05 * x2 + 0.5 * (x1 - x2)) / second : 1
    """
    group = b2.NeuronGroup(1, equations, threshold="x2 > 10", reset="x2 = 0", method="euler")
    spikes = b2.SpikeMonitor(group)
    network = b2.Network(group, spikes)
    network.run(100 * b2.second)  # compiles
    before = spikes.num_spikes
    theirs = (
        seconds(lambda: network.run(32_920 * b2.second), 1) * 10_000 / (spikes.num_spikes - before)
    )
    faster("two-compartment neuron, 10,000 spikes, Brian2", ours, theirs, 50)


def start():
    command = Path(sys.executable).with_name("pointproc")

    def run(*arguments, repeats=1, **variables):
        def call():
            subprocess.run(
                arguments, check=True, capture_output=True, env=os.environ | ONE_THREAD | variables
            )

        return seconds(call, repeats)

    at_most(
        "pointproc --help, import numpy",
        run(command, "--help", repeats=15),
        run(sys.executable, "-c", "import numpy", repeats=15),
        2,
    )
    data = shared.ROOT / "data"
    sound = f"sound={data}/grasshopper_1_sound.csv@5000"
    for what, is_driven in (("at rest", False), ("with an input and a report", True)):
        with tempfile.TemporaryDirectory() as cache:
            more = ["--input", sound, "--out", f"{cache}/out", "--overwrite"] if is_driven else []
            arguments = command, "analyze", data / "grasshopper_1.csv", *more
            first, second = (run(*arguments, NUMBA_CACHE_DIR=cache) for _ in range(2))
        at_most(f"first analyze, second: {what}", first, second, 1.5)


def growth():
    (small, _), (large, peak) = (
        python(
            f"train = pp.SpikeTrain.from_intervals(shared.chain('adapting', {count}, 0))",
            "pp.analyze(train)",
        )
        for count in (100_000, 1_000_000)
    )
    at_most("analyze 1,000,000 intervals, 100,000", large, small, 12)
    report("peak memory of analyze at 1,000,000", f"{peak / 1e9:.2f} GB", "< 1 GB", peak < 1e9)


if __name__ == "__main__":
    main(fitting, long, pieces, neuron, start, growth)
