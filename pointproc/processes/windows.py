"""The windows of a simulation: their inputs, and putting spikes into them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, cast

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.inputs import Events, Input, Inputs, Signal
from pointproc.trains.spike_train import increasing

MOST_SPIKES = 200_000_000
_RUN_UP = 300  # intervals among which a window begins
_BETWEEN_WINDOWS = 20  # mean intervals, at least
_MOST_UNEVEN = 2  # the ratio of two sampling steps; far longer steps would be taken for gaps


Draw = Callable[[Sequence[SpikeTrain], np.random.Generator], list[SpikeTrain]]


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
        train.carrying(Inputs({name: joined(name, each) for name, each in window.inputs.items()}))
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
