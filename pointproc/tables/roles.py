"""Which of a table's columns has the times, which the values, and which only count its rows."""

import re
from dataclasses import replace

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, warn
from pointproc.tables import headers
from pointproc.tables.clock import (
    counts_samples,
    is_counting,
    is_regular,
    is_whole,
    rises,
    says_time,
    stated_unit,
)
from pointproc.tables.column import Column
from pointproc.tables.raw_input import EVENTS, SIGNAL, STEPS, RawInput
from pointproc.tables.time_units import per_second

_SAME_RATE = 0.05  # a relative difference
_WITH_A_UNIT = re.compile(r"[-+]?\d+([.,]\d+)? ?[^\d\s:]{1,5}")
SLOWEST_SAMPLING = 0.15  # seconds: even rows that come sooner than this are samples of a signal
FEWEST_SAMPLES = 100
# Numbers that stay within so many of its gaps, or this share of its span, of a column of times are
# times too.
_NEAR_GAPS, _NEAR_SHARE = 3, 0.05


def sorted_out(raw: RawInput) -> RawInput:
    """The same input with `times`, `samples` or both, in place of its columns."""
    if not raw.columns:
        return raw
    if len(raw.columns) == 1 and raw.samples is None:
        return _of_lone_column(raw, *next(iter(raw.columns.items())))
    numeric = {name: cells for name, cells in raw.columns.items() if _has_numbers(name, cells)}
    is_dense = any(_is_dense_clock(raw, name) for name in numeric)
    counters = [x for x in numeric if x != raw.chosen and _counts_rows(x, numeric, is_dense)]
    rest = [name for name in numeric if name not in counters]
    if raw.chosen is not None and _holds_times(raw, raw.chosen, [] if is_dense else rest):
        return _timed_by(raw, raw.chosen, [], EVENTS)
    clock = _clock(raw, [name for name in rest if name != raw.chosen], counters)
    values = [name for name in rest if name != clock and not _repeats(raw, name, clock)]
    if raw.chosen is not None:
        values = [raw.chosen]
    if clock is None:
        if len(values) == 1 and raw.samples is None:
            return _of_lone_column(raw, values[0], raw.columns[values[0]])
        return _with_values(raw, values)
    later_times = [name for name in values if _follows(raw.columns[name], raw.columns[clock])]
    are_episodes = headers.is_onset(clock) or (
        not is_dense and bool(later_times or any(map(headers.is_ending, rest)))
    )
    kind = EVENTS if are_episodes and raw.samples is None else None
    if kind == EVENTS and not raw.kind and not says_time(clock, raw.columns[clock]):
        _require_one_clock([clock, *(x for x in later_times if not _may_be_ending(x))])
    if kind == EVENTS and raw.chosen is not None and raw.kind is None:
        raise InputError(
            f"{raw.chosen} has a value for each of {raw.columns[clock].n_rows} events; align "
            f"the trials to those, or add @steps for a signal that holds each value until the next."
        )
    return _timed_by(raw, clock, values, raw.kind or kind)


def seconds_in(raw: RawInput, name: str) -> Floats:
    """A column as times. Its own unit comes first, then the table's, and last the spikes'."""
    cells = raw.columns[name]
    numbers = raw.numbers_in(name)
    unit = stated_unit(name, cells, raw.time_unit if isinstance(raw.time_unit, str) else None)
    if unit == headers.SAMPLES and raw.rate is None and not is_whole(numbers):
        unit = None
    if raw.kind == EVENTS and raw.rate and unit not in (None, headers.SAMPLES):
        raise InputError(
            f"Its times are stated to be in {unit}, but @{raw.rate:g} makes them sample numbers; "
            "leave out the rate, or rename the column."
        )
    may_be_counted = is_whole(numbers) or (raw.kind == EVENTS and raw.rate is not None)
    if unit == headers.SAMPLES or (unit is None and may_be_counted):
        rates = (raw.rate, raw.time_unit, raw.usual_time_unit)
        rate = next((rate for rate in rates if isinstance(rate, float)), None)
        if unit or raw.rate:
            unit = rate or unit
        elif rate and np.nanmax(numbers, initial=0) > rate:  # else all would lie within a second
            warn(
                f"Its whole-number times were read as samples at {rate:g} Hz; else end its name "
                "in _s."
            )
            unit = rate
    if unit == headers.SAMPLES:
        raise InputError("Its times are sample numbers; add their rate, as in onsets.csv@30000.")
    unit = unit or (raw.usual_time_unit if isinstance(raw.usual_time_unit, str) else "s")
    return numbers / (unit if isinstance(unit, float) else per_second(unit))


def _has_numbers(name: str, cells: Column) -> bool:
    return cells.numbers is not None and (
        says_time(name, cells) or not np.isnan(cells.numbers).all()
    )


