"""The kernel estimator of Benedetto, Polito and Sacerdote, and its cross-validated bandwidths."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, require_choice, require_count, require_positive
from pointproc.estimators.background import Background, robust_spread
from pointproc.estimators.base import require_pasts
from pointproc.estimators.kernel.process import MOST_POINTS, PRIOR, KernelProcess
from pointproc.estimators.kernel.sums import DENSITY, SHAPES, KernelGrid, near_sums
from pointproc.estimators.mixture.censoring import CompletingEstimator
from pointproc.estimators.mixture.estimator import Mixture
from pointproc.estimators.registry import register_estimator
from pointproc.processes import IntensityProcess
from pointproc.trains import Train
from pointproc.trains.copies import for_tuning
from pointproc.trains.table import IntervalTable

# Coarser than the estimate's own: enough to rank bandwidths.
_ROUGH = SHAPES["gaussian"]._replace(reach=4.5, cells=2)
_MOST_ROUGH_CELLS = 500_000
_MOST_ROWS = 20_000
_MOST_ROWS_HIGH_ORDER = 2000
_STEP = 2**0.25
# The search runs over spread * _STEP**k, for k in these ranges.
_PAST_STEPS = (-24, 12)
_NEXT_STEPS = (-32, 0)


@register_estimator("kernel")
@dataclass(frozen=True)
class Kernel(CompletingEstimator[KernelProcess]):
    """The paper's kernel estimator of the conditional hazard.

    With x the interval or its log, and a factor K1 for each lag:

                        sum_i K1((x_prev - x_i) / a) K2((x - x_{i+1}) / b) / b
        f(x | x_prev) = ------------------------------------------------------
                                    sum_i K1((x_prev - x_i) / a)

    and the hazard is f / S, where S is the integral of f beyond x. A cross-validated estimate
    also holds half an observation of the unconditional law and half of a broad one, which take
    over after an unseen interval and in a long pause.

    Parameters
    ----------
    order
        How many past intervals count. Order 0 gives the unconditional hazard.
    bandwidth
        "cv" cross-validates a and b separately. "paper" is a = b = 0.2 n^-0.2 seconds, which
        suits only intervals of a few seconds. A number, or a pair (a, b), fixes them.
    scale
        "log" or "linear". The default is "log" for "cv", and otherwise "linear", in seconds.
    kernel, past_kernel
        K2 and K1: "gaussian", "logistic", or for K2 "epanechnikov". All have unit variance.
    """

    order: int = 1
    bandwidth: str | float | tuple[float, float] = "cv"
    scale: str | None = None
    kernel: str = "gaussian"
    past_kernel: str = "gaussian"

    _subsets: ClassVar[dict[str, int]] = {
        "any bandwidth above order 1 was chosen": _MOST_ROWS_HIGH_ORDER,
        "any other bandwidth was chosen": _MOST_ROWS,
    }

    def __post_init__(self) -> None:
        require_count("order", self.order)
        require_choice("kernel", self.kernel, SHAPES)
        require_choice("kernel", self.past_kernel, SHAPES)
        if not SHAPES[self.past_kernel].positive:
            raise InputError(
                "past_kernel must be strictly positive, or an unseen interval gives 0/0; "
                "use 'gaussian' or 'logistic'."
            )
        if self.scale is not None:
            require_choice("scale", self.scale, ["log", "linear"])
        if isinstance(self.bandwidth, str):
            require_choice("bandwidth", self.bandwidth, ["cv", "paper"])
        else:
            widths = np.ravel(np.array(self.bandwidth, dtype=object))
            if len(widths) not in (1, 2):
                raise InputError("bandwidth is 'cv', 'paper', a number, or a pair (past, next).")
            pair = tuple(require_positive("bandwidth", width) for width in widths)
            object.__setattr__(self, "bandwidth", pair if len(pair) == 2 else pair[0])
        if self.bandwidth == "paper" and self.scale == "log":
            raise InputError("The paper's bandwidth is on the linear scale; leave scale out.")

    def _fit(self, table: IntervalTable) -> KernelProcess:
        require_pasts(table, self.order)
        scale = self.scale or ("log" if self.bandwidth == "cv" else "linear")
        if self.bandwidth == "cv":
            widths = _cross_validated(table, self.order, scale)
        elif isinstance(self.bandwidth, tuple):
            widths = self.bandwidth
        else:
            width = 0.2 * len(table) ** -0.2 if self.bandwidth == "paper" else float(self.bandwidth)
            widths = (width, width)
        guarded = self.bandwidth == "cv" or not SHAPES[self.kernel].positive
        return KernelProcess(
            table.intervals,
            np.flatnonzero(table.depth == 0),
            self.order,
            widths,
            scale,
            self.kernel,
            self.past_kernel,
            Background.of(table.intervals) if guarded else None,
        )

    def truth_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        # A kernel estimate is smoother than the truth, so smoothing it again shows less bias than
        # the real fit has, and that bias would pass for a fault of the order or of the recording.
        if self.bandwidth != "cv" or len(train.intervals) < 100:
            return model
        return Mixture(self.order).fit(train)

    def _fit_like(self, model: KernelProcess, table: IntervalTable) -> KernelProcess:
        return replace(
            model,
            intervals=table.intervals,
            breaks=np.flatnonzero(table.depth == 0),
            background=model.background and Background.of(table.intervals),
        )


def _cross_validated(table: IntervalTable, order: int, scale: str) -> tuple[float, float]:
    """The (past, next) bandwidths. A long train is thinned, and the result rescaled."""
    some = for_tuning(table, _MOST_ROWS if order < 2 else _MOST_ROWS_HIGH_ORDER)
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
            past, following = best
            near = [
                (int(np.clip(past + a, *_PAST_STEPS)), int(np.clip(following + b, *_NEXT_STEPS)))
                for a, b in moves
            ]
            better = next((trial for trial in near if score(*trial) > score(*best) + 1e-6), None)
            if better is None:
                break
            best = better
    return best


def _left_out(points: Floats) -> Floats | None:
    """Each point's density under the estimate from the others; None if the grid is too large."""
    order = points.shape[1] - 1
    count = len(points)
    grid = KernelGrid(points if order < 2 else points[:, :1], _ROUGH, _ROUGH)
    if not grid.fits or grid.n_cells > _MOST_ROUGH_CELLS:
        return None
    rows, columns = grid.places(points)
    own = grid.across.own_weight(columns) * grid.across.cells
    pooled = grid.sums(points, np.tile(grid.marginal, (4, 1)))[DENSITY]
    unconditional = np.maximum(count * pooled - own, 0) / max(count - 1, 1)
    if order == 0:
        return floats(unconditional)
    if grid.down:
        weight = grid.down.own_weight(rows) / grid.down.peak
        density, _, total = grid.sums(points)
        density = np.maximum(density - weight * own, 0)
        total = np.maximum(total - weight, 0)
    else:
        density, _, total = near_sums(points, points, np.arange(count))
    return floats((density + PRIOR * unconditional) / (total + PRIOR))
