"""Drawing a chain of intervals, each from its law given those before."""

from typing import Protocol

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.processes.intensity import NO_PAST
from pointproc.processes.markov import recursion

_CHUNK = 16_384
_BURN_IN = 500


class Chain(Protocol):
    """What this folder's numerics need of a `MarkovISIProcess`, which is built on them."""

    order: int
    is_vectorized: bool
    noise_columns: int

    def at_order(self, order: int) -> "Chain": ...
    def law_given(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]: ...
    def next_inverse(self, rescaled: Floats, previous: Floats) -> Floats: ...
    def draw_next(self, noise: Floats, previous: Floats) -> Floats: ...
    def starting_past(self) -> Floats: ...


def stationary(process: Chain, count: int, rng: np.random.Generator) -> Floats:
    """Successive intervals, once the chain has forgotten where it started."""
    burn_in = _BURN_IN if process.order else 0
    noise = np.maximum(rng.random((burn_in + count, process.noise_columns)), 2.0**-54)
    past = process.starting_past() if process.order else NO_PAST
    return run(process, process.draw_next, noise, past)[burn_in:]


def following(process: Chain, rescaled: Floats, past: Floats) -> Floats:
    """The intervals with these rescaled lengths, after a `past` (latest first) of any length."""
    first = []
    for value in rescaled[: process.order - len(past)]:
        law = process.at_order(len(past))
        first.append(law.next_inverse(np.array([value]), past[None])[0])
        past = np.r_[first[-1], past]

    def step(levels: Floats, previous: Floats) -> Floats:
        return process.next_inverse(levels[:, 0], previous)

    return np.concatenate([first, run(process, step, rescaled[len(first) :, None], past)])


def run(process: Chain, step: recursion.Step, noise: Floats, past: Floats) -> Floats:
    """The intervals that `step(noise, previous)` gives, one for each row of `noise`."""

    def checked(shocks: Floats, previous: Floats) -> Floats:
        values = step(shocks, previous)
        if not ((values >= 0) & (values < 1e100)).all():
            raise no_interval(process)
        return np.maximum(values, 1e-300)

    if not len(noise):
        return NO_PAST
    if process.order:
        return recursion.run(checked, noise, past, together=process.is_vectorized)
    parts = np.split(noise, np.arange(_CHUNK, len(noise), _CHUNK))
    return np.concatenate([checked(part, np.empty((len(part), 0))) for part in parts])


def no_interval(process: Chain) -> InputError:
    """The error for a law from which no interval can be drawn."""
    return InputError(
        f"{process!r} drew an interval that is NaN, negative or without bound; keep its law "
        "positive, valid after any past, and from growing for ever."
    )
