"""Peaks and pauses of a few milliseconds in aligned trials, which coarse bins would blur."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc.trains.observed import usual_window, window_limits
from pointproc.trains.trials import Trials

_BINS = 2**14
_LONGEST_SHARE = 1 / 64  # of the window
_WIDTH_RATIO = 2**0.5
_AROUND = 8  # the widths on each side, with whose rate a stretch is compared
_MOST_FOUND = 30  # as in a train of light pulses
_WORTH_A_LOOK = 0.5  # a p-value


class Stretch(NamedTuple):
    """A stretch of the time in a trial whose rate stands apart from that around it."""

    start: float
    stop: float
    p_value: float  # for Poisson spikes
    n_searched: float  # independent stretches


def brief_changes(trials: Trials) -> list[Stretch]:
    """Those that stand out most and do not overlap, the clearest first."""
    return trials.memo.get("brief changes", lambda: _search(trials))


def _search(trials: Trials) -> list[Stretch]:
    edges = _edges(trials)
    n_bins = len(edges) - 1
    longest = int(n_bins * _LONGEST_SHARE)
    if not longest:
        return []
    n_widths = int(np.log(longest) / np.log(_WIDTH_RATIO)) + 1
    widths = np.unique(np.rint(_WIDTH_RATIO ** np.arange(n_widths)).astype(np.int64))
    seen = floats(np.sort(trials.all_times).searchsorted(edges))
    starts, stops = np.sort(window_limits(trials), axis=1)
    n_watching = starts.searchsorted(edges[:-1], "right") - stops.searchsorted(edges[1:])
    watched = np.r_[0, np.cumsum(np.maximum(n_watching, 1))]
    deviances = floats([_deviances(seen, watched, width) for width in widths])

    n_searched = float((n_bins / widths).sum())
    found = []
    for _ in range(_MOST_FOUND):
        row, first = np.unravel_index(deviances.argmax(), deviances.shape)
        end = first + widths[row]
        p_value = -np.expm1(-n_searched * special.chdtrc(1, deviances[row, first]))
        if p_value > _WORTH_A_LOOK:
            break
        found.append(Stretch(float(edges[first]), float(edges[end]), float(p_value), n_searched))
        for others, width in zip(deviances, widths, strict=True):
            others[max(first - width + 1, 0) : end] = 0
    return found


def _edges(trials: Trials) -> Floats:
    """Of the finest bins. Each holds a whole number of the clock's ticks, with none on its edge."""
    start, stop = usual_window(trials)
    width = (stop - start) / _BINS
    if tick := trials.clock_tick:
        width = tick * np.ceil(width / tick - 1e-6)
        start += (trials.all_times[0] - start + tick / 2) % tick
    return floats(start + width * np.arange(int((stop - start) / width + 1e-6) + 1))


def _deviances(seen: Floats, watched: Floats, width: int) -> Floats:
    """For the stretch that starts at each bin: the deviance of its rate from that on either side.

    The side that is more like it counts, so the edge of a broad response is no brief change.
    `seen` and `watched` are running totals of spikes and of exposure.
    """
    reach = _AROUND * width
    seen, watched = np.pad([seen, watched], ((0, 0), (reach, reach + width)), "edge")
    n_bins = len(seen) - 2 * reach - width - 1

    def between(totals: Floats, first: int, end: int) -> Floats:
        return totals[end : end + n_bins] - totals[first : first + n_bins]

    inside = between(seen, reach, reach + width)
    exposure = between(watched, reach, reach + width)
    roots = []
    for side in (0, reach), (reach + width, 2 * reach + width):
        outside = between(seen, *side)
        due = (inside + outside) * exposure / (exposure + between(watched, *side))
        deviance = special.kl_div(inside, due) + special.kl_div(outside, inside + outside - due)
        roots.append(np.sign(inside - due) * np.sqrt(2 * np.abs(deviance)))
    return floats(np.where(roots[0] * roots[1] > 0, np.abs(roots).min(axis=0) ** 2, 0))
