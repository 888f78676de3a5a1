"""Results in a notebook: the answer first, and xarray's own view beneath."""

from html import escape
from typing import Any

import xarray as xr

from pointproc._errors import visible
from pointproc.analysis import wording
from pointproc.analysis.connections.result import found_pairs, is_connections
from pointproc.analysis.results import is_analysis, units_of

_MOST_IN_FULL, _MOST_ROWS = 3, 40
_COLUMNS = ("unit", "n_spikes", "rate_hz", "best_status", "needed")


def html_of(thing: Any) -> str | None:
    """None for what is not a result of ours."""
    if is_analysis(thing):
        summaries = [unit.attrs for unit in units_of(thing).values()]
        if len(summaries) > _MOST_IN_FULL:
            rows = [[wording.final(row).get(key, "") for key in _COLUMNS] for row in summaries]
            headings = ["unit", "spikes", "rate (Hz)", "result", "what it needed"]
            return _table(wording.tally(list(summaries)), [headings, *rows])
        return "".join(
            _table(f"Unit {row['unit']}", [*map(list, wording.answer(row).items())])
            for row in summaries
        ) + _folded(thing)
    if is_connections(thing):
        keys = ["source", "target", "status", "strength", "lower", "upper", "delay"]
        rows = [[row[key] for key in keys] for row in found_pairs(thing)]
        return _table(thing.attrs["summary"], [keys, *rows]) + _folded(thing)
    if isinstance(thing, xr.Dataset) and "bits_per_spike" in thing and "summary" in thing.attrs:
        keys = [str(thing["bits_per_spike"].dims[0]), "bits_per_spike", "standard_error"]
        rows = [*map(list, zip(*(thing[key].values.tolist() for key in keys), strict=True))]
        return _table(thing.attrs["summary"], [keys, *rows]) + _folded(thing)
    return None


def _folded(thing: Any) -> str:
    return f"<details><summary>The data</summary>{thing._repr_html_()}</details>"


def _table(title: str, rows: list[list[Any]]) -> str:
    def cell(value: Any) -> str:
        text = f"{value:.3g}" if isinstance(value, float) else visible(str(value))
        return f'<td style="text-align: left">{escape(text)}</td>'

    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows[:_MOST_ROWS])
    more = f"<p>And {len(rows) - _MOST_ROWS} more.</p>" * (len(rows) > _MOST_ROWS)
    heading = f"<p><b>{escape(visible(title))}</b></p>"
    return f'<div class="tex2jax_ignore">{heading}<table>{body}</table>{more}</div>'
