"""Panels as the compressed text that a page unpacks when they come into view."""

import base64
import json
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from pointproc.plots.panel import Panel

_COARSE = np.uint32(0xFFFFF000)  # keeps 11 bits of a float's 23, which is finer than a pixel


def packed(panels: Iterable[Panel]) -> str:
    """Base64 of a deflated line of JSON and the 32-bit floats that it points to.

    The floats' first bytes come first, then their second, and so on, which compresses better.
    """
    arrays: list[Any] = []
    places: dict[int, tuple[int, int, float]] = {}

    def place(values: Any, *, along_time: bool) -> tuple[int, int, float] | None:
        """Where the array starts, its length, and an offset that keeps late times precise."""
        if values is None:
            return None
        if id(values) not in places:
            flat = np.ravel(values).astype(float)
            offset = float(flat[0]) if along_time and len(flat) else 0.0
            bits = np.clip(flat - offset, -1e30, 1e30).astype("<f4").view("<u4")
            places[id(values)] = sum(map(len, arrays)), len(flat), offset
            arrays.append(bits if along_time else bits & _COARSE)
        return places[id(values)]

    described = []
    for panel in list(panels):  # held, so that no array's id is used again
        layers = [
            vars(layer)
            | {
                k: place(getattr(layer, k), along_time=k == "x" and panel.wide)
                for k in ("x", "y", "extra")
            }
            for layer in panel.layers
        ]
        limits = {
            key: np.nan_to_num(getattr(panel, key)).tolist() for key in ("x_limits", "y_limits")
        }
        described.append(vars(panel) | limits | {"layers": layers})
    planes = np.concatenate([np.empty(0, "<u4"), *arrays]).view(np.uint8).reshape(-1, 4).T.tobytes()
    return base64.b64encode(zlib.compress(json.dumps(described).encode() + b"\n" + planes)).decode()
