"""Tuning curves: a model's mean rate at each value of one input.

A model's own error leaves out what it smoothed away, or never chose to look at. So each band also
holds a second estimate with its error: the model's, corrected by the spikes that it leaves over.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, special

from pointproc._arrays import Flags, Floats, floats, labelled
from pointproc._errors import InputError, require_choice, warn
from pointproc.covariates.features import Label, Level
from pointproc.covariates.points import TimePoints, kind_of
from pointproc.processes import IntensityProcess
from pointproc.processes.fitted_rates import FittedRates, Reading
from pointproc.questions.effects import require_driven
from pointproc.trains import Train
from pointproc.trains.inputs import Input

_BINS, _BINS_IN_A_MAP = 24, 16
_FEWEST_POINTS = 10
_BATCHES = 20
_BLUR = 0.7  # bins, over which the correction is smoothed


def tuning(model: IntensityProcess, train: Train, input: str) -> xr.Dataset:
    """The model's mean firing rate at each value of a signal or a condition, with a 95% band.

    The model may be any process that reads inputs. A signal that acts late is read that much
    earlier; the attribute `lag_s` says how much, and is negative for a class that looks ahead.

    Returns
    -------
    xarray.Dataset
        `rate`, `lower`, `upper` and the `observed` rate along "channel" and "bin", with each
        bin's `value`. A signal of two channels also has a `map` along "y" and "x".
    """
    if require_input(model, train, input).kind == "events":
        raise InputError(f"{input!r} is events, which have no values; use pp.response.")
    return tuning_of(model.fitted_rates(train), train, input)


def require_input(model: IntensityProcess, train: Train, name: str) -> Input:
    """The input that a user names, as the train's first window has it."""
    require_driven(model, train)
    require_choice("input", name, train.input_names)
    given = train.parts[0].inputs[name]
    if given.record.is_movie:
        warn(f"{name!r} is a movie, of which this shows a few pixels; use pp.receptive_field.")
    return given


def tuning_of(fitted: FittedRates, train: Train, name: str) -> xr.Dataset:
    """`tuning`, from the rates that a model gives."""
    kind = train.parts[0].inputs[name].kind
    is_signal = kind in ("signal", "angle")
    reading = fitted.reading_of(name) if is_signal else Reading()
    labels = sorted({part.inputs[name].label for part in train.parts})
    in_time = _InputValues.of(fitted.points, name, reading, labels)
    at_spikes = _InputValues.of(fitted.spikes, name, reading, labels)
    channels = in_time.values[in_time.is_known].T
    if not channels.size:
        raise InputError(f"{name!r} is never known while this train is observed; check its clock.")

    edges = [_edges(values, kind, _BINS) for values in channels]
    if kind == "label":
        edges = [floats(np.arange(len(labels) + 1) - 0.5)]
    n_bins = len(edges[0]) - 1
    is_ordered = is_signal or n_bins >= _BINS
    blur = blurring(n_bins, circular=kind == "angle") if is_ordered else np.eye(n_bins)
    curves = [_TuningCurve.of(fitted, in_time, at_spikes, {k: own}) for k, own in enumerate(edges)]
    rates = floats([curve.rates for curve in curves]).swapaxes(0, 1)
    limits = floats([curve.corrected_limits(blur) for curve in curves]).swapaxes(0, 1)

    dims = ("channel", "bin")
    variables = with_band("rate", dims, rates, limits, "mean firing rate", "Hz")
    variables["lower"] = variables["lower"].copy(data=np.maximum(variables["lower"].data, 0))
    observed = [curve.observed for curve in curves]
    variables["observed"] = labelled(dims, observed, "spikes over time spent", "Hz")
    centres = [_centres(own) for own in edges]
    coords = {"value": labelled(dims, centres, name, "rad" if kind == "angle" else "")}
    if kind == "label":
        coords["label"] = labelled("bin", np.array(labels, object), name, "")
    if len(channels) == 2:
        edges = [_edges(values, kind, _BINS_IN_A_MAP) for values in channels]
        rate_map = _TuningCurve.of(fitted, in_time, at_spikes, dict(enumerate(edges))).rate
        variables["map"] = labelled(("y", "x"), rate_map.T, "mean firing rate", "Hz")
        for channel, axis in enumerate("xy"):
            coords[axis] = labelled(
                axis, _centres(edges[channel]), f"{name}, channel {channel}", ""
            )
    return xr.Dataset(variables, coords, {"input": name, "lag_s": reading.lag})


def blurring(count: int, *, circular: bool = False) -> Floats:
    """The matrix that smooths so many neighbouring values a little."""
    mode = "wrap" if circular else "nearest"
    return floats(ndimage.gaussian_filter1d(np.eye(count), _BLUR, axis=0, mode=mode))


