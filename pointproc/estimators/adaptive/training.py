"""Training the networks to tell spikes from controls.

Each member is trained without its own fold, and a family stops where its summed loss on those
folds is lowest. There are two families, which err in different ways: one starts from the
log-linear fit, and the other starts flat and is pressed to use few columns.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc.numerics import regression as linear
from pointproc.processes.driven.network import INNER_UNITS, OUTER_UNITS, Networks, forward
from pointproc.trains.folds import FOLDS

_SPIKES, _CONTROLS = 64, 192  # in a batch
_MOST_ODDS = 20.0  # the weight of all controls, over that of all spikes
_STEPS_BETWEEN_CHECKS = 20
_MOST_CHECKS = 60
_MOST_ROWS_TO_CHECK = 2000
_MOST_ROWS_FOR_LINEAR = 60_000
_STRAY_SPIKES = 2.0
# Each family stops where the held-out folds flatter it most, and the freer one gains more by that.
_PRIOR_SHARES = np.array([5.0, 2.0])
_SEED = 0xADA_971FE


class _Family(NamedTuple):
    linear_start: bool
    learning_rate: float
    decay: float  # this and the next are over the root of the number of spikes
    sparsity: float
    patience: int  # checks without a gain


_FAMILIES = (_Family(True, 0.01, 0.1, 0.0, 6), _Family(False, 0.02, 0.05, 0.2, 9))


@dataclass(frozen=True)
class _Data:
    design: Any  # in single precision
    fired: Flags
    fold: Integers
    odds: float
    control_weight: float
    whole_fit: linear.Fit  # to all the folds

    @property
    def n_folds(self) -> int:
        return int(self.fold.max()) + 1


def train(
    design: Floats, whole_fit: linear.Fit, fired: Flags, fold: Integers, controls_per_spike: float
) -> Networks:
    """The networks, with each family's share set by how well it does on the held-out folds.

    `whole_fit` is the log-linear fit to all the folds. A column of zeros is given no weight.
    """
    odds, rng = min(controls_per_spike, _MOST_ODDS), np.random.default_rng(_SEED)
    used = np.asarray(design.any(axis=0))
    single = np.ascontiguousarray(design[:, used], np.float32)
    data = _Data(single, fired, fold, odds, odds / controls_per_spike, whole_fit.of_columns(used))
    trained = [_descend(family, data, rng) for family in _FAMILIES]
    layers = [floats(arrays) for arrays in zip(*trained, strict=True)]
    weights = (_widened(layers[0], used), _widened(layers[1], used), *layers[2:])
    alone = [Networks(weights, shares, -30, 30) for shares in np.eye(2)]
    some = slice(None, None, 1 + len(design) // _MOST_ROWS_FOR_LINEAR)
    first, second = (np.exp(each.held_out(design[some], fold[some])) for each in alone)

    def merit(share: float) -> float:
        gain = share * first + (1 - share) * second
        held_out = np.where(fired[some], np.log(gain), -gain / controls_per_spike).sum()
        return float(held_out + _PRIOR_SHARES @ np.log([share, 1 - share]))

    share = max(np.linspace(0.05, 0.95, 10).tolist(), key=merit)
    seen = np.log(share * first + (1 - share) * second)
    return Networks(weights, floats([share, 1 - share]), *_limits(seen, fired))


def log_linear(
    design: Floats, whole_fit: linear.Fit, fired: Flags, fold: Integers, controls_per_spike: float
) -> Networks:
    """As `train`, but for one family that has only the linear part."""
    used = np.asarray(design.any(axis=0))
    fit = whole_fit.of_columns(used)
    members = linear.without_each(design[:, used], fired, fold, controls_per_spike, fit, FOLDS)[
        None
    ]
    slopes, levels = _widened(members[:, :, :-1, None], used), members[:, :, -1:, None]
    shapes = (len(used), 0), (1, 0), (0, 0), (1, 0), (0, 1)
    weights = (slopes, *(np.zeros((*slopes.shape[:2], *shape)) for shape in shapes), levels)
    seen = design @ slopes[0, :, :, 0].mean(axis=0).astype(design.dtype) + levels.mean()
    return Networks(weights, np.ones(1), *_limits(seen, fired))


def _widened(layer: Floats, used: Flags) -> Floats:
    """A first layer for all the columns, from that for those which are used."""
    found = np.zeros((*layer.shape[:2], len(used), layer.shape[3]))
    found[:, :, used] = layer
    return found


def _limits(seen: Floats, fired: Flags) -> tuple[float, float]:
    """The range of a log gain. However silent the neuron has been, a stray spike may yet come."""
    return float(max(seen.min(), np.log(_STRAY_SPIKES / fired.sum()))), float(seen.max())


def _descend(family: _Family, data: _Data, rng: np.random.Generator) -> list[Any]:
    """Adam with weight decay. What is checked and kept is a running average of the weights."""
    from pointproc.estimators.adaptive import loops

    flat, weights = _start(data, rng)
    root = np.sqrt(data.fired.sum())
    decay = np.zeros_like(flat)
    for view in _views(decay, weights)[1::2]:
        view[:] = family.decay / root
    ridges = np.tile(data.whole_fit.ridges, data.n_folds) / (0.8 * root**2)
    decay[: weights[0].size] = (
        ridges if family.linear_start else np.maximum(ridges, family.decay / root)
    )
    if family.linear_start:
        _fit_linear_part(weights, data)
    pools = [
        [np.flatnonzero((data.fold != fold) & (data.fired == kind)) for kind in (True, False)]
        for fold in range(data.n_folds)
    ]
    checked = [_rows_to_check(data, fold) for fold in range(data.n_folds)]
    memory = np.array([0 * flat, 0 * flat, flat])
    average = memory[2]
    best, lowest, waited, step = flat.copy(), _loss(weights, checked, data.odds), 0, 0
    for _ in range(_MOST_CHECKS):
        for rows in _batches(pools, rng):
            step += 1
            slopes = _gradients(weights, data.design.take(rows, axis=0), data.odds)
            if family.sparsity:  # a group lasso on each column's weights
                norms = np.sqrt((weights[1] ** 2).sum(axis=2, keepdims=True)) + 1e-3
                slopes[1] += weights[1] * (float(family.sparsity / root) / norms)
            gradient = np.concatenate([slope.ravel() for slope in slopes])
            loops.adam(flat, gradient, decay, memory, step, family.learning_rate)
        loss = _loss(_views(average, weights), checked, data.odds)
        waited = 0 if loss < lowest - 1e-3 else waited + 1
        if loss < lowest:
            best, lowest = average.copy(), loss
        if waited >= family.patience:
            break
    return _views(best, weights)


def _start(data: _Data, rng: np.random.Generator) -> tuple[Any, list[Any]]:
    """All the weights in one vector, and views of it. The log gain starts at 0."""
    width, inner, outer = data.design.shape[1], INNER_UNITS, OUTER_UNITS
    layers = [
        ((width, 1), 0),
        *(((width, inner), 0.7 / np.sqrt(width)), ((1, inner), 0.3)),
        *(((inner, outer), 1 / np.sqrt(inner)), ((1, outer), 0.1)),
        *(((outer, 1), 0), ((1, 1), 0)),
    ]
    arrays = [scale * rng.standard_normal((data.n_folds, *shape)) for shape, scale in layers]
    flat = np.concatenate([array.ravel() for array in arrays]).astype(np.float32)
    return flat, _views(flat, arrays)


def _views(flat: Any, like: list[Any]) -> list[Any]:
    pieces = np.split(flat, np.cumsum([array.size for array in like])[:-1])
    return [piece.reshape(array.shape) for piece, array in zip(pieces, like, strict=True)]


def _fit_linear_part(weights: list[Any], data: _Data) -> None:
    """Set each member's linear part and last bias by ridge logistic regression."""
    per_spike = data.odds / data.control_weight
    members = linear.without_each(
        data.design, data.fired, data.fold, per_spike, data.whole_fit, FOLDS
    )
    weights[0][:, :, 0], weights[-1][:, 0, 0] = members[:, :-1], members[:, -1]


