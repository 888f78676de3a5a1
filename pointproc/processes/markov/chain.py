"""Drawing a chain of intervals, each from its law given those before."""

from typing import Protocol

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc.processes.laws import NO_PAST
from pointproc.processes.markov import recursion

_CHUNK = 16_384
_BURN_IN = 500
_TYPICAL_PASTS = 1000


class Chain(Protocol):
    """What this folder's numerics need of a `MarkovISIProcess`, which is built on them."""

    order: int
    _is_vectorized: bool
    _noise_columns: int
    _precision: float

    def at_order(self, order: int) -> "Chain": ...
    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]: ...
    def next_inverse(self, rescaled: Floats, previous: Floats) -> Floats: ...
    def _draw_next(self, noise: Floats, previous: Floats) -> Floats: ...


def law_given(process: Chain, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
    """The law given as much of `previous` as the process can use."""
    law = process.at_order(previous.shape[1])
    return law.log_law(elapsed, previous[:, : law.order])


def starting_past(process: Chain) -> Floats:
    """Any past after which the law is defined; a burn-in forgets it."""
    if not process.order:
        return NO_PAST
    median = np.array([np.log(2)])
    for guess in (0.05, 1.0, 0.002, 20.0):
        with np.errstate(all="ignore"):
            interval = process.next_inverse(median, np.full((1, process.order), guess))[0]
        if 0 < interval < np.inf:
            return np.full(process.order, interval)
    raise no_interval(process)


def noise_for(process: Chain, count: int, rng: np.random.Generator) -> Floats:
    """Uniform numbers above 0, with a row for each of `count` calls of `_draw_next`."""
    return np.maximum(rng.random((count, process._noise_columns)), 2.0**-54)


def stationary(process: Chain, count: int, rng: np.random.Generator) -> Floats:
    """Successive intervals, once the chain has forgotten where it started."""
    burn_in = _BURN_IN if process.order else 0
    noise = noise_for(process, burn_in + count, rng)
    return run(process, process._draw_next, noise, starting_past(process))[burn_in:]


def typical_pasts(process: Chain) -> Floats:
    """Full pasts from a fixed seed, each grown by the laws of ever higher order, and sorted."""
    rng = np.random.default_rng(1)
    pasts = np.empty((_TYPICAL_PASTS, 0))
    for order in range(process.order):
        law = process.at_order(order)
        noise = noise_for(law, len(pasts), rng)
        pasts = np.column_stack([law._draw_next(noise, pasts[:, : law.order]), pasts])
    return floats(pasts[np.argsort(pasts[:, 0])])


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
        return recursion.run(
            checked, noise, past, together=process._is_vectorized, within=process._precision
        )
    parts = np.split(noise, np.arange(_CHUNK, len(noise), _CHUNK))
    return np.concatenate([checked(part, np.empty((len(part), 0))) for part in parts])


def no_interval(process: Chain) -> InputError:
    """The error for a law from which no interval can be drawn."""
    return InputError(
        f"{process!r} drew an interval that is NaN, negative or without bound; keep its law "
        "positive, valid after any past, and from growing for ever."
    )
