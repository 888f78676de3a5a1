"""The files that stand beside an archive: the page, the table and the figures.

Before any is written, call `check_free` and remove the `files_beside` the older archive.
"""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from pointproc._errors import ExistingFileError
from pointproc._files import write_whole
from pointproc.analysis.results import has_model, units_of
from pointproc.plots import layout
from pointproc.plots.drawing import draw_all
from pointproc.questions.decoding.scoring import FOLD
from pointproc.report import figure_files
from pointproc.report.page import write_report
from pointproc.report.tables import table_of

PAGE, TABLE, PAIRS, CONTRAST = "report.html", "summary.csv", "connections.csv", "contrast.csv"
DECODED, LOADINGS = "decoded.csv", "units.csv"
_OVERVIEWS = ("figure.png", *(f"figure_{number}.png" for number in range(2, 9)))
# How to tell a file of ours from a user's file of the same name.
_MARKS = {
    PAGE: b'<meta name="generator" content="pointproc">',
    TABLE: b"unit,n_spikes,n_trials,duration_s,",
    PAIRS: b"source,target,connected,status,",
    CONTRAST: b"unit,measure,first,second,",
    DECODED: FOLD.encode(),
    LOADINGS: b"unit,n_factors,n_states",
} | dict.fromkeys(_OVERVIEWS, b"Software\x00pointproc")


def check_free(folder: Path, *, overwrite: bool, figures: str | None) -> None:
    """Refuse a folder in which the user would lose a file."""
    for name in _MARKS:
        if (path := folder / name).exists():
            if not _is_ours(path):
                raise ExistingFileError(
                    f"{path} was not written by pointproc; move it, or choose another folder."
                )
            if not overwrite:
                raise ExistingFileError(
                    f"{path} exists; pass --overwrite, or choose another folder."
                )
    if figures:
        figure_files.check_free(folder)


def files_beside(folder: Path) -> list[Path]:
    """Those that describe the archive in a folder."""
    named = [folder / name for name in _MARKS]
    return [*filter(_is_ours, named), *figure_files.files_in(folder)]


def _is_ours(path: Path) -> bool:
    return path.is_file() and _MARKS[path.name] in path.read_bytes()[:400]


def write_beside_analysis(
    result: xr.DataTree, folder: Path, figures: str | None, jobs: int | None, executor: Any
) -> None:
    """The first few units get an overview; the page has all."""
    write_report(result, folder / PAGE, overwrite=True)
    write_whole(folder / TABLE, [table_of(result.children["summary"].to_dataset())])
    for name, image in zip(_OVERVIEWS, _overviews(result), strict=False):
        write_whole(folder / name, [image])
    if figures:
        figure_files.write_figures(layout.of_analysis(result), folder, figures, jobs, executor)


def write_beside_connections(result: xr.Dataset, folder: Path, figures: str | None) -> None:
    """Its table has a row for each pair."""
    write_report(result, folder / PAGE, overwrite=True)
    write_whole(folder / PAIRS, [table_of(result.drop_dims(["pair", "lag"]))])
    if figures:
        figure_files.write_figures(layout.of_connections(result), folder, figures)


def write_beside_contrast(result: xr.Dataset, folder: Path, figures: str | None) -> None:
    """Its table has a row for each unit and measure."""
    write_report(result, folder / PAGE, overwrite=True)
    numbers = result[["first", "second", "difference", "lower", "upper", "p_value", "q_value"]]
    write_whole(folder / CONTRAST, [table_of(numbers)])
    if figures:
        figure_files.write_figures(layout.of_contrast(result), folder, figures)


def write_beside_decoding(result: xr.Dataset, folder: Path, figures: str | None) -> None:
    """Its table has a row for each trial, or for each time and channel."""
    write_report(result, folder / PAGE, overwrite=True)
    if "confusion" in result:
        confidence = result["posterior"].max("label")
        table = result[[FOLD, "truth", "estimate"]].assign(confidence=confidence)
    else:
        table = result[[FOLD, "truth", "estimate", "error", "covered"]]
    write_whole(folder / DECODED, [table_of(table)])
    if figures:
        figure_files.write_figures(layout.of_decoding(result), folder, figures)


def write_beside_latents(result: xr.Dataset, folder: Path, figures: str | None) -> None:
    """Its table has a row for each unit, with its loadings and its rate in each state."""
    write_report(result, folder / PAGE, overwrite=True)
    table = xr.Dataset(coords={"unit": result["unit"]})
    for name in ("n_factors", "n_states"):
        table[name] = xr.full_like(result["unit"], result.attrs[name], int)
    for kind, ending in ("factor", "loading"), ("state", "rate_hz"):
        for number, column in enumerate(result[f"{kind}_loadings"].to_numpy().T):
            table[f"{kind}_{number}_{ending}"] = "unit", column
    write_whole(folder / LOADINGS, [table_of(table)])
    if figures:
        figure_files.write_figures(layout.of_latents(result), folder, figures)


def _overviews(result: xr.DataTree) -> Iterator[bytes]:
    for unit in filter(has_model, units_of(result).values()):
        image = io.BytesIO()
        figure = draw_all(unit, Figure())
        figure.savefig(image, format="png", dpi=100, metadata={"Software": "pointproc"})
        yield image.getvalue()