def _follows(cells: Column, clock: Column) -> bool:
    """Whether numbers stay so near a column of times that they are times too."""
    numbers = floats(cells.numbers)
    times = floats(clock.numbers)
    if np.isfinite(numbers + times).sum() < 3 or not (rises(cells) and rises(clock)):
        return False
    span = np.nanmax(times) - np.nanmin(times)
    near = max(_NEAR_GAPS * span / len(times), _NEAR_SHARE * span)
    return bool(np.nanmedian(np.abs(numbers - times)) < near)


def _is_dense_clock(raw: RawInput, name: str) -> bool:
    """Whether a column's times come too evenly and too fast for its rows to be episodes."""
    cells = raw.columns[name]
    times = floats(cells.numbers)
    unit = headers.time_unit_in(name)
    if counts_samples(name, cells) or headers.is_onset(name) or not is_regular(times):
        return False
    unit = None if unit == headers.SAMPLES else unit
    step = np.nanmedian(np.diff(times)) / (1 if cells.in_seconds else per_second(unit or "s"))
    return bool(step < SLOWEST_SAMPLING)


def _counts_rows(name: str, numeric: dict[str, Column], is_dense: bool) -> bool:
    """Whether it numbers rows, trials or frames. Beside dense times, "channel" may be a signal."""
    numbers = floats(numeric[name].numbers)
    if says_time(name, numeric[name]) or not is_whole(numbers):
        return False
    if headers.has_role(name, "trial") or counts_samples(name, numeric[name]):
        return True
    if headers.is_label(name):
        return not is_dense or is_counting(numbers) or not (np.diff(numbers) < 0).any()
    if headers.is_index(name) and name.casefold() != "x":
        return True
    return is_counting(numbers) and (
        name == next(iter(numeric)) or headers.is_name(name) or headers.is_index(name)
    )


def _may_be_ending(name: str) -> bool:
    return name.isdecimal() or headers.is_ending(name)


def _require_one_clock(names: list[str]) -> None:
    if len(names) > 1:
        raise InputError(
            f"Any of {', '.join(names)} could be its times; name one, as in FILE:{names[1]}, or "
            "give that column alone."
        )


def _holds_times(raw: RawInput, name: str, others: list[str]) -> bool:
    """Whether the column that was named has events, and not the values of a signal."""
    cells = raw.columns[name]
    if raw.kind is not None or cells.numbers is None:
        return raw.kind == EVENTS or cells.numbers is None
    if not rises(cells):
        return False
    if says_time(name, cells) or headers.time_unit_in(name):
        return True
    beside = {other: raw.columns[other] for other in others if other != name}
    # Columns of unequal lengths are lists of events, unless one is named as a clock.
    lengths = {int(np.isfinite(floats(each.numbers)).sum()) for each in (cells, *beside.values())}
    are_lists = len(lengths) > 1 and all(
        rises(x) and not says_time(k, x) for k, x in beside.items()
    )
    return (are_lists and not raw.rate) or any(_follows(cells, each) for each in beside.values())


def _clock(raw: RawInput, names: list[str], counters: list[str]) -> str | None:
    columns = raw.columns
    named = [name for name in names if says_time(name, columns[name])]
    named = [name for name in named if not headers.is_ending(name)] or named
    named = [name for name in named if rises(columns[name])] or named[:1]
    named.sort(key=lambda name: not headers.time_unit_in(name))
    named = [name for name in named if not np.isnan(floats(columns[name].numbers)).all()] or named
    _require_one_clock(named[:1] + [x for x in named[1:] if not _repeats(raw, x, named[0])])
    if named:
        return named[0]
    in_samples = [name for name in counters if headers.time_unit_in(name) == headers.SAMPLES]
    if in_samples and (raw.rate or not is_counting(floats(columns[in_samples[0]].numbers))):
        return in_samples[0]
    rising = [name for name in names if rises(columns[name]) and not headers.is_quantity(name)]
    stated = [name for name in rising if headers.time_unit_in(name)]
    if stated or raw.rate or (len(names) == 1 and raw.chosen is None and raw.samples is None):
        return next(iter(stated), None)
    # With nothing stated, times come first or are evenly spaced.
    guesses = (x for x in rising if x == names[0] or is_regular(floats(columns[x].numbers)))
    guess = next(guesses, None)
    if guess and not guess.isdecimal():
        warn(f"No column is named as time, so {guess} was taken for it, as it rises.")
    return guess


def _repeats(raw: RawInput, name: str, clock: str | None) -> bool:
    """Whether a column gives the same times as the clock, in another unit or from another start."""
    if clock is None or not says_time(name, raw.columns[name]):
        return False
    one, other = (floats(raw.columns[each].numbers) for each in (name, clock))
    both = np.isfinite(one) & np.isfinite(other)
    if both.sum() < 3 or not _is_sampled(raw, clock):
        return both.sum() > 0 and any(
            np.allclose(one[both], other[both] * 1e3**k) for k in range(-3, 4)
        )
    return bool(np.corrcoef(one[both], other[both])[0, 1] > 1 - 1e-6)


