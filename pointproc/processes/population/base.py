"""A population: a model for each unit, given the spikes of the units that drive it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import xarray as xr

from pointproc._arrays import Seed, generator
from pointproc._errors import InputError, require_choice, require_positive
from pointproc._state import savable
from pointproc.processes.intensity import IntensityProcess, require_model
from pointproc.processes.population.together import simulate_together
from pointproc.processes.windows import under_inputs
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.inputs import Events, Inputs
from pointproc.trains.trials import require_train


class Network(ABC):
    """Units that fire together. A unit's model takes each of its sources as an input."""

    models: Mapping[str, IntensityProcess]
    """Each unit's process, by name."""
    sources: Mapping[str, tuple[str, ...]]
    """The names of the units that drive each."""

    def given_others(self, units: Mapping[str, Train]) -> dict[str, Train]:
        """Each unit's train with its sources as inputs: what its own model scores."""
        return with_sources(units, self.sources)

    def log_likelihood(self, units: Mapping[str, Train]) -> float:
        """The sum of the units' log likelihoods, each from its first spike on, given the others."""
        trains = self.given_others(units)
        return sum(model.log_likelihood(trains[name]) for name, model in self.models.items())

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
        if (duration is None) == (like is None):
            raise InputError("Give either duration (in seconds) or like, and not both.")
        if like is None:
            like = dict.fromkeys(
                self.models, SpikeTrain([], start=0, stop=require_positive("duration", duration))
            )
        source = generator(rng)
        like = _named(like, self.models)
        if len({len(train.parts) for train in like.values()}) > 1:
            raise InputError("These units have different trials; give units of one session.")
        like = {name: under_inputs(train, inputs) for name, train in like.items()}
        by_part = []
        for parts in zip(*(train.parts for train in like.values()), strict=True):
            windows = {name: part.led_by(None) for name, part in zip(like, parts, strict=True)}
            by_part.append(self._simulate(windows, source))
        return {
            name: Trials([part[name] for part in by_part])
            if isinstance(train, Trials)
            else by_part[0][name]
            for name, train in like.items()
        }

    @abstractmethod
    def _simulate(
        self, windows: dict[str, SpikeTrain], rng: np.random.Generator
    ) -> dict[str, SpikeTrain]:
        """Each unit's spikes in its window."""

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


@savable("population")
@dataclass(frozen=True, repr=False, eq=False)
class Population(Network):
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
        return f"Population({len(self.models)} units, {count} connections)"


def _named(units: Mapping[str, Train], names: Mapping[str, Any]) -> dict[str, Train]:
    if not isinstance(units, Mapping):
        raise InputError("A population takes a mapping from the units' names to their trains.")
    if missing := [name for name in names if name not in units]:
        raise InputError(
            f"The population needs the units {', '.join(map(repr, missing))}; add them."
        )
    return {name: require_train(units[name]) for name in names}


def with_sources(
    units: Mapping[str, Train], sources: Mapping[str, tuple[str, ...]]
) -> dict[str, Train]:
    """Each train with the spikes of its sources as further inputs, trial by trial if aligned."""
    units, found = _named(units, sources), {}
    for name, train in units.items():
        parts = []
        for number, part in enumerate(train.parts):
            events = {}
            for source in sources[name]:
                other = units[source]
                by_trial = len(other.parts) == len(train.parts) and getattr(other, "aligned", False)
                events[source] = Events(other.parts[number].times if by_trial else other.all_times)
            parts.append(part.carrying(Inputs({**part.inputs, **events})))
        found[name] = Trials(parts) if isinstance(train, Trials) else parts[0]
    return found
