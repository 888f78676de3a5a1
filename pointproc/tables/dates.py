"""Dates as seconds from an origin, and back. An origin is a `datetime`, with or without a zone."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.tables.time_units import as_dates

_ISO = re.compile(r"\d{4}-\d\d-\d\d($|[T ]\d\d:)")
_MINUTES_MATTER = 60 * 86_400  # seconds, in a recording shorter than which a date has its time


def origin_among(arrays: Iterable[Any]) -> datetime | None:
    """The earliest of any dates in them, in its own zone."""
    found = []
    for values in arrays:
        if (dates := as_dates(values)) is not None and not np.isnat(dates).all():
            first = values.dropna().iloc[0] if isinstance(values, pd.Series) else None
            zone = getattr(first or np.ravel(np.array(values, object))[0], "tzinfo", None)
            found.append((np.nanmin(dates), zone))
    if not found:
        return None
    earliest, zone = min(found, key=lambda each: each[0])
    moment: datetime = earliest.astype("datetime64[us]").item()
    return moment if zone is None else moment.replace(tzinfo=UTC).astimezone(zone)


def parsed(values: Any) -> Any:
    """A column of ISO 8601 text as dates, if most of them differ; anything else as it is."""
    first = next(iter(values), None)
    if not isinstance(first, str) or not _ISO.match(first) or 2 * len(set(values)) <= len(values):
        return values
    try:
        zone = pd.Timestamp(first).tzinfo
        return pd.to_datetime(pd.Series(values), format="ISO8601", utc=True).dt.tz_convert(zone)
    except ValueError:
        return values


def is_dated(values: Any) -> bool:
    """Whether it is a date or several, perhaps as text."""
    first = next(iter(values), None) if isinstance(values, list | tuple) else values
    if isinstance(first, str):
        return not first.strip("+-").replace(".", "", 1).isdecimal() and first[:1].isdecimal()
    return isinstance(first, date | np.datetime64) or as_dates(values) is not None


def seconds_since(origin: datetime | None, values: Any) -> Any:
    """For a date or several; anything else is left as it is.

    One with no zone has the origin's. An hour that the clocks repeat is taken the first time.
    """
    if not is_dated(values):
        return values
    if origin is None:
        raise InputError("This train was not made from dates, so give its times in seconds.")
    try:
        dates = pd.DatetimeIndex(values if np.ndim(values) else [values]).as_unit("us")
        if dates.tz is None:
            dates = dates.tz_localize(origin.tzinfo, np.ones(len(dates), bool), "shift_forward")
        elif origin.tzinfo is None:
            raise InputError("The train's dates have no time zone; give these without one too.")
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"These dates cannot be read ({error}); write 2024-03-09 14:30.") from None
    seconds = floats((dates - pd.Timestamp(origin)).total_seconds())
    return seconds if np.ndim(values) else float(seconds[0])


def dates_at(origin: datetime, seconds: Floats) -> pd.DatetimeIndex:
    """To the microsecond, in the origin's zone."""
    steps = np.rint(floats(seconds) * 1e6).astype(np.int64).astype("timedelta64[us]")
    return pd.DatetimeIndex(pd.Timestamp(origin).as_unit("us") + pd.TimedeltaIndex(steps))


def date_text(origin: datetime, seconds: float, duration: float) -> str:
    """A moment of a recording of some duration."""
    form = "%Y-%m-%d %H:%M" if duration < _MINUTES_MATTER else "%Y-%m-%d"
    return str(dates_at(origin, floats([seconds]))[0].strftime(form))


def first_and_last(origin: datetime, start: float, stop: float) -> list[str]:
    """The dates at the ends of a recording."""
    return [date_text(origin, end, stop - start) for end in (start, stop)]


def as_text(origin: datetime) -> str:
    """ISO 8601, and then any zone's name in brackets."""
    zone = getattr(origin.tzinfo, "key", None) or getattr(origin.tzinfo, "zone", None)
    return origin.isoformat() + (f"[{zone}]" if zone else "")


def from_text(text: str) -> datetime:
    """The origin that `as_text` wrote. A zone that is not known here leaves its offset."""
    moment, _, zone = text.removesuffix("]").partition("[")
    origin = datetime.fromisoformat(moment)
    with suppress(KeyError, ValueError):
        return origin.astimezone(ZoneInfo(zone)) if zone else origin
    return origin


def zone_of(minutes: int) -> timezone:
    """That which is so far ahead of UTC."""
    return timezone(timedelta(minutes=minutes))
