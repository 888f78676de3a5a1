"""The figures of what drives a neuron: effects, tuning, filters, a path and a receptive field."""

from typing import Any, cast

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, visible
from pointproc._words import time_text
from pointproc.analysis.results import part_of, train_in
from pointproc.plots.panel import BLUE, GREEN, GREY, VERMILION, Layer, Panel
from pointproc.plots.panels import height_for, time_scale
from pointproc.questions.maps.grid import are_in_one_unit
from pointproc.trains.inputs import Signal

STRONGEST = "tuning_1"  # the node of the input that adds most
FIELD_PARTS = ("frame", "time_course", "nonlinearity")
_CHANNEL_COLOURS = (BLUE, VERMILION, GREEN, GREY)
_MOST_POINTS = 12_000  # of a path
_MOST_SPIKES = 3000  # on a path


def effects(unit: xr.DataTree) -> Panel:
    found = part_of(unit, "effects")
    bits = found["bits_per_spike"].to_numpy()
    reach = 2 * found["standard_error"].fillna(0).to_numpy()
    places = np.arange(len(bits), dtype=float)
    bars = [
        Layer("line", places[[k, k]], bits[k] + np.array([-1, 1]) * reach[k], series="two errors")
        for k in range(len(bits))
    ]
    points = [Layer("points", places, bits, label="added")]
    if "bits_per_spike_alone" in found:  # an older archive has none
        alone = found["bits_per_spike_alone"].to_numpy()
        points.append(Layer("points", places + 0.15, alone, colour=GREY, label="alone"))
    # What was not measured is NaN.
    top = float(np.nanmax([*(bits + reach), *points[-1].y, 0.01]))
    bottom = float(np.nanmin([*(bits - reach), *points[-1].y, 0]))
    return Panel(
        "What drives it",
        "The held-out information that each adds to the rest, with two standard errors; and what "
        "it carries alone.",
        "predictor (an input, or the past)",
        "information (bits per spike)",
        [*bars, *points],
        (-0.5, len(bits) - 0.5),
        (bottom - 0.05 * top, 1.15 * top),
        x_names=[visible(name) for name in found["input"].values],
    )


def tuning(found: xr.Dataset) -> Panel:
    name = visible(found.attrs["input"])
    title = f"Tuning to {name[:30]}"
    lag = found.attrs["lag_s"]
    earlier = f" The input is read {1e3 * abs(lag):.3g} ms {'earlier' if lag > 0 else 'later'}."
    if not lag:
        earlier = ""
    if "map" in found:
        x = found["x"].to_numpy()
        y = found["y"].to_numpy()
        return Panel(
            title,
            f"The model's mean rate; blank where the input hardly went.{earlier}",
            f"{name} (channel 0)",
            f"{name} (channel 1)",
            [Layer("image", x, y, found["map"].to_numpy())],
            (x[0], x[-1]),
            (y[0], y[-1]),
            colour_label="firing rate (Hz)",
            colour_top=height_for(found["map"]),
            true_shape=are_in_one_unit(floats([np.ptp(x), np.ptp(y)])),
        )
    values = found["value"].to_numpy()
    layers = _curves(found, "rate", values)
    layers += [
        Layer("points", x, y, colour=GREY, label="" if k else "observed")
        for k, (x, y) in enumerate(zip(values, found["observed"].to_numpy(), strict=True))
    ]
    margin = 0.05 * np.ptp(values) or 0.5
    return Panel(
        title,
        f"The model's mean rate at each value, {_band_in_words(found)}.{earlier}",
        f"{name} ({found['value'].attrs.get('units') or 'as given'})",
        "firing rate (Hz)",
        layers[::-1],
        (values.min() - margin, values.max() + margin),
        (0, 1.3 * height_for(found["rate"], found["observed"])),
        x_names=[visible(str(x)) for x in found["label"].values] if "label" in found else None,
    )


def response(found: xr.Dataset) -> Panel:
    scale, name = time_scale(found["lag"])
    lags = scale * found["lag"].to_numpy()
    low = min(float(found["lower"].min()), float(found["filter"].min()), 0)
    high = max(float(found["upper"].max()), float(found["filter"].max()), 1e-6)
    zero = Layer("line", lags[[0, -1]], np.zeros(2), colour=GREY, dashed=True)
    layers = _curves(found, "filter", [lags] * found.sizes["channel"])
    if "observed" in found and found.sizes["channel"] == 1:  # an older archive has none
        observed = found["observed"].to_numpy()[0]
        layers.insert(1, Layer("line", lags, observed, colour=GREY, label="observed"))
    return Panel(
        f"Response to {visible(found.attrs['input'])[:30]}",
        "The model's change in log rate after an event, or one standard deviation of a signal, "
        f"{_band_in_words(found)}.",
        f"time since the input ({name})",
        "change in rate (log)",
        [zero, *layers],
        (lags[0], lags[-1]),
        (low - 0.1 * (high - low), high + 0.2 * (high - low)),
    )


def _band_in_words(found: xr.Dataset) -> str:
    """An older archive names no method, and its band is the model's."""
    return "with the 95% band of what was observed" if "band" in found.attrs else "with a 95% band"


def _curves(found: xr.Dataset, name: str, places: Any) -> list[Layer]:
    """A line and a band for each channel, without the bins that were not visited."""
    layers = []
    for channel, (x, colour) in enumerate(zip(places, _CHANNEL_COLOURS, strict=False)):
        y, lower, upper = (found[key].to_numpy()[channel] for key in (name, "lower", "upper"))
        seen = np.isfinite(y)
        label = f"channel {channel}" if len(places) > 1 else "model"
        layers.append(Layer("band", x[seen], lower[seen], upper[seen], colour))
        layers.append(Layer("line", x[seen], y[seen], colour=colour, label=label))
    return layers


