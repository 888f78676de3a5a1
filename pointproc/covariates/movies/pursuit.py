"""Finding a movie's components one by one, for as long as each predicts unseen spikes better.

The whole search is made once without each fold. Each filter takes steps up the likelihood of its
own curve, so it may act through its sign, its energy or both.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pointproc._arrays import Floats, floats
from pointproc.covariates.movies import curves
from pointproc.covariates.movies.energy import Energy
from pointproc.covariates.movies.grid import correlated, filtered
from pointproc.covariates.movies.shrinking import Shrinker
from pointproc.covariates.movies.stimulus import ReducedStimulus

_FEWEST_SPIKES = 20  # outside each fold
_MOST_COMPONENTS = 8
_FIRST_STEPS = 2  # after which a new component must have begun to pay
_MOST_STEPS, _SETTLED = 6, 0.004  # of a component's variance, that its last step changed
_LEAST_NATS, _LEAST_ERRORS, _BATCHES = 3.0, 1.5, 30
_IF_REPEATED = 2.5  # standard errors, as whatever repeats with a movie makes neighbours alike
_MOST_SHARED = 0.8  # of a new component's variance, that the earlier ones may explain
_BURST_ROWS = 8
_LAST_ROUNDS = 2
_NEGLIGIBLE = 1e-6  # of a filter's strongest pattern


class Found(NamedTuple):
    """Filters by fold, component, lag and pattern; the curves; and each one's held-out nats."""

    filters: Floats
    heights: Floats
    nats: Floats


@dataclass(frozen=True, eq=False)
class _Fit:
    """To the spikes of all folds but one. Each component has a variance of 1."""

    stimulus: ReducedStimulus
    shrinker: Shrinker
    counts: Floats
    expected: Floats  # at the mean rate
    filters: Floats
    components: Floats
    heights: Floats

    @classmethod
    def blank(
        cls, stimulus: ReducedStimulus, shrinker: Shrinker, counts: Floats, expected: Floats
    ) -> "_Fit":
        filters = np.empty((0, stimulus.n_lags, len(stimulus.patterns)))
        nothing = np.empty((0, len(counts))), np.empty((0, curves.N_KNOTS))
        return cls(stimulus, shrinker, counts, expected, filters, *nothing)

    @cached_property
    def sums(self) -> Floats:
        return curves.total(self.heights, self.components)

    @property
    def _dispersion(self) -> float:
        """Bursts make the spikes tell less than their number would."""
        rates = self.expected * curves.gain(self.sums)
        left = np.add.reduceat(self.counts - rates, np.arange(0, len(rates), _BURST_ROWS))
        return float(max(left @ left / rates.sum(), 0.7))

    def average(self) -> Floats:
        """The spike-triggered average, with the stimulus's correlations undone."""
        total = self.expected.sum()
        view = (
            correlated(self.counts - self.expected, self.stimulus.values, self.stimulus.n_lags)
            / total
        )
        return self.shrinker.shrunk(view, total / self._dispersion)

    def _with(self, place: int, weights: Floats, values: Floats) -> "_Fit":
        spread = np.sqrt(np.average(values**2, weights=self.expected)) + 1e-300
        filters = np.concatenate(
            [self.filters[:place], [weights / spread], self.filters[place + 1 :]]
        )
        components = np.vstack(
            [self.components[:place], values / spread, self.components[place + 1 :]]
        )
        return replace(self, filters=filters, components=components)

    def _through(self, weights: Floats) -> Floats:
        """The stimulus through a filter, which is quicker by way of its few patterns."""
        courses, sizes, patterns = np.linalg.svd(weights, full_matrices=False)
        kept = sizes >= _NEGLIGIBLE * sizes[0]
        amounts = self.stimulus.values @ np.ascontiguousarray(patterns[kept].T, np.float32)
        return filtered(amounts, courses[:, kept] * sizes[kept])

    def adding(self, weights: Floats) -> "_Fit":
        """With one more component, which starts from this filter."""
        last = len(self.filters)
        fit = self._with(last, weights, self._through(weights))
        fit = replace(fit, heights=np.vstack([self.heights, np.zeros(curves.N_KNOTS)]))
        return fit._with_better_curves()._with_better_curves().settled(_FIRST_STEPS)

    def settled(self, most_steps: int) -> "_Fit":
        """With steps for the last filter, until it hardly changes."""
        fit, last = self, len(self.filters) - 1
        for _ in range(most_steps):
            before, fit = fit.components[last], fit.stepped(last)
            if np.average((fit.components[last] - before) ** 2, weights=self.expected) < _SETTLED:
                break
        return fit

    def _with_better_curves(self) -> "_Fit":
        heights = curves.improved(self.heights, self.components, self.counts, self.expected)
        return replace(self, heights=heights)

    def stepped(self, place: int) -> "_Fit":
        """With one filter a step nearer the top, and the curves fitted to that."""
        weights, values = self.filters[place], self.components[place]
        score, information = curves.pull(self.sums, self.counts, self.expected)
        slopes = curves.slopes(self.heights[place], values)
        information = information * slopes**2
        total = information.sum() + 1e-6
        view = correlated(score * slopes, self.stimulus.values, self.stimulus.n_lags) / total
        step = (
            self.shrinker.shrunk(view + self.shrinker.seen(weights), total / self._dispersion)
            - weights
        )
        change = self._through(step)
        # Where the stimulus varies more along the step than was supposed, it is shortened.
        supposed = total * (step * self.shrinker.seen(step)).sum()
        share = min(1.2 * supposed / (information @ change**2 + 1e-300), 1)
        return self._with(
            place, weights + share * step, values + share * change
        )._with_better_curves()

    def polished(self) -> "_Fit":
        """With some more steps for each filter, now that it is known where each lies."""
        fit, shrinkers = (
            self,
            [self.shrinker.around(weights, self.stimulus) for weights in self.filters],
        )
        for _ in range(_LAST_ROUNDS):
            for place, shrinker in enumerate(shrinkers):
                fit = replace(fit, shrinker=shrinker).stepped(place)
        return fit

    @property
    def last_is_new(self) -> bool:
        """Whether the last component is more than a mix of the others."""
        gram = (self.components * self.expected) @ self.components.T / self.expected.sum()
        return bool(1 / np.linalg.inv(gram + 1e-9 * np.eye(len(gram)))[-1, -1] > 1 - _MOST_SHARED)


