"""The compiled recursion of a sum of exponentials."""

from pointproc._arrays import Floats, Integers
from pointproc._compile import vectorised


@vectorised
def carry(traces: Floats, fading: Floats, depth: Integers) -> None:
    """Add to each row what is left of the one before, unless a run begins there."""
    for row in range(1, len(traces)):
        for k in range(traces.shape[1] if depth[row] else 0):
            traces[row, k] += traces[row - 1, k] * fading[row - 1, k]
