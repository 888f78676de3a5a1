"""Rates and statistics that need no model.

The correlations and their p-values are SciPy's numbers, without its cost for each call.
"""

import math
from functools import cache

import numpy as np
import xarray as xr
from scipy import special, stats

from pointproc._arrays import Floats, Integers, floats, labelled, time_axis
from pointproc._errors import InputError, require_count, require_positive, warn
from pointproc.trains.observed import trial_index, window_limits
from pointproc.trains.trials import Train, Trials, require_train

_RATES = {
    "inverse_mean_interval": "1/E(T), the inverse of the mean interval",
    "mean_inverse_interval": "E(1/T), the mean of the inverse interval",
    "count_rate": "N(t)/t, spikes per second observed",
}
_MOST_WINDOWS = 10_000_000
_MOST_FOR_EXACT = 33  # pairs, up to which SciPy also uses the exact law of Kendall's tau


def rates(train: Train, *, window: float | None = None, step: float | None = None) -> xr.Dataset:
    """The three model-free firing rates, 1/E(T), E(1/T) and N(t)/t, in hertz.

    N(t) counts spikes after the start of the window, so a spike at its very start only opens
    the first interval. An interval belongs to the window in which it ends. Trials are pooled.

    Parameters
    ----------
    train
        A `SpikeTrain` or `Trials`.
    window, step
        The width of a sliding window and its advance (default: half the width), in seconds.
        Without them the rates are those of the whole recording.

    Returns
    -------
    xarray.Dataset
        `inverse_mean_interval`, `mean_inverse_interval` and `count_rate`; along "time", the
        windows' centres, if `window` is given.

    Examples
    --------
    >>> from pointproc import SpikeTrain
    >>> float(rates(SpikeTrain([0, 0.1, 0.5]))["inverse_mean_interval"])
    4.0
    """
    parts = require_train(train).parts
    first = min(part.start for part in parts)
    last = max(part.stop for part in parts)
    if window is None:
        left = np.array([first])
        right = np.array([last])
    else:
        window = require_positive("window", window)
        step = require_positive("step", window / 2 if step is None else step)
        left = _window_starts(first, last, window, step)
        right = left + window
    count, exposure, closed, total, inverse = _sums(train, left, right)
    with np.errstate(divide="ignore", invalid="ignore"):
        values = [closed / total, inverse / closed, count / exposure]
    if empty := int((closed == 0).sum()):
        where = "the train" if window is None else f"{empty} of {len(left)} windows"
        warn(f"No interval ends in {where}, so the rates from intervals are NaN there.")
    named = zip(_RATES.items(), values, strict=True)
    if window is None:
        return xr.Dataset({name: labelled((), row[0], text, "Hz") for (name, text), row in named})
    variables = {name: labelled("time", row, text, "Hz") for (name, text), row in named}
    return xr.Dataset(variables, time_axis((left + right) / 2))


def _window_starts(first: float, last: float, window: float, step: float) -> Floats:
    count = np.floor((last - first - window) / step + 1e-9) + 1
    if count < 1:
        raise InputError(f"The window exceeds the recording; use {last - first:g} s or less.")
    if count > _MOST_WINDOWS:
        raise InputError(
            f"That makes {count:g} windows; widen them to make {_MOST_WINDOWS} at most."
        )
    return first + step * np.arange(int(count), dtype=np.float64)


def _sums(train: Train, left: Floats, right: Floats) -> list[Floats]:
    """In each window: spikes, time observed, intervals ending, their sum, their inverses' sum."""

    def totals(times: Floats, terms: Floats) -> Floats:
        order = np.argsort(times, kind="stable")
        running = np.r_[0, np.cumsum(terms[order])]
        before, upto = times[order].searchsorted([left, right], "right")
        return floats(running[upto] - running[before])

    times, part = train.all_times, trial_index(train)
    starts, stops = window_limits(train)
    exposure = np.zeros(len(left))
    for start, stop in zip(starts, stops, strict=True):
        exposure += np.maximum(np.minimum(right, stop) - np.maximum(left, start), 0)
    ends, intervals = times[1:][np.diff(part) == 0], train.intervals
    of_intervals = [totals(ends, each) for each in (np.ones(len(ends)), intervals, 1 / intervals)]
    return [totals(times, floats(times > starts[part])), exposure, *of_intervals]


def variability(train: Train, *, window: float | None = None) -> xr.Dataset:
    """The irregularity of a train: `cv`, `cv2`, `lv` and `fano_factor`.

    With d = (T' - T) / (T' + T) for successive intervals, CV2 is the mean of 2|d| and LV the
    mean of 3d². All four are 1 for a Poisson process. Variances divide by n.

    Parameters
    ----------
    train
        A `SpikeTrain` or `Trials`.
    window
        The counting window of the Fano factor, in seconds. The default is the shortest trial
        for trials, and ten mean intervals (at most half the train) otherwise.
    """
    table = require_train(train).table
    table = table.select(~table.censored)
    rows = table.rows_with(1)
    if not len(rows):
        raise InputError("Variability needs three spikes in a row; use a longer recording.")
    later = table.intervals[rows]
    earlier = table.intervals[rows - 1]
    change = (later - earlier) / (later + earlier)
    if window is None and isinstance(train, Trials) and len(train) > 1:
        window = min(part.duration for part in train if part.duration)
    elif window is None:
        window = min(10 * float(train.intervals.mean()), train.duration / 2)
    window = require_positive("window", window)
    longest = max(part.duration for part in train.parts)
    edges = np.r_[0, _window_starts(0, longest, window, window) + window]
    by_part = []
    for part in train.parts:
        before = part.times.searchsorted(part.start + edges)
        before[-1] = part.times.searchsorted(part.start + edges[-1], "right")
        is_whole = edges[1:] <= part.duration * (1 + 1e-9)
        by_part.append((before[1:] - before[:-1])[is_whole])
    counts = np.concatenate(by_part)
    values = {
        "cv": (train.intervals.std() / train.intervals.mean(), "coefficient of variation"),
        "cv2": (2 * np.abs(change).mean(), "local coefficient of variation"),
        "lv": (3 * (change**2).mean(), "local variation"),
        "fano_factor": (counts.var() / (counts.mean() or 1), "Fano factor of spike counts"),
    }
    variables = {name: labelled((), *value, "1") for name, value in values.items()}
    return xr.Dataset(variables, attrs={"window_s": window})


