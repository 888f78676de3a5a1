"""Maximising a smooth objective of a few parameters, by damped Newton steps with a line search.

The parameters should be on scales where 1 is a long step, such as logs or logits. An objective that
knows its derivatives is written as a `Position`. One that is a sum of terms, as a log likelihood
is, needs only `maximise_sum`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from pointproc._arrays import Flags, Floats, floats

Terms = Callable[[Floats], Floats]

_LONGEST_STEP = 1.5  # along any parameter
_FLATTEST = 1e-6  # eigenvalue of the information
_MOST_TRIES = 12  # in a line search
_SHORTENING = 3  # from one try to the next
_AT_A_WALL = 0.01  # the share of a step, within which the objective becomes invalid
_NEAR_THE_TOP = 0.1  # the Newton decrement at which a search that is stuck has still converged
_NUDGE = 1e-5  # for finite differences
# Far from the top the scores have a large mean, which would pass for curvature and slow the search.
_CENTRING = 0.9
_TOLERANCE = 5e-3  # within a tenth of a standard error of the top
_MOST_STEPS = 30


class Position(ABC):
    """A point, and the objective there. Its value is not finite where the point is invalid."""

    point: Floats
    value: float

    @abstractmethod
    def moved_to(self, point: Floats) -> Self:
        """The same objective at another point, which is near."""

    @abstractmethod
    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient; and the information, which is minus the Hessian or an estimate of that."""

    def afresh(self) -> Self | None:
        """The same without what the path to it has taught of the information, if anything."""
        return None


Where = TypeVar("Where", bound=Position)


class Maximum(NamedTuple, Generic[Where]):
    """Where a search ended, and whether that is a local maximum."""

    position: Where
    converged: bool


def maximise(
    start: Where,
    tolerance: float,
    most_steps: int,
    low: Floats | float = -np.inf,
    high: Floats | float = np.inf,
) -> Maximum[Where]:
    """Climb from `start`, which must lie from `low` to `high`, and stay within those limits.

    It stops when the Newton decrement, twice the rise that a step promises, is under `tolerance`.
    """
    here = start
    if not np.isfinite(here.value):
        return Maximum(here, False)
    for _ in range(most_steps):
        gradient, information = here.derivatives()
        is_held = np.where(gradient > 0, here.point >= high, here.point <= low)
        step = _damped_step(gradient, information, is_held)
        decrement = gradient @ step
        if decrement < tolerance:
            return Maximum(here, True)
        following = _line_search(here, step, low, high)
        is_walled = _at_a_wall(here, step, following)
        if is_walled.any():  # the other parameters go on without them
            sliding = _damped_step(gradient, information, is_held | is_walled)
            if gradient @ sliding >= tolerance:
                following = _line_search(here, sliding, low, high) or following
        following = following or here.afresh()
        if following is None:
            return Maximum(here, bool(decrement < _NEAR_THE_TOP))
        here = following
    return Maximum(here, False)


def _damped_step(gradient: Floats, information: Floats, is_held: Flags) -> Floats:
    """Newton's step, damped until it is short, so that flat directions give way first.

    Along an axis that curves upward it goes uphill all the same.
    """
    step = np.zeros(len(gradient))
    free = ~is_held
    if not free.any():
        return step
    curvatures, axes = np.linalg.eigh(information[np.ix_(free, free)])
    curvatures = np.maximum(np.abs(curvatures), _FLATTEST)
    slopes = gradient[free] @ axes
    step[free] = axes @ (slopes / curvatures)
    damping = curvatures.min() / 4
    while np.abs(step).max() > _LONGEST_STEP:
        step[free] = axes @ (slopes / (curvatures + damping))
        damping *= 2
    return step


def _line_search(
    here: Where, step: Floats, low: Floats | float, high: Floats | float
) -> Where | None:
    """A higher position along a step, if one is found."""
    for _ in range(_MOST_TRIES):
        trial = here.moved_to(np.clip(here.point + step, low, high))
        if here.value < trial.value < np.inf:
            return trial
        step = step / _SHORTENING
    return None


def _at_a_wall(here: Where, step: Floats, reached: Where | None) -> Flags:
    """The parameters that cannot take even a little of a step, which `reached` no further."""

    def is_invalid(step: Floats) -> bool:
        return not np.isfinite(here.moved_to(here.point + step).value)

    little = _AT_A_WALL * step
    went_on = (
        reached is not None and np.abs(reached.point - here.point).max() > np.abs(little).max()
    )
    if went_on or not is_invalid(little):
        return np.zeros(len(step), bool)
    return np.array([is_invalid(part) for part in np.diag(little)])


class SumOfTerms(Position):
    """An objective whose gradient is by finite differences, and whose information is by BFGS.

    That starts from the outer product of the terms' gradients, which for a log likelihood is near
    the Fisher information.
    """

    def __init__(self, terms: Terms, point: Floats) -> None:
        self.point = point
        self._terms = terms
        self._values = terms(point)
        self.value = float(self._values.sum()) if np.isfinite(self._values).all() else -np.inf
        self._before: _Visited | None = None

    @cached_property
    def scores(self) -> Floats:
        """By parameter and term, the slope: taken backward where forward is invalid."""
        scores = np.zeros((len(self.point), len(self._values)))
        for score, axis in zip(scores, np.eye(len(self.point)), strict=True):
            for nudge in (_NUDGE, -_NUDGE):
                nearby = self._terms(self.point + nudge * axis)
                if np.isfinite(nearby).all():
                    score[:] = (nearby - self._values) / nudge
                    break
        return scores

    @cached_property
    def _visited(self) -> "_Visited":
        gradient = self.scores.sum(axis=1)
        if self._before is not None:
            step = self.point - self._before.point
            fall = self._before.gradient - gradient
            if fall @ step > 0:
                information = _bfgs_update(self._before.information, step, fall)
                return _Visited(self.point, gradient, information)
        centred = self.scores - _CENTRING * self.scores.mean(axis=1, keepdims=True)
        information = centred @ centred.T + _FLATTEST * np.eye(len(gradient))
        return _Visited(self.point, gradient, information)

    def derivatives(self) -> tuple[Floats, Floats]:
        return self._visited.gradient, self._visited.information

    def moved_to(self, point: Floats) -> Self:
        moved = type(self)(self._terms, point)
        moved._before = self._visited
        return moved

    def afresh(self) -> Self | None:
        return None if self._before is None else type(self)(self._terms, self.point)


class _Visited(NamedTuple):
    point: Floats
    gradient: Floats
    information: Floats


def _bfgs_update(information: Floats, step: Floats, fall: Floats) -> Floats:
    """The information that explains why the gradient fell by so much over a step."""
    expected_fall = information @ step
    seen = np.outer(fall, fall) / (fall @ step)
    expected = np.outer(expected_fall, expected_fall) / (expected_fall @ step)
    return floats(information + seen - expected)


def maximise_sum(
    terms: Terms, start: Floats, tolerance: float, most_steps: int
) -> Maximum[SumOfTerms]:
    """Maximise the sum of what `terms` gives at a point, such as each row's log likelihood."""
    return maximise(SumOfTerms(terms, start), tolerance, most_steps)


def ascend(terms: Terms, start: Floats) -> Floats:
    """The point near `start` at which the sum of `terms` is highest."""
    return maximise_sum(terms, start, _TOLERANCE, _MOST_STEPS).position.point
