"""Letting a mixture's weights, means and widths depend on the past, one term at a time.

A term is a feature of the past times an effect on the components. Terms enter when their score
test clears a threshold that rises with the number of rivals, so the fit stays sparse at any order.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from pointproc._arrays import Floats, Integers
from pointproc._state import savable
from pointproc.estimators.mixture.components import (
    LOG_WEIGHT,
    LOG_WIDTH,
    MEAN,
    ROOT_TWO_PI,
    Parameters,
)
from pointproc.estimators.mixture.features import BLOCK, RANKS

_Information = tuple[Any, Any, Floats, tuple[Floats, bool]]
_Shares = tuple[Floats, Floats, Floats, Floats]  # responsibility, weight, z-score and precision

_SHARED_RANKS = (1, 2, 2, 1, 2, 2)
_SHORTLIST = 20
_ENTER_AT_ONCE = 8
_NEGLIGIBLE = -40.0  # the log of a share; any less could be denormal, and slow
_NARROWEST = 3.0  # in logs, below the narrowest starting component


@savable("mixture.experts")
@dataclass(frozen=True, eq=False)
class Experts:
    """The components' parameters at one order: `coefficients` times the features `used`."""

    used: Integers
    coefficients: Floats  # (3, components, features)
    narrowest: float  # the floor of the log standard deviations
    terms: Floats  # rows of feature, effect and size, from which a refit starts

    @cached_property
    def _moves(self) -> list[bool]:
        return [bool(kind[:, self.used > 0].any()) for kind in self.coefficients]

    def parameters(self, features: Floats) -> Parameters:
        """A kind of parameter that no feature moves has one column, to spare exponentials."""
        flat = self.coefficients.reshape(-1, len(self.used)) @ features
        logits, means, log_widths = (
            values if moving else values[:, :1]
            for values, moving in zip(
                flat.reshape(3, -1, features.shape[1]), self._moves, strict=True
            )
        )
        return logits, means, np.minimum(np.maximum(log_widths, self.narrowest), 5)


def effects_on(components: Floats) -> Floats:
    """Columns of changes to the flattened components: shared ones first, then single ones."""
    weight = np.exp(components[LOG_WEIGHT])
    mean = components[MEAN]
    width = np.exp(components[LOG_WIDTH])
    spread = np.sqrt(weight @ ((mean - weight @ mean) ** 2 + width**2))
    place = (mean - weight @ mean) / spread
    none = np.zeros(len(mean))
    ones = np.ones(len(mean))
    length = np.exp(mean - mean.max())
    length = (length - weight @ length) / (np.sqrt(weight @ (length - weight @ length) ** 2) + 1e-9)
    shared = [
        (none, spread * ones, none),
        (none, width, none),
        (none, none, ones / 2),
        (place, none, none),
        (length, none, none),
        (place**2, none, none),
    ]
    return np.column_stack([*map(np.concatenate, shared), np.diag(np.r_[ones, width, ones / 2])])


