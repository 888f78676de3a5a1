"""The process that the adaptive estimator returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable
from pointproc.estimators.adaptive.gain import Gain
from pointproc.estimators.adaptive.long_past import LongPast, summaries_of, to_scores
from pointproc.processes import MarkovISIProcess
from pointproc.processes.continuing import SoFar
from pointproc.processes.intensity import TableLaw
from pointproc.processes.laws import NO_PAST, law_within
from pointproc.processes.traits import Traits
from pointproc.processes.windows import filled, unwatched
from pointproc.trains import SpikeTrain
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import tabulate


@savable("process.adaptive")
@dataclass(frozen=True, repr=False, eq=False)
class AdaptiveProcess(TableLaw):
    """rate = the hazard of `law` × a gain from the inputs × a gain from the long past.

    Either gain is None where the data gave no reason for it. `hazard` is that of `law` alone.
    """

    law: MarkovISIProcess
    gain: Gain | None
    long_past: LongPast | None
    # The fold of each row of a table that it was fitted to, if each is to be scored by the rest.
    # It is never stored.
    folds: Integers | None = field(default=None, init=False)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs that it uses."""
        return tuple(self.gain.design.kinds) if self.gain else ()

    @property
    def drivers(self) -> tuple[str, ...]:
        """Those, and any clock that it follows, such as the time in the trial."""
        return self.gain.design.drivers if self.gain else ()

    @property
    def order(self) -> int:
        """The order of its interval law."""
        return self.law.order

    @property
    def model_traits(self) -> Traits:
        return Traits(self.law.order, whole_past=True, reads_clock=bool(self.gain), flexible=True)

    def held_out(self, folds: Integers) -> "AdaptiveProcess":
        """The model in which each row of the fitted train has a gain fitted without it."""
        crossed = replace(self)
        object.__setattr__(crossed, "folds", folds)
        return crossed

    @property
    def interval_law(self) -> MarkovISIProcess:
        return self.law

    def driven_law(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        """The law with the gain, and without the long past, from when each row's window starts."""
        if self.gain is None:
            return law_within(self.law, table, rows, elapsed)
        if self.folds is None:
            return self.gain.apply(self.law, table, rows, elapsed)
        return self.gain.apply_held_out(self.law, table, rows, elapsed, self.folds)

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        if self.long_past is None or not len(rows):
            return self.driven_law(table, rows, elapsed)
        # Every interval up to the last that is asked about is part of some row's past.
        earlier = table.scored[table.scored <= rows.max()]
        both = self.driven_law(
            table, np.r_[earlier, rows], np.r_[table.intervals[earlier], elapsed]
        )
        scores = to_scores(-both[1, : len(earlier)])
        summaries = summaries_of(scores, depth_in_window(table)[: len(earlier)])
        return self.long_past.law(summaries[earlier.searchsorted(rows)], both[:, len(earlier) :])

    def plausible_variants(self) -> list["AdaptiveProcess"]:
        """The gain's members, whose scatter about their mean is its jackknife error."""
        if (gain := self.gain) is None:
            return []
        return [replace(self, gain=gain.of_fold(fold)) for fold in range(gain.networks.n_folds)]

    def with_draws(self, rescaled: Floats) -> tuple["AdaptiveProcess", Floats]:
        levels = self._inner_levels(NO_PAST, rescaled, waiting=True) if len(rescaled) else rescaled
        return replace(self, long_past=None), levels

    def _inner_levels(self, past: Floats, levels: Floats, *, waiting: bool) -> Floats:
        """The rescaled intervals without the long past, which depend on nothing but each other."""
        if self.long_past is None:
            return levels
        # The wait for a first spike is nobody's past.
        runs = (run for run in np.split(levels, [int(waiting)]) if len(run))
        return np.concatenate([self.long_past.inner_intervals(past, run) for run in runs])

    def spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        so_far = SoFar.of(self, train)
        table, last = so_far.table, np.array([len(so_far.table) - 1])
        used = -self.driven_law(table, last, table.intervals[last])[1, 0] if so_far.used else 0.0
        levels = np.r_[rescaled[0] + so_far.used, rescaled[1:]]
        if self.long_past is not None:
            complete = np.arange(len(table) - 1 - len(train.intervals), len(table) - 1)
            past = -self.driven_law(table, complete, table.intervals[complete])[1]
            levels = self._inner_levels(past, levels, waiting=not len(train))
        levels[0] = max(levels[0], used + 1e-12)
        if self.gain is None:
            return self.law.spikes_after(train, np.r_[levels[0] - used, levels[1:]], stop)
        known = len(train)
        for level in levels:
            opened = table.opened[-1]
            spike = opened + self.gain.reaching(self.law, table, level, stop - opened)
            if spike > stop or spike == np.inf:
                break
            spike = max(spike, np.nextafter(opened, np.inf), train.stop)
            train = train.with_times(np.r_[train.times, spike], train.start, spike)
            table = tabulate([train], keep_last=True)
        return train.times[known:].copy()

    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        """One after another, since each may know those before it."""
        model, trains = self, []
        for window in windows:
            trains.append(model._forecast(unwatched(window), window.stop, rng))
            if model.gain is not None and len(windows) > 1:
                model = replace(model, gain=model.gain.after(trains[-1]))
        return trains

    def __repr__(self) -> str:
        return (
            f"AdaptiveProcess(order={self.order}, driven by: {', '.join(self.drivers) or 'nothing'}, "
            f"long past: {'yes' if self.long_past else 'no'})"
        )


class InRescaledTime(AdaptiveProcess):
    """A long past on one spike a second, as residuals are. Its windows are drawn all at once."""

    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        counts = np.array([int(2 * window.duration) + 20 for window in windows])
        firsts = np.cumsum(counts) - counts
        waits = rng.standard_exponential(counts.sum())
        if self.long_past is not None:
            depth = np.maximum(np.arange(len(waits)) - firsts.repeat(counts) - 1, 0)
            waits = self.long_past.inner_intervals(NO_PAST, waits, depth)
        trains = []
        for window, own in zip(windows, np.split(waits, firsts[1:]), strict=True):
            times = window.start + np.cumsum(own)
            reached = window.with_times(NO_PAST, window.start, min(window.stop, times[-1]))
            trains.append(filled(reached, times))
        return trains


def depth_in_window(table: IntervalTable) -> Integers:
    """For each scored row, how many complete intervals of its window come before it."""
    rows = table.scored
    if not table.in_lead.any() and not table.entered.any():
        return table.depth
    part = table.part[rows]
    firsts = part.searchsorted(part)
    opens_outside = table.opened[rows] < floats([window.start for window in table.windows])[part]
    place = np.arange(len(rows)) - firsts - opens_outside[firsts]
    return np.minimum(table.depth[rows], np.maximum(place, 0))
