"""Names of time units, and conversion to seconds."""

from typing import Any

import numpy as np

from pointproc._errors import unknown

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


def is_time_unit(name: str) -> bool:
    return name.casefold() in _PER_SECOND


def per_second(time_unit: str) -> float:
    """How many of the unit make a second."""
    if not isinstance(time_unit, str) or not is_time_unit(time_unit):
        raise unknown("time unit", time_unit, ["s", "ms", "us", "ns", "min"])
    return _PER_SECOND[time_unit.casefold()]


def own_seconds(values: Any) -> Any | None:
    """Seconds, for values that carry a unit (Neo, quantities, timedelta); otherwise None."""
    if hasattr(values, "rescale") and hasattr(values, "magnitude"):
        return values.magnitude * float(values.units.rescale("s").magnitude)
    if getattr(getattr(values, "dtype", None), "kind", "") == "m":
        return np.asarray(values) / np.timedelta64(1, "s")
    return None
