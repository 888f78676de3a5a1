"""The test for a cycle of fixed period that the model has left in its residuals."""

import numpy as np

from pointproc.processes import IntensityProcess
from pointproc.trains import Train
from pointproc.trains.cycles import lines_of
from pointproc.trains.timeline import timeline
from pointproc.trains.whole import whole_table
from pointproc.validation.residuals import POINTS_PER_SPIKE, spread_rows, where_expected
from pointproc.validation.verdict import UNTESTABLE, Outcome

_WORTH_A_LOOK = 0.2  # the p-value of a line
_MOST_ROWS = 5000
_SEED = 0x2A_71E1  # fixed, so that the p-value is a function of the model and the data alone


def rhythm(model: IntensityProcess, train: Train) -> Outcome:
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
    spikes = (opened + table.intervals)[rows[table.fired[rows]]]
    rng = np.random.default_rng(_SEED)
    owner, elapsed, expected = where_expected(model, table, rows, POINTS_PER_SPIKE * len(rows), rng)
    points = opened[owner] + elapsed
    found = []
    for line in lines:
        if line.p_value <= _WORTH_A_LOOK:
            power, p_value, strength = line.left_by(spikes, points, expected)
            found.append(Outcome(power, p_value, power, strength, 1 / line.frequency))
    return min(found, key=lambda outcome: (outcome.p_value, -outcome.effect))
