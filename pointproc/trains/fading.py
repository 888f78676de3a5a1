"""A unit that the electrode is losing: its amplitudes sink to the threshold, and its rate falls."""

from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats
from pointproc.trains.marks import AMPLITUDE
from pointproc.trains.observed import trial_index, watched_until_spikes
from pointproc.trains.timeline import timeline
from pointproc.trains.trials import Train

_SPELLS, _COMPARED = 20, 4  # of equal time; those with the smallest and the largest amplitudes
_FEWEST_IN_A_SPELL, _FEWEST_COMPARED = 5, 50  # spikes
_SUNK = 1.0  # standard deviations, by which the amplitudes fall
_CUT_OFF = 0.7  # their lower tail over the upper, beside the same where they are large
_FEWER = 0.85  # of the rate


class Fading(NamedTuple):
    """The rate where amplitudes are smallest over that where largest; and the longest safe time."""

    share_left: float
    start: float  # on the recording's clock
    stop: float


def fading(train: Train) -> Fading | None:
    """Amplitudes that only sink are no loss. A threshold shows by cutting off their lower tail."""
    if (name := train.marks.named_like(AMPLITUDE)) is None or not train.duration:
        return None
    sizes = np.abs(train.marks[name])
    spell = np.minimum(watched_until_spikes(train) / train.duration * _SPELLS, _SPELLS - 1)
    spell = np.where(np.isfinite(sizes), spell.astype(np.int64), -1)
    counts = np.bincount(spell + 1, minlength=_SPELLS + 1)[1:]
    held = np.flatnonzero(counts >= _FEWEST_IN_A_SPELL)
    if len(held) < 2 * _COMPARED:
        return None
    medians = np.zeros(_SPELLS)
    medians[held] = [np.median(sizes[spell == each]) for each in held]
    order = held[np.argsort(medians[held])]
    small, large = order[:_COMPARED], order[-_COMPARED:]
    if counts[small].sum() < _FEWEST_COMPARED:
        return None
    is_small, is_large = np.isin(spell, small), np.isin(spell, large)
    # Large ones are taken around their own spell's median, so that their drift adds no skew.
    low, high = _tails(sizes[is_small]), _tails(sizes[is_large] - medians[spell[is_large]])
    deviation = high.sum() / 4
    has_sunk = medians[large].mean() - medians[small].mean() > _SUNK * deviation
    is_cut_off = low[0] * high[1] < _CUT_OFF * high[0] * low[1]
    share_left = float(counts[small].sum() / counts[large].sum())
    if not (has_sunk and is_cut_off and share_left < _FEWER):
        return None
    is_safe = medians > min(sizes[is_small].min() + high[0], medians[large].min() * (1 - 1e-9))
    edges = np.flatnonzero(np.diff(np.r_[0, is_safe, 0])).reshape(-1, 2)
    first, end = edges[np.diff(edges).argmax()]
    times = train.all_times + timeline(train.parts)[trial_index(train)]
    safe = times[(spell >= first) & (spell < end)]
    return Fading(share_left, float(safe.min()), float(safe.max()))


def _tails(values: Floats) -> Floats:
    """From the median down, and up, to about two standard deviations."""
    return np.diff(np.quantile(values, [0.025, 0.5, 0.975]))
