"""`LatentModel`: what a user asks of shared factors or states."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pointproc._arrays import Flags, Floats, Seed, floats, generator, labelled, time_axis, vector
from pointproc._errors import InputError, require_choice
from pointproc._state import Model, savable
from pointproc._words import counted
from pointproc.processes.latent.counts import Binning, Counts
from pointproc.processes.latent.hidden import Hidden, Readout
from pointproc.processes.population.base import windows_to_fill
from pointproc.processes.windows import filled
from pointproc.trains import Train, Trials
from pointproc.trains.inputs import Inputs, Signal
from pointproc.trains.one_clock import OneClock, Steps
from pointproc.trains.population import Population, in_same_trials, known_among

INPUT = "shared"
SLOW = 40  # a latent is, if the recording holds fewer of its time scales
_MOST_CHANNELS = 8  # of an input that is not a movie


@savable("latent.model")
@dataclass(frozen=True, eq=False, repr=False)
class LatentModel(Model):
    """What a population shares: `pp.fit_population` returns one for "factors" or "states".

    Its methods take some or all of the fitted units, on one clock or in the same trials.
    """

    binning: Binning
    hidden: Hidden
    readout: Readout
    share_of_each: Floats

    @property
    def n_latents(self) -> int:
        """The number of factors or states; 0 if nothing was found to be shared."""
        return self.hidden.n_latents

    @property
    def units(self) -> tuple[str, ...]:
        """The names of the fitted units."""
        return self.binning.units

    @property
    def loadings(self) -> xr.DataArray:
        """Along `unit` and `latent`: the log rate's change for a factor, or the rate in a state.

        Latents come in the order of their `share` of what is shared. A factor's sign makes the
        units fire more on the whole. Its `time_scale` is that of its autocorrelation's fall to 1/e;
        a state's is its mean dwell time.
        """
        values = self.readout.loadings[:, : self.n_latents]
        found = labelled(("unit", "latent"), values, *self.hidden.loading_label)
        return xr.DataArray(found, self._of_latents | self._of_units, name="loadings")

    def latents(self, units: Mapping[str, Train]) -> xr.DataArray:
        """The factors' paths, or the states' probabilities, along `time` and `latent`.

        For several trials, `trial` is first, and time outside a trial is NaN. The posterior's
        deviation is the coordinate `standard_error`. `share` and `time_scale` are as in `loadings`.
        """
        population = self._known(units)
        grid = _Grid.of(self.binning, population, None)
        means, variances = (grid.at_times(x[:, : self.n_latents]) for x in self._infer(population))
        dims = (*grid.dims, "latent")
        errors = {"standard_error": labelled(dims, np.sqrt(variances), "posterior deviation", "1")}
        found = labelled(dims, means, self.hidden.noun, "1")
        return xr.DataArray(found, grid.coords | self._of_latents | errors, name="latents")

    def rates(self, units: Mapping[str, Train], times: ArrayLike | None = None) -> xr.DataArray:
        """The rates of all the fitted units, as these tell them, along `unit`, any `trial`, `time`.

        Time that was not observed is NaN. By default the times are the model's own steps.
        """
        population = self._known(units)
        grid = _Grid.of(self.binning, population, times)
        latents = grid.at_times(self._infer(population)[0])
        rates = self.readout.rates(latents.reshape(grid.is_seen.size, latents.shape[-1])).T
        rates = np.where(grid.is_seen, rates.reshape(len(rates), *grid.is_seen.shape), np.nan)
        found = labelled(("unit", *grid.dims), rates, "firing rate", "Hz")
        return xr.DataArray(found, grid.coords | self._of_units, name="rates")

    def log_likelihood(self, units: Mapping[str, Train], *, whole: bool = True) -> float:
        """The sum over units of the log rates at the spikes, less the rate's integral.

        Each quarter of the units gets its rates from the others, so no spike predicts itself.
        """
        if not whole:
            raise InputError("Shared latents score only whole windows; leave out whole=False.")
        return float(self._scores(units)[0].sum())

    def bits_per_spike(self, units: Mapping[str, Train]) -> float:
        """What that gains over each unit's fitted mean rate. Give it unseen data."""
        scores, constant, n_spikes = self._scores(units)
        return float((scores - constant).sum() / max(n_spikes, 1) / np.log(2))

    def _scores(self, units: Mapping[str, Train]) -> tuple[Floats, Floats, int]:
        """The log likelihood; that of constant rates; and the number of spikes."""
        population = self._known(units)
        counts, is_given = self.binning.counts_of(population), self._is_among(population)
        scores = sum(
            log_likelihoods(counts, group, self.readout.rates(latents)[:, group])
            for group, latents in self.hidden.without_each_group(counts, is_given)
        )
        constant = log_likelihoods(counts, is_given, self.readout.mean_rates[is_given])
        return floats(scores), constant, int(counts.spikes.sum())

    def with_latents(self, units: Mapping[str, Train], unit: str) -> Train:
        """One unit's train with the input "shared": the latents, told by the other units alone.

        `pp.analyze` then says whether a slow change is left that is its own. Of more than eight
        latents, it gets those that move its rate the most.
        """
        population = self._known(units)
        require_choice("unit", str(unit), population)
        if not self.n_latents or len(population) < 2:
            raise InputError(
                "There is no latent to give it: the model found none, or no other unit is given."
            )
        if INPUT in population[str(unit)].input_names:
            raise InputError(f"It has an input named {INPUT!r} already; give that another name.")
        counts, column = self.binning.counts_of(population), self.units.index(str(unit))
        is_other = self._is_among(population) & (np.arange(len(self.units)) != column)
        means, _ = self.hidden.infer(counts, is_other)
        effects = np.abs(self.readout.loadings[column]) * means.std(axis=0)
        means = means[:, np.sort(np.argsort(-effects)[:_MOST_CHANNELS])]
        clock, steps = self.binning.steps_of(population)
        train, parts = population[str(unit)], []
        for part, offset in zip(train.parts, clock.offsets(train), strict=True):
            times = np.linspace(part.start, part.stop, 2 + int(part.duration / self.binning.step))
            if part.duration:
                signal = Signal(_between_steps(steps, means, times + offset), times=times)
                parts.append(part.replacing(inputs=Inputs({**part.inputs, INPUT: signal})))
        return Trials(parts) if isinstance(train, Trials) else parts[0]

    def simulate(
        self,
        *,
        duration: float | None = None,
        like: Mapping[str, Train] | None = None,
        rng: Seed = None,
    ) -> Population:
        """Draw the latents, and Poisson units that follow them, with no bursts of their own.

        Give a `duration` in seconds, or units `like` whose windows are to be filled.
        """
        like = like and self._known(like)
        names = [name for name in self.units if not like or name in like]
        windows, source = windows_to_fill(names, duration, like), generator(rng)
        clock, steps = self.binning.steps_of(windows)
        latents = self.hidden.draw(self.binning.counts_of(windows).depth, source)
        drawn, of_units = Population(), self.readout.true_rates(latents).T[self._is_among(windows)]
        for (name, train), rates in zip(windows.items(), of_units, strict=True):
            own = np.repeat(np.arange(len(steps)), source.poisson(rates * steps.widths))
            times = np.sort(steps.starts[own] + steps.widths[own] * source.random(len(own)))
            parts = []
            for part, offset in zip(train.parts, clock.offsets(train), strict=True):
                first, last = times.searchsorted([part.start + offset, part.stop + offset])
                parts.append(filled(part.replacing(lead_in=None), times[first:last] - offset))
            drawn[name] = Trials(parts) if isinstance(train, Trials) else parts[0]
        return drawn

    def __repr__(self) -> str:
        shared = counted(self.n_latents, self.hidden.noun)
        return f"LatentModel({len(self.units)} units, which share {shared})"

    def _known(self, units: Mapping[str, Train]) -> Population:
        return in_same_trials(known_among(units, self.units, "The model"))

    def _is_among(self, units: Population) -> Flags:
        return np.array([name in units for name in self.units])

    def _infer(self, units: Population) -> tuple[Floats, Floats]:
        return self.hidden.infer(self.binning.counts_of(units), self._is_among(units))

    @property
    def _of_units(self) -> dict[str, Any]:
        return {"unit": np.array(self.units, object)}

    @property
    def _of_latents(self) -> dict[str, Any]:
        seconds = self.hidden.time_scales * self.binning.step
        return {
            "latent": np.arange(self.n_latents),
            "share": labelled("latent", self.share_of_each, "share of what is shared", "1"),
            "time_scale": labelled("latent", seconds, "time scale", "s"),
        }


