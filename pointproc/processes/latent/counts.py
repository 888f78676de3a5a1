"""A population's spikes in even steps of time. Arrays run along the step and the unit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._errors import InputError
from pointproc._state import savable
from pointproc.trains.one_clock import OneClock, Steps
from pointproc.trains.population import Population

_BURST = 0.012  # seconds, within which a spike may only be the last one's echo
_FEWEST_IN_A_STEP = 4  # spikes of all the units
_FEWEST_STEPS, _FEWEST_IN_A_WINDOW = 200, 5
_MOST_CELLS_A_SPIKE, _MOST_CELLS_A_SECOND = 100, 30_000  # which bound the memory
_FEWEST_SPIKES = 100


@dataclass(frozen=True, eq=False)
class Counts:
    """`events` are the spikes, but the later ones of a burst count for less."""

    spikes: Any
    events: Any
    seconds: Any  # that were observed; one column if all units have the same
    depth: Integers  # the steps since its unbroken run began

    def __len__(self) -> int:
        return len(self.depth)

    def select(self, is_kept: Flags) -> "Counts":
        """Some steps; a run begins after each cut."""
        kept = np.flatnonzero(is_kept)
        depth = _depths((self.depth[kept] == 0) | (np.diff(kept, prepend=-2) > 1))
        return Counts(self.spikes[kept], self.events[kept], self.seconds[kept], depth)

    def shifted(self, rng: np.random.Generator) -> "Counts":
        """Each unit goes round in time by its own amount, and keeps only what is its own."""
        shifts = rng.integers(len(self), size=self.events.shape[1])

        def rolled(values: Any) -> Any:
            columns = zip(values.T, shifts, strict=True)
            return np.column_stack([np.roll(column, shift) for column, shift in columns])

        seconds = self.seconds if self.seconds.shape[1] == 1 else rolled(self.seconds)
        return Counts(rolled(self.spikes), rolled(self.events), seconds, self.depth)

    @cached_property
    def event_rates(self) -> Floats:
        """Each unit's mean, which is never 0."""
        return self._rates(self.events)

    @cached_property
    def spike_rates(self) -> Floats:
        """The same for spikes."""
        return self._rates(self.spikes)

    def _rates(self, counts: Any) -> Floats:
        seconds = self.seconds.sum(axis=0, dtype=float)
        seconds = np.where(seconds > 0, seconds, seconds.max())
        return floats((counts.sum(axis=0, dtype=float) + 0.5) / seconds)

    def seconds_of(self, units: Any) -> Any:
        """Those of some units."""
        return self.seconds if self.seconds.shape[1] == 1 else self.seconds[:, units]


@savable("latent.binning")
@dataclass(frozen=True, eq=False)
class Binning:
    """`step` is in seconds. `echoes` is each unit's weight for a spike soon after another."""

    units: tuple[str, ...]
    step: float
    echoes: Floats

    @classmethod
    def suiting(cls, units: Population, steps_a_spike: float) -> Self:
        """A unit spikes in about one of so many steps, at the times when the population is busy."""
        clock = OneClock.of(units.values())
        own = [np.sort(clock.spikes(train)) for train in units.values()]
        times, windows = np.sort(np.concatenate(own)), clock.watched(units.values())
        in_a_step = max(_FEWEST_IN_A_STEP, round(len(units) / steps_a_spike))
        if len(units) < 2 or len(times) < max(_FEWEST_SPIKES, 2 * in_a_step):
            raise InputError(
                f"Finding what is shared takes two units and {_FEWEST_SPIKES} spikes, and here are "
                f"{len(units)} and {len(times)}; give more units, or a longer recording."
            )
        lengths = windows[1] - windows[0]
        most_cells = min(_MOST_CELLS_A_SPIKE * len(times) / lengths.sum(), _MOST_CELLS_A_SECOND)
        step = max(np.median(times[in_a_step:] - times[:-in_a_step]), len(units) / most_cells)
        step = min(step, lengths.sum() / _FEWEST_STEPS, lengths.max() / _FEWEST_IN_A_WINDOW)
        return cls(tuple(map(str, units)), float(step), floats(list(map(_echo_weight, own))))

    def steps_of(self, units: Population) -> tuple[OneClock, Steps]:
        """Over the time in which any of them was observed."""
        clock = OneClock.of(units.values(), room=self.step)
        return clock, Steps.over(clock.watched(units.values()), self.step)

    def counts_of(self, units: Population) -> Counts:
        """With a column for each fitted unit, which is empty if it is not given."""
        units = Population({str(name): train for name, train in units.items()})
        clock, steps = self.steps_of(units)
        windows = {name: clock.windows(train) for name, train in units.items()}
        first = next(iter(windows.values()))
        are_alike = all(np.array_equal(first, each) for each in windows.values())
        shape = len(self.units), len(steps)
        spikes, events = np.zeros(shape, np.uint16), np.zeros(shape, np.float32)
        seconds = steps.widths[None] if are_alike else np.zeros(shape, np.float32)
        for column, name in enumerate(self.units):
            if name in units:
                times = clock.spread(units[name], np.random.default_rng(column))
                is_echo = np.diff(times, prepend=-np.inf) < _BURST
                spikes[column] = steps.counts(times)
                events[column] = steps.counts(times, np.where(is_echo, self.echoes[column], 1))
                if not are_alike:
                    seconds[column] = steps.watched(windows[name])
        depth = _depths(np.isin(np.arange(len(steps)), steps.firsts))
        return Counts(spikes.T.copy(), events.T.copy(), seconds.T.astype(np.float32, "C"), depth)


def _depths(is_first: Flags) -> Integers:
    numbers = np.arange(len(is_first))
    return numbers - np.maximum.accumulate(np.where(is_first, numbers, 0))


def _echo_weight(times: Floats) -> float:
    """The share of its close pairs of spikes that the rate a little later would explain."""
    close, twice, four_times = (
        (np.arange(len(times)) - times.searchsorted(times - lags * _BURST)).sum()
        for lags in (1, 2, 4)
    )
    return float(min(((four_times - twice) / 2 + 1) / (close + 1), 1))
