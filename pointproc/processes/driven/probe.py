"""An adaptive model's rate at even points of a recording, from which its curves are read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.covariates.features import Feature, RadialBasis
from pointproc.covariates.points import TimePoints
from pointproc.processes import IntensityProcess
from pointproc.processes.driven.gain import Gain, GainSpec, segments_of
from pointproc.processes.driven.history import SLOW_EXCESS
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.processes.laws import hazard_of
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table

_MOMENTS, _MOMENTS_WITH_FILTERS = 20_000, 60_000  # a filter's rate comes in brief peaks
_MOST_SPIKES = 60_000


@dataclass(frozen=True, eq=False)
class FittedRates:
    """`rates` and `log_gains` have a row for the model, and then one for each fold's members."""

    points: TimePoints
    spikes: TimePoints  # those at which the model's inputs are known, or an even share of very many
    seconds_each: float  # that a moment stands for, in that share of the recording
    design: GainSpec
    gain: Gain | None
    columns: Floats  # the networks' own
    rates: Floats
    log_gains: Floats

    @classmethod
    def of(cls, process: IntensityProcess, train: Train) -> "FittedRates":
        """From an `AdaptiveProcess`, leaving out its gain from the long past."""
        model = cast(AdaptiveProcess, process)
        return train.memo.get("probe", lambda: cls._of(model, whole_table(train)), model)

    @classmethod
    def _of(cls, model: AdaptiveProcess, table: IntervalTable) -> "FittedRates":
        has_filters = model.gain is not None and any(f.lag for f in model.gain.design.features)
        count = _MOMENTS_WITH_FILTERS if has_filters else _MOMENTS
        rows, elapsed = table.even_moments(count)
        hazard = hazard_of(model.law.law_at(table, rows, elapsed))
        design = GainSpec((), {}, table.mean_wait, 0, 0.0)
        columns, log_gains = np.empty((count, 0)), np.zeros((2, count))
        if (gain := model.gain) is not None:
            design = gain.design
            steps = segments_of(model.law, gain.cells, table, rows, gain.cells.holding(elapsed))
            raw, known = design.columns(table, steps)
            columns = gain.scaling(raw)
            points = design.points(table, steps)
            log_gains = gain.level + floats(list(_by_each(gain, columns, points)))[:, known]
            rows, elapsed, hazard, columns = (
                rows[known],
                elapsed[known],
                hazard[known],
                columns[known],
            )
        fired = np.flatnonzero(table.fired)
        share = min(_MOST_SPIKES / max(len(fired), 1), 1)
        fired = fired[np.arange(len(fired)) * 0.618034 % 1 < share]
        spikes = TimePoints(table, fired, table.intervals[fired], design.lookahead)
        fired = fired[spikes.known(design.kinds)]
        return cls(
            TimePoints(table, rows, elapsed, design.lookahead),
            TimePoints(table, fired, table.intervals[fired], design.lookahead),
            float(share * table.watched.sum() / count),
            design,
            gain,
            columns,
            hazard * np.exp(log_gains),
            log_gains,
        )

    def features_of(self, name: str) -> list[Feature]:
        """An input's features, in the order in which they were chosen."""
        return [feature for feature in self.design.features if feature.input == name]

    def lag_of(self, name: str) -> float:
        """How late an input acts; 0 if it does so mostly through a field in its present value."""
        own = self.features_of(name)
        if not own or any(isinstance(feature, RadialBasis) for feature in own):
            return 0.0
        columns = self.columns[:, np.array(self.design.owners) == name]
        covariance = np.cov(self.log_gains[0], columns.T, aweights=self.rates[0])
        closeness = np.abs(covariance[0, 1:]) / np.sqrt(covariance.diagonal()[1:] + 1e-12)
        return 0.0 if own[int(closeness.argmax())].is_log_rate else own[0].lag

    def columns_without(self, name: str) -> Floats:
        """The networks' columns, but for those of one input."""
        return self.columns[:, np.array([owner != name for owner in self.design.owners], bool)]

    @property
    def swing(self) -> float:
        """The standard deviation of the log gain that the neuron's slow excitability gives."""
        slow = np.array(self.design.families) == SLOW_EXCESS
        if self.gain is None or not slow.any():
            return 0.0
        columns = self.columns[::4]
        change = self.log_gains[0, ::4] - self.gain.networks.rough.log_gain(columns * ~slow)
        covariance = np.cov(change, columns[:, slow].sum(axis=1), aweights=self.rates[0, ::4])
        # A gain that falls after many spikes is adaptation, and no change of excitability.
        return float(np.sqrt(covariance[0, 0])) if covariance[0, 1] > 0 else 0.0


def _by_each(gain: Gain, columns: Floats, points: TimePoints) -> Iterator[Floats]:
    """The networks' log gain; and then that of each fold's members, with that fold's fields."""
    networks, scaling = gain.networks.rough, gain.scaling
    yield networks.log_gain(columns)
    for fold in range(networks.n_folds):
        own = columns.copy()
        for place, feature in enumerate(gain.design.features, gain.design.n_own):
            if (version := feature.of_fold(fold)) is not feature:
                values = np.clip(version.at(points), scaling.low[place], scaling.high[place])
                own[:, place] = (values - scaling.centre[place]) / scaling.spread[place]
        yield networks.of_fold(fold).log_gain(own)
