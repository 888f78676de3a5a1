"""The manual's code, the example, the layers, the public names, and a read-only install."""

import ast
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pointproc as pp
from tests.benchmarks import harness
from tests.commands import python, script_runs
from tests.scripts import MANUAL
from tests.shared import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("page", MANUAL)
def test_the_manuals_code_runs(page, tmp_path):
    assert script_runs(MANUAL[page], tmp_path)


def test_a_script_that_fails_is_noticed(tmp_path):
    assert not script_runs("import pointproc as pp; pp.read('data/absent.csv')", tmp_path)


@pytest.mark.slow
def test_the_paper_example_runs(tmp_path, monkeypatch, capsys):
    options = ["--seeds", "1", "--long", "100", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["paper.py", *options])
    runpy.run_path(str(ROOT / "docs/examples/paper.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert "0.21 0.01 | 0.00 0.00 | 100% 100%" in printed  # the oversmoothed fourth row
    assert sorted(os.listdir(tmp_path)) == ["paper_fgm.png", "paper_potentials.png"]


def test_a_layer_imports_only_from_those_above_it():
    command = Path(sys.executable).with_name("lint-imports")
    done = subprocess.run([command, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_every_public_name_is_in_the_manual():
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in pp.__all__ if f"::: pointproc.{name}" not in page] == ["__version__"]


@pytest.mark.slow
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_compiled_loops_work_from_an_install_that_cannot_be_written(tmp_path, home_is_writable):
    # A file where each cache folder would go stops even an administrator from writing there.
    shutil.copytree(
        ROOT / "pointproc", tmp_path / "pointproc", ignore=shutil.ignore_patterns("__pycache__")
    )
    (tmp_path / "pointproc/copulas/__pycache__").touch()
    if not home_is_writable:
        (tmp_path / "cache").touch()
    script = (
        "import pointproc as pp; print(pp.CopulaProcess(pp.PoissonProcess(1), "
        "pp.copulas.Clayton(2)).simulate(9))"
    )
    done = python("-c", script, cwd=tmp_path, XDG_CACHE_HOME=tmp_path / "cache", NUMBA_CACHE_DIR="")
    assert "10 spikes" in done.stdout, done.stderr
    if sys.platform == "linux":
        assert bool(list(tmp_path.glob("cache/**/*.nbi"))) == home_is_writable


def test_a_benchmark_writes_its_figure_in_its_own_section_alone():
    page = "## A\ntests.benchmarks.a\n| x (s) | 1 |\n## B\ntests.benchmarks.b\n| x (s) | 2 |\n"
    assert harness.with_figure(page, "b", "x (s)", "3%") == page.replace("2", "3%")


def texts_in(path):
    """A pattern for each text in a module. What an f-string fills in may be anything."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        parts = node.values if isinstance(node, ast.JoinedStr) else [node]
        texts = [getattr(part, "value", None) for part in parts]
        if any(isinstance(text, str) and len(text) > 5 for text in texts):
            yield "".join(re.escape(text) if isinstance(text, str) else ".+" for text in texts)


def test_every_figure_in_the_manual_is_one_that_its_benchmark_reports():
    for name, section in harness.sections(harness.MANUAL.read_text("utf-8")):
        for row in re.findall(r"(?m)^\| (?!Measure)(.+?) \|", section):
            patterns = texts_in(ROOT / f"tests/benchmarks/{name}.py")
            assert any(re.fullmatch(pattern, row) for pattern in patterns), row
