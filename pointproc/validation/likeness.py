"""Whether a model's simulations are like the recording that it was fitted to.

Residuals show how well a model predicts, given the real past. Left to its own spikes, it may yet
wander off. So it is simulated in the recording's windows, and four things are compared. Each is
counted in stretches of the recording, and its noise is how far the simulations differ in those.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pointproc._arrays import Floats, Integers, floats
from pointproc.processes import IntensityProcess
from pointproc.processes.replicas import in_windows_of
from pointproc.trains import Train, Trials
from pointproc.trains.observed import trial_index, usual_window, watched_until_spikes, window_limits
from pointproc.validation.bootstrap import opening_of
from pointproc.validation.verdict import LEVEL, UNTESTABLE, Outcome, smallest_of

COUNT, COURSE, PSTH, AUTOCORRELOGRAM = "count", "slow course", "PSTH", "autocorrelogram"
_FEWEST_SPIKES = 50
_MOST_SPIKES, _MOST_COSTLY_SPIKES = 20_000, 700  # of the recording's opening, which is simulated
_SPIKES_IN_ALL = 2000  # that are simulated, within the next two limits
_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 2, 5
_MOST_RANKED, _ENOUGH_UNLIKE = 299, 5
_STRETCHES = 16
_PSTH_BINS = 24
_LAG_BINS = 12
_BINS_TOGETHER = 4
_POISSON_FREEDOM = 2  # the degrees of freedom that Poisson's variance counts for
_SHORTEST_LAG = 0.02  # a quantile of the intervals
_LONGEST_LAG = 5.0  # mean waits


def beside_simulations(
    model: IntensityProcess, train: Train, rng: np.random.Generator
) -> list[Train]:
    """The recording, or the opening of a long one; and then simulations in the same windows."""
    is_costly = model.model_traits.costly_spikes
    real = opening_of(train, _MOST_COSTLY_SPIKES if is_costly else _MOST_SPIKES)
    count = int(np.clip(_SPIKES_IN_ALL // real.n_spikes, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS))
    return [real, *in_windows_of(model.for_figures(), real, count, rng)]


def likeness(trains: Sequence[Train]) -> tuple[Outcome, dict[str, Outcome]]:
    """Of a recording beside its simulations: the outcome; and that of each thing that was
    compared, corrected for their number.

    Each effect is a share: the count's error, or the root mean square error of a curve.
    """
    real = trains[0]
    if real.n_spikes < _FEWEST_SPIKES:
        return UNTESTABLE, {}
    stretches = [_stretches_of(each) for each in trains]
    totals = floats([np.bincount(each, minlength=_STRETCHES) for each in stretches])
    found = {COUNT: _of_count(totals), COURSE: _of_course(totals)}
    if isinstance(real, Trials) and real.aligned:
        found[PSTH] = _of_psth(trains, stretches)
    if len(real.intervals) >= _FEWEST_SPIKES:
        found[AUTOCORRELOGRAM] = _of_autocorrelogram(trains, stretches)
    corrected = {
        name: each._replace(p_value=smallest_of(np.full(len(found), each.p_value))[0])
        for name, each in found.items()
    }
    return min(corrected.values(), key=_precedence), corrected


def by_rank(
    outcome: Outcome, model: IntensityProcess, trains: Sequence[Train], rng: np.random.Generator
) -> Outcome:
    """For counts that are far from normal: how often a further simulation looks as unlike the rest.

    It stops once enough have (Besag and Clifford, 1991).
    """
    if not outcome.p_value < LEVEL:
        return outcome
    real, *simulated = trains
    n_as_unlike = 0
    for count in range(1, _MOST_RANKED + 1):
        (other,) = in_windows_of(model, real, 1, rng)
        n_as_unlike += likeness([other, *simulated])[0].p_value <= outcome.p_value
        if n_as_unlike == _ENOUGH_UNLIKE:
            return outcome._replace(p_value=n_as_unlike / count)
    return outcome._replace(p_value=(n_as_unlike + 1) / (_MOST_RANKED + 1))


def _precedence(outcome: Outcome) -> tuple[float, float]:
    """Of several that are beyond doubt, the largest says the most."""
    return max(outcome.p_value, 1e-3), -outcome.effect


def _stretches_of(train: Train) -> Integers:
    """For each spike, its stretch: an equal share of the time watched."""
    shares = watched_until_spikes(train) / train.duration
    return np.minimum(shares * _STRETCHES, _STRETCHES - 1).astype(np.int64)


def _of_count(totals: Floats) -> Outcome:
    """`totals` has a row for the recording and then for each simulation, and a column a stretch.

    Its statistic is the simulations' count over the recording's.
    """
    real, *simulated = totals.sum(axis=1)
    difference, variance, freedom = _differences(totals[..., None])
    # Where the simulations wander slowly, their stretches differ together.
    between = np.var(simulated, ddof=1) * (1 + 1 / len(simulated))
    if special.fdtrc(len(simulated) - 1, freedom[0], between / variance[0]) < LEVEL:
        variance, freedom = floats([between]), floats([len(simulated) - 1])
    (p_value,) = _p_values(difference, variance, freedom)
    ratio = float(np.mean(simulated) / real)
    return Outcome(ratio, float(p_value), np.nan, abs(ratio - 1))


def _of_course(totals: Floats) -> Outcome:
    """An F test on the roots of the counts, once each train's own level is taken out."""
    roots = np.sqrt(totals + 3 / 8)
    roots -= roots.mean(axis=1, keepdims=True)
    real, simulated = roots[0], roots[1:]
    noise = simulated.var(axis=0, ddof=1).mean() * (1 + 1 / len(simulated)) + 1e-9
    squares = ((real - simulated.mean(axis=0)) ** 2).mean()
    freedom = _STRETCHES - 1
    p_value = special.fdtrc(freedom, freedom * (len(simulated) - 1), squares / noise)
    effect = 2 * np.sqrt(max(squares - noise, 0) / totals[0].mean())
    return Outcome(squares / noise, float(p_value), np.nan, float(effect))


