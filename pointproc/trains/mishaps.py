"""Faults of a recording that no model should be asked to explain.

They are a unit that arrives late or is lost, gaps, and doubled spikes.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from pointproc._arrays import Floats
from pointproc._words import on_clock
from pointproc.trains.observed import trial_index, watched_until_spikes, window_limits
from pointproc.trains.spike_train import SpikeTrain
from pointproc.trains.timeline import recording_zeros
from pointproc.trains.trials import Train, Trials

Gap = tuple[float, float]
Explains = Callable[[float, float], bool]

DOUBLED = "counted twice"
_FEWEST_WHILE_HELD = 30  # spikes
_STRAY_SHARE = 0.02  # of its rate, that may be left of a unit that is not there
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
    found = _absence(train, is_explained), _gap(train, shared, is_explained), _doubles(train)
    return [mishap for mishap in found if mishap]


def _absence(train: Train, is_explained: Explains) -> Mishap | None:
    """A silence at the start or the end that is far longer than any while the unit fires."""
    if train.n_spikes < _FEWEST_WHILE_HELD:
        return None
    times = watched_until_spikes(train)
    first = _n_strays(times)
    last = len(times) - 1 - _n_strays(train.duration - times[::-1])
    if last - first + 1 < _FEWEST_WHILE_HELD:
        return None
    rate = (last - first) / (times[last] - times[first])
    shortest = _LEAST_RATIO * np.diff(times[first : last + 1]).max()

    def is_absent(start: float, stop: float, n_strays: int) -> bool:
        is_silent = stop - start >= shortest and n_strays <= _STRAY_SHARE * rate * (stop - start)
        return is_silent and not is_explained(start, stop)

    is_late = is_absent(0, times[first], first)
    is_lost = is_absent(times[last], train.duration, len(times) - 1 - last)
    if not (is_late or is_lost):
        return None
    cut = _cut_by_trials if isinstance(train, Trials) and train.aligned else _cut_by_times
    events, cure = cut(train, first if is_late else None, last if is_lost else None)
    words = f"The unit {', and '.join(events)}. While it is held its rate is {rate:.3g} Hz."
    return Mishap("lost" if is_lost else "arrives late", words, cure)


def _n_strays(times: Floats) -> int:
    """How many spikes come before a step from a few strays to the usual rate, by its likelihood."""
    lower, upper = np.quantile(times, [0.1, 0.9])
    rate = 0.8 * len(times) / (upper - lower)
    return int(np.argmax(rate * times + np.log(_STRAY_SHARE) * np.arange(len(times))))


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
    zeros = recording_zeros(train.parts)
    starts, stops = window_limits(train) + (0 if zeros is None else zeros)
    events = []
    spans = []
    kept_from = kept_until = ""
    if first is not None:
        trial = trial_index(train)[first]
        events.append(f"arrives late, in trial {trial} counting from 0")
        spans.append((starts[0], stops[trial]))
        kept_from = str(trial + 1)
    if last is not None:
        trial = trial_index(train)[last]
        events.append(f"is lost in trial {trial} counting from 0")
        spans.append((starts[trial], stops[-1]))
        kept_until = str(trial)
    cure = f"Leave the silent trials out with trials[{kept_from}:{kept_until}]"
    if zeros is not None and (np.diff(zeros) > 0).all():
        flags = " ".join(f"--skip {on_clock(a, 3)}:{on_clock(b, 3)}" for a, b in spans)
        cure += f", or with {flags} beside --align"
    return events, f"{cure}."


def _gap(train: Train, shared: Sequence[Gap], is_explained: Explains) -> Mishap | None:
    if not isinstance(train, SpikeTrain) or len(train) < 2:
        return None
    common = [(a, b) for a, b in shared if train.times[0] <= a and b <= train.times[-1]]
    silences = common or _gaps(train.times, pooled=False)
    gaps = [(a, b) for a, b in silences if not is_explained(a - train.start, b - train.start)]
    if not gaps:
        return None
    rate = (len(train) - 1 - len(gaps)) / (train.duration - sum(b - a for a, b in gaps))
    # Rounded inward, so that the option cuts out no spike.
    spans = [
        (f"{np.ceil(a * 1e3 + 0.01) / 1e3:.3f}", f"{np.floor(b * 1e3 - 0.01) / 1e3:.3f}")
        for a, b in gaps
    ]
    listed = ", ".join(f"from {a} to {b} s" for a, b in spans[:_MOST_LISTED])
    if len(gaps) > _MOST_LISTED:
        listed += f" and {len(gaps) - _MOST_LISTED} more"
    what, them = ("A gap", "it") if len(gaps) == 1 else (f"{len(gaps)} gaps", "them")
    flags = " ".join(f"--skip {a}:{b}" for a, b in spans)
    pairs = f"({', '.join(spans[0])})"
    if len(gaps) > 1:
        pairs += ", ..."
    return Mishap(
        "gap",
        f"{what} in the recording: {'every unit' if common else 'it'} is silent {listed}. "
        f"Without {them} the rate is {rate:.3g} Hz.",
        f"Cut {them} out with {flags}, or pp.read(..., skip=[{pairs}]).",
    )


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
        by_chance = stats.binom.sf(len(short) - 1, len(short) + next_up, 1 / 3)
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
