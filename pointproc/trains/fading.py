"""A unit that the electrode is losing: its amplitudes sink to the threshold, and its rate falls."""

from typing import NamedTuple

import numpy as np

from pointproc._arrays import Flags, Floats, Integers
from pointproc.trains.marks import AMPLITUDE
from pointproc.trains.observed import trial_index, watched_until_spikes
from pointproc.trains.timeline import timeline
from pointproc.trains.trials import Train

_SPELLS, _SPIKES_IN_A_SPELL = (12, 50), 100  # of equal time: the fewest and the most
_FEWEST_IN_A_SPELL, _FEWEST_COMPARED = 5, 30  # spikes
_SPIKES_FOR_A_TAIL = 100
_NEAR = 0.5  # standard deviations
_SUNK = 1.0  # standard deviations, by which the amplitudes fall
_CUT_OFF = 0.7  # their lower tail over the upper, beside the same where they are large
_FEWER, _FAR_FEWER = 0.85, 0.7  # of the rate
_CLEARLY = 2.0  # standard errors


class Fading(NamedTuple):
    """The rate where amplitudes are smallest over that where largest; and the longest safe time."""

    share_left: float
    start: float  # on the recording's clock
    stop: float


def fading(train: Train) -> Fading | None:
    """Amplitudes that sink while the rate falls are no loss, unless a threshold shows.

    A sharp one cuts off their lower tail. A soft one narrows them, and takes spikes only once they
    have come near it.
    """
    if (name := train.marks.named_like(AMPLITUDE)) is None or not train.duration:
        return None
    sizes = np.abs(train.marks[name])
    n_spells = int(np.clip(train.n_spikes // _SPIKES_IN_A_SPELL, *_SPELLS))
    spell = np.minimum(watched_until_spikes(train) / train.duration * n_spells, n_spells - 1)
    spell = np.where(np.isfinite(sizes), spell.astype(np.int64), -1)
    counts = np.bincount(spell + 1, minlength=n_spells + 1)[1:]
    medians = np.full(n_spells, np.nan)
    for each in np.flatnonzero(counts >= _FEWEST_IN_A_SPELL):
        medians[each] = np.median(sizes[spell == each])
    if np.isfinite(medians).sum() < 2 or np.nanmin(medians) == np.nanmax(medians):
        return None
    level = (medians - np.nanmin(medians)) / (np.nanmax(medians) - np.nanmin(medians))
    small, middling, large = level < 0.25, (level >= 0.5) & (level <= 0.75), level > 0.75
    if min(counts[small].sum(), counts[large].sum()) < _FEWEST_COMPARED:
        return None

    def spikes_in(spells: Flags) -> Flags:
        return np.logical_and(spells[spell], spell >= 0)

    scatter = sizes - medians[spell]  # so that the drift adds no spread
    small &= _smallest(medians, counts, _NEAR * scatter[spikes_in(small)].std())
    is_small = spikes_in(small)
    low, high = _tails(scatter[is_small]), _tails(scatter[spikes_in(large)])
    has_sunk = medians[large].mean() - medians[small].mean() > _SUNK * high.sum() / 4
    full, left = counts[large].mean(), counts[small].mean()
    share_left = float(left / full)
    is_sharp = low[0] * high[1] < _CUT_OFF * high[0] * low[1] and share_left < _FEWER
    falls_late = not middling.any() or _holds_up(counts, level, small, middling, large)
    narrows = _narrows(medians[spell], np.abs(scatter), is_small, spikes_in(middling | large))
    is_soft = falls_late and narrows and share_left < _FAR_FEWER
    if not (has_sunk and (is_sharp or is_soft)):
        return None
    is_safe = large | (medians > sizes[is_small].min() + high[0])
    edges = np.flatnonzero(np.diff(np.r_[0, is_safe, 0])).reshape(-1, 2)
    first, end = edges[np.diff(edges).argmax()]
    times = train.all_times + timeline(train.parts)[trial_index(train)]
    safe = times[(spell >= first) & (spell < end)]
    return Fading(share_left, float(safe.min()), float(safe.max()))


def _smallest(medians: Floats, counts: Integers, reach: float) -> Flags:
    """The spells within reach of the smallest median, or as many as have enough spikes.

    Amplitudes may sink a long way before any is lost, and those spells would hide the loss.
    """
    order = np.argsort(medians)[: np.isfinite(medians).sum()]
    last = min(int(np.cumsum(counts[order]).searchsorted(_SPIKES_FOR_A_TAIL)), len(order) - 1)
    return medians <= float(max(medians[order[0]] + reach, medians[order[last]]))


def _narrows(medians: Floats, distances: Floats, is_small: Flags, is_larger: Flags) -> bool:
    """Whether the small ones lie nearer their medians than the trend of the larger ones predicts.

    Their scatter may be constant, or in proportion to their size, or anything between.
    """
    centre, usual = medians[is_larger].mean(), distances[is_larger].mean()
    offsets = medians[is_larger] - centre
    slope = offsets @ distances[is_larger] / max(offsets @ offsets, 1e-300)
    due = usual + np.clip(slope, 0, usual / centre) * (medians[is_small].mean() - centre)
    error = distances[is_small].std() / np.sqrt(is_small.sum())
    return bool(distances[is_small].mean() + error < due)


def _holds_up(counts: Integers, level: Floats, *groups: Flags) -> bool:
    """Whether the middle group's rate is clearly above the line through the other two's."""
    low, middle, high = (level[group].mean() for group in groups)
    share = (middle - low) / (high - low)
    weights = np.array([share - 1, 1, -share])
    means = np.array([counts[group].mean() for group in groups])
    variance = weights**2 @ (means / np.sum(groups, axis=1))
    return bool(weights @ means > _CLEARLY * np.sqrt(variance))


def _tails(values: Floats) -> Floats:
    """From the median down, and up, to about two standard deviations."""
    return np.diff(np.quantile(values, [0.025, 0.5, 0.975]))
