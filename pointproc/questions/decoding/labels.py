"""The decoder of the trials' condition: a Gaussian for the roots of each unit's counts."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Floats, Integers, floats, labelled, time_axis
from pointproc._errors import InputError
from pointproc._state import savable
from pointproc._words import span_text
from pointproc.questions.decoding.base import Decoder
from pointproc.questions.maps.levels import Levels, values_of
from pointproc.trains import Train
from pointproc.trains.observed import trial_index, window_limits
from pointproc.trains.population import Population, in_same_trials


@savable("trial_bins")
@dataclass(frozen=True, eq=False)
class TrialBins:
    """Bins of time in a trial. Epochs that have no common 0 are timed `from_start`."""

    edges: Floats
    from_start: bool

    def roots(self, train: Train) -> Floats:
        """Those of the counts, along trial and bin; NaN where under half a bin was observed."""
        limits = window_limits(train)
        zeros = limits[0] * self.from_start
        trials = trial_index(train)
        all_edges = [floats(np.arange(len(zeros) + 1)), self.edges]
        counts, _ = np.histogramdd(floats([trials, train.all_times - zeros[trials]]).T, all_edges)
        starts, stops = (limits - zeros)[..., None]
        shares = np.diff(np.clip(self.edges, starts, stops), axis=1) / np.diff(self.edges)
        return floats(np.sqrt(counts / np.where(shares >= 0.5, shares, np.nan)))


@savable("trial_responses")
@dataclass(frozen=True, eq=False)
class Responses:
    """One unit's roots: their mean, what each kind of trial adds to it, and their noise."""

    mean: Floats
    effects: Floats  # along kind and bin, whitened
    whitening: Floats  # lower triangular, so that a bin draws only on those before it

    def log_likelihoods(self, roots: Floats) -> Floats:
        """What each bin adds, along trial, bin and kind."""
        whitened = np.nan_to_num(roots - self.mean) @ self.whitening.T
        gains = whitened[..., None] * self.effects.T - self.effects.T**2 / 2
        return floats(gains * np.isfinite(roots)[..., None])


@savable("label_decoder")
@dataclass(frozen=True, eq=False, repr=False)
class LabelDecoder(Decoder):
    """A kind of trial is a level, together with the trial's other conditions, which are unknown.

    The likelihood is raised to a power, which makes it honest. The end of each bin has its own.
    """

    input: str
    units: tuple[str, ...]
    responses: tuple[Responses, ...]
    levels: Levels
    bins: TrialBins
    level_of_kind: Integers
    shares: Floats  # of the trials, by kind
    powers: Floats

    def _decode(self, units: Population, *, causal: bool) -> xr.Dataset:
        units = in_same_trials(units)
        if len(counts := {len(train.parts) for train in units.values()}) > 1:
            raise InputError(
                f"These units have from {min(counts)} to {max(counts)} trials; give each the same "
                "trials, in the same order."
            )
        by_name = dict(zip(self.units, self.responses, strict=True))
        logs = np.zeros((*counts, len(self.powers), len(self.shares)))
        is_observed = False
        for name, train in units.items():
            self._require_known_labels(train)
            roots = self.bins.roots(train)
            is_observed |= bool(np.isfinite(roots).any())
            logs += by_name[name].log_likelihoods(roots)
        if not is_observed:
            raise InputError(
                f"The decoder knows the time {span_text(*self.bins.edges[[0, -1]])} in a trial, "
                "and none of that is here; align these units as the others were."
            )
        logs = logs.cumsum(axis=1) * self.powers[:, None]
        posterior = by_level(logs, self.shares, self.level_of_kind)
        values = self.levels.as_array
        # Ranges of numbers are only our own, so their estimate need not be one of them.
        is_level = self.levels.borders is None
        estimate = values[posterior.argmax(axis=-1)] if is_level else posterior @ values
        variables = {
            "estimate": labelled(("trial", "time"), estimate, f"decoded {self.input}", "as given"),
            "posterior": labelled(("trial", "time", "label"), posterior, "probability", "1"),
        }
        coords = {"trial": np.arange(len(logs)), "label": values} | time_axis(self.bins.edges[1:])
        found = xr.Dataset(variables, coords)
        return found if causal else found.isel(time=-1, drop=True)

    def _require_known_labels(self, train: Train) -> None:
        if self.input not in train.input_names or self.levels.are_numbers:
            return
        for value in values_of(train, self.input):
            if value == value and value not in self.levels.values:
                raise InputError(
                    f"The decoder has not seen the {self.input} {value!r}; fit it to trials that "
                    "have it, or leave those trials out with `where`."
                )


def by_level(logs: Floats, shares: Floats, level_of_kind: Integers) -> Floats:
    """The posterior, from log likelihoods whose last axis is the kinds."""
    is_of = level_of_kind[:, None] == np.arange(level_of_kind.max() + 1)
    return floats(special.softmax(logs + np.log(shares), axis=-1) @ is_of)
