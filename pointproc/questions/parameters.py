"""A fitted model's parameters, with error bars."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Floats, labelled
from pointproc._errors import InputError, warn
from pointproc.estimators.likelihood.surface import Surface
from pointproc.estimators.likelihood.uncertainty import (
    FINE,
    NOT_FIXED,
    ON_BOUND,
    Uncertainty,
    uncertainty,
)
from pointproc.estimators.registry import estimator_of
from pointproc.processes import HawkesNetwork, IntensityProcess, require_model
from pointproc.trains import Train
from pointproc.trains.trials import require_train
from pointproc.trains.whole import whole_table


def parameters(model: IntensityProcess | HawkesNetwork, train: Train | None = None) -> xr.Dataset:
    """The fitted parameters, with standard errors and 95% intervals.

    They come from the curvature of the likelihood, and so assume that the model's form is right;
    `pp.validate` tests that. A parameter that is on its bound, or that the data cannot fix, is
    named in a warning and has NaN for its error.

    Parameters
    ----------
    model
        A fit by "likelihood", "poisson", "renewal", "copula", "hawkes" or "etas"; or a fitted
        `HawkesNetwork`, whose parameters are named as in "branching[a, b]", from a to b.
    train
        The train that it was fitted to. It is needed only for one of the last five that came from
        an archive.

    Returns
    -------
    xarray.Dataset
        `estimate`, `standard_error`, `lower`, `upper` and `status` along "parameter", and
        but for a network `covariance` along that and "other". Times are in seconds and rates in
        hertz.

    Examples
    --------
    >>> from pointproc import PoissonProcess, fit
    >>> found = parameters(fit(PoissonProcess(20).simulate(400, rng=0), "poisson"))
    >>> round(float(found["standard_error"][0] / found["estimate"][0]), 3)
    0.05
    """
    if isinstance(model, HawkesNetwork):
        return _of_network(model)
    if require_model(model).fit_origin is None:
        raise InputError(
            "This model was not fitted; fit it with pp.fit(train, 'likelihood', start=model)."
        )
    found = model.fit_origin.uncertainty or _from_curvature(model, train)
    for complaint in found.complaints():
        warn(complaint)
    errors = np.sqrt(found.covariance.diagonal())
    table = _table(found.names, [found.estimates, errors, found.lower, found.upper], found.status)
    table["covariance"] = labelled(("parameter", "other"), found.covariance, "covariance", "")
    return table.assign_coords(other=list(found.names))


def _table(names: Sequence[str], numbers: list[Floats], status: Sequence[str]) -> xr.Dataset:
    columns = {
        "estimate": "estimate",
        "standard_error": "standard error",
        "lower": "lower limit of the 95% interval",
        "upper": "upper limit of the 95% interval",
    }
    variables = {
        name: labelled("parameter", values, text, "")
        for (name, text), values in zip(columns.items(), numbers, strict=True)
    }
    words = np.array([each or "fine" for each in status], object)
    variables["status"] = labelled("parameter", words, "status", "")
    return xr.Dataset(variables, {"parameter": list(names)})


def _of_network(network: HawkesNetwork) -> xr.Dataset:
    """A branching of 0 keeps its error, which says how much there could be."""
    if network.standard_errors is None:
        raise InputError(
            "This network was not fitted; use pp.fit_population(units, estimator='hawkes')."
        )
    units = list(network.baseline)
    kinds = ("baseline", "branching", "decay")
    names = [f"baseline[{unit}]" for unit in units]
    names += [f"{kind}[{a}, {b}]" for kind in kinds[1:] for a in units for b in units]
    values = np.r_[
        list(network.baseline.values()), network.branching.ravel(), network.decay.ravel()
    ]
    errors = np.concatenate([np.ravel(network.standard_errors[kind]) for kind in kinds])
    reach = special.ndtri(0.975) * errors
    is_decay = np.arange(len(names)) >= len(names) - len(units) ** 2
    lower = np.maximum(values - reach, 0)
    upper = values + reach
    factors = np.exp(reach[is_decay] / values[is_decay])
    lower[is_decay] = values[is_decay] / factors
    upper[is_decay] = values[is_decay] * factors
    status = np.select([values == 0, np.isnan(errors)], [ON_BOUND, NOT_FIXED], FINE)
    return _table(names, [values, errors, lower, upper], status.tolist())


def _from_curvature(model: IntensityProcess, train: Train | None) -> Uncertainty:
    if not (names := estimator_of(model).free_parameters(model)):
        raise InputError(
            f"The estimator {model.fit_origin.recipe.name!r} has no parameters to report here. "
            "pp.hazard_band gives its uncertainty."
        )
    data = model.fit_origin.train if train is None else require_train(train)
    if data is None or not model.fit_origin.is_of(data):
        raise InputError(
            "Pass the train that this model was fitted to: pp.parameters(model, train)."
        )
    surface = Surface(model, names, whole_table(data, spread=True), {})
    return uncertainty(surface, surface.origin)
