"""A movie and a neuron's spikes on one grid, with each frame cut down to a few hundred numbers.

Those are of waves over the part of the frame that the spike-triggered average marks.
"""

from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from pointproc._arrays import Flags, Floats, Integers, floats
from pointproc.covariates.movies.frames import (
    FrameGrid,
    Singles,
    batches,
    block_length,
    correlated,
    folds_by_frame,
    projected,
    scenes,
)
from pointproc.trains.folds import FOLDS, folds_of
from pointproc.trains.record import Record
from pointproc.trains.table import IntervalTable

_FEWEST_LAGS, _SHORTEST_REACH = 24, 0.12  # and in seconds
_MOST_ROWS = 300_000  # that are learnt from
_SLOW_FRAME, _FINE_STEP, _MOST_PIECES = 0.06, 0.02, 50  # in seconds, within which cells answer
_ALIKE = 0.9  # frames that are so correlated are taken together
_MOST_TOGETHER = 64
_SAMPLED_VALUES = 2_000_000
MOST_LAGS = 96
_SLOW_WAVES, _MOST_FINE_WAVES = 256, 160
_WIDEST_UNORDERED = 4  # an axis as short as this, such as colour, has no neighbours
_LEVEL = 1e-3 / 8  # the chance that noise alone marks anything, in each of the ways of looking
_QUIET_LAGS, _QUIET_SIZE = 3 * MOST_LAGS // 4, 0.61  # the smallest of Gaussian noise; their RMS
_SAFETY = 1.1  # since the noise is only estimated
_NEAR_WAVES = 1.5  # the blur, in orders, by which a marked wave speaks for its neighbours


class _Shown(NamedTuple):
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
    block: int  # frames in a block of a fold, if the movie repeats; and otherwise 0

    @classmethod
    def of(cls, table: IntervalTable, name: str, lookahead: float) -> "ReducedStimulus":
        """Of the named input, as the rows of a whole table see it."""
        records = list(dict.fromkeys(window.inputs[name].record for window in table.windows))
        step, stride = _pace_of(records[0])
        centre = np.mean([_sample(record, len(records)).mean(axis=0) for record in records], axis=0)
        showings = [_shown(record, table, name, lookahead, step, stride) for record in records]
        showings = [showing for showing in showings if len(showing.frames)]
        watched = [(each.record, each.frames[each.seconds.any(axis=0)]) for each in showings]
        block = block_length(watched, sum(each.seconds.sum() for each in showings))
        if block:
            showings = _as_one_showing(showings, block, stride)
        showings = _not_too_many(showings, stride)
        average = _average(showings, centre, stride).reshape(-1, *records[0].frame_shape)
        patterns, roughness, n_lags = _where_to_look(average, _fewest_lags(step * stride))
        spaced = partial(_spaced, stride=stride, n_lags=n_lags)
        nothing = np.zeros((0, FOLDS))
        counts = np.vstack([nothing, *(spaced(each.counts.T) for each in showings)]).T.copy()
        seconds = np.vstack([nothing, *(spaced(each.seconds.T) for each in showings)]).T.copy()
        values = np.zeros((counts.shape[1], len(patterns)), np.float32)
        first = 0
        for showing in showings:
            own = spaced(projected(showing.record, showing.frames, centre, patterns)) / stride
            values[first : first + len(own)] = own
            first += len(own)
        centre = centre.reshape(records[0].frame_shape)
        return cls(
            values, counts, seconds, patterns, roughness, centre, step, stride, n_lags, block
        )


def surest_reach(record: Record) -> float:
    """The lag, in seconds, up to which a field of any kind is sought."""
    step, stride = _pace_of(record)
    return _fewest_lags(step * stride) * step * stride


def _fewest_lags(row: float) -> int:
    return int(np.clip(_SHORTEST_REACH / row, _FEWEST_LAGS, MOST_LAGS))


def _pace_of(record: Record) -> tuple[float, int]:
    """The grid's step in seconds; and how many steps are so alike that they are taken together."""

    def measured() -> tuple[float, int]:
        is_even = np.quantile(np.diff(record.times), 0.1) > 0.7 * record.step
        pieces = 1 if is_even else 3
        if record.step > _SLOW_FRAME:
            pieces = min(round(record.step / _FINE_STEP), _MOST_PIECES)
        frames = FrameGrid.of(record, record.step / pieces).frames
        stride = 1
        longest = min(_MOST_TOGETHER, len(frames) / 8)
        while stride < longest and _are_alike(record, frames, max(2 * stride, pieces)):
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


