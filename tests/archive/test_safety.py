import errno
import json
import os
import pathlib
import resource
import signal
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq
import pytest

import pointproc as pp
from tests.strategies import GAMMA

OLD, NEW = ({"a": GAMMA.simulate(20_000, rng=seed)} for seed in (0, 1))

# Each child saves NEW over OLD and is killed by the system at its n-th step on the disk.
KILLER = """
import os, signal, sys
import pointproc as pp
new, save = pp.load(sys.argv[1]), pp.save
save(new, sys.argv[1], overwrite=True)  # so that no child's steps are those of an import
for step in range(1, 200):
    place = f"{sys.argv[2]}/{step}"
    if sys.argv[3] == "replace":
        save(pp.load(sys.argv[4]), place)
    if os.fork() == 0:
        left = [step]
        def hook(event, arguments):
            if event in ("open", "os.rename", "os.link", "os.remove", "os.mkdir", "os.rmdir"):
                left[0] -= 1
                if not left[0]:
                    os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(hook)
        save(new, place, overwrite=True)
        os._exit(0)
    if os.wait()[1] == 0:
        print(step)
        break
"""


@pytest.fixture
def archive(tmp_path):
    pp.save(OLD, tmp_path / "archive")
    return tmp_path / "archive"


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["replace", "create"])
def test_a_kill_at_any_step_leaves_the_old_archive_or_the_new_one(archive, tmp_path, mode):
    pp.save(NEW, tmp_path / "new")
    command = [sys.executable, "-c", KILLER, tmp_path / "new", tmp_path / "kills", mode, archive]
    steps = int(subprocess.run(command, capture_output=True, check=True, timeout=200).stdout)
    outcomes = []
    for place in (tmp_path / "kills" / str(step) for step in range(1, steps)):
        found = pp.load(place) if place.exists() or mode == "replace" else OLD
        assert found in (OLD, NEW)
        outcomes.append(found == NEW)
        pp.save(OLD, place, overwrite=True)  # and the next save tidies up
        assert sorted(os.listdir(place)) == sorted(os.listdir(archive))
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {False, True}
    assert len(os.listdir(tmp_path / "kills")) == steps


def test_running_out_of_room_leaves_the_old_archive(archive):
    before, limit = sorted(os.listdir(archive)), resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limit[1]))
    try:
        with pytest.raises(pp.PointprocError, match="Nothing was changed") as caught:
            pp.save(NEW, archive, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limit)
        signal.signal(signal.SIGXFSZ, handler)
    assert isinstance(caught.value, OSError)
    assert pp.load(archive) == OLD
    assert sorted(os.listdir(archive)) == before


def test_a_file_system_without_links_will_do(archive, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links")

    monkeypatch.setattr(pathlib.Path, "hardlink_to", refuse)
    pp.save(NEW, archive, overwrite=True)
    assert pp.load(archive) == NEW


def test_saving_overwrites_only_when_asked_and_only_what_is_ours(archive):
    with pytest.raises(FileExistsError, match="overwrite=True"):
        pp.save(NEW, archive)
    for name in ("notes.txt", "mine.parquet", "model.parquet"):
        (archive / name).write_text("mine")
    with pytest.raises(FileExistsError, match="not part of an archive"):
        pp.save(GAMMA, archive, overwrite=True)
    assert pp.load(archive) == OLD
    pp.save(pp.rates(OLD["a"]), archive, overwrite=True)
    assert not (archive / "spikes.parquet").exists()
    assert all(
        (archive / name).read_text() == "mine"
        for name in ("notes.txt", "mine.parquet", "model.parquet")
    )


@pytest.mark.parametrize("name", ["spikes.parquet", "nodes.parquet", "pointproc.json"])
@pytest.mark.parametrize("harm", ["cut", "flip", "delete"])
def test_a_damaged_file_gets_a_clear_error(archive, name, harm):
    data = bytearray((archive / name).read_bytes())
    data[len(data) // 2] ^= 1
    (archive / name).write_bytes(data[: len(data) // 2] if harm == "cut" else data)
    if harm == "delete":
        (archive / name).unlink()
    for use in (pp.load, pp.verify, lambda path: pp.load(path, unit="a")):
        with pytest.raises(pp.PointprocError, match=r"cut or altered|missing|not an archive"):
            use(archive)


def test_a_newer_format_asks_for_an_upgrade(archive):
    manifest = json.loads((archive / "pointproc.json").read_text())
    (archive / "pointproc.json").write_text(json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(pp.PointprocError, match="upgrade pointproc"):
        pp.load(archive)


def test_a_name_in_a_file_is_never_imported(tmp_path, monkeypatch):
    (tmp_path / "lure.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(type(GAMMA), "_archive_name", "lure.Model")
    monkeypatch.setattr("pointproc._state.package_of", lambda _: "lure")
    pp.save(GAMMA, tmp_path / "a")
    with pytest.raises(pp.PointprocError, match="package 'lure'"):
        pp.load(tmp_path / "a")


def test_one_unit_loads_without_the_others_rows(tmp_path):
    units = {name: GAMMA.simulate(70_000, rng=seed) for seed, name in enumerate("abc")}
    pp.save(units, tmp_path / "a")
    table = tmp_path / "a/spikes.parquet"
    place = pq.read_metadata(table).row_group(0).column(2).data_page_offset + 1000
    data = np.fromfile(table, np.uint8)
    data[place : place + 100] = 0
    data.tofile(table)
    assert pp.load(tmp_path / "a", unit="c") == units["c"]
    with pytest.raises(pp.PointprocError, match="altered"):
        pp.load(tmp_path / "a", unit="a")
