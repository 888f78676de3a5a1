"""What a unit's final model needed, and the sentence that says so."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

from pointproc._arrays import floats
from pointproc._words import count_in_words, duration_text, listed, rhythm_text
from pointproc.analysis.events import by_the_calendar
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable

_FIRST_SLOW_LAG = 8


class Wandering(NamedTuple):
    """By what share of its mean the rate wanders, and over how many seconds."""

    share: float
    seconds: float


class Needs(NamedTuple):
    """What the final model has, beyond a memory of the last few intervals."""

    drivers: tuple[str, ...] = ()
    periods: tuple[float, ...] = ()  # of its cycles, in seconds
    wandering: Wandering | None = None
    changing_rate: bool = False
    states: tuple[str, ...] = ()
    excitability_across_trials: bool = False
    slow_excitability: bool = False
    slow_adaptation: bool = False
    changing_regularity: bool = False
    is_fading: bool = False  # as the electrode loses it
    triggering: str = ""  # in words: how each event causes others
    longer_past: bool = False  # of any kind, named above or not

    def given_fading(self) -> "Needs":
        """Its slow change is then the electrode's, and not its own."""
        return Needs(self.drivers, self.periods, states=self.states, is_fading=True)


def wandering(table: IntervalTable) -> Wandering | None:
    """How much the rate wanders, as a share of its mean, and over how many seconds.

    Both are read from the intervals' autocovariance, beyond the lags of fast memory.
    """
    intervals = np.minimum(table.complete, np.quantile(table.complete, 0.99))
    count = len(intervals)
    if count < 16 * _FIRST_SLOW_LAG:
        return None
    spectrum = np.abs(fft.rfft(intervals / intervals.mean() - 1, 2 * count)) ** 2
    covariance = fft.irfft(spectrum)[: count // 2] / count
    edges = _FIRST_SLOW_LAG * 2 ** np.arange(int(np.log2(len(covariance) / _FIRST_SLOW_LAG)) + 1)
    octaves = floats([covariance[low : 2 * low].mean() for low in edges])
    slow = octaves[:2].mean()
    if slow < 2 * covariance[0] / np.sqrt(2.5 * _FIRST_SLOW_LAG * count):
        return None
    lasting = edges[np.argmax(np.r_[octaves[1:] < slow / np.e, True])] * 2
    return Wandering(float(np.sqrt(slow)), float(lasting * table.complete.mean()))


def needed(needs: Needs, remembered: xr.Dataset, train: Train) -> str:
    """The words that follow "it", as in "remembers one interval, and its regularity changes"."""
    if needs.triggering:
        return needs.triggering
    others = _in_words(needs, train)
    if needs.longer_past and not others:
        others = ["it has a weak dependence on its longer past"]
    order = int(remembered["selected_order"])
    if remembered.sizes["order"] == 1:
        remembers = "has too few intervals to show a memory"
    elif order == 1:
        remembers = "remembers one interval"
    elif order:
        remembers = f"remembers {count_in_words(order)} intervals"
    else:
        remembers = "has no fast memory" if others else "has independent intervals"
    if not others:
        return remembers
    return ", ".join([remembers, *others[:-1], f"and {others[-1]}"])


def _in_words(needs: Needs, train: Train) -> list[str]:
    words = []
    if needs.drivers:
        words.append(f"it is driven by {listed(needs.drivers)}")
    if needs.periods:
        cycles = [by_the_calendar(x, train) or f"a cycle {rhythm_text(x)}" for x in needs.periods]
        words.append(f"it follows {listed(cycles)}")
    if needs.wandering:
        share, seconds = needs.wandering
        percent = f"{share:.1%}" if share < 0.02 else f"{share:.0%}"
        words.append(f"its rate wanders by {percent} over about {duration_text(seconds, 1)}")
    if needs.states:
        count = count_in_words(len(needs.states))
        words.append(f"it switches between {count} states ({', '.join(needs.states)})")
    others = {
        "its rate changes over time": needs.changing_rate,
        "its excitability changes from trial to trial": needs.excitability_across_trials,
        "its excitability changes slowly": needs.slow_excitability,
        "it adapts over many spikes": needs.slow_adaptation,
        "the electrode is losing it": needs.is_fading,
        "its regularity changes": needs.changing_regularity,
    }
    return words + [text for text, holds in others.items() if holds]
