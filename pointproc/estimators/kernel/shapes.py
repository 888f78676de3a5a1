"""Kernel shapes, each with unit variance so that bandwidths compare."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pointproc._arrays import Floats

_LOGISTIC = np.pi / np.sqrt(3)
_EDGE = np.sqrt(5)


class Shape(NamedTuple):
    log_density: Callable[[Floats], Floats]
    log_survival: Callable[[Floats], Floats]
    reach: float  # in bandwidths: beyond it a table takes the kernel as 0
    cells: int  # per bandwidth, for a table to be accurate
    positive: bool = True


def _inside(z: Floats) -> Floats:
    return np.asarray(np.clip(z / _EDGE, -1, 1))


SHAPES = {
    "gaussian": Shape(
        lambda z: -0.5 * (z * z + np.log(2 * np.pi)), lambda z: special.log_ndtr(-z), 7, 3
    ),
    "logistic": Shape(
        lambda z: (
            np.log(_LOGISTIC) + special.log_expit(_LOGISTIC * z) + special.log_expit(-_LOGISTIC * z)
        ),
        lambda z: special.log_expit(-_LOGISTIC * z),
        13,
        6,
    ),
    "epanechnikov": Shape(
        lambda z: np.log(0.75 / _EDGE * (1 - _inside(z) ** 2)),
        lambda z: np.log((1 - _inside(z)) ** 2 * (2 + _inside(z)) / 4),
        _EDGE,
        12,
        positive=False,
    ),
}
