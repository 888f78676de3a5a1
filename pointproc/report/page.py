"""Filling the page's template, with its panels as text that it unpacks when they come into view."""

import base64
import json
import os
import zlib
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import xarray as xr

from pointproc._errors import ExistingFileError, visible
from pointproc._files import write_whole
from pointproc._words import p_text
from pointproc.analysis import methods, population_methods, wording
from pointproc.analysis.events import account_of_events, all_are_events, of_events
from pointproc.analysis.predictive import with_predictive_checks
from pointproc.analysis.results import Stages, maps_in, summary_of, units_of
from pointproc.plots import layout, maps, population
from pointproc.plots.panel import COLOUR_MAP, DIVERGING_MAP, Panel
from pointproc.questions.connections.result import found_pairs, is_connections
from pointproc.questions.contrasts.contrast import by_unit, is_contrast
from pointproc.questions.decoding.scoring import is_decoding
from pointproc.questions.latents.comparison import is_latents
from pointproc.questions.maps.rate_maps import is_rate_maps
from pointproc.tables.account import ACCOUNT, SPIKE, Account

_SCRIPTS = ("chart.js", "pointer.js", "saving.js", "page.js")
_UNITS_IN_FULL = 30  # with more, each shows fewer points, so that the page stays light
_LEAST_DETAIL = 0.12
_COARSE = np.uint32(0xFFFFF000)  # keeps 11 bits of a float's 23, which is finer than a pixel
_HALF_A_STEP = np.uint32(0x800)


def write_report(
    result: xr.DataTree | xr.Dataset, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write an analysis as one self-contained HTML page.

    Parameters
    ----------
    result
        What `pp.analyze`, `pp.connections`, `pp.contrast` or `pp.rate_maps` returned.
    path
        The file.
    overwrite
        Replace a file that is there.
    """
    if Path(path).exists() and not overwrite:
        raise ExistingFileError(f"{path} exists; pass overwrite=True, or choose another name.")
    template, content = _content_of(result)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pointproc.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"visible": visible, "packed": packed, "p_text": p_text}
    environment.filters |= {"in_brief": wording.in_brief, "in_words": wording.status_in_words}
    files = resources.files("pointproc.report")
    page = environment.get_template(template).generate(
        content,
        provenance=result.attrs,
        account=_account_in(result.attrs, content.get("rows", ())),
        palettes={"plain": _palette(COLOUR_MAP), "diverging": _palette(DIVERGING_MAP)},
        style=(files / "page.css").read_text("utf-8"),
        script="\n".join((files / name).read_text("utf-8") for name in _SCRIPTS),
    )
    write_whole(Path(path), (text.encode("utf-8", "backslashreplace") for text in page))


def _account_in(about: Any, rows: Any) -> dict[str, Any] | None:
    """What became of the source's parts, in the words that suit the units of these rows."""
    if ACCOUNT not in about:
        return None
    account = Account.from_json(about[ACCOUNT])
    kept = f"{account.count(SPIKE, is_kept=True):,} of the source's {account.n_spikes:,} spikes"
    if all_are_events(rows):
        account, kept = account_of_events(account), of_events(kept)
    return {"kept": kept, "entries": account.in_order()}


def _content_of(result: Any) -> tuple[str, dict[str, Any]]:
    """The template for a result, and what fills it."""
    if is_connections(result):
        return "connections.html", _of_connections(result)
    if is_contrast(result):
        return "contrast.html", _of_contrast(by_unit(result))
    if is_rate_maps(result):
        drawn = [("", maps.gallery(result))]
        return _findings("Rate maps", drawn, population_methods.of_rate_maps(result))
    if is_decoding(result):
        drawn = layout.of_decoding(result)
        return _findings("Decoding", drawn, population_methods.of_decoding(result))
    if is_latents(result):
        drawn = layout.of_latents(result)
        return _findings("What the units share", drawn, population_methods.of_latents(result))
    return "analysis.html", _of_analysis(result)


def _findings(title: str, drawn: Any, section: methods.Section) -> tuple[str, dict[str, Any]]:
    return "findings.html", {"title": title, "drawn": drawn, "methods": section}


def _palette(name: str) -> Any:
    return matplotlib.colormaps[name](np.linspace(0, 1, 65), bytes=True)[:, :3].tolist()


def _of_analysis(result: xr.DataTree) -> dict[str, Any]:
    units = units_of(with_predictive_checks(result))
    detail = float(np.clip(_UNITS_IN_FULL / len(units), _LEAST_DETAIL, 1))
    rows = [summary_of(unit) for unit in units.values()]
    return {
        "rows": rows,
        "responses": layout.heat_map(result),
        "galleries": [(x.attrs, maps.gallery(x)) for x in maps_in(result)],
        "inputs": wording.shared_inputs(rows),
        "tally": wording.tally(rows),
        "population": population.units(rows),
        "sections": (_section(unit, detail) for unit in units.values()),
        "methods": methods.of_analysis(result),
    }


def _section(unit: xr.DataTree, detail: float) -> dict[str, Any]:
    return {
        "summary": summary_of(unit),
        "answer": wording.answer(unit),
        "facts": wording.facts(unit),
        "checks": wording.checks_of(Stages.of(unit).final),
        "tried": wording.models_tried(unit),
        "groups": layout.groups_of(unit, detail),
    }


def _of_connections(result: xr.Dataset) -> dict[str, Any]:
    (_, matrix), (_, curves) = layout.of_connections(result)
    return {
        "rows": found_pairs(result),
        "matrix": matrix,
        "curves": curves,
        "methods": methods.of_connections(result),
    }


def _of_contrast(result: xr.Dataset) -> dict[str, Any]:
    numbers = result[[name for name, each in result.items() if "measure" in each.dims]]
    rows = numbers.to_dataframe().dropna(subset="difference").reset_index()
    return {
        "answers": zip(result["unit"].values, result["summary"].values, strict=True),
        "rows": rows.to_dict("records"),
        "drawn": layout.of_contrast(result),
        "methods": methods.of_contrast(result),
    }


def packed(panels: Iterable[Panel]) -> str:
    """Base64 of a deflated line of JSON and the 32-bit floats that it points to.

    The floats' first bytes come first, then their second, and so on, which compresses better.
    """
    arrays: list[Any] = []
    places: dict[int, tuple[int, int, float]] = {}

    def place(values: Any, *, along_time: bool) -> tuple[int, int, float] | None:
        """Where the array starts, its length, and an offset that keeps late times precise."""
        if values is None:
            return None
        if id(values) not in places:
            flat = np.ravel(values).astype(float)
            offset = float(flat[0]) if along_time and len(flat) else 0.0
            bits = np.clip(flat - offset, -1e30, 1e30).astype("<f4").view("<u4")
            places[id(values)] = sum(map(len, arrays)), len(flat), offset
            arrays.append(bits if along_time else (bits + _HALF_A_STEP) & _COARSE)
        return places[id(values)]

    described = []
    for panel in list(panels):  # held, so that no array's id is used again
        layers = [
            vars(layer)
            | {
                k: place(getattr(layer, k), along_time=k == "x" and panel.wide)
                for k in ("x", "y", "extra")
            }
            for layer in panel.layers
        ]
        limits = {
            key: np.nan_to_num(getattr(panel, key)).tolist() for key in ("x_limits", "y_limits")
        }
        described.append(vars(panel) | limits | {"layers": layers})
    planes = np.concatenate([np.empty(0, "<u4"), *arrays]).view(np.uint8).reshape(-1, 4).T.tobytes()
    return base64.b64encode(zlib.compress(json.dumps(described).encode() + b"\n" + planes)).decode()
