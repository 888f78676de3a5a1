"""The estimator for neurons with inputs, or with slow states."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, cast

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import collecting, require_count, require_number, warn
from pointproc._words import rounded
from pointproc.covariates.candidates import usable_inputs
from pointproc.covariates.points import TimePoints
from pointproc.estimators.adaptive.long_past import fit_long_past
from pointproc.estimators.adaptive.selection import Choices, designed
from pointproc.estimators.adaptive.training_set import MOST_SPIKES, MOST_SPIKES_TO_SCREEN
from pointproc.estimators.adaptive.variants import Variants
from pointproc.estimators.auto.estimator import DEFAULT_ORDER, FEWEST_TO_BLEND, MOST_TO_WEIGH, Auto
from pointproc.estimators.base import Estimator
from pointproc.estimators.mixture.censoring import completed
from pointproc.estimators.mixture.fitting import fit_mixture
from pointproc.estimators.mixture.lognormals import lognormals
from pointproc.estimators.registry import register_estimator
from pointproc.estimators.table_estimator import checked_table
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.processes import IntensityProcess, MarkovISIProcess, PoissonProcess, require_markov
from pointproc.processes.driven.bins import OF_WHOLE_PAST
from pointproc.processes.driven.gain import Gain, GainSpec
from pointproc.processes.driven.long_past import to_scores
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.processes.laws import end_to_end, law_on, log_scores
from pointproc.trains import SpikeTrain, Train, Trials
from pointproc.trains.folds import folds_of
from pointproc.trains.statistics import all_equal
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import has_cut_waits, whole_table

FEWEST_TO_LEARN = 40  # spikes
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
    variants: Variants | None = None  # those of the gain on a renewal law, if there was one


@register_estimator("adaptive")
@dataclass(frozen=True)
class Adaptive(Estimator):
    """An interval law's hazard, times gains learned from the inputs and from the long past.

    It finds how fast and how late each input acts, its nonlinearity and its interplay with the
    rest. It follows a wandering rate and regularity from the past alone. In aligned trials, the
    time within the trial is an input too, with a course of its own under each condition, and the
    neuron's excitability is followed from trial to trial.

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
        if train.n_spikes < FEWEST_TO_LEARN or len(train.intervals) >= FEWEST_TO_BLEND:
            checked_table(train, self, 4)
        driven = self.driven(train)
        return train.memo.get(("adaptive", self), lambda: self._with(driven, train))

    def _with(self, driven: Driven, train: Train) -> tuple[AdaptiveProcess, float]:
        table, auto = whole_table(train, spread=True), Auto(self.order)
        if driven.gain is not None and driven.gain.design.drivers:
            model, gained = _with_long_past(AdaptiveProcess(driven.law, driven.gain, None), table)
            return model, gained + float(driven.scores.sum())
        law = auto.steady_law(train)
        fits = [(AdaptiveProcess(law, None, None), 0.0)]
        if len(train.intervals) >= FEWEST_TO_BLEND:
            fits = [_at_best_order(auto, law, train)]
        if driven.gain is not None:  # it follows nothing but the neuron's own past
            model, gained = _with_long_past(AdaptiveProcess(driven.law, driven.gain, None), table)
            fits.append((model, gained + _lead_over(auto, law, driven, train)))
        return max(fits, key=lambda fit: fit[1])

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
        table, kinds = whole_table(train, spread=True), usable_inputs(train)
        nothing = Driven(_UNIT_LAW, None, np.zeros(len(table)), dict.fromkeys(kinds, np.nan))
        if train.n_spikes < FEWEST_TO_LEARN:
            if kinds:
                warn(
                    f"{train.n_spikes} spikes are too few to learn from the inputs, which takes "
                    f"{FEWEST_TO_LEARN}."
                )
            return nothing
        choices = Choices.of(train, kinds, self.lookahead)
        if not choices.features and not many_are_cut(table):
            return nothing
        blank = GainSpec((), kinds, table.mean_wait, n_own, self.lookahead)
        if _note_missing(table, blank) < FEWEST_TO_LEARN // 2:
            return nothing
        found = _driven_by(plain_laws(train, n_own), table, blank, choices)
        # In short windows there is little of the intervals' fine structure to be had.
        if found.gain is None or n_own < OF_WHOLE_PAST or many_are_cut(table):
            return found
        if len(train.intervals) < FEWEST_TO_BLEND:
            return found
        score = log_scores(found.law, table).sum() + found.scores.sum()
        # An in-sample fit is a quick and generous bound on what `auto` would score.
        quick = fit_mixture(completed(train), min(self.order, 2), "modes")
        if score > log_scores(quick, table).sum() + _MARGIN * train.n_spikes:
            return found
        auto = Auto(self.order)
        law = auto.steady_law(train)
        if _lead_over(auto, law, found, train) > _WORTH_KEEPING:
            return found
        return _driven_by([law], table, blank, choices)._replace(variants=found.variants)

    def scores_given_inputs(self, train: Train) -> tuple[Floats, AdaptiveProcess] | None:
        """Each scored row's held-out normal score, and the model that gives it; or None.

        That model knows the inputs, the time in the trial, the neuron's excitability and no spike
        but the last. There is none if those do nothing.
        """
        with collecting():
            variants = self.driven(train).variants
        if variants is None:
            return None
        model = AdaptiveProcess(variants.fit.law, variants.without_earlier_spikes(), None)
        return to_scores(_held_out_rescaled(model, whole_table(train, spread=True))), model

    def for_checking(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        return cast(AdaptiveProcess, model).held_out(folds_of(whole_table(train, spread=True)))

    def calibrating(self, model: IntensityProcess, train: Train) -> tuple[IntensityProcess, Train]:
        # The gain is checked where it was not fitted, so only the long past is fitted again.
        whole = cast(AdaptiveProcess, model)
        inner = AdaptiveProcess(_UNIT_LAW, None, whole.long_past)
        object.__setattr__(inner, "fit_origin", model.fit_origin)
        # One spike a second, so that each window holds about as many as the real one.
        if has_cut_waits(train):  # the windows are laid end to end
            return inner, SpikeTrain.trusted(np.arange(train.n_spikes + 1.0))
        counts = [len(part) for part in train.parts if len(part) > 1]
        parts = [SpikeTrain.trusted(np.arange(count + 0.0)) for count in counts]
        return inner, Trials(parts) if isinstance(train, Trials) else parts[0]

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        whole = cast(AdaptiveProcess, model)
        if whole.law is not _UNIT_LAW and whole.gain is None:
            whole = replace(
                whole, law=require_markov(Auto(self.order).refit_like(whole.law, train))
            )
        return _with_long_past(replace(whole, long_past=None), whole_table(train, spread=True))[0]


def plain_laws(train: Train, n_own: int) -> list[MarkovISIProcess]:
    """The laws on which a gain is tried, if it sees the first `n_own` columns of the own past."""
    poisson = PoissonProcess(1 / whole_table(train, spread=True).mean_wait)
    if not n_own or len(train.intervals) < FEWEST_TO_LEARN or all_equal(train.intervals):
        return [poisson]
    return [train.memo.get("smooth law", lambda: _smooth_law(train)), poisson]


def _smooth_law(train: Train) -> MarkovISIProcess:
    """A plain renewal law, which leaves the intervals' fine structure for the inputs to explain."""
    table, whole = train.spread_table, whole_table(train, spread=True)
    if many_are_cut(whole):
        return lognormals(table, whole, 2)
    return fit_mixture(completed(train), 0, components=2)


def _lead_over(auto: Auto, law: MarkovISIProcess, driven: Driven, train: Train) -> float:
    """The nats by which a driven law should predict unseen windows better than `auto`'s `law`."""
    table = whole_table(train, spread=True)
    own = log_scores(driven.law, table).sum() + driven.scores.sum()
    return float(own - log_scores(law, table).sum() + auto.flattery(law, train))


def _at_best_order(
    auto: Auto, law: MarkovISIProcess, train: Train
) -> tuple[AdaptiveProcess, float]:
    """The best model with a long past, and the nats by which it beats `law`.

    A drift passes for memory, so the long past may do better on a law of lower order.
    """
    table = whole_table(train, spread=True)
    own, own_gain = _with_long_past(AdaptiveProcess(law, None, None), table)
    is_long = len(table.scored) > MOST_TO_WEIGH
    if not law.order or (is_long and own.long_past is None):  # so many rows would show a drift
        return own, own_gain
    lower = {order: auto.steady_law(train, order) for order in range(min(law.order, 2))}
    laws = lower | {law.order: law}
    if is_long:  # held-out scores cover only a part, and its noise would be scaled up
        scores = {order: log_scores(each, table).sum() for order, each in laws.items()}
    else:
        filled = completed(train)
        scores = dict(enumerate(auto.stack(filled).scores.mean(axis=1) * len(filled)))
    fits = []
    for order, simpler in lower.items():
        model, gained = _with_long_past(AdaptiveProcess(simpler, None, None), table)
        fits.append((model, float(scores[order] - scores[law.order]) + gained))
    return max([*fits, (own, own_gain)], key=lambda fit: fit[1])


def _driven_by(
    laws: list[MarkovISIProcess], table: IntervalTable, blank: GainSpec, choices: Choices
) -> Driven:
    """The gain on the best of these laws, if there is one worth having."""
    fit = designed(laws, table, blank, choices)
    # In one long window, the long past follows excitability at far less cost.
    if fit.chosen.features or fit.chosen.plans or many_are_cut(table):
        gain, variants = Variants.of(table, fit)
        if variants.scores.sum() > _WORTH_KEEPING:
            return Driven(fit.law, gain, variants.scores, fit.p_values, variants)
    return Driven(fit.law, None, np.zeros(len(table)), fit.p_values)


def _held_out_rescaled(model: AdaptiveProcess, table: IntervalTable) -> Floats:
    """Of the scored rows, each open one completed by a draw, which is exact in rescaled time."""
    rows = table.scored
    rest = np.random.default_rng(_COMPLETION_SEED).exponential(size=len(rows))
    held_out = model.held_out(folds_of(table))
    return floats(rest * table.censored[rows] - law_on(held_out, table, rows)[1])


def _with_long_past(model: AdaptiveProcess, table: IntervalTable) -> tuple[AdaptiveProcess, float]:
    """The model with a gain from the long past if that pays, and the nats that it adds."""
    if table.whole:
        waits = end_to_end(table, -law_on(model.held_out(folds_of(table)), table)[1])[:-1]
        long_past, gained = fit_long_past(waits, np.arange(len(waits)))
    else:
        long_past, gained = fit_long_past(_held_out_rescaled(model, table), table.depth)
    if gained < _WORTH_KEEPING:
        return model, 0.0
    return replace(model, long_past=long_past), gained


def _note_missing(table: IntervalTable, design: GainSpec) -> int:
    """Say how much of the recording each signal lacks. It gives the spikes at which none is."""
    rows, elapsed = table.even_moments(100_000)
    points, fired = TimePoints(table, rows, elapsed, design.lookahead), np.flatnonzero(table.fired)
    spikes = TimePoints(table, fired, table.intervals[fired], design.lookahead)
    for name, kind in design.kinds.items():
        if share := 1 - points.known({name: kind}).mean():
            lost = (~spikes.known({name: kind})).sum()
            warn(
                f"The input {name!r} is NaN or absent for "
                f"{rounded(share * table.watched.sum(), 3)} s ({share:.1%} of the time, with "
                f"{lost} spikes). That is left out in learning "
                "from the inputs."
            )
    return int(spikes.known(design.kinds).sum())
