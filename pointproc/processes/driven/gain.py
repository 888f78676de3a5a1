"""The gain: the factor by which the inputs and the past multiply an interval law's hazard.

It is constant within each bin of the time since the last spike, and is set by what is known when
the bin begins. So its integral, and the inverse of that, are exact sums.
"""

from dataclasses import dataclass, replace

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import InputError
from pointproc._state import savable
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.processes import MarkovISIProcess
from pointproc.processes.driven.bins import Bins, Segments
from pointproc.processes.driven.columns import LOG_HAZARD, OF_INTERVAL
from pointproc.processes.driven.history import SpikeHistory, earlier_intervals
from pointproc.processes.driven.network import Networks
from pointproc.processes.driven.smooth_terms import SmoothTerm
from pointproc.trains.attaching import OWN_PAST, RECORDING_TIME
from pointproc.trains.table import IntervalTable

_BINS_AT_ONCE = 4096
_MOST_BINS = 2_000_000_000
_MOST_BINS_KEPT = 5_000_000
_ROWS_FOR_SCALING = 10_000
_EXTREME = 0.0005  # the share of a column's values that is clipped at each end


@savable("adaptive.design")
@dataclass(frozen=True, eq=False)
class GainSpec:
    """What the gain looks at: `n_own` columns of the intervals, its features, and its history."""

    features: tuple[Feature, ...]
    kinds: dict[str, str]  # of each input that it needs
    mean_interval: float
    n_own: int  # 0, `OF_INTERVAL` or `OF_WHOLE_PAST`
    lookahead: float
    history: SpikeHistory | None = None
    hides_clock: bool = False  # whether the own past is kept from telling the time in a window

    @property
    def drivers(self) -> tuple[str, ...]:
        """The inputs and clocks that it looks at."""
        names = [name for feature in self.features for name in feature.reads]
        if self.history:
            names += self.history.excitability.drive.reads
        return tuple(name for name in dict.fromkeys(names) if name != OWN_PAST)

    @property
    def of_clock(self) -> list[SmoothTerm]:
        """Its terms of the recording's own clock: any cycles, and the slow course."""
        terms = [feature for feature in self.features if isinstance(feature, SmoothTerm)]
        return [term for term in terms if term.input == RECORDING_TIME]

    @property
    def families(self) -> list[str]:
        """A name for each column, shared by those that say the same kind of thing."""
        names = [_family_of_own(place) for place in range(self.n_own)]
        names += [feature.family for feature in self.features]
        return names + self._of_history

    @property
    def groups(self) -> Integers:
        """A number for each column's family."""
        return np.unique_inverse(np.array(self.families, str)).inverse_indices.astype(np.int64)

    @property
    def owners(self) -> list[str]:
        """For each column, the name of its input, or that of the neuron's own past."""
        of_features = [feature.input for feature in self.features]
        return [OWN_PAST] * self.n_own + of_features + [OWN_PAST] * len(self._of_history)

    @property
    def _of_history(self) -> list[str]:
        return self.history.families if self.history else []

    def points(
        self, table: IntervalTable, segments: Segments, folds: Integers | None = None
    ) -> TimePoints:
        """When the bins begin. `folds` is that of each row of the table, if they are held out."""
        return TimePoints(table, segments.rows, segments.start, self.lookahead, folds)

    def columns(
        self, table: IntervalTable, segments: Segments, folds: Integers | None = None
    ) -> tuple[Floats, Flags]:
        """The design matrix, with a row for each segment; and where the inputs are known."""
        points = self.points(table, segments, folds)
        known = points.known(self.kinds)
        values = [feature.at(points) for feature in self.features]
        blocks = [self._of_intervals(table, segments), *values]
        if self.history is not None:
            terms = [v for v, f in zip(values, self.features, strict=True) if f.is_log_rate]
            blocks += self.history.columns(points, sum(terms, np.zeros(len(points))))
        # Stacked as rows and then turned, since that copies far quicker.
        return np.vstack([block.T for block in blocks]).T, known

    def _of_intervals(self, table: IntervalTable, segments: Segments) -> Floats:
        """The first `n_own` columns, in the middle of each segment."""
        from pointproc.processes.driven import loops

        if not self.n_own:
            return np.empty((len(segments.rows), 0))
        elapsed = (segments.start + segments.width / 2) / self.mean_interval
        rescaled = segments.rescaled + segments.across / 2
        hazard = segments.across / segments.width * self.mean_interval
        columns = np.empty((len(elapsed), OF_INTERVAL))
        loops.places_in_intervals(elapsed, rescaled, hazard, columns)
        if self.n_own > OF_INTERVAL:
            earlier = earlier_intervals(table, segments.rows, elapsed, self.mean_interval)
            columns = np.hstack([columns, earlier])
        if self.hides_clock:
            columns[table.waiting[segments.rows]] = 0
        return columns


