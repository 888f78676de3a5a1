"""How far back a neuron remembers."""

import numpy as np
import xarray as xr
from scipy import stats

from pointproc._arrays import Floats, labelled
from pointproc._errors import require_count, warn
from pointproc.estimators.auto.estimator import DEFAULT_ORDER, FEWEST_TO_BLEND, Auto
from pointproc.estimators.held_out import standard_error
from pointproc.estimators.mixture.censoring import completed
from pointproc.estimators.table_estimator import require_variation
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_train

_COUNTS = ("two", "three", "four", "five", "six", "seven", "eight")


def memory(train: Train, *, max_order: int = DEFAULT_ORDER) -> xr.Dataset:
    """The information about the next interval that each order adds over a renewal model.

    It is the gain in held-out log likelihood of `auto`'s blend at that order. Being that of
    a fitted model, it is a lower bound, and can be a little below zero.

    Returns
    -------
    xarray.Dataset
        `bits_per_spike` and `standard_error` along "order", and `selected_order`: the smallest
        that no higher one beats by 1.5 standard errors. The attribute `summary` is in words.
    """
    estimator = Auto(require_count("max_order", max_order))
    require_train(train).require_intervals(4, "a search for memory")
    require_variation(train)
    table = completed(train.spread_table)
    if len(table) < FEWEST_TO_BLEND:
        words = f"{len(table)} intervals are too few to look for memory"
        warn(f"{words}; order 0 is assumed.")
        gains, selected = np.zeros((1, 2)), 0
    else:
        stack = estimator.stack(table)
        gains, selected = (stack.scores - stack.scores[0]) / np.log(2), stack.selected_order
        words = _in_words(gains.mean(axis=1), selected, table)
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


def _in_words(bits: Floats, selected: int, table: IntervalTable) -> str:
    if not selected:
        return f"no memory was found in the last {len(bits) - 1} intervals"
    steps = np.diff(bits[: selected + 1])
    lag = int(np.argmax(steps > steps.max() / 3)) + 1
    rows = table.rows_with(lag)[:100_000]
    rho = stats.spearmanr(table.intervals[rows - lag], table.intervals[rows])[0]
    later = "" if lag == 1 else f", {lag} intervals later"
    if -np.log2(1 - min(rho**2, 0.999)) / 2 < steps[lag - 1] / 10:
        pattern = (
            f"an interval shapes the one that follows{later}, in a way that correlation misses"
        )
    else:
        pattern = f"a long interval is followed by a {'long' if rho > 0 else 'short'} one{later}"
    count = _COUNTS[selected - 2] if selected - 2 < len(_COUNTS) else selected
    carry = "the last interval carries" if selected == 1 else f"the last {count} intervals carry"
    return f"{pattern}; {carry} {bits[selected]:.2g} bits per spike"
