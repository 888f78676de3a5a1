"""From a train and its movie to features of the gain, by projection pursuit regression.

    rate = mean rate × softplus(sum over components of curve(filter · recent frames))

Components are added one by one, for as long as each predicts unseen spikes better. The whole search
is made once without each fold. Each filter takes steps up the likelihood of its own curve, so it
may act through its sign, its energy or both.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pointproc._arrays import Floats, floats
from pointproc.covariates.features import Feature
from pointproc.covariates.movies import curves
from pointproc.covariates.movies.features import Component, LNOutput, WithinFrame
from pointproc.covariates.movies.filters import EnergySearch, FilterPrior
from pointproc.covariates.movies.frames import correlated, filtered
from pointproc.covariates.movies.stimulus import ReducedStimulus
from pointproc.trains import Train
from pointproc.trains.whole import whole_table

_WEAKEST_KEPT = 0.02  # of a filter's strongest pattern
_FEWEST_SPIKES = 20  # outside each fold
_MOST_COMPONENTS = 8
_FIRST_STEPS = 2  # after which a new component must have begun to pay
_MOST_STEPS = 6
_SETTLED = 0.004  # of a component's variance, that its last step changed
_LEAST_NATS, _LEAST_ERRORS, _BATCHES = 3.0, 1.5, 30
_IF_REPEATED = 2.5  # standard errors, as whatever repeats with a movie makes neighbours alike
_MOST_SHARED = 0.8  # of a new component's variance, that the earlier ones may explain
_BURST_ROWS = 8
_LAST_ROUNDS = 2
_NEGLIGIBLE = 1e-6  # of a filter's strongest pattern


def features_of_movie(train: Train, name: str, lookahead: float) -> list[Feature]:
    """There are none if the movie tells nothing of unseen spikes."""
    return train.memo.get(("movie", name, lookahead), lambda: _searched(train, name, lookahead))


def _searched(train: Train, name: str, lookahead: float) -> list[Feature]:
    stimulus = ReducedStimulus.of(whole_table(train, spread=True), name, lookahead)
    if (found := _projection_pursuit(stimulus)) is None:
        return []
    components = tuple(_component(name, stimulus, own) for own in found.filters.swapaxes(0, 1))
    bits = found.nats / np.log(2) / stimulus.counts.sum()
    output = LNOutput(name, stimulus.step, components, found.heights, bits)
    return [output, *components, replace(output, is_trend=True), WithinFrame(name, stimulus.step)]


def _component(name: str, stimulus: ReducedStimulus, filters: Floats) -> Component:
    """From each fold's filter: the few patterns that they use, and their courses at every step."""
    _, sizes, axes = np.linalg.svd(filters.reshape(-1, filters.shape[2]), full_matrices=False)
    axes = axes[sizes > _WEAKEST_KEPT * sizes[0]]
    lags = stimulus.stride * np.arange(stimulus.n_lags)
    steps = np.arange(lags[-1] + 1)
    to_steps = np.transpose([np.interp(steps, lags, row) for row in np.eye(stimulus.n_lags)])
    courses = (to_steps / stimulus.stride) @ filters @ axes.T
    patterns = axes @ stimulus.patterns
    return Component(
        name, stimulus.step, stimulus.centre, patterns, courses, stimulus.stride, stimulus.block
    )


class _Projections(NamedTuple):
    """Filters by fold, component, lag and pattern; the curves; and each one's held-out nats."""

    filters: Floats
    heights: Floats
    nats: Floats


