"""False alarms and power of the verdicts, at the 5% level.

python -m tests.benchmarks.calibration [kernel] [auto] [stopping] [power] [trials] [drift]
"""

import numpy as np
from scipy import stats

import pointproc as pp
from pointproc.validation.checks import check_model
from tests import shared
from tests.benchmarks.harness import main, over, report

QUESTIONS = ["uniformity", "memory", "stationarity"]
NULL_CHAINS = ("renewal", "adapting", "clayton", "bursty")


def rejected(model, train, seed):
    checks = pp.validate(model, train, rng=50_000 + seed)
    return checks["p_value"].sel(test=QUESTIONS).to_numpy() < 0.05


def rejections(name, count, seed, settings, rounded=False, slowing=1.0):
    intervals = shared.chain(name, count, seed) * np.linspace(1, slowing, count)
    times = np.r_[0, np.cumsum(intervals)]
    train = pp.SpikeTrain(np.unique(times.round(4)) if rounded else times)
    return rejected(pp.fit(train, **settings), train, seed)


def false_alarms(estimator, seeds):
    rates = []
    for case, (name, rounded) in enumerate((n, r) for n in NULL_CHAINS for r in (False, True)):
        cases = (
            (name, 1000, 1000 * case + s, {"estimator": estimator}, rounded) for s in range(seeds)
        )
        rates.append(np.mean(over(rejections, cases), axis=0))
        report(
            f"{name}{', 0.1 ms clock' * rounded}: {', '.join(QUESTIONS)}",
            " ".join(f"{r:.1%}" for r in rates[-1]),
        )
    means = np.mean(rates, axis=0)
    is_met = means.max() <= 0.075 and means[1:].min() >= 0.025
    measured = "; ".join(f"{rate:.1%}" for rate in means)
    report(
        f"`{estimator}`: false alarms of uniformity; memory; stationarity",
        measured,
        "2.5% to 7.5%",
        is_met,
    )
    return np.array(rates)[:, 1:].max()


def kernel():
    worst = false_alarms("kernel", 200)
    report("`kernel`: the worst case of the last two", f"{worst:.1%}", "<= 11%", worst <= 0.11)


def auto():
    report("`auto`: the worst case of the last two", f"{false_alarms('auto', 40):.1%}")


def _early_and_late(name, count, seed, order, slowing):
    """Each question's rejection when the simulations may stop early, and when they may not."""
    intervals = shared.chain(name, count, seed) * np.linspace(1, slowing, count)
    model = pp.fit(train := pp.SpikeTrain.from_intervals(intervals), "mixture", order=order)
    found = []
    for until_clear in (True, False):
        checks = check_model(model, train, np.random.default_rng(seed), 39, until_clear=until_clear)
        found.append(
            [checks.outcomes[q].p_value < 0.05 for q in QUESTIONS] + [checks.n_simulations]
        )
    return found


def stopping():
    """The wrong models are so nearly right that a loss of power would show."""
    kinds = {
        "a sound model": ("adapting", 600, 1, 1.0, 300),
        "a lag too few": ("second_order", 100, 1, 1.0, 150),
        "a slowing by 10%": ("renewal", 600, 0, 1.1, 150),
    }
    for what, (name, count, order, slowing, seeds) in kinds.items():
        cases = [(name, count, seed, order, slowing) for seed in range(seeds)]
        early, late = np.mean(over(_early_and_late, cases), axis=0)
        for how, (*rates, simulations) in (("stopping early", early), ("with all", late)):
            measured = " ".join(f"{rate:.1%}" for rate in rates)
            report(f"{what}, {how} ({simulations:.0f} simulations): rejections", measured)
        lost = (late - early)[:3].max()
        report(f"{what}: the most that stopping loses", f"{lost:.1%}", "5% at most", lost <= 0.05)


def power():
    for what, name, count, settings, slowing, question, least in [
        ("second_order at order 1", "second_order", 500, {"estimator": "kernel"}, 1, 1, 0.95),
        (
            "second_order at order 1",
            "second_order",
            500,
            {"estimator": "auto", "order": 1},
            1,
            1,
            0.95,
        ),
        ("adapting slowing by 30%", "adapting", 1000, {"estimator": "kernel"}, 1.3, 2, 0.9),
        ("adapting slowing by 30%", "adapting", 1000, {"estimator": "auto"}, 1.3, 2, 0.9),
        (
            "gamma on bursty",
            "bursty",
            1000,
            {"estimator": "renewal", "family": "gamma"},
            1,
            0,
            0.99,
        ),
    ]:
        seeds = range(40 if settings["estimator"] == "auto" else 200)
        rate = np.mean(
            over(rejections, ((name, count, s, settings, False, slowing) for s in seeds)), axis=0
        )[question]
        what = f"{what}, {settings['estimator']}: {QUESTIONS[question]} rejects"
        report(what, f"{rate:.1%}", f">= {least:.0%}", rate >= least)


def short_trials(rho, seed):
    truth = pp.RenewalProcess(stats.gamma(2, scale=0.1))
    if rho:
        truth = pp.CopulaProcess(truth, pp.copulas.Gaussian(rho))
    return rejected(truth, truth.simulate(duration=1, n_trials=200, rng=seed), seed)


def trials():
    for rho in (0, -0.6, 0.5):
        rates = np.mean(over(short_trials, ((rho, seed) for seed in range(1000))), axis=0)
        what = f"true model, 200 trials of five spikes, rho {rho}: the three questions"
        report(
            what,
            " ".join(f"{r:.1%}" for r in rates),
            "2.5% to 7.5%",
            all(abs(rates - 0.05) <= 0.025),
        )


def drifting(name, seed):
    """The order found with a steady law and a changing rate, and the correlation in its clock."""
    slow = np.exp(0.5 * np.sin(np.linspace(0, 3 * np.pi, 1000)))
    train = pp.SpikeTrain.from_intervals(shared.chain(name, 1000, seed) * slow)
    model = pp.fit(train, "modulated")
    simulated = model.process.simulate(5000, rng=seed).intervals
    return pp.fit(train).order, model.order, stats.spearmanr(simulated[1:], simulated[:-1])[0]


def drift():
    steady, changing, _ = np.transpose(over(drifting, (("renewal", seed) for seed in range(40))))
    report("drifting renewal: a steady fit claims memory", f"{np.mean(steady > 0):.0%}")
    report("drifting renewal: modulated finds order 0", f"{np.mean(changing == 0):.0%}")
    _, changing, rho = np.transpose(over(drifting, (("adapting", seed) for seed in range(40))))
    report("drifting adapting: modulated finds order 1", f"{np.mean(changing == 1):.0%}")
    report("drifting adapting: rank correlation (truth -0.58)", f"{rho.mean():.2f}")


if __name__ == "__main__":
    main(kernel, auto, stopping, power, trials, drift)
