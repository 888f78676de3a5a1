"""Finding an input by its place: `FILE`, `FILE:NAME`, or `NAME` within the file of spikes.

Words after "@" state what the file does not: a rate in hertz, an angle's unit, a kind, or a clock.
`@COLUMN=VALUE` picks some events.
What is found is put down as a `RawInput`, and `trains/raw` decides what that means.
"""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, PointprocError, unknown
from pointproc.io.clusters import scalar
from pointproc.io.containers.numpy_files import load_array, mapped_movie
from pointproc.io.formats.nwb import nwb_input
from pointproc.io.formats.pynapple import Pynapple, pynapple_input
from pointproc.io.formats.vendors import vendor_of
from pointproc.io.found import Options
from pointproc.io.guessing import json_files, text
from pointproc.io.guessing.large_text import plain_table
from pointproc.io.guessing.rows import listed_numbers, one_table
from pointproc.io.guessing.spreadsheet import first_sheet
from pointproc.io.guessing.variables import attributes_of, bins_per_second, rate_in
from pointproc.io.reader import ARRAY, FRAME, VARIABLES, WORKBOOK, Source
from pointproc.tables import headers
from pointproc.tables.clock import is_regular
from pointproc.tables.column import Column, number
from pointproc.tables.labels import picked
from pointproc.tables.raw_input import ANGLE_UNITS, CLOCKS, KINDS, RECORDING, SIGNAL, RawInput
from pointproc.tables.table import Table
from pointproc.tables.time_units import is_time_unit, per_second
from pointproc.trains.mending import angle_unit_of, beyond_a_turn
from pointproc.trains.raw.objects import as_samples, raw_input_of, table_of_array

_SUFFIX = re.compile(rf"@({'|'.join((*ANGLE_UNITS, *KINDS, *CLOCKS))}|\d[\d.e+]*|[^@=/\\]+=[^@]+)$")
_LIKE_A_FILE = re.compile(r"\.(csv|tsv|txt|gz|npy|npz|mat|nwb|h5|parquet|xlsx)(:|$)")
_EMPTY_CELLS = re.compile(r'\s*(""|[,;\t])[\s,;"]*')
_STARTS = ("t0", "tstart", "starttime", "startingtime")  # the time of a signal's first sample


class Place(NamedTuple):
    """A file or a name, and the words that followed it."""

    text: str
    words: tuple[str, ...]

    @classmethod
    def of(cls, given: str | os.PathLike[str]) -> "Place":
        text = str(given)
        words = []
        while (found := _SUFFIX.search(text)) and not ("=" in found[1] and Path(text).exists()):
            text = text[: found.start()]
            words.append(found[1])
        return cls(text, tuple(words))

    @property
    def file_and_name(self) -> tuple[Path | None, str | None]:
        """The file is None for a bare name."""
        file, _, name = self.text.rpartition(":")
        whole = Path(self.text).expanduser()
        # A folder that happens to lie here does not hide a series of the same name.
        if self.text and whole.exists() and not (whole.is_dir() and whole.stem == self.text):
            return whole, None
        if file and Path(file).expanduser().exists():
            return Path(file).expanduser(), name
        if _LIKE_A_FILE.search(self.text):
            raise InputError(f"There is no file {self.text}; check the path.")
        return None, self.text

    def read(self, home: Path | None, options: Options, until: float) -> RawInput:
        """`home` is the file of spikes, which last `until` so many seconds.

        Times without a stated unit are in that of `options`.
        """
        path, name = self.file_and_name
        if (path := path or home) is None:
            raise InputError(f"There is no file {self.text}; check the path.")
        has_rate = any(word[0].isdigit() and "=" not in word for word in self.words)
        raw = _read_from(path, name, is_sampled=has_rate)
        if path == home and options.time_unit and raw.clock == RECORDING:
            raw = _overruled(raw, options.time_unit, until)
        usual = options.time_unit or options.sampling_rate
        return self.stating(replace(raw, usual_time_unit=usual or "s", until=until))

    def stating(self, raw: RawInput) -> RawInput:
        """The input with what the words say. An angle is converted from degrees only once."""
        for word in self.words:
            if word in ANGLE_UNITS:
                _require_same_angles(raw, word)
                stated = angle_unit_of(raw.value_unit)
                unit = "degrees" if "degrees" in (word, stated) else word
                if (
                    stated == "radians"
                    and raw.samples is not None
                    and not beyond_a_turn(raw.samples)
                ):
                    unit = stated
                raw = replace(raw, is_angle=True, value_unit=unit)
            elif "=" in word:
                name, _, values = word.partition("=")
                raw = picked(raw, name, values.split(","))
            elif word in KINDS:
                raw = replace(raw, kind=word)
            elif word in CLOCKS:
                raw = replace(raw, clock=word)
            else:
                raw = replace(raw, rate=_rate(word))
        return raw


