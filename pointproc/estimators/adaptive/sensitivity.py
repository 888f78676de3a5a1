"""What the search could have found of an input: how late an effect, and how small."""

import numpy as np

from pointproc.covariates.candidates import FEWEST_SPIKES
from pointproc.covariates.latency import LONGEST_SHARE, LONGEST_STEPS
from pointproc.covariates.movies.stimulus import surest_reach
from pointproc.estimators.adaptive.selection import Candidates
from pointproc.estimators.adaptive.training_set import MOST_SPIKES_TO_SCREEN
from pointproc.estimators.contributions import Sensitivity
from pointproc.trains import Train
from pointproc.trains.attaching import TRIAL_TIME
from pointproc.trains.whole import whole_table

# An effect worth this many nats in all is chosen from among the features, and then holds up on
# unseen folds, four times in five or more.
_NATS_THAT_SHOW = 32.0
_MOST_BINS, _FEWEST_BINS = 200_000, 20


def sensitivities(candidates: Candidates) -> dict[str, Sensitivity]:
    """That of each input, and of the time in a trial.

    A condition has no lag, and what a movie could show depends on the receptive field.
    """
    train = candidates.train
    found = dict.fromkeys(train.input_names, Sensitivity())
    if train.n_spikes < FEWEST_SPIKES:
        return found
    found[TRIAL_TIME] = Sensitivity(_least_bits(train, np.inf))
    for name in candidates.kinds:
        record = train.parts[0].inputs[name].record
        if record.is_movie:
            found[name] = Sensitivity(longest_lag=surest_reach(record))
            continue
        filters = [each for each in candidates.features if each.input == name and each.lag]
        finest = min((feature.detail for feature in filters), default=np.inf)
        furthest = max((feature.lag + feature.detail for feature in filters), default=np.nan)
        longest = min(furthest, LONGEST_SHARE * train.duration, LONGEST_STEPS * finest)
        found[name] = Sensitivity(_least_bits(train, 8 * finest), longest)
    return found


def _least_bits(train: Train, seconds: float) -> float:
    nats = _NATS_THAT_SHOW * _fano_factor(train, seconds)
    return float(nats / np.log(2) / min(train.n_spikes, MOST_SPIKES_TO_SCREEN))


def _fano_factor(train: Train, seconds: float) -> float:
    """That of the counts in bins of so long, or in trials; at least 1."""
    table = whole_table(train)
    n_bins = np.clip(max(train.duration / seconds, len(train.parts)), _FEWEST_BINS, _MOST_BINS)
    times_end_to_end = np.cumsum(table.watched)[table.fired]
    counts, _ = np.histogram(times_end_to_end, int(n_bins), (0, train.duration))
    return float(max(counts.var() / counts.mean(), 1))
