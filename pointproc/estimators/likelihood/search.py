"""The search for the highest likelihood: from the user's start, and from others if that fails."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.estimators.likelihood.surface import Scale, Surface
from pointproc.estimators.likelihood.uncertainty import FINE, Uncertainty, uncertainty
from pointproc.numerics.optimiser import Maximum, SumOfTerms, maximise, maximise_sum

_TOLERANCE = 1e-5  # twice the nats that a step still promises
_ROUGH_TOLERANCE = 2e-2
_MOST_STEPS = 150
_INSIDE = 4.0  # the farthest start on a log or logit scale: on its bound a parameter has no slope
_FACTORS = floats([10, 100, 1000, 10_000])  # by which a first guess may be off
_MOST_OTHER_STARTS = 6
_MOST_STEPS_FROM_OTHERS = 15  # before the best of them is taken to its top
_BETTER = 0.1  # nats: a smaller rise is the same maximum, or another point of the same ridge


class Estimated(NamedTuple):
    """The point of a surface that was found highest, and the parameters there."""

    point: Floats
    uncertainty: Uncertainty


def search(surface: Surface) -> Estimated:
    """Climb from the surface's own start, and from others if a parameter gets no error bar.

    A poor guess can end on a plateau, as when a decay is so far off that the excitation does best
    at 0. There it looks just as if the data could not fix the parameters.
    """
    start = _first_start(surface)
    first = maximise(start, _TOLERANCE, _MOST_STEPS)
    found = _estimated(surface, first)
    is_fine = np.array(found.uncertainty.status) == FINE
    if is_fine.all():
        return found
    centre = np.where(is_fine, found.point, start.point)
    starts = sorted(_starts_around(surface, centre), key=lambda each: each.value, reverse=True)
    others = [
        maximise(each, _ROUGH_TOLERANCE, _MOST_STEPS_FROM_OTHERS).position
        for each in starts[:_MOST_OTHER_STARTS]
    ]
    best = max(others, key=lambda each: each.value)
    if best.value < first.position.value + _BETTER:
        return found
    return _estimated(surface, maximise_sum(surface.terms, best.point, _TOLERANCE, _MOST_STEPS))


def refitted(surface: Surface) -> Floats:
    """Roughly, the top that is nearest to the surface's start, which is a fit to similar data."""
    return maximise(_first_start(surface), _ROUGH_TOLERANCE, _MOST_STEPS).position.point


def _estimated(surface: Surface, top: Maximum[SumOfTerms]) -> Estimated:
    point = top.position.point
    return Estimated(point, uncertainty(surface, point, converged=top.converged))


def _first_start(surface: Surface) -> SumOfTerms:
    """The starting process, moved a little inside its bounds if it is valid there."""
    has_bound = [scale.n_bounds > 0 for scale in surface.scales]
    inside = np.where(has_bound, np.clip(surface.origin, -_INSIDE, _INSIDE), surface.origin)
    start = SumOfTerms(surface.terms, inside)
    return start if np.isfinite(start.value) else SumOfTerms(surface.terms, surface.origin)


def _starts_around(surface: Surface, centre: Floats) -> Iterator[SumOfTerms]:
    """For each parameter and each way that it may be off, the likeliest of a few other guesses."""
    for place, scale in enumerate(surface.scales):
        for guesses in _other_guesses(scale, centre[place]):
            points = np.tile(centre, (len(guesses), 1))
            points[:, place] = guesses
            tried = (SumOfTerms(surface.terms, point) for point in points)
            yield max(tried, key=lambda each: each.value)


def _other_guesses(scale: Scale, x: float) -> list[Floats]:
    """Places on a scale: smaller than `x`, larger, and of the other sign if there is no bound."""
    if scale.n_bounds == 2:
        return [np.linspace(-_INSIDE, 0, 4), np.linspace(1, _INSIDE, 4)]
    if scale.n_bounds == 1:
        return [x - np.log(_FACTORS), x + np.log(_FACTORS)]
    x = x or 1.0
    return [x / _FACTORS, x * _FACTORS, -x * _FACTORS / 100]
