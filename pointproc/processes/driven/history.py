"""What the gain sees of the neuron's own spikes, in time: their echoes, and its excitability."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._state import savable
from pointproc.covariates.features import Feature
from pointproc.covariates.points import TimePoints
from pointproc.covariates.program import Op, Program
from pointproc.processes.driven.excitability import Excitability, ExpectedRate
from pointproc.trains.table import IntervalTable

SLOW_EXCESS = "slow excess"  # the columns that look over many spikes, or across windows
_FEWEST = 20  # intervals, or first waits, from which something can be learnt of them
_ECHO_RATIO, _MOST_KNOTS = 2**0.5, 18
_LONGEST_ECHO = 4.0  # mean waits
_SCALE_RATIO, _MOST_SCALES = 3.0, 8
_SLOW = 16.0  # mean waits, over which no one interval stands out
_RECENT = (0.15, 0.5)  # quantiles of the intervals
N_WITH_DRIVE = 4  # of the quickest scales of excitability


@savable("adaptive.history")
@dataclass(frozen=True, eq=False)
class SpikeHistory:
    """Columns that describe the neuron's own spikes. Their order is part of a stored model."""

    marks_first_wait: bool
    knots: tuple[float, ...]  # the lags of the corners of triangles, which count spikes
    recent: tuple[float, ...]  # the times over which the last spike fades
    excitability: Excitability
    meets_drive: bool = False  # whether it has products with the sum of the fields

    @classmethod
    def suiting(cls, table: IntervalTable, drive: ExpectedRate, *, fast: bool) -> "SpikeHistory":
        """On these windows' time scales. Without `fast`, it tells no interval from the rest."""
        mean, longest = table.mean_wait, max(window.duration for window in table.windows)
        knots, recent = [], []
        if fast and len(table.complete) >= _FEWEST:
            last = min(_LONGEST_ECHO * mean, longest / 2)
            first = min(float(np.quantile(table.complete, 0.05)), last / 4)
            knots = [0.0, *_ladder(first, last, _ECHO_RATIO, _MOST_KNOTS)]
            recent = np.quantile(table.complete, _RECENT).tolist()
        shortest = min(mean, longest) / 3 if fast else min(_SLOW * mean, 3 * longest)
        scales = _ladder(shortest, table.watched.sum() / 3, _SCALE_RATIO, _MOST_SCALES)
        within = [scale for scale in scales if scale < 4 * longest]
        across = [scale for scale in scales if scale > longest / 2 and len(table.windows) > 1]
        excitability = Excitability(drive, (*within, *across), len(across))
        many_wait = bool(table.waiting[table.scored].sum() >= _FEWEST)
        return cls(many_wait, tuple(knots), tuple(recent), excitability)

    def hiding_clock(self, longest: float) -> "SpikeHistory":
        """Without the columns that change with the time since a window, so `longest`, opened."""
        scales = sorted(self.excitability.scales)
        slow = tuple(scale for scale in scales[:-1] if scale > _SLOW * longest)
        excitability = replace(
            self.excitability, scales=(*slow, scales[-1]), n_carrying=len(slow) + 1
        )
        return replace(self, knots=(), excitability=excitability)

    @property
    def families(self) -> list[str]:
        """For each column, the kind of thing that it says."""
        scales, drive = self.excitability.scales, self.excitability.drive
        n_within = len(scales) - self.excitability.n_carrying
        n_quick = sum(scale * drive.rate < _SLOW for scale in scales[:n_within])
        counts = {
            "first wait": int(self.marks_first_wait),
            "echo": max(len(self.knots) - 2, 0),
            "recent": len(self.recent),
            "quick excess": n_quick,
            SLOW_EXCESS: len(scales) - n_quick,
            "recent, by drive": len(self.recent) if self.meets_drive else 0,
            "excess, by drive": min(len(scales), N_WITH_DRIVE) if self.meets_drive else 0,
        }
        return [family for family, count in counts.items() for _ in range(count)]

    def columns(self, points: TimePoints, drive: Floats) -> Iterator[Floats]:
        """Its columns, a few at a time. `drive` is the sum of the fields."""
        waiting = points.table.waiting[points.rows]
        if self.marks_first_wait:
            yield floats(waiting)
        if self.knots:
            yield self._echoes(points)
        recent = np.exp(-points.elapsed[:, None] / floats(self.recent)) * ~waiting[:, None]
        excess = self.excitability.columns(points)
        yield from (recent, excess)
        if self.meets_drive:  # a burst, once begun, runs on whatever the drive
            yield from (drive[:, None] * recent, drive[:, None] * excess[:, :N_WITH_DRIVE])

    def _echoes(self, points: TimePoints) -> Floats:
        """A column for each triangle, as `loops.echoes` gives them."""
        from pointproc.processes.driven import loops

        table, rows = points.table, points.rows
        opened = table.memo.get("end to end", lambda: np.r_[0, np.cumsum(table.intervals)])
        known = np.array([rows - table.depth[rows], rows + 1 - table.waiting[rows]])
        starts = table.memo.get("starts", lambda: floats([w.start for w in table.windows]))
        began = np.minimum(table.opened[rows - table.run_depth[rows]], starts[table.part[rows]])
        now, watched = opened[rows] + points.elapsed, points.times - began
        found, rate = np.empty((len(rows), len(self.knots) - 2)), self.excitability.drive.rate
        loops.echoes_of_many(opened, known, now, watched, rate, floats(self.knots), found)
        return found


def _ladder(first: float, last: float, ratio: float, most: int) -> list[float]:
    """Segments of about `ratio` from `first` to `last`, or longer ones if there would be too many."""
    count = int(np.clip(np.log(last / first) / np.log(ratio) + 1, 1, most))
    return list(map(float, np.geomspace(first, last, count)))


@savable("adaptive.elapsed")
@dataclass(frozen=True)
class LogElapsed(Feature):
    """The log of the time since the last spike, which in a first wait counts as very long."""

    input: str
    shortest: float
    longest: float

    def at(self, points: TimePoints) -> Floats:
        elapsed = np.where(points.table.waiting[points.rows], np.inf, points.elapsed)
        return floats(np.log(np.minimum(elapsed, self.longest) + self.shortest))

    def write_to(self, program: Program) -> int:
        return program.step(Op.LOG_ELAPSED, numbers=[self.shortest, self.longest])
