"""The report's figures, one function each.

Each takes what `pp.analyze` returned, the unit's name if there are several, and the Matplotlib
axes to draw on (by default a new figure). It returns the axes.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pointproc._arrays import Flags, Floats, floats
from pointproc._errors import InputError, require_choice
from pointproc.analysis.predictive import with_predictive_checks
from pointproc.analysis.results import (
    hazards_are_final,
    maps_in,
    one_unit,
    part_of,
    units_of,
)
from pointproc.plots import events, final, inputs, maps, panels, population, recorded, trials
from pointproc.plots.drawing import draw, draw_all
from pointproc.plots.panel import Panel
from pointproc.questions.connections.result import is_connections
from pointproc.questions.maps.rate_maps import is_rate_maps
from pointproc.trains import Trials

__all__ = [
    "connections",
    "effects",
    "hazard",
    "hazard_map",
    "intensity",
    "memory",
    "opening_rate",
    "overview",
    "pairs",
    "path",
    "psth",
    "raster",
    "rate_map",
    "rate_over_time",
    "receptive_field",
    "response",
    "responses",
    "return_map",
    "simulated",
    "tuning",
    "uniformity",
    "whole_rate",
]


def intensity(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The spikes, with the conditional and unconditional rate of the unit's law of intervals.

    If the final model is a richer one, `opening_rate` draws its own.
    """
    return _drawn(partial(_of_interval_law, panels.intensity), one_unit(result, unit), ax)


