"""Ranking estimators and processes by held-out likelihood."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, labelled
from pointproc._batch import counting
from pointproc._errors import InputError, collecting
from pointproc.estimators import Estimator, make_estimator
from pointproc.estimators.background import Background
from pointproc.estimators.base import is_parametric, require_variation
from pointproc.estimators.registry import estimator_of, label_of
from pointproc.processes import IntensityProcess, PointProcess, require_model
from pointproc.processes.laws import end_to_end, log_scores
from pointproc.trains import Train
from pointproc.trains.folds import FOLDS, standard_error, train_folds
from pointproc.trains.observed import require_intervals
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_train
from pointproc.trains.whole import whole_table
from pointproc.validation.bootstrap import was_fitted


class _Criteria(NamedTuple):
    """Of a parametric fit to all the data; NaN for a fixed process or a nonparametric fit."""

    n_parameters: float = np.nan
    aic: float = np.nan
    bic: float = np.nan


def compare(
    train: Train,
    candidates: Iterable[Any] | Mapping[str, Any],
    *,
    progress: Callable[[int, int], object] | None = None,
) -> xr.Dataset:
    """Rank estimators and processes by their likelihood on data that they have not seen.

    An estimator is fitted five times, each time without one contiguous fifth of the data (whole
    trials, if there are five or more), and scored on that fifth. So is the estimator of a model
    that was fitted to this train. Any other process is scored as it stands. Each law is mixed
    with half an observation of a broad one, so that one impossible interval cannot decide.
    Whole windows are scored, so first waits and silent trials count.

    Parameters
    ----------
    train
        A `SpikeTrain` or `Trials`.
    candidates
        Estimator names, `Estimator` objects and processes; or a mapping from labels to those.
    progress
        Called with the numbers of finished steps and of all: one for each fold of an estimator, and
        one for each candidate. By default a terminal or a notebook shows them, once two seconds
        have passed.

    Returns
    -------
    xarray.Dataset
        Along "model", best first: `log_likelihood` per spike with its `standard_error`, and
        the `difference` from the best with its own, smaller, `difference_error`. A parametric
        estimator also has the `n_parameters`, `aic` and `bic` of its fit to all the data.
    """
    table = whole_table(require_train(train), spread=True)
    if table.fired.sum() < 4 * FOLDS or len(train.intervals) >= 4 * FOLDS:
        require_intervals(train, 4 * FOLDS, "a comparison")
        require_variation(train)
    named = _named(candidates, train)
    n_estimators = sum(isinstance(candidate, Estimator) for candidate in named.values())
    background = Background.of(end_to_end(table, table.watched)[:-1])
    floor = np.log(background.share) + log_scores(background, table)
    scores: dict[str, Floats] = {}
    criteria: dict[str, _Criteria] = {}
    with counting("Comparing", FOLDS * n_estimators + len(named), progress) as step:
        for label, candidate in named.items():
            held_out = _held_out_scores(candidate, train, step)
            guarded = np.logaddexp(np.log1p(-background.share) + held_out, floor)
            scores[label] = _by_spike(table, guarded)
            criteria[label] = _criteria(candidate, train)
            step()
    return _ranked(scores, criteria)


def _held_out_scores(
    candidate: Estimator | IntensityProcess, train: Train, on_fold: Callable[[], None]
) -> Floats:
    """The log likelihood of each row of the whole table, under a model that has not seen it."""
    table = whole_table(train, spread=True)
    if not isinstance(candidate, Estimator):
        return log_scores(candidate, table)
    scores = np.zeros(len(table))
    for rest, rows in train_folds(train):
        scores[rows] = log_scores(candidate.fit(rest), table, rows)
        on_fold()
    return scores


def _by_spike(table: IntervalTable, scores: Floats) -> Floats:
    """The rows' scores summed for each spike. The last also takes the silence that follows it."""
    sums = end_to_end(table, np.where(table.in_lead, 0, scores))
    by_spike = sums[:-1]
    by_spike[-1] += sums[-1]
    return by_spike


def _ranked(scores: Mapping[str, Floats], criteria: Mapping[str, _Criteria]) -> xr.Dataset:
    """What `compare` returns, from each candidate's held-out score for each spike."""
    labels = sorted(scores, key=lambda label: -scores[label].mean())
    values = np.array([scores[label] for label in labels])
    differences = values - values[0]
    n_parameters, aic, bic = np.transpose([criteria[label] for label in labels])
    nats = "nat/interval"
    columns = {
        "log_likelihood": (values.mean(axis=1), "held-out log likelihood", nats),
        "standard_error": (list(map(standard_error, values)), "its standard error", nats),
        "difference": (differences.mean(axis=1), "difference from the best", nats),
        "difference_error": (list(map(standard_error, differences)), "its standard error", nats),
        "n_parameters": (n_parameters, "free parameters", "1"),
        "aic": (aic, "Akaike's criterion", "1"),
        "bic": (bic, "Schwarz's criterion", "1"),
    }
    variables = {name: labelled("model", *column) for name, column in columns.items()}
    return xr.Dataset(variables, {"model": labels})


def _criteria(candidate: Estimator | IntensityProcess, train: Train) -> _Criteria:
    if not isinstance(candidate, Estimator) or not is_parametric(candidate):
        return _Criteria()
    with collecting():  # the folds have given the same warnings
        model = candidate.fit(train)
    count = len(candidate.free_parameters(model)) or np.nan
    table = whole_table(train, spread=True)
    deviance = -2 * log_scores(model, table).sum()
    n_spikes = table.fired.sum()
    return _Criteria(count, aic=deviance + 2 * count, bic=deviance + count * np.log(n_spikes))


def _named(candidates: Any, train: Train) -> dict[str, Estimator | IntensityProcess]:
    if isinstance(candidates, str) or not isinstance(candidates, Iterable):
        candidates = [candidates]
    pairs: Iterable[tuple[Any, Any]] = ((None, candidate) for candidate in candidates)
    if isinstance(candidates, Mapping):
        pairs = candidates.items()
    named: dict[str, Estimator | IntensityProcess] = {}
    for label, candidate in pairs:
        if not isinstance(candidate, PointProcess):
            candidate = make_estimator(candidate)
        elif was_fitted(require_model(candidate), train):
            candidate = estimator_of(require_model(candidate))
        if label is None and isinstance(candidate, Estimator):
            label = label_of(candidate)
        elif label is None:
            label = " ".join(repr(candidate).split())
        if label in named:
            label = f"{label} #{len(named) + 1}"
        named[str(label)] = candidate
    if not named:
        raise InputError("There is nothing to compare; pass a list such as ['renewal', 'kernel'].")
    return named
