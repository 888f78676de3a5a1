import csv
import os
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import pointproc as pp
from pointproc.analysis.predictive import with_predictive_checks
from pointproc.plots.layout import groups_of
from pointproc.report.notebook import html_of
from tests.commands import python
from tests.networks import driving_pair
from tests.responding_neurons import TIMES, Neuron
from tests.strategies import ADAPTING

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
TESTED_APART = ("connections", "overview", "opening_rate", "path", "responses", "receptive_field")
OF_INPUTS = ("effects", "tuning", "response", "rate_map")
INKED = """canvas => {
    const pen = canvas.getContext("2d");
    const pixels = pen.getImageData(70, 10, canvas.width - 150, canvas.height - 60).data;
    return pixels.filter((value, i) => i % 4 == 3 && value).length;
}"""


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM and not os.environ.get("POINTPROC_NEEDS_BROWSER"):
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser):
    """A browser tab that fails the test on any script error, dialog or request for a resource."""
    problems = []
    tab = browser.new_page(offline=True)
    tab.on("pageerror", lambda error: problems.append(error))
    tab.on("dialog", lambda dialog: (problems.append(dialog), dialog.dismiss()))
    tab.on("request", lambda request: request.is_navigation_request() or problems.append(request))
    yield tab
    tab.close()
    assert not problems


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.path().read_text("utf-8-sig")