def _overruled(raw: RawInput, time_unit: str, until: float) -> RawInput:
    """The file states seconds for spikes that are in another unit. Its other times may be too."""
    scale = per_second(time_unit)
    times = raw.times if raw.times is not None else raw.spans
    if scale <= 1 or times is None or np.nanmax(times, initial=0) <= until * np.sqrt(scale):
        return raw
    return replace(
        raw,
        times=None if raw.times is None else raw.times / scale,
        spans=None if raw.spans is None else raw.spans / scale,
        time_unit=time_unit,
        notes=(*raw.notes, f"Its times were read in {time_unit}, as those of the spikes were."),
    )


def _require_same_angles(raw: RawInput, unit: str) -> None:
    for name in [raw.chosen] if raw.chosen else raw.columns:
        if (named := angle_unit_of(headers.angle_unit_in(name))) not in (None, unit):
            raise InputError(
                f"The column {name} is in {named} by its name, but @{unit} was given; pass "
                f"@{named}, or rename it."
            )


def _rate(word: str) -> float:
    try:
        if (rate := float(word)) > 0:
            return rate
    except ValueError:
        pass
    raise InputError(f"@{word} is no sampling rate; give it in hertz, as in sound.npy@5000.")


def _read_from(path: Path, name: str | None, *, is_sampled: bool) -> RawInput:
    try:
        with Source(path) as source:
            if source.tree is not None and "nwb_version" in source.tree.attributes(""):
                return nwb_input(source.tree, name or "")
            if vendor := vendor_of(source):
                return vendor.event_channel(source, name or "")
            if Pynapple().claims(source):
                return pynapple_input(source, name)
            if source.container == VARIABLES:
                return _among_variables(source.variables, name, path.name)
            if path.is_dir():
                raise InputError(
                    f"{path} is a folder; name a file, as in trials.csv:{name or 'NAME'}."
                )
            return _in_table_file(source, name, is_sampled=is_sampled)
    except PointprocError:
        raise
    except Exception as error:  # each format's library has its own errors for a damaged file
        raise InputError(
            f"{name or 'It'} cannot be read from {path} ({type(error).__name__}: {error}). If the "
            "file opens elsewhere, save that input as a table of its own."
        ) from error


def _in_table_file(source: Source, name: str | None, *, is_sampled: bool) -> RawInput:
    """The file's one table, with the named column chosen.

    If a rate times its rows, an empty one is a lost sample.
    """
    raw = replace(_whole(source, is_sampled=is_sampled), origin=source.path.name)
    if name is None:
        return raw
    if (column := raw.column_named(name)) is None:
        raise unknown(f"column of {source.path.name},", name, raw.columns)
    return replace(raw, chosen=column)


def _whole(source: Source, *, is_sampled: bool) -> RawInput:
    if source.container == ARRAY:
        if (movie := mapped_movie(source.path)) is not None:
            return RawInput(samples=movie)
        array = np.squeeze(load_array(source.path))
        if (times := _alf_timestamps(source.path, len(array) if array.ndim else 0)) is not None:
            return RawInput(samples=as_samples(array), times=times, kind=SIGNAL)
        return table_of_array(array)
    if source.container == FRAME:
        return _of_frame(source.frame())
    options = Options()
    if source.container == WORKBOOK:
        return _of_table(one_table(first_sheet(source.path), options), options)
    data = source.text()
    if (table := plain_table(data, options)) is not None:
        return _of_table(table, options)
    content = text.decode(data, options)
    if (value := json_files.parsed(content)) is not None:
        is_records = isinstance(value, list) and bool(value) and isinstance(value[0], dict)
        return raw_input_of(pd.DataFrame(value) if is_records else value)
    table = one_table(text.to_rows(content, options), options)
    raw = _of_table(table, options)
    if is_sampled or len(table.columns) == 1:
        rows = _with_empty_rows(table.columns[0], content, is_sampled=is_sampled)
        if (rows < 0).any():
            raw = replace(raw, columns={k: x.only(rows) for k, x in raw.columns.items()})
    return raw


