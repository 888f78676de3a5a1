"""Whether the law changes over the recording or within aligned trials, and where it does most.

The tests look at the intervals themselves: a model with a long memory would absorb a drift, and
hide it from its own residuals.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from pointproc._arrays import Floats
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import law_in_windows
from pointproc.trains import Train, Trials
from pointproc.trains.observed import binned, shared_window
from pointproc.trains.statistics import long_run_variance
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table
from pointproc.validation.bootstrap import tail_probability
from pointproc.validation.residuals import laid_end_to_end
from pointproc.validation.verdict import UNTESTABLE, Outcome, rank_scores, smallest_of

_WAVES = 8
_DEGREE = 6
_MARGIN = 3.0
_BINS = 64
_SHIFTS = 199
_MOST_TRIALS = 2000
_FEWEST_FOR_SIGNS = 10  # trials; fewer have too few patterns of sign
NOWHERE = "nowhere"
OVER_TIME = "time"
ACROSS_TRIALS = "across trials"
WITHIN_TRIALS = "within trials"


def drift(intervals: Floats) -> Outcome:
    """Cumulative sums of the ranks' level and spread, and the level's slowest waves.

    What the last few intervals explain is taken out first, so that serial dependence alone does
    not trigger the test. The noise is measured with the waves taken out too, or a large drift
    would hide itself.
    The effect is the standard deviation of the change, in units of that of the ranks.
    """
    if len(intervals) < 20:
        return UNTESTABLE
    scores = rank_scores(intervals, _DEGREE if len(intervals) >= 200 else 2)
    lags = 3 if len(intervals) >= 100 else 1
    target = scores[:2, lags:] - scores[:2, lags:].mean(axis=1, keepdims=True)
    count = target.shape[1]
    # The last interval enters with every polynomial, and older ones with their level and spread.
    older = [scores[:2, lags - lag : -lag] for lag in range(2, lags + 1)]
    past = np.vstack([scores[:, lags - 1 : -1], *older])
    past -= past.mean(axis=1, keepdims=True)
    frequencies = np.arange(1, np.clip(count // 25, 1, _WAVES) + 1)
    waves = np.cos(np.outer(frequencies, np.pi * (np.arange(count) + 0.5) / count))
    waves *= np.sqrt(2 / count)
    slow_past = past @ waves.T
    slow_target = target @ waves.T
    gram = past @ past.T + 1e-6 * np.eye(len(past))
    cross = past @ target.T
    steady = target - np.linalg.solve(gram, cross).T @ past
    slopes = np.linalg.solve(gram - slow_past @ slow_past.T, cross - slow_past @ slow_target.T)
    rest = target - slopes.T @ past - (slow_target - slopes.T @ slow_past) @ waves
    free = count - len(waves) - len(past)
    noise = np.array([long_run_variance(each) for each in rest]) * count / free + 1e-12
    peaks = np.abs(steady.cumsum(axis=1)).max(axis=1) / np.sqrt(count * noise)
    ratios = ((steady**2).sum(axis=1) - (rest**2).sum(axis=1)) / noise / len(waves)
    of_level, _ = ratios
    p_of_waves = special.fdtrc(len(waves), free, max(of_level, 0))
    p_values = np.r_[special.kolmogorov(peaks), p_of_waves]
    beyond_chance = 1 - 1 / np.maximum(np.maximum(ratios, peaks**2), 1)
    effect = np.sqrt(beyond_chance * (slow_target**2).sum(axis=1) / count).max()
    worst = int(np.argmax(peaks))
    place = int(np.abs(target[worst].cumsum()[:-1]).argmax()) + lags
    return Outcome(peaks[worst], *smallest_of(p_values), effect, place)


def gross_change(intervals: Floats) -> Outcome:
    """A change so large that the last interval tells the time, which `drift` takes for memory.

    A fitted model does the same, so this test is not calibrated. Its noise, measured without the
    best step and the slow waves, is too low for a chain that lingers; hence its wide margin.
    """
    count = len(intervals)
    if count < 50:
        return UNTESTABLE
    (level,) = rank_scores(intervals, 1)
    sums = level.cumsum()[:-1]
    left = np.arange(1, count)
    place = int(np.argmax(sums**2 / left / (count - left)))
    rest = np.concatenate([part - part.mean() for part in np.split(level, [place + 1])])
    spectrum = fft.dct(rest, norm="ortho")
    spectrum[: min(count // 50, _WAVES) + 1] = 0
    noise = long_run_variance(fft.idct(spectrum, norm="ortho")) + 1e-12
    peak = float(np.abs(sums).max() / np.sqrt(count * noise))
    effect = np.sqrt(max(1 - (spectrum**2).mean(), 0))
    return Outcome(peak, special.kolmogorov(peak / _MARGIN), peak**2, effect, place)


def response(
    trials: Trials, rng: np.random.Generator, model: IntensityProcess | None = None
) -> tuple[Outcome, Floats]:
    """Whether the rate is locked to trial time, and the statistic after random shifts.

    A random circular shift of each trial keeps its own dependence and destroys only the locking.
    The effect is the rate's standard deviation over its mean; `where` is a fraction of the trial.
    With a `model`, only the spikes beyond those that it expects count. Their noise is not even
    through the trial, so there each trial is given a random sign instead.
    """
    edges = np.linspace(*shared_window(trials), _BINS + 1)
    counts = binned(trials, edges)[:_MOST_TRIALS]
    mean = counts.sum(axis=0).mean() or 1.0
    if model is not None:
        table = whole_table(trials, spread=True)
        parts = np.arange(len(counts)).repeat(len(edges))
        _, expected = law_in_windows(model, table, parts, np.tile(edges, len(counts)))
        counts = counts - np.diff(expected.reshape(len(counts), -1), axis=1)
    if model is not None and len(trials) >= _FEWEST_FOR_SIGNS:
        by_chance = list(rng.choice([-1.0, 1.0], size=(_SHIFTS, len(counts))) @ counts)
    else:
        rows = np.arange(len(counts))
        shifted = np.lib.stride_tricks.sliding_window_view(np.tile(counts, 2), _BINS, axis=1)
        shifts = rng.integers(_BINS, size=(_SHIFTS, len(counts)))
        by_chance = [shifted[rows, shift].sum(axis=0) for shift in shifts]
    real = counts.sum(axis=0)
    histograms = np.array([real, *by_chance])
    # A row for each width of bin, and a column for each histogram: the real one comes first.
    coarsened = [histograms.reshape(-1, bins, _BINS // bins).mean(axis=2) for bins in (4, 16, 64)]
    variances = np.array([each.var(axis=1) for each in coarsened])
    excess = variances - variances.mean(axis=1, keepdims=True)
    usual = np.median(np.abs(excess), axis=1, keepdims=True) + 1e-12
    evidence = (excess / usual).max(axis=0)
    evidence -= evidence.min()
    effect = np.sqrt(max(excess[:, 0].max(), 0)) / mean
    where = (np.abs(real - real.mean()).argmax() + 0.5) / _BINS
    return Outcome(evidence[0], np.nan, evidence[0], effect, where), evidence[1:]


class Change(NamedTuple):
    """`kind` is one of the four above. The rates are in hertz."""

    kind: str
    time: float = np.nan
    trial: int = 0
    rate_before: float = np.nan
    rate_after: float = np.nan


def should_be_steady(
    model: IntensityProcess, train: Train, uniforms: IntervalTable
) -> IntervalTable:
    """The series in which a change over the recording is a fault.

    A Markov-ISI law claims that the waits themselves are steady, in its own time. Any other
    model may follow a change, and claims only that its residuals are.
    """
    if model.model_traits.whole_past:
        return uniforms
    own = whole_table(model.in_own_time(train), spread=True)
    return laid_end_to_end(own, own.watched, None)


def locate(
    found: Outcome,
    model: IntensityProcess,
    train: Train,
    uniforms: IntervalTable,
    rng: np.random.Generator,
) -> tuple[Outcome, Change]:
    """The test of stationarity, and its change. For aligned trials, one within them counts too."""
    if np.isnan(found.where):
        return found, Change(NOWHERE)
    table = whole_table(train)
    real = laid_end_to_end(table, table.watched, None)
    series = should_be_steady(model, train, uniforms)
    if not model.model_traits.whole_past:
        series = replace(series, opened=real.opened)
    if (gross := gross_change(series.intervals)).p_value < min(found.p_value, 0.05):
        found = gross
    row = int(found.where) + 1
    waits = real.intervals
    cut = int(np.clip(row * len(waits) // len(series), 1, len(waits) - 1))
    before = 1 / waits[:cut].mean()
    after = (len(waits) - cut) / (table.watched.sum() - waits[:cut].sum())
    change = Change(OVER_TIME, float(series.opened[row]), int(series.part[row]), before, after)
    steady = model.in_own_time(train)
    if not (isinstance(steady, Trials) and steady.aligned):
        return found, change
    change = change._replace(kind=ACROSS_TRIALS)
    locked, shifted = response(steady, rng, model if model.model_traits.whole_past else None)
    p_locked = tail_probability(locked.evidence, shifted)
    # A response that matters is named first, since it is what trials are recorded for.
    if p_locked < found.p_value or (p_locked < 0.01 and locked.effect > 0.05):
        moment = np.interp(locked.where, [0, 1], shared_window(steady))
        time = np.interp(moment, np.sort(steady.all_times), np.sort(train.all_times))
        found = locked._replace(p_value=min(found.p_value, p_locked))
        change = Change(WITHIN_TRIALS, float(time))
    return found._replace(p_value=found.p_value * (2 - found.p_value)), change
