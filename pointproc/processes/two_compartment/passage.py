"""The law of the next interval, given the dendrite's potential at the last spike.

Between spikes the two potentials are jointly Gaussian. The soma is smooth, so Rice's formula gives
the density with which it crosses the threshold upward, with the dendrite at each level. A Volterra
equation takes out the crossings that are not the first. The levels lie on a grid, over which the
hidden dendrite is then filtered.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import integrate, special

from pointproc._arrays import Floats, floats

_LEVELS = 32
_LEVELS_REACH = 6.0  # standard deviations of the dendrite at a spike
_COARSE, _FINER = 160, 12  # times for the Volterra equation, and steps of the hazard in each
_NEGLIGIBLE = 1e-6
_TINY = 1e-300


class Crossing(NamedTuple):
    """At each time and for each start: the soma at threshold, and the dendrite given that."""

    log_density: Floats  # of the soma at the threshold
    below: Floats  # the chance that the soma is under it
    mean: Floats
    spread: Floats


@dataclass(frozen=True)
class Dynamics:
    """The neuron without its reset."""

    leak: float
    coupling: float
    drive: float
    noise: float
    threshold: float

    @property
    def lowest(self) -> float:
        """The dendrite's potential above which a soma at threshold is rising."""
        return self.threshold * (1 + self.leak / self.coupling)

    def crossing(self, times: Floats, dendrite: Floats, soma: float) -> Crossing:
        """Arrays by time and start. The potentials' sum and difference each relax on their own."""
        slow = self.leak
        fast = self.leak + 2 * self.coupling
        t = times[:, None]

        def gathered(rate: float) -> Floats:
            return floats(t * special.exprel(-rate * t))

        total = (dendrite + soma) * np.exp(-slow * t) + self.drive * gathered(slow)
        difference = (dendrite - soma) * np.exp(-fast * t) + self.drive * gathered(fast)
        of_total, of_difference, shared = (
            self.noise**2 / 4 * gathered(rate) for rate in (2 * slow, 2 * fast, slow + fast)
        )
        # The first term keeps rounding from making the variance negative at the shortest times.
        variance = np.maximum(1e-14 * of_total, of_total + of_difference - 2 * shared)
        covariance = of_total - of_difference
        gap = self.threshold - (total - difference) / 2
        left = of_total + of_difference + 2 * shared - covariance**2 / variance
        return Crossing(
            -(gap**2 / variance + np.log(2 * np.pi * variance)) / 2,
            special.ndtr(gap / np.sqrt(variance)),
            (total + difference) / 2 + covariance / variance * gap,
            np.sqrt(np.maximum(left, of_total / 2 * np.exp(-fast * t) * 1e-3)),
        )

    def log_rate(self, crossing: Crossing) -> Floats:
        """Rice's formula: the density at threshold, times the mean upward speed there."""
        z = np.maximum((crossing.mean - self.lowest) / crossing.spread, -30)
        upward = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) + z * special.ndtr(z)
        speed = self.coupling * crossing.spread * np.maximum(upward, _TINY)
        return floats(crossing.log_density + np.log(np.maximum(speed, _TINY)))

    def by_level(self, crossing: Crossing, levels: Floats) -> Floats:
        """The share of the upward crossings at which the dendrite is at each level."""
        z = (levels - crossing.mean[..., None]) / crossing.spread[..., None]
        logs = np.log(levels - self.lowest) - z**2 / 2
        shares = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -60))
        return floats(shares / shares.sum(axis=-1, keepdims=True))

    def horizon(self, dendrite: float) -> float:
        """The time by which it has surely fired from this start, or has forgotten the start."""
        fast = self.leak + 2 * self.coupling
        times = np.geomspace(1e-4 / fast, 6 / max(self.leak, 1e-4 * fast), 600)
        crossing = self.crossing(times, floats([dendrite]), 0.0)
        crossings = integrate.cumulative_trapezoid(
            np.exp(self.log_rate(crossing))[:, 0], times, initial=0
        )
        surety = crossings - np.log(np.maximum(crossing.below[:, 0], _TINY))
        return float(np.interp(-np.log(_NEGLIGIBLE) + 1, np.maximum.accumulate(surety), times))

    def levels(self) -> Floats:
        """A grid over the dendrite's potentials at spikes, found by passing their moments on."""
        mean, spread = self.lowest, 0.0
        nodes, weights = np.polynomial.hermite_e.hermegauss(5)
        for _ in range(14):
            starts = np.maximum(mean + spread * nodes, self.lowest)
            times = np.linspace(0, self.horizon(starts[1]), 301)[1:]
            crossing = self.crossing(times, starts, 0.0)
            log_rate = self.log_rate(crossing)
            rate = np.exp(log_rate - log_rate.max(axis=0))
            mass = rate * np.exp(-np.cumsum(np.exp(log_rate), axis=0) * times[0] / 2)
            mass *= weights / weights.sum() / mass.sum(axis=0)
            # The most likely level of an upward crossing, which favours a steep soma.
            excess = crossing.mean - self.lowest
            level = self.lowest + (excess + np.sqrt(excess**2 + 6 * crossing.spread**2)) / 2
            mean = float((mass * level).sum())
            spread = float(np.sqrt((mass * ((level - mean) ** 2 + crossing.spread**2)).sum()))
        low = max(self.lowest, mean - _LEVELS_REACH * spread)
        high = mean + _LEVELS_REACH * spread
        return floats(low + (high - low) * (np.arange(_LEVELS) + 0.5) / _LEVELS)


