"""What a neuron looks for in a movie or a spectrogram."""

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, floats, labelled
from pointproc._errors import InputError, require_choice
from pointproc._words import count_in_words, rounded, time_text
from pointproc.covariates.movies.features import Component, LNOutput
from pointproc.covariates.movies.stimulus import surest_reach
from pointproc.processes import IntensityProcess
from pointproc.processes.driven import AdaptiveProcess
from pointproc.processes.fitted_rates import FittedRates
from pointproc.questions.effects import require_driven
from pointproc.trains import Train
from pointproc.trains.record import MOST_CHANNELS

_AXES = {1: ("x",), 2: ("y", "x"), 3: ("y", "x", "colour")}
_EDGES = np.linspace(-3.5, 3.5, 22)  # in standard deviations
_FEWEST_POINTS = 20


def receptive_field(model: IntensityProcess, train: Train, input: str) -> xr.Dataset:
    """The directions of a movie, in space and time, that a fitted model follows.

    Each component is the movie, less its mean frame, through a filter that gives it a standard
    deviation of 1. Components that act alike, as a complex cell's do, are fixed only as a set.

    Parameters
    ----------
    model
        What `pp.fit` gave for a train with that input.
    train
        A `SpikeTrain` or `Trials`, with its inputs.
    input
        The name of a `Signal` of images, or of more than eight channels.

    Returns
    -------
    xarray.Dataset
        `filter` along "component", "lag" and the frame's axes ("x"; "y" and "x"; or those and
        "colour"). `nonlinearity`, the model's mean rate, and the `observed` rate along "component"
        and "value". `bits_per_spike`, held out, that each adds to those before it. The attribute
        `summary` is in words. A neuron that ignores the movie has no component.
    """
    require_driven(model, train)
    require_choice("input", input, train.input_names)
    if not train.parts[0].inputs[input].record.is_movie:
        raise InputError(
            f"{input!r} has neither images nor more than {MOST_CHANNELS} channels; use pp.response."
        )
    if not isinstance(model, AdaptiveProcess):
        raise InputError(
            "Only the built-in model has a movie's components; use pp.fit(train, 'adaptive')."
        )
    return receptive_field_of(model.fitted_rates(train), train, input)


def receptive_field_of(fitted: FittedRates, train: Train, input: str) -> xr.Dataset:
    """`receptive_field`, from the rates that a model gives."""
    record = train.parts[0].inputs[input].record
    lookahead = fitted.points.lookahead
    outputs = (each for each in fitted.features_of(input) if isinstance(each, LNOutput))
    output = next(outputs, None)
    components = output.components if output else ()
    shape = record.frame_shape
    step = output.step if output else record.step
    n_lags = len(components[0].weights) if components else 0
    filters = np.reshape([each.weights for each in components], (len(components), n_lags, *shape))
    rates = [_rates(fitted, each) for each in components]
    modelled, observed = np.reshape(rates, (len(components), 2, len(_EDGES) - 1)).swapaxes(0, 1)
    axes = _AXES.get(len(shape)) or tuple(f"axis_{k}" for k in range(len(shape)))
    bits = output.bits if output else np.empty(0)
    by_value = ("component", "value")
    variables = {
        "filter": labelled(("component", "lag", *axes), filters, "weight", "1"),
        "nonlinearity": labelled(by_value, modelled, "the model's mean rate", "Hz"),
        "observed": labelled(by_value, observed, "spikes over time spent", "Hz"),
        "bits_per_spike": labelled("component", bits, "held-out information added", "bit/spike"),
    }
    coords = {
        "component": np.arange(len(components)),
        "lag": labelled("lag", step * np.arange(n_lags) - lookahead, "time since the frame", "s"),
        "value": labelled("value", (_EDGES[1:] + _EDGES[:-1]) / 2, "the component", "SD"),
    }
    if components:
        summary = _in_words(input, bits, components[0].lag - step / 2 - lookahead)
    else:
        reach = time_text(float(rounded(surest_reach(record), 2)))
        summary = f"No receptive field was found in {input}, at lags up to {reach}."
    return xr.Dataset(variables, coords, {"input": input, "summary": summary})


def _in_words(name: str, bits: Floats, lag: float) -> str:
    parts, first = ("components", "the first") if len(bits) > 1 else ("component", "it")
    return (
        f"Its receptive field in {name} has {count_in_words(len(bits))} {parts}, worth "
        f"{bits.sum():.2g} bits per spike alone; {first} is strongest at a lag of {time_text(lag)}."
    )


def _rates(fitted: FittedRates, component: Component) -> Floats:
    """The model's and the observed one, in each bin of a component."""
    values = component.at(fitted.points)
    visits = np.histogram(values, _EDGES)[0]
    expected = np.histogram(values, _EDGES, weights=fitted.rate)[0]
    seen = np.histogram(component.at(fitted.spikes), _EDGES)[0] / fitted.seconds_each
    return floats([expected, seen]) / np.where(visits >= _FEWEST_POINTS, visits, np.nan)
