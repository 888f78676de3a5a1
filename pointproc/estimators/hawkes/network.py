"""A Hawkes network, by maximum likelihood.

Given the decays, each target's rate is linear in its baseline and branching ratios, whose
likelihood then has one maximum. The decays are climbed around that. A pair that hardly interacts
cannot fix a decay, and a free one would let it pass for the baseline. So one decay is first fitted
to the whole network, and only the pairs that clearly interact then get their own.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import InputError, warn
from pointproc._words import span_text
from pointproc.estimators.hawkes.estimator import warn_of_ticks
from pointproc.numerics.optimiser import Position, maximise
from pointproc.processes import HawkesNetwork
from pointproc.trains import Train
from pointproc.trains.observed import trial_index
from pointproc.trains.one_clock import OneClock
from pointproc.trains.whole import opened_by_spikes

_FEWEST_SPIKES = 10
_TRIED_DECAYS = np.geomspace(0.003, 10, 6)  # in mean intervals
_NEEDS_OWN_DECAY = 12.0  # a squared z-score
_CLEAR_BRANCHING = 2.5  # standard errors
_LEAST_OVERLAP = 0.9  # of a target's span, in which its sources should have been observed
_MOST_STEPS = 50
_TOLERANCE = 1e-3  # twice the nats still promised
_LEAST_INFORMATION = 1.0  # of a log decay, which keeps one that the data do not fix from straying
_SHARED = 0  # the group of the pairs that have no decay of their own
_APART = 100  # lengths of a trial, between those that are laid end to end


class _Unit(NamedTuple):
    """On the network's one clock."""

    spikes: Floats
    asked: Floats  # the spikes that are scored, then the windows' starts, then their stops
    n_windows: int
    duration: float


class _Target(NamedTuple):
    """One unit's fit. Its parameters are its baseline, each branching, and then each log decay."""

    linear: Floats  # all but the decays
    value: float
    decay_gradient: Floats  # by source, with respect to the log decay
    scores: Floats  # the derivatives of the log rate, with a column for each spike
    rates: Floats

    @property
    def baseline(self) -> float:
        return float(self.linear[0])

    @property
    def branching(self) -> Floats:
        return self.linear[1:]

    @property
    def is_used(self) -> Flags:
        return self.linear > 0

    def of_decays(self) -> tuple[Floats, Floats]:
        """The information on the log decays, if the rest follow them; and how those follow."""
        information = self.scores @ self.scores.T
        count = len(self.linear)
        used = np.flatnonzero(self.is_used)
        crossed = information[used, count:]
        follows = np.zeros((count, count - 1))
        follows[used] = np.linalg.pinv(information[np.ix_(used, used)], hermitian=True) @ crossed
        return information[count:, count:] - crossed.T @ follows[used], follows


def fit_network(trains: Mapping[str, Train], allowed: Flags) -> HawkesNetwork:
    """`allowed[source, target]` says which branching ratios may be above 0."""
    _require_together(trains)
    network = _NetworkLikelihood(_on_one_clock(trains), allowed)
    groups = np.full(allowed.shape, _SHARED)  # which of the decays each pair has
    logs, targets = network.climbed(np.log([network.best_tried_decay()]), groups, None)
    while True:
        apart = _clear_pairs(targets, groups, np.exp(logs[_SHARED]))
        apart = apart or network.with_own_decays(targets, groups)
        if not apart:
            break
        for pair, decay in apart.items():
            groups[pair] = len(logs)
            logs = np.r_[logs, (logs[_SHARED] + np.log(decay)) / 2]
        logs, targets = network.climbed(logs, groups, targets)
    baselines = {name: target.baseline for name, target in zip(trains, targets, strict=True)}
    branching = np.transpose([target.branching for target in targets])
    decays = np.exp(logs[groups])
    if np.abs(np.linalg.eigvals(branching)).max() >= 1:
        warn(
            "The fitted network would explode. Rates that rise through a recording look like that."
        )
    if branching.any():
        warn_of_ticks(decays[branching > 0].min(), max(t.clock_tick for t in trains.values()))
    errors = _standard_errors(targets, groups, decays)
    errors["branching"][~allowed] = errors["decay"][groups == _SHARED] = np.nan
    return HawkesNetwork(baselines, branching, decays, standard_errors=errors)


def _require_together(trains: Mapping[str, Train]) -> None:
    """A source counts as silent whenever it was not observed."""
    starts = {name: train.parts[0].start for name, train in trains.items()}
    stops = {name: train.parts[-1].stop for name, train in trains.items()}
    last_to_start = max(starts, key=lambda name: starts[name])
    first_to_stop = min(stops, key=lambda name: stops[name])
    start = starts[last_to_start]
    stop = stops[first_to_stop]
    if stop <= start:
        raise InputError(
            f"The units {first_to_stop!r} and {last_to_start!r} were not recorded together; give "
            "units of one session."
        )
    if stop - start < _LEAST_OVERLAP * (max(stops.values()) - min(starts.values())):
        warn(
            f"All the units were observed only {span_text(start, stop)}, and outside that some "
            "count as silent, which biases the fit. Cut them with train.between(start, stop)."
        )


