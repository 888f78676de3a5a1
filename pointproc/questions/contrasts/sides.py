"""The measures of one condition, with errors that allow for dependent intervals.

Each measure is close to a mean of one term for each interval, or for each trial. Its error comes
from the slowest cosine waves in those terms, which carry all of their serial dependence.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special, stats

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.trains import Train, Trials
from pointproc.trains.statistics import all_equal
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_train
from pointproc.trains.whole import whole_table
from pointproc.validation.stationarity import drift, step

_STEPS = 200
_FEWEST_INTERVALS = 30
_INTERVALS_PER_WAVE = 30
_FEWEST_WAVES = 4
_MOST_WAVES = 40
_FEWEST_TRIALS = 5
_NEARLY = 0.95  # trials that differ by less in length are not cut
_BLOCKS = 4096  # of a recording, in which its spikes are counted
_MOST_GROUPS = 400  # that are left out in turn
_SEEN_WELL = 0.7  # of a trial's length: longer waits are seldom seen to end
_FEWEST_WAITING = 4


class Survival(NamedTuple):
    """The share of intervals that outlast each of `times`.

    The intervals that a short window holds whole are the short ones. But the hazard at each
    elapsed time is still the waits that end there over the time spent there, in any window.

    `shares` has a row from all the data, and then one without each group of them.
    """

    times: Floats
    shares: Floats

    @classmethod
    def of(cls, table: IntervalTable, groups: Integers, horizon: float) -> "Survival":
        """Up to `horizon` seconds. `groups` numbers each row's group, from 0."""
        times = horizon * np.linspace(0, 1, _STEPS + 1) ** 2
        step = times.searchsorted(table.intervals, "right") - 1  # the last holds all beyond

        def by_group(values: Floats) -> Floats:
            sums = np.zeros((groups.max() + 1, _STEPS + 1))
            np.add.at(sums, (groups, step), values)
            return np.vstack([sums.sum(axis=0), sums.sum(axis=0) - sums])

        stopping = by_group(np.ones(len(table)))
        passing = stopping[:, :0:-1].cumsum(axis=1)[:, ::-1]
        partway = by_group(table.intervals - times[step])[:, :-1] / np.diff(times)
        hazard = by_group(floats(~table.censored))[:, :-1] / np.maximum(passing + partway, 0.5)
        return cls(times, np.exp(-np.pad(hazard.cumsum(axis=1), [(0, 0), (1, 0)])))

    def at(self, times: Floats) -> Floats:
        """Each row's shares at other times."""
        return floats([np.interp(times, self.times, row) for row in self.shares])

    def cv(self) -> Floats:
        """Each row's coefficient of variation. Beyond the horizon the hazard stays as it ended."""
        times = self.times
        shares = self.shares
        left = self.shares[:, -1]
        areas = (shares[:, 1:] + shares[:, :-1]) / 2 * np.diff(times)
        # The tail is the last fall by a factor of e, or the last half of the fall if that is less.
        pooled = shares[0]
        tail_level = min(np.e * pooled[-1], (1 + pooled[-1]) / 2)
        tail_start = int(np.clip((pooled >= tail_level).sum() - 1, 0, _STEPS - 1))
        ended = np.maximum(shares[:, tail_start] - left, 1e-3 * left + 1e-300)
        beyond = areas[:, tail_start:].sum(axis=1) / ended  # the mean wait that is left
        mean = areas.sum(axis=1) + left * beyond
        square = areas @ (times[1:] + times[:-1]) + 2 * left * beyond * (times[-1] + beyond)
        return floats(np.sqrt(np.maximum(square / mean**2 - 1, 0)))


class Estimate(NamedTuple):
    """A value, and draws of its error that are nearly independent and Gaussian."""

    value: Any
    errors: Floats


