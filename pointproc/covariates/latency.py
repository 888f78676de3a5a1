"""Finding a brief effect long after its cause.

The usual features grow wider with their lag, and so would blur it. The input is therefore
correlated with the spikes at every lag, and fine features are added around any peak that stands out
from the other lags.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from pointproc._arrays import Floats, floats
from pointproc.trains import Train
from pointproc.trains.record import Record

Amounts = Callable[[Record, Floats], Floats]  # an input's amount between each two of some times

LONGEST_SHARE = 1 / 20  # of the time observed
LONGEST_STEPS = 16384  # of an input's finest features
FOR_A_FIT, FOR_A_CHECK = 1, 4  # times those limits
_MOST_STEPS = 2**20
_LEVEL = 0.005  # the chance of a peak in an input that does nothing
_LATE = 12  # widths: a peak at a shorter lag has features already
_NEIGHBOURS = 9  # widths, against whose mean a peak is measured
_FEWEST_WIDTHS = 80  # from which the noise can be told
_MOST_PEAKS = 3
_SPREAD_OF_MEDIAN, _EFFICIENCY_OF_MEDIAN = 0.6745, 0.37  # of the sizes of Gaussian numbers


class Peak(NamedTuple):
    """In seconds. `excess` is its size over the least that counts."""

    excess: float
    lag: float
    width: float


@dataclass(frozen=True)
class Scan:
    """A search of a train's inputs, so many times as far back as a fit looks."""

    train: Train
    lookahead: float = 0.0
    breadth: int = FOR_A_FIT

    def peaks(
        self, name: str, key: Hashable, amounts_of: Amounts, step: float, longest: float = np.inf
    ) -> list[Peak]:
        """The clearest late peaks of one form of an input, which `key` tells from its others."""
        every = self.train.memo.get(
            ("peaks", name, key, self.lookahead), lambda: self._every_peak(name, amounts_of, step)
        )
        reach = min(self.breadth * self._reach(step), longest)
        found: list[Peak] = []
        for peak in sorted(every, reverse=True):
            is_new = all(abs(peak.lag - other.lag) > _LATE / 2 * other.width for other in found)
            if peak.lag <= reach and is_new:
                found.append(peak)
        return found[:_MOST_PEAKS]

    def _reach(self, step: float) -> float:
        return min(LONGEST_SHARE * self.train.duration, LONGEST_STEPS * step)

    def _every_peak(self, name: str, amounts_of: Amounts, step: float) -> list[Peak]:
        spikes = self._on_records(name)
        reach = FOR_A_CHECK * self._reach(step)
        while sum(np.ptp(times) for times in spikes.values()) > _MOST_STEPS * step:
            step *= 2
        sums, seen = np.zeros((2, int(reach / step) + 1))
        period = len(sums)
        for record, times in spikes.items():
            start = max(record.times[0], times.min() - reach)
            edges = start + step * np.arange((times.max() - start) // step + 2)
            amounts = amounts_of(record, edges)
            counts = np.histogram(times, edges)[0]
            own = _at_each_lag(counts, amounts)[: len(sums)]
            sums[: len(own)] += own
            seen[: len(own)] += np.cumsum(counts[::-1])[::-1][: len(own)]
            if len(spikes) == 1:
                period = _period(amounts, len(sums))
        enough = seen > seen[0] / 4
        are_counts = not any(record.values.size for record in spikes)
        sums = sums[enough] if are_counts else sums[enough] / np.sqrt(seen[enough])
        return [
            Peak(excess, lag * step, width * step)
            for excess, lag, width in _standing_out(sums, are_counts=are_counts)
            if lag < period
        ]

    def _on_records(self, name: str) -> dict[Record, Floats]:
        """The spikes that follow the start of each of an input's records, on its clock."""
        parts: dict[Record, list[Floats]] = {}
        for part in self.train.parts:
            given = part.inputs[name]
            times = part.times + given.offset + self.lookahead
            if len(given.record.times) and len(times := times[times > given.record.times[0]]):
                parts.setdefault(given.record, []).append(times)
        return {record: np.concatenate(times) for record, times in parts.items()}


def _at_each_lag(later: Floats, earlier: Floats) -> Floats:
    """Their cross-correlation."""
    size = fft.next_fast_len(2 * len(later), real=True)
    products = fft.rfft(later, size) * np.conj(fft.rfft(earlier, size))
    return floats(fft.irfft(products, size)[: len(later)])


def _period(amounts: Floats, most: int) -> int:
    """The steps after which an input repeats itself, beyond which every peak would come again."""
    centred = amounts[: 8 * most] - amounts[: 8 * most].mean()
    likeness = (_at_each_lag(centred, centred) / np.arange(len(centred), 0, -1))[:most]
    has_left = np.maximum.accumulate(likeness < 0.3 * likeness[0])
    repeats = np.flatnonzero(has_left & (likeness > 0.7 * likeness[0]))
    return int(repeats[0]) if len(repeats) else most


def _standing_out(sums: Floats, *, are_counts: bool) -> Iterator[tuple[float, int, int]]:
    """The excess, lag and width, in steps, of each late peak or dip at each of doubling widths."""
    widths = [2**k for k in range(16) if len(sums) >= _FEWEST_WIDTHS * 2**k]
    for width in widths:
        boxes = ndimage.uniform_filter1d(sums, width) * width
        if are_counts:  # on this scale, chance gives counts of any size a spread of 1 or less
            boxes = 2 * np.sqrt(np.maximum(boxes, 0) + 3 / 8)
        sizes = np.abs(boxes - ndimage.uniform_filter1d(boxes, _NEIGHBOURS * width))
        noise = max(np.median(sizes) / _SPREAD_OF_MEDIAN, float(are_counts), 1e-9 * sizes.max())
        count = len(sums) / width
        least = -noise * special.stdtrit(
            _EFFICIENCY_OF_MEDIAN * count, _LEVEL / (4 * count * len(widths))
        )
        is_top = sizes == ndimage.maximum_filter1d(sizes, _NEIGHBOURS * width)
        for lag in np.flatnonzero(is_top & (sizes > least)).tolist():
            if lag > _LATE * width:
                yield sizes[lag] / least, lag, width
