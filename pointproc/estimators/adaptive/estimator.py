"""The estimator for neurons with inputs, or with slow states."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, cast

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import collecting, require_count, require_number, warn
from pointproc.estimators.adaptive.candidates import candidates, usable_inputs
from pointproc.estimators.adaptive.cells import OF_INTERVAL, OF_WHOLE_PAST
from pointproc.estimators.adaptive.features import Feature, Moments
from pointproc.estimators.adaptive.gain import Design, Gain
from pointproc.estimators.adaptive.learning import (
    MOST_SPIKES,
    MOST_SPIKES_TO_SCREEN,
    Lesson,
    folds_of,
    screened,
)
from pointproc.estimators.adaptive.long_past import fit_long_past, to_scores
from pointproc.estimators.adaptive.process import AdaptiveProcess
from pointproc.estimators.auto.estimator import DEFAULT_ORDER, FEWEST_TO_BLEND, MOST_TO_WEIGH, Auto
from pointproc.estimators.base import Estimator
from pointproc.estimators.mixture.censoring import completed
from pointproc.estimators.mixture.fitting import fit_mixture
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.table_estimator import checked_table
from pointproc.processes import IntensityProcess, MarkovISIProcess, PoissonProcess, require_markov
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.table import IntervalTable

_MARGIN = 0.03  # nats per interval
_WORTH_KEEPING = 2.0  # nats in all
_COMPLETION_SEED = 0x5107_9A57
_UNIT_LAW = PoissonProcess(1.0)


class Driven(NamedTuple):
    """An interval law with its gain, and what was learnt on the way."""

    law: MarkovISIProcess
    gain: Gain | None
    scores: Floats  # each row's held-out gain in log likelihood over the law alone
    p_values: dict[str, float]  # of each input, when it was screened


@register_estimator("adaptive")
@dataclass(frozen=True)
class Adaptive(Estimator):
    """An interval law's hazard, times gains learned from the inputs and from the long past.

    It finds how fast and how late each input acts, its nonlinearity and its interplay with the
    rest. It follows a wandering rate and regularity from the past alone. In aligned trials, the
    time within the trial is an input too.

    Parameters
    ----------
    order
        The most past intervals that the interval law may take one by one.
    lookahead
        How many seconds of each input's future it may use, as for a movement that follows the
        spikes which cause it.
    """

    order: int = DEFAULT_ORDER
    lookahead: float = 0.0
    uses_inputs = True

    _subsets: ClassVar[dict[str, int]] = {
        "the interval law's weights were chosen": MOST_TO_WEIGH,
        "any inputs were screened": MOST_SPIKES_TO_SCREEN,
        "their effect was learned": MOST_SPIKES,
    }

    def __post_init__(self) -> None:
        require_count("order", self.order)
        require_number("lookahead", self.lookahead, 0)

    def fit(self, train: Train) -> AdaptiveProcess:
        return self._fit(train)[0]

    def fit_and_gain(self, train: Train) -> tuple[AdaptiveProcess, float]:
        """The fit, and the nats by which it should predict the train better than `auto` does."""
        return self.fit(train), self._fit(train)[1]

    def _fit(self, train: Train) -> tuple[AdaptiveProcess, float]:
        checked_table(train, self, 4)
        driven = self.driven(train)
        return train.memo.get(("adaptive", self), lambda: self._with(driven, train))

    def _with(self, driven: Driven, train: Train) -> tuple[AdaptiveProcess, float]:
        table = train.spread_table
        if driven.gain is not None:
            model, gained = _with_long_past(AdaptiveProcess(driven.law, driven.gain, None), table)
            return model, gained + float(driven.scores.sum())
        auto = Auto(self.order)
        law = auto.fit_table(table)
        if len(table) < FEWEST_TO_BLEND:
            return AdaptiveProcess(law, None, None), 0.0
        return _at_best_order(auto, law, table)

    def driven(self, train: Train, n_own: int = OF_WHOLE_PAST) -> Driven:
        """The gain from the inputs, given the first `n_own` columns of the neuron's own past."""

        def with_notes() -> tuple[Driven, list[str]]:
            with collecting() as notes:
                return self._driven(train, n_own), notes

        found, notes = train.memo.get(("driven", self, n_own), with_notes)
        for note in notes:
            warn(note)
        return found

    def _driven(self, train: Train, n_own: int) -> Driven:
        table, kinds = train.spread_table, usable_inputs(train)
        features = candidates(train, kinds)
        nothing = Driven(_UNIT_LAW, None, np.zeros(len(table)), dict.fromkeys(kinds, np.nan))
        if not features or len(table) < FEWEST_TO_BLEND:
            if kinds:
                warn(f"{len(table)} intervals are too few to learn from the inputs.")
            return nothing
        blank = Design((), kinds, float(table.complete.mean()), n_own, self.lookahead)
        _note_missing(table, blank)
        whole = completed(table)
        found = _driven_by(smooth_law(table), table, blank, features)
        if found.gain is None or n_own < OF_WHOLE_PAST:
            return found
        score = found.law.log_scores(table).mean() + found.scores.mean()
        # An in-sample fit is a quick and generous bound on what `auto` would score.
        bound = fit_mixture(whole, min(self.order, 2), "modes").log_scores(table).mean()
        if score > bound + _MARGIN:
            return found
        auto = Auto(self.order)
        stack = auto.stack(whole)
        gained = found.law.log_scores(whole).mean() + found.scores.mean()
        if gained > stack.scores[stack.selected_order].mean() + _WORTH_KEEPING / len(table):
            return found
        return _driven_by(auto.fit_table(table), table, blank, features)

    def scores_given_inputs(self, train: Train) -> Floats | None:
        """Each interval's held-out normal score, given the inputs and no spike but the last.

        It is None if no input matters.
        """
        with collecting():
            driven = self.driven(train, OF_INTERVAL)
        if driven.gain is None or not driven.gain.design.kinds:
            return None
        return to_scores(
            _held_out_rescaled(AdaptiveProcess(driven.law, driven.gain, None), train.spread_table)
        )

    def for_checking(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        return cast(AdaptiveProcess, model).held_out(folds_of(train.spread_table))

    def calibrating(self, model: IntensityProcess, train: Train) -> tuple[IntensityProcess, Train]:
        # The gain is checked where it was not fitted, so only the long past is fitted again.
        whole = cast(AdaptiveProcess, model)
        inner = AdaptiveProcess(_UNIT_LAW, None, whole.long_past)
        object.__setattr__(inner, "fit_origin", model.fit_origin)
        # One interval a second, so that each window holds about as many as the real one.
        parts = [
            SpikeTrain.trusted(np.arange(len(part) + 0.0)) for part in train.parts if len(part) > 1
        ]
        return inner, Trials(parts) if isinstance(train, Trials) else parts[0]

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        whole = cast(AdaptiveProcess, model)
        if whole.law is not _UNIT_LAW and whole.gain is None:
            whole = replace(
                whole, law=require_markov(Auto(self.order).refit_like(whole.law, train))
            )
        return _with_long_past(replace(whole, long_past=None), train.spread_table)[0]


def smooth_law(table: IntervalTable) -> MarkovISIProcess:
    """A plain renewal law, which leaves the intervals' fine structure for the inputs to explain."""
    return fit_mixture(completed(table), 0, components=2)


def _at_best_order(
    auto: Auto, law: MarkovISIProcess, table: IntervalTable
) -> tuple[AdaptiveProcess, float]:
    """The best model with a long past, and the nats by which it beats `law`.

    A drift passes for memory, so the long past may do better on a law of lower order.
    """
    own, own_gain = _with_long_past(AdaptiveProcess(law, None, None), table)
    is_long = len(table) > MOST_TO_WEIGH
    if not law.order or (is_long and own.long_past is None):  # so many rows would show a drift
        return own, own_gain
    lower = {order: auto.fit_table(table, order) for order in range(min(law.order, 2))}
    laws = lower | {law.order: law}
    if is_long:  # held-out scores cover only a part, and its noise would be scaled up
        scores = {order: each.log_scores(table).sum() for order, each in laws.items()}
    else:
        scores = dict(enumerate(auto.stack(completed(table)).scores.mean(axis=1) * len(table)))
    fits = []
    for order, simpler in lower.items():
        model, gained = _with_long_past(AdaptiveProcess(simpler, None, None), table)
        fits.append((model, float(scores[order] - scores[law.order]) + gained))
    return max([*fits, (own, own_gain)], key=lambda fit: fit[1])


def _driven_by(
    law: MarkovISIProcess, table: IntervalTable, blank: Design, features: list[Feature]
) -> Driven:
    """The gain on this law, if any of the features makes one worth having."""
    chosen, p_values = screened(law, table, blank, features)
    if chosen:
        used = {
            name: kind for name, kind in blank.kinds.items() if name in {f.input for f in chosen}
        }
        lesson = Lesson.of(law, table, replace(blank, features=tuple(chosen), kinds=used))
        gain, scores = lesson.learned()
        if scores.sum() > _WORTH_KEEPING:
            return Driven(law, gain, scores, p_values)
    return Driven(law, None, np.zeros(len(table)), p_values)


def _held_out_rescaled(model: AdaptiveProcess, table: IntervalTable) -> Floats:
    """With the open intervals completed by a draw, which is exact in rescaled time."""
    rest = np.random.default_rng(_COMPLETION_SEED).exponential(size=len(table))
    return floats(rest * table.censored - model.held_out(folds_of(table)).law_on(table)[1])


def _with_long_past(model: AdaptiveProcess, table: IntervalTable) -> tuple[AdaptiveProcess, float]:
    """The model with a gain from the long past if that pays, and the nats that it adds."""
    long_past, gained = fit_long_past(_held_out_rescaled(model, table), table.depth)
    if gained < _WORTH_KEEPING:
        return model, 0.0
    return replace(model, long_past=long_past), gained


def _note_missing(table: IntervalTable, design: Design) -> None:
    """Say how much of the recording each signal lacks."""
    rows, elapsed = table.even_moments(100_000)
    moments = Moments(
        table.windows, table.part[rows], table.opened[rows] + elapsed, design.lookahead
    )
    closed = table.opened + table.intervals
    spikes = Moments(table.windows, table.part, closed, design.lookahead)
    for name, kind in design.kinds.items():
        if share := 1 - moments.known({name: kind}).mean():
            lost = (~spikes.known({name: kind}) & ~table.censored).sum()
            warn(
                f"The input {name!r} is NaN or absent for {share * table.intervals.sum():.3g} s "
                f"({share:.1%} of the time, with {lost} spikes). That is left out in learning "
                "from the inputs."
            )
