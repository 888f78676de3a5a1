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


class _Course(NamedTuple):
    """Windows laid end to end on a grid, with the spikes that are expected in each step."""

    firsts: Integers  # the step at which each window starts
    starts: Floats  # its time there, on its own clock
    expected: Floats
    faded: Floats  # for each scale: their fading sum, when each step begins


@savable("adaptive.drive")
@dataclass(frozen=True, eq=False)
class ExpectedRate(HasMemo):
    """The rate that is expected: `rate` × exp(the sum of the fields), in steps of `step`."""

    rate: float
    fields: tuple[SmoothTerm, ...]
    step: float
    lookahead: float

    @property
    def reads(self) -> tuple[str, ...]:
        """The inputs and clocks of its fields."""
        return tuple(dict.fromkeys(name for field in self.fields for name in field.reads))

    def course(self, points: TimePoints, scales: tuple[float, ...]) -> _Course:
        """Through the windows of these points' table, and at least as far as they go."""
        table, windows = points.table, points.windows
        reach = points.times[points.part == len(windows) - 1].max(initial=windows[-1].stop)
        count = 2 ** int(np.log2((reach - windows[-1].start) / self.step + 2) + 1)
        compute = partial(self._course, table, count, scales, points.row_folds)
        if len(windows) > 1 or points.row_folds is not None:
            return table.memo.get((self, scales, count, points.row_folds is None), compute)
        # A simulation asks again for each batch of spikes, with a new table of the same window.
        inputs = [windows[0].inputs[name] for name in self.reads if name not in RESERVED]
        return self.memo.get("course", compute, (count, scales, windows[0].start, *inputs))

    def _course(
        self, table: IntervalTable, count: int, scales: tuple[float, ...], folds: Integers | None
    ) -> _Course:
        """The last window has `count` steps. With each row's fold, the fields have not seen it."""
        starts, lengths = floats([(window.start, window.duration) for window in table.windows]).T
        lengths[-1] = count * self.step
        counts = (lengths / self.step).astype(np.int64) + 1
        firsts, part = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
        into = (np.arange(len(part)) - firsts[part]) * self.step
        points = TimePoints(IntervalTable.opening(table.windows), part, into, self.lookahead)
        if folds is not None:
            rows, own = table.scored, table.part[table.scored]
            begins = firsts[own] + np.maximum(table.opened[rows] - starts[own], 0) / self.step
            holding = np.maximum(begins.searchsorted(np.arange(len(part)), "right") - 1, 0)
            points.folds = folds[rows[holding]]
        logs = sum((field.at(points) for field in self.fields), np.zeros(len(part)))
        expected = self.rate * np.exp(logs) * np.clip(lengths[part] - into, 0, self.step)
        faded = []
        for scale in scales:
            fade = np.exp(-self.step / scale)
            faded.append(signal.lfilter([0, (1 - fade) * scale / self.step], [1, -fade], expected))
        return _Course(firsts, starts, expected, np.column_stack(faded))


@savable("adaptive.excitability")
@dataclass(frozen=True, eq=False)
class Excitability:
    """A column of the excess for each of `scales`, in seconds.

    The last `n_carrying` of them run on from window to window; the others start afresh in each.
    """

    drive: ExpectedRate
    scales: tuple[float, ...]
    n_carrying: int
    carried: None = None  # archives have this field

    def columns(self, points: TimePoints) -> Floats:
        """A row for each moment."""
        from pointproc.processes.driven import loops

        table, part, scales = points.table, points.part, floats(self.scales)
        course = self.drive.course(points, self.scales)
        spikes, before, traces = table.memo.get(self, partial(self._spikes, table, course))
        openings = floats(course.firsts * self.drive.step)
        last_spike = np.where(table.waiting[points.rows], -np.inf, table.opened[points.rows])
        latest = openings[part] + (last_spike - course.starts[part])
        known = np.maximum(spikes.searchsorted(latest, "right") - 1, before[part])
        # What the windows before had left, when each opened, of the counts that start afresh.
        forgets = np.arange(len(scales)) < len(scales) - self.n_carrying * table.whole
        seen = traces[before] * np.exp(np.minimum(spikes[before] - openings, 0)[:, None] / scales)
        forgotten = floats([seen, course.faded[course.firsts]]) * forgets
        into, found = (
            np.maximum(points.times - course.starts[part], 0),
            np.empty((len(scales), len(part))),
        )
        drive = course.expected, course.faded, self.drive.step
        loops.excess(scales, *drive, spikes, traces, forgotten, openings, part, into, known, found)
        return found.T

    def _spikes(self, table: IntervalTable, course: _Course) -> tuple[Floats, Integers, Floats]:
        """The spikes on the course's clock, after a blank one; how many come before each window;
        and their fading count just after each."""
        from pointproc.processes.hawkes.loops import traces

        pairs = zip(course.firsts * self.drive.step, table.windows, strict=True)
        each = [opening + (window.times - window.start) for opening, window in pairs]
        counts, spikes = np.array([len(x) for x in each]), np.concatenate([[-1.0], *each])
        order = np.arange(len(spikes))
        levels = traces(np.diff(spikes, append=spikes[-1]), order, order == 0, floats(self.scales))
        return spikes, np.cumsum(counts) - counts, levels
