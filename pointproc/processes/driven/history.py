"""What the gain sees of the neuron's own spikes: their lags, and its excitability."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._state import savable
from pointproc.covariates.points import TimePoints
from pointproc.processes.driven.columns import (
    N_EARLIER_SPIKES,
    N_LAST_INTERVALS,
    PRIOR_INTERVALS,
    RUNS,
    TIME_FLOOR,
)
from pointproc.processes.driven.excitability import Excitability, ExpectedRate
from pointproc.trains.table import IntervalTable

SLOW_EXCESS = "slow excess"  # the columns that look over many spikes, or across windows
_FEWEST_WAITS = 20  # intervals, or first waits, from which something can be learnt of them
N_WITH_DRIVE = 4  # of the quickest scales of excitability
_KNOT_RATIO, _MOST_KNOTS = 2**0.5, 18
_LONGEST_LAG = 4.0  # mean waits
_SCALE_RATIO, _MOST_SCALES = 3.0, 8
_SLOW = 16.0  # mean waits, over which no one interval stands out
_RECENT = (0.15, 0.5)  # quantiles of the intervals


@savable("adaptive.history")
@dataclass(frozen=True, eq=False)
class SpikeHistory:
    """Columns that describe the neuron's own spikes. Their order is part of a stored model."""

    marks_first_wait: bool
    knots: tuple[float, ...]  # the lags of the corners of triangles, which count spikes
    recent: tuple[float, ...]  # the times over which the last spike fades
    excitability: Excitability
    meets_drive: bool = False  # whether it has products with the sum of the smooth terms

    @classmethod
    def suiting(cls, table: IntervalTable, expected: ExpectedRate, *, fast: bool) -> "SpikeHistory":
        """On these windows' time scales. Without `fast`, it tells no interval from the rest."""
        mean = table.mean_wait
        longest = max(window.duration for window in table.windows)
        knots, recent = [], []
        if fast and len(table.complete) >= _FEWEST_WAITS:
            last = min(_LONGEST_LAG * mean, longest / 2)
            first = min(float(np.quantile(table.complete, 0.05)), last / 4)
            knots = [0.0, *_geometric(first, last, _KNOT_RATIO, _MOST_KNOTS)]
            recent = np.quantile(table.complete, _RECENT).tolist()
        shortest = min(mean, longest) / 3 if fast else min(_SLOW * mean, 3 * longest)
        scales = _geometric(shortest, table.watched.sum() / 3, _SCALE_RATIO, _MOST_SCALES)
        within = [scale for scale in scales if scale < 4 * longest]
        across = [scale for scale in scales if scale > longest / 2 and len(table.windows) > 1]
        excitability = Excitability(expected, (*within, *across), len(across))
        many_wait = bool(table.waiting[table.scored].sum() >= _FEWEST_WAITS)
        return cls(many_wait, tuple(knots), tuple(recent), excitability)

    def hiding_clock(self, longest: float) -> "SpikeHistory":
        """Without the columns that change with the time since a window, so `longest`, opened."""
        *quicker, slowest = sorted(self.excitability.scales)
        scales = (*(scale for scale in quicker if scale > _SLOW * longest), slowest)
        excitability = replace(self.excitability, scales=scales, n_carrying=len(scales))
        return replace(self, knots=(), excitability=excitability)

    @property
    def families(self) -> list[str]:
        """For each column, the kind of thing that it says."""
        scales = self.excitability.scales
        n_within = len(scales) - self.excitability.n_carrying
        n_quick = sum(scale * self.excitability.drive.rate < _SLOW for scale in scales[:n_within])
        counts = {
            "first wait": int(self.marks_first_wait),
            "lagged counts": max(len(self.knots) - 2, 0),
            "recent": len(self.recent),
            "quick excess": n_quick,
            SLOW_EXCESS: len(scales) - n_quick,
            "recent, by drive": len(self.recent) if self.meets_drive else 0,
            "excess, by drive": min(len(scales), N_WITH_DRIVE) if self.meets_drive else 0,
        }
        return [family for family, count in counts.items() for _ in range(count)]

    def columns(self, points: TimePoints, drive: Floats) -> Iterator[Floats]:
        """Its columns, a few at a time. `drive` is the sum of the smooth terms."""
        waiting = points.table.waiting[points.rows]
        if self.marks_first_wait:
            yield floats(waiting)
        if self.knots:
            yield self._lagged_counts(points)
        recent = np.exp(-points.elapsed[:, None] / floats(self.recent)) * ~waiting[:, None]
        yield recent
        excess = self.excitability.columns(points)
        yield excess
        if self.meets_drive:  # a burst, once begun, runs on whatever the drive
            yield drive[:, None] * recent
            yield drive[:, None] * excess[:, :N_WITH_DRIVE]

    def _lagged_counts(self, points: TimePoints) -> Floats:
        """A column for each triangle, with the rows' intervals laid end to end."""
        from pointproc.processes.driven import loops

        table, rows = points.table, points.rows
        spikes = table.memo.get("end to end", lambda: np.r_[0, np.cumsum(table.intervals)])
        firsts = rows - table.depth[rows]
        ends = rows + 1 - table.waiting[rows]
        now = spikes[rows] + points.elapsed
        starts = table.memo.get("starts", lambda: floats([w.start for w in table.windows]))
        began = np.minimum(table.opened[rows - table.run_depth[rows]], starts[table.part[rows]])
        watched = points.times - began
        rate = self.excitability.drive.rate
        found = np.empty((len(rows), len(self.knots) - 2))
        loops.lagged_counts_of_many(
            spikes, firsts, ends, now, watched, rate, floats(self.knots), found
        )
        return found


def earlier_intervals(table: IntervalTable, rows: Integers, elapsed: Floats, mean: float) -> Floats:
    """The columns after `OF_INTERVAL`, at times since the last spike that are in mean intervals."""
    distinct, which = np.unique(rows, return_inverse=True)
    depth = table.depth[distinct]
    summaries = [
        np.where(depth >= lag, table.intervals.take(distinct - lag, mode="clip"), mean)
        for lag in range(1, N_LAST_INTERVALS + 1)
    ]
    # They are means of roots, since one long pause must not swamp them.
    totals = table.memo.get("roots", lambda: np.r_[0, np.cumsum(np.sqrt(table.intervals))])
    for length in RUNS:
        count = np.minimum(depth, length)
        roots = totals[distinct] - totals[distinct - count] + PRIOR_INTERVALS * np.sqrt(mean)
        summaries.append((roots / (count + PRIOR_INTERVALS)) ** 2)
    scaled = floats(summaries) / mean
    since_earlier = elapsed + np.cumsum(scaled[:N_EARLIER_SPIKES], axis=0)[:, which]
    return np.vstack([np.log(since_earlier + TIME_FLOOR), np.log(scaled + TIME_FLOOR)[:, which]]).T


def _geometric(first: float, last: float, ratio: float, most: int) -> list[float]:
    """Steps of about `ratio` from `first` to `last`, or longer ones if there would be too many."""
    count = int(np.clip(np.log(last / first) / np.log(ratio) + 1, 1, most))
    return list(map(float, np.geomspace(first, last, count)))
