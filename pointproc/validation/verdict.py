"""Test results in words."""

from math import ceil
from typing import NamedTuple

import numpy as np
import xarray as xr

from pointproc.processes.traits import Traits
from pointproc.trains import Train
from pointproc.validation.bootstrap import n_tested

LEVEL = 0.05
QUESTIONS = ("uniformity", "memory", "stationarity")
PASSED, SMALL, FAILED, TOO_FEW = "passed", "detectable but small", "failed", "too few to tell"
_FEWEST_TO_PASS = 100  # spikes; below this the tests miss even gross faults
_FEWEST_TO_FAIL = 50
_TOO_SILENT = "the neuron is silent for longer than the model allows"
# Effects below these change a rate estimate by less than a few percent.
_NEGLIGIBLE = {"uniformity": 0.02}
_NEGLIGIBLE_CORRELATION = 0.05


class Amount(NamedTuple):
    """How much was watched."""

    n_tested: int  # spikes, less any that only opens its window
    n_spikes: int
    n_trials: int
    duration_s: float

    @classmethod
    def of(cls, train: Train) -> "Amount":
        return cls(n_tested(train), train.n_spikes, len(train.parts), train.duration)

    @property
    def too_little(self) -> str:
        """The sentence for a verdict that cannot be given."""
        return (
            f"Too few to tell: {self.n_spikes} spikes in {self.duration_s:.3g} s cannot show "
            "whether a model is right."
        )

    @property
    def enough(self) -> str:
        """What would be enough, at this rate."""
        needed = f"Record longer: about {_FEWEST_TO_PASS} spikes are needed"
        if not 0 < self.n_tested < _FEWEST_TO_PASS:
            return f"{needed}."
        growth = (_FEWEST_TO_PASS + 1) / self.n_tested
        seconds = f"{float(f'{self.duration_s * growth:.2g}'):g} s"
        if self.n_trials == 1:
            return f"{needed}, which at this rate take {seconds}."
        trials = ceil(self.n_trials * growth)
        return f"{needed}, which at this rate take {seconds}, or {trials} trials."


class Context(NamedTuple):
    """What the words need besides the numbers."""

    amount: Amount
    lag: int
    change: str
    traits: Traits
    input_left: str
    too_silent: bool  # whether the law's misfit is mostly in a few long silences


def status(test: str, p_value: float, effect: float, n_spikes: int) -> str:
    if np.isnan(p_value) or (n_spikes < _FEWEST_TO_FAIL and p_value > 1e-4):
        return TOO_FEW
    if p_value >= LEVEL:
        return PASSED if n_spikes >= _FEWEST_TO_PASS else TOO_FEW
    return SMALL if effect < _NEGLIGIBLE.get(test, _NEGLIGIBLE_CORRELATION) else FAILED


def next_step(test: str, results: dict[str, str], context: Context) -> str:
    result = results[test]
    if result == PASSED:
        return "Nothing to do."
    if result == TOO_FEW:
        return context.amount.enough
    if result == SMALL:
        return "The misfit is real but too small to matter for most uses; report its size."
    if test == "inputs":
        if context.traits.flexible and context.traits.whole_past:
            return f"More data would let the model learn more of {context.input_left}."
        return f"Fit {context.input_left} too (estimator 'adaptive')."
    if test != "stationarity" and results["stationarity"] == FAILED:
        return "Deal with the change in the firing first: it alone can fail this test."
    if test == "uniformity" and context.too_silent:
        return (
            "Look at the silent stretches: give what silences the neuron as an input, or cut out "
            "the time in which it was not recorded."
        )
    if test == "uniformity" and context.traits.flexible:
        return "Check the spike sorting, and take the hazard's fine shape as approximate."
    if test == "memory" and context.traits.flexible:
        return (
            f"Something at lag {context.lag} escapes the model: raise order if it was capped, look "
            "for a stimulus or a rhythm, and take the memory found as a lower bound."
        )
    if test == "uniformity":
        return "Fit a more flexible law (estimator 'auto'), and check the spike sorting."
    if test == "stationarity":
        if context.traits.changing_rate or context.traits.whole_past:
            return "More than the rate changes: cut the recording there, and fit each part."
        return "Fit the changing rate too (estimator 'modulated'), or cut the recording there."
    if test == "memory" and context.traits.whole_past:
        return f"Give the model a term for what happened {context.lag} spikes back."
    if test == "memory" and context.lag > context.traits.order:
        return (
            f"Allow order {context.lag} or more, after ruling out drift, which looks like memory."
        )
    if test == "memory":
        return "Allow a higher order or a more flexible dependence (estimator 'auto')."
    return "Successive rescaled intervals are dependent; see the memory test."


