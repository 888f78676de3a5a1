"""What each input, and the neuron's own past, adds to all the rest."""

from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Flags, Floats, Seed, floats, generator, labelled
from pointproc._errors import InputError, collecting
from pointproc._words import rounded
from pointproc.estimators import Adaptive
from pointproc.estimators.adaptive.alone import Alone
from pointproc.estimators.adaptive.estimator import FEWEST_TO_LEARN, Driven, plain_laws
from pointproc.estimators.adaptive.training_set import rows_to_learn
from pointproc.estimators.adaptive.variants import Variants
from pointproc.estimators.registry import estimator_of
from pointproc.processes import IntensityProcess, require_model
from pointproc.processes.driven.bins import OF_WHOLE_PAST
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.processes.laws import integral_along, law_on
from pointproc.questions.sensitivity import Sensitivity, nothing_added, sensitivities
from pointproc.trains import Train
from pointproc.trains.attaching import OWN_PAST, TRIAL_TIME
from pointproc.trains.inputs import Condition
from pointproc.trains.trials import require_train
from pointproc.trains.whole import whole_table
from pointproc.validation.verdict import LEVEL

_BATCHES = 20
_MUCH_MORE, _FEWEST_BITS = 1.5, 0.05  # how far two figures must differ for both to be given
_BY_FIRST_WAITS = 0.02  # bits per spike
_SILENCED = 0.4  # of the mean rate


def effects(model: IntensityProcess, train: Train, *, rng: Seed = None) -> xr.Dataset:
    """The held-out information that each input, and the neuron's own past, adds to the rest.

    The model is fitted again without each in turn, and both are scored on stretches of `train`
    that they have not seen. Two inputs that say the same thing each add little, so each is also
    fitted alone, and scored against a constant rate. A trial's condition is scored against the
    time course that all trials share.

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
        `bits_per_spike` with its `standard_error` and `p_value`, and `bits_per_spike_alone`, along
        "input", with "own past" last. `detectable_bits_per_spike` and `longest_lag` say what could
        have been found of each input. The attribute `summary` is in words.
    """
    generator(rng)
    estimator = adaptive_estimator_of(model, train)
    if train.n_spikes < FEWEST_TO_LEARN:
        raise InputError(
            f"Too few spikes for measuring effects: there are {train.n_spikes} in "
            f"{rounded(train.duration, 3)} s, and it needs {FEWEST_TO_LEARN}. Use a longer "
            "recording."
        )
    with collecting():  # the fit has given its warnings
        driven = estimator.driven(train)
    found = _measured(driven, train, estimator.lookahead)
    (bits, error, p_value), (alone, *_) = np.transpose(list(found.values()), (1, 2, 0))
    of_inputs = sensitivities(train, estimator.lookahead)
    limits = {
        name: of_inputs.get(name, Sensitivity()).given_error(added.error)
        for name, (added, _) in found.items()
    }
    smallest, longest = np.transpose(list(limits.values()))
    variables = {
        "bits_per_spike": labelled("input", bits, "held-out information added", "bit/spike"),
        "standard_error": labelled("input", error, "its standard error", "bit/spike"),
        "p_value": labelled("input", p_value, "p-value that it adds nothing", "1"),
        "bits_per_spike_alone": labelled("input", alone, "information by itself", "bit/spike"),
        "detectable_bits_per_spike": labelled(
            "input", smallest, "smallest effect that is found four times in five", "bit/spike"
        ),
        "longest_lag": labelled("input", longest, "longest lag that was searched", "s"),
    }
    result = xr.Dataset(variables, {"input": np.array(list(found), object)})
    return result.assign_attrs(summary=_in_words(found, limits))


def clear_drivers(found: xr.Dataset) -> tuple[str, ...]:
    """The inputs of some `effects` that clearly add something, the strongest first."""
    bits = _clear_bits(found)
    return tuple(sorted(bits.keys() - {OWN_PAST}, key=lambda name: (-bits[name], name)))


def own_past_adds(found: xr.Dataset) -> bool:
    """Whether the neuron's own past clearly adds something, by some `effects`."""
    return OWN_PAST in _clear_bits(found)


def _clear_bits(found: xr.Dataset) -> dict[str, float]:
    columns = (found[key].values.tolist() for key in ("input", "bits_per_spike", "p_value"))
    return {name: bits for name, bits, p in zip(*columns, strict=True) if p < LEVEL and bits > 0}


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


