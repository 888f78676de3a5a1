"""What would pass for something shared: spikes counted in two units, and the units' own drifts."""

from collections.abc import Iterable

import numpy as np

from pointproc._errors import warn
from pointproc._words import counted, span_in_words
from pointproc.processes.latent.model import SLOW, LatentModel
from pointproc.questions.connections import correlograms
from pointproc.trains.population import Population

_WORTH_SAYING = 0.01  # of the smaller unit's spikes


def warn_of_doubts(units: Population, models: Iterable[LatentModel]) -> None:
    """Those about some models of these units."""
    _warn_of_doubles(units)
    duration = max(train.duration for train in units.values())
    for model in (model for model in models if model.n_latents):
        slowest = model.hidden.slow_scale(model.loadings["time_scale"].to_numpy())
        if slowest * SLOW > duration:
            warn(
                f"A {model.hidden.noun} changes over {span_in_words(slowest)}, in a recording of "
                f"{span_in_words(duration)}. The units' own drifts can agree by chance so few "
                "times over, so do not trust the count of such slow latents."
            )


def _warn_of_doubles(units: Population) -> None:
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
