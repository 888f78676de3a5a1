"""Filters from noisy spike-triggered statistics.

A filter is a few smooth courses in time, each with a smooth pattern. The stimulus's covariance is
taken as that over lags times that over patterns. It only guides each step, so where it is not
quite so the steps still end at the right filter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, ndimage, signal

from pointproc._arrays import Floats, floats
from pointproc.covariates.movies.frames import Singles
from pointproc.covariates.movies.stimulus import MOST_LAGS, ReducedStimulus

_LENGTHS = (0.0, 0.6, 1.1, 2.0, 3.5, 6.0)  # of smoothness, in pixels or lags
_LENGTHS_AROUND = _LENGTHS[1:4]  # in space, once it is known where a filter lies
_HEIGHTS = np.geomspace(0.03, 3e6, 22)  # of the prior's variance over the noise's, at most
_MOST_RANK, _ROUNDS = 6, 3
_SAMPLED_ROWS, _SAMPLED_PATTERNS = 20_000, 32
_ENVELOPE_BLUR, _ENVELOPE_FLOOR = 1.2, 0.05  # in pixels or lags; of the envelope's top
_USUAL_LENGTH = 2  # its place among the lengths
_FAINTEST = 1e-6  # of the stimulus's variance
_SIZES = (24, 80)  # of the sets of smooth patterns that are tried
_LATEST = {1: 10, 2: 16, 4: MOST_LAGS}  # lag, by how many lags are summed
_MOST_ROWS = 20_000  # for each fold
_LEAST_EXCESS = 1.0  # of an eigenvalue, over the greatest that noise has
_MOST_COURSES, _WEAKEST_COURSE = 3, 0.3  # of the strongest


@dataclass(frozen=True, eq=False)
class SmoothPriors:
    """Over lags or patterns. Each length has axes in which the prior and the noise are diagonal."""

    covariance: Floats
    axes: Floats
    powers: Floats  # of the stimulus along each axis, with the greatest as 1
    tops: Floats  # that greatest

    @classmethod
    def of(
        cls, covariance: Floats, waves: Floats, roughness: Floats, lengths: tuple[float, ...]
    ) -> "SmoothPriors":
        """`waves` has a row for each of `roughness`."""
        axes, powers = [], []
        for length in lengths:
            root = waves.T * (1 + length**2 * roughness / 4) ** -2.0
            own, turn = np.linalg.eigh(root.T @ covariance @ root)
            axes.append(root @ turn)
            powers.append(own)
        tops = np.max(powers, axis=1) + 1e-300
        return cls(covariance, floats(axes), np.maximum(powers / tops[:, None], _FAINTEST), tops)

    @cached_property
    def _priors(self) -> tuple[Floats, Floats]:
        """By height and length: the share of each axis that is kept, and twice the penalty."""
        ratios = _HEIGHTS[:, None, None] * self.powers
        return floats(ratios / (1 + ratios)), floats(np.log1p(ratios).sum(axis=2))

    def best(self, average: Floats, information: float) -> tuple[Floats, float]:
        """The posterior mean under the likeliest prior, and that prior's log evidence.

        `average` is the covariance times the truth, with noise of covariance over `information`.
        """
        along = average @ self.axes
        squares = information * along**2 / (self.powers * self.tops[:, None])
        shares, penalties = self._priors
        evidence = (np.einsum("hla,la->hl", shares, squares) - penalties) / 2
        height, length = np.unravel_index(evidence.argmax(), evidence.shape)
        scaled = shares[height, length] * along[length] / (self.powers[length] * self.tops[length])
        return floats(self.axes[length] @ scaled), float(evidence.max())

    def unit(self, weights: Floats) -> Floats:
        """The same direction, along which the stimulus has a variance of 1."""
        return floats(weights / np.sqrt(weights @ self.covariance @ weights + 1e-300))

    def whitening(self, count: int) -> Floats:
        """The smooth directions in which the stimulus varies most, as columns of variance 1."""
        own = slice(None, -count - 1, -1)
        powers = self.powers[_USUAL_LENGTH, own]
        columns = self.axes[_USUAL_LENGTH][:, own] / np.sqrt(powers * self.tops[_USUAL_LENGTH])
        return floats(columns[:, powers > 100 * _FAINTEST])


@dataclass(frozen=True, eq=False)
class FilterPrior:
    """What a filter, which is by lag and pattern, is expected to be like."""

    time: SmoothPriors
    space: SmoothPriors

    @classmethod
    def of(cls, stimulus: ReducedStimulus) -> "FilterPrior":
        rows = np.flatnonzero(stimulus.seconds.any(axis=0))
        some = stimulus.values[rows[:: 1 + len(rows) // _SAMPLED_ROWS]]
        of_space = floats(some.T @ some) / len(some)
        # Fine patterns often change faster than coarse ones, so each counts alike.
        varied = np.flatnonzero(of_space.diagonal() > _FAINTEST * of_space.diagonal().max())
        varied = varied[:: 1 + len(varied) // _SAMPLED_PATTERNS]
        courses = stimulus.values[rows[0] : rows[0] + _SAMPLED_ROWS, varied].T
        power = np.abs(fft.rfft(courses, fft.next_fast_len(2 * courses.shape[1], real=True))) ** 2
        shares = power / (power.sum(axis=1, keepdims=True) + 1e-30)
        autocorrelation = floats(fft.irfft(shares.sum(axis=0)))
        of_time = linalg.toeplitz(
            autocorrelation[: stimulus.n_lags] / max(autocorrelation[0], 1e-300)
        )
        everywhere = np.ones(stimulus.n_lags), np.eye(len(of_space))
        return cls._within(stimulus, of_time, of_space, *everywhere, _LENGTHS)

    @classmethod
    def _within(
        cls,
        stimulus: ReducedStimulus,
        of_time: Floats,
        of_space: Floats,
        when: Floats,
        where: Floats,
        lengths: tuple[float, ...],
    ) -> "FilterPrior":
        """`when` scales the prior at each lag, and the matrix `where` does so in space."""
        waves = fft.dct(np.eye(stimulus.n_lags), norm="ortho", axis=0) * when
        roughness = (np.pi * np.arange(stimulus.n_lags) / stimulus.n_lags) ** 2
        time = SmoothPriors.of(of_time, waves, roughness, _LENGTHS)
        return cls(time, SmoothPriors.of(of_space, where, stimulus.roughness, lengths))

    def around(self, weights: Floats, stimulus: ReducedStimulus) -> "FilterPrior":
        """One that expects little at the lags and pixels where this filter has little."""
        strongest = np.linalg.svd(weights, full_matrices=False)
        pixels = (strongest.S[:_MOST_RANK, None] * strongest.Vh[:_MOST_RANK]) @ stimulus.patterns
        where = _envelope((pixels**2).sum(axis=0).reshape(stimulus.centre.shape)).ravel()
        scaling = (stimulus.patterns * where) @ stimulus.patterns.T
        when = _envelope((weights**2).sum(axis=1))
        return self._within(
            stimulus, self.time.covariance, self.space.covariance, when, scaling, _LENGTHS_AROUND
        )

    def seen(self, weights: Floats) -> Floats:
        """A filter times the stimulus's covariance."""
        return floats(self.time.covariance @ weights @ self.space.covariance)

    def shrunk(self, average: Floats, information: float) -> Floats:
        """The filter that is `seen` as `average`, but for noise. It takes terms that stand out."""
        found = np.zeros(average.shape)
        n_lags = len(average)
        to_time = self.time.whitening(n_lags)
        to_space = self.space.whitening(100)
        for rank in range(min(_MOST_RANK, *average.shape)):
            left = average - self.seen(found)
            white = to_time.T @ left @ to_space
            course = to_time @ np.linalg.eigh(white @ white.T)[1][:, -1]
            for _ in range(_ROUNDS - 1):
                pattern = self.space.unit(self.space.best(course @ left, information)[0])
                course = self.time.unit(self.time.best(left @ pattern, information)[0])
            pattern, evidence = self.space.best(course @ left, information)
            # The best course of pure noise has about a nat of evidence for each lag.
            if rank and evidence < 0.8 * n_lags + 2:
                break
            found += np.outer(course, pattern)
        return found


