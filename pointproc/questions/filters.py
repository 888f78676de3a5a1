"""Response filters: how a model's log rate follows one input at each lag.

A model's own error leaves out what it smoothed away, or never chose to look at. So the band is
around the filter that the spikes show: one Newton step from the model, in a point-process GLM.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Floats, floats, labelled
from pointproc._errors import InputError
from pointproc.covariates.candidates import lag_bases
from pointproc.covariates.features import Average, Feature, LagBasis
from pointproc.covariates.points import TimePoints
from pointproc.numerics.smooth_curves import smooth_curves
from pointproc.processes import IntensityProcess
from pointproc.processes.fitted_rates import FittedRates
from pointproc.questions.tuning import batch_edges, require_input, time_watched, with_band
from pointproc.trains import Train
from pointproc.trains.record import MOST_CHANNELS, Record

_LAGS = 36
_SAMPLES_PER_LAG = 4  # so that a signal of few samples has no more lags than it can fix
_RIDGE, _LEAST_RIDGE = 0.02, 1e-4  # as shares of a column's own sum of squares
_BAND = "Wald interval of a one-step GLM estimate, smoothed by a Gaussian process with twicing"


def response(model: IntensityProcess, train: Train, input: str) -> xr.Dataset:
    """The linear filter that best gives the model's log rate from an input, with a 95% band.

    The model may be any process that reads inputs. For events the filter is the change in log rate
    at each lag after one. For a signal it is the change for one standard deviation of it, held for
    one step of lag. The neuron's own past and the other inputs are allowed for. An input that acts
    only through its size, say, has a flat filter.

    The band is for the neuron's true filter, lag by lag. It lies around the `observed` filter,
    which the spikes show, so the model's leaves it where the model is wrong.

    Returns
    -------
    xarray.Dataset
        `filter`, `observed`, `lower` and `upper` along "channel" and "lag". The attribute `band`
        names the method.
    """
    if require_input(model, train, input).kind not in ("events", "signal"):
        raise InputError(f"{input!r} is an angle or a condition, with no filter; use pp.tuning.")
    return response_of(model.fitted_rates(train), train, input)


def response_of(fitted: FittedRates, train: Train, name: str) -> xr.Dataset:
    """`response`, from the rates that a model gives."""
    given = train.parts[0].inputs[name]
    used = [feature for feature in fitted.features_of(name) if not feature.is_log_rate]
    if given.kind == "events":
        basis = [_triangles(name, used, fitted.mean_interval)]
        spreads = np.ones(1)
    else:
        basis = _windows(name, given.record, used, fitted.mean_interval)
        spreads = np.nanstd(given.record.values[:, :MOST_CHANNELS], axis=0) + 1e-300
    regression = _Regression.of(fitted, name, basis, spreads)
    observed, error = smooth_curves(regression.information, regression.score, len(basis))
    limits = observed + np.multiply.outer([-1, 1], special.ndtri(0.975) * error)

    dims = ("channel", "lag")
    own = regression.models_filter.reshape(len(basis), -1)
    variables = with_band("filter", dims, own, limits, "change in log rate", "1")
    variables["observed"] = labelled(dims, observed, "change in log rate, from the spikes", "1")
    lags = [feature.lag - fitted.points.lookahead for feature in basis[0]]
    coords = {"lag": labelled("lag", lags, "time since the input", "s")}
    return xr.Dataset(variables, coords, {"input": name, "band": _BAND})


class _Regression(NamedTuple):
    """Of the log rate on a basis, with all else that moves the rate allowed for.

    `information` and `score` give the spikes' quasi-likelihood, to second order about the model.
    The score is that where the filter is 0.
    """

    models_filter: Floats
    information: Floats
    score: Floats

    @classmethod
    def of(
        cls, fitted: FittedRates, name: str, by_channel: list[list[Feature]], spreads: Floats
    ) -> "_Regression":
        basis = [feature for channel in by_channel for feature in channel]
        count = len(basis)
        scales = np.repeat(spreads, len(by_channel[0]))

        def design_at(points: TimePoints, others: Floats) -> Floats:
            own = (each.at(points) / scale for each, scale in zip(basis, scales, strict=True))
            return floats([*own, *others.T]).T

        # The constant is fitted by expecting the spikes that came, and by centring the columns.
        n_spikes = max(len(fitted.spikes), 1)
        expected = n_spikes * fitted.rate / fitted.rate.sum()
        others_in_time, others_at_spikes = fitted.columns_without(name)
        design = design_at(fitted.points, others_in_time)
        means = expected @ design / n_spikes
        design -= means
        at_spikes = design_at(fitted.spikes, others_at_spikes) - means
        weighted = design * expected[:, None]
        gram = weighted.T @ design + 1e-12 * n_spikes * np.eye(len(means))

        # Keep of each basis column only what the other columns do not explain.
        of_others = gram[count:, count:] + np.diag(_LEAST_RIDGE * gram.diagonal()[count:])
        partial = np.vstack([np.eye(count), -np.linalg.solve(of_others, gram[count:, :count])])
        information = partial.T @ gram @ partial
        of_model = fitted.log_gain @ weighted @ partial
        inverse = np.linalg.inv(information + np.diag(_RIDGE * gram.diagonal()[:count]))

        # What the model leaves scatters between batches by more than its information says if it
        # misses bursts or a changing gain, or if the points are few for the spikes.
        edges = batch_edges(time_watched(fitted.points))
        seen = _batch_sums(at_spikes, fitted.spikes, edges)
        left = (seen - _batch_sums(weighted, fitted.points, edges)) @ partial
        scatter = len(left) * np.atleast_2d(np.cov(left.T))
        dispersion = np.sum(inverse * scatter) / np.sum(inverse * information) or 1.0
        score = of_model + left.sum(axis=0)
        return cls(inverse @ of_model, information / dispersion, score / dispersion)


def _batch_sums(rows: Floats, points: TimePoints, edges: Floats) -> Floats:
    """The sum of the points' rows in each batch of time."""
    batches = np.split(rows, time_watched(points).searchsorted(edges[1:-1]))
    return floats([batch.sum(axis=0) for batch in batches])