def _of_psth(trains: Sequence[Train], stretches: Sequence[Integers]) -> Outcome:
    edges = np.linspace(*usual_window(trains[0]), _PSTH_BINS + 1)
    bins = [floats(np.arange(_STRETCHES + 1)), edges]
    pairs = zip(trains, stretches, strict=True)
    counts = floats([np.histogram2d(own, train.all_times, bins)[0] for train, own in pairs])
    return _of_curve(_per_spike(counts, trains), counts[0].sum() / _PSTH_BINS)


def _of_autocorrelogram(trains: Sequence[Train], stretches: Sequence[Integers]) -> Outcome:
    real = trains[0]
    mean_wait = real.duration / real.n_spikes
    longest = min(_LONGEST_LAG * mean_wait, max(part.duration for part in real.parts))
    shortest = min(np.quantile(real.intervals, _SHORTEST_LAG), longest / _LAG_BINS)
    lags = np.geomspace(shortest, longest, _LAG_BINS)
    if tick := real.clock_tick:  # the recording's lags are whole ticks
        lags = np.unique((lags // tick + 0.5) * tick)
    counts = floats([_pairs(*each, lags) for each in zip(trains, stretches, strict=True)])
    by_chance = real.n_spikes * np.diff(lags, prepend=0) / mean_wait
    return _of_curve(_per_spike(counts, trains), by_chance)


def _pairs(train: Train, stretches: Integers, lags: Floats) -> Floats:
    """The pairs of spikes up to each lag from the one before, with a row for each stretch."""
    starts, stops = window_limits(train)
    far_apart = np.cumsum(stops - starts + 2 * lags[-1]) - stops
    times = train.all_times + far_apart[trial_index(train)]
    reached = times.searchsorted(times + np.r_[0, lags][:, None], "right")
    return floats([np.bincount(stretches, row, _STRETCHES) for row in np.diff(reached, axis=0)]).T


def _per_spike(counts: Floats, trains: Sequence[Train]) -> Floats:
    """As if each train had the recording's number of spikes, so that only shapes are compared."""
    n_spikes = floats([max(train.n_spikes, 1) for train in trains])
    return floats(counts * (n_spikes[0] / n_spikes)[:, None, None])


def _of_curve(counts: Floats, usual: Floats | float) -> Outcome:
    """The bin that differs most, or a few neighbours together.

    For the effect, each bin's error is a share of its count, or of the `usual` if that is more.
    """
    difference, variance, freedom = _differences(counts)
    coarser = np.add.reduceat(counts, np.arange(0, counts.shape[2], _BINS_TOGETHER), axis=2)
    p_values = np.r_[_p_values(difference, variance, freedom), _p_values(*_differences(coarser))]
    p_value, evidence = smallest_of(p_values)
    size = np.maximum(counts[0].sum(axis=0), usual)
    effect = np.sqrt(max(((difference**2 - variance) / size**2).mean(), 0))
    return Outcome(evidence, p_value, np.nan, float(effect))


def _differences(counts: Floats) -> tuple[Floats, Floats, Floats]:
    """For counts by train, stretch and bin: the recording's excess in each bin, its variance, and
    that variance's degrees of freedom, as Welch (1947) has them.

    A few simulations can miss a rare event, so the variance is drawn a little toward Poisson's.
    """
    real, simulated = counts[0], counts[1:]
    n_simulations = len(simulated)
    difference = (real - simulated.mean(axis=0)).sum(axis=0)
    by_stretch = simulated.var(axis=0, ddof=1) + 1e-9
    measured = by_stretch.sum(axis=0)
    freedom = (n_simulations + 1) * measured**2 / (by_stretch**2).sum(axis=0) - 2
    of_poisson = counts.sum(axis=1).mean(axis=0)
    variance = (freedom * measured + _POISSON_FREEDOM * of_poisson) / (freedom + _POISSON_FREEDOM)
    variance = (variance + 1) * (1 + 1 / n_simulations)  # a count is a whole number
    return difference, floats(variance), floats(freedom + _POISSON_FREEDOM)


def _p_values(difference: Floats, variance: Floats, freedom: Floats) -> Floats:
    return floats(2 * special.stdtr(freedom, -np.abs(difference) / np.sqrt(variance)))
