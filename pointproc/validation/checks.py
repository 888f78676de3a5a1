"""Running every test on a model, and calibrating the p-values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc._errors import InputError, warn
from pointproc._words import on_clock, unit_of_span
from pointproc.estimators.registry import estimator_of
from pointproc.numerics.monte_carlo import tail_probability
from pointproc.processes import IntensityProcess
from pointproc.processes.base import Traits
from pointproc.tables.dates import date_text
from pointproc.trains import Train
from pointproc.trains.observed import require_intervals
from pointproc.trains.table import IntervalTable
from pointproc.trains.whole import has_cut_waits, whole_table
from pointproc.validation import residuals, verdict
from pointproc.validation.bootstrap import Bootstrap, n_tested, was_fitted
from pointproc.validation.counts import Stray, counts
from pointproc.validation.independence import MOST_LAG, PAIR_TESTS, memory_left, pair_tests
from pointproc.validation.inputs_left import inputs_left
from pointproc.validation.likeness import beside_simulations, by_rank, likeness
from pointproc.validation.rhythm import rhythm
from pointproc.validation.stationarity import Change, drift, locate, should_be_steady
from pointproc.validation.verdict import Outcome, either

UNCALIBRATED = ("inputs", "counts", "rhythm")  # the tests whose p-values need no simulations
_LOOKS = (9, 14, 19, 29)  # the numbers of simulations after which the answer may be clear
_FEWEST_TO_FAIL = 19
_CLEAR_FAILURE = 0.001
# Fitting a steady law hardly changes these tests' null law, so a textbook p-value can clear them.
_UNMOVED_BY_A_FIT = ("memory beyond", "stationarity")
_CLEAR_BY_TEXTBOOK = 0.25


class Amount(NamedTuple):
    """How much was watched."""

    n_intervals: int
    n_tested: int  # spikes, less any that only opens its window
    n_spikes: int
    n_trials: int
    duration_s: float
    origin: datetime | None = None

    @classmethod
    def of(cls, train: Train) -> "Amount":
        """In a train."""
        return cls(
            n_intervals=len(train.intervals),
            n_tested=n_tested(train),
            n_spikes=train.n_spikes,
            n_trials=len(train.parts),
            duration_s=train.duration,
            origin=None if any(part.zero for part in train.parts) else train.origin,
        )

    def moment(self, time: float) -> str:
        """A time of the train, as its date if it has one."""
        if self.origin is not None:
            return date_text(self.origin, time, self.duration_s)
        length, unit = unit_of_span(self.duration_s)
        if unit not in ("days", "years"):
            return f"{on_clock(time, 3)} s"
        return f"{on_clock(time / length, 2)} {unit}"


@dataclass(frozen=True, eq=False)
class Checks:
    """What the tests found of a model on a train."""

    outcomes: dict[str, Outcome]
    change: Change
    stray: Stray
    input_left: str  # the input that is left the most, if any was tested
    compared: dict[str, Outcome]  # between simulations and the recording, if there were any
    trains: list[Train]  # those that were compared, with the recording first
    rescaled: IntervalTable
    amount: Amount
    tested: IntensityProcess  # the model, with any part that is cross-validated held out
    is_of_fitted_train: bool
    simulated: Bootstrap | None  # what calibrated the p-values

    @property
    def traits(self) -> Traits:
        """Those of the model."""
        return self.tested.model_traits

    @property
    def n_simulations(self) -> int:
        """How many were fitted again."""
        return len(self.simulated.fits) if self.simulated else 0

    @property
    def uniforms(self) -> Floats:
        """The rescaled waits, as numbers that are uniform from 0 to 1 if the model is right."""
        return floats(-np.expm1(-self.rescaled.intervals))

    @property
    def lag(self) -> int:
        """The lag at which most dependence is left."""
        return int(np.nan_to_num(self.outcomes["memory"].where))

    @property
    def too_silent(self) -> bool:
        """Whether the law's misfit is mostly in a few long silences."""
        return not np.isnan(self.outcomes["uniformity"].where)

    @cached_property
    def statuses(self) -> dict[str, str]:
        """The result of each test, by itself."""
        return {
            test: verdict.status(test, found.p_value, found.effect, self.amount.n_tested)
            for test, found in self.outcomes.items()
        }

    @cached_property
    def judgement(self) -> verdict.Judgement:
        """One verdict from all the questions."""
        return verdict.judge(self.outcomes, self.amount.n_tested)