class MixtureOfExperts:
    """The state of one fit, as it climbs from order to order."""

    def __init__(self, components: Floats, terms: Floats | None = None) -> None:
        self._start = components
        self._effects = effects_on(components)
        if terms is None:
            free = np.r_[0, 2, np.arange(len(_SHARED_RANKS), self._effects.shape[1])]
            terms = np.array([np.zeros(len(free)), free, np.zeros(len(free))])
        feature, effect, size = terms
        self._feature = feature.astype(np.int64)
        self._effect = effect.astype(np.int64)
        self._size = size.copy()
        self.score = -np.inf

    def use(self, features: Any, x: Floats, background: Floats) -> None:
        """Set the data: all features so far, log intervals, and the background's density.

        The climb is in single precision, which is thrice as quick, and enough to find the top.
        """
        self._features = features
        self._centre = x.mean()
        self._x = (x - self._centre).astype(np.float32)
        self._background = (ROOT_TWO_PI * background).astype(np.float32)
        self.score, self._shares = self._evaluate(self._size)
        self._known: _Information | None = None

    def experts(self, size: Floats | None = None) -> Experts:
        size = self._size if size is None else size
        used = np.flatnonzero(np.bincount(self._feature))
        table = np.zeros((self._effects.shape[1], len(used)))
        table[self._effect, used.searchsorted(self._feature)] = size
        coefficients = (self._effects @ table).reshape(3, -1, len(used))
        coefficients[:, :, 0] += self._start
        narrowest = float(self._start[LOG_WIDTH].min() - _NARROWEST)
        return Experts(used, coefficients, narrowest, np.array([self._feature, self._effect, size]))

    @property
    def _ridge(self) -> Floats:
        return np.where(self._effect < len(_SHARED_RANKS), 0.2, 1.0)

    def _evaluate(self, size: Floats) -> tuple[float, _Shares]:
        """The penalised log likelihood, and what its slopes are found from."""
        experts = self.experts(size)
        coefficients = experts.coefficients.copy()
        coefficients[MEAN, :, 0] -= self._centre
        single = replace(experts, coefficients=coefficients.astype(np.float32))
        logits, means, log_widths = single.parameters(self._features[experts.used])
        logits = np.maximum(logits - logits.max(axis=0), _NEGLIGIBLE)
        weight = np.exp(logits)
        precision = np.exp(-log_widths)
        total = weight.sum(axis=0)
        weight /= total
        z = (self._x - means) * precision
        share = z * z
        share *= -0.5
        share += logits - log_widths
        np.exp(np.maximum(share, _NEGLIGIBLE, out=share), out=share)
        density = share.sum(axis=0) + self._background * total
        share /= density
        score = np.log(density / total).sum(dtype=float) - self._ridge @ size**2 / 2
        return float(score), (share, weight, z, precision)

    def _slopes(self) -> Any:
        """Each row's slope along each parameter."""
        share, weight, z, precision = self._shares
        slopes = np.empty((3, *share.shape), np.float32)
        pull = share * z
        np.subtract(share, weight * share.sum(axis=0), out=slopes[LOG_WEIGHT])
        np.multiply(pull, precision, out=slopes[MEAN])
        np.subtract(pull * z, share, out=slopes[LOG_WIDTH])
        slopes *= np.abs(slopes) > 1e-9  # their products would be denormal, and slow
        return slopes.reshape(-1, share.shape[1])

    def _information(self) -> _Information:
        """Slopes by effect and by term, the gradient, and the factored outer product."""
        if self._known is not None:
            return self._known
        by_effect = self._effects.T.astype(np.float32) @ self._slopes()
        by_term = by_effect[self._effect]
        by_term *= self._features[self._feature]
        gradient = by_term.sum(axis=1) - self._ridge * self._size
        curvature = by_term @ by_term.T
        curvature = curvature + np.diag(self._ridge + 1e-4 * curvature.diagonal())
        self._known = by_effect, by_term, gradient, linalg.cho_factor(curvature, check_finite=False)
        return self._known

    def climb(self, steps: int) -> None:
        for _ in range(steps):
            *_, gradient, factor = self._information()
            step = linalg.cho_solve(factor, gradient, check_finite=False)
            promised = gradient @ step
            before = self.score
            if promised < 0.3 + len(step) / 40:  # small beside the noise of so many terms
                return
            length = taken = 1.0
            for attempt in range(6):
                score, shares = self._evaluate(self._size + length * step)
                # The top of the parabola through what is known of this line.
                best = promised * length**2 / max(2 * (promised * length - score + before), 1e-9)
                if score > self.score:
                    self.score, self._shares, taken = score, shares, length
                if self.score > before and (attempt or 0.6 < best < 1.8):
                    break
                length = float(np.clip(best, length / 5, 3 * length))
            if self.score <= before:
                return
            self._size = self._size + taken * step
            self._known = None

    def grow(self, price: float) -> bool:
        """Add the terms whose squared score, given those already in, exceeds their threshold."""
        by_effect, by_term, gradient, factor = self._information()
        slope = self._features @ by_effect.T
        rough = slope**2 / (self._features**2 @ (by_effect**2).T + 1)
        thresholds = price + 2 * np.log(self._rivals())
        priority = rough / thresholds
        priority[self._feature, self._effect] = priority[0] = 0
        shortlist = np.argsort(-priority, axis=None)[:_SHORTLIST]
        feature, effect = np.unravel_index(shortlist[priority.flat[shortlist] > 0], priority.shape)
        scores = by_effect[effect] * self._features[feature]
        overlap = by_term @ scores.T
        explained = linalg.cho_solve(factor, overlap, check_finite=False)
        slope = slope[feature, effect] - gradient @ explained
        thresholds = thresholds[feature, effect]
        covariance = scores @ scores.T - overlap.T @ explained
        covariance += np.diag(1 + 1e-4 * (scores**2).sum(axis=1))
        chosen: list[int] = []
        strongest = 0.0
        while len(chosen) < min(_ENTER_AT_ONCE, len(feature)):
            statistic = slope**2 / np.maximum(covariance.diagonal(), 1e-9)
            best = int(np.argmax(statistic - thresholds))
            # A strong term changes the fit too much for a far weaker one to be judged beside it.
            if statistic[best] < max(thresholds[best], strongest / 10):
                break
            strongest = max(strongest, statistic[best])
            chosen.append(best)
            along = covariance[best] / covariance[best, best]
            slope = slope - along * slope[best]
            covariance = covariance - np.outer(along, covariance[best])
        self._feature = np.r_[self._feature, feature[chosen]]
        self._effect = np.r_[self._effect, effect[chosen]]
        self._size = np.r_[self._size, np.zeros(len(chosen))]
        if chosen:
            self._known = None
        return bool(chosen)

    def _rivals(self) -> Floats:
        order = (len(self._features) - 1) // BLOCK
        singles = self._start.size
        by_feature = np.r_[1, np.outer(np.sqrt(np.arange(1, order + 1)), RANKS).ravel()]
        return np.outer(by_feature, np.r_[_SHARED_RANKS, np.full(singles, singles)])
