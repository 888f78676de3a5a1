"""Files of no known format: telling their container, and handing them to the right guess."""

from pathlib import Path

import numpy as np

from pointproc.io.containers import numpy_files
from pointproc.io.found import MOST_TEXT_BYTES, Options, Units, require_size
from pointproc.io.guessing import json_files, large_text, text, variables
from pointproc.io.guessing.labelled import is_label_vector
from pointproc.io.guessing.layouts import units_in, units_of_frame
from pointproc.io.guessing.rows import units_in_rows
from pointproc.io.guessing.spreadsheet import read_workbook
from pointproc.io.reader import ARRAY, FRAME, TEXT, VARIABLES, WORKBOOK, Source
from pointproc.tables import headers

OF_TABLES = ("layout", "trials", "time_column", "unit_column", "trial_column")
_ALSO_OBEYED = {WORKBOOK: ("decimal", "variable"), VARIABLES: ("variable",)}
_MOST_NEIGHBOURS = 50


def units_of_text(data: bytes, name: str, options: Options) -> Units:
    """The units of a table or of JSON, from its bytes."""
    require_size(len(data), MOST_TEXT_BYTES, "bytes of text")
    options.allow_only("text", *OF_TABLES, "decimal", "encoding", "variable")
    if (table := large_text.plain_table(data, options)) is not None:
        return units_in(table, name, options)
    decoded = text.decode(data, options)
    if (value := json_files.parsed(decoded)) is not None:
        options.allow_only("JSON", *OF_TABLES, "encoding", "variable")
        return json_files.units_in(value, name, options)
    options.allow_only("text", *OF_TABLES, "decimal", "encoding")
    return units_in_rows(text.to_rows(decoded, options), name, options)


def units_of_file(source: Source, options: Options) -> Units:
    """The units of a plain file, whatever it is stored as."""
    container = source.container
    if container == TEXT:
        return units_of_text(source.text(), source.stem, options)
    options.allow_only(container, *OF_TABLES, *_ALSO_OBEYED.get(container, ()))
    if container == ARRAY:
        return _of_array(source.path, options)
    if container == FRAME:
        return units_of_frame(source.frame(), source.stem, options)
    if container == WORKBOOK:
        return read_workbook(source.path, options)
    return variables.units_among(source.variables, source.stem, options)


def _of_array(path: Path, options: Options) -> Units:
    """One .npy file. Labels in a file beside it are pointed out, since they may be its units."""
    array = numpy_files.load_array(path)
    header = path.stem if headers.is_time(path.stem) else ""
    units = variables.units_of_array(array, path.stem, options, header)
    if len(units) == 1 and np.squeeze(array).ndim == 1:
        for other in sorted(path.parent.glob("*.npy"))[:_MOST_NEIGHBOURS]:
            alike = other != path and numpy_files.size_of(other) == array.size
            if alike and is_label_vector(numpy_files.load_array(other).ravel()):
                options.note(
                    f"Read as ONE unit, but {other.name} has a label for each spike. If those are "
                    "neurons, save both arrays in one file with numpy.savez, and read that."
                )
    return units
