"""Finding responses, the PSTH and the latency, beside the ZETA test and Elephant's kernel."""

import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import pointproc as pp
from tests import responding_neurons, shared
from tests.benchmarks.harness import main, over, python, report
from tests.experiments import write_nwb
from tests.responding_neurons import NOISES, SHAPES, START, STOP, TIMES, Neuron, neuron

_SEEDS = 60
_COUNTS = (20, 60, 200)


def detection():
    cases = shared.module("responses")
    real, twins = cases.sets(shared.module("cortex").temporal_cortex())
    found = {}
    for test in (cases.zeta, cases.ours):
        for trials in real[:10]:  # compiles
            test(trials)
        start = time.process_time()
        shares = [np.mean([test(trials) <= 0.05 for trials in group]) for group in (real, twins)]
        found[test] = *shares, (time.process_time() - start) / (len(real) + len(twins))
    (theirs, their_false, their_time), (ours, false, took) = found.values()
    measured = f"{ours:.1%}; {theirs:.1%}"
    report("responses found; by the ZETA test", measured, "1.5 times", ours >= 1.5 * theirs)
    measured = f"{false:.1%}; {their_false:.1%}"
    report("false alarms on the twins; ZETA's", measured, "5% at most", false <= 0.05)
    measured = f"{1e3 * took:.0f} ms; {1e3 * their_time:.0f} ms"
    report("time for a set; ZETA's", measured, "no more", took <= their_time)


def at_rest():
    """Events at random times in real recordings, to which nothing can be locked."""
    cortex, rng = shared.module("cortex"), np.random.default_rng(0)
    groups = {"place cells": [unit.as_recorded() for unit in cortex.open_field().values()]}
    for name in ("visual_cortex.mat", "cockroach.csv"):
        groups[name] = list(pp.read(shared.RECORDINGS / name).values())
    for name, trains in groups.items():
        p_values = []
        for train in (trains * 1000)[:1000]:
            slots = np.arange(train.start + 1 + rng.random(), train.stop - 1, 1.6)
            trials = pp.Trials.around(train, np.sort(rng.choice(slots, 20, replace=False)))
            p_values.append(pp.responsiveness(trials, rng=rng)["p_value"].item())
        _report_false_alarms(name, p_values)


def made_up_at_rest():
    rng = np.random.default_rng(1)
    for kind in responding_neurons.AT_REST:
        sets = (responding_neurons.at_rest(rng, kind) for _ in range(1000))
        p_values = [pp.responsiveness(trials, rng=rng)["p_value"].item() for trials in sets]
        _report_false_alarms(kind, p_values)


def _report_false_alarms(name, p_values):
    """Of 1,000 at a true 5%, the share leaves these limits with chance 0.003."""
    share = np.mean(np.array(p_values) < 0.05)
    report(f"false responses: {name}", f"{share:.1%}", "3% to 7%", 0.03 <= share <= 0.07)


def _report_coverage(what, share):
    report(what, f"{share:.1%}", "92% to 98%", 0.92 <= share <= 0.98)


def _elephant(trials):
    import neo
    import quantities as pq
    from elephant import kernels, statistics

    pooled = np.sort(trials.all_times)
    width = statistics.optimal_kernel_bandwidth(pooled, times=None, bootstrap=False)["optw"]
    train = neo.SpikeTrain(pooled * pq.s, t_start=START * pq.s, t_stop=STOP * pq.s)
    kernel = kernels.GaussianKernel(width * pq.s)
    rate = statistics.instantaneous_rate(train, 1 * pq.ms, kernel=kernel, border_correction=True)
    return np.interp(TIMES, rate.times.rescale("s").magnitude + 5e-4, rate.magnitude[:, 0]) / len(
        trials
    )


