"""Figures of marks and of the calendar; and any unit's figure, on axes that suit slow events."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, floats
from pointproc._errors import visible
from pointproc._words import unit_of_rate, unit_of_span
from pointproc.analysis import events
from pointproc.analysis.results import part_of
from pointproc.plots.panel import Layer, Panel
from pointproc.plots.panels import train_of
from pointproc.tables.dates import dates_at, from_text
from pointproc.trains import labelling
from pointproc.trains.marks import AMPLITUDE, MAGNITUDE
from pointproc.trains.observed import trial_index
from pointproc.trains.timeline import timeline

_MOST_MARKS, _MOST_DOTS = 3, 5000
_DAY = 86_400
_ALONG_TIME = "time (s)"


def marks(unit: xr.DataTree, detail: float = 1.0) -> list[Panel]:
    """The first few over time, beginning with any amplitude or magnitude."""
    if "marks" not in unit.children:
        return []
    train, found = train_of(unit), labelling.marks_from(part_of(unit, "marks"))
    times = train.all_times + timeline(train.parts)[trial_index(train)]
    names = filter(None, [found.named_like(AMPLITUDE), found.named_like(MAGNITUDE), *found])
    panels = []
    for name in list(dict.fromkeys(names))[:_MOST_MARKS]:
        known = np.flatnonzero(np.isfinite(found[name]))
        stride = 1 + int(len(known) / (_MOST_DOTS * detail))
        x, y = times[known[::stride]], found[name][known[::stride]]
        if len(x) > 1 and np.ptp(y):
            caption = "That of each spike." if stride == 1 else f"That of one spike in {stride}."
            limits = (x.min(), x.max()), (y.min() - np.ptp(y) / 10, y.max() + np.ptp(y) / 10)
            title, dots = f"{visible(name)} over time", [Layer("dots", x, y)]
            y_label = f"{visible(name)} (as given)"
            panels.append(Panel(title, caption, _ALONG_TIME, y_label, dots, *limits, wide=True))
    return panels


def calendar(unit: xr.DataTree) -> list[Panel]:
    """The counts by the clock's hours and the week's days, for a long train of dates."""
    if "origin" not in unit["windows"].attrs:
        return []
    train = train_of(unit)

    def panel(title: str, counts: Any, x_label: str) -> Panel:
        points = [Layer("points", floats(np.arange(len(counts))), floats(counts))]
        limits = (-0.5, len(counts) - 0.5), (0, 1.2 * max(counts.max(), 1))
        caption = "As counted, in the dates' own time zone."
        return Panel(title, caption, x_label, "spikes (count)", points, *limits, whole_x=True)

    panels = []
    if train.duration > 3 * _DAY and np.count_nonzero(events.by_hour(train)) > 1:
        panels.append(panel("Over the day", events.by_hour(train), "hour of the clock"))
    if train.duration > 21 * _DAY:
        week = panel("Over the week", events.by_weekday(train), "day of the week")
        panels.append(replace(week, x_names=[day[:3] for day in events.WEEKDAYS], whole_x=False))
    return panels


def suited(panel: Panel, unit: xr.DataTree) -> Panel:
    """For events, the same with its seconds and hertz in units that suit them, or as dates."""
    summary = unit.attrs
    if events.EVENTS not in summary:
        return panel
    seconds, per = unit_of_rate(summary["rate_hz"])
    origin = unit["windows"].attrs.get("origin")
    panel = replace(panel, layers=list(map(replace, panel.layers)))
    for axis in "xy":
        label, limits = getattr(panel, f"{axis}_label"), getattr(panel, f"{axis}_limits")
        if label == _ALONG_TIME and origin and "psth" not in unit.children:
            _convert(panel, axis, lambda times: _days_of(origin, times), "date")
            panel.has_dates = True
        elif label.endswith("(s)"):
            length, name = unit_of_span(np.abs(limits).max())
            _convert(panel, axis, lambda x, by=length: x / by, f"{label[:-3]}({name})")
        elif label.endswith("(Hz)"):
            _convert(panel, axis, lambda x: x * seconds, f"{label[:-4]}(per {per})")
    if panel.colour_label.endswith("(Hz)"):
        panel.colour_label = f"{panel.colour_label[:-4]}(per {per})"
        panel.colour_top *= seconds
        for layer in (layer for layer in panel.layers if layer.kind == "image"):
            layer.extra = layer.extra * seconds
    for key in ("title", "caption", "x_label", "y_label", "colour_label"):
        setattr(panel, key, events.retold(getattr(panel, key), summary))
    for layer in panel.layers:
        layer.label = events.retold(layer.label, summary)
    return panel


def _convert(panel: Panel, axis: str, change: Any, label: str) -> None:
    """One axis of a panel, in place."""
    setattr(panel, f"{axis}_label", label)
    setattr(panel, f"{axis}_limits", tuple(change(floats(getattr(panel, f"{axis}_limits")))))
    for layer in panel.layers:
        for key in (axis, "extra") if (axis, layer.kind) == ("y", "band") else (axis,):
            if (values := getattr(layer, key)) is not None:
                setattr(layer, key, change(floats(values)))


def _days_of(origin: str, times: Floats) -> Floats:
    """Those since 1970, on the clock that the origin's zone had at the origin."""
    first = dates_at(from_text(origin), np.zeros(1)).tz_localize(None).to_numpy()[0]
    return floats((first - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") + times / _DAY)
