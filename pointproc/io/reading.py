"""`read`: telling a source's format from its content."""

import gzip
import os
import sys
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq
import xarray as xr

from pointproc._errors import FileError, InputError, MissingFileError, PointprocError, warn
from pointproc.analysis import results
from pointproc.archive import read_nodes
from pointproc.archive.folder import MANIFEST, is_archive
from pointproc.archive.things import trains_in
from pointproc.io import headers, layouts, numpy_files, objects, phy, text, variables
from pointproc.io.found import (
    MOST_TEXT_BYTES,
    MOST_UNITS,
    MOST_VALUES,
    Options,
    Units,
    require_size,
)
from pointproc.io.spreadsheet import read_workbook
from pointproc.io.trains import to_trains
from pointproc.trains import SpikeTrain, Train, Trials

_HDF5 = b"\x89HDF\r\n\x1a\n"


def read(
    source: Any,
    *,
    time_unit: str | None = None,
    sampling_rate: float | None = None,
    layout: str | None = None,
    trials: bool | None = None,
    start: float | None = None,
    stop: float | None = None,
    time_column: str | int | None = None,
    unit_column: str | int | None = None,
    trial_column: str | int | None = None,
    variable: str | None = None,
    labels: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, Train]:
    """Open spike trains. Whatever is assumed or mended is a warning, kept in `train.notes`.

    Parameters
    ----------
    source
        A file (text, .xlsx, Parquet, NumPy, MATLAB, NWB), a Kilosort or Phy folder, an archive,
        "-" for standard input, an open text file, arrays, or a Neo, pynapple or pandas object.
    time_unit, sampling_rate
        "s", "ms", "us", "ns" or "min"; or the rate in hertz, for sample numbers. Without either,
        the file's own statement holds, and failing that seconds.
    layout
        "times", "intervals", "sweeps" (trials end to end), "long" (a row for each spike),
        "columns" or "lines" (a train in each). The default tells them apart.
    trials
        Whether several trains are the trials of one unit. For NWB, whether to cut into trials.
    start, stop
        The window of the recording, or of each trial, in seconds.
    time_column, unit_column, trial_column
        A name, or a number from 1, where the header does not make it plain.
    variable
        Which MATLAB or NumPy variable, or which sheet.
    labels
        Which Phy labels to keep. The default is all but "noise".
    decimal, encoding
        "." or ",", and the text encoding, where they cannot be told.

    Returns
    -------
    dict
        From each unit's name to its `SpikeTrain` or `Trials`.

    Examples
    --------
    >>> import io
    >>> read(io.StringIO("unit,time_ms\\na,10\\nb,12\\na,35\\n"))["a"]
    SpikeTrain(2 spikes, 0.01 to 0.035 s)
    """
    given = locals()
    options = Options(**{f.name: given[f.name] for f in fields(Options) if f.name in given})
    if isinstance(source, xr.DataTree):
        results.units_of(source)
        return _as_stored(trains_in({node.path: node.dataset for node in source.subtree}), options)
    if (
        isinstance(source, Mapping)
        and source
        and all(isinstance(v, SpikeTrain | Trials) for v in source.values())
    ):
        return _as_stored({str(name): train for name, train in source.items()}, options)
    if isinstance(source, str | os.PathLike) and str(source) != "-":
        return _read_path(Path(source).expanduser(), options)
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        stream = source if hasattr(source, "read") else getattr(sys.stdin, "buffer", sys.stdin)
        data = stream.read(MOST_TEXT_BYTES + 1)
        units = _from_text(data.encode() if isinstance(data, str) else data, objects.NAME, options)
    else:
        units = objects.units_of_object(source, options)
    return _finish(units, options, "")


def _as_stored(trains: dict[str, Train], options: Options) -> dict[str, Train]:
    if not trains:
        raise InputError(
            "This archive holds no spike trains; open it with pp.load or `pointproc show`."
        )
    if options != Options():
        warn(
            "These trains are in seconds with their own windows, so the reading options "
            "are ignored."
        )
    return trains