def _clear_pairs(
    targets: list[_Target], groups: Integers, decay: float
) -> dict[tuple[int, int], float]:
    """Those that still share this decay, though their branching is clearly above 0."""
    branching = np.transpose([target.branching for target in targets])
    errors = _standard_errors(targets, groups, np.ones(groups.shape))["branching"]
    is_clear = (branching > _CLEAR_BRANCHING * errors) & (groups == _SHARED)
    return {(int(source), int(target)): decay for source, target in np.argwhere(is_clear)}


def _on_one_clock(trains: Mapping[str, Train]) -> list[_Unit]:
    """Aligned trials are laid end to end, too far apart to feel each other."""
    clock = OneClock.of(trains.values())
    clock = replace(clock, room=_APART * clock.span)
    units = []
    for name, train in trains.items():
        if train.n_spikes < _FEWEST_SPIKES:
            raise InputError(
                f"Unit {name!r} has {train.n_spikes} spikes, and a fit needs {_FEWEST_SPIKES}; "
                "leave it out."
            )
        part = trial_index(train)
        spikes, windows = clock.spikes(train), clock.windows(train)
        opens = opened_by_spikes(train.parts)[part] & (np.diff(part, prepend=-1) > 0)
        asked = np.r_[spikes[~opens], windows.ravel()]
        units.append(_Unit(spikes, asked, len(train.parts), train.duration))
    return units


class _Excitation(NamedTuple):
    """What a source adds to a target's rate, at a branching of 1. Slopes are by the log decay."""

    at_spikes: Floats
    integral: float
    slopes: Floats
    integral_slope: float


class _NetworkLikelihood:
    """The likelihood of some units."""

    def __init__(self, units: list[_Unit], allowed: Flags) -> None:
        self._units, self._allowed = units, allowed
        mean = np.median([unit.duration / len(unit.spikes) for unit in units])
        window = np.median([unit.duration / unit.n_windows for unit in units])
        self._tried = np.unique(np.minimum(mean * _TRIED_DECAYS, window / 4))
        self._shortest = self._tried[0] / 100
        self._longest = window

    def _kernel(self, source: int, target: int, decay: float) -> _Excitation:
        from pointproc.estimators.hawkes.loops import kernel_at

        unit = self._units[target]
        n_scored = len(unit.asked) - 2 * unit.n_windows
        if not self._allowed[source, target]:
            return _Excitation(np.zeros(n_scored), 0.0, np.zeros(n_scored), 0.0)
        spikes = self._units[source].spikes
        _, trace, lagged = kernel_at(spikes, unit.asked[:n_scored], decay)
        edges = unit.asked[n_scored:].reshape(2, -1).T.ravel()
        count, left, lagged_left = kernel_at(spikes, edges, decay)
        signs = np.tile([-1.0, 1.0], unit.n_windows)
        return _Excitation(
            at_spikes=trace / decay,
            integral=float((count - left) @ signs),
            slopes=(lagged - trace) / decay,
            integral_slope=float(-lagged_left @ signs),
        )

    def _fitted(self, target: int, decays: Floats, start: Floats | None) -> _Target:
        kernels = [self._kernel(source, target, decay) for source, decay in enumerate(decays)]
        at_spikes, integrals, slopes, integral_slopes = map(floats, zip(*kernels, strict=True))
        columns = np.vstack([np.ones(at_spikes.shape[1]), at_spikes])
        totals = np.r_[self._units[target].duration, integrals]
        linear = _best_weights(columns, totals, start)
        rates = linear @ columns
        branching = linear[1:]
        decay_scores = branching[:, None] * slopes / rates
        decay_gradient = decay_scores.sum(axis=1) - branching * integral_slopes
        value = np.log(rates).sum() - linear @ totals
        scores = np.vstack([columns / rates, decay_scores])
        return _Target(linear, value, decay_gradient, scores, rates)

    def all_fitted(self, decays: Floats, starts: list[_Target] | None) -> list[_Target]:
        """Every target's fit, given the decays by source and target."""
        return [
            self._fitted(target, own, starts[target].linear if starts else None)
            for target, own in enumerate(decays.T)
        ]

    def best_tried_decay(self) -> float:
        """The one of a few that suits the whole network best."""
        fits = (self.all_fitted(np.full(self._allowed.shape, x), None) for x in self._tried)
        return float(self._tried[np.argmax(list(map(_total, fits)))])

    def climbed(
        self, logs: Floats, groups: Integers, starts: list[_Target] | None
    ) -> tuple[Floats, list[_Target]]:
        """The log decays at the nearest maximum, by Fisher's scoring, and the fits there."""
        low = np.full(len(logs), np.log(self._shortest))
        high = np.full(len(logs), np.log(self._longest))
        if len(logs) > 1:  # the weak pairs that are left cannot fix the shared one
            low[_SHARED] = high[_SHARED] = logs[_SHARED]
        start = _Profile(self, groups, np.clip(logs, low, high), starts)
        best = maximise(start, _TOLERANCE, _MOST_STEPS, low, high).position
        return best.point, best.targets

    def with_own_decays(
        self, targets: list[_Target], groups: Integers
    ) -> dict[tuple[int, int], float]:
        """For each target, the source that most clearly needs another decay, if any; and which."""
        found = {}
        for place, target in enumerate(targets):
            is_shared = groups[:, place] == _SHARED
            in_use = target.scores[np.r_[target.is_used, (target.branching > 0) & ~is_shared]]
            inverse = np.linalg.pinv(in_use @ in_use.T, hermitian=True)
            best = _NEEDS_OWN_DECAY
            sources = np.flatnonzero(is_shared & self._allowed[:, place]).tolist()
            for source, decay in product(sources, self._tried.tolist()):
                kernel = self._kernel(source, place, decay)
                own = kernel.at_spikes / target.rates
                score = own.sum() - kernel.integral
                crossed = in_use @ own
                variance = (1 + 1e-6) * (own @ own) - crossed @ inverse @ crossed + 1e-300
                # A pair without excitation cannot have less, and a rare lag's score is skewed.
                is_possible = (score > 0 or target.branching[source] > 0) and variance > 1e-200
                evidence = score**2 / (variance + 0.1 * abs(score) * own.max())
                if is_possible and evidence > best:
                    best = evidence
                    found[place] = source, decay
        return {(source, place): decay for place, (source, decay) in found.items()}


