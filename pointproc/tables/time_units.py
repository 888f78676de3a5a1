"""Names of time units, and conversion to seconds."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from pointproc._errors import InputError, unknown

_SECOND = ("second", "seconds", "sec", "secs")
_PER_SECOND = {
    name: count
    for count, short, prefixes in (
        (1.0, ("s",), ("",)),
        (1e3, ("ms",), ("m", "milli")),
        (1e6, ("us", "μs"), ("u", "μ", "micro")),
        (1e9, ("ns",), ("n", "nano")),
    )
    for name in (*short, *(prefix + word for prefix in prefixes for word in _SECOND))
} | dict.fromkeys(("min", "minute", "minutes"), 1 / 60)
_SECONDS_IN = {
    name: seconds
    for seconds, names in (
        (3600, ("h", "hr", "hour", "hours")),
        (86_400, ("d", "day", "days")),
        (365.25 * 86_400, ("y", "yr", "year", "years")),
    )
    for name in names
}


def is_long_time_unit(name: str) -> bool:
    """Hours, days or years: words that more often name a column than give its unit."""
    return name.casefold() in _SECONDS_IN


def is_time_unit(name: str) -> bool:
    return name.casefold() in _PER_SECOND


def per_second(time_unit: str) -> float:
    """How many of the unit make a second."""
    if isinstance(time_unit, str) and is_long_time_unit(time_unit):
        return 1 / _SECONDS_IN[time_unit.casefold()]
    if not isinstance(time_unit, str) or not is_time_unit(time_unit):
        raise unknown(
            "time unit", time_unit, ["s", "ms", "us", "ns", "min", "hours", "days", "years"]
        )
    return _PER_SECOND[time_unit.casefold()]


def own_seconds(values: Any) -> Any | None:
    """Seconds, for values that carry a unit (Neo, quantities, timedelta); otherwise None.

    Dates count from the earliest of them.
    """
    if hasattr(values, "rescale") and hasattr(values, "magnitude"):
        try:
            return values.magnitude * float(values.units.rescale("s").magnitude)
        except ValueError:
            unit = values.units.dimensionality.string
            raise InputError(
                f"These values are in {unit}, and so are not times. A signal is an input: give "
                "the spike times, and add it with train.with_inputs."
            ) from None
    if getattr(getattr(values, "dtype", None), "kind", "") == "m":
        return np.asarray(values) / np.timedelta64(1, "s")
    if (dates := as_dates(values)) is not None and len(dates):
        return (dates - np.nanmin(dates)) / np.timedelta64(1, "s")
    return None


def as_dates(values: Any) -> Any | None:
    """A `datetime64` array in UTC, if the values are dates of any kind; otherwise None."""
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    first = next(iter(values), None) if kind == "O" and isinstance(values, Collection) else None
    if kind != "M" and not isinstance(first, datetime | np.datetime64):
        return None
    flat = values if isinstance(values, pd.Series | pd.Index) else np.ravel(values)
    return pd.DatetimeIndex(pd.to_datetime(flat, utc=True)).tz_localize(None).to_numpy()
