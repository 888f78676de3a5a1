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
from pointproc.processes.base import Traits
from pointproc.processes.distribution import Distribution
from pointproc.processes.first_wait import FirstWait
from pointproc.processes.intensity import TableLaw
from pointproc.processes.laws import LOG_DENSITY, LOG_SURVIVAL, NO_PAST
from pointproc.processes.markov import chain, side_by_side
from pointproc.processes.markov.chain import law_given
from pointproc.processes.markov.recursion import ROUNDING
from pointproc.processes.markov.short_past import AveragedLaw, opening_law
from pointproc.processes.quadrature import invert
from pointproc.processes.windows import (
    SoFar,
    by_lead_in,
    cut_from_one_train,
    filled,
    spikes_of_chain,
)
from pointproc.trains import SpikeTrain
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

    _is_vectorized = True  # whether many rows cost little more than one
    _precision = ROUNDING  # the share by which a past may be off, and be the same to a simulation
    _noise_columns = 1  # how many uniform numbers `_draw_next` takes for one interval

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
        return _FromFunction(function, order, vectorized)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(order={self.order})"

    @property
    def model_traits(self) -> Traits:
        has_formula = type(self)._shortened is not MarkovISIProcess._shortened
        costly = bool(self.order) and not has_formula
        return Traits(self.order, whole_past=False, reads_clock=False, costly_start=costly)

    # The law.

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        """The log density and log survival after full pasts, of shape (n, order)."""
        with np.errstate(divide="ignore"):
            log_density = self.next_log_density(elapsed, previous)
            log_survival = self.next_log_survival(elapsed, previous)
        if not np.shape(log_density) == np.shape(log_survival) == elapsed.shape:
            raise InputError(
                f"{type(self).__name__} must return one value for each of elapsed, shape "
                f"{elapsed.shape}. previous has a column for each lag: use previous[:, 0]."
            )
        return floats(log_density), floats(log_survival)

    def _shortened(self, order: int) -> "MarkovISIProcess":
        """Build the law of a lower order. Override it if there is a formula."""
        return _ShortPast(AveragedLaw(self, order, self._typical_pasts))

    def at_order(self, order: int) -> "MarkovISIProcess":
        if order >= self.order:
            return self
        return self.memo.get(("order", order), lambda: self._shortened(order))

    @cached_property
    def _typical_pasts(self) -> Floats:
        """Full pasts of the running process, a row each, in the order of their latest interval."""
        if self.model_traits.costly_start:
            return AveragedLaw.typical_pasts(self, self._intervals)
        return chain.typical_pasts(self)

    @cached_property
    def _first_wait(self) -> FirstWait:
        if self.order:
            return self.at_order(0)._first_wait
        return FirstWait(self._law_without_past)

    def _law_without_past(self, elapsed: Floats) -> tuple[Floats, Floats]:
        return self.log_law(elapsed, np.empty((len(elapsed), 0)))

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        if not (table.whole and table.waiting.any()):
            return self._law_of_intervals(table, rows, elapsed)
        return self._law_while_running(self._first_wait, table, rows, elapsed)

    def _law_while_running(
        self, interrupted: FirstWait, table: IntervalTable, rows: Integers, elapsed: Floats
    ) -> Floats:
        """`interrupted` tells how long the interval was in which watching began."""
        found = np.empty((2, len(rows)))
        waiting = table.waiting[rows]
        opening = table.depth[rows] < np.minimum(table.run_depth[rows], self.order)
        if waiting.any():
            found[:, waiting] = self._first_wait.law(elapsed[waiting])
        if opening.any():
            found[:, opening] = opening_law(
                self,
                interrupted,
                lambda: self._typical_pasts,
                table,
                rows[opening],
                elapsed[opening],
            )
        rest = ~waiting & ~opening
        found[:, rest] = self._law_of_intervals(table, rows[rest], elapsed[rest])
        return found

    def _law_of_intervals(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        """The law given as many intervals as each row knows of."""
        found = np.empty((2, len(rows)))
        for start in range(0, len(rows), _CHUNK):
            part = slice(start, start + _CHUNK)
            depths = table.depth[rows[part]]
            past = table.previous(self.order, rows[part])
            if depths.min() >= self.order:
                found[:, part] = self.log_law(elapsed[part], past)
                continue
            depths = np.minimum(depths, self.order)
            for depth in np.unique(depths):
                same = np.flatnonzero(depths == depth)
                found[:, start + same] = law_given(self, elapsed[part][same], past[same, :depth])
        if np.isnan(found).any():
            raise InputError(
                f"{type(self).__name__} gives NaN for some of these intervals; make its "
                "parameters valid after any past."
            )
        return found

    # A law of order 0 as the marginal of a copula.

    def _log_density_and_logit(self, elapsed: Floats) -> tuple[Floats, Floats]:
        """The log density of each interval, and the logit of its quantile."""
        log_density, log_survival = self._law_without_past(elapsed)
        return log_density, inverse_softplus(np.maximum(-log_survival, 1e-300))

    def _from_logit(self, logit: Floats) -> Floats:
        """The intervals whose quantiles have these logits."""
        return self.next_inverse(softplus(logit), np.empty((len(logit), 0)))

    @cached_property
    def _mean_interval(self) -> float:
        return self._first_wait.mean_interval

    @cached_property
    def _quantiles(self) -> tuple[Floats, Floats]:
        rescaled = softplus(np.linspace(-12, 12, 200))
        return rescaled, invert(self.log_law, rescaled, np.empty((200, 0)), np.full(200, 0.05))

    # Simulation.

    def _draw_next(self, noise: Floats, previous: Floats) -> Floats:
        """Next intervals from uniform noise. A mixture spends the last column on its choice."""
        return self.next_inverse(-np.log(noise[:, 0]), previous)

    def _spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        def following(so_far: SoFar, levels: Floats, stop: float) -> Floats:
            return so_far.opened + np.cumsum(chain.following(self, levels, so_far.past(self.order)))

        return spikes_of_chain(self, self.order, following, train, rescaled, stop)

    def _unscaled(self, rescaled: Floats) -> Floats:
        return chain.following(self, rescaled, NO_PAST)

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        return chain.stationary(self, count, rng)

    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        return by_lead_in(self._carry_on, self._running, windows, rng)

    def _running(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        """Many short windows start from the first wait; others are cut from one long train."""
        if len(windows) >= side_by_side.FEWEST_WINDOWS and not self.model_traits.costly_start:
            longest = max(window.duration for window in windows)
            if longest < self._first_wait.mean_interval * side_by_side.MOST_STEPS / 3:
                begun = side_by_side.already_running(
                    self, self._first_wait, lambda: self._typical_pasts, windows, rng
                )
                return self._finished(windows, begun, rng)
        return cut_from_one_train(self._intervals, windows, rng)

    def _carry_on(
        self, windows: Sequence[SpikeTrain], rng: np.random.Generator
    ) -> list[SpikeTrain]:
        return self._finished(windows, side_by_side.from_lead_ins(self, windows, rng), rng)

    def _finished(
        self, windows: Sequence[SpikeTrain], begun: list[SpikeTrain], rng: np.random.Generator
    ) -> list[SpikeTrain]:
        for k, (window, train) in enumerate(zip(windows, begun, strict=True)):
            if train.stop < window.stop:
                rest = self._forecast(train, window.stop, rng)
                begun[k] = filled(window, np.r_[train.times, rest.times])
        return begun


class JointLaw(MarkovISIProcess):
    """A process that finds density and survival in one go, in `log_law`."""

    @abstractmethod
    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]: ...

    def next_log_density(self, elapsed: Floats, previous: Floats) -> Floats:
        return self.log_law(elapsed, previous)[LOG_DENSITY]

    def next_log_survival(self, elapsed: Floats, previous: Floats) -> Floats:
        return self.log_law(elapsed, previous)[LOG_SURVIVAL]


def set_order(process: JointLaw, order: int) -> None:
    """Set `order`, also on a frozen dataclass."""
    object.__setattr__(process, "order", require_count("order", order))


class _ShortPast(JointLaw):
    """A process at a lower order, for which it has no formula."""

    def __init__(self, law: AveragedLaw) -> None:
        set_order(self, law.order)
        self._law = law

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        return self._law.log_law(elapsed, previous)


class _FromFunction(JointLaw):
    """A user's function, called once for each distinct past, or once in all if vectorized."""

    def __init__(self, function: Callable[[Floats], Any], order: int, vectorized: bool) -> None:
        if not callable(function):
            raise InputError("from_function takes a function of the previous intervals.")
        set_order(self, order)
        self._function = function
        self._is_vectorized = vectorized

    def _laws(self, previous: Floats) -> Iterator[tuple[Any, Distribution]]:
        """Each distinct past's rows, with their law."""
        if self._is_vectorized or not self.order:
            groups: list[tuple[Any, Floats]] = [(slice(None), previous.T)]
        else:
            pasts, which, counts = np.unique(
                previous, axis=0, return_inverse=True, return_counts=True
            )
            rows = np.split(np.argsort(which.ravel()), np.cumsum(counts)[:-1])
            groups = list(zip(rows, pasts, strict=False))
        for chosen, past in groups:
            try:
                law = Distribution(self._function(past))
            except IndexError as error:
                raise InputError(
                    f"The function looks further back than order={self.order}; raise the order."
                ) from error
            yield chosen, law

    def log_law(self, elapsed: Floats, previous: Floats) -> tuple[Floats, Floats]:
        found = np.empty((2, len(elapsed)))
        for rows, law in self._laws(previous):
            law.require_positive(single=False)
            found[:, rows] = law.log_law(elapsed[rows])
        return found[LOG_DENSITY], found[LOG_SURVIVAL]

    def next_inverse(self, rescaled: Floats, previous: Floats) -> Floats:
        intervals = np.empty(len(rescaled))
        for rows, law in self._laws(previous):
            intervals[rows] = law.upper_quantile(np.exp(-rescaled[rows]))
        return intervals

    def __repr__(self) -> str:
        name = getattr(self._function, "__name__", "function")
        return f"MarkovISIProcess.from_function({name}, order={self.order})"


def mean_interval(law: MarkovISIProcess) -> float:
    """The mean of its intervals, in seconds."""
    return law._mean_interval


def law_after_another(
    law: MarkovISIProcess, other: FirstWait, table: IntervalTable, rows: Integers, elapsed: Floats
) -> Floats:
    """As `law.law_at` in whole windows, if their first spikes end intervals of the other law."""
    return law._law_while_running(other, table, rows, elapsed)


def log_density_and_logit(marginal: MarkovISIProcess, intervals: Floats) -> tuple[Floats, Floats]:
    """Under a law of order 0: the log density of each interval, and the logit of its quantile."""
    return marginal._log_density_and_logit(intervals)


def require_markov(model: object) -> MarkovISIProcess:
    """A fitted model, once it is known to be a law of the next interval given the last few."""
    if not isinstance(model, MarkovISIProcess):
        raise InputError(
            f"{type(model).__name__} knows more than its last few intervals, so it cannot serve "
            "here; use a steady interval law, such as that of the estimator 'auto'."
        )
    return model
