"""The gain from the inputs: the factor by which they multiply an interval law's hazard.

It is constant within each cell of the time since the last spike, and is set by what is known when
the cell begins. So its integral, and the inverse of that, are exact sums.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import InputError
from pointproc._state import savable
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.processes import MarkovISIProcess
from pointproc.processes.driven.bins import OF_INTERVAL, Bins, own_past, past_summaries
from pointproc.processes.driven.history import SpikeHistory
from pointproc.processes.driven.network import Networks
from pointproc.trains.attaching import OWN_PAST
from pointproc.trains.table import IntervalTable

_HAZARD_COLUMN = 2
_CELLS_AT_ONCE = 4096
_MOST_CELLS = 2_000_000_000
_MOST_CELLS_KEPT = 5_000_000
_TABULATED_CELLS = 4000


class Segments(NamedTuple):
    """Some cells of some rows, with the law's rescaled time at each one's start and across it."""

    rows: Integers
    start: Floats
    width: Floats
    rescaled: Floats
    across: Floats


def segments_of(
    law: MarkovISIProcess, cells: Bins, table: IntervalTable, rows: Integers, places: Integers
) -> Segments:
    """The cell at each of `places` in the interval of each of `rows`."""
    start, end = cells.start(places), cells.start(places + 1)
    if not law.order and places.max(initial=0) < _TABULATED_CELLS - 1:
        edges = law.memo.get("edges", lambda: _at_edges(law, cells), cells)
        which = (table.waiting[rows] & table.whole).astype(np.int64)
        at_start, at_end = edges[which, places], edges[which, places + 1]
    else:
        at_end = -law.law_at(table, rows, end)[1]
        # Where a cell follows the one before it, that one's end is its start.
        at_start = np.r_[0, at_end[:-1]] * (places > 0)
        alone = np.r_[True, (np.diff(rows) != 0) | (np.diff(places) != 1)] & (places > 0)
        at_start[alone] = -law.law_at(table, rows[alone], start[alone])[1]
    if (cut := table.entered[rows] > start).any():  # a window starts within the cell
        start[cut] = np.minimum(table.entered[rows[cut]], end[cut] * (1 - 1e-12))
        at_start[cut] = -law.law_at(table, rows[cut], start[cut])[1]
    return Segments(rows, start, end - start, at_start, np.maximum(at_end - at_start, 0))


def _at_edges(law: MarkovISIProcess, cells: Bins) -> Floats:
    """The rescaled time at each cell's start: in an interval, and in a first wait."""
    two = replace(IntervalTable.of(np.zeros(2)), waiting=np.array([False, True]), whole=True)
    starts = cells.start(np.arange(1, _TABULATED_CELLS))
    edges = [-law.law_at(two, np.full(len(starts), row), starts)[1] for row in range(2)]
    return floats(np.pad(edges, [(0, 0), (1, 0)]))