def _alf_timestamps(path: Path, n_samples: int) -> Floats | None:
    """ALF times `object.attribute.npy` by `object.timestamps.npy`: all of them, or rows of a
    sample's number and its time."""
    thing, *rest = path.name.split(".")
    beside = path.with_name(".".join([thing, "timestamps", *rest[1:]]))
    if len(rest) < 2 or beside == path or not beside.is_file():
        return None
    stated = floats(np.squeeze(load_array(beside)))
    if stated.ndim == 2 and stated.shape[1] == 2:
        return floats(np.interp(np.arange(n_samples), *stated.T))
    if stated.shape != (n_samples,):
        raise InputError(f"It has {n_samples} rows, and {beside.name} {len(stated)}; mend either.")
    return stated


def _with_empty_rows(column: Column, content: str, *, is_sampled: bool) -> Integers:
    """The numbers of a column's rows, with -1 for each row of empty cells that was passed over."""
    lines = re.split("\r\n|\r|\n", content)
    held = np.array(column.lines or [0])
    empty = [k for k, line in enumerate(lines, 1) if _EMPTY_CELLS.fullmatch(line) and k <= held[-1]]
    blank = [k for k, line in enumerate(lines, 1) if not line.strip() and held[0] < k < held[-1]]
    if is_sampled and len(blank) < len(held) / 2:  # and not a file that is double-spaced
        empty += blank
    order = np.argsort(np.r_[held, empty], kind="stable")
    return np.where(order < len(held), order, -1)


def _of_frame(frame: pd.DataFrame) -> RawInput:
    """A named index is a column like any other, so that one of the others can be chosen."""
    return raw_input_of(frame.reset_index() if frame.index.name else frame)


def _of_table(table: Table, options: Options) -> RawInput:
    """A column without a name is known by its number from 1."""
    if not table.columns:
        raise InputError("Its file is empty; check the path.")
    if not table.has_header and len(table.columns[0].cells) == 1 and len(table.columns) > 2:
        return raw_input_of(np.concatenate([column.checked() for column in table.columns]))
    columns: dict[str, Column] = {}
    for place, column in enumerate(table.columns, 1):
        name = column.name or (str(place) if len(table.columns) > 1 else "")
        if place == 1 and not column.name and any(other.name for other in table.columns):
            name = "index"  # as pandas and R write their row numbers
        columns[f"{name} ({place})" if name in columns else name] = _with_lists(column)
    return RawInput(columns, time_unit=table.time_unit, notes=tuple(options.notes))


def _with_lists(column: Column) -> Column:
    """Text such as "[0.1, 0.4]" is a list of numbers."""
    if not column.is_numeric and any(label.startswith("[") for label in column.names.distinct):
        lists = [listed_numbers(label) if label else [] for label in column.row_names()]
        if None not in lists:
            return Column.of([[number(item, ".") for item in each or ()] for each in lists])
    return column