def _finish(units: Units, options: Options, source: str) -> dict[str, Train]:
    if not units:
        raise InputError("It holds no units; check that the spikes were sorted and saved.")
    require_size(len(units), MOST_UNITS, "units")
    return to_trains(units, options, source)


def _read_path(path: Path, options: Options) -> dict[str, Train]:
    if not path.exists():
        raise MissingFileError(f"There is no file {path}; check the path.")
    if path.name in (MANIFEST, "params.py") or (
        path.name == "spike_times.npy" and phy.is_phy(path.parent)
    ):
        path = path.parent
    if is_archive(path):
        return _as_stored(trains_in(read_nodes(path)[1]), options)
    try:
        return _finish(_from_file(path, options), options, f"{path.name}: ")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except PointprocError:
        raise
    except PermissionError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # each format's library has its own errors for a damaged file
        raise InputError(
            f"{path} cannot be read ({type(error).__name__}: {error}). It may be cut short or "
            "damaged; export it again."
        ) from error


def _from_text(data: bytes, name: str, options: Options) -> Units:
    require_size(len(data), MOST_TEXT_BYTES, "bytes of text")
    return layouts.units_in(text.read_text(data, options), name, options)


def _from_file(path: Path, options: Options) -> Units:
    if path.is_dir():
        if not phy.is_phy(path):
            raise InputError(
                "This folder is neither an archive nor Kilosort or Phy output; name the "
                "files in it."
            )
        return phy.read_phy(path, options)
    if not path.is_file():  # a pipe, which can be read only once
        with path.open("rb") as file:
            return _from_text(file.read(MOST_TEXT_BYTES + 1), objects.NAME, options)
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        key = path.stem if headers.is_time(path.stem) else ""
        return variables.units_of_array(numpy_files.load_array(path), path.stem, options, key)
    if head.startswith(b"PAR1"):
        table = pq.ParquetFile(path)
        require_size(table.metadata.num_rows * table.metadata.num_columns, MOST_VALUES, "values")
        return objects.units_of_frame(table.read().to_pandas(), path.stem, options)
    if head.startswith(b"PK\x03\x04"):
        return _from_zip(path, options)
    if (
        _HDF5 in (head[:8], head[512:])
        or head.startswith(b"MATLAB")
        or path.suffix.lower() == ".mat"
    ):
        return _from_matlab_or_hdf5(path, _HDF5 in (head[:8], head[512:]), options)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or locked Excel workbook; save it as .xlsx or CSV.")
    if head.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unpacked:
            return _from_text(unpacked.read(MOST_TEXT_BYTES + 1), Path(path.stem).stem, options)
    require_size(path.stat().st_size, MOST_TEXT_BYTES, "bytes of text")
    return _from_text(path.read_bytes(), path.stem, options)


def _from_zip(path: Path, options: Options) -> Units:
    with zipfile.ZipFile(path) as bundle:
        require_size(
            sum(entry.file_size for entry in bundle.infolist()), 8 * MOST_VALUES, "bytes unpacked"
        )
        if "xl/workbook.xml" in bundle.namelist():
            return read_workbook(path, options)
        if not all(name.endswith(".npy") for name in bundle.namelist()):
            raise InputError(
                "This zip file is neither .xlsx nor .npz; unpack it, or save it as one of those."
            )
        return variables.units_among(numpy_files.load_arrays(bundle), path.stem, options)


def _from_matlab_or_hdf5(path: Path, is_hdf5: bool, options: Options) -> Units:
    import h5py

    from pointproc.io import matlab, nwb

    if not is_hdf5:
        return variables.units_among(matlab.classic_variables(path), path.stem, options)
    with h5py.File(path, "r") as file:
        if "nwb_version" in file.attrs or "units/spike_times_index" in file:
            return nwb.read_nwb(file, options)
        return variables.units_among(matlab.hdf5_variables(file), path.stem, options)
