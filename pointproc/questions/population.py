"""Fitting a model of many units together."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from pointproc._errors import InputError, warn
from pointproc.estimators import PopulationEstimator
from pointproc.estimators.base import setting_names
from pointproc.estimators.registry import find_for_population
from pointproc.processes import LatentModel
from pointproc.questions.connections import result
from pointproc.questions.latents.doubts import warn_of_doubts
from pointproc.trains import Train
from pointproc.trains.population import population_of


def fit_population(
    units: Mapping[str, Train],
    connections: xr.Dataset | None = None,
    *,
    estimator: str | PopulationEstimator = "auto",
    jobs: int | None = None,
    executor: Any = None,
) -> Any:
    """Fit units together: each with those that drive it, or all with what they share.

    The result simulates all the units together, scores them, and saves as one archive. A network
    is also taken by `pp.validate`, which tests each unit given the others.

    Parameters
    ----------
    units
        Trains or trials that were recorded together, by name.
    connections
        What `pp.connections` returned for them. For "auto", it is called here by default.
    estimator
        "auto" gives a `ProcessNetwork` of what `pp.fit` gives, with each unit's sources and inputs.
        "hawkes" gives a `HawkesNetwork`, in which every unit may excite every other unless
        `connections` is given; `pp.parameters` lists its errors. "factors" and "states" give a
        `LatentModel`. Only "auto" reads inputs. A plugin may add a `PopulationEstimator`.
    jobs, executor
        As in `pp.analyze`, for "auto".
    """
    population = population_of(units)
    if connections is not None and (
        not result.is_connections(connections) or set(connections["source"].values) != set(units)
    ):
        raise InputError("connections must be what pp.connections returned for these same units.")
    taken: list[str] = []
    if not isinstance(estimator, PopulationEstimator):
        cls = find_for_population(estimator)
        if cls.needs_connections and connections is None:
            connections = result.connections(units, jobs=jobs, executor=executor)
        offered = {"connections": connections, "jobs": jobs, "executor": executor}
        taken = [name for name in setting_names(cls) if name in offered]
        estimator = cls(**{name: offered[name] for name in taken})
    if connections is not None and "connections" not in taken:
        warn("connections had no effect, as this estimator does not take them.")
    model = estimator.fit(population)
    if isinstance(model, LatentModel):
        warn_of_doubts(population, [model])
    return model
