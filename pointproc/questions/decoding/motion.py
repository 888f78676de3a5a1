"""How a signal moves: along each axis, a Markov chain of its bin and its direction.

The direction is back, still or forward, which gives the path its momentum. Axes move independently,
so a step of the filter is two small products of matrices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._state import savable
from pointproc.questions.maps.grid import Axis, Grid

_DIRECTIONS = 3
_MOVING = 0.6  # standard deviations of a move: the best borders for three classes (Lloyd's)
_JUMP = 1e-5  # the chance of going anywhere, so that a lost path is found again
_STEPS_AT_ONCE = 2000


@savable("motion")
@dataclass(frozen=True, eq=False)
class Motion:
    """For each channel, the chances from one state to another: by direction, and then by bin."""

    transitions: tuple[Floats, ...]

    @classmethod
    def of(cls, grid: Grid, paths: Sequence[Floats]) -> "Motion":
        """From unbroken paths, with a row for each step."""
        joined = np.vstack([np.vstack([path, np.nan * path[:1]]) for path in paths])
        return cls(tuple(map(_transitions, grid.axes, joined.T)))

    def posterior(self, likelihoods: Any, *, causal: bool) -> None:
        """Turn an unbroken run's likelihoods, along step and cell, into posteriors, in place."""
        across, up = self._matrices
        n_directions_up = min(len(up), _DIRECTIONS)
        shape = n_directions_up, len(up) // n_directions_up, _DIRECTIONS, len(across) // _DIRECTIONS
        evidence = likelihoods.reshape(len(likelihoods), 1, shape[1], 1, shape[3])
        chunks = [slice(k, k + _STEPS_AT_ONCE) for k in range(0, len(evidence), _STEPS_AT_ONCE)]

        def forward(prior: Any, chunk: slice) -> tuple[Any, Any]:
            """The states given the past, and the prior for what follows."""
            states = np.empty((len(evidence[chunk]), *shape), np.float32)
            for state, likelihood in zip(states, evidence[chunk], strict=True):
                np.multiply(prior, likelihood, out=state)
                state /= state.sum()
                prior = (up.T @ state.reshape(len(up), -1) @ across).reshape(shape)
            return states, prior

        def keep(states: Any, chunk: slice) -> None:
            cells = states.sum(axis=1).sum(axis=2).reshape(len(states), -1)
            likelihoods[chunk] = cells / cells.sum(axis=1, keepdims=True)

        priors = [np.ones(shape, np.float32)]
        for chunk in chunks:
            states, prior = forward(priors[-1], chunk)
            priors.append(prior)
            if causal:
                keep(states, chunk)
        future = np.ones(shape, np.float32)
        # Only each chunk's prior was kept, so that memory does not grow with the run.
        for chunk, prior in [] if causal else reversed(list(zip(chunks, priors, strict=False))):
            if chunk is not chunks[-1]:
                states, _ = forward(prior, chunk)
            for state, likelihood in zip(states[::-1], evidence[chunk][::-1], strict=True):
                state *= future
                future *= likelihood
                future /= future.sum()
                future = (up @ future.reshape(len(up), -1) @ across.T).reshape(shape)
            keep(states, chunk)

    @cached_property
    def _matrices(self) -> list[Any]:
        """One channel gets a second, of a single state."""
        return [each.astype(np.float32) for each in (*self.transitions, np.ones((1, 1)))[:2]]


def _transitions(axis: Axis, path: Floats) -> Floats:
    n_bins = len(axis.centres)
    moves = np.clip(axis.difference(path[1:], path[:-1]) / axis.step, 1 - n_bins, n_bins - 1)
    is_known = np.isfinite(moves)
    # Jumps, as from the end of a track to its start, do not set the usual size.
    usual = np.sqrt(np.mean(np.clip(moves[is_known], -2, 2) ** 2)) if is_known.any() else 1.0
    directions = np.digitize(moves, [-_MOVING * usual, _MOVING * usual + 1e-12])
    turns = np.ones((_DIRECTIONS, _DIRECTIONS))
    has_next = is_known[1:] & is_known[:-1]
    np.add.at(turns, (directions[:-1][has_next], directions[1:][has_next]), 1)
    turns /= turns.sum(axis=1, keepdims=True)

    sizes = np.arange(-n_bins, n_bins + 1)
    ends = np.arange(n_bins)[:, None] + sizes
    ends = ends % n_bins if axis.circular else ends.clip(0, n_bins - 1)
    blocks = []
    for direction in range(_DIRECTIONS):
        own = np.r_[direction - 1, moves[is_known & (directions == direction)]] + n_bins
        whole, part = np.floor(own).astype(np.int64), own % 1
        # A move of part of a bin reaches the next one that often.
        chances = np.bincount(np.r_[whole, whole + 1], np.r_[1 - part, part], len(sizes)) / len(own)
        shifts = floats([np.bincount(row, chances, n_bins) for row in ends])
        blocks.append([turn * shifts for turn in turns[direction]])
    return floats((1 - _JUMP) * np.block(blocks) + _JUMP / (_DIRECTIONS * n_bins))
