"""The figures of trials: rasters, PSTHs, and the responses of many units."""

import math
import re
from collections.abc import Iterable
from itertools import cycle
from typing import NamedTuple

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, visible
from pointproc.analysis.results import STIMULUS, part_of
from pointproc.plots.panel import BLACK, BLUE, CONDITION_COLOURS, GREY, Layer, Panel
from pointproc.plots.panels import height_for
from pointproc.trains import Trials
from pointproc.trains.conditions import level_text
from pointproc.trains.observed import trial_index, window_limits
from pointproc.validation.verdict import LEVEL

_MOST_SPIKES = 30_000
_MOST_WITH_MODEL = 3  # conditions: with more, the model's curves get a figure of their own
_EVEN_POINTS = 500  # of a PSTH's line, which has more where it turns sharply
_UNSEEN = 0.03  # of a line's height
_HEAT_COLUMNS = 200
_LONGEST_NAME = 30
_IN_ORDER = "in the order of the trials"


class _Event(NamedTuple):
    """What the trials are aligned to, and for how many seconds its stimulus lasts."""

    name: str
    duration: float | None = None

    @property
    def axis_label(self) -> str:
        if re.fullmatch(r"\S+ s", self.name):  # it is named by its time
            return f"time (s) from the event at {self.name}"
        return f"time from {_short(self.name)} (s)" if self.name else "time (s)"

    def marks(self, span: tuple[float, float], top: float) -> list[Layer]:
        """The stimulus, shaded; or else a line at the event, if that is in view."""
        if self.duration:
            return [stimulus_shade(self.duration, -0.5, top)]
        line = Layer(
            "line", np.zeros(2), floats([-0.5, top]), colour=GREY, faint=True, is_mark=True
        )
        return [line] if span[0] < 0 < span[1] else []


def stimulus_shade(duration: float, bottom: float, top: float) -> Layer:
    """From the event at time 0."""
    limits = np.full(2, bottom), np.full(2, top)
    return Layer("band", floats([0, duration]), *limits, GREY, "stimulus", is_mark=True)


def raster(unit: xr.DataTree, detail: float = 1.0) -> Panel:
    """Trials of the conditions that the PSTH shows come first, from the top."""
    spikes = part_of(unit, "spikes")
    windows = part_of(unit, "windows")
    times, trial, n_trials = spikes["time_s"].values, spikes["trial"].values, windows.sizes["trial"]
    limits = float(windows["start_s"].min()), float(windows["stop_s"].max())
    codes = np.zeros(n_trials, int)
    names = [""]
    order = _IN_ORDER
    if "psth" in unit.children:
        curves = part_of(unit, "psth")
        codes = curves["trial_condition"].values
        names = _names(curves)
        limits = _span(curves)
        if curves.attrs["by"]:
            order = f"sorted by {_short(curves.attrs['by'])}"
    event = _Event(windows.attrs.get("event", ""), unit.root.attrs.get(STIMULUS))
    return _raster(times, trial, codes, names, limits, order, event, detail)


def plain_raster(trials: Trials) -> Panel:
    """Of trials that were not analysed."""
    starts, stops = window_limits(trials)
    limits = (float(starts.min()), float(stops.max()))
    codes = np.zeros(len(trials), int)
    spikes = trials.all_times, trial_index(trials)
    return _raster(*spikes, codes, [""], limits, _IN_ORDER, _Event(trials.event_name), 1.0)


def _raster(
    times: Floats,
    trial: Integers,
    codes: Integers,
    names: list[str],
    limits: tuple[float, float],
    order: str,
    event: _Event,
    detail: float,
) -> Panel:
    """`codes` gives each trial's place among `names`, or their number for any other."""
    stride = max(math.ceil(len(times) / int(_MOST_SPIKES * detail)), 1)
    shown = np.argsort(codes, kind="stable")[::stride]
    rows = np.full(len(codes), -1)
    rows[shown] = np.arange(len(shown))
    styles = [*zip(names, _colours(len(names), BLACK), strict=False), ("others", GREY)]
    layers = []
    for code, (name, colour) in enumerate(styles):
        if (own := (codes[trial] == code) & (rows[trial] >= 0)).any():
            layers.append(Layer("ticks", times[own], rows[trial[own]], colour=colour, label=name))
    which = "Every spike" if stride == 1 else f"The spikes of one trial in {stride}"
    return Panel(
        "Raster",
        f"{which}, with a row for each trial, {order}.",
        event.axis_label,
        "trial (row)",
        [*event.marks(limits, len(shown)), *layers],
        limits,
        (len(shown) - 0.5, -0.5),
        whole_y=True,
        wide=True,
        tall=len(shown) > 100,
    )


