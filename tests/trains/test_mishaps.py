"""Units that arrive late, or are lost."""

import re

import numpy as np
import pytest

import pointproc as pp
from pointproc.trains.mishaps import mishaps
from tests import timed_neurons

R = np.random.default_rng


def held(start, stop, stray_rate=0.0):
    """A unit of 10 Hz that is there for a part of 200 s."""
    return timed_neurons.following(
        R(0), lambda time: np.where((start < time) & (time < stop), 10, stray_rate), 200
    )


@pytest.mark.parametrize("stray_rate", [0, 0.05])
@pytest.mark.parametrize(
    ("start", "stop", "kind"), [(0, 100, "lost"), (150, 200, "arrives late"), (40, 170, "lost")]
)
@pytest.mark.filterwarnings("ignore:Left out")
def test_the_options_that_are_named_cut_the_silence_out(start, stop, kind, stray_rate):
    train = held(start, stop, stray_rate)
    found = mishaps(train)[0]
    assert found.kind == kind
    options = {name: float(time) for name, time in re.findall(r"--(\w+) ([\d.]+)", found.cure)}
    cut = pp.read(train, **options)["train"]
    assert (cut.start, cut.stop) == pytest.approx((start, stop), abs=1)
    assert not mishaps(cut)


def test_silent_trials_are_named_by_their_numbers_and_by_their_times():
    trials = pp.Trials.around(held(0, 101.5), np.arange(1, 199, 2.0), window=(0, 1))
    (found,) = mishaps(trials)
    assert "is lost in trial 50" in found.words
    assert "trials[:50], or with --skip 101:198 beside --align" in found.cure
    assert not mishaps(trials[:50])


def test_a_silence_that_is_foretold_or_ordinary_is_no_mishap():
    assert not mishaps(held(0, 100), is_explained=lambda start, stop: True)
    assert not mishaps(held(0, 100, stray_rate=2))
    sparse = [timed_neurons.steady(R(seed), 1, 60, shape=0.3) for seed in range(200)]
    assert not {found.kind for train in sparse for found in mishaps(train)} & {
        "lost",
        "arrives late",
    }


@pytest.mark.slow
def test_the_verdict_of_a_lost_unit_is_the_mishap():
    summary = pp.analyze(held(0, 20), "poisson", jobs=1)["summary"]
    assert (summary["best_status"].item(), summary["status"].item()) == ("lost", "not stationary")
    assert "--stop 19.9" in summary["next_step"].item()


def kinds_of(rate, seed, duration=200):
    return [found.kind for found in mishaps(timed_neurons.following(R(seed), rate, duration))]


@pytest.mark.parametrize("stray_rate", [0.05, 0.15])
def test_strays_neither_hide_a_loss_nor_pass_for_gaps(stray_rate):
    for seed in range(20):
        assert kinds_of(lambda time: np.where(time < 150, 10, stray_rate), seed) == ["lost"]


def test_a_gap_hides_no_loss_and_the_rate_is_that_without_both():
    train = timed_neurons.following(R(0), lambda t: 10 * ((t < 50) | (abs(t - 95) < 25)), 220)
    lost, gap = mishaps(train)
    assert (lost.kind, gap.kind) == ("lost", "gap")
    assert float(re.search(r"rate is ([\d.]+)", gap.words)[1]) == pytest.approx(10, abs=1)


def test_silent_trials_in_the_middle_are_a_gap():
    train = timed_neurons.following(R(0), lambda time: 10 * (abs(time - 100) > 30.5), 200)
    trials = pp.Trials.around(train, np.arange(1, 199, 2.0), window=(0, 1))
    (found,) = mishaps(trials)
    assert "silent from trial 34 to 65" in found.words
    assert "--skip 69:132 beside --align" in found.cure
