"""A filter from a noisy view of it: a few smooth courses in time, each with a smooth pattern.

The stimulus's covariance is taken as that over lags times that over patterns. It only guides each
step, so where it is not quite so the steps still end at the right filter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg, ndimage

from pointproc._arrays import Floats, floats
from pointproc.covariates.movies.stimulus import ReducedStimulus

_LENGTHS = (0.0, 0.6, 1.1, 2.0, 3.5, 6.0)  # of smoothness, in pixels or lags
_HEIGHTS = np.geomspace(0.03, 3e6, 22)  # of the prior's variance over the noise's, at most
_MOST_RANK, _ROUNDS = 6, 3
_SAMPLED_ROWS, _SAMPLED_PATTERNS = 20_000, 32
_ENVELOPE_BLUR, _ENVELOPE_FLOOR = 1.2, 0.05  # in pixels or lags; of the envelope's top
_FAINTEST = 1e-6  # of the stimulus's variance


@dataclass(frozen=True, eq=False)
class Side:
    """Lags, or patterns. For each length, axes in which the prior and the noise are both plain."""

    covariance: Floats
    axes: Floats
    powers: Floats  # of the stimulus along each axis, with the greatest as 1
    tops: Floats  # that greatest

    @classmethod
    def of(
        cls, covariance: Floats, waves: Floats, roughness: Floats, lengths: tuple[float, ...]
    ) -> "Side":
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
        """By height and length: the share of each axis that is kept, and twice the price."""
        ratios = _HEIGHTS[:, None, None] * self.powers
        return floats(ratios / (1 + ratios)), floats(np.log1p(ratios).sum(axis=2))

    def best(self, view: Floats, information: float) -> tuple[Floats, float]:
        """The posterior mean under the likeliest prior, and that prior's log evidence.

        `view` is the covariance times the truth, plus noise of that covariance over `information`.
        """
        along = view @ self.axes
        squares = information * along**2 / (self.powers * self.tops[:, None])
        shares, prices = self._priors
        evidence = (np.einsum("hla,la->hl", shares, squares) - prices) / 2
        height, length = np.unravel_index(evidence.argmax(), evidence.shape)
        scaled = shares[height, length] * along[length] / (self.powers[length] * self.tops[length])
        return floats(self.axes[length] @ scaled), float(evidence.max())

    def unit(self, weights: Floats) -> Floats:
        """The same direction, along which the stimulus has a variance of 1."""
        return floats(weights / np.sqrt(weights @ self.covariance @ weights + 1e-300))

    def whitening(self, count: int) -> Floats:
        """The smooth directions in which the stimulus varies most, as columns of variance 1."""
        own = slice(None, -count - 1, -1)
        powers = self.powers[2, own]
        return floats(
            (self.axes[2][:, own] / np.sqrt(powers * self.tops[2]))[:, powers > 100 * _FAINTEST]
        )


@dataclass(frozen=True, eq=False)
class Shrinker:
    """Filters are by lag and pattern."""

    time: Side
    space: Side

    @classmethod
    def of(cls, stimulus: ReducedStimulus) -> "Shrinker":
        rows = np.flatnonzero(stimulus.seconds.any(axis=0))
        some = stimulus.values[rows[:: 1 + len(rows) // _SAMPLED_ROWS]]
        of_space = floats(some.T @ some) / len(some)
        # Fine patterns often change faster than coarse ones, so each counts alike.
        varied = np.flatnonzero(of_space.diagonal() > _FAINTEST * of_space.diagonal().max())
        varied = varied[:: 1 + len(varied) // _SAMPLED_PATTERNS]
        courses = stimulus.values[rows[0] : rows[0] + _SAMPLED_ROWS, varied].T
        power = np.abs(fft.rfft(courses, fft.next_fast_len(2 * courses.shape[1], real=True))) ** 2
        likeness = floats(
            fft.irfft((power / (power.sum(axis=1, keepdims=True) + 1e-30)).sum(axis=0))
        )
        of_time = linalg.toeplitz(likeness[: stimulus.n_lags] / max(likeness[0], 1e-300))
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
    ) -> "Shrinker":
        """`when` scales the prior at each lag, and the matrix `where` does so in space."""
        waves = fft.dct(np.eye(stimulus.n_lags), norm="ortho", axis=0) * when
        roughness = (np.pi * np.arange(stimulus.n_lags) / stimulus.n_lags) ** 2
        time = Side.of(of_time, waves, roughness, _LENGTHS)
        return cls(time, Side.of(of_space, where, stimulus.roughness, lengths))

    def around(self, weights: Floats, stimulus: ReducedStimulus) -> "Shrinker":
        """One that expects little at the lags and pixels where this filter has little."""
        strongest = np.linalg.svd(weights, full_matrices=False)
        pixels = (strongest.S[:_MOST_RANK, None] * strongest.Vh[:_MOST_RANK]) @ stimulus.patterns
        where = _envelope((pixels**2).sum(axis=0).reshape(stimulus.centre.shape)).ravel()
        scaling = (stimulus.patterns * where) @ stimulus.patterns.T
        covariances = self.time.covariance, self.space.covariance
        return self._within(
            stimulus, *covariances, _envelope((weights**2).sum(axis=1)), scaling, _LENGTHS[1:4]
        )

    def seen(self, weights: Floats) -> Floats:
        """A filter times the stimulus's covariance."""
        return floats(self.time.covariance @ weights @ self.space.covariance)

    def shrunk(self, view: Floats, information: float) -> Floats:
        """The filter whose `seen` is `view`, but for noise. It gains terms while they stand out."""
        found, n_lags = np.zeros(view.shape), len(view)
        to_time, to_space = self.time.whitening(n_lags), self.space.whitening(100)
        for rank in range(min(_MOST_RANK, *view.shape)):
            left = view - self.seen(found)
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
