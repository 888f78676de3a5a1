"""A movie and a neuron's spikes on one grid, with each frame cut down to a few hundred numbers."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pointproc._arrays import Floats, Integers, floats
from pointproc.covariates.movies import repeats, view
from pointproc.covariates.movies.grid import Grid, Singles, batches, correlated, projected
from pointproc.trains.folds import FOLDS, folds_of
from pointproc.trains.record import Record
from pointproc.trains.table import IntervalTable

_FEWEST_LAGS, _SHORTEST_REACH = 24, 0.12  # and in seconds
_MOST_ROWS = 300_000  # that are learnt from
_SLOW_FRAME, _FINE_STEP, _MOST_PIECES = 0.06, 0.02, 50  # in seconds, within which cells answer
_ALIKE = 0.9  # frames that are so correlated are taken together
_MOST_TOGETHER = 64
_SAMPLED_VALUES = 2_000_000


class _Reel(NamedTuple):
    """The frames of one record that are needed, and by fold the spikes and seconds in each."""

    record: Record
    frames: Integers
    counts: Floats
    seconds: Floats


@dataclass(frozen=True, eq=False)
class ReducedStimulus:
    """`values` has a row for each `stride` steps, with how much of each of `patterns` they have."""

    values: Singles
    counts: Floats  # by fold and row
    seconds: Floats
    patterns: Floats  # by pattern and pixel: waves over the part of the frame that matters
    roughness: Floats  # of each pattern: its squared frequency, in radians for each pixel
    centre: Floats  # the mean frame, in its shape
    step: float
    stride: int
    n_lags: int
    block: int  # see `repeats.py`

    @classmethod
    def of(cls, table: IntervalTable, name: str, lookahead: float) -> "ReducedStimulus":
        """Of the named input, as the rows of a whole table see it."""
        records = list(dict.fromkeys(window.inputs[name].record for window in table.windows))
        step, stride = _pace_of(records[0])
        centre = np.mean([_sample(record, len(records)).mean(axis=0) for record in records], axis=0)
        reels = [_reel(record, table, name, lookahead, step, stride) for record in records]
        reels = [reel for reel in reels if len(reel.frames)]
        shown = [(reel.record, reel.frames[reel.seconds.any(axis=0)]) for reel in reels]
        block = repeats.block_length(shown, sum(reel.seconds.sum() for reel in reels))
        reels = _not_too_many(_as_one_showing(reels, block, stride) if block else reels, stride)
        average = _average(reels, centre, stride).reshape(-1, *records[0].frame_shape)
        patterns, roughness, n_lags = view.that_matters(average, _fewest_lags(step * stride))
        spaced, nothing = partial(_spaced, stride=stride, n_lags=n_lags), np.zeros((0, FOLDS))
        counts = np.vstack([nothing, *(spaced(reel.counts.T) for reel in reels)]).T.copy()
        seconds = np.vstack([nothing, *(spaced(reel.seconds.T) for reel in reels)]).T.copy()
        values = np.zeros((counts.shape[1], len(patterns)), np.float32)
        first = 0
        for reel in reels:
            own = spaced(projected(reel.record, reel.frames, centre, patterns)) / stride
            values[first : first + len(own)], first = own, first + len(own)
        centre = centre.reshape(records[0].frame_shape)
        return cls(
            values, counts, seconds, patterns, roughness, centre, step, stride, n_lags, block
        )


def surest_reach(record: Record) -> float:
    """The lag, in seconds, up to which a field of any kind is sought."""
    step, stride = _pace_of(record)
    return _fewest_lags(step * stride) * step * stride


def _fewest_lags(row: float) -> int:
    return int(np.clip(_SHORTEST_REACH / row, _FEWEST_LAGS, view.MOST_LAGS))


def _pace_of(record: Record) -> tuple[float, int]:
    """The grid's step in seconds; and how many steps are so alike that they are taken together."""

    def measured() -> tuple[float, int]:
        is_even = np.quantile(np.diff(record.times), 0.1) > 0.7 * record.step
        pieces = 1 if is_even else 3
        if record.step > _SLOW_FRAME:
            pieces = min(round(record.step / _FINE_STEP), _MOST_PIECES)
        frames, stride = Grid.of(record, record.step / pieces).frames, 1
        while stride < min(_MOST_TOGETHER, len(frames) / 8) and _are_alike(
            record, frames, max(2 * stride, pieces)
        ):
            stride *= 2
        return record.step / pieces, stride

    return record.memo.get("pace", measured)


