"""The default estimator: a blend of the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, cast

import numpy as np
from scipy import stats

from pointproc._errors import InputError, require_count, warn
from pointproc.estimators.auto.blend import Blend, Familiar, Stack
from pointproc.estimators.auto.marked import helpful_mark
from pointproc.estimators.background import Background
from pointproc.estimators.base import Estimator, TableEstimator, checked_table, with_origin
from pointproc.estimators.copula import CopulaEstimator
from pointproc.estimators.kernel.estimator import Kernel
from pointproc.estimators.mixture.censoring import (
    CompletingEstimator,
    completed,
    is_mostly_seen,
    parametric_law,
)
from pointproc.estimators.mixture.estimator import Mixture
from pointproc.estimators.mixture.fitting import MOST_ROWS, fit_mixture
from pointproc.estimators.mixture.process import MixtureProcess
from pointproc.estimators.registry import label_of, make_estimator, register_estimator
from pointproc.estimators.renewal import Renewal
from pointproc.estimators.whole_windows import many_are_cut
from pointproc.processes import IntensityProcess, MarkovISIProcess, RenewalProcess, require_markov
from pointproc.processes.laws import end_to_end, log_scores
from pointproc.trains import Train, Trials
from pointproc.trains.copies import for_tuning
from pointproc.trains.folds import FOLDS, blocks
from pointproc.trains.table import IntervalTable
from pointproc.trains.trials import trials_of_table
from pointproc.trains.whole import has_cut_waits, whole_table

DEFAULT_ORDER = 8
FEWEST_TO_BLEND = 60
MOST_TO_WEIGH = 10_000  # on which the weights are chosen
_ROWS_PER_ORDER = 20
_BACKGROUND = "background"
_MANY_SPIKES = 100
_IN_A_SKETCH = ("renewal mixture", "kernel", "nonparametric autoregressive copula")
_MOST_IN_A_SKETCH = 2000  # spikes
_TOO_FEW = (
    "Only {} intervals, too few to look for memory: this is a simple renewal model, which takes "
    "them as independent."
)


@register_estimator("auto")
@dataclass(frozen=True)
class Auto(CompletingEstimator[Blend]):
    """A blend of the other estimators, weighted by held-out likelihood (the default).

    The result has the smallest order that the data support, and shows its `members` and
    `weights`. With fewer than 60 intervals it is a parametric renewal law, with a warning.
    A train with inputs is handed on to `adaptive`, and so are aligned trials that have 100 spikes
    but so few intervals. One whose marks help is handed on to `etas`.

    Parameters
    ----------
    order
        The most past intervals that may count.
    include
        Further members, such as plugins: names or `Estimator` objects.
    """

    order: int = DEFAULT_ORDER
    include: Sequence[str | Estimator] = ()
    _fewest = 4
    _most_to_weigh = MOST_TO_WEIGH

    _subsets: ClassVar[dict[str, int]] = {
        "the blend's weights were chosen": MOST_TO_WEIGH,
        "its mixtures were fitted": MOST_ROWS,
    }

    def __post_init__(self) -> None:
        require_count("order", self.order)
        single = not isinstance(self.include, list | tuple)
        object.__setattr__(self, "include", (self.include,) if single else tuple(self.include))
        for name, member in self._included.items():
            if getattr(member, "order", 0) > self.order:
                raise InputError(f"{name} remembers more than order={self.order}; raise the order.")

    @property
    def _included(self) -> dict[str, Estimator]:
        return {f"+{label_of(member)}": member for member in map(make_estimator, self.include)}

    def _members(self, order: int) -> dict[str, Estimator]:
        members: dict[str, Estimator] = {
            "renewal": Renewal(),
            "renewal mixture": Mixture(0),
            "renewal kernel": Kernel(0),
        }
        if order >= 1:
            members |= {
                "kernel": Kernel(1),
                "copula": CopulaEstimator(),
                "nonparametric copula": CopulaEstimator(marginal="nonparametric"),
                "regression": Mixture(order, 1, price=4.0),
                "mixture": Mixture(order, "modes", price=3.0),
                "autoregressive copula": CopulaEstimator(order, "gaussian"),
                "nonparametric autoregressive copula": CopulaEstimator(
                    order, "gaussian", "nonparametric"
                ),
            }
        return members | self._included

    def stack(self, table: IntervalTable) -> Stack:
        """Every member's held-out scores, at every order."""
        some = for_tuning(table, self._most_to_weigh)
        order = self.order
        while order and len(some.rows_with(order)) < _ROWS_PER_ORDER * (order + 1):
            order -= 1
        return Stack.of(
            self._members(order), replace(some, windows=()) if some.has_inputs else some, order
        )

    def _suited_to(self, train: Train) -> Estimator:
        # Trials with almost no intervals have nothing for an interval law to learn from.
        sparse = self.order and has_few_intervals(train) and train.n_spikes >= _MANY_SPIKES
        driven = train.input_names or (sparse and isinstance(train, Trials) and train.aligned)
        if driven and not self.include:
            return make_estimator("adaptive", order=self.order)
        return self.for_marks(train) or self

    def for_marks(self, train: Train) -> Estimator | None:
        """ETAS, if the train has no inputs, and marks that help."""
        if self != Auto() or train.input_names or not train.parts[0].marks:
            return None

        def find() -> str | None:
            return helpful_mark(train, lambda train: self.weigh(train).model_for(train))

        mark = train.memo.get("helpful mark", find)
        return None if mark is None else make_estimator("etas", mark=mark)

    def fit(self, train: Train) -> Blend:
        return self.weigh(train).model_for(train)

    def weigh(self, train: Train) -> "BlendFit":
        """The blend for a train, whatever its inputs, with the scores that chose it."""
        if has_few_intervals(train):
            warn(_TOO_FEW.format(len(train.intervals)))
            return BlendFit(self, train, _simple(train, self), None)
        checked_table(train, self, self._fewest)
        table = completed(train)
        stack = self.stack(table) if len(table) >= FEWEST_TO_BLEND else None
        return BlendFit(self, train, self._on_windows(self._weighted(table, stack), train), stack)

    def _on_windows(self, blend: Blend, train: Train) -> Blend:
        """A blend is weighed on intervals that are partly drawn; the windows have the last word."""
        blend = self._with_silences(blend, train)
        whole = whole_table(train, spread=True)
        if not many_are_cut(whole) or is_mostly_seen(train.table) or self.include:
            return blend
        return max(blend, _simple(train, self), key=lambda law: log_scores(law, whole).sum())

    def refit_like(self, model: IntensityProcess, train: Train) -> IntensityProcess:
        if len(train.intervals) < self._fewest and has_cut_waits(train):
            return _simple(train, self)
        return super().refit_like(model, train)

    def jackknife(self, model: IntensityProcess, train: Train) -> list[IntensityProcess]:
        parts = train.parts
        if has_few_intervals(train) and len(parts) >= FOLDS:  # the evidence is in whole windows
            kept = [[p for k, p in enumerate(parts) if k % FOLDS != fold] for fold in range(FOLDS)]
            return [_simple(Trials(some), self) for some in kept]
        rests = (rest for rest, _ in blocks(completed(train)))
        return [self._fit_like(_with_new_mixture(cast(Blend, model), rest), rest) for rest in rests]

    def sketching(self) -> "Auto":
        return self if self.include else _Sketch(self.order)

    def _with_background(self, model: Blend, background: Background) -> Blend:
        rest = (1 - background.share) / (1 - model.weights[_BACKGROUND])
        weights = {name: weight * rest for name, weight in model.weights.items()}
        members = model.members | {_BACKGROUND: background}
        return replace(model, members=members, weights=weights | {_BACKGROUND: background.share})

    def _fit(self, table: IntervalTable) -> Blend:
        return self._weighted(table, self.stack(table) if len(table) >= FEWEST_TO_BLEND else None)

    def _weighted(
        self, table: IntervalTable, stack: Stack | None, order: int | None = None
    ) -> Blend:
        """The members at the stack's weights: for the order that it selects, or a lower one."""
        if stack is None:
            warn(_TOO_FEW.format(len(table)))
            return _blend({"renewal": Renewal(refractory=False)._fit(table)}, [1.0], table)
        weights = stack.weights(stack.selected_order if order is None else order)
        members = {
            name: stack.models[name].at_order(level)
            for name, level in map(stack.columns.__getitem__, weights)
        }
        model = _blend(members, list(weights.values()), table)
        return self._fit_like(model, table, anew=True) if len(table) > MOST_TO_WEIGH else model

    def _fit_like(self, model: Blend, table: IntervalTable, *, anew: bool = False) -> Blend:
        estimators = self._members(max(model.order, 1))
        members: dict[str, MarkovISIProcess] = {}
        *names, _ = model.members
        for name in names:
            member, estimator = model.members[name], estimators[name]
            if anew and isinstance(estimator, Kernel | Mixture):  # more data allow more detail
                members[name] = replace(estimator, order=member.order)._fit(table)
            elif isinstance(estimator, TableEstimator):
                members[name] = estimator._fit_like(member, table)
            else:
                members[name] = require_markov(estimator.refit_like(member, trials_of_table(table)))
        return _blend(members, [model.weights[name] for name in names], table)