def _gradients(weights: list[Any], design: Any, odds: float) -> list[Any]:
    """Of the logistic loss per spike, on a batch of spikes followed by controls."""
    log_gain, inner, outer = forward(weights, design)
    slope = special.expit(np.maximum(log_gain - float(np.log(odds)), -20))[..., None]
    slope[:, :_SPIKES] = (slope[:, :_SPIKES] - 1) / _SPIKES
    slope[:, _SPIKES:] *= odds / _CONTROLS
    at_outer = slope * weights[5].mT
    at_outer *= outer > 0
    at_inner = at_outer @ np.ascontiguousarray(weights[3].mT)
    at_inner *= inner > 0
    total = np.ones((1, design.shape[1]), np.float32)
    return [
        design.mT @ slope,
        *(design.mT @ at_inner, total @ at_inner),
        *(inner.mT @ at_outer, total @ at_outer),
        *(outer.mT @ slope, total @ slope),
    ]


def _batches(pools: list[list[Integers]], rng: np.random.Generator) -> Integers:
    """Rows by step and member: some spikes, and then some controls."""
    by_member = []
    for spikes, controls in pools:
        drawn = [spikes[rng.integers(len(spikes), size=(_STEPS_BETWEEN_CHECKS, _SPIKES))]]
        drawn.append(controls[rng.integers(len(controls), size=(_STEPS_BETWEEN_CHECKS, _CONTROLS))])
        by_member.append(np.hstack(drawn))
    return np.stack(by_member, axis=1)


def _rows_to_check(data: _Data, fold: int) -> list[tuple[Any, float]]:
    """A fold's spikes and controls, thinned evenly, each with the share that a row stands for."""
    found = []
    for kind, weight in ((True, 1.0), (False, data.control_weight)):
        rows = np.flatnonzero((data.fold == fold) & (data.fired == kind))
        stride = 1 + len(rows) // _MOST_ROWS_TO_CHECK
        found.append((data.design[rows[::stride]], weight * stride / data.fired.sum()))
    return found


def _loss(weights: list[Any], checked: list[list[tuple[Any, float]]], odds: float) -> float:
    total = 0.0
    for member, kinds in enumerate(checked):
        own = [array[member] for array in weights]
        for sign, (rows, share) in zip((-1, 1), kinds, strict=True):
            total += share * np.logaddexp(0, sign * (forward(own, rows)[0] - np.log(odds))).sum()
    return float(total)
