"""Choosing among hidden causes by co-smoothing: in held-out time, units predict other units."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.processes.latent.counts import Counts
from pointproc.processes.latent.hidden import Hidden
from pointproc.processes.latent.model import SLOW, log_likelihoods

Cause = TypeVar("Cause", bound=Hidden)

_PIECES, _ONE_HELD_IN = 24, 4
_MOST_CELLS = 20_000_000  # of steps and units, on which choices are made
_BATCHES = 30
# In standard errors: any latents must beat none, and more must beat fewer (at the 5% level).
_CLEARLY, _LIKELY = 3.0, 1.645
_PATIENCE, _HARDLY_MORE = 2, 0.004  # so many sizes that add no such share end the search
_NEARLY_ALL = 0.99  # of the best gain
_MANY = 8  # latents
_LARGE_GAIN, _SHIFTS = 15.0, 39  # nats; and the surrogates that a doubtful gain must beat
_PRIOR_EVENTS = 3.0  # that draw a unit's weight towards 1
_MOST_TURNS = 3


def chosen(counts: Counts, grow: Callable[[Counts], Iterator[Cause]]) -> tuple[Cause, "Choice"]:
    """The best of those that `grow` fits, of which the first shares nothing.

    A rare event may miss the held-out time, so each quarter has its turn before that is the answer.
    """
    for fold in range(_ONE_HELD_IN):
        choice = Choice(counts, fold)
        if (cause := choice.among_sizes(grow)).n_latents:
            break
    return cause, choice


class Choice:
    """Pieces of the counts are dealt to `training`, or held out."""

    def __init__(self, counts: Counts, fold: int) -> None:
        self._counts, self._fold = counts, fold
        n_pieces = _PIECES * max(1, counts.events.size // _MOST_CELLS)
        piece = np.cumsum(counts.depth % (len(counts) // n_pieces + 1) == 0) - 1
        # In a random order within each four, since conditions may take turns.
        rounds = np.tile(np.arange(_ONE_HELD_IN), (piece[-1] // _ONE_HELD_IN + 1, 1))
        is_held = np.random.default_rng(0).permuted(rounds, axis=1).ravel()[piece] == fold
        is_used = piece // _ONE_HELD_IN % (n_pieces // _PIECES) == 0
        self.training = counts.select(is_used & ~is_held)
        self._held = counts.select(is_used & is_held)

    def among_sizes(self, grow: Callable[[Counts], Iterator[Cause]]) -> Cause:
        """Few latents are an answer, so one more must clearly help."""
        causes, scores, n_idle = [], [], 0
        for cause in grow(self.training):
            causes.append(cause)
            scores.append(self._scores(cause))
            gains = np.sum(scores, axis=1) - scores[0].sum()
            is_idle = len(gains) > 1 and gains[-1] <= (1 + _HARDLY_MORE) * gains[:-1].max()
            n_idle = n_idle + 1 if is_idle else 0
            if n_idle >= _PATIENCE:
                break
        best = int(gains.argmax())
        leads = floats([_in_errors(scores[best] - each) for each in scores])
        is_enough = (leads <= _LIKELY) | (gains >= _NEARLY_ALL * gains[best])
        fewest = causes[1 + int(is_enough[1:].argmax())]
        cause = fewest if fewest.n_latents < _MANY else causes[best]
        # The batches are no independent evidence of what is slow, and too little of what is rare.
        is_clear = leads[0] >= _CLEARLY
        if (is_clear and self._is_slow(cause)) or (not is_clear and gains[best] > _LARGE_GAIN):
            is_clear = all(self._gain_by_chance(grow, seed) < gains[1] for seed in range(_SHIFTS))
        return cause if is_clear else causes[0]

    def _is_slow(self, cause: Hidden) -> bool:
        """Whether most of the latents' variance lies between long stretches."""
        latents, _ = cause.infer(self.training, np.ones(len(cause.weights), bool))
        means = floats([stretch.mean(axis=0) for stretch in np.array_split(latents, SLOW)])
        return bool(2 * means.var(axis=0).sum() > latents.var(axis=0).sum())

    def _gain_by_chance(self, grow: Callable[[Counts], Iterator[Hidden]], seed: int) -> float:
        """That of the smallest size, once each unit is shifted in time by itself."""
        other = Choice(self._counts.shifted(np.random.default_rng(seed)), self._fold)
        nothing, smallest = map(other._scores, islice(grow(other.training), 2))
        return float((smallest - nothing).sum())

    def tuned(self, cause: Cause, changed: Callable[[Cause, int], Cause]) -> Cause:
        """It is changed one way (1) or the other (-1), for as long as it predicts better."""
        start, score = cause, self._scores(cause).sum()
        for way in (-1, 1):
            for _ in range(_MOST_TURNS):
                other = changed(cause, way)
                if (other_score := self._scores(other).sum()) <= score:
                    break
                cause, score = other, other_score
            if cause is not start:
                break
        return cause

    def _scores(self, cause: Hidden) -> Floats:
        """The held-out log likelihood, in batches."""
        spikes_an_event = self.training.spike_rates / self.training.event_rates
        total = np.zeros(len(self._held))
        everyone = np.ones(len(spikes_an_event), bool)
        for group, latents in cause.without_each_group(self._held, everyone):
            rates = cause.event_rates(latents, group) * spikes_an_event[group].astype(np.float32)
            total += log_likelihoods(self._held, group, rates)
        return floats([batch.sum() for batch in np.array_split(total, _BATCHES)])


def _in_errors(gains: Floats) -> float:
    """A t statistic of their roots, as one outburst would else make a large gain look unsure."""
    roots = np.sign(gains) * np.sqrt(np.abs(gains))
    return float(roots.sum() / (roots.std(ddof=1) * np.sqrt(len(roots)) + 1e-9))


def weights_for(counts: Counts, rates: Any) -> Floats:
    """One over each unit's dispersion around these rates of events."""
    residuals = rates * counts.seconds - counts.events
    squares = np.einsum("tu,tu->u", residuals, residuals, dtype=float)
    return floats((counts.events.sum(axis=0) + _PRIOR_EVENTS) / (squares + _PRIOR_EVENTS))


def shared_correlations(residuals: Any, floor: Floats) -> tuple[Floats, Floats]:
    """Those between different units, and the deviations, whose squares are raised by `floor`."""
    covariances = floats(residuals.T @ residuals) / len(residuals)
    deviations = np.sqrt(np.diag(covariances) + floor)
    correlations = covariances / np.outer(deviations, deviations)
    np.fill_diagonal(correlations, 0)
    return correlations, deviations
