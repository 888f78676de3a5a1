"""The files that stand beside an archive: the page, the figures and the summary table."""

import csv
import io
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from pointproc._errors import ExistingFileError, visible
from pointproc.analysis.results import Stages, units_of
from pointproc.plots.drawing import draw_all
from pointproc.report.page import write_report, write_whole

PAGE, TABLE, PAIRS = "report.html", "summary.csv", "connections.csv"
_FIGURES = ("figure.png", *(f"figure_{number}.png" for number in range(2, 9)))
# How to tell a file of ours from a user's file of the same name.
_MARKS = {
    PAGE: b'<meta name="generator" content="pointproc">',
    TABLE: b"unit,n_spikes,n_trials,duration_s,",
    PAIRS: b"source,target,connected,status,",
} | dict.fromkeys(_FIGURES, b"Software\x00pointproc")


def check_free(folder: Path, *, overwrite: bool) -> None:
    for name, mark in _MARKS.items():
        if (path := folder / name).exists():
            if not path.is_file() or mark not in path.read_bytes()[:400]:
                raise ExistingFileError(
                    f"{path} was not written by pointproc; move it, or choose another folder."
                )
            if not overwrite:
                raise ExistingFileError(
                    f"{path} exists; pass --overwrite, or choose another folder."
                )


def write_beside(result: xr.DataTree, folder: Path) -> None:
    """Call `check_free` first. Figures are drawn for the first few units; the page has all."""
    write_report(result, folder / PAGE, overwrite=True)
    write_whole(folder / TABLE, [_table(result.children["summary"].to_dataset())])
    (folder / PAIRS).unlink(missing_ok=True)
    drawn = (unit for unit in units_of(result).values() if Stages.of(unit).final)
    for name in _FIGURES:
        if (unit := next(drawn, None)) is None:
            (folder / name).unlink(missing_ok=True)  # of the analysis that this one replaces
            continue
        image = io.BytesIO()
        draw_all(unit, Figure()).savefig(
            image, format="png", dpi=100, metadata={"Software": "pointproc"}
        )
        write_whole(folder / name, [image.getvalue()])


def write_beside_connections(result: xr.Dataset, folder: Path) -> None:
    """Call `check_free` first."""
    write_report(result, folder / PAGE, overwrite=True)
    write_whole(folder / PAIRS, [_table(result.drop_dims(["pair", "lag"]))])
    for name in (TABLE, *_FIGURES):  # of an analysis that this replaces
        (folder / name).unlink(missing_ok=True)


def _table(dataset: xr.Dataset) -> bytes:
    frame = dataset.to_dataframe().reset_index()
    text = io.StringIO()
    rows = [map(_cell, row) for row in frame.itertuples(index=False)]
    csv.writer(text).writerows([frame.columns, *rows])
    return text.getvalue().encode("utf-8-sig")  # the mark tells Excel the encoding


def _cell(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    if not isinstance(value, str):
        is_missing = value != value
        return "" if is_missing else value
    text = visible(value)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text