def _triangles(name: str, used: list[Feature], mean_interval: float) -> list[Feature]:
    """They widen with the lag, over the range in which the model uses the events."""
    timed = [feature for feature in used if isinstance(feature, LagBasis)]
    if late := _late_lags(timed, 0.0):
        return lag_bases(name, late)
    if timed:
        reach = 1.5 * max(feature.far for feature in timed)
    else:
        reach = 1.5 * min([mean_interval, *(12 * feature.detail for feature in used)])
    finest = min([reach / _LAGS, *(feature.detail / 2 for feature in timed)])
    lags = 4 * finest * (np.geomspace(1, 1 + reach / finest / 4, _LAGS + 1) - 1)
    return lag_bases(name, [0.0, *lags.tolist()])


def _windows(
    name: str, record: Record, used: list[Feature], mean_interval: float
) -> list[list[Feature]]:
    """Even ones for each channel, over about three times the lag of the most telling features."""
    timed = [feature for feature in used if np.isfinite(feature.detail)]
    reach = 3 * max((max(each.lag, each.detail) for each in timed[:2]), default=mean_interval)
    step = record.step * max(round(reach / _LAGS / record.step), 1)
    edges = _late_lags(timed, record.step) or (step * np.arange(_LAGS + 1)).tolist()
    n_lags = int(np.clip(len(record.times) // _SAMPLES_PER_LAG, 1, _LAGS))
    found: list[list[Feature]] = []
    for channel, values in enumerate(record.values.T[:MOST_CHANNELS]):
        now = Average.present(name, channel, centre=float(np.nanmean(values)))
        windows = pairwise(edges[: n_lags + 1])
        found.append([replace(now, near=near, far=far) for near, far in windows])
    return found


def _late_lags(timed: Sequence[Feature], finest: float) -> list[float]:
    """Even lags around an effect that is too brief for its latency to be drawn from lag 0."""
    if not timed or min(feature.lag for feature in timed[:2]) < _LAGS / 2 * timed[0].detail:
        return []
    step = max(timed[0].detail / 2, finest)
    first = round(timed[0].lag / step) - _LAGS // 2
    return [step * k for k in range(first, first + _LAGS + 2)]
