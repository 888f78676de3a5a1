"""What one input tells of the firing by itself, with nothing known of the neuron's own past."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pointproc._arrays import Floats
from pointproc._errors import collecting
from pointproc.covariates.candidates import usable_inputs
from pointproc.covariates.features import Feature
from pointproc.estimators.adaptive.selection import Choices, designed
from pointproc.estimators.adaptive.training_set import TrainingSet
from pointproc.processes import PoissonProcess
from pointproc.processes.driven.gain import GainSpec
from pointproc.processes.laws import log_scores
from pointproc.trains import Train
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import whole_table


@dataclass(frozen=True, eq=False)
class Alone:
    """Fits on a Poisson law. `chosen` are the features of the whole fit, which spare a search."""

    train: Train
    lookahead: float
    chosen: Sequence[Feature]
    is_flexible: bool

    @property
    def _table(self) -> IntervalTable:
        return whole_table(self.train, spread=True)

    @property
    def _law(self) -> PoissonProcess:
        return PoissonProcess(1 / self._table.mean_wait)

    @cached_property
    def _offered(self) -> tuple[dict[str, str], Choices]:
        with collecting():  # the whole fit has given these warnings
            kinds = usable_inputs(self.train)
            return kinds, Choices.of(self.train, kinds, self.lookahead)

    @cached_property
    def constant(self) -> Floats:
        """Each row's log likelihood under a constant rate."""
        return log_scores(self._law, self._table)

    def given(self, names: Collection[str]) -> Floats:
        """Each row's held-out log likelihood, given only these inputs or clocks."""
        kinds, offered = self._offered
        own = offered.only(names)
        if chosen := [feature for feature in self.chosen if feature.input in names and feature.lag]:
            own = own._replace(features=chosen)
        kinds = {name: kind for name, kind in kinds.items() if name in names}
        blank = GainSpec((), kinds, self._table.mean_wait, 0, self.lookahead)
        design = replace(designed([self._law], self._table, blank, own).design, kinds=kinds)
        if not design.owners:
            return self.constant
        training_set = TrainingSet.of(self._law, self._table, design)
        return self.constant + training_set.learned(flexible=self.is_flexible)[1]