def log_likelihoods(counts: Counts, units: Flags, rates: Any) -> Floats:
    """In each step, that of some units' spikes at these rates."""
    terms = counts.spikes[:, units] * np.log(rates + 1e-12) - rates * counts.seconds_of(units)
    return floats(terms.sum(axis=1, dtype=float))


@dataclass(frozen=True)
class _Grid:
    """The times of an answer, in every trial if there are trials."""

    steps: Steps
    times: Floats
    on_the_clock: Floats
    is_seen: Flags

    @classmethod
    def of(cls, binning: Binning, units: Population, times: ArrayLike | None) -> "_Grid":
        clock, steps = binning.steps_of(units)
        times = _own_times(clock, steps, binning.step) if times is None else vector(times, "times")
        moments = times - clock.zero
        is_inside = (moments >= -1e-9) & (moments <= clock.span + 1e-9)
        if clock.n_trials:
            moments = moments + clock.stride * np.arange(clock.n_trials)[:, None]
        return cls(steps, times, moments, is_inside & (steps.holding(moments + 1e-10) >= 0))

    @property
    def dims(self) -> tuple[str, ...]:
        return ("trial", "time")[-self.is_seen.ndim :]

    @property
    def coords(self) -> dict[str, Any]:
        trials = {"trial": np.arange(len(self.is_seen))} if "trial" in self.dims else {}
        return trials | time_axis(self.times)

    def at_times(self, values: Floats) -> Floats:
        found = _between_steps(self.steps, values, self.on_the_clock)
        return np.where(self.is_seen[..., None], found, np.nan)


def _own_times(clock: OneClock, steps: Steps, step: float) -> Floats:
    within = Steps.over(floats([[0], [clock.span]]), step) if clock.n_trials else steps
    return within.centres + clock.zero


def _between_steps(steps: Steps, values: Floats, times: Floats) -> Floats:
    """On lines between the steps' middles, which never cross from one run to the next."""
    run = np.maximum(steps.starts[steps.firsts].searchsorted(times + 1e-10, "right") - 1, 0)
    places = np.interp(times, steps.centres, np.arange(len(steps)))
    places = np.clip(places, steps.firsts[run], np.r_[steps.firsts[1:], len(steps)][run] - 1)
    before, share = places.astype(np.int64), (places % 1)[..., None]
    return floats((1 - share) * values[before] + share * values[np.ceil(places).astype(np.int64)])
