"""The law of the next interval given the last few, and all that follows from it."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pointproc._arrays import Floats, Integers, floats, labelled, series, time_axis, vector
from pointproc._errors import InputError, require_count, warn
from pointproc.copulas._logits import inverse_softplus, softplus
from pointproc.processes import _recursion
from pointproc.processes._inversion import invert
from pointproc.processes.base import PointProcess
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_single, require_train

_CHUNK = 16_384  # rows evaluated at once: bounds memory, and stays in the cache
_BURN_IN = 500
NO_PAST: Floats = np.empty(0)


class _UnsetOrder:
    """Stands in until a subclass sets `order`, without becoming a dataclass field's default."""

    def __get__(self, process: object, owner: type) -> int:
        if process is None:
            raise AttributeError("order")
        raise InputError(f"{owner.__name__} does not say how far it remembers; set order = 1.")


class MarkovISIProcess(PointProcess):
    """A process whose next interval depends on the last `order` intervals.

    A subclass sets `order` and gives `next_log_density` and `next_log_survival`. Hazard,
    intensity, likelihood, time rescaling and simulation are derived from those.

    Examples
    --------
    >>> import numpy as np
    >>> class Adapting(MarkovISIProcess):
    ...     order = 1
    ...
    ...     def rate(self, previous):
    ...         return 10 + 20 * np.tanh(previous[:, 0] / 0.1)
    ...
    ...     def next_log_density(self, elapsed, previous):
    ...         return np.log(self.rate(previous)) - self.rate(previous) * elapsed
    ...
    ...     def next_log_survival(self, elapsed, previous):
    ...         return -self.rate(previous) * elapsed
    >>> round(float(Adapting().hazard(0.02, previous=10.0)), 6)
    30.0
    """

    order: int = _UnsetOrder()  # type: ignore[assignment]
    """How many past intervals the next one depends on."""

    _vectorized = True  # whether many rows cost little more than one
    _noise_columns = 1

    @abstractmethod
    def next_log_density(self, elapsed: Floats, previous: Floats) -> Floats:
        """The log density of the next interval.

        Parameters
        ----------
        elapsed
            Seconds, of shape (n,).
        previous
            The intervals before, latest first, of shape (n, order). It has no NaN.
        """

    @abstractmethod
    def next_log_survival(self, elapsed: Floats, previous: Floats) -> Floats:
        """The log probability that the next interval exceeds `elapsed`."""

    def next_inverse(self, rescaled: Floats, previous: Floats) -> Floats:
        """The interval whose log survival is `-rescaled`. Override it if there is a formula."""
        guess = previous[:, 0] if self.order else np.interp(rescaled, *self._quantiles)
        return invert(self._log_law, rescaled, previous, guess)

    @staticmethod
    def from_function(
        function: Callable[[Floats], Any], *, order: int = 1, vectorized: bool = False
    ) -> "MarkovISIProcess":
        """The process whose next interval has the SciPy distribution `function(previous)`.

        Parameters
        ----------
        function
            Takes the last `order` intervals, latest first, and returns a distribution.
        order
            How many intervals it takes.
        vectorized
            If true, each `previous[k]` is an array over many histories, and the function
            returns one distribution with array parameters. That is far faster.

        Examples
        --------
        >>> from scipy import stats
        >>> process = MarkovISIProcess.from_function(
        ...     lambda previous: stats.expon(scale=0.1 + previous[0] / 2)
        ... )
        >>> round(float(process.hazard(0.3, previous=0.2)), 6)
        5.0
        """
        from pointproc.processes.from_function import FunctionProcess

        return FunctionProcess(function, order, vectorized)

    def hazard(self, elapsed: ArrayLike, previous: ArrayLike | None = None) -> xr.DataArray:
        """The firing rate in hertz, `elapsed` seconds after a spike.

        Parameters
        ----------
        elapsed
            One time or several, in seconds.
        previous
            The intervals before that spike, latest first. Fewer than `order` give the law of
            that lower order, and none give the unconditional hazard. Extra ones are ignored.
        """
        times, past = vector(elapsed, "elapsed"), checked_past(previous)
        if (times < 0).any():
            raise InputError("elapsed is the time since the last spike, so it cannot be negative.")
        result = series(
            "hazard",
            labelled("elapsed", self._hazard(times, past), "hazard", "Hz"),
            {"elapsed": labelled("elapsed", times, "time since the last spike", "s")},
        )
        return result if np.ndim(elapsed) else result[0]

    def intensity(
        self, train: SpikeTrain, times: ArrayLike, *, conditional: bool = True
    ) -> xr.DataArray:
        """The firing rate in hertz at each of `times`, given the spikes of `train` before it.

        Before the first spike, the start of the window stands in for a spike. Before the
        window the rate is NaN; after it, the rate is that of a neuron that has not fired again.
        With `conditional=False`, only the time since the last spike counts.
        """
        law = self if conditional else self._at_order(0)
        at = vector(times, "times")
        values = law._intensity(require_single(train), at)
        kind = "conditional" if conditional else "unconditional"
        return along_time("intensity", values, at, np.ndim(times), f"{kind} firing rate", "Hz")

    def cumulative_intensity(self, train: SpikeTrain, times: ArrayLike) -> xr.DataArray:
        """The integral of the intensity from the start of the window to each of `times`."""
        at = vector(times, "times")
        values = self._cumulative(require_single(train), at)
        return along_time(
            "cumulative_intensity", values, at, np.ndim(times), "cumulative intensity", "1"
        )

    def log_density(self, train: Train) -> xr.DataArray:
        """The log density of each complete interval given its past, with time in seconds."""
        values = self._on_table(require_train(train)._table)[0]
        return along_interval("log_density", values, train, "log density", "nat")

    def rescale(self, train: Train) -> xr.DataArray:
        """Each complete interval in rescaled time: independent Exp(1) if the model is right.

        In short trials the complete intervals are a biased few; `pp.validate` adds the rest.
        """
        values = -self._on_table(require_train(train)._table)[1]
        return along_interval("rescaled", values, train, "rescaled interval", "1")

    def log_likelihood(self, train: Train) -> float:
        """The sum of the log densities, and of the log survival of each trial's open interval."""
        return float(self._log_scores(require_train(train)._table).sum())

    def from_rescaled(self, rescaled: ArrayLike) -> SpikeTrain:
        """The train, with its first spike at 0, whose rescaled intervals are these."""
        values = vector(rescaled, "rescaled")
        if (values <= 0).any():
            raise InputError("Rescaled intervals are positive; pass draws from Exp(1).")
        past = NO_PAST
        for depth, value in enumerate(values[: self.order]):
            past = np.r_[self._at_order(depth).next_inverse(np.array([value]), past[None]), past]
        rest = self._run(
            lambda r, p: self.next_inverse(r[:, 0], p), values[len(past) :, None], past
        )
        return SpikeTrain._of_intervals(np.r_[past[::-1], rest])

    def __repr__(self) -> str:
        return f"{type(self).__name__}(order={self.order})"

    # The law.

    def _log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        with np.errstate(divide="ignore"):
            found = (
                self.next_log_density(elapsed, previous),
                self.next_log_survival(elapsed, previous),
            )
        if any(np.shape(values) != elapsed.shape for values in found):
            raise InputError(
                f"{type(self).__name__} must return one value for each of elapsed, shape "
                f"{elapsed.shape}. previous has a column for each lag: use previous[:, 0]."
            )
        return floats(found[0]), floats(found[1])

    def _shortened(self, order: int) -> "MarkovISIProcess":
        from pointproc.processes._short_past import ShortPast

        return ShortPast(self, order)

    def _at_order(self, order: int) -> "MarkovISIProcess":
        """The law given no more than the last `order` intervals."""
        if order >= self.order:
            return self
        known: dict[int, MarkovISIProcess] = self.__dict__.setdefault("_shorter", {})
        if order not in known:
            known[order] = self._shortened(order)
        return known[order]

    def _given(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        """The law given as much of `previous` as it can use."""
        law = self._at_order(previous.shape[1])
        return law._log_law(elapsed, previous[:, : law.order])

    def _evaluate(self, elapsed: Floats, table: IntervalTable, rows: Integers) -> Floats:
        """Log density and log survival at `elapsed`, each given the past of its row."""
        found = np.empty((2, len(rows)))
        for start in range(0, len(rows), _CHUNK):
            part = slice(start, start + _CHUNK)
            depths, past = table.depth[rows[part]], table.previous(self.order, rows[part])
            if depths.min() >= self.order:
                found[:, part] = self._log_law(elapsed[part], past)
                continue
            depths = np.minimum(depths, self.order)
            for depth in np.unique(depths):
                same = np.flatnonzero(depths == depth)
                found[:, start + same] = self._given(elapsed[part][same], past[same, :depth])
        if np.isnan(found).any():
            raise InputError(
                f"{type(self).__name__} gives NaN for some of these intervals; make its "
                "parameters valid after any past."
            )
        return found

    def _on_table(self, table: IntervalTable, rows: Integers | None = None) -> Floats:
        rows = np.arange(len(table)) if rows is None else rows
        return self._evaluate(table.intervals[rows], table, rows)

    def _log_scores(self, table: IntervalTable, rows: Integers | None = None) -> Floats:
        """Each row's term of the log likelihood."""
        log_density, log_survival = self._on_table(table, rows)
        censored = table.censored if rows is None else table.censored[rows]
        return floats(np.where(censored, log_survival, log_density))

    def _hazard(self, elapsed: Floats, past: Floats) -> Floats:
        table = IntervalTable.of(np.r_[past[::-1], 0.0])
        return hazard_of(self._evaluate(elapsed, table, np.full(len(elapsed), len(past))))

    def _at_times(self, train: SpikeTrain, times: Floats) -> tuple[Floats, Integers]:
        """The law at each time, and how many spikes came before."""
        before = train.times.searchsorted(times)
        opened = np.r_[train.start, train.times]
        # Row 0 is the wait for the first spike, which is no interval and nobody's past.
        depth = np.maximum(np.arange(-1, len(train)), 0)
        table = IntervalTable(np.r_[0.0, train.intervals, 0.0], depth, depth < 0, opened)
        elapsed = times - opened[before]
        found = self._evaluate(np.maximum(elapsed, 0), table, before)
        if elapsed.min(initial=0) < 0:
            found[:, elapsed < 0] = np.nan
            warn(
                f"The rate is NaN before the window opens at {train.start:g} s. If the recording "
                "began earlier, say so: SpikeTrain(times, start=...)."
            )
        return found, before

    def _intensity(self, train: SpikeTrain, times: Floats) -> Floats:
        return hazard_of(self._at_times(train, times)[0])

    def _cumulative(self, train: SpikeTrain, times: Floats) -> Floats:
        at_spikes = np.r_[0.0, -np.cumsum(self._at_times(train, train.times)[0][1])]
        (_, log_survival), before = self._at_times(train, times)
        return floats(at_spikes[before] - log_survival)

    # A law of order 0 as the marginal of a copula.

    def _log_density_and_logit(self, elapsed: Floats) -> tuple[Floats, Floats]:
        log_density, log_survival = self._log_law(elapsed, np.empty((len(elapsed), 0)))
        return log_density, inverse_softplus(np.maximum(-log_survival, 1e-300))

    def _from_logit(self, logit: Floats) -> Floats:
        return self.next_inverse(softplus(logit), np.empty((len(logit), 0)))

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats]:
        rescaled = softplus(np.linspace(-12, 12, 200))
        return rescaled, invert(self._log_law, rescaled, np.empty((200, 0)), np.full(200, 0.05))

    # Simulation.

    def _draw(self, noise: Floats, previous: Floats) -> Floats:
        """Next intervals from uniform noise. A mixture spends the last column on its choice."""
        return self.next_inverse(-np.log(noise[:, 0]), previous)

    def _starting_past(self) -> Floats:
        """Any past after which the law is defined; the burn-in forgets it."""
        median = np.array([np.log(2)])
        for guess in (0.05, 1.0, 0.002, 20.0):
            with np.errstate(all="ignore"):
                interval = self.next_inverse(median, np.full((1, self.order), guess))[0]
            if 0 < interval < np.inf:
                return np.full(self.order, interval)
        raise _no_interval(self)

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        burn_in = _BURN_IN if self.order else 0
        noise = np.maximum(rng.random((burn_in + count, self._noise_columns)), 2.0**-54)
        past = self._starting_past() if self.order else NO_PAST
        return self._run(self._draw, noise, past)[burn_in:]

    def _run(self, step: _recursion.Step, noise: Floats, past: Floats) -> Floats:
        def checked(shocks: Floats, previous: Floats) -> Floats:
            values = step(shocks, previous)
            if not ((values >= 0) & (values < 1e100)).all():
                raise _no_interval(self)
            return np.maximum(values, 1e-300)

        if not len(noise):
            return NO_PAST
        if self.order:
            return _recursion.run(checked, noise, past, together=self._vectorized)
        parts = np.split(noise, np.arange(_CHUNK, len(noise), _CHUNK))
        return np.concatenate([checked(part, np.empty((len(part), 0))) for part in parts])


