"""Aligned trials as flat arrays, from which spikes are counted."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, warn
from pointproc.trains import Train, Trials, clock
from pointproc.trains.observed import most_share_a_moment, trial_index, window_limits
from pointproc.trains.trials import require_train

_LEAST_WATCHED = 0.1  # of the trials: the far ends of a few long ones are left out
_LEAST_BASELINE = 0.05  # of the span, for the time before 0 to count as a baseline
_BLOCKS = 8  # of the span, in which counts are compared with Poisson's
_FINE_STEP = 0.0005  # seconds: the jitter of a spike that light or a current evokes
_USUAL_STEPS, _MOST_STEPS = 2000, 40_000
_BEFORE_ZERO = 0.3  # how likely a change of rate is there, beside one after 0
_PROMPT = 0.35  # the share of changes whose delay after 0 is as likely to be of any order of size
_LEAST_DELAY = 10  # steps, under which all delays are alike


def require_aligned(train: object) -> Trials:
    checked = require_train(train)
    if not isinstance(checked, Trials) or not most_share_a_moment(checked):
        raise InputError(
            "This needs two trials or more on one clock, with time 0 at an event. Cut them with "
            "pp.Trials.around(train, events, window=(-0.5, 1))."
        )
    return checked


def aligned_among(units: Mapping[str, Train]) -> dict[str, Trials]:
    """The units that have aligned trials. The others are named in a warning."""
    aligned = {k: v for k, v in units.items() if isinstance(v, Trials) and most_share_a_moment(v)}
    if not aligned:
        raise InputError(
            "No unit has trials on one clock; cut them with align=NAME (--align NAME)."
        )
    if left_out := [str(name) for name in units if name not in aligned]:
        warn(f"Units without aligned trials are left out: {', '.join(left_out)}.")
    return aligned


@dataclass(frozen=True, eq=False)
class Raster:
    """The spikes from `start` to `stop`, and the part of that span which each trial watched."""

    times: Floats
    trial: Integers  # of each spike
    starts: Floats
    stops: Floats
    start: float
    stop: float
    tick: float  # of the recording clock

    @classmethod
    def of(cls, trials: Trials) -> "Raster":
        """Spikes are spread within their clock's tick, since bins hold unequal numbers of ticks."""
        starts, stops = window_limits(trials)
        trial = trial_index(trials)
        times = trials.all_times
        if trials.clock_tick:
            moved = times + clock.spread(len(times), trials.clock_tick) - starts[trial]
            times = starts[trial] + moved % np.maximum(stops - starts, 1e-300)[trial]
        start = float(np.quantile(starts, _LEAST_WATCHED, method="lower"))
        stop = float(np.quantile(stops, 1 - _LEAST_WATCHED, method="higher"))
        inside = (times >= start) & (times <= stop)
        starts, stops = np.clip([starts, stops], start, stop)
        return cls(times[inside], trial[inside], starts, stops, start, stop, trials.clock_tick)

    def only(self, trials: Integers) -> "Raster":
        """The trials with these increasing numbers, over the same span."""
        kept = np.isin(self.trial, trials)
        numbers = trials.searchsorted(self.trial[kept])
        limits = self.starts[trials], self.stops[trials]
        return Raster(self.times[kept], numbers, *limits, self.start, self.stop, self.tick)

    @property
    def n_trials(self) -> int:
        return len(self.starts)

    @property
    def span(self) -> float:
        return self.stop - self.start

    @property
    def has_baseline(self) -> bool:
        """Whether it holds time both before 0 and after."""
        return self.stop > 0 and -self.start >= _LEAST_BASELINE * self.span

    @cached_property
    def steps(self) -> Floats:
        """The finest edges. They are even, a round step apart, and depend on the span alone."""
        wanted = np.clip(_FINE_STEP, self.span / _MOST_STEPS, self.span / _USUAL_STEPS)
        power = 10 ** np.floor(np.log10(wanted))
        step = next(lead * power for lead in (1, 2, 5, 10) if lead * power >= wanted * (1 - 1e-9))
        return np.linspace(self.start, self.stop, round(self.span / step) + 1)

    def chance_of_change_until(self, times: Floats) -> Floats:
        """How likely a change of rate is to come before each time, with no spike yet seen."""
        limits = np.r_[times, self.stop]
        weight_before = _BEFORE_ZERO if self.has_baseline else 1.0
        anywhere = limits - self.start
        if not self.start <= 0 < self.stop:
            return floats(anywhere[:-1] / anywhere[-1])
        delays = np.maximum(limits, 0)
        anywhere = delays + weight_before * (anywhere - delays)
        prompt = np.log1p(delays / (_LEAST_DELAY * (self.steps[1] - self.steps[0])))
        chances = (1 - _PROMPT) * anywhere / anywhere[-1] + _PROMPT * prompt / prompt[-1]
        return floats(chances[:-1])

    @cached_property
    def pooled(self) -> Floats:
        """The spike times of all trials, in order."""
        return np.sort(self.times)

    def counts(self, edges: Floats) -> Floats:
        """The spikes between each two edges, with a row for each trial."""
        n_bins = len(edges) - 1
        inside = (self.times >= edges[0]) & (self.times <= edges[-1])
        bins = np.minimum(edges.searchsorted(self.times[inside], "right") - 1, n_bins - 1)
        flat = np.bincount(self.trial[inside] * n_bins + bins, minlength=self.n_trials * n_bins)
        return floats(flat.reshape(self.n_trials, n_bins))

    def exposures(self, edges: Floats) -> Floats:
        """The seconds watched between each two edges, with a row for each trial."""
        return floats(np.diff(np.clip(edges, self.starts[:, None], self.stops[:, None])))

    def watched_until(self, times: Floats) -> Floats:
        """The seconds that all trials together had watched by each of these times."""
        limits, watched = self._watched
        return floats(np.interp(times, limits, watched))

    @cached_property
    def _watched(self) -> tuple[Floats, Floats]:
        limits = np.unique(np.r_[self.starts, self.stops])
        begun, ended = (np.sort(x).searchsorted(limits, "right") for x in (self.starts, self.stops))
        return limits, np.r_[0.0, np.cumsum((begun - ended)[:-1] * np.diff(limits))]

    def rate_between(self, start: float, stop: float) -> float:
        """Spikes over time watched, in hertz."""
        limits = floats([start, stop])
        (count,) = np.diff(self.pooled.searchsorted(limits))
        (watched,) = np.diff(self.watched_until(limits))
        return float(count / watched) if watched else np.nan

    @cached_property
    def dispersion(self) -> float:
        """How many times as variable as Poisson's the counts are, and at least 1.

        Bursts raise it. A change of rate that all trials share does not, nor a gain for each trial.
        Regular firing does not lower it, since it is no steadier than Poisson's in a brief span.
        """
        edges = np.linspace(self.start, self.stop, _BLOCKS + 1)
        counts = self.counts(edges)
        exposures = self.exposures(edges)
        by_pooled_rate = exposures * counts.sum(axis=0) / np.maximum(exposures.sum(axis=0), 1e-300)
        shares = by_pooled_rate / np.maximum(by_pooled_rate.sum(axis=1, keepdims=True), 1e-300)
        expected = shares * counts.sum(axis=1, keepdims=True)
        by_chance = (expected * (1 - shares)).sum() * (1 - 1 / self.n_trials)
        squares = ((counts - expected) ** 2).sum()
        return max(float(squares / by_chance), 1.0) if by_chance > 1e-9 else 1.0
