"""Numbers as a sentence should give them."""

import math
from collections.abc import Sequence

_COUNTS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight")
_HOUR, _DAY, _YEAR = 3600, 86_400, 31_557_600
_SLOWEST_IN_HERTZ = 0.005


def count_in_words(count: int) -> str:
    """A small number as a word."""
    return _COUNTS[count] if count < len(_COUNTS) else str(count)


def listed(names: Sequence[str]) -> str:
    """One name or more, as in "a, b and c"."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"


def p_text(p_value: float, n_simulations: int = 0) -> str:
    """A p-value, no finer than its method supports: n simulations cannot show under 1 / (n + 1)."""
    if math.isnan(p_value):
        return "no p"
    finest = max(1 / (n_simulations + 1), 0.001) if n_simulations else 0.001
    if p_value < finest:
        return f"p < {finest:.2g}"
    return f"p = {p_value:.2f}" if finest > 0.005 else f"p = {p_value:.2g}"


def counted(count: int, noun: str) -> str:
    """A number of things, as in "1 event" and "3 events"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def rounded(value: float, digits: int = 2) -> str:
    """A number to so many digits, with no exponent: 120, and not 1.2e+02."""
    return f"{float(f'{value:.{digits}g}') + 0:.12f}".rstrip("0").removesuffix(".")


def on_clock(seconds: float, decimals: int = 6) -> str:
    """A time on any clock, with all of its whole seconds: 1700000100.5, and not 1.7e+09."""
    return f"{round(seconds, decimals) + 0:.{decimals}f}".rstrip("0").removesuffix(".")


def span_text(start: float, stop: float) -> str:
    """A stretch of time on any clock, to the millisecond."""
    return f"from {on_clock(start, 3)} to {on_clock(stop, 3)} s"


def time_text(seconds: float) -> str:
    """A short time, as in "8.5 ms", "120 ms" and "6.21 s"."""
    if abs(seconds) >= 0.9995:
        return f"{rounded(seconds, 3)} s"
    return f"{rounded(1e3 * seconds, 2 if abs(seconds) < 0.1 else 3)} ms"


def unit_of_span(seconds: float) -> tuple[float, str]:
    """The seconds in the unit that suits a length of time, and its name."""
    units = (_YEAR, "years"), (_DAY, "days"), (_HOUR, "h")
    return next((unit for unit in units if seconds >= 2 * unit[0]), (1, "s"))


def span_in_words(seconds: float) -> str:
    """A length of time in the unit that suits it, as in "20 ms", "90 s", "24 h" and "7 days"."""
    length, name = unit_of_span(seconds)
    return time_text(seconds) if length == 1 else f"{rounded(seconds / length, 3)} {name}"


def duration_text(seconds: float, digits: int = 3) -> str:
    """That of a recording: in seconds, unless it lasts days."""
    if seconds <= _DAY:
        return f"{rounded(seconds, digits)} s"
    length, name = unit_of_span(seconds)
    return f"{rounded(seconds / length, min(digits, 2 if seconds < 100 * length else 3))} {name}"


def unit_of_rate(hertz: float) -> tuple[float, str]:
    """The seconds in the shortest unit that holds an event or so, and its name."""
    units = (1, "second"), (_HOUR, "hour"), (_DAY, "day")
    return next((unit for unit in units if hertz * unit[0] >= 1), (_YEAR, "year"))


def rate_text(hertz: float) -> str:
    """As in "92.9 Hz"; or if no neuron is so slow, "3.2 an hour" and "5.1 a year"."""
    if not 0 < hertz < _SLOWEST_IN_HERTZ:
        return f"{hertz:.3g} Hz"
    seconds, name = unit_of_rate(hertz)
    return f"{rounded(hertz * seconds)} {'an' if name == 'hour' else 'a'} {name}"


def rhythm_text(period: float) -> str:
    """What follows "a cycle": "of 24 h", or for a quick one "at 50 Hz"."""
    return f"at {rounded(1 / period, 4)} Hz" if period < 1 else f"of {span_in_words(period)}"