def _one_neuron(shape, count, noise, seed):
    rng = np.random.default_rng([seed, SHAPES.index(shape), count])
    truth = neuron(rng, shape)
    trials = truth.trials(rng, count, noise)
    found = pp.psth(trials)
    rate, lower, upper = (
        np.interp(TIMES, found["time"], found[k]) for k in ("rate", "lower", "upper")
    )
    true_rate = truth.mean_rate(noise)
    errors = [np.mean((each - true_rate) ** 2) for each in (rate, _elephant(trials))]
    covered = np.mean((lower <= true_rate) & (true_rate <= upper))
    onset = pp.responsiveness(trials, rng=rng)
    early, late = onset["latency_lower"].item(), onset["latency_upper"].item()
    holds = early <= truth.latency <= late if onset["sign"] else np.nan
    return *errors, covered, holds, late - early


def made_up():
    cases = [
        (s, c, n, seed) for s in SHAPES for c in _COUNTS for n in NOISES for seed in range(_SEEDS)
    ]
    found = np.reshape(over(_one_neuron, cases), (len(SHAPES), len(_COUNTS), len(NOISES), -1, 5))
    for axis, names in enumerate((SHAPES, [f"{count} trials" for count in _COUNTS], NOISES)):
        for name, rows in zip(names, np.moveaxis(found, axis, 0), strict=True):
            ours, theirs, covered, holds, widths = rows.reshape(-1, 5).T
            ratio, holding = ours.mean() / theirs.mean(), np.nanmean(holds)
            report(f"{name}: squared error over Elephant's", f"{ratio:.2f}", "under 1", ratio < 1)
            _report_coverage("    band covers", covered.mean())
            about = (
                f"{np.isfinite(holds).mean():.0%} found, {1e3 * np.nanmedian(widths):.0f} ms wide"
            )
            _report_coverage(f"    latency's interval covers ({about})", holding)
    means = np.nanmean(found, axis=3)
    error, band, latency = (means[..., 0] / means[..., 1]).max(), *means.min(axis=(0, 1, 2))[2:4]
    report("made-up neurons, at worst: the PSTH's squared error over Elephant's", f"{error:.2f}")
    report("at worst, its 95% band holds; the latency's interval", f"{band:.0%}; {latency:.0%}")


def detectable():
    """A rise of the size that a silent test says it would have shown."""
    rng = np.random.default_rng(0)
    for noise in NOISES:
        shown = []
        for count in _COUNTS * 100:
            flat = neuron(rng, "flat")
            rise = pp.responsiveness(flat.trials(rng, count, noise), rng=rng)["detectable"].item()
            rate = flat.rate + rise * (np.abs(TIMES - flat.latency - 0.15) < 0.15)
            trials = Neuron(rate, flat.latency).trials(rng, count, noise)
            shown.append(pp.responsiveness(trials, rng=rng)["p_value"].item() < 0.05)
        report(f"the rise that is called detectable is found: {noise}", f"{np.mean(shown):.0%}")


@contextmanager
def _session():
    """The arguments that analyse 100 units in 200 trials, and the page that they write."""
    with tempfile.TemporaryDirectory() as folder:
        write_nwb(Path(folder, "session.nwb"), np.random.default_rng(0), n_units=100, n_trials=200)
        arguments = ["analyze", f"{folder}/session.nwb", "--align", "cue_time"]
        arguments += ["--window", "-0.5", "1", "--input", "side=side"]
        yield [*arguments, "--out", f"{folder}/out", "--overwrite"], Path(folder, "out/report.html")


def quick():
    with _session() as (arguments, _):
        work = f"main({[*arguments, '--quick']}, standalone_mode=False)"
        took, _ = python(f"from pointproc.cli import main\n{work}", work, clock="process_time")
    report("100 units in 200 trials, with `--quick`", f"{took:.0f} s", "20 s at most", took <= 20)


def command():
    """On one worker, so that all of the memory is in one process."""
    with _session() as (arguments, page):
        work = f"main({[*arguments, '--jobs', '1']}, standalone_mode=False)"
        took, peak = python("from pointproc.cli import main", work)
        measured = f"{took:.0f} s; {peak / 1e9:.1f} GB; {page.stat().st_size / 1e6:.1f} MB"
    report("the same in full: time; memory; the page", measured)


if __name__ == "__main__":
    main(detection, at_rest, made_up_at_rest, made_up, detectable, quick, command)
