"""How excitable the neuron has lately been: the spikes that it fired, over those expected.

    excess = log((prior + spikes seen) / (prior + spikes expected))

Both counts fade, over one time scale or another. This is the best guess at a gain that wanders so
fast. It knows the trial so far and the trials before it, and nothing later.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import signal

from pointproc._arrays import Floats, Integers, floats
from pointproc._memo import HasMemo
from pointproc._state import savable
from pointproc.covariates.points import TimePoints
from pointproc.processes.driven.smooth_terms import SmoothTerm
from pointproc.trains.attaching import RESERVED
from pointproc.trains.table import IntervalTable


class ExpectedCounts(NamedTuple):
    """Windows laid end to end on a grid, with the spikes that are expected in each step."""

    firsts: Integers  # the step at which each window starts
    starts: Floats  # its time there, on its own clock
    expected: Floats
    faded: Floats  # for each scale: their fading sum, when each step begins


@savable("adaptive.drive")
@dataclass(frozen=True, eq=False)
class ExpectedRate(HasMemo):
    """`rate` × exp(the sum of the smooth terms in `fields`), in steps of `step` seconds."""

    rate: float
    fields: tuple[SmoothTerm, ...]
    step: float
    lookahead: float

    @property
    def reads(self) -> tuple[str, ...]:
        """The inputs and clocks of its terms."""
        return tuple(dict.fromkeys(name for term in self.fields for name in term.reads))

    def counts(self, points: TimePoints, scales: tuple[float, ...]) -> ExpectedCounts:
        """Through the windows of these points' table, and at least as far as they go."""
        table, last = points.table, points.windows[-1]
        reach = points.times[points.part == len(points.windows) - 1].max(initial=last.stop)
        n_last = 2 ** int(np.log2((reach - last.start) / self.step + 2) + 1)
        compute = partial(self._counts, table, n_last, scales, points.row_folds)
        if len(points.windows) > 1 or points.row_folds is not None:
            return table.memo.get((self, scales, n_last, points.row_folds is None), compute)
        # A simulation asks again for each batch of spikes, with a new table of the same window.
        inputs = [last.inputs[name] for name in self.reads if name not in RESERVED]
        return self.memo.get("counts", compute, (n_last, scales, last.start, last.zero, *inputs))

    def _counts(
        self, table: IntervalTable, n_last: int, scales: tuple[float, ...], folds: Integers | None
    ) -> ExpectedCounts:
        """The last window has `n_last` steps. With each row's fold, the terms have not seen it."""
        starts, lengths = floats([(window.start, window.duration) for window in table.windows]).T
        lengths[-1] = n_last * self.step
        n_steps = (lengths / self.step).astype(np.int64) + 1
        firsts = np.cumsum(n_steps) - n_steps
        part = np.repeat(np.arange(len(n_steps)), n_steps)
        into = (np.arange(len(part)) - firsts[part]) * self.step
        points = TimePoints(IntervalTable.opening(table.windows), part, into, self.lookahead)
        if folds is not None:  # each step takes the fold of the row that it lies in
            rows = table.scored
            own = table.part[rows]
            begins = firsts[own] + np.maximum(table.opened[rows] - starts[own], 0) / self.step
            holding = np.maximum(begins.searchsorted(np.arange(len(part)), "right") - 1, 0)
            points.folds = folds[rows[holding]]
        logs = sum((term.at(points) for term in self.fields), np.zeros(len(part)))
        expected = self.rate * np.exp(logs) * np.clip(lengths[part] - into, 0, self.step)
        faded = []
        for scale in scales:
            fade = np.exp(-self.step / scale)
            faded.append(signal.lfilter([0, (1 - fade) * scale / self.step], [1, -fade], expected))
        return ExpectedCounts(firsts, starts, expected, np.column_stack(faded))


@savable("adaptive.excitability")
@dataclass(frozen=True, eq=False)
class Excitability:
    """A column of the excess over the expected rate, `drive`, for each of `scales`, in seconds.

    The last `n_carrying` of them run on from window to window; the others start afresh in each.
    """

    drive: ExpectedRate
    scales: tuple[float, ...]
    n_carrying: int
    carried: None = None  # archives have this field

    def columns(self, points: TimePoints) -> Floats:
        """A row for each point."""
        from pointproc.processes.driven import loops

        table, part = points.table, points.part
        scales = floats(self.scales)
        counts = self.drive.counts(points, self.scales)
        spikes, before, traces = table.memo.get(self, partial(self._spikes, table, counts))

        # All times are on the grid's clock, on which the windows lie end to end.
        openings = floats(counts.firsts * self.drive.step)
        opened = np.where(table.waiting[points.rows], -np.inf, table.opened[points.rows])
        latest = openings[part] + (opened - counts.starts[part])
        last_spike = np.maximum(spikes.searchsorted(latest, "right") - 1, before[part])
        into = np.maximum(points.times - counts.starts[part], 0)

        # What the windows before had left, when each opened, of the counts that start afresh.
        starts_afresh = np.arange(len(scales)) < len(scales) - self.n_carrying * table.whole
        since_spike = np.maximum(openings - spikes[before], 0)
        seen_before = traces[before] * np.exp(-since_spike[:, None] / scales) * starts_afresh
        expected_before = counts.faded[counts.firsts] * starts_afresh

        found = np.empty((len(scales), len(points)))
        of_expected = counts.expected, counts.faded, self.drive.step
        of_windows = seen_before, expected_before, openings
        loops.excess(
            scales, *of_expected, spikes, traces, *of_windows, part, into, last_spike, found
        )
        return found.T

    def _spikes(
        self, table: IntervalTable, counts: ExpectedCounts
    ) -> tuple[Floats, Integers, Floats]:
        """The spikes on the grid's clock, after a blank one; how many come before each window; and
        their fading count just after each."""
        from pointproc.processes.hawkes.loops import traces

        pairs = zip(counts.firsts * self.drive.step, table.windows, strict=True)
        by_window = [opening + (window.times - window.start) for opening, window in pairs]
        n_spikes = np.array([len(times) for times in by_window])
        spikes = np.concatenate([[-1.0], *by_window])
        order = np.arange(len(spikes))
        levels = traces(np.diff(spikes, append=spikes[-1]), order, order == 0, floats(self.scales))
        return spikes, np.cumsum(n_spikes) - n_spikes, levels
