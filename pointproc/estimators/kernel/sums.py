"""The kernels, and their sums: on a grid, over near points, or exactly in logs.

Points and queries are rows of (next, lag 1, lag 2, ...), already divided by the bandwidths.
Each kind of sum gives the numerator of the density, that of the survival, and the denominator,
in which a point with the very same past weighs 1.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special
from scipy.special import logsumexp

from pointproc._arrays import Floats, Integers, floats

_LOGISTIC = np.pi / np.sqrt(3)
_EDGE = np.sqrt(5)
MOST_CELLS = 6_000_000
_PAIRS_AT_ONCE = 500_000
DENSITY, SURVIVAL, TOTAL = range(3)  # the rows of any kind of sum


class KernelShape(NamedTuple):
    """A kernel, with unit variance so that bandwidths compare."""

    log_density: Callable[[Floats], Floats]
    log_survival: Callable[[Floats], Floats]
    reach: float  # in bandwidths: beyond it a table takes the kernel as 0
    cells: int  # per bandwidth, for a table to be accurate
    positive: bool = True


def _inside(z: Floats) -> Floats:
    return np.asarray(np.clip(z / _EDGE, -1, 1))


SHAPES = {
    "gaussian": KernelShape(
        log_density=lambda z: -0.5 * (z * z + np.log(2 * np.pi)),
        log_survival=lambda z: special.log_ndtr(-z),
        reach=7,
        cells=3,
    ),
    "logistic": KernelShape(
        log_density=lambda z: (
            np.log(_LOGISTIC) + special.log_expit(_LOGISTIC * z) + special.log_expit(-_LOGISTIC * z)
        ),
        log_survival=lambda z: special.log_expit(-_LOGISTIC * z),
        reach=13,
        cells=6,
    ),
    "epanechnikov": KernelShape(
        log_density=lambda z: np.log(0.75 / _EDGE * (1 - _inside(z) ** 2)),
        log_survival=lambda z: np.log((1 - _inside(z)) ** 2 * (2 + _inside(z)) / 4),
        reach=_EDGE,
        cells=12,
        positive=False,
    ),
}


class GridAxis:
    """One side of a grid. Binning and reading each blur by a third of a squared cell, so the
    filter between them is narrower by that much."""

    def __init__(self, values: Floats, shape: KernelShape) -> None:
        half = int(np.ceil(shape.reach * shape.cells))
        self.cells = shape.cells
        self._zero = half + 5 - values.min() * shape.cells
        self.size = int(np.ptp(values) * shape.cells) + 2 * half + 12
        with np.errstate(divide="ignore"):
            offsets = np.arange(-half, half + 1) / np.sqrt(shape.cells**2 - 2 / 3)
            weights = np.exp(shape.log_density(offsets))
            self.peak = float(np.exp(shape.log_density(np.zeros(1))[0])) / shape.cells
        self.filter = weights / weights.sum()

    def place(self, values: Floats) -> Floats:
        return floats(values * self.cells + self._zero)

    def own_weight(self, places: Floats) -> Floats:
        """What a point, once binned, filtered and read, adds to its own place."""
        from pointproc.estimators.kernel.loops import spline

        fractions = np.linspace(0, 1, 65)
        weights = np.array(spline.py_func(fractions))  # type: ignore[attr-defined]
        between = self.filter[len(self.filter) // 2 + np.subtract.outer(range(4), range(4))]
        table = (weights * (between @ weights)).sum(axis=0)
        return floats(table[((places - np.floor(places)) * 64 + 0.5).astype(np.int64)])


class KernelGrid:
    """Orders 0 and 1, in time and memory linear in the data."""

    def __init__(self, points: Floats, next_shape: KernelShape, past_shape: KernelShape) -> None:
        self._points = points
        self._order = points.shape[1] - 1
        self.across = GridAxis(points[:, 0], next_shape)
        self.down = GridAxis(points[:, 1], past_shape) if self._order else None
        self.shape = (self.down.size if self.down else 4, self.across.size)
        self.n_cells = math.prod(self.shape)
        self.fits = self.n_cells <= MOST_CELLS

    def places(self, queries: Floats) -> tuple[Floats, Floats]:
        rows = self.down.place(queries[:, 1]) if self.down else np.ones(len(queries))
        return rows, self.across.place(queries[:, 0])

    @cached_property
    def tails(self) -> Floats:
        """For each row, the mass at and beyond each column."""
        from pointproc.estimators.kernel.loops import deposit

        mass = np.zeros(self.shape)
        deposit(*self.places(self._points), mass)
        filled = mass.any(axis=1)
        mass[filled] = ndimage.correlate1d(mass[filled], self.across.filter, mode="constant")
        if self.down:
            mass = ndimage.correlate1d(
                mass, self.down.filter / self.down.peak, axis=0, mode="constant"
            )
        else:
            mass[:] = mass.sum(axis=0)
        return np.ascontiguousarray(mass[:, ::-1].cumsum(axis=1)[:, ::-1])

    @cached_property
    def marginal(self) -> Floats:
        """The tails of the unconditional law, with a total of 1."""
        pooled = self.tails.sum(axis=0)
        return floats(pooled / pooled[0])

    def sums(self, queries: Floats, tails: Floats | None = None) -> Floats:
        from pointproc.estimators.kernel.loops import read

        found = np.empty((3, len(queries)))
        read(*self.places(queries), self.tails if tails is None else tails, *found)
        found[DENSITY] *= self.across.cells
        return found


def near_sums(queries: Floats, points: Floats, skip: Integers | None = None) -> Floats:
    """Gaussian kernels at any order from 1. `points` is sorted by lag 1."""
    from pointproc.estimators.kernel.loops import gaussian_sums

    found = np.empty((3, len(queries)))
    skip = np.full(len(queries), -1) if skip is None else skip
    gaussian_sums(np.ascontiguousarray(queries), points, skip, *found)
    return found


def log_sums(
    queries: Floats,
    points: Floats,
    counts: Floats,
    next_shape: KernelShape,
    past_shape: KernelShape,
) -> Floats:
    """The logs of the sums, exact however far the query lies from the data."""
    found = np.empty((3, len(queries)))
    step = max(1, _PAIRS_AT_ONCE // len(points))
    peak = past_shape.log_density(np.zeros(1))
    with np.errstate(divide="ignore"):
        for start in range(0, len(queries), step):
            gaps = queries[start : start + step].T[:, :, None] - points.T[:, None, :]
            next_gaps = gaps[0]
            past_gaps = gaps[1:]
            weight = np.log(counts) + (past_shape.log_density(past_gaps) - peak).sum(axis=0)
            terms = next_shape.log_density(next_gaps), next_shape.log_survival(next_gaps), 0
            found[:, start : start + step] = [logsumexp(weight + term, axis=1) for term in terms]
    return found


def merged(points: Floats) -> tuple[Floats, Floats]:
    """Points within a fifth of a bandwidth of each other as their centroid, with its count."""
    _, cell, counts = np.unique(
        np.floor(5 * points), axis=0, return_inverse=True, return_counts=True
    )
    sums = [np.bincount(cell.ravel(), column) for column in points.T]
    return np.column_stack(sums) / counts[:, None], floats(counts)
