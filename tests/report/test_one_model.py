"""Every sentence, figure and method is that of the model which was kept, or of no model."""

import html
import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pointproc as pp
from pointproc._workflow import first_look
from pointproc.analysis import methods, wording
from pointproc.analysis.predictive import compared
from pointproc.analysis.results import Stages
from pointproc.plots import recorded
from pointproc.plots.layout import groups_of, heat_map
from tests import timed_neurons
from tests.cli.test_first_look import responding

R = np.random.default_rng


@pytest.fixture(scope="module")
def driven():
    """It settles and follows a signal, so by its intervals alone it would seem to remember."""
    rng = R(0)
    signal = rng.standard_normal(100)

    def rate(time):
        return (15 + 30 * np.exp(-time / 5)) * np.exp(0.5 * signal[(time * 4).astype(int)])

    train = timed_neurons.following(rng, rate, 25, shape=3)
    return pp.analyze(
        train.with_inputs({"x": pp.Signal(np.repeat(signal, 25), sampling_rate=100)}), jobs=1
    )


@pytest.mark.slow
def test_the_figures_of_a_driven_unit_show_what_its_summary_says(driven):
    unit = driven["units/train"]
    assert unit.attrs["selected_order"] > unit.attrs["best_order"]
    panels = {panel.title: panel for group in groups_of(unit) for panel in group.panels}
    assert panels["Memory by order"].layers[-1].label == f"order {unit.attrs['best_order']}"
    assert [layer.label for layer in panels["Rate over time"].layers[1:]] == []
    assert not {"Hazard map", "The first spikes, closely"} & set(panels)

    tested = unit["best_checks/statistic"].sel(test="uniformity").item()
    gap = np.abs(panels["Is the interval law right?"].layers[-1].y).max()
    assert gap == pytest.approx(tested, abs=0.005)
    assert [tried.outcome for tried in wording.models_tried(unit)][-2:] == ["dropped", "kept"]
    assert wording.models_tried(unit)[-1].model.endswith(", which reads x")
    assert "not the final model" in pp.plots.hazard_map(driven, ax=Figure().subplots()).get_title()


@pytest.mark.slow
def test_what_the_drive_sentence_says_is_a_column_too(driven):
    summary = driven["summary"]
    assert f"x adds {summary['input_x_bits_per_spike'].item():.2g} bits" in summary["drives"].item()
    assert summary["input_x_q_value"].item() == summary["input_x_p_value"].item() < 0.01


@pytest.mark.slow
def test_only_a_simulated_p_value_is_limited_by_the_number_of_simulations(driven):
    final = Stages.of(driven["units/train"]).final
    checks = final.checks.assign(p_value=0 * final.checks["p_value"] + 0.06)
    stage = final._replace(checks=checks.assign_attrs(n_simulations=9))
    shown = {check.name: check.p_value for check in wording.checks_of(stage)}
    assert (shown["uniformity"], shown["counts"]) == ("p < 0.1", "p = 0.06")


@pytest.mark.slow
def test_the_methods_tell_only_of_what_was_done(driven):
    section = methods.of_analysis(driven)
    count = driven["units/train/best_checks"].attrs["n_simulations"]
    assert f"by {count} simulations" in section["Tests"]
    assert "only its correction for the long past" in section["Tests"]
    assert "steady law" not in " ".join(section.values())
    assert "Brown" in section["References"] and "Benedetto" not in section["References"]
    assert not {"Responses", "Many units"} & set(section)


@pytest.mark.slow
def test_a_test_that_could_not_be_made_is_not_claimed_and_says_why():
    process = pp.PoissonProcess(20)
    trials = pp.Trials([process.simulate(duration=2, rng=seed) for seed in range(10)])
    result = pp.analyze(trials, "poisson", jobs=1)
    checks = Stages.of(result["units/train"]).final.checks
    assert "trials' times in the recording" in checks["next_step"].sel(test="rhythm").item()
    tests = methods.of_analysis(result)["Tests"]
    assert "Kolmogorov" in tests and "Rayleigh" not in tests


@pytest.mark.slow
def test_the_counted_hazard_is_the_true_one():
    truth = pp.RenewalProcess(stats.gamma(2, scale=0.02))
    result = pp.analyze(truth.simulate(3000, rng=0), "poisson")
    band, line = recorded.hazard(result["units/train"]).layers
    true = truth.hazard(line.x / 1000).values
    assert np.mean((band.y < true) & (true < band.extra)) > 0.8  # under it for none of 300 seeds
    assert np.mean((band.y < 1.5 * true) & (1.5 * true < band.extra)) < 0.5


def test_the_autocorrelogram_of_a_steady_neuron_in_trials_is_flat():
    found = compared([timed_neurons.in_trials(R(0), [5] * 2000)])["autocorrelogram"].values[0]
    assert (found[:10].mean(), found[-10:].mean()) == pytest.approx((5, 5), abs=0.3)


def numbers_on(page, pattern):
    """Every number that the pattern finds in the page's text."""
    text = html.unescape(re.sub(r"<script.*?</script>|<[^>]+>", " ", page, flags=re.DOTALL))
    return [float(number) for number in re.findall(pattern, " ".join(text.split()))]


@pytest.mark.slow
def test_a_number_that_the_page_states_twice_is_the_same_both_times(driven, tmp_path):
    pp.write_report(driven, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    unit = driven["units/train"]
    stated = {
        r"(\d+)(?: spikes)? in [\d.]+ s": (3, unit.attrs["n_spikes"]),
        r"\d+(?: spikes)? in ([\d.]+) s": (3, 25),
        r"Rate ([\d.]+) Hz": (2, float(f"{unit.attrs['rate_hz']:.3g}")),
    }
    for pattern, (times, value) in stated.items():
        assert numbers_on(page, pattern) == [value] * times, pattern

    panels = {panel.title: panel for group in groups_of(unit) for panel in group.panels}
    drawn = {layer.label: layer.y for layer in panels["What drives it"].layers}
    for label, pattern in ("added", r"x adds ([\d.]+) bits"), ("alone", r"it carries ([\d.]+)\)"):
        assert numbers_on(page, pattern) == [float(f"{drawn[label][0]:.2g}")]


def test_a_latency_is_the_same_in_the_table_the_sentence_and_the_heat_map(tmp_path):
    units = {"a": responding(0, 20), "b": responding(1, 5)}
    result = first_look(units, 0)
    pp.write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    latencies = 1000 * result["summary/latency_s"].values
    (heat,) = heat_map(result)
    assert sorted(1000 * heat.layers[-1].x) == pytest.approx(sorted(latencies))
    assert numbers_on(page, r"\b[ab] \+[\d.]+ (\d+) ") == pytest.approx(latencies, abs=0.5)
    assert numbers_on(page, r"Responds (\d+) ms after") == pytest.approx(latencies, abs=0.5)


@pytest.mark.filterwarnings("ignore:These are textbook")
@pytest.mark.parametrize(
    ("at", "advice"),
    [
        (50, r"fit each part \(--stop 5\d.*--start 5\d"),
        (96, r"leave out the \d\d spikes after.*--stop 9"),
    ],
)
def test_advice_to_cut_names_the_flag_and_offers_no_part_too_short_to_fit(at, advice):
    train = timed_neurons.following(
        R(0), lambda time: np.where(time < at + 0.5, 5, 18), 100, shape=4
    )
    checks = pp.validate(pp.fit(train, "renewal"), train, rng=0, calibrate=False)
    assert re.search(advice, checks["next_step"].sel(test="stationarity").item())