def worst(results: dict[str, str]) -> str:
    """The three answers as one."""
    if results["stationarity"] == FAILED:
        return "not stationary"
    return next(kind for kind in (FAILED, TOO_FEW, SMALL, PASSED) if kind in results.values())


def _faults(change: str, lag: int, input_left: str, too_silent: bool) -> dict[str, str]:
    return {
        "stationarity": f"the firing changes {change}",
        "uniformity": _TOO_SILENT if too_silent else "the fitted interval law is off",
        "memory": f"dependence is left at lag {lag}",
        "inputs": f"some of {input_left} is left unexplained",
    }


def overall(results: dict[str, str], context: Context) -> str:
    """One or two sentences, with a changing law first because it explains the rest."""
    faults = _faults(context.change, context.lag, context.input_left, context.too_silent)
    failed, small = (
        [faults[q] for q in faults if results.get(q) == kind] for kind in (FAILED, SMALL)
    )
    if results["stationarity"] == FAILED:
        return f"Not stationary: {faults['stationarity']}."
    if failed:
        return f"The model misses something: {'; '.join(failed)}."
    if any(results[question] == TOO_FEW for question in QUESTIONS):
        return context.amount.too_little
    if small:
        return (
            f"Good enough for most uses. Detectable, but too small to matter: {'; '.join(small)}."
        )
    steady = (
        "nothing but the rate changes" if context.traits.changing_rate else "the firing is steady"
    )
    if context.traits.whole_past:
        steady = "it holds over the whole recording"
    return f"The model passed: its interval law fits, no dependence is left, and {steady}."


class Judgement(NamedTuple):
    """One verdict from all of a model's questions, at the 5% level in all."""

    status: str
    p_value: float
    misfit: float  # the largest clear effect, in multiples of what is too small to matter
    is_doubted: bool  # whether any one question, asked alone, finds something
    words: str
    next_step: str


_SIZES = {
    "uniformity": "by up to {:.1%} in a predicted chance",
    "memory": "a correlation of {:.2f}",
    "inputs": "a correlation of {:.2f}",
    "stationarity": "of size {:.2f}",
}


def judgement(checks: xr.Dataset) -> Judgement:
    """Correct each question's p-value for their number, and say what is left and how large."""
    about = checks.attrs
    amount = Amount._make(about[name] for name in Amount._fields)
    count = amount.n_tested
    columns = (
        checks.variables[key].values.tolist()
        for key in ("test", "p_value", "effect_size", "next_step")
    )
    asked = {
        test: row
        for test, *row in zip(*columns, strict=True)
        if test in _SIZES and row[0] == row[0]
    }
    corrected = {test: 1 - (1 - row[0]) ** len(asked) for test, row in asked.items()}
    results = {test: status(test, corrected[test], asked[test][1], count) for test in asked}
    faults = _faults(
        about["change"], about["memory_lag"], about.get("input_left", ""), about["too_silent"]
    )
    found = [test for test in faults if results.get(test) in (FAILED, SMALL)]
    sizes = {
        test: asked[test][1] / _NEGLIGIBLE.get(test, _NEGLIGIBLE_CORRELATION) for test in found
    }
    measures = _SIZES | (
        {"uniformity": "{:.1%} of the expected spikes"} if about["too_silent"] else {}
    )
    left = "; ".join(f"{faults[test]} ({measures[test].format(asked[test][1])})" for test in found)
    if FAILED in results.values():
        first = next(test for test in found if results[test] == FAILED)
        result, words, step = FAILED, f"No model passed. What is left: {left}.", asked[first][2]
    elif count < _FEWEST_TO_PASS or not asked:
        result, words, step = TOO_FEW, amount.too_little, amount.enough
    elif found:
        result, words = (
            SMALL,
            f"Good enough for most uses. Detectable, but too small to matter: {left}.",
        )
        step = "Use the model, and report the size of what is left."
    else:
        result, words = PASSED, "The model passed: nothing is left in its residuals."
        if alone := [faults[test] for test, row in asked.items() if row[0] < LEVEL]:
            words = (
                f"The model passed. Taken alone, a test hints that {' and '.join(alone)}, but "
                f"among {len(asked)} tests that can be chance."
            )
        step = "Use the model: pp.best_model gives it."
    doubted = any(row[0] < LEVEL for row in asked.values())
    p_value = min(corrected.values(), default=np.nan)
    return Judgement(result, p_value, max(sizes.values(), default=0.0), doubted, words, step)