class _Profile(Position):
    """The likelihood at some log decays, with the other parameters at their best for those."""

    def __init__(
        self,
        network: _NetworkLikelihood,
        groups: Integers,
        point: Floats,
        starts: list[_Target] | None,
    ) -> None:
        self._network = network
        self._groups = groups
        self.point = point
        self.targets = network.all_fitted(np.exp(point[groups]), starts)
        self.value = _total(self.targets)

    def moved_to(self, point: Floats) -> Self:
        return type(self)(self._network, self._groups, point, self.targets)

    def derivatives(self) -> tuple[Floats, Floats]:
        by_pair = np.transpose([target.decay_gradient for target in self.targets])
        gradient = floats(np.bincount(self._groups.ravel(), by_pair.ravel()))
        return gradient, _information(self.targets, self._groups)


def _total(targets: list[_Target]) -> float:
    return sum(target.value for target in targets)


def _best_weights(columns: Floats, totals: Floats, start: Floats | None) -> Floats:
    """The weights, none below 0, that maximise sum(log(weights @ columns)) - weights @ totals."""
    flat = columns.shape[1] / totals[0]
    least = np.r_[1e-6 * flat, np.zeros(len(totals) - 1)]
    weights = np.r_[flat, least[1:]] if start is None else start
    for _ in range(_MOST_STEPS):
        scores = columns / (weights @ columns)
        gradient = scores.sum(axis=1) - totals
        information = scores @ scores.T
        jitter = 1e-9 * (information.diagonal() + totals**2 / columns.shape[1]) + 1e-30
        # Newton's step under the limits is a problem of non-negative least squares.
        root = np.linalg.cholesky(information + np.diag(jitter)).T
        aim = root @ (weights - least) + np.linalg.solve(root.T, gradient)
        step = least + optimize.nnls(root, aim)[0] - weights
        # No spike's rate may fall by more than this share at once, which keeps each step uphill.
        fall = -(step @ scores).min()
        weights = weights + step / max(1, fall / 0.6)
        if step @ gradient < _TOLERANCE / 10:
            break
    return floats(np.where(weights > 1e-12, weights, least))


def _information(targets: list[_Target], groups: Integers) -> Floats:
    """On the log decays that the pairs share."""
    found = _LEAST_INFORMATION * np.eye(groups.max() + 1)
    for target, own in zip(targets, groups.T, strict=True):
        information, _ = target.of_decays()
        np.add.at(found, np.ix_(own, own), information)
    return floats(found)


def _standard_errors(targets: list[_Target], groups: Integers, decays: Floats) -> dict[str, Floats]:
    """From the information, allowing for what is not known of the decays."""
    of_logs = np.linalg.inv(_information(targets, groups))
    variances = []
    for target, own in zip(targets, groups.T, strict=True):
        scores = target.scores[: len(target.linear)]
        _, follows = target.of_decays()
        given_decays = np.linalg.pinv(scores @ scores.T, hermitian=True).diagonal()
        variances.append(given_decays + (follows @ of_logs[np.ix_(own, own)] * follows).sum(axis=1))
    errors = np.sqrt(variances).T
    of_decays = decays * np.sqrt(of_logs.diagonal())[groups]
    return {"baseline": errors[0], "branching": errors[1:], "decay": of_decays}
