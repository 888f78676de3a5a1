"""The third step: test the chosen model, and go on to others only if it fails."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pointproc._errors import InputError, collecting, warn
from pointproc.analysis.choice import CHANGING, STEADY, SWITCHING, Candidate, Choice, fitted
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
_MOST_TO_COMPARE, _MOST_FOR_A_GROSS_LOSS = 20_000, 1500  # intervals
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
    """`kept` is one of the other two, or a richer model. One that was not tested is None."""

    kept: CheckedModel
    plain: CheckedModel | None = None
    changing: CheckedModel | None = None  # the plain law with a changing rate
    has_tried_changing: bool = False


def check(choice: Choice, rng: np.random.Generator) -> Checked:
    """Keep the first model that passes, or else the one that leaves the least.

    A richer one is tried only if it predicts better, or the plain one is in doubt. So the search
    gives a sound neuron no further chance to fail, and a wrong model none to pass by fitting noise.
    """
    adaptive = _if_testable(choice.adaptive, SIMULATIONS, rng) if choice.is_clearly_better else None
    if adaptive and (choice.is_driven or not adaptive.has_failed):
        return Checked(adaptive)

    plain = tested(choice.plain or fitted(choice.estimator, choice.bare), SIMULATIONS, rng)
    if choice.may_search:
        if plain.checks.judgement.hinted and not choice.is_clearly_better:
            adaptive = _if_testable(choice.adaptive, SIMULATIONS, rng)
        if adaptive and not adaptive.has_failed:
            return Checked(adaptive, plain)
        if not plain.has_failed:
            return Checked(_least_misfit(plain, adaptive), plain)

    changing = with_changing_rate(choice, plain, choice.estimator, _COSTLY_SIMULATIONS, rng)
    if not choice.may_search or (changing and not changing.has_failed):
        kept = changing or plain
    else:
        switching = _if_testable(_switching(plain), _COSTLY_SIMULATIONS, rng)
        if switching and not switching.has_failed:
            kept = switching
        else:
            kept = _least_misfit(plain, adaptive, changing, switching)
    return Checked(kept, plain, changing, has_tried_changing=True)


def tested(candidate: Candidate, most_simulations: int, rng: np.random.Generator) -> CheckedModel:
    """With no simulations, its p-values are textbook ones."""
    _, model, train = candidate
    if n_tested(train) < FEWEST_TO_SIMULATE:
        most_simulations = 0
    checks = check_model(model, train, rng, most_simulations, until_clear=True)
    return CheckedModel(*candidate, checks)


def with_changing_rate(
    choice: Choice,
    plain: CheckedModel,
    law: Estimator,
    most_simulations: int,
    rng: np.random.Generator,
) -> CheckedModel | None:
    """That estimator's law with a changing rate, if the plain model is not stationary."""
    if plain.kind != STEADY or plain.checks.statuses["stationarity"] != FAILED:
        return None
    try:
        model = _changing(plain.model, choice.bare, law)
        return tested(Candidate(CHANGING, model, choice.bare), most_simulations, rng)
    except InputError as error:
        if not choice.may_search:  # else the adaptive model follows the change
            warn(f"The changing rate is not removed, so some memory may be drift. {error}")
        return None


def _if_testable(
    candidate: Candidate | None, most_simulations: int, rng: np.random.Generator
) -> CheckedModel | None:
    try:
        return candidate and tested(candidate, most_simulations, rng)
    except InputError as error:  # too few intervals, or simulations that cannot be fitted again
        warn(f"A richer model could not be tested, and was left out. {error}")
        return None


def _least_misfit(*tried: CheckedModel | None) -> CheckedModel:
    return min(filter(None, tried), key=lambda each: each.checks.judgement.misfit)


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


def _switching(plain: CheckedModel) -> Candidate | None:
    """Hidden states, if they predict better than the steady law."""
    if len(plain.train.intervals) < _FEWEST_FOR_STATES:
        return None
    with collecting():
        model = Switching().fit(plain.train)
    table = whole_table(plain.train, spread=True).thinned(_MOST_TO_COMPARE)
    # Both have seen these intervals, and the steady blend is the freer, so this favours it.
    lead = (log_scores(model, table) - log_scores(plain.model, table)).sum()
    return Candidate(SWITCHING, model, plain.train) if len(model.laws) > 1 and lead > 0 else None
