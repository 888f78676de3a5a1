"""Trains that are observed as a real one was, for a bootstrap."""

from collections.abc import Iterator

import numpy as np

from pointproc.processes.intensity import IntensityProcess
from pointproc.trains import Train, Trials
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
    if isinstance(like, Trials) or has_cut_waits(like) or model.model_traits.reads_clock:
        yield from in_windows_of(model, like, count, rng)
        return
    for batch in _batches(count, like):
        intervals = model._intervals(batch * len(like.intervals), rng)
        yield from map(train_of_intervals, np.split(intervals, batch))


def in_windows_of(
    model: IntensityProcess, like: Train, count: int, rng: np.random.Generator
) -> Iterator[Train]:
    """`count` trains, as `model.simulate(like=like)` draws them."""
    traits = model.model_traits
    size = len(like.parts)
    # Where a window may know those before it, copies cannot be drawn in one go.
    one_by_one = traits.whole_past and traits.reads_clock
    for batch in [1] * count if one_by_one else _batches(count, like):
        parts = model._windows(like.parts * batch, rng)
        for first in range(0, len(parts), size):
            yield Trials(parts[first : first + size]) if isinstance(like, Trials) else parts[first]


def _batches(count: int, like: Train) -> list[int]:
    """The numbers of trains that are drawn at once."""
    most = max(1, _MOST_SPIKES_AT_ONCE // max(like.n_spikes, len(like.parts)))
    return [min(most, count - done) for done in range(0, count, most)]
