"""Figures of rate maps, and of what was decoded."""

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import visible
from pointproc._words import p_text, rounded
from pointproc.plots.panel import BLACK, GREY, VERMILION, Layer, Panel
from pointproc.questions.maps.grid import are_in_one_unit
from pointproc.trains.conditions import level_text

_FINE_CELLS = 100
_MOST_MOMENTS = 30_000


def gallery(maps: xr.Dataset) -> list[Panel]:
    """The occupancy, and then each unit's map: first those that are tuned, by their information."""
    order = np.lexsort((-maps["information"].fillna(0), ~(maps["q_value"] < 0.05)))
    panels = [occupancy(maps), *(rate_map(maps.isel(unit=number)) for number in order)]
    for panel in panels:
        panel.small = True
    return panels


def occupancy(maps: xr.Dataset) -> Panel:
    """The time at each place."""
    seconds = maps["occupancy"]
    panel = _over_places(seconds.where(seconds > 0), maps, "time spent (s)")
    panel.title, panel.caption = "Occupancy", "Blank where the input never was."
    if seconds.ndim == 2:  # a resting place would else hide the rest
        panel.colour_top = float(seconds.where(seconds > 0).quantile(0.98))
    return panel


def rate_map(own: xr.Dataset) -> Panel:
    """`own` has one unit."""
    panel = _over_places(own["rate"], own, "firing rate (Hz)")
    panel.title = visible(str(own["unit"].item()))
    information, q_value = float(own["information"]), float(own["q_value"])
    panel.caption = "No spikes."
    if np.isfinite(information):
        panel.caption = (
            f"{rounded(information)} bits per spike, {p_text(q_value).replace('p', 'q')}."
        )
    if own["rate"].ndim == 1 and own.attrs["kind"] in ("signal", "angle"):
        observed = own["observed"].to_numpy()
        panel.layers.insert(0, Layer("dots", own["bin"].values, observed, series="observed"))
        panel.layers[0].colour = GREY
    return panel


def _over_places(values: xr.DataArray, maps: xr.Dataset, label: str) -> Panel:
    name, top = visible(maps.attrs["input"]), float(values.fillna(0).max()) or 1.0
    if values.ndim == 2:
        (x, columns), (y, rows) = _even_cells(maps["x"]), _even_cells(maps["y"])
        image = Layer("image", x, y, values.to_numpy()[np.ix_(rows, columns)])
        panel = Panel("", "", f"{name}, x", f"{name}, y", [image])
        panel.x_limits, panel.y_limits = _around(x), _around(y)
        panel.colour_label, panel.colour_top = label, top
        panel.true_shape = are_in_one_unit(np.ptp([panel.x_limits, panel.y_limits], axis=1))
        return panel
    kind, places = maps.attrs["kind"], maps["bin"].to_numpy()
    x = floats(np.arange(len(places)) if kind == "label" else places)
    layer = Layer("line" if kind in ("signal", "angle") else "points", x, values.to_numpy())
    x_label = f"{name} (rad)" if kind == "angle" else name
    names = list(map(visible, places)) if kind == "label" else None
    return Panel("", "", x_label, label, [layer], _around(x), (0, 1.25 * top), x_names=names)


def _even_cells(axis: xr.DataArray) -> tuple[Floats, Integers]:
    """The centres of an image's cells, and the bin in each. Uneven bins need finer cells."""
    edges = floats(axis.attrs["edges"])
    is_even = np.allclose(np.diff(edges), edges[1] - edges[0], atol=0)
    even = edges if is_even else np.linspace(edges[0], edges[-1], _FINE_CELLS + 1)
    centres = (even[1:] + even[:-1]) / 2
    return centres, edges.searchsorted(centres) - 1


def _around(centres: Floats) -> tuple[float, float]:
    """The outer edges of some bins."""
    return 1.5 * centres[0] - centres[1] / 2, 1.5 * centres[-1] - centres[-2] / 2


def decoded_path(found: xr.Dataset) -> list[Panel]:
    """A panel for each channel, and one of the errors. Trials are laid end to end."""
    found = found.isel(time=slice(None, None, 1 + found.sizes["time"] // _MOST_MOMENTS))
    name, times = visible(found.attrs["input"]), found["time"].to_numpy()
    step = float(np.median(np.abs(np.diff(times))))
    breaks = 1 + np.flatnonzero(np.abs(np.diff(times) - step) > 2 * step)
    x_label = "time (s)"
    if "trial" in found.coords:
        times, x_label = step * np.arange(len(times)), "time, with the trials end to end (s)"
    is_angle = found.attrs["kind"] == "angle"
    panels = []
    for channel in range(found.sizes["channel"]):
        layers = []
        for key, colour, label in ("truth", BLACK, "true"), ("estimate", VERMILION, "decoded"):
            y = found[key].to_numpy()[:, channel]
            wraps = 1 + np.flatnonzero(is_angle & (np.abs(np.diff(y)) > np.pi))
            gaps = np.union1d(breaks, wraps)
            x, y = np.insert(times, gaps, times[gaps]), np.insert(y, gaps, np.nan)
            layers.append(Layer("line", x, y, colour=colour, label=label))
        low, high = np.quantile(found["truth"][:, channel], [0.001, 0.999])
        title = f"{name}, {'xy'[channel]}" if found.sizes["channel"] > 1 else name
        panel = Panel(
            title, "Each stretch was decoded without its own truth.", x_label, title, layers
        )
        panel.x_limits, panel.wide = (times[0], times[-1]), True
        panel.y_limits = low - 0.1 * (high - low), high + 0.25 * (high - low)
        panels.append(panel)
    return [*panels, _errors(found)]


def _errors(found: xr.Dataset) -> Panel:
    shares, chance = np.linspace(0, 0.995, 200), found.attrs["chance"]
    errors = np.quantile(found["error"], shares)
    mark = Layer("points", floats([chance]), floats([0.5]), colour=GREY, label="median by chance")
    return Panel(
        "Errors",
        "The share of the time for which the decoded value is at least so near the truth.",
        "error (in the input's unit)",
        "share of the time",
        [Layer("line", errors, shares, colour=VERMILION, label="decoded"), mark],
        (0, 1.05 * max(errors[-1], chance)),
        (0, 1.2),
    )


def decoded_labels(found: xr.Dataset) -> list[Panel]:
    """The confusion matrix, and the accuracy over time."""
    name, counts = visible(found.attrs["input"]), found["confusion"].to_numpy()
    labels = found["label"].values.tolist()
    names = [visible(x if isinstance(x, str) else level_text(float(f"{x:.4g}"))) for x in labels]
    places = floats(np.arange(len(names)))
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    confusion = Panel(
        "Confusion",
        "How the held-out trials of each true value were decoded.",
        f"decoded {name}",
        f"true {name}",
        [Layer("image", places, places, shares)],
        _around(places),
        _around(places)[::-1],
        colour_label="share of the trials",
        x_names=names,
        y_names=names,
        tall=True,
    )
    times = found["time"].to_numpy()
    chance = np.full(2, found.attrs["chance"])
    over_time = Panel(
        "Accuracy over time",
        "On held-out trials, from the spikes up to each time.",
        "time in the trial (s)",
        "decoded rightly (share)",
        [
            Layer("line", times[[0, -1]], chance, colour=GREY, label="chance", dashed=True),
            Layer("line", times, found["accuracy"].to_numpy(), label="decoder"),
        ],
        (times[0], times[-1]),
        (0, 1.05),
        tall=True,
    )
    return [confusion, over_time]
