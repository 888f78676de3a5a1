"""When the units were observed. Silence is evidence only while something was being recorded."""

from collections.abc import Iterable, Sequence

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import warn
from pointproc._words import counted, on_clock, span_text
from pointproc.io.found import Options, RawTrain
from pointproc.io.spans import Span
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.mishaps import shared_gaps
from pointproc.trains.spike_train import unchecked_train

_MOST_MISSING = 20  # spikes, that a silence may lack at the usual rate
_LONGEST_OVER_ANY = 3  # times the longest silence between two spikes
_NEARLY_ALL = 0.9  # of the units


def recorded(trains: Iterable[Floats], stated: Span) -> Span:
    """The stated span, less either end in which nothing at all fires for far too long."""
    fired = [times[np.isfinite(times)] for times in trains]
    pooled = np.concatenate([np.empty(0), *fired])
    if len(pooled) < 2:
        return stated
    start, stop = stated
    first, last = float(pooled.min()), float(pooled.max())
    longest = _MOST_MISSING * (last - first) / (len(pooled) - 1)
    if max(first - start, stop - last) > longest:  # which spares most files the sorting
        longest = max(longest, _LONGEST_OVER_ANY * np.diff(np.sort(pooled)).max())
    return (first if first - start > longest else start, last if stop - last > longest else stop)


def unrecorded_in_words(stated: Span, found: Span, per_second: float = 1.0) -> str:
    """A note, or nothing if they are the same."""
    ends = zip(("before", "after"), stated, found, strict=True)
    cut = [f"{side} {on_clock(now / per_second, 3)} s" for side, was, now in ends if now != was]
    if not cut:
        return ""
    return f"No unit has a spike {' or '.join(cut)}, so that time is taken as not recorded."


def pauses(trains: Iterable[Floats]) -> list[Span]:
    """The times within a recording at which all of several units fall silent for far too long."""
    gaps = shared_gaps(unchecked_train(np.unique(times[np.isfinite(times)])) for times in trains)
    return [(np.nextafter(start, stop), np.nextafter(stop, start)) for start, stop in gaps]


def pauses_in_words(gaps: Sequence[Span]) -> str:
    """A note."""
    spans = ", ".join(span_text(*gap) for gap in gaps[:3])
    return f"No unit has a spike {spans}, so that time is taken as not recorded."


def share_one_window(units: Sequence[RawTrain], options: Options) -> None:
    """Give trains whose file states no window the span of the spikes of all units.

    Where the file does not show that they were recorded together, a unit keeps its own span if
    the shared one would give it a silence that it could hardly have had, unless nearly all the
    others fill it.
    """
    free = [found for found in units if not (found.windows or found.are_trials)]
    free = [found for found in free if not found.are_intervals and options.layout != "intervals"]
    fired = [found.parts[0] for found in units if not found.are_trials and len(found.parts[0])]
    if len(units) < 2 or not free or not fired:
        return
    whole = min(times[0] for times in fired), max(times[-1] for times in fired)
    span_it = [recorded(found.parts, whole) == whole for found in free]
    are_together = np.mean(span_it) >= _NEARLY_ALL
    n_apart = 0
    for found, spans_it in zip(free, span_it, strict=True):
        if found.is_simultaneous or are_together or spans_it:
            start = whole[0] if options.start is None else options.start
            found.windows = [(start, whole[1] if options.stop is None else options.stop)]
        else:
            n_apart += 1
    if n_apart and (options.start is None or options.stop is None):
        options.note(
            f"{n_apart} of {len(units)} units fire in only a part of the time {span_text(*whole)}, "
            "and are taken as observed only then; if all were recorded throughout, pass "
            "start=S and stop=S (--start S --stop S)."
        )


def watch_throughout(trains: dict[str, Train], stated: Floats | None) -> None:
    """Before aligning, give single trains, in place, the time in which the recording ran.

    A window that is only a unit's first spike to its last is widened. One that is stated loses an
    end in which none of several units fires. `stated` is a span that the file gives for them all.
    """
    singles = {name: train for name, train in trains.items() if isinstance(train, SpikeTrain)}
    limits = [(train.start, train.stop) for train in singles.values() if train.duration]
    spikes = [train.all_times for train in trains.values()]
    if stated is not None:
        limits.append((float(stated[0]), float(stated[1])))
    if not singles or not limits:
        return
    whole = float(np.min(limits)), float(np.max(limits))
    first, last = recorded(spikes, whole)
    are_several = sum(len(times) > 0 for times in spikes) > 1
    n_idle, is_cut = 0, False
    for name, train in singles.items():
        is_blank = not len(train) and not train.duration
        start = max(train.start, first) if are_several else train.start
        stop = min(train.stop, last) if are_several else train.stop
        start = first if is_blank or train.start in train.times[:1] else start
        stop = last if is_blank or train.stop in train.times[-1:] else max(start, stop)
        is_cut |= start > whole[0] or stop < whole[1]
        is_widened = start < train.start or stop > train.stop
        n_idle += is_widened and recorded([train.times], (start, stop)) != (start, stop)
        trains[name] = train.take(slice(None), start, stop).replacing(notes=train.notes)
    if is_cut and (note := unrecorded_in_words(whole, (first, last))):
        warn(note)
    if n_idle:
        warn(
            f"At the start or the end, {counted(n_idle, 'unit')} fell silent while others fired. "
            "That counts as silence; if a unit was lost, read it alone with --start and --stop."
        )
