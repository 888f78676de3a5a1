"""The decoder of a signal: a hidden Markov model on a grid, whose posterior is calibrated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from pointproc._arrays import Flags, Floats, Integers, floats, labelled, time_axis
from pointproc._state import savable
from pointproc.questions.decoding.base import Decoder
from pointproc.questions.decoding.firing import WAITS, Firing, waits_of
from pointproc.questions.decoding.motion import Motion
from pointproc.questions.maps.course import ROOM, one_course
from pointproc.questions.maps.grid import TURN, Axis, Grid
from pointproc.trains.one_clock import OneClock, Steps
from pointproc.trains.population import Population, in_same_trials

BLURS = (0.0, 0.02, 0.04, 0.08, 0.2, 10.0)  # as shares of the arena's side; the last is even
REGION = 0.95
_LEAST = -18.0  # the log likelihood of a cell, under that of the best in its step
_NEVER_THERE = 3.0  # nats a step, against cells far from the learnt path
_STEPS_AT_ONCE = 4000

Spikes = tuple[Floats, Floats]  # a unit's times in order, and its windows, on the one clock


@savable("calibration")
@dataclass(frozen=True, eq=False)
class Calibration:
    """What makes a posterior honest: a mixture of `BLURS` of it, raised to a power."""

    weights: Floats
    sharpness: float

    def applied(self, grid: Grid, posterior: Any) -> Any:
        """To rows of cells."""
        pairs = zip(self.weights.tolist(), BLURS, strict=True)
        mixed = sum(weight * blurred(grid, posterior, width) for weight, width in pairs)
        return sharpened(mixed, self.sharpness)


def blurred(grid: Grid, posterior: Any, width: float) -> Any:
    """Each cell's mass is spread, and none is lost over an edge."""
    return grid.smoothed(posterior / grid.smoothed(np.ones_like(posterior[0]), width), width)


def sharpened(posterior: Any, power: float) -> Any:
    """Raised to a power, and still summing to one."""
    raised = (posterior / posterior.max(axis=1, keepdims=True)) ** power
    return raised / raised.sum(axis=1, keepdims=True)


def covers(posterior: Any, cells: Integers) -> Floats:
    """Whether the 95% region of each row holds its cell. The one on its edge counts in part."""
    own = posterior[np.arange(len(cells)), cells]
    likelier = np.where(posterior > own[:, None], posterior, 0).sum(axis=1)
    level = np.where(posterior == own[:, None], posterior, 0).sum(axis=1)
    return floats(np.clip((REGION - likelier) / np.maximum(level, 1e-30), 0, 1) * (cells >= 0))


def log_likelihoods(firings: Sequence[Firing], units: Sequence[Spikes], steps: Steps) -> Any:
    """Along step and cell, less that of the step's best cell."""
    counts, exposures = [], []
    for firing, (spikes, windows) in zip(firings, units, strict=True):
        step_of = steps.holding(spikes)
        places = step_of[step_of >= 0], waits_of(spikes)[step_of >= 0]
        ones = np.ones(len(places[0]), np.float32)
        counts.append(sparse.csr_array((ones, places), shape=(len(steps), len(WAITS))))
        exposures.append(firing.exposure(spikes, steps, steps.watched(windows)).astype(np.float32))
    log_rates = np.vstack(
        [firing.weight * firing.log_rates for firing in firings], dtype=np.float32
    )
    fields = np.array([firing.weight * firing.field for firing in firings], np.float32)
    found = sparse.hstack(counts, "csr") @ log_rates
    found -= np.transpose(exposures) @ fields
    found -= found.max(axis=1, keepdims=True)
    return found


@savable("path_filter")
@dataclass(frozen=True, eq=False)
class Filter:
    """From the spikes' likelihood to a posterior.

    The likelihood is raised to a `power`, since real neurons vary more than their model, and
    together.
    """

    motion: Motion
    is_visited: Flags
    power: float

    def posterior(self, logs: Any, steps: Steps, *, causal: bool) -> Any:
        """Along step and cell."""
        found = logs * np.float32(self.power)
        found -= np.where(self.is_visited, 0, _NEVER_THERE).astype(np.float32)
        found -= found.max(axis=1, keepdims=True)
        np.exp(np.maximum(found, _LEAST, out=found), out=found)
        for run in steps.runs():
            self.motion.posterior(found[run], causal=causal)
        return found


@savable("path_decoder")
@dataclass(frozen=True, eq=False, repr=False)
class PathDecoder(Decoder):
    """`step` is in seconds; so is `lead`, by which the spikes come before what they tell of."""

    input: str
    units: tuple[str, ...]
    firings: tuple[Firing, ...]
    grid: Grid
    step: float
    lead: float
    filter: Filter
    calibration: Calibration
    causal_calibration: Calibration

    def _decode(self, units: Population, *, causal: bool) -> xr.Dataset:
        units = in_same_trials(units)
        if with_input := {n: x for n, x in units.items() if self.input in x.input_names}:
            one_course(with_input, self.input)
        clock = OneClock.of(units.values(), ROOM)
        steps = Steps.over(clock.watched(units.values()), self.step)
        by_name = dict(zip(self.units, self.firings, strict=True))
        spikes = [(np.sort(clock.spikes(train)), clock.windows(train)) for train in units.values()]
        telling = steps if causal else steps.moved(-self.lead)
        posterior = log_likelihoods([by_name[name] for name in units], spikes, telling)
        posterior = self.filter.posterior(posterior, steps, causal=causal)
        calibration = self.causal_calibration if causal else self.calibration
        for some in np.array_split(posterior, 1 + len(posterior) // _STEPS_AT_ONCE):
            some[:] = calibration.applied(self.grid, some)

        grid = self.grid
        posterior = posterior.reshape(-1, *grid.shape)
        marginals = [posterior] if posterior.ndim == 2 else [posterior.sum(1), posterior.sum(2)]
        estimate = np.column_stack(list(map(_mean, grid.axes, marginals)))
        trials, times = clock.own_times(steps.stops if causal else steps.centres)
        coords = time_axis(times) | grid.coords(self.input)
        if clock.n_trials:
            coords["trial"] = xr.Variable("time", trials)
        unit = "rad" if grid.axes[0].circular else "as given"
        variables = {
            "estimate": labelled(("time", "channel"), estimate, f"decoded {self.input}", unit),
            "posterior": labelled(("time", *grid.dims), posterior, "probability of a cell", "1"),
        }
        return xr.Dataset(variables, coords | {"channel": np.arange(len(grid.axes))})


def _mean(axis: Axis, masses: Any) -> Floats:
    if axis.circular:
        return floats(np.angle(masses @ np.exp(1j * axis.centres)) % TURN)
    return floats(masses @ axis.centres)
