"""The compiled recursion of a Clayton chain."""

from pointproc._arrays import Floats
from pointproc._compile import compiled


@compiled
def compound(values: Floats) -> None:
    """Multiply each value by one more than the result before it, in place."""
    for place in range(1, len(values)):
        values[place] *= 1 + values[place - 1]
