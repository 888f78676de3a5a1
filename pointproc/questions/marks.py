"""Does an event's mark depend on the time since the last, as a spike shrinks in a burst?"""

import numpy as np
import xarray as xr

from pointproc._arrays import Floats, Seed, floats, generator, labelled
from pointproc._errors import InputError
from pointproc._words import p_text, span_in_words
from pointproc.trains import Train
from pointproc.trains.trials import require_train
from pointproc.validation.verdict import LEVEL

_BLOCK = 20  # successive events, within which the level hardly drifts
_FEWEST_BLOCKS, _MOST_BLOCKS = 3, 1500
_SHUFFLES, _AT_ONCE = 999, 37
_TESTED_TIMES, _TRIED_TIMES = 8, 120


def mark_dependence(train: Train, mark: str, *, rng: Seed = 0) -> xr.Dataset:
    """Fit and test `mark = level * (1 - depth * exp(-interval / time_constant))`.

    The level is free in each block of 20 events, and the test shuffles the marks within those
    blocks. So a mark that drifts together with the rate does not pass for a dependence.

    Parameters
    ----------
    train
        A `SpikeTrain` or `Trials`.
    mark
        Its name, such as "amplitude".
    rng
        The seed of the shuffles.

    Returns
    -------
    xarray.Dataset
        `p_value`; `depth`, which is negative if the mark grows; and `time_constant` in seconds.
        The last two mean little unless the p-value is small.
    """
    intervals, values = _in_blocks(require_train(train), mark)
    centred = values - values.mean(axis=1, keepdims=True)
    shortest, usual = np.quantile(intervals, [0.01, 0.5])
    limits = shortest / 2, max(4 * usual, shortest)

    times = np.geomspace(*limits, _TRIED_TIMES)
    constant = float(times[np.abs(_shapes(intervals, times) @ centred.ravel()).argmax()])
    recent = np.exp(-intervals / constant)
    within = recent - recent.mean(axis=1, keepdims=True)
    slope = (within * centred).sum() / max((within**2).sum(), 1e-300)
    depth = float(-slope / ((values.mean() - slope * recent.mean()) or np.nan))

    shapes, source = _shapes(intervals, np.geomspace(*limits, _TESTED_TIMES)), generator(rng)
    observed, n_as_large = np.abs(shapes @ centred.ravel()).max(), 0
    for _ in range(_SHUFFLES // _AT_ONCE):
        shuffled = source.permuted(np.tile(centred, (_AT_ONCE, 1, 1)), axis=2)
        sizes = np.abs(shuffled.reshape(_AT_ONCE, -1) @ shapes.T).max(axis=1)
        n_as_large += int((sizes >= observed * (1 - 1e-9)).sum())
    p_value = (1 + n_as_large) / (1 + _SHUFFLES)

    evidence = p_text(p_value, _SHUFFLES)
    summary = f"No dependence of {mark} on the last interval was found ({evidence})."
    if p_value < LEVEL:
        summary = (
            f"Just after another event, {mark} is {abs(depth):.0%} "
            f"{'smaller' if depth > 0 else 'larger'}, and recovers with a time constant of "
            f"{span_in_words(constant)} ({evidence})."
        )
    variables = {
        "p_value": labelled((), p_value, "p-value that the last interval does not matter", "1"),
        "depth": labelled((), depth, "share of the mark that is lost at no interval", "1"),
        "time_constant": labelled((), constant, "time constant of the recovery", "s"),
    }
    return xr.Dataset(variables, attrs={"mark": mark, "summary": summary})


def _in_blocks(train: Train, mark: str) -> tuple[Floats, Floats]:
    """Intervals, and the marks that end them, with a row for each block."""
    intervals = np.concatenate([np.diff(x.times, prepend=np.nan) for x in train.parts])
    pairs = floats([intervals, train.marks[mark]])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if (count := pairs.shape[1] // _BLOCK) < _FEWEST_BLOCKS:
        raise InputError(
            f"Only {pairs.shape[1]} events have {mark} and an event before them, and the test "
            f"needs {_BLOCK * _FEWEST_BLOCKS}; use a longer recording."
        )
    blocks = pairs[:, : count * _BLOCK].reshape(2, count, _BLOCK)[:, :: -(-count // _MOST_BLOCKS)]
    return blocks[0], blocks[1]


def _shapes(intervals: Floats, times: Floats) -> Floats:
    """For each time constant, the recovery less its blocks' means, as a vector of length 1."""
    recent = np.exp(-intervals / times[:, None, None])
    recent = (recent - recent.mean(axis=2, keepdims=True)).reshape(len(times), -1)
    return floats(recent / (np.linalg.norm(recent, axis=1, keepdims=True) + 1e-300))
