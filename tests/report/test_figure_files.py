"""Figures as files, the page of a contrast, a shaded stimulus, and labels in any script."""

import csv
import io
import re
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import pointproc as pp
from pointproc.plots.lettering import legible
from pointproc.plots.panel import Panel
from tests.cli.test_first_look import responding
from tests.commands import invoke


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "in"
    sides = ["left", "right"] * 15
    pp.save({"=a/b": responding(0, 5).with_inputs({"side": sides})}, path)
    return path


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def quick(stored, out, *more):
    return invoke("analyze", stored, "--quick", "--out", out, "--overwrite", "--jobs", 1, *more)


def test_each_figure_is_a_file_of_a_columns_width_with_its_text_as_text(stored, tmp_path):
    assert quick(stored, tmp_path, "--figures", "svg", "--stimulus-duration", 0.3).exit_code == 0
    rows = rows_of(tmp_path / "figures/captions.csv")
    assert [(row["of"], row["title"]) for row in rows] == [("'=a/b", "Raster"), ("'=a/b", "PSTH")]
    for row in rows:
        svg = ElementTree.parse(tmp_path / "figures" / row["file"]).getroot()
        assert float(svg.get("width").removesuffix("pt")) / 72 * 25.4 == pytest.approx(85)
        assert {row["title"], "stimulus", "side = left"} <= set(svg.itertext())
    assert "The stimulus lasted 300 ms." in (tmp_path / "report.html").read_text("utf-8")
    shade = pp.plots.psth(pp.load(tmp_path), ax=Figure().subplots()).collections[0]
    assert sorted(set(shade.get_paths()[0].vertices[:, 0])) == [0, 0.3]


def test_new_figures_replace_the_old_ones_and_nothing_of_the_users(stored, tmp_path):
    quick(stored, tmp_path, "--figures", "png")
    (tmp_path / "figures/mine.png").write_text("mine")
    quick(stored, tmp_path, "--figures", "pdf")
    assert [path.name for path in tmp_path.glob("figures/*.png")] == ["mine.png"]
    assert all(b"/FontFile2" in path.read_bytes() for path in tmp_path.glob("figures/*.pdf"))
    quick(stored, tmp_path)
    assert [path.name for path in tmp_path.glob("figures/*")] == ["mine.png"]
    assert quick(stored, tmp_path, "--figures", "pdf").exit_code == 0
    (tmp_path / "figures/captions.csv").write_text("my,own")
    assert "was not written by pointproc" in quick(stored, tmp_path, "--figures", "pdf").output


@pytest.mark.parametrize(
    ("flags", "cure"),
    [(["--figures", "pdf"], "pass --out"), (["--stimulus-duration", "-1"], "stimulus's duration")],
)
def test_a_flag_that_cannot_be_met_says_why(stored, flags, cure):
    done = invoke("analyze", stored, *flags)
    assert done.exit_code == 2 and cure in done.output


@pytest.mark.parametrize(
    ("flags", "window"),
    [(["--before-after"], "-0.5 to 0 s and 0 to 0.3 s"), (["--by", "side"], "is 0 to 0.3 s")],
)
def test_a_contrast_writes_its_page_table_and_methods(stored, tmp_path, flags, window):
    more = ["--stimulus-duration", 0.3, "--out", tmp_path, "--figures", "svg", "--seed", 3]
    more += ["--dead-time", 0.002]
    done = invoke("contrast", stored, *flags, *more)
    assert done.exit_code == 0 and window in done.output
    methods = (tmp_path / "report.html").read_text("utf-8").partition("<h2>Methods")[2]
    assert window in methods and "(seed 3)" in methods and "Müller and Watson (2015)" in methods
    assert "within 2 ms of another" in methods and "--windows" not in methods
    rate = rows_of(tmp_path / "contrast.csv")[0]
    assert float(rate["second"]) == pytest.approx(40, rel=0.2)  # 0.1 s at 20 Hz, and 0.2 s at 50
    assert float(rate["second"]) == pp.load(tmp_path)["second"].values[0, 0]
    assert f"to {float(rate['second']):.3g} Hz" in " ".join(done.output.split())
    assert len(list(tmp_path.glob("figures/*.svg"))) == 2


def test_the_page_of_two_trains_has_the_warnings_from_reading(tmp_path):
    first = pp.PoissonProcess(5).simulate(100, rng=0)
    with pytest.warns(pp.PointprocWarning) as warned:
        second = pp.read([*first.times / 2, first.times[-1] / 2])["train"]
    pp.write_report(pp.contrast(first, second, rng=0), tmp_path / "page.html")
    words = re.search(r"[\w ]+", str(warned[0].message))[0]
    assert words in (tmp_path / "page.html").read_text("utf-8").partition("Warnings.")[2]


def pixels_with(label):
    figure, image = Figure(), io.BytesIO()
    trials = responding(0, 20, 10).with_inputs({"side": ["none", label] * 5})
    pp.plots.psth(pp.psth(trials, by="side"), ax=figure.subplots())
    figure.savefig(image, format="raw")
    return image.getvalue()


@pytest.mark.filterwarnings("error")
def test_a_label_is_drawn_in_a_font_that_has_it():
    # Matplotlib's usual font lacks these, and another that it brings has them.
    assert pixels_with("\N{CIRCLED LATIN CAPITAL LETTER A}") != pixels_with("\u24b7")


def test_labels_that_no_font_has_are_kept_apart_with_a_warning():
    with pytest.warns(pp.PointprocWarning, match="No installed font"):
        assert pixels_with("\U0001e8c0") != pixels_with("\U0001e8c1")


def test_long_names_on_an_axis_are_kept_apart():
    rare = "\U0001e8c0" * 6
    names = [
        f"{rare}\U0001e8c1{rare}",
        f"{rare}\U0001e8c2{rare}",
        *("a" * 20 + x + "z" * 20 for x in "xy"),
    ]
    with pytest.warns(pp.PointprocWarning, match="No installed font"):
        shown, _ = legible(Panel("", "", "", "", y_names=names))
    assert len(set(shown.y_names)) == 4 and max(map(len, shown.y_names)) < 25