def hazard(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The hazard after a short, a typical and a long interval, with bands.

    It is the final model's if that is a law of intervals, and otherwise as it was counted.
    """
    node = one_unit(result, unit)
    is_final = hazards_are_final(node)
    return _drawn(panels.hazard if is_final else recorded.hazard, node, ax)


def hazard_map(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The hazard of the unit's law of intervals, over elapsed time and previous interval."""
    return _drawn(partial(_of_interval_law, panels.hazard_map), one_unit(result, unit), ax)


def _drawn(make: Callable[[xr.DataTree], Panel], node: xr.DataTree, ax: Axes | None) -> Axes:
    return draw(events.suited(make(node), node), ax)


def _of_interval_law(make: Callable[[xr.DataTree], Panel], node: xr.DataTree) -> Panel:
    panel = make(node)
    if not hazards_are_final(node):
        panel.title += " (not the final model)"
    return panel


def connections(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """The matrix of who drives whom, from what `pp.connections` gave."""
    if not is_connections(result):
        raise InputError(f"Expected what pp.connections returns, got {type(result).__name__}.")
    return draw(population.matrix(result), ax)


def return_map(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each interval against the one before it."""
    return _drawn(panels.return_map, one_unit(result, unit), ax)


def memory(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The information in the past, by order."""
    return _drawn(panels.memory, one_unit(result, unit), ax)


def uniformity(
    result: xr.DataTree | xr.Dataset, unit: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """How far the rescaled intervals are from uniform. It also takes what `pp.validate` gave."""
    uniforms, _ = _residuals(result, unit)
    return draw(panels.uniformity(uniforms), ax)


def pairs(
    result: xr.DataTree | xr.Dataset, unit: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each rescaled interval against the one before it. It also takes what `pp.validate` gave."""
    uniforms, follows = _residuals(result, unit)
    return draw(panels.pairs(uniforms, follows), ax)


def rate_over_time(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The slow firing rate, and the place of any change that the final model leaves."""
    return _drawn(panels.rate_over_time, one_unit(result, unit), ax)


def raster(
    result: xr.DataTree | Trials, unit: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The spikes of every trial, sorted by the condition that matters most. Or plain `Trials`."""
    if isinstance(result, Trials):
        return draw(trials.plain_raster(result), ax)
    return _drawn(trials.raster, one_unit(result, unit), ax)


def psth(
    result: xr.DataTree | xr.Dataset, unit: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The rate through a trial by condition, and the model's. It also takes what `pp.psth` gave."""
    if isinstance(result, xr.Dataset):
        return draw(trials.psth(result), ax)
    return draw(trials.psths(one_unit(result, unit))[0], ax)


def responses(result: xr.DataTree, *, ax: Axes | None = None) -> Axes:
    """A heat map of all units' responses, sorted by latency."""
    return draw(trials.responses(units_of(result).values()), ax)


def path(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A place cell's spikes on the animal's path. `tuning` draws its map."""
    return _drawn(inputs.path, one_unit(result, unit), ax)


def whole_rate(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The final model's firing rate over the whole recording."""
    return _drawn(final.whole_rate, one_unit(result, unit), ax)


def opening_rate(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The final model's firing rate through the first spikes, for a unit without aligned trials."""
    return _drawn(final.opening_rate, one_unit(result, unit), ax)


def simulated(
    result: xr.DataTree,
    unit: str | None = None,
    *,
    statistic: str = "histogram",
    ax: Axes | None = None,
) -> Axes:
    """Simulated trains beside the real one: histogram, autocorrelogram, fano_factor or spectrum."""
    require_choice("statistic", statistic, final.STATISTICS)
    return draw(final.simulated(_simulated_unit(result, unit), statistic), ax)


def effects(result: xr.DataTree, unit: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The information that each input, and the neuron's own past, adds."""
    return _drawn(inputs.effects, one_unit(result, unit), ax)


def tuning(
    result: xr.DataTree | xr.Dataset,
    unit: str | None = None,
    *,
    input: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """An input's tuning curve, by default the strongest's. It also takes what `pp.tuning` gave."""
    return draw(inputs.tuning(_curve(result, unit, "tuning", input)), ax)


def response(
    result: xr.DataTree | xr.Dataset,
    unit: str | None = None,
    *,
    input: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The filter of an input, by default the strongest. It also takes what `pp.response` gave."""
    return draw(inputs.response(_curve(result, unit, "response", input)), ax)


def receptive_field(
    result: xr.DataTree | xr.Dataset,
    unit: str | None = None,
    *,
    input: str | None = None,
    component: int = 0,
    part: str = "frame",
    ax: Axes | None = None,
) -> Axes:
    """A component's frame, time_course or nonlinearity. It also takes `pp.receptive_field`'s."""
    found = _curve(result, unit, "field", input)
    require_choice("part", part, inputs.FIELD_PARTS)
    if component not in range(found.sizes["component"]):
        raise InputError(f"There is no component {component}. {found.attrs['summary']}")
    return draw(inputs.receptive_field(found, component)[inputs.FIELD_PARTS.index(part)], ax)


def rate_map(
    result: xr.DataTree | xr.Dataset, unit: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """A unit's rate at each place, with no model. It also takes what `pp.rate_maps` returned."""
    found = next(iter(maps_in(result)), None) if isinstance(result, xr.DataTree) else result
    if found is None or not is_rate_maps(found):
        raise InputError("This holds no rate maps; pass what pp.rate_maps returns.")
    names = list(map(str, found["unit"].values))
    if unit is None and len(names) > 1:
        raise InputError(f"There are {len(names)} units; choose one, as in unit={names[0]!r}.")
    name = names[0] if unit is None else str(unit)
    require_choice("unit", name, names)
    return draw(maps.rate_map(found.isel(unit=names.index(name))), ax)


def _residuals(result: xr.DataTree | xr.Dataset, unit: str | None) -> tuple[Floats, Flags]:
    """Rescaled intervals as quantiles, and whether each follows the one before it."""
    if not isinstance(result, xr.Dataset):
        return panels.residuals_of(one_unit(result, unit))
    if "residuals" not in result.attrs:
        raise InputError("This holds no residuals; pass what pp.validate or pp.analyze returns.")
    uniforms = result.attrs["residuals"]
    if isinstance(uniforms, dict):  # those of a population
        names = np.atleast_1d(result["unit"]).tolist()
        if unit is None and len(names) > 1:
            raise InputError(f"There are {len(names)} units; choose one, as in unit={names[0]!r}.")
        name = names[0] if unit is None else str(unit)
        require_choice("unit", name, names)
        uniforms = uniforms[name]
    return floats(uniforms), np.arange(len(uniforms)) > 0


def _simulated_unit(result: xr.DataTree, unit: str | None) -> xr.DataTree:
    name = one_unit(result, unit).attrs["unit"]
    return one_unit(with_predictive_checks(result, name), unit)


def _curve(
    result: xr.DataTree | xr.Dataset, unit: str | None, kind: str, name: str | None
) -> xr.Dataset:
    if isinstance(result, xr.Dataset):
        return result
    node = one_unit(result, unit)
    nodes = {
        child.attrs["input"]: key for key, child in node.children.items() if key.startswith(kind)
    }
    if name is not None:
        require_choice("input", name, nodes)
    return part_of(node, nodes.get(name) or min(nodes.values(), default=kind))


def overview(
    result: xr.DataTree, unit: str | None = None, *, figure: Figure | None = None
) -> Figure:
    """All of a unit's figures on one page, under its verdict."""
    node = one_unit(result, unit)
    part_of(node, "slow_rate")  # the last thing that an analysis makes
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    return draw_all(_simulated_unit(result, unit), figure)
