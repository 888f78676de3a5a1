"""Small things that are worked out from a train's parts, whether it has one or many."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, warn
from pointproc.trains.table import Window, limits_of

_ENOUGH_WITHOUT_INTERVALS = 40  # spikes
_MOST_OF_ONE_TICK = 0.15  # of the intervals


class HasParts(Protocol):
    """What these functions need of a `SpikeTrain` or `Trials`, which are built on them."""

    @property
    def parts(self) -> Sequence[Window]: ...
    @property
    def intervals(self) -> Floats: ...
    @property
    def n_spikes(self) -> int: ...
    @property
    def clock_tick(self) -> float: ...


def window_limits(train: HasParts) -> Floats:
    """The windows' starts in one row, and their stops in another."""
    return limits_of(train.parts)


def shared_window(train: HasParts) -> tuple[float, float]:
    """The latest start and the earliest stop."""
    return max(part.start for part in train.parts), min(part.stop for part in train.parts)


def trial_index(train: HasParts) -> Any:
    """The part that each spike is in."""
    return np.repeat(np.arange(len(train.parts)), [len(part) for part in train.parts])


def require_intervals(train: HasParts, least: int, purpose: str) -> None:
    """Raise the error for a train that has too few intervals for a purpose."""
    if len(train.intervals) < least:
        cure = "Use a longer recording."
        if train.n_spikes >= max(2 * least, _ENOUGH_WITHOUT_INTERVALS):
            cure = "Use longer trials, or the estimator 'adaptive', which needs no intervals."
        raise InputError(
            f"Too few spikes for {purpose}: {train.n_spikes} spikes give "
            f"{len(train.intervals)} intervals, and it needs {least}. {cure}"
        )


def warn_of_coarse_clock(train: HasParts) -> None:
    """Where many intervals last one tick, others lasted less, and their spikes were merged."""
    tick = train.clock_tick
    if tick and (share := np.mean(train.intervals < 1.5 * tick)) > _MOST_OF_ONE_TICK:
        warn(
            f"The clock is too coarse for this fit: {share:.0%} of the intervals last one tick of "
            f"{tick:.3g} s. A tick holds one spike, so the fit misses the shortest intervals, and "
            "its parameters are biased. Use finer times."
        )


def binned(train: HasParts, edges: Floats) -> Floats:
    """The count of spikes between each two edges, with a row for each window."""
    times, rows = np.concatenate([part.times for part in train.parts]), len(train.parts)
    bins = [floats(np.arange(rows + 1)), edges]
    counts, _ = np.histogramdd(floats([trial_index(train), times]).T, bins)
    return floats(counts)
