"""Estimators of networks, in which units drive each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pointproc import _batch
from pointproc._errors import InputError, PointprocError, collecting, warn
from pointproc.estimators.hawkes.network import fit_network
from pointproc.estimators.population import PopulationEstimator
from pointproc.estimators.registry import fit, register_estimator
from pointproc.processes import HawkesNetwork, IntensityProcess, ProcessNetwork
from pointproc.trains import Train
from pointproc.trains.observed import warn_of_coarse_clock
from pointproc.trains.population import with_sources


@register_estimator("auto")
@dataclass(frozen=True, eq=False)
class EachWithItsSources(PopulationEstimator):
    """Each unit by `pp.fit`, with the units that drive it as inputs."""

    connections: xr.Dataset
    jobs: int | None = None
    executor: Any = None

    needs_connections = True

    def fit(self, units: Mapping[str, Train]) -> ProcessNetwork:
        names, is_connected = self.connections["source"].values, self.connections["connected"]
        sources = {x: tuple(names[is_connected.sel(target=x).values].tolist()) for x in units}
        tasks = {name: (name, train) for name, train in with_sources(units, sources).items()}
        fits = dict(_batch.run(_fit_one, tasks, self.jobs, self.executor))
        models = {}
        for name in units:
            models[name], notes = fits[name]
            for note in notes:
                warn(f"Unit {name!r}: {note}")
        return ProcessNetwork(models, sources)


def _fit_one(name: str, train: Train) -> tuple[IntensityProcess, list[str]]:
    with collecting() as notes, threadpool_limits(1):
        try:
            return fit(train), notes
        except PointprocError as error:
            raise InputError(f"Unit {name!r} cannot be fitted, so leave it out. {error}") from None


@register_estimator("hawkes")
@dataclass(frozen=True, eq=False)
class MutualHawkes(PopulationEstimator):
    """Units that excite each other, by maximum likelihood."""

    connections: xr.Dataset | None = None

    def fit(self, units: Mapping[str, Train]) -> HawkesNetwork:
        for train in units.values():
            warn_of_coarse_clock(train)
        allowed = np.ones((len(units), len(units)), bool)
        if self.connections is not None:
            status = self.connections["status"].sel(source=list(units), target=list(units))
            allowed = (status.to_numpy() == "excites") | np.eye(len(units), dtype=bool)
        return fit_network(units, allowed)
