"""How soon the report of many units opens."""

import shutil
import tempfile
import time
from pathlib import Path

import xarray as xr
from playwright.sync_api import sync_playwright

import pointproc as pp
from pointproc.analysis.predictive import with_predictive_checks
from tests.benchmarks.harness import main, report
from tests.strategies import ADAPTING


def opening():
    """Twenty analysed units, each under 25 names."""
    few = pp.analyze({str(n): ADAPTING.simulate(500, rng=n) for n in range(20)}, "renewal")
    few = with_predictive_checks(few)
    units = {f"/units/u{n}": few[f"units/{n % 20}"].copy() for n in range(500)}
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = Path(folder, "report.html")
        pp.write_report(xr.DataTree.from_dict({"/": few.dataset} | units), path)
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        start = time.perf_counter()
        page.goto(path.as_uri())
        page.locator("#overview canvas").first.wait_for()
        took = time.perf_counter() - start
        report(
            "report of 500 units: size, time", f"{path.stat().st_size / 1e6:.0f} MB, {took:.1f} s"
        )


if __name__ == "__main__":
    main(opening)
