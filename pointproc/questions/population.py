"""Fitting every unit with the units that drive it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from pointproc import _batch
from pointproc._errors import InputError, PointprocError, collecting, require_choice, warn
from pointproc.estimators import fit
from pointproc.estimators.hawkes.network import fit_network
from pointproc.processes import HawkesNetwork, IntensityProcess, ProcessNetwork
from pointproc.questions.connections import result
from pointproc.trains import Train
from pointproc.trains.observed import warn_of_coarse_clock
from pointproc.trains.population import population_of, with_sources


def fit_population(
    units: Mapping[str, Train],
    connections: xr.Dataset | None = None,
    *,
    estimator: str = "auto",
    jobs: int | None = None,
    executor: Any = None,
) -> ProcessNetwork | HawkesNetwork:
    """Fit each unit with the units that were found to drive it, and any inputs of its own.

    The result simulates all the units together, saves as one archive, and is taken by
    `pp.validate`, which tests each unit given the others.

    Parameters
    ----------
    units
        Trains or trials that were recorded together, by name.
    connections
        What `pp.connections` returned for them. By default it is called here.
    estimator
        "auto" gives a `ProcessNetwork` of what `pp.fit` gives. "hawkes" gives a `HawkesNetwork` by
        maximum likelihood, whose errors `pp.parameters` lists. It takes no inputs, and lets every
        unit excite every other unless `connections` is given.
    jobs, executor
        As in `pp.analyze`.
    """
    require_choice("estimator", estimator, ("auto", "hawkes"))
    if connections is not None and (
        not result.is_connections(connections) or set(connections["source"].values) != set(units)
    ):
        raise InputError("connections must be what pp.connections returned for these same units.")
    if estimator == "hawkes":
        return _hawkes(units, connections)
    found = connections or result.connections(units, jobs=jobs, executor=executor)
    sources = {
        name: tuple(found["source"].values[found["connected"].sel(target=name).values].tolist())
        for name in units
    }
    tasks = {name: (name, train) for name, train in with_sources(units, sources).items()}
    fits = dict(_batch.run(_fit_one, tasks, jobs, executor))
    models = {}
    for name in units:
        models[name], notes = fits[name]
        for note in notes:
            warn(f"Unit {name!r}: {note}")
    return ProcessNetwork(models, sources)


def _hawkes(units: Mapping[str, Train], connections: xr.Dataset | None) -> HawkesNetwork:
    trains = population_of(units)
    for train in trains.values():
        warn_of_coarse_clock(train)
    allowed = np.ones((len(trains), len(trains)), bool)
    if connections is not None:
        status = connections["status"].sel(source=list(trains), target=list(trains)).to_numpy()
        allowed = (status == result.EXCITES) | np.eye(len(trains), dtype=bool)
    return fit_network(trains, allowed)


def _fit_one(name: str, train: Train) -> tuple[IntensityProcess, list[str]]:
    with collecting() as notes, threadpool_limits(1):
        try:
            return fit(train), notes
        except PointprocError as error:
            raise InputError(f"Unit {name!r} cannot be fitted, so leave it out. {error}") from None
