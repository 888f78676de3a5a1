"""A driven fit made again with less to look at, which tells what the rest was worth.

Each variant keeps what the fit has chosen, and is scored on folds that it has not seen.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from pointproc._arrays import Floats
from pointproc.estimators.adaptive.fields import Exposure, fit_fields
from pointproc.estimators.adaptive.plans import recovery_plans
from pointproc.estimators.adaptive.selection import (
    Choices,
    Designed,
    designed,
    rough_fields,
    with_features,
    with_fields,
    with_history,
)
from pointproc.estimators.adaptive.training_set import TrainingSet
from pointproc.processes import MarkovISIProcess, PoissonProcess
from pointproc.processes.driven.bins import OF_INTERVAL, OF_WHOLE_PAST
from pointproc.processes.driven.gain import Gain, GainSpec
from pointproc.processes.driven.history import SpikeHistory
from pointproc.processes.laws import log_scores
from pointproc.trains.folds import standard_error
from pointproc.trains.table import IntervalTable

# Hidden layers are fitted again only if they gave this share of the gain, and two standard errors.
_NOTABLE_SHARE = 0.1
# A field is nonlinear already, so where there is no filter they must give this many nats a row too.
_NOTABLE_BESIDE_FIELDS = 0.02


@dataclass(frozen=True, eq=False)
class Variants:
    """Those of a fit on a renewal law, whose gain had these held-out `scores` over that law."""

    table: IntervalTable
    fit: Designed
    scores: Floats
    log_linear_scores: Floats  # the same, without hidden layers

    @classmethod
    def of(cls, table: IntervalTable, fit: Designed) -> tuple[Gain, "Variants"]:
        """Learn a design's gain."""
        training_set = TrainingSet.of(fit.law, table, fit.design)
        gain, scores = training_set.learned()
        return gain, cls(table, fit, scores, training_set.learned(flexible=False)[1])

    @classmethod
    def of_own_past(cls, law: MarkovISIProcess, table: IntervalTable) -> "Variants":
        """For a neuron that no input drives."""
        blank = GainSpec((), {}, table.mean_wait, OF_WHOLE_PAST, 0.0)
        return cls.of(table, designed([law], table, blank, Choices([], [])))[1]

    @cached_property
    def is_flexible(self) -> bool:
        """Whether the variants have hidden layers."""
        lead = self.scores - self.log_linear_scores
        least = max(_NOTABLE_SHARE * self.scores.mean(), 2 * standard_error(lead))
        if not any(feature.lag for feature in self.fit.chosen.features):
            least = max(least, _NOTABLE_BESIDE_FIELDS)
        return bool(lead.mean() > least)

    def whole(self) -> Floats:
        """Each row's log likelihood with everything in view, as the variants are fitted."""
        gained = self.scores if self.is_flexible else self.log_linear_scores
        return log_scores(self.fit.law, self.table) + gained

    def without(self, name: str, *, hides_clock: bool = False) -> Floats:
        """Each row's log likelihood without an input or a clock."""
        return self._with(self.fit.chosen.without(name), hides_clock=hides_clock)

    def own_past_alone(self) -> Floats:
        """Each row's log likelihood without any input or clock."""
        return self._with(Choices([], []), hides_clock=False)

    def _with(self, chosen: Choices, *, hides_clock: bool) -> Floats:
        blank = self._blank
        design = with_history(blank, rough_fields(chosen.plans, self.table, blank), self.table)
        plans = [*chosen.plans, *recovery_plans(self.table)]
        fields = [field for _, field in fit_fields(plans, cast(Exposure, self.fit.given_past))]
        design = with_features(with_fields(design, fields), chosen.features)
        return self._scored(self.fit.law, self._hiding_clock(design) if hides_clock else design)

    def hiding_clock(self) -> Floats:
        """As `whole`, but the neuron's own past is kept from telling the time in a window."""
        return self._scored(self.fit.law, self._hiding_clock(self.fit.design))

    def without_own_past(self) -> Floats:
        """Each row's log likelihood given the inputs alone."""
        design = replace(self._blank, n_own=0, features=self._history.excitability.drive.fields)
        law = PoissonProcess(1 / self.table.mean_wait)
        return self._scored(law, with_features(design, self.fit.chosen.features))

    def without_earlier_spikes(self) -> Gain:
        """The gain that knows the inputs, the slow excitability, and no spike but the last."""
        drive = self._history.excitability.drive
        history = SpikeHistory.suiting(self.table, drive, fast=False)
        features = (*self.fit.design.features, *drive.fields)
        history = replace(history, meets_drive=self._history.meets_drive)
        design = replace(self.fit.design, features=features, n_own=OF_INTERVAL, history=history)
        return TrainingSet.of(self.fit.law, self.table, design).learned(flexible=self.is_flexible)[
            0
        ]

    @property
    def _history(self) -> SpikeHistory:
        return cast(SpikeHistory, self.fit.design.history)

    @property
    def _blank(self) -> GainSpec:
        return replace(self.fit.design, features=(), history=None)

    def _hiding_clock(self, design: GainSpec) -> GainSpec:
        longest = max(window.duration for window in self.table.windows)
        history = cast(SpikeHistory, design.history).hiding_clock(longest)
        return replace(design, history=history, hides_clock=True)

    def _scored(self, law: MarkovISIProcess, design: GainSpec) -> Floats:
        # Every variant needs the same inputs, so that all are scored on the same points.
        design, gained = replace(design, kinds=self.fit.design.kinds), np.zeros(len(self.table))
        if design.owners:
            gained = TrainingSet.of(law, self.table, design).learned(flexible=self.is_flexible)[1]
        return log_scores(law, self.table) + gained
