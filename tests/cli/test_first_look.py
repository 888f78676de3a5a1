"""`analyze --quick`, the phases of a response, and the windows of `contrast`."""

import json

import numpy as np
import pytest

import pointproc as pp
from pointproc._workflow import first_look
from pointproc.cli import analyzing
from tests import timed_neurons
from tests.commands import invoke

R = np.random.default_rng


def responding(seed, later_rate, count=30):
    """20 Hz; 50 Hz from 0.1 to 0.3 s; and `later_rate` from 0.5 to 0.9 s."""

    def rate(time):
        within = time % 2 - 0.5
        return np.select([abs(within - 0.2) < 0.1, abs(within - 0.7) < 0.2], [50, later_rate], 20)

    train = timed_neurons.following(R(seed), rate, 2 * count)
    return pp.Trials.around(train, np.arange(count) * 2 + 0.5, window=(-0.5, 1.5))


def units_in(done):
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout)["units"]


@pytest.fixture
def stored(tmp_path):
    pp.save(
        {"a": responding(0, 5), "rest": pp.PoissonProcess(5).simulate(25, rng=0)}, tmp_path / "in"
    )
    return tmp_path / "in"


def test_a_quick_run_gives_every_phase_and_fits_no_model(stored, tmp_path):
    found = units_in(invoke("analyze", stored, "--quick", "--json", "--out", tmp_path / "out"))
    assert {unit["status"] for unit in found.values()} == {"not fitted"}
    keys = ("sign", "onset_s", "duration_s")
    phases = [found["a"][f"phase_{number}_{key}"] for number in (1, 2) for key in keys]
    assert phases == pytest.approx([1, 0.1, 0.2, -1, 0.5, 0.4], abs=0.06)
    assert found["a"]["phase_2_size_hz"] == pytest.approx(-15, abs=4)
    assert "Then it falls" in found["a"]["response"]
    assert pp.load(tmp_path / "out")["summary"]["responds"].sel(unit="a") == 1
    assert "No model was fitted" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_a_response_of_one_phase_is_seldom_given_another():
    """At a rate of 5%, more than 7 of 40 come once in 1,000."""
    said = [pp.responsiveness(responding(seed, 20), rng=0).attrs["summary"] for seed in range(40)]
    assert sum("Then it" in words for words in said) <= 7


@pytest.mark.slow
def test_a_run_on_many_units_writes_a_first_look_and_then_replaces_it(
    stored, tmp_path, monkeypatch
):
    monkeypatch.setattr(analyzing, "_MANY_UNITS", 2)
    quick = units_in(invoke("analyze", stored, "--quick", "--json"))
    out = tmp_path / "out"
    done = invoke(
        "analyze", stored, "--estimator", "poisson", "--jobs", "1", "--json", "--out", out
    )
    assert units_in(done)["a"]["response"] == quick["a"]["response"]
    assert "a first look without them is in" in done.stderr
    assert not (out / ".pointproc-progress").exists()


@pytest.mark.slow
def test_a_contrast_compares_the_windows_that_it_is_given(stored):
    done = invoke("contrast", stored, "--unit", "a", "--windows", -9, 0, 0.5, 0.9, "--json")
    rate = units_in(done)["a"]["rate"]
    assert (rate["first"], rate["second"]) == pytest.approx((20, 5), abs=3)
    assert "-0.5 to 0 s, and the second 0.5 to 0.9 s" in json.loads(done.stdout)["compared"]


@pytest.mark.parametrize(
    ("windows", "words"), [((0, 1, 0.5, 1.2), "do not overlap"), ((0, 1, 3, 4), "hold nothing of")]
)
def test_windows_that_cannot_be_compared_are_refused(stored, windows, words):
    done = invoke("contrast", stored, "--unit", "a", "--windows", *windows)
    assert done.exit_code == 2
    assert words in done.stderr


@pytest.mark.parametrize(
    ("edges", "rates", "verb"),
    [((0.05, 0.12, 1.0), (80, 25), "falls to"), ((0.05, 0.4, 0.6), (20, 75), "rises to")],
)
def test_a_plateau_beside_a_peak_is_a_phase_of_its_own(edges, rates, verb):
    def rate(time):
        return np.array([5, *rates, 5])[np.searchsorted(edges, time % 2 - 0.5)]

    trials = pp.Trials.around(
        timed_neurons.following(R(0), rate, 200), np.arange(100) * 2 + 0.5, (-0.5, 1.5)
    )
    summary = first_look({"a": trials}, 0)["units/a"].attrs
    found = [[summary[f"phase_{n}_{key}"] for n in (1, 2)] for key in ("onset_s", "size_hz")]
    assert summary["n_phases"] == 2 and f"Then it {verb}" in summary["response"]
    assert found[0] == pytest.approx(edges[:2], abs=0.03)
    assert found[1] == pytest.approx(np.subtract(rates, 5), rel=0.2)