def _envelope(energy: Floats) -> Floats:
    """A filter's size around each place, beyond the noise that it has everywhere."""
    smooth = ndimage.gaussian_filter(energy, _ENVELOPE_BLUR)
    beyond = np.maximum(smooth - 2 * np.quantile(smooth, 0.25), 0)
    return floats(np.sqrt(beyond / beyond.max()) + _ENVELOPE_FLOOR if beyond.any() else 1 + beyond)


class _TimeCourse(NamedTuple):
    """The whitened frames through a course in time are `frames`, so many rows earlier."""

    course: Floats
    frames: Singles
    lag: int = 0


@dataclass(frozen=True, eq=False)
class EnergySearch:
    """First guesses at filters that act through their energy, and so have no average.

    The spike-triggered covariance of whole filters would be far too large and too noisy. So it is
    taken of the frame alone: through the course of a component that was found, or over a few lags.
    """

    stimulus: ReducedStimulus
    prior: FilterPrior

    @cached_property
    def _whitening(self) -> Floats:
        return self.prior.space.whitening(max(_SIZES))

    @cached_property
    def _sums(self) -> dict[int, Singles]:
        """By length, the whitened frames summed over so many rows, up to each one."""
        sums = {1: self.stimulus.values @ self._whitening.astype(np.float32)}
        for length in (2, 4):
            sums[length] = sums[length // 2].copy()
            sums[length][length // 2 :] += sums[length // 2][: -length // 2]
        return {length: own / np.float32(own.std()) for length, own in sums.items()}

    def guesses(self, residuals: Floats, filters: Floats) -> Iterator[Floats]:
        """Each is a filter for every fold, from the other folds' residuals, that stands out.

        `filters` are those found so far, by fold. A cell's components often share their courses.
        """
        for candidates in (self._through_courses(filters), self._over_few_lags()):
            if (guess := self._best(candidates, residuals)) is not None:
                yield guess

    def _through_courses(self, filters: Floats) -> Iterator[_TimeCourse]:
        if not filters.size:
            return
        by_lag = np.moveaxis(filters, 2, 0).reshape(self.stimulus.n_lags, -1)
        courses, sizes, _ = np.linalg.svd(by_lag, full_matrices=False)
        for course in courses.T[sizes > _WEAKEST_COURSE * sizes[0]][:_MOST_COURSES]:
            frames = signal.oaconvolve(self._sums[1], course.astype(np.float32)[:, None], axes=0)
            yield _TimeCourse(course, frames / np.float32(frames.std()))

    def _over_few_lags(self) -> Iterator[_TimeCourse]:
        lags = np.arange(self.stimulus.n_lags)
        for length, latest in _LATEST.items():
            for lag in range(0, min(latest, len(lags) - length + 1), length):
                yield _TimeCourse(
                    floats((lag <= lags) & (lags < lag + length)), self._sums[length], lag
                )

    def _best(self, candidates: Iterator[_TimeCourse], residuals: Floats) -> Floats | None:
        rows = [np.flatnonzero(own)[:_MOST_ROWS] for own in residuals]
        pairs = zip(residuals, rows, strict=True)
        weights = [own[at, None].astype(np.float32) for own, at in pairs]
        noise = np.sqrt(sum(float((own**2).sum()) for own in weights)) + 1e-300
        best = _LEAST_EXCESS
        chosen = None
        for candidate in candidates:
            frames = (candidate.frames.take(at - candidate.lag, axis=0, mode="clip") for at in rows)
            by_fold = floats([(x * own).T @ x for x, own in zip(frames, weights, strict=True)])
            covariance = by_fold.sum(axis=0) / noise
            for size in {min(size, len(covariance)) for size in _SIZES}:
                eigenvalues = np.linalg.eigvalsh(covariance[:size, :size])
                excess = np.abs(eigenvalues).max() - 2 * np.sqrt(size)
                if excess > best:
                    best = excess
                    sign = np.sign(eigenvalues.min() + eigenvalues.max())
                    chosen = candidate.course, sign * by_fold[:, :size, :size]
        if chosen is None:
            return None
        course, by_fold = chosen
        strongest = np.linalg.eigh(by_fold.sum(axis=0) - by_fold).eigenvectors[:, :, -1]
        patterns = strongest @ self._whitening.T[: strongest.shape[1]]
        return floats(course[:, None] * patterns[:, None])
