"""A Gaussian mixture on log intervals, with its size chosen from the data.

Components are held as an array of three rows: log weight, mean and log standard deviation.
"""

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.estimators.background import Background, robust_spread

Parameters = tuple[Floats, Floats, Floats]  # the three rows, each (K, n or 1)

LOG_WEIGHT, MEAN, LOG_WIDTH = range(3)
MOST_COMPONENTS = 40
_BINS_PER_SPREAD = 250
_PENALTY = 5.5  # nats of likelihood that a component must earn: between AIC and BIC
ROOT_TWO_PI = np.sqrt(2 * np.pi)


class Histogram:
    """Log intervals merged into narrow bins, so that EM costs the same at any length."""

    def __init__(self, intervals: Floats) -> None:
        x = np.log(intervals)
        self.spread = robust_spread(x)
        self.total = len(x)
        width = max(self.spread / _BINS_PER_SPREAD, np.ptp(x) / 1e6)
        bins = ((x - x.min()) / width).astype(np.int64)
        counts = np.bincount(bins)
        self.counts = counts[counts > 0].astype(float)
        self.x = np.bincount(bins, x)[counts > 0] / self.counts
        self._least_variance = width**2 / 4
        self._background = Background.of(intervals).weighted_density(np.exp(self.x)) * np.exp(
            self.x
        )

    def improve(self, components: Floats, rounds: int) -> tuple[Floats, float]:
        """EM from these components: better ones, and the log likelihood."""
        from pointproc.estimators.mixture import loops

        log_weight, mean, log_width = components
        found = floats([np.exp(log_weight), mean, np.exp(2 * log_width)])
        # Half an observation at this variance keeps a component from collapsing on a point.
        prior = (self.spread / (2 * found.shape[1])) ** 2
        data = self.x, self.counts, self._background
        score = loops.improve(*data, found, prior, self._least_variance, rounds)
        weight, mean, variance = found
        return np.array([np.log(weight), mean, np.log(variance) / 2]), score

    def search(self, most: int) -> tuple[dict[int, Floats], int]:
        """Mixtures of every size, from many components merged two at a time; and the best size.

        Growing from one component would stall on a comb of modes, where nothing is gained until
        most of the teeth have their own.
        """
        most = int(np.clip(self.total // 15, 3, min(most, MOST_COMPONENTS)))
        ranks = (np.cumsum(self.counts) - self.counts / 2) / self.total
        inner = np.clip(self.x, *np.interp([0.005, 0.995], ranks, self.x))
        position = (ranks + (inner - inner[0]) / np.ptp(inner)) / 2
        means = np.interp((np.arange(most) + 0.5) / most, position, self.x)
        widths = np.maximum(np.gradient(means) / 2, self.spread / 1000)
        components = np.array([np.full(most, -np.log(most)), means, np.log(widths)])
        found, objective = {}, {}
        for size in range(most, 0, -1):
            rounds = 20 if size == most or size <= 6 else 4
            components, score = self.improve(components, rounds)
            found[size] = components
            objective[size] = score - _PENALTY * size
            if size > 1:
                components = _merge_closest(components)
        best = max(objective, key=objective.__getitem__)
        found[best], _ = self.improve(found[best], 100)
        return found, best


def _merge_closest(components: Floats) -> Floats:
    """Join the neighbours whose union, as one Gaussian, loses least."""
    components = components[:, np.argsort(components[MEAN])]
    weight = np.exp(components[LOG_WEIGHT])
    mean = components[MEAN]
    variance = np.exp(2 * components[LOG_WIDTH])
    total = weight[1:] + weight[:-1]
    right = weight[1:] / total
    centre = mean[:-1] + right * np.diff(mean)
    joint = variance[:-1] + right * np.diff(variance) + right * (1 - right) * np.diff(mean) ** 2
    own = weight * np.log(variance)
    pair = int(np.argmin(total * np.log(joint) - own[1:] - own[:-1]))
    components[:, pair] = np.log(total[pair]), centre[pair], np.log(joint[pair]) / 2
    return floats(np.delete(components, pair + 1, axis=1))


def weights_and_precisions(logits: Floats, log_widths: Floats) -> tuple[Floats, Floats]:
    """Of each component, from arrays of shape (K, n or 1)."""
    weight = logits - logits.max(axis=0)
    np.exp(weight, out=weight)
    weight /= weight.sum(axis=0)
    precision = -log_widths
    return weight, np.exp(precision, out=precision)


def standardised(parameters: Floats | Parameters, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Each component's weight, z-score of `x` and precision, from parameters (3, K, n or 1)."""
    logits, means, log_widths = parameters
    weight, precision = weights_and_precisions(logits, log_widths)
    return weight, (x - means) * precision, precision


def densities(weight: Floats, z: Floats, precision: Floats) -> Floats:
    """Each component's part of the density of the log interval.

    The floor keeps later products out of the denormal range, where arithmetic is slow.
    """
    found = -0.5 * z
    found *= z
    np.exp(np.maximum(found, -100, out=found), out=found)
    found *= weight * precision / ROOT_TWO_PI
    return found
