"""Putting simulated spikes into windows."""

from collections.abc import Callable, Sequence

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.trains import SpikeTrain
from pointproc.trains.spike_train import increasing

MOST_SPIKES = 200_000_000
_RUN_UP = 300  # intervals among which a window begins
_BETWEEN_WINDOWS = 20  # mean intervals, at least


Draw = Callable[[Sequence[SpikeTrain], np.random.Generator], list[SpikeTrain]]


def by_lead_in(
    carry_on: Draw, running: Draw, windows: Sequence[SpikeTrain], rng: np.random.Generator
) -> list[SpikeTrain]:
    """Trains in these windows: by `carry_on` where there is a lead-in, and else by `running`."""
    led = [window for window in windows if window.lead_in]
    others = [window for window in windows if not window.lead_in]
    carried = iter(carry_on(led, rng) if led else [])
    fresh = iter(running(others, rng) if others else [])
    return [next(carried if window.lead_in else fresh) for window in windows]


def cut_from_one_train(
    intervals: Callable[[int, np.random.Generator], Floats],
    windows: Sequence[SpikeTrain],
    rng: np.random.Generator,
) -> list[SpikeTrain]:
    """Trains in these windows, cut far apart and at random phases from one long train.

    `intervals(count, rng)` draws successive intervals of a stationary process.
    """
    lengths = np.array([window.duration for window in windows])
    mean = np.cumsum(intervals(_RUN_UP, rng))[-1] / _RUN_UP
    gaps = _BETWEEN_WINDOWS * mean * (1 + rng.random(len(windows)))
    strides = np.r_[0, (lengths + gaps)[:-1]]
    phase = rng.random()
    span = float(strides.sum() + lengths[-1])
    count = 1.1 * span / mean + 2 * _RUN_UP
    while True:
        times = increasing(np.cumsum(intervals(within_limit(count), rng)))
        # The end of the run-up is far from the start, so any moment in it is a typical one.
        opening = times[0] + phase * (times[_RUN_UP] - times[0])
        if times[-1] > opening + span:
            break
        count *= 2
    trains = []
    for window, cut in zip(windows, opening + np.cumsum(strides), strict=True):
        inside = times[times.searchsorted(cut) : times.searchsorted(cut + window.duration)]
        trains.append(filled(window, inside - cut + window.start))
    return trains


def filled(window: SpikeTrain, times: Floats) -> SpikeTrain:
    """`window` with these spikes, which rounding may have tied or pushed over an edge."""
    times = increasing(np.maximum(times, window.start))
    return window.with_times(times[times <= window.stop], window.start, window.stop)


def unwatched(window: SpikeTrain) -> SpikeTrain:
    """A window at the moment that it opens, with its lead-in and no time in it yet."""
    return window.with_times(np.empty(0), window.start, window.start)


def window_after(train: SpikeTrain, stop: float) -> SpikeTrain:
    """The empty window of a forecast."""
    return train.with_times(np.empty(0), train.stop, stop)


def within_limit(count: float) -> int:
    """A number of spikes, once it is known to fit in memory."""
    if not count <= MOST_SPIKES:
        raise InputError(
            f"That is about {count:.3g} spikes, and the limit is {MOST_SPIKES:,}; ask for fewer, "
            "and check that times are in seconds."
        )
    return int(count)
