"""What each input, and the neuron's own past, adds to all the rest."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Flags, Floats, Seed, generator, labelled
from pointproc._errors import InputError
from pointproc._words import listed, rounded, time_text
from pointproc.covariates.candidates import FEWEST_SPIKES
from pointproc.estimators.contributions import Contribution, Sensitivity, by_averaging
from pointproc.estimators.registry import estimator_of
from pointproc.processes import IntensityProcess, require_model
from pointproc.processes.laws import law_on
from pointproc.trains import Train
from pointproc.trains.attaching import OWN_PAST, TRIAL_TIME
from pointproc.trains.trials import require_train
from pointproc.trains.whole import whole_table
from pointproc.validation.verdict import LEVEL

BATCHES = 20
_MUCH_MORE, _FEWEST_BITS = 1.5, 0.05  # how far two figures must differ for both to be given
_BY_FIRST_WAITS = 0.02  # bits per spike
_ERRORS_THAT_SHOW = 2.6  # an effect of so many standard errors is found four times in five


def effects(model: IntensityProcess, train: Train, *, rng: Seed = None) -> xr.Dataset:
    """The held-out information that each input, and the neuron's own past, adds to the rest.

    The model is fitted again without each in turn, and both are scored on stretches of `train`
    that they have not seen. Two inputs that say the same thing each add little, so each is also
    fitted alone, and scored against a constant rate. A trial's condition is scored against the
    time course that all trials share.

    Only the built-in estimator can be fitted without the neuron's own past. For any other the own
    past is NaN, and an input alone is scored against a fit with none. A model that was not fitted
    stays as it is, and its rate is averaged over the values of the input that is left out.

    Parameters
    ----------
    model
        A process that reads inputs: what `pp.fit` gave for a train that has some, or your own.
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
    require_driven(model, train)
    if train.n_spikes < FEWEST_SPIKES:
        raise InputError(
            f"Too few spikes for measuring effects: there are {train.n_spikes} in "
            f"{rounded(train.duration, 3)} s, and it needs {FEWEST_SPIKES}. Use a longer "
            "recording."
        )
    if model.fit_origin is None:
        by_name, fired = by_averaging(model, train)
    else:
        by_name, fired = estimator_of(model).contributions(model, train)
    by_name.setdefault(OWN_PAST, Contribution(None, None))
    found = {name: _Effect.of(name, each, fired) for name, each in by_name.items()}

    def column(values: list[float], long_name: str, units: str = "bit/spike") -> xr.Variable:
        return labelled("input", values, long_name, units)

    added, alone, limits = zip(*found.values(), strict=True)
    variables = {
        "bits_per_spike": column([each.value for each in added], "held-out information added"),
        "standard_error": column([each.error for each in added], "its standard error"),
        "p_value": column([each.p_value for each in added], "p-value that it adds nothing", "1"),
        "bits_per_spike_alone": column([each.value for each in alone], "information by itself"),
        "detectable_bits_per_spike": column(
            [each.bits_per_spike for each in limits],
            "smallest effect that is found four times in five",
        ),
        "longest_lag": column(
            [each.longest_lag for each in limits], "longest lag that was searched", "s"
        ),
    }
    coords = {"input": np.array(list(found), object)}
    return xr.Dataset(variables, coords, {"summary": _in_words(found)})


def reads_inputs(model: IntensityProcess) -> bool:
    """Whether a model may follow inputs, or was fitted by an estimator that looked at them."""
    if model.model_traits.reads_inputs:
        return True
    return model.fit_origin is not None and estimator_of(model).uses_inputs


def require_driven(model: IntensityProcess, train: Train) -> None:
    """A user's arguments: a model that reads inputs, and a train that has those which it needs."""
    if not reads_inputs(require_model(model)):
        raise InputError(
            "This needs a model that reads inputs: pp.fit(train, 'adaptive'), or a class of your "
            "own whose next_intensity takes `inputs`."
        )
    if not require_train(train).n_spikes:
        raise InputError("The train has no spikes; pass one in which the neuron fired.")
    table = whole_table(train)
    law_on(model, table, table.scored[:1])  # says which input is missing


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


