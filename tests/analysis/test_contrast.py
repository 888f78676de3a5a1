import json

import numpy as np
import pytest
from scipy import stats

import pointproc as pp
from tests.commands import invoke
from tests.shared import RECORDINGS, needs_shared
from tests.strategies import ADAPTING, GAMMA
from tests.studies import contrasts_of_windows, poisson_trials

LINGERING = pp.CopulaProcess(GAMMA.distribution, pp.copulas.Gaussian(0.6))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
def test_dependent_intervals_raise_few_false_alarms_where_a_t_test_raises_many():
    """Of 60 true nulls, more than 9 are rejected with chance 7e-4, for each measure."""
    pairs = [[LINGERING.simulate(500, rng=2 * seed + k) for k in (0, 1)] for seed in range(60)]
    alarms = sum(pp.contrast(*pair, rng=0)["p_value"].values < 0.05 for pair in pairs)
    plain = sum(stats.ttest_ind(a.intervals, b.intervals).pvalue < 0.05 for a, b in pairs)
    assert alarms.max() <= 9 < plain


@pytest.mark.parametrize(
    ("other", "measure", "change"),
    [
        (pp.RenewalProcess(stats.gamma(4, scale=0.008)), "rate", 6.25),
        (pp.RenewalProcess(stats.gamma(16, scale=0.0025)), "variability", -0.25),
        (ADAPTING, "serial_dependence", -0.6),
        (pp.RenewalProcess(stats.gamma(4, scale=0.008)), "interval_law", 0.175),
    ],
)
@pytest.mark.parametrize("size", [{"n_intervals": 2000}, {"duration": 4, "n_trials": 20}])
def test_each_change_is_found_with_its_size(other, measure, change, size):
    found = pp.contrast(GAMMA.simulate(**size, rng=0), other.simulate(**size, rng=1), rng=0).sel(
        measure=measure
    )
    assert found["p_value"] < 0.01
    assert abs(found["difference"] - change) < found["upper"] - found["lower"]


def test_a_drift_is_pointed_out():
    drifting = pp.RateModulatedProcess(GAMMA, [0.7, 1.4], [0, 40]).simulate(1000, rng=0)
    with pytest.warns(pp.PointprocWarning, match="may be drift"):
        assert "may be drift" in pp.contrast(GAMMA.simulate(1000, rng=1), drifting).attrs["summary"]


def test_units_are_matched_by_name(tmp_path):
    before = {name: GAMMA.simulate(400, rng=seed) for seed, name in enumerate("abc")}
    after = {"b": pp.SpikeTrain(before["c"].times / 2), "a": before["a"]}
    with pytest.warns(pp.PointprocWarning, match="'c' is left out"):
        found = pp.contrast(before, after, rng=0)
    np.testing.assert_array_equal(found["q_value"].sel(measure="rate") < 0.05, [False, True])
    for name, units in (("before", before), ("after", after)):
        pp.save(units, tmp_path / name)
    printed = json.loads(
        invoke("contrast", tmp_path / "before", tmp_path / "after", "--json").stdout
    )
    assert printed["units"]["b"]["rate"]["difference"] == found["difference"].sel(
        unit="b", measure="rate"
    )


@pytest.mark.slow
@needs_shared
def test_bicuculline_speeds_the_purkinje_cell():
    printed = " ".join(invoke("contrast", RECORDINGS / "purkinje.csv").stdout.split())
    assert "control to bicuculline Answer The rate rose from 7.44 to 9.63 Hz" in printed
    assert "may be drift" in printed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
@pytest.mark.parametrize(("rate", "length", "n_same"), [(10, 1.2, 4), (30, 0.3, 2)])
def test_neither_the_window_nor_the_rate_is_a_change_of_shape(rate, length, n_same):
    """Of 20 true nulls, more than 5 are rejected with chance 3e-4. A regular neuron differs."""
    same = ["variability", "serial_dependence", "interval_law", "rate"][:n_same]
    found = [each.sel(measure=same) for each in contrasts_of_windows(20, rate, length)]
    assert sum(each["p_value"].values < 0.05 for each in found).max() <= 5
    assert np.mean([each["first"][0] for each in found]) == pytest.approx(1, abs=0.06)
    regular = pp.RenewalProcess(stats.gamma(6, scale=1 / 6 / rate))
    first = poisson_trials(np.random.default_rng(0), 10, 150, 0.3)
    other = pp.contrast(first, regular.simulate(duration=length, n_trials=60, rng=0), rng=0)
    assert other["p_value"].sel(measure="variability") < 0.01
    assert "its shape changed too" in other.attrs["summary"]


def test_a_rate_is_spikes_over_time_however_few_they_are():
    rng = np.random.default_rng(0)
    busy = pp.PoissonProcess(12).simulate(duration=90, rng=0)
    fading = pp.SpikeTrain(busy.times[busy.times < 30], start=0, stop=90)
    for first, second in [
        (busy, fading),
        (busy, pp.SpikeTrain([], start=0, stop=20)),
        (poisson_trials(rng, 8, 40, 1), poisson_trials(rng, 0.3, 40, 1)),
    ]:
        found = pp.contrast(first, second, rng=0).sel(measure="rate")
        assert found["second"] == pytest.approx(second.n_spikes / second.duration)
        assert found["p_value"] < 0.01
    sparse = poisson_trials(rng, 0.2, 200, 1), pp.Trials([[]] * 5, start=0, stop=1)
    assert pp.contrast(*sparse, rng=0)["p_value"].sel(measure="rate") > 0.05
