"""What could have been found of an input that was not: how late an effect, and how small."""

from typing import NamedTuple

import numpy as np

from pointproc._errors import collecting
from pointproc._words import rounded, time_text
from pointproc.covariates.candidates import candidates, usable_inputs
from pointproc.covariates.latency import LONGEST_SHARE, LONGEST_STEPS, Scan
from pointproc.covariates.movies.stimulus import surest_reach
from pointproc.estimators.adaptive.estimator import FEWEST_TO_LEARN
from pointproc.estimators.adaptive.training_set import MOST_SPIKES_TO_SCREEN
from pointproc.trains import Train
from pointproc.trains.attaching import TRIAL_TIME
from pointproc.trains.whole import whole_table

# An effect worth this many nats in all is chosen from among the features, and then holds up on
# unseen stretches, four times in five or more.
_NATS_THAT_SHOW = 32.0
_ERRORS_THAT_SHOW = 2.6
_MOST_BINS, _FEWEST_BINS = 200_000, 20


class Sensitivity(NamedTuple):
    """Both are NaN for an input that could not be used. A condition has no lag, and what a
    movie could show depends on the field.
    """

    bits_per_spike: float = np.nan
    longest_lag: float = np.nan

    def given_error(self, error: float) -> "Sensitivity":
        """For an input that was fitted, and so has a standard error for its bits per spike."""
        least = float(np.fmax(self.bits_per_spike, _ERRORS_THAT_SHOW * error))
        return self._replace(bits_per_spike=least)

    @property
    def in_words(self) -> str:
        reach = (
            f"at lags up to {time_text(float(rounded(self.longest_lag, 2)))}"
            if self.longest_lag > 0
            else ""
        )
        if np.isnan(self.bits_per_spike):
            return f"no receptive field was found {reach}" if reach else "it could not be tested"
        words = f"{rounded(self.bits_per_spike, 2)} bits per spike would have shown"
        return f"{words}, {reach}" if reach else words


def sensitivities(train: Train, lookahead: float = 0.0) -> dict[str, Sensitivity]:
    """That of each of a train's inputs, and of the time in a trial."""
    found = dict.fromkeys(train.input_names, Sensitivity())
    if train.n_spikes < FEWEST_TO_LEARN:
        return found
    with collecting():  # a fit has named the inputs that say nothing
        kinds = usable_inputs(train)
    features = candidates(Scan(train, lookahead), kinds)
    found[TRIAL_TIME] = Sensitivity(_least_bits(train, np.inf))
    for name in kinds:
        if (record := train.parts[0].inputs[name].record).is_movie:
            found[name] = Sensitivity(longest_lag=surest_reach(record))
            continue
        timed = [feature for feature in features if feature.input == name and feature.lag]
        finest = min((feature.detail for feature in timed), default=np.inf)
        furthest = max((feature.lag + feature.detail for feature in timed), default=np.nan)
        longest = min(furthest, LONGEST_SHARE * train.duration, LONGEST_STEPS * finest)
        found[name] = Sensitivity(_least_bits(train, 8 * finest), longest)
    return found


def nothing_added(found: dict[str, Sensitivity], asides: dict[str, str] | None = None) -> str:
    """The sentence for inputs that add nothing clear. `asides` say more of some of them."""
    each = (
        f"{name} ({'; '.join(filter(None, [(asides or {}).get(name), limits.in_words]))})"
        for name, limits in found.items()
    )
    return f"nothing clear is added by {', '.join(each)}"


def _least_bits(train: Train, seconds: float) -> float:
    nats = _NATS_THAT_SHOW * _dispersion(train, seconds)
    return float(nats / np.log(2) / min(train.n_spikes, MOST_SPIKES_TO_SCREEN))


def _dispersion(train: Train, seconds: float) -> float:
    """How many times as variable as Poisson's the counts are in bins of so long, or in trials."""
    table = whole_table(train)
    count = np.clip(max(train.duration / seconds, len(train.parts)), _FEWEST_BINS, _MOST_BINS)
    counts = np.histogram(np.cumsum(table.watched)[table.fired], int(count), (0, train.duration))[0]
    return float(max(counts.var() / counts.mean(), 1))
