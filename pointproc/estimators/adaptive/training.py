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
from pointproc.numerics import regression
from pointproc.processes.driven.network import INNER_UNITS, OUTER_UNITS, Networks, forward
from pointproc.trains.folds import FOLDS

_SPIKES = 64  # in a batch
_CONTROLS = 192
_MOST_ODDS = 20.0  # the weight of all controls, over that of all spikes
_STEPS_BETWEEN_CHECKS = 20
_MOST_CHECKS = 60
_MOST_ROWS_TO_CHECK = 2000
_MOST_ROWS_FOR_LINEAR = 60_000
_STRAY_SPIKES = 2.0
# Each family stops where its held-out score is highest, so the freer one's is the more optimistic.
_PRIOR_SHARES = np.array([5.0, 2.0])
_SEED = 0xADA_971FE


class _Regime(NamedTuple):
    """How one family of networks is trained."""

    linear_start: bool
    learning_rate: float
    decay: float  # this and the next are over the root of the number of spikes
    sparsity: float
    patience: int  # checks without a gain


_REGIMES = (
    _Regime(linear_start=True, learning_rate=0.01, decay=0.1, sparsity=0.0, patience=6),
    _Regime(linear_start=False, learning_rate=0.02, decay=0.05, sparsity=0.2, patience=9),
)


class _Weights(NamedTuple):
    """A family's weights, each with a first axis for its members, in the order of `Networks`."""

    linear: Any
    inner: Any
    inner_bias: Any
    outer: Any
    outer_bias: Any
    last: Any
    last_bias: Any

    def flattened(self) -> Any:
        """All of them in one vector."""
        return np.concatenate([array.ravel() for array in self])

    def views_of(self, flat: Any) -> "_Weights":
        """Views of such a vector, with the shapes of these."""
        pieces = np.split(flat, np.cumsum([array.size for array in self])[:-1])
        pairs = zip(pieces, self, strict=True)
        return _Weights._make(piece.reshape(array.shape) for piece, array in pairs)


class _HeldOut(NamedTuple):
    """A fold's spikes or its controls, thinned evenly."""

    design: Any
    fired: bool
    weight: float  # of each row, in the loss per spike


@dataclass(frozen=True)
class _TrainingData:
    design: Any  # in single precision
    fired: Flags
    fold: Integers
    controls_per_spike: float
    whole_fit: regression.Fit  # to all the folds

    @property
    def n_folds(self) -> int:
        return int(self.fold.max()) + 1

    @property
    def odds(self) -> float:
        """The weight of all controls, over that of all spikes."""
        return min(self.controls_per_spike, _MOST_ODDS)


