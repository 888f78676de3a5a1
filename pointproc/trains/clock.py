"""The recording clock: finding its tick, and spreading intervals within it."""

import numpy as np

from pointproc._arrays import Floats

_MOST_INTERVALS = 4000
_SLACK = 0.12  # of a tick: files round their times to a number of decimals
# Fixed, so that a fit is a function of the data alone; odd, so that no simulation shares it.
_SPREAD_SEED = 0x5EED_C10C


def find_tick(intervals: Floats) -> float:
    """The largest period of which every interval is a multiple, or 0 if there is none."""
    values = np.sort(intervals[:: max(1, len(intervals) // _MOST_INTERVALS)])
    if len(values) < 3:
        return 0.0
    gaps = np.sort(np.diff(values))
    gaps = gaps[gaps > 1e-7 * np.median(values)]
    if not len(gaps):
        return 0.0
    # Gaps between sorted intervals are rounding errors or whole ticks, with a jump between.
    jumps = np.flatnonzero(gaps[1:] > 3 * gaps[:-1]) + 1
    for smallest in gaps[np.r_[0, jumps][::-1]]:
        step = np.median(gaps[(gaps >= smallest) & (gaps < 1.4 * smallest)])
        for parts in (1, 2, 3):
            if tick := _refine(float(step / parts), gaps, values):
                return tick
    return 0.0


def _refine(tick: float, gaps: Floats, values: Floats) -> float:
    """Sharpen a rough tick on ever longer spans; 0 if some span is no multiple of it."""
    spans = np.r_[gaps, values - values[0], values]
    reach = 2.5
    while True:
        near = spans[spans < reach * tick]
        counts = np.round(near / tick)
        if counts.any():
            tick = float(near @ counts / (counts @ counts))
            if np.abs(near / tick - counts).max() > 2 * _SLACK:
                return 0.0
        if len(near) == len(spans):
            break
        reach *= 2
    counts = np.round(values / tick)
    miss = np.abs(values / tick - counts).max()
    # A few values, or a few tight clusters of them, lie near some lattice by chance.
    allowed = _SLACK if len(np.unique(counts)) >= 15 else 1e-4
    return tick if miss < allowed and counts[0] >= 1 else 0.0


def spread(count: int, tick: float) -> Floats:
    """Offsets that put each of `count` intervals anywhere within its tick.

    Moving the spikes instead would lengthen one interval by what it takes from the next, which
    looks like memory.
    """
    return np.random.default_rng(_SPREAD_SEED).uniform(-0.5, 0.5, count) * tick
