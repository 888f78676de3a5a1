"""The test of inputs, where an input has rare extremes. False alarms are under 1e-3."""

import numpy as np
import pytest

import pointproc as pp
from pointproc.validation.inputs_left import inputs_left


@pytest.mark.parametrize(("n_brief", "is_caught"), [(1, False), (30, True)])
def test_one_spike_in_a_brief_extreme_fails_no_model_and_many_do(n_brief, is_caught):
    """Such extremes are shorter than the step between the points that the rate is read at."""
    rng = np.random.default_rng(0)
    model = pp.PoissonProcess(5)
    train = model.simulate(duration=100, rng=rng)
    values = rng.normal(size=100_000)
    chosen = rng.choice(train.times, n_brief, replace=False)
    values[(chosen * 1000).astype(int)] = 300
    driven = train.with_inputs({"x": pp.Signal(values, sampling_rate=1000)})
    outcome, _ = inputs_left(model, driven, rng)
    assert (outcome.p_value < 1e-3) == is_caught
