"""The figures of the interval law, from one unit of an analysis."""

from typing import Any

import numpy as np
import xarray as xr

from pointproc._arrays import Flags, Floats
from pointproc._words import duration_text, rounded, span_in_words
from pointproc.analysis.curves import spans_decades
from pointproc.analysis.results import (
    Stages,
    curves_are_final,
    final_memory,
    final_residuals,
    part_of,
)
from pointproc.plots.panel import BLACK, BLUE, GREEN, GREY, VERMILION, Layer, Panel
from pointproc.trains import Train, Trials, labelling
from pointproc.trains.observed import require_intervals
from pointproc.validation.stationarity import ACROSS_TRIALS, OVER_TIME

_OPENING_SPIKES = 25
_OPENING_POINTS = 700
_MOST_POINTS = 3000
_RARE = 0.02  # hazards are drawn while more than this share of intervals is still open
_KOLMOGOROV_95 = 1.36  # the 95th percentile of the largest gap, times the root of the count


def train_of(unit: xr.DataTree) -> Train:
    return labelling.from_datasets({name: part_of(unit, name) for name in ("spikes", "windows")})


def time_scale(seconds: Any) -> tuple[float, str]:
    return (1e3, "ms") if np.median(seconds) < 1 else (1.0, "s")


def is_log(grid: Floats) -> bool:
    return bool(grid[-1] - grid[-2] > 1.5 * (grid[1] - grid[0]))


def height_for(*values: Any) -> float:
    """A height that shows the curves without giving the axis to one spike of them."""
    joined = np.concatenate([np.ravel(each) for each in values])
    finite = joined[np.isfinite(joined)]
    if not len(finite):
        return 1.0
    return float(min(1.5 * np.quantile(finite, 0.995), finite.max())) or 1.0


def _thin(count: int, detail: float) -> slice:
    return slice(None, None, 1 + int(count / (_MOST_POINTS * detail)))


def _has_band(curves: xr.Dataset) -> bool:
    """A unit too small to simulate has none."""
    return bool(curves["upper"].notnull().any())


def intensity(unit: xr.DataTree, detail: float = 1.0) -> Panel:
    rates = part_of(unit, "rates")
    train = train_of(unit)
    spikes = train.parts[rates.attrs["trial"]].times
    instants = rates["time"].to_numpy()
    spikes = spikes[: spikes.searchsorted(instants[int(detail * (len(instants) - 1))]) + 1]
    rates = rates.isel(time=rates["time"].to_numpy() <= spikes[-1])
    time = rates["time"].to_numpy()
    where = f" of trial {rates.attrs['trial']} (from 0)" if isinstance(train, Trials) else ""
    label = "conditional, with 95% band" if _has_band(rates) else "conditional"
    in_view = spikes[spikes <= time[:_OPENING_POINTS][-1]][:_OPENING_SPIKES]
    if len(in_view) < 2:
        in_view = spikes[:2]
    more = f"; zoom out for {len(spikes)}" if len(spikes) > len(in_view) else ""
    return Panel(
        "The first spikes, closely",
        f"The first {len(in_view)} spikes{where}{more}. The conditional rate knows the previous "
        "intervals; the unconditional one knows only the time since the last spike.",
        "time (s)",
        "firing rate (Hz)",
        [
            Layer("band", time, rates["lower"].to_numpy(), rates["upper"].to_numpy()),
            Layer("line", time, rates["conditional"].to_numpy(), label=label),
            Layer(
                "line",
                time,
                rates["unconditional"].to_numpy(),
                colour=VERMILION,
                label="unconditional",
                dashed=True,
            ),
            Layer("spikes", spikes, colour=BLACK, label="spikes"),
        ],
        x_limits=(in_view[0], in_view[-1]),
        y_limits=(0, 1.35 * height_for(rates["conditional"], rates["unconditional"])),
        wide=True,
    )


