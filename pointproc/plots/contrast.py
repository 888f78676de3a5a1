"""The figures of a contrast between two conditions."""

import numpy as np
import xarray as xr

from pointproc._arrays import floats
from pointproc._errors import visible
from pointproc.analysis.results import STIMULUS
from pointproc.plots import trials
from pointproc.plots.panel import GREY, VERMILION, Layer, Panel
from pointproc.validation.verdict import LEVEL

_WINDOW_COLOURS = "#6A3D9A", "#E69F00"  # unlike those of the conditions' bands


def rates(result: xr.Dataset) -> Panel:
    """Each unit's rate in the second condition, against that in the first."""
    rate = result.sel(measure="rate")
    first, second = rate["first"].to_numpy(), rate["second"].to_numpy()
    names = [visible(name) for name in result["unit"].values]
    has_changed = rate["q_value"].to_numpy() < LEVEL
    top = 1.1 * max(first.max(), second.max()) or 1.0
    layers = [
        Layer("line", floats([0, top]), floats([0, top]), colour=GREY, dashed=True, is_mark=True)
    ]
    kinds = (has_changed, VERMILION, f"changed (q < {LEVEL})"), (~has_changed, GREY, "not clearly")
    for own, colour, label in kinds:
        if own.any():
            shown = [names[k] for k in np.flatnonzero(own)]
            layers.append(
                Layer("points", first[own], second[own], None, colour, label, names=shown)
            )
    return Panel(
        "Rates",
        "A dot for each unit. On the dashed line the rate is the same.",
        "rate in the first condition (Hz)",
        "rate in the second condition (Hz)",
        layers,
        (0, top),
        (0, top),
    )


def psths(result: xr.Dataset) -> list[Panel]:
    """Those that the result holds, with the windows that were compared marked."""
    if "psth_rate" not in result:
        return []
    panels = []
    for name in result["shown"].values:
        curves = xr.Dataset(
            {
                key: result[f"psth_{key}"].sel(shown=name, drop=True)
                for key in ("rate", "lower", "upper")
            },
            attrs={key: result.attrs[key] for key in ("event", "by")},
        )
        panel = trials.psth(curves, stimulus=result.attrs.get(STIMULUS))
        panel.title = visible(f"PSTH of {name}")
        _, top = panel.y_limits or (0, 1)
        spans = np.reshape(result.attrs["windows_s"], (-1, 2))
        labels = ["first window", "second window"] if len(spans) == 2 else ["window"]
        for span, label, colour in zip(spans, labels, _WINDOW_COLOURS, strict=False):
            layer = Layer(
                "band", span, np.zeros(2), np.full(2, top / 20), colour, label, is_mark=True
            )
            panel.layers.append(layer)
        panel.caption += " The bars along the bottom are the time that was compared."
        panels.append(panel)
    return panels