def all_equal(intervals: Floats) -> bool:
    """Whether the intervals differ by no more than the rounding of their spike times."""
    return bool(intervals.max() - intervals.min() <= 1e-7 * intervals.sum() / len(intervals))


def serial_correlation(train: Train, *, max_lag: int = 10) -> xr.Dataset:
    """The correlation between intervals `lag` apart, never across a trial's boundary.

    Returns
    -------
    xarray.Dataset
        `correlation` and `p_value` along "measure" (pearson, spearman, kendall) and "lag".
        Lags with fewer than three pairs are left out. The p-values assume a renewal process.
    """
    table = require_train(train).table
    table = table.select(~table.censored)
    require_count("max_lag", max_lag, 1)
    lags = [lag for lag in range(1, min(max_lag, len(table)) + 1) if (table.depth >= lag).sum() > 2]
    if not lags:
        raise InputError("Serial correlation needs five spikes in a row; use a longer recording.")
    # In whole ticks, intervals that tie on the clock also tie in floating point.
    values = np.round(table.intervals / train.clock_tick) if train.clock_tick else table.intervals
    levels = levels_of(values)
    measures = ["pearson", "spearman", "kendall"]
    found = np.full((2, len(measures), len(lags)), np.nan)
    for column, lag in enumerate(lags):
        rows = table.rows_with(lag)
        pair = values[rows - lag], values[rows]
        if not any(map(all_equal, pair)):
            of_ranks = spearman(levels[rows - lag], levels[rows])
            found[:, :, column] = np.transpose([pearson(*pair), of_ranks, kendall(*pair)])
    if np.isnan(found).any():
        warn("All intervals are equal, so their correlation is undefined (NaN).")
    correlations, p_values = found
    dims = ("measure", "lag")
    return xr.Dataset(
        {
            "correlation": labelled(dims, correlations, "serial correlation of intervals", "1"),
            "p_value": labelled(dims, p_values, "p-value under independence", "1"),
        },
        {"measure": measures, "lag": labelled("lag", lags, "lag", "intervals")},
    )


def pearson(x: Floats, y: Floats) -> tuple[float, float]:
    x = x - x.sum() / len(x)
    y = y - y.sum() / len(y)
    x = x / math.sqrt(x @ x)
    y = y / math.sqrt(y @ y)
    r = min(max(float(x @ y), -1.0), 1.0)
    half = len(x) / 2 - 1
    return r, min(2 * float(special.betainc(half, half, (1 - abs(r)) / 2)), 1.0)


def levels_of(values: Floats) -> Integers:
    """0 for the smallest value, 1 for the next, and so on: one sort serves every subset."""
    return np.unique(values, return_inverse=True)[1]


def spearman(x: Integers, y: Integers) -> tuple[float, float]:
    """Of two samples given by their `levels_of`."""
    return pearson(_ranks(x), _ranks(y))


def _ranks(levels: Integers) -> Floats:
    """Values that tie share the mean of their ranks."""
    counts = np.bincount(levels)
    return floats((counts.cumsum() - counts / 2)[levels])


def kendall(x: Floats, y: Floats) -> tuple[float, float]:
    if len(x) <= _MOST_FOR_EXACT:
        signs = np.sign(x[:, None] - x) * np.sign(y[:, None] - y)
        pairs = len(x) * (len(x) - 1) // 2
        if np.count_nonzero(signs) == 2 * pairs:  # no ties
            discordant = np.count_nonzero(signs < 0) // 2
            tail = _inversions_up_to(len(x))[min(discordant, pairs - discordant)]
            return float(1 - 2 * discordant / pairs), min(2 * float(tail), 1.0)
    found = stats.kendalltau(x, y)
    return float(found.statistic), float(found.pvalue)


@cache
def _inversions_up_to(count: int) -> Floats:
    """The chance that a random order of `count` things has at most 0, 1, ... pairs reversed."""
    chances = np.ones(1)
    for size in range(2, count + 1):
        chances = np.convolve(chances, np.full(size, 1 / size))
    return np.cumsum(chances)


def long_run_variance(residuals: Floats) -> float:
    """n times the variance of the mean, from an autoregression whose order BIC picks."""
    count = len(residuals)
    most = min(10, count // 20)
    covariances = (
        np.array([residuals[k:] @ residuals[: count - k] for k in range(most + 1)]) / count
    )
    if covariances[0] <= 0:
        return 0.0
    noise = covariances[0]
    coefficients = np.empty(0)
    best = count * np.log(noise)
    found = noise
    for order in range(1, most + 1):  # Durbin-Levinson
        partial = (covariances[order] - coefficients @ covariances[order - 1 : 0 : -1]) / noise
        coefficients = np.append(coefficients - partial * coefficients[::-1], partial)
        noise *= max(1 - partial**2, 1e-12)
        if (criterion := count * np.log(noise) + np.log(count) * order) < best:
            best = criterion
            found = noise / (1 - coefficients.sum()) ** 2
    return float(found)
