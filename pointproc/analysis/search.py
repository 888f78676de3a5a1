"""Going on from the simplest account of a unit until one describes it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from pointproc._errors import InputError, collecting
from pointproc.estimators import Adaptive, Switching
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import log_scores
from pointproc.trains import Train
from pointproc.trains.whole import whole_table
from pointproc.validation import verdict
from pointproc.validation.checks import validate

STEADY, ADAPTIVE, CHANGING, SWITCHING = "steady", "adaptive", "changing rate", "switching"
_CLEARLY_BETTER = 10.0  # nats, after paying for its parameters
_SIMULATIONS = 19  # of a model that is costly to fit again
_MOST_TO_COMPARE = 20_000


class Account(NamedTuple):
    """A model with its checks."""

    kind: str
    model: IntensityProcess
    checks: xr.Dataset

    @property
    def judgement(self) -> verdict.Judgement:
        """One verdict from all of its questions."""
        return verdict.judgement(self.checks)


def search(
    train: Train, order: int, steady: Account, changing: Account | None, rng: np.random.Generator
) -> Account:
    """The first account that passes, or else the one that leaves the least.

    A richer one is tried only if the steady one fails, and counts only if it predicts better. So
    the search gives a sound neuron no further chance to fail, and a wrong model none to pass by
    fitting noise.
    """
    tried = [steady]
    adaptive, gained = Adaptive(order).fit_and_gain(train)
    doubted = steady.judgement.is_doubted
    if not doubted and gained < _CLEARLY_BETTER and not adaptive.drivers:
        return steady
    for make in _richer(train, steady, changing, adaptive if gained > 0 else None):
        try:
            account = make(rng)
        except InputError:  # too few intervals, or simulations that cannot be fitted again
            continue
        if account.judgement.status != verdict.FAILED:
            return account
        if account.kind == ADAPTIVE and adaptive.drivers:
            return account  # no other model knows the inputs
        tried.append(account)
        if steady.judgement.status != verdict.FAILED:
            break
    return min(tried, key=lambda account: account.judgement.misfit)


def _richer(
    train: Train, steady: Account, changing: Account | None, adaptive: IntensityProcess | None
) -> Iterator[Callable[[np.random.Generator], Account]]:
    if adaptive is not None:
        yield lambda rng: Account(ADAPTIVE, adaptive, validate(adaptive, train, rng=rng))
    if steady.judgement.status != verdict.FAILED:
        return
    if changing is not None:
        yield lambda rng: changing
    bare = train.without_inputs()
    if len(bare.intervals) < 100:
        return
    with collecting():
        switching = Switching().fit(bare)
    table = whole_table(bare, spread=True).thinned(_MOST_TO_COMPARE)
    # Both have seen these intervals, and the steady blend is the freer, so this favours it.
    if (
        len(switching.laws) > 1
        and (log_scores(switching, table) - log_scores(steady.model, table)).sum() > 0
    ):
        yield lambda rng: Account(
            SWITCHING, switching, validate(switching, bare, n_simulations=_SIMULATIONS, rng=rng)
        )
