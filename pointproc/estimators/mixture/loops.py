"""Compiled loops: EM for a Gaussian mixture on a histogram, and the features of a past."""

import math

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._compile import compiled, inner, lean

_REACH = 7.0  # standard deviations, beyond which a component is nothing beside the background
_SETTLED = 0.02  # nats


@compiled
def improve(
    x: Floats,
    counts: Floats,
    background: Floats,
    components: Floats,
    prior: float,
    least_variance: float,
    rounds: int,
) -> float:
    """Move the rows of weight, mean and variance in `components`. It gives the log likelihood."""
    weight, mean, variance = components[0], components[1], components[2]
    shares = np.empty((len(mean), len(x)))
    density = np.empty(len(x))
    score = -np.inf
    for _ in range(rounds):
        for row in range(len(x)):
            density[row] = background[row]
        for k in range(len(mean)):
            height = weight[k] / math.sqrt(2 * math.pi * variance[k])
            steepness = -0.5 / variance[k]
            for row in _within_reach(x, mean[k], variance[k]):
                offset = x[row] - mean[k]
                shares[k, row] = height * math.exp(steepness * offset * offset)
                density[row] += shares[k, row]
        before = score
        score = 0.0
        for row in range(len(x)):
            score += counts[row] * math.log(density[row])
            density[row] = counts[row] / density[row]

        total = 0.0
        for k in range(len(mean)):
            size = 1e-9
            shift = scatter = 0.0
            for row in _within_reach(x, mean[k], variance[k]):
                mass = shares[k, row] * density[row]
                offset = x[row] - mean[k]
                size += mass
                shift += mass * offset
                scatter += mass * offset * offset
            squares = scatter - shift * shift / size
            variance[k] = (squares + prior / 2) / (size + 0.5) + least_variance
            mean[k] += shift / size
            weight[k] = size
            total += size
        for k in range(len(mean)):
            weight[k] /= total
        if abs(score - before) < _SETTLED:
            break
    return score


@inner
def _within_reach(x: Floats, mean: float, variance: float) -> range:
    """The rows to which a component matters."""
    reach = _REACH * math.sqrt(variance)
    return range(_count_below(x, mean - reach), _count_below(x, mean + reach))


@inner
def _count_below(x: Floats, value: float) -> int:
    """As `numpy.searchsorted`, which takes a second to compile."""
    low = 0
    high = len(x)
    while low < high:
        middle = (low + high) // 2
        if x[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@lean
def features(table: Floats, place: Floats, wanted: Integers, found: Floats) -> None:
    """Fill the rows of `Features`. `place` has a row for each lag, counted in knots of `table`."""
    n_basis = len(table)
    for row, feature in enumerate(wanted):
        lag, kind = divmod(feature - 1, n_basis + 3)
        for past in range(found.shape[1] if feature else 0):
            if kind < n_basis:
                value = _read(table, kind, place[lag, past])
            elif kind == n_basis:
                value = _read(table, 0, place[0, past]) * _read(table, 0, place[lag, past])
            else:
                value = 0.0
                for each in range(lag + 1):
                    value += _read(table, kind - n_basis - 1, place[each, past])
                value /= math.sqrt(lag + 1)
            found[row, past] = value


@inner
def _read(table: Floats, function: int, place: float) -> float:
    cell = int(place)
    left = table[function, cell]
    right = table[function, cell + 1]
    return float(left + (place - cell) * (right - left))
