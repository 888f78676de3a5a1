"""Faults of a recording that no model should be asked to explain.

They are a unit that arrives late, fades or is lost, gaps, and doubled spikes.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Floats, Integers, floats
from pointproc._words import on_clock
from pointproc.trains.fading import fading
from pointproc.trains.observed import trial_index, watched_until_spikes, window_limits
from pointproc.trains.spike_train import SpikeTrain
from pointproc.trains.timeline import recording_zeros
from pointproc.trains.trials import Train, Trials

Gap = tuple[float, float]
Explains = Callable[[float, float], bool]

DOUBLED, FADING = "counted twice", "fading"
_FEWEST_WHILE_HELD = 30  # spikes
_STRAY_SHARE = 0.05  # of its rate, that may be left of a unit that is not there
_CLEAR_NATS = 20.0  # by which some firing ends a silence; half of it opens one
_MOST_STRAYS = 5000  # that are followed from one long wait
_MOST_GAPS = 200
_LEAST_RATIO = 8  # of a gap to the longest ordinary silence
_LIMITS_OF_A_DOUBLE = (0.00016, 0.00032, 0.00064)  # seconds; no neuron fires again so soon
_MOST_LISTED = 3


class Mishap(NamedTuple):
    """A fault in words, and the option that removes it."""

    kind: str
    words: str
    cure: str


def _gaps(times: Floats, *, pooled: bool) -> list[Gap]:
    """Silences far longer than any other, between long runs of firing.

    A place cell's silences are many, or of every length, or between short runs of spikes.
    """
    intervals = np.diff(times)
    longest = np.argsort(-intervals)[: 1 + (5 if pooled else _MOST_GAPS)]
    for count in range(len(longest) - 1, 0, -1):
        ratio = intervals[longest[count - 1]] / max(intervals[longest[count]], 1e-300)
        if ratio < _LEAST_RATIO:
            continue
        places = np.sort(longest[:count])
        run_lengths = np.diff(np.r_[-1, places, len(intervals)])
        # A stray spike may split one gap in two.
        run_lengths = run_lengths[run_lengths > 2]
        firing = np.median(run_lengths) if len(run_lengths) else 0
        if pooled:  # many units are seldom silent together by chance
            is_gap = firing >= 200
        else:
            is_extreme = ratio >= 100 and firing >= 30 and count <= 2
            is_gap = is_extreme or (ratio >= 10 and firing >= 120)
        if is_gap:
            return [(float(times[place]), float(times[place + 1])) for place in places]
    return []


def shared_gaps(trains: Iterable[Train]) -> list[Gap]:
    """The times at which all of several units fall silent at once."""
    spikes = [train.times for train in trains if isinstance(train, SpikeTrain) and len(train) > 9]
    if len(spikes) < 2:
        return []
    gaps = _gaps(np.sort(np.concatenate(spikes)), pooled=True)
    # Where units only begin or end, they were not recorded together.
    return [
        (a, b) for a, b in gaps if sum(times[0] <= a and b <= times[-1] for times in spikes) > 1
    ]


def mishaps(
    train: Train, shared: Sequence[Gap] = (), is_explained: Explains = lambda *gap: False
) -> list[Mishap]:
    """What went wrong with a recording. `shared` are the gaps of all the units of its file.

    A silence for which `is_explained(start, stop)` holds is the neuron's own. Those times are
    counted through the windows, laid end to end.
    """
    faded = _fading(train)  # whose cure also removes any silence that it ends in
    found = [*([faded] if faded else _silences(train, shared, is_explained)), _doubles(train)]
    return [mishap for mishap in found if mishap]


def _fading(train: Train) -> Mishap | None:
    if (found := fading(train)) is None:
        return None
    words = (
        "The electrode is losing it: where its amplitudes sink to the threshold, only "
        f"{found.share_left:.0%} of its rate is left. That is not the neuron's own change."
    )
    if recording_zeros(train.parts) is None:
        return Mishap(FADING, words, "Keep only the trials in which its amplitudes are large.")
    start, stop = on_clock(found.start, 3), on_clock(found.stop, 3)
    return Mishap(FADING, words, f"Keep the time when it is held: --start {start} --stop {stop}.")


def _silences(train: Train, shared: Sequence[Gap], is_explained: Explains) -> list[Mishap]:
    """Those at the ends and those within, that are far longer than any while the unit fires."""
    if train.n_spikes < 2:
        return []
    held = _without_strays(watched_until_spikes(train), train.duration)
    times = watched_until_spikes(train)[held]
    common = []
    if isinstance(train, SpikeTrain):
        spanned = [(a, b) for a, b in shared if train.times[0] <= a and b <= train.times[-1]]
        common = [(a - train.start, b - train.start) for a, b in spanned]
    gaps = [gap for gap in common or _gaps(times, pooled=False) if not is_explained(*gap)]

    waits = np.diff(times)
    with_gaps = times.searchsorted([(a + b) / 2 for a, b in gaps]).clip(1, len(waits)) - 1
    shortest = _LEAST_RATIO * np.delete(waits, with_gaps).max(initial=0)

    def is_absent(start: float, stop: float) -> bool:
        is_long = len(held) >= _FEWEST_WHILE_HELD and stop - start >= shortest > 0
        return is_long and not is_explained(start, stop)

    is_late = is_absent(0, times[0])
    is_lost = is_absent(times[-1], train.duration)
    span = (times[-1] if is_lost else train.duration) - (times[0] if is_late else 0)
    rate = (len(waits) - len(gaps)) / max(span - sum(b - a for a, b in gaps), 1e-300)

    found = []
    if is_late or is_lost:
        cut = _cut_by_trials if _is_aligned(train) else _cut_by_times
        events, cure = cut(train, held[0] if is_late else None, held[-1] if is_lost else None)
        words = f"The unit {', and '.join(events)}. While it is held its rate is {rate:.3g} Hz."
        found.append(Mishap("lost" if is_lost else "arrives late", words, cure))
    if gaps:
        where, cure = (_gaps_by_trials if _is_aligned(train) else _gaps_by_times)(train, gaps)
        if len(where) > _MOST_LISTED:
            where[_MOST_LISTED:] = [f"and {len(where) - _MOST_LISTED} more"]
        what, them = ("A gap", "it") if len(gaps) == 1 else (f"{len(gaps)} gaps", "them")
        words = f"{what} in the recording: {'every unit' if common else 'it'} is silent "
        words += f"{', '.join(where)}. Without {them} the rate is {rate:.3g} Hz."
        found.append(Mishap("gap", words, f"Cut {them} out with {cure}."))
    return found


def _is_aligned(train: Train) -> bool:
    return isinstance(train, Trials) and train.aligned


def _without_strays(times: Floats, duration: float) -> Integers:
    """The numbers of the spikes that are not among a few within a long silence.

    A silence grows from a long wait, as far as a few strays are likelier than the usual rate.
    """
    lower, upper = np.quantile(times, [0.1, 0.9])
    rate = 0.8 * len(times) / max(upper - lower, 1e-300)
    waits = np.diff(np.r_[0, times, duration])
    nats = (1 - _STRAY_SHARE) * rate * waits + np.log(_STRAY_SHARE)
    is_held = np.ones(len(times), bool)
    if len(times) >= _FEWEST_WHILE_HELD:
        long = np.flatnonzero(nats > _CLEAR_NATS / 2)
        nats[[0, -1]] += _CLEAR_NATS / 2  # one that runs to an edge needs no return to firing
        for wait in long[np.argsort(-nats[long])[:_MOST_GAPS]].tolist():
            first = wait - _n_more_waits(nats[:wait][::-1])
            last = wait + _n_more_waits(nats[wait + 1 :])
            if last - first <= _STRAY_SHARE * rate * waits[first : last + 1].sum():
                is_held[first:last] = False
    return np.flatnonzero(is_held) if is_held.sum() > 1 else np.arange(len(times))


def _n_more_waits(nats: Floats) -> int:
    """How many of these belong to the silence that they adjoin, given what each says for it."""
    running = np.r_[0, np.cumsum(nats[:_MOST_STRAYS])]
    has_ended = np.logical_or.accumulate(np.maximum.accumulate(running) - running > _CLEAR_NATS)
    return int(running[~has_ended].argmax())


def _cut_by_times(train: Train, first: int | None, last: int | None) -> tuple[list[str], str]:
    """When a unit comes and goes, at the spikes of these numbers; and how to keep the time between.

    Times are rounded outward, so that the options cut out no spike of it.
    """
    events = []
    options = {}
    if first is not None:
        options["start"] = on_clock(np.floor(train.all_times[first] * 1e3 - 0.01) / 1e3, 3)
        events.append(f"arrives late, at {options['start']} s")
    if last is not None:
        options["stop"] = on_clock(np.ceil(train.all_times[last] * 1e3 + 0.01) / 1e3, 3)
        events.append(f"is lost at {options['stop']} s")
    flags = " ".join(f"--{name} {time}" for name, time in options.items())
    keywords = ", ".join(f"{name}={time}" for name, time in options.items())
    return events, f"Cut the silence out with {flags}, or pp.read(..., {keywords})."


def _cut_by_trials(train: Train, first: int | None, last: int | None) -> tuple[list[str], str]:
    """The same for aligned trials. One in which the unit comes or goes is cut out too."""
    owners = trial_index(train)
    events = []
    spans = []
    kept_from = kept_until = ""
    if first is not None:
        events.append(f"arrives late, in trial {owners[first]} counting from 0")
        spans.append((0, owners[first]))
        kept_from = str(owners[first] + 1)
    if last is not None:
        events.append(f"is lost in trial {owners[last]} counting from 0")
        spans.append((owners[last], -1))
        kept_until = str(owners[last])
    indexing = f"trials[{kept_from}:{kept_until}]"
    return events, f"Leave the silent trials out with {indexing}{_or_skipping(train, spans)}."


def _or_skipping(train: Train, spans: Sequence[tuple[int, int]]) -> str:
    """The flags that leave out the trials from one number to another, if they are on one clock."""
    zeros = recording_zeros(train.parts)
    if zeros is None or (np.diff(zeros) <= 0).any():
        return ""
    starts, stops = window_limits(train) + zeros
    flags = [f"--skip {on_clock(starts[a], 3)}:{on_clock(stops[b], 3)}" for a, b in spans]
    return f", or with {' '.join(flags)} beside --align"


def _in_windows(train: Train, gaps: Sequence[Gap]) -> tuple[Integers, Floats]:
    """For each end of each gap, which are counted through the windows: its window, and its time."""
    starts, stops = window_limits(train)
    watched = np.cumsum(stops - starts)
    windows = watched[:-1].searchsorted(gaps)
    return windows, stops[windows] - (watched[windows] - floats(gaps))


def _gaps_by_trials(train: Train, gaps: Sequence[Gap]) -> tuple[list[str], str]:
    """Where each is, and how to cut them out."""
    spans = [(first, last) for first, last in _in_windows(train, gaps)[0].tolist()]
    where = [f"from trial {first} to {last} counting from 0" for first, last in spans]
    return where, f"trials[mask], for a mask that is False there{_or_skipping(train, spans)}"


def _gaps_by_times(train: Train, gaps: Sequence[Gap]) -> tuple[list[str], str]:
    """The same in seconds. They are rounded inward, so that the option cuts out no spike."""
    spans = [
        (f"{np.ceil(a * 1e3 + 0.01) / 1e3:.3f}", f"{np.floor(b * 1e3 - 0.01) / 1e3:.3f}")
        for a, b in _in_windows(train, gaps)[1]
    ]
    flags = " ".join(f"--skip {a}:{b}" for a, b in spans)
    pairs = f"({', '.join(spans[0])}){', ...' if len(gaps) > 1 else ''}"
    return [f"from {a} to {b} s" for a, b in spans], f"{flags}, or pp.read(..., skip=[{pairs}])"


def _doubles(train: Train) -> Mishap | None:
    """Very short intervals that stand apart: few come just after them, as they would by chance."""
    intervals = train.intervals
    found = {}  # the doubled spikes' intervals, by the limit that they are under
    for limit in _LIMITS_OF_A_DOUBLE:
        short = intervals[intervals <= limit]
        next_up = int(((intervals > limit) & (intervals <= 3 * limit)).sum())
        rest = intervals[intervals > limit]
        if len(short) < 3 or len(rest) < 10 or np.median(rest) < 5 * limit:
            continue
        # At an even density, a third of those up to three limits would be under one.
        by_chance = special.bdtrc(len(short) - 1, len(short) + next_up, 1 / 3)
        if by_chance < 1e-4 and len(short) > 2.5 * next_up:
            found[limit] = short
    if not found:
        return None
    limit = max(found, key=lambda each: len(found[each]))
    count = len(found[limit])
    apart = float(np.median(found[limit]))
    return Mishap(
        DOUBLED,
        f"{count} of {train.n_spikes} spikes look counted twice: each follows another by about "
        f"{1e3 * apart:.2g} ms, sooner than a neuron can fire.",
        f"Drop them with --dead-time {limit:g}, or pp.read(..., dead_time={limit:g}), and check "
        "the spike sorting.",
    )
