"""The third step: test the chosen model, and go on to others only if it fails."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pointproc._errors import InputError, collecting, warn
from pointproc.analysis.choice import CHANGING, STEADY, SWITCHING, Candidate, Choice
from pointproc.estimators import Estimator, Mixture, Modulated, Switching
from pointproc.estimators.base import is_sketch
from pointproc.processes import IntensityProcess
from pointproc.processes.laws import log_scores
from pointproc.trains import Train
from pointproc.trains.whole import whole_table
from pointproc.validation.bootstrap import FEWEST_TO_SIMULATE, SIMULATIONS, n_tested
from pointproc.validation.checks import Checks, check_model
from pointproc.validation.verdict import FAILED

_COSTLY_SIMULATIONS = 19  # of a model that is slow to fit again
_MOST_TO_COMPARE, _MOST_FOR_A_GROSS_LOSS = 20_000, 4000  # intervals
_FEWEST_FOR_STATES = 100  # intervals
_WORSE_NATS, _FAR_WORSE_NATS = 0.05, 0.2  # for each interval


class CheckedModel(NamedTuple):
    """A candidate with its checks."""

    kind: str
    model: IntensityProcess
    train: Train
    checks: Checks

    @property
    def has_failed(self) -> bool:
        """Whether it fails, once the number of questions is allowed for."""
        return self.checks.judgement.status == FAILED


@dataclass(frozen=True)
class Checked:
    """`kept` is one of the other two, or a richer model."""

    kept: CheckedModel
    plain: CheckedModel
    changing: CheckedModel | None  # the plain law with a changing rate, if it is not stationary


def check(choice: Choice, rng: np.random.Generator) -> Checked:
    """Keep the first model that passes, or else the one that leaves the least.

    Only a model that might be kept is calibrated by simulation. A richer one is tried only if it
    predicts better, or the plain one is in doubt. So the search gives a sound neuron no further
    chance to fail, and a wrong model none to pass by fitting noise.
    """
    search = _Search(choice, rng)
    adaptive = search.adaptive if choice.is_clearly_better else None
    if adaptive and (choice.is_driven or not adaptive.has_failed):
        return search.ending_with(adaptive, search.tested(choice.plain, 0))
    plain = search.tested(choice.plain, SIMULATIONS)
    if not choice.may_search:
        return search.ending_with(search.changing(plain) or plain, plain)
    tried = [plain]
    for tested in search.richer(plain):
        if not tested.has_failed:
            return search.ending_with(tested, plain)
        tried.append(tested)
    return search.ending_with(min(tried, key=lambda each: each.checks.judgement.misfit), plain)


@dataclass
class _Search:
    """Each model is fitted and tested when it is first asked for."""

    choice: Choice
    rng: np.random.Generator
    _has_tried_changing: bool = False
    _changing: CheckedModel | None = None

    @cached_property
    def adaptive(self) -> CheckedModel | None:
        return self._if_testable(self.choice.adaptive, SIMULATIONS)

    def changing(self, plain: CheckedModel) -> CheckedModel | None:
        """The plain law with a changing rate, as a model that might be kept."""
        estimator = self.choice.estimator
        self._changing = self._with_changing_rate(plain, estimator, _COSTLY_SIMULATIONS)
        self._has_tried_changing = True
        return self._changing

    def richer(self, plain: CheckedModel) -> Iterator[CheckedModel]:
        """The models that are worth a try, given what the plain one leaves."""
        if (plain.checks.judgement.hinted or self.choice.is_clearly_better) and self.adaptive:
            yield self.adaptive
        if plain.has_failed:
            if changing := self.changing(plain):
                yield changing
            if switching := self._if_testable(_switching(self.choice.plain), _COSTLY_SIMULATIONS):
                yield switching

    def ending_with(self, kept: CheckedModel, plain: CheckedModel) -> Checked:
        """The result. A changing rate that was never in the running is only sketched."""
        if self._has_tried_changing:
            return Checked(kept, plain, self._changing)
        sketch = self._with_changing_rate(plain, self.choice.estimator.sketching(), 0)
        return Checked(kept, plain, sketch)

    def tested(self, candidate: Candidate, most_simulations: int) -> CheckedModel:
        """With no simulations, its p-values are textbook ones."""
        if n_tested(candidate.train) < FEWEST_TO_SIMULATE:
            most_simulations = 0
        _, model, train = candidate
        checks = check_model(model, train, self.rng, most_simulations, until_clear=True)
        return CheckedModel(*candidate, checks)

    def _if_testable(
        self, candidate: Candidate | None, most_simulations: int
    ) -> CheckedModel | None:
        try:
            return candidate and self.tested(candidate, most_simulations)
        except InputError as error:  # too few intervals, or simulations that cannot be fitted again
            warn(f"A richer model could not be tested, and was left out. {error}")
            return None

    def _with_changing_rate(
        self, plain: CheckedModel, law: Estimator, most: int
    ) -> CheckedModel | None:
        if plain.kind != STEADY or plain.checks.statuses["stationarity"] != FAILED:
            return None
        bare = plain.train.without_inputs()
        try:
            return self.tested(Candidate(CHANGING, _changing(plain.model, bare, law), bare), most)
        except InputError as error:
            if not self.choice.may_search:  # else the adaptive model follows the change
                warn(f"The changing rate is not removed, so some memory may be drift. {error}")
            return None


def _changing(steady: IntensityProcess, train: Train, estimator: Estimator) -> IntensityProcess:
    """The model with a changing rate, unless stretching time does more harm than good."""
    some = whole_table(train, spread=True).thinned(_MOST_FOR_A_GROSS_LOSS)

    def loss(plain: IntensityProcess, changing: IntensityProcess) -> float:
        return float(np.clip(log_scores(plain, some) - log_scores(changing, some), -20, 20).mean())

    # A quick law shows a smeared comb before a costly one is fitted to it.
    quick = Mixture(0)
    if (
        is_sketch(estimator)
        or loss(quick.fit(train), Modulated(quick).fit(train)) < _FAR_WORSE_NATS
    ):
        model = Modulated(estimator).fit(train)
        if loss(steady, model) <= _WORSE_NATS:
            return model
    raise InputError(
        "A clock of changing speed fits worse than a steady one, as it does for a cell locked to "
        "a rhythm; the estimator 'adaptive' follows such a change."
    )


def _switching(plain: Candidate) -> Candidate | None:
    """Hidden states, if they predict better than the steady law."""
    if len(plain.train.intervals) < _FEWEST_FOR_STATES:
        return None
    with collecting():
        model = Switching().fit(plain.train)
    table = whole_table(plain.train, spread=True).thinned(_MOST_TO_COMPARE)
    # Both have seen these intervals, and the steady blend is the freer, so this favours it.
    lead = (log_scores(model, table) - log_scores(plain.model, table)).sum()
    return Candidate(SWITCHING, model, plain.train) if len(model.laws) > 1 and lead > 0 else None