@savable("adaptive.design")
@dataclass(frozen=True, eq=False)
class GainSpec:
    """What the gain looks at. `kinds` gives the kind of each input that it needs."""

    features: tuple[Feature, ...]
    kinds: dict[str, str]
    mean_interval: float
    n_own: int  # how many of the columns of the neuron's own past it uses
    lookahead: float
    history: SpikeHistory | None = None
    hides_clock: bool = False  # whether the own past is kept from telling the time in a window

    def points(
        self, table: IntervalTable, steps: Segments, folds: Integers | None = None
    ) -> TimePoints:
        """When the cells begin. `folds` is that of each row of the table, if they are held out."""
        return TimePoints(table, steps.rows, steps.start, self.lookahead, folds)

    @property
    def drivers(self) -> tuple[str, ...]:
        """The inputs and clocks that it looks at."""
        names = [name for feature in self.features for name in feature.reads]
        names += self.history.excitability.drive.reads if self.history else ()
        return tuple(name for name in dict.fromkeys(names) if name != OWN_PAST)

    @property
    def families(self) -> list[str]:
        """A name for each column, shared by those that say the same kind of thing."""
        kinds = [f"own {place >= OF_INTERVAL}" for place in range(self.n_own)]
        kinds[_HAZARD_COLUMN : _HAZARD_COLUMN + 1] = ["hazard"][: self.n_own]  # it can undo the law
        kinds += [feature.family for feature in self.features]
        return kinds + (self.history.families if self.history else [])

    @property
    def groups(self) -> Integers:
        """A number for each column's family."""
        return np.unique(self.families, return_inverse=True)[1].astype(np.int64)

    @property
    def owners(self) -> list[str]:
        """For each column, the name of its input, or that of the neuron's own past."""
        of_history = len(self.history.families) if self.history else 0
        return [
            *[OWN_PAST] * self.n_own,
            *(f.input for f in self.features),
            *[OWN_PAST] * of_history,
        ]

    def own(self, table: IntervalTable, steps: Segments) -> Floats:
        """The columns of the neuron's own past."""
        distinct, which = np.unique(steps.rows, return_inverse=True)
        summaries = past_summaries(table, distinct, self.mean_interval)
        elapsed = (steps.start + steps.width / 2) / self.mean_interval
        hazard = steps.across / steps.width * self.mean_interval
        rescaled = steps.rescaled + steps.across / 2
        columns = own_past(summaries, which, elapsed, rescaled, hazard)[:, : self.n_own]
        if self.hides_clock:
            columns[table.waiting[steps.rows]] = 0
        return columns

    def columns(
        self, table: IntervalTable, steps: Segments, folds: Integers | None = None
    ) -> tuple[Floats, Flags]:
        """A row for each cell, with the columns of `owners`; and where the inputs are known."""
        points = self.points(table, steps, folds)
        known = points.known(self.kinds)
        values = [feature.at(points) for feature in self.features]
        if self.history is not None:
            fields = [v for v, f in zip(values, self.features, strict=True) if f.is_log_rate]
            values += self.history.columns(points, sum(fields, np.zeros(len(known))))
        # Stacked as rows and then turned, since that copies far quicker.
        return np.vstack([block.T for block in (self.own(table, steps), *values)]).T, known