def hazard(unit: xr.DataTree, detail: float = 1.0) -> Panel:
    curves = part_of(unit, "hazard")
    curves = curves.thin(elapsed=1 if detail > 0.5 else 3)
    scale, name = time_scale(curves["previous"])
    elapsed = scale * curves["elapsed"].to_numpy()
    layers = []
    remembers = curves.attrs["order"] > 0
    colours = (
        {"short": BLUE, "typical": GREEN, "long": VERMILION} if remembers else {"typical": BLUE}
    )
    for after, colour in colours.items():
        curve = curves.sel(after=after)
        kept = curve["survival"].to_numpy() > _RARE
        x = elapsed[kept]
        y, lower, upper = (curve[key].to_numpy()[kept] for key in ("hazard", "lower", "upper"))
        seconds = float(curve["previous"])
        previous = f"{rounded(scale * seconds, 3)} ms" if name == "ms" else span_in_words(seconds)
        label = f"after a {after} one ({previous})" if remembers else "after any interval"
        layers += [
            Layer("band", x, lower, upper, colour),
            Layer("line", x, y, colour=colour, label=label),
        ]
    top = height_for(*(layer.y for layer in layers if layer.kind == "line"))
    end = max(layer.x.max(initial=elapsed[1]) for layer in layers)
    if remembers:
        layers.append(
            Layer(
                "line",
                elapsed,
                curves["unconditional"].to_numpy(),
                colour=BLACK,
                label="unconditional",
                dashed=True,
            )
        )
    caption = "The firing rate as time passes since the last spike"
    caption += ", with pointwise 95% bands." if _has_band(curves) else "."
    if curves.attrs["changing_rate"]:
        caption += " This is at the mean rate, with its slow changes removed."
    return Panel(
        "Hazard by previous interval",
        caption,
        f"time since the last spike ({name})",
        "hazard (Hz)",
        layers,
        x_limits=(elapsed[0], end),
        y_limits=(0, 1.5 * top),
        log_x=is_log(elapsed),
    )


def hazard_map(unit: xr.DataTree, detail: float = 1.0) -> Panel:
    stride = 1 if detail > 0.5 else 2
    found = part_of(unit, "hazard_map").thin(stride)
    scale, name = time_scale(found["previous"])
    elapsed, previous = (scale * found[axis].to_numpy() for axis in ("elapsed", "previous"))
    return Panel(
        "Hazard map",
        "Rows that differ show memory. It is blank where almost no interval lasts that long.",
        f"time since the last spike ({name})",
        f"previous interval ({name})",
        [Layer("image", elapsed, previous, found["hazard"].to_numpy())],
        x_limits=(elapsed[0], elapsed[-1]),
        y_limits=(previous[0], previous[-1]),
        log_x=is_log(elapsed),
        log_y=is_log(elapsed),
        colour_label="hazard (Hz)",
        colour_top=height_for(found["hazard"]),
    )


def return_map(unit: xr.DataTree, detail: float = 1.0) -> Panel:
    train = train_of(unit)
    require_intervals(train, 2, "a return map")
    table = train.table.select(~train.table.censored)
    rows = table.rows_with(1)
    rows = rows[_thin(len(rows), detail)]
    (scale, name) = time_scale(table.intervals)
    log = spans_decades(table.intervals)
    limits = (
        0.9 * scale * table.intervals.min(),
        1.1 * scale * np.quantile(table.intervals, 0.999, method="lower"),
    )
    return Panel(
        "Return map",
        "Each interval against the one before it.",
        f"interval ({name})",
        f"next interval ({name})",
        [Layer("dots", scale * table.intervals[rows - 1], scale * table.intervals[rows])],
        limits,
        limits,
        log_x=log,
        log_y=log,
    )


def memory(unit: xr.DataTree, detail: float = 1.0) -> Panel:
    found = final_memory(unit)
    order, bits, error = (found[k].values for k in ("order", "bits_per_spike", "standard_error"))
    selected = int(found["selected_order"])
    layers = [
        Layer("band", order, bits - 2 * error, bits + 2 * error),
        Layer("line", order, bits),
        Layer("points", order[[selected]], bits[[selected]], label=f"order {selected}"),
    ]
    low = min((bits - 2 * error).min(), 0)
    high = max((bits + 2 * error).max(), 0.02)
    return Panel(
        "Memory by order",
        "The held-out information that past intervals add, with two standard errors. "
        "The dot marks the smallest order that the data support.",
        "order (past intervals known)",
        "information (bits per spike)",
        layers,
        x_limits=(-0.3, max(len(layers[0].x), 2) - 0.7),
        y_limits=(low - 0.05 * high, 1.3 * high),
        whole_x=True,
    )


