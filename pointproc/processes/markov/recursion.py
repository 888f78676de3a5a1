"""Running a recursion x[i] = step(noise[i], earlier x) with array operations.

The noise is cut into stretches that all run at once from a guessed past. Each then runs again
from the true end of the one before, until it rejoins its earlier path, as a chain that forgets
soon does. The result is that of the plain loop, to rounding, in a few hundred calls of `step`.
"""

import math
from collections.abc import Callable

import numpy as np

from pointproc._arrays import Floats

Step = Callable[[Floats, Floats], Floats]

_STRETCH = 32
_MOST_STRETCHES = 4096
ROUNDING = 1e-11
_PATIENCE = 80  # passes, after which a chain that does not forget is run in sequence


def run(
    step: Step, noise: Floats, past: Floats, *, together: bool = True, within: float = ROUNDING
) -> Floats:
    """The values that follow `past` (latest first), one for each row of `noise`.

    Two paths have joined once they agree to `within` this share.
    """
    count = len(noise)
    order = len(past)
    length = max(count, 1)
    if together:
        length = max(_STRETCH, 2 * order, math.ceil(count / _MOST_STRETCHES))
    stretches = max(1, math.ceil(count / length))
    noise = np.resize(noise, (stretches * length, *noise.shape[1:]))
    noise = np.ascontiguousarray(noise.reshape(stretches, length, -1).swapaxes(0, 1))
    paths = np.full((order + length, stretches), np.nan)
    paths[:order] = past[::-1, None]
    pending = np.arange(stretches)
    passes = 0
    while len(pending):
        _advance(step, noise, paths, pending if passes < _PATIENCE else pending[:1], within)
        stale = _differs(paths[:order, 1:], paths[-order:, :-1], within).any(axis=0)
        pending = np.flatnonzero(stale) + 1
        passes = passes + 1
        restarted = pending if passes < _PATIENCE else pending[:1]
        paths[:order, restarted] = paths[-order:, restarted - 1]
    return paths[order:].T.ravel()[:count]


def _advance(step: Step, noise: Floats, paths: Floats, active: np.ndarray, within: float) -> None:
    """Run some stretches, each until it rejoins the path that it had."""
    order = len(paths) - len(noise)
    past = paths[:order, active][::-1].T
    agreed = np.zeros(len(active), int)
    for place, shocks in enumerate(noise):
        values = step(shocks[active], past)
        row = paths[order + place]
        agreed = np.where(_differs(values, row[active], within), 0, agreed + 1)
        row[active] = values
        past = np.column_stack([values, past[:, :-1]])
        if agreed.max() >= order:
            going = agreed < order
            active, past, agreed = active[going], past[going], agreed[going]
            if not len(active):
                return


def _differs(new: Floats, old: Floats, within: float) -> np.ndarray:
    return ~(np.abs(new - old) <= within * np.abs(new))
