"""What each test returns; and from that a status, for each test and for a model as a whole."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pointproc._arrays import Floats, floats

LEVEL = 0.05
QUESTIONS = ("uniformity", "memory", "stationarity")  # that every model is asked
# Every question that a model may be asked, with the effect below which a fault changes a rate
# estimate by only a few percent. Those that would explain the others come first.
_NEGLIGIBLE = {
    "stationarity": 0.05,
    "rhythm": 0.05,
    "uniformity": 0.02,
    "memory": 0.05,
    "inputs": 0.05,
    "counts": 0.1,
    "simulation": 0.1,
}
_NEGLIGIBLE_IN_PAIRS = 0.05
PASSED, SMALL, FAILED, TOO_FEW = "passed", "detectable but small", "failed", "too few to tell"
NOT_STATIONARY = "not stationary"
FEWEST_TO_PASS = 100  # spikes; below this the tests miss even gross faults
_FEWEST_TO_FAIL = 50


class Outcome(NamedTuple):
    statistic: float
    p_value: float  # the textbook one
    evidence: float  # rises with the misfit, and under the null has the same tail at any length
    effect: float
    where: float = np.nan  # the lag, or the row, at which the misfit is largest


UNTESTABLE = Outcome(np.nan, np.nan, np.nan, np.nan)


def smallest_of(p_values: Floats) -> tuple[float, float]:
    """Šidák's p-value for the smallest of several, and its evidence."""
    smallest = float(np.clip(p_values.min(), 1e-300, 1 - 1e-16))
    return float(-np.expm1(len(p_values) * np.log1p(-smallest))), float(-np.log(smallest))


def either(first: Outcome, second: Outcome, share: float) -> Outcome:
    """One test from two, of which the first gets `share` of the false alarms."""
    if np.isnan(first.p_value) or np.isnan(second.p_value):
        return second if np.isnan(first.p_value) else first
    with np.errstate(divide="ignore"):
        of_first = np.log1p(-first.p_value) / share
        of_second = np.log1p(-second.p_value) / (1 - share)
    worse = first if of_first > of_second else second
    return worse._replace(p_value=float(-np.expm1(max(of_first, of_second))))


def ranks(values: Floats) -> np.ndarray:
    """From 0. Intervals were spread within their tick, so ties are no concern."""
    found = np.empty(len(values), np.int64)
    found[np.argsort(values)] = np.arange(len(values))
    return found


def rank_scores(values: Floats, degree: int) -> Floats:
    """Legendre polynomials 1 to `degree` of the ranks, in rows of mean 0 and variance 1."""
    scores = legendre.legvander((2 * ranks(values) + 1) / len(values) - 1, degree).T[1:]
    scores -= scores.mean(axis=1, keepdims=True)
    scores /= scores.std(axis=1, keepdims=True)
    return floats(scores)


def status(test: str, p_value: float, effect: float, n_spikes: int) -> str:
    """The result of one test."""
    if np.isnan(p_value) or (n_spikes < _FEWEST_TO_FAIL and p_value > 1e-4):
        return TOO_FEW
    if p_value >= LEVEL:
        return PASSED if n_spikes >= FEWEST_TO_PASS else TOO_FEW
    return SMALL if effect < _NEGLIGIBLE.get(test, _NEGLIGIBLE_IN_PAIRS) else FAILED


class Judgement(NamedTuple):
    """One verdict from all of a model's questions, at the 5% level in all."""

    status: str
    p_value: float
    statuses: dict[str, str]  # of each question that could be asked, corrected for their number
    left: list[str]  # those that find something
    hinted: list[str]  # those that would, if each were asked alone
    misfit: float  # the largest clear effect, in multiples of what is too small to matter

    def questions_with(self, result: str) -> list[str]:
        """The questions that have this result, with the one to look at first in front."""
        return [question for question, own in self.statuses.items() if own == result]

    @property
    def worst(self) -> str:
        """The status, or that the firing is not stationary, which is to be dealt with first."""
        return NOT_STATIONARY if self.statuses.get("stationarity") == FAILED else self.status


def judge(outcomes: Mapping[str, Outcome], n_spikes: int) -> Judgement:
    """Correct each question's p-value for their number, by Šidák's rule."""
    asked = {
        test: outcomes[test]
        for test in _NEGLIGIBLE
        if test in outcomes and not np.isnan(outcomes[test].p_value)
    }
    corrected = {test: 1 - (1 - found.p_value) ** len(asked) for test, found in asked.items()}
    statuses = {test: status(test, corrected[test], asked[test].effect, n_spikes) for test in asked}
    left = [test for test in asked if statuses[test] in (FAILED, SMALL)]
    if FAILED in statuses.values():
        result = FAILED
    elif n_spikes < FEWEST_TO_PASS or not asked:
        result = TOO_FEW
    else:
        result = SMALL if left else PASSED
    return Judgement(
        result,
        float(min(corrected.values(), default=np.nan)),
        statuses,
        left,
        hinted=[test for test, found in asked.items() if found.p_value < LEVEL],
        misfit=max((asked[test].effect / _NEGLIGIBLE[test] for test in left), default=0.0),
    )
