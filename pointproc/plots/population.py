"""Figures of many units: their rates and regularity, and their connections."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pointproc._errors import visible
from pointproc.plots.panel import BLACK, BLUE, GREEN, GREY, VERMILION, Layer, Panel
from pointproc.questions.connections.result import COMMON, EXCITES, INHIBITS, SAME, TOO_FEW
from pointproc.validation import verdict

_ENDINGS = {verdict.TOO_FEW: GREY, verdict.PASSED: BLUE, verdict.SMALL: GREEN}
_PAIRS = {TOO_FEW: "#DDDDDD", COMMON: GREEN, EXCITES: VERMILION, INHIBITS: BLUE, SAME: BLACK}
_MEASURES = {
    "cv": (
        "Rate and regularity",
        "A Poisson process has a CV of 1.",
        "CV of the intervals (ratio)",
    ),
    "kendall_tau": (
        "Rate and dependence",
        "Below 0 a long interval is followed by a short one; above, like follows like.",
        "serial dependence (Kendall's tau)",
    ),
}


def units(summaries: Sequence[Mapping[Any, Any]]) -> list[Panel]:
    """A dot for each unit, coloured by how its final model fared."""
    found = []
    for key, (title, caption, label) in _MEASURES.items():
        if not (rows := [row for row in summaries if np.isfinite(row.get(key, np.nan))]):
            continue
        x, y, status = (np.array([row[k] for row in rows]) for k in ("rate_hz", key, "best_status"))
        layers = [
            Layer("points", x[status == s], y[status == s], None, _ENDINGS.get(s, VERMILION), s)
            for s in dict.fromkeys(status.tolist())
        ]
        margin = 0.1 * np.ptp(y) + 0.05
        limits = (x.min() / 1.8, x.max() * 1.8), (y.min() - margin, y.max() + margin)
        found.append(Panel(title, caption, "firing rate (Hz)", label, layers, *limits, log_x=True))
    return found


def matrix(result: xr.Dataset) -> Panel:
    status = result["status"].to_numpy()
    names = [visible(n) for n in result["source"].values]
    limits = (-0.5, len(names) - 0.5)
    targets, sources = np.meshgrid(np.arange(len(names)), np.arange(len(names)))
    return Panel(
        "Who drives whom",
        "A blank cell is a pair with nothing found.",
        "target",
        "source",
        [
            Layer("cells", targets[status == kind], sources[status == kind], None, colour, kind)
            for kind, colour in _PAIRS.items()
            if (status == kind).any()
        ],
        limits,
        limits,
        x_names=names,
        y_names=names,
        tall=True,
    )


def correlogram(result: xr.Dataset, row: Mapping[str, Any]) -> Panel:
    """`row` is one of `found_pairs`."""
    lags = 1e3 * result["lag"].to_numpy()
    counts, expected = (
        result[name].to_numpy()[row["pair"]] for name in ("correlogram", "expected")
    )
    return Panel(
        visible(f"{row['source']} \u2192 {row['target']}: {row['status']}"),
        "The peak at zero lag is common input, and is part of what chance would give."
        if row["common_input"]
        else "",
        "the target's spike after the source's (ms)",
        "pairs of spikes (count)",
        [
            Layer("line", lags, counts, colour=BLACK, label="counted"),
            Layer(
                "line", lags, expected, colour=VERMILION, label="expected by chance", dashed=True
            ),
        ],
        (lags[0], lags[-1]),
        (0, 1.15 * max(counts.max(), 1)),
    )