class JointLaw(MarkovISIProcess):
    """A process that finds density and survival in one go, in `_log_law`."""

    @abstractmethod
    def _log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]: ...

    def next_log_density(self, elapsed: Floats, previous: Floats) -> Floats:
        return self._log_law(elapsed, previous)[0]

    def next_log_survival(self, elapsed: Floats, previous: Floats) -> Floats:
        return self._log_law(elapsed, previous)[1]

    def _set_order(self, order: int) -> None:
        object.__setattr__(self, "order", require_count("order", order))


def _no_interval(process: MarkovISIProcess) -> InputError:
    return InputError(
        f"{process!r} drew an interval that is NaN, negative or without bound; keep its law "
        "positive, valid after any past, and from growing for ever."
    )


def hazard_of(law: Floats) -> Floats:
    """Density over survival. Past the end of a bounded law the spike is overdue: infinity."""
    with np.errstate(invalid="ignore", over="ignore"):
        hazard = np.exp(law[0] - law[1])
    hazard[law[1] == -np.inf] = np.inf
    return floats(hazard)


def checked_past(previous: ArrayLike | None) -> Floats:
    past = NO_PAST if previous is None else vector(previous, "previous")
    if (past <= 0).any():
        raise InputError("previous holds intervals in seconds, latest first; each must be above 0.")
    return past


def along_time(
    name: str, values: Floats, times: Floats, ndim: int, long_name: str, units: str
) -> xr.DataArray:
    result = series(name, labelled("time", values, long_name, units), time_axis(times))
    return result if ndim else result[0]


def along_interval(
    name: str, values: Floats, train: Train, long_name: str, units: str
) -> xr.DataArray:
    """Label the values of a train's complete intervals; `values` also has the censored ones."""
    complete = ~train._table.censored
    closed = np.concatenate([part.times[1:] for part in train._parts])
    coords: dict[str, Any] = {
        "interval": np.arange(len(closed)),
        "time": labelled("interval", closed, "end of the interval", "s"),
    }
    if isinstance(train, Trials):
        counts = [len(part.intervals) for part in train]
        coords["trial"] = ("interval", np.repeat(np.arange(len(train)), counts))
    return series(name, labelled("interval", values[complete], long_name, units), coords)
