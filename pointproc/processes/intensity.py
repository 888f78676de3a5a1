"""The base of every model: a firing rate, given what is known so far.

A subclass gives `next_intensity`, or else derives from `TableLaw` and gives `law_at`. Everything
else follows from that one method, through the functions in `laws.py`.
"""

import inspect
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pointproc._arrays import Floats, Integers, floats, labelled, series, vector
from pointproc._errors import InputError
from pointproc.processes.base import PointProcess, Traits
from pointproc.processes.fitted_rates import FittedRates, RatesOfAnyModel
from pointproc.processes.given_rate import GivenRate
from pointproc.processes.labels import along_interval, along_spike, along_time
from pointproc.processes.laws import (
    LOG_DENSITY,
    LOG_SURVIVAL,
    NO_PAST,
    HasLaw,
    end_to_end,
    hazard_of,
    integral_along,
    law_after,
    law_on,
    log_scores,
    rate_along,
)
from pointproc.processes.windows import filled, run_until, unwatched, window_after
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.spike_train import train_of_intervals
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_single, require_train
from pointproc.trains.whole import whole_table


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

    uses_lead_in: bool | None = None
    """Whether `past` begins with the lead-in: the spikes before a window that was cut from a train.

    Set it to True for a rate that carries on from them, and to False for one that counts the spikes
    of its trial. Unset, it acts as False, with a warning where there is a lead-in. `whole=True`
    always gives the lead-in. It is read only for a class that gives its own `next_intensity`.
    """

    @abstractmethod
    def next_intensity(self, times: Floats, past: Floats) -> Floats:
        """The firing rate in hertz at each of `times`.

        Parameters
        ----------
        times
            Seconds, of shape (n,), in any order. No spike lies between `past[-1]` and them.
        past
            The times of all earlier spikes of the window, earliest first, after those of its
            lead-in if the class `uses_lead_in`. Before the first spike it is empty; if that
            raises an error, a spike is made up: at the window's start, or for a whole window at
            the times at which a running neuron might last have fired.

        With a further parameter named `inputs`, it is also given the train's inputs. With one
        named `marks`, it gets those of `past`, by name.
        """

    def next_integral(self, times: Floats, past: Floats) -> Floats:
        """The integral of the rate from `past[-1]` to each of `times`.

        Override it if there is a formula: scoring is then exact, and far quicker.
        """
        return floats(-self._law_after_spikes(times, past)[LOG_SURVIVAL])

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
        times = vector(elapsed, "elapsed")
        past = checked_past(previous)
        if (times < 0).any():
            raise InputError("elapsed is the time since the last spike, so it cannot be negative.")
        result = series(
            "hazard",
            labelled("elapsed", hazard_of(law_after(self, times, past)), "hazard", "Hz"),
            {"elapsed": labelled("elapsed", times, "time since the last spike", "s")},
        )
        return result if np.ndim(elapsed) else result[0]

    def intensity(
        self, train: SpikeTrain, times: ArrayLike, *, conditional: bool = True, whole: bool = False
    ) -> xr.DataArray:
        """The firing rate in hertz at each of `times`, given the spikes of `train` before it.

        Before the first spike, a process of intervals takes the start of the window for a spike.
        With `whole=True` it carries on from the train's lead-in instead, or else was already
        running. Before the window the rate is NaN; after it, the rate is that of a neuron that has
        not fired again. With `conditional=False`, no spike counts but the last.
        """
        model = self if conditional else without_memory(self)
        train = require_single(train)
        at = vector(train.seconds_at(times), "times")
        values = rate_along(model._with_lead_in(train) if whole else model, train, at, whole=whole)
        kind = "conditional" if conditional else "unconditional"
        return along_time("intensity", values, at, np.ndim(times), f"{kind} firing rate", "Hz")

    def cumulative_intensity(
        self, train: SpikeTrain, times: ArrayLike, *, whole: bool = False
    ) -> xr.DataArray:
        """The integral of the intensity from the start of the window to each of `times`."""
        train = require_single(train)
        at = vector(train.seconds_at(times), "times")
        model = self._with_lead_in(train) if whole else self
        values = integral_along(model, train, at, whole=whole)
        return along_time(
            "cumulative_intensity", values, at, np.ndim(times), "cumulative intensity", "1"
        )

    def log_density(self, train: Train) -> xr.DataArray:
        """The log density of each complete interval given its past, with time in seconds."""
        values = law_on(self, require_train(train).table)[LOG_DENSITY]
        return along_interval("log_density", values, train, "log density", "nat")

    def rescale(self, train: Train, *, whole: bool = False) -> xr.DataArray:
        """Each complete interval in rescaled time: independent Exp(1) if the model is right.

        In short trials the complete intervals are a biased few. With `whole=True` there is a value
        for each spike, along "spike": its wait, with the windows laid end to end. Silence then
        counts, and the values are Exp(1) however short the trials. A spike that only opens its
        window, as the first does by default, has the value 0.
        """
        if not whole:
            values = -law_on(self, require_train(train).table)[LOG_SURVIVAL]
            return along_interval("rescaled", values, train, "rescaled interval", "1")
        table = whole_table(require_train(train))
        lengths = -law_on(self._with_lead_in(train), table)[LOG_SURVIVAL]
        waits = end_to_end(table, lengths)[:-1]
        return along_spike("rescaled", waits, train, "rescaled wait", "1")

    def log_likelihood(self, train: Train, *, whole: bool = False) -> float:
        """The sum of the log densities, and of the log survival of each trial's open interval.

        That scores each window from its first spike on. With `whole=True` every moment counts: it
        is the sum of the log rates at the spikes, less the integral of the rate over the windows.
        A window carries on from its lead-in, or else opens on a neuron that was already running. A
        spike that only opens its window, as the first does by default, is not scored.
        """
        train = require_train(train)
        if whole:
            return float(log_scores(self._with_lead_in(train), whole_table(train)).sum())
        return float(log_scores(self, train.table).sum())

    def from_rescaled(self, rescaled: ArrayLike) -> SpikeTrain:
        """The train, with its first spike at 0, whose rescaled intervals are these."""
        values = vector(rescaled, "rescaled")
        if (values <= 0).any():
            raise InputError("Rescaled intervals are positive; pass draws from Exp(1).")
        return train_of_intervals(self._unscaled(values))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    # What other packages use.

    @property
    def model_traits(self) -> Traits:
        """What kind of thing the model knows."""
        asked_for = inspect.signature(self.next_intensity).parameters
        return Traits(reads_inputs="inputs" in asked_for, can_simulate="marks" not in asked_for)

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        """Log densities and log survivals, at each of `elapsed` after its row of the table opens.

        Where a window starts within a row, only what comes after that moment need be right.
        """
        return self._given_rate.law_at(table, rows, elapsed)

    def fitted_rates(self, train: Train) -> FittedRates:
        """Its rate at even times of a train, and how that follows each input."""
        return RatesOfAnyModel.of(self, train)

    def at_order(self, order: int) -> "IntensityProcess":
        """The law given no more than the last `order` intervals, if it has such a thing."""
        return self

    @property
    def interval_law(self) -> "IntensityProcess":
        """The law of its intervals, without any clock or gain that it lays over that."""
        return self

    @property
    def in_words(self) -> str:
        """What it is, for a sentence."""
        return repr(self)

    def in_own_time(self, train: Train) -> Train:
        """The train on the model's own clock, which is usually plain time."""
        return train

    def plausible_variants(self) -> Sequence["IntensityProcess"]:
        """Models that stand for an uncertainty which fitting again does not show."""
        return ()

    # Simulation. A subclass with a quicker way overrides `_spikes_after`, or the methods below it.

    def _spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        """The spikes after `train.stop` at these rescaled intervals, as far as they go by `stop`.

        The first value counts from `train.stop`, not from the last spike.
        """
        return self._given_rate.spikes_after(train, rescaled, stop)

    def _with_draws(self, rescaled: Floats) -> tuple["IntensityProcess", Floats]:
        """A process that is quicker to step, and its rescaled intervals for these.

        The first value is that of the wait for the first spike.
        """
        return self, rescaled

    def for_figures(self) -> "IntensityProcess":
        """A process whose rate and trains look the same in a figure, and may be quicker."""
        return self

    def _unscaled(self, rescaled: Floats) -> Floats:
        times = self._spikes_after(SpikeTrain([0.0]), rescaled, np.inf)
        if len(times) < len(rescaled):
            raise InputError(
                f"{type(self).__name__} never fires again after {len(times)} of {len(rescaled)} "
                "intervals; keep its rate above 0, or simulate by duration instead."
            )
        return np.diff(times, prepend=0.0)

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        return self._unscaled(rng.standard_exponential(count))

    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        return [self._forecast(unwatched(window), window.stop, rng) for window in windows]

    def _forecast(self, train: SpikeTrain, stop: float, rng: np.random.Generator) -> SpikeTrain:
        times = run_until(self._spikes_after, train, stop, rng, type(self).__name__)
        return filled(window_after(train, stop), times)

    @property
    def _given_rate(self) -> GivenRate:
        has_formula = type(self).next_integral is not IntensityProcess.next_integral
        integral = self.next_integral if has_formula else None
        return GivenRate(type(self).__name__, self.next_intensity, integral, self.uses_lead_in)

    def _with_lead_in(self, train: Train) -> HasLaw:
        """The model as `whole=True` scores this train, whatever `uses_lead_in` says."""
        return self._given_rate.with_lead_in(train)

    def _law_after_spikes(self, times: ArrayLike, past: ArrayLike) -> Floats:
        """The law at some times after the last of these spikes."""
        at = vector(times, "times")
        spikes = vector(past, "past")
        start = spikes[0] if len(spikes) else min(at.min(initial=0), 0)
        table = IntervalTable.from_start(SpikeTrain(spikes, start=start))
        return self.law_at(table, np.full(len(at), len(spikes)), at - table.opened[-1])


