"""Every kind of claim that an analysis makes, against the truth of neurons drawn at random.

The method was mended on the seeds under 3000, so the figures come from others.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import pointproc as pp
from pointproc.analysis.tree import Failure
from pointproc.analysis.unit import analyze_unit
from pointproc.estimators import Auto
from tests.benchmarks.harness import main, over, report
from tests.random_neurons import STEP, TWISTS, neuron

SEEDS = range(3000, 3300)
TWISTED_SEEDS = range(3300, 3324)
LEAST_POWER = {"memory": 0.82, "drive": 0.75, "slow change": 0.75}
FEWEST_IN_A_FAMILY = 20


def _share_inside(found, true):
    lower, upper = (np.ravel(found[key]) for key in ("lower", "upper"))
    return float(np.mean(((lower <= true) & (true <= upper))[np.isfinite(lower + true)]))


def _true_tuning(truth, name, found):
    values, centres = truth.train.inputs[name].values, found["value"].values[0]
    earlier = np.roll(values, round(found.attrs["lag_s"] / STEP))
    half = (centres[1] - centres[0]) / 2
    return stats.binned_statistic(
        earlier, truth.rate, bins=np.r_[centres - half, centres[-1] + half]
    )[0]


def _true_filter(truth, name, found):
    lags, given = found["lag"].values, truth.train.inputs[name]
    kernel = truth.filter if name == "driver" else np.zeros(1)
    if given.kind == "events":
        return np.interp(lags, STEP * (np.arange(len(kernel)) + 0.5), kernel, right=0)
    half, steps = (lags[1] - lags[0]) / 2, STEP * (np.arange(len(kernel) + 1) - 0.5)
    # A sample holds for a step, which spreads its effect over a step of lag.
    running = np.interp(
        np.r_[lags - half, lags[-1] + half], np.maximum(steps, 0), np.r_[0, np.cumsum(kernel)]
    )
    return np.diff(running) * given.values.std()


def _bands(truth, found):
    """For each band, the share of its points that miss the truth."""
    train, is_plain = truth.train, truth.shape == 1 and not truth.correlation
    if found.description.responses:
        curve = pp.psth(train)
        steps = train[0].start + STEP * (np.arange(len(truth.rate)) + 0.5)
        yield "band of the PSTH", _share_inside(curve, np.interp(curve["time"], steps, truth.rate))
        return
    if not (truth.drivers or truth.correlation or truth.changes_slowly or truth.twist):
        curve = found.plain.curves["hazard"]
        law = stats.gamma(truth.shape, scale=1 / truth.shape / truth.rate.mean())
        elapsed = curve["elapsed"].broadcast_like(curve["lower"]).values.ravel()
        is_central = np.abs(law.cdf(elapsed) - 0.5) < 0.4
        true = np.where(is_central, np.exp(law.logpdf(elapsed) - law.logsf(elapsed)), np.nan)
        yield "band of the hazard", _share_inside(curve, true)
    model = pp.fit(train, "adaptive") if train.input_names else None
    for name, given in train.inputs.items():
        if given.kind == "signal":
            curve = pp.tuning(model, train, name)
            yield "band of a tuning curve", _share_inside(curve, _true_tuning(truth, name, curve))
        # Only a Poisson neuron's log rate has its clock's filter.
        if name == "decoy" or (is_plain and truth.filter is not None):
            curve = pp.response(model, train, name)
            yield "band of a filter", _share_inside(curve, _true_filter(truth, name, curve))


def _claims(truth, found):
    """Each kind of claim: whether it would be true, and whether it was made."""
    kinds = [mishap.kind for mishap in found.choice.mishaps]
    if truth.twist == "absent":  # its verdict is that nothing else can be trusted
        yield "mishap", True, kinds == ["arrives late" if truth.is_late else "lost"]
        return
    explanation, needs = found.explanation, found.explanation.findings.needs
    memory = explanation.findings.memory
    if memory is None:
        memory = found.plain.memories["drift_" if found.kept.kind == "changing rate" else ""]
    order = int(memory["selected_order"])
    yield "memory", bool(truth.correlation), order > 0
    if truth.correlation:
        yield "memory of more than one interval", False, order > 1
    slow = (needs.wandering, needs.changing_rate, needs.states, needs.slow_excitability)
    yield "slow change", truth.changes_slowly, any(slow) or needs.excitability_across_trials
    yield "mishap", False, bool(kinds)
    right = [abs(period / truth.period - 1) < 0.01 for period in needs.periods]
    yield "cycle", False, not all(right)
    if truth.twist == "cycle":
        yield "cycle", True, any(right)
    yield "no model passed", False, found.kept.has_failed
    for name in truth.train.input_names:
        yield "drive", name in truth.drivers, name in needs.drivers
        limit = found.choice.sensitivities.get(name)  # after a mishap, no input is searched
        if limit and truth.drivers.get(name, 0) > limit.bits_per_spike:
            yield "an effect that would have shown", True, name in needs.drivers
    if responses := found.description.responses:
        responds, response = np.isfinite(truth.latency), responses.overall.response
        yield "drive", responds, "time in trial" in needs.drivers
        yield "response", responds, response is not None
        if responds and response:
            yield (
                "interval of a latency",
                False,
                not response.earliest <= truth.latency <= response.latest,
            )
        for each in responses.selectivities:
            yield "selectivity", each.name in truth.drivers, each.p_value < 0.05


def judged(seed, twist):
    """A row for each claim about one neuron."""
    truth = neuron(seed, twist)
    found = analyze_unit(truth.train, Auto(), np.random.default_rng(seed), ())
    if isinstance(found, Failure):
        raise found.error
    rows = list(_claims(truth, found))
    if twist != "absent":
        rows += [(kind, False, 1 - inside) for kind, inside in _bands(truth, found)]
    families = {
        "windows": truth.windows,
        "intervals": "Poisson"
        if truth.shape == 1
        else "regular"
        if truth.shape > 2
        else "irregular",
        "drift": "changing" if truth.changes_slowly else "steady",
        "inputs": "driven" if truth.drivers else "at rest",
        "twist": twist or "none",
    }
    return [
        {"seed": seed, "kind": kind, "is_true": bool(is_true), "made": float(made)} | families
        for kind, is_true, made in rows
    ]


def summarise(table):
    for kind, own in table.groupby("kind"):
        false, true = own[~own["is_true"]], own[own["is_true"]]
        if len(true):
            power, least = true["made"].mean(), LEAST_POWER.get(kind, 0)
            by_windows = true.groupby("windows")["made"].mean()
            measured = f"{power:.0%} of {len(true)}; {by_windows.min():.0%} ({by_windows.idxmin()})"
            report(
                f"{kind}: found", measured, f"{least:.0%} at least" if least else "", power >= least
            )
        if not len(false):
            continue
        families = pd.concat(
            false.groupby(key)["made"].agg(["mean", "size"])
            for key in ("windows", "intervals", "drift", "inputs", "twist")
        )
        shares = families["mean"][families["size"] >= min(FEWEST_IN_A_FAMILY, len(false) / 2)]
        share = false["made"].mean()
        # A 95% band that never misses is too wide.
        least, most = (0.02, 0.08) if kind.startswith(("band", "interval")) else (0, 0.06)
        report(
            f"{kind}: false",
            f"{share:.1%} of {len(false)}; {shares.max():.1%} ({shares.idxmax()})",
            f"{least:.0%} to {most:.0%}; 15%",
            least <= share <= most and shares.max() <= 0.15,
        )


def claims():
    cases = [(seed, "") for seed in SEEDS] + list(product(TWISTED_SEEDS, TWISTS))
    summarise(pd.DataFrame([row for rows in over(judged, cases) for row in rows]))


if __name__ == "__main__":
    main(claims)