@dataclass(frozen=True, eq=False)
class Passage:
    """Tables by time since the spike, and by the dendrite's level at that spike.

    The log hazard is linear between its times, which begin at 0, and constant after the last.
    """

    step: float
    log_hazard: Floats
    rescaled: Floats
    moves: Floats  # at every `_FINER`th time: from each level to each level at the next spike
    stationary: Floats

    @property
    def coarse_step(self) -> float:
        """The time between the tables of `moves`."""
        return self.step * _FINER

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Passage":
        """Solve for the first crossing."""
        levels = dynamics.levels()
        step = dynamics.horizon(levels[_LEVELS // 8]) / (_COARSE * _FINER)
        times = floats(step * np.arange(_COARSE * _FINER + 1))
        times[0] = step / 2
        crossing = dynamics.crossing(times, levels, 0.0)
        log_rate = np.maximum(dynamics.log_rate(crossing), -690)
        first_share, moves = _first_crossings(dynamics, levels, times[::_FINER])
        places = np.arange(len(times)) / _FINER
        share = np.column_stack(
            [np.interp(places, np.arange(_COARSE + 1), x) for x in first_share.T]
        )
        density = np.exp(log_rate) * share
        # The survival is summed from its tail, where one less the mass so far has no digits left.
        mass = integrate.cumulative_trapezoid(density[::-1], dx=step, axis=0, initial=0)[::-1]
        survival = mass + np.clip(1 - mass[0], 0, crossing.below[-1])
        # Once almost no interval is left, the hazard is that of a soma known only to be below.
        far = np.exp(log_rate) / np.maximum(crossing.below, _TINY)
        log_hazard = np.log((density + _NEGLIGIBLE * far) / (survival + _NEGLIGIBLE) + _TINY)
        areas = step * np.exp(log_hazard[:-1]) * special.exprel(np.diff(log_hazard, axis=0))
        rescaled = np.vstack([np.zeros(_LEVELS), np.cumsum(areas, axis=0)])
        ending = -np.diff(np.exp(-rescaled[::_FINER]), axis=0, append=0)
        overall = np.einsum("tx,txy->xy", ending, (moves + np.vstack([moves[1:], moves[-1:]])) / 2)
        stationary = np.linalg.matrix_power(overall, 512).mean(axis=0)
        return cls(step, log_hazard, rescaled, moves, stationary / stationary.sum())

    def law(self, elapsed: Floats) -> tuple[Floats, Floats]:
        """The log density and log survival, with a column for each level."""
        last = len(self.log_hazard) - 1
        row = np.minimum(elapsed / self.step, last).astype(np.int64)
        into = (elapsed - row * self.step)[:, None]
        start = self.log_hazard[row]
        end = self.log_hazard[np.minimum(row + 1, last)]
        rise = (end - start) * into / self.step
        rescaled = self.rescaled[row] + into * np.exp(start) * special.exprel(rise)
        return start + rise - rescaled, -rescaled


def _first_crossings(dynamics: Dynamics, levels: Floats, times: Floats) -> tuple[Floats, Floats]:
    """The share of upward crossings that are first ones, and their levels, by time and start."""

    def crossings(soma: float) -> tuple[Floats, Floats]:
        crossing = dynamics.crossing(times, levels, soma)
        rate = np.exp(np.maximum(dynamics.log_rate(crossing), -150))
        return rate, dynamics.by_level(crossing, levels)

    rate, shares = crossings(0.0)
    again, shares_again = crossings(dynamics.threshold)
    every = rate[..., None] * shares
    # Latest lag first, as rows of one matrix, so that each step is a single product.
    returns = ((times[2] - times[1]) * again[..., None] * shares_again)[:0:-1].reshape(-1, _LEVELS)
    first = np.zeros((_LEVELS, len(times), _LEVELS))
    for now in range(len(times)):
        repeated = first[:, :now].reshape(_LEVELS, -1) @ returns[len(returns) - now * _LEVELS :]
        first[:, now] = np.maximum(every[now] - repeated, 1e-9 * every[now])
    totals = first.sum(axis=2).T
    return totals / rate, np.ascontiguousarray(first.swapaxes(0, 1) / totals[..., None])
