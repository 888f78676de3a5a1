"""Shared factors and states, beside GPFA, a hidden Markov model and smoothing, all tuned."""

import json
import logging
import time
import warnings

import numpy as np

from tests import shared
from tests.benchmarks.harness import main, over, python, report

KINDS = {"factors": "gpfa", "states": "hmm"}


def scores(name, estimator):
    latents = shared.module("latents")
    return latents.scores(latents.cases()[name], estimator)


def recordings():
    latents = shared.module("latents")
    names, stored = list(latents.recorded()), json.loads(latents.SCORES.read_text())
    peers = {x: np.array([stored[name][x]["bits"] for name in names]) for x in stored[names[0]]}
    found = {kind: over(scores, [(name, kind) for name in names]) for kind in KINDS}
    print(found)
    factors, states = (np.array([row["bits"] for row in found[kind]]) for kind in KINDS)
    lead, least = np.mean(factors / peers["gpfa"]), np.min(factors / peers["smoothing"])
    what = "factors: bits over GPFA's, mean; over smoothing's, worst"
    report(what, f"{lead:.3f}; {least:.2f}", ">= 1.12; >= 1", lead >= 1.12 and least >= 1)
    least = np.min(states / peers["hmm"])
    report("states: bits over the HMM's, worst", f"{least:.3f}", ">= 0.98", least >= 0.98)
    lead = np.mean(np.maximum(factors, states) / np.max(list(peers.values()), axis=0))
    report("our better over the best peer, mean", f"{lead:.3f}", ">= 1.05", lead >= 1.05)


def judged(estimator, kind):
    latents = shared.module("latents")
    return [(count, latents.scores(x, estimator)) for count, x in latents.to_count(kind)]


def made_up():
    cases = [(estimator, kind) for estimator in KINDS for kind in (estimator, "nothing")]
    found = dict(zip(cases, over(judged, cases), strict=True))
    for kind, measure, least in ("factors", "r2", 0.78), ("states", "accuracy", 0.9):
        right = sum(count == row["count"] for count, row in found[kind, kind])
        false = sum(row["count"] > 0 for _, row in found[kind, "nothing"])
        mean = np.mean([row.get(measure, 0) for _, row in found[kind, kind]])
        report(
            f"{kind}: counted rightly; found in nothing; {measure}",
            f"{right} of 8; {false} of 20; {mean:.2f}",
            f">= 6; <= 1; >= {least}",
            right >= 6 and false <= 1 and mean >= least,
        )


def speed():
    latents, peers = shared.module("latents"), shared.module("latents_peers")
    warnings.simplefilter("ignore")  # again, as importing the peers undoes it
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    cases = {name: recording.split()[0] for name, recording in latents.cases().items()}

    def took(work, *arguments):
        start = time.process_time()
        work(*arguments)
        return time.process_time() - start

    for kind, peer in KINDS.items():
        latents.Product(cases["3 states"], kind)  # compiles
        ratios = {
            name: took(latents.Product, fit, kind) / took(peers.tuned, peers.PEERS[peer], fit)
            for name, fit in cases.items()
        }
        print({name: round(ratio, 2) for name, ratio in ratios.items()})
        worst = max(ratios.values())
        report(f"{kind}: time over the tuned peer's, worst", f"{worst:.2f}", "<= 0.5", worst <= 0.5)


def scale():
    setup = "from tests.populations import made_up; units, _ = made_up.sharing(0, {!r}, 3, 400, {})"
    for kind in KINDS:
        work = f"pp.fit_population(units, estimator={kind!r})"
        (short, _), (long, peak) = (
            python(setup.format(kind, length), work, clock="process_time") for length in (360, 3600)
        )
        report(
            f"{kind}, an hour of 400 units: memory; time over six minutes'",
            f"{peak / 1e9:.1f} GB; {long / short:.1f}",
            "< 4 GB; <= 10",
            peak < 4e9 and long <= 10 * short,
        )


if __name__ == "__main__":
    main(recordings, made_up, speed, scale)