class _Bits(NamedTuple):
    """Bits per spike, their standard error, and the p-value that there are none."""

    value: float
    error: float
    p_value: float

    @property
    def is_clear(self) -> bool:
        return self.p_value < LEVEL and self.value > 0


def _measured(driven: Driven, train: Train, lookahead: float) -> dict[str, tuple[_Bits, _Bits]]:
    """What each input adds to the rest, and what it carries alone; and then the own past."""
    table, variants = whole_table(train, spread=True), driven.variants
    if variants is None:
        variants = Variants.of_own_past(plain_laws(train, OF_WHOLE_PAST)[0], table)
    alone = Alone(train, lookahead, variants.fit.chosen.features, variants.is_flexible)
    rows, drivers = rows_to_learn(table), variants.fit.design.drivers
    whole, without_own_past = variants.whole(), variants.without_own_past()
    without, given = cache(variants.without), cache(alone.given)

    def tested(gains: Floats) -> _Bits:
        return _tested(gains[rows], table.fired[rows])

    added = {
        name: _Bits(0.0, np.nan, np.nan_to_num(driven.p_values.get(name, 1.0), nan=1.0))
        for name in train.input_names
    }
    for name in driven.gain.design.drivers if driven.gain else ():
        if name == TRIAL_TIME:  # the length of a first wait would tell it, so neither fit sees that
            added[name] = tested(variants.hiding_clock() - without(name, hides_clock=True))
        elif name in drivers:
            added[name] = tested(whole - without(name))

    def carried(name: str) -> Floats:
        if list(drivers) == [name]:
            return without_own_past - alone.constant
        # A condition acts through its own time course, and is not credited with the shared one.
        if isinstance(train.parts[0].inputs.get(name), Condition):
            return given((name, TRIAL_TIME)) - given((TRIAL_TIME,))
        return given((name,)) - alone.constant

    found = {name: (bits, tested(carried(name))) for name, bits in added.items()}
    if TRIAL_TIME in found:
        # Even at a flat rate, the clock fits a regular neuron's first waits a little better.
        bits, by_itself = found[TRIAL_TIME]
        if bits.value < _BY_FIRST_WAITS:
            found[TRIAL_TIME] = (
                bits._replace(p_value=max(bits.p_value, by_itself.p_value)),
                by_itself,
            )
    own = whole
    if drivers:
        own = without(drivers[0]) if len(drivers) == 1 else variants.own_past_alone()
    return found | {OWN_PAST: (tested(whole - without_own_past), tested(own - alone.constant))}


def _tested(gains: Floats, fired: Flags) -> _Bits:
    """The error and the one-sided p-value come from the sums of long batches."""
    sums = np.array([batch.sum() for batch in np.array_split(gains / np.log(2), _BATCHES)])
    shares = sums * _BATCHES / fired.sum()
    error = max(shares.std(ddof=1) / np.sqrt(_BATCHES), 1e-12)
    return _Bits(shares.mean(), error, special.stdtr(_BATCHES - 1, -shares.mean() / error))


def _in_words(found: dict[str, tuple[_Bits, _Bits]], limits: dict[str, Sensitivity]) -> str:
    inputs = {name: pair for name, pair in found.items() if name != OWN_PAST}
    clear = [name for name, (added, _) in inputs.items() if added.is_clear]
    asides = {name: _if_alone(*pair) for name, pair in inputs.items()}
    parts = []
    for name in sorted(clear, key=lambda name: (-inputs[name][0].value, name)):
        aside = f" ({asides[name]})" if asides[name] else ""
        parts.append(f"{name} adds {inputs[name][0].value:.2g} bits per spike{aside}")
    if idle := [name for name in inputs if name not in clear]:
        parts.append(nothing_added({name: limits[name] for name in idle}, asides))
    added = found[OWN_PAST][0]
    own = f"{added.value:.2g}" if added.is_clear else "nothing clear"
    return "; ".join([*parts, f"its own past adds {own}"])


def _if_alone(added: _Bits, alone: _Bits) -> str:
    """The second figure, where it differs much from the first."""
    less, more = sorted(max(bits.value, 0.0) for bits in (added, alone))
    if more < _MUCH_MORE * less or more - less < _FEWEST_BITS:
        return ""
    if alone.is_clear:
        return f"alone it carries {alone.value:.2g}"
    return "alone it carries nothing clear" if added.is_clear and added.value > alone.value else ""
