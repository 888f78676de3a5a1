"""Rows of cells that are not yet one plain table: notes below, blocks, lists and clock times."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import cast

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.io.found import Options, RawTrain, Units, add, gather
from pointproc.io.guessing.grid import Row, Rows, decimal_mark, to_table
from pointproc.io.guessing.layouts import units_in
from pointproc.tables import account, headers
from pointproc.tables.column import DATES, number
from pointproc.tables.dates import zone_of
from pointproc.tables.table import Table

_MOST_NOTES = 200  # rows below a table
_MOST_HEADING_ROWS = 8
_BRACKETED = re.compile(r"(?:c|array|list|tensor)?[\[({](.*)[\])}]")
_WRAPPED = re.compile(r"np\.\w+\(|, ?dtype=\w+|[\[\]()]")
DATE = r"\d{4}[-/]\d\d[-/]\d\d|\d{1,2}[./-]\d{1,2}[./-]\d{4}"
_STAMP = re.compile(
    rf"((?P<date>{DATE})[T ]|(?P<days>\d+) days? )?((?P<hour>\d+):)?(?P<minute>\d\d?):"
    r"(?P<second>\d\d([.,]\d+)?) ?(?P<half>[AP]M)?(Z| ?UTC|(?P<zone>[+-]\d\d):?(?P<rest>\d\d)?)?"
)
_DAY = 86_400


def units_in_rows(rows: Rows, name: str, options: Options) -> Units:
    """The units of a text file or a sheet."""
    rows = _with_lists_unrolled(_with_stamps_as_seconds(rows, options))
    if blocks := _blocks(rows, options):
        named_trials = all(map(headers.is_one_trial, blocks))
        return gather(name, blocks, named_trials if options.trials is None else options.trials)
    return units_in(to_table(_without_notes(rows, options), options), name, options)


def one_table(rows: Rows, options: Options) -> Table:
    """The rows of a file that is known to hold one table, as that of an input does."""
    has_clock = any(map(_is_stamp, rows.rows[len(rows.rows) // 2].cells)) if rows.rows else False
    timed = _with_stamps_as_seconds(rows, options) if has_clock else rows
    # Dates count from the earliest, which is no moment of the spikes' clock.
    if timed is not rows and any(re.match(DATE, x) for x in rows.rows[len(rows.rows) // 2].cells):
        raise InputError(DATES)
    return to_table(_without_notes(timed, options), options)


def _is_number(cell: str) -> bool:
    return (
        bool(cell) and cell[-1].isdigit() and (number(cell, "."), number(cell, ",")) != (None, None)
    )


def _shape(cells: list[str]) -> list[bool]:
    return [_is_number(cell) for cell in cells[:20]]


def _without_notes(rows: Rows, options: Options) -> Rows:
    """Cut off what follows the table: prose, or a differently shaped part after an empty line."""
    body = rows.rows
    end = len(rows.rows)
    remarks = {line for line, _ in rows.comments}
    for place in range(max(3, end - _MOST_NOTES), end):
        (line, cells) = body[place]
        (last_line, last) = body[place - 1]
        if any(_shape(cells)[:1]) or not all(any(_shape(c)) for _, c in body[place - 2 : place]):
            continue
        parted = line > last_line + 1 and line - 1 not in remarks
        rest = [_shape(later) for _, later in body[place:]]
        text = " ".join(cells)
        prose = text.startswith("```") or len(re.findall(r"[^\W\d_]{2,}", text)) > 2
        data_follows = 2 * sum(shape == _shape(last) for shape in rest) >= len(rest)
        if (parted and not any(_shape(cells)) and not data_follows) or (
            prose and not any(map(any, rest))
        ):
            options.note(
                f"Lines {line} to {body[-1].line} are notes below the table, and were left out."
            )
            options.account.leave_out(account.ROW, end - place, "notes below the table")
            return replace(rows, rows=body[:place])
    return rows


def _with_stamps_as_seconds(rows: Rows, options: Options) -> Rows:
    """Turn a column of clock times into seconds, unless another column has the spike times."""
    if not rows.rows:
        return rows
    sample = rows.rows[len(rows.rows) // 2].cells
    dated = [place for place, cell in enumerate(sample) if re.fullmatch(DATE, cell)][:1]
    day = "".join(f"{sample[place]} " for place in dated)
    columns = [k for k, cell in enumerate(sample) if _is_stamp(cell) or _is_stamp(day + cell)]
    if not columns and not dated:
        return rows
    header = next(
        (c for _, c in rows.rows[:50] if len(c) == len(sample) and not any(map(_is_moment, c))),
        [],
    )
    numeric = [name for name, cell in zip(header, sample, strict=False) if _is_number(cell)]
    if any(map(headers.is_time, numeric)) and options.time_column in (None, *numeric):
        return rows
    are_of_events = _varies(rows, [*dated, *columns])
    # Days and minutes may as well name a train, or say when something else was recorded.
    if not any(_has_seconds(sample[place]) for place in columns):
        is_named = bool(header) and not any(map(_is_number, header))
        if is_named:
            is_chosen = options.time_column in [header[place] for place in (*dated, *columns)]
            are_of_events = are_of_events or is_chosen or _has_no_other_times(header, sample)
        if not are_of_events or not (is_named or len(sample) == len([*dated, *columns])):
            return rows
    midnight = "" if columns else " 0:00:00"
    columns, dated = (columns, dated) if columns else (dated, [])
    padded = [cells + [""] * (len(sample) - len(cells)) for _, cells in rows.rows]
    # All columns at once, so that they share an origin.
    cells = [
        " ".join([*(row[place] for place in dated), row[column]]).strip() + midnight
        for column in columns
        for row in padded
    ]
    seconds, origin = _to_seconds(cells)
    decimal = options.decimal or decimal_mark(rows.rows, options)
    for column, values in zip(columns, seconds.reshape(len(columns), -1).tolist(), strict=True):
        for row, value in zip(padded, values, strict=True):
            if value == value:
                row[column] = f"{value:.9f}".replace(".", decimal)
    if origin is None:
        options.note(
            "Clock times were read as seconds from midnight, or with dates from the first one."
        )
    kept = [[cell for place, cell in enumerate(row) if place not in dated] for row in padded]
    lines = [line for line, _ in rows.rows]
    if len({found["zone"] for found in map(_STAMP.fullmatch, cells) if found}) > 1:
        options.note(
            "Its dates have several offsets from UTC, and hours are told in the earliest. To "
            "follow summer time, pass a data frame whose dates have a named zone."
        )
    rows = replace(rows, rows=list(map(Row, lines, kept)), time_unit="s")
    names = tuple(header[place] for place in columns if header)
    return replace(rows, origin=origin, dated=names) if origin and are_of_events else rows


def _has_no_other_times(header: list[str], sample: list[str]) -> bool:
    """Whether a row has only measures and labels beside its date."""
    others = [(name, x) for name, x in zip(header, sample, strict=True) if not _is_moment(x)]
    return all(
        headers.is_measure(name)
        or not (headers.is_time(name) or _is_number(cell) or listed_numbers(cell))
        for name, cell in others
    )


def _varies(rows: Rows, places: list[int]) -> bool:
    """Whether most rows differ in these cells, as the times of events do."""
    own = [tuple(cells[k] for k in places if k < len(cells)) for _, cells in rows.rows]
    return len(set(own)) > max(len(own) / 2, min(len(own) - 1, 2))


def _has_seconds(cell: str) -> bool:
    found = _STAMP.fullmatch(cell)
    return bool(found and (found["hour"] or len(found["second"]) > 2))


def listed_numbers(cell: str) -> list[str] | None:
    """The numbers in a cell such as "[0.1, 0.4]" or "0.1;0.4"; None if it holds no list."""
    bracketed = _BRACKETED.fullmatch(cell)
    if not bracketed and (len(cell) < 8 or "." not in cell or _is_number(cell)):
        return None
    items = re.findall(r"[^\s,;|]+", _WRAPPED.sub(" ", bracketed[1] if bracketed else cell))
    if "..." in items and any(map(_is_number, items)):
        raise InputError(
            'A list of times was cut short with "..." when it was written; save it whole.'
        )
    whole = all(number(item, ".") is not None for item in items)
    return items if whole and (bracketed or len(items) > 1) else None


def _with_lists_unrolled(rows: Rows) -> Rows:
    """From a row for each train, with its times in one cell, to a row for each spike."""
    listed = [
        (place, column)
        for place, (_, cells) in enumerate(rows.rows[:20])
        for column, cell in enumerate(cells[:50])
        if len(listed_numbers(cell) or []) > 1
    ]
    if not listed:
        return rows
    first, column = listed[0]
    while first and listed_numbers(_cell(rows.rows[first - 1].cells, column)) is not None:
        first -= 1
    above = [cells for _, cells in rows.rows[:first] if not _is_number(_cell(cells, column))]
    header = next((cells for cells in reversed(above) if _cell(cells, column)), [])
    first = next((i + 1 for i, (_, cells) in enumerate(rows.rows) if cells is header), 0)
    column = next((c for _, c in listed if headers.is_time(_cell(header, c))), column)
    if 2 * len({place for place, _ in listed}) < len(rows.rows[first:20]):
        return rows
    labels = {place: title for place, title in enumerate(header) if headers.is_label(title)}
    if not labels and len(rows.rows[first].cells) > 1:
        named = [place for place, title in enumerate(header) if headers.is_name(title)]
        first_other = 1 if column == 0 else 0
        labels = {named[0] if named else first_other: "unit"}
    title = _cell(header, column)
    if not (headers.is_time(title) or headers.is_interval(title)):
        title = f"time {title}"
    long = [Row(rows.rows[first].line - 1, [*(labels.values() or ["unit"]), title])]
    for count, (line, cells) in enumerate(rows.rows[first:], 1):
        own = [_cell(cells, place) for place in labels] or [str(count)]
        items = listed_numbers(_cell(cells, column))
        if items is None:
            items = [_cell(cells, column)]
        long += [Row(line, [*own, item]) for item in items or [""]]
    return replace(rows, rows=long, comments=[], spaced=False)


def _cell(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _blocks(rows: Rows, options: Options) -> Units:
    """A small table for each unit, one under another; nothing if the file is not like that."""
    if options.layout not in (None, "times") or options.time_column or options.unit_column:
        return {}
    data = [row for row in rows.rows if _looks_numeric(row.cells[0])]
    starts = [0, *(i for i in range(1, len(data)) if data[i].line > data[i - 1].line + 1)]
    if not 1 < len(starts) <= len(data) / 2 or len(data[len(data) // 2].cells) > 200:
        return {}
    lines = {line for line, _ in data}
    others = {line: cells for line, cells in (*rows.rows, *rows.comments) if line not in lines}
    headings = [
        [
            others[line]
            for line in range(data[i - 1].line if i else 0, data[i].line)
            if line in others
        ]
        for i in starts
    ]
    depth = min(_MOST_HEADING_ROWS, *map(len, headings))
    headings = [heading[len(heading) - depth :] for heading in headings]
    titles = [" ".join(cell for cells in heading for cell in cells) for heading in headings]
    if any(
        len(cells) > 1 and any(map(headers.is_label, cells)) and any(map(headers.is_time, cells))
        for cells in headings[0]
    ):
        return {}  # long tables that were joined with their headers
    width = len(data[0].cells)
    named = [cells for cells in headings[0] if len(cells) == width]
    column = next(
        (i for cells in named for i, cell in enumerate(cells) if headers.is_time(cell)), 0
    )
    decimal = options.decimal or ("," if any("," in cells[0] for _, cells in data[:200]) else ".")
    values = np.array([number(_cell(cells, column), decimal) for _, cells in data], float)
    falls = np.flatnonzero(np.diff(values) <= 0) + 1
    numbered = len(set(titles)) == len(titles) and len({re.sub(r"\d+", "", t) for t in titles}) == 1
    restarted = np.isin(starts[1:], falls).mean() >= 0.5
    ordered = len(np.setdiff1d(falls, starts)) < 0.05 * len(values)
    if np.isnan(values).any() or not ordered or not (numbered or restarted):
        return {}
    if width > 1 and not depth:
        return {}
    words = [cells[column] for cells in named] + titles[:1]
    time_unit = rows.time_unit or next(filter(None, map(headers.time_unit_in, words)), None)
    units: Units = {}
    for count, (first, last) in enumerate(pairwise([*starts, len(data)])):
        pairs = zip(headings[count], headings[count - 1], strict=True)
        own = [_own_words(mine, other, rows.spaced) for mine, other in pairs if mine != other]
        add(units, own[0] if own else str(count + 1), RawTrain([values[first:last]], time_unit))
    options.note(f"Its {len(units)} blocks were read as separate trains.")
    return units


def _looks_numeric(cell: str) -> bool:
    """A quick test, by its two ends."""
    return cell[-1:].isdigit() and cell[0] in "0123456789+-."


def _own_words(cells: list[str], others: list[str], spaced: bool) -> str:
    """What a block's heading says that another's does not."""
    own = [cell for cell in cells if cell and cell not in others]
    whole = spaced or all(cell.isdecimal() for cell in own)
    return " ".join(filter(None, cells if whole else own))


def _is_stamp(cell: str) -> bool:
    """Whether a cell is a clock time with seconds, or one after its date."""
    found = _STAMP.fullmatch(cell)
    return _has_seconds(cell) or bool(found and found["date"])


def _is_moment(cell: str) -> bool:
    return _is_stamp(cell) or bool(re.fullmatch(DATE, cell))


def _to_seconds(cells: Sequence[str]) -> tuple[Floats, datetime | None]:
    """Clock times count from midnight, and dates from the earliest, which is given if it is clear.

    Other cells give NaN.
    """
    stamps = [_STAMP.fullmatch(cell) for cell in cells]
    days, first_day = _day_numbers({stamp["date"] for stamp in stamps if stamp and stamp["date"]})
    seconds = floats([_seconds(stamp, days) if stamp else np.nan for stamp in stamps])
    if days:
        first, origin = cast(re.Match[str], stamps[int(np.nanargmin(seconds))]), None
        if first_day is not None:
            origin = first_day + timedelta(seconds=float(np.nanmin(seconds)))
        if origin and (first["zone"] or first[0].endswith(("Z", "UTC"))):
            origin = origin.replace(tzinfo=UTC).astimezone(zone_of(_minutes_ahead(first)))
        return floats(seconds - np.nanmin(seconds)), origin
    # A step from the last hour of a day to the first has crossed midnight.
    late = seconds[:-1] > _DAY - 3600
    early = seconds[1:] < 3600
    if (late & early).any() and not ((seconds > 6 * 3600) & (seconds < 12 * 3600)).any():
        seconds[seconds < 12 * 3600] += _DAY
    return seconds, None


def _seconds(stamp: re.Match[str], days: dict[str, int]) -> float:
    hour, minute = int(stamp["hour"] or 0), int(stamp["minute"])
    second = float(stamp["second"].replace(",", "."))
    if stamp["date"] and not stamp["hour"] and len(stamp["second"]) == 2:  # as in 2024-03-09 14:30
        hour, minute, second = minute, int(second), 0.0
        if hour > 24:
            raise InputError(f"{stamp[0]!r} is no time of day; write it as 2024-03-09 14:30:00.")
    if stamp["half"]:
        hour = hour % 12 + (12 if stamp["half"] == "PM" else 0)
    day = days.get(stamp["date"], int(stamp["days"] or 0))
    return _DAY * day + 60 * (60 * hour + minute - _minutes_ahead(stamp)) + second


def _minutes_ahead(stamp: re.Match[str]) -> int:
    """Those of its zone, of UTC."""
    zone = stamp["zone"]
    return 60 * int(zone) + int(zone[0] + (stamp["rest"] or "0")) if zone else 0


def _day_numbers(dates: set[str]) -> tuple[dict[str, int], datetime | None]:
    """Each date's days after the earliest, where every way of reading the dates agrees.

    With them is that earliest day, if the ways agree on it too.
    """
    readings, firsts = [], set()
    for form in ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y") if dates else ():
        try:
            days = {d: datetime.strptime(re.sub("[./]", "-", d), form) for d in dates}
        except ValueError:
            continue
        firsts.add(first := min(days.values()))
        readings.append({date: (day - first).days for date, day in days.items()})
    if len(dates) > 1 and (not readings or any(reading != readings[0] for reading in readings)):
        raise InputError(
            f"In dates such as {min(dates)} the day and month cannot be told apart; write them "
            "as 2024-03-09."
        )
    numbers = readings[0] if readings else dict.fromkeys(dates, 0)
    return numbers, firsts.pop() if len(firsts) == 1 else None
