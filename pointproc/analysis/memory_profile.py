"""How far back a neuron remembers."""

import numpy as np
import xarray as xr
from scipy import ndimage, special, stats

from pointproc._arrays import Floats, labelled
from pointproc._errors import require_count, warn
from pointproc.analysis.slow_change import gains_by_order
from pointproc.estimators import Adaptive
from pointproc.estimators.auto.estimator import DEFAULT_ORDER, FEWEST_TO_BLEND, Auto
from pointproc.estimators.auto.stacking import smallest_order
from pointproc.estimators.held_out import standard_error
from pointproc.estimators.mixture.censoring import completed
from pointproc.estimators.table_estimator import require_variation
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_train

_COUNTS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight")


def memory(train: Train, *, max_order: int = DEFAULT_ORDER) -> xr.Dataset:
    """The information about the next interval that each order adds over a renewal model.

    It is the gain in held-out log likelihood of `auto`'s blend at that order. Being that of
    a fitted model, it is a lower bound, and can be a little below zero.

    With inputs that matter, it is what past intervals add once the inputs and any slow change are
    known: the neuron's own memory, and not the stimulus's.

    Returns
    -------
    xarray.Dataset
        `bits_per_spike` and `standard_error` along "order", and `selected_order`: the smallest
        that no higher one beats by 1.5 standard errors. The attribute `summary` is in words.
    """
    estimator = Auto(require_count("max_order", max_order))
    require_train(train).require_intervals(4, "a search for memory")
    require_variation(train)
    if len(train.spread_table) < FEWEST_TO_BLEND:
        words = f"{len(train.spread_table)} intervals are too few to look for memory"
        warn(f"{words}; order 0 is assumed.")
        return _labelled(np.zeros((1, 2)), 0, words)
    if train.input_names and (scores := Adaptive().scores_given_inputs(train)) is not None:
        found = _beyond_slow_change(scores, train.spread_table, max_order)
        return found.assign_attrs(summary=f"given the inputs, {found.attrs['summary']}")
    table = completed(train.spread_table)
    return _profile(estimator.stack(table).scores, table, table.intervals)


def fast_memory(train: Train) -> xr.Dataset:
    """As `memory`, but for what past intervals add once the slow level of firing is known."""
    table = completed(train.spread_table)
    scores = special.ndtri((stats.rankdata(table.intervals) - 0.5) / len(table))
    return _beyond_slow_change(scores, table, DEFAULT_ORDER)


def _beyond_slow_change(scores: Floats, table: IntervalTable, max_order: int) -> xr.Dataset:
    local = scores - ndimage.uniform_filter1d(scores, 101, mode="reflect")
    return _profile(gains_by_order(scores, table, max_order), table, local)


def _profile(by_order: Floats, table: IntervalTable, outcome: Floats) -> xr.Dataset:
    """From each row's held-out score at each order. `outcome` gives the sign of the dependence."""
    gains, selected = (by_order - by_order[0]) / np.log(2), smallest_order(by_order)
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


def count_in_words(count: int) -> str:
    """A small number as a word."""
    return _COUNTS[count] if count < len(_COUNTS) else str(count)


def _in_words(bits: Floats, selected: int, table: IntervalTable, outcome: Floats) -> str:
    if not selected:
        return f"no memory was found in the last {len(bits) - 1} intervals"
    steps = np.diff(bits[: selected + 1])
    lag = int(np.argmax(steps > steps.max() / 3)) + 1
    rows = table.rows_with(lag)[:100_000]
    rho = stats.spearmanr(table.intervals[rows - lag], outcome[rows])[0]
    later = "" if lag == 1 else f", {lag} intervals later"
    if -np.log2(1 - min(rho**2, 0.999)) / 2 < steps[lag - 1] / 10:
        pattern = (
            f"an interval shapes the one that follows{later}, in a way that correlation misses"
        )
    else:
        pattern = f"a long interval is followed by a {'long' if rho > 0 else 'short'} one{later}"
    count = count_in_words(selected)
    carry = "the last interval carries" if selected == 1 else f"the last {count} intervals carry"
    return f"{pattern}; {carry} {bits[selected]:.2g} bits per spike"