def _are_alike(record: Record, frames: Integers, steps_apart: int) -> bool:
    count = max(_SAMPLED_VALUES // record.values.shape[1] // 4, 20)
    some = np.linspace(0, len(frames) - 1 - steps_apart, count).astype(np.int64)
    some = some[~record.lost[frames[some]] & ~record.lost[frames[some + steps_apart]]]
    if not len(some):
        return False
    now, later = (record.rows(frames[some + k]) for k in (0, steps_apart))
    return bool(np.mean((now - later) ** 2) < 2 * (1 - _ALIKE) * now.var(axis=0).mean())


def _sample(record: Record, n_records: int) -> Floats:
    every = 1 + record.values.size * n_records // (4 * _SAMPLED_VALUES)
    known = np.flatnonzero(~record.lost)[::every]
    return record.rows(known) if len(known) else np.zeros((1, record.values.shape[1]))


def _reel(
    record: Record, table: IntervalTable, name: str, lookahead: float, step: float, stride: int
) -> _Reel:
    grid, inputs = Grid.of(record, step), [window.inputs[name] for window in table.windows]
    is_shown = np.array([given.record is record for given in inputs])[table.part] & ~table.in_lead
    stops = (
        table.opened + table.intervals + floats([x.offset for x in inputs])[table.part] + lookahead
    )
    counts, seconds = np.zeros((2, FOLDS, len(grid.frames)))
    folds = table.memo.get("folds", lambda: folds_of(table))
    for fold in np.unique(folds[is_shown]):
        own = is_shown & (folds == fold)
        counts[fold] = np.histogram(stops[own & table.fired], grid.edges)[0]
        starts = stops[own] - table.watched[own]
        seconds[fold] = np.diff(
            _time_since(starts, grid.edges) - _time_since(stops[own], grid.edges)
        )
    is_usable = (seconds > 1e-3 * step) & record.known(grid.edges[:-1] + step / 2)
    whole = _Reel(record, grid.frames, counts * is_usable, seconds * is_usable)
    return _trimmed(whole, view.MOST_LAGS * stride)


def _trimmed(reel: _Reel, reach: int) -> _Reel:
    """Without the steps that no watched one follows within so many."""
    later, count = np.r_[0, np.cumsum(reel.seconds.any(axis=0))], len(reel.frames)
    kept = later[np.minimum(np.arange(count) + reach, count)] > later[:-1]
    return _Reel(reel.record, reel.frames[kept], reel.counts[:, kept], reel.seconds[:, kept])


def _time_since(points: Floats, edges: Floats) -> Floats:
    """At each edge, the sum of the times since those of the points that came before it."""
    points, edges = np.sort(points) - edges[0], edges - edges[0]
    count = points.searchsorted(edges)
    return floats(count * edges - np.r_[0, np.cumsum(points)][count])


def _as_one_showing(reels: list[_Reel], block: int, stride: int) -> list[_Reel]:
    """With folds of frames, and all the spikes and seconds of a scene at its first showing."""
    scenes = np.concatenate([repeats.scenes(x.record, x.frames, view.MOST_LAGS) for x in reels])
    totals = np.hstack([[x.counts.sum(axis=0), x.seconds.sum(axis=0)] for x in reels])
    watched = np.flatnonzero(totals[1])
    _, first, scene = np.unique(scenes[watched], return_index=True, return_inverse=True)
    moved = floats([np.bincount(watched[first][scene], x[watched], len(x)) for x in totals])
    found, ends = [], np.cumsum([len(reel.frames) for reel in reels])
    for reel, (counts, seconds) in zip(reels, np.split(moved, ends[:-1], axis=1), strict=True):
        own = repeats.folds_by_frame(reel.record, block)[reel.frames] == np.arange(FOLDS)[:, None]
        found.append(reel._replace(counts=own * counts, seconds=own * seconds))
    return [_trimmed(reel, view.MOST_LAGS * stride) for reel in found if reel.seconds.any()]


def _not_too_many(reels: list[_Reel], stride: int) -> list[_Reel]:
    """The same share of the start of each of twenty stretches, if the whole would be too long."""
    share = _MOST_ROWS * stride / max(sum(len(reel.frames) for reel in reels), 1)
    if share >= 1:
        return reels
    found = []
    for record, frames, counts, seconds in reels:
        length = max(len(frames) * len(reels) // 20, 1)
        kept = np.arange(len(frames)) % length < share * length
        found.append(_Reel(record, frames[kept], counts[:, kept], seconds[:, kept]))
    return found


def _spaced(rows: np.ndarray, stride: int, n_lags: int) -> np.ndarray:
    """The sums of each `stride` rows, and then blank ones, so that no lag reaches the next reel."""
    sums = rows if stride == 1 else np.add.reduceat(rows, np.arange(0, len(rows), stride))
    return np.pad(sums, [(0, n_lags), (0, 0)])


def _average(reels: list[_Reel], centre: Floats, stride: int) -> Floats:
    """The spike-triggered sum, by lag and pixel."""
    average = np.zeros((view.MOST_LAGS, len(centre)))
    rate = sum(x.counts.sum() for x in reels) / max(sum(x.seconds.sum() for x in reels), 1e-300)
    for reel in reels:
        by_step = (reel.counts - rate * reel.seconds).sum(axis=0)
        excess = _spaced(by_step[:, None], stride, view.MOST_LAGS)[:, 0]
        for some, values in batches(reel.record, reel.frames[::stride], centre):
            average += correlated(excess, values, view.MOST_LAGS, some.start)
    return average
