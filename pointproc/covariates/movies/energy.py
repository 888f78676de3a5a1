"""A first guess at a direction that acts through its energy, and so has no spike-triggered average.

The covariance of whole filters would be far too large and too noisy. So it is taken of the frame
alone: through the time course of a component that was found, or in each of a few stretches of lag.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import signal

from pointproc._arrays import Floats, floats
from pointproc.covariates.movies.grid import Singles
from pointproc.covariates.movies.shrinking import Shrinker
from pointproc.covariates.movies.stimulus import ReducedStimulus
from pointproc.covariates.movies.view import MOST_LAGS

_SIZES = (24, 80)  # of the sets of smooth patterns that are tried
_LATEST = {1: 10, 2: 16, 4: MOST_LAGS}  # lag, by the length of a stretch
_MOST_ROWS = 20_000  # for each fold
_LEAST_EXCESS = 1.0  # of an eigenvalue, over the greatest that noise has
_MOST_COURSES, _WEAKEST_COURSE = 3, 0.3  # of the strongest


class _Look(NamedTuple):
    """The whitened frames through a course in time are `frames`, so many rows earlier."""

    course: Floats
    frames: Singles
    lag: int = 0


@dataclass(frozen=True, eq=False)
class Energy:
    """The search in one stimulus."""

    stimulus: ReducedStimulus
    shrinker: Shrinker

    @cached_property
    def _whitening(self) -> Floats:
        return self.shrinker.space.whitening(max(_SIZES))

    @cached_property
    def _sums(self) -> dict[int, Singles]:
        """By length, the whitened frames summed over a stretch that ends at each row."""
        sums = {1: self.stimulus.values @ self._whitening.astype(np.float32)}
        for length in (2, 4):
            sums[length] = sums[length // 2].copy()
            sums[length][length // 2 :] += sums[length // 2][: -length // 2]
        return {length: own / np.float32(own.std()) for length, own in sums.items()}

    def guesses(self, residuals: Floats, filters: Floats) -> Iterator[Floats]:
        """Each is a filter for every fold, from the other folds' residuals, that stands out.

        `filters` are those found so far, by fold. A cell's components often share their courses.
        """
        for looks in (self._through_courses(filters), self._in_stretches()):
            if (guess := self._best(looks, residuals)) is not None:
                yield guess

    def _through_courses(self, filters: Floats) -> Iterator[_Look]:
        if not filters.size:
            return
        by_lag = np.moveaxis(filters, 2, 0).reshape(self.stimulus.n_lags, -1)
        courses, sizes, _ = np.linalg.svd(by_lag, full_matrices=False)
        for course in courses.T[sizes > _WEAKEST_COURSE * sizes[0]][:_MOST_COURSES]:
            frames = signal.oaconvolve(self._sums[1], course.astype(np.float32)[:, None], axes=0)
            yield _Look(course, frames / np.float32(frames.std()))

    def _in_stretches(self) -> Iterator[_Look]:
        lags = np.arange(self.stimulus.n_lags)
        for length, latest in _LATEST.items():
            for lag in range(0, min(latest, len(lags) - length + 1), length):
                yield _Look(floats((lag <= lags) & (lags < lag + length)), self._sums[length], lag)

    def _best(self, looks: Iterator[_Look], residuals: Floats) -> Floats | None:
        best, chosen = _LEAST_EXCESS, None
        rows = [np.flatnonzero(own)[:_MOST_ROWS] for own in residuals]
        weights = [
            own[at, None].astype(np.float32) for own, at in zip(residuals, rows, strict=True)
        ]
        noise = np.sqrt(sum(float((own**2).sum()) for own in weights)) + 1e-300
        for look in looks:
            frames = (look.frames.take(at - look.lag, axis=0, mode="clip") for at in rows)
            each = floats([(x * own).T @ x for x, own in zip(frames, weights, strict=True)])
            whole = each.sum(axis=0) / noise
            for size in {min(size, len(whole)) for size in _SIZES}:
                values = np.linalg.eigvalsh(whole[:size, :size])
                if (excess := np.abs(values).max() - 2 * np.sqrt(size)) > best:
                    sign = np.sign(values[0] + values[-1])
                    best, chosen = excess, (look.course, sign * each[:, :size, :size])
        if chosen is None:
            return None
        course, each = chosen
        patterns = np.linalg.eigh(each.sum(axis=0) - each)[1][:, :, -1]
        return floats(course[:, None] * (patterns @ self._whitening.T[: each.shape[1]])[:, None])
