"""`read`: recognising a source's format, and guessing only where there is none."""

import os
import sys
from collections.abc import Mapping, Sequence
from datetime import date
from inspect import signature
from pathlib import Path
from typing import Any

import xarray as xr

from pointproc import archive
from pointproc._errors import FileError, InputError, MissingFileError, PointprocError, unknown
from pointproc.archive.folder import MANIFEST, is_archive
from pointproc.io import objects
from pointproc.io.finishing import Finishing, finish
from pointproc.io.formats import reader_for
from pointproc.io.found import MOST_TEXT_BYTES, Options, RawTrain, Units, option
from pointproc.io.guessing.files import units_of_file, units_of_text
from pointproc.io.reader import Reader, Source
from pointproc.io.trains import NamedTrains, as_stored, to_trains
from pointproc.tables.account import Account
from pointproc.trains import SpikeTrain, Trials
from pointproc.trains.population import Population

_DEEPEST = 5  # folders below the one that was named
_MOST_FOLDERS = 2000


def read(
    source: Any,
    *,
    time_unit: str | None = None,
    sampling_rate: float | None = None,
    layout: str | None = None,
    trials: bool | None = None,
    start: float | str | date | None = None,
    stop: float | str | date | None = None,
    time_column: str | int | None = None,
    unit_column: str | int | None = None,
    trial_column: str | int | None = None,
    variable: str | None = None,
    labels: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    inputs: Mapping[str, Any] | None = None,
    skip: Sequence[tuple[float, float]] | None = None,
    dead_time: float | None = None,
    align: Any = None,
    window: tuple[float, float] | None = None,
) -> Population:
    """Open spike trains. Whatever is assumed or mended is a warning, kept in `train.notes`.

    An option that cannot apply to the source is refused.

    Parameters
    ----------
    source
        A file or folder (the manual lists the formats), an archive, "-" for standard input, an
        open text file, arrays, a table, or a Neo, pynapple, SpikeInterface or xarray object.
    time_unit, sampling_rate
        "s", "ms", "us", "ns", "min", "hours", "days" or "years"; or the rate in hertz, for sample
        numbers. Without either, the file's own statement holds, and failing that seconds.
    layout
        "times", "intervals", "sweeps" (trials end to end), "long" (a row for each spike),
        "columns" or "lines" (a train in each). The default tells them apart.
    trials
        Whether several trains are the trials of one unit. For NWB, whether to cut into trials.
    start, stop
        The window of the recording, or of each trial, in seconds; or dates, for dated events.
    time_column, unit_column, trial_column
        A name, or a number from 1, where the header does not make it plain.
    variable
        Which MATLAB or NumPy variable, or which sheet, NWB units table or SONATA population.
    labels
        Which units to keep, by their label from curation, such as "good".
    decimal, encoding
        "." or ",", and the text encoding, where they cannot be told.
    inputs
        Inputs for every unit, by name: a file, a series in an NWB or MATLAB file, another unit's
        name, or anything that `with_inputs` takes.
    skip
        Stretches to cut out, as (start, stop) in seconds. What is left becomes `Trials`.
    dead_time
        Drop each spike that comes within so many seconds of the one before.
    align
        Events around which to cut trials, as `Trials.around` does: times, a file, or the name of
        a column, a series or a unit. An input may then name a column of the events' table.
    window
        The start and stop of those trials, in seconds from each event. The default suits the
        events' spacing.

    Returns
    -------
    Population
        A dictionary from each unit's name to its `SpikeTrain` or `Trials`.

    Examples
    --------
    >>> import io
    >>> read(io.StringIO("unit,time_ms\\na,10\\nb,12\\na,35\\n"))["a"]
    SpikeTrain(2 spikes, 0.01 to 0.035 s)
    """
    arguments = {name: value for name, value in locals().items() if name != "source"}
    return read_with_account(source, Account(), arguments)


def read_with_account(source: Any, account: Account, arguments: Mapping[str, Any]) -> NamedTrains:
    """`read`, which fills in the account as it goes, even if it ends in an error."""
    known = signature(read).parameters
    for name in arguments.keys() - known.keys():
        raise unknown("option", name, list(known)[1:])
    asked = Finishing(*map(arguments.get, Finishing._fields))
    if asked.inputs is not None and not isinstance(asked.inputs, Mapping):
        raise InputError("inputs is a dictionary by name, as in inputs={'sound': 'sound.csv'}.")
    if asked.window is not None and asked.align is None:
        raise InputError(f"A window lies around events; name them with {option('align', 'NAME')}.")
    options = Options(
        **{name: value for name, value in arguments.items() if name not in Finishing._fields},
        has_inputs=bool(asked.inputs) or asked.align is not None,
        aligns=asked.align is not None,
        account=account,
    )
    is_path = isinstance(source, str | os.PathLike) and str(source) != "-"
    home = Path(source).expanduser() if is_path else None
    trains = _read_path(home, options) if home else _read_other(source, options)
    finish(trains, home, options, asked)
    return trains


