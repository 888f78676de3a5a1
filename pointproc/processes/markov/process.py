"""The law of the next interval given the last few."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc._errors import InputError, require_count
from pointproc._memo import HasMemo
from pointproc.copulas.logits import inverse_softplus, softplus
from pointproc.processes.base import batch_sizes
from pointproc.processes.intensity import NO_PAST, TableLaw, Traits
from pointproc.processes.inversion import invert
from pointproc.processes.markov import chain
from pointproc.processes.markov.function_law import FunctionLaw
from pointproc.processes.markov.short_past import AveragedLaw
from pointproc.processes.windows import stationary_windows
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.table import IntervalTable

_CHUNK = 16_384  # rows evaluated at once: bounds memory, and stays in the cache


class _UnsetOrder:
    """Stands in until a subclass sets `order`, without becoming a dataclass field's default."""

    def __get__(self, process: object, owner: type) -> int:
        if process is None:
            raise AttributeError("order")
        raise InputError(f"{owner.__name__} does not say how far it remembers; set order = 1.")


class MarkovISIProcess(TableLaw, HasMemo):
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

    is_vectorized = True  # whether many rows cost little more than one
    noise_columns = 1  # how many uniform numbers `draw_next` takes for one interval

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
        return invert(self.log_law, rescaled, previous, guess)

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
        return _FromFunction(FunctionLaw(function, order, vectorized))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(order={self.order})"

    @property
    def model_traits(self) -> Traits:
        has_formula = type(self).shortened is not MarkovISIProcess.shortened
        return Traits(
            self.order, whole_past=False, costly_start=bool(self.order) and not has_formula
        )

    # The law.

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        """The log density and log survival after full pasts, of shape (n, order)."""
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

    def shortened(self, order: int) -> "MarkovISIProcess":
        """Build the law of a lower order. Override it if there is a formula."""
        return _ShortPast(AveragedLaw(self, order, self._typical_pasts))

    def at_order(self, order: int) -> "MarkovISIProcess":
        if order >= self.order:
            return self
        return self.memo.get(("order", order), lambda: self.shortened(order))

    def without_memory(self) -> "MarkovISIProcess":
        return self.at_order(0)

    @cached_property
    def _typical_pasts(self) -> Floats:
        return AveragedLaw.typical_pasts(self, self._intervals)

    def law_given(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        """The law given as much of `previous` as it can use."""
        law = self.at_order(previous.shape[1])
        return law.log_law(elapsed, previous[:, : law.order])

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        found = np.empty((2, len(rows)))
        for start in range(0, len(rows), _CHUNK):
            part = slice(start, start + _CHUNK)
            depths, past = table.depth[rows[part]], table.previous(self.order, rows[part])
            if depths.min() >= self.order:
                found[:, part] = self.log_law(elapsed[part], past)
                continue
            depths = np.minimum(depths, self.order)
            for depth in np.unique(depths):
                same = np.flatnonzero(depths == depth)
                found[:, start + same] = self.law_given(elapsed[part][same], past[same, :depth])
        if np.isnan(found).any():
            raise InputError(
                f"{type(self).__name__} gives NaN for some of these intervals; make its "
                "parameters valid after any past."
            )
        return found

    def laws_after(self, elapsed: Floats, previous: Floats, like: SpikeTrain) -> Floats:
        if not self.order:
            law = self.law_given(elapsed, np.empty((len(elapsed), 0)))
            return np.repeat(floats(law)[:, None], len(previous), axis=1)
        pasts = np.repeat(previous, len(elapsed))[:, None]
        law = self.law_given(np.tile(elapsed, len(previous)), pasts)
        return np.reshape(law, (2, len(previous), -1))

    # A law of order 0 as the marginal of a copula.

    def log_density_and_logit(self, elapsed: Floats) -> tuple[Floats, Floats]:
        """The log density of each interval, and the logit of its quantile."""
        log_density, log_survival = self.log_law(elapsed, np.empty((len(elapsed), 0)))
        return log_density, inverse_softplus(np.maximum(-log_survival, 1e-300))

    def from_logit(self, logit: Floats) -> Floats:
        """The intervals whose quantiles have these logits."""
        return self.next_inverse(softplus(logit), np.empty((len(logit), 0)))

    def mean_interval_s(self) -> float:
        """The mean interval, from even quantiles of the unconditional law."""
        levels = -np.log((np.arange(20_000) + 0.5) / 20_000)
        return float(self.at_order(0).next_inverse(levels, np.empty((20_000, 0))).mean())

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats]:
        rescaled = softplus(np.linspace(-12, 12, 200))
        return rescaled, invert(self.log_law, rescaled, np.empty((200, 0)), np.full(200, 0.05))

    # Simulation.

    def draw_next(self, noise: Floats, previous: Floats) -> Floats:
        """Next intervals from uniform noise. A mixture spends the last column on its choice."""
        return self.next_inverse(-np.log(noise[:, 0]), previous)

    def starting_past(self) -> Floats:
        """Any past after which the law is defined; the burn-in forgets it."""
        median = np.array([np.log(2)])
        for guess in (0.05, 1.0, 0.002, 20.0):
            with np.errstate(all="ignore"):
                interval = self.next_inverse(median, np.full((1, self.order), guess))[0]
            if 0 < interval < np.inf:
                return np.full(self.order, interval)
        raise chain.no_interval(self)

    def spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        table = IntervalTable.from_start(train)
        opened = table.opened[-1]
        # The time already waited has used up some of the first interval's rescaled length.
        used = -self.law_at(table, np.array([len(train)]), np.array([train.stop - opened]))[1, 0]
        if used == np.inf:
            raise InputError(
                f"{self!r} cannot stay silent from {opened:g} to {train.stop:g} s; end the "
                "train's window sooner."
            )
        levels = np.r_[rescaled[0] + used, rescaled[1:]]
        past = train.intervals[::-1][: self.order]
        times = opened + np.cumsum(chain.following(self, levels, past))
        return floats(np.maximum(times[times <= stop], train.stop))

    def replicas(self, like: Train, count: int, rng: np.random.Generator) -> Iterator[Train]:
        if not isinstance(like, SpikeTrain):
            yield from super().replicas(like, count, rng)
            return
        for batch in batch_sizes(count, like.n_spikes):
            intervals = self._intervals(batch * len(like.intervals), rng)
            yield from map(SpikeTrain.trusted_intervals, np.split(intervals, batch))

    def _unscaled(self, rescaled: Floats) -> Floats:
        return chain.following(self, rescaled, NO_PAST)

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        return chain.stationary(self, count, rng)

    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        return stationary_windows(self._intervals, windows, rng)


