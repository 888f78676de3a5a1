"""How a fitted model's rate depends on one input: tuning curves and response filters.

A model's own error leaves out what it smoothed away, or never chose to look at. So each band also
holds a second estimate with its error: the model's, corrected by the spikes that it leaves over.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, special

from pointproc._arrays import Flags, Floats, floats, labelled
from pointproc._errors import InputError, require_choice, warn
from pointproc.covariates.features import Average, Feature, LagBasis, Level
from pointproc.covariates.points import TimePoints, kind_of
from pointproc.processes import IntensityProcess
from pointproc.processes.driven.probe import FittedRates
from pointproc.questions.effects import adaptive_estimator_of
from pointproc.trains import Train

_BINS, _BINS_IN_A_MAP, _LAGS = 24, 16, 36
_MOST_CHANNELS = 8
_FEWEST_MOMENTS = 10
_BATCHES = 20
_BLUR = 0.7  # bins, over which the correction is smoothed


def tuning(model: IntensityProcess, train: Train, input: str) -> xr.Dataset:
    """The model's mean firing rate at each value of a signal or a condition, with a 95% band.

    A signal that acts late is read that much earlier; the attribute `lag_s` says how much.

    Returns
    -------
    xarray.Dataset
        `rate`, `lower`, `upper` and the `observed` rate along "channel" and "bin", with each
        bin's `value`. A signal of two channels also has a `map` along "y" and "x".
    """
    probe, given = _probe(model, train, input)
    if given.kind == "events":
        raise InputError(f"{input!r} is events, which have no values; use pp.response.")
    lag = probe.lag_of(input) if given.kind in ("signal", "angle") else 0.0
    labels = sorted({part.inputs[input].label for part in train.parts})
    time, spikes = (
        _Sample.of(points, input, given, lag, labels) for points in (probe.points, probe.spikes)
    )
    values = time.values[time.is_known]
    if not len(values):
        raise InputError(f"{input!r} is never known while this train is observed; check its clock.")
    edges = [_edges(column, given.kind, _BINS) for column in values.T]
    if given.kind == "label":
        edges = [floats(np.arange(len(labels) + 1) - 0.5)]
    is_ordered = given.kind in ("signal", "angle") or len(edges[0]) > _BINS
    blur = _blur(len(edges[0]) - 1, circular=given.kind == "angle") if is_ordered else None
    curves = [_binned(probe, time, spikes, {k: own}) for k, own in enumerate(edges)]
    rates = floats([curve.rates for curve in curves]).swapaxes(0, 1)
    limits = floats([curve.corrected(blur) for curve in curves]).swapaxes(0, 1)
    dims = ("channel", "bin")
    variables = _banded("rate", dims, rates, limits, "mean firing rate", "Hz")
    variables["lower"] = variables["lower"].copy(data=np.maximum(variables["lower"].data, 0))
    observed = [curve.observed for curve in curves]
    variables["observed"] = labelled(dims, observed, "spikes over time spent", "Hz")
    coords = {
        "value": labelled(
            dims, [_centres(e) for e in edges], input, "rad" if given.kind == "angle" else ""
        )
    }
    if given.kind == "label":
        coords["label"] = labelled("bin", np.array(labels, object), input, "")
    if len(edges) == 2:
        edges = [_edges(column, given.kind, _BINS_IN_A_MAP) for column in values.T]
        variables["map"] = labelled(
            ("y", "x"),
            _binned(probe, time, spikes, dict(enumerate(edges))).rates[0].T,
            "mean firing rate",
            "Hz",
        )
        coords |= {
            axis: labelled(axis, _centres(edges[k]), f"{input}, channel {k}", "")
            for k, axis in enumerate("xy")
        }
    return xr.Dataset(variables, coords, {"input": input, "lag_s": lag})


def response(model: IntensityProcess, train: Train, input: str) -> xr.Dataset:
    """The linear filter that best gives the model's log rate from an input, with a 95% band.

    For events it is the change in log rate at each lag after one. For a signal it is the change
    for one standard deviation of it, held for one step of lag. The neuron's own past and the other
    inputs are allowed for. An input that acts only through its size, say, has a flat filter.

    Returns
    -------
    xarray.Dataset
        `filter`, `lower` and `upper` along "channel" and "lag".
    """
    probe, given = _probe(model, train, input)
    if given.kind not in ("events", "signal"):
        raise InputError(f"{input!r} is an angle or a condition, with no filter; use pp.tuning.")
    used = [feature for feature in probe.features_of(input) if not feature.is_log_rate]
    if given.kind == "events":
        channels = [_echoes(input, used, probe.design.mean_interval)]
    else:
        count = min(given.record.values.shape[1], _MOST_CHANNELS)
        channels = [
            _windows(input, k, given.record, used, probe.design.mean_interval) for k in range(count)
        ]
    features = [feature for row in channels for feature in row]
    scales = np.ones(len(features))
    if given.kind == "signal":
        scales = np.repeat(np.nanstd(given.record.values, axis=0)[: len(channels)] + 1e-300, _LAGS)
    filters, limits = _filters(probe, input, features, scales)
    lags = labelled(
        "lag", [f.lag - probe.design.lookahead for f in channels[0]], "time since the input", "s"
    )
    variables = _banded("filter", ("channel", "lag"), filters, limits, "change in log rate", "1")
    return xr.Dataset(variables, {"lag": lags}, {"input": input})


def _filters(
    probe: FittedRates, name: str, features: list[Feature], scales: Floats
) -> tuple[Floats, Floats]:
    """Those of the model and of its members; and the limits of the corrected one."""
    count, expected = len(features), probe.rates[0] * probe.seconds_each
    columns = np.column_stack([feature.at(probe.points) for feature in features]) / scales
    design = np.column_stack([columns, probe.columns_without(name)])
    means = expected @ design / expected.sum()
    design -= means
    gram, crossed = (design.T * expected) @ design, (design.T * expected) @ probe.log_gains.T

    def inverse(ridge: float) -> Floats:
        ridges = np.where(np.arange(len(gram)) < count, ridge, 1e-4) * gram.diagonal()
        return floats(np.linalg.inv(gram + np.diag(ridges + 1e-12 * expected.sum()))[:count])

    filters, plain = inverse(0.02) @ crossed, inverse(1e-4)
    at_spikes = floats([feature.at(probe.spikes).sum() for feature in features]) / scales
    left_over = at_spikes - len(probe.spikes.rows) * means[:count]
    blur = np.kron(np.eye(count // _LAGS), _blur(_LAGS))
    correction = blur @ (plain @ crossed[:, 0] + plain[:, :count] @ left_over - filters[:, 0])
    # The points stand in for the whole of time, which adds noise of its own.
    inflation = 1 + expected @ expected / expected.sum()
    variance = inflation * (blur @ plain[:, :count] * blur).sum(axis=1)
    limits = (
        filters[:, 0] + correction + np.outer([-1, 1], special.ndtri(0.975) * np.sqrt(variance))
    )
    return filters.T.reshape(len(probe.rates), -1, _LAGS), limits.reshape(2, -1, _LAGS)


def _blur(count: int, *, circular: bool = False) -> Floats:
    """The matrix that smooths so many neighbouring values a little."""
    mode = "wrap" if circular else "nearest"
    return floats(ndimage.gaussian_filter1d(np.eye(count), _BLUR, axis=0, mode=mode))


def _probe(model: IntensityProcess, train: Train, name: str) -> tuple[FittedRates, Any]:
    adaptive_estimator_of(model, train)
    require_choice("input", name, train.input_names)
    given = train.parts[0].inputs[name]
    if given.record.is_movie:
        warn(f"{name!r} is a movie, of which this shows a few pixels; use pp.receptive_field.")
    return FittedRates.of(model, train), given


class _Sample(NamedTuple):
    """An input at some points: a row of its channels, whether it is known, and a batch of time."""

    values: Floats
    is_known: Flags
    batch: Floats

    @classmethod
    def of(
        cls, points: TimePoints, name: str, given: Any, lag: float, labels: list[str]
    ) -> "_Sample":
        table = points.table
        ends = np.cumsum(table.watched)
        along = ends[points.rows] - (table.intervals[points.rows] - points.elapsed)
        is_known = points.earlier_by(lag).known({name: kind_of(given)})
        return cls(_values(points, name, given, lag, labels), is_known, along / ends[-1] * _BATCHES)

    def binned(self, edges: dict[int, Floats], weights: Floats | float = 1.0) -> Floats:
        """The sums by batch, and by the bins of some channels."""
        places = np.column_stack([np.clip(self.batch, 0, _BATCHES), self.values[:, list(edges)]])
        bins = [floats(np.arange(_BATCHES + 1)), *edges.values()]
        return floats(np.histogramdd(places, bins, weights=weights * self.is_known)[0])


class _Curve(NamedTuple):
    """The spikes and the seconds by batch and bin; the model's rates, and then each member's."""

    spikes: Floats
    seconds: Floats
    rates: Floats

    @property
    def observed(self) -> Floats:
        spent = np.where(np.isnan(self.rates[0]), np.nan, self.seconds.sum(axis=0))
        return floats(self.spikes.sum(axis=0) / spent)

    def corrected(self, blur: Floats | None) -> Floats:
        """The 95% limits of the model's rate times what it leaves over, in and beside each bin."""
        spent, model = self.seconds.sum(axis=0), np.nan_to_num(self.rates[0])
        weights = (np.eye(len(spent)) if blur is None else blur) * (model > 0)
        expected = weights @ (model * spent) + 1e-300
        count = weights @ self.spikes.sum(axis=0)
        # Bursts and changes of gain show as more scatter between batches than chance would give.
        scatter = (self.spikes - np.nan_to_num(self.observed) * self.seconds) @ weights.T
        variance = (scatter**2).sum(axis=0) * _BATCHES / (_BATCHES - 1)
        by_chance = weights**2 @ (model * spent) / expected + 1e-300
        usual = max(variance.sum() / (by_chance @ count + 1e-300), 1)  # one bin's own is rough
        step = np.maximum(variance / np.maximum(count, 1), usual * by_chance)  # a spike's worth
        reach = special.stdtrit(_BATCHES - 1, 0.975) / 2 * np.sqrt(step)
        limits = np.maximum(np.sqrt(count + step / 2) + np.outer([-1, 1], reach), 0) ** 2
        return floats(self.rates[0] * limits / expected)


