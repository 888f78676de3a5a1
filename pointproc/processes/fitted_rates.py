"""A model's rate at even times of a recording, from which its curves and filters are read."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import collecting, warn
from pointproc._words import time_text
from pointproc.covariates.candidates import candidates, smoothness_of, usable_inputs
from pointproc.covariates.features import Feature, present_values, standardised
from pointproc.covariates.latency import Scan
from pointproc.covariates.points import TimePoints
from pointproc.processes.laws import Model, hazard_of
from pointproc.trains import Train
from pointproc.trains.surrogates import held_steady, with_surrogates
from pointproc.trains.whole import whole_table

POINTS, POINTS_FOR_FILTERS = 20_000, 60_000  # a filter's rate comes in brief peaks
_MOST_SPIKES = 60_000
_GOLDEN = 0.618034  # steps of this ratio fall in with no rhythm
_LEAST_RATE = 1e-9  # of the mean, so that a rate of 0 has a log
_MOST_FEATURES, _MOST_VALUES = 8, 20_000_000
_WORTH_A_FEATURE = 0.02  # of the variance that the input gives the log rate
_LAGS_TRIED, _MOST_FAR_LAGS = 21, 1000
_POINTS_FOR_LAGS, _VALUE_BINS = 5000, 12
_MOSTLY, _HARDLY = 0.5, 0.2  # shares of an effect that a description of it explains


class Reading(NamedTuple):
    """How a model reads a signal: how late, and whether on lines between its samples."""

    lag: float = 0.0
    interpolated: bool = False

    def values(self, points: TimePoints, name: str) -> Floats:
        """A column for each channel."""
        return present_values(points.earlier_by(self.lag), name, interpolated=self.interpolated)


@dataclass(frozen=True, eq=False)
class FittedRates(ABC):
    """A model's rate at some points. `log_gain` is its log, less any term that no input changes."""

    points: TimePoints  # those at which the model's inputs are known
    spikes: TimePoints  # likewise; or an even share of very many
    seconds_each: float  # that a point stands for, in that share of the recording
    mean_interval: float
    rate: Floats
    log_gain: Floats

    @property
    def swing(self) -> float:
        """The standard deviation of the log rate that a slow excitability gives, if it has one."""
        return 0.0

    @abstractmethod
    def features_of(self, name: str) -> list[Feature]:
        """The features of an input that the rate follows, the most telling first."""

    @abstractmethod
    def reading_of(self, name: str) -> Reading:
        """How the rate follows a signal's value."""

    @abstractmethod
    def columns_without(self, name: str) -> tuple[Floats, Floats]:
        """Columns that stand for all that moves the log rate apart from this input: at the points,
        and at the spikes."""


def spikes_beside(
    points: TimePoints, n_drawn: int, kinds: dict[str, str]
) -> tuple[TimePoints, float]:
    """The `spikes` and `seconds_each` for points that are among `n_drawn` even ones."""
    spikes = TimePoints.at_spikes(points.table, points.lookahead)
    share = min(_MOST_SPIKES / max(len(spikes), 1), 1)
    spikes = spikes.where(np.arange(len(spikes)) * _GOLDEN % 1 < share)
    return spikes.where(spikes.known(kinds)), float(share * points.table.watched.sum() / n_drawn)


