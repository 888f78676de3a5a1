"""Held-out accuracy against the peers, order selection, and the coverage of bands.

python -m tests.benchmarks.accuracy [chains] [recordings] [orders] [bands]
"""

import csv

import numpy as np
from scipy import stats

import pointproc as pp
from tests import shared
from tests.benchmarks.harness import main, over, report, span


def ours(fit, held_out):
    model = pp.fit(pp.SpikeTrain.from_intervals(fit))
    return model.log_density(pp.SpikeTrain.from_intervals(held_out)).to_numpy()


def peer_scores(measure):
    with shared.module("peers").SCORES.open() as file:
        rows = [row for row in csv.DictReader(file) if row.pop("measure") == measure]
    return {row.pop("data"): {peer: float(x) for peer, x in row.items()} for row in rows}


def chain_error(name):
    return shared.module("peers").chain_error(ours, shared.module("chains").CHAINS[name])


def recording_score(times):
    return shared.module("peers").recording_score(ours, times)


def chains():
    peers, ratios = peer_scores("error"), []
    for name, error in zip(peers, over(chain_error, zip(peers)), strict=True):
        parametric = peers[name].pop("renewal")
        best = min(peers[name], key=peers[name].get)
        ratios.append(error / peers[name][best])
        what = f"{name} ({best} {peers[name][best]:.4f}, parametric {parametric:.4f})"
        report(what, f"{error:.4f}, ratio {ratios[-1]:.2f}", "ratio <= 1", ratios[-1] <= 1)
    mean = stats.gmean(ratios)
    what = "chains: error over the best nonparametric peer's, geometric mean; worst"
    report(what, f"{mean:.2f}; {max(ratios):.2f}", "<= 0.333", mean <= 1 / 3)


def recordings():
    peers, trains = peer_scores("score"), shared.module("recordings").spike_times()
    leads = []
    for name, score in zip(trains, over(recording_score, zip(trains.values())), strict=True):
        best = max(peers[name], key=peers[name].get)
        leads.append(score - peers[name][best])
        report(f"{name} (best peer: {best})", f"{score:.3f}, lead {leads[-1]:+.3f}")
    measured = f"{np.mean(leads):+.3f}; {min(leads):+.3f}"
    report(
        "recordings: lead over the best peer, mean; worst",
        measured,
        ">= 0.05",
        np.mean(leads) >= 0.05,
    )
    report("recordings that a peer wins", f"{(np.array(leads) < 0).sum()} of {len(leads)}")
    behind = int((np.array(leads) < -0.03).sum())
    report("recordings behind by over 0.03", str(behind), "<= 2", behind <= 2)


def selected_order(name, seed):
    train = pp.SpikeTrain.from_intervals(shared.chain(name, 1000, seed))
    return int(pp.memory(train)["selected_order"])


def orders():
    shares = []
    for name, order in {"renewal": 0, "adapting": 1, "folded": 1, "second_order": 2}.items():
        right = np.mean(np.array(over(selected_order, ((name, s) for s in range(50)))) == order)
        report(f"order {order} selected on {name}", f"{right:.0%}", ">= 85%", right >= 0.85)
        shares.append(right)
    report("the right order is selected, on four chains", span(shares, ".0%"))


def true_law(name, previous):
    """The quantile function and the hazard of the interval after `previous`."""
    if name == "clayton":
        law = pp.CopulaProcess(stats.gamma(4, scale=0.01), pp.copulas.Clayton(2))
        return (
            lambda q: law.marginal.ppf(
                law.copula.conditional_quantile(law.marginal.cdf(previous), q)
            ),
            lambda t: law.hazard(t, previous).to_numpy(),
        )
    if name == "adapting":
        law = stats.lognorm(0.5 * 0.8, scale=0.03 * (previous / 0.03) ** -0.6)
    else:
        law = stats.lognorm(0.35, scale=np.exp(0.9 * np.cos(2 * np.log(previous))))
    return law.ppf, lambda t: law.pdf(t) / law.sf(t)


def coverage(name, seed):
    """After a short, typical or long interval by turns, over the central 80% of the next."""
    train = pp.SpikeTrain.from_intervals(shared.chain(name, 1000, seed))
    previous = np.quantile(train.intervals, (0.2, 0.5, 0.8)[seed % 3])
    quantile, hazard = true_law(name, previous)
    elapsed = quantile(np.linspace(0.1, 0.9, 9))
    band = pp.hazard_band(pp.fit(train), train, elapsed, previous, rng=10_000 + seed)
    return float(((band["lower"] <= hazard(elapsed)) & (hazard(elapsed) <= band["upper"])).mean())


def bands():
    names = ("adapting", "clayton", "folded")
    held = [np.mean(over(coverage, ((name, seed) for seed in range(60)))) for name in names]
    is_met = min(held) >= 0.92 and max(held) <= 0.98
    report("a hazard's 95% band holds the truth, on three", span(held, ".1%"), "92% to 98%", is_met)


if __name__ == "__main__":
    main(chains, recordings, orders, bands)
