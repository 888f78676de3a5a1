"""Whether aligned trials hold a change that is locked to their event, beyond the model's."""

import numpy as np
from scipy import special

from pointproc._arrays import Floats, floats
from pointproc.numerics.monte_carlo import HISTOGRAM_BINS, unevenness
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import law_in_windows
from pointproc.trains import Trials
from pointproc.trains.brief import brief_changes
from pointproc.trains.observed import at_own_rates, binned, usual_window, window_limits
from pointproc.trains.whole import whole_table
from pointproc.validation.verdict import UNTESTABLE, Outcome, either

_MOST_TRIALS = 2000
_FEWEST_FOR_SIGNS = 10  # trials; fewer have too few patterns of sign
_SHARE_OF_BRIEF = 0.25  # of the false alarms


def locking(model: IntensityProcess, trials: Trials, rng: np.random.Generator) -> Outcome:
    """The effect is the standard deviation of what is left, over the mean rate.

    `where` is the time in the trial at which most is left.
    """
    return either(_brief(model, trials), _broad(model, trials, rng), _SHARE_OF_BRIEF)


def _broad(model: IntensityProcess, trials: Trials, rng: np.random.Generator) -> Outcome:
    """The histogram of the spikes beyond those that are expected.

    A Markov-ISI law expects an even rate, in its own time. Any other model has its own say.
    """
    follows_time = model.model_traits.whole_past
    own = model.in_own_time(trials)
    edges = np.linspace(*usual_window(own), HISTOGRAM_BINS + 1)
    counts = binned(own, edges)[:_MOST_TRIALS]
    if follows_time:
        residuals = counts - np.diff(_integrals(model, trials, edges, len(counts)), axis=1)
    else:
        residuals = counts - at_own_rates(own, edges)[:_MOST_TRIALS]
    by_signs = follows_time and len(trials) >= _FEWEST_FOR_SIGNS
    p_value, spread = unevenness(residuals, rng, by_signs=by_signs)
    effect = spread / (counts.sum() / HISTOGRAM_BINS or 1.0)
    left = residuals.sum(axis=0)
    worst = np.abs(left - left.mean()).argmax()
    time = edges[worst : worst + 2].mean()
    if own is not trials:
        time = np.interp(time, np.sort(own.all_times), np.sort(trials.all_times))
    return Outcome(effect, p_value, np.nan, effect, float(time))


def _brief(model: IntensityProcess, trials: Trials) -> Outcome:
    """The count in each stretch of milliseconds that stands out, against the rate's integral."""
    stretches = sorted(brief_changes(trials))
    if not stretches:
        return UNTESTABLE._replace(p_value=1.0)
    edges = floats([(stretch.start, stretch.stop) for stretch in stretches]).ravel()
    all_seen = np.diff(np.sort(trials.all_times).searchsorted(edges))[::2]
    all_due = np.diff(_integrals(model, trials, edges, len(trials)).sum(axis=0))[::2] + 1e-12
    start, stop = usual_window(trials)
    found = []
    for stretch, seen, due in zip(stretches, all_seen, all_due, strict=True):
        deviance = 2 * special.kl_div(seen, due)
        p_value = max(-np.expm1(-stretch.n_searched * special.chdtrc(1, deviance)), stretch.p_value)
        share = (stretch.stop - stretch.start) / (stop - start)
        effect = abs(seen - due) / trials.n_spikes / np.sqrt(share)
        found.append(
            Outcome(deviance, p_value, deviance, effect, (stretch.start + stretch.stop) / 2)
        )
    return min(found, key=lambda outcome: outcome.p_value)


def _integrals(model: IntensityProcess, trials: Trials, edges: Floats, count: int) -> Floats:
    """Of the rate up to each edge, with a row for each of the first `count` trials."""
    starts, stops = window_limits(trials)[:, :count, None]
    is_watched = (stops > starts).ravel()
    times = np.clip(edges, starts, stops)[is_watched]
    parts = np.flatnonzero(is_watched).repeat(len(edges))
    _, integrals = law_in_windows(model, whole_table(trials, spread=True), parts, times.ravel())
    found = np.zeros((count, len(edges)))
    found[is_watched] = integrals.reshape(times.shape)
    return found
