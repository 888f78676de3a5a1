"""What each input, and the neuron's own past, adds to all the rest."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Floats, Seed, generator, labelled
from pointproc._errors import InputError, collecting
from pointproc.estimators import Adaptive
from pointproc.estimators.adaptive.cells import OF_WHOLE_PAST
from pointproc.estimators.adaptive.estimator import smooth_law
from pointproc.estimators.adaptive.gain import Design
from pointproc.estimators.adaptive.learning import Lesson
from pointproc.estimators.auto.estimator import FEWEST_TO_BLEND
from pointproc.estimators.registry import estimator_of
from pointproc.processes import IntensityProcess, PoissonProcess, require_model
from pointproc.trains import Train
from pointproc.trains.attaching import OWN_PAST
from pointproc.trains.trials import require_train

_BATCHES = 20


def effects(model: IntensityProcess, train: Train, *, rng: Seed = None) -> xr.Dataset:
    """The held-out information that each input, and the neuron's own past, adds to the rest.

    The model is fitted again without each in turn, and both are scored on stretches of `train`
    that they have not seen. Two inputs that say the same thing each add little.

    Parameters
    ----------
    model
        What `pp.fit` gave for a train with inputs, or the estimator "adaptive" for any.
    train
        A `SpikeTrain` or `Trials`, with its inputs.
    rng
        Accepted as everywhere. The result does not depend on it.

    Returns
    -------
    xarray.Dataset
        `bits_per_spike`, `standard_error` and `p_value` along "input", with "own past" last.
        The attribute `summary` is in words.
    """
    generator(rng)
    estimator = adaptive_estimator_of(model, train)
    train.require_intervals(FEWEST_TO_BLEND, "measuring effects")
    with collecting():  # the fit has given its warnings
        driven = estimator.driven(train)
    table, law = train.spread_table, smooth_law(train.spread_table)
    blank = Design((), {}, float(table.complete.mean()), OF_WHOLE_PAST, estimator.lookahead)
    design = driven.gain.design if driven.gain else blank
    lesson = Lesson.of(law, table, design)
    whole = lesson.learned()[1]
    rows, used = lesson.scored_rows, dict.fromkeys(feature.input for feature in design.features)
    found = {}
    for name in dict.fromkeys([*train.input_names, *used]):
        if name in used:
            found[name] = _tested((whole - lesson.without(name).learned()[1])[rows])
        else:  # the screening found nothing in it
            found[name] = 0.0, np.nan, np.nan_to_num(driven.p_values.get(name, 1.0), nan=1.0)
    poisson = PoissonProcess(len(table.complete) / table.intervals.sum())
    memoryless = poisson.log_scores(table)
    if used:
        memoryless += Lesson.of(poisson, table, replace(design, n_own=0)).learned()[1]
    found[OWN_PAST] = _tested((law.log_scores(table) + whole - memoryless)[rows])
    bits, error, p_value = np.transpose(list(found.values()))
    variables = {
        "bits_per_spike": labelled("input", bits, "held-out information added", "bit/spike"),
        "standard_error": labelled("input", error, "its standard error", "bit/spike"),
        "p_value": labelled("input", p_value, "p-value that it adds nothing", "1"),
    }
    names = np.array(list(found), object)
    return xr.Dataset(variables, {"input": names}, {"summary": _in_words(found)})


def adaptive_estimator_of(model: IntensityProcess, train: Train) -> Adaptive:
    """The estimator of a model that learned its inputs, once the train is seen to have them."""
    estimator = estimator_of(model) if require_model(model).fit_origin else None
    if not isinstance(estimator, Adaptive):
        raise InputError("This needs a model that learned its inputs: pp.fit(train, 'adaptive').")
    table = require_train(train).table
    model.law_on(table, np.arange(min(len(table), 1)))  # says which input is missing
    return estimator


def _tested(gains: Floats) -> tuple[float, float, float]:
    """Bits per spike, their error and a one-sided p-value, from the means of long batches."""
    means = np.array([batch.mean() for batch in np.array_split(gains / np.log(2), _BATCHES)])
    error = max(means.std(ddof=1) / np.sqrt(_BATCHES), 1e-12)
    return means.mean(), error, special.stdtr(_BATCHES - 1, -means.mean() / error)


def _in_words(found: dict[str, tuple[float, float, float]]) -> str:
    inputs = {name: result for name, result in found.items() if name != OWN_PAST}
    driving = sorted((n for n in inputs if inputs[n][2] < 0.05), key=lambda n: -inputs[n][0])
    parts = [f"{name} adds {inputs[name][0]:.2g} bits per spike" for name in driving]
    if idle := [name for name in inputs if name not in driving]:
        parts.append(f"nothing clear is added by {', '.join(idle)}")
    bits, _, p_value = found[OWN_PAST]
    parts.append(f"its own past adds {f'{bits:.2g}' if p_value < 0.05 else 'nothing clear'}")
    return "; ".join(parts)