class JointLaw(MarkovISIProcess):
    """A process that finds density and survival in one go, in `log_law`."""

    @abstractmethod
    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]: ...

    def next_log_density(self, elapsed: Floats, previous: Floats) -> Floats:
        return self.log_law(elapsed, previous)[0]

    def next_log_survival(self, elapsed: Floats, previous: Floats) -> Floats:
        return self.log_law(elapsed, previous)[1]

    def set_order(self, order: int) -> None:
        """Set `order`, also on a frozen dataclass."""
        object.__setattr__(self, "order", require_count("order", order))


class _ShortPast(JointLaw):
    """A process at a lower order, for which it has no formula."""

    def __init__(self, law: AveragedLaw) -> None:
        self.set_order(law.order)
        self._law = law

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        return self._law.log_law(elapsed, previous)


class _FromFunction(JointLaw):
    """What `from_function` returns."""

    def __init__(self, law: FunctionLaw) -> None:
        self.set_order(law.order)
        self._law, self.is_vectorized = law, law.vectorized

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        return self._law.log_law(elapsed, previous)

    def next_inverse(self, rescaled: Floats, previous: Floats) -> Floats:
        return self._law.next_inverse(rescaled, previous)

    def __repr__(self) -> str:
        return f"MarkovISIProcess.from_function({self._law.name}, order={self.order})"


def require_markov(model: object) -> MarkovISIProcess:
    """A fitted model, once it is known to be a law of the next interval given the last few."""
    if not isinstance(model, MarkovISIProcess):
        raise InputError(
            f"{type(model).__name__} knows more than its last few intervals, so it cannot serve "
            "here; use a steady interval law, such as that of the estimator 'auto'."
        )
    return model
