"""Excel workbooks."""

from pathlib import Path
from typing import Any

from pointproc._errors import InputError, optional_module, require_choice
from pointproc.io.found import Options, Units, option
from pointproc.io.guessing.grid import Row, Rows
from pointproc.io.guessing.rows import units_in_rows
from pointproc.tables.column import as_text


def read_workbook(path: Path, options: Options) -> Units:
    """The units of every sheet, each named after its sheet too if several sheets have some."""
    openpyxl = optional_module("openpyxl")
    sheets, failures = {}, {}
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        if options.variable is not None:
            require_choice("sheet", options.variable, book.sheetnames)
        for sheet in book.worksheets:
            rows = _rows_of(sheet)
            if not rows or options.variable not in (None, sheet.title):
                continue
            try:
                sheets[sheet.title] = units_in_rows(Rows(rows), path.stem, options)
            except InputError as error:
                failures[sheet.title] = error
                # A sheet of notes has few numbers; a sheet of data with a fault must not be lost.
                if sum(cell[:1].isdigit() for _, row in rows for cell in row) > len(rows) / 2:
                    raise InputError(
                        f"Sheet {sheet.title!r}: {error} To read one sheet, pass "
                        f"{option('variable', 'SHEET')}."
                    ) from None
    if not sheets:
        raise InputError(
            " ".join(f"Sheet {name!r}: {why}" for name, why in failures.items())
            or "Every sheet is empty; check the file."
        )
    if failures:
        options.note(f"Skipped sheets without spike times: {', '.join(failures)}.")
    if len(sheets) == 1:
        return sheets.popitem()[1]
    return {
        title if name == path.stem else f"{title}/{name}": found
        for title, units in sheets.items()
        for name, found in units.items()
    }


def first_sheet(path: Path) -> Rows:
    """The rows of the first sheet that has any."""
    with path.open("rb") as file:
        book = optional_module("openpyxl").load_workbook(file, read_only=True, data_only=True)
        return Rows(next(filter(None, map(_rows_of, book.worksheets)), []))


def _rows_of(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some writers state a wrong size
    cells = (list(map(as_text, row)) for row in sheet.iter_rows(values_only=True))
    rows = (Row(line, each) for line, each in enumerate(cells, 1) if any(each))
    return [row for row in rows if not row.cells[0].startswith("# ")]
