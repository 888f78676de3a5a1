import csv
import json
import os
import pty
import re
import subprocess
import sys

import pytest

import pointproc as pp
from tests.commands import invoke, python
from tests.networks import driving_pair, independent
from tests.shared import RECORDINGS, ROOT, needs_shared
from tests.strategies import ADAPTING

QUICK = ("--estimator", "poisson", "--jobs", 1)


@pytest.mark.slow
def test_the_main_job_on_the_shipped_recording(tmp_path):
    done = invoke("analyze", ROOT / "data/grasshopper_1.csv", "--out", tmp_path / "out")
    assert done.exit_code == 0
    labels = [line[2:13].strip() for line in done.stdout.splitlines() if line.startswith("  ")]
    assert [*filter(None, labels)] == ["Rate", "Memory", "Drive", "Model", "Trust", "Next"]
    assert "Not stationary" not in done.stdout
    verbose = invoke("show", tmp_path / "out", "--verbose").stdout
    n_simulations = int(re.search(r"calibrated by (\d+)", verbose)[1])
    for words in ("929 in", "Not stationary", "Kendall", f"p < {1 / (n_simulations + 1):.2g}"):
        assert words in verbose
    assert "p < 0.001" not in verbose
    assert {"report.html", "figure.png", "summary.csv", "spikes.parquet"} <= set(
        os.listdir(tmp_path / "out")
    )
    assert "92.9 Hz" in invoke("show", tmp_path / "out").stdout
    assert "intact" in invoke("verify", tmp_path / "out").stdout
    assert len(pp.load(tmp_path / "out").attrs["input_sha256"][0]) == 64
    again = invoke("analyze", tmp_path / "out", "--json", *QUICK)
    assert json.loads(again.stdout)["units"]["grasshopper_1"]["n_spikes"] == 929


@pytest.mark.slow
@needs_shared
def test_json_is_all_that_is_printed_and_carries_the_warnings():
    for options, rate, loud in ((["--time-unit", "us"], 93, False), ([], 93e-6, True)):
        done = invoke("analyze", RECORDINGS / "grasshopper_1.txt", "--json", *QUICK, *options)
        unit = json.loads(done.stdout)["units"]["grasshopper_1"]
        assert unit["rate_hz"] == pytest.approx(rate, rel=0.01)
        assert ("CHECK THE TIME UNIT" in done.stderr) == bool(unit["warnings"]) == loud


@pytest.mark.parametrize("process", ["adapting", "poisson", "gamma", "fgm", "two-compartment"])
def test_a_simulation_pipes_into_an_analysis(process):
    simulated = invoke("simulate", process, "-n", 40, "--seed", 0).stdout
    assert simulated == invoke("simulate", process, "-n", 40, "--seed", 0).stdout
    done = invoke("analyze", "-", "--json", *QUICK, stdin=simulated)
    assert json.loads(done.stdout)["units"]["train"]["n_spikes"] == 41


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
def test_names_stay_text_and_several_files_keep_their_units_apart(tmp_path):
    names = ["=1+1", "[red]<script>\x1b[2J", "$x^$"]
    pp.to_pandas({name: ADAPTING.simulate(20, rng=0) for name in names}).to_csv(tmp_path / "a.csv")
    done = invoke("analyze", tmp_path / "a.csv", "--out", tmp_path / "out", *QUICK)
    assert "Unit [red]<script>\\x1b[2J" in done.stdout
    with (tmp_path / "out/summary.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["unit"] == "'=1+1"
    assert not (tmp_path / "out/.pointproc-progress").exists()
    (tmp_path / "b.txt").write_text("0.1\n")
    both = json.loads(
        invoke("analyze", tmp_path / "a.csv", tmp_path / "b.txt", "--json", *QUICK).stdout
    )["units"]
    assert list(both) == [*(f"a/{name}" for name in names), "b"]
    assert "Too few" in both["b"]["error"]


@pytest.mark.slow
@pytest.mark.usefixtures("rough_figures")
def test_output_is_replaced_only_when_asked_and_only_if_ours(tmp_path):
    pp.save(ADAPTING.simulate(20, rng=0), tmp_path / "in")
    arguments = ("analyze", tmp_path / "in", "--out", tmp_path / "out", *QUICK)
    assert [invoke(*arguments, *more).exit_code for more in ([], [], ["--overwrite"])] == [0, 2, 0]
    (tmp_path / "out/report.html").write_text("mine")
    assert invoke(*arguments, "--overwrite").exit_code == 2
    assert (tmp_path / "out/report.html").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "text", "message"),
    [
        ("analyze -", "", "Too few"),
        ("analyze -", "1\n", "Too few"),
        ("analyze -", "1\n2\n4\n", "Too few"),
        ("analyze -", "\n".join(map(str, range(50))), "equal"),
        ("analyze -", "1\nx\n3\n", "Line 2"),
        ("analyze - --unit b", "1\n2\n", "Unknown unit 'b'"),
        ("analyze - --time-unit furlongs", "1\n", "time unit"),
        ("analyze - --estimator kernal", "", "Did you mean"),
        ("analyze - --estimator kernel --set bandwidth=0", "", "above 0"),
        ("analyze - --set order", "", "NAME=VALUE"),
        ("analyze no-such-file", "", "no file"),
        ("show .", "", "not an archive"),
        ("verify no-such-folder", "", "no archive"),
        ("simulate fgm --set alpha=3", "", "alpha"),
        ("simulate two-compartment --set drive=0", "", "never fires"),
    ],
)
def test_a_mistake_exits_with_status_2_and_one_message(arguments, text, message):
    done = invoke(*arguments.split(), stdin=text)
    assert done.exit_code == 2
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_with_the_time_left(tmp_path):
    pp.save(ADAPTING.simulate(20, rng=0), tmp_path / "in")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "pointproc", "analyze", tmp_path / "in", *map(str, QUICK)]
    with subprocess.Popen(
        command, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}
    ) as child:
        os.close(terminal)
        shown = b""
        while b"Analysing units" not in shown or b"left" not in shown:
            shown += os.read(screen, 1000)  # raises if the command ends without it
    os.close(screen)
    assert child.returncode == 0


def test_help_imports_no_numerical_package():
    assert "numpy" not in python("-X", "importtime", "-m", "pointproc", "--help").stderr


@pytest.mark.slow
def test_many_units_make_one_table_and_connections_are_found_saved_and_shown(tmp_path):
    pp.save(driving_pair() | independent(3), tmp_path / "units")
    pp.save(independent(5, duration=6), tmp_path / "brief")
    table = invoke("analyze", tmp_path / "brief", *QUICK).stdout
    assert len(table.splitlines()) == 9
    assert "what it needed" in table
    done = invoke("connections", tmp_path / "units", "--out", tmp_path / "out")
    assert done.stdout.startswith("a -> b  excites")
    assert "a -> b" in invoke("show", tmp_path / "out").stdout
    assert (tmp_path / "out/connections.csv").read_text("utf-8-sig").count("excites") == 1
    assert invoke("connections", tmp_path / "units", "--out", tmp_path / "out").exit_code == 2
    pairs = json.loads(invoke("connections", tmp_path / "units", "--json").stdout)["pairs"]
    assert [(pair["source"], pair["target"]) for pair in pairs] == [("a", "b")]
    assert "two or more" in invoke("connections", tmp_path / "units", "--unit", "a").output