@dataclass(frozen=True, eq=False)
class RatesOfAnyModel(FittedRates):
    """Nothing is known of the model but its rate. What an input does is found by holding it steady
    while the spikes and the other inputs stay as they were."""

    model: Model
    train: Train

    @classmethod
    def of(cls, model: Model, train: Train) -> Self:
        """The rates of a model on a train."""
        table = whole_table(train)
        points = TimePoints.even(table, POINTS_FOR_FILTERS)
        rate = _rate_at(model, points)
        spikes, seconds_each = spikes_beside(points, POINTS_FOR_FILTERS, {})
        return cls(points, spikes, seconds_each, table.mean_wait, rate, np.log(rate), model, train)

    def columns_without(self, name: str) -> tuple[Floats, Floats]:
        in_time = self._log_rate_without(name, self.points)
        at_spikes = self._log_rate_without(name, self.spikes)
        return in_time[:, None], at_spikes[:, None]

    def _log_rate_without(self, name: str, points: TimePoints) -> Floats:
        steady = with_surrogates(self.train, {name: held_steady(self.train, name)})
        table = replace(points.table, windows=steady.parts)
        return floats(np.log(_rate_at(self.model, TimePoints(table, points.rows, points.elapsed))))

    def features_of(self, name: str) -> list[Feature]:
        features, share = self._best_features(name, self._effect_of(name))
        if share < _MOSTLY:
            warn(
                f"The recent past of {name!r} explains only {share:.0%} of what it does to this "
                "model's rate, so a filter misses most of that. It may act later than is drawn, or "
                "ahead of time; pp.tuning gives its lag."
            )
        return features

    def reading_of(self, name: str) -> Reading:
        """The one whose values tell the most of the signal's effect. A lead is a lag below 0."""
        effect = self._effect_of(name)
        given = self.train.parts[0].inputs[name]
        if not effect.any():
            return Reading()
        step = given.record.step
        some = np.arange(len(effect)) % (1 + len(effect) // _POINTS_FOR_LAGS) == 0
        points = self.points.where(some)

        def explained(reading: Reading) -> float:
            channels = reading.values(points, name).T
            return sum(_between_bins(values, effect[some], self.rate[some]) for values in channels)

        def best_near(lags: Sequence[float], reach: float) -> Reading:
            around = np.add.outer(lags, reach * np.linspace(-1, 1, _LAGS_TRIED))
            in_steps = sorted(set(np.round(around / step).ravel().tolist()), key=abs)
            ways = [False] if given.kind == "angle" else [False, True]
            return max(
                (Reading(k * step + 0.0, way) for k in in_steps for way in ways), key=explained
            )

        # First near the lags of the features that follow the effect, and then at any lag.
        smooth = smoothness_of(given, 0)
        features, _ = self._best_features(name, effect)
        near = [best_near([each.lag], each.detail) for each in features[:3] if each.lag]
        usual = max([best_near([0.0], smooth), *near], key=explained)
        if explained(usual) >= _MOSTLY:
            return usual
        count = int(min(self.train.duration / 4 / smooth, _MOST_FAR_LAGS))
        rough = max((Reading(k * smooth) for k in range(-count, count + 1)), key=explained)
        far = best_near([rough.lag], smooth)
        # A rhythm is as well explained a cycle later, so a far lag must be clearly the better.
        best = far if _MOSTLY * explained(far) > explained(usual) else usual
        if explained(best) < _HARDLY:
            warn(
                f"The value of {name!r}, at any lag up to {time_text(count * smooth)}, explains "
                "little of what it does to this model's rate. It may act through its course, "
                "which pp.response shows, or later still."
            )
        return best

    def _effect_of(self, name: str) -> Floats:
        """What the input adds to the log rate at each point, about its mean."""
        effect = self.log_gain - self._log_rate_without(name, self.points)
        return floats(effect - np.average(effect, weights=self.rate))

    def _best_features(self, name: str, effect: Floats) -> tuple[list[Feature], float]:
        """By forward selection, in a regression of the effect that is weighted by the rate; and
        the share of it that they explain."""
        if not effect.any():
            return [], 1.0
        with collecting():  # an input that says nothing has no features
            kinds = {key: kind for key, kind in usable_inputs(self.train).items() if key == name}
        offered = [each for each in candidates(Scan(self.train), kinds) if each.input == name]
        stride = 1 + len(offered) * len(effect) // _MOST_VALUES
        some = np.arange(len(effect)) % stride == 0
        weights = self.rate[some] / self.rate[some].sum()
        columns = floats(standardised(offered, self.points.where(some)))
        columns = (columns - (columns @ weights)[:, None]) * np.sqrt(weights)
        target = effect[some] * np.sqrt(weights)
        chosen: list[Feature] = []
        share = 0.0
        while offered and len(chosen) < _MOST_FEATURES:
            sizes = np.einsum("ij,ij->i", columns, columns) + 1e-6
            explained = (columns @ target) ** 2 / sizes
            best = int(explained.argmax())
            if explained[best] <= _WORTH_A_FEATURE * (target @ target):
                break
            chosen.append(offered[best])
            share += explained[best] / (target @ target)
            columns -= np.outer(columns @ columns[best] / sizes[best], columns[best])
        return chosen, float(share)


def _rate_at(model: Model, points: TimePoints) -> Floats:
    rate = hazard_of(model.law_at(points.table, points.rows, points.elapsed))
    mean = 1 / points.table.mean_wait
    return floats(np.clip(np.nan_to_num(rate), _LEAST_RATE * mean, mean / _LEAST_RATE))


def _between_bins(values: Floats, outcome: Floats, weights: Floats) -> float:
    """The share of an outcome's weighted variance that bins of some values explain."""
    edges = np.quantile(values, np.linspace(0, 1, _VALUE_BINS + 1)[1:-1])
    bins = edges.searchsorted(values)
    centred = outcome - np.average(outcome, weights=weights)
    sums = np.bincount(bins, weights * centred)
    between = (sums**2 / (np.bincount(bins, weights) + 1e-300)).sum()
    return float(between / (weights @ centred**2 + 1e-300))
