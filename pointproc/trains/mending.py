"""Mending the small faults of spike times and of a signal's samples, and refusing large ones."""

from bisect import bisect_right

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, warn
from pointproc.tables.raw_input import DEGREES, RADIANS
from pointproc.trains.clock import spread

_MOST_MISPLACED = 0.05
_STEPS_OF_DATES = {86_400: "day", 3600: "hour", 60: "minute", 1: "second"}
_COARSE = 0.02  # a step over the mean interval, at which one event in 100 shares its date
_MOST_HELD = 1_000_000  # samples
_FASTEST_TURN = 30.0  # radians a second: no head or limb swings to and fro faster


class UnorderedError(InputError):
    """Values that cannot be the spike times of one train."""


def mend(times: Floats) -> tuple[slice | Integers, list[str]]:
    """The index that makes the times increase strictly, and a note for each kind of fault.

    Of several at one time, the first is kept.
    """
    if np.isinf(times).any():
        raise InputError("A spike time is infinite; remove it.")
    is_missing = np.isnan(times)
    if not is_missing.any() and (np.diff(times) > 0).all():
        return slice(None), []
    notes = [f"Dropped {is_missing.sum()} NaN of {len(times)} times."] if is_missing.any() else []
    known = np.flatnonzero(~is_missing)
    times, count = times[known], len(known)
    misplaced = n_out_of_order(times) if (np.diff(times) < 0).any() else 0
    _, firsts = np.unique(times, return_index=True)
    repeated = count - len(firsts)
    if misplaced > max(1, min(5, count // 8), count // 20):
        raise UnorderedError(f"{misplaced} of {count} times are out of order.")
    if repeated > max(5, count // 2):
        raise UnorderedError(f"{repeated} of {count} times are repeats.")
    if misplaced:
        notes.append(f"Sorted the times: {misplaced} of {count} out of order.")
    if repeated:
        notes.append(f"Dropped {repeated} repeated of {count} times.")
    return known[firsts], notes


def mend_events(
    times: Floats, magnitudes: Floats | None, *, are_dates: bool
) -> tuple[slice | Integers, list[str]]:
    """As `mend`; but a catalogue may come in any order, and of a tie its largest event is kept."""
    if magnitudes is None and not are_dates:
        return mend(times)
    order = np.lexsort((np.zeros(len(times)) if magnitudes is None else -magnitudes, times))
    kept, notes = mend(times[order])
    return order[kept], notes


def parted_dates(times: Floats) -> tuple[Floats, list[str]]:
    """Dates so coarse that events share one by chance, each moved to any time within its own.

    They keep their order. With fine dates, a repeat is likelier a row that was written twice.
    """
    known = np.flatnonzero(np.isfinite(times))
    order = known[np.argsort(times[known], kind="stable")]
    gaps = np.diff(times[order])
    step = next((step for step in _STEPS_OF_DATES if not (gaps % step).any()), 0)
    if gaps.all() or not gaps.any() or step < _COARSE * gaps.mean():
        return times, []
    parted = times.copy()
    parted[order] = np.sort(times[order] + step / 2 + spread(len(order), step))
    note = (
        f"{(gaps == 0).sum()} of {len(order)} events share their date with another, so every "
        f"event was put at a random time within its {_STEPS_OF_DATES[step]}."
    )
    return parted, [note]


def n_out_of_order(times: Floats) -> int:
    """How many lie outside the longest subsequence in order. Trials end to end have many."""
    tails: list[float] = []
    for time in times.tolist():
        place = bisect_right(tails, time)
        tails[place : place + 1] = [time]
    return len(times) - len(tails)


def mended(times: Floats, samples: Floats) -> tuple[Floats, Floats, list[str]]:
    """The samples at strictly increasing times, and a phrase for each kind of fault."""
    count = len(times)
    if np.isfinite(times).all() and (np.diff(times) > 0).all():
        return times, samples, []
    is_timed = np.isfinite(times)
    times, samples = times[is_timed], samples[is_timed]
    misplaced = n_out_of_order(times) if (np.diff(times) < 0).any() else 0
    distinct, firsts = np.unique(times, return_index=True)
    if misplaced > max(1, _MOST_MISPLACED * count):
        raise InputError(
            f"{misplaced} of its {count} times go back. If they start again in each trial, give a "
            "signal for each; else sort them."
        )
    counts = {
        "missing": count - len(times),
        "repeated": len(times) - len(distinct),
        "out of order": misplaced,
    }
    faults = [f"{n} of {count} timestamps {fault}" for fault, n in counts.items() if n]
    warn(f"Mended a signal: {', '.join(faults)}.")
    return distinct, samples[firsts], faults


def held(times: Floats, samples: Floats, until: float | None) -> tuple[Floats, Floats]:
    """Even samples of values that each hold until the next; the last for a usual step at least."""
    steps = np.diff(times)
    end = max(times[-1] + np.median(steps), -np.inf if until is None else until)
    step = max(np.quantile(steps, 0.05) / 50, (end - times[0]) / _MOST_HELD)
    even = np.arange(times[0], end, step)
    return even, samples[times.searchsorted(even, "right") - 1]


def angle_unit_of(stated: str) -> str | None:
    """Which of the two a source's word for its unit names, if either."""
    word = stated.strip().casefold()
    if word in ("deg", "degs", "degree", "degrees", "\u00b0"):
        return DEGREES
    return RADIANS if word in ("rad", "rads", "radian", "radians") else None


def beyond_a_turn(angles: Floats) -> bool:
    """Whether they reach further than radians do, unless those are unwrapped."""
    return bool(np.nanmax(np.abs(angles), initial=0) > 2.1 * np.pi)


def unit_of_wrapping(samples: Floats) -> str | None:
    """That of an angle, if one channel moves in small steps but for jumps of a whole turn."""
    if samples.size != len(samples) or len(values := samples[np.isfinite(samples)]) < 2:
        return None
    span = np.ptp(values)
    for unit, turn in (DEGREES, 360), (RADIANS, 2 * np.pi):
        if 0.95 * turn < span < 1.01 * turn:
            steps = np.abs(np.diff(values))
            return unit if steps.max() > 0.9 * turn and np.median(steps) < 0.1 * turn else None
    return None


def require_radians(times: Floats, angles: Floats) -> None:
    """Degrees stay within 360. So may unwrapped radians, but they never jump, or swing so fast."""
    if not 2.1 * np.pi < np.nanmax(np.abs(angles), initial=0) <= 360:
        return
    steps = np.diff(angles, axis=0)
    speeds = np.abs(steps) / np.diff(times)[:, None]
    turns_one_way = np.abs(np.nansum(steps)) > np.nansum(np.abs(steps)) / 2
    is_too_fast = np.nanquantile(speeds, 0.95) > _FASTEST_TURN and not turns_one_way
    cure = "If they are degrees, pass numpy.radians(angles) or add @degrees"
    if np.nanmax(np.abs(steps)) > 90 or is_too_fast:
        raise InputError(f"These angles look like degrees. {cure}; if not, take them modulo 2π.")
    warn(f"These angles go beyond 2π, and were read as unwrapped radians. {cure}.")


def unwrapped(angles: Floats) -> Floats:
    """Each channel without its jumps of a turn. A lost sample stays lost, and loses no other."""
    found = floats(angles).copy()
    for channel in found.T:
        is_known = ~np.isnan(channel)
        channel[is_known] = np.unwrap(channel[is_known])
    return found
