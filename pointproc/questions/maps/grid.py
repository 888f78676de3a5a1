"""The places of an input: bins along one or two axes, or its labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, Integers, floats, labelled
from pointproc._errors import InputError
from pointproc._state import savable

TURN = 2 * np.pi
SIDE = 32
_MOST_BINS = 200  # along an axis
_MOST_UNEQUAL = 60  # channels whose ranges differ by more are not in one unit
_STRAYS, _STRAY_MARGIN = 0.002, 0.25  # so few samples, so far out of the range, are tracking errors


@savable("axis")
@dataclass(frozen=True, eq=False)
class Axis:
    """Bins of one channel. A width of smoothing is a share of `scale`."""

    edges: Floats
    scale: float
    circular: bool = False

    @cached_property
    def centres(self) -> Floats:
        """The middle of each bin."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def step(self) -> float:
        """The mean width of a bin."""
        return float(np.ptp(self.edges)) / len(self.centres)

    def difference(self, later: Floats, earlier: Floats) -> Floats:
        """For angles, the shorter way round."""
        change = later - earlier
        return (change + np.pi) % TURN - np.pi if self.circular else change

    def bins_of(self, values: Floats) -> Integers:
        """-1 for what is missing or outside."""
        if self.circular:
            values = (values - self.edges[0]) % TURN + self.edges[0]
        bins = np.minimum(self.edges.searchsorted(values, "right"), len(self.centres)) - 1
        return np.where(values <= self.edges[-1], bins, -1)

    def kernel(self, width: float) -> Floats:
        """Gaussian weights between each two bins, with a peak of 1."""
        if not width * self.scale:
            return np.eye(len(self.centres))
        distances = self.difference(self.centres[:, None], self.centres) / (width * self.scale)
        # Far smaller weights only make the arithmetic slow.
        return np.where(np.abs(distances) < 6, np.exp(-(distances**2) / 2), 0)


@savable("grid")
@dataclass(frozen=True, eq=False)
class Grid:
    """An axis for each channel. Cells are numbered with the first channel running fastest."""

    axes: tuple[Axis, ...]

    @classmethod
    def around(
        cls, values: Floats, *, circular: bool, bins: Any = None, side: int = SIDE
    ) -> "Grid":
        """For values with a column for each channel. Cells are square if they well can be.

        Without `bins`, a square arena has `side` cells along each side.
        """
        limits = [(0.0, TURN) if circular else _range_of(column) for column in values.T]
        extents = np.ptp(limits, axis=1)
        scales = extents
        if are_in_one_unit(extents):
            scales = np.full(len(extents), np.exp(np.log(extents).mean()))
        chosen = np.rint(side * extents / scales).astype(int).clip(2, _MOST_BINS).tolist()
        asked = zip(chosen if bins is None else _for_each(bins, len(limits)), limits, strict=True)
        edges = [edges_for(own, *ends) for own, ends in asked]
        return cls(tuple(Axis(x, float(s), circular) for x, s in zip(edges, scales, strict=True)))

    @classmethod
    def of_labels(cls, count: int) -> "Grid":
        """A cell for each of the numbers from 0, none of which is near another."""
        return cls((Axis(floats(np.arange(count + 1) - 0.5), 0.0),))

    @property
    def shape(self) -> tuple[int, ...]:
        """Along y and x, or along the one axis."""
        return tuple(len(axis.centres) for axis in reversed(self.axes))

    @property
    def size(self) -> int:
        """The number of cells."""
        return int(np.prod(self.shape))

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of `shape` in a result."""
        return ("bin",) if len(self.axes) == 1 else ("y", "x")

    def coords(self, name: str) -> dict[str, xr.Variable]:
        """The cells' centres, for the input of this name."""
        found = {}
        for channel, (dim, axis) in enumerate(zip(self.dims[::-1], self.axes, strict=True)):
            title = name if len(self.axes) == 1 else f"{name}, channel {channel}"
            found[dim] = labelled(dim, axis.centres, title, "rad" if axis.circular else "as given")
            found[dim].attrs["edges"] = axis.edges.tolist()
        return found

    def cells_of(self, values: Floats) -> Integers:
        """That of each row, or -1."""
        bins = [axis.bins_of(column) for axis, column in zip(self.axes, values.T, strict=True)]
        cells = np.ravel_multi_index(bins[::-1], self.shape, mode="clip")
        return np.where(np.min(bins, axis=0) >= 0, cells, -1)

    def smoothed(self, maps: Any, width: float) -> Any:
        """The kernel's sum around each cell, for maps whose last axis is the cells."""
        if (key := (width, maps.dtype)) not in self._kernels:
            self._kernels[key] = [axis.kernel(width).astype(maps.dtype) for axis in self.axes]
        across, *up = self._kernels[key]
        summed = maps.reshape(-1, len(across)) @ across
        if up:
            summed = up[0] @ summed.reshape(-1, *self.shape)
        return summed.reshape(maps.shape)

    @cached_property
    def _kernels(self) -> dict[Any, list[Any]]:
        return {}


def are_in_one_unit(extents: Floats) -> bool:
    """Whether channels of these ranges are taken for the sides of an arena."""
    return bool(extents.max() < _MOST_UNEQUAL * extents.min())


def _range_of(column: Floats) -> tuple[float, float]:
    known = column[np.isfinite(column)]
    if not len(known) or known.min() == known.max():
        raise InputError("It does not vary while the units are observed; choose another input.")
    low, high = np.quantile(known, [_STRAYS, 1 - _STRAYS])
    if high > low:
        margin = _STRAY_MARGIN * (high - low)
        known = known[(known >= low - margin) & (known <= high + margin)]
    return float(known.min()), float(known.max())


def _for_each(bins: Any, n_channels: int) -> Sequence[Any]:
    """A count or the edges for each channel, as `numpy.histogram2d` takes them."""
    if not hasattr(bins, "__len__"):
        return [bins] * n_channels
    return list(bins) if len(bins) == n_channels else [bins] * n_channels


def edges_for(bins: Any, low: float, high: float) -> Floats:
    """From a user's number of bins, or their edges."""
    edges = np.empty(0)
    if isinstance(bins, int | np.integer) and 1 < bins <= _MOST_BINS:
        edges = np.linspace(low, high, int(bins) + 1)
    elif np.ndim(bins) == 1 and np.asarray(bins).dtype.kind in "iuf":
        edges = floats(bins)
    if not 2 < len(edges) <= _MOST_BINS + 1 or not (np.diff(edges) > 0).all():
        raise InputError(
            f"bins is a number from 2 to {_MOST_BINS}, or rising edges; or one of those for each "
            "channel."
        )
    return edges