def _shown(
    record: Record, table: IntervalTable, name: str, lookahead: float, step: float, stride: int
) -> _Shown:
    grid = FrameGrid.of(record, step)
    inputs = [window.inputs[name] for window in table.windows]
    is_shown = np.array([given.record is record for given in inputs])[table.part] & ~table.in_lead
    offsets = floats([given.offset for given in inputs])[table.part]
    stops = table.opened + table.intervals + offsets + lookahead
    counts, seconds = np.zeros((2, FOLDS, len(grid.frames)))
    folds = table.memo.get("folds", lambda: folds_of(table))
    for fold in np.unique(folds[is_shown]):
        own = is_shown & (folds == fold)
        counts[fold] = np.histogram(stops[own & table.fired], grid.edges)[0]
        starts = stops[own] - table.watched[own]
        watched = _time_since(starts, grid.edges) - _time_since(stops[own], grid.edges)
        seconds[fold] = np.diff(watched)
    is_usable = (seconds > 1e-3 * step) & record.known(grid.edges[:-1] + step / 2)
    whole = _Shown(record, grid.frames, counts * is_usable, seconds * is_usable)
    return _trimmed(whole, MOST_LAGS * stride)


def _trimmed(showing: _Shown, reach: int) -> _Shown:
    """Without the steps that no watched one follows within so many."""
    later = np.r_[0, np.cumsum(showing.seconds.any(axis=0))]
    count = len(showing.frames)
    kept = later[np.minimum(np.arange(count) + reach, count)] > later[:-1]
    return _Shown(
        showing.record, showing.frames[kept], showing.counts[:, kept], showing.seconds[:, kept]
    )


def _time_since(points: Floats, edges: Floats) -> Floats:
    """At each edge, the sum of the times since those of the points that came before it."""
    points = np.sort(points) - edges[0]
    edges = edges - edges[0]
    count = points.searchsorted(edges)
    return floats(count * edges - np.r_[0, np.cumsum(points)][count])


def _as_one_showing(showings: list[_Shown], block: int, stride: int) -> list[_Shown]:
    """With folds of frames, and all the spikes and seconds of a scene at its first showing."""
    numbers = np.concatenate([scenes(x.record, x.frames, MOST_LAGS) for x in showings])
    all_counts = np.concatenate([each.counts.sum(axis=0) for each in showings])
    all_seconds = np.concatenate([each.seconds.sum(axis=0) for each in showings])
    watched = np.flatnonzero(all_seconds)
    _, first, scene = np.unique(numbers[watched], return_index=True, return_inverse=True)
    ends = np.cumsum([len(each.frames) for each in showings])

    def moved(values: Floats) -> list[Floats]:
        totals = np.bincount(watched[first][scene], values[watched], len(values))
        return np.split(floats(totals), ends[:-1])

    found = []
    for showing, counts, seconds in zip(
        showings, moved(all_counts), moved(all_seconds), strict=True
    ):
        own = folds_by_frame(showing.record, block)[showing.frames] == np.arange(FOLDS)[:, None]
        found.append(showing._replace(counts=own * counts, seconds=own * seconds))
    return [_trimmed(showing, MOST_LAGS * stride) for showing in found if showing.seconds.any()]