@pytest.mark.slow
def test_the_page_draws_zooms_sorts_and_keeps_names_as_text(page, result, tmp_path):
    pp.write_report(result, tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    names = page.locator("#units tbody a")
    assert names.all_inner_texts() == ["<script>alert(1)</script>", "=1+1", "../empty"]
    page.get_by_role("button", name="Spikes", exact=True).click()
    assert names.all_inner_texts() == ["../empty", "<script>alert(1)</script>", "=1+1"]
    page.get_by_role("link", name="=1+1").click()
    unit = page.locator(".unit:target")
    unit.locator("script").first.wait_for(state="detached")
    canvases = unit.locator("canvas").all()
    assert len(canvases) == 14
    assert "" not in unit.locator(".checks td:last-child").all_text_contents()
    assert all(canvas.evaluate(INKED) > 200 for canvas in canvases)
    before = canvases[0].evaluate("canvas => canvas.toDataURL()")
    unit.get_by_role("button", name="Zoom in").first.click()
    assert canvases[0].evaluate("canvas => canvas.toDataURL()") != before
    unit.get_by_role("link", name="All units").click()
    assert "estimator kernel (order = 1, bandwidth = cv" in page.locator(".methods").inner_text()
    page.locator("#filter").fill("not analysed")
    assert page.locator("#units tbody tr:visible").count() == 1


@pytest.mark.slow
def test_a_page_of_many_units_draws_only_the_one_shown(page, result, tmp_path):
    unit = with_predictive_checks(result)["units/=1+1"]
    many = xr.DataTree.from_dict(
        {"/": result.dataset} | {f"/units/u{i}": unit.copy() for i in range(12)}
    )
    pp.write_report(many, tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri() + "#unit-12")
    assert page.locator(".unit:target canvas").first.evaluate(INKED) > 200
    assert page.locator(".unit:has(canvas)").count() == 1


@pytest.mark.parametrize(
    "name",
    sorted(set(pp.plots.__all__) - {*TESTED_APART, *OF_INPUTS}),
)
def test_each_figure_draws_on_given_axes_with_units(result, name):
    ax = Figure().subplots()
    assert getattr(pp.plots, name)(result, "=1+1", ax=ax) is ax
    assert ax.has_data()
    assert "(" in ax.get_xlabel()
    assert "(" in ax.get_ylabel()


@pytest.mark.slow
def test_a_page_of_trials_opens_with_responses_and_a_unit_with_its_raster(page, tmp_path):
    rng, labels = np.random.default_rng(0), ["<img src=x onerror=alert(1)>", "$\\frac$"]
    units = {}
    for name, latency in (("late", 0.3), ("silent", 2), ("early", 0.05)):
        parts = [Neuron(2 + rise * (latency < TIMES), 0).trials(rng, 8) for rise in (30, 10)]
        trials = pp.Trials([part for pair in zip(*parts, strict=True) for part in pair])
        units[name] = trials.with_inputs({"</script>": labels * 8})
    result = pp.analyze(units, "poisson", jobs=1)
    pp.write_report(result, tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("h3").first.inner_text() == "Responses"
    assert page.locator("canvas").first.evaluate(INKED) > 10_000
    page.get_by_role("button", name="Latency (ms)").click()
    assert page.locator("#units tbody a").all_inner_texts() == ["early", "late", "silent"]
    page.get_by_role("link", name="early").click()
    unit = page.locator(".unit:target")
    unit.locator("script").first.wait_for(state="detached")
    assert unit.locator("h3").all_inner_texts()[:2] == ["Raster", "PSTH"]
    assert f"</script> = {labels[0]}" in unit.locator(".legend").first.inner_text()

    raster, psth = unit.locator("canvas").all()[:2]
    before = raster.evaluate("canvas => canvas.toDataURL()")
    unit.get_by_role("button", name="Zoom in").nth(1).click()
    assert raster.evaluate("canvas => canvas.toDataURL()") != before  # it follows the PSTH
    assert psth.evaluate(INKED) > 200

    svg = ElementTree.fromstring(saved(page, unit.get_by_role("button", name="Save SVG").nth(1)))
    assert {f"</script> = {labels[0]}", "firing rate (Hz)"} <= set(svg.itertext())
    numbers = saved(page, unit.get_by_role("button", name="Save CSV").first)
    kinds = [row["kind"] for row in csv.DictReader(numbers.splitlines())]
    assert kinds.count("ticks") == units["early"].n_spikes

    rows = pp.plots.responses(result, ax=Figure().subplots()).get_yticklabels()
    assert [row.get_text() for row in rows] == ["early", "late", "silent"]
    ax = pp.plots.psth(pp.psth(units["early"], "</script>"), ax=Figure().subplots())
    ax.figure.savefig(tmp_path / "psth.png")  # which fails if a label is taken for a formula
    assert len(ax.get_legend().get_texts()) == 2


@pytest.mark.slow
def test_a_place_cell_opens_with_its_map_and_its_spikes_on_the_path():
    time = np.arange(0, 200, 0.02)
    path = np.column_stack([np.sin(0.7 * time), np.sin(0.43 * time)])
    field = 0.02 + np.exp(-((path - [0.5, 0]) ** 2).sum(axis=1) / 0.1)
    cell = pp.RateModulatedProcess(pp.PoissonProcess(30), field, times=time)
    train = cell.simulate(duration=199, rng=0).with_inputs({"xy": pp.Signal(path, times=time)})
    result = pp.analyze(train)
    opening = groups_of(result["units/train"])[0].panels
    assert [panel.title for panel in opening] == ["Tuning to xy", "Spikes on the path"]
    spikes = pp.plots.path(result, ax=Figure().subplots()).lines[-1].get_xydata()
    np.testing.assert_allclose(np.median(spikes, axis=0), [0.5, 0], atol=0.15)


def test_a_figure_of_a_failed_unit_gives_the_reason(result):
    with pytest.raises(pp.PointprocError, match="Too few spikes"):
        pp.plots.hazard(result, "../empty")


def test_trains_and_models_display_in_a_notebook(train):
    assert "<svg" in train._repr_html_()
    assert "Gaussian(-0.6)" in ADAPTING._repr_html_()
    assert "verdict" in pp.validate(ADAPTING, train)._repr_html_()


@pytest.mark.slow
def test_the_page_of_connections_draws_them_and_keeps_names_as_text(page, tmp_path):
    names = ["<img src=x onerror=alert(1)>", "</script>"]
    units = dict(zip(names, driving_pair().values(), strict=True))
    pp.write_report(pp.connections(units), tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#units td").all_inner_texts()[:3] == [*names, "excites"]
    assert all(page.locator("canvas").nth(k).evaluate(INKED) > 200 for k in (0, 1))
    assert names[0] in page.locator("h3").last.inner_text()
    assert "false discovery rate of 2%" in page.locator(".methods").inner_text()
    from playwright.sync_api import expect

    matrix = page.locator("canvas").first
    size = matrix.bounding_box()
    matrix.hover(position={"x": 0.85 * size["width"], "y": 0.7 * size["height"]})
    assert page.locator(".readout").inner_text() == f"{names[0]} → {names[1]}: excites, q < 0.001"
    page.set_viewport_size({"width": 390, "height": 400})
    page.get_by_text("Scroll sideways").wait_for()
    page.get_by_role("link", name="correlogram").click()
    expect(page.locator("#pair-0")).to_be_in_viewport()


def test_the_matrix_names_units_by_what_tells_them_apart():
    units = dict(zip(("unit_t/10", "unit_t/11"), driving_pair().values(), strict=True))
    ax = pp.plots.connections(pp.connections(units), ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["10", "11"]
    assert "unit_t/" in ax.get_ylabel()


@pytest.mark.slow
def test_the_statistics_of_a_poisson_process_are_flat():
    result = pp.analyze(pp.PoissonProcess(20).simulate(3000, rng=0), "poisson")
    found = with_predictive_checks(result)["units/train/likeness"].to_dataset().median()
    assert float(found["autocorrelogram"]) == pytest.approx(20, rel=0.05)
    assert float(found["spectrum"]) == pytest.approx(20, rel=0.05)
    assert float(found["fano_factor"]) == pytest.approx(1, rel=0.1)


def test_a_model_that_cannot_be_simulated_says_why(tmp_path, monkeypatch):
    # A model that has failed is first simulated for its figure.
    result = pp.analyze(ADAPTING.simulate(300, rng=0), "poisson")

    def refuse(*arguments):
        raise ValueError("It <explodes>.")

    monkeypatch.setattr("pointproc.analysis.predictive.beside_simulations", refuse)
    pp.write_report(result, tmp_path / "report.html")
    assert "cannot be simulated. It &lt;explodes&gt;." in (tmp_path / "report.html").read_text()
    with pytest.raises(ValueError, match="It <explodes>"):
        pp.plots.simulated(result, ax=Figure().subplots())


def test_a_verdict_and_a_contrast_open_with_their_answer_in_a_notebook():
    train = ADAPTING.simulate(400, rng=0)
    checks = pp.validate(pp.fit(train, "poisson"), train, rng=0)
    answer, _ = html_of(checks).split("<details>")
    assert checks.attrs["verdict"][:20] in answer
    assert "p &lt; 0.025" in answer and "0.001<" not in answer  # from 39 simulations

    change = pp.contrast(train, ADAPTING.simulate(400, rng=1), rng=0)
    answer, _ = html_of(change).split("<details>")
    assert "The rate" in answer and "interval_law" in answer and "nan" not in answer
    assert html_of(change.sel(measure="rate")) is None


@pytest.mark.filterwarnings("ignore::pointproc.PointprocWarning")
@pytest.mark.parametrize(("n_intervals", "has_band"), [(19, False), (50, True)])
def test_a_legend_names_a_band_only_where_there_is_one(n_intervals, has_band):
    result = pp.analyze(pp.PoissonProcess(5).simulate(n_intervals, rng=0), "poisson")
    ax = Figure().subplots()
    pp.plots.intensity(result, ax=ax)
    assert any("band" in label for label in ax.get_legend_handles_labels()[1]) == has_band


@pytest.mark.slow
def test_a_result_opens_with_its_answer_in_a_notebook():
    script = """if True:
        from IPython.core.interactiveshell import InteractiveShell
        shell = InteractiveShell.instance()
        import pointproc as pp, xarray as xr
        result = pp.analyze({"<b>": pp.PoissonProcess(5).simulate(20, rng=0)}, "poisson")
        for thing in (result, xr.Dataset({"x": 1})):
            print(repr(shell.display_formatter.format(thing)[0]["text/html"]))"""
    ours, other = python("-c", script).stdout.splitlines()
    assert ours.index("Unit &lt;b&gt;") < ours.index("Trust") < ours.index("xr-wrap")
    assert "xr-wrap" in other
