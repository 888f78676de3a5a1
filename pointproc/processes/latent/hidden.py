"""What factors and states have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from pointproc._arrays import Flags, Floats, Integers
from pointproc.processes.latent.counts import Counts

N_GROUPS = 4


class Hidden(ABC):
    """A hidden cause of the units' events. Its time is in steps, and its latents are columns."""

    noun: ClassVar[str]
    loading_label: ClassVar[tuple[str, str]]
    """What a unit's loading on a latent is called, and its unit of measure."""
    weights: Floats
    """What each unit's likelihood counts: less, if its events vary more than Poisson's."""

    @property
    @abstractmethod
    def n_latents(self) -> int:
        """0 if nothing is shared."""

    @property
    @abstractmethod
    def time_scales(self) -> Floats:
        """Those of the latents, in steps."""

    @abstractmethod
    def slow_scale(self, time_scales: Floats) -> float:
        """The one of its time scales that tells whether a recording was long enough."""

    @abstractmethod
    def infer(self, counts: Counts, is_given: Flags) -> tuple[Floats, Floats]:
        """The latents' means and variances, given the events of some units."""

    @abstractmethod
    def event_rates(self, latents: Floats, units: Any = slice(None)) -> Any:
        """In hertz, along step and unit."""

    @abstractmethod
    def draw(self, depth: Integers, rng: np.random.Generator) -> Floats:
        """Latents, in runs that begin where `depth` is 0."""

    def without_each_group(self, counts: Counts, is_given: Flags) -> Iterator[tuple[Flags, Floats]]:
        """Groups of the given units, each with the latents that the others tell."""
        for group in groups_of(counts, is_given):
            yield group, self.infer(counts, is_given & ~group)[0]


class Readout(ABC):
    """From latents to the rates of spikes, in hertz, along step and unit."""

    loadings: Floats
    """Along unit and latent."""
    mean_rates: Floats
    """Those of the fitted data."""

    @abstractmethod
    def rates(self, latents: Floats) -> Any:
        """Given latents that were inferred."""

    def true_rates(self, latents: Floats) -> Any:
        """Given latents that were drawn."""
        return self.rates(latents)


def groups_of(counts: Counts, is_given: Flags) -> list[Flags]:
    """Units are dealt in the order of their rates."""
    given = np.flatnonzero(is_given)
    order = given[np.argsort(counts.spike_rates[given], kind="stable")]
    members = (order[first::N_GROUPS] for first in range(min(N_GROUPS, len(order))))
    return [np.isin(np.arange(len(is_given)), own) for own in members]
