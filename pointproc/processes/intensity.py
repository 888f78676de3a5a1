"""The base of every model: a firing rate, given what is known so far.

A subclass gives `next_intensity`, or else derives from `TableLaw` and gives `law_at`. Everything
else here follows from that one method.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pointproc._arrays import Floats, Integers, floats, labelled, series, vector
from pointproc._errors import InputError, warn
from pointproc.processes.base import PointProcess
from pointproc.processes.given_rate import GivenRate
from pointproc.processes.growth import run_until
from pointproc.processes.labels import along_interval, along_time
from pointproc.processes.windows import MOST_SPIKES, filled, window_after
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_single, require_train

NO_PAST: Floats = np.empty(0)


class Traits(NamedTuple):
    """What tests and words need to know of a model, whatever its class."""

    order: int = 0  # how many past intervals it takes one by one
    whole_past: bool = True  # whether it may know more than those and a clock
    changing_rate: bool = False  # whether it has a slow rate as a function of time
    flexible: bool = False  # whether no built-in estimator offers a freer interval law
    costly_start: bool = False  # whether its law after too short a past takes a simulation

    @property
    def steady(self) -> bool:
        """Whether one stretch of a recording tells as much of the model as any other."""
        return not self.whole_past and not self.changing_rate


class IntensityProcess(PointProcess):
    """A process with a firing rate given its past: the base of everything that can be scored.

    A subclass gives `next_intensity`. Hazard, likelihood, time rescaling, simulation and
    forecasts are derived from it, with the rate integrated to 1e-4 or better.

    Examples
    --------
    >>> import numpy as np
    >>> class Echo(IntensityProcess):
    ...     def next_intensity(self, times, past):
    ...         return 2 + 5 * np.exp(-(times[:, None] - past) / 0.1).sum(axis=1)
    >>> Echo().rescale(SpikeTrain([0, 1])).values.round(4)
    array([2.5])
    """

    @abstractmethod
    def next_intensity(self, times: Floats, past: Floats) -> Floats:
        """The firing rate in hertz at each of `times`.

        Parameters
        ----------
        times
            Seconds, of shape (n,), in any order. No spike lies between `past[-1]` and them.
        past
            The times of all earlier spikes of the train, earliest first. Before the first spike
            it is empty; if that raises an error, the window's start stands in for a spike.

        With a third parameter named `inputs`, it is also given the train's inputs.
        """

    def next_integral(self, times: Floats, past: Floats) -> Floats:
        """The integral of the rate from `past[-1]` to each of `times`.

        Override it if there is a formula: scoring is then exact, and far quicker.
        """
        return floats(-self._law_after_spikes(times, past)[1])

    def hazard(self, elapsed: ArrayLike, previous: ArrayLike | None = None) -> xr.DataArray:
        """The firing rate in hertz, `elapsed` seconds after a spike.

        Parameters
        ----------
        elapsed
            One time or several, in seconds.
        previous
            The intervals before that spike, latest first. For a process of some order, fewer
            give the law of a lower order, none give the unconditional hazard, and extra ones are
            ignored. For any other, they are the whole past, which begins at time 0.
        """
        times, past = vector(elapsed, "elapsed"), checked_past(previous)
        if (times < 0).any():
            raise InputError("elapsed is the time since the last spike, so it cannot be negative.")
        result = series(
            "hazard",
            labelled("elapsed", hazard_of(self.law_after(times, past)), "hazard", "Hz"),
            {"elapsed": labelled("elapsed", times, "time since the last spike", "s")},
        )
        return result if np.ndim(elapsed) else result[0]

    def intensity(
        self, train: SpikeTrain, times: ArrayLike, *, conditional: bool = True
    ) -> xr.DataArray:
        """The firing rate in hertz at each of `times`, given the spikes of `train` before it.

        Before the first spike, a process of intervals takes the start of the window for a spike.
        Before the window the rate is NaN; after it, the rate is that of a neuron that has not
        fired again. With `conditional=False`, no spike counts but the last.
        """
        law = self if conditional else self.without_memory()
        at = vector(times, "times")
        values = law.rate_along(require_single(train), at)
        kind = "conditional" if conditional else "unconditional"
        return along_time("intensity", values, at, np.ndim(times), f"{kind} firing rate", "Hz")

    def cumulative_intensity(self, train: SpikeTrain, times: ArrayLike) -> xr.DataArray:
        """The integral of the intensity from the start of the window to each of `times`."""
        at = vector(times, "times")
        values = self.integral_along(require_single(train), at)
        return along_time(
            "cumulative_intensity", values, at, np.ndim(times), "cumulative intensity", "1"
        )

    def log_density(self, train: Train) -> xr.DataArray:
        """The log density of each complete interval given its past, with time in seconds."""
        values = self.law_on(require_train(train).table)[0]
        return along_interval("log_density", values, train, "log density", "nat")

    def rescale(self, train: Train) -> xr.DataArray:
        """Each complete interval in rescaled time: independent Exp(1) if the model is right.

        In short trials the complete intervals are a biased few; `pp.validate` adds the rest.
        """
        values = -self.law_on(require_train(train).table)[1]
        return along_interval("rescaled", values, train, "rescaled interval", "1")

    def log_likelihood(self, train: Train) -> float:
        """The sum of the log densities, and of the log survival of each trial's open interval."""
        return float(self.log_scores(require_train(train).table).sum())

    def from_rescaled(self, rescaled: ArrayLike) -> SpikeTrain:
        """The train, with its first spike at 0, whose rescaled intervals are these."""
        values = vector(rescaled, "rescaled")
        if (values <= 0).any():
            raise InputError("Rescaled intervals are positive; pass draws from Exp(1).")
        return SpikeTrain.trusted_intervals(self._unscaled(values))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    # What other packages use. A "law" is two rows: log densities, and log survivals.

    @property
    def model_traits(self) -> Traits:
        """What kind of thing the model knows."""
        return Traits()

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        """The law at each of `elapsed`, after the spike that opens its row of the table."""
        return self._given_rate.law(table, rows, elapsed)

    def law_on(self, table: IntervalTable, rows: Integers | None = None) -> Floats:
        """The law at the table's own intervals, for some rows or all."""
        rows = np.arange(len(table)) if rows is None else rows
        return self.law_at(table, rows, table.intervals[rows])

    def law_after(
        self, elapsed: Floats, previous: Floats, like: SpikeTrain | None = None
    ) -> Floats:
        """The law at each of `elapsed` after one past, whose intervals are given latest first.

        That past begins at time 0, or at the start of `like`, whose inputs it then has.
        """
        table = IntervalTable.of(np.r_[previous[::-1], 0.0])
        if like is not None:
            table = replace(table, opened=table.opened + like.start, windows=(like,))
        return self.law_at(table, np.full(len(elapsed), len(previous)), elapsed)

    def laws_after(self, elapsed: Floats, previous: Floats, like: SpikeTrain) -> Floats:
        """The law at each of `elapsed` (the last axis) after each single interval in `previous`."""
        return np.stack([self.law_after(elapsed, one, like) for one in previous[:, None]], axis=1)

    def log_scores(self, table: IntervalTable, rows: Integers | None = None) -> Floats:
        """Each row's term of the log likelihood."""
        log_density, log_survival = self.law_on(table, rows)
        censored = table.censored if rows is None else table.censored[rows]
        return floats(np.where(censored, log_survival, log_density))

    def rate_along(self, train: SpikeTrain, times: Floats) -> Floats:
        """The values of `intensity`."""
        return hazard_of(self._law_along(train, times)[0])

    def integral_along(self, train: SpikeTrain, times: Floats) -> Floats:
        """The values of `cumulative_intensity`."""
        # One call serves the spikes and the times, as a driven model pays for each pass.
        (_, log_survival), spikes_before = self._law_along(train, np.r_[train.times, times])
        at_spikes, since_spike = np.split(log_survival, [len(train)])
        up_to_spikes = np.r_[0.0, -np.cumsum(at_spikes)]
        return floats(up_to_spikes[spikes_before[len(train) :]] - since_spike)

    def slow_rate_at(self, times: Floats) -> Floats | None:
        """The slow firing rate, if the model has one as a function of time."""
        return None

    def at_order(self, order: int) -> "IntensityProcess":
        """The law given no more than the last `order` intervals, if it has such a thing."""
        return self

    def without_memory(self) -> "IntensityProcess":
        """The law given no spike but the last."""
        return _Forgetful(self)

    @property
    def own_law(self) -> "IntensityProcess":
        """The law of the intervals in the model's own time, which is usually plain time."""
        return self

    def in_own_time(self, train: Train) -> Train:
        """The train in the time in which `own_law` holds."""
        return train

    def plausible_variants(self) -> Sequence["IntensityProcess"]:
        """Models that stand for an uncertainty which fitting again does not show."""
        return ()

    # Simulation. A subclass with a quicker way overrides `spikes_after`, or the methods below it.

    def spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        """The spikes after `train.stop` at these rescaled intervals, as far as they go by `stop`.

        The first value counts from `train.stop`, not from the last spike.
        """
        return self._given_rate.spikes_after(train, rescaled, stop)

    def with_draws(self, rescaled: Floats) -> tuple["IntensityProcess", Floats, int]:
        """A process that is quicker to step, its rescaled intervals for these, and how many past
        spikes it needs. The first value is that of the wait for the first spike."""
        return self, rescaled, MOST_SPIKES

    def _unscaled(self, rescaled: Floats) -> Floats:
        times = self.spikes_after(SpikeTrain([0.0]), rescaled, np.inf)
        if len(times) < len(rescaled):
            raise InputError(
                f"{type(self).__name__} never fires again after {len(times)} of {len(rescaled)} "
                "intervals; keep its rate above 0, or simulate by duration instead."
            )
        return np.diff(times, prepend=0.0)

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        return self._unscaled(rng.standard_exponential(count))

    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        return [
            self._forecast(window.with_times(NO_PAST, window.start, window.start), window.stop, rng)
            for window in windows
        ]

    def _forecast(self, train: SpikeTrain, stop: float, rng: np.random.Generator) -> SpikeTrain:
        times = run_until(self.spikes_after, train, stop, rng, type(self).__name__)
        return filled(window_after(train, stop), times)

    @property
    def _given_rate(self) -> GivenRate:
        has_formula = type(self).next_integral is not IntensityProcess.next_integral
        integral = self.next_integral if has_formula else None
        return GivenRate(type(self).__name__, self.next_intensity, integral)

    def _law_after_spikes(self, times: ArrayLike, past: ArrayLike) -> Floats:
        """The law at some times after the last of these spikes."""
        at, spikes = vector(times, "times"), vector(past, "past")
        start = spikes[0] if len(spikes) else min(at.min(initial=0), 0)
        table = IntervalTable.from_start(SpikeTrain(spikes, start=start))
        return self.law_at(table, np.full(len(at), len(spikes)), at - table.opened[-1])

    def _law_along(self, train: SpikeTrain, times: Floats) -> tuple[Floats, Integers]:
        """The law at each time, and how many spikes came before it."""
        table = IntervalTable.from_start(train)
        rows = train.times.searchsorted(times)
        elapsed = times - table.opened[rows]
        found = self.law_at(table, rows, np.maximum(elapsed, 0))
        if elapsed.min(initial=0) < 0:
            found[:, elapsed < 0] = np.nan
            warn(
                f"The rate is NaN before the window opens at {train.start:g} s. If the recording "
                "began earlier, say so: SpikeTrain(times, start=...)."
            )
        return found, rows


