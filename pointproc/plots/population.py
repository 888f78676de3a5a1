"""Figures of many units: their rates and regularity, and their connections."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
import xarray as xr

from pointproc._errors import visible
from pointproc.analysis.results import NOT_FITTED
from pointproc.analysis.wording import status_in_words
from pointproc.plots.panel import BLACK, BLUE, GREEN, GREY, VERMILION, Layer, Panel
from pointproc.questions.connections.result import COMMON, EXCITES, INHIBITS, NONE, SAME, TOO_FEW
from pointproc.validation import verdict

_ENDINGS = {verdict.TOO_FEW: GREY, NOT_FITTED: GREY, verdict.PASSED: BLUE, verdict.SMALL: GREEN}
_MOST_IN_FULL = 100  # units; with more, the pairs with nothing found are left blank
_SHORTEST_PREFIX = 3
_UNDECIDED = "cannot be ruled out"  # a busy pair, too, may have a correlogram that is too uneven
_PAIRS = {
    NONE: "#8A8A8A18",
    TOO_FEW: "#8A8A8A55",
    COMMON: GREEN,
    EXCITES: VERMILION,
    INHIBITS: BLUE,
    SAME: BLACK,
}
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
        numbered = [
            (n, row) for n, row in enumerate(summaries, 1) if np.isfinite(row.get(key, np.nan))
        ]
        if not numbered:
            continue
        x, y = (np.array([row[k] for _, row in numbered]) for k in ("rate_hz", key))
        layers = []
        for status in dict.fromkeys(row["best_status"] for _, row in numbered):
            own = [k for k, (_, row) in enumerate(numbered) if row["best_status"] == status]
            layer = Layer("points", x[own], y[own], colour=_ENDINGS.get(status, VERMILION))
            layer.label = status_in_words(status)
            layer.names = [visible(numbered[k][1]["unit"]) for k in own]
            layer.links = [f"unit-{numbered[k][0]}" for k in own]
            layers.append(layer)
        margin = 0.1 * np.ptp(y) + 0.05
        limits = (x.min() / 1.8, x.max() * 1.8), (y.min() - margin, y.max() + margin)
        found.append(Panel(title, caption, "firing rate (Hz)", label, layers, *limits, log_x=True))
    return found


def matrix(result: xr.Dataset) -> Panel:
    status = result["status"].to_numpy()
    q_values = result["q_value"].to_numpy()
    prefix, names = _without_prefix([visible(n) for n in result["source"].values])
    limits = (-0.5, len(names) - 0.5)
    targets, sources = np.meshgrid(np.arange(len(names)), np.arange(len(names)))
    layers = []
    for kind, colour in _PAIRS.items():
        if (own := status == kind).any() and (kind != NONE or len(names) <= _MOST_IN_FULL):
            label = _UNDECIDED if kind == TOO_FEW else kind
            layers.append(Layer("cells", targets[own], sources[own], q_values[own], colour, label))
    after = f" ({prefix}\u2026)" if prefix else ""
    return Panel(
        "Who drives whom",
        "Point at a cell for its pair and its q-value.",
        f"target{after}",
        f"source{after}",
        layers,
        limits,
        limits,
        x_names=names,
        y_names=names,
        tall=True,
    )


def _without_prefix(names: list[str]) -> tuple[str, list[str]]:
    """What all the names begin with, up to any number; and what is left of each."""
    columns = zip(*(name[:-1] for name in names), strict=False)
    shared = takewhile(lambda letters: len(set(letters)) == 1, columns)
    prefix = "".join(letters[0] for letters in shared).rstrip("0123456789")
    if len(prefix) < _SHORTEST_PREFIX:
        return "", names
    return prefix, [name.removeprefix(prefix) for name in names]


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
        anchor=f"pair-{row['pair']}",
    )
