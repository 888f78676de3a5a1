"""A model's checks in words."""

from math import ceil, isnan

from pointproc._words import (
    duration_text,
    listed,
    on_clock,
    rate_text,
    rhythm_text,
    rounded,
    span_in_words,
)
from pointproc.validation.checks import Amount, Checks
from pointproc.validation.likeness import COUNT
from pointproc.validation.stationarity import ACROSS_TRIALS, NOWHERE, WITHIN_TRIALS, Change
from pointproc.validation.verdict import (
    FAILED,
    FEWEST_TO_PASS,
    LEVEL,
    NOT_STATIONARY,
    PASSED,
    SMALL,
    TOO_FEW,
)

TOO_KIND = "textbook p-values on the data that the model was fitted to, which are too kind"
_GOOD_ENOUGH = "Good enough for most uses. Detectable, but too small to matter"
_WHY_UNTESTED = {  # though there are enough spikes
    "rhythm": "It needs the trials' times in the recording: cut them from it with --align.",
    "inputs": "It needs an input that varies, and is known at the spikes.",
}


def method(checks: Checks) -> str:
    """Where the p-values come from."""
    if checks.simulated is not None:
        return f"calibrated by {checks.n_simulations} simulations from the model, each fitted again"
    return TOO_KIND if checks.is_of_fitted_train else "textbook p-values"


def too_little(amount: Amount) -> str:
    """The sentence for a verdict that cannot be given."""
    return (
        f"Too few to tell: {amount.n_spikes} spikes in {duration_text(amount.duration_s)} cannot "
        "show whether a model is right."
    )


def enough(amount: Amount) -> str:
    """What would be enough, at this rate."""
    needed = f"Record longer: about {FEWEST_TO_PASS} spikes are needed"
    if not 0 < amount.n_tested < FEWEST_TO_PASS:
        return f"{needed}."
    growth = (FEWEST_TO_PASS + 1) / amount.n_tested
    seconds = float(f"{amount.duration_s * growth:.2g}")
    if amount.n_trials == 1:
        return f"{needed}, which at this rate take {duration_text(seconds)}."
    trials = ceil(amount.n_trials * growth)
    return f"{needed}, which at this rate take {duration_text(seconds)}, or {trials} trials."


def where(change: Change, amount: Amount) -> str:
    """Where the firing changes most."""
    if change.kind == NOWHERE:
        return "nowhere that can be told"
    if change.kind == WITHIN_TRIALS:
        return f"within the trials, most near {on_clock(change.time, 3)} s"
    rates = f"({rate_text(change.rate_before)} before, {rate_text(change.rate_after)} after)"
    if abs(change.rate_after / change.rate_before - 1) < 0.02:
        rates = "(in its pattern more than in its mean rate)"
    if change.kind == ACROSS_TRIALS:
        return f"from trial to trial, most near trial {change.trial} counting from 0 {rates}"
    return f"over the recording, most near {amount.moment(change.time)} {rates}"


def _fault(question: str, checks: Checks) -> str:
    if question == "stationarity":
        return f"the firing changes {where(checks.change, checks.amount)}"
    if question == "memory":
        return f"dependence is left at lag {checks.lag}"
    if question == "inputs":
        return f"some of {checks.input_left} is left unexplained"
    if question == "rhythm":
        return f"a cycle {rhythm_text(checks.outcomes[question].where)} is left"
    if question == "counts":
        return _stray_counts(checks)
    if question == "simulation":
        return _unlike(checks)
    if checks.too_silent:
        return "the neuron is silent for longer than the model allows"
    return "the fitted interval law is off"


def _stray_counts(checks: Checks) -> str:
    seconds, time, trial, seen, expected = checks.stray
    if isnan(time):
        return f"counts in about {span_in_words(seconds)} scatter more than the rate allows"
    place = f"near {checks.amount.moment(time)}"
    if checks.amount.n_trials > 1:
        place += f" in trial {trial} counting from 0"
    if seen >= checks.amount.n_tested - 1:
        place = "in all"
    return f"there are {seen:.0f} spikes {place} where the rate gives {rounded(expected, 3)}"


def _unlike(checks: Checks) -> str:
    """Which things the simulations get wrong."""
    outcomes = checks.compared
    differing = [name for name in outcomes if outcomes[name].p_value < LEVEL]
    largest = max(outcomes[name].effect for name in differing)
    named = [name for name in differing if outcomes[name].effect >= largest / 2]
    ratio = f" ({rounded(outcomes[COUNT].statistic)} times the recording's)"
    things = [f"the {name}{ratio if name == COUNT else ''}" for name in named]
    return f"its simulations differ from the recording in {listed(things)}"


def _size(question: str, checks: Checks) -> str:
    effect = checks.outcomes[question].effect
    if question == "stationarity":
        return f"of size {effect:.2f}"
    if question == "rhythm":
        return f"a vector strength of {effect:.2f}"
    if question in ("counts", "simulation"):
        return f"an error of {effect:.0%}"
    if question != "uniformity":
        return f"a correlation of {effect:.2f}"
    if checks.too_silent:
        return f"{effect:.1%} of the expected spikes"
    return f"by up to {effect:.1%} in a predicted chance"


