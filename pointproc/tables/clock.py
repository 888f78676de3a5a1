"""Whether a column holds times, and in what unit: what its table states, before any guess."""

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.tables import headers
from pointproc.tables.column import Column
from pointproc.tables.time_units import per_second

_MOSTLY = 0.9


def stated_unit(name: str, cells: Column, of_table: str | float | None) -> str | float | None:
    """A column's unit of time: a word, `headers.SAMPLES` or a sampling rate.

    A rate in the table applies to sample numbers only. Two words that differ are an error.
    """
    if cells.in_seconds:
        return "s"
    own = headers.time_unit_in(name)
    if own == headers.SAMPLES and not counts_samples(name, cells):
        own = None
    if isinstance(of_table, float):
        is_counted = own == headers.SAMPLES or (own is None and is_whole(cells.values))
        return of_table if is_counted else own
    are_words = own and of_table and headers.SAMPLES not in (own, of_table)
    if are_words and per_second(str(own)) != per_second(str(of_table)):
        raise InputError(
            f"The column {name!r} is in {own} by its name, but the table says that its times are "
            f"in {of_table}; mend the one that is wrong."
        )
    return own or of_table


def require_agreement(first: str | float | None, second: str | float | None, cure: str) -> None:
    """Of two statements about the same times: two units, or two sampling rates."""
    if not first or not second or headers.SAMPLES in (first, second):
        return
    scales = {per_second(x) if isinstance(x, str) else x for x in (first, second)}
    if type(first) is type(second) and len(scales) > 1:
        one, other = (x if isinstance(x, str) else f"samples at {x:g} Hz" for x in (first, second))
        raise InputError(f"It states that its times are in {one}, and also in {other}; {cure}.")


def counts_samples(name: str, cells: Column) -> bool:
    """Whether it numbers samples or frames. Fractional "frame_times" are times, and no count."""
    if headers.time_unit_in(name) != headers.SAMPLES:
        return False
    return is_whole(cells.values) or not headers.is_plain_time(headers.words(name)[-1])


def says_time(name: str, cells: Column) -> bool:
    """By its type or its name. "led_on" may name a state, so such a column must rise too."""
    is_onset = headers.is_onset(name) and ("on" not in headers.words(name) or rises(cells))
    is_named = (headers.is_time(name) or is_onset) and not counts_samples(name, cells)
    return cells.in_seconds or is_named


def rises(cells: Column) -> bool:
    """Whether its numbers mostly go up, as times do."""
    steps = np.diff(cells.values[np.isfinite(cells.values)])
    return not len(steps) or bool(np.mean(steps >= 0) >= _MOSTLY and np.mean(steps > 0) >= 0.3)


def is_whole(numbers: Floats) -> bool:
    """Whether none has a fraction."""
    return not (numbers % 1 > 0).any()


def is_regular(times: Floats) -> bool:
    """Whether most steps are about as long as each other, as those of a sampled signal are."""
    steps = np.diff(times[np.isfinite(times)])
    return len(steps) > 0 and bool(
        np.median(np.abs(steps - np.median(steps))) < 0.25 * np.median(steps)
    )


def is_counting(numbers: Floats) -> bool:
    """Whether they are whole and mostly go up by one, as row numbers do even after a filter."""
    return len(numbers) > 1 and is_whole(numbers) and bool(np.mean(np.diff(numbers) == 1) >= 0.5)