@dataclass(frozen=True, eq=False)
class BlendFit:
    """What `auto` found. It has no `stack` of held-out scores if the intervals were too few."""

    estimator: Auto
    train: Train
    law: Blend
    stack: Stack | None

    def model_for(self, train: Train) -> Blend:
        """The law, as the estimator's fit to these spikes, with or without their inputs."""
        return with_origin(self.law, self.estimator, train, findings=self)

    def at_order(self, order: int) -> Blend:
        """The best blend of a lower order."""
        blend = self.estimator._weighted(completed(self.train), self.stack, order)
        return self.estimator._on_windows(blend, self.train)

    @cached_property
    def optimism(self) -> float:
        """The nats by which the law scores better on the train than it would on an unseen one."""
        is_too_short = len(self.train.intervals) < FEWEST_TO_BLEND
        if self.stack is None or is_too_short or len(self.train.table) > MOST_TO_WEIGH:
            return 0.0
        table = completed(self.train)
        held_out = self.stack.scores[self.law.order].mean()
        return float(max(log_scores(self.law, table).mean() - held_out, 0) * len(table))


@dataclass(frozen=True, repr=False)
class _Sketch(Auto):
    """A blend of the few members that are quickest to fit, and that between them do the most.

    It is fitted to an even sample of the recording.
    """

    _registered_name = "auto"
    _is_sketch = True
    _most_to_weigh = _MOST_IN_A_SKETCH

    def weigh(self, train: Train) -> BlendFit:
        return super().weigh(_some_trials_of(train))

    def jackknife(self, model: IntensityProcess, train: Train) -> list[IntensityProcess]:
        return super().jackknife(model, _some_trials_of(train))

    def _members(self, order: int) -> dict[str, Estimator]:
        members = super()._members(order)
        return {name: member for name, member in members.items() if name in _IN_A_SKETCH}

    def _fit_like(self, model: Blend, table: IntervalTable, *, anew: bool = False) -> Blend:
        return Auto(self.order)._fit_like(model, table, anew=anew)


