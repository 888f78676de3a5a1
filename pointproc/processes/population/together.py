"""Simulating units that drive each other.

A unit whose sources are all drawn can be drawn by itself. Only those in a loop go spike by spike.
"""

from collections.abc import Iterator, Mapping
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse import csgraph

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError
from pointproc._words import on_clock
from pointproc.processes.intensity import IntensityProcess
from pointproc.processes.windows import filled
from pointproc.trains import SpikeTrain
from pointproc.trains.inputs import Events, Inputs

_MOST_IN_A_LOOP = 500_000


def simulate_together(
    models: Mapping[str, IntensityProcess],
    sources: Mapping[str, tuple[str, ...]],
    windows: Mapping[str, SpikeTrain],
    rng: np.random.Generator,
) -> dict[str, SpikeTrain]:
    """Each unit's spikes in its window."""
    spikes: dict[str, Floats] = {name: np.empty(0) for name in models}

    def driven(name: str) -> SpikeTrain:
        events = {source: Events(spikes[source]) for source in sources[name]}
        return windows[name].carrying(Inputs({**windows[name].inputs, **events}))

    for group in _in_order(sources):
        if len(group) == 1 and group[0] not in sources[group[0]]:
            spikes[group[0]] = models[group[0]].simulate(like=driven(group[0]), rng=rng).all_times
            continue
        units = {name: _UnitInLoop(models[name], rng) for name in group}
        upcoming = {name: units[name].next_spike(driven(name), spikes[name]) for name in group}
        while (now := min(upcoming.values())) < np.inf:
            fired = min(upcoming, key=upcoming.__getitem__)
            spikes[fired] = np.append(spikes[fired], now)
            if len(spikes[fired]) > _MOST_IN_A_LOOP:
                raise InputError(
                    f"The loop through {fired!r} has fired too often by {on_clock(now)} s; weaken "
                    "it."
                )
            for name in group:
                if name == fired or fired in sources[name]:
                    spike = units[name].next_spike(driven(name), spikes[name])
                    upcoming[name] = max(spike, float(np.nextafter(now, np.inf)))
    return {name: filled(windows[name], spikes[name]) for name in models}


class _UnitInLoop:
    """One unit in a loop. Each interval's rescaled length is drawn once, and where that falls in
    real time is found again whenever a source fires."""

    def __init__(self, model: IntensityProcess, rng: np.random.Generator) -> None:
        self._model, self._rng, self._draws = model, rng, np.empty(0)
        self._inner, self._levels = model.with_draws(self._draws)

    def next_spike(self, window: SpikeTrain, past: Floats) -> float:
        if len(past) >= len(self._draws):
            self._draws = np.r_[self._draws, self._rng.standard_exponential(64 + len(past))]
            self._inner, self._levels = self._model.with_draws(self._draws)
        train = window.with_times(past, window.start, past[-1] if len(past) else window.start)
        spikes = self._inner.spikes_after(train, floats([self._levels[len(past)]]), window.stop)
        return float(spikes[0]) if len(spikes) else np.inf


def _in_order(sources: Mapping[str, tuple[str, ...]]) -> Iterator[list[str]]:
    """The units in groups that form loops, with each group after all that drive it."""
    names = list(sources)
    links = np.array([[source in sources[target] for source in names] for target in names])
    n_groups, groups = csgraph.connected_components(links, connection="strong")
    needs = {}
    for group in range(n_groups):
        drives_it = links[groups == group].any(axis=0)
        needs[group] = sorted(set(groups[drives_it].tolist()) - {group})
    for group in TopologicalSorter(needs).static_order():
        yield [name for name, own in zip(names, groups, strict=True) if own == group]
