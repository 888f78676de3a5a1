"""A driven model's fitted rates. It knows its own covariates, and so need not look for them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pointproc._arrays import Floats
from pointproc.covariates.features import Feature, RadialBasis
from pointproc.covariates.points import TimePoints
from pointproc.processes import MarkovISIProcess
from pointproc.processes.driven.bins import Segments
from pointproc.processes.driven.gain import Gain
from pointproc.processes.driven.history import SLOW_EXCESS
from pointproc.processes.fitted_rates import (
    POINTS,
    POINTS_FOR_FILTERS,
    FittedRates,
    Reading,
    spikes_beside,
)
from pointproc.processes.laws import hazard_of
from pointproc.trains import Train
from pointproc.trains.whole import whole_table


@dataclass(frozen=True, eq=False)
class RatesOfAGain(FittedRates):
    """They leave out the correction from the long past."""

    law: MarkovISIProcess
    gain: Gain
    columns: Floats  # the networks' own

    @classmethod
    def of(cls, law: MarkovISIProcess, gain: Gain, train: Train) -> Self:
        """Those of a law with its gain, on a train."""
        table = whole_table(train)
        spec = gain.design
        count = POINTS_FOR_FILTERS if any(feature.lag for feature in spec.features) else POINTS
        points = TimePoints.even(table, count, spec.lookahead)
        hazard = hazard_of(law.law_at(table, points.rows, points.elapsed))
        segments = Segments.holding(law, gain.cells, table, points.rows, points.elapsed)
        raw, known = spec.columns(table, segments)
        columns = gain.scaling(raw)[known]
        log_gain = gain.level + gain.networks.rough.log_gain(columns)
        rate = hazard[known] * np.exp(log_gain)
        spikes, seconds_each = spikes_beside(points, count, spec.kinds)
        shared = points.where(known), spikes, seconds_each, spec.mean_interval, rate, log_gain
        return cls(*shared, law, gain, columns)

    def features_of(self, name: str) -> list[Feature]:
        return [feature for feature in self.gain.design.features if feature.input == name]

    def reading_of(self, name: str) -> Reading:
        """At the lag of its first filter; at none if it acts mostly through its present value."""
        own = self.features_of(name)
        if not own or any(isinstance(feature, RadialBasis) for feature in own):  # older archives
            return Reading()
        columns = self.columns[:, np.array(self.gain.design.owners) == name]
        covariance = np.cov(self.log_gain, columns.T, aweights=self.rate)
        closeness = np.abs(covariance[0, 1:]) / np.sqrt(covariance.diagonal()[1:] + 1e-12)
        return Reading() if own[int(closeness.argmax())].is_log_rate else Reading(own[0].lag)

    def columns_without(self, name: str) -> tuple[Floats, Floats]:
        spikes, spec = self.spikes, self.gain.design
        bins = Segments.holding(
            self.law, self.gain.cells, spikes.table, spikes.rows, spikes.elapsed
        )
        at_spikes = self.gain.scaling(spec.columns(spikes.table, bins)[0])
        is_other = np.array([owner != name for owner in spec.owners], bool)
        return self.columns[:, is_other], at_spikes[:, is_other]

    @property
    def swing(self) -> float:
        is_slow = np.array(self.gain.design.families) == SLOW_EXCESS
        if not is_slow.any():
            return 0.0
        columns = self.columns[::4]
        change = self.log_gain[::4] - self.gain.networks.rough.log_gain(columns * ~is_slow)
        excess = columns[:, is_slow].sum(axis=1)
        (variance, covariance), _ = np.cov(change, excess, aweights=self.rate[::4])
        # A gain that falls after many spikes is adaptation, and no change of excitability.
        return float(np.sqrt(variance)) if covariance > 0 else 0.0
