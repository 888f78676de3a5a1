"""The terms of the recording's own clock: cycles of fixed period, and then the slow course.

They come last, and take only what the inputs leave. Otherwise a cycle would take the credit for a
periodic stimulus, and the course for one that changes slowly.
"""

from collections.abc import Sequence

import numpy as np

from pointproc._arrays import Floats
from pointproc.covariates.clocks import Timeline
from pointproc.covariates.features import Feature, standardised
from pointproc.estimators.adaptive.course import fit_course, has_course
from pointproc.estimators.adaptive.smooth_terms import Exposure, fit_terms
from pointproc.estimators.adaptive.term_specs import term_of_cycle
from pointproc.numerics import regression
from pointproc.processes import MarkovISIProcess
from pointproc.processes.driven.smooth_terms import SmoothTerm
from pointproc.processes.laws import hazard_of
from pointproc.trains.attaching import RECORDING_TIME
from pointproc.trains.cycles import Line, sharpened

_MOST_CYCLES = 2
_MOST_HARMONIC = 4  # that may be far stronger than its cycle's own frequency
_SHARE_OF_INPUTS = 1 / 3  # of a line's strength, from which it counts as theirs
_TIME = Timeline(RECORDING_TIME)


def clock_terms(
    lines: Sequence[Line],
    plain: Exposure,
    terms: Sequence[SmoothTerm] = (),
    features: Sequence[Feature] = (),
    law: MarkovISIProcess | None = None,
) -> list[SmoothTerm]:
    """Those that are left by these covariates, and by any interval law's memory.

    `plain` has the spikes, and evenly spread points.
    """
    data = _times(plain, terms)
    if not (lines or has_course(data)):
        return []
    if features:
        data = _regressed(plain, [*terms, *features])
    cycles = _cycles(lines, plain, data)
    data = _times(data, cycles)
    course = fit_course(data) if has_course(data) and _is_beyond_memory(data, law) else None
    return [*cycles, course] if course else cycles


def _is_beyond_memory(data: Exposure, law: MarkovISIProcess | None) -> bool:
    """Whether a course is left by the law. Long runs of short intervals would pass for one."""
    if law is None or not law.order:
        return True
    points = data.points
    hazard = hazard_of(law.law_at(points.table, points.rows, points.elapsed))
    return has_course(data._replace(expected=data.expected * hazard))


def _times(data: Exposure, terms: Sequence[SmoothTerm]) -> Exposure:
    """With the expected spikes multiplied by these terms."""
    logs = sum((term.at(data.points) for term in terms), np.zeros(len(data.points)))
    return data._replace(expected=data.expected * np.exp(logs))


def _regressed(plain: Exposure, features: Sequence[Feature]) -> Exposure:
    """With the spikes that a log-linear rate of these features expects."""
    fired = plain.spikes > 0
    known = fired | (plain.expected > 0)
    columns = standardised(features, plain.points).T
    _, groups = np.unique([feature.family for feature in features], return_inverse=True)
    per_spike = plain.expected.sum() / fired.sum()
    fit = regression.with_ridges(columns[known], groups, fired[known], per_spike)
    return plain._replace(expected=plain.expected * np.exp(columns @ fit.slopes))


def _cycles(lines: Sequence[Line], plain: Exposure, given_inputs: Exposure) -> list[SmoothTerm]:
    """A term for each line that is no harmonic of another, or of one that the inputs have."""
    times = _TIME.at(plain.points)
    resolution = 1 / float(np.ptp(times))

    def strength(weights: Floats, frequency: float) -> float:
        beyond_even = weights / weights.sum() - plain.expected / plain.expected.sum()
        return float(abs(beyond_even @ np.exp(2j * np.pi * frequency * (times - times.min()))))

    def harmonic(frequency: float, of: float) -> int:
        """Its number, or 0."""
        number = round(frequency / of)
        return number if abs(frequency - number * of) < (number + 1) * resolution / 2 else 0

    def is_of_one_cycle(frequency: float, number: int) -> bool:
        """Whether a line is that harmonic. In a train of pulses the first few are about as strong;
        but a day is a cycle of its own, though seven make a week."""
        if number <= _MOST_HARMONIC:
            return number > 0
        first_few = (strength(plain.spikes, k * frequency / number) for k in (1, 2, 3))
        return min(first_few) > strength(plain.spikes, frequency) / 2

    frequencies = [line.frequency for line in lines]
    taken = [
        each
        for each in frequencies
        if strength(given_inputs.expected, each) > _SHARE_OF_INPUTS * strength(plain.spikes, each)
    ]
    found: list[SmoothTerm] = []
    for frequency in frequencies:
        if len(found) == _MOST_CYCLES or any(harmonic(frequency, other) for other in taken):
            continue
        numbers = [harmonic(frequency, other) for other in frequencies]
        number = max(each for each in numbers if is_of_one_cycle(frequency, each))
        taken.append(sharpened(frequency / number, times[plain.spikes > 0]))
        spec = term_of_cycle(1 / taken[-1], float(times.min()))
        found += fit_terms([spec], _times(given_inputs, found)).values()
    return found
