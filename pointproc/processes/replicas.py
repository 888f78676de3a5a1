"""Trains that are observed as a real one was, for a bootstrap."""

from collections.abc import Iterator

import numpy as np

from pointproc.processes.intensity import IntensityProcess
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.spike_train import train_of_intervals
from pointproc.trains.whole import has_cut_waits

_MOST_SPIKES_AT_ONCE = 200_000


def replicas(
    model: IntensityProcess, like: Train, count: int, rng: np.random.Generator
) -> Iterator[Train]:
    """`count` trains in the windows of `like`, each starting as it did.

    A train that runs from a spike to a spike is matched in its number of intervals instead, if
    the model allows: a wandering rate would give windows of one length very different numbers.
    """
    traits = model.model_traits
    size = len(like.parts)
    by_intervals = isinstance(like, SpikeTrain) and not (has_cut_waits(like) or traits.reads_clock)
    # Where a window may know those before it, copies cannot be drawn in one go.
    together = by_intervals or not (traits.whole_past and traits.reads_clock)
    most = 1
    if together:
        most = max(1, _MOST_SPIKES_AT_ONCE // max(like.n_spikes, size))
    for done in range(0, count, most):
        batch = min(most, count - done)
        if by_intervals:
            intervals = model._intervals(batch * len(like.intervals), rng)
            yield from map(train_of_intervals, np.split(intervals, batch))
            continue
        parts = model._windows(like.parts * batch, rng)
        for first in range(0, len(parts), size):
            yield Trials(parts[first : first + size]) if isinstance(like, Trials) else parts[first]