@dataclass(frozen=True, eq=False)
class _PartialFit:
    """To the spikes of all folds but one. Each component has a variance of 1."""

    stimulus: ReducedStimulus
    prior: FilterPrior
    family: curves.SoftplusPoisson
    filters: Floats
    components: Floats
    heights: Floats

    @classmethod
    def blank(
        cls, stimulus: ReducedStimulus, prior: FilterPrior, counts: Floats, expected: Floats
    ) -> "_PartialFit":
        """With no component, and with `expected` scaled to as many spikes as there are."""
        return cls(
            stimulus,
            prior,
            family=curves.SoftplusPoisson(counts, expected * counts.sum() / expected.sum()),
            filters=np.empty((0, stimulus.n_lags, len(stimulus.patterns))),
            components=np.empty((0, len(counts))),
            heights=np.empty((0, curves.N_KNOTS)),
        )

    @property
    def expected(self) -> Floats:
        """The spikes in each row, at the mean rate."""
        return self.family.expected

    @cached_property
    def sums(self) -> Floats:
        return curves.total(self.heights, self.components)

    @property
    def _dispersion(self) -> float:
        """Bursts make the spikes tell less than their number would."""
        rates = self.expected * curves.gain(self.sums)
        left = np.add.reduceat(self.family.counts - rates, np.arange(0, len(rates), _BURST_ROWS))
        return float(max(left @ left / rates.sum(), 0.7))

    def average(self) -> Floats:
        """The spike-triggered average, with the stimulus's correlations undone."""
        total = self.expected.sum()
        average = self._by_lag(self.family.counts - self.expected) / total
        return self.prior.shrunk(average, total / self._dispersion)

    def _by_lag(self, weights: Floats) -> Floats:
        """The sum of the stimulus before each row, with a weight for each."""
        return correlated(weights, self.stimulus.values, self.stimulus.n_lags)

    def _with(self, place: int, weights: Floats, values: Floats) -> "_PartialFit":
        spread = np.sqrt(np.average(values**2, weights=self.expected)) + 1e-300
        before = slice(place)
        after = slice(place + 1, None)
        filters = np.concatenate([self.filters[before], [weights / spread], self.filters[after]])
        components = np.vstack([self.components[before], values / spread, self.components[after]])
        return replace(self, filters=filters, components=components)

    def _through(self, weights: Floats) -> Floats:
        """The stimulus through a filter, which is quicker by way of its few patterns."""
        courses, sizes, patterns = np.linalg.svd(weights, full_matrices=False)
        kept = sizes >= _NEGLIGIBLE * sizes[0]
        amounts = self.stimulus.values @ np.ascontiguousarray(patterns[kept].T, np.float32)
        return filtered(amounts, courses[:, kept] * sizes[kept])

    def adding(self, weights: Floats) -> "_PartialFit":
        """With one more component, which starts from this filter."""
        last = len(self.filters)
        fit = self._with(last, weights, self._through(weights))
        fit = replace(fit, heights=np.vstack([self.heights, np.zeros(curves.N_KNOTS)]))
        return fit._with_better_curves()._with_better_curves().settled(_FIRST_STEPS)

    def settled(self, most_steps: int) -> "_PartialFit":
        """With steps for the last filter, until it hardly changes."""
        fit = self
        last = len(self.filters) - 1
        for _ in range(most_steps):
            before = fit.components[last]
            fit = fit.stepped(last)
            if np.average((fit.components[last] - before) ** 2, weights=self.expected) < _SETTLED:
                break
        return fit

    def _with_better_curves(self) -> "_PartialFit":
        heights = curves.improved(self.heights, self.components, self.family)
        return replace(self, heights=heights)

    def stepped(self, place: int) -> "_PartialFit":
        """With one filter a step nearer the top, and the curves fitted to that."""
        weights, values = self.filters[place], self.components[place]
        score, information = self.family.derivatives(self.sums)
        slopes = curves.slopes(self.heights[place], values)
        information = information * slopes**2
        total = information.sum() + 1e-6
        average = self._by_lag(score * slopes) / total + self.prior.seen(weights)
        step = self.prior.shrunk(average, total / self._dispersion) - weights
        change = self._through(step)
        # Where the stimulus varies more along the step than was supposed, it is shortened.
        supposed = total * (step * self.prior.seen(step)).sum()
        share = min(1.2 * supposed / (information @ change**2 + 1e-300), 1)
        moved = self._with(place, weights + share * step, values + share * change)
        return moved._with_better_curves()

    def polished(self) -> "_PartialFit":
        """With some more steps for each filter, now that it is known where each lies."""
        priors = [self.prior.around(weights, self.stimulus) for weights in self.filters]
        fit = self
        for _ in range(_LAST_ROUNDS):
            for place, prior in enumerate(priors):
                fit = replace(fit, prior=prior).stepped(place)
        return fit

    @property
    def last_is_new(self) -> bool:
        """Whether the last component is more than a mix of the others."""
        gram = (self.components * self.expected) @ self.components.T / self.expected.sum()
        unexplained = 1 / np.linalg.inv(gram + 1e-9 * np.eye(len(gram)))[-1, -1]
        return bool(unexplained > 1 - _MOST_SHARED)


