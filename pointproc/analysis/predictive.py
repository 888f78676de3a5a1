"""Predictive checks: the final model's rate, and trains simulated from it, beside the recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from pointproc import _batch
from pointproc._arrays import Floats, floats, labelled, time_axis
from pointproc._errors import collecting
from pointproc.analysis import results
from pointproc.analysis.curves import fullest_trial, spans_decades
from pointproc.estimators.storage import restore
from pointproc.processes import IntensityProcess, require_model
from pointproc.processes.laws import law_in_windows, rate_in_windows
from pointproc.trains import Train, labelling
from pointproc.trains.labelling import records_from
from pointproc.trains.observed import trial_index, window_limits
from pointproc.trains.whole import whole_table
from pointproc.validation.bootstrap import FEWEST_TO_SIMULATE
from pointproc.validation.likeness import beside_simulations

_MOST_INSTANTS, _INSTANTS_PER_INTERVAL, _BINS_WHEN_LONG = 12_000, 6, 2000
_FEWEST_INSTANTS = 500
_OPENING_SPIKES, _OPENING_INSTANTS = 20, 1000
_BINS = 50
_SPECTRUM_BINS = 512  # in each stretch that is transformed


def whole_rate(model: IntensityProcess, tested: IntensityProcess, train: Train) -> xr.Dataset:
    """The rate through the train, or its fullest trial.

    For a long one it is the mean in each bin, of the model as it was `tested`: the tests have
    integrated that already.
    """
    trial = fullest_trial(train)
    part, bin_s = train.parts[trial], 0.0
    table = whole_table(train)
    first, last = (part.start, part.stop) if table.whole else (part.times[0], part.times[-1])
    if len(part) * _INSTANTS_PER_INTERVAL <= _MOST_INSTANTS:
        count = np.clip(4 * _INSTANTS_PER_INTERVAL * len(part), _FEWEST_INSTANTS, _MOST_INSTANTS)
        times = np.linspace(first, last, count + 1)[1:]
        rate = rate_in_windows(model, table, np.full(count, trial), times)
    else:
        edges, bin_s = np.linspace(first, last, _BINS_WHEN_LONG + 1, retstep=True)
        spread = whole_table(train, spread=True)
        _, integral = law_in_windows(tested, spread, np.full(len(edges), trial), edges)
        times = edges[1:] - bin_s / 2
        rate = np.diff(integral) / bin_s
    return _rate_along(times, rate, {"trial": trial, "bin_s": float(bin_s)})


def opening_rate(model: IntensityProcess, train: Train) -> xr.Dataset:
    """The rate through the first few spikes of the same train or trial, in full detail."""
    trial = fullest_trial(train)
    spikes = train.parts[trial].times[: _OPENING_SPIKES + 1]
    evenly = np.linspace(spikes[0], spikes[-1], _OPENING_INSTANTS)
    times = np.unique(np.r_[evenly, spikes, spikes[:-1] + np.diff(spikes) / 1000])[1:]
    rate = rate_in_windows(model, whole_table(train), np.full(len(times), trial), times)
    return _rate_along(times, rate, {"trial": trial})


def _rate_along(times: Floats, rate: Floats, attrs: dict[str, Any]) -> xr.Dataset:
    values = np.minimum(rate, 1e30).astype(np.float32)
    variables = {"rate": labelled("time", values, "the final model's firing rate", "Hz")}
    return xr.Dataset(variables, time_axis(times), attrs)


def with_predictive_checks(
    result: xr.DataTree, only: str | None = None, jobs: int | None = 1, executor: Any = None
) -> xr.DataTree:
    """A copy of an analysis in which each unit, or `only` one, has the node "likeness".

    A model that had already failed was not simulated for its verdict, so that waits until a figure
    is wanted. A unit that cannot be simulated gets an empty node, whose attribute `absent` says
    why.
    """
    units = results.units_of(result)
    waiting = [name for name, unit in units.items() if _lacks_simulations(unit)]
    if not (waiting := [name for name in waiting if only in (None, name)]):
        return result
    shared = "inputs" in result.children and records_from(result.children["inputs"].to_dataset())
    tasks = {name: (_stored(units[name], shared), result.attrs["seed"]) for name in waiting}
    copy = result.copy()
    copies = results.units_of(copy)
    for name, found in _batch.run(_check_of, tasks, jobs, executor):
        copies[name]["likeness"] = xr.DataTree(found)
    return copy


def _lacks_simulations(unit: xr.DataTree) -> bool:
    return "likeness" not in unit.children and unit.attrs["status"] != results.NOT_FITTED


def _stored(unit: xr.DataTree, shared: Any) -> tuple[xr.Dataset, Train] | None:
    """The final model's dataset, and the train that it was fitted to."""
    final = results.Stages.of(unit).final
    if final is None or final.model is None:
        return None
    names = [name for name in labelling.NODES if name in unit.children]
    train = labelling.from_datasets({name: results.part_of(unit, name) for name in names}, shared)
    if len(train.intervals) < FEWEST_TO_SIMULATE:
        return None
    return final.model, train


