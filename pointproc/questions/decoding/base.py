"""What every decoder can do."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import xarray as xr

from pointproc._state import Model
from pointproc.trains import Train
from pointproc.trains.population import Population, known_among


class Decoder(Model, ABC):
    """What `pp.fit_decoder` returns. It saves to an archive."""

    input: str
    """The name of what it decodes."""
    units: tuple[str, ...]
    """The names of the units that it has learnt."""

    def decode(self, units: Mapping[str, Train], *, causal: bool = False) -> xr.Dataset:
        """The posterior of the input, given these spikes.

        Parameters
        ----------
        units
            Some or all of the units that were learnt, on one clock or in the same trials. They
            need no inputs.
        causal
            Use only the spikes up to each time. Labels then get a posterior at each `time`.

        Returns
        -------
        xarray.Dataset
            For a signal, `estimate` (the posterior mean) along `time` and `channel`, and
            `posterior` along `time`, `y` and `x` (or `bin`). For a condition, `estimate` along
            `trial`, and `posterior` along `trial` and `label`.
        """
        found = self._decode(known_among(units, self.units, "The decoder"), causal=causal)
        return found.assign_attrs(input=self.input)

    @abstractmethod
    def _decode(self, units: Population, *, causal: bool) -> xr.Dataset: ...

    def __repr__(self) -> str:
        return f"Decoder({self.input!r}, from {len(self.units)} units)"
