"""One unit's rate at each place, given the time since its last spike.

    rate = field(place) * gain(wait) + burst(wait)

A refractory neuron's silence after a spike then says little of the place, and so do the later
spikes of a burst. Gain and burst are steps in the wait, and are fitted in turn with the field (EM).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable
from pointproc.questions.maps import smoothing
from pointproc.questions.maps.grid import Grid
from pointproc.trains.one_clock import Steps

WAITS = np.r_[0, 0.002 * 2.0 ** np.arange(11)]  # seconds, at which each step of the wait begins
_TURNS, _ROUNDS = 2, 25
_MOST_SPIKES = 5000  # from which the memory is learnt
_TOGETHER = 10  # steps, from about so many of which a place is told
_PRIOR_SPIKES = 2.0  # that draw each gain towards 1


@savable("firing")
@dataclass(frozen=True, eq=False)
class Firing:
    """The field is by cell, and gain and burst by step of the wait.

    Its likelihood counts by its `weight`, which is less if its spikes vary more than the model's.
    """

    field: Floats
    gain: Floats
    burst: Floats
    weight: float = 1.0

    @property
    def log_rates(self) -> Floats:
        """Along wait and cell."""
        return floats(np.log(self.gain[:, None] * self.field + self.burst[:, None]))

    def exposure(self, spikes: Floats, steps: Steps, watched: Floats) -> Floats:
        """The gain's integral over the seconds that were watched of each step."""
        beyond_one = np.r_[0, np.cumsum(np.diff(WAITS) * (self.gain[:-1] - self.gain[-1]))]
        past = np.r_[-np.inf, spikes]
        at_spikes = np.r_[0, np.cumsum(np.interp(np.diff(past), WAITS, beyond_one))]

        def until(times: Floats) -> Floats:
            last = past.searchsorted(times) - 1
            return floats(at_spikes[last] + np.interp(times - past[last], WAITS, beyond_one))

        mean_gain = self.gain[-1] + (until(steps.stops) - until(steps.starts)) / steps.widths
        return floats(watched * np.maximum(mean_gain, 0))


def waits_of(spikes: Floats) -> Integers:
    """The step of the wait in which each spike came."""
    return np.digitize(np.diff(spikes, prepend=-np.inf), WAITS) - 1


class Seen(NamedTuple):
    """Where the input was in each step, and the step's fold."""

    steps: Steps
    cells: Integers
    folds: Integers


def fit_firing(
    grid: Grid, seen: Seen, spikes: Floats, windows: Floats
) -> tuple[Firing, list[Firing]]:
    """From a unit's spikes in its windows; and for each fold, that with the others' field."""
    steps, cells, folds = seen
    watched = steps.watched(windows) * (cells >= 0)
    stays = smoothing.stay_weights(cells, steps.widths)
    step_of, waits = steps.holding(spikes), waits_of(spikes)
    firing = Firing(np.ones(grid.size), np.ones(len(WAITS)), np.zeros(len(WAITS)))
    driven = np.ones(len(spikes))  # the chance that each spike is the field's, and not a burst's
    for turn in range(_TURNS + 1):
        counts = smoothing.by_fold(grid, cells, folds, stays * steps.counts(spikes, driven))
        exposure = firing.exposure(spikes, steps, watched)
        seconds = smoothing.by_fold(grid, cells, folds, stays * exposure)
        found = smoothing.fit_map(grid, counts, seconds)
        fields = found.held_out[folds, cells]  # so that a field cannot explain its own noise
        if turn < _TURNS:
            firing = Firing(found.rate, *_memory(spikes, steps, watched, fields))
            drives = firing.gain[waits] * fields[step_of]
            driven = drives / (drives + firing.burst[waits])
    weight = 1 / _dispersion(steps.counts(spikes, driven) * (cells >= 0), exposure, fields)
    whole, *others = (
        replace(firing, field=x, weight=weight) for x in (found.rate, *found.held_out)
    )
    return whole, others


def _dispersion(counts: Floats, exposure: Floats, fields: Floats) -> float:
    """The variance of the log likelihood over some steps, over what the model says; 1 at least."""
    expected = exposure * fields
    logs = np.log(fields) - np.average(np.log(fields), weights=expected + 1e-12)
    sums = np.add.reduceat((counts - expected) * logs, np.arange(0, len(counts), _TOGETHER))
    return max(float(sums @ sums / (expected @ logs**2 + 1e-12)), 1.0)


def _memory(spikes: Floats, steps: Steps, watched: Floats, fields: Floats) -> tuple[Floats, Floats]:
    """The gain and the burst, given the field's rate in each step."""
    some = np.arange(0, len(spikes), 1 + len(spikes) // _MOST_SPIKES)
    openings = np.r_[steps.starts[0] - WAITS[-1], spikes[some]]
    closings = np.r_[spikes, np.inf][np.r_[0, some + 1]]
    borders = np.minimum(openings[:, None] + np.r_[WAITS, np.inf], closings[:, None])

    def by_wait(amounts: Floats) -> Floats:
        totals = np.cumsum(amounts)
        knots = np.c_[steps.starts, steps.stops].ravel(), np.c_[totals - amounts, totals].ravel()
        return floats(np.diff(np.interp(borders, *knots)).sum(axis=0))

    seconds, expected = by_wait(watched), by_wait(watched * fields)
    step_of = steps.holding(closings)
    is_seen = (step_of >= 0) & (watched[step_of] > 0)
    waits = WAITS.searchsorted((closings - openings)[is_seen], "right") - 1
    at_spikes = fields[step_of[is_seen]]

    counts = np.bincount(waits, minlength=len(WAITS))
    driven = counts / 2
    driven[-1] = counts[-1]  # after so long, no spike is a burst's
    for _ in range(_ROUNDS):
        gain = (driven + _PRIOR_SPIKES) / (expected + _PRIOR_SPIKES)
        burst = np.maximum(counts - driven, 0) / np.maximum(seconds, 1e-9)
        drives = gain[waits] * at_spikes
        driven = floats(np.bincount(waits, drives / (drives + burst[waits]), len(WAITS)))
    return gain, burst
