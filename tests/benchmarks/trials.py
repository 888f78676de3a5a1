"""Sparse neurons in short trials and in an open field: scores, verdicts and false alarms."""

import csv

import numpy as np
from scipy import stats

import pointproc as pp
from pointproc.validation import bootstrap, verdict
from pointproc.validation.checks import check_model
from tests import shared, trial_neurons
from tests.benchmarks.harness import main, over, report

GROUPS = {"it": "units in trials", "place": "place cells"}
CLAIMS = {
    "silencing_condition_drives": 3,
    "wrong_model_fails_on_empty_trials": 20,
    "poisson_rate_counts_empty_trials": 20,
    "plain_psth_is_analysed": 3,
    "poisson_psth_has_no_memory": 3,
    "onset_cell_is_analysed": 3,
    "inhibition_is_no_gap": 3,
}


def _unit(name):
    cortex = shared.module("cortex")
    return (cortex.temporal_cortex if name.startswith("it") else cortex.open_field)()[name]


def _score(name):
    return shared.module("cortex").score(_unit(name))


def scores():
    with shared.module("cortex").SCORES.open() as file:
        peers = {r["data"]: (float(r["nemos"]), float(r["trees"])) for r in csv.DictReader(file)}
    ours = dict(zip(peers, over(_score, [(name,) for name in peers]), strict=True))
    for prefix, group in GROUPS.items():
        rows = [(ours[n], peers[n][0], max(peers[n])) for n in peers if n.startswith(prefix)]
        own, *theirs = np.sum(rows, axis=0)
        for peer, total, target in zip(
            ("NeMoS", "the better peer"), theirs, (1.17, 1.02), strict=True
        ):
            what = f"{group}: bits per spike over those of {peer}"
            report(what, f"{own / total:.3f}", f"{target} at least", own >= target * total)
    least = min(ours.values())
    report("the least bits per spike over a constant rate", f"{least:.3f}", "above 0", least > 0)


def _left(name):
    return shared.module("cortex").left({name: _unit(name)}, jobs=1)[name]


def _tally(rows):
    described = sum(not faults for _, faults in rows)
    agreed = sum(not faults and status != verdict.FAILED for status, faults in rows)
    return described, agreed


def described():
    names = list(shared.module("cortex").units())
    rows = over(_left, [(name,) for name in names])
    for name, (status, faults) in zip(names, rows, strict=True):
        report(name, f"{status}; {', '.join(faults) or 'described'}")
    for what, count in zip(
        ("described, by an outside test", "also not failed by our verdict"),
        _tally(rows),
        strict=True,
    ):
        report(f"benchmark units {what}", f"{count} of {len(rows)}", "16 at least", count >= 16)


def _status(model, train, seed):
    """The verdict as `analyze` reaches it."""
    most = bootstrap.SIMULATIONS if bootstrap.was_fitted(model, train) else 0
    rng = np.random.default_rng(seed)
    return check_model(model, train, rng, most, until_clear=True).judgement.status


def _judged(train, seed=0):
    model = pp.fit(train, "adaptive")
    return model, _status(model, train, seed)


def _other(name):
    unit = _unit(name)
    model, status = _judged(train := unit.as_recorded())
    faults = shared.module("cortex").faults_in_trials(model.rescale(train, whole=True).values, unit)
    return _score(name), (status, faults)


def others():
    """The units of the same files that are not in the benchmark, fitted without the search."""
    cortex = shared.module("cortex")
    names = sorted({*cortex.temporal_cortex(), *cortex.open_field()} - {*cortex.units()})
    found = dict(zip(names, over(_other, [(name,) for name in names]), strict=True))
    for prefix, group in GROUPS.items():
        bits, rows = zip(*(found[name] for name in names if name.startswith(prefix)), strict=True)
        counts = "{} and {} of {}".format(*_tally(rows), len(rows))
        report(f"other {group}: described, and not failed by us", counts)
        report(f"other {group}: the least bits per spike", f"{min(bits):.3f}")


def _holds(name, seed):
    return shared.module("cases").holds(getattr(shared.module("true_claims"), name), seed)


def claims():
    for name, count in CLAIMS.items():
        held = sum(over(_holds, [(name, seed) for seed in range(10, 10 + count)]))
        report(name, f"{held} of {count}", "most", held > count / 2)


def _fails(kind, spikes_each, seed):
    count = int(max(300 / spikes_each, 60))
    if kind == "fitted to a response":
        shape = 1 + 4 * trial_neurons.bump(0.4, 0.05)
        rates = np.tile(spikes_each * shape / shape.mean(), (count, 1))
        trials = trial_neurons.poisson_trials(np.random.default_rng(seed), rates)
        return _judged(trials, seed)[1] == verdict.FAILED
    model = pp.CopulaProcess(stats.gamma(2, scale=0.5 / spikes_each), pp.copulas.Gaussian(-0.4))
    trials = model.simulate(duration=1, n_trials=count, rng=seed)
    if kind == "fitted to steady firing":
        model = pp.fit(trials)
    return _status(model, trials, seed) == verdict.FAILED


def sound():
    kinds = {"the true model": 400, "fitted to steady firing": 30, "fitted to a response": 40}
    for kind, count in kinds.items():
        cases = [(kind, each, seed) for each in (0.5, 2, 10) for seed in range(count)]
        failed = np.reshape(over(_fails, cases), (3, count))
        rates = ", ".join(f"{rate:.1%}" for rate in failed.mean(axis=1))
        p_values = [stats.binomtest(int(row.sum()), count, 0.05).pvalue for row in failed]
        is_near = min(p_values) > 0.01
        report(f"{kind}: failed at 0.5, 2 and 10 spikes a trial", rates, "5%", is_near)


def _credits_a_decoy(make, seed):
    rng = np.random.default_rng(seed)
    trials = make(rng)[0]
    trials = trials.with_inputs({"decoy": rng.choice(["a", "b", "c"], len(trials)).tolist()})
    return float(pp.effects(pp.fit(trials), trials)["p_value"].sel(input="decoy")) < 0.05


def decoys():
    for make in (trial_neurons.objects, trial_neurons.excitable):
        rate = np.mean(over(_credits_a_decoy, [(make, seed) for seed in range(80)]))
        what = f"{make.__name__}: a random label is credited, 80 seeds"
        report(
            what,
            f"{rate:.1%}",
            "5%",
            stats.binomtest(round(80 * rate), 80, 0.05, "greater").pvalue > 0.01,
        )


if __name__ == "__main__":
    main(scores, described, others, claims, sound, decoys)
