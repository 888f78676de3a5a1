"""Compiled loops of the fit."""

from typing import Any

import numpy as np

from pointproc._arrays import Floats
from pointproc._compile import compiled, vectorised


@vectorised
def adam(weights: Any, gradient: Any, decay: Any, memory: Any, step: int, rate: float) -> None:
    """One step. `memory` has running means of the gradient, of its square and of the weights."""
    momentum, energy, average = memory[0], memory[1], memory[2]
    fresh, newest = np.float32(max(0.01, 1 / step)), np.float32(max(0.02, 4 / (step + 4)))
    for k in range(len(weights)):
        slope = gradient[k] + decay[k] * weights[k]
        slope *= abs(slope) > np.float32(1e-12)  # denormal numbers are slow
        momentum[k] += np.float32(0.1) * (slope - momentum[k])
        momentum[k] *= abs(momentum[k]) > np.float32(1e-20)
        energy[k] += fresh * (slope * slope - energy[k])
        weights[k] -= np.float32(rate) * momentum[k] / (np.sqrt(energy[k]) + np.float32(1e-4))
        weights[k] *= abs(weights[k]) > np.float32(1e-9)
        average[k] += newest * (weights[k] - average[k])


@compiled
def mixture_of(points: Floats, floor: Floats, shape: Floats, rounds: int) -> float:
    """EM on the rows of weight, mean and standard deviation in `shape`; the mean log density."""
    weight, centre, width = shape[0], shape[1], shape[2]
    share, density = np.empty((len(weight), len(points))), floor
    for _ in range(rounds):
        density = floor.copy()
        for k in range(len(weight)):
            share[k] = weight[k] / width[k] * np.exp(-(((points - centre[k]) / width[k]) ** 2) / 2)
            density += share[k]
        for k in range(len(weight)):
            own = share[k] / density
            weight[k] = own.sum() + 1e-9
            width[k] = np.sqrt(((own * (points - centre[k]) ** 2).sum() + 0.25) / (weight[k] + 0.5))
            centre[k] = (own * points).sum() / weight[k]
        weight /= weight.sum()
    return float(np.log(density).mean())
