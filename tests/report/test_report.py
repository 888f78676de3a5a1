import os
import shutil

import pytest
import xarray as xr
from matplotlib.figure import Figure

import pointproc as pp
from tests.strategies import ADAPTING

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
INKED = """canvas => {
    const pen = canvas.getContext("2d");
    const pixels = pen.getImageData(70, 10, canvas.width - 150, canvas.height - 60).data;
    return pixels.filter((value, i) => i % 4 == 3 && value).length;
}"""


@pytest.fixture
def page():
    """A browser tab that fails the test on any script error, dialog or request for a resource."""
    if not CHROMIUM and not os.environ.get("POINTPROC_NEEDS_BROWSER"):
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        tab, problems = (
            playwright.chromium.launch(executable_path=CHROMIUM).new_page(offline=True),
            [],
        )
        tab.on("pageerror", lambda error: problems.append(error))
        tab.on("dialog", lambda dialog: (problems.append(dialog), dialog.dismiss()))
        tab.on(
            "request", lambda request: request.is_navigation_request() or problems.append(request)
        )
        yield tab
    assert not problems


def test_the_page_draws_zooms_sorts_and_keeps_names_as_text(page, result, tmp_path):
    pp.write_report(result, tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    names = page.locator("#units tbody a")
    assert names.all_inner_texts() == ["<script>alert(1)</script>", "=1+1", "../empty"]
    page.get_by_role("button", name="Spikes", exact=True).click()
    assert names.all_inner_texts() == ["../empty", "<script>alert(1)</script>", "=1+1"]
    page.get_by_role("link", name="=1+1").click()
    unit = page.locator(".unit:target")
    unit.get_by_role("button", name="Zoom in").first.wait_for()
    canvases = unit.locator("canvas").all()
    assert len(canvases) == 9
    assert all(canvas.evaluate(INKED) > 200 for canvas in canvases)
    assert "estimator kernel (order = 1, bandwidth = cv" in unit.locator(".methods").inner_text()
    before = canvases[0].evaluate("canvas => canvas.toDataURL()")
    unit.get_by_role("button", name="Zoom in").first.click()
    assert canvases[0].evaluate("canvas => canvas.toDataURL()") != before
    unit.get_by_role("link", name="All units").click()
    page.locator("#filter").fill("not analysed")
    assert page.locator("#units tbody tr:visible").count() == 1


def test_a_page_of_many_units_draws_only_the_one_shown(page, result, tmp_path):
    unit = result["units/=1+1"]
    many = xr.DataTree.from_dict(
        {"/": result.dataset} | {f"/units/u{i}": unit.copy() for i in range(60)}
    )
    pp.write_report(many, tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri() + "#unit-60")
    assert page.locator(".unit:target canvas").first.evaluate(INKED) > 200
    assert page.locator(".unit script").count() == 59


@pytest.mark.parametrize("name", sorted(set(pp.plots.__all__) - {"overview"}))
def test_each_figure_draws_on_given_axes_with_units(result, name):
    ax = Figure().subplots()
    assert getattr(pp.plots, name)(result, "=1+1", ax=ax) is ax
    assert ax.has_data()
    assert "(" in ax.get_xlabel()
    assert "(" in ax.get_ylabel()


def test_a_figure_of_a_failed_unit_gives_the_reason(result):
    with pytest.raises(pp.PointprocError, match="Too few spikes"):
        pp.plots.hazard(result, "../empty")


def test_trains_and_models_display_in_a_notebook(train):
    assert "<svg" in train._repr_html_()
    assert "Gaussian(-0.6)" in ADAPTING._repr_html_()
    assert "verdict" in pp.validate(ADAPTING, train)._repr_html_()