def _read_other(source: Any, options: Options) -> NamedTrains:
    if isinstance(source, SpikeTrain | Trials) and (source.input_names or options.aligns):
        source = {objects.NAME: source}
    if isinstance(source, xr.DataTree):
        from pointproc.analysis.results import units_of

        units_of(source)
        return _stored({node.path: node.dataset for node in source.subtree}, options)
    if (
        isinstance(source, Mapping)
        and source
        and all(isinstance(v, SpikeTrain | Trials) for v in source.values())
    ):
        return as_stored({str(name): train for name, train in source.items()}, options)
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        stream = source if hasattr(source, "read") else getattr(sys.stdin, "buffer", sys.stdin)
        data = stream.read(MOST_TEXT_BYTES + 1)
        units = units_of_text(
            data.encode() if isinstance(data, str) else data, objects.NAME, options
        )
    else:
        units = objects.units_of_object(source, options)
    are_gathered = isinstance(source, Mapping | list | tuple)
    return to_trains(units, options, are_of_one_source=not are_gathered)


def _stored(nodes: Mapping[str, Any], options: Options) -> NamedTrains:
    from pointproc.archive.things import trains_in  # which imports every model

    return as_stored(trains_in(nodes), options)


def _read_path(path: Path, options: Options) -> NamedTrains:
    if not path.exists():
        raise MissingFileError(f"There is no file {path}; check the path.")
    if path.name == MANIFEST:
        path = path.parent
    if is_archive(path):
        _, nodes = archive.read_nodes(path)
        return _stored(nodes, options)
    reader: Reader | None = None
    try:
        with Source(path, options.variable) as source:
            reader = reader_for(source) if path.is_file() or path.is_dir() else None
            if reader is None and path.is_dir():
                reader, below = _format_below(path, options)
                source = source.enter_context(Source(below, options.variable))
            units = _guessed(source, options) if reader is None else _known(reader, source, options)
        return to_trains(units, options, f"{path.name}: ", reader.name if reader else None)
    except PermissionError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # each format's library has its own errors for a damaged file
        what = f"{path} ({reader.name})" if reader else f"{path}{_kind(path)}"
        if isinstance(error, InputError):
            raise InputError(f"{what}: {error}") from None
        if isinstance(error, PointprocError):
            raise
        raise InputError(
            f"{what} cannot be read ({type(error).__name__}: {error}). If it opens elsewhere, "
            "save its spike times as a table; if not, it is cut short or damaged, so export it "
            "again."
        ) from error


def _kind(path: Path) -> str:
    """What a file was meant to be, for one too damaged to be recognised."""
    kinds = {".nwb": "NWB", ".mat": "MATLAB", ".h5": "HDF5", ".npz": "NumPy"}
    kind = kinds.get(path.suffix.lower())
    return f" ({kind})" if kind else ""


def _known(reader: Reader, source: Source, options: Options) -> Units:
    options.allow_only("this format", *reader.obeys)
    units = {}
    for name, train in reader.read(source, options).items():
        found = units[str(name)] = (
            train if isinstance(train, RawTrain) else objects.as_raw_train(train)
        )
        if found is not train:
            found.time_unit = "s"
        found.is_simultaneous = True
    return units


def _guessed(source: Source, options: Options) -> Units:
    if source.path.is_file():
        return units_of_file(source, options)
    with source.path.open("rb") as pipe:  # which can be read only once
        return units_of_text(pipe.read(MOST_TEXT_BYTES + 1), objects.NAME, options)


def _format_below(folder: Path, options: Options) -> tuple[Reader, Path]:
    """The one folder of a known format that lies inside this one."""
    found = []
    level = [folder]
    for _ in range(_DEEPEST):
        below = sorted(
            child for parent in level for child in parent.glob("[!.]*") if child.is_dir()
        )
        level = []
        for child in below[:_MOST_FOLDERS]:
            with Source(child) as source:
                if reader := reader_for(source):
                    found.append((reader, child))
                elif source.tree is None:
                    level.append(child)
    if not found:
        raise InputError(
            "This folder is neither an archive nor Kilosort, Phy or another sorter's output; name "
            "the files in it."
        )
    places = [str(place.relative_to(folder)) for _, place in found]
    if len(found) > 1:
        raise InputError(f"It holds several sortings; name one of {', '.join(places[:20])}.")
    options.note(f"Read the sorting in its folder {places[0]}.")
    return found[0]
