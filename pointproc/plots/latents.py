"""Figures of what a population shares, from what `compare_latents` gave."""

from typing import Any

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, floats
from pointproc._errors import visible
from pointproc.analysis.results import STIMULUS
from pointproc.plots.panel import BLACK, CONDITION_COLOURS, Layer, Panel
from pointproc.plots.trials import stimulus_shade

_MOST_PATHS, _MOST_NAMES, _MOST_COLUMNS = 4, 30, 1000
_ROWS_APART = 5.0  # standard deviations, between the factors' paths


def of_factors(found: xr.Dataset) -> list[Panel]:
    """Their paths over the raster; and in trials, their means by condition."""
    if not found.sizes["factor"]:
        return []
    shown = found.isel(factor=slice(_MOST_PATHS))
    times, paths = _opening(found, shown["factors"])
    _, errors = _opening(found, shown["factor_error"])
    layers = []
    for number, share in enumerate(shown["factor_share"].values):
        path, error = paths[:, number] - _ROWS_APART * number, 1.96 * errors[:, number]
        colour, label = CONDITION_COLOURS[number], f"factor {number} ({share:.0%})"
        layers.append(Layer("band", times, path - error, path + error, colour, series=label))
        layers.append(Layer("line", times, path, colour=colour, label=label))
    caption = "The strongest factors, with their shares and 95% bands, at the recording's start."
    panel = _along_time(found, "Paths", caption, "factor (deviations, set apart)", layers)
    panel.y_limits = -_ROWS_APART * (len(layers) / 2 - 0.3), 1.2 * _ROWS_APART
    loadings = found["factor_loadings"].to_numpy()
    strongest = np.abs(loadings).argmax(axis=1)
    order = np.lexsort((-loadings[np.arange(len(loadings)), strongest], strongest))
    raster = _raster(found, order, "Units by the factor that moves them most, and by that loading.")
    return [panel, raster, *(_trajectories(shown) if "trial" in found.dims else [])]


def of_states(found: xr.Dataset) -> list[Panel]:
    """Their probabilities over the raster, their rates, and their dwell times."""
    if not (count := found.sizes["state"]):
        return []
    states, rates = floats(np.arange(count)), found["state_loadings"].to_numpy()
    times, chances = _opening(found, found["states"])
    image = Layer("image", times, states, chances.T)
    panel = _along_time(found, "Probabilities", "At the recording's start.", "state", [image])
    limits = -0.5, count - 0.5
    panel.y_limits, panel.whole_y, panel.colour_label = limits[::-1], True, "probability"
    order = np.lexsort((-rates.max(axis=1), rates.argmax(axis=1)))
    raster = _raster(found, order, "Units by the state in which they fire most.")
    shares = (rates / rates.max(axis=1, keepdims=True))[order]
    image = Layer("image", states, floats(np.arange(len(order))), shares)
    caption = "Each unit's rate over its highest; units.csv has them in hertz."
    table = Panel("Rates", caption, "state", "unit", [image], limits, raster.y_limits)
    table.y_names, table.colour_label = raster.y_names, "rate over the unit's highest"
    dwell = found["state_time_scale"].to_numpy()
    points = [Layer("points", states, dwell)]
    caption = "The mean stay. That of a state in which trials end is only known to be long."
    stays = Panel("Dwell times", caption, "state", "dwell time (s)", points, limits, log_y=True)
    stays.y_limits = dwell.min() / 3, 3 * dwell.max()
    for each in (table, stays):
        each.whole_x = each.tall = True
    return [panel, raster, table, stays]


def _end_to_end(found: xr.Dataset, trials: Any, times: Any) -> Floats:
    """For trials, the time since the first one began, with each as long as the longest."""
    if "trial" not in found.dims:
        return floats(times)
    own = found["factor_time"].to_numpy()
    step = own[1] - own[0]
    return floats(trials * step * len(own) + times - own[0] + step / 2)


def _spike_times(found: xr.Dataset) -> Floats:
    return _end_to_end(found, found["raster_trial"].values, found["raster_time"].values)


def _opening(found: xr.Dataset, latents: xr.DataArray) -> tuple[Floats, Floats]:
    """Even times over the raster, and the latents at them."""
    own, spikes = latents[latents.dims[-2]].to_numpy(), _spike_times(found)
    steps = _end_to_end(found, np.arange(found.sizes.get("trial", 1))[:, None], own).ravel()
    times = np.linspace(spikes.min(), spikes.max(), _MOST_COLUMNS)
    nearest = np.rint(np.interp(times, steps, np.arange(len(steps)))).astype(np.int64)
    values = latents.to_numpy().reshape(len(steps), -1)[nearest]
    is_near = np.abs(steps[nearest] - times) < 2 * np.median(np.diff(own))
    return times, np.where(is_near[:, None], values, np.nan)


def _along_time(found: xr.Dataset, title: str, caption: str, y: str, layers: list[Layer]) -> Panel:
    x_label = "time, with the trials end to end (s)" if "trial" in found.dims else "time (s)"
    spikes = _spike_times(found)
    return Panel(title, caption, x_label, y, layers, (spikes.min(), spikes.max()), wide=True)


def _raster(found: xr.Dataset, order: Any, caption: str) -> Panel:
    rows = floats(np.argsort(order)[found["raster_unit"].values])
    spikes = Layer("ticks", _spike_times(found), rows, colour=BLACK)
    panel = _along_time(found, "Spikes", caption, "unit", [spikes])
    panel.y_limits, panel.whole_y, panel.tall = (len(order) - 0.5, -0.5), True, True
    if len(order) <= _MOST_NAMES:
        panel.y_names = [visible(str(name)) for name in found["unit"].values[order]]
    return panel


def _trajectories(found: xr.Dataset) -> list[Panel]:
    """Means over the trials of each condition, for as long as half of them last."""
    factors, times = found["factors"], found["factor_time"].to_numpy()
    conditions = found.get("condition", xr.full_like(found["trial"], "all trials", object))
    means = {}
    for label in sorted(set(conditions.values))[: len(CONDITION_COLOURS)]:
        own = factors.isel(trial=conditions.values == label)
        mean = own.mean("trial").where(own.notnull().mean("trial") >= 0.5)
        means[visible(label)] = mean.to_numpy()

    def panel(title: str, across: int | None, up: int) -> Panel:
        layers = [
            Layer("line", times if across is None else x[:, across], x[:, up], None, colour, label)
            for (label, x), colour in zip(means.items(), CONDITION_COLOURS, strict=False)
        ]
        x_label = "time in the trial (s)" if across is None else f"factor {across} (deviations)"
        caption = "The mean over the trials of each condition, up to eight."
        # One scale for all the factors, so that a flat one looks flat.
        ys = floats(list(means.values()))
        xs = times if across is None else ys
        y_label = f"factor {up} (deviations)"
        if across is None and STIMULUS in found.attrs:
            layers.insert(0, stimulus_shade(found.attrs[STIMULUS], *_around(ys)))
        return Panel(title, caption, x_label, y_label, layers, _around(xs), _around(ys))

    panels = [panel(f"Factor {number}", None, number) for number in range(found.sizes["factor"])]
    return [panel("Trajectories", 0, 1), *panels] if len(panels) > 1 else panels


def _around(values: Floats) -> tuple[float, float]:
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return low - 0.05 * (high - low), high + 0.05 * (high - low)
