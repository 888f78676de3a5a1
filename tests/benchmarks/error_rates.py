"""The studies in `tests/studies.py`, with many more cases than their twins in the suite have.

A rate of false alarms is missed if so many would come by chance less than once in 1,000.
"""

import numpy as np
from scipy import stats

import pointproc as pp
from tests import shared, studies
from tests.benchmarks.harness import main, report
from tests.responding_neurons import NOISES

COUNT = 200
LEVEL = 1e-3


def _report_false_alarms(what, alarms, count=COUNT):
    chance = stats.binomtest(int(alarms), count, 0.05, "greater").pvalue
    report(what, f"{alarms} of {count}", "5%", chance > LEVEL)


def contrasts():
    shape = ["variability", "serial_dependence", "interval_law"]
    for rate, length, unchanged in [(10, 1.2, [*shape, "rate"]), (30, 0.3, shape[:2])]:
        found = studies.contrasts_of_windows(COUNT, rate, length)
        for measure in unchanged:
            alarms = sum(each["p_value"].sel(measure=measure).item() < 0.05 for each in found)
            _report_false_alarms(f"{rate} Hz for {length} s: {measure}", alarms)
    for rate, unchanged in [(10, slice(None)), (30, slice(1, 3))]:
        alarms = studies.alarms_in_longer_trials(COUNT, pp.PoissonProcess(rate))[unchanged]
        _report_false_alarms(f"{rate} Hz for 1 s: the worst measure", alarms.max())


def responses():
    for noise in NOISES:
        _report_false_alarms(f"flat neurons: {noise}", studies.false_responses(COUNT, noise))


def short_trials():
    for spikes_each in (0.5, 2, 10):
        alarms = studies.alarms_in_short_trials(COUNT, spikes_each, slowing=1)
        _report_false_alarms(f"{spikes_each} spikes a trial: the true model fails", alarms)
        caught = studies.alarms_in_short_trials(COUNT, spikes_each, slowing=1.2) / COUNT
        report("  one that is a fifth slower fails", f"{caught:.0%}", "over 20%", caught > 0.2)


def kernel_fits():
    calibrated = studies.p_values_of_kernel_fits(COUNT, calibrate=None)
    textbook = studies.p_values_of_kernel_fits(COUNT, calibrate=False)
    for what, p_values, is_uniform in [
        ("calibrated", calibrated, True),
        ("textbook", textbook, False),
    ]:
        chance = stats.kstest(p_values, "uniform").pvalue
        measured = f"mean {np.mean(p_values):.2f}, p = {chance:.2g}"
        target = "uniform" if is_uniform else "too kind"
        report(f"{what} p-values", measured, target, (chance > LEVEL) == is_uniform)


def relays():
    count = 40
    _report_false_alarms("relayed paths", studies.weak_paths_found(count, "relayed"), count)
    found = studies.weak_paths_found(count, "direct")
    report("direct ones", f"{found} of {count}", "90%", found >= 0.9 * count)


def odours():
    """Each unit's first 14 trials predict its others, with the same changing rate."""
    units = pp.read(shared.RECORDINGS / "cockroach_odour_trials.csv", start=0, stop=15)
    for name, trials in units.items():
        own_law = pp.fit(trials[:14], "modulated").log_likelihood(trials[14:])
        poisson = pp.fit(trials[:14], "modulated", law="poisson").log_likelihood(trials[14:])
        lead = own_law - poisson
        report(f"unit {name}: its own law over Poisson's", f"{lead:.0f} nats", "over 0", lead > 0)


if __name__ == "__main__":
    main(contrasts, responses, short_trials, kernel_fits, relays, odours)
