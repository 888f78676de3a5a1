"""Choosing among hidden causes by co-smoothing: in held-out time, units predict other units."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.processes.latent.counts import Counts
from pointproc.processes.latent.hidden import Hidden
from pointproc.processes.latent.model import log_likelihoods

Cause = TypeVar("Cause", bound=Hidden)

_PIECES, _ONE_HELD_IN = 24, 4
_MOST_CELLS = 20_000_000  # of steps and units, on which choices are made
_BATCHES = 30
# In standard errors: any latents must beat none, and more must beat fewer (at the 5% level).
_CLEARLY, _LIKELY = 3.0, 1.645
_PATIENCE, _HARDLY_MORE = 2, 0.004  # so many sizes that add no such share end the search
_MANY = 8  # latents
_PRIOR_EVENTS = 3.0  # that draw a unit's weight towards 1
_MOST_TURNS = 3


class Choice:
    """Pieces of the counts are dealt to `training`, or held out."""

    def __init__(self, counts: Counts) -> None:
        n_pieces = _PIECES * max(1, counts.events.size // _MOST_CELLS)
        piece = np.cumsum(counts.depth % (len(counts) // n_pieces + 1) == 0) - 1
        # In a random order within each four, since conditions may take turns.
        rounds = np.tile(np.arange(_ONE_HELD_IN), (piece[-1] // _ONE_HELD_IN + 1, 1))
        is_held = np.random.default_rng(0).permuted(rounds, axis=1).ravel()[piece] == 0
        is_used = piece // _ONE_HELD_IN % (n_pieces // _PIECES) == 0
        self.training = counts.select(is_used & ~is_held)
        self._held = counts.select(is_used & is_held)

    def among_sizes(self, growing: Iterable[Cause]) -> Cause:
        """The first shares nothing. Few latents are an answer, so one more must clearly help."""
        causes, scores, n_idle = [], [], 0
        for cause in growing:
            causes.append(cause)
            scores.append(self._scores(cause))
            gains = np.sum(scores, axis=1) - scores[0].sum()
            is_idle = len(gains) > 1 and gains[-1] <= (1 + _HARDLY_MORE) * gains[:-1].max()
            n_idle = n_idle + 1 if is_idle else 0
            if n_idle >= _PATIENCE:
                break
        best = int(gains.argmax())
        leads = [_in_errors(scores[best] - each) for each in scores]
        if leads[0] < _CLEARLY:
            return causes[0]
        fewest = next(cause for cause, lead in zip(causes, leads, strict=True) if lead <= _LIKELY)
        return fewest if fewest.n_latents < _MANY else causes[best]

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
