"""What each input, and the neuron's own past, adds to all the rest."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Flags, Floats, Seed, floats, generator, labelled
from pointproc._errors import InputError, collecting
from pointproc.estimators import Adaptive
from pointproc.estimators.adaptive.candidates import usable_inputs
from pointproc.estimators.adaptive.cells import OF_WHOLE_PAST
from pointproc.estimators.adaptive.designing import Choices, with_features, with_fields
from pointproc.estimators.adaptive.estimator import FEWEST_TO_LEARN, plain_laws
from pointproc.estimators.adaptive.gain import Design
from pointproc.estimators.adaptive.learning import Lesson, rows_to_learn
from pointproc.estimators.adaptive.process import AdaptiveProcess
from pointproc.estimators.registry import estimator_of
from pointproc.processes import IntensityProcess, MarkovISIProcess, require_model
from pointproc.processes.laws import integral_along, law_on, log_scores
from pointproc.trains import Train
from pointproc.trains.attaching import OWN_PAST, TRIAL_TIME
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_train
from pointproc.trains.whole import whole_table

_BATCHES = 20
_SILENCED = 0.4  # of the mean rate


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
    if train.n_spikes < FEWEST_TO_LEARN:
        raise InputError(
            f"Too few spikes for measuring effects: there are {train.n_spikes} in "
            f"{train.duration:.3g} s, and it needs {FEWEST_TO_LEARN}. Use a longer recording."
        )
    with collecting():  # the fit has given its warnings
        driven = estimator.driven(train)
        kinds = usable_inputs(train)
    table = whole_table(train, spread=True)
    rows = rows_to_learn(table)
    used = driven.gain.design.drivers if driven.gain else ()
    kinds = {name: kind for name, kind in kinds.items() if name in used}

    def scores(chosen: Choices, n_own: int = OF_WHOLE_PAST, hides_clock: bool = False) -> Floats:
        blank = Design((), kinds, table.mean_wait, n_own, estimator.lookahead, None, hides_clock)
        return _held_out(plain_laws(train, n_own), table, blank, chosen)[rows]

    whole, fired = scores(driven.chosen), table.fired[rows]
    found = {}
    for name in dict.fromkeys([*train.input_names, *used]):
        if name == TRIAL_TIME:  # the length of a first wait would tell it, so neither fit sees that
            both = (driven.chosen, driven.chosen.without(name))
            known, unknown = (scores(chosen, hides_clock=True) for chosen in both)
            found[name] = _tested(known - unknown, fired)
        elif name in used:
            found[name] = _tested(whole - scores(driven.chosen.without(name)), fired)
        else:  # the screening found nothing in it
            found[name] = 0.0, np.nan, np.nan_to_num(driven.p_values.get(name, 1.0), nan=1.0)
    found[OWN_PAST] = _tested(whole - scores(driven.chosen, n_own=0), fired)
    bits, error, p_value = np.transpose(list(found.values()))
    variables = {
        "bits_per_spike": labelled("input", bits, "held-out information added", "bit/spike"),
        "standard_error": labelled("input", error, "its standard error", "bit/spike"),
        "p_value": labelled("input", p_value, "p-value that it adds nothing", "1"),
    }
    names = np.array(list(found), object)
    return xr.Dataset(variables, {"input": names}, {"summary": _in_words(found)})


def is_silenced(train: Train, start: float, stop: float) -> bool:
    """Whether a single train's inputs, by themselves, foretell its silence between two times."""
    if not train.input_names:
        return False
    with collecting():  # a fit gives the same warnings
        driven = Adaptive().driven(train, n_own=0)
    if driven.gain is None:
        return False
    model = AdaptiveProcess(driven.law, driven.gain, None)
    expected = np.diff(integral_along(model, train.parts[0], floats([start, stop])))[0]
    return bool(expected < _SILENCED * train.n_spikes / train.duration * (stop - start))


def adaptive_estimator_of(model: IntensityProcess, train: Train) -> Adaptive:
    """The estimator of a model that learned its inputs, once the train is seen to have them."""
    estimator = estimator_of(model) if require_model(model).fit_origin else None
    if not isinstance(estimator, Adaptive):
        raise InputError("This needs a model that learned its inputs: pp.fit(train, 'adaptive').")
    table = whole_table(require_train(train))
    law_on(model, table, table.scored[:1])  # says which input is missing
    return estimator


def _held_out(
    laws: list[MarkovISIProcess], table: IntervalTable, blank: Design, chosen: Choices
) -> Floats:
    """Each row's log likelihood under a gain with these choices that was fitted without it."""
    law, design, _ = with_fields(laws, table, blank, chosen.plans)
    # Every fit needs the same inputs, so that all are scored on the same moments.
    design = replace(with_features(design, chosen.features), kinds=blank.kinds)
    gained = Lesson.of(law, table, design).learned()[1] if design.owners else 0.0
    return log_scores(law, table) + gained


def _tested(gains: Floats, fired: Flags) -> tuple[float, float, float]:
    """Bits per spike, their error and a one-sided p-value, from the sums of long batches."""
    sums = np.array([batch.sum() for batch in np.array_split(gains / np.log(2), _BATCHES)])
    shares = sums * _BATCHES / fired.sum()
    error = max(shares.std(ddof=1) / np.sqrt(_BATCHES), 1e-12)
    return shares.mean(), error, special.stdtr(_BATCHES - 1, -shares.mean() / error)


def _in_words(found: dict[str, tuple[float, float, float]]) -> str:
    inputs = {name: result for name, result in found.items() if name != OWN_PAST}
    driving = sorted(
        (n for n in inputs if inputs[n][2] < 0.05 and inputs[n][0] > 0), key=lambda n: -inputs[n][0]
    )
    parts = [f"{name} adds {inputs[name][0]:.2g} bits per spike" for name in driving]
    if idle := [name for name in inputs if name not in driving]:
        parts.append(f"nothing clear is added by {', '.join(idle)}")
    bits, _, p_value = found[OWN_PAST]
    parts.append(f"its own past adds {f'{bits:.2g}' if p_value < 0.05 else 'nothing clear'}")
    return "; ".join(parts)
