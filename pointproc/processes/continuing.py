"""Carrying a train on from where its window ends, with an error where the rate explodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc._words import on_clock
from pointproc.processes.inversion import invert
from pointproc.processes.laws import LOG_SURVIVAL, HasLaw
from pointproc.processes.windows import within_limit
from pointproc.trains import SpikeTrain
from pointproc.trains.spike_train import increasing
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import tabulate

# extend(train, rescaled, stop): the spikes after a train, one for each value until `stop`.
Extend = Callable[[SpikeTrain, Floats, float], Floats]

_FIRST_BATCH = 64
_DOUBLINGS = 6
_MOST_WHILE_SPEEDING_UP = 1e6
_MOST_AT_THIS_PACE = 1e9  # spikes still to come


class SoFar(NamedTuple):
    """A train as far as it has come. The table's last row is the wait that is still open."""

    table: IntervalTable
    used: float  # how much rescaled time that wait has used up

    @classmethod
    def of(cls, model: HasLaw, train: SpikeTrain) -> "SoFar":
        table = tabulate([train], keep_last=True)
        if not table.intervals[-1]:
            return cls(table, 0.0)
        last = np.array([len(table) - 1])
        (used,) = -model.law_at(table, last, table.intervals[last])[LOG_SURVIVAL]
        if used == np.inf:
            raise InputError(
                f"{model!r} cannot stay silent from {on_clock(table.opened[-1])} to "
                f"{on_clock(train.stop)} s; end the train's window sooner."
            )
        return cls(table, float(used))

    @property
    def opened(self) -> float:
        """When the open wait began."""
        return float(self.table.opened[-1])

    def past(self, order: int) -> Floats:
        """Up to `order` intervals before the open wait, latest first."""
        latest_first = self.table.intervals[-2::-1]
        return floats(latest_first[: min(order, self.table.depth[-1])])


def spikes_of_chain(
    model: HasLaw,
    order: int,
    following: Callable[[SoFar, Floats, float], Floats],
    train: SpikeTrain,
    rescaled: Floats,
    stop: float,
) -> Floats:
    """What `spikes_after` gives, for a process that knows its last `order` intervals.

    Until those lie after the first wait, each spike is solved for from the law.
    `following(so_far, levels, stop)` then gives the rest, with the first level counted from the
    last spike.
    """
    known = len(train)
    for done, level in enumerate(rescaled):
        so_far = SoFar.of(model, train)
        table = so_far.table
        remembers_first_wait = table.depth[-1] < min(order, table.run_depth[-1])
        if not (table.waiting[-1] or remembers_first_wait):
            rest = following(so_far, np.r_[level + so_far.used, rescaled[done + 1 :]], stop)
            return floats(np.r_[train.times[known:], np.maximum(rest[rest <= stop], train.stop)])
        spike = max(so_far.opened + _wait_reaching(model, table, level + so_far.used), train.stop)
        if spike > stop:
            break
        train = train.with_times(np.r_[train.times, spike], train.start, spike)
    return train.times[known:].copy()


def _wait_reaching(model: HasLaw, table: IntervalTable, level: float) -> float:
    def law(elapsed: Floats, _: Floats) -> tuple[Floats, Floats]:
        log_density, log_survival = model.law_at(table, np.array([len(table) - 1]), elapsed)
        return log_density, log_survival

    guess = table.intervals.max() or 0.05
    return float(invert(law, floats([level]), np.empty((1, 0)), floats([guess]))[0])


def run_until(
    extend: Extend, train: SpikeTrain, stop: float, rng: np.random.Generator, owner: str
) -> Floats:
    """The spikes after `train` up to `stop`, drawn in batches that each double their number."""
    known, size = len(train), _FIRST_BATCH
    spans: list[float] = []
    while True:
        new = extend(train, rng.standard_exponential(size), stop)
        times = increasing(np.r_[train.times, new])
        if len(new) < size or times[-1] >= stop:
            return times[known:]
        spans.append(times[-1] - train.stop)
        train = train.with_times(times, train.start, times[-1])
        size = within_limit(len(times) - known)
        if _explodes(spans, size, stop - train.stop):
            raise InputError(
                f"{owner} explodes: by {on_clock(train.stop)} s it has fired {size} times, and "
                "its rate has run away. Weaken what each spike adds to the rate, or simulate "
                "less time."
            )


def _explodes(spans: list[float], count: int, time_left: float) -> bool:
    """Whether the count keeps doubling in the same time or less, with far to go.

    At a steady rate, each doubling takes twice as long as the one before. A rate that has already
    run away looks steady too, at its own ceiling or at one spike for each floating-point step.
    """
    if len(spans) < _DOUBLINGS:
        return False
    doublings_left = time_left / max(spans[-1], 1e-300)
    if doublings_left > _MOST_AT_THIS_PACE / (count / 2):
        return True
    if spans[-1] > 2 * min(spans[-_DOUBLINGS:-2]):
        return False
    return bool(doublings_left > max(np.log2(_MOST_WHILE_SPEEDING_UP / count), 6))
