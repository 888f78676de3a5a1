"""Neurons with inputs: scores beside NeMoS and boosted trees, speed, size, and decoys."""

import csv

import numpy as np

import pointproc as pp
from tests import driven_neurons, shared
from tests.benchmarks.harness import main, over, python, report, seconds


def scores():
    with (shared.SHARED / "benchmarks/driven_scores.csv").open() as file:
        peers = {
            row["data"]: (float(row["nemos"]), float(row["trees"])) for row in csv.DictReader(file)
        }
    leads = []
    for name, case in shared.module("driven").cases().items():
        train, held_out = case.trials(case.fit), case.trials(case.held_out)
        model = pp.fit(train)
        score = model.log_likelihood(held_out) / len(held_out.intervals)
        leads.append((score - peers[name][0], score - max(peers[name])))
        report(
            f"{name}: over NeMoS, over the better peer",
            "{:+.3f} {:+.3f}".format(*leads[-1]),
            "-0.05 at least",
            leads[-1][1] >= -0.05,
        )
        ratio = model.simulate(like=train, rng=0).n_spikes / train.n_spikes
        report(
            f"{name}: simulated spikes over real ones",
            f"{ratio:.2f}",
            "0.7 to 1.3",
            abs(ratio - 1) <= 0.3,
        )
    peers = {"NeMoS": 0.15, "the better peer": 0.02}
    for (peer, target), each in zip(peers.items(), np.transpose(leads), strict=True):
        measured = f"{each.mean():+.3f}; {each.min():+.3f}"
        report(
            f"lead over {peer}: mean; worst", measured, f"{target} at least", each.mean() >= target
        )


def _gap_to_truth(make, seed):
    truth, whole = make(np.random.default_rng(seed))
    train, rest = (
        whole.between(0, whole.stop * 2 / 3),
        whole.between(whole.stop * 2 / 3, whole.stop),
    )
    best, ours, plain = (
        m.log_likelihood(rest) for m in (truth, pp.fit(train), pp.fit(train.without_inputs()))
    )
    return (ours - plain) / (best - plain)


def made_up():
    """Seeds that no choice was made on."""
    for make in driven_neurons.NEURONS:
        shares = over(_gap_to_truth, [(make, seed) for seed in range(10, 14)])
        report(f"{make.__name__}: share of the true gain that is learnt", f"{np.mean(shares):.2f}")


def speed():
    peers = shared.module("driven_peers")
    cases = shared.module("driven").cases()
    pp.fit(cases["place_cell"].trials(cases["place_cell"].fit))
    for name, case in cases.items():
        bins = peers.binned(case, case.fit), peers.binned(case, case.held_out)
        theirs = seconds(lambda bins=bins: peers.nemos_glm(*bins), 1)
        ours = seconds(lambda case=case: pp.fit(case.trials(case.fit)), 1)
        report(
            f"{name}: NeMoS's time over ours",
            f"{ours:.1f} s, {theirs / ours:.1f}",
            "5 at least",
            theirs >= 5 * ours,
        )


def size():
    setup = "import numpy; from tests.driven_neurons import filtered\n"
    setup += "pp.fit(filtered(numpy.random.default_rng(0), 20)[1])\n"
    setup += "train = filtered(numpy.random.default_rng(0), {})[1]"
    (short, _), (long, memory) = (
        python(setup.format(duration), "pp.fit(train)") for duration in (360, 3600)
    )
    report(
        "an hour, 60,000 spikes, 1 kHz: peak memory",
        f"{memory / 1e9:.2f} GB",
        "under 2 GB",
        memory < 2e9,
    )
    report(
        "its time over that of a tenth",
        f"{long:.0f} s, {long / short:.1f}",
        "12 at most",
        long <= 12 * short,
    )


def _credited(seed):
    train = driven_neurons.drifting(np.random.default_rng(seed))[1]
    return float(pp.effects(pp.fit(train), train)["p_value"].sel(input="decoy")) < 0.05


def decoys():
    rate = np.mean(over(_credited, [(seed,) for seed in range(200)]))
    report(
        "a slow decoy beside a drifting neuron is credited, 200 seeds",
        f"{rate:.1%}",
        "5% at most",
        rate <= 0.05,
    )


if __name__ == "__main__":
    main(scores, made_up, speed, size, decoys)
