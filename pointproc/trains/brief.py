"""Peaks and pauses of a few milliseconds in aligned trials, which coarse bins would blur."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Floats, Integers, floats
from pointproc.trains.observed import usual_window, window_limits
from pointproc.trains.trials import Trials

_BINS = 2**14
_LONGEST_SHARE = 1 / 64  # of the window
_WIDTH_RATIO = 2**0.5
_MOST_FOUND = 50  # as in a train of light pulses
_BY_CHANCE = 0.7  # the stretches that chance may put among those found, on average


class Box(NamedTuple):
    """Some bins whose rate is above that on both sides, or below both."""

    first: int
    end: int
    nats: float  # the lesser of its two log likelihood ratios


def standing_out(
    counts: Floats, watched: Floats, widths: Integers, strides: Integers, least_nats: float
) -> list[Box]:
    """The clearest boxes that do not overlap, from running totals of spikes and of time watched.

    Those of each width are tried at every multiple of its stride.
    """
    from pointproc.trains.loops import boxes_that_stand_out

    boxes = boxes_that_stand_out(counts, watched, widths, strides, least_nats)
    boxes = boxes[np.argsort(-boxes[:, 2])]
    kept: list[Box] = []
    while len(boxes) and len(kept) < _MOST_FOUND:
        first, end, nats = boxes[0].tolist()
        kept.append(Box(int(first), int(end), nats))
        boxes = boxes[(boxes[:, 1] <= first) | (boxes[:, 0] >= end)]
    return kept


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
    watched = floats(np.r_[0, np.cumsum(np.maximum(n_watching, 1))])

    n_searched = float((n_bins / widths).sum())
    least_nats = float(special.chdtri(1, _BY_CHANCE / n_searched)) / 2
    found = []
    for box in standing_out(seen, watched, widths, np.ones_like(widths), least_nats):
        p_value = float(-np.expm1(-n_searched * special.chdtrc(1, 2 * box.nats)))
        found.append(Stretch(float(edges[box.first]), float(edges[box.end]), p_value, n_searched))
    return found


def _edges(trials: Trials) -> Floats:
    """Of the finest bins. Each holds a whole number of the clock's ticks, with none on its edge."""
    start, stop = usual_window(trials)
    width = (stop - start) / _BINS
    if tick := trials.clock_tick:
        width = tick * np.ceil(width / tick - 1e-6)
        start += (trials.all_times[0] - start + tick / 2) % tick
    return floats(start + width * np.arange(int((stop - start) / width + 1e-6) + 1))