def psths(unit: xr.DataTree, detail: float = 1.0) -> list[Panel]:
    """The recorded ones, with the model's among them or after them."""
    curves = part_of(unit, "psth")
    stimulus = unit.root.attrs.get(STIMULUS)
    recorded = psth(curves, detail, stimulus)
    if curves.attrs["n_conditions"] > curves.sizes["condition"]:
        count = curves.attrs["n_conditions"]
        recorded.caption += f" Of {count} conditions, these have the highest and lowest rates."
    if "model_psth" not in unit.children:
        return [recorded]
    model = part_of(unit, "model_psth")
    names = _names(curves)
    is_apart = curves.sizes["condition"] > _MOST_WITH_MODEL
    time = model["time"].values
    colours = _colours(len(names), BLACK)
    lines = []
    for rate, name, colour in zip(model["rate"].values.T, names, colours, strict=False):
        label = name if is_apart else ""
        lines.append(Layer("line", time, rate, colour=colour, label=label, dashed=not is_apart))
        lines[-1].series = f"model, {name}" if name else "model"
    meaning = "final model's held-out rate, given each trial's past, as its mean over the trials."
    if not is_apart:
        key = Layer("line", np.empty(0), np.empty(0), colour=BLACK, label="model", dashed=True)
        recorded.layers += [*lines, key]
        recorded.caption += f" Dashed is the {meaning}"
        return [recorded]
    axes = recorded.x_label, recorded.y_label
    layers = [*_Event("", stimulus).marks(_span(curves), 1e9), *lines]
    limits = recorded.x_limits, recorded.y_limits
    return [
        recorded,
        Panel("The model's PSTH", f"The {meaning}", *axes, layers, *limits, wide=True),
    ]


def psth(curves: xr.Dataset, detail: float = 1.0, stimulus: float | None = None) -> Panel:
    """From what `pp.psth` gave, or from a unit's node. The `stimulus` lasts so many seconds."""
    event = _Event(curves.attrs.get("event", ""), stimulus)
    time = curves["time"].to_numpy()
    names = _names(curves)
    rates, lowers, uppers = (
        curves[key].transpose(..., "time").to_numpy().reshape(len(names), -1)
        for key in ("rate", "lower", "upper")
    )
    count = _EVEN_POINTS if detail > 0.2 else _EVEN_POINTS // 2
    bands, lines = [], []
    for k, (name, colour) in enumerate(zip(names, _colours(len(names), BLUE), strict=False)):
        seen = _worth_drawing([rates[k], lowers[k], uppers[k]], count)
        shown = time if len(seen) == len(time) else time[seen]
        bands.append(
            Layer(
                "band",
                shown,
                lowers[k, seen],
                uppers[k, seen],
                colour,
                faint=len(names) > _MOST_WITH_MODEL,
                series=name or "recorded",
            )
        )
        lines.append(Layer("line", shown, rates[k, seen], colour=colour, label=name))
        lines[-1].series = name or "recorded"
    top = 1.15 * max(float(np.nanmax(rates)), height_for(uppers))
    return Panel(
        "PSTH",
        "The mean firing rate, with a pointwise 95% band.",
        event.axis_label,
        "firing rate (Hz)",
        [*event.marks(_span(curves), top), *bands, *lines],
        _span(curves),
        (0, top),
        wide=True,
    )