class TableLaw(IntensityProcess):
    """A process that finds its law for many rows of a table at once, in `law_at`."""

    @abstractmethod
    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats: ...

    def next_intensity(self, times: Floats, past: Floats) -> Floats:
        """The firing rate in hertz at `times`, which follow the spikes in `past`."""
        return hazard_of(self._law_after_spikes(times, past))


@dataclass(frozen=True)
class _Forgetful(TableLaw):
    """A process that takes each spike for its first."""

    process: IntensityProcess

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        return self.process.law_at(replace(table, depth=0 * table.depth), rows, elapsed)


def require_model(model: object) -> IntensityProcess:
    """A user's argument, once it is known to be a process that can be scored."""
    if not isinstance(model, IntensityProcess):
        raise InputError(
            f"Expected a process with an intensity, got {type(model).__name__}; "
            "pass the result of pp.fit(train), or an IntensityProcess."
        )
    return model


def hazard_of(law: Floats) -> Floats:
    """Density over survival. Past the end of a bounded law the spike is overdue: infinity."""
    with np.errstate(invalid="ignore", over="ignore"):
        hazard = np.exp(law[0] - law[1])
    hazard[law[1] == -np.inf] = np.inf
    return floats(hazard)


def checked_past(previous: ArrayLike | None) -> Floats:
    """A user's previous intervals as an array."""
    past = NO_PAST if previous is None else vector(previous, "previous")
    if (past <= 0).any():
        raise InputError("previous holds intervals in seconds, latest first; each must be above 0.")
    return past
