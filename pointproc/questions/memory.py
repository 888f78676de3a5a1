"""How far back a neuron remembers.

A profile is the held-out score at each order. They differ only in what else is known: nothing
(`interval_memory`), the slow level of firing (`fast_memory`), or the inputs too (`memory`).
"""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.polynomial import legendre
from scipy import ndimage, special, stats

from pointproc._arrays import Floats, floats, labelled
from pointproc._errors import require_count, warn
from pointproc._words import count_in_words
from pointproc.estimators import Adaptive
from pointproc.estimators.auto.blend import smallest_order
from pointproc.estimators.auto.estimator import DEFAULT_ORDER, FEWEST_TO_BLEND, Auto
from pointproc.estimators.base import findings_of, require_variation
from pointproc.estimators.mixture.censoring import completed
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.processes import IntensityProcess
from pointproc.processes.driven import AdaptiveProcess, slow_levels
from pointproc.trains import Train
from pointproc.trains.folds import FOLDS, standard_error
from pointproc.trains.observed import require_intervals
from pointproc.trains.statistics import pearson
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_train
from pointproc.trains.whole import whole_table
from pointproc.validation.verdict import LEVEL

_FEWEST_PASTS = 40
_FEWEST_TO_HOLD_OUT = 100  # complete pairs of intervals
_WILDEST_SCORE = 4.0
_DEGREE = 3
_ERRORS_FOR_MORE = 2.0  # a fit loses little by an order too many, but a sentence would be false
_RIDGE = 30.0


def memory(train: Train, *, max_order: int = DEFAULT_ORDER) -> xr.Dataset:
    """The information about the next interval that each order adds over a renewal model.

    It is the gain in held-out log likelihood of `auto`'s blend at that order. Being that of
    a fitted model, it is a lower bound, and can be a little below zero.

    With inputs that matter, or in short trials, it is what past intervals add once the inputs, the
    time in the trial and any slow change are known: the neuron's own memory, and not the
    stimulus's.

    Returns
    -------
    xarray.Dataset
        `bits_per_spike` and `standard_error` along "order", and `selected_order`: the smallest
        that no higher one beats by 1.5 standard errors, or above order 0 by 2. The attribute
        `summary` is in words.
    """
    require_count("max_order", max_order)
    return memory_given_inputs(require_train(train), max_order)


def memory_given_inputs(
    train: Train, max_order: int = DEFAULT_ORDER, fitted: IntensityProcess | None = None
) -> xr.Dataset:
    """`memory`. A model that `adaptive` has `fitted` to the train spares another fit."""
    if len(train.intervals) >= FEWEST_TO_BLEND:
        require_variation(train)
        if (given := Adaptive().scores_given_inputs(train, fitted)) is not None:
            scores, model = given
            table = whole_table(train, spread=True)
            if model.drivers or model.periods or many_are_cut(table):
                found = _beyond_slow_change(scores, _own_intervals(table), max_order)
                return found.assign_attrs(summary=f"{_given(model)}, {found.attrs['summary']}")
    return interval_memory(train, Auto(max_order))


def interval_memory(
    train: Train, blend: Auto, fitted: IntensityProcess | None = None
) -> xr.Dataset:
    """As `memory`, but for the intervals as they were recorded, with nothing else allowed for.

    It is read from the held-out scores of a blend, which come with a model that it has `fitted`.
    """
    if train.n_spikes < 5 or len(train.intervals) >= 4:
        require_intervals(train, 4, "a search for memory")
        require_variation(train)
    if len(train.intervals) < FEWEST_TO_BLEND:
        words = f"{len(train.intervals)} intervals are too few to look for memory"
        warn(f"{words}; order 0 is assumed.")
        return _labelled(np.zeros((1, 2)), 0, words)
    found = findings_of(fitted, blend, train)
    table = completed(train if found is None else found.train)
    stack = blend.stack(table) if found is None else found.stack
    return _profile(stack.scores, table, table.intervals)


def _own_intervals(table: IntervalTable) -> IntervalTable:
    """The scored rows of a whole table, each with only its own window's intervals for a past."""
    own = table.select(~table.in_lead)
    firsts = own.part.searchsorted(own.part)
    opens_outside = (own.waiting | (own.entered > 0))[firsts]
    return replace(own, depth=np.maximum(np.arange(len(own)) - firsts - opens_outside, 0))


def _given(model: AdaptiveProcess) -> str:
    if model.inputs:
        return "given the inputs"
    if model.drivers:
        return "given the time in the trial"
    return "given its cycle" if model.periods else "given its excitability"


def fast_memory(train: Train) -> xr.Dataset:
    """As `memory`, but for what past intervals add once the slow level of firing is known."""
    table = completed(train)
    scores = special.ndtri((stats.rankdata(table.intervals) - 0.5) / len(table))
    return _beyond_slow_change(scores, table, DEFAULT_ORDER)


def _beyond_slow_change(scores: Floats, table: IntervalTable, max_order: int) -> xr.Dataset:
    local = scores - ndimage.uniform_filter1d(scores, 101, mode="reflect")
    while max_order and len(table.rows_with(max_order)) < _FEWEST_PASTS:
        max_order -= 1
    found = _profile(_gains_by_order(scores, table, max_order), table, local)
    if max_order and not found["selected_order"] and (rho := _shown_by_few_pairs(scores, table)):
        words = f"{_followed_by(rho)}; too few pairs were seen to measure how much that tells"
        found = found.assign(selected_order=found["selected_order"].copy(data=1))
        return found.assign_attrs(summary=words)
    return found


