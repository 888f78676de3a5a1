"""The table of whole windows."""

import numpy as np

import pointproc as pp
from pointproc.trains.whole import whole_table


def test_spreading_moves_no_interval_of_a_lead_in_by_more_than_its_tick():
    ticks = np.cumsum(np.random.default_rng(0).integers(20, 100, 600))
    trials = pp.Trials.around(pp.SpikeTrain(ticks / 1000, start=0), np.arange(2, 30, 3))
    exact, spread = whole_table(trials), whole_table(trials, spread=True)
    assert exact.in_lead.sum() > 100
    assert 0 < np.abs(spread.intervals - exact.intervals)[exact.in_lead].max() <= 0.0005
