"""Spikes that were counted in two units, and so would pass for something shared."""

import numpy as np

from pointproc._errors import warn
from pointproc._words import counted
from pointproc.questions.connections import correlograms
from pointproc.trains.population import Population

_WORTH_SAYING = 0.01  # of the smaller unit's spikes


def warn_of_doubles(units: Population) -> None:
    """Name the pair that has the most."""
    recording = correlograms.SimultaneousUnits.of(units, np.random.default_rng(0))
    later = recording.later_counts(1, None, lambda *_: None)
    first, second = np.triu_indices(len(units), 1)
    counts = correlograms.both_sides(later, first, second)
    n_spikes = np.array(list(map(len, recording.spikes)))
    fewer = np.maximum(np.minimum(n_spikes[first], n_spikes[second]), 1)
    shares = correlograms.counted_twice(counts) / fewer
    is_found = (shares > _WORTH_SAYING) | correlograms.share_spikes(counts, fewer)
    if is_found.any():
        worst = int(np.argmax(shares + is_found))
        names = recording.names[first[worst]], recording.names[second[worst]]
        warn(
            f"Spikes seem to be counted in two units, in {counted(int(is_found.sum()), 'pair')}; "
            f"most in {names[0]!r} and {names[1]!r}. That passes for a shared latent, so keep one "
            "copy of each spike, or one unit of each pair."
        )
