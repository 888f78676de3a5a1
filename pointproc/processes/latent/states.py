"""Hidden states: a Markov chain, in each state of which every unit has its own rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._state import savable
from pointproc.processes.latent.counts import Counts
from pointproc.processes.latent.hidden import Hidden, Readout

_LEAST = -25.0  # the log likelihood of a state, under that of the best in its step


@savable("latent.states")
@dataclass(frozen=True, eq=False)
class States(Hidden):
    """A latent is the chance of a state. A lone state shares nothing, and so is no latent."""

    rates: Floats  # of events, along state and unit
    transitions: Floats
    initial: Floats
    weights: Floats

    noun = "state"
    loading_label = "firing rate", "Hz"

    @property
    def n_latents(self) -> int:
        return len(self.rates) if len(self.rates) > 1 else 0

    @property
    def time_scales(self) -> Floats:
        return floats(1 / (1 - np.diag(self.transitions)[: self.n_latents]))

    def slow_scale(self, time_scales: Floats) -> float:
        # One long state is no sign: trials may end in it, or it fills the time between rare ones.
        return float(np.quantile(time_scales, 0.5, method="lower"))

    def event_rates(self, latents: Floats, units: Any = slice(None)) -> Any:
        return latents.astype(np.float32, copy=False) @ self.rates[:, units].astype(np.float32)

    def draw(self, depth: Integers, rng: np.random.Generator) -> Floats:
        from pointproc.numerics.hidden_markov import walk

        # One more row, for the moment before a run.
        thresholds = np.vstack([self.transitions, self.initial]).cumsum(axis=1)
        thresholds[:, -1] = 1
        runs = np.split(rng.random(len(depth)), np.flatnonzero(depth == 0)[1:])
        path = np.concatenate([walk(thresholds, len(self.rates), run) for run in runs])
        return floats(path[:, None] == np.arange(len(self.rates)))

    def infer(self, counts: Counts, is_given: Flags) -> tuple[Floats, Floats]:
        chances, _ = self.chances(counts, is_given)
        chances = floats(chances / chances.sum(axis=1, keepdims=True))
        return chances, chances * (1 - chances)

    def chances(self, counts: Counts, is_given: Any) -> tuple[Floats, Floats]:
        """Those of the states in each step, and the expected number of each transition."""
        from pointproc.numerics.hidden_markov import backward, forward

        weights = self.weights * is_given
        logs = counts.events @ (np.log(self.rates) * weights).T.astype(np.float32)
        expected = (self.rates * weights).T.astype(np.float32)
        if counts.seconds.shape[1] == 1:
            logs -= counts.seconds * expected.sum(axis=0)
        else:
            logs -= counts.seconds @ expected
        logs -= logs.max(axis=1, keepdims=True)
        likelihoods = np.exp(np.maximum(logs, _LEAST, out=logs), out=logs)
        before, totals = forward(likelihoods, counts.depth, self.transitions, self.initial)
        return backward(likelihoods, counts.depth, self.transitions, before, totals)


@savable("latent.state_rates")
@dataclass(frozen=True, eq=False)
class StateRates(Readout):
    """The loadings are the rates themselves."""

    loadings: Floats
    mean_rates: Floats

    def rates(self, latents: Floats) -> Any:
        return latents.astype(np.float32) @ self.loadings.T.astype(np.float32)
