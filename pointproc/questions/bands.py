"""Confidence bands, from simulations of the fitted model, which keep its dependence."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from pointproc._arrays import Floats, Seed, floats, generator, vector
from pointproc._errors import InputError, require_count, require_number
from pointproc.estimators.registry import estimator_of
from pointproc.processes import IntensityProcess, require_model
from pointproc.processes.intensity import checked_past
from pointproc.processes.laws import hazard_of, law_after, rate_along
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.trials import require_train
from pointproc.validation import bootstrap

Evaluate = Callable[[IntensityProcess], Floats]  # some rates of a model
SIMULATED_BAND = "t interval of the rate's square root, with errors from a parametric bootstrap"
JACKKNIFE_BAND = "t interval of the rate's square root, with errors from a block jackknife"


def hazard_band(
    model: IntensityProcess,
    train: Train,
    elapsed: ArrayLike,
    previous: ArrayLike | None = None,
    *,
    level: float = 0.95,
    n_simulations: int = bootstrap.SIMULATIONS,
    rng: Seed = None,
) -> xr.Dataset:
    """`model.hazard(elapsed, previous)` with a pointwise confidence band.

    Parameters
    ----------
    model, train
        A fitted model, and the data that it was fitted to.
    elapsed, previous
        As in `hazard`.
    level, n_simulations, rng
        The band's level, and the size and seed of the bootstrap.

    Returns
    -------
    xarray.Dataset
        `hazard`, `lower` and `upper` along "elapsed". The attribute `band` names the method.
    """
    times = vector(elapsed, "elapsed")
    past = checked_past(previous)
    estimate = require_model(model).hazard(times, past)

    def evaluate(fit: IntensityProcess) -> Floats:
        return hazard_of(law_after(fit, times, past))

    return _band(estimate, evaluate, model, train, level, n_simulations, rng, order=len(past))


def intensity_band(
    model: IntensityProcess,
    train: Train,
    times: ArrayLike,
    *,
    along: SpikeTrain | None = None,
    whole: bool = False,
    level: float = 0.95,
    n_simulations: int = bootstrap.SIMULATIONS,
    rng: Seed = None,
) -> xr.Dataset:
    """`model.intensity(train, times)` with a pointwise confidence band, as in `hazard_band`.

    `along` is the train whose spikes are the past, if not `train` itself; for trials, give one.
    `whole` is as in `intensity`.

    Returns
    -------
    xarray.Dataset
        `intensity`, `lower` and `upper` along "time".
    """
    at = vector(times, "times")
    past = train if along is None else along
    if not isinstance(past, SpikeTrain):
        raise InputError("Say along which train the intensity runs: pass along=trials[0].")
    estimate = require_model(model).intensity(past, at, whole=whole)

    def evaluate(fit: IntensityProcess) -> Floats:
        return rate_along(fit, past, at, whole=whole)

    return _band(estimate, evaluate, model, train, level, n_simulations, rng, order=None)


def _band(
    estimate: xr.DataArray,
    evaluate: Evaluate,
    model: IntensityProcess,
    train: Train,
    level: float,
    count: int,
    rng: Seed,
    order: int | None,
) -> xr.Dataset:
    require_number("level", level, 0, 1, ends=False)
    if not bootstrap.was_fitted(model, require_train(train)):
        raise InputError(
            "A band needs a model and the train it was fitted to; pass pp.fit(train), train."
        )
    # A changing rate cannot be judged from the start of the recording alone.
    whole = not model.model_traits.steady
    count = require_count("n_simulations", count, 19)
    simulated = bootstrap.Bootstrap(model, train, generator(rng), whole=whole)
    list(simulated.refits(count, order))
    limits = simulated_band(evaluate, simulated, level)
    band = {
        side: estimate.copy(data=values).assign_attrs(
            long_name=f"{side} limit of the {level:.0%} band"
        )
        for side, values in zip(("lower", "upper"), limits, strict=True)
    }
    return xr.Dataset(
        {estimate.name: estimate, **band}, attrs={"level": level, "band": SIMULATED_BAND}
    )


def simulated_band(
    evaluate: Evaluate, simulated: bootstrap.Bootstrap, level: float = 0.95, most: int | None = None
) -> Floats:
    """A rate plus and minus t root-mean-square errors of a bootstrap's fits, bias included."""
    with np.errstate(invalid="ignore"):
        roots = np.sqrt(list(map(evaluate, simulated.fits[:most])))
        errors = roots - np.sqrt(evaluate(simulated.truth))
        variance = simulated.share * np.mean(errors**2, axis=0)
    return _limits(simulated.model, evaluate, variance, len(errors), level)


def jackknife_band(evaluate: Evaluate, model: IntensityProcess, train: Train) -> Floats:
    """A 95% band from five fits that each leave out a fifth of the train.

    It is far quicker than a bootstrap, and rougher. It serves a model that is only reported.
    """
    with np.errstate(invalid="ignore"):
        roots = np.sqrt(list(map(evaluate, estimator_of(model).jackknife(model, train))))
        variance = roots.var(axis=0) * (len(roots) - 1)
    return _limits(model, evaluate, variance, len(roots) - 1, 0.95)


def _limits(
    model: IntensityProcess, evaluate: Evaluate, variance: Floats, freedom: int, level: float
) -> Floats:
    """From the variance of a rate's square root, which is the scale on which its noise is even."""
    root = np.sqrt(evaluate(model))
    with np.errstate(invalid="ignore"):
        # A refit keeps a blend's weights, or a gain, so the jackknife variance of those is added.
        variants = model.plausible_variants()
        for other in variants:
            variance = variance + (1 - 1 / len(variants)) * (np.sqrt(evaluate(other)) - root) ** 2
        reach = special.stdtrit(freedom, (1 + level) / 2) * np.sqrt(variance)
        return floats([np.fmax(root - reach, 0 * root) ** 2, (root + reach) ** 2])