def _check_of(stored: tuple[xr.Dataset, Train] | None, seed: int) -> xr.Dataset:
    if stored is None:
        return xr.Dataset(attrs={"absent": "There are too few intervals, or no stored model."})
    dataset, train = stored
    try:
        with collecting():
            model = require_model(restore(dataset))
            return compared(beside_simulations(model, train, np.random.default_rng(seed)))
    except ValueError as error:
        return xr.Dataset(attrs={"absent": f"The final model cannot be simulated. {error}"})


def compared(trains: Sequence[Train]) -> xr.Dataset:
    """Four statistics along "train": first the recording's, then those of each simulation."""
    real = trains[0]
    low, high = np.quantile(real.intervals, [0.002, 0.995])
    log = spans_decades(real.intervals)
    mean = float(real.intervals.mean())
    edges = np.geomspace(low, high, _BINS + 1) if log else np.linspace(0, high, _BINS + 1)
    longest = min(max(part.duration for part in each.parts) for each in trains)
    lags = np.linspace(0, min(5 * mean, longest / 2), _BINS + 1)
    windows = np.geomspace(min(mean / 4, longest / 20), min(longest, real.duration / 10), 16)
    step = min(mean / 8, longest / _SPECTRUM_BINS / 1.001)
    frequencies = fft.rfftfreq(_SPECTRUM_BINS, step)[2:].reshape(-1, 3).mean(axis=1)
    shares = [np.histogram(t.intervals, edges)[0] / max(len(t.intervals), 1) for t in trains]
    found = {
        "histogram": ("interval", shares, "share of intervals", "1"),
        "autocorrelogram": ("lag", [_after_a_spike(t, lags) for t in trains], "rate", "Hz"),
        "fano_factor": ("window", [_fano(t, windows) for t in trains], "Fano factor", "1"),
        "spectrum": ("frequency", [_spectrum(t, step) for t in trains], "power", "Hz"),
    }
    variables = {
        name: labelled(("train", axis), np.array(values, np.float32), long_name, units)
        for name, (axis, values, long_name, units) in found.items()
    }
    middles = np.sqrt(edges[1:] * edges[:-1]) if log else (edges[1:] + edges[:-1]) / 2
    coords = {
        "interval": labelled("interval", middles, "interval", "s"),
        "lag": labelled("lag", (lags[1:] + lags[:-1]) / 2, "time after a spike", "s"),
        "window": labelled("window", windows, "counting window", "s"),
        "frequency": labelled("frequency", frequencies, "frequency", "Hz"),
    }
    return xr.Dataset(variables, coords, {"n_spikes": real.n_spikes})


def _after_a_spike(train: Train, edges: Floats) -> Floats:
    """The spikes at each lag over the time watched there, of which a window's end leaves less."""
    pairs = sum(p.times.searchsorted(p.times + edges[:, None], "right").sum(1) for p in train.parts)
    time_left = window_limits(train)[1][trial_index(train)] - train.all_times
    watched = np.diff([np.minimum(time_left, edge).sum() for edge in edges])
    return floats(np.diff(pairs) / np.where(watched > 0, watched, np.nan))


def _counts(train: Train, width: float, multiple: int = 1) -> Floats:
    """In bins that tile each part, whose number there is a multiple of `multiple`."""
    (starts, stops), owners, times = train.memo.get(
        "spikes by window", lambda: (window_limits(train), trial_index(train), train.all_times)
    )
    n_bins = ((stops - starts) / width + 1e-9).astype(np.int64) // multiple * multiple
    within = ((times - starts[owners]) / width).astype(np.int64)
    places = (np.cumsum(n_bins) - n_bins)[owners] + within
    return floats(np.bincount(places[within < n_bins[owners]], minlength=n_bins.sum()))


def _fano(train: Train, windows: Floats) -> list[float]:
    each = (_counts(train, window) for window in windows)
    return [float(counts.var() / counts.mean()) if counts.any() else np.nan for counts in each]


def _spectrum(train: Train, step: float) -> Floats:
    """Welch's estimate, which tends to the mean rate at high frequencies."""
    stretches = _counts(train, step, _SPECTRUM_BINS).reshape(-1, _SPECTRUM_BINS)
    taper = np.hanning(_SPECTRUM_BINS)
    power = np.abs(fft.rfft((stretches - stretches.mean()) * taper)) ** 2 / (taper @ taper) / step
    return floats(power.mean(axis=0)[2:].reshape(-1, 3).mean(axis=1))