def _family_of_own(place: int) -> str:
    if place == LOG_HAZARD:  # it can undo the law, and so needs a penalty of its own
        return "hazard"
    return "place in interval" if place < OF_INTERVAL else "earlier intervals"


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
        some = columns[:: 1 + len(columns) // _ROWS_FOR_SCALING]
        n_extreme = round(_EXTREME * len(some))
        low, high = np.sort(some, axis=0)[[n_extreme, -1 - n_extreme]]
        is_flat = low == high
        low[is_flat] = columns[:, is_flat].min(axis=0)
        high[is_flat] = columns[:, is_flat].max(axis=0)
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
        self, table: IntervalTable, segments: Segments, folds: Integers | None = None
    ) -> Floats:
        """In each segment. With each row's fold, it is that of the members that did not see it."""
        columns, known = self.design.columns(table, segments, folds)
        if folds is None:
            found = self.networks.log_gain(self.scaling(columns))
        else:
            found = self.networks.held_out(self.scaling(columns), folds[segments.rows])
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
        log_gain, before_bin, law_at_bin = self._up_to_bins(law, table, rows, elapsed, folds)
        log_density, log_survival = law.law_at(table, rows, elapsed)
        within_bin = np.exp(log_gain) * np.maximum(-log_survival - law_at_bin, 0)
        rescaled = before_bin + within_bin
        log_hazard = log_density - log_survival + log_gain
        return np.array([log_hazard - rescaled, -rescaled])

    def _up_to_bins(
        self,
        law: MarkovISIProcess,
        table: IntervalTable,
        rows: Integers,
        elapsed: Floats,
        folds: Integers | None,
    ) -> tuple[Floats, Floats, Floats]:
        """For the bin of each elapsed time: its log gain, and the rescaled time at its start, with
        the gain and under the law alone."""
        distinct, which = np.unique(rows, return_inverse=True)
        skipped = self.cells.holding(table.entered[distinct])
        places = self.cells.holding(elapsed) - skipped[which]
        counts = np.zeros(len(distinct), np.int64)
        np.maximum.at(counts, which, places + 1)
        n_bins = int(counts.sum())
        if n_bins > _MOST_BINS:
            raise InputError("That is too long a time for this model; check that it is in seconds.")

        # All the rows' bins are laid end to end, and are passed through a batch at a time.
        firsts = np.cumsum(counts) - counts
        wanted = np.r_[firsts[which] + places, firsts]
        order = np.argsort(wanted, kind="stable")
        in_order = wanted[order]
        integral, log_gain, law_at_bin = np.empty((3, len(wanted)))
        total = 0.0
        for first in range(0, n_bins, _BINS_AT_ONCE):
            batch = np.arange(first, min(first + _BINS_AT_ONCE, n_bins))
            owner = firsts.searchsorted(batch, "right") - 1
            own_places = batch - firsts[owner] + skipped[owner]
            segments = Segments.of(law, self.cells, table, distinct[owner], own_places)
            logs = self._log_gain_once(law, table, segments, own_places, folds)
            running = total + np.r_[0, np.cumsum(np.exp(logs) * segments.across)]
            inside = order[slice(*in_order.searchsorted([first, batch[-1] + 1]))]
            in_batch = wanted[inside] - first
            integral[inside] = running[in_batch]
            log_gain[inside] = logs[in_batch]
            law_at_bin[inside] = segments.rescaled[in_batch]
            total = running[-1]
        at_bins, at_openings = np.split(integral, [len(rows)])
        return log_gain[: len(rows)], at_bins - at_openings[which], law_at_bin[: len(rows)]

    def _log_gain_once(
        self,
        law: MarkovISIProcess,
        table: IntervalTable,
        segments: Segments,
        places: Integers,
        folds: Integers | None,
    ) -> Floats:
        """`log_gain`. Held-out values are kept, since each of the checks asks for them again."""
        if folds is None:
            return self.log_gain(table, segments)

        def room_for_every_bin() -> tuple[Integers, Floats]:
            skipped = self.cells.holding(table.entered)
            counts = (self.cells.holding(table.intervals) + 1 - skipped) * ~table.in_lead
            size = counts.sum() if counts.sum() < _MOST_BINS_KEPT else 0
            return np.cumsum(counts) - counts - skipped, np.full(size, np.nan)

        version = (self, law, folds.tobytes())
        firsts, kept = table.memo.get("held-out gain", room_for_every_bin, version)
        last_places = self.cells.holding(table.intervals[segments.rows])
        is_inside = ~table.in_lead[segments.rows] & (places <= last_places)
        if not len(kept) or not is_inside.all():
            return self.log_gain(table, segments, folds)
        slots = firsts[segments.rows] + places
        if np.isnan(kept[slots]).any():
            kept[slots] = self.log_gain(table, segments, folds)
        return floats(kept[slots])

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
            scored = table.scored
            found = np.zeros((2, len(table)))
            found[:, scored] = self.apply(law, table, scored, table.intervals[scored], folds)
            return found

        version = (self, law, folds.tobytes())
        found = table.memo.get("held-out law", on_every_interval, version)[:, rows]
        partway = elapsed != table.intervals[rows]
        if partway.any():
            found[:, partway] = self.apply(law, table, rows[partway], elapsed[partway], folds)
        return found

    def of_fold(self, fold: int) -> "Gain":
        """Only the networks and the smooth terms that did not see a fold."""
        features = tuple(feature.of_fold(fold) for feature in self.design.features)
        design = replace(self.design, features=features)
        return replace(self, design=design, networks=self.networks.of_fold(fold))
