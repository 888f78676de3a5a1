"""The compiled scan for brief peaks and pauses."""

import math

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._compile import compiled

_FLANK = 6  # widths of a box, on each side, with which it is compared


@compiled
def boxes_that_stand_out(
    counts: Floats, watched: Floats, widths: Integers, strides: Integers, least: float
) -> Floats:
    """The start, stop and nats of each box whose rate is above that on both sides, or below both.

    `counts` and `watched` are running sums. A box's nats are the lesser of its two log
    likelihood ratios; at an end of the trial, the one side decides.
    """
    last = len(counts) - 1
    found = np.empty(((last // strides + 1).sum(), 3))
    n_found = 0
    for k, width in enumerate(widths):
        for start in range(0, last - width + 1, strides[k]):
            stop = start + width
            inside, length = counts[stop] - counts[start], watched[stop] - watched[start]
            nats, last_excess = np.inf, 0.0
            for low, high in ((start - _FLANK * width, start), (stop, stop + _FLANK * width)):
                if low < 0 or high > last:
                    continue
                beside, flank = counts[high] - counts[low], watched[high] - watched[low]
                both = inside + beside
                excess = inside * flank - beside * length
                # Pearson's statistic is quick, and no less than the nats.
                if excess**2 <= least * both * length * flank or excess * last_excess < 0:
                    nats = 0.0
                    break
                rate = both / max(length + flank, 1e-100)
                own = inside * math.log(inside / max(rate * length, 1e-100) + 1e-100)
                other = beside * math.log(beside / max(rate * flank, 1e-100) + 1e-100)
                nats = min(nats, own + other)
                last_excess = excess
            if nats > least:
                found[n_found, 0], found[n_found, 1], found[n_found, 2] = start, stop, nats
                n_found += 1
    return found[:n_found]
