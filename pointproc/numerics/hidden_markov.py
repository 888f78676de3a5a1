"""Compiled passes of a hidden Markov chain. A run begins wherever `depth` is 0.

The work is done in the precision of the likelihoods.
"""

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._compile import compiled, vectorised


def forward(
    likelihoods: Floats, depth: Integers, transitions: Floats, initial: Floats
) -> tuple[Floats, Floats]:
    """Each row's chances of the states before it is seen, and its likelihood."""
    kind = likelihoods.dtype
    before, totals = np.zeros(likelihoods.shape, kind), np.zeros(len(likelihoods), kind)
    _filter(likelihoods, depth, transitions.astype(kind), initial.astype(kind), before, totals)
    return before, totals


def backward(
    likelihoods: Floats, depth: Integers, transitions: Floats, before: Floats, totals: Floats
) -> tuple[Floats, Floats]:
    """Each row's chances given its whole run, and the expected number of each transition."""
    after = before * likelihoods
    after /= totals[:, None]
    chances, surprises = np.zeros_like(after), np.zeros_like(after)
    _smooth(after, before, depth, transitions.T.astype(after.dtype, "C"), chances, surprises)
    return chances, transitions * (after[:-1].T @ surprises[1:])


@vectorised
def _filter(
    likelihoods: Floats,
    depth: Integers,
    transitions: Floats,
    initial: Floats,
    before: Floats,
    totals: Floats,
) -> None:
    for row in range(len(before)):
        if depth[row] == 0 or totals[row - 1] <= 0:
            for state in range(len(initial)):
                before[row, state] = initial[state]
        else:
            for last in range(len(initial)):
                after = before[row - 1, last] * likelihoods[row - 1, last] / totals[row - 1]
                for state in range(len(initial)):
                    before[row, state] += after * transitions[last, state]
        for state in range(len(initial)):
            totals[row] += before[row, state] * likelihoods[row, state]


@vectorised
def _smooth(
    after: Floats,
    before: Floats,
    depth: Integers,
    arrivals: Floats,
    chances: Floats,
    surprises: Floats,
) -> None:
    """A surprise is a state's chance given the whole run, over that given the past."""
    for row in range(len(after) - 1, -1, -1):
        is_last = row + 1 == len(after) or depth[row + 1] == 0
        for later in range(0 if is_last else len(arrivals)):
            surprise = surprises[row + 1, later]
            for state in range(len(arrivals)):
                chances[row, state] += surprise * arrivals[later, state]
        for state in range(len(arrivals)):
            chances[row, state] = after[row, state] * (1 if is_last else chances[row, state])
            if depth[row] and before[row, state] > 0:
                surprises[row, state] = chances[row, state] / before[row, state]


@compiled
def walk(thresholds: Floats, first: int, uniforms: Floats) -> Floats:
    """A path of states, from the cumulative sums of each row of transitions."""
    path = np.empty(len(uniforms))
    state = first
    for step in range(len(uniforms)):
        following = 0
        while following < len(thresholds) - 1 and uniforms[step] > thresholds[state, following]:
            following += 1
        path[step] = state = following
    return path
