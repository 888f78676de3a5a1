"""Writing a file so that it is never seen half written."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

from pointproc._errors import FileError

_DRAFT = ".pointproc-"
_DIGITS = 8


def write_whole(path: Path, chunks: Iterable[bytes]) -> None:
    """By way of a draft, which the next write there replaces if this one is killed."""
    draft = path.with_name(_DRAFT + hashlib.sha256(os.fsencode(path.name)).hexdigest()[:_DIGITS])
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        try:
            with draft.open("xb") as file:
                file.writelines(chunks)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def discard_drafts(folder: Path) -> None:
    """Those that killed writes left in a folder."""
    for draft in folder.glob(_DRAFT + "[0-9a-f]" * _DIGITS):
        if draft.is_file():
            draft.unlink()