def _is_sampled(raw: RawInput, clock: str) -> bool:
    """Whether the rows come too evenly and too many to be episodes."""
    times = floats(raw.columns[clock].numbers)
    return (
        len(times) >= FEWEST_SAMPLES
        and is_regular(times)
        and not headers.is_onset(clock)
        and not any(map(headers.is_ending, raw.columns))
    )


def _of_lone_column(raw: RawInput, name: str, cells: Column) -> RawInput:
    """With a rate it is a signal, unless it can only be sample numbers."""
    numbers = raw.numbers_in(name)
    is_times = says_time(name, cells) or headers.time_unit_in(name) == headers.SAMPLES
    is_counted = is_whole(numbers) and rises(cells) and not (np.diff(numbers) < 0).any()
    if not raw.kind and (headers.is_label(name) and is_counting(numbers)):
        raise InputError(f"Its only column, {name}, counts rows; add a column of times.")
    has_rate = raw.rate or (isinstance(raw.time_unit, float) and not rises(cells))
    is_signal = headers.is_quantity(name) or (has_rate and not (is_times or is_counted))
    if raw.kind in (SIGNAL, STEPS) or (is_signal and not raw.kind):
        return _with_values(raw, [name])
    return _timed_by(raw, name, [], raw.kind or (EVENTS if is_times else None))


def _with_values(raw: RawInput, names: list[str]) -> RawInput:
    rate = raw.rate or (raw.time_unit if isinstance(raw.time_unit, float) else None)
    if not names and raw.samples is None:
        raise InputError(
            f"It has no times or values among {', '.join(raw.columns)}; check the file."
        )
    samples = raw.samples
    if samples is None:
        _name_numbers_in_text(raw)
        samples = np.column_stack([raw.numbers_in(name) for name in names])
        raw = replace(raw, value_unit=raw.value_unit or headers.angle_unit_in(names[0]))
    return replace(
        raw, columns={}, chosen=None, samples=samples, rate=rate, origin=_origin(raw, names)
    )


def _name_numbers_in_text(raw: RawInput) -> None:
    """Text is no part of a signal, but cells such as "54.6 dB" were surely meant to be."""
    for name, cells in raw.columns.items():
        first = next(filter(None, cells.labels or ()), "")
        if raw.chosen is None and cells.numbers is None and _WITH_A_UNIT.fullmatch(first):
            warn(f"The column {name} is text, as in {first!r}, and was left out; remove its unit.")


def _timed_by(raw: RawInput, clock: str, values: list[str], kind: str | None) -> RawInput:
    times = seconds_in(raw, clock)
    if kind == EVENTS or (not values and raw.samples is None):
        origin = _origin(raw, [clock])
        times = _without_fillers(times, raw.columns[clock])
        return replace(
            raw, columns={}, chosen=None, samples=None, times=times, kind=kind, origin=origin
        )
    is_counted = np.allclose(times * (raw.rate or 0), raw.columns[clock].values, equal_nan=True)
    if raw.rate and not is_counted and is_regular(times):
        _require_same_rate(raw.rate, times, clock)
    found = _with_values(raw, [] if raw.samples is not None else values)
    return replace(
        found,
        times=times,
        kind=kind,
        origin=f"{found.origin}, timed by column {clock}".lstrip(", "),
    )


def _require_same_rate(rate: float, times: Floats, clock: str) -> None:
    ticks = np.nanmedian(np.diff(times)) * rate
    if abs(ticks - 1) > _SAME_RATE:
        raise InputError(
            f"Its column {clock} gives {rate / ticks:.4g} rows a second, but its rate is stated as "
            f"{rate:g} Hz; leave out the rate, or mend the column's unit."
        )


def _without_fillers(times: Floats, cells: Column) -> Floats:
    """Among times that rise, a 0 or a -1 that comes after later ones stands for none."""
    numbers = floats(cells.numbers)
    is_filler = np.isin(numbers, (0, -1)) & (np.fmax.accumulate(numbers) > 0)
    others = numbers[~is_filler & np.isfinite(numbers)]
    are_in_order = len(others) > 2 and (np.diff(others) >= 0).all()
    return np.where(is_filler, np.nan, times) if are_in_order else times


def _origin(raw: RawInput, names: list[str]) -> str:
    listed = ", ".join(filter(None, names[:8])) + (", ..." if len(names) > 8 else "")
    columns = f"column{'s' if len(names) > 1 else ''} {listed}" if listed else ""
    return " of ".join(filter(None, [columns, raw.origin]))
