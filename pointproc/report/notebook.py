"""Results in a notebook: the answer first, and xarray's own view beneath."""

import math
from html import escape
from typing import Any

import xarray as xr

from pointproc._errors import visible
from pointproc._words import p_text
from pointproc.analysis import wording
from pointproc.analysis.results import is_analysis, summary_of, units_of
from pointproc.questions.connections.result import found_pairs, is_connections

_MOST_IN_FULL, _MOST_ROWS = 3, 40
_UNIT_COLUMNS = {
    "unit": "unit",
    "n_spikes": "spikes",
    "rate_hz": "rate (Hz)",
    "best_status": "result",
    "needed": "what it needed",
}
_RESPONSE = {"response": "response"}
# The results that are one table: the attribute with the answer, and the variables to show.
_TABLES = (
    ("summary", ("bits_per_spike", "standard_error", "bits_per_spike_alone")),  # effects
    ("summary", ("bits_per_spike", "standard_error")),  # memory
    ("summary", ("size", "latency", "p_value", "q_value")),  # the responsiveness of many units
    ("summary", ("first", "second", "difference", "lower", "upper", "p_value")),  # contrast
    ("summary", ("information", "p_value", "q_value")),  # rate maps
    ("verdict", ("status", "p_value", "effect_size", "next_step")),  # validate
)


def html_of(thing: Any) -> str | None:
    """None for what is not a result of ours."""
    if is_analysis(thing):
        return _analysis(thing)
    if is_connections(thing):
        keys = ["source", "target", "status", "strength", "lower", "upper", "delay", "common_input"]
        rows = [[row[key] for key in keys] for row in found_pairs(thing)]
        return _table(thing.attrs["summary"], [keys, *rows]) + _folded(thing)
    if isinstance(thing, xr.Dataset):
        for answer, names in _TABLES:
            has_columns = all(name in thing and thing[name].ndim == 1 for name in names)
            if answer in thing.attrs and has_columns:
                return _table(str(thing.attrs[answer]), _rows(thing, names)) + _folded(thing)
    return None


def _analysis(result: xr.DataTree) -> str:
    units = units_of(result)
    if len(units) > _MOST_IN_FULL:
        summaries = list(map(summary_of, units.values()))
        columns = _UNIT_COLUMNS | (_RESPONSE if any("response" in row for row in summaries) else {})
        rows = [[row.get(key, "") for key in columns] for row in summaries]
        return _table(wording.tally(summaries), [list(columns.values()), *rows])
    answers = [
        _table(f"Unit {name}", [list(line) for line in wording.answer(unit).items()])
        for name, unit in units.items()
    ]
    return "".join(answers) + _folded(result)


def _rows(result: xr.Dataset, names: tuple[str, ...]) -> list[list[Any]]:
    """The headings, and a row for each label of the variables' one dimension."""
    dimension = str(result[names[0]].dims[0])
    columns = {name: result[name].values.tolist() for name in (dimension, *names)}
    if "p_value" in columns:
        n_simulations = result.attrs.get("n_simulations", 0)
        columns["p_value"] = [p_text(p_value, n_simulations) for p_value in columns["p_value"]]
    headings = [name.replace("_", " ") for name in columns]
    return [headings, *(list(row) for row in zip(*columns.values(), strict=True))]


def _folded(thing: Any) -> str:
    return f"<details><summary>The data</summary>{thing._repr_html_()}</details>"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        text = "" if math.isnan(value) else f"{value:.3g}"
    else:
        text = visible(str(value))
    return f'<td style="text-align: left">{escape(text)}</td>'


def _table(title: str, rows: list[list[Any]]) -> str:
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows[:_MOST_ROWS])
    more = f"<p>And {len(rows) - _MOST_ROWS} more.</p>" if len(rows) > _MOST_ROWS else ""
    heading = f"<p><b>{escape(visible(title))}</b></p>"
    return f'<div class="tex2jax_ignore">{heading}<table>{body}</table>{more}</div>'
