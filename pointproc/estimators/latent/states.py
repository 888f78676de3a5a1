"""Fitting hidden states by EM. A state is split where its units' residuals are most correlated."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage, special

from pointproc._arrays import Floats, floats
from pointproc.estimators.latent.choice import chosen, shared_correlations, weights_for
from pointproc.estimators.population import PopulationEstimator
from pointproc.estimators.registry import register_estimator
from pointproc.processes.latent.counts import Binning, Counts
from pointproc.processes.latent.model import LatentModel
from pointproc.processes.latent.states import StateRates, States
from pointproc.trains import Train
from pointproc.trains.one_clock import count_of_trials
from pointproc.trains.population import in_same_trials

_STEPS_A_SPIKE = 15
_SIZES = (2, 3, 4, 5, 6, 7, 8, 11, 16, 23, 32, 45, 64)
_ROUNDS, _MOST_ROUNDS, _TUNING_ROUNDS = 8, 24, 3
_SHRINKING = 0.03  # of the rarest state's time, in a round
_TEMPERING = 1.35  # of all the weights, in a trial of them
_PRIOR_MOVES = 0.2  # from each state, shared among all
_WIDTHS = (3, 12)  # steps, over which residuals are summed in the search for a split
_FEWEST_TO_SPLIT = 10
_SHARPNESS = 3.0  # of a new split, in log odds for a standard deviation


@register_estimator("states")
@dataclass(frozen=True)
class StatesEstimator(PopulationEstimator):
    """States between which all the units jump together."""

    def fit(self, units: Mapping[str, Train]) -> LatentModel:
        population = in_same_trials(units)
        binning = Binning.suiting(population, _STEPS_A_SPIKE)
        counts = binning.counts_of(population)
        in_trials = count_of_trials(population.values()) > 0
        states, choice = chosen(counts, lambda some: _Learning(some, in_trials).growing())
        training = _Learning(choice.training, in_trials)
        if states.n_latents:
            states = choice.tuned(training.without_twins(states), training.tempered)
        states, chances = _Learning(counts, in_trials).learnt(states, _ROUNDS)
        weights = states.weights * counts.event_rates / counts.spike_rates
        rates = _rates_in(chances, counts.spikes, counts.seconds, counts.spike_rates, weights)
        return _in_order(binning, states, rates, chances.mean(axis=0))


@dataclass(frozen=True)
class _Learning:
    """Trials have their own chances of the first state."""

    counts: Counts
    in_trials: bool

    def growing(self) -> Iterator[States]:
        chances, rates = np.ones((len(self.counts), 1)), self.counts.event_rates
        states = self._likeliest(chances, np.ones((1, 1)), weights_for(self.counts, rates))
        yield states
        for size in _SIZES:
            chances = self._split(states, chances, size)
            moves = floats(chances[:-1].T @ chances[1:])
            moves += np.diag(moves.sum(axis=1))  # as a split by noisy residuals flickers
            states, chances = self._settled(self._likeliest(chances, moves, states.weights))
            yield states
            states = replace(states, weights=weights_for(self.counts, states.event_rates(chances)))

    def tempered(self, states: States, way: int) -> States:
        weights = states.weights * _TEMPERING**way
        return self.learnt(replace(states, weights=weights), _TUNING_ROUNDS)[0]

    def without_twins(self, states: States) -> States:
        """States whose rates differ by no more than chance (AIC) are merged, down to two."""
        chances, moves = states.chances(self.counts, True)
        merging = np.eye(len(moves))  # from the old states to the new
        events, seconds = (floats(chances.T @ x) for x in (self.counts.events, self.counts.seconds))

        def fit(events: Floats, seconds: Floats) -> Floats:
            return floats(special.xlogy(events, events / (seconds + 1e-9)) @ states.weights)

        while merging.shape[1] > 2:
            seen, time = merging.T @ events, merging.T @ seconds
            apart = fit(seen, time)
            losses = apart + apart[:, None] - fit(seen + seen[:, None], time + time[:, None])
            np.fill_diagonal(losses, np.inf)
            if losses.min() > len(states.weights):
                break
            kept, twin = np.unravel_index(losses.argmin(), losses.shape)
            merging[:, kept] += merging[:, twin]
            merging = np.delete(merging, twin, axis=1)
        return self._likeliest(chances @ merging, merging.T @ moves @ merging, states.weights)

    def learnt(self, states: States, rounds: int) -> tuple[States, Floats]:
        for _ in range(rounds):
            chances, moves = states.chances(self.counts, True)
            states = self._likeliest(chances, moves, states.weights)
        return states, chances

    def _settled(self, states: States) -> tuple[States, Floats]:
        """An even split is slow to shrink to a rare state, and until then more states look good."""
        states, chances = self.learnt(states, _ROUNDS - 1)
        for _ in range(_ROUNDS - 1, _MOST_ROUNDS):
            rarest = chances.mean(axis=0).min()
            states, chances = self.learnt(states, 1)
            if chances.mean(axis=0).min() > (1 - _SHRINKING) * rarest:
                break
        return states, chances

    def _likeliest(self, chances: Floats, moves: Floats, weights: Floats) -> States:
        counts, moves = self.counts, moves + _PRIOR_MOVES / len(moves)
        rates = _rates_in(chances, counts.events, counts.seconds, counts.event_rates, weights)
        initial = floats(chances.mean(axis=0)) + 1e-6
        if self.in_trials:
            initial += chances[counts.depth == 0].sum(axis=0)
        return States(rates, moves / moves.sum(1, keepdims=True), initial / initial.sum(), weights)

    def _split(self, states: States, chances: Floats, size: int) -> Floats:
        """The chances, with some states halved."""
        residuals = self.counts.events - states.event_rates(chances) * self.counts.seconds
        floor = 0.1 * self.counts.event_rates * self.counts.seconds.mean()
        likeliest, splits = chances.argmax(axis=1), []
        for width in _WIDTHS:
            smooth = ndimage.uniform_filter1d(residuals, width, axis=0)
            for state in range(chances.shape[1]):
                own = smooth[np.flatnonzero(likeliest == state)[:: (width + 1) // 2]]
                if len(own) >= _FEWEST_TO_SPLIT:
                    correlations, deviations = shared_correlations(own, floor / width)
                    strengths, directions = np.linalg.eigh(correlations)
                    sides = smooth @ (directions[:, -1] / deviations).astype(np.float32)
                    splits.append((strengths[-1] * np.sqrt(len(own)), state, sides))
        halves: dict[int, Floats] = {}
        for _, state, sides in sorted(splits, key=lambda split: -split[0]):
            if state not in halves and chances.shape[1] + len(halves) < size:
                halves[state] = chances[:, state] * special.expit(_SHARPNESS * sides)
        kept = [column - halves.get(state, 0) for state, column in enumerate(chances.T)]
        return np.column_stack([*kept, *halves.values()])


def _rates_in(chances: Floats, seen: Any, seconds: Any, means: Floats, weights: Floats) -> Floats:
    """Along state and unit. One event's worth of evidence draws each towards the unit's mean."""
    of_states = chances.T.astype(np.float32, copy=False)
    return floats((of_states @ seen + 1 / weights) / (of_states @ seconds + 1 / weights / means))


def _in_order(binning: Binning, states: States, rates: Floats, time: Floats) -> LatentModel:
    """A state's share is that of the information which the spikes hold about the states."""
    means = time @ rates
    information = time * special.kl_div(rates, means).sum(axis=1) + 1e-300
    order = np.argsort(-information)
    transitions = states.transitions[np.ix_(order, order)]
    states = States(states.rates[order], transitions, states.initial[order], states.weights)
    shares = information[order][: states.n_latents] / information.sum()
    return LatentModel(binning, states, StateRates(rates[order].T, means), shares)
