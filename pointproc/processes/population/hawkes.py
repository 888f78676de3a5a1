"""The Hawkes process of several units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pointproc._arrays import Floats, Integers, floats, read_only, vector
from pointproc._errors import InputError
from pointproc._state import savable
from pointproc.processes.base import Traits
from pointproc.processes.hawkes.process import HawkesProcess
from pointproc.processes.intensity import TableLaw
from pointproc.processes.population.base import Network
from pointproc.processes.windows import MOST_SPIKES, filled, within_limit
from pointproc.trains import SpikeTrain
from pointproc.trains.inputs import NO_INPUTS
from pointproc.trains.record import Record
from pointproc.trains.table import IntervalTable


@savable("population.hawkes")
@dataclass(frozen=True, repr=False, eq=False)
class HawkesNetwork(Network):
    """Each spike of a source adds branching / decay * exp(-t / decay) to the rate of a target.

    Its likelihood and its simulation are exact.

    Parameters
    ----------
    baseline
        Each unit's rate in hertz, by name. A list names them "0", "1" and so on.
    branching
        `branching[source][target]`, in that order of units: the spikes that one spike causes.
    decay
        In seconds: one number, or a table like `branching`.
    standard_errors
        Those of the three above by name, in a network that `pp.fit_population` gave.

    Examples
    --------
    >>> pair = HawkesNetwork({"a": 5, "b": 2}, [[0, 0.3], [0, 0]], decay=0.002)
    >>> pair.sources
    {'a': (), 'b': ('a',)}
    """

    baseline: Any
    branching: Any
    decay: Any
    standard_errors: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        named = isinstance(self.baseline, Mapping)
        rates = vector(list(self.baseline.values()) if named else self.baseline, "baseline")
        names = map(str, self.baseline if named else range(len(rates)))
        try:
            branching = np.array(self.branching, float)
            decay = np.array(np.broadcast_to(floats(self.decay), branching.shape))
        except (TypeError, ValueError):
            branching = decay = np.empty(0)
        if branching.shape != (len(rates), len(rates)):
            raise InputError(
                f"branching must be a {len(rates)} by {len(rates)} table of numbers, with a row "
                "for each source; decay is one number, or such a table too."
            )
        if (
            not np.isfinite([branching, decay]).all()
            or branching.min() < 0
            or min(decay.min(), rates.min()) <= 0
        ):
            raise InputError("Keep baselines and decays above 0, and no branching below 0.")
        object.__setattr__(self, "baseline", dict(zip(names, rates.tolist(), strict=True)))
        object.__setattr__(self, "branching", read_only(branching))
        object.__setattr__(self, "decay", read_only(decay))

    @cached_property
    def sources(self) -> dict[str, tuple[str, ...]]:  # type: ignore[override]
        """The names of the units that drive each."""
        return {name: tuple(model.kernels) for name, model in self.models.items()}

    @cached_property
    def models(self) -> dict[str, "DrivenHawkes"]:  # type: ignore[override]
        """Each unit's process, given the others."""
        found = {}
        for target, (name, rate) in enumerate(self.baseline.items()):
            pairs = zip(
                self.branching[:, target].tolist(), self.decay[:, target].tolist(), strict=True
            )
            kernels = dict(zip(self.baseline, pairs, strict=True))
            own = HawkesProcess(rate, *kernels.pop(name))
            acting = {key: (ratio, decay) for key, (ratio, decay) in kernels.items() if ratio}
            found[name] = DrivenHawkes(own, acting)
        return found

    def _simulate(
        self, windows: dict[str, SpikeTrain], rng: np.random.Generator
    ) -> dict[str, SpikeTrain]:
        """Generation by generation: each spike has a Poisson number of children, each delayed."""
        start = min(w.start for w in windows.values())
        stop = max(w.stop for w in windows.values())
        expected = floats(list(self.baseline.values())) * (stop - start)
        within_limit(expected.sum())
        units = np.repeat(np.arange(len(expected)), rng.poisson(expected))
        times = rng.uniform(start, stop, len(units))
        generations = [(times, units)]
        total = len(units)
        stable = np.abs(np.linalg.eigvals(self.branching)).max() < 1
        fertility = self.branching.sum(axis=1)
        # Rows of cumulative shares, each shifted by its number, so that one search serves all.
        shares = self.branching.cumsum(axis=1) / np.maximum(fertility, 1e-300)[:, None]
        thresholds = (np.arange(len(expected))[:, None] + shares).ravel()
        while len(times):
            if within_limit(total + fertility[units].sum()) > MOST_SPIKES // 20 and not stable:
                raise InputError(
                    "This network explodes; keep the largest eigenvalue of branching below 1, or "
                    "simulate less time."
                )
            parents = np.repeat(np.arange(len(units)), rng.poisson(fertility[units]))
            draws = units[parents] + 1 - rng.random(len(parents))
            children = thresholds.searchsorted(draws) % len(expected)
            born = times[parents] + rng.exponential(self.decay[units[parents], children])
            times = born[born <= stop]
            units = children[born <= stop]
            generations.append((times, units))
            total += len(times)
        times, units = map(np.concatenate, zip(*generations, strict=True))
        return {
            name: filled(window, np.sort(times[(units == k) & (times >= window.start)]))
            for k, (name, window) in enumerate(windows.items())
        }

    def __repr__(self) -> str:
        count = sum(map(len, self.sources.values()))
        return f"HawkesNetwork({len(self.baseline)} units, {count} connections)"


@savable("process.driven_hawkes")
@dataclass(frozen=True)
class DrivenHawkes(TableLaw):
    """One unit of a network: its own process, and the branching and decay of each source."""

    own: HawkesProcess
    kernels: dict[str, tuple[float, float]]

    @property
    def model_traits(self) -> Traits:
        return Traits(reads_inputs=True)

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        # A network starts from rest, and what its sources did before a window is in its inputs.
        log_density, log_survival = self.own.law_at(replace(table, whole=False), rows, elapsed)
        rate = np.exp(log_density - log_survival)
        area = -log_survival
        for part in np.unique(table.part[rows]):
            inside = table.part[rows] == part
            for name, (branching, decay) in self.kernels.items():
                events = (table.windows[part].inputs if table.windows else NO_INPUTS)[name]
                opened = table.opened[rows[inside]] + events.offset
                count_before, trace_before = _trace(events.record, opened, decay)
                count, trace = _trace(events.record, opened + elapsed[inside], decay)
                rate[inside] += branching / decay * trace
                area[inside] += branching * (count - count_before - trace + trace_before)
        return np.array([np.log(rate) - area, -area])

    def _spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        raise InputError("This is one unit of a Hawkes network; simulate the network itself.")


def _trace(record: Record, times: Floats, decay: float) -> tuple[Integers, Floats]:
    """How many events came before each time, and their sum of exp(-lag / decay)."""
    from pointproc.processes.hawkes.loops import traces

    events = record.times
    order = np.arange(len(events))
    waiting = np.zeros(len(events), bool)
    at_events = record.memo.get(
        ("traces", decay),
        lambda: traces(np.diff(events, append=0.0), order, waiting, floats([decay]))[:, 0],
    )
    count = events.searchsorted(times)
    latest = np.r_[-np.inf, events][count]
    at_latest = np.r_[0, at_events][count]
    return count, at_latest * np.exp((latest - times) / decay)
