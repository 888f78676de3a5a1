"""Running the command, in this process or as a user would."""

import multiprocessing
import os
import runpy
import shutil
import subprocess
import sys

import matplotlib
from click.testing import CliRunner

from pointproc._batch import ONE_THREAD
from pointproc.cli import main
from tests.shared import ROOT


def invoke(*arguments, stdin=None):
    return CliRunner().invoke(main, list(map(str, arguments)), input=stdin, catch_exceptions=False)


def python(*arguments, cwd=None, **variables):
    environment = os.environ | ONE_THREAD | {name: str(value) for name, value in variables.items()}
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment,
        timeout=400,
    )


def script_runs(code, folder):
    """Whether a script ends well beside a copy of `data/`. A fork spares it the imports."""

    def run():
        os.chdir(folder)
        matplotlib.use("agg")
        runpy.run_path("page.py", run_name="__main__")

    shutil.copytree(ROOT / "data", folder / "data", ignore=shutil.ignore_patterns("archives"))
    (folder / "page.py").write_text(code, "utf-8")
    child = multiprocessing.get_context("fork").Process(target=run)
    child.start()
    child.join(400)
    child.kill()
    return child.exitcode == 0
