"""`pointproc analyze --out` prints its answer before it draws."""

import json
import sys

import pytest

import pointproc as pp
from pointproc.cli import analyzing, output, printing
from pointproc.report import folder
from tests.commands import invoke


@pytest.fixture
def command(tmp_path):
    pp.save(pp.PoissonProcess(20).simulate(25, rng=0), tmp_path / "in")
    return "analyze", tmp_path / "in", "--estimator", "poisson", "--out", tmp_path / "out"


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError("No space left on device")])
def test_the_answer_and_the_archive_are_there_before_drawing_can_fail(
    command, tmp_path, monkeypatch, fault
):
    printed = []

    def simulate(*_):
        printed.append(sys.stdout.buffer.getvalue())
        raise fault

    monkeypatch.setattr(analyzing, "with_predictive_checks", simulate)
    done = invoke(*command, "--json")
    assert done.exit_code != 0
    assert json.loads(printed[0])["units"]["train"]["n_spikes"] == 26
    assert done.stdout_bytes == printed[0]
    assert "is whole" in done.stderr
    assert pp.load(tmp_path / "out")["summary"]["n_spikes"].item() == 26


def test_the_answer_is_printed_if_the_archive_cannot_be_written(command, monkeypatch):
    def save(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(output.archive, "save", save)
    done = invoke(*command)
    assert done.exit_code == 2
    assert "Unit train" in done.stdout


def test_the_figures_are_drawn_if_nobody_reads_the_answer(command, tmp_path, monkeypatch):
    def closed(*_, **__):
        raise BrokenPipeError

    drawn = []
    monkeypatch.setattr(printing, "print_analysis", closed)
    monkeypatch.setattr(folder, "write_beside_analysis", lambda result, out, *_: drawn.append(out))
    with pytest.raises(BrokenPipeError):
        invoke(*command)
    assert drawn == [tmp_path / "out"]
