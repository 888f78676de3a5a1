"""Amplitudes as a check on the sorting."""

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from pointproc.plots import layout
from pointproc.trains.fading import fading


def drifting(seed, depth):
    """Its rate and its amplitude rise together."""
    rng, level = np.random.default_rng(seed), np.linspace(0.7, 1.3, 600)
    intervals = 0.002 + rng.exponential(0.03 / level**3)
    sizes = level * (1 - depth * np.exp(-intervals / 0.01)) + rng.normal(0, 0.03, 600)
    return pp.SpikeTrain(intervals.cumsum(), marks={"amplitude": sizes})


@pytest.mark.slow
def test_drift_is_no_dependence_but_shrinking_is():
    """The bound on false alarms fails one run in a thousand."""
    p_values = [pp.mark_dependence(drifting(seed, 0), "amplitude")["p_value"] for seed in range(60)]
    assert np.sum(np.less(p_values, 0.05)) <= stats.binom.isf(0.001, 60, 0.05)
    found = pp.mark_dependence(drifting(0, 0.3), "amplitude")
    assert found["p_value"] < 0.01
    assert (found["depth"], found["time_constant"]) == pytest.approx((0.3, 0.01), rel=0.25)


def recorded(seed, sinks, slows, threshold, softness=0):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 300, 1500))
    sizes = 20 - sinks * times / 300 + rng.normal(0, 2, 1500)
    is_seen = (sizes > rng.normal(threshold, softness, 1500)) & (
        rng.random(1500) > slows * times / 300
    )
    return pp.SpikeTrain(times[is_seen], start=0, stop=300, marks={"amplitude": sizes[is_seen]})


@pytest.mark.parametrize(
    ("sinks", "slows", "threshold", "is_lost"),
    [(12, 0, 10, True), (20, 0, 10, True), (0, 0.6, 10, False), (8, 0.6, 0, False)],
)
def test_only_a_threshold_that_cuts_the_amplitudes_is_a_loss(sinks, slows, threshold, is_lost):
    found = [fading(recorded(seed, sinks, slows, threshold)) is not None for seed in range(20)]
    assert np.mean(np.equal(found, is_lost)) >= 0.9


def test_a_loss_after_a_long_descent_is_seen():
    def is_seen(rng):
        times = np.sort(rng.uniform(0, 800, 8000))
        sizes = rng.normal(40 - 32 * times / 800, 2.5)
        return fading(pp.SpikeTrain(times[sizes > 10], marks={"amplitude": sizes[sizes > 10]}))

    assert all(is_seen(np.random.default_rng(seed)) for seed in range(10))


def test_a_soft_threshold_is_mostly_seen_too():
    assert sum(fading(recorded(seed, 12, 0, 10, 1.5)) is not None for seed in range(20)) >= 12


@pytest.mark.slow
def test_the_summary_blames_the_electrode_and_the_page_shows_why():
    unit = pp.analyze({"a": recorded(0, 12, 0, 10)}, jobs=1)["units/a"]
    assert unit.attrs["best_status"] == "fading"
    assert unit.attrs["needed"].endswith("the electrode is losing it")
    assert "rate" not in unit.attrs["needed"] and "--stop" in unit.attrs["next_step"]
    assert "amplitude over time" in [panel.title for panel in layout.groups_of(unit)[0].panels]
