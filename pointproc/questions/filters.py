"""Response filters: how a model's log rate follows one input at each lag.

As in `tuning.py`, the band also holds the filter corrected by the spikes that the model leaves.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Floats, floats, labelled
from pointproc._errors import InputError
from pointproc.covariates.candidates import lag_bases
from pointproc.covariates.features import Average, Feature, LagBasis
from pointproc.processes import IntensityProcess
from pointproc.processes.fitted_rates import FittedRates
from pointproc.questions.tuning import blurring, require_input, with_band
from pointproc.trains import Train
from pointproc.trains.record import MOST_CHANNELS, Record

_LAGS = 36
_SAMPLES_PER_LAG = 4  # so that a signal of few samples has no more lags than it can fix
_RIDGE, _LEAST_RIDGE = 0.02, 1e-4  # as shares of a column's own sum of squares


def response(model: IntensityProcess, train: Train, input: str) -> xr.Dataset:
    """The linear filter that best gives the model's log rate from an input, with a 95% band.

    The model may be any process that reads inputs. For events the filter is the change in log rate
    at each lag after one. For a signal it is the change for one standard deviation of it, held for
    one step of lag. The neuron's own past and the other inputs are allowed for. An input that acts
    only through its size, say, has a flat filter.

    Returns
    -------
    xarray.Dataset
        `filter`, `lower` and `upper` along "channel" and "lag".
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
    filters, limits = _regress(fitted, name, basis, spreads)
    lags = [feature.lag - fitted.points.lookahead for feature in basis[0]]
    variables = with_band("filter", ("channel", "lag"), filters, limits, "change in log rate", "1")
    coords = {"lag": labelled("lag", lags, "time since the input", "s")}
    return xr.Dataset(variables, coords, {"input": name})


def _regress(
    fitted: FittedRates, name: str, by_channel: list[list[Feature]], spreads: Floats
) -> tuple[Floats, Floats]:
    """The filters of the model and of its versions; and the limits of the corrected one.

    The log rate is regressed on the basis and on all else, weighted by the spikes expected.
    """
    basis = [feature for channel in by_channel for feature in channel]
    count = len(basis)
    n_lags = len(by_channel[0])
    scales = np.repeat(spreads, n_lags)
    expected = fitted.rate * fitted.seconds_each
    columns = np.column_stack([feature.at(fitted.points) for feature in basis]) / scales
    design = np.column_stack([columns, fitted.columns_without(name)])
    means = expected @ design / expected.sum()
    design -= means
    weighted = design.T * expected
    gram = weighted @ design
    crossed = weighted @ fitted.log_gains.T

    def inverse(ridge: float) -> Floats:
        """Its rows for the basis, which has this ridge."""
        shares = np.where(np.arange(len(gram)) < count, ridge, _LEAST_RIDGE)
        penalty = np.diag(shares * gram.diagonal() + 1e-12 * expected.sum())
        return floats(np.linalg.inv(gram + penalty)[:count])

    filters = (inverse(_RIDGE) @ crossed).T
    own = filters[0]

    # One Newton step from the model toward the spikes, with no ridge to speak of.
    unpenalised = inverse(_LEAST_RIDGE)
    covariance = unpenalised[:, :count]
    at_spikes = floats([feature.at(fitted.spikes).sum() for feature in basis]) / scales
    score = at_spikes - len(fitted.spikes) * means[:count]
    stepped = unpenalised @ (weighted @ fitted.log_gain) + covariance @ score
    blur = np.kron(np.eye(len(by_channel)), blurring(n_lags))
    corrected = own + blur @ (stepped - own)

    # The points stand in for the whole of time, which adds noise of its own.
    inflation = 1 + expected @ expected / expected.sum()
    variance = inflation * (blur @ covariance * blur).sum(axis=1)
    limits = corrected + np.outer([-1, 1], special.ndtri(0.975) * np.sqrt(variance))
    return filters.reshape(len(filters), -1, n_lags), limits.reshape(2, -1, n_lags)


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