def residuals_of(unit: xr.DataTree) -> tuple[Floats, Flags]:
    """A unit's rescaled intervals as quantiles, and whether each follows the one before it."""
    if (found := final_residuals(unit)) is None:
        found = part_of(unit, "residuals")
    return found["uniform"].to_numpy(), found["follows"].to_numpy()


def uniformity(uniforms: Floats) -> Panel:
    """The Kolmogorov-Smirnov plot, less its diagonal, of rescaled intervals as quantiles."""
    grid = np.linspace(0, 1, 201)
    observed = np.sort(uniforms).searchsorted(grid, "right") / len(uniforms)
    gap = observed - grid
    reach = _KOLMOGOROV_95 / np.sqrt(len(uniforms))
    top = 1.5 * max(reach, np.abs(gap).max())
    return Panel(
        "Is the interval law right?",
        "If it is, the rescaled intervals are uniform and the line stays near 0. The band suits "
        "a model given beforehand; a fitted one should do better, so go by the p-value.",
        "rescaled interval (as a quantile)",
        "observed less expected (share)",
        [
            Layer(
                "band",
                np.array([0.0, 1]),
                np.full(2, -reach),
                np.full(2, reach),
                GREY,
                "textbook 95% band",
            ),
            Layer("line", grid, gap),
        ],
        (0, 1),
        (-top, top),
    )


def pairs(uniforms: Floats, follows: Flags, detail: float = 1.0) -> Panel:
    """Each rescaled interval that `follows` another, against that one."""
    rows = np.flatnonzero(follows)
    rows = rows[_thin(len(rows), detail)]
    return Panel(
        "Is dependence left?",
        "If none is, successive rescaled intervals fill the square evenly.",
        "rescaled interval (as a quantile)",
        "next rescaled interval (as a quantile)",
        [Layer("dots", uniforms[rows - 1], uniforms[rows])],
        (0, 1),
        (0, 1),
    )


def rate_over_time(unit: xr.DataTree, detail: float = 1.0) -> Panel:
    found = part_of(unit, "slow_rate")
    stages = Stages.of(unit)
    time = found["time"].to_numpy()
    counts = found["count_rate"].to_numpy()
    top = 1.3 * np.nanmax(counts)
    layers = [
        Layer(
            "line",
            time,
            counts,
            colour=GREY,
            label=f"counts in {duration_text(found.attrs['window_s'])}",
        )
    ]
    if "fitted" in found and curves_are_final(unit):
        layers.append(Layer("line", time, found["fitted"].to_numpy(), label="fitted slow rate"))
    windows = part_of(unit, "windows")
    checks = stages.final.checks if stages.final else xr.Dataset()
    # An older archive does not say of what kind the change is.
    unknown = ACROSS_TRIALS if windows.attrs["kind"] == "trials" else OVER_TIME
    has_a_time = checks.attrs.get("change_kind", unknown) != ACROSS_TRIALS
    if checks and has_a_time and checks["status"].sel(test="stationarity") == "failed":
        change = np.full(2, checks.attrs["change_time_s"])
        layers.append(
            Layer(
                "line",
                change,
                np.array([0, top]),
                colour=VERMILION,
                label="largest change",
                dashed=True,
            )
        )
    span = (float(windows["start_s"].min()), float(windows["stop_s"].max()))
    return Panel(
        "Rate over time",
        "The slow firing rate." + (" Trials are averaged." if windows.sizes["trial"] > 1 else ""),
        "time (s)",
        "firing rate (Hz)",
        layers,
        span,
        (0, top),
        wide=True,
    )