def _some_trials_of(train: Train) -> Train:
    """Every so many, if they are many and hold many intervals."""
    stride = min(len(train.intervals) // _MOST_IN_A_SKETCH + 1, len(train.parts) // (4 * FOLDS))
    if stride < 2:
        return train
    return train.memo.get("some trials", lambda: Trials(train.parts[::stride]))


def _with_new_mixture(blend: Blend, table: IntervalTable) -> Blend:
    """EM hardly moves from a fit to all the data, so a jackknife must seek the components anew."""
    mixture = blend.members.get("renewal mixture")
    if not isinstance(mixture, MixtureProcess):
        return blend
    found = fit_mixture(table, 0, most=2 * mixture.marginal.shape[1] + 2)
    return replace(blend, members=blend.members | {"renewal mixture": found})


def has_few_intervals(train: Train) -> bool:
    """Whether the windows hold evidence, but too few intervals for a blend."""
    return has_cut_waits(train) and len(train.intervals) < FEWEST_TO_BLEND


def kept_steady(estimator: Estimator, train: Train) -> Estimator:
    """The estimator, held to an interval law where `auto` would hand sparse trials on."""
    # With so few intervals its law has order 0 in any case.
    if isinstance(estimator, Auto) and has_few_intervals(train):
        return replace(estimator, order=0, include=())
    return estimator


def _simple(train: Train, estimator: Estimator) -> Blend:
    """A parametric renewal law of the whole windows; a constant rate, if they hold no intervals."""
    table = whole_table(train, spread=True)
    if len(train.intervals) < 4 and train.n_spikes > 4:
        law: MarkovISIProcess = RenewalProcess(stats.expon(scale=table.mean_wait))
    else:
        checked_table(train, estimator, 4)
        law = parametric_law(table)
    waits = end_to_end(table, table.watched)[:-1]
    return _blend({"renewal": law}, [1.0], IntervalTable.of(np.maximum(waits, waits.mean() / 1e6)))


def _blend(
    members: dict[str, MarkovISIProcess], weights: list[float], table: IntervalTable
) -> Blend:
    background = Background.of(table.intervals)
    shares = np.r_[np.multiply(weights, (1 - background.share) / sum(weights)), background.share]
    members = members | {_BACKGROUND: background}
    return Blend(
        members, dict(zip(members, shares.tolist(), strict=True)), Familiar.of(table.intervals)
    )