def check_model(
    model: IntensityProcess,
    train: Train,
    rng: np.random.Generator,
    n_simulations: int,
    *,
    until_clear: bool = False,
    on_refit: Callable[[], None] = lambda: None,
) -> Checks:
    """Run every test. A model that was fitted to the train may be calibrated by simulations.

    With `until_clear`, they stop once the rest would hardly change the verdict. `on_refit` is
    called as each is fitted again and tested.
    """
    if not (is_cut := has_cut_waits(train)):
        require_intervals(train, 2, "validation")
    is_fitted = was_fitted(model, train)
    tested = model
    simulated = None
    if n_simulations and not model.model_traits.can_simulate:
        warn("This model cannot be simulated, so its p-values are textbook ones, and too kind.")
    elif n_simulations:
        estimator = estimator_of(model)
        tested = estimator.for_checking(model, train)
        simulated = Bootstrap(*estimator.calibrating(model, train), rng)
    outcomes, rescaled = _outcomes(tested, train, rng, with_silences=is_cut)
    if simulated is not None:
        looks = [look for look in _LOOKS if until_clear and look < n_simulations]
        outcomes = _calibrated(outcomes, simulated, [*looks, n_simulations], rng, is_cut, on_refit)

    # A fit changes the null law at the lags within its order, so those were calibrated apart.
    within = outcomes.pop("memory within")
    beyond = outcomes.pop("memory beyond")
    outcomes["memory"] = either(within, beyond, _lags_within(tested) / MOST_LAG)
    outcomes["stationarity"], change = locate(
        outcomes.pop("stationarity"), tested, train, rescaled, rng
    )

    # The rest are not calibrated. A fit can only make them a little too kind.
    left = ""
    if train.input_names:
        outcomes["inputs"], left = inputs_left(tested, train, rng)
    outcomes["counts"], stray = counts(rescaled, whole_table(train).mean_wait)
    outcomes["rhythm"] = rhythm(tested, train)
    amount = Amount.of(train)
    compared: dict[str, Outcome] = {}
    trains = []
    has_failed = verdict.judge(outcomes, amount.n_tested).status == verdict.FAILED
    if simulated is not None and not (until_clear and has_failed):
        trains = beside_simulations(model, train, rng)
        outcomes["simulation"], compared = likeness(trains)
        if model.model_traits.has_outbursts:
            outcomes["simulation"] = by_rank(outcomes["simulation"], model, trains, rng)
    return Checks(
        outcomes=outcomes,
        change=change,
        stray=stray,
        input_left=left,
        compared=compared,
        trains=trains,
        rescaled=rescaled,
        amount=amount,
        tested=tested,
        is_of_fitted_train=is_fitted,
        simulated=simulated,
    )


def _calibrated(
    outcomes: dict[str, Outcome],
    simulated: Bootstrap,
    looks: list[int],
    rng: np.random.Generator,
    with_silences: bool,
    on_refit: Callable[[], None],
) -> dict[str, Outcome]:
    """The outcomes with their p-values among the simulations', at the first look that is clear."""
    null: list[dict[str, Outcome]] = []
    for count in np.diff(looks, prepend=0).tolist():
        for train, fit in simulated.refits(count):
            of_refit, _ = _outcomes(fit, train, rng, with_silences=with_silences, simulated=True)
            null.append(of_refit)
            on_refit()
        p_values = {
            test: tail_probability(found.evidence, floats([each[test].evidence for each in null]))
            for test, found in outcomes.items()
        }
        if _is_clear(outcomes, p_values, len(null), simulated.truth.model_traits):
            break
    return {test: found._replace(p_value=p_values[test]) for test, found in outcomes.items()}


def _is_clear(
    textbook: dict[str, Outcome], p_values: dict[str, float], count: int, traits: Traits
) -> bool:
    """Whether one question has plainly failed, or all have passed.

    Once two simulations look worse than the data, 39 cannot give a p-value under 5% (Besag and
    Clifford, 1991, Biometrika 78:301).
    """
    asked = {
        test: p_value
        for test, p_value in p_values.items()
        if test not in PAIR_TESTS and not np.isnan(textbook[test].evidence)
    }
    if count >= _FEWEST_TO_FAIL and any(p_value < _CLEAR_FAILURE for p_value in asked.values()):
        return True

    def has_passed(test: str) -> bool:
        is_unmoved = traits.steady and test in _UNMOVED_BY_A_FIT
        if is_unmoved and textbook[test].p_value > _CLEAR_BY_TEXTBOOK:
            return asked[test] >= verdict.LEVEL
        return asked[test] >= 2 / (count + 1)

    return count >= _LOOKS[0] and all(map(has_passed, asked))


def _outcomes(
    model: IntensityProcess,
    train: Train,
    rng: np.random.Generator,
    *,
    with_silences: bool,
    simulated: bool = False,
) -> tuple[dict[str, Outcome], IntervalTable]:
    waits = residuals.rescaled_waits(model, train, rng, simulated=simulated)
    if not len(waits):
        order = model.model_traits.order
        raise InputError(f"No interval has {order} before it in its trial; lower the order.")
    table = replace(waits, intervals=-np.expm1(-waits.intervals))
    rows = table.rows_with(1)
    outcomes = {
        "uniformity": residuals.uniformity(waits.intervals, with_silences=with_silences),
        **pair_tests(table.intervals[rows - 1], table.intervals[rows]),
        "memory within": memory_left(table, range(1, _lags_within(model) + 1)),
        "memory beyond": memory_left(table, range(_lags_within(model) + 1, MOST_LAG + 1)),
        "stationarity": drift(should_be_steady(model, train, waits)),
    }
    return outcomes, waits


def _lags_within(model: IntensityProcess) -> int:
    """How many of the tested lags a fit can have taken dependence out of."""
    traits = model.model_traits
    return MOST_LAG if traits.whole_past else min(traits.order, MOST_LAG)
