"""A run that is killed between any two changes to its folder."""

import csv
import itertools
import multiprocessing
import os
import shutil

import pytest

import pointproc as pp
from tests.commands import invoke

KILLED = 9


def is_killed_at(number, arguments):
    """Run in a fork, which dies with no cleaning up in place of that change to the disk."""

    def run():
        counter = itertools.count()

        def mortal(change):
            def call(*given, **named):
                return os._exit(KILLED) if next(counter) == number else change(*given, **named)

            return call

        for name in ("replace", "rename", "unlink", "rmdir"):
            setattr(os, name, mortal(getattr(os, name)))
        invoke(*arguments)

    child = multiprocessing.get_context("fork").Process(target=run)
    child.start()
    child.join(200)
    return child.exitcode == KILLED


def units_named_in(folder):
    """By the archive, the table and the page, as far as they are there."""
    found = []
    if (folder / "pointproc.json").exists():
        result = pp.load(folder)
        found.append(set((result.get("summary", result))["unit"].values.tolist()))
    for table in folder.glob("*.csv"):
        found.append({row["unit"] for row in csv.DictReader(table.open(encoding="utf-8-sig"))})
    for page in folder.glob("*.html"):
        text = page.read_text("utf-8")
        found.append({name for name in ("old_a", "old_b", "new_a", "new_b") if name in text})
    return found


def files_in(folder):
    return sorted(path.relative_to(folder) for path in folder.rglob("*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "replaces", "stride"),
    [("contrast", False, 4), ("contrast", True, 5), ("analyze", False, 23)],
)
def test_the_same_command_finishes_a_killed_run(tmp_path, command, replaces, stride):
    def arguments(age):
        trains = {f"{age}_{x}": pp.PoissonProcess(5).simulate(12, rng=ord(x)) for x in "ab"}
        pp.save(trains, tmp_path / age)
        more = [tmp_path / age] if command == "contrast" else ["--jobs", 1, "--order", 0]
        return [command, tmp_path / age, *more, "--out", out]

    out, older = tmp_path / "out", tmp_path / "older"
    old, new = arguments("old"), [*arguments("new"), *["--overwrite"] * replaces]
    assert invoke(*old).exit_code == 0
    whole = files_in(out)
    out.rename(older)
    for number in itertools.count(0, int(os.environ.get("KILL_STRIDE", stride))):
        if replaces:
            shutil.copytree(older, out)
        if not is_killed_at(number, new):
            break
        named = units_named_in(out)
        assert all(each == named[0] for each in named), number
        assert (done := invoke(*new)).exit_code == 0, (number, done.output)
        assert files_in(out) == whole, number
        assert units_named_in(out) == [{"new_a", "new_b"}] * 3
        shutil.rmtree(out)
    assert number > 2 * stride


def test_the_old_page_stays_if_the_new_archive_cannot_be_written(tmp_path, monkeypatch):
    pp.save({"a": pp.PoissonProcess(5).simulate(12, rng=0)}, tmp_path / "in")
    arguments = "contrast", tmp_path / "in", tmp_path / "in", "--out", tmp_path / "out"
    invoke(*arguments)
    whole = files_in(tmp_path / "out")

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pointproc.archive.folder._record", full)
    assert "Nothing was changed" in invoke(*arguments, "--overwrite").output
    assert files_in(tmp_path / "out") == whole
