"""The process that the adaptive estimator returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable
from pointproc.estimators.adaptive.cells import LONGEST_PAST
from pointproc.estimators.adaptive.gain import Gain
from pointproc.estimators.adaptive.long_past import LongPast, summaries_of, to_scores
from pointproc.processes import MarkovISIProcess
from pointproc.processes.intensity import NO_PAST, TableLaw, Traits
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.table import IntervalTable


@savable("process.adaptive")
@dataclass(frozen=True, repr=False, eq=False)
class AdaptiveProcess(TableLaw):
    """rate = the hazard of `law` × a gain from the inputs × a gain from the long past.

    Either gain is None where the data gave no reason for it. `hazard` is that of `law` alone.
    """

    law: MarkovISIProcess
    gain: Gain | None
    long_past: LongPast | None
    # The fold of each row of the fitted train, if each is to be scored by the rest; never stored.
    folds: Integers | None = field(default=None, init=False)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs that it uses."""
        return tuple(self.gain.design.kinds) if self.gain else ()

    @property
    def order(self) -> int:
        """The order of its interval law."""
        return self.law.order

    @property
    def model_traits(self) -> Traits:
        return Traits(self.law.order, whole_past=True, flexible=True)

    def held_out(self, folds: Integers) -> "AdaptiveProcess":
        """The model in which each row of the fitted train has a gain fitted without it."""
        crossed = replace(self)
        object.__setattr__(crossed, "folds", folds)
        return crossed

    def driven_law(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        """The law with the gain from the inputs, and without that from the long past."""
        if self.gain is None:
            return self.law.law_at(table, rows, elapsed)
        if self.folds is None or table.waits_first:
            return self.gain.apply(self.law, table, rows, elapsed)
        return self.gain.apply_held_out(self.law, table, rows, elapsed, self.folds)

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        if self.long_past is None or not len(rows):
            return self.driven_law(table, rows, elapsed)
        # Every interval up to the last that is asked about is part of some row's past.
        earlier = np.arange(rows.max() + 1)
        both = self.driven_law(
            table, np.r_[earlier, rows], np.r_[table.intervals[earlier], elapsed]
        )
        summaries = summaries_of(to_scores(-both[1, earlier]), table.depth[earlier])
        return self.long_past.law(summaries[rows], both[:, len(earlier) :])

    def law_after(
        self, elapsed: Floats, previous: Floats, like: SpikeTrain | None = None
    ) -> Floats:
        return self.law.law_after(elapsed, previous)

    def without_memory(self) -> MarkovISIProcess:
        return self.law.at_order(0)

    def plausible_variants(self) -> list["AdaptiveProcess"]:
        """The gain's members, whose scatter about their mean is its jackknife error."""
        if (gain := self.gain) is None:
            return []
        members = map(gain.networks.of_fold, range(gain.networks.n_folds))
        return [replace(self, gain=replace(gain, networks=member)) for member in members]

    def replicas(self, like: Train, count: int, rng: np.random.Generator) -> Iterator[Train]:
        if self.gain is not None or not isinstance(like, SpikeTrain):
            yield from super().replicas(like, count, rng)
            return
        # A wandering rate would give windows of one length very different numbers of spikes.
        long = self.from_rescaled(rng.standard_exponential(count * len(like.intervals)))
        yield from map(SpikeTrain.trusted_intervals, np.split(long.intervals, count))

    def with_draws(self, rescaled: Floats) -> tuple["AdaptiveProcess", Floats, int]:
        levels = self._inner_levels(NO_PAST, rescaled, waiting=True) if len(rescaled) else rescaled
        return replace(self, long_past=None), levels, LONGEST_PAST + 1

    def _inner_levels(self, past: Floats, levels: Floats, *, waiting: bool) -> Floats:
        """The rescaled intervals without the long past, which depend on nothing but each other."""
        if self.long_past is None:
            return levels
        # The wait for a first spike is nobody's past.
        runs = (run for run in np.split(levels, [int(waiting)]) if len(run))
        return np.concatenate([self.long_past.inner_intervals(past, run) for run in runs])

    def spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        table = IntervalTable.from_start(train)
        last, waited = np.array([len(train)]), floats([train.stop - table.opened[-1]])
        used, levels = 0.0, rescaled.copy()
        if waited[0]:
            used = -self.driven_law(table, last, waited)[1, 0]
            levels[0] -= self.law_at(table, last, waited)[1, 0]
        if self.long_past is not None:
            past = -self.driven_law(table, np.arange(1, len(train)), train.intervals)[1]
            levels = self._inner_levels(past, levels, waiting=not len(train))
        levels[0] = max(levels[0], used + 1e-12)
        if self.gain is None:
            return self.law.spikes_after(train, np.r_[levels[0] - used, levels[1:]], stop)
        times, count = np.r_[train.times, levels], len(train)
        for level in levels:
            recent = times[max(count - LONGEST_PAST - 1, 0) : count]
            table = IntervalTable.from_start(train.with_times(recent, train.start, np.inf))
            opened = table.opened[-1]
            spike = opened + self.gain.reaching(self.law, table, level, stop - opened)
            if spike > stop or spike == np.inf:
                break
            times[count] = max(spike, np.nextafter(opened, np.inf), train.stop)
            count += 1
        return floats(times[len(train) : count])

    def __repr__(self) -> str:
        drivers = dict.fromkeys(f.input for f in self.gain.design.features) if self.gain else {}
        return (
            f"AdaptiveProcess(order={self.order}, driven by: {', '.join(drivers) or 'nothing'}, "
            f"long past: {'yes' if self.long_past else 'no'})"
        )
