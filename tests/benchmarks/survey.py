"""Whether real neurons end with a model, and whether the cure predicts."""

import numpy as np

import pointproc as pp
from tests import shared
from tests.benchmarks.harness import main, over, report


def described():
    survey = shared.module("survey")
    left = survey.left(survey.neurons())
    count = sum(not faults for faults in left.values())
    report(
        "neurons described, by an outside test of their rescaled intervals",
        f"{count} of {len(left)}",
        "35 at least",
        count >= 35,
    )


def _gain(times):
    recordings = shared.module("recordings")
    train, rest = map(pp.SpikeTrain.from_intervals, recordings.split(times))
    gains = pp.fit(train, "adaptive").log_density(rest) - pp.fit(train).log_density(rest)
    return float(gains[recordings.WARM_UP :].mean())


def predicts():
    gains = over(_gain, [(times,) for times in shared.module("recordings").spike_times().values()])
    what = "held-out nats an interval, `adaptive` over `auto`: mean; worst"
    is_met = np.mean(gains) >= 0.01 and min(gains) >= -0.03
    report(what, f"{np.mean(gains):+.3f}; {min(gains):+.3f}", "0.01; -0.03", is_met)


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
        "known chains that keep the simple model, of 140",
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


if __name__ == "__main__":
    main(described, predicts, sound_neurons)
