"""What each input contributes to a model's likelihood, for any model and any estimator.

An input is taken away by scrambling it. It is then still there for a class that needs it, and a
fit pays as much for its parameters as it does with the real one.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, floats
from pointproc._errors import collecting
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import LOG_SURVIVAL, hazard_of, law_on, log_scores
from pointproc.trains import Train
from pointproc.trains.folds import train_folds
from pointproc.trains.surrogates import scrambled, with_surrogates
from pointproc.trains.whole import whole_table

_SCRAMBLES = 16
_SEED = 0x5C2A_3B1E
_MOST_LOST = 20.0  # nats in one row, so that one impossible spike does not decide all


class Sensitivity(NamedTuple):
    """How small and how late an effect of an input a search would have found; NaN if unknown."""

    bits_per_spike: float = np.nan
    longest_lag: float = np.nan


class Contribution(NamedTuple):
    """Each row's gain in log likelihood from one input: given all the rest, and by itself.

    A gain is None if it was not measured. `p_value_if_unused` is then what the fit itself found,
    for an input that it left out.
    """

    added: Floats | None
    alone: Floats | None
    p_value_if_unused: float = np.nan
    sensitivity: Sensitivity = Sensitivity()


class Contributions(NamedTuple):
    """By name, with the neuron's own past if that can be told; and which rows end in a spike."""

    by_name: dict[str, Contribution]
    fired: Flags


def by_refitting(fit: Callable[[Train], IntensityProcess], train: Train) -> Contributions:
    """From fits without each input, each scored on the fold that it has not seen."""
    rng = np.random.default_rng(_SEED)
    surrogates = {name: scrambled(train, name, rng) for name in train.input_names}

    def scores_without(names: frozenset[str]) -> Floats:
        reduced = with_surrogates(train, {name: surrogates[name] for name in names})
        table = whole_table(reduced, spread=True)
        scores = np.zeros(len(table))
        for rest, rows in train_folds(reduced):
            with collecting():  # the whole fit has given its warnings
                scores[rows] = log_scores(fit(rest), table, rows)
        return scores

    return _compared(scores_without, train)


def by_averaging(model: IntensityProcess, train: Train) -> Contributions:
    """For a model that was not fitted: its rate without an input is the mean over its values."""
    table = whole_table(train, spread=True)

    @cache
    def law_without(names: frozenset[str], draw: int) -> Floats:
        surrogates = {
            name: scrambled(train, name, np.random.default_rng([_SEED, draw, place]))
            for place, name in enumerate(train.input_names)
            if name in names
        }
        return law_on(model, whole_table(with_surrogates(train, surrogates), spread=True))

    whole = law_without(frozenset(), 0)
    unread = {
        name
        for name in train.input_names
        if np.array_equal(law_without(frozenset([name]), 0), whole)
    }

    def scores_without(names: frozenset[str]) -> Floats:
        names -= unread
        laws = [law_without(names, draw) for draw in range(_SCRAMBLES)] if names else [whole] * 2
        log_rates = _log_of_mean(floats([hazard_of(law) for law in laws]))
        log_survival = np.mean([law[LOG_SURVIVAL] for law in laws], axis=0)
        return floats(np.where(table.fired, log_rates, 0) + log_survival)

    return _compared(scores_without, train)


def _log_of_mean(draws: Floats) -> Floats:
    """Of each column. The jackknife takes away the bias that so few draws would give a log."""
    count = len(draws)
    draws = np.maximum(draws, 1e-300)
    log_mean = np.log(draws.mean(axis=0))
    without_each = np.log([np.delete(draws, row, axis=0).mean(axis=0) for row in range(count)])
    bias = (count - 1) * (log_mean - without_each.mean(axis=0))
    return floats(log_mean + np.minimum(bias, 1))  # one draw that stands alone tells no more


def _compared(scores_without: Callable[[frozenset[str]], Floats], train: Train) -> Contributions:
    """From each row's log likelihood without any set of the inputs."""
    table = whole_table(train, spread=True)
    scores = cache(scores_without)
    every = frozenset(train.input_names)

    def gain_from(name: str, others_gone: frozenset[str]) -> Floats:
        with np.errstate(invalid="ignore"):
            gain = np.nan_to_num(scores(others_gone) - scores(others_gone | {name}))
        limit = _MOST_LOST + np.abs(np.quantile(gain, [0.01, 0.99], method="nearest")).max()
        return floats(np.clip(gain, -limit, limit)[table.scored])

    by_name = {}
    for name in train.input_names:
        added = gain_from(name, frozenset())
        if np.allclose(added, 0):  # the model does not read it
            by_name[name] = Contribution(None, None, p_value_if_unused=1.0)
        else:
            by_name[name] = Contribution(added, gain_from(name, every - {name}))
    return Contributions(by_name, table.fired[table.scored])