def overall(checks: Checks) -> str:
    """The verdict of `validate`, which allows for the number of questions."""
    judged = checks.judgement
    failed, small = (
        "; ".join(_fault(question, checks) for question in judged.questions_with(result))
        for result in (FAILED, SMALL)
    )
    if judged.worst == NOT_STATIONARY:
        return f"Not stationary: {_fault('stationarity', checks)}."
    if failed:
        return f"The model misses something: {failed}."
    if judged.status == TOO_FEW:
        return too_little(checks.amount)
    if small:
        return f"{_GOOD_ENOUGH}: {small}."
    if checks.is_of_fitted_train and checks.simulated is None:
        return "No fault was found, but only by textbook p-values, which flatter a fitted model."
    if judged.hinted:
        return _passed_with_hints(checks)
    steady = "the firing is steady"
    if checks.traits.whole_past:
        steady = "it holds over the whole recording"
    elif checks.traits.changing_rate:
        steady = "nothing but the rate changes"
    return f"The model passed: its interval law fits, no dependence is left, and {steady}."


def final_verdict(checks: Checks) -> tuple[str, str]:
    """The verdict that an analysis ends with, and the next step."""
    judged = checks.judgement
    left = "; ".join(f"{_fault(test, checks)} ({_size(test, checks)})" for test in judged.left)
    if judged.status == FAILED:
        first = judged.questions_with(FAILED)[0]
        return f"No model passed. What is left: {left}.", next_step(first, checks)
    if judged.status == TOO_FEW:
        return too_little(checks.amount), enough(checks.amount)
    if judged.status == SMALL:
        return f"{_GOOD_ENOUGH}: {left}.", "Use the model, and report the size of what is left."
    words = "The model passed: nothing is left in its residuals."
    if judged.hinted:
        words = _passed_with_hints(checks)
    return words, "Use the model: pp.best_model gives it."


def _passed_with_hints(checks: Checks) -> str:
    judged = checks.judgement
    hints = " and ".join(_fault(test, checks) for test in judged.hinted)
    return (
        f"The model passed. Taken alone, a test hints that {hints}, but among "
        f"{len(judged.statuses)} tests that can be chance."
    )


def next_step(test: str, checks: Checks) -> str:
    """What to do about one test's result."""
    result, traits = checks.statuses[test], checks.traits
    if result == PASSED:
        return "Nothing to do."
    if result == TOO_FEW:
        if checks.amount.n_tested < FEWEST_TO_PASS:
            return enough(checks.amount)
        return _WHY_UNTESTED.get(test, "It needs more intervals in a row: record longer trials.")
    if result == SMALL:
        return "The misfit is real but too small to matter for most uses; report its size."
    if test == "inputs":
        if traits.flexible and traits.whole_past:
            return f"More data would let the model learn more of {checks.input_left}."
        return f"Fit {checks.input_left} too (estimator 'adaptive')."
    if test == "stationarity":
        if traits.changing_rate or traits.whole_past:
            return f"More than the rate changes: {_how_to_cut(checks)}."
        return f"Fit the changing rate too (estimator 'modulated'), or {_how_to_cut(checks)}."
    if test == "rhythm":
        if traits.flexible and traits.whole_past:
            return "The cycle's phase may wander: give its events or its signal as an input."
        return "Fit the cycle too (estimator 'adaptive'). At 50 or 60 Hz, look for line noise."
    if checks.statuses["stationarity"] == FAILED:
        return "Deal with the change in the firing first: it alone can fail this test."
    if test == "simulation":
        return "Use the model for its rate given the recorded past, and not for simulations."
    if test == "counts":
        if traits.flexible and traits.whole_past:
            return "Look at the rate over time: give what changes the firing as an input."
        return "Fit a gain that follows the neuron's long past (estimator 'adaptive')."
    if test == "uniformity":
        return _for_a_wrong_law(checks)
    if test == "memory":
        return _for_memory_left(checks)
    return "Successive rescaled intervals are dependent; see the memory test."


def _how_to_cut(checks: Checks) -> str:
    """A part with too few spikes for a verdict is left out, and is not offered for a fit."""
    change = checks.change
    at = on_clock(change.time, 3)
    before, after = f"--stop {at}", f"--start {at}"
    if change.kind == WITHIN_TRIALS:
        return (
            f"cut the trials there, and fit each part (with --align, end and then begin --window "
            f"at {at}; without it, {before} and then {after})"
        )
    if checks.amount.n_trials > 1:
        first_after = max(change.trial, 1)
        before, after = f"trials[:{first_after}] in Python", f"trials[{first_after}:] in Python"
    if max(change.n_before, change.n_after) < FEWEST_TO_PASS:
        return "record longer, since neither side of the change has enough spikes to fit"
    if change.n_before < FEWEST_TO_PASS:
        return f"leave out the {change.n_before} spikes before the change ({after})"
    if change.n_after < FEWEST_TO_PASS:
        return f"leave out the {change.n_after} spikes after the change ({before})"
    return f"cut the recording there, and fit each part ({before}, and then {after})"


def _for_a_wrong_law(checks: Checks) -> str:
    if checks.too_silent:
        return (
            "Look at the silent stretches: give what silences the neuron as an input, or cut out "
            "the time in which it was not recorded."
        )
    if checks.traits.flexible:
        return "Check the spike sorting, and take the hazard's fine shape as approximate."
    return "Fit a more flexible law (estimator 'auto'), and check the spike sorting."


def _for_memory_left(checks: Checks) -> str:
    if checks.traits.flexible:
        return (
            f"Something at lag {checks.lag} escapes the model: raise order if it was capped, look "
            "for a stimulus or a rhythm, and take the memory found as a lower bound."
        )
    if checks.traits.whole_past:
        return f"Give the model a term for what happened {checks.lag} spikes back."
    if checks.lag > checks.traits.order:
        return f"Allow order {checks.lag} or more, after ruling out drift, which looks like memory."
    return "Allow a higher order or a more flexible dependence (estimator 'auto')."