def map_of(unit: xr.DataTree) -> xr.Dataset | None:
    """The tuning to the strongest input, if that is a map."""
    if STRONGEST not in unit.children or "map" not in (node := unit.children[STRONGEST]):
        return None
    return node.to_dataset(inherit=False)


def path(unit: xr.DataTree, detail: float = 1.0) -> Panel:
    """A place cell's spikes on the animal's path."""
    if (tuning := map_of(unit)) is None:
        raise InputError(
            f"Unit {unit.attrs['unit']!r} is not driven by a position; give one as a signal of "
            "two channels."
        )
    name, tracks, spikes = tuning.attrs["input"], [], []
    for part in train_in(unit).parts:
        position = cast(Signal, part.inputs[name])
        inside = slice(*position.times.searchsorted([part.start, part.stop]))
        tracks += [position.values[inside], np.full((1, 2), np.nan)]
        spikes.append(position.at(part.times[position.record.known(part.times + position.offset)]))
    step = 1 + int(sum(map(len, tracks)) / (_MOST_POINTS * detail))
    track = np.concatenate([each[::step] for each in tracks])
    fired = np.concatenate(spikes)
    stride = 1 + int(len(fired) / (_MOST_SPIKES * max(detail, 0.3)))
    low, high = np.nanquantile(track, [0.0005, 0.9995], axis=0)
    x_limits, y_limits = [
        (a - 0.02 * (b - a), b + 0.02 * (b - a)) for a, b in zip(low, high, strict=True)
    ]
    which = "each spike" if stride == 1 else f"one spike in {stride}"
    return Panel(
        "Spikes on the path",
        f"The path of {visible(name)[:30]}, with a dot where it was at {which}.",
        f"{visible(name)} (channel 0)",
        f"{visible(name)} (channel 1)",
        [
            Layer("line", track[:, 0], track[:, 1], colour=GREY, faint=True),
            Layer("dots", fired[::stride, 0], fired[::stride, 1], colour=VERMILION),
        ],
        x_limits,
        y_limits,
        tall=True,
        true_shape=are_in_one_unit(high - low),
    )


def receptive_field(found: xr.Dataset, component: int) -> list[Panel]:
    """One for each of `FIELD_PARTS`, from what `pp.receptive_field` gave."""
    own = found.isel(component=component)
    name = visible(found.attrs["input"])[:30]
    weights = own["filter"].to_numpy()
    flat = weights.reshape(len(weights), -1) / np.abs(weights).max()
    best = int((flat**2).sum(axis=1).argmax())
    title = f"{name}, component {component}"
    frame = _frame(title, flat.reshape(weights.shape), found["lag"], best)
    return [frame, _time_course(flat, found["lag"], best), _nonlinearity(own)]


def _frame(title: str, weights: Floats, lags: xr.DataArray, best: int) -> Panel:
    """Bars or bands leave an axis free, on which every lag is shown."""
    at_best = time_text(float(lags[best]))
    if weights.ndim == 2:
        scale, unit = time_scale(lags)
        image = weights.T
        x = scale * lags.to_numpy()
        labels = f"time since the frame ({unit})", "bar or band (number)"
        caption = f"The filter at every lag. It is strongest at {at_best}."
    else:
        # Any colours are set side by side.
        image = np.moveaxis(weights[best], 1, -1).reshape(weights.shape[1], -1)
        x = floats(np.arange(image.shape[1]))
        labels = ("x (pixel)", "y (pixel)")
        caption = f"The filter at its strongest lag, {at_best}."
        if weights.ndim > 3:
            caption += " Its colours are side by side."
    half = (x[1] - x[0]) / 2 if len(x) > 1 else 0.5
    first_row = -0.5
    last_row = len(image) - 0.5
    return Panel(
        title,
        caption,
        *labels,
        [Layer("image", x, floats(np.arange(len(image))), image)],
        (x[0] - half, x[-1] + half),
        (first_row, last_row) if weights.ndim == 2 else (last_row, first_row),
        whole_y=True,
        colour_label="weight (relative)",
        diverging=True,
    )


def _time_course(flat: Floats, lags: xr.DataArray, best: int) -> Panel:
    scale, unit = time_scale(lags)
    x = scale * lags.to_numpy()
    course = flat @ flat[best] / (flat[best] @ flat[best])
    sign = np.sign(flat[best, np.abs(flat[best]).argmax()])
    zero = Layer("line", x[[0, -1]], np.zeros(2), colour=GREY, dashed=True)
    return Panel(
        "Its time course",
        "How much of the strongest frame the filter has at each lag, signed as its strongest "
        "pixel.",
        f"time since the frame ({unit})",
        "weight (relative)",
        [zero, Layer("line", x, sign * course)],
        (x[0], x[-1]),
        (-1.15, 1.15),
    )


def _nonlinearity(own: xr.Dataset) -> Panel:
    seen = np.isfinite(own["nonlinearity"].to_numpy())
    x, rate, observed = (own[key].to_numpy()[seen] for key in ("value", "nonlinearity", "observed"))
    return Panel(
        "Its nonlinearity",
        "The mean rate at each value of the component, which adds "
        f"{float(own['bits_per_spike']):.2g} bits per spike.",
        "component (standard deviations)",
        "firing rate (Hz)",
        [
            Layer("points", x, observed, colour=GREY, label="observed"),
            Layer("line", x, rate, label="model"),
        ],
        (-3.5, 3.5),
        (0, 1.3 * height_for(rate, observed)),
    )