def _projection_pursuit(stimulus: ReducedStimulus) -> _Projections | None:
    """None if no direction of the stimulus tells anything of unseen spikes."""
    counts = stimulus.counts
    n_spikes = stimulus.counts.sum()
    if (n_spikes - counts.sum(axis=1)).min() < _FEWEST_SPIKES or not stimulus.values.any():
        return None
    expected = stimulus.seconds * n_spikes / stimulus.seconds.sum()
    prior = FilterPrior.of(stimulus)
    other_counts = counts.sum(axis=0) - counts
    other_expected = np.maximum(expected.sum(axis=0) - expected, 0)
    others = zip(other_counts, other_expected, strict=True)
    fits = [_PartialFit.blank(stimulus, prior, *own) for own in others]
    by_fold = curves.SoftplusPoisson(counts, expected)
    energy = EnergySearch(stimulus, prior)
    least_errors = _IF_REPEATED if stimulus.block else _LEAST_ERRORS
    nats: list[float] = []

    def held_out(some: list[_PartialFit]) -> Floats:
        """Each row's log likelihood, in the folds that hold it."""
        return floats(by_fold.log_likelihood(floats([fit.sums for fit in some])).sum(axis=0))

    def if_better(starts: Floats) -> list[_PartialFit] | None:
        more = [fit.adding(start) for fit, start in zip(fits, starts, strict=True)]
        before = held_out(fits)
        if held_out(more).sum() < before.sum():
            return None
        more = [fit.settled(_MOST_STEPS) for fit in more]
        gains = held_out(more) - before
        is_new = sum(fit.last_is_new for fit in more) >= len(more) / 2
        if not (is_new and _is_clear(gains, expected.sum(axis=0), least_errors)):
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


def _made_alike(
    fits: list[_PartialFit], counts: Floats, expected: Floats, nats: Floats
) -> _Projections:
    """The folds' components, each turned to match the first fold's.

    Folds may find the same ones in another order, sign or mix. One set of curves is then fitted to
    the components as unseen rows have them.
    """
    filters = []
    components = []
    for fit, own in zip(fits, expected > 0, strict=True):
        turn = np.linalg.lstsq(fit.components.T, fits[0].components.T)[0]
        if len(turn) > 1 and np.linalg.cond(turn) > 3:
            turn, _ = linalg.polar(turn)
        variances = np.average((turn.T @ fit.components) ** 2, axis=1, weights=fit.expected)
        turn = turn / np.sqrt(variances)
        filters.append(np.tensordot(turn.T, fit.filters, 1))
        components.append(turn.T @ fit.components[:, own])
    heights = fits[0].heights
    unseen = np.hstack(components)
    family = curves.SoftplusPoisson(counts[expected > 0], expected[expected > 0])
    for _ in range(4):
        heights = curves.improved(heights, unseen, family)
    # Each is signed so that the rate is higher at its positive end.
    signs = np.where((heights - heights[:, ::-1])[:, -4:-1].sum(axis=1) < 0, -1, 1)
    heights = np.where(signs[:, None] < 0, heights[:, ::-1], heights)
    return _Projections(floats(filters) * signs[:, None, None], heights, nats)
