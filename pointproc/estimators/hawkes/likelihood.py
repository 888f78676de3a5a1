"""Climbing the Hawkes likelihood by Newton's method.

A point holds the logs of the baseline, of each branching ratio, and of each decay.
"""

from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats
from pointproc.trains.table import IntervalTable

_LONGEST_STEP = 1.5
_CONVERGED = 1e-5  # nats still promised


class Position(NamedTuple):
    """A point, with the log likelihood and its first two derivatives there."""

    point: Floats
    value: float
    slope: Floats
    curvature: Floats


def position(table: IntervalTable, point: Floats) -> Position:
    """The log likelihood of the table at a point."""
    from pointproc.estimators.hawkes.loops import log_terms, rate_slopes

    count = len(point) // 2
    baseline, branching, decays = np.exp(point[0]), *np.exp(point[1:]).reshape(2, count)
    kernels, areas = np.empty((count, 3, len(table))), np.empty((count, 3))
    for k, decay in enumerate(decays):
        fading = np.exp(np.maximum(table.intervals * (-1 / decay), -60))
        areas[k] = rate_slopes(table.intervals, table.depth, fading, decay, kernels[k])
    areas *= branching[:, None]
    terms = log_terms(kernels, table.censored, baseline, branching)
    expected = baseline * table.intervals.sum()
    value = np.log(terms[-1]).sum() - expected - areas[:, 0].sum()

    to_logs = np.r_[baseline, branching, np.ones(count)]
    scores, bends = terms[: len(point)], terms[len(point) : -1]
    slope = to_logs * scores.sum(axis=1) - np.r_[expected, areas[:, 0], areas[:, 1]]
    # The rate is linear in the baseline and branchings, so their second derivatives are slopes.
    own = np.diag(np.r_[slope[: 1 + count], bends.sum(axis=1) - areas[:, 2]])
    ratios, times = 1 + np.arange(count), 1 + count + np.arange(count)
    own[ratios, times] = own[times, ratios] = slope[times]
    outer = np.array([[row @ other for other in scores] for row in scores])
    return Position(point, float(value), slope, outer * np.outer(to_logs, to_logs) - own)


def climb(table: IntervalTable, start: Floats, most_steps: int = 60) -> Position:
    """The nearest maximum. Decays stay from the shortest interval's tenth to the whole span."""
    count = len(start) // 2
    low = np.r_[start[0] - 20, np.full(count, -20), [np.log(table.complete.min() / 10)] * count]
    high = np.r_[start[0] + 20, np.full(count, 3), [np.log(table.intervals.sum())] * count]
    here = position(table, np.clip(start, low, high))
    for _ in range(most_steps):
        bends, axes = np.linalg.eigh(here.curvature)
        step = axes @ (axes.T @ here.slope / np.maximum(np.abs(bends), 1e-6))
        if step @ here.slope < _CONVERGED:
            break
        step /= max(1, np.abs(step).max() / _LONGEST_STEP)
        for _ in range(10):
            trial = position(table, np.clip(here.point + step, low, high))
            if trial.value > here.value:
                break
            step /= 3
        else:
            break
        here = trial
    return here
