"""Whether real neurons end with a model, whether the cure predicts, and at what cost."""

import numpy as np

import pointproc as pp
from tests import shared
from tests.benchmarks.harness import beside_release, main, over, python, report

SURVEY = "units = {n: pp.SpikeTrain(t) for n, t in shared.module('survey').neurons().items()}"


def described():
    survey = shared.module("survey")
    left = survey.left(survey.neurons())
    count = sum(not faults for faults in left.values())
    report("neurons described", f"{count} of {len(left)}", "35 at least", count >= 35)


def _gain(times):
    recordings = shared.module("recordings")
    train, rest = map(pp.SpikeTrain.from_intervals, recordings.split(times))
    gains = pp.fit(train, "adaptive").log_density(rest) - pp.fit(train).log_density(rest)
    return float(gains[recordings.WARM_UP :].mean())


def predicts():
    gains = over(_gain, [(times,) for times in shared.module("recordings").spike_times().values()])
    report(
        "adaptive over auto, mean",
        f"{np.mean(gains):+.3f}",
        "0.01 at least",
        np.mean(gains) >= 0.01,
    )
    report("adaptive over auto, worst", f"{min(gains):+.3f}", "-0.03 at least", min(gains) >= -0.03)


def _ending(chain, seed):
    result = pp.analyze(pp.SpikeTrain.from_intervals(shared.chain(chain, 1000, seed)), rng=seed)
    summary = result["units/train"].attrs
    return (
        summary["best_kind"] == "steady",
        summary["best_status"] == "failed",
        summary["best_p_value"] < 0.05,
    )


def sound_neurons():
    cases = [(chain, seed) for chain in shared.module("chains").CHAINS for seed in range(20)]
    simple, failed, rejected = np.mean(over(_ending, cases), axis=0)
    report(
        "known chains that keep the simple model, 140 trains",
        f"{simple:.1%}",
        "90% at least",
        simple >= 0.9,
    )
    report(
        "that are failed; that have p under 0.05",
        f"{failed:.1%}; {rejected:.1%}",
        "5% at most",
        failed <= 0.05,
    )


def speed():
    warm = SURVEY + "; pp.analyze(units['grasshopper_1'])"
    before, now = beside_release(warm, "pp.analyze(units)")
    report(
        "the survey's time over the release's",
        f"{now:.0f} s, {now / before:.2f}",
        "1 at most",
        now <= before,
    )


def small_units():
    setup = "units = {str(n): pp.PoissonProcess(5).simulate(19, rng=n) for n in range(1000)}"
    before, now = beside_release(setup, "pp.analyze(units)")
    report(
        "1,000 units of 20 spikes: times as fast",
        f"{now:.1f} s, {before / now:.1f}",
        "10 at least",
        before >= 10 * now,
    )


def growth():
    setup = "import numpy; from tests.driven_neurons import filtered\n"
    setup += "make = lambda s: filtered(numpy.random.default_rng(0), s)[1]{}\n"
    setup += "pp.analyze(make(10)); train = make({})"
    for what, strip in (("with an input", ""), ("without", ".without_inputs()")):
        short, long = (python(setup.format(strip, s), "pp.analyze(train)") for s in (120, 1200))
        ratios = np.divide(long, short)
        measured = f"{long[0]:.0f} s; {ratios[0]:.1f}, {ratios[1]:.1f}"
        report(
            f"20,000 spikes over 2,000, {what}: time, memory",
            measured,
            "10 at most",
            ratios.max() <= 10,
        )


if __name__ == "__main__":
    main(described, predicts, sound_neurons, speed, small_units, growth)
