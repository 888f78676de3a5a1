"""Running every test on a model, and calibrating the p-values."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import xarray as xr

from pointproc._arrays import Seed, generator, labelled
from pointproc._errors import InputError, require_count, warn
from pointproc.estimators.registry import estimator_of
from pointproc.processes import IntensityProcess, Network, require_model
from pointproc.trains import Train, Trials
from pointproc.trains.parts import require_intervals, shared_window
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_train
from pointproc.trains.whole import has_cut_waits, whole_table
from pointproc.validation import bootstrap, residuals, verdict
from pointproc.validation.inputs_left import inputs_left
from pointproc.validation.memory_left import MOST_LAG, either, memory_left
from pointproc.validation.outcome import Outcome
from pointproc.validation.pairs import pair_tests
from pointproc.validation.stationarity import drift, gross_change, response

_TOO_KIND = "textbook p-values on the data that the model was fitted to, which are too kind"


def validate(
    model: IntensityProcess | Network,
    train: Train | Mapping[str, Train],
    *,
    calibrate: bool | None = None,
    n_simulations: int = bootstrap.SIMULATIONS,
    rng: Seed = None,
) -> xr.Dataset:
    """Test a model by time rescaling.

    Three questions are answered apart. `uniformity`: is the fitted law right? `memory`: is
    dependence left, at any lag up to 10? `stationarity`: does the law change over the recording?
    A train with inputs gets a fourth, `inputs`: is any of them left in the residuals?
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

    Returns
    -------
    xarray.Dataset
        `statistic`, `p_value`, `effect_size`, `status` and `next_step` along "test". The
        attributes hold the `verdict` in words, the `method`, and the place of any change.

    Examples
    --------
    >>> from pointproc import PoissonProcess
    >>> train = PoissonProcess(20).simulate(500, rng=0)
    >>> validate(PoissonProcess(40), train)["status"].sel(test="uniformity").item()
    'failed'
    """
    source, count = generator(rng), require_count("n_simulations", n_simulations, 19)
    if not isinstance(model, Network):
        return _validate(require_model(model), require_train(train), calibrate, count, source)
    trains = model.given_others(cast(Mapping[str, Train], train))
    each = [
        _validate(model.models[name], own, calibrate, count, source) for name, own in trains.items()
    ]
    verdicts = np.array([checks.attrs["verdict"] for checks in each], object)
    found = xr.concat(
        each,
        "unit",
        join="outer",
        combine_attrs="override",
        fill_value={"status": "", "next_step": ""},
    )
    found["verdict"] = labelled("unit", verdicts, "verdict in words", "")
    passed = sum(verdict.judgement(checks).status != verdict.FAILED for checks in each)
    found.attrs = {"verdict": f"{passed} of {len(each)} units are not failed, given the others."}
    return found.assign_coords(unit=np.array(list(trains), object))


def _validate(
    model: IntensityProcess,
    train: Train,
    calibrate: bool | None,
    count: int,
    source: np.random.Generator,
) -> xr.Dataset:
    fitted = bootstrap.was_fitted(model, train)
    if calibrate and not fitted:
        raise InputError(
            "This model was not fitted to this train, so textbook p-values hold; leave "
            "calibrate out."
        )
    if fitted and calibrate is not None and not calibrate:
        warn(f"These are {_TOO_KIND}; leave calibrate out to mend that.")
        return run_checks(model, train, None, source)[0]
    if not fitted:
        return run_checks(model, train, None, source)[0]
    estimator = estimator_of(model)
    replicates = bootstrap.Bootstrap(*estimator.calibrating(model, train), count, source).refits()
    return run_checks(estimator.for_checking(model, train), train, replicates, source)[0]


def _outcomes(
    model: IntensityProcess,
    train: Train,
    rng: np.random.Generator,
    *,
    with_silences: bool,
    simulated: bool = False,
) -> tuple[dict[str, Outcome], IntervalTable]:
    waits = residuals.rescaled_waits(model, train, rng, simulated=simulated)
    if not len(waits):
        order = model.model_traits.order
        raise InputError(f"No interval has {order} before it in its trial; lower the order.")
    table = replace(waits, intervals=-np.expm1(-waits.intervals))
    rows = table.rows_with(1)
    outcomes = {
        "uniformity": residuals.uniformity(waits.intervals, with_silences=with_silences),
        **pair_tests(table.intervals[rows - 1], table.intervals[rows]),
        "memory within": memory_left(table, range(1, _lags_within(model) + 1)),
        "memory beyond": memory_left(table, range(_lags_within(model) + 1, MOST_LAG + 1)),
        "stationarity": drift(_should_be_steady(model, train, table).intervals),
    }
    return outcomes, table


def _lags_within(model: IntensityProcess) -> int:
    """How many of the tested lags a fit can have taken dependence out of."""
    traits = model.model_traits
    return MOST_LAG if traits.whole_past else min(traits.order, MOST_LAG)


def _should_be_steady(
    model: IntensityProcess, train: Train, uniforms: IntervalTable
) -> IntervalTable:
    """The series in which a change over the recording is a fault, with the real times of its rows.

    A Markov-ISI law claims that the waits themselves are steady, in its own time. Any other
    model may follow a change, and claims only that its residuals are.
    """
    if model.model_traits.whole_past:
        return uniforms
    own = whole_table(model.in_own_time(train), spread=True)
    waits = residuals.laid_end_to_end(own, own.watched, None)
    return replace(waits, opened=_real_waits(train).opened)


def _real_waits(train: Train) -> IntervalTable:
    table = whole_table(train)
    return residuals.laid_end_to_end(table, table.watched, None)


def run_checks(
    model: IntensityProcess,
    train: Train,
    replicates: Iterable[tuple[Train, IntensityProcess]] | None,
    rng: np.random.Generator,
) -> tuple[xr.Dataset, IntervalTable]:
    """The checks, calibrated by the replicates if there are any, and the uniforms."""
    if not (is_cut := has_cut_waits(train)):
        require_intervals(train, 2, "validation")
    outcomes, uniforms = _outcomes(model, train, rng, with_silences=is_cut)
    method, null = "textbook p-values", []
    if replicates is not None:
        for simulated, refitted in replicates:
            each = _outcomes(refitted, simulated, rng, with_silences=is_cut, simulated=True)[0]
            null.append([found.evidence for found in each.values()])
        for (name, found), column in zip(outcomes.items(), np.transpose(null), strict=True):
            outcomes[name] = found._replace(
                p_value=bootstrap.tail_probability(found.evidence, column)
            )
        method = f"calibrated by {len(null)} simulations from the model, each fitted again"
    elif bootstrap.was_fitted(model, train):
        method = _TOO_KIND
    within, beyond = outcomes.pop("memory within"), outcomes.pop("memory beyond")
    outcomes["memory"] = either(within, beyond, _lags_within(model) / MOST_LAG)
    outcomes["stationarity"], time, change = _locate(
        outcomes.pop("stationarity"), model, train, uniforms, rng
    )
    left = ""
    if train.input_names:
        outcomes["inputs"], left = inputs_left(model, train, rng)
    lag = int(np.nan_to_num(outcomes["memory"].where))
    amount = verdict.Amount.of(train)
    too_silent = not np.isnan(outcomes["uniformity"].where)
    context = verdict.Context(amount, lag, change, model.model_traits, left, too_silent)
    results = {
        name: verdict.status(name, found.p_value, found.effect, amount.n_tested)
        for name, found in outcomes.items()
    }
    statistic, p_value, _, effect, _ = np.array(list(outcomes.values())).T
    steps = [verdict.next_step(name, results, context) for name in results]
    variables = {
        "statistic": labelled("test", statistic, "test statistic", "1"),
        "p_value": labelled("test", p_value, "p-value", "1"),
        "effect_size": labelled("test", effect, "size of the misfit", "1"),
        "status": labelled("test", list(results.values()), "result at the 5% level", ""),
        "next_step": labelled("test", steps, "what to do next", ""),
    }
    attrs = {
        "verdict": verdict.overall(results, context),
        "method": method,
        "calibrated": replicates is not None,
        "n_simulations": len(null),
        "n_intervals": len(train.intervals),
        **amount._asdict(),
        "too_silent": too_silent,
        "memory_lag": lag,
        "change": change,
        "change_time_s": time,
    } | ({"input_left": left} if left else {})
    return xr.Dataset(variables, {"test": list(outcomes)}, attrs), uniforms


def _locate(
    found: Outcome,
    model: IntensityProcess,
    train: Train,
    uniforms: IntervalTable,
    rng: np.random.Generator,
) -> tuple[Outcome, float, str]:
    """Where the law changes most. For aligned trials, change within a trial counts too."""
    if np.isnan(found.where):
        return found, np.nan, "nowhere that can be told"
    steady, series = model.in_own_time(train), _should_be_steady(model, train, uniforms)
    if (gross := gross_change(series.intervals)).p_value < min(found.p_value, 0.05):
        found = gross
    row = int(found.where) + 1
    time, trial = float(series.opened[row]), int(series.part[row])
    waits = _real_waits(train).intervals
    cut = int(np.clip(row * len(waits) // len(series), 1, len(waits) - 1))
    before = 1 / waits[:cut].mean()
    after = (len(waits) - cut) / (whole_table(train).watched.sum() - waits[:cut].sum())
    rates = f"({before:.3g} Hz before, {after:.3g} Hz after)"
    if abs(after / before - 1) < 0.02:
        rates = "(in its pattern more than in its mean rate)"
    if not (isinstance(steady, Trials) and isinstance(train, Trials) and steady.aligned):
        return found, time, f"over the recording, most near {time:.4g} s {rates}"
    change = f"from trial to trial, most near trial {trial} counting from 0 {rates}"
    locked, shifted = response(steady, rng, model if model.model_traits.whole_past else None)
    locked = locked._replace(p_value=bootstrap.tail_probability(locked.evidence, shifted))
    # A response that matters is named first, since it is what trials are recorded for.
    if locked.p_value < max(found.p_value, 0.01) and (
        locked.p_value < found.p_value or locked.effect > 0.05
    ):
        smallest = min(found.p_value, locked.p_value)
        times = np.sort(steady.all_times)
        moment = np.interp(locked.where, [0, 1], shared_window(steady))
        time = float(np.interp(moment, times, np.sort(train.all_times)))
        found, change = (
            locked._replace(p_value=smallest),
            f"within the trials, most near {time:.3g} s",
        )
    return found._replace(p_value=found.p_value * (2 - found.p_value)), time, change
