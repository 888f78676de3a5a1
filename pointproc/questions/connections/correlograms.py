"""Every pair's correlogram, over the time in which both were observed.

Spike sorting leaves its own marks there: a hole at zero lag, or one neuron that was sorted twice.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage, stats
from scipy.sparse import csgraph

from pointproc import _batch
from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import InputError
from pointproc._words import on_clock
from pointproc.trains import Train
from pointproc.trains.one_clock import OneClock
from pointproc.trains.population import in_same_trials

WIDTH, SIDE = 0.0005, 80  # a bin in seconds, and the bins on each side of zero
LAGS = WIDTH * (np.arange(-SIDE, SIDE) + 0.5)
TOO_SOON = 0.001  # seconds, within which a synapse cannot be told from a spike counted twice
_SPIKES_IN_A_TASK = 400_000
_PAIRS_WORTH_A_WORKER = 1e9
_FEWEST_TO_PLACE = 10  # spikes, with fewer of which a unit's window says nothing
_MOST_BINS_IN_A_TRIAL = 200_000
_WIDEST_HOLE = 7  # bins on each side
_SHARED_SPIKES = 0.15
_MOST_TWINS = 2


@dataclass(frozen=True)
class SimultaneousUnits:
    """Units on one time line. Aligned trials are laid end to end, with room between them."""

    names: list[str]
    spikes: list[Floats]
    windows: list[Floats]  # each with a row of starts and one of stops
    n_trials: int  # 0 unless they are aligned
    stride: float
    tick: float  # of the usual unit's clock

    @classmethod
    def of(cls, units: Mapping[str, Train], rng: np.random.Generator) -> "SimultaneousUnits":
        """Each spike is spread within its clock's tick, which would else beat with the bins."""
        if not isinstance(units, Mapping) or len(units) < 2:
            raise InputError(
                "Connections are between units; give a mapping of two or more that were recorded "
                "together, as pp.read does."
            )
        trains = list(in_same_trials(units).values())
        clock = OneClock.of(trains)
        spikes = []
        for train in trains:
            spread = rng.uniform(-0.5, 0.5, train.n_spikes) * train.clock_tick
            spikes.append(np.sort(clock.spikes(train) + spread))
        windows = list(map(clock.windows, trains))
        tick = float(np.median([train.clock_tick for train in trains]))
        recording = cls(list(map(str, units)), spikes, windows, clock.n_trials, clock.stride, tick)
        recording._require_together(clock.zero)
        return recording

    def _require_together(self, zero: float) -> None:
        active = [k for k, times in enumerate(self.spikes) if len(times) >= _FEWEST_TO_PLACE]
        seen = self.seen_by[np.ix_(active, active)]
        count, groups = csgraph.connected_components(seen, directed=False) if active else (0, [])
        if count > 1:
            one, other = (active[list(groups).index(group)] for group in (0, 1))
            spans = [
                f"{on_clock(self.windows[k].min() + zero)} to "
                f"{on_clock(self.windows[k].max() + zero)} s"
                for k in (one, other)
            ]
            raise InputError(
                f"The units {self.names[one]!r} ({spans[0]}) and {self.names[other]!r} "
                f"({spans[1]}) were not recorded together; give units of one session."
            )

    @cached_property
    def seen_by(self) -> Integers:
        """How many of each source's spikes fell while each target was observed."""
        starts, stops = np.hstack(self.windows)
        firsts = np.cumsum([0, *(window.shape[1] for window in self.windows[:-1])])
        inside = (
            times.searchsorted(stops, "right") - times.searchsorted(starts) for times in self.spikes
        )
        return np.array([np.add.reduceat(counts, firsts) for counts in inside])

    def later_counts(
        self, jobs: int | None, executor: Any, progress: Callable[[int, int], object]
    ) -> Any:
        """By source, target and positive lag. Whole numbers, so any split gives the same."""
        times = np.concatenate(self.spikes)
        order = np.argsort(times, kind="stable")
        units = np.repeat(np.arange(len(self.spikes)), list(map(len, self.spikes)))[order]
        times = times[order]
        pairs = len(times) ** 2 * SIDE * WIDTH / max(np.ptp(times) if len(times) else 0, 1)
        jobs = jobs or (None if pairs > _PAIRS_WORTH_A_WORKER else 1)
        tasks = {}
        for first in range(0, len(times), _SPIKES_IN_A_TASK):
            owned = min(_SPIKES_IN_A_TASK, len(times) - first)
            some = slice(first, times.searchsorted(times[first + owned - 1] + 2 * SIDE * WIDTH))
            tasks[str(first)] = (times[some], units[some], owned, len(self.spikes))
        total = np.zeros((len(self.spikes), len(self.spikes), SIDE), np.int32)
        progress(0, len(tasks) + 1)
        for done, (_, counts) in enumerate(_batch.run(_count, tasks, jobs, executor), 1):
            total += counts
            progress(done, len(tasks) + 1)
        return total

    def later_by_stimulus(self) -> Any | None:
        """What `later_counts` would be if the units shared nothing but the trials' time course."""
        bins = int(self.stride / WIDTH) + 1
        if self.n_trials < 3 or bins > _MOST_BINS_IN_A_TRIAL:
            return None
        places = (((times + 0.5) % self.stride / WIDTH).astype(np.int64) for times in self.spikes)
        courses = np.array([np.bincount(place, minlength=bins) for place in places], np.float32)
        edges = [courses[:, : bins - lag] @ courses[:, lag:].T for lag in range(SIDE + 1)]
        # A lag between bins straddles two of the correlogram's.
        return floats([(edges[lag] + edges[lag + 1]) / 2 for lag in range(SIDE)]).transpose(1, 2, 0)


