"""The compiled loops of the two-compartment neuron: its simulation, and its filter."""

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._compile import compiled


@compiled
def advance(
    state: Floats,
    transition: Floats,
    constants: Floats,
    noise: Floats,
    bridges: Floats,
    spikes: Floats,
    trace: Floats,
) -> tuple[int, int]:
    """Take a step for each row of `noise`, or until `spikes` is full.

    `state` is (time, dendrite, soma), and is updated. `transition` maps (dendrite, soma, 1, two
    normal draws) to the potentials a step later. `bridges` has a normal draw for each spike.
    `trace`, unless empty, takes the state after each step. Returns
    the numbers of steps and of spikes.
    """
    step, threshold, leak, coupling, sigma = constants
    time, dendrite, soma = state
    # What the dendrite (d) and the soma (s) each take of the potentials, the drive and the draws.
    d_dendrite, d_soma, d_drive, d_first, d_second = transition[0]
    s_dendrite, s_soma, s_drive, s_first, s_second = transition[1]
    fired, row = 0, 0
    while row < len(noise) and fired < len(spikes):
        first = noise[row, 0]
        second = noise[row, 1]
        next_dendrite = (
            d_dendrite * dendrite + d_soma * soma + d_drive + d_first * first + d_second * second
        )
        next_soma = (
            s_dendrite * dendrite + s_soma * soma + s_drive + s_first * first + s_second * second
        )
        crossed = next_soma >= threshold
        if crossed:
            # The soma is smooth and its slope is known at both ends, so a cubic finds the crossing.
            before = step * (coupling * (dendrite - soma) - leak * soma)
            after = step * (coupling * (next_dendrite - next_soma) - leak * next_soma)
            rise = next_soma - soma
            low = 0.0
            high = 1.0
            for _ in range(45):
                x = (low + high) / 2
                bend = (1 - x) * (before - rise) - x * (after - rise)
                if soma + x * (rise + (1 - x) * bend) < threshold:
                    low = x
                else:
                    high = x
            bridge = sigma * np.sqrt(step * high * (1 - high)) * bridges[fired]
            dendrite += high * (next_dendrite - dendrite) + bridge
            time = time + high * step
            soma = 0.0
            spikes[fired] = time
            fired += 1
        else:
            time = time + step
            dendrite = next_dendrite
            soma = next_soma
        if len(trace):
            trace[row] = (time, dendrite, threshold if crossed else soma)
        row += 1
    state[:] = (time, dendrite, soma)
    return row, fired


@compiled
def pass_on(chances: Floats, moves: Floats, place: float, found: Floats) -> None:
    """The dendrite's chances at the next spike, for an interval at `place` among the tables."""
    cell = min(int(min(place, 1e9)), len(moves) - 2)
    late = min(place - cell, 1.0)
    found[:] = 0.0
    for level in range(len(chances)):
        early_weight = (1 - late) * chances[level]
        late_weight = late * chances[level]
        for to in range(len(found)):
            found[to] += (
                early_weight * moves[cell, level, to] + late_weight * moves[cell + 1, level, to]
            )
    found /= found.sum()


@compiled
def filter_dendrite(
    likelihoods: Floats, places: Floats, depth: Integers, moves: Floats, stationary: Floats
) -> Floats:
    """The chances of the dendrite's levels at the spike that opens each row."""
    found = np.empty(likelihoods.shape)
    for row in range(len(found)):
        if depth[row] == 0:
            found[row] = stationary
        else:
            pass_on(found[row - 1] * likelihoods[row - 1], moves, places[row - 1], found[row])
    return found
