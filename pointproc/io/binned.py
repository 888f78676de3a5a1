"""Trains stored as 0 and 1 in time bins."""

from typing import Any

import numpy as np

from pointproc._arrays import Floats
from pointproc._errors import InputError
from pointproc.io.found import Found, Options, Units, gather, option


def is_binned(array: Any) -> bool:
    """Small counts, mostly none, and not merely times padded out with zeros."""
    if array.size < 20 or not array.any() or not 0 <= array.min() <= array.max() <= 9:
        return False
    return bool(array.max() <= 1 or (array == 0).mean() > 0.5) and bool((array % 1 == 0).all())


def is_even(values: Floats) -> bool:
    """Whether these look like the times of bins."""
    steps = np.diff(values)
    return len(values) >= 10 and bool(steps[0] > 0 and np.abs(steps / steps[0] - 1).max() < 1e-2)


def from_bins(
    bins: Any, name: str, options: Options, axis: Floats | None = None, time_unit: str | None = None
) -> Units:
    """Time runs along the side as long as `axis`, or else the longer one; the other is trials."""
    bins = np.atleast_2d(bins)
    if bins.max() > 1:
        raise InputError(
            f"{name!r} has bins with several spikes, whose intervals are lost; use finer "
            "bins, or the spike times."
        )
    if bins.shape[1] != (max(bins.shape) if axis is None else len(axis)):
        bins = bins.T
    if axis is None:
        if options.sampling_rate is None and options.time_unit is None:
            raise InputError(
                f"{name!r} holds 0 and 1 in bins of unstated width; pass the bins per "
                f"second: {option('sampling_rate', '1000')}."
            )
        axis = np.arange(bins.shape[1], dtype=np.float64)
    window = (float(axis[0]), float(2 * axis[-1] - axis[-2]))
    members = {
        f"{name}/{row}": Found([axis[line > 0]], time_unit, windows=[window])
        for row, line in enumerate(bins, 1)
    }
    if len(members) == 1:
        return {name: members.popitem()[1]}
    if options.trials is None:
        options.note(
            f"The {len(bins)} binned trains were read as trials; if they are units, pass "
            f"{option('trials', 'False')}."
        )
    return gather(name, members, options.trials is not False)