def _shown_by_few_pairs(scores: Floats, table: IntervalTable) -> float:
    """The partial correlation of an interval's rank with the next score, if it is clear; else 0.

    It is asked only where pairs are so few that a held-out score could hardly show a memory.
    """
    rows = table.rows_with(1)
    if (~table.censored[rows]).sum() >= _FEWEST_TO_HOLD_OUT:
        return 0.0
    known = np.column_stack([np.ones(len(rows)), _time_left(table)[rows]])
    pair = np.column_stack([stats.rankdata(table.intervals[rows - 1]), scores[rows]])
    rho, p_value = pearson(*(pair - known @ np.linalg.lstsq(known, pair)[0]).T)
    return rho if p_value < LEVEL else 0.0


def _time_left(table: IntervalTable) -> Floats:
    """From -1 to 1, the rank of the time from each row's opening to the end of its window.

    A long interval leaves little of a short trial, so any misfit that depends on that would pass
    for memory. In one long window it is a mere trend.
    """
    ends = table.opened + table.intervals
    left = ends[table.part.searchsorted(table.part, "right") - 1] - table.opened
    return floats(2 * (stats.rankdata(left) - 0.5) / len(left) - 1)


def _gains_by_order(scores: Floats, table: IntervalTable, max_order: int) -> Floats:
    """The held-out log likelihood of each normal score, given each number of real intervals.

    Slow running means of the scores are known at every order, so that drift is no memory.
    """
    quantiles = 2 * (stats.rankdata(table.intervals) - 0.5) / len(table) - 1
    shapes = legendre.legvander(quantiles, _DEGREE)[:, 1:] * np.sqrt(
        2 * np.arange(1, _DEGREE + 1) + 1
    )
    scores = np.clip(scores, -_WILDEST_SCORE, _WILDEST_SCORE)
    slow = np.column_stack([slow_levels(scores, table.depth), _time_left(table)])
    lags = [
        np.roll(shapes, lag, axis=0) * (table.depth >= lag)[:, None]
        for lag in range(1, max_order + 1)
    ]
    design = np.column_stack([np.ones(len(table)), 3 * slow, *lags])
    gram = design.T @ design
    cross = design.T @ scores
    found = np.empty((max_order + 1, len(table)))
    for block in np.array_split(np.arange(len(table)), FOLDS):
        held = design[block]
        own_gram = gram - held.T @ held
        own_cross = cross - held.T @ scores[block]
        for order in range(max_order + 1):
            size = 1 + slow.shape[1] + _DEGREE * order
            fitted = np.linalg.solve(
                own_gram[:size, :size] + _RIDGE * np.eye(size), own_cross[:size]
            )
            residuals = scores - design[:, :size] @ fitted
            variance = np.delete(residuals, block).var() + 1e-9
            found[order, block] = -(residuals[block] ** 2 / variance + np.log(variance)) / 2
    return found


def _profile(by_order: Floats, table: IntervalTable, outcome: Floats) -> xr.Dataset:
    """From each row's held-out score at each order. `outcome` gives the sign of the dependence."""
    rows_per_spike = len(table) / table.fired.sum()
    gains = (by_order - by_order[0]) / np.log(2) * rows_per_spike
    selected = smallest_order(by_order, _ERRORS_FOR_MORE)
    return _labelled(gains, selected, _in_words(gains.mean(axis=1), selected, table, outcome))


def _labelled(gains: Floats, selected: int, words: str) -> xr.Dataset:
    variables = {
        "bits_per_spike": labelled(
            "order", gains.mean(axis=1), "information over renewal", "bit/spike"
        ),
        "standard_error": labelled(
            "order", list(map(standard_error, gains)), "standard error", "bit/spike"
        ),
        "selected_order": labelled(
            (), selected, "smallest order that the data support", "intervals"
        ),
    }
    orders = labelled("order", np.arange(len(gains)), "past intervals known", "intervals")
    return xr.Dataset(variables, {"order": orders}, {"summary": words})


def _in_words(bits: Floats, selected: int, table: IntervalTable, outcome: Floats) -> str:
    if not selected:
        reach = "interval" if len(bits) == 2 else f"{len(bits) - 1} intervals"
        return f"no memory was found in the last {reach}"
    steps = np.diff(bits[: selected + 1])
    lag = int(np.argmax(steps > steps.max() / 3)) + 1
    rows = table.rows_with(lag)[:100_000]
    rho = stats.spearmanr(table.intervals[rows - lag], outcome[rows]).statistic
    later = "" if lag == 1 else f", {lag} intervals later"
    if -np.log2(1 - min(rho**2, 0.999)) / 2 < steps[lag - 1] / 10:
        pattern = (
            f"an interval shapes the one that follows{later}, in a way that correlation misses"
        )
    else:
        pattern = f"{_followed_by(rho)}{later}"
    count = count_in_words(selected)
    carry = "the last interval carries" if selected == 1 else f"the last {count} intervals carry"
    return f"{pattern}; {carry} {bits[selected]:.2g} bits per spike"


def _followed_by(rho: float) -> str:
    return f"a long interval is followed by a {'long' if rho > 0 else 'short'} one"
