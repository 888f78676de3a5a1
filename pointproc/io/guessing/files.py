"""Files of no known format: telling their container, and handing them to the right guess."""

import gzip
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from pyarrow import feather

from pointproc._errors import InputError
from pointproc.io.containers import numpy_files
from pointproc.io.found import MOST_TEXT_BYTES, MOST_VALUES, Options, Units, require_size
from pointproc.io.guessing import json_files, large_text, text, variables
from pointproc.io.guessing.labelled import is_label_vector
from pointproc.io.guessing.layouts import units_in, units_of_frame
from pointproc.io.guessing.rows import units_in_rows
from pointproc.io.guessing.spreadsheet import read_workbook
from pointproc.io.reader import FEATHER, GZIP, NPY, OLD_EXCEL, PARQUET, Source
from pointproc.trains import headers

OF_TABLES = ("layout", "trials", "time_column", "unit_column", "trial_column")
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
    path, head = source.path, source.head
    if head.startswith(NPY):
        options.allow_only("an array", *OF_TABLES)
        return _of_array(path, options)
    if head.startswith((PARQUET, *FEATHER)):
        options.allow_only("a table", *OF_TABLES)
        if head.startswith(PARQUET):
            about = pq.ParquetFile(path).metadata
            require_size(about.num_rows * about.num_columns, MOST_VALUES, "values")
        table = pq.read_table(path) if head.startswith(PARQUET) else feather.read_table(path)
        return units_of_frame(table.to_pandas(), path.stem, options)
    if source.is_workbook:
        options.allow_only("a workbook", *OF_TABLES, "decimal", "variable")
        return read_workbook(path, options)
    if not all(name.endswith(".npy") for name in source.zip_names):
        raise InputError(
            "This zip file is neither .xlsx nor .npz; unpack it, or save it as one of those."
        )
    if source.zip_names or source.is_hdf5 or source.is_matlab:
        options.allow_only("a file of arrays", *OF_TABLES, "variable")
        return variables.units_among(source.variables, path.stem, options)
    if head.startswith(OLD_EXCEL):
        raise InputError("This is an old or locked Excel workbook; save it as .xlsx or CSV.")
    if head.startswith(GZIP):
        with gzip.open(path) as unpacked:
            return units_of_text(unpacked.read(MOST_TEXT_BYTES + 1), Path(path.stem).stem, options)
    require_size(path.stat().st_size, MOST_TEXT_BYTES, "bytes of text")
    return units_of_text(path.read_bytes(), path.stem, options)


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
