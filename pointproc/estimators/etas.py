"""The ETAS model, by maximum likelihood.

A point of the search holds the logs of the baseline, the productivity, c and p; and then alpha,
for a standard deviation of the mark.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, warn
from pointproc.estimators.base import Estimator, checked_table
from pointproc.estimators.registry import register_estimator
from pointproc.numerics.optimiser import SumOfTerms, maximise
from pointproc.processes import ETASProcess, IntensityProcess
from pointproc.processes.etas import omori
from pointproc.trains import Train
from pointproc.trains.marks import MAGNITUDE
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table

FEWEST = 20  # intervals
MOST_TO_SEARCH = 4000  # on which starts and marks are compared
_STARTING_DELAYS = (0.001, 0.03, 1.5)  # in mean waits; one alone can stall at a baseline of 0
_LOWEST_P, _HIGHEST_P, _HIGHEST_ALPHA = 0.1, 6.0, 10.0
_SHORTER_DELAY = 100.0  # by so much, c may fall below its start
_TOLERANCE, _MOST_STEPS = 1e-4, 80


@register_estimator("etas")
@dataclass(frozen=True)
class ETAS(Estimator):
    """Aftershocks that fade by a power law, and are more after an event with a larger mark.

    Parameters
    ----------
    mark
        Its name. By default it is the magnitude, or else the mark that predicts best. With no
        marks, all events are alike.
    """

    mark: str | None = None

    def free_parameters(self, model: IntensityProcess) -> list[str]:
        has_mark = isinstance(model, ETASProcess) and model.mark is not None
        return ["baseline", "productivity", *["alpha"] * has_mark, "c", "p"]

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        assert isinstance(model, ETASProcess)
        return _Search(train, whole_table(train), model.mark, model.c).from_model(model).process

    def fit(self, train: Train) -> ETASProcess:
        checked_table(train, self, FEWEST)
        table, named = whole_table(train), self.mark or train.marks.named_like(MAGNITUDE)
        if named and not np.isfinite(train.marks[named]).any():
            raise InputError(f"The mark {named!r} is all NaN; choose another with mark=.")
        some = table.thinned(MOST_TO_SEARCH, blocks=1)
        marks: list[str | None] = [named] if named else [*varying_marks(train)] or [None]
        best = max((searched(train, some, mark) for mark in marks), key=lambda x: x.likelihood)
        model = best.process
        if some is not table:
            model = _Search(train, table, model.mark, model.c).from_model(model).process
        if model.mark and (count := int(np.isnan(train.marks[model.mark]).sum())):
            warn(f"{count} events have no {model.mark}, and are taken for the smallest.")
        return model


def varying_marks(train: Train) -> list[str]:
    """The names of those that could tell one event from another."""
    known = {name: values[np.isfinite(values)] for name, values in train.marks.items()}
    return [name for name, values in known.items() if len(values) > 1 and np.ptp(values)]


@dataclass(frozen=True)
class Found:
    """A maximum, with its log likelihood."""

    process: ETASProcess
    likelihood: float


def searched(train: Train, table: IntervalTable, mark: str | None) -> Found:
    """The best of several starts, on some rows of a train's whole table."""
    wait = table.mean_wait
    search = _Search(train, table, mark, wait * min(_STARTING_DELAYS))
    delays = wait * np.array(_STARTING_DELAYS)
    starts = (np.r_[np.log([0.5 / wait, 0.02 / c, c, 1.1]), 0.4] for c in delays)
    return max(map(search.from_point, starts), key=lambda found: found.likelihood)


class _Search:
    """The likelihood on fixed exponentials, whose traces change only with alpha."""

    def __init__(self, train: Train, table: IntervalTable, mark: str | None, c: float) -> None:
        self._table, self._mark, self._shortest = table, mark, c / _SHORTER_DELAY
        known = [x.known_events[1][mark] for x in train.parts if mark and (len(x) or x.lead_in)]
        marks = np.concatenate([[], *known])
        self._marks = marks[np.isfinite(marks)] if np.isfinite(marks).any() else np.zeros(1)
        self._scale = float(self._marks.std()) or 1.0
        past = omori.Past(table, mark, float(self._marks.min()))
        self._longest = past.span
        self._rates = rates = omori.decay_rates(self._shortest, 4, past.span)
        fading = omori.faded(table.intervals, rates)
        spent = omori.faded(table.entered, rates) / rates
        spent *= -np.expm1(np.multiply.outer(table.watched, -rates))

        @lru_cache(maxsize=2)
        def ends_and_areas(alpha: float) -> tuple[Floats, Floats]:
            traces = past.traces(alpha, rates, fading)
            return traces * fading, np.multiply(traces, spent, out=traces)

        self._ends_and_areas = ends_and_areas

    def from_model(self, model: ETASProcess) -> Found:
        logs = np.log([model.baseline, model.productivity, model.c, model.p])
        return self.from_point(np.r_[logs, model.alpha * self._scale])

    def from_point(self, start: Floats) -> Found:
        log_rate = -np.log(self._table.mean_wait)
        low = np.r_[log_rate - 25, -np.inf, np.log([self._shortest, _LOWEST_P]), -_HIGHEST_ALPHA]
        high = np.r_[log_rate + 5, np.inf, np.log([self._longest, _HIGHEST_P]), _HIGHEST_ALPHA]
        free = slice(5 if self._mark else 4)
        first = SumOfTerms(self._terms, start.clip(low, high)[free])
        top = maximise(first, _TOLERANCE, _MOST_STEPS, low[free], high[free]).position
        baseline, productivity, c, p = np.exp(top.point[:4]).tolist()
        least, largest = float(self._marks.min()), float(self._marks.max())
        b_value = _b_value(self._marks - least)
        numbers = baseline, productivity, self._alpha(top.point), c, p
        return Found(ETASProcess(*numbers, self._mark, least, b_value, largest), top.value)

    def _alpha(self, point: Floats) -> float:
        return float(point[4:].sum() / self._scale)

    def _terms(self, point: Floats) -> Floats:
        baseline, productivity, c, p = np.exp(point[:4])
        with np.errstate(all="ignore"):
            ends, areas = self._ends_and_areas(self._alpha(point))
            weights = productivity * omori.weights(self._rates, c, p)
            log_rates = np.where(self._table.fired, np.log(baseline + ends @ weights), 0)
            return floats(log_rates - baseline * self._table.watched - areas @ weights)


def _b_value(excesses: Floats) -> float:
    """That of the likeliest exponential law which is cut off at the largest."""
    if not (width := excesses.max()):
        return 1.0

    def mean_less_seen(slope: float) -> float:
        mean = 0.5 if abs(slope) < 1e-6 else 1 / slope - 1 / np.expm1(slope)
        return float(mean - np.clip(excesses.mean() / width, 0.002, 0.998))

    return float(optimize.brentq(mean_less_seen, -600, 600) / width / np.log(10))
