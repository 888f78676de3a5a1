"""Compiled loops of the kernel estimator. Positions are in grid cells or in bandwidths."""

import math

import numpy as np

from pointproc._arrays import Floats, Integers
from pointproc._compile import compiled, inner, lean


@inner
def spline(f: float) -> tuple[float, float, float, float]:
    """The cubic B-spline weights of four nodes, at a fraction `f` between the middle two."""
    g = 1 - f
    return g * g * g / 6, 2 / 3 - f * f * (1 - f / 2), 2 / 3 - g * g * (1 - g / 2), f * f * f / 6


@lean
def deposit(rows: Floats, columns: Floats, grid: Floats) -> None:
    """Share each point among the sixteen nodes around it."""
    for point in range(len(rows)):
        i = int(rows[point])
        j = int(columns[point])
        down = spline(rows[point] - i)
        across = spline(columns[point] - j)
        for a in range(4):
            for b in range(4):
                grid[i - 1 + a, j - 1 + b] += down[a] * across[b]


@lean
def read(
    rows: Floats,
    columns: Floats,
    tails: Floats,
    densities: Floats,
    survivals: Floats,
    totals: Floats,
) -> None:
    """Density per cell, mass beyond, and total mass, from each row's sums to the right."""
    for point in range(len(rows)):
        row = min(max(rows[point], 1.0), tails.shape[0] - 3.0)
        column = min(max(columns[point], 1.0), tails.shape[1] - 4.0)
        i = int(row)
        j = int(column)
        down = spline(row - i)
        f = column - j
        t0 = t1 = t2 = t3 = t4 = total = 0.0
        for a in range(4):
            k = i - 1 + a
            weight = down[a]
            total += weight * tails[k, 0]
            t0 += weight * tails[k, j - 1]
            t1 += weight * tails[k, j]
            t2 += weight * tails[k, j + 1]
            t3 += weight * tails[k, j + 2]
            t4 += weight * tails[k, j + 3]
        w0, w1, w2, w3 = spline(f)
        densities[point] = w0 * (t0 - t1) + w1 * (t1 - t2) + w2 * (t2 - t3) + w3 * (t3 - t4)
        # The quartic B-spline on the sums is the exact integral of the cubic one on the masses.
        survivals[point] = (
            (1 - f) * w0 * t0
            + ((3 + f) * w0 + (2 - f) * w1) * t1
            + ((2 + f) * w1 + (3 - f) * w2) * t2
            + ((1 + f) * w2 + (4 - f) * w3) * t3
            + f * w3 * t4
        ) / 4
        totals[point] = total


@compiled
def gaussian_sums(
    queries: Floats,
    points: Floats,
    skip: Integers,
    densities: Floats,
    survivals: Floats,
    totals: Floats,
) -> None:
    """As `read`, by a sum over the points, which are sorted by their first lag (column 1)."""
    for query in range(len(queries)):
        at = queries[query]
        density = survival = total = 0.0
        for point in range(np.searchsorted(points[:, 1], at[1] - 6), len(points)):
            if points[point, 1] > at[1] + 6:
                break
            distance = 0.0
            for lag in range(1, len(at)):
                distance += (at[lag] - points[point, lag]) ** 2
            if distance < 36 and point != skip[query]:
                weight = math.exp(-distance / 2)
                z = at[0] - points[point, 0]
                total += weight
                if z < -7:
                    survival += weight
                elif z < 7:
                    density += weight * math.exp(-z * z / 2)
                    survival += weight * math.erfc(z / math.sqrt(2)) / 2
        densities[query] = density / math.sqrt(2 * math.pi)
        survivals[query] = survival
        totals[query] = total