class _Bits(NamedTuple):
    """Bits per spike, their standard error, and the p-value that there are none."""

    value: float
    error: float
    p_value: float

    @classmethod
    def of(cls, gains: Floats, fired: Flags) -> "_Bits":
        """From each row's nats. The error and the one-sided p-value come from long batches."""
        sums = np.array([batch.sum() for batch in np.array_split(gains / np.log(2), BATCHES)])
        shares = sums * BATCHES / fired.sum()
        error = max(shares.std(ddof=1) / np.sqrt(BATCHES), 1e-12)
        return cls(shares.mean(), error, special.stdtr(BATCHES - 1, -shares.mean() / error))

    @property
    def is_clear(self) -> bool:
        return self.p_value < LEVEL and self.value > 0


class _Effect(NamedTuple):
    """What an input adds to the rest, what it carries alone, and what could have been found."""

    added: _Bits
    alone: _Bits
    sensitivity: Sensitivity

    @classmethod
    def of(cls, name: str, found: Contribution, fired: Flags) -> "_Effect":
        added = alone = _Bits(np.nan, np.nan, np.nan)
        if found.added is not None:
            added = _Bits.of(found.added, fired)
            if found.was_selected:
                # With no effect, the larger fit loses half its squared gains on average. Clark and
                # West (2007, Journal of Econometrics 138:291) give that back for the test.
                adjusted = _Bits.of(found.added + found.added**2 / 2, fired)
                added = added._replace(p_value=adjusted.p_value)
        elif not np.isnan(found.p_value_if_unused):
            added = _Bits(0.0, np.nan, found.p_value_if_unused)
        if found.alone is not None:
            alone = _Bits.of(found.alone, fired)
        if name == TRIAL_TIME and not found.was_selected and added.value < _BY_FIRST_WAITS:
            # Even at a flat rate, the clock fits a regular neuron's first waits a little better.
            added = added._replace(p_value=max(added.p_value, alone.p_value))
        least = float(np.fmax(found.sensitivity.bits_per_spike, _ERRORS_THAT_SHOW * added.error))
        return cls(added, alone, found.sensitivity._replace(bits_per_spike=least))

    @property
    def if_alone(self) -> str:
        """The second figure in words, where it differs much from the first."""
        added, alone = self.added, self.alone
        less, more = sorted(max(bits.value, 0.0) for bits in (added, alone))
        if more < _MUCH_MORE * less or more - less < _FEWEST_BITS:
            return ""
        if alone.is_clear:
            return f"alone it carries {alone.value:.2g}"
        if added.is_clear and added.value > alone.value:
            return "alone it carries nothing clear"
        return ""


def _in_words(found: dict[str, _Effect]) -> str:
    inputs = {name: each for name, each in found.items() if not np.isnan(each.alone.value)}
    inputs.pop(OWN_PAST, None)
    clear = [name for name, effect in inputs.items() if effect.added.is_clear]
    parts = []
    for name in sorted(clear, key=lambda name: (-inputs[name].added.value, name)):
        aside = f" ({inputs[name].if_alone})" if inputs[name].if_alone else ""
        parts.append(f"{name} adds {inputs[name].added.value:.2g} bits per spike{aside}")
    if idle := {name: effect for name, effect in inputs.items() if name not in clear}:
        limits = {name: effect.sensitivity for name, effect in idle.items()}
        parts.append(nothing_added(limits, {name: each.if_alone for name, each in idle.items()}))
    if unread := [name for name in found if name not in inputs and name != OWN_PAST]:
        parts.append(f"the model does not read {listed(unread)}")
    own = found[OWN_PAST].added
    if np.isnan(own.value):
        parts.append("what its own past adds was not measured")
    elif own.is_clear:
        parts.append(f"its own past adds {own.value:.2g}")
    else:
        parts.append("its own past adds nothing clear")
    return "; ".join(parts)


def nothing_added(limits: dict[str, Sensitivity], asides: dict[str, str] | None = None) -> str:
    """The sentence for inputs that add nothing clear. `asides` say more of some of them."""
    each = []
    for name, sensitivity in limits.items():
        remarks = [(asides or {}).get(name), _could_have_shown(sensitivity)]
        each.append(f"{name} ({'; '.join(filter(None, remarks))})")
    return f"nothing clear is added by {', '.join(each)}"


def _could_have_shown(sensitivity: Sensitivity) -> str:
    bits, longest_lag = sensitivity
    reach = f"at lags up to {time_text(float(rounded(longest_lag, 2)))}" if longest_lag > 0 else ""
    if np.isnan(bits):
        return f"no receptive field was found {reach}" if reach else "it could not be tested"
    words = f"{rounded(bits, 2)} bits per spike would have shown"
    return f"{words}, {reach}" if reach else words