def _count(times: Floats, units: Integers, owned: int, n_units: int) -> Any:
    from pointproc.questions.connections.loops import count_pairs

    counts = np.zeros((n_units, n_units, SIDE), np.int32)
    count_pairs(times, units, owned, WIDTH, counts)
    return counts


def both_sides(later: Any, sources: Any, targets: Any) -> Floats:
    """The whole correlograms of some pairs, over `LAGS`."""
    return floats(np.concatenate([later[targets, sources, ::-1], later[sources, targets]], axis=-1))


def as_modelled(counts: Floats) -> tuple[Floats, Flags]:
    """Correlograms without the marks of sorting, and which of their bins count.

    The two middle bins hold spikes that were counted twice, and never count. Nor does the hole in
    which the sorter was blind. No synapse acts within 1 ms, so both sides get the lesser there.
    """
    later = counts[:, SIDE:]
    earlier = counts[:, SIDE - 1 :: -1]
    around = np.minimum(later[:, 8:].mean(axis=1), earlier[:, 8:].mean(axis=1))[:, None]
    is_empty = np.maximum(later, earlier)[:, 1:_WIDEST_HOLE] < 0.5 * around
    run = np.cumprod(is_empty, axis=1).sum(axis=1)
    widths = np.where(run > 0, run + 2, 1)  # the bin at the hole's edge is partly empty too
    is_soon = np.abs(LAGS) < TOO_SOON
    counts = np.where(is_soon, np.minimum(counts, counts[:, ::-1]), counts)
    return counts, np.abs(LAGS) > WIDTH * widths[:, None]


def spikes_around(autocorrelograms: Floats, n_spikes: Floats) -> Floats:
    """By unit and whole bins of lag: its further spikes for each one, beyond those at long lags."""
    beyond = autocorrelograms - autocorrelograms[:, SIDE // 2 :].mean(axis=1, keepdims=True)
    # A whole number of bins straddles two of the correlogram's.
    beyond = (beyond + np.hstack([beyond[:, :1], beyond[:, :-1]])) / 2
    taper = np.clip(2 - np.arange(SIDE) / (SIDE / 4), 0, 1)
    return floats(beyond * taper / np.maximum(n_spikes, 20)[:, None])


def spectra(around: Floats) -> Floats:
    """A row for each unit. Two rows' inner product is a correlogram's variance over Poisson's.

    That is the product of the units' spectra, as a mean over the frequencies of a synapse's bump.
    """
    frequencies = np.fft.rfftfreq(2 * SIDE, WIDTH)
    waves = np.cos(2 * np.pi * np.outer(WIDTH * np.arange(SIDE), frequencies))
    over_poisson = 1 + 2 * around @ waves - around[:, :1]
    since = np.maximum(LAGS, 0)
    bump = np.exp(-since / 0.004) - np.exp(-since / 0.0017)
    power = np.abs(np.fft.rfft(bump - ndimage.gaussian_filter1d(bump, SIDE / 2))) ** 2
    return floats(np.maximum(over_poisson, 0.2) * np.sqrt(power / power.sum()))


def counted_twice(counts: Floats) -> Floats:
    """The pairs of spikes within 0.5 ms beyond those just beside, if they tower over them; or 0."""
    centre = counts[:, SIDE - 1 : SIDE + 1].sum(axis=1)
    beside = counts[:, SIDE - 2 : SIDE + 2].sum(axis=1) - centre
    # Common input with a jitter of 0.3 ms makes the centre 3.5 times as high.
    towers = stats.binom.sf(centre - 1, centre + beside, 0.8) < 1e-3
    return floats(np.where(towers, centre - beside, 0))


def share_spikes(counts: Floats, fewer_spikes: Floats) -> Flags:
    """Whether many of the smaller unit's spikes are within 1 ms of the other's, in a sharp peak."""
    centre = counts[:, SIDE - 2 : SIDE + 2].sum(axis=1)
    beside = counts[:, SIDE - 6 : SIDE + 6].sum(axis=1) - centre
    extra = centre - beside / 2
    shared: Flags = (extra > np.maximum(_SHARED_SPIKES * fewer_spikes, 10)) & (centre > 2 * beside)
    return shared


def share_refractoriness(counts: Floats) -> Flags:
    """Whether the two keep 2 ms apart, as the spikes of one neuron do."""
    expected = (counts[:, : SIDE // 2].mean(axis=1) + counts[:, -SIDE // 2 :].mean(axis=1)) * 4
    apart: Flags = (expected > 20) & (counts[:, SIDE - 4 : SIDE + 4].sum(axis=1) < 0.05 * expected)
    return apart


def split_units(apart: Flags, first: Integers, second: Integers) -> Flags:
    """The pairs that keep apart, unless that is common, as when the sorter's own hole is wide."""
    partners = np.bincount(np.r_[first[apart], second[apart]], minlength=max(second, default=0) + 1)
    rare: Flags = np.maximum(partners[first], partners[second]) <= _MOST_TWINS
    return apart & rare & bool(apart.sum() <= max(1, 0.2 * len(apart)))
