"""Compiled passes of a hidden Markov chain. A run begins wherever `depth` is 0."""

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._compile import compiled


@compiled
def forward(
    likelihoods: Floats, depth: Integers, transitions: Floats, initial: Floats
) -> tuple[Floats, Floats]:
    """Each row's chances of the states before its interval is seen, and its likelihood."""
    count, states = likelihoods.shape
    before = np.zeros((count, states))
    totals = np.zeros(count)
    for row in range(count):
        for state in range(states):
            if depth[row] == 0 or totals[row - 1] <= 0:
                before[row, state] = initial[state]
            else:
                for last in range(states):
                    after = before[row - 1, last] * likelihoods[row - 1, last] / totals[row - 1]
                    before[row, state] += after * transitions[last, state]
            totals[row] += before[row, state] * likelihoods[row, state]
    return before, totals


@compiled
def backward(
    likelihoods: Floats, depth: Integers, transitions: Floats, before: Floats, totals: Floats
) -> tuple[Floats, Floats]:
    """Each row's chances given its whole run, and the expected number of each transition."""
    count, states = likelihoods.shape
    chances = np.zeros((count, states))
    moves = np.zeros((states, states))
    for row in range(count - 1, -1, -1):
        for state in range(states):
            after = before[row, state] * likelihoods[row, state] / totals[row]
            if row + 1 == count or depth[row + 1] == 0:
                chances[row, state] = after
                continue
            for later in range(states):
                if before[row + 1, later] > 0:
                    share = after * transitions[state, later] / before[row + 1, later]
                    chances[row, state] += share * chances[row + 1, later]
                    moves[state, later] += share * chances[row + 1, later]
    return chances, moves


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
