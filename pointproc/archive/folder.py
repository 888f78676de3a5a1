"""The archive as a folder: its manifest, its checksums, and replacing it atomically.

The manifest is the commit point. New tables are written in a staging folder; one rename makes
the manifest point there; the tables are then linked to their lasting names, and a second rename
points the manifest at those. At every moment it names a whole set of tables.
"""

import hashlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from pointproc._errors import ArchiveError, ExistingFileError, FileError, MissingFileError
from pointproc._version import __version__

FORMAT_VERSION = 1
MANIFEST = "pointproc.json"
_STAGING = ".pointproc-staging-"
_TABLE = re.compile(r"[a-z0-9_]+\.parquet")
_RESTORE = "Restore the archive from a copy."

Manifest = dict[str, Any]


def is_archive(path: Path) -> bool:
    return (path / MANIFEST).is_file()


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _seal(manifest: Manifest) -> str:
    body = {key: value for key, value in manifest.items() if key != "sha256"}
    return hashlib.sha256(
        json.dumps(body, sort_keys=True, separators=(",", ":")).encode()
    ).hexdigest()


def read_manifest(path: Path) -> Manifest:
    if not path.exists():
        raise MissingFileError(f"There is no archive at {path}; check the path.")
    if not is_archive(path):
        raise ArchiveError(
            f"{path} is not an archive: that is a folder with a {MANIFEST}. "
            "Other files are opened by pp.read or `pointproc analyze`."
        )
    try:
        manifest: Manifest = json.loads((path / MANIFEST).read_bytes())
        if manifest["format_version"] > FORMAT_VERSION:
            raise ArchiveError(
                f"{path} is in format version {manifest['format_version']}, newer than this "
                f"pointproc reads ({FORMAT_VERSION}); upgrade pointproc."
            )
        intact = (
            manifest["sha256"] == _seal(manifest)
            and re.fullmatch(f"({re.escape(_STAGING)}[0-9a-f]+)?", manifest["folder"])
            and all(map(_TABLE.fullmatch, [*manifest["tables"], *manifest["retired"]]))
        )
    except ArchiveError:
        raise
    except OSError as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError):
        intact = False
    if not intact:
        raise ArchiveError(f"{path / MANIFEST} is cut or altered. {_RESTORE}")
    return manifest


def table_path(path: Path, manifest: Manifest, name: str, *, whole: bool) -> Path:
    """Where a table is, once its size, and with `whole` its checksum, are found right."""
    place = path / str(manifest["folder"]) / name
    expected = manifest["tables"][name]
    if not place.is_file():
        raise ArchiveError(f"{place} is missing. {_RESTORE}")
    has_its_size = place.stat().st_size == expected["bytes"]
    if not has_its_size or (whole and checksum(place) != expected["sha256"]):
        raise ArchiveError(f"{place} is cut or altered: its checksum is wrong. {_RESTORE}")
    return place


def commit(
    path: Path, header: Manifest, write: Callable[[Path], list[str]], *, overwrite: bool
) -> None:
    """Make `path` the archive whose tables `write` puts in a folder, or leave it as it was."""
    path = path.resolve()
    fresh = not path.exists()
    if not fresh and not path.is_dir():
        raise ExistingFileError(
            f"{path} is a file, and an archive is a folder; choose another name."
        )
    if not fresh and not overwrite and any(path.iterdir()):
        raise ExistingFileError(f"{path} exists; pass overwrite=True, or choose another name.")
    old = read_manifest(path) if is_archive(path) else {"tables": {}, "retired": []}
    ours = {*old["tables"], *old["retired"]}
    beside = f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:8]}{_STAGING}"
    token = secrets.token_hex(4)
    staging = path.parent / (beside + token) if fresh else path / (_STAGING + token)
    in_use = False
    try:
        staging.mkdir(parents=True)
        names = write(staging)
        for name in set(names) - ours:
            if os.path.lexists(path / name):
                raise ExistingFileError(
                    f"{path / name} is not part of an archive; move it, or choose another folder."
                )
        tables = {name: _record(staging / name) for name in names}
        manifest = {
            "format": "pointproc",
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
        }
        manifest |= header | {"tables": tables, "folder": "", "retired": []}
        if fresh:
            _publish(manifest, staging, staging)
            staging.rename(path)
            _sync_folder(path.parent)
        else:
            retired = sorted(ours - set(names))
            _sync_folder(staging)
            try:
                _publish(manifest | {"folder": staging.name, "retired": retired}, staging, path)
            finally:
                in_use = is_archive(path) and read_manifest(path)["folder"] == staging.name
            _settle(path, staging, names, retired)
            _publish(manifest, staging, path)
            in_use = False
    except OSError as error:
        if isinstance(error, FileError):
            raise
        state = "The new archive is whole." if in_use else "Nothing was changed."
        raise FileError(f"Cannot write {path}: {error.strerror or error}. {state}") from error
    finally:
        if not in_use:
            discard([staging])
    # What earlier writes left when they were killed.
    discard([*path.glob(f"{_STAGING}*"), *path.parent.glob(f"{beside}*")])


def _record(table: Path) -> dict[str, Any]:
    _sync(table)
    return {"bytes": table.stat().st_size, "sha256": checksum(table)}


def _publish(manifest: Manifest, staging: Path, folder: Path) -> None:
    draft = staging / f"{MANIFEST}.new"
    draft.write_text(json.dumps(manifest | {"sha256": _seal(manifest)}, indent=1) + "\n", "utf-8")
    _sync(draft)
    draft.replace(folder / MANIFEST)
    _sync_folder(folder)


def _settle(path: Path, staging: Path, names: list[str], retired: list[str]) -> None:
    """Give the staged tables their lasting names too."""
    for name in names:
        twin = staging / f"{name}.new"
        try:
            twin.hardlink_to(staging / name)
        except OSError:  # a file system without links
            shutil.copyfile(staging / name, twin)
            _sync(twin)
        twin.replace(path / name)
    for name in retired:
        (path / name).unlink(missing_ok=True)
    _sync_folder(path)


def discard(folders: Iterable[Path]) -> None:
    """Remove working folders of ours. One in which someone put another kind of file stays."""
    for folder in folders:
        with suppress(OSError):
            for file in () if folder.is_symlink() else list(folder.iterdir()):
                name = file.name.removesuffix(".new")
                if name == MANIFEST or _TABLE.fullmatch(name):
                    file.unlink()
            folder.rmdir()


def _sync(file: Path) -> None:
    with file.open("r+b") as handle:
        os.fsync(handle.fileno())


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows cannot open a folder
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
