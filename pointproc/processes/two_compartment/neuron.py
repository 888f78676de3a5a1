"""The stochastic two-compartment neuron of Lánský and Rodriguez."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import xarray as xr
from scipy import linalg

from pointproc._arrays import Floats, Integers, Seed, floats, generator, labelled, time_axis
from pointproc._errors import InputError, require_number, require_positive
from pointproc._state import savable
from pointproc.processes.first_wait import FirstWait
from pointproc.processes.intensity import TableLaw
from pointproc.processes.laws import LOG_DENSITY, LOG_SURVIVAL
from pointproc.processes.quadrature import invert
from pointproc.processes.two_compartment.passage import Dynamics, Passage
from pointproc.processes.windows import (
    SoFar,
    by_lead_in,
    cut_from_one_train,
    spikes_of_chain,
    within_limit,
)
from pointproc.trains import SpikeTrain
from pointproc.trains.table import IntervalTable

_TIME = 0  # the place of the time in a state, which is (time, dendrite, soma)
_BURN_IN = 100  # spikes, at least
_STEPS_AT_ONCE = 32_768
_SPIKES_AT_ONCE = 256
_LONGEST_SILENCE = 20_000_000  # steps
_OUT_OF_REACH = 5.0  # standard deviations of the free soma
_ROWS_AT_ONCE = 2048
_NEVER = 1e-6  # a survival below which the tables have few digits
_CURE = "raise drive, coupling or noise, or lower leak or threshold."


@savable("process.two_compartment")
@dataclass(frozen=True)
class TwoCompartmentNeuron(TableLaw):
    """A dendrite X1 that takes noisy input, and a soma X2 that fires and resets to 0.

        dX1 = (-leak X1 + coupling (X2 - X1) + drive) dt + noise dB
        dX2 = (-leak X2 + coupling (X1 - X2)) dt

    The dendrite does not reset, so the intervals depend on each other. Steps use the exact
    Gaussian transition, and the crossing is located inside the step. The intensity comes
    from filtering the hidden dendrite, given all the spikes so far.

    Parameters
    ----------
    leak, coupling
        Rates, per second.
    drive, noise, threshold
        The input's mean and standard deviation, and the soma's threshold.
    step
        In seconds. The default is a hundredth of the shortest time scale of the model.

    Examples
    --------
    >>> neuron = TwoCompartmentNeuron(leak=0.05, coupling=0.5, drive=4, noise=1, threshold=10)
    >>> round(float(neuron.simulate(2000, rng=0).intervals.mean()), 1)
    3.3
    """

    leak: float = 0.05
    coupling: float = 0.5
    drive: float = 4.0
    noise: float = 1.0
    threshold: float = 10.0
    step: float | None = None

    def __post_init__(self) -> None:
        for name in ("leak", "coupling", "noise"):
            require_number(name, getattr(self, name), 0)
        require_number("drive", self.drive)
        require_positive("threshold", self.threshold)
        if self.step is not None:
            require_positive("step", self.step)
        if not self._can_fire():
            raise InputError(f"This neuron never fires: the soma stays below threshold; {_CURE}")

    @property
    def _drift(self) -> Floats:
        own = -self.leak - self.coupling
        return np.array([[own, self.coupling], [self.coupling, own]], dtype=float)

    def _can_fire(self) -> bool:
        if not self.coupling or not self.leak:
            return self.coupling > 0 and self.drive > 0
        _, soma_mean = np.linalg.solve(self._drift, [-self.drive, 0])
        covariance = linalg.solve_continuous_lyapunov(self._drift, np.diag([-(self.noise**2), 0]))
        _, soma_variance = covariance.diagonal()
        return bool(soma_mean + _OUT_OF_REACH * np.sqrt(abs(soma_variance)) > self.threshold)

    @cached_property
    def _step(self) -> float:
        rates = (
            self.leak + 2 * self.coupling,
            self.drive / self.threshold,
            (self.noise / self.threshold) ** 2,
        )
        return self.step or 0.01 / max(rates)

    @cached_property
    def _transition(self) -> Floats:
        """The exact step, from Van Loan's matrix exponentials."""
        drift = np.zeros((3, 3))
        drift[:2, :2], drift[0, 2] = self._drift, self.drive
        mean = linalg.expm(drift * self._step)[:2]
        joint = np.block(
            [[-self._drift, np.diag([self.noise**2, 0])], [np.zeros((2, 2)), self._drift]]
        )
        variances, axes = np.linalg.eigh(mean[:, :2] @ linalg.expm(joint * self._step)[:2, 2:])
        return np.hstack([mean, axes * np.sqrt(np.maximum(variances, 0))])

    def _advance(
        self, state: Floats, rng: np.random.Generator, *, traced: bool = False
    ) -> Iterator[tuple[Floats, Floats]]:
        """Spike times and the trace, a stretch at a time, for ever."""
        from pointproc.processes.two_compartment.loops import advance

        constants = np.array(
            [self._step, self.threshold, self.leak, self.coupling, self.noise], float
        )
        silent = 0
        while silent < _LONGEST_SILENCE:
            noise = rng.normal(size=(_STEPS_AT_ONCE, 2))
            bridges = rng.normal(size=_SPIKES_AT_ONCE)
            spikes = np.empty(_SPIKES_AT_ONCE)
            trace = np.empty((_STEPS_AT_ONCE if traced else 0, len(state)))
            steps, fired = advance(
                state, self._transition, constants, noise, bridges, spikes, trace
            )
            silent = 0 if fired else silent + steps
            yield spikes[:fired], trace[:steps]
        raise InputError(
            f"This neuron almost never fires: no spike in {silent * self._step:.3g} s; {_CURE}"
        )

    def _settled(self, rng: np.random.Generator) -> Floats:
        """A stationary state, at time 0."""
        state = np.zeros(3)
        fired = 0
        for spikes, _ in self._advance(state, rng):
            fired += len(spikes)
            # The dendrite, which carries the memory, relaxes at the rate leak + coupling.
            if fired >= _BURN_IN and state[_TIME] * (self.leak + self.coupling) > 30:
                break
        state[_TIME] = 0
        return state

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        # The first spikes after an arbitrary moment follow a longer interval than most.
        found = []
        needed = _BURN_IN + count + 1
        for spikes, _ in self._advance(self._settled(rng), rng):
            found.append(spikes)
            if (needed := needed - len(spikes)) <= 0:
                break
        return np.diff(np.concatenate(found))[_BURN_IN : _BURN_IN + count]

    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        return by_lead_in(
            super()._windows, partial(cut_from_one_train, self._intervals), windows, rng
        )

    @cached_property
    def _passage(self) -> Passage:
        if not self.noise:
            raise InputError("Without noise its intervals have no density; give it some noise.")
        return Passage.of(
            Dynamics(self.leak, self.coupling, self.drive, self.noise, self.threshold)
        )

    def _chances(self, table: IntervalTable) -> Floats:
        """Of the dendrite's levels, at the spike that opens each row."""
        from pointproc.processes.two_compartment.loops import filter_dendrite

        passage = self._passage
        places = table.intervals / passage.coarse_step
        likelihoods = _relative(passage.law(table.intervals)[LOG_DENSITY])
        return filter_dendrite(likelihoods, places, table.depth, passage.moves, passage.stationary)

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        chances = self._chances(table)
        found = np.empty((2, len(rows)))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = slice(first, first + _ROWS_AT_ONCE)
            found[:, some] = self._mixed(chances[rows[some]], elapsed[some])
        # How long the first wait was says little of the dendrite, so the filter starts after it.
        if table.whole and (waiting := table.waiting[rows]).any():
            found[:, waiting] = self._first_wait.law(elapsed[waiting])
        return found

    @cached_property
    def _first_wait(self) -> FirstWait:
        passage = self._passage
        survival = np.exp(-passage.rescaled) @ passage.stationary
        edges = passage.step * np.arange(1, (survival > _NEVER).sum())
        return FirstWait(lambda elapsed: tuple(self._mixed(passage.stationary, elapsed)), edges)

    def _mixed(self, chances: Floats, elapsed: Floats) -> Floats:
        """The law, averaged over the dendrite's levels."""
        logs = floats(self._passage.law(elapsed))
        mixed = logs.max(axis=2) + np.log((_relative(logs) * chances).sum(axis=2))
        mixed[LOG_SURVIVAL] = np.minimum(mixed[LOG_SURVIVAL], 0)
        return floats(mixed)

    def _spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        return spikes_of_chain(self, 0, self._following, train, rescaled, stop)

    def _following(self, so_far: SoFar, levels: Floats, stop: float) -> Floats:
        from pointproc.processes.two_compartment.loops import pass_on

        passage = self._passage
        now = so_far.opened
        chances = self._chances(so_far.table)[-1]
        survivals = np.exp(-passage.rescaled)
        times = []
        grid = passage.step * np.arange(len(survivals))
        for level in levels:
            guess = max(np.interp(-np.exp(-level), -(survivals @ chances), grid), passage.step)
            interval = invert(
                lambda elapsed, given: tuple(self._mixed(given, elapsed)),
                floats([level]),
                chances[None],
                floats([guess]),
            )
            if (now := now + interval[0]) > stop:
                break
            times.append(now)
            seen = chances * _relative(passage.law(interval)[LOG_DENSITY]).ravel()
            pass_on(seen, passage.moves, interval[0] / passage.coarse_step, chances)
        return floats(times)

    def simulate_potentials(self, duration: float, *, rng: Seed = None) -> xr.Dataset:
        """Simulate `duration` seconds, keeping both potentials.

        Returns
        -------
        xarray.Dataset
            `dendrite` and `soma` along "time", and `spike_times`. A step ends at each spike,
            where the soma is at threshold; the next step starts from 0.
        """
        within_limit(require_positive("duration", duration) / self._step)
        source = generator(rng)
        state = self._settled(source)
        fired = []
        traces = [state[None].copy()]
        for spikes, trace in self._advance(state, source, traced=True):
            fired.append(spikes[spikes <= duration])
            traces.append(trace[trace[:, _TIME] <= duration])
            if state[_TIME] > duration:
                break
        times, dendrite, soma = np.concatenate(traces).T
        variables = {
            "dendrite": labelled("time", dendrite, "dendritic potential", "as threshold"),
            "soma": labelled("time", soma, "somatic potential", "as threshold"),
            "spike_times": labelled("spike", np.concatenate(fired), "spike time", "s"),
        }
        return xr.Dataset(variables, time_axis(times))


def _relative(logs: Floats) -> Floats:
    """Values over the largest along the last axis, from their logs. None is quite 0."""
    return floats(np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -200)))
