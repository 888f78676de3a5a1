"""An adaptive model's rate at even moments of a recording, from which its curves are read."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.estimators.adaptive.features import Bump, Feature, Moments
from pointproc.estimators.adaptive.gain import steps_of
from pointproc.estimators.adaptive.process import AdaptiveProcess
from pointproc.processes import IntensityProcess
from pointproc.processes.intensity import hazard_of
from pointproc.trains.table import IntervalTable

_MOMENTS = 40_000


@dataclass(frozen=True, eq=False)
class Probe:
    """`rates` and `log_gains` have a row for the model, and then one for each fold's members."""

    moments: Moments
    spikes: Moments
    seconds_each: float
    mean_interval: float
    lookahead: float
    features: tuple[Feature, ...]
    columns: Floats  # the networks' own: those of the neuron's past, and then the features
    rates: Floats
    log_gains: Floats

    @classmethod
    def of(cls, process: IntensityProcess, table: IntervalTable) -> "Probe":
        """From an `AdaptiveProcess`, leaving out its gain from the long past."""
        model = cast(AdaptiveProcess, process)
        rows, elapsed = table.even_moments(_MOMENTS)
        hazard = hazard_of(model.law.law_at(table, rows, elapsed))
        features, columns, log_gains, ahead = (
            (),
            np.empty((_MOMENTS, 0)),
            np.zeros((2, _MOMENTS)),
            0.0,
        )
        if (gain := model.gain) is not None:
            steps = steps_of(model.law, gain.cells, table, rows, gain.cells.holding(elapsed))
            raw, known = gain.design.columns(table, steps)
            rows, elapsed, hazard, columns = (
                rows[known],
                elapsed[known],
                hazard[known],
                gain.scaling(raw[known]),
            )
            members = [gain.networks, *map(gain.networks.of_fold, range(gain.networks.n_folds))]
            log_gains = floats([member.log_gain(columns) for member in members]) + gain.level
            features, ahead = gain.design.features, gain.design.lookahead  # type: ignore[assignment]
        closed = (table.opened + table.intervals)[~table.censored]
        return cls(
            Moments(table.windows, table.part[rows], table.opened[rows] + elapsed, ahead),
            Moments(table.windows, table.part[~table.censored], closed, ahead),
            float(table.intervals.sum() / _MOMENTS),
            float(table.complete.mean()),
            ahead,
            features,
            columns,
            hazard * np.exp(log_gains),
            log_gains,
        )

    def features_of(self, name: str) -> list[Feature]:
        """An input's features, in the order in which they were chosen."""
        return [feature for feature in self.features if feature.input == name]

    def lag_of(self, name: str) -> float:
        """How late an input acts; 0 if the model has a field in its present value."""
        own = self.features_of(name)
        return 0.0 if not own or any(isinstance(f, Bump) for f in own) else own[0].lag

    def columns_without(self, name: str) -> Floats:
        """The networks' columns, but for those of one input."""
        own_past = [True] * (self.columns.shape[1] - len(self.features))
        return self.columns[:, np.array(own_past + [f.input != name for f in self.features], bool)]
