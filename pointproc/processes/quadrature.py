"""Integrating a firing rate over the time since a spike, and inverting a cumulative hazard.

The variable is the log of that time, in which a peak just after the spike is as wide as anything
else. Each panel holds a Chebyshev series, and is split until the series has converged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError

# rate(span, elapsed): the rate at these times since the spike that opens this span.
Rate = Callable[[int, Floats], Floats]

_NODES = -np.cos(np.pi * np.arange(17) / 16)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
_TO_INTEGRAL = chebyshev.chebint(np.eye(len(_NODES)), lbnd=-1).T
_FIRST_EDGES = np.log([1e-40, 1e-8, 1e-5, 3e-4, 3e-3, 0.02, 0.1, 0.4, 1.0])  # shares of the span
_TOLERANCE = 5e-8  # of each panel's integral
_PIECES = 4
_MOST_ROUNDS = 16
_MOST_PANELS_IN_A_SPAN = 50_000
_SPAN_STRIDE = 2048.0  # more than the range of a log time, so that one key sorts by both
LogLaw = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Integrals:
    """The integral of a rate along several spans of elapsed time, in panels sorted by span."""

    span: Integers
    low: Floats  # the logs of the elapsed times at a panel's ends
    high: Floats
    series: Floats  # the integral across a panel, in Chebyshev polynomials
    before: Floats  # the integral over the earlier panels of the same span

    def at(self, spans: Integers, elapsed: Floats) -> Floats:
        """The integral from the beginning of each of `spans` up to `elapsed`."""
        place = np.log(np.maximum(elapsed, 1e-300))
        keys = self.span * _SPAN_STRIDE + self.low
        panel = keys.searchsorted(spans * _SPAN_STRIDE + place, "right") - 1
        panel = np.maximum(panel, self.span.searchsorted(spans))
        share = (place - self.low[panel]) / (self.high[panel] - self.low[panel])
        basis = chebyshev.chebvander(np.clip(2 * share - 1, -1, 1), len(_NODES))
        return floats(np.maximum(self.before[panel] + (basis * self.series[panel]).sum(axis=1), 0))

    @property
    def total(self) -> float:
        """The integral over the whole of the last span."""
        return float(self.before[-1] + self.series[-1].sum())

    def reaching(self, level: float) -> float:
        """The elapsed time at which the integral over a single span reaches `level`."""
        panel = max(int(self.before.searchsorted(level)) - 1, 0)
        rest = level - self.before[panel]
        low = -1.0
        high = 1.0
        degrees = np.arange(self.series.shape[1])
        for _ in range(3):  # each round narrows the bracket 64-fold, and a chord ends it
            grid = np.linspace(low, high, 65)
            values = np.cos(np.outer(np.arccos(grid), degrees)) @ self.series[panel]
            cell = min(max(int(values.searchsorted(rest)), 1), 64)
            low = grid[cell - 1]
            high = grid[cell]
        share = (np.interp(rest, values[cell - 1 : cell + 1], [low, high]) + 1) / 2
        return float(np.exp(self.low[panel] + share * (self.high[panel] - self.low[panel])))


def integrate(rate: Rate, begins: Floats, ends: Floats) -> Integrals:
    """Integrate the rate of each span from `begins` (above 0) to `ends` (above those)."""
    edges = np.maximum(np.log(ends)[:, None] + _FIRST_EDGES, np.log(begins)[:, None])
    wide = np.diff(edges, axis=1) > 0
    span = np.nonzero(wide)[0]
    low = edges[:, :-1][wide]
    high = edges[:, 1:][wide]
    done = []
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        series = _series(rate, span, low, high)
        error = np.abs(series[:, -3:]).sum(axis=1)
        rough = (error > _TOLERANCE * np.maximum(series[:, 0], 1)) & (rounds_left > 0)
        done.append((span[~rough], low[~rough], high[~rough], series[~rough] @ _TO_INTEGRAL))
        if not rough.any():
            break
        if np.bincount(span[rough]).max() > _MOST_PANELS_IN_A_SPAN:
            raise InputError(
                "The rate is too rough to integrate; draw no random numbers in next_intensity, "
                "or give next_integral too."
            )
        cuts = np.linspace(low[rough], high[rough], _PIECES + 1, axis=1)
        span = np.repeat(span[rough], _PIECES)
        low = cuts[:, :-1].ravel()
        high = cuts[:, 1:].ravel()
    span, low, high, series = map(np.concatenate, zip(*done, strict=True))
    order = np.lexsort((low, span))
    span, low, high, series = span[order], low[order], high[order], series[order]
    areas = np.minimum(series.sum(axis=1), 1e7)  # one vast panel must not cost the rest digits
    earlier = np.cumsum(areas) - areas
    return Integrals(span, low, high, series, earlier - earlier[span.searchsorted(span)])


def _series(rate: Rate, span: Integers, low: Floats, high: Floats) -> Floats:
    """Each panel's integrand as a Chebyshev series, with one call of `rate` for each span."""
    half = (high - low)[:, None] / 2
    elapsed = np.exp(low[:, None] + half * (_NODES + 1))
    values = np.empty_like(elapsed)
    firsts = np.flatnonzero(np.diff(span, prepend=-1))
    for first, last in pairwise([*firsts.tolist(), len(span)]):
        values[first:last].flat = rate(int(span[first]), elapsed[first:last].ravel())
    return floats((values * elapsed * half) @ _TO_SERIES)


def invert(law: LogLaw, rescaled: Floats, previous: Floats, guess: Floats) -> Floats:
    """Newton's method on log cumulative hazard against log time, kept inside a bracket."""
    result = np.log(guess)
    rows = np.arange(len(rescaled))
    x = result.copy()
    low = np.full(len(rows), -np.inf)
    high = np.full(len(rows), np.inf)
    reach = 1.0
    last = np.full(len(rows), np.inf)
    with np.errstate(all="ignore"):
        target = np.log(rescaled)
        for _ in range(200):
            log_density, log_survival = law(np.exp(x), previous[rows])
            value = np.log(np.maximum(-log_survival, 0))
            miss = target[rows] - value
            low = np.where(miss > 0, x, low)
            high = np.where(miss < 0, x, high)
            step = miss * np.exp(value + log_survival - log_density - x)
            bracketed = np.isfinite(high - low)
            useful = (x + step >= low) & (x + step <= high)
            useful &= np.abs(step) <= np.where(bracketed, 0.7 * last, reach)
            useful &= (np.abs(step) > 1e-8) | (np.abs(miss) < 1)  # else rounding has set the slope
            fallback = np.where(bracketed, (low + high) / 2 - x, np.sign(miss) * reach)
            step = np.where(useful, step, fallback)
            result[rows] = x = np.clip(x + step, -700, 700)
            # Newton's error is the square of its step.
            going = np.abs(step) > np.where(useful, 1e-7, 1e-14)
            if not going.any():
                break
            rows, x, low, high = (each[going] for each in (rows, x, low, high))
            last = np.abs(step[going])
            reach = min(1.5 * reach, 50)
    return np.exp(result)
