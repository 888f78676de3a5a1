"""What an NWB file offers as inputs: time series, tables of intervals, and the trials' columns."""

from typing import Any

import numpy as np

from pointproc._arrays import floats
from pointproc._errors import InputError
from pointproc.io.containers.tree import Tree
from pointproc.io.guessing.table import as_text
from pointproc.trains.inputs import Signal

_TRIALS = "intervals/trials"


def time_series(tree: Tree) -> dict[str, str]:
    """The place of each series, by its name; by its whole path where names repeat."""
    places = [
        place
        for place in tree.groups()
        if tree.has(f"{place}/data")
        and (tree.has(f"{place}/timestamps") or tree.has(f"{place}/starting_time"))
    ]
    names = [place.rpartition("/")[2] for place in places]
    return {
        name if names.count(name) == 1 else place: place
        for name, place in zip(names, places, strict=True)
    }


def read_series(tree: Tree, name: str) -> Any:
    """A `Signal`; event times, for a table of intervals; or a value for each trial."""
    series = time_series(tree)
    tables = tree.subgroups("intervals") if tree.has("intervals") else []
    columns = (
        [as_text(c) for c in tree.attributes(_TRIALS).get("colnames", [])]
        if "trials" in tables
        else []
    )
    if name in series or name in series.values():
        return _signal(tree, series.get(name, name))
    if name in tables:
        return floats(tree.array(f"intervals/{name}/start_time"))
    if name in columns:
        values = tree.array(f"{_TRIALS}/{name}")
        if name.endswith(("_time", "_times")):
            return floats(values)
        starts, stops = (tree.array(f"{_TRIALS}/{side}_time") for side in ("start", "stop"))
        cells = values.tolist() if values.dtype.kind in "iuf" else list(map(as_text, values))
        return TrialColumn(
            dict(
                zip(
                    starts[stops > starts].tolist(),
                    np.array(cells, object)[stops > starts],
                    strict=True,
                )
            )
        )
    offered = ", ".join([*series, *tables, *columns]) or "none"
    raise InputError(f"The NWB file has no series {name!r}. It offers: {offered}.")


class TrialColumn(dict[float, Any]):
    """A column of the trials table, by the start of each trial."""


def _signal(tree: Tree, place: str) -> Signal:
    about = tree.attributes(f"{place}/data")
    values = floats(tree.array(f"{place}/data")) * about.get("conversion", 1) + about.get(
        "offset", 0
    )
    unit = as_text(about.get("unit")).casefold()
    heading = tree.attributes(place.rpartition("/")[0]).get("neurodata_type") == "CompassDirection"
    circular = unit in ("radians", "rad") or heading
    values = np.radians(values) if circular and unit.startswith("deg") else values
    if tree.has(f"{place}/timestamps"):
        return Signal(values, times=tree.array(f"{place}/timestamps"), circular=circular)
    start, rate = (
        tree.array(f"{place}/starting_time"),
        tree.attributes(f"{place}/starting_time")["rate"],
    )
    return Signal(values, sampling_rate=float(rate), start=start.item(), circular=circular)
