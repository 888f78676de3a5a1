"""The test for a cycle of fixed period that the model has left in its residuals."""

import numpy as np

from pointproc._arrays import Floats
from pointproc.processes import IntensityProcess
from pointproc.trains import Train
from pointproc.trains.cycles import Line, lines_of
from pointproc.trains.timeline import timeline
from pointproc.trains.whole import whole_table
from pointproc.validation.residuals import POINTS_PER_SPIKE, spread_rows, where_expected
from pointproc.validation.verdict import UNTESTABLE, Outcome

_WORTH_A_LOOK = 0.2  # the p-value of a line
_CLEAR_POWER = 3.0  # over that of noise
_MOST_ROWS = 5000


def rhythm(model: IntensityProcess, train: Train, rng: np.random.Generator) -> Outcome:
    """A line must stand out of the spikes' spectrum, and be more than the model's rate has.

    The second matters for a regular neuron, or one that follows a periodic input. The effect is the
    vector strength that is left, and `where` is the period.
    """
    lines = lines_of(train)
    if not lines:
        return UNTESTABLE
    if lines[0].p_value > _WORTH_A_LOOK:
        return Outcome(0.0, lines[0].p_value, 0.0, 0.0, 1 / lines[0].frequency)
    table = whole_table(train, spread=True)
    rows = spread_rows(table, _MOST_ROWS)
    opened = table.opened + timeline(table.windows)[table.part]
    opened -= opened.min()
    spikes = (opened + table.intervals)[rows[table.fired[rows]]]
    owner, elapsed, expected = where_expected(model, table, rows, POINTS_PER_SPIKE * len(rows), rng)
    clear = [line for line in lines if line.p_value <= _WORTH_A_LOOK]
    found = [_left_of(line, spikes, opened[owner] + elapsed, expected) for line in clear]
    return min(found, key=lambda outcome: (outcome.p_value, -outcome.effect))


def _left_of(line: Line, spikes: Floats, points: Floats, expected: Floats) -> Outcome:
    """Rayleigh's test, of the spikes' phases against those at which the model expects them."""

    def waves(times: Floats) -> Floats:
        phases = 2 * np.pi * line.frequency * times
        return np.array([np.cos(phases), np.sin(phases)])

    # Reading the rate at random points is noisy. A wave that they do not show clearly is not there.
    expected = expected * len(spikes) / expected.sum()
    at_points = waves(points)
    due = at_points @ expected
    of_sampling = expected**2
    if due @ due < _CLEAR_POWER * of_sampling.sum():
        due, of_sampling = np.zeros(2), np.zeros(len(points))
    left = waves(spikes).sum(axis=1) - due
    at_points -= due[:, None] / len(spikes)
    covariance = (at_points * (expected + of_sampling)) @ at_points.T + 1e-6 * np.eye(2)
    power = float(left @ np.linalg.solve(covariance, left) / 2)
    p_value = max(line.chance_of(power), line.p_value)
    return Outcome(power, p_value, power, np.hypot(*left) / len(spikes), 1 / line.frequency)
