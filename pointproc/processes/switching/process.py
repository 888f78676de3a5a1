"""Markov-ISI laws that take turns under a hidden state."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from pointproc._arrays import Floats, Integers, floats, labelled, read_only, series
from pointproc._errors import InputError
from pointproc._state import savable
from pointproc.processes.base import Traits
from pointproc.processes.first_wait import FirstWait
from pointproc.processes.intensity import TableLaw
from pointproc.processes.labels import interval_axis
from pointproc.processes.laws import LOG_DENSITY, LOG_SURVIVAL
from pointproc.processes.markov import chain
from pointproc.processes.markov.process import MarkovISIProcess, law_after_another, mean_interval
from pointproc.processes.quadrature import invert
from pointproc.processes.renewal import RenewalProcess
from pointproc.processes.windows import SoFar, by_lead_in, cut_from_one_train, spikes_of_chain
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import require_train

_BURN_IN = 200
_LASTING = 8  # intervals, from which an episode is a state of firing and not an event
_BRIEF = 0.15  # of the time
_FAR = 1.8  # the factor between the rates of a burst or a pause and the usual one


@savable("process.switching.2")
@dataclass(frozen=True, repr=False, eq=False)
class SwitchingProcess(TableLaw):
    """Each interval follows the law of a hidden state, which may change at every spike.

    A train begins with the states at their long-run chances.

    Parameters
    ----------
    laws
        For each state, a `MarkovISIProcess` or a positive SciPy distribution.
    transitions
        `transitions[i][j]` is the chance that state j follows state i.

    Examples
    --------
    >>> from scipy import stats
    >>> laws = [stats.gamma(9, scale=0.0005), stats.expon(scale=0.5)]
    >>> bursting = SwitchingProcess(laws, [[0.8, 0.2], [0.7, 0.3]])
    >>> bursting.episodes(SpikeTrain([0, 0.4, 0.404, 0.409, 1.2]))["kind"].values.tolist()
    ['pause', 'burst', 'pause']
    """

    laws: Sequence[Any]
    transitions: Any

    def __post_init__(self) -> None:
        if not isinstance(self.laws, list | tuple) or not self.laws:
            raise InputError("laws is a list with an interval law for each state.")
        laws = [x if isinstance(x, MarkovISIProcess) else RenewalProcess(x) for x in self.laws]
        try:
            matrix = np.array(self.transitions, float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        square = matrix.shape == (len(laws), len(laws))
        if not square or not (matrix >= 0).all() or not np.allclose(matrix.sum(axis=1), 1):
            raise InputError(
                f"transitions must be a {len(laws)} by {len(laws)} table of chances, in which "
                "each row sums to 1."
            )
        object.__setattr__(self, "laws", tuple(laws))
        object.__setattr__(self, "transitions", read_only(matrix))

    @property
    def order(self) -> int:
        """The highest order among its laws."""
        return int(max(law.order for law in self.laws))

    @property
    def model_traits(self) -> Traits:
        costly = any(law.model_traits.costly_start for law in self.laws)
        return Traits(self.order, whole_past=True, reads_clock=False, costly_start=costly)

    def states(self, train: Train) -> xr.DataArray:
        """The chance of each state in each complete interval, given the whole train."""
        table = require_train(train).table
        chances = self.smoothed(table)[~table.censored]
        variable = labelled(("interval", "state"), chances, "chance of the state", "1")
        return series("chance", variable, interval_axis(train) | {"state": range(len(self.laws))})

    def episodes(self, train: Train) -> xr.Dataset:
        """The stretches in which one state is the likeliest.

        Returns
        -------
        xarray.Dataset
            Along "episode": `state`, `kind`, `trial`, `start`, `stop`, `n_intervals`, `rate` and
            `chance`. A kind is "burst", "pause", "up", "down" or "usual": a state's rate beside
            the others', and whether it lasts. `to_dataframe()` makes a table of it.
        """
        table = require_train(train).table
        chances = self.smoothed(table)[~table.censored]
        table = table.select(~table.censored)
        path = chances.argmax(axis=1)
        firsts = np.flatnonzero((np.diff(path, prepend=-1) != 0) | (table.depth == 0))
        counts = np.diff(firsts, append=len(path))
        lengths = np.add.reduceat(table.intervals, firsts)
        columns = {
            "state": (path[firsts], "hidden state", "1"),
            "kind": (np.array(self.kinds, object)[path[firsts]], "kind of episode", ""),
            "trial": (table.part[firsts], "trial", "1"),
            "start": (table.opened[firsts], "first spike", "s"),
            "stop": (table.opened[firsts] + lengths, "last spike", "s"),
            "n_intervals": (counts, "number of intervals", "1"),
            "rate": (counts / lengths, "firing rate", "Hz"),
            "chance": (np.add.reduceat(chances.max(axis=1), firsts) / counts, "of the state", "1"),
        }
        return xr.Dataset({name: labelled("episode", *column) for name, column in columns.items()})

    @cached_property
    def kinds(self) -> tuple[str, ...]:
        """What each state is called."""
        means = self._means
        stays = 1 / np.maximum(1 - self.transitions.diagonal(), 1e-12)
        # The usual interval is judged among the states that last, if any does.
        lasting = stays >= _LASTING
        weights = self._initial * means**0.5 * (lasting if lasting.any() else 1)
        usual = np.exp(np.average(np.log(means), weights=weights + 1e-300))
        kinds = np.full(len(means), "usual")
        kinds[~lasting & (means < usual / _FAR)] = "burst"
        kinds[~lasting & (means > usual * _FAR)] = "pause"
        if lasting.sum() > 1:
            kinds[means == means[lasting].min()] = "up"
            kinds[means == means[lasting].max()] = "down"
        # Fast firing that takes up little of the time is a burst, however many spikes it has.
        time_shares = self._initial * means / (self._initial @ means)
        kinds[(time_shares < _BRIEF) & (means < self._initial @ means / _FAR**2)] = "burst"
        return tuple(kinds.tolist())

    @cached_property
    def _initial(self) -> Floats:
        return long_run_chances(self.transitions)

    @cached_property
    def _means(self) -> Floats:
        return floats([mean_interval(law) for law in self.laws])

    @cached_property
    def _waits_before(self) -> list[FirstWait]:
        """For each state, that in the interval before one of its own, which any state may have."""

        def before(state: int, elapsed: Floats) -> Any:
            no_past = np.empty((len(elapsed), 0))
            each = floats([chain.law_given(law, elapsed, no_past) for law in self.laws])
            arrivals = self._initial * self.transitions[:, state] + 1e-300
            return _mixed(each, arrivals[:, None] / arrivals.sum())

        return [FirstWait(partial(before, state)) for state in range(len(self.laws))]

    def _each_law(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        """The law in each state, along the first axis."""
        if self.order and table.whole and table.waiting.any():
            pairs = zip(self.laws, self._waits_before, strict=True)
            return floats([law_after_another(*pair, table, rows, elapsed) for pair in pairs])
        return self._each_law_alone(table, rows, elapsed)

    def _each_law_alone(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        """As if no other state had come before."""
        return floats([law.law_at(table, rows, elapsed) for law in self.laws])

    def _likelihoods(self, table: IntervalTable) -> Floats:
        """Each row's likelihood in each state, over the largest of them."""
        each = self._each_law(table, np.arange(len(table)), table.intervals)
        by_state = np.where(table.censored, each[:, LOG_SURVIVAL], each[:, LOG_DENSITY])
        logs = by_state.T.clip(-1e300, 700)
        if table.whole:  # watching begins in a slow state more often than a spike does
            logs[table.waiting] += np.log(self._means)
        return floats(np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -600)))

    def smoothed(self, table: IntervalTable) -> Floats:
        """Each row's chances of the states, given its whole run."""
        from pointproc.numerics.hidden_markov import backward, forward

        likelihoods = self._likelihoods(table)
        before, totals = forward(likelihoods, table.run_depth, self.transitions, self._initial)
        chances, _ = backward(likelihoods, table.run_depth, self.transitions, before, totals)
        return chances

    def _predicted(self, table: IntervalTable) -> Floats:
        from pointproc.numerics.hidden_markov import forward

        likelihoods = self._likelihoods(table)
        chances, _ = forward(likelihoods, table.run_depth, self.transitions, self._initial)
        if table.whole:
            chances[table.waiting] = self._initial * self._means / (self._initial @ self._means)
        return chances

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        return _mixed(self._each_law(table, rows, elapsed), self._predicted(table)[rows].T)

    def _spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        return spikes_of_chain(self, self.order, self._following, train, rescaled, stop)

    def _following(self, so_far: SoFar, levels: Floats, stop: float) -> Floats:
        now = so_far.opened
        past = so_far.past(self.order)
        chances = self._predicted(so_far.table)[-1]
        times = []

        def each_law(elapsed: Floats, previous: Floats) -> Floats:
            return floats([chain.law_given(law, elapsed, previous) for law in self.laws])

        def law(elapsed: Floats, previous: Floats) -> Any:
            return _mixed(each_law(elapsed, previous), chances[:, None])

        for level in levels:
            interval = invert(law, floats([level]), past[None], floats([chances @ self._means]))
            if (now := now + interval[0]) > stop:
                break
            times.append(now)
            log_densities = each_law(interval, past[None])[:, LOG_DENSITY].ravel()
            logs = log_densities + np.log(chances + 1e-300)
            chances = special.softmax(logs) @ self.transitions
            past = np.r_[interval, past][: self.order]
        return floats(times)

    def _intervals(self, count: int, rng: np.random.Generator) -> Floats:
        from pointproc.numerics.hidden_markov import walk

        first = int(rng.choice(len(self.laws), p=self._initial))
        path = walk(self.transitions.cumsum(axis=1), first, rng.random(_BURN_IN + count))
        columns = max(law._noise_columns for law in self.laws)
        noise = np.column_stack([path, np.maximum(rng.random((len(path), columns)), 2.0**-54)])

        def step(shocks: Floats, previous: Floats) -> Floats:
            states, uniforms = np.hsplit(shocks, [1])
            drawn = np.empty(len(shocks))
            for state, law in enumerate(self.laws):
                if (own := states.ravel() == state).any():
                    drawn[own] = law._draw_next(uniforms[own], previous[own, : law.order])
            return drawn

        longest = max(self.laws, key=lambda law: law.order)
        return chain.run(longest, step, noise, chain.starting_past(longest))[_BURN_IN:]

    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        return by_lead_in(
            super()._windows, partial(cut_from_one_train, self._intervals), windows, rng
        )

    def __repr__(self) -> str:
        rows = zip(self.kinds, self.transitions.diagonal(), self.laws, strict=True)
        lines = [f"  {kind}, stays with chance {stay:.3g}: {law!r}\n" for kind, stay, law in rows]
        return f"SwitchingProcess(states:\n{''.join(lines)})"


@savable("process.switching")
class _StoredSwitchingProcess(SwitchingProcess):
    """Older archives' models keep their rates: each state takes a first wait for one of its own."""

    def _each_law(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        return self._each_law_alone(table, rows, elapsed)


def long_run_chances(transitions: Floats) -> Floats:
    """The stationary law of a chain; an even mixture of them, if it has several."""
    count = len(transitions)
    equations = np.vstack([transitions.T - np.eye(count), np.ones(count)])
    chances = np.maximum(np.linalg.lstsq(equations, np.eye(count + 1)[-1])[0], 0)
    return floats(chances / chances.sum())


def _mixed(laws: Floats, chances: Floats) -> Floats:
    """One law from those of the states, of shape (state, 2, n), and chances of shape (state, n)."""
    with np.errstate(divide="ignore"):
        found = np.logaddexp.reduce(laws + np.log(chances)[:, None], axis=0)
    found[LOG_SURVIVAL] = np.minimum(found[LOG_SURVIVAL], 0)
    return floats(found)
