"""What each input contributes to a model's likelihood, for any model and any estimator.

An input is taken away by scrambling it, so that it is still there for a class that needs it. The
likelihood without it is the best of three: that of a new fit, which pays as much for its parameters
as the real one; that of the model's rate averaged over many scrambles, for a model that cannot
turn the input off; and that of a constant rate.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import collecting
from pointproc.processes import IntensityProcess, PoissonProcess
from pointproc.processes.laws import LOG_SURVIVAL, hazard_of, law_on, log_scores
from pointproc.trains import Train
from pointproc.trains.folds import train_folds
from pointproc.trains.surrogates import scrambled, with_surrogates
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table

_Fits = list[tuple[IntensityProcess, Integers]]  # models, each with the rows that it scores

_SCRAMBLES = 16
_SEED = 0x5C2A_3B1E
_LEAST_SCORE = -1e6  # of a row, so that one impossible spike leaves a finite sum


class Sensitivity(NamedTuple):
    """How small and how late an effect of an input a search would have found; NaN if unknown."""

    bits_per_spike: float = np.nan
    longest_lag: float = np.nan


class Contribution(NamedTuple):
    """Each row's gain in log likelihood from one input: given all the rest, and by itself.

    A gain is None if it was not measured. `p_value_if_unused` is then what the fit itself found,
    for an input that it left out. One that `was_selected` by a search of its own is the whole
    difference between the two fits, of which the larger pays for its noise.
    """

    added: Floats | None
    alone: Floats | None
    p_value_if_unused: float = np.nan
    sensitivity: Sensitivity = Sensitivity()
    was_selected: bool = False


class Contributions(NamedTuple):
    """By name, with the neuron's own past if that can be told; and which rows end in a spike."""

    by_name: dict[str, Contribution]
    fired: Flags


def by_refitting(fit: Callable[[Train], IntensityProcess], train: Train) -> Contributions:
    """From fits with and without each input, each scored on the fold that it has not seen."""

    def fitted(data: Train) -> _Fits:
        with collecting():  # the whole fit has given its warnings
            return [(fit(rest), rows) for rest, rows in train_folds(data, dealt=True)]

    return _compared(fitted(train), train, fitted)


def by_averaging(model: IntensityProcess, train: Train) -> Contributions:
    """For a model that was not fitted, and so cannot be fitted again."""
    return _compared([(model, whole_table(train, spread=True).scored)], train, None)


def _compared(fits: _Fits, train: Train, refit: Callable[[Train], _Fits] | None) -> Contributions:
    table = whole_table(train, spread=True)
    constant = log_scores(PoissonProcess(1 / table.mean_wait), table)
    real = _law_of(fits, train)

    @cache
    def law_without(names: frozenset[str], draw: int) -> Floats:
        return _law_of(fits, _scrambling(train, names, draw))

    @cache
    def scores_without(names: frozenset[str]) -> Floats:
        if not names:
            return _scores([real], table)
        averaged = _scores([law_without(names, draw) for draw in range(_SCRAMBLES)], table)
        options = [averaged, constant]
        if refit is not None:
            reduced = _scrambling(train, names, 0)
            options.append(_scores([_law_of(refit(reduced), reduced)], table))
        return max(options, key=np.sum)

    read = frozenset(
        name
        for name in train.input_names
        if not np.array_equal(law_without(frozenset([name]), 0), real)
    )
    by_name = dict.fromkeys(train.input_names, Contribution(None, None, p_value_if_unused=1.0))
    for name in read:
        added = scores_without(frozenset()) - scores_without(frozenset([name]))
        alone = scores_without(read - {name}) - scores_without(read)
        by_name[name] = Contribution(added[table.scored], alone[table.scored])
    return Contributions(by_name, table.fired[table.scored])


def _scrambling(train: Train, names: frozenset[str], draw: int) -> Train:
    surrogates = {
        name: scrambled(train, name, np.random.default_rng([_SEED, draw, place]))
        for place, name in enumerate(train.input_names)
        if name in names
    }
    return with_surrogates(train, surrogates)


def _law_of(fits: _Fits, train: Train) -> Floats:
    """At the end of each row of the train's whole table, by the model that is to score it."""
    table = whole_table(train, spread=True)
    law = np.zeros((2, len(table)))
    for model, rows in fits:
        law[:, rows] = law_on(model, table, rows)
    return law


def _scores(laws: list[Floats], table: IntervalTable) -> Floats:
    """Each row's log likelihood under the mean of these laws' rates."""
    log_rates = _log_of_mean(np.nan_to_num(floats([hazard_of(law) for law in laws]), posinf=1e100))
    log_survival = np.mean([law[LOG_SURVIVAL] for law in laws], axis=0)
    return floats(np.maximum(np.where(table.fired, log_rates, 0) + log_survival, _LEAST_SCORE))


def _log_of_mean(draws: Floats) -> Floats:
    """Of each column. The jackknife takes away the bias that so few draws would give a log."""
    count = len(draws)
    draws = np.maximum(draws, 1e-300)
    log_mean = np.log(draws.mean(axis=0))
    if count == 1:
        return floats(log_mean)
    without_each = np.log([np.delete(draws, row, axis=0).mean(axis=0) for row in range(count)])
    bias = (count - 1) * (log_mean - without_each.mean(axis=0))
    return floats(log_mean + np.minimum(bias, 1))  # one draw that stands alone tells no more
