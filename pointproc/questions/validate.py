"""Whether a model can be trusted."""

from collections.abc import Callable, Mapping
from typing import cast

import numpy as np
import xarray as xr

from pointproc._arrays import Seed, floats, generator, labelled
from pointproc._batch import counting
from pointproc._errors import InputError, require_count, warn
from pointproc.processes import IntensityProcess, Network, require_model
from pointproc.questions import verdicts
from pointproc.trains import Train
from pointproc.trains.trials import require_train
from pointproc.validation import bootstrap
from pointproc.validation.checks import Checks, check_model
from pointproc.validation.verdict import FAILED


def validate(
    model: IntensityProcess | Network,
    train: Train | Mapping[str, Train],
    *,
    calibrate: bool | None = None,
    n_simulations: int = bootstrap.SIMULATIONS,
    rng: Seed = None,
    progress: Callable[[int, int], object] | None = None,
) -> xr.Dataset:
    """Test a model by time rescaling.

    Five questions are answered apart. `uniformity`: is the fitted law right? `memory`: is
    dependence left, at any lag up to 10? `stationarity`: does the law change over the recording?
    `counts`: do they follow the rate's integral, at every scale? `rhythm`: is a cycle of fixed
    period left? A train with inputs gets `inputs`: is any of them left in the residuals? And a
    model that is calibrated gets `simulation`: are its own trains like the recording?
    Beside them stand the paper's tests of successive pairs: `copula`, `kendall`, `spearman` and
    `chi_squared`.

    Parameters
    ----------
    model, train
        A process with an intensity, and a `SpikeTrain` or `Trials`. Or a population and its
        units, each of which is then tested given the others, along "unit".
    calibrate
        By default, a model that was fitted to this train is calibrated by simulating from it and
        fitting again, and any other gets textbook p-values. False always gives the latter.
    n_simulations
        More give steadier p-values. Below 1 / (n_simulations + 1) they are extrapolated.
    rng
        A seed or a NumPy `Generator`.
    progress
        Called with the numbers of finished steps and of all: one for each simulation, and one for
        each unit. By default a terminal or a notebook shows them, once two seconds have passed.

    Returns
    -------
    xarray.Dataset
        `statistic`, `p_value`, `effect_size`, `status` and `next_step` along "test". The
        attributes hold the `verdict` in words, the `method`, the place of any change, and the
        `residuals` that `pp.plots.uniformity` and `pp.plots.pairs` draw: 1 - exp(-rescaled wait)
        for each tested wait, in order. A population has those of each unit by name.

    Examples
    --------
    >>> from pointproc import PoissonProcess
    >>> train = PoissonProcess(20).simulate(500, rng=0)
    >>> validate(PoissonProcess(40), train)["status"].sel(test="uniformity").item()
    'failed'
    """
    source = generator(rng)
    most = require_count("n_simulations", n_simulations, bootstrap.FEWEST_SIMULATIONS)
    if isinstance(model, Network):
        trains = model.given_others(cast(Mapping[str, Train], train))
        models = model.models
    else:
        models = {"": require_model(model)}
        trains = {"": require_train(train)}
    counts = {
        name: most if _is_calibrated(models[name], own, calibrate) else 0
        for name, own in trains.items()
    }
    units = {}
    with counting("Validating", sum(counts.values()) + len(counts), progress) as step:
        for name, own in trains.items():
            units[name] = check_model(models[name], own, source, counts[name], on_refit=step)
            step()
    if isinstance(model, Network):
        return _along_units(units)
    (checks,) = units.values()
    return as_dataset(checks).assign_attrs(residuals=_residuals(checks))


def _is_calibrated(model: IntensityProcess, train: Train, calibrate: bool | None) -> bool:
    """Whether the model's p-values are to come from simulations, given the user's wish."""
    is_fitted = bootstrap.was_fitted(model, train)
    if calibrate is None:
        return is_fitted
    if calibrate and not is_fitted:
        raise InputError(
            "This model was not fitted to this train, so textbook p-values hold; leave "
            "calibrate out."
        )
    if is_fitted and not calibrate:
        warn(f"These are {verdicts.TOO_KIND}; leave calibrate out to mend that.")
    return bool(calibrate)


def as_dataset(checks: Checks) -> xr.Dataset:
    """The tests of one model as a table, which `validate` returns and an analysis keeps."""
    outcomes = checks.outcomes.values()
    statistic = floats([outcome.statistic for outcome in outcomes])
    p_value = floats([outcome.p_value for outcome in outcomes])
    effect = floats([outcome.effect for outcome in outcomes])
    steps = [verdicts.next_step(test, checks) for test in checks.outcomes]
    variables = {
        "statistic": labelled("test", statistic, "test statistic", "1"),
        "p_value": labelled("test", p_value, "p-value", "1"),
        "effect_size": labelled("test", effect, "size of the misfit", "1"),
        "status": labelled("test", list(checks.statuses.values()), "result at the 5% level", ""),
        "next_step": labelled("test", steps, "what to do next", ""),
    }
    attrs = {
        "verdict": verdicts.overall(checks),
        "method": verdicts.method(checks),
        "calibrated": checks.simulated is not None,
        "n_simulations": checks.n_simulations,
        **{key: x for key, x in checks.amount._asdict().items() if key != "origin"},
        "too_silent": checks.too_silent,
        "memory_lag": checks.lag,
        "change": verdicts.where(checks.change, checks.amount),
        "change_kind": checks.change.kind,
        "change_time_s": checks.change.time,
    }
    if checks.input_left:
        attrs["input_left"] = checks.input_left
    return xr.Dataset(variables, {"test": list(checks.outcomes)}, attrs)


def _residuals(checks: Checks) -> list[float]:
    """As a plain attribute, since a second dimension would spoil `to_dataframe`."""
    uniforms: list[float] = checks.uniforms.tolist()
    return uniforms


def _along_units(units: Mapping[str, Checks]) -> xr.Dataset:
    each = list(map(as_dataset, units.values()))
    blanks = {"status": "", "next_step": ""}
    found = xr.concat(each, "unit", join="outer", combine_attrs="override", fill_value=blanks)
    words = np.array([checks.attrs["verdict"] for checks in each], object)
    found["verdict"] = labelled("unit", words, "verdict in words", "")
    passed = sum(checks.judgement.status != FAILED for checks in units.values())
    found.attrs = {"verdict": f"{passed} of {len(each)} units are not failed, given the others."}
    found.attrs["residuals"] = {name: _residuals(checks) for name, checks in units.items()}
    return found.assign_coords(unit=np.array(list(units), object))