def train(
    design: Floats,
    whole_fit: regression.Fit,
    fired: Flags,
    fold: Integers,
    controls_per_spike: float,
) -> Networks:
    """The networks, with each family's share set by how well it does on the held-out folds.

    `whole_fit` is the log-linear fit to all the folds. A column of zeros is given no weight.
    """
    rng = np.random.default_rng(_SEED)
    used = np.asarray(design.any(axis=0))
    single = np.ascontiguousarray(design[:, used], np.float32)
    data = _TrainingData(single, fired, fold, controls_per_spike, whole_fit.of_columns(used))
    trained = [_descend(regime, data, rng) for regime in _REGIMES]
    both = _Weights._make(floats(arrays) for arrays in zip(*trained, strict=True))
    weights = tuple(
        both._replace(linear=_widened(both.linear, used), inner=_widened(both.inner, used))
    )
    alone = [Networks(weights, shares, -30, 30) for shares in np.eye(2)]
    some = slice(None, None, 1 + len(design) // _MOST_ROWS_FOR_LINEAR)
    first, second = (np.exp(each.held_out(design[some], fold[some])) for each in alone)

    def objective(share: float) -> float:
        gain = share * first + (1 - share) * second
        held_out = np.where(fired[some], np.log(gain), -gain / controls_per_spike).sum()
        return float(held_out + _PRIOR_SHARES @ np.log([share, 1 - share]))

    share = max(np.linspace(0.05, 0.95, 10).tolist(), key=objective)
    seen = np.log(share * first + (1 - share) * second)
    return Networks(weights, floats([share, 1 - share]), *_limits(seen, fired))


def log_linear(
    design: Floats,
    whole_fit: regression.Fit,
    fired: Flags,
    fold: Integers,
    controls_per_spike: float,
) -> Networks:
    """As `train`, but for one family that has only the linear part."""
    used = np.asarray(design.any(axis=0))
    fit = whole_fit.of_columns(used)
    members = regression.without_each(design[:, used], fired, fold, controls_per_spike, fit, FOLDS)
    slopes = _widened(members[None, :, :-1, None], used)
    levels = members[None, :, -1:, None]

    def empty(n_inputs: int, n_outputs: int) -> Floats:
        return np.zeros((1, FOLDS, n_inputs, n_outputs))

    weights = _Weights(
        linear=slopes,
        inner=empty(len(used), 0),
        inner_bias=empty(1, 0),
        outer=empty(0, 0),
        outer_bias=empty(1, 0),
        last=empty(0, 1),
        last_bias=levels,
    )
    seen = design @ slopes.mean(axis=1).ravel().astype(design.dtype) + levels.mean()
    return Networks(tuple(weights), np.ones(1), *_limits(seen, fired))


def _widened(layer: Floats, used: Flags) -> Floats:
    """A first layer for all the columns, from that for those which are used."""
    found = np.zeros((*layer.shape[:2], len(used), layer.shape[3]))
    found[:, :, used] = layer
    return found


def _limits(seen: Floats, fired: Flags) -> tuple[float, float]:
    """The range of a log gain. However silent the neuron has been, a stray spike may yet come."""
    return float(max(seen.min(), np.log(_STRAY_SPIKES / fired.sum()))), float(seen.max())


def _descend(regime: _Regime, data: _TrainingData, rng: np.random.Generator) -> _Weights:
    """Adam with weight decay. What is checked and kept is a running average of the weights."""
    from pointproc.estimators.adaptive import loops

    start = _start(regime, data, rng)
    flat = start.flattened().astype(np.float32)
    weights = start.views_of(flat)
    decay = _decay(regime, data, weights)
    sparsity = float(regime.sparsity / np.sqrt(data.fired.sum()))
    pools = [
        [np.flatnonzero((data.fold != fold) & (data.fired == kind)) for kind in (True, False)]
        for fold in range(data.n_folds)
    ]
    held_out = [_rows_to_check(data, fold) for fold in range(data.n_folds)]
    momentum = np.zeros_like(flat)
    mean_square = np.zeros_like(flat)
    average = flat.copy()
    best = flat.copy()
    lowest = _loss(weights, held_out, data.odds)
    waited = step = 0
    for _ in range(_MOST_CHECKS):
        for rows in _batches(pools, rng):
            step += 1
            gradient = _gradient(weights, data.design.take(rows, axis=0), data.odds, sparsity)
            loops.adam(
                flat, gradient, decay, momentum, mean_square, average, step, regime.learning_rate
            )
        loss = _loss(weights.views_of(average), held_out, data.odds)
        waited = 0 if loss < lowest - 1e-3 else waited + 1
        if loss < lowest:
            best = average.copy()
            lowest = loss
        if waited >= regime.patience:
            break
    return weights.views_of(best)


def _start(regime: _Regime, data: _TrainingData, rng: np.random.Generator) -> _Weights:
    """Random hidden layers that add nothing yet. The log gain is 0, or the log-linear fit's."""

    def drawn(n_inputs: int, n_outputs: int, spread: float) -> Floats:
        return spread * rng.standard_normal((data.n_folds, n_inputs, n_outputs))

    width = data.design.shape[1]
    weights = _Weights(
        linear=drawn(width, 1, spread=0),
        inner=drawn(width, INNER_UNITS, spread=0.7 / np.sqrt(width)),
        inner_bias=drawn(1, INNER_UNITS, spread=0.3),
        outer=drawn(INNER_UNITS, OUTER_UNITS, spread=1 / np.sqrt(INNER_UNITS)),
        outer_bias=drawn(1, OUTER_UNITS, spread=0.1),
        last=drawn(OUTER_UNITS, 1, spread=0),
        last_bias=drawn(1, 1, spread=0),
    )
    if regime.linear_start:
        members = regression.without_each(
            data.design, data.fired, data.fold, data.controls_per_spike, data.whole_fit, FOLDS
        )
        weights.linear[:] = members[:, :-1, None]
        weights.last_bias[:] = members[:, -1:, None]
    return weights


def _decay(regime: _Regime, data: _TrainingData, weights: _Weights) -> Any:
    """Each weight's ridge in the loss per spike, as one vector. The biases have none."""
    n_spikes = data.fired.sum()
    of_layers = regime.decay / np.sqrt(n_spikes)
    of_linear = data.whole_fit.ridges / (0.8 * n_spikes)  # a member sees four fifths of them
    if not regime.linear_start:
        of_linear = np.maximum(of_linear, of_layers)
    decay = _Weights._make(np.zeros_like(array) for array in weights)
    decay.linear[:] = of_linear[:, None]
    for layer in (decay.inner, decay.outer, decay.last):
        layer[:] = of_layers
    return decay.flattened()


def _gradient(weights: _Weights, design: Any, odds: float, sparsity: float) -> Any:
    """Of the logistic loss per spike, on a batch of spikes followed by controls, as one vector."""
    log_gain, inner, outer = forward(weights, design)
    at_output = special.expit(np.maximum(log_gain - float(np.log(odds)), -20))[..., None]
    at_output[:, :_SPIKES] = (at_output[:, :_SPIKES] - 1) / _SPIKES
    at_output[:, _SPIKES:] *= odds / _CONTROLS
    at_outer = at_output * weights.last.mT
    at_outer *= outer > 0
    at_inner = at_outer @ np.ascontiguousarray(weights.outer.mT)
    at_inner *= inner > 0
    of_inner = design.mT @ at_inner
    if sparsity:  # a group lasso on each column's weights
        norms = np.sqrt((weights.inner**2).sum(axis=2, keepdims=True)) + 1e-3
        of_inner += weights.inner * (sparsity / norms)
    ones = np.ones((1, design.shape[1]), np.float32)
    gradient = _Weights(
        linear=design.mT @ at_output,
        inner=of_inner,
        inner_bias=ones @ at_inner,
        outer=inner.mT @ at_outer,
        outer_bias=ones @ at_outer,
        last=outer.mT @ at_output,
        last_bias=ones @ at_output,
    )
    return gradient.flattened()


def _batches(pools: list[list[Integers]], rng: np.random.Generator) -> Integers:
    """Rows by step and member: some spikes, and then some controls."""
    by_member = []
    for spikes, controls in pools:
        drawn = [spikes[rng.integers(len(spikes), size=(_STEPS_BETWEEN_CHECKS, _SPIKES))]]
        drawn.append(controls[rng.integers(len(controls), size=(_STEPS_BETWEEN_CHECKS, _CONTROLS))])
        by_member.append(np.hstack(drawn))
    return np.stack(by_member, axis=1)


def _rows_to_check(data: _TrainingData, fold: int) -> list[_HeldOut]:
    """A fold's spikes, and its controls."""
    found = []
    for fired, weight in ((True, 1.0), (False, data.odds / data.controls_per_spike)):
        rows = np.flatnonzero((data.fold == fold) & (data.fired == fired))
        stride = 1 + len(rows) // _MOST_ROWS_TO_CHECK
        design = data.design[rows[::stride]]
        found.append(_HeldOut(design, fired, weight * stride / data.fired.sum()))
    return found


def _loss(weights: _Weights, held_out: list[list[_HeldOut]], odds: float) -> float:
    """The logistic loss per spike, of each member on its own fold."""
    total = 0.0
    for member, kinds in enumerate(held_out):
        own = [array[member] for array in weights]
        for rows in kinds:
            log_gain, _, _ = forward(own, rows.design)
            log_odds = log_gain - np.log(odds)
            total += rows.weight * np.logaddexp(0, -log_odds if rows.fired else log_odds).sum()
    return float(total)