def pursue(stimulus: ReducedStimulus) -> Found | None:
    """None if no direction of the stimulus tells anything of unseen spikes."""
    counts, n_spikes = stimulus.counts, stimulus.counts.sum()
    if (n_spikes - counts.sum(axis=1)).min() < _FEWEST_SPIKES or not stimulus.values.any():
        return None
    expected, shrinker = stimulus.seconds * n_spikes / stimulus.seconds.sum(), Shrinker.of(stimulus)
    others = zip(
        counts.sum(axis=0) - counts, np.maximum(expected.sum(axis=0) - expected, 0), strict=True
    )
    fits = [
        _Fit.blank(stimulus, shrinker, own, at_mean * own.sum() / at_mean.sum())
        for own, at_mean in others
    ]
    energy, nats = Energy(stimulus, shrinker), list[float]()

    def held_out(some: list[_Fit]) -> Floats:
        """Each row's merit, in the folds that hold it."""
        return floats(
            curves.merit(floats([fit.sums for fit in some]), counts, expected).sum(axis=0)
        )

    def if_better(starts: Floats) -> list[_Fit] | None:
        more = [fit.adding(start) for fit, start in zip(fits, starts, strict=True)]
        before = held_out(fits)
        if held_out(more).sum() < before.sum():
            return None
        more = [fit.settled(_MOST_STEPS) for fit in more]
        gains = held_out(more) - before
        if (
            not _is_clear(
                gains, expected.sum(axis=0), _IF_REPEATED if stimulus.block else _LEAST_ERRORS
            )
            or sum(fit.last_is_new for fit in more) < len(more) / 2
        ):
            return None
        for place in range(len(nats)):
            more = [fit.stepped(place) for fit in more]
        nats.append(float(held_out(more).sum() - sum(nats)))
        return more

    fits = if_better(floats([fit.average() for fit in fits])) or fits
    while len(nats) < _MOST_COMPONENTS:
        residuals = counts - expected * curves.gain(floats([fit.sums for fit in fits]))
        guesses = energy.guesses(residuals, floats([fit.filters for fit in fits]))
        if (more := next(filter(None, map(if_better, guesses)), None)) is None:
            break
        fits = more
    if not nats:
        return None
    polished = [fit.polished() for fit in fits]
    best = max(fits, polished, key=lambda some: held_out(some).sum())
    return _made_alike(best, counts, expected, floats(nats) * held_out(best).sum() / sum(nats))


def _is_clear(gains: Floats, expected: Floats, errors: float) -> bool:
    batch = np.minimum(np.cumsum(expected) / expected.sum() * _BATCHES, _BATCHES - 1)
    sums = np.bincount(batch.astype(np.int64), gains, _BATCHES)
    return bool(sums.sum() > max(_LEAST_NATS, errors * sums.std() * np.sqrt(_BATCHES)))


def _made_alike(fits: list[_Fit], counts: Floats, expected: Floats, nats: Floats) -> Found:
    """Folds may find the same components in another order, sign or mix, so each is turned to match
    the first. One set of curves is then fitted to the components as unseen rows have them."""
    filters, components, rows = [], [], [np.flatnonzero(own) for own in expected]
    for fit, own in zip(fits, rows, strict=True):
        turn = np.linalg.lstsq(fit.components.T, fits[0].components.T)[0]
        turn = linalg.polar(turn)[0] if len(turn) > 1 and np.linalg.cond(turn) > 3 else turn
        turn = turn / np.sqrt(
            np.average((turn.T @ fit.components) ** 2, axis=1, weights=fit.expected)
        )
        filters.append(np.tensordot(turn.T, fit.filters, 1))
        components.append(turn.T @ fit.components[:, own])
    heights, unseen = fits[0].heights, np.hstack(components)
    for _ in range(4):
        heights = curves.improved(heights, unseen, counts[expected > 0], expected[expected > 0])
    # Each is signed so that the rate is higher at its positive end.
    signs = np.where((heights - heights[:, ::-1])[:, -4:-1].sum(axis=1) < 0, -1, 1)
    heights = np.where(signs[:, None] < 0, heights[:, ::-1], heights)
    return Found(floats(filters) * signs[:, None, None], heights, nats)
