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
