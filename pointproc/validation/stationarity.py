"""Whether the law changes over the recording or within aligned trials, and where it does most.

The tests look at the intervals themselves: a model with a long memory would absorb a drift, and
hide it from its own residuals.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import end_to_end
from pointproc.trains import Train, Trials
from pointproc.trains.statistics import long_run_variance
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table
from pointproc.validation.locking import locking
from pointproc.validation.verdict import UNTESTABLE, Outcome, either, rank_scores, smallest_of

_WAVES = 8
_DEGREE = 6
_BINS_FOR_A_STEP = 128
_FEWEST_FOR_A_STEP = 50  # waits
_SHARE_OF_A_STEP = 0.2  # of the false alarms; `drift` finds the smaller changes
# The log of the tail of Shao and Zhang's statistic is a line in its root, through their quantiles.
_TAIL_LEVEL, _TAIL_SLOPE = 2.17, 0.822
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


def step(waits: Floats) -> Outcome:
    """A step in the counts over time, however few waits lie on one side of it.

    Ranks give a long silence the weight of one spike, and take a large step for memory. Here the
    cumulative count is measured against its own wandering on each side (Shao and Zhang, 2010, JASA
    105:1228), so neither bursts nor serial dependence need be known. The effect is the rate's
    standard deviation over its mean, and `where` is the last wait before the step.
    """
    if len(waits) < _FEWEST_FOR_A_STEP:
        return UNTESTABLE
    times = np.cumsum(waits)
    n_bins = _BINS_FOR_A_STEP
    edges = np.arange(n_bins + 1)
    totals = floats(times[:-1].searchsorted(edges * times[-1] / n_bins))
    # A row for each place of the step: the cumulative count, less the two lines that meet there.
    places = edges[1:-1, None]
    before = totals[places] * edges / places
    after = totals[-1] - (totals[-1] - totals[places]) * (n_bins - edges) / (n_bins - places)
    wandering = ((totals - np.where(edges < places, before, after)) ** 2).sum(axis=1) / n_bins
    excess = (totals - totals[-1] * edges / n_bins)[1:-1]
    statistic = float((excess**2 / (wandering + 1 / 12)).max())  # a count is a whole number
    p_value = min(np.exp(_TAIL_LEVEL - _TAIL_SLOPE * np.sqrt(statistic)), 1.0)
    effect, place = _likeliest_step(times)
    return Outcome(statistic, p_value, statistic, effect, place)


def _likeliest_step(times: Floats) -> tuple[float, int]:
    """By Poisson's likelihood. A fall comes just after a spike, and a rise just before one."""
    count = len(times) - 1
    spikes = np.tile(np.arange(count), 2)
    n_before = spikes + np.repeat([1, 0], count)
    share = np.clip(times[spikes] / times[-1], 1e-12, 1 - 1e-12)
    nats = special.rel_entr(n_before, count * share)
    nats += special.rel_entr(count - n_before, count * (1 - share))
    best = int(nats.argmax())
    effect = abs(n_before[best] / count - share[best]) / np.sqrt(share[best] * (1 - share[best]))
    return float(effect), int(spikes[best])


class Change(NamedTuple):
    """`kind` is one of the four above. The rates are in hertz."""

    kind: str
    time: float = np.nan
    trial: int = 0
    rate_before: float = np.nan
    rate_after: float = np.nan
    n_before: int = 0  # spikes
    n_after: int = 0


def should_be_steady(model: IntensityProcess, train: Train, rescaled: IntervalTable) -> Floats:
    """The waits in which a change over the recording is a fault, with any last silence.

    A Markov-ISI law claims that the waits themselves are steady, in its own time. Any other
    model may follow a change, and claims only that its residuals are.
    """
    if model.model_traits.whole_past:
        return rescaled.intervals
    own = whole_table(model.in_own_time(train), spread=True)
    waits = end_to_end(own, own.watched)
    return waits if waits[-1] else waits[:-1]


def locate(
    of_drift: Outcome,
    model: IntensityProcess,
    train: Train,
    rescaled: IntervalTable,
    rng: np.random.Generator,
) -> tuple[Outcome, Change]:
    """The test of stationarity, and its change. For aligned trials, one within them counts too."""
    if np.isnan(of_drift.where):
        return of_drift, Change(NOWHERE)
    waits = should_be_steady(model, train, rescaled)
    found = either(step(waits), of_drift, _SHARE_OF_A_STEP)
    change = _change_after(whole_table(train), (found.where + 0.5) / len(waits))
    if not (isinstance(train, Trials) and train.aligned):
        return found, change
    locked = locking(model, train, rng)
    both = either(locked, found, 0.5)
    # A response that matters is named first, since it is what trials are recorded for.
    if locked.p_value < found.p_value or (locked.p_value < 0.01 and locked.effect > 0.05):
        return locked._replace(p_value=both.p_value), Change(WITHIN_TRIALS, locked.where)
    return both, change._replace(kind=ACROSS_TRIALS)


def _change_after(table: IntervalTable, share: float) -> Change:
    """A change at the spike that ends this share of the waits."""
    closing = np.flatnonzero(table.fired)
    n_waits = len(closing) + (not table.fired[-1])
    n_before = min(int(share * n_waits) + 1, n_waits - 1)
    row = closing[n_before - 1]
    time = float(table.opened[row] + table.intervals[row])
    seconds_before = table.watched[: row + 1].sum()
    seconds_after = table.watched[row + 1 :].sum()
    n_after = len(closing) - n_before
    rates = n_before / seconds_before, n_after / seconds_after
    return Change(OVER_TIME, time, int(table.part[row]), *rates, n_before, n_after)
