"""Peaks and pauses that are too brief for the bins in which a whole trial is studied.

A scan of the finest steps finds them. The PSTH then may cut the trial there, and the test for a
response asks whether chance would give one.
"""

import numpy as np
from scipy import special

from pointproc._arrays import Floats, Integers, floats
from pointproc.questions.responses.raster import Raster
from pointproc.trains.brief import standing_out

# Of the boxes, in steps. Each is about a quarter wider than the last.
_WIDTHS = np.unique(np.rint(2 ** (np.arange(29) / 3))).astype(np.int64)
_STRIDES = np.maximum(_WIDTHS // 6, 1)  # from one box to the next of its width
_LONGEST = 0.02  # of the span: anything longer fills a bin or two
_LEAST_NATS = 7.0  # against each side: chance gives about one such box in a PSTH


def brief_changes(raster: Raster) -> Floats:
    """A row of start and stop for each span whose rate is above or below that on both sides."""
    steps = raster.steps
    counts = raster.pooled.searchsorted(steps) / raster.dispersion
    watched = raster.watched_until(steps)
    widths = _WIDTHS[: _n_widths(raster)]
    boxes = standing_out(counts, watched, widths, _STRIDES, _LEAST_NATS)
    return floats([steps[[box.first, box.end]] for box in boxes]).reshape(-1, 2)


def _n_widths(raster: Raster) -> int:
    return int(_WIDTHS.searchsorted(_LONGEST * len(raster.steps), "right"))


def brief_p_value(raster: Raster, changes: Floats) -> float:
    """The p-value of the clearest, with Bonferroni's correction for every box that was scanned.

    It counts the trials that fire in the box, so bursts do not matter. Trials are independent, and
    a binomial tail bounds that of their number (Hoeffding, 1956). Each box has a share of the
    level: an equal one for each width, and for each place the chance of a change there.
    """
    if not len(changes):
        return 1.0
    order = np.lexsort((raster.times, raster.trial))
    times, trial = raster.times[order], raster.trial[order]
    lengths = raster.stops - raster.starts
    gaps = _gaps_in_rings(times, trial, lengths)
    step = raster.span / (len(raster.steps) - 1)
    least = 1.0
    for start, stop in changes:
        is_watching = (raster.starts <= start) & (raster.stops >= stop)
        is_counted = is_watching[trial]
        n_watching = int(is_watching.sum())
        n_firing = len(np.unique(trial[is_counted & (times >= start) & (times < stop)]))
        # The number of trials that would fire in the box, if each were shifted by a random time.
        expected = (np.minimum(gaps, stop - start)[is_counted] / lengths[trial[is_counted]]).sum()
        if abs(n_firing - expected) < 1:
            continue
        chance = min(expected / n_watching, 1.0)
        if n_firing > expected:
            tail = special.bdtrc(n_firing - 1, n_watching, chance)
        else:
            tail = special.bdtr(n_firing, n_watching, chance)
        stride = step * _STRIDES[_WIDTHS.searchsorted(round((stop - start) / step))]
        (of_place,) = np.diff(raster.chance_of_change_until(floats([start, start + stride])))
        least = min(least, 2 * tail * _n_widths(raster) / of_place)
    return float(least)


def _gaps_in_rings(times: Floats, trial: Integers, lengths: Floats) -> Floats:
    """From each spike to its trial's next, or from the last round to the first."""
    lasts = np.flatnonzero(np.diff(trial, append=-1))
    firsts = np.r_[0, lasts[:-1] + 1]
    following = np.roll(times, -1)
    following[lasts] = times[firsts] + lengths[trial[lasts]]
    return floats(following - times)