def _worth_drawing(lines: list[Floats], count: int) -> Integers:
    """About so many even places, and all those at which joining them would miss a line."""
    seen = np.flatnonzero(np.isfinite(lines[0]))
    if len(seen) <= count:
        return seen
    even = np.r_[seen[: -1 : math.ceil(len(seen) / count)], seen[-1]]
    errors = np.abs([np.interp(seen, even, line[even]) - line[seen] for line in lines])
    is_missed = errors.max(axis=0) > _UNSEEN * np.nanmax(lines)
    with_neighbours = np.convolve(is_missed, np.ones(3), "same") > 0
    return np.union1d(even, seen[with_neighbours])


def responses(units: Iterable[xr.DataTree]) -> Panel:
    """A row for each unit that has a PSTH: those that respond first, by latency."""

    def rank(unit: xr.DataTree) -> tuple[bool, float]:
        responds = unit.attrs["response_q_value"] < LEVEL
        return not responds, unit.attrs["latency_s" if responds else "response_p_value"]

    ranked = sorted((unit for unit in units if "psth" in unit.children), key=rank)
    if not ranked:
        raise InputError("No unit has aligned trials; analyse them with align=NAME (--align NAME).")
    curves = [part_of(unit, "psth") for unit in ranked]
    start, stop = np.median([_span(each) for each in curves], axis=0)
    edges = np.linspace(start, stop, _HEAT_COLUMNS + 1)
    changes = floats([_change(each, edges) for each in curves])
    rows = np.arange(len(ranked), dtype=float)
    latencies = floats([when for is_silent, when in map(rank, ranked) if not is_silent])
    layers = [Layer("image", (edges[1:] + edges[:-1]) / 2, rows, changes)]
    event = _Event(curves[0].attrs["event"], ranked[0].root.attrs.get(STIMULUS))
    layers += _Event(event.name).marks((start, stop), len(ranked))
    if event.duration:  # a shade would change the colours
        end = np.full(2, event.duration), floats([-0.5, len(ranked)])
        layers.append(
            Layer("line", *end, colour=GREY, label="end of the stimulus", dashed=True, is_mark=True)
        )
    if len(latencies):
        responding = rows[: len(latencies)]
        layers.append(Layer("ticks", latencies, responding, colour=BLACK, label="latency"))
    return Panel(
        "Responses",
        f"A row for each unit. The first {len(latencies)} respond (q < {LEVEL}), and are sorted by "
        "latency. The colour is the rate less its baseline, over their sum.",
        event.axis_label,
        "unit (by latency)",
        layers,
        (start, stop),
        (len(ranked) - 0.5, -0.5),
        wide=True,
        tall=len(ranked) > 12,
        colour_label="change (ratio)",
        diverging=True,
        y_names=[visible(unit.attrs["unit"]) for unit in ranked],
    )


def _change(curves: xr.Dataset, edges: Floats) -> Floats:
    """In each column. The baseline is the later half of the time before 0, or else the start."""
    time = curves["time"].to_numpy()
    rate = floats(curves["overall"].to_numpy())
    is_baseline = (time > time[0] / 2) & (time < 0)
    baseline = np.nanmean(rate[is_baseline] if is_baseline.any() else rate[: len(time) // 20 + 1])
    totals = np.interp(edges, time, np.nancumsum(rate) * (time[1] - time[0]))
    covered = np.diff(np.clip(edges, time[0], time[-1]))
    means = np.diff(totals) / np.where(covered > 0, covered, np.nan)
    return floats((means - baseline) / (means + baseline))


def _span(curves: xr.Dataset) -> tuple[float, float]:
    time = curves["time"].to_numpy()
    half = (time[1] - time[0]) / 2
    return round(float(time[0] - half), 9), round(float(time[-1] + half), 9)


def _names(curves: xr.Dataset) -> list[str]:
    """The legend's entry for each condition."""
    dims = [str(dim) for dim in curves["rate"].dims if dim != "time"]
    if not dims or not (name := curves.attrs.get("by", dims[0])):
        return [""]
    levels = curves[dims[0]].values.tolist()
    return [f"{_short(name)} = {_short(level_text(level))}" for level in levels]


def _colours(count: int, single: str) -> Iterable[str]:
    return [single] if count == 1 else cycle(CONDITION_COLOURS)


def _short(text: str) -> str:
    shown = visible(text)
    return shown if len(shown) <= _LONGEST_NAME else f"{shown[: _LONGEST_NAME - 1]}\u2026"
