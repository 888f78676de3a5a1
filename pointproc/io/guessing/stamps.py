"""Dates and clock times as seconds."""

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError

DATE = r"\d{4}[-/]\d\d[-/]\d\d|\d{1,2}[./-]\d{1,2}[./-]\d{4}"
_STAMP = re.compile(
    rf"((?P<date>{DATE})[T ]|(?P<days>\d+) days? )?((?P<hour>\d+):)?(?P<minute>\d\d?):"
    r"(?P<second>\d\d([.,]\d+)?) ?(?P<half>[AP]M)?(Z| ?UTC|(?P<zone>[+-]\d\d):?(?P<rest>\d\d)?)?"
)
_DAY = 86_400


def is_stamp(cell: str) -> bool:
    """Whether a cell is a clock time with seconds, perhaps after its date."""
    found = _STAMP.fullmatch(cell)
    return bool(found and (found["hour"] or len(found["second"]) > 2))


def to_seconds(cells: Sequence[str]) -> Floats:
    """Clock times count from midnight, and dates from the earliest. Other cells give NaN."""
    stamps = [_STAMP.fullmatch(cell) for cell in cells]
    days = _day_numbers({stamp["date"] for stamp in stamps if stamp and stamp["date"]})
    seconds = floats([_seconds(stamp, days) if stamp else np.nan for stamp in stamps])
    if days:
        return floats(seconds - np.nanmin(seconds))
    # A step from the last hour of a day to the first has crossed midnight.
    late, early = seconds[:-1] > _DAY - 3600, seconds[1:] < 3600
    if (late & early).any() and not ((seconds > 6 * 3600) & (seconds < 12 * 3600)).any():
        seconds[seconds < 12 * 3600] += _DAY
    return seconds


def _seconds(stamp: re.Match[str], days: dict[str, int]) -> float:
    hour = int(stamp["hour"] or 0)
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"] == "PM")
    minutes = 60 * hour + int(stamp["minute"])
    if zone := stamp["zone"]:
        minutes -= 60 * int(zone) + int(zone[0] + (stamp["rest"] or "0"))
    day = days.get(stamp["date"], int(stamp["days"] or 0))
    return _DAY * day + 60 * minutes + float(stamp["second"].replace(",", "."))


def _day_numbers(dates: set[str]) -> dict[str, int]:
    """Each date's days after the earliest, where every way of reading the dates agrees."""
    if len(dates) < 2:
        return dict.fromkeys(dates, 0)
    readings = []
    for form in ("%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y"):
        try:
            days = {d: datetime.strptime(re.sub("[./]", "-", d), form).toordinal() for d in dates}
        except ValueError:
            continue
        readings.append({date: day - min(days.values()) for date, day in days.items()})
    if not readings or any(reading != readings[0] for reading in readings):
        raise InputError(
            f"In dates such as {min(dates)} the day and month cannot be told apart; write them "
            "as 2024-03-09."
        )
    return readings[0]
