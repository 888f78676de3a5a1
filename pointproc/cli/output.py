"""The folder of --out, in which a run may be killed at any point.

The files of an older result are set aside before its archive is replaced, so none ever stands
beside an archive that it does not describe. A mark stays until all is written, and lets the same
command go on without --overwrite.
"""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from pointproc import archive
from pointproc._errors import ExistingFileError, InputError
from pointproc._files import discard_drafts, write_whole
from pointproc.archive.folder import MANIFEST, is_archive, read_manifest
from pointproc.cli.printing import say

_UNFINISHED, _ASIDE = ".pointproc-unfinished", ".pointproc-replaced"
_NO_PART_OF_A_RESULT = ("out", "overwrite", "jobs", "scheduler", "as_json", "verbose")


@dataclass(frozen=True)
class Output:
    """A folder that this command may write in."""

    folder: Path
    figures: str | None
    command: bytes  # its digest

    @classmethod
    def checked(cls, folder: Path | None, overwrite: bool, figures: str | None) -> "Output | None":
        """Refuse now what would otherwise fail after the work."""
        if folder is None:
            if figures:
                raise InputError("--figures needs a folder to write in; pass --out FOLDER too.")
            return None
        from pointproc.report.folder import check_free

        if not next(x for x in (folder, *folder.resolve().parents) if x.exists()).is_dir():
            raise ExistingFileError(
                f"--out needs a folder, and a file is in the way of {folder}; choose another."
            )
        output = cls(folder, figures, _digest_of_command())
        mark = folder / _UNFINISHED
        overwrite = overwrite or (mark.is_file() and mark.read_bytes() == output.command)
        if is_archive(folder):
            read_manifest(folder)
            if not overwrite:
                raise ExistingFileError(
                    f"{folder} already holds an archive; pass --overwrite, or choose another "
                    "folder."
                )
        check_free(folder, overwrite=overwrite, figures=figures)
        return output

    def save(self, result: Any) -> None:
        """Replace the archive, and remove what described the old one."""
        write_whole(self.folder / _UNFINISHED, [self.command])
        with self._older_files_aside():
            archive.save(result, self.folder, overwrite=True)

    def write(self, result: Any, beside: Callable[..., None], *, quiet: bool) -> None:
        """Save a result, write what stands `beside` it, and say so."""
        from pointproc.report.folder import PAGE

        self.save(result)
        beside(result, self.folder, self.figures)
        self.finish()
        say(f"Wrote the archive and report to {self.folder}. Open {self.folder / PAGE}", err=quiet)

    def finish(self) -> None:
        """All is written."""
        from pointproc.report import figure_files

        for place in self.folder, self.folder / figure_files.FOLDER:
            discard_drafts(place)
        figure_files.remove_if_empty(self.folder)
        (self.folder / _UNFINISHED).unlink()

    @contextmanager
    def _older_files_aside(self) -> Iterator[None]:
        """They come back if the old archive stays, as when the disk is full."""
        from pointproc.report.folder import files_beside

        aside, before = self.folder / _ASIDE, self._manifest()
        shutil.rmtree(aside, ignore_errors=True)
        aside.mkdir()
        moved = {}
        try:
            for number, path in enumerate(files_beside(self.folder)):
                moved[path] = path.rename(aside / str(number))
            yield
        except BaseException:
            if self._manifest() == before:
                for path, place in reversed(moved.items()):
                    place.rename(path)
                (self.folder / _UNFINISHED).unlink()
            raise
        finally:
            shutil.rmtree(aside, ignore_errors=True)

    def _manifest(self) -> bytes | None:
        return (self.folder / MANIFEST).read_bytes() if is_archive(self.folder) else None


def _digest_of_command() -> bytes:
    context = click.get_current_context()
    given = sorted(item for item in context.params.items() if item[0] not in _NO_PART_OF_A_RESULT)
    words = repr((context.command.name, given)).encode("utf-8", "backslashreplace")
    return hashlib.sha256(words).hexdigest().encode()
