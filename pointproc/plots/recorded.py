"""The hazard as it was counted, for a unit whose final model is more than a law of intervals."""

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc.analysis.curves import spans_decades
from pointproc.analysis.results import summary_of
from pointproc.plots.panel import BLUE, GREEN, VERMILION, Layer, Panel
from pointproc.plots.panels import height_for, time_scale, train_of
from pointproc.trains.observed import require_intervals
from pointproc.trains.table import IntervalTable

_THIRDS = {"short": BLUE, "typical": GREEN, "long": VERMILION}
_FEWEST_TO_SPLIT = 150  # pairs of intervals
_SPIKES_IN_A_BIN, _MOST_BINS = 25, 40
_LAST_QUANTILE = 0.98
_MOST_OVER_SURE = 2  # the axis's height, over that of the intervals' lower limits


def hazard(unit: xr.DataTree, detail: float = 1.0) -> Panel:
    """By the previous interval, if the unit was found to remember that."""
    train = train_of(unit)
    require_intervals(train, 4, "a hazard")
    table = train.table
    groups = [("after any interval", BLUE, np.arange(len(table)))]
    rows = table.rows_with(1)
    if summary_of(unit)["best_order"] and len(rows) >= _FEWEST_TO_SPLIT:
        thirds = np.array_split(rows[np.argsort(table.intervals[rows - 1], kind="stable")], 3)
        pairs = zip(_THIRDS.items(), thirds, strict=True)
        groups = [(f"after a {name} one", colour, own) for (name, colour), own in pairs]

    scale, name = time_scale(table.complete)
    is_log = spans_decades(table.complete)
    edges = _edges(table.complete, len(groups), train.clock_tick, is_log=is_log)
    middles = scale * (np.sqrt(edges[1:] * edges[:-1]) if is_log else (edges[1:] + edges[:-1]) / 2)
    bands, lines = [], []
    for label, colour, own in groups:
        rate, lower, upper = _life_table(table, own, edges)
        is_seen = np.isfinite(rate)
        bands.append(Layer("band", middles[is_seen], lower[is_seen], upper[is_seen], colour))
        lines.append(Layer("line", middles[is_seen], rate[is_seen], colour=colour, label=label))
    sure = max(band.y.max(initial=0) for band in bands) or np.inf
    return Panel(
        "Hazard by previous interval" if len(groups) > 1 else "Hazard",
        "Spikes over the time spent waiting, as counted, with Poisson's 95% intervals. Whatever "
        "drives the neuron is in it too.",
        f"time since the last spike ({name})",
        "hazard (Hz)",
        [*bands, *lines],
        (scale * edges[0], scale * edges[-1]),
        (0, 1.5 * min(height_for(*(x.y for x in lines)), _MOST_OVER_SURE * sure)),
        log_x=is_log,
    )


def _edges(intervals: Floats, n_groups: int, tick: float, *, is_log: bool) -> Floats:
    count = int(np.clip(len(intervals) // (n_groups * _SPIKES_IN_A_BIN), 3, _MOST_BINS))
    longest = np.quantile(intervals, _LAST_QUANTILE)
    edges = np.linspace(0, longest, count + 1)
    if is_log:
        edges = np.geomspace(max(intervals.min(), tick), longest, count + 1)
    if tick and longest > 3 * tick:  # each bin then holds whole ticks
        return floats(np.unique((edges // tick + 0.5) * tick))
    return edges


def _life_table(table: IntervalTable, rows: np.ndarray, edges: Floats) -> Floats:
    """The rate in each bin, and the limits of its Jeffreys interval; NaN where none waited."""
    waits = table.intervals[rows]
    counts, _ = np.histogram(waits[~table.censored[rows]], edges)
    waited = np.diff([np.minimum(waits, edge).sum() for edge in edges])
    limits = special.gammaincinv(counts + 0.5, np.array([[0.025], [0.975]]))
    return floats(np.vstack([counts, limits[0] * (counts > 0), limits[1]])) / np.where(
        waited > 0, waited, np.nan
    )
