"""A population: a model for each unit, given the spikes of the units that drive it.

A unit whose sources are all drawn can be drawn by itself. Only those in a loop go spike by spike.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from html import escape
from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csgraph

from pointproc._arrays import Floats, Seed, floats, generator
from pointproc._errors import InputError, require_choice, require_positive
from pointproc._state import Model, savable
from pointproc._words import on_clock
from pointproc.processes.intensity import IntensityProcess, require_model
from pointproc.processes.windows import filled, under_inputs
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.inputs import Events, Inputs
from pointproc.trains.population import Population, also_names, population_of, with_sources

_MOST_IN_A_LOOP = 500_000


class Network(Model, ABC):
    """Units that fire together. A unit's model takes each of its sources as an input."""

    models: Mapping[str, IntensityProcess]
    """Each unit's process, by name."""
    sources: Mapping[str, tuple[str, ...]]
    """The names of the units that drive each."""

    def given_others(self, units: Mapping[str, Train]) -> dict[str, Train]:
        """Each unit's train with its sources as inputs: what its own model scores."""
        return with_sources(units, self.sources)

    def log_likelihood(self, units: Mapping[str, Train], *, whole: bool = False) -> float:
        """The sum of the units' log likelihoods, given the others.

        Each is scored from its first spike on; or with `whole`, at every moment.
        """
        trains = self.given_others(units)
        return sum(x.log_likelihood(trains[name], whole=whole) for name, x in self.models.items())

    def rescale(self, units: Mapping[str, Train]) -> dict[str, xr.DataArray]:
        """Each unit's rescaled intervals: independent Exp(1) if the model is right."""
        trains = self.given_others(units)
        return {name: model.rescale(trains[name]) for name, model in self.models.items()}

    def simulate(
        self,
        *,
        duration: float | None = None,
        like: Mapping[str, Train] | None = None,
        inputs: Mapping[str, Any] | None = None,
        rng: Seed = None,
    ) -> dict[str, Train]:
        """Draw all the units together, with no spike behind them.

        Parameters
        ----------
        duration
            In seconds, from 0.
        like
            Or units whose windows and other inputs are to be used.
        inputs
            What else drives the units, by name, as `with_inputs` takes it. Each unit gets them all,
            in place of those of the same names in `like`.
        rng
            A seed or a NumPy `Generator`.
        """
        like, source = windows_to_fill(self.models, duration, like), generator(rng)
        like = {name: under_inputs(train, inputs) for name, train in like.items()}
        by_part = []
        for parts in zip(*(train.parts for train in like.values()), strict=True):
            windows = {
                name: part.replacing(lead_in=None) for name, part in zip(like, parts, strict=True)
            }
            by_part.append(self._simulate(windows, source))
        drawn = Population()
        for name, train in like.items():
            own = [part[name] for part in by_part]
            drawn[name] = Trials(own) if isinstance(train, Trials) else own[0]
        return drawn

    @abstractmethod
    def _simulate(
        self, windows: dict[str, SpikeTrain], rng: np.random.Generator
    ) -> dict[str, SpikeTrain]:
        """Each unit's spikes in its window."""

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def windows_to_fill(
    names: Iterable[str], duration: float | None, like: Mapping[str, Train] | None
) -> Population:
    """Those of a simulation of these units."""
    if (duration is None) == (like is None):
        raise InputError("Give either duration (in seconds) or like, and not both.")
    if like is None:
        empty = SpikeTrain([], start=0, stop=require_positive("duration", duration))
        like = dict.fromkeys(names, empty)
    windows = population_of(like, names)
    if len({len(train.parts) for train in windows.values()}) > 1:
        raise InputError("These units have different trials; give units of one session.")
    return windows


@savable("population")
@dataclass(frozen=True, repr=False, eq=False)
class ProcessNetwork(Network):
    """Any processes as a network. `pp.fit_population` returns one.

    Parameters
    ----------
    models
        Each unit's process, by name.
    sources
        For each unit, the names of those that drive it. Their spikes are given to its process as
        inputs of the same names.
    """

    models: Mapping[str, IntensityProcess]
    sources: Mapping[str, Any]

    def __post_init__(self) -> None:
        models = {str(name): require_model(model) for name, model in dict(self.models).items()}
        for name in (*self.sources, *(each for names in self.sources.values() for each in names)):
            require_choice("unit", name, models)
        object.__setattr__(self, "models", models)
        object.__setattr__(
            self, "sources", {name: tuple(self.sources.get(name, ())) for name in models}
        )

    def _simulate(
        self, windows: dict[str, SpikeTrain], rng: np.random.Generator
    ) -> dict[str, SpikeTrain]:
        return simulate_together(self.models, self.sources, windows, rng)

    def __repr__(self) -> str:
        count = sum(map(len, self.sources.values()))
        return f"ProcessNetwork({len(self.models)} units, {count} connections)"


also_names(ProcessNetwork)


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
        return windows[name].replacing(inputs=Inputs({**windows[name].inputs, **events}))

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
        self._model = model
        self._rng = rng
        self._draws = np.empty(0)
        self._inner, self._levels = model._with_draws(self._draws)

    def next_spike(self, window: SpikeTrain, past: Floats) -> float:
        if len(past) >= len(self._draws):
            self._draws = np.r_[self._draws, self._rng.standard_exponential(64 + len(past))]
            self._inner, self._levels = self._model._with_draws(self._draws)
        train = window.with_times(past, window.start, past[-1] if len(past) else window.start)
        spikes = self._inner._spikes_after(train, floats([self._levels[len(past)]]), window.stop)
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