class ConditionData:
    """One condition, in the groups that can be taken as nearly independent."""

    def __init__(self, train: Train) -> None:
        if not require_train(train).duration:
            raise InputError("A contrast needs some time observed; give the train start and stop.")
        self.by_trial = len(train.parts) >= _FEWEST_TRIALS
        has_enough = len(train.intervals) >= _FEWEST_INTERVALS
        self.has_intervals = has_enough and not all_equal(train.intervals)
        self.train, self._waits = train, train.spread_table
        self.table = self._waits.select(~self._waits.censored)
        count = len(train.parts) - 1 if self.by_trial else len(self.table) // _INTERVALS_PER_WAVE
        self.n_waves = int(np.clip(count, _FEWEST_WAVES, _MOST_WAVES))
        self._whole = whole_table(train)
        self.n_spikes = int(self._whole.fired.sum())  # but for any that open a window

    @property
    def trial_length(self) -> float:
        return self.train.duration / len(self.train.parts)

    @property
    def hides_long_intervals(self) -> bool:
        """One window that holds enough intervals to compare is far longer than they are."""
        return len(self.train.parts) > 1 and many_are_cut(self._whole)

    @property
    def horizon(self) -> float:
        """The longest wait whose hazard its windows can show, in seconds."""
        return float(_SEEN_WELL * np.median([part.duration for part in self.train.parts]))

    def within(self, length: float) -> "ConditionData":
        """The same with no more than so many seconds of each trial."""
        if not self.by_trial or length > _NEARLY * self.trial_length:
            return self
        parts = self.train.parts
        return ConditionData(
            Trials([part.between(part.start, part.start + length) for part in parts])
        )

    def _waves(self, shares: Floats) -> Floats:
        """From each group's share of an estimate's error, along the first axis."""
        waves = fft.dct(shares, norm="ortho", axis=0)[1 : self.n_waves + 1]
        return floats(waves * np.sqrt(len(shares)))

    def _errors(self, influence: Floats, rows: Integers | slice = slice(None)) -> Floats:
        """From the shares of the complete intervals."""
        if not self.by_trial:
            return self._waves(influence)
        sums = np.zeros((len(self.train.parts), *influence.shape[1:]))
        np.add.at(sums, self.table.part[rows], influence)
        return self._waves(sums)

    def rate(self, usual: float = 0.0) -> Estimate:
        """Spikes over time observed. Few spikes vary at least as chance would at a `usual` rate."""
        table, duration = self._whole, self.train.duration
        rate = self.n_spikes / duration
        if self.by_trial:
            counts = np.bincount(table.part, table.fired, len(self.train.parts))
            excess = counts - rate * floats([part.duration for part in self.train.parts])
        else:
            along = np.minimum(np.cumsum(table.watched)[table.fired], duration)
            excess = np.histogram(along, _BLOCKS, (0, duration))[0] - self.n_spikes / _BLOCKS
        errors = self._waves(excess / duration)
        if not self.has_intervals and np.mean(errors**2) < usual / duration:
            errors = np.full(_MOST_WAVES, np.sqrt(usual / duration))
        return Estimate(rate, errors)

    @property
    def dispersion(self) -> float:
        """How many times as variable as Poisson's its count is, or 1."""
        variance_of_count = np.mean(self.rate().errors ** 2) * self.train.duration**2
        return float(max(variance_of_count / max(self.n_spikes, 1), 1))

    def variability(self, horizon: float | None) -> Estimate:
        """The intervals' CV: of the complete ones, or of the law that is seen up to `horizon`."""
        if horizon is not None:
            return self._jackknifed(self._survival(horizon).cv())
        relative = self.table.intervals / self.table.intervals.mean() - 1
        cv = relative.std()
        influence = (relative**2 - cv**2) / (2 * cv) - cv * relative
        return Estimate(cv, self._errors(influence / len(relative)))

    def shares_below(self, limits: Floats, horizon: float | None) -> Estimate:
        """The distribution function, found in the same two ways."""
        if horizon is not None:
            return self._jackknifed(1 - self._survival(min(horizon, limits[-1])).at(limits))
        below = floats(self.table.intervals[:, None] <= limits)
        shares = below.mean(axis=0)
        return Estimate(shares, self._errors((below - shares) / len(below)))

    def _survival(self, horizon: float) -> Survival:
        waits = self._waits
        places = waits.part if self.by_trial else np.arange(len(waits))
        count = len(self.train.parts) if self.by_trial else len(waits)
        longest = np.sort(waits.intervals)[-_FEWEST_WAITING]
        return Survival.of(waits, places * min(count, _MOST_GROUPS) // count, min(horizon, longest))

    def _jackknifed(self, values: Floats) -> Estimate:
        """From a value of all the data, and then one without each group."""
        count = len(values) - 1
        return Estimate(values[0], self._waves((values[0] - values[1:]) * (count - 1) / count))

    def serial_dependence(self) -> Estimate:
        """The correlation of the normal scores of successive intervals."""
        rows = self.table.rows_with(1)
        if len(rows) < _FEWEST_INTERVALS // 2:
            return Estimate(np.nan, np.full(self.n_waves, np.nan))
        scores = special.ndtri((stats.rankdata(self.table.intervals) - 0.5) / len(self.table))
        earlier = stats.zscore(scores[rows - 1])
        later = stats.zscore(scores[rows])
        rho = float(earlier @ later / len(rows))
        influence = earlier * later - rho * (earlier**2 + later**2) / 2
        return Estimate(rho, self._errors(influence / len(rows), rows))

    @property
    def drifts(self) -> bool:
        if not self.has_intervals:
            return False
        tests = drift(self.table.intervals), step(self.table.intervals)
        return any(test.p_value < 0.01 and test.effect > 0.05 for test in tests)
