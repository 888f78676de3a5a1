"""Which figures a result has, and in what order."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from pointproc.analysis.results import (
    final_residuals,
    has_model,
    hazards_are_final,
    maps_in,
    summary_of,
    units_of,
)
from pointproc.plots import (
    contrast,
    events,
    final,
    inputs,
    latents,
    maps,
    panels,
    population,
    recorded,
    trials,
)
from pointproc.plots.panel import Panel
from pointproc.questions.connections.result import found_pairs

_MOST_COMPONENTS = 4
_SIMULATED = "Simulated beside recorded"


class Group(NamedTuple):
    title: str
    note: str
    panels: list[Panel]


def of_analysis(result: xr.DataTree) -> Iterator[tuple[str, list[Panel]]]:
    """Those of all units together, if there are several; and then each unit's, by its name."""
    units = units_of(result)
    together = []
    if len(units) > 1:
        together = heat_map(result) + population.units(list(map(summary_of, units.values())))
    yield "all units", together
    yield from galleries(result)
    for name, unit in units.items():
        yield name, [panel for group in groups_of(unit) for panel in group.panels]


def galleries(result: xr.DataTree) -> list[tuple[str, list[Panel]]]:
    """The rate maps for each input that has them."""
    return [(f"Maps of {x.attrs['input']}", maps.gallery(x)) for x in maps_in(result)]


def of_decoding(found: xr.Dataset) -> list[tuple[str, list[Panel]]]:
    """What was decoded, beside the truth."""
    draw = maps.decoded_labels if "confusion" in found else maps.decoded_path
    return [("Held-out data", draw(found))]


def of_latents(found: xr.Dataset) -> list[tuple[str, list[Panel]]]:
    """Each kind that was found, the better one first."""
    drawn = [("Factors", latents.of_factors(found)), ("States", latents.of_states(found))]
    order = -1 if found.attrs["better"] == "states" else 1
    rows = []
    for heading, own in drawn[::order]:
        rows += [(heading, [x for x in own if x.wide]), ("", [x for x in own if not x.wide])]
    return [(heading, own) for heading, own in rows if own]


def heat_map(result: xr.DataTree) -> list[Panel]:
    """That of all units' responses, if any has aligned trials."""
    units = units_of(result).values()
    return [trials.responses(units)] if any("psth" in unit.children for unit in units) else []


def of_connections(result: xr.Dataset) -> list[tuple[str, list[Panel]]]:
    """The matrix, and the correlogram of each pair that was found."""
    curves = [population.correlogram(result, row) for row in found_pairs(result)]
    return [("all units", [population.matrix(result)]), ("pairs", curves)]


def of_contrast(result: xr.Dataset) -> list[tuple[str, list[Panel]]]:
    """The units' rates, and any PSTHs."""
    return [("all units", [contrast.rates(result)]), ("units", contrast.psths(result))]


def groups_of(unit: xr.DataTree, detail: float = 1.0) -> list[Group]:
    """The opening figures first. They have `detail` of the usual number of points."""
    return [
        Group(title, note, [events.suited(panel, unit) for panel in own])
        for title, note, own in _groups(unit, detail)
    ]


def _groups(unit: xr.DataTree, detail: float) -> list[Group]:
    nodes = unit.children
    first = [*_opening(unit, detail), *events.marks(unit, detail), *events.calendar(unit)]
    opening = Group("", "", first)
    if not has_model(unit):
        return [opening] if opening.panels else []
    groups = [opening]
    for field in (node.to_dataset() for key, node in nodes.items() if key.startswith("field_")):
        shown = range(min(field.sizes["component"], _MOST_COMPONENTS if detail > 0.2 else 1))
        each = [panel for component in shown for panel in inputs.receptive_field(field, component)]
        groups.append(Group("The receptive field", field.attrs["summary"], each))
    if "effects" in nodes:
        curves = [(k, n.to_dataset()) for k, n in nodes.items() if k != _opening_map(unit)]
        tunings = [inputs.tuning(curve) for key, curve in curves if key.startswith("tuning_")]
        filters = [inputs.response(curve) for key, curve in curves if key.startswith("response_")]
        groups.append(Group("The inputs", "", [inputs.effects(unit), *tunings, *filters]))
    if "likeness" in nodes and nodes["likeness"].has_data:
        note = "If the final model is right, the recorded line looks like one more simulated one."
        four = [final.simulated(unit, statistic) for statistic in final.STATISTICS]
        groups.append(Group(_SIMULATED, note, four))
    elif "likeness" in nodes:
        groups.append(Group(_SIMULATED, nodes["likeness"].attrs["absent"], []))
    throughout = [final.whole_rate(unit, detail)] if "whole_rate" in nodes else []
    if _opening_map(unit):
        throughout.append(panels.rate_over_time(unit, detail))
    if nodes["windows"].attrs["kind"] == "trials" and "psth" not in nodes:
        throughout.append(trials.raster(unit, detail))
    if throughout:
        groups.append(Group("Over the recording", "", throughout))
    return [*groups, Group("The intervals", "", _of_intervals(unit, detail))]


def _of_intervals(unit: xr.DataTree, detail: float) -> list[Panel]:
    """Those of the final model, or of no model. Trials with almost no interval have few."""
    makers = [panels.intensity, panels.hazard, panels.hazard_map]
    if not hazards_are_final(unit):
        makers = [recorded.hazard]
    found = []
    if "hazard" in unit.children:
        found = [make(unit, detail) for make in (*makers, panels.return_map, panels.memory)]
    if final_residuals(unit) is not None:
        uniforms, follows = panels.residuals_of(unit)
        found += [panels.uniformity(uniforms), panels.pairs(uniforms, follows, detail)]
    return found


def _opening(unit: xr.DataTree, detail: float) -> list[Panel]:
    """The pictures that are looked at first: for trials, for a place cell, or else the rate."""
    if "psth" in unit.children:
        return [trials.raster(unit, detail), *trials.psths(unit, detail)]
    if "slow_rate" not in unit.children:
        return []
    if (tuning := inputs.map_of(unit)) is not None:
        return [replace(inputs.tuning(tuning), tall=True), inputs.path(unit, detail)]
    closely = [final.opening_rate(unit)] if "opening_rate" in unit.children else []
    return [*closely, panels.rate_over_time(unit, detail)]


def _opening_map(unit: xr.DataTree) -> str | None:
    """The node of the map with which the unit's figures open, if they do."""
    has_map = "psth" not in unit.children and inputs.map_of(unit) is not None
    return inputs.STRONGEST if has_map else None
