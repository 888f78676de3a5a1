"""Held-out likelihood over contiguous blocks, and its standard error."""

from collections.abc import Iterator

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.lead_in import LeadIn
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import trials_of_table
from pointproc.trains.whole import whole_table

FOLDS = 5
_BATCHES = 50
_STRETCHES = 3 * FOLDS
_DEALT_RUNS = 10 * FOLDS


def blocks(table: IntervalTable) -> Iterator[tuple[IntervalTable, Integers]]:
    """For each contiguous block of rows: the rest of the data, and the block."""
    for block in np.array_split(np.arange(len(table)), FOLDS):
        keep = np.ones(len(table), bool)
        keep[block] = False
        yield table.select(keep), block


def standard_error(values: Floats) -> float:
    """That of the mean of a dependent series, from the means of batches."""
    means = [batch.mean() for batch in np.array_split(values, min(_BATCHES, len(values)))]
    return float(np.std(means, ddof=1) / np.sqrt(len(means)))


def folds_of(table: IntervalTable) -> Integers:
    """Each row's fold: a few long stretches, so that a slow input can hardly tell the time.

    The stretches are even in spikes and time together, as either alone can leave one with no use.
    """
    shares = table.fired / table.fired.sum() + table.watched / table.watched.sum()
    along = (np.cumsum(shares) - shares / 2) / shares.sum()
    stretches: Integers = np.minimum(along * _STRETCHES, _STRETCHES - 1).astype(np.int64)
    return stretches % FOLDS


def train_folds(train: Train, *, dealt: bool = False) -> Iterator[tuple[Train, Integers]]:
    """For each fold: the rest of the data, and the fold's rows of the whole table.

    Trials that are `dealt` go to the folds in short runs, so that no fold takes a whole block of
    one condition.
    """
    table = whole_table(train, spread=True)
    if isinstance(train, Trials) and len(train) >= FOLDS:
        runs = np.array_split(
            np.arange(len(train)), min(_DEALT_RUNS, len(train)) if dealt else FOLDS
        )
        for fold in range(FOLDS):
            held = np.concatenate(runs[fold::FOLDS])
            rest = Trials([part for index, part in enumerate(train) if index not in held])
            yield rest, table.scored[np.isin(table.part[table.scored], held)]
    elif not table.whole:
        yield from ((trials_of_table(rest), block) for rest, block in blocks(table))
    else:
        for rows in np.array_split(table.scored, FOLDS):
            yield _around(train, table, rows), rows


def _around(train: Train, table: IntervalTable, rows: Integers) -> Trials:
    """All the time that was watched before these rows, and after them."""
    first = table.part[rows[0]]
    last = table.part[rows[-1]]
    following = rows[-1] + 1
    head, tail = train.parts[first], train.parts[last]
    pieces = list(train.parts[:first])
    if (begins := table.opened[rows[0]]) > head.start:
        pieces.append(head.between(head.start, begins))
    if following < len(table) and table.part[following] == last:
        pieces.append(_rest_of(tail, np.nextafter(table.opened[following], np.inf)))
    return Trials([*pieces, *train.parts[last + 1 :]])


class OwnSpikes(LeadIn):
    """A window's own earlier spikes, which every class gets, before a piece cut from it."""


def _rest_of(window: SpikeTrain, start: float) -> SpikeTrain:
    """A window from `start` on, as for a fold: the cut itself hides no spike from `past`."""
    rest = window.between(start, window.stop)
    if window.lead_in is None and rest.lead_in is not None:
        return rest.replacing(lead_in=OwnSpikes(**vars(rest.lead_in)))
    return rest
