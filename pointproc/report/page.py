"""Filling the page's template."""

import base64
import os
import secrets
from collections.abc import Iterable, Iterator
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import xarray as xr

from pointproc._errors import ExistingFileError, FileError, visible
from pointproc.analysis import wording
from pointproc.analysis.results import units_of
from pointproc.plots.panel import COLOUR_MAP, Panel
from pointproc.plots.panels import all_panels

_UNITS_IN_FULL = 30  # with more, each shows fewer points, so that the page stays light
_LEAST_DETAIL = 0.12


def write_report(
    result: xr.DataTree, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write an analysis as one self-contained HTML page.

    Parameters
    ----------
    result
        What `pp.analyze` returned.
    path
        The file.
    overwrite
        Replace a file that is there.
    """
    if Path(path).exists() and not overwrite:
        raise ExistingFileError(f"{path} exists; pass overwrite=True, or choose another name.")
    units = units_of(result)
    detail = float(np.clip(_UNITS_IN_FULL / len(units), _LEAST_DETAIL, 1))
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["visible"] = visible
    files = resources.files("pointproc.report")
    page = environment.from_string((files / "page.html").read_text("utf-8")).generate(
        provenance=result.attrs,
        rows=[unit.attrs for unit in units.values()],
        sections=_sections(result, units.values(), detail),
        palette=matplotlib.colormaps[COLOUR_MAP](np.linspace(0, 1, 64), bytes=True)[:, :3].tolist(),
        style=(files / "page.css").read_text("utf-8"),
        script="\n".join((files / name).read_text("utf-8") for name in ("chart.js", "page.js")),
    )
    write_whole(Path(path), (text.encode("utf-8", "backslashreplace") for text in page))


def write_whole(path: Path, chunks: Iterable[bytes]) -> None:
    """Write a file so that it is never seen half written."""
    draft = path.with_name(f".pointproc-{secrets.token_hex(4)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.writelines(chunks)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def _sections(
    result: xr.DataTree, units: Iterable[xr.DataTree], detail: float
) -> Iterator[dict[str, Any]]:
    for unit in units:
        panels = all_panels(unit, detail)
        yield {
            "summary": unit.attrs,
            "facts": wording.facts(unit.attrs),
            "checks": wording.checks_of(unit),
            "drift_checks": wording.checks_of(unit, "drift_checks")[:3],
            "panels": panels,
            "data": list(map(_panel_data, panels)),
            "methods": wording.methods(result, unit) if panels else "",
        }


def _panel_data(panel: Panel) -> dict[str, Any]:
    """The panel as JSON. Layers name their arrays by number, as several share one."""
    arrays: dict[int, Any] = {}

    def place(values: Any) -> int | None:
        if values is None:
            return None
        arrays.setdefault(id(values), values)
        return list(arrays).index(id(values))

    layers = [
        vars(layer) | {key: place(getattr(layer, key)) for key in ("x", "y", "extra")}
        for layer in panel.layers
    ]
    limits = {key: list(map(float, getattr(panel, key))) for key in ("x_limits", "y_limits")}
    return vars(panel) | limits | {"layers": layers, "arrays": list(map(_packed, arrays.values()))}


def _packed(values: Any) -> tuple[float, str]:
    """An offset, and 32-bit floats from it: late times would otherwise lose their precision."""
    flat = np.ravel(values).astype(float)
    finite = flat[np.isfinite(flat)]
    offset = float(finite.min()) if len(finite) else 0.0
    return offset, base64.b64encode(
        np.minimum(flat - offset, 1e30).astype("<f4").tobytes()
    ).decode()