class TableLaw(IntensityProcess):
    """A process that finds its law for many rows of a table at once, in `law_at`."""

    @abstractmethod
    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats: ...

    def next_intensity(self, times: Floats, past: Floats) -> Floats:
        """The firing rate in hertz at `times`, which follow the spikes in `past`."""
        return hazard_of(self._law_after_spikes(times, past))

    def _with_lead_in(self, train: Train) -> HasLaw:
        return self


@dataclass(frozen=True)
class _Forgetful(TableLaw):
    """A process that takes each spike for its first."""

    process: IntensityProcess

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        windows = tuple(window.replacing(lead_in=None) for window in table.windows)
        forgotten = replace(table, depth=np.zeros_like(table.depth), windows=windows, whole=False)
        return self.process.law_at(forgotten, rows, elapsed)


def without_memory(model: IntensityProcess) -> IntensityProcess:
    """The model given no spike but the last."""
    if not model.model_traits.whole_past:
        return model.at_order(0)
    return _Forgetful(model) if model.interval_law is model else model.interval_law.at_order(0)


def require_model(model: object) -> IntensityProcess:
    """A user's argument, once it is known to be a process that can be scored."""
    if not isinstance(model, IntensityProcess):
        raise InputError(
            f"Expected a process with an intensity, got {type(model).__name__}; "
            "pass the result of pp.fit(train), or an IntensityProcess."
        )
    return model


def checked_past(previous: ArrayLike | None) -> Floats:
    """A user's previous intervals as an array."""
    past = NO_PAST if previous is None else vector(previous, "previous")
    if (past <= 0).any():
        raise InputError("previous holds intervals in seconds, latest first; each must be above 0.")
    return past
