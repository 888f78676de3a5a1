"""One clock for all of a train's windows."""

from collections.abc import Sequence

import numpy as np

from pointproc._arrays import Floats, floats
from pointproc.trains.table import Window, limits_of


def recording_zeros(windows: Sequence[Window]) -> Floats | None:
    """The recording's time at each window's 0. It is unknown for trials that came as a list."""
    if all(window.zero is not None for window in windows):
        return floats([window.zero for window in windows])
    starts, stops = np.sort(limits_of(windows), axis=1)
    return np.zeros(len(windows)) if (stops[:-1] <= starts[1:]).all() else None


def timeline(windows: Sequence[Window]) -> Floats:
    """What to add to each window's times to put them all on one clock.

    That is the recording's, if it is known. Otherwise the windows are laid end to end, from 0.
    """
    if (zeros := recording_zeros(windows)) is not None:
        return zeros
    starts, stops = limits_of(windows)
    return floats(np.cumsum(stops - starts) - stops)
