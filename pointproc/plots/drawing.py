"""Drawing panels with Matplotlib."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, MaxNLocator

from pointproc._errors import visible
from pointproc.analysis import wording
from pointproc.plots.layout import groups_of
from pointproc.plots.lettering import Lettering, legible
from pointproc.plots.panel import COLOUR_MAP, DIVERGING_MAP, Layer, Panel

_MOST_NAMES = 25
_MOST_NAMED_POINTS = 12
_LETTER_WIDTH = 0.65  # of the font's size
_ROOMY_INCHES = 5
_UNDER_THE_LABEL = 4.8  # lines of a legend
_TWO_LINES = 3.8  # of a legend, in the font's size
_CELL = 0.45 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


def draw(panel: Panel, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        size = (10, 4.5 if panel.tall else 3) if panel.wide else (5, 4)
        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    panel, families = legible(panel)
    with matplotlib.rc_context({"font.family": families}):
        _draw_on(ax, panel)
    for text in ax.title, ax.xaxis.label, ax.yaxis.label, *_named_ticks(panel, ax):
        text.set_fontfamily(families)
    return ax


def _named_ticks(panel: Panel, ax: Axes) -> list[Text]:
    named = [
        axis for axis, names in ((ax.xaxis, panel.x_names), (ax.yaxis, panel.y_names)) if names
    ]
    return [label for axis in named for label in axis.get_ticklabels()]


def _draw_on(ax: Axes, panel: Panel) -> None:
    for layer in panel.layers:
        _draw_layer(layer, panel, ax)
    ax.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    ax.set(xlim=panel.x_limits, ylim=panel.y_limits)
    if panel.has_dates:
        locator = AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    if panel.true_shape:
        ax.set_aspect("equal")
    ax.set_title(panel.title, parse_math=False)
    for axis, label, names in (
        (ax.xaxis, panel.x_label, panel.x_names),
        (ax.yaxis, panel.y_label, panel.y_names),
    ):
        axis.set_label_text(label, parse_math=False)
        if names:
            places = range(0, len(names), 1 + len(names) // _MOST_NAMES)
            axis.set_ticks(places, [names[place] for place in places], parse_math=False)
    if panel.x_names and _are_crowded(panel.x_names, ax):
        ax.tick_params("x", labelrotation=90)
    _name_points(ax, panel)
    for axis, whole in ((ax.xaxis, panel.whole_x), (ax.yaxis, panel.whole_y)):
        if whole:
            axis.set_major_locator(MaxNLocator(integer=True))
    ax.spines[["top", "right"]].set_visible(False)
    for axis, is_log in (ax.xaxis, panel.log_x), (ax.yaxis, panel.log_y):
        if is_log:
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(LogFormatter(minor_thresholds=(1.2, 0.4)))
    if any(layer.label for layer in panel.layers):
        _draw_legend(ax, panel)


def _are_crowded(names: list[str], ax: Axes) -> bool:
    n_letters = min(len(names), _MOST_NAMES) * max(map(len, names))
    points = n_letters * _LETTER_WIDTH * matplotlib.rcParams["font.size"]
    return bool(points > 72 * ax.bbox.width / ax.figure.dpi)


def _name_points(ax: Axes, panel: Panel) -> None:
    """If they are few. A page names them under the pointer."""
    named = [each for x in panel.layers if x.names for each in zip(x.names, x.x, x.y, strict=True)]
    for name, x, y in named if len(named) <= _MOST_NAMED_POINTS else ():
        ax.annotate(
            name, (x, y), (3, 3), textcoords="offset points", size="small", parse_math=False
        )


def _draw_legend(ax: Axes, panel: Panel) -> None:
    """Outside a picture that fills its axes, and otherwise in their corner."""
    n_columns = 4 if ax.bbox.width / ax.figure.dpi > _ROOMY_INCHES else 3
    style: dict[str, Any] = {"loc": "upper left", "ncols": n_columns if panel.wide else 1}
    if any(layer.kind in ("ticks", "image", "cells", "spikes") for layer in panel.layers):
        style = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": n_columns}
        style["borderaxespad"] = _UNDER_THE_LABEL
    if any(layer.kind == "cells" for layer in panel.layers):  # whose names may take any room below
        style = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": n_columns}
        ax.set_title(
            panel.title, parse_math=False, pad=_TWO_LINES * matplotlib.rcParams["font.size"]
        )
    legend = ax.legend(frameon=False, fontsize="small", columnspacing=1, **style)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _draw_layer(layer: Layer, panel: Panel, ax: Axes) -> None:
    x, y, colour, label = layer.x, layer.y, layer.colour, layer.label
    match layer.kind:
        case "line":
            ax.plot(
                x,
                y,
                color=colour,
                label=label,
                linewidth=0.4 if layer.faint else 1.3,
                linestyle="--" if layer.dashed else "-",
            )
        case "band":
            ax.fill_between(
                x,
                y,
                layer.extra,
                color=colour,
                label=label,
                alpha=0.1 if layer.faint else 0.2,
                linewidth=0,
            )
        case "points":
            ax.plot(x, y, "o", color=colour, label=label)
        case "dots":
            ax.plot(x, y, ".", color=colour, markersize=3.5, alpha=0.5, markeredgewidth=0)
        case "spikes":
            ax.plot(
                x,
                np.full(len(x), 0.84),
                "|",
                color=colour,
                label=label,
                markersize=9,
                transform=ax.get_xaxis_transform(),
            )
        case "cells":
            corners = list(np.column_stack([x, y])[:, None] + _CELL)
            ax.add_collection(PolyCollection(corners, color=colour, linewidth=0, label=label))
        case "ticks":
            reach = max(0.4, np.ptp(panel.y_limits or 0) / 150)  # so that many rows still show
            ax.vlines(x, y - reach, y + reach, color=colour, linewidth=0.9, label=label)
        case "image":
            top = panel.colour_top
            colours, bottom = (DIVERGING_MAP, -top) if panel.diverging else (COLOUR_MAP, 0)
            mesh = ax.pcolormesh(
                x, y, layer.extra, cmap=colours, vmin=bottom, vmax=top, shading="nearest"
            )
            ax.figure.colorbar(mesh, ax=ax, label=panel.colour_label)


def draw_all(unit: xr.DataTree, figure: Figure) -> Figure:
    """Panels along time get a row each; the others stand up to four abreast."""
    rows: list[list[Panel]] = []
    for group in groups_of(unit):
        rows += [[panel] for panel in group.panels if panel.wide]
        small = [panel for panel in group.panels if not panel.wide]
        abreast = 4 if len(small) == 4 else 3
        rows += [small[k : k + abreast] for k in range(0, len(small), abreast)]
    heights = [2.6 if row[0].wide and not row[0].tall else 3.3 for row in rows]
    figure.set_size_inches(12.5, sum(heights) + 0.5)
    figure.set_layout_engine("constrained")
    strips = figure.subfigures(len(rows), 1, height_ratios=heights, squeeze=False)
    for row, strip in zip(rows, strips.flat, strict=True):
        for column, panel in enumerate(row, 1):
            draw(panel, strip.add_subplot(1, 1 if panel.wide else max(len(row), 3), column))
    lines = wording.answer(unit)
    said = " ".join(lines[label] for label in ("Response", "Model") if label in lines)
    title = visible(f"{unit.attrs['unit'][:80]}. {said} Trust: {lines['Trust']}")
    lettering = Lettering.of([title])
    shown = textwrap.fill(lettering.shown(title), 135)
    figure.suptitle(shown, parse_math=False, fontfamily=lettering.families)
    return figure
