"""Compiled algebra of symmetric matrices with two bands beside the diagonal, several at a time.

Arrays run along the step first and the matrix last. A matrix is `bands[kinds[step], back]` between
a step and the one `back` before it, plus a diagonal. Its factors L D L' are kept as 1 / D and L's
two bands. No band reaches before the first step.
"""

from pointproc._arrays import Floats, Integers
from pointproc._compile import vectorised


@vectorised
def factorise(bands: Floats, kinds: Integers, diagonal: Floats, factors: Floats) -> None:
    """Fill `factors`, which comes as zeros, along step, 3 and matrix."""
    for step in range(len(kinds)):
        own, last, earlier = bands[kinds[step]], factors[step - 1], factors[step - 2]
        for k in range(diagonal.shape[1]):
            far = own[2, k] * earlier[0, k]
            coupling = own[1, k] - own[2, k] * last[1, k]
            near = coupling * last[0, k]
            pivot = own[0, k] + diagonal[step, k] - near * coupling - far * own[2, k]
            factors[step, 0, k], factors[step, 1, k], factors[step, 2, k] = 1 / pivot, near, far


@vectorised
def solve(factors: Floats, values: Floats) -> None:
    """Multiply by the inverse, in place."""
    count, width = values.shape
    for step in range(1, count):
        for k in range(width):
            values[step, k] -= factors[step, 1, k] * values[step - 1, k]
            values[step, k] -= factors[step, 2, k] * values[step - 2, k]
    for step in range(count - 1, -1, -1):
        next_, later = (step + 1) % count, (step + 2) % count
        for k in range(width):
            values[step, k] *= factors[step, 0, k]
            values[step, k] -= factors[next_, 1, k] * values[next_, k]
            values[step, k] -= factors[later, 2, k] * values[later, k]


@vectorised
def inverse_diagonal(factors: Floats, variances: Floats, shared: Floats) -> None:
    """Fill `variances` by Takahashi's recursion. `shared` is room for one step; both are zeros."""
    count, width = variances.shape
    for step in range(count - 1, -1, -1):
        next_, later = (step + 1) % count, (step + 2) % count
        for k in range(width):
            near, far = factors[next_, 1, k], factors[later, 2, k]
            with_next = -near * variances[next_, k] - far * shared[k]
            with_later = -near * shared[k] - far * variances[later, k]
            variances[step, k] = factors[step, 0, k] - near * with_next - far * with_later
            shared[k] = with_next


@vectorised
def add_product(bands: Floats, kinds: Integers, values: Floats, total: Floats) -> None:
    """Add the bands' product with `values` to `total`."""
    for step in range(len(kinds)):
        own = bands[kinds[step]]
        for k in range(values.shape[1]):
            total[step, k] += own[0, k] * values[step, k]
        for back in range(1, min(step, 2) + 1):
            for k in range(values.shape[1]):
                total[step, k] += own[back, k] * values[step - back, k]
                total[step - back, k] += own[back, k] * values[step, k]
