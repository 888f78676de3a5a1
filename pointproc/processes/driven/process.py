"""The process that the adaptive estimator returns."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc._state import savable
from pointproc._words import listed, rhythm_text
from pointproc.processes import MarkovISIProcess
from pointproc.processes.base import Traits
from pointproc.processes.driven.fitted_rates import RatesOfAGain
from pointproc.processes.driven.gain import Gain
from pointproc.processes.driven.long_past import LongPast, summaries_of, to_scores
from pointproc.processes.driven.own_recording import OwnRecording
from pointproc.processes.driven.simulation.simulator import PlainSimulator, Simulator
from pointproc.processes.driven.smooth_terms import SmoothTerm
from pointproc.processes.fitted_rates import FittedRates
from pointproc.processes.intensity import TableLaw
from pointproc.processes.laws import LOG_SURVIVAL, NO_PAST, law_within, log_scores
from pointproc.processes.markov.process import mean_interval
from pointproc.processes.windows import SoFar, filled, unwatched, within_limit
from pointproc.trains import SpikeTrain, Train
from pointproc.trains.table import IntervalTable

_LONGEST_WAIT = 1e4  # in rescaled time; one vast wait must not cost the rest their digits
_BATCH = 64
_SPARE = 1.1  # the spikes that are drawn, over those that a window should hold
_PRECISION_OF_A_FIGURE = 0.3
_MOST_BINS = 20_000_000  # without the spikes that were asked for, after which none will come


@savable("process.adaptive")
@dataclass(frozen=True, repr=False, eq=False)
class AdaptiveProcess(TableLaw):
    """rate = the hazard of `law` × a gain from the inputs × a gain from the long past.

    Either gain is None where the data gave no reason for it. `hazard` is that of `law` alone.

    The first gain may follow its own recording's slow course, and cycles of fixed period. It then
    has a second model for spikes from `elsewhere`.
    """

    law: MarkovISIProcess
    gain: Gain | None
    long_past: LongPast | None
    own_recording: OwnRecording | None = None
    elsewhere: "AdaptiveProcess | None" = None
    # The fold of each row of a table that it was fitted to, if each is to be scored by the rest.
    # It is never stored.
    folds: Integers | None = field(default=None, init=False)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the inputs that it uses."""
        return tuple(self.gain.design.kinds) if self.gain else ()

    @property
    def drivers(self) -> tuple[str, ...]:
        """Those, and any clock that it follows, such as the time in the trial."""
        return self.gain.design.drivers if self.gain else ()

    @property
    def periods(self) -> tuple[float, ...]:
        """Those of the cycles that it found by itself, in seconds."""
        return tuple(term.period for term in self._of_clock if term.period < np.inf)

    @property
    def has_course(self) -> bool:
        """Whether it follows the slow course of its own recording."""
        return len(self._of_clock) > len(self.periods)

    @property
    def _of_clock(self) -> list[SmoothTerm]:
        return self.gain.design.of_clock if self.gain else []

    @property
    def order(self) -> int:
        """The order of its interval law."""
        return self.law.order

    @property
    def model_traits(self) -> Traits:
        return Traits(
            self.order,
            reads_clock=bool(self.gain),
            flexible=True,
            reads_inputs=True,
            costly_spikes=bool(self.gain and self.order),
        )

    def fitted_rates(self, train: Train) -> FittedRates:
        if self.gain is None:
            return super().fitted_rates(train)
        return RatesOfAGain.of(self.law, self.gain, train)

    def held_out(self, folds: Integers) -> "AdaptiveProcess":
        """The model in which each row of the fitted train has a gain fitted without it."""
        crossed = replace(self._at_home)
        object.__setattr__(crossed, "folds", folds)
        return crossed

    @property
    def interval_law(self) -> MarkovISIProcess:
        return self.law

    def driven_law(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        """The law with the gain, and without the long past, from when each row's window starts."""
        if self.gain is None:
            return law_within(self.law, table, rows, elapsed)
        if self.folds is None:
            return self.gain.apply(self.law, table, rows, elapsed)
        return self.gain.apply_held_out(self.law, table, rows, elapsed, self.folds)

    def law_at(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        is_at_home = self._rows_at_home(table)[rows]
        if is_at_home.all() or self.elsewhere is None:
            return self._law_at_home(table, rows, elapsed)
        found = np.empty((2, len(rows)))
        for model, own in (self._at_home, is_at_home), (self.elsewhere, ~is_at_home):
            if own.any():
                found[:, own] = model.law_at(table, rows[own], elapsed[own])
        return found

    @property
    def _at_home(self) -> "AdaptiveProcess":
        """The model for its own recording alone."""
        return replace(self, own_recording=None, elsewhere=None) if self.elsewhere else self

    def _rows_at_home(self, table: IntervalTable) -> Flags:
        own, elsewhere = self.own_recording, self.elsewhere
        if own is None or elsewhere is None or not own.rows_in_doubt(table).any():
            return np.ones(len(table), bool)
        if not table.windows:  # made-up rows have no clock
            return np.zeros(len(table), bool)

        def compared() -> Flags:
            leads = log_scores(self._at_home, table) - log_scores(elsewhere, table)
            return own.rows_at_home(table, leads)

        return table.memo.get("rows at home", compared, self)

    def _law_at_home(self, table: IntervalTable, rows: Integers, elapsed: Floats) -> Floats:
        if self.long_past is None or not len(rows):
            return self.driven_law(table, rows, elapsed)
        # Every interval up to the last that is asked about is part of some row's past.
        earlier = table.scored[table.scored <= max(rows.max(), table.scored[0])]
        both = self.driven_law(
            table, np.r_[earlier, rows], np.r_[table.intervals[earlier], elapsed]
        )
        of_earlier, inner = np.split(both, [len(earlier)], axis=1)
        lengths = -of_earlier[LOG_SURVIVAL]
        if not table.whole:
            summaries = summaries_of(to_scores(lengths), table.depth[earlier])
            return self.long_past.law(summaries[rows], inner)

        # Whole windows are laid end to end, so a wait may run on from the window before.
        fired = table.fired[earlier]
        wait = np.cumsum(fired) - fired  # that each row is a part of
        begins = np.r_[0, np.cumsum(np.minimum(lengths, _LONGEST_WAIT))[:-1]]
        asked = earlier.searchsorted(rows)
        carried = (begins - begins[wait.searchsorted(wait)])[asked]
        scores = to_scores(floats(np.bincount(wait, lengths)))
        summaries = summaries_of(scores, np.arange(len(scores)))[wait[asked]]
        found = self.long_past.law(summaries, inner - carried)
        late = carried > 0
        at_entry = self.long_past.law(summaries[late], -np.tile(carried[late], (2, 1)))
        found[:, late] -= at_entry[LOG_SURVIVAL]
        return found

    def plausible_variants(self) -> list["AdaptiveProcess"]:
        """The gain's members, whose scatter about their mean is its jackknife error."""
        if (gain := self.gain) is None:
            return []
        return [replace(self, gain=gain.of_fold(fold)) for fold in range(gain.networks.n_folds)]

    def _with_draws(self, rescaled: Floats) -> tuple["AdaptiveProcess", Floats]:
        if self.elsewhere is not None and not self.periods:  # a new train is on a new clock
            return self.elsewhere._with_draws(rescaled)
        inner = replace(self._at_home, long_past=None)
        if self.long_past is None or not len(rescaled):
            return inner, rescaled
        return inner, self.long_past.inner_intervals(NO_PAST, rescaled)

    def for_figures(self) -> "AdaptiveProcess":
        # A phase-locked cell never forgets its phase, so exact stretches take many passes to join.
        law = copy.copy(self.law)
        object.__setattr__(law, "_precision", _PRECISION_OF_A_FIGURE)
        gain = self.gain and replace(self.gain, networks=self.gain.networks.rough)
        return replace(self._at_home, law=law, gain=gain)

    def _spikes_after(self, train: SpikeTrain, rescaled: Floats, stop: float) -> Floats:
        so_far = SoFar.of(self, train)
        table = so_far.table
        if self.elsewhere is not None and not self._rows_at_home(table)[-1]:
            return self.elsewhere._spikes_after(train, rescaled, stop)

        def rescaled_in(rows: Integers) -> Floats:
            return floats(-self.driven_law(table, rows, table.intervals[rows])[LOG_SURVIVAL])

        used = rescaled_in(np.array([len(table) - 1])).item() if so_far.used else 0.0
        levels = np.r_[rescaled[0] + so_far.used, rescaled[1:]]
        if self.long_past is not None:
            levels = self.long_past.inner_intervals(rescaled_in(table.scored[:-1]), levels)
        levels[0] = max(levels[0], used + 1e-12)
        if self.gain is None:
            return self.law._spikes_after(train, np.r_[levels[0] - used, levels[1:]], stop)
        horizon = train.stop + 2 * len(levels) * self.gain.design.mean_interval
        while (
            True
        ):  # the expected counts are laid out ahead, so a far stop is approached in strides
            reached = min(horizon, stop)
            spikes, _ = Simulator(self.law, self.gain, [train], floats([reached])).walk(levels)
            is_hopeless = horizon - train.stop > _MOST_BINS * self.gain.cells.widest
            if len(spikes) == len(levels) or reached == stop or (is_hopeless and stop == np.inf):
                return np.maximum(spikes, train.stop)
            horizon += 3 * (horizon - train.stop)

    def _windows(self, windows: Sequence[SpikeTrain], rng: np.random.Generator) -> list[SpikeTrain]:
        """One after another, since each may know those before it.

        The waits in rescaled time depend on nothing but each other, so they are drawn first.
        """
        if (own := self.own_recording) is not None and self.elsewhere is not None:
            return (self._at_home if own.is_presumed(windows) else self.elsewhere)._windows(
                windows, rng
            )
        begun = list(map(unwatched, windows))
        stops = floats([window.stop for window in windows])
        simulator: Simulator | PlainSimulator = PlainSimulator(self.law, windows)
        if self.gain is not None:
            simulator = Simulator(self.law, self.gain, begun, stops)
        draws = NO_PAST
        levels = NO_PAST
        trains = list[SpikeTrain]()
        for window in windows:
            if trains:
                simulator.next_window()
            batches, size, left = [], self._first_batch(window), 0.0
            while not left:
                if len(levels) <= size:
                    more = rng.standard_exponential(within_limit(len(draws) + size + 3 * _BATCH))
                    done = len(draws)
                    draws = np.r_[draws, more]
                    _, inner = self._with_draws(draws)
                    levels = np.r_[levels, inner[done:]]
                spikes, left = simulator.walk(levels[:size])
                batches.append(spikes)
                levels = levels[len(spikes) :]
                size = 2 * size
            levels[0] = left
            trains.append(filled(window, np.concatenate(batches)))
        return trains

    def _first_batch(self, window: SpikeTrain) -> int:
        """Without a gain, many spikes cost little more than a few, so all are drawn at once."""
        if self.gain is not None:
            return _BATCH
        return _BATCH + within_limit(_SPARE * window.duration / mean_interval(self.law))

    @property
    def in_words(self) -> str:
        """It may read an input that adds nothing clear, so this claims no drive."""
        reads = f", which reads {listed(self.drivers)}" if self.drivers else ""
        return f"an adaptive law of order {self.order}{reads}"

    def __repr__(self) -> str:
        drivers = ", ".join(self.drivers) or "nothing"
        long_past = "yes" if self.long_past else "no"
        of_clock = [f", with a cycle {rhythm_text(period)}" for period in self.periods]
        of_clock += [", with a slow course"] * self.has_course
        return (
            f"AdaptiveProcess(order={self.order}, driven by: {drivers}, "
            f"long past: {long_past}{''.join(of_clock)})"
        )
