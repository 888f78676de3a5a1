"""The epidemic-type aftershock sequence (Ogata, 1988)."""

from dataclasses import dataclass

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, require_number, require_positive
from pointproc._state import savable
from pointproc._words import rate_text, span_in_words
from pointproc.processes.base import Traits
from pointproc.processes.etas import omori
from pointproc.processes.intensity import TableLaw
from pointproc.processes.windows import window_after, within_limit
from pointproc.trains import SpikeTrain
from pointproc.trains.marks import MAGNITUDE, NO_MARKS, Marks
from pointproc.trains.spike_train import increasing
from pointproc.trains.table import IntervalTable

_USUAL_RANGE = 4.0  # of magnitudes
_HIGHEST_P = 50
_MOST_CAUSED = 5_000_000
_ROWS_AT_ONCE = 20_000


@savable("process.etas")
@dataclass(frozen=True, repr=False)
class ETASProcess(TableLaw):
    """Each event raises the rate by a power law in time, and the more so the larger its mark.

        rate(t) = baseline + sum over earlier events (s, m) of
                  productivity * exp(alpha * (m - reference)) * (1 + (t - s) / c) ** -p

    Likelihoods are those of the times, given the earlier marks, and are linear in the events. It
    starts from rest, or from a lead-in. A mark that is NaN counts as the reference, and so do
    those in `hazard`.

    Parameters
    ----------
    baseline, productivity
        In hertz. Ogata's K is `productivity * c ** p`.
    alpha
        For each unit of the mark.
    c, p
        Omori's delay in seconds, and exponent, which may be under 1.
    mark
        Its name; or None for events that have no marks.
    reference, b_value, largest
        Marks are drawn by Gutenberg and Richter's law, from `reference` to `largest`, which by
        default is 4 more.

    Examples
    --------
    >>> quakes = ETASProcess(baseline=1, productivity=2, alpha=1, c=0.01, p=1.2, reference=3)
    >>> bool(quakes.simulate(duration=100, rng=0).marks["magnitude"].min() >= 3)
    True
    """

    baseline: float
    productivity: float
    alpha: float
    c: float
    p: float
    mark: str | None = MAGNITUDE
    reference: float = 0.0
    b_value: float = 1.0
    largest: float | None = None

    def __post_init__(self) -> None:
        for name in ("baseline", "productivity", "c", "p"):
            require_positive(name, getattr(self, name))
        if self.p > _HIGHEST_P:
            raise InputError(f"p is at most {_HIGHEST_P}; for so sharp a fall use HawkesProcess.")
        for name in ("alpha", "reference", "b_value"):
            require_number(name, getattr(self, name))
        if self.largest is not None:
            require_number("largest", self.largest, self.reference)

    @property
    def model_traits(self) -> Traits:
        return Traits(has_outbursts=True)

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        past = omori.Past(table, self.mark, self.reference)
        longest = elapsed[np.isfinite(elapsed)].max(initial=0)
        rates = omori.decay_rates(self.c, self.p, past.span + longest)
        weights = self.productivity * omori.weights(rates, self.c, self.p)
        traces = past.traces(self.alpha, rates, omori.faded(table.intervals, rates))
        found = np.empty((2, len(rows)))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            own = traces[rows[some]]
            rate = self.baseline + (own * omori.faded(elapsed[some], rates)) @ weights
            spent = -np.expm1(np.multiply.outer(elapsed[some], -rates))
            area = self.baseline * elapsed[some] + (own * spent) @ (weights / rates)
            found[:, some] = np.log(rate) - area, -area
        return found

    def next_intensity(self, times: Floats, past: Floats, marks: Marks | None = None) -> Floats:
        """The rate in hertz at `times`. Without `marks`, all of `past` has the reference."""
        sizes = self._sizes(marks, len(past))
        return floats(self.baseline + (1 + (times[:, None] - past) / self.c) ** -self.p @ sizes)

    def _spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        """Each by Newton's method, which from the left never overshoots a concave integral."""
        if self.mark is not None:
            raise InputError("Rescaled times hold no marks, which ETAS needs; use `simulate`.")
        times, now = train.known_events[0], train.stop
        n_known = len(times)
        for level in rescaled:
            spent, wait = omori.integral(now - times, self.c, self.p), 0.0
            while now + wait <= stop:
                areas = omori.integral(now + wait - times, self.c, self.p) - spent
                left = level - self.baseline * wait - self.productivity * areas.sum()
                step = left / self.next_intensity(floats([now + wait]), times)[0]
                if step <= 1e-12 * wait or now + wait + step == now + wait:
                    break
                wait += step
            if (now := now + wait) > stop:
                break
            times = np.append(times, now)
        return times[n_known:]

    def _train(self, count: int, rng: np.random.Generator) -> SpikeTrain:
        """Forecasts of doubling lengths are added, until there are enough events."""
        train = SpikeTrain([0.0], marks=self._draw_marks(1, rng))
        length = min(self.c, 1 / self.baseline)
        while len(train) <= count:
            more = self._forecast(train, train.stop + length, rng)
            marks = Marks.joined([train.marks, more.marks], [len(train), len(more)])
            train = train.with_times(increasing(np.r_[train.times, more.times]), 0, more.stop)
            train, length = train.replacing(marks=marks), 1.5 * length
        return train.take(slice(count + 1), stop=train.times[count])

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        return self._train(count, rng).intervals

    def _forecast(self, train: SpikeTrain, stop: float, rng: np.random.Generator) -> SpikeTrain:
        """Generation by generation: each event has a Poisson number of children in the window."""
        start, (parents, marks) = train.stop, train.known_events
        within_limit(uncaused := self.baseline * (stop - start))
        born = rng.uniform(start, stop, rng.poisson(uncaused))
        times: list[Floats] = []
        drawn: list[Marks] = []
        while not times or len(parents):
            ages = np.maximum(start - parents, 0), stop - parents
            before, until = (omori.integral(each, self.c, self.p) for each in ages)
            expected = self._sizes(marks, len(parents)) * (until - before)
            if not expected.sum() + sum(map(len, times[1:])) < _MOST_CAUSED:
                raise InputError(
                    f"{self!r} explodes: each event causes more than one other. Simulate less "
                    "time, or lower its largest mark."
                )
            of = np.repeat(np.arange(len(parents)), rng.poisson(expected))
            delays = omori.ages_reaching(rng.uniform(before[of], until[of]), self.c, self.p)
            parents, born = np.r_[born, np.clip(parents[of] + delays, start, stop)], born[:0]
            marks = self._draw_marks(len(parents), rng)
            times.append(parents)
            drawn.append(marks)
        order = np.argsort(np.concatenate(times))
        in_order = increasing(np.concatenate(times)[order])
        kept = order[in_order <= stop]
        future = window_after(train, stop).with_times(in_order[: len(kept)], start, stop)
        return future.replacing(marks=Marks.joined(drawn, list(map(len, times))).take(kept))

    def _sizes(self, marks: Marks | None, count: int) -> Floats:
        """What each of so many events adds to the rate at once."""
        if self.mark is None or marks is None or not count:
            return np.full(count, self.productivity)
        excesses = np.nan_to_num(marks[self.mark] - self.reference)
        return floats(self.productivity * np.exp(self.alpha * excesses))

    def _draw_marks(self, count: int, rng: np.random.Generator) -> Marks:
        if self.mark is None:
            return NO_MARKS
        width = _USUAL_RANGE if self.largest is None else self.largest - self.reference
        slope = self.b_value * np.log(10) or 1e-12
        excesses = -np.log1p(rng.random(count) * np.expm1(-slope * width)) / slope
        return Marks({self.mark: self.reference + excesses})

    @property
    def in_words(self) -> str:
        by_mark = f", alpha = {self.alpha:.3g} for {self.mark}" if self.mark else ""
        return (
            f"ETAS, with a baseline of {rate_text(self.baseline)}{by_mark}, "
            f"c = {span_in_words(self.c)} and p = {self.p:.3g}"
        )

    def __repr__(self) -> str:
        names = ("baseline", "productivity", "alpha", "c", "p")
        numbers = ", ".join(f"{name}={getattr(self, name):.4g}" for name in names)
        return f"ETASProcess({numbers}, mark={self.mark!r}, reference={self.reference:g})"
