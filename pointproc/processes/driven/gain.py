"""The gain: the factor by which the inputs and the past multiply an interval law's hazard.

It is constant within each bin of the time since the last spike, and is set by what is known when
the bin begins. So its integral, and the inverse of that, are exact sums.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import InputError
from pointproc._state import savable
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.processes import MarkovISIProcess
from pointproc.processes.driven.bins import Bins, Path, Segments, Walked, from_openings
from pointproc.processes.driven.columns import LOG_HAZARD, OF_INTERVAL
from pointproc.processes.driven.history import SpikeHistory, earlier_intervals
from pointproc.processes.driven.network import Networks
from pointproc.processes.driven.smooth_terms import SmoothTerm
from pointproc.trains.attaching import OWN_PAST, RECORDING_TIME
from pointproc.trains.table import IntervalTable

_BINS_AT_ONCE = 4096
_MOST_BINS = 2_000_000_000
_MOST_BINS_KEPT = 3_000_000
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

    def read_ahead(self, seconds: float) -> "GainSpec":
        """With what is known in advance read so much later than the start of each bin."""
        return replace(self, features=tuple(each.ahead(seconds) for each in self.features))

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
        walked: Walked | None = None,
    ) -> Floats:
        """What `law.law_at` gives when its hazard is multiplied by the gain.

        A row in which a window starts is counted from that moment. What has been `walked` through
        already is not worked out again.
        """
        table = self._as_read(table)
        elapsed = np.maximum(elapsed, table.entered[rows])
        places = self.cells.holding(elapsed)
        if walked is not None and walked.reaches(rows, places):
            log_gain, before_bin, law_at_bin = walked.at(rows, places)
        else:
            log_gain, before_bin, law_at_bin = self._up_to_bins(law, table, rows, places, folds)
        log_density, log_survival = law.law_at(table, rows, elapsed)
        within_bin = np.exp(log_gain) * np.maximum(-log_survival - law_at_bin, 0)
        rescaled = before_bin + within_bin
        log_hazard = log_density - log_survival + log_gain
        return np.array([log_hazard - rescaled, -rescaled])

    def apply_held_out(
        self,
        law: MarkovISIProcess,
        table: IntervalTable,
        rows: Integers,
        elapsed: Floats,
        folds: Integers,
    ) -> Floats:
        """`apply` on the fitted table. The fit, its checks and its figures share one walk."""

        def on_every_interval() -> tuple[Floats, Walked | None]:
            walked = self._through_every_bin(law, self._as_read(table), folds)
            scored = table.scored
            found = np.zeros((2, len(table)))
            found[:, scored] = self.apply(
                law, table, scored, table.intervals[scored], folds, walked
            )
            return found, walked

        version = (self, law, folds.tobytes())
        at_ends, walked = table.memo.get("held-out law", on_every_interval, version)
        found = at_ends[:, rows]
        partway = elapsed != table.intervals[rows]
        if partway.any():
            found[:, partway] = self.apply(
                law, table, rows[partway], elapsed[partway], folds, walked
            )
        return floats(found)

    def _as_read(self, table: IntervalTable) -> IntervalTable:
        if self.design.history and not table.whole and table.waiting.any():
            return replace(table, whole=True)  # it has no use for a spike at the window's start
        return table

    def _walk(
        self, law: MarkovISIProcess, table: IntervalTable, path: Path, folds: Integers | None
    ) -> Iterator[Floats]:
        """The values of `Walked`, a batch of bins at a time."""
        total, length = 0.0, path.length
        for first in range(0, length, _BINS_AT_ONCE):
            batch = np.arange(first, min(first + _BINS_AT_ONCE, length))
            segments = Segments.of(law, self.cells, table, *path.bins(batch))
            logs = self.log_gain(table, segments, folds)
            running = total + np.r_[0, np.cumsum(np.exp(logs) * segments.across)]
            yield np.array([logs, running[:-1], segments.rescaled])
            total = running[-1]

    def _up_to_bins(
        self,
        law: MarkovISIProcess,
        table: IntervalTable,
        rows: Integers,
        places: Integers,
        folds: Integers | None,
    ) -> Floats:
        """As `Walked.at`, but keeping only the bins that are asked for."""
        path = Path.to(self.cells, table, rows, places)
        if path.length > _MOST_BINS:
            raise InputError("That is too long a time for this model; check that it is in seconds.")
        wanted = np.r_[path.steps(rows, places), path.firsts[rows]]
        order = np.argsort(wanted, kind="stable")
        in_order = wanted[order]
        found = np.empty((3, len(wanted)))
        for number, batch in enumerate(self._walk(law, table, path, folds)):
            first = number * _BINS_AT_ONCE
            inside = order[slice(*in_order.searchsorted([first, first + _BINS_AT_ONCE]))]
            found[:, inside] = batch[:, wanted[inside] - first]
        return from_openings(*np.split(found, 2, axis=1))

    def _through_every_bin(
        self, law: MarkovISIProcess, table: IntervalTable, folds: Integers
    ) -> Walked | None:
        """None if they are too many to keep."""
        rows = table.scored
        ends = np.maximum(table.intervals, table.entered)[rows]
        path = Path.to(self.cells, table, rows, self.cells.holding(ends))
        if not 0 < path.length < _MOST_BINS_KEPT:
            return None
        return Walked(path, np.hstack(list(self._walk(law, table, path, folds))))

    def of_fold(self, fold: int) -> "Gain":
        """Only the networks and the smooth terms that did not see a fold."""
        features = tuple(feature.of_fold(fold) for feature in self.design.features)
        design = replace(self.design, features=features)
        return replace(self, design=design, networks=self.networks.of_fold(fold))