def _among_variables(variables: Mapping[str, Any], name: str | None, file: str) -> RawInput:
    """The vectors that are as long as the named variable are the other columns of its table."""
    arrays = dict(_arrays(variables, ""))
    name = _variable_meant(arrays, name)
    home = name[: name.rfind(".") + 1]
    values = arrays[name]
    if values.ndim > 1 and values.dtype != object:
        values = _time_first(
            values, [x for x in arrays.values() if x.ndim == 1 and x.dtype.kind in "iuf"]
        )
    is_timed = headers.is_time(name.removeprefix(home)) or headers.is_onset(name)
    if is_timed and values.shape[1:] == (2,) and (values[:, 1] >= values[:, 0]).all():
        arrays[name] = values = values[:, 0]  # of rows of a start and a stop
    alike = {key: x for key, x in arrays.items() if x.ndim == 1 and len(x) == len(values)}
    in_struct = {key: x for key, x in alike.items() if key.startswith(home)}
    beside = in_struct if set(in_struct) - {name} else alike
    columns = {
        key.removeprefix(home): _variable_column(variables, key, x) for key, x in beside.items()
    }
    fields = _fields_at(variables, home)
    about = attributes_of(fields, name.removeprefix(home))
    rate = rate_in(about) or bins_per_second(fields) or bins_per_second(variables)
    unit = next((x for key, x in about.items() if "unit" in key and isinstance(x, str)), "")
    starts = (
        scalar(x)
        for key, x in {**fields, **about}.items()
        if "".join(headers.words(key)) in _STARTS
    )
    start = next(filter(None, starts), 0.0)
    raw = RawInput(columns, start=start, time_unit=rate, value_unit=unit, origin=file)
    if values.ndim == 1:
        return replace(raw, chosen=name.removeprefix(home))
    clocks = {key: cells for key, cells in columns.items() if _may_be_clock(key, cells)}
    lengths = (len(x) for key, x in arrays.items() if x.ndim == 1 and headers.is_time(key))
    return replace(
        raw,
        columns=clocks,
        n_stray_times=next((n for n in lengths if abs(n - len(values)) <= 1 + n / 20), None),
        samples=as_samples(values),
        rate=None if clocks else rate,
        origin=f"{name} of {file}",
    )


def _variable_column(variables: Mapping[str, Any], name: str, values: Any) -> Column:
    """In seconds, if an attribute gives a unit of time."""
    home = name[: name.rfind(".") + 1]
    about = attributes_of(_fields_at(variables, home), name.removeprefix(home))
    units = [
        x for key, x in about.items() if "unit" in key and isinstance(x, str) and is_time_unit(x)
    ]
    if units and values.dtype.kind in "iuf":
        return Column(name, values / per_second(units[0]), in_seconds=True)
    return Column.of(values)


def _may_be_clock(name: str, cells: Column) -> bool:
    return cells.numbers is not None and (headers.is_time(name) or is_regular(cells.numbers))


def _variable_meant(arrays: Mapping[str, Any], name: str | None) -> str:
    """A file or a struct that holds one thing besides its times stands for that thing.

    A field that only one struct has needs no name of that struct.
    """
    if name in arrays:
        return str(name)
    inside = [key for key in arrays if name is None or key.startswith(f"{name}.")]
    if not inside and len(fields := [key for key in arrays if key.endswith(f".{name}")]) == 1:
        return fields[0]
    values = [key for key in inside if not headers.is_time(key.rpartition(".")[2])] or inside
    if len(values) == 1:
        return values[0]
    if not inside:
        raise unknown("variable", name or "", arrays)
    raise InputError(f"It holds {', '.join(inside[:20])}; name one, as in FILE:{values[0]}.")


def _time_first(matrix: Any, vectors: list[Any]) -> Any:
    """Time runs along the side that some vector is as long as, or else the longer one."""
    lengths = {len(vector) for vector in vectors}
    axis = max(
        range(matrix.ndim),
        key=lambda k: (matrix.shape[k] > 8 and matrix.shape[k] in lengths, matrix.shape[k]),
    )
    return np.moveaxis(matrix, axis, 0)


def _fields_at(variables: Mapping[str, Any], home: str) -> Mapping[str, Any]:
    for key in filter(None, home.split(".")):
        inner = variables.get(key)
        variables = inner if isinstance(inner, dict) else {}
    return variables


def _arrays(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Every array of several values by its dotted name. Cells and struct arrays give objects."""
    for key, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{key}.")
        elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            fields = {field: [item.get(field) for item in value] for field in value[0]}
            yield from _arrays(fields, f"{prefix}{key}.")
        elif isinstance(value, list):
            cells = np.empty(len(value), object)
            for place, item in enumerate(value):
                cells[place] = np.ravel(item) if isinstance(item, np.ndarray) else item
            yield prefix + key, cells
        elif isinstance(value, np.ndarray) and "@" not in key:
            is_one_event = headers.is_time(key) or headers.is_onset(key)
            if value.size > 1 or is_one_event:
                yield prefix + key, np.atleast_1d(np.squeeze(value))