def with_band(
    name: str, dims: tuple[str, ...], values: Floats, limits: Floats, long_name: str, units: str
) -> dict[str, xr.Variable]:
    """The first of `values`. Its band holds `limits`, and the jackknife error of any other values,
    each of which missed a fold."""
    estimate, *versions = values
    reach = 0.0
    if versions:
        reach = special.ndtri(0.975) * np.std(versions, axis=0) * np.sqrt(len(versions) - 1)
    low, high = limits
    lower = np.minimum(estimate - reach, low)
    upper = np.maximum(estimate + reach, high)
    return {
        name: labelled(dims, estimate, long_name, units),
        "lower": labelled(dims, lower, "lower limit of the 95% band", units),
        "upper": labelled(dims, upper, "upper limit of the 95% band", units),
    }


class _InputValues(NamedTuple):
    """An input at some points: a row of its channels, whether it is known, and a batch of time."""

    values: Floats
    is_known: Flags
    batch: Floats

    @classmethod
    def of(
        cls, points: TimePoints, name: str, reading: Reading, labels: list[str]
    ) -> "_InputValues":
        """A label's value is its place among `labels`."""
        given = points.windows[0].inputs[name]
        earlier = points.earlier_by(reading.lag)
        if given.kind == "label":
            values = Label(name, tuple(labels)).at(points)[:, None]
        elif given.kind == "value":
            values = Level(name, None).at(points)[:, None]
        elif given.kind == "angle":
            values = reading.values(points, name) % (2 * np.pi)
        else:
            values = reading.values(points, name)
        table = points.table
        ends = np.cumsum(table.watched)
        along = ends[points.rows] - (table.intervals[points.rows] - points.elapsed)
        return cls(values, earlier.known({name: kind_of(given)}), along / ends[-1] * _BATCHES)

    def binned(self, edges: dict[int, Floats], weights: Floats | float = 1.0) -> Floats:
        """The sums by batch, and by the bins of some channels."""
        places = np.column_stack([np.clip(self.batch, 0, _BATCHES), self.values[:, list(edges)]])
        bins = [floats(np.arange(_BATCHES + 1)), *edges.values()]
        sums, _ = np.histogramdd(places, bins, weights=weights * self.is_known)
        return floats(sums)


class _TuningCurve(NamedTuple):
    """The spikes and the seconds by batch and bin; the model's rates, and then its versions'."""

    spikes: Floats
    seconds: Floats
    rates: Floats

    @classmethod
    def of(
        cls,
        fitted: FittedRates,
        in_time: _InputValues,
        at_spikes: _InputValues,
        edges: dict[int, Floats],
    ) -> "_TuningCurve":
        """By the bins of some channels. Where the input hardly went, the rates are NaN."""
        visits = in_time.binned(edges)
        n_visits = visits.sum(axis=0)
        sums = floats([in_time.binned(edges, rate).sum(axis=0) for rate in fitted.rates])
        rates = sums / np.where(n_visits >= _FEWEST_POINTS, n_visits, np.nan)
        return cls(at_spikes.binned(edges), visits * fitted.seconds_each, rates)

    @property
    def rate(self) -> Floats:
        """The model's own."""
        return floats(self.rates[0])

    @property
    def observed(self) -> Floats:
        spent = np.where(np.isnan(self.rate), np.nan, self.seconds.sum(axis=0))
        return floats(self.spikes.sum(axis=0) / spent)

    def corrected_limits(self, blur: Floats) -> Floats:
        """The 95% limits of the model's rate times what it leaves over, in and beside each bin."""
        rate = np.nan_to_num(self.rate)
        weights = blur * (rate > 0)
        in_bin = rate * self.seconds.sum(axis=0)
        expected = weights @ in_bin + 1e-300
        count = weights @ self.spikes.sum(axis=0)

        # Bursts and changes of gain show as more scatter between batches than chance would give.
        scatter = (self.spikes - np.nan_to_num(self.observed) * self.seconds) @ weights.T
        variance = (scatter**2).sum(axis=0) * _BATCHES / (_BATCHES - 1)
        by_chance = weights**2 @ in_bin / expected + 1e-300
        dispersion = max(variance.sum() / (by_chance @ count + 1e-300), 1)  # a bin's own is rough
        per_spike = np.maximum(variance / np.maximum(count, 1), dispersion * by_chance)

        # The root of a count has about the same error whatever its size.
        reach = special.stdtrit(_BATCHES - 1, 0.975) / 2 * np.sqrt(per_spike)
        roots = np.sqrt(count + per_spike / 2) + np.outer([-1, 1], reach)
        return floats(self.rate * np.maximum(roots, 0) ** 2 / expected)


def _edges(values: Floats, kind: str, count: int) -> Floats:
    if kind == "value" and 1 < len(distinct := np.unique(values)) <= count:
        half = np.diff(distinct).min() / 2
        return floats(np.r_[distinct[0] - half, _centres(distinct), distinct[-1] + half])
    low, high = (0, 2 * np.pi) if kind == "angle" else np.quantile(values, [0.002, 0.998])
    return np.linspace(low, high + 1e-9 * (abs(high) or 1), count + 1)


def _centres(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2
