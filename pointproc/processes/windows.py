"""Simulating up to a given time, carrying a train on, and putting the spikes into windows."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc._words import on_clock
from pointproc.processes.laws import LOG_SURVIVAL, HasLaw
from pointproc.processes.quadrature import invert
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.inputs import Events, Input, Inputs, Signal
from pointproc.trains.spike_train import increasing
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import tabulate

MOST_SPIKES = 200_000_000
_RUN_UP = 300  # intervals among which a window begins
_BETWEEN_WINDOWS = 20  # mean intervals, at least
_MOST_UNEVEN = 2  # the ratio of two sampling steps; far longer steps would be taken for gaps


Draw = Callable[[Sequence[SpikeTrain], np.random.Generator], list[SpikeTrain]]
# extend(train, rescaled, stop): the spikes after a train, one for each value until `stop`.
Extend = Callable[[SpikeTrain, Floats, float], Floats]

_FIRST_BATCH = 64
_DOUBLINGS = 6
_MOST_WHILE_SPEEDING_UP = 1e6
_MOST_AT_THIS_PACE = 1e9  # spikes still to come


def by_lead_in(
    carry_on: Draw, running: Draw, windows: Sequence[SpikeTrain], rng: np.random.Generator
) -> list[SpikeTrain]:
    """Trains in these windows: by `carry_on` where there is a lead-in, and else by `running`."""
    led = [window for window in windows if window.lead_in]
    others = [window for window in windows if not window.lead_in]
    carried = iter(carry_on(led, rng) if led else [])
    fresh = iter(running(others, rng) if others else [])
    return [next(carried if window.lead_in else fresh) for window in windows]


def cut_from_one_train(
    intervals: Callable[[int, np.random.Generator], Floats],
    windows: Sequence[SpikeTrain],
    rng: np.random.Generator,
) -> list[SpikeTrain]:
    """Trains in these windows, cut far apart and at random phases from one long train.

    `intervals(count, rng)` draws successive intervals of a stationary process.
    """
    lengths = np.array([window.duration for window in windows])
    mean = np.cumsum(intervals(_RUN_UP, rng))[-1] / _RUN_UP
    gaps = _BETWEEN_WINDOWS * mean * (1 + rng.random(len(windows)))
    strides = np.r_[0, (lengths + gaps)[:-1]]
    phase = rng.random()
    span = float(strides.sum() + lengths[-1])
    count = 1.1 * span / mean + 2 * _RUN_UP
    while True:
        times = increasing(np.cumsum(intervals(within_limit(count), rng)))
        # The end of the run-up is far from the start, so any moment in it is a typical one.
        opening = times[0] + phase * (times[_RUN_UP] - times[0])
        if times[-1] > opening + span:
            break
        count *= 2
    trains = []
    for window, cut in zip(windows, opening + np.cumsum(strides), strict=True):
        inside = times[times.searchsorted(cut) : times.searchsorted(cut + window.duration)]
        trains.append(filled(window, inside - cut + window.start))
    return trains


def filled(window: SpikeTrain, times: Floats) -> SpikeTrain:
    """`window` with these spikes, which rounding may have tied or pushed over an edge."""
    times = increasing(np.maximum(times, window.start))
    return window.with_times(times[times <= window.stop], window.start, window.stop)


def unwatched(window: SpikeTrain) -> SpikeTrain:
    """A window at the moment that it opens, with its lead-in and no time in it yet."""
    return window.with_times(np.empty(0), window.start, window.start)


def window_after(train: SpikeTrain, stop: float) -> SpikeTrain:
    """The empty window of a forecast."""
    return train.with_times(np.empty(0), train.stop, stop)


def under_inputs(train: Train, inputs: Mapping[str, Any] | None) -> Train:
    """The train with a user's inputs, if there are any, in place of those of the same names."""
    return train if inputs is None else train.with_inputs(inputs)


def carried_into(train: SpikeTrain, windows: Sequence[SpikeTrain]) -> list[SpikeTrain]:
    """For each window of a forecast, the train with its own inputs running on into the window's.

    Its spikes were fired under its own inputs, so those must stay as they were up to its stop.
    """

    @cache  # the trials of a forecast mostly share their inputs
    def joined(name: str, future: Input) -> Input:
        own = train.inputs.get(name, future)
        if own == future:
            return future
        if (own.kind, own.record.frame_shape) != (future.kind, future.record.frame_shape):
            raise InputError(
                f"The input {name!r} is {future!r}, and cannot carry on from the train's {own!r}; "
                "give one of the same kind and shape."
            )
        if own.kind == "events":
            past_times = own.times[own.times < train.stop]
            return Events(np.r_[past_times, future.times[future.times >= train.stop]])
        if own.kind in ("label", "value"):
            return future
        return _joined_signal(cast(Signal, own), cast(Signal, future), windows[0])

    return [
        train.replacing(
            inputs=Inputs({name: joined(name, each) for name, each in window.inputs.items()})
        )
        for window in windows
    ]


def _joined_signal(past: Signal, future: Signal, window: SpikeTrain) -> Signal:
    """One signal that is `past` before the window starts, and `future` from then on."""
    step = min(past.record.step, future.record.step)
    past_times, past_values = _samples_between(past, -np.inf, window.start, step)
    last = window.stop + future.record.step
    future_times, future_values = _samples_between(future, window.start, last, step)
    values = np.concatenate([past_values, future_values])
    return Signal(values, times=np.r_[past_times, future_times], circular=past.circular)


def _samples_between(
    signal: Signal, start: float, stop: float, step: float
) -> tuple[Floats, Floats]:
    """The times and values from `start` to before `stop`, filled in if far coarser than `step`."""
    times = signal.times
    if signal.record.step > _MOST_UNEVEN * step:
        finer = np.arange(max(start, times[0]), min(stop, times[-1] + signal.record.step), step)
        finer = finer[finer < stop]
        return finer, signal.at(finer)
    inside = (times >= start) & (times < stop)
    return times[inside], signal.values[inside]


def within_limit(count: float) -> int:
    """A number of spikes, once it is known to fit in memory."""
    if not count <= MOST_SPIKES:
        raise InputError(
            f"That is about {count:.3g} spikes, and the limit is {MOST_SPIKES:,}; ask for fewer, "
            "and check that times are in seconds."
        )
    return int(count)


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
    """What `_spikes_after` gives, for a process that knows its last `order` intervals.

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
    known = len(train)
    size = _FIRST_BATCH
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
