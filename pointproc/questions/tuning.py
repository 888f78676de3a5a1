"""Tuning curves: a model's mean rate at each value of one input.

A model's own error leaves out what it smoothed away, or never chose to look at. So the band is
that of each bin's observed rate.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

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
_FEWEST_FREEDOMS = 10  # from which a dispersion is better than Poisson's
_BAND = "quasi-Poisson Jeffreys interval of each bin's count"


def tuning(model: IntensityProcess, train: Train, input: str) -> xr.Dataset:
    """The model's mean firing rate at each value of a signal or a condition, with a 95% band.

    The model may be any process that reads inputs. A signal that acts late is read that much
    earlier; the attribute `lag_s` says how much, and is negative for a class that looks ahead.

    The band is for the neuron's true mean rate, bin by bin. It lies around the `observed` rate, so
    the model's leaves it by chance in one bin of twenty, and more often where the model is wrong.

    Returns
    -------
    xarray.Dataset
        `rate`, `lower`, `upper` and the `observed` rate along "channel" and "bin", with each
        bin's `value`. A signal of two channels also has a `map` along "y" and "x". The attribute
        `band` names the method.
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
    curves = [_TuningCurve.of(fitted, in_time, at_spikes, {k: own}) for k, own in enumerate(edges)]
    rates = floats([curve.rate for curve in curves])
    limits = floats([curve.limits for curve in curves]).swapaxes(0, 1)

    dims = ("channel", "bin")
    variables = with_band("rate", dims, rates, limits, "mean firing rate", "Hz")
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
    return xr.Dataset(variables, coords, {"input": name, "lag_s": reading.lag, "band": _BAND})


def time_watched(points: TimePoints) -> Floats:
    """The seconds that were watched before each point."""
    table = points.table
    ends = np.cumsum(table.watched)
    return floats(ends[points.rows] - (table.intervals[points.rows] - points.elapsed))


def batch_edges(watched: Floats) -> Floats:
    """Those of batches of time that share some points equally. The outer two are infinite."""
    inner = np.quantile(watched, np.arange(1, _BATCHES) / _BATCHES)
    return floats(np.r_[-np.inf, inner, np.inf])


def with_band(
    name: str, dims: tuple[str, ...], values: Floats, limits: Floats, long_name: str, units: str
) -> dict[str, xr.Variable]:
    """The variables of a curve and of its limits."""
    lower, upper = limits
    return {
        name: labelled(dims, values, long_name, units),
        "lower": labelled(dims, lower, "lower limit of the 95% band", units),
        "upper": labelled(dims, upper, "upper limit of the 95% band", units),
    }


class _InputValues(NamedTuple):
    """An input at some points: a row of its channels, whether it is known, and `time_watched`."""

    values: Floats
    is_known: Flags
    watched: Floats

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
        return cls(values, earlier.known({name: kind_of(given)}), time_watched(points))

    def binned(
        self, batches: Floats, edges: dict[int, Floats], weights: Floats | int = 1
    ) -> Floats:
        """The sums by batch, and by the bins of some channels."""
        places = np.column_stack([self.watched, self.values[:, list(edges)]])
        bins = [batches, *edges.values()]
        sums, _ = np.histogramdd(places, bins, weights=weights * self.is_known)
        return floats(sums)


class _TuningCurve(NamedTuple):
    """The spikes and the seconds by batch and bin; and the model's rate in each bin."""

    spikes: Floats
    seconds: Floats
    rate: Floats

    @classmethod
    def of(
        cls,
        fitted: FittedRates,
        in_time: _InputValues,
        at_spikes: _InputValues,
        edges: dict[int, Floats],
    ) -> "_TuningCurve":
        """By the bins of some channels. Where the input hardly went, the rates are NaN."""
        batches = batch_edges(in_time.watched[in_time.is_known])
        visits = in_time.binned(batches, edges)
        n_visits = visits.sum(axis=0)
        sums = in_time.binned(batches, edges, fitted.rate).sum(axis=0)
        rate = sums / np.where(n_visits >= _FEWEST_POINTS, n_visits, np.nan)
        return cls(at_spikes.binned(batches, edges), visits * fitted.seconds_each, rate)

    @property
    def spent(self) -> Floats:
        """The seconds in each bin that has a rate."""
        return floats(np.where(np.isnan(self.rate), np.nan, self.seconds.sum(axis=0)))

    @property
    def observed(self) -> Floats:
        return floats(self.spikes.sum(axis=0) / self.spent)

    @property
    def limits(self) -> Floats:
        """Those of the observed rate, at 95%. A count is taken as a multiple of a Poisson one."""
        counts = self.spikes.sum(axis=0)
        dispersion, freedom = self._dispersion()
        tails = special.ndtr(special.stdtrit(freedom, [[0.025], [0.975]]))
        limits = dispersion * special.gammaincinv(counts / dispersion + 0.5, tails)
        limits[0, counts == 0] = 0
        return floats(limits / self.spent)

    def _dispersion(self) -> tuple[float, float]:
        """The counts' variance between batches over Poisson's, and its degrees of freedom.

        Bursts and a changing gain raise it, and regular firing lowers it. A bin's own would be
        rough, so all the bins share one.
        """
        has_spikes = self.observed > 0
        spikes, seconds = self.spikes[:, has_spikes], self.seconds[:, has_spikes]
        counts = spikes.sum(axis=0)
        shares = seconds / seconds.sum(axis=0)
        concentration = (shares**2).sum(axis=0)  # one over the number of batches that a bin is in
        scatter = ((spikes - counts * shares) ** 2 / counts).sum()
        freedom = float((1 / concentration - 1).sum())
        if freedom < _FEWEST_FREEDOMS or not scatter:
            return 1.0, np.inf
        return float(scatter / (1 - concentration).sum()), freedom


def _edges(values: Floats, kind: str, count: int) -> Floats:
    if kind == "value" and 1 < len(distinct := np.unique(values)) <= count:
        half = np.diff(distinct).min() / 2
        return floats(np.r_[distinct[0] - half, _centres(distinct), distinct[-1] + half])
    low, high = (0, 2 * np.pi) if kind == "angle" else np.quantile(values, [0.002, 0.998])
    return np.linspace(low, high + 1e-9 * (abs(high) or 1), count + 1)


def _centres(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2
