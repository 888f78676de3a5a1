"""The likelihood of a renewal law on whole windows, quick enough to be climbed.

Intervals alone say nothing of those longer than a window. First waits and empty windows say how
much time those take up, and so fix the law's mean.
"""

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.estimators.background import Background
from pointproc.numerics.optimiser import ascend
from pointproc.processes import MarkovISIProcess
from pointproc.processes.first_wait import FirstWait, Marginal
from pointproc.processes.laws import LOG_DENSITY, LOG_SURVIVAL
from pointproc.trains.table import IntervalTable

_CELLS = 100
_FEW = 0.02  # of the rows: so few cut waits cannot move a flexible law
_WORTH_A_CHANGE = 2.0  # nats


def many_are_cut(table: IntervalTable) -> bool:
    """Whether the windows' edges cut enough of the waits to matter."""
    return bool((table.waiting | (table.entered > 0))[table.scored].mean() > _FEW)


def renewal_scores(marginal: Marginal, table: IntervalTable, dead_time: float = 0.0) -> Floats:
    """Each scored row's log likelihood, if intervals are independent with this law."""
    rows = table.scored
    waiting = table.waiting[rows]
    late = table.entered[rows] > 0
    elapsed = np.r_[table.intervals[rows], table.entered[rows[late]]]
    of_wait = np.r_[waiting, waiting[late]]
    law = np.empty((2, len(elapsed)))
    law[:, ~of_wait] = marginal(elapsed[~of_wait])
    if of_wait.any():
        edges = dead_time + table.mean_wait * np.geomspace(1e-5, 1e4, _CELLS)
        law[:, of_wait] = FirstWait(marginal, edges).law(elapsed[of_wait])
    at_end, at_entry = np.split(law, [len(rows)], axis=1)
    scores = np.where(table.censored[rows], at_end[LOG_SURVIVAL], at_end[LOG_DENSITY])
    scores[late] -= at_entry[LOG_SURVIVAL]
    return floats(np.nan_to_num(scores, nan=-np.inf, neginf=-np.inf))


def background_for_silences(law: MarkovISIProcess, table: IntervalTable) -> Background | None:
    """The share of very long intervals that `law` lacks, if the windows' silences call for one."""
    plain = law.at_order(0)
    known = {}

    def own(elapsed: Floats) -> Floats:
        if (key := elapsed.tobytes()) not in known:
            known[key] = np.exp(plain.log_law(elapsed, np.empty((len(elapsed), 0))))
        return floats(known[key])

    def background(point: Floats) -> Background:
        mean, odds = np.exp(np.clip(point, -20, [np.log(10 * longest), 0]))
        return Background(float(mean), float(odds / (1 + odds)))

    def terms(point: Floats) -> Floats:
        return renewal_scores(lambda x: background(point).under(x, *own(x)), table)

    longest = max(table.watched.max(), table.mean_wait)
    best = ascend(terms, np.log([4 * longest, 0.1 * table.mean_wait / longest]))
    without = terms(floats([np.log(longest), -20]))
    return background(best) if terms(best).sum() > without.sum() + _WORTH_A_CHANGE else None
