"""Finding synapses: accuracy, false ones, speed and memory."""

import numpy as np

import pointproc as pp
from tests import random_networks, shared
from tests.benchmarks.harness import main, over, python, report
from tests.networks import integrate_and_fire

SETTINGS = {
    "plain, 10 minutes": {},
    "plain, 3 minutes": {"duration": 180},
    "bursting neurons": {"bursting": 0.35},
    "population bursts of 20 ms": {"shared": 0.9},
    "population bursts of 5 ms": {"shared": 1.6, "width": 0.005},
    "both kinds of bursts, 30 minutes": {"shared": 0.9, "bursting": 0.35, "duration": 1800},
    "dense": {"density": 0.2},
}


def known():
    networks = shared.module("networks")
    precision, found, false, matthews = networks.scores(networks.known())
    report(
        "known network: average precision", f"{precision:.3f}", "0.97 at least", precision >= 0.97
    )
    report(
        "a known network: found; false",
        f"{found} of 18; {false}",
        "Matthews 0.88",
        matthews >= 0.88,
    )


def _outcome(setting, seed):
    units, signs = integrate_and_fire(seed, **SETTINGS[setting])
    result = pp.connections(units)
    said = np.sign(result["strength"].values) * result["connected"].values
    right = [((said == sign) & (signs == sign)).sum() for sign in (1, -1)]
    return *right, (signs > 0).sum(), (signs < 0).sum(), (np.abs(said) == 1).sum() - sum(right)


def simulated():
    for setting in SETTINGS:
        excite, inhibit, of_excite, of_inhibit, false = np.sum(
            over(_outcome, [(setting, s) for s in range(10, 14)]), axis=0
        )
        report(
            f"{setting}: excitatory, inhibitory, false",
            f"{excite}/{of_excite}, {inhibit}/{of_inhibit}, {false}",
        )


def _at_random(kind, seed):
    units, truth = getattr(random_networks, kind)(seed)
    result = pp.connections(units, jobs=1)
    said = np.nan_to_num(np.sign(result["strength"].values)) * result["connected"].values
    right = (said != 0) & (said == np.sign(truth))
    is_inside = (result["lower"].values <= truth) & (truth <= result["upper"].values)
    return (truth != 0).sum(), right.sum(), (said != 0).sum(), (right & is_inside).sum()


def at_random():
    """The method was fixed on the first sixty of each kind."""
    for kind in ("spiking", "branching"):
        true, right, said, inside = np.sum(over(_at_random, [(kind, s) for s in range(60, 100)]), 0)
        false = 1 - right / said
        report(
            f"random {kind} networks: found; false finds",
            f"{right} of {true}; {false:.1%}",
            "1% at most",
            false <= 0.01,
        )
    share = inside / right
    report(
        "their strengths inside the 95% interval",
        f"{share:.1%}",
        "92% to 98%",
        0.92 <= share <= 0.98,
    )


def _any_false(count, duration, seed):
    trains = shared.module("networks").unconnected(count, duration, seed)[0]
    return bool(
        pp.connections({name: pp.SpikeTrain(times) for name, times in trains.items()})[
            "connected"
        ].any()
    )


def unconnected():
    for count, duration in [(10, 300), (20, 600), (30, 1800)]:
        share = np.mean(over(_any_false, [(count, duration, seed) for seed in range(60)]))
        report(
            f"{count} unconnected units, {duration} s: any false synapse",
            f"{share:.0%}",
            "10% at most",
            share <= 0.1,
        )


def speed():
    make = (
        "units = {{str(n): pp.PoissonProcess(5).simulate(duration={}, rng=n) for n in range({})}}\n"
    )
    warm = make.format(10, 2) + "import pynapple as nap; pp.connections(units)\n"
    peer = "nap.compute_crosscorrelogram(group, 0.0005, 0.04)"
    warm += (
        f"group = pp.to_pynapple(units); {peer}\n"
        + make.format(1800, 100)
        + "group = pp.to_pynapple(units)"
    )
    ours, theirs = python(warm, "pp.connections(units)")[0], python(warm, peer)[0]
    report(
        "100 units, 30 minutes: time over pynapple's",
        f"{ours:.1f} s, {ours / theirs:.2f}",
        "under 1",
        ours < theirs,
    )
    took, memory = python(make.format(3600, 400), "pp.connections(units, jobs=1)")
    report(
        "400 units, an hour, one process",
        f"{took:.0f} s, {memory / 1e9:.2f} GB",
        "4 GB at most",
        memory <= 4e9,
    )


if __name__ == "__main__":
    main(known, simulated, at_random, unconnected, speed)