def _not_too_many(showings: list[_Shown], stride: int) -> list[_Shown]:
    """The same share of the start of each of twenty blocks, if the whole would be too long."""
    share = _MOST_ROWS * stride / max(sum(len(showing.frames) for showing in showings), 1)
    if share >= 1:
        return showings
    found = []
    for record, frames, counts, seconds in showings:
        length = max(len(frames) * len(showings) // 20, 1)
        kept = np.arange(len(frames)) % length < share * length
        found.append(_Shown(record, frames[kept], counts[:, kept], seconds[:, kept]))
    return found


def _spaced(rows: np.ndarray, stride: int, n_lags: int) -> np.ndarray:
    """The sums of each `stride` rows, and then blank ones, so that no lag reaches other rows."""
    sums = rows if stride == 1 else np.add.reduceat(rows, np.arange(0, len(rows), stride))
    return np.pad(sums, [(0, n_lags), (0, 0)])


def _average(showings: list[_Shown], centre: Floats, stride: int) -> Floats:
    """The spike-triggered sum, by lag and pixel."""
    average = np.zeros((MOST_LAGS, len(centre)))
    rate = sum(x.counts.sum() for x in showings) / max(
        sum(x.seconds.sum() for x in showings), 1e-300
    )
    for showing in showings:
        by_step = (showing.counts - rate * showing.seconds).sum(axis=0)
        excess = _spaced(by_step[:, None], stride, MOST_LAGS)[:, 0]
        for some, values in batches(showing.record, showing.frames[::stride], centre):
            average += correlated(excess, values, MOST_LAGS, some.start)
    return average


def _where_to_look(average: Floats, fewest_lags: int) -> tuple[Floats, Floats, int]:
    """Waves by pixel, their squared frequencies, and a number of lags.

    `average` is by lag and the frame's axes. The margins are wide, and where it marks nothing the
    slowest waves over the whole frame are taken.
    """
    shape = average.shape[1:]
    lags, *places = np.nonzero(_marked_pixels(average))
    box = [slice(0, size) for size in shape]
    if len(lags) and average[0].size > _SLOW_WAVES:
        box = [_with_margins(marked, size) for marked, size in zip(places, shape, strict=True)]
    by_wave = fft.dctn(average[:, *box], norm="ortho", axes=range(1, average.ndim))
    is_marked = _stands_out(by_wave)
    latest = np.r_[lags, np.nonzero(is_marked)[0]].max(initial=0)
    n_lags = int(np.clip(1.3 * latest + 2, fewest_lags, MOST_LAGS))
    return *_waves(shape, box, is_marked.max(axis=0)), n_lags


def _marked_pixels(average: Floats) -> Flags:
    is_marked = np.zeros(average.shape, bool)
    for blur in (0, 1, 3):
        blurs = [0, *(blur * (size > _WIDEST_UNORDERED) for size in average.shape[1:])]
        marks = _stands_out(ndimage.gaussian_filter(average, blurs))
        is_marked |= marks
        if marks.any() and blur:  # a wider blur would only spread them
            break
    return is_marked


def _stands_out(by_lag: Floats) -> Flags:
    sizes = np.abs(by_lag)
    noise = np.sqrt(np.mean(np.sort(sizes, axis=0)[:_QUIET_LAGS] ** 2, axis=0)) / _QUIET_SIZE
    noise = np.maximum(noise, np.median(noise))  # one place's own is too rough a guess
    marks: Flags = sizes > -_SAFETY * special.ndtri(_LEVEL / sizes.size) * noise
    return marks


def _with_margins(marked: np.ndarray, size: int) -> slice:
    margin = max(int(np.ptp(marked)), 5)
    return slice(max(marked.min() - margin, 0), min(marked.max() + margin + 1, size))


def _waves(shape: tuple[int, ...], box: list[slice], is_marked: Flags) -> tuple[Floats, Floats]:
    """The slowest cosine waves over a part of the frame, and finer ones near those marked."""
    waves, squares = [], []
    for size, part, count in zip(shape, box, is_marked.shape, strict=True):
        own = np.zeros((count, size))
        own[:, part] = fft.dct(np.eye(count), norm="ortho", axis=0)
        waves.append(own)
        squares.append((np.pi * np.arange(count) / count) ** 2 * (size > _WIDEST_UNORDERED))
    roughness = reduce(np.add.outer, squares)
    slow, fine = np.split(np.argsort(roughness, axis=None, kind="stable"), [_SLOW_WAVES])
    nearness = ndimage.gaussian_filter(1.0 * is_marked, _NEAR_WAVES).ravel()
    fine = fine[np.argsort(-nearness[fine], kind="stable")[:_MOST_FINE_WAVES]]
    kept = np.r_[slow, fine[nearness[fine] > 1e-3]]
    patterns = [
        reduce(np.multiply.outer, [own[k] for own, k in zip(waves, orders, strict=True)]).ravel()
        for orders in zip(*np.unravel_index(kept, roughness.shape), strict=True)
    ]
    return floats(patterns), floats(roughness.ravel()[kept])
