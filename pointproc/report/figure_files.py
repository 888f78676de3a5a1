"""One file for each figure, at the width of a journal's column, with text that can be edited."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from pointproc import _batch
from pointproc._errors import ExistingFileError, collecting, warn
from pointproc._files import write_whole
from pointproc.plots.drawing import draw
from pointproc.plots.panel import Panel
from pointproc.report.tables import as_csv

FOLDER = "figures"
_CAPTIONS = "captions.csv"  # which also says which files are ours
_COLUMNS = ["file", "of", "title", "caption"]
_COLUMN_INCHES = 85 / 25.4
_STYLE: Any = {
    "font.size": 7,
    "axes.titlesize": 7,
    "axes.linewidth": 0.6,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # TrueType, and not outlines
    "svg.fonttype": "none",
    "savefig.dpi": 600,
}
_LONGEST_NAME = 28

Figures = Iterable[tuple[str, Sequence[Panel]]]  # what some are of, such as a unit; and those


def check_free(folder: Path) -> None:
    """Refuse if a file of the user's own is in the way."""
    place = folder / FOLDER
    in_the_way = place / _CAPTIONS if place.is_dir() else place
    if in_the_way.exists() and not files_in(folder):
        raise ExistingFileError(
            f"{in_the_way} was not written by pointproc; move it, or choose another folder."
        )


def remove_if_empty(folder: Path) -> None:
    """The folder of figures, which may also hold files of the user's own."""
    with suppress(OSError):
        (folder / FOLDER).rmdir()


def write_figures(
    figures: Figures, folder: Path, extension: str, jobs: int | None = 1, executor: Any = None
) -> None:
    """Call `check_free` first, and remove the `files_in` the folder."""
    place = folder / FOLDER
    rows, tasks = [], {}
    for number, (subject, panels) in enumerate(figures):
        for count, panel in enumerate(panels, 1):
            name = f"{number:03}_{_plain(subject)}_{count:02}_{_plain(panel.title)}.{extension}"
            if (place / name).exists():
                raise ExistingFileError(f"{place / name} is in the way; move it.")
            rows.append([name, subject, panel.title, panel.caption])
            tasks[name] = panel, extension
    write_whole(place / _CAPTIONS, [as_csv(_COLUMNS, rows)])
    for name, (content, notes) in _batch.run(_drawn, tasks, jobs, executor):
        write_whole(place / name, [content])
        for note in notes:
            warn(note)


def _drawn(panel: Panel, extension: str) -> tuple[bytes, list[str]]:
    """The file's content, and any warnings."""
    height = 0.65 if panel.wide and not panel.tall else 0.85
    if panel.x_names and panel.y_names:  # a matrix, with its names on two sides
        height = 1.1
    content = io.BytesIO()
    with matplotlib.rc_context(_STYLE), collecting() as notes:
        figure = Figure((_COLUMN_INCHES, height * _COLUMN_INCHES), layout="constrained")
        draw(panel, figure.add_subplot())
        figure.savefig(content, format=extension)
    return content.getvalue(), notes


def _plain(text: str) -> str:
    """A part of a file's name that any system accepts."""
    return re.sub(r"[\W_]+", "-", text.lower())[:_LONGEST_NAME].strip("-") or "x"


def files_in(folder: Path) -> list[Path]:
    """The figures that were written for a result, with their list last."""
    place = folder / FOLDER
    try:
        lines = (place / _CAPTIONS).read_text("utf-8-sig").splitlines()
        header, *rows = csv.reader(lines)
    except (OSError, ValueError, csv.Error):
        return []
    if header != _COLUMNS:
        return []
    listed = {row[0] for row in rows if row}
    return [*(path for path in place.iterdir() if path.name in listed), place / _CAPTIONS]