def _values(points: TimePoints, name: str, given: Any, lag: float, labels: list[str]) -> Floats:
    """A column for each channel, `lag` seconds before each moment."""
    if given.kind == "label":
        return floats(sum(k * Level(name, x).at(points) for k, x in enumerate(labels)))[:, None]
    if given.kind == "value":
        return Level(name, None).at(points)[:, None]
    earlier = points.earlier_by(lag)
    channels = range(min(given.record.values.shape[1], _MOST_CHANNELS))
    values = np.column_stack(
        [Average(name, k, "plain", 0, 0, 0, 0, 0).at(earlier) for k in channels]
    )
    return values % (2 * np.pi) if given.kind == "angle" else values


def _edges(values: Floats, kind: str, count: int) -> Floats:
    if kind == "value" and 1 < len(distinct := np.unique(values)) <= count:
        half = np.diff(distinct).min() / 2
        return floats(np.r_[distinct[0] - half, _centres(distinct), distinct[-1] + half])
    low, high = (0, 2 * np.pi) if kind == "angle" else np.quantile(values, [0.002, 0.998])
    return np.linspace(low, high + 1e-9 * (abs(high) or 1), count + 1)


def _centres(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _binned(probe: FittedRates, time: _Sample, spikes: _Sample, edges: dict[int, Floats]) -> _Curve:
    """By the bins of some channels. Where the input hardly went, the rates are NaN."""
    visits = time.binned(edges)
    counts = np.where(visits.sum(axis=0) >= _FEWEST_MOMENTS, visits.sum(axis=0), np.nan)
    rates = floats([time.binned(edges, rates).sum(axis=0) for rates in probe.rates]) / counts
    return _Curve(spikes.binned(edges), visits * probe.seconds_each, rates)


def _banded(
    name: str, dims: tuple[str, ...], values: Floats, limits: Floats, long_name: str, units: str
) -> dict[str, xr.Variable]:
    """The first of `values`. Its band holds `limits`, and the jackknife error of the other values,
    each of which missed a fold."""
    estimate, members = values[0], values[1:]
    reach = special.ndtri(0.975) * members.std(axis=0) * np.sqrt(len(members) - 1)
    lower, upper = np.minimum(estimate - reach, limits[0]), np.maximum(estimate + reach, limits[1])
    return {
        name: labelled(dims, estimate, long_name, units),
        "lower": labelled(dims, lower, "lower limit of the 95% band", units),
        "upper": labelled(dims, upper, "upper limit of the 95% band", units),
    }


def _echoes(name: str, used: list[Feature], mean_interval: float) -> list[Feature]:
    """Triangles that widen with the lag, over the range in which the model uses the events."""
    timed = [feature for feature in used if isinstance(feature, LagBasis)]
    if (late := _late_lags(timed, 0.0)) is not None:
        return [LagBasis(name, *late[k : k + 3]) for k in range(_LAGS)]
    reach = 1.5 * max(
        (f.far for f in timed), default=min([mean_interval, *(12 * f.detail for f in used)])
    )
    finest = min([reach / _LAGS, *(feature.detail / 2 for feature in timed)])
    knots = [0.0, *(finest * 4 * (np.geomspace(1, 1 + reach / finest / 4, _LAGS + 1) - 1)).tolist()]
    return [LagBasis(name, *knots[k : k + 3]) for k in range(_LAGS)]


def _windows(
    name: str, channel: int, record: Any, used: list[Feature], mean: float
) -> list[Feature]:
    """Even windows, over about three times the lag of the features that were chosen first."""
    timed = [feature for feature in used if np.isfinite(feature.detail)]
    reach = 3 * max((max(feature.lag, feature.detail) for feature in timed[:2]), default=mean)
    step = record.step * max(round(reach / _LAGS / record.step), 1)
    edges = _late_lags(timed, record.step) or (step * np.arange(_LAGS + 1)).tolist()
    first = Average(
        name, channel, "plain", float(np.nanmean(record.values[:, channel])), 0, 0, 0, 0
    )
    return [replace(first, near=near, far=far) for near, far in pairwise(edges[: _LAGS + 1])]


def _late_lags(timed: Sequence[Feature], finest: float) -> list[float] | None:
    """Even lags around an effect that is too brief for its latency to be drawn from lag 0."""
    if not timed or min(feature.lag for feature in timed[:2]) < _LAGS / 2 * timed[0].detail:
        return None
    step = max(timed[0].detail / 2, finest)
    first = round(timed[0].lag / step) - _LAGS // 2
    return [step * k for k in range(first, first + _LAGS + 2)]
