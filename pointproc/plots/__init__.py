"""The report's figures, one function each.

Each takes what `pp.analyze` returned, the unit's name if there are several, and the Matplotlib
axes to draw on (by default a new figure). It returns the axes.
"""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pointproc.analysis.results import one_unit, part_of
from pointproc.plots import panels
from pointproc.plots.drawing import draw, draw_all

__all__ = [
    "hazard",
    "hazard_map",
    "intensity",
    "memory",
    "overview",
    "pairs",
    "raster",
    "rate_over_time",
    "return_map",
    "uniformity",
]


def intensity(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The spikes, with the conditional and unconditional firing rate."""
    return draw(panels.intensity(one_unit(result, unit)), ax)


def hazard(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The hazard after a short, a typical and a long interval, with bands."""
    return draw(panels.hazard(one_unit(result, unit)), ax)


def hazard_map(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The hazard over elapsed time and previous interval."""
    return draw(panels.hazard_map(one_unit(result, unit)), ax)


def return_map(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each interval against the one before it."""
    return draw(panels.return_map(one_unit(result, unit)), ax)


def memory(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The information in the past, by order."""
    return draw(panels.memory(one_unit(result, unit)), ax)


def uniformity(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """How far the rescaled intervals are from uniform."""
    return draw(panels.uniformity(one_unit(result, unit)), ax)


def pairs(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each rescaled interval against the one before it."""
    return draw(panels.pairs(one_unit(result, unit)), ax)


def rate_over_time(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The slow firing rate, and the place of any change."""
    return draw(panels.rate_over_time(one_unit(result, unit)), ax)


def raster(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The spikes of every trial."""
    return draw(panels.raster(one_unit(result, unit)), ax)


def overview(
    result: xr.DataTree, unit: str | None = None, *, figure: Figure | None = None
) -> Figure:
    """All of a unit's figures on one page, under its verdict."""
    node = one_unit(result, unit)
    part_of(node, "slow_rate")  # the last thing that an analysis makes
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    return draw_all(node, figure)
