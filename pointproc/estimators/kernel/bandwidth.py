"""Bandwidths by leave-one-out likelihood."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.estimators.background import Background, robust_spread
from pointproc.estimators.kernel.process import MOST_POINTS, PRIOR
from pointproc.estimators.kernel.shapes import SHAPES
from pointproc.estimators.kernel.sums import Grid, near_sums
from pointproc.trains.copies import for_tuning
from pointproc.trains.table import IntervalTable

# Coarser than the estimate's own: enough to rank bandwidths.
_ROUGH = SHAPES["gaussian"]._replace(reach=4.5, cells=2)
MOST_ROWS = 20_000
MOST_ROWS_HIGH_ORDER = 2000
_STEP = 2**0.25
# The search runs over spread * _STEP**k, for k in these ranges.
_PAST_STEPS, _NEXT_STEPS = (-24, 12), (-32, 0)


def cross_validated(table: IntervalTable, order: int, scale: str) -> tuple[float, float]:
    """The (past, next) bandwidths. A long train is thinned, and the result rescaled."""
    some = for_tuning(table, MOST_ROWS if order < 2 else MOST_ROWS_HIGH_ORDER)
    rows = some.rows_with(order)
    points = np.column_stack([some.intervals[rows], some.previous(order, rows)])
    if order > 1:
        points = points[np.argsort(points[:, 1])]
    background = Background.of(some.intervals).weighted_density(points[:, 0])
    if scale == "log":
        points, background = np.log(points), background * points[:, 0]
    spread = robust_spread(points[:, 0]) or robust_spread(points.ravel()) or 1.0

    @cache
    def score(past: int, following: int) -> float:
        widths = spread * _STEP ** np.r_[following, [past] * order]
        density = _left_out(points / widths)
        return -np.inf if density is None else float(np.log(density / widths[0] + background).sum())

    steps = _search(score, order)
    used = len(table) if order < 2 else min(len(table), MOST_POINTS)
    past, following = spread * _STEP ** floats(steps) * (used / len(some)) ** (-1 / (order + 5))
    return float(past), float(following)


def _search(score: Callable[[int, int], float], order: int) -> tuple[int, int]:
    # A comb of modes has a second, narrow optimum that a local search would miss.
    best = (-4, max(range(-28, 0, 4), key=lambda following: score(-4, following)))
    for stride in (4, 2, 1):
        moves = [(0, stride), (0, -stride), *([(stride, 0), (-stride, 0)] if order else [])]
        while True:
            near = [
                (int(np.clip(best[0] + a, *_PAST_STEPS)), int(np.clip(best[1] + b, *_NEXT_STEPS)))
                for a, b in moves
            ]
            better = next((trial for trial in near if score(*trial) > score(*best) + 1e-6), None)
            if better is None:
                break
            best = better
    return best


def _left_out(points: Floats) -> Floats | None:
    """Each point's density under the estimate from the others; None if the grid is too large."""
    order, count = points.shape[1] - 1, len(points)
    grid = Grid(points if order < 2 else points[:, :1], _ROUGH, _ROUGH)
    if not grid.fits or grid.shape[0] * grid.shape[1] > 500_000:
        return None
    rows, columns = grid.places(points)
    own = grid.across.own_weight(columns) * grid.across.cells
    pooled = grid.sums(points, np.tile(grid.marginal, (4, 1)))[0]
    unconditional = np.maximum(count * pooled - own, 0) / max(count - 1, 1)
    if order == 0:
        return floats(unconditional)
    if grid.down:
        weight = grid.down.own_weight(rows) / grid.down.peak
        density, _, total = grid.sums(points)
        density, total = np.maximum(density - weight * own, 0), np.maximum(total - weight, 0)
    else:
        density, _, total = near_sums(points, points, np.arange(count))
    return floats((density + PRIOR * unconditional) / (total + PRIOR))
