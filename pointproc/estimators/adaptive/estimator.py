"""The estimator for neurons with inputs, or with slow states."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import require_count, require_number, warn
from pointproc.estimators.adaptive.candidates import candidates, usable_inputs
from pointproc.estimators.adaptive.cells import OF_WHOLE_PAST
from pointproc.estimators.adaptive.features import Feature, Moments
from pointproc.estimators.adaptive.gain import Design, Gain
from pointproc.estimators.adaptive.learning import Lesson, folds_of, screened
from pointproc.estimators.adaptive.long_past import fit_long_past
from pointproc.estimators.adaptive.process import AdaptiveProcess
from pointproc.estimators.auto.estimator import DEFAULT_ORDER, FEWEST_TO_BLEND, Auto
from pointproc.estimators.base import Estimator
from pointproc.estimators.mixture.censoring import completed
from pointproc.estimators.mixture.fitting import fit_mixture
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.table_estimator import checked_table
from pointproc.processes import IntensityProcess, MarkovISIProcess, PoissonProcess, require_markov
from pointproc.trains import Train, Trials
from pointproc.trains.table import IntervalTable

_MARGIN = 0.03  # nats per interval
_WORTH_KEEPING = 2.0  # nats in all
_COMPLETION_SEED = 0x5107_9A57
_UNIT_LAW = PoissonProcess(1.0)


class Driven(NamedTuple):
    """An interval law with its gain, and what was learnt on the way."""

    law: MarkovISIProcess
    gain: Gain | None
    lesson: Lesson | None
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

    def __post_init__(self) -> None:
        require_count("order", self.order)
        require_number("lookahead", self.lookahead, 0)

    def fit(self, train: Train) -> AdaptiveProcess:
        table = checked_table(train, self, 4)
        driven = self.driven(train)
        if driven.gain is not None:
            return _with_long_past(AdaptiveProcess(driven.law, driven.gain, None), table)[0]
        auto = Auto(self.order)
        law = auto.fit_table(table)
        if len(table) < FEWEST_TO_BLEND:
            return AdaptiveProcess(law, None, None)
        # A drift passes for memory, so the long past may do better on a law of lower order.
        held_out = auto.stack(completed(table)).scores.mean(axis=1) * len(table)
        fits = []
        for order in sorted({0, min(1, law.order), law.order}):
            lower = law if order == law.order else auto.fit_table(table, order)
            model, gained = _with_long_past(AdaptiveProcess(lower, None, None), table)
            fits.append((held_out[order] + gained, model))
        return max(fits, key=lambda fit: fit[0])[1]

    def driven(self, train: Train, n_own: int = OF_WHOLE_PAST) -> Driven:
        """The gain from the inputs, given the first `n_own` columns of the neuron's own past."""
        return train.memo.get(("driven", self, n_own), lambda: self._driven(train, n_own))

    def _driven(self, train: Train, n_own: int) -> Driven:
        table, kinds = train.spread_table, usable_inputs(train)
        features = candidates(train, kinds)
        nothing = Driven(_UNIT_LAW, None, None, np.zeros(len(table)), dict.fromkeys(kinds, np.nan))
        if not features or len(table) < FEWEST_TO_BLEND:
            if kinds:
                warn(f"{len(table)} intervals are too few to learn from the inputs.")
            return nothing
        blank = Design((), kinds, float(table.complete.mean()), n_own, self.lookahead)
        _note_missing(table, blank)
        # A smooth law leaves the fine structure of the intervals for the inputs to explain.
        whole = completed(table)
        found = _driven_by(fit_mixture(whole, 0, components=2), table, blank, features)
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

    def for_checking(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        return cast(AdaptiveProcess, model).held_out(folds_of(train.spread_table))

    def calibrating(self, model: IntensityProcess, train: Train) -> tuple[IntensityProcess, Train]:
        # The gain is checked where it was not fitted, so only the long past is fitted again.
        whole = cast(AdaptiveProcess, model)
        inner = AdaptiveProcess(_UNIT_LAW, None, whole.long_past)
        object.__setattr__(inner, "fit_origin", model.fit_origin)
        parts = [
            part.trusted_intervals(np.ones(len(part) - 1)) for part in train.parts if len(part) > 1
        ]
        return inner, Trials(parts) if isinstance(train, Trials) else parts[0]

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        whole = cast(AdaptiveProcess, model)
        if whole.law is not _UNIT_LAW and whole.gain is None:
            whole = replace(
                whole, law=require_markov(Auto(self.order).refit_like(whole.law, train))
            )
        return _with_long_past(replace(whole, long_past=None), train.spread_table)[0]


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
            return Driven(law, gain, lesson, scores, p_values)
    return Driven(law, None, None, np.zeros(len(table)), p_values)


def _with_long_past(model: AdaptiveProcess, table: IntervalTable) -> tuple[AdaptiveProcess, float]:
    """The model with a gain from the long past if that pays, and the nats that it adds."""
    rescaled = -model.held_out(folds_of(table)).law_on(table)[1]
    rest = np.random.default_rng(_COMPLETION_SEED).exponential(size=len(table))
    long_past, gained = fit_long_past(rescaled + rest * table.censored, table.depth)
    if gained < _WORTH_KEEPING:
        return model, 0.0
    return replace(model, long_past=long_past), gained


def _note_missing(table: IntervalTable, design: Design) -> None:
    """Say how much of the recording each signal lacks."""
    ends = np.cumsum(table.intervals)
    along = (np.arange(100_000) + 0.5) * ends[-1] / 100_000
    rows = ends.searchsorted(along)
    times = table.opened[rows] + table.intervals[rows] - (ends[rows] - along)
    moments = Moments(table.windows, table.part[rows], times, design.lookahead)
    closed = table.opened + table.intervals
    spikes = Moments(table.windows, table.part, closed, design.lookahead)
    for name, kind in design.kinds.items():
        if share := 1 - moments.known({name: kind}).mean():
            lost = (~spikes.known({name: kind}) & ~table.censored).sum()
            warn(
                f"The input {name!r} is NaN or absent for {share * ends[-1]:.3g} s ({share:.1%} of "
                f"the time, with {lost} spikes). That is left out in learning from the inputs."
            )