@savable("adaptive.scaling")
@dataclass(frozen=True, eq=False)
class Scaling:
    """Columns are held to the range that the fit saw, and put on one scale."""

    low: Floats
    high: Floats
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, columns: Floats) -> "Scaling":
        """From the columns of the training data."""
        some = columns[:: 1 + len(columns) // 10_000]
        ordered, extreme = np.sort(some, axis=0), round(0.0005 * len(some))
        low, high = ordered[[extreme, -1 - extreme]]
        flat = low == high
        low[flat], high[flat] = columns[:, flat].min(axis=0), columns[:, flat].max(axis=0)
        some = np.clip(some, low, high)
        # A column that is rarely active would otherwise be huge when it is.
        spread = np.maximum(some.std(axis=0), (high - low) / 8)
        return cls(low, high, some.mean(axis=0), np.where(spread > 0, spread, 1))

    def __call__(self, columns: Floats) -> Floats:
        scaled = np.clip(columns, self.low, self.high)
        scaled -= self.centre
        scaled /= self.spread
        return floats(scaled)


@savable("adaptive.gain")
@dataclass(frozen=True, eq=False)
class Gain:
    """The learned gain. Where a signal is missing it is 1.

    `level` is added to the networks' log gain, so that the fit expects the spikes that it saw.
    """

    cells: Bins
    design: GainSpec
    scaling: Scaling
    networks: Networks
    level: float

    def log_gain(
        self, table: IntervalTable, steps: Segments, folds: Integers | None = None
    ) -> Floats:
        """In each cell. With the fold of each row, it is that of the member that did not see it."""
        columns, known = self.design.columns(table, steps, folds)
        if folds is None:
            found = self.networks.log_gain(self.scaling(columns))
        else:
            found = self.networks.held_out(self.scaling(columns), folds[steps.rows])
        return np.where(known, found + self.level, 0.0)

    def apply(
        self,
        law: MarkovISIProcess,
        table: IntervalTable,
        rows: Integers,
        elapsed: Floats,
        folds: Integers | None = None,
    ) -> Floats:
        """What `law.law_at` gives when its hazard is multiplied by the gain.

        A row in which a window starts is counted from that moment.
        """
        if self.design.history and not table.whole and table.waiting.any():
            table = replace(table, whole=True)  # it has no use for a spike at the window's start
        elapsed = np.maximum(elapsed, table.entered[rows])
        distinct, which = np.unique(rows, return_inverse=True)
        skipped = self.cells.holding(table.entered[distinct])
        places = self.cells.holding(elapsed) - skipped[which]
        counts = np.zeros(len(distinct), np.int64)
        np.maximum.at(counts, which, places + 1)
        if counts.sum() > _MOST_CELLS:
            raise InputError("That is too long a time for this model; check that it is in seconds.")
        # All the cells are laid end to end, and are passed through a stretch at a time.
        firsts = np.cumsum(counts) - counts
        wanted = np.r_[firsts[which] + places, firsts]
        order = np.argsort(wanted, kind="stable")
        in_order = wanted[order]
        before, log_gain, at_start = np.empty((3, len(wanted)))
        total = 0.0
        for first in range(0, int(counts.sum()), _CELLS_AT_ONCE):
            flat = np.arange(first, min(first + _CELLS_AT_ONCE, counts.sum()))
            owner = firsts.searchsorted(flat, "right") - 1
            cells = flat - firsts[owner] + skipped[owner]
            steps = segments_of(law, self.cells, table, distinct[owner], cells)
            logs = self._log_gain_once(law, table, steps, cells, folds)
            running = total + np.r_[0, np.cumsum(np.exp(logs) * steps.across)]
            inside = order[slice(*in_order.searchsorted([first, flat[-1] + 1]))]
            local = wanted[inside] - first
            before[inside], log_gain[inside] = running[local], logs[local]
            at_start[inside], total = steps.rescaled[local], running[-1]
        count = len(rows)
        log_density, log_survival = law.law_at(table, rows, elapsed)
        rest = np.exp(log_gain[:count]) * np.maximum(-log_survival - at_start[:count], 0)
        rescaled = before[:count] - before[count:][which] + rest
        return np.array([log_density - log_survival + log_gain[:count] - rescaled, -rescaled])

    def _log_gain_once(
        self,
        law: MarkovISIProcess,
        table: IntervalTable,
        steps: Segments,
        cells: Integers,
        folds: Integers | None,
    ) -> Floats:
        """`log_gain`. Held-out values are kept, since each of the checks asks for them again."""
        if folds is None:
            return self.log_gain(table, steps)

        def blank() -> tuple[Integers, Floats]:
            skipped = self.cells.holding(table.entered)
            counts = (self.cells.holding(table.intervals) + 1 - skipped) * ~table.in_lead
            size = counts.sum() if counts.sum() < _MOST_CELLS_KEPT else 0
            return np.cumsum(counts) - counts - skipped, np.full(size, np.nan)

        firsts, kept = table.memo.get("held-out gain", blank, (self, law, folds.tobytes()))
        is_inside = ~table.in_lead[steps.rows] & (
            cells <= self.cells.holding(table.intervals[steps.rows])
        )
        if not len(kept) or not is_inside.all():
            return self.log_gain(table, steps, folds)
        places = firsts[steps.rows] + cells
        if np.isnan(kept[places]).any():
            kept[places] = self.log_gain(table, steps, folds)
        return floats(kept[places])

    def apply_held_out(
        self,
        law: MarkovISIProcess,
        table: IntervalTable,
        rows: Integers,
        elapsed: Floats,
        folds: Integers,
    ) -> Floats:
        """`apply` on the fitted table. The fit and its checks share one pass through that."""

        def on_every_interval() -> Floats:
            found, scored = np.zeros((2, len(table))), table.scored
            found[:, scored] = self.apply(law, table, scored, table.intervals[scored], folds)
            return found

        version = (self, law, folds.tobytes())
        found = table.memo.get("held-out law", on_every_interval, version)[:, rows]
        partway = elapsed != table.intervals[rows]
        if partway.any():
            found[:, partway] = self.apply(law, table, rows[partway], elapsed[partway], folds)
        return found

    def of_fold(self, fold: int) -> "Gain":
        """Only the networks and the fields that did not see a fold."""
        features = tuple(feature.of_fold(fold) for feature in self.design.features)
        design = replace(self.design, features=features)
        return replace(self, design=design, networks=self.networks.of_fold(fold))
