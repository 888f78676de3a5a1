"""Where to look: the lags, and the waves over the frame, that a spike-triggered average marks."""

from functools import reduce

import numpy as np
from scipy import fft, ndimage, special

from pointproc._arrays import Flags, Floats, floats

MOST_LAGS = 96
_SLOW_WAVES, _MOST_FINE_WAVES = 256, 160
_WIDEST_UNORDERED = 4  # an axis as short as this, such as colour, has no neighbours
_LEVEL = 1e-3 / 8  # the chance that noise alone marks anything, in each of the ways of looking
_QUIET_LAGS, _QUIET_SIZE = 3 * MOST_LAGS // 4, 0.61  # the smallest of Gaussian noise; their RMS
_SAFETY = 1.1  # since the noise is only estimated
_NEAR_WAVES = 1.5  # the blur, in orders, by which a marked wave speaks for its neighbours


def that_matters(average: Floats, fewest_lags: int) -> tuple[Floats, Floats, int]:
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
