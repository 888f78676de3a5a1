"""What each part of the driven model adds to its held-out score, found by leaving it out."""

from unittest import mock

import numpy as np

import pointproc as pp
from pointproc.estimators.adaptive import estimator, gain, selection, training
from pointproc.estimators.adaptive.long_past import Scored, with_long_past
from pointproc.processes.driven.columns import OF_INTERVAL
from pointproc.processes.driven.gain import GainSpec
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.trains.whole import whole_table
from tests import shared
from tests.benchmarks.harness import main, over, report


def _zeroing(is_gone):
    """A column of zeros is given no weight."""
    columns = GainSpec.columns

    def without(spec, *arguments):
        values, known = columns(spec, *arguments)
        values[:, [is_gone(spec, place) for place in range(values.shape[1])]] = 0
        return values, known

    return mock.patch.object(GainSpec, "columns", without)


def _on_a_constant_rate(candidates, laws=()):
    return gain.fit_gain(candidates, [gain.constant_rate(candidates.table)])


def _poisson_with_long_past(blend, driven):
    table = whole_table(blend.train, spread=True)
    return with_long_past(AdaptiveProcess(gain.constant_rate(table), None, None), table)


WITHOUT = {
    "nothing": lambda: mock.patch.object(training, "_SEED", training._SEED),
    "nothing, with another seed": lambda: mock.patch.object(training, "_SEED", 1),
    "the interval law": lambda: mock.patch.multiple(
        estimator, fit_gain=_on_a_constant_rate, _best_without_drivers=_poisson_with_long_past
    ),
    "the place in the interval": lambda: _zeroing(lambda spec, place: place < OF_INTERVAL),
    "the earlier intervals": lambda: _zeroing(
        lambda spec, place: OF_INTERVAL <= place < spec.n_own
    ),
    "the spike history": lambda: _zeroing(
        lambda spec, place: place >= spec.n_own + len(spec.features)
    ),
    "the long past": lambda: mock.patch.object(
        estimator, "with_long_past", lambda model, table: Scored(model, 0.0)
    ),
    "the smooth terms": lambda: mock.patch.object(selection, "terms_for", lambda *_: []),
}


def _neurons(group):
    """How one of a group is scored, and all of them."""
    cortex = shared.module("cortex")
    if group == "driven":
        return _driven, list(shared.module("driven").cases().values())
    if group == "at rest":
        return _at_rest, list(shared.module("recordings").spike_times().values())
    prefix = "it" if group == "in trials" else "place"
    return cortex.score, [u for name, u in cortex.units().items() if name.startswith(prefix)]


def _driven(case):
    held_out = case.trials(case.held_out)
    return pp.fit(case.trials(case.fit)).log_likelihood(held_out) / len(held_out.intervals)


def _at_rest(times):
    recordings = shared.module("recordings")
    train, rest = map(pp.SpikeTrain.from_intervals, recordings.split(times))
    return float(pp.fit(train, "adaptive").log_density(rest)[recordings.WARM_UP :].mean())


def _scores(part, group):
    score, neurons = _neurons(group)
    with WITHOUT[part]():
        return np.array([score(neuron) for neuron in neurons])


def _losses(groups, parts):
    for group in groups:
        whole, *others = over(_scores, [(part, group) for part in ["nothing", *parts]])
        report(f"{group}: the whole model", f"{whole.mean():.3f}")
        for part, change in zip(parts, others - whole, strict=True):
            error = change.std(ddof=1) / np.sqrt(len(change))
            report(f"{group}: without {part}", f"{change.mean():+.3f} ± {error:.3f}")


def driven():
    """In nats per interval."""
    _losses(["driven"], list(WITHOUT)[1:])


def cortex():
    """In bits per spike."""
    _losses(["in trials", "place cells"], list(WITHOUT)[1:])


def at_rest():
    """In nats per interval. One long window with no input gets no gain, so two parts are left."""
    _losses(["at rest"], ["the interval law", "the long past"])


if __name__ == "__main__":
    main(driven, cortex, at_rest)
