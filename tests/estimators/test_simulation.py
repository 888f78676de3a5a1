"""The compiled walk gives the very rate that scoring does, for every kind of column."""

import pickle

import numpy as np
import pytest

import pointproc as pp
from pointproc.covariates import features as kinds
from pointproc.covariates.clocks import Clock, During, Timeline
from pointproc.processes.driven.bins import Bins
from pointproc.processes.driven.columns import OF_WHOLE_PAST
from pointproc.processes.driven.excitability import Excitability, ExpectedRate
from pointproc.processes.driven.gain import Gain, GainSpec, Scaling
from pointproc.processes.driven.history import SpikeHistory
from pointproc.processes.driven.network import Networks
from pointproc.processes.driven.older_archives import LogElapsed
from pointproc.processes.driven.process import AdaptiveProcess
from pointproc.processes.driven.smooth_terms import SmoothTerm, TermAxis
from pointproc.trains.attaching import OWN_PAST, RECORDING_TIME, TRIAL_TIME
from tests.driven_neurons import smooth_noise
from tests.strategies import ADAPTING, GAMMA

KINDS = {"path": "signal of 2 channels", "click": "events", "side": "label", "dose": "value"}


def windows(rng, led):
    """Twelve trials. The path has a hole, and starts late."""
    path = np.column_stack([smooth_noise(rng, 3000, 20) for _ in range(2)])
    path[700:760] = np.nan
    inputs = {
        "path": pp.Signal(path, times=0.3 + np.arange(3000) / 100),
        "click": np.cumsum(rng.uniform(0.09, 0.11, 300)),
    }
    times = GAMMA.simulate(duration=30, rng=rng).times
    recording = pp.SpikeTrain(times, start=0, stop=30).with_inputs(inputs)
    starts = 2.4 * np.arange(12)
    trials = pp.Trials.from_epochs(recording, starts, starts + 1.5)
    if not led:
        trials = pp.Trials(
            [pp.SpikeTrain([], start=0, stop=1.5).with_inputs(t.inputs) for t in trials]
        )
    return trials.with_inputs({"side": list("abc") * 4, "dose": rng.random(12)})


def with_random_weights(law, rng):
    x, y = (kinds.Average("path", channel, "plain", 0.0, 0.0, 0.0, 0.0, 0.1) for channel in (0, 1))
    heading = kinds.Motion("path", (x, y), 0.05, heading=True)
    turn = TermAxis(heading, TermAxis.even(heading, 0, 2 * np.pi, 8).centres, circular=True)
    side = TermAxis(kinds.Label("side", ("a", "b")), (0.0, 1.0, 2.0))
    axes = side, TermAxis.even(Clock(TRIAL_TIME), 0, 1.5, 10), turn
    field = SmoothTerm("side", axes, 0.3 * rng.normal(size=(5, 3, 10, 8)), 0.1)
    features = (
        *(x, field, kinds.Average("path", 1, "size", 0.1, 0.5, 0.02, 0.11, 0.1)),
        *(kinds.Motion("path", (x,), 0.05), kinds.Motion("path", (x, y), 0.05)),
        *(kinds.LagBasis("click", 0.0, 0.0, 0.03), kinds.LagBasis("click", 0.02, 0.15, 0.3)),
        *(kinds.Since("click", 0.02), kinds.Phase("click", 2, 1.0, 0.1)),
        *(kinds.Level("side", "b"), kinds.Level("dose", None), LogElapsed(OWN_PAST, 0.01, 0.3)),
        *(During(TRIAL_TIME, (0.2, 0.4, 0.9, 1.0)), Timeline(RECORDING_TIME, 3.0, 10.0)),
        kinds.RadialBasis("path", (x, y), (0.0, 0.5), (1.0, 0.7), 0.1),
    )
    excitability = Excitability(ExpectedRate(10.0, (field,), 0.02, 0.0), (0.2, 1.0, 5.0), 1)
    history = SpikeHistory(
        True, (0.0, 0.02, 0.05, 0.2, 0.4), (0.03,), excitability, meets_drive=True
    )
    design = GainSpec(features, KINDS, 0.1, OF_WHOLE_PAST, 0.0, history)
    width = len(design.owners)
    shapes = (width, 1), (width, 32), (1, 32), (32, 16), (1, 16), (16, 1), (1, 1)
    weights = tuple(0.15 * rng.normal(size=(2, 5, *shape)) for shape in shapes)
    scaling = Scaling(*np.outer([-3, 3, 0, 1], np.ones(width)))
    networks = Networks(weights, np.array([0.3, 0.7]), -2.0, 2.0)
    return AdaptiveProcess(law, Gain(Bins(0.002, 0.0137), design, scaling, networks, 0.1), None)


@pytest.mark.parametrize("led", [False, True], ids=["from nothing", "from lead-ins"])
@pytest.mark.parametrize("law", [GAMMA, ADAPTING], ids=["renewal", "with a memory"])
def test_rescaling_a_simulation_gives_its_draws_back(law, led):
    rng = np.random.default_rng(0)
    like, model = windows(rng, led), with_random_weights(law, rng)
    trials = model.simulate(like=like, rng=1)
    draws = np.random.default_rng(1).standard_exponential(100)
    np.testing.assert_allclose(model.rescale(trials, whole=True)[:100], draws, atol=3e-3)
    other = with_random_weights(law, rng)
    assert np.abs(other.rescale(trials, whole=True).values[:100] - draws).max() > 0.3


def test_a_train_is_carried_on_from_the_middle_of_a_wait():
    rng = np.random.default_rng(0)
    model = with_random_weights(GAMMA, rng)
    begun = model.simulate(like=windows(rng, True), rng=1)[3].between(0, 0.8)
    levels = np.array([0.7, 1.2, 0.3])
    spikes = model._spikes_after(begun, levels, np.inf)
    whole = begun.with_times(np.r_[begun.times, spikes], 0, spikes[-1])
    reached = model.cumulative_intensity(whole, np.r_[0.8, spikes], whole=True)
    np.testing.assert_allclose(np.diff(reached), levels, atol=1e-3)


def test_a_model_that_has_scored_whole_windows_can_be_sent_to_a_worker():
    trials = GAMMA.simulate(duration=0.5, n_trials=30, rng=0)
    score = GAMMA.log_likelihood(trials, whole=True)
    assert pickle.loads(pickle.dumps(GAMMA)).log_likelihood(trials, whole=True) == score
