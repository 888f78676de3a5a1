"""The optimiser, at the precision that the built-in estimators need."""

from pointproc._arrays import Floats
from pointproc.numerics.optimiser import Terms, maximise_sum

_TOLERANCE = 5e-3  # within a tenth of a standard error of the top
_MOST_STEPS = 30


def ascend(terms: Terms, start: Floats) -> Floats:
    """The point near `start` at which the sum of `terms` is highest."""
    return maximise_sum(terms, start, _TOLERANCE, _MOST_STEPS).position.point
