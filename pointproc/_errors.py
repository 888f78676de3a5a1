"""The errors and warnings that a user can cause, and checks that raise them."""

import difflib
import importlib
import math
import numbers
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class PointprocError(Exception):
    """Base of every error that a user can cause; also a `ValueError` or an `OSError`."""


class PointprocWarning(UserWarning):
    """Something was assumed, mended or simplified."""


class InputError(PointprocError, ValueError):
    """Data or a setting that cannot be used."""


class ContractError(InputError, AssertionError):
    """An estimator or a process that breaks the contract."""


class FileError(PointprocError, OSError):
    """A file that cannot be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A path that does not exist."""


class ExistingFileError(FileError, FileExistsError):
    """A path that would be overwritten."""


class ArchiveError(FileError, ValueError):
    """An archive that is damaged, foreign or too new."""


# Unlike `warnings.catch_warnings`, this is safe when threads analyse units side by side.
_collector: ContextVar[list[str] | None] = ContextVar("pointproc_notes", default=None)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather the messages of `warn` instead of issuing them."""
    notes: list[str] = []
    token = _collector.set(notes)
    try:
        yield notes
    finally:
        _collector.reset(token)


_HIDDEN = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def visible(text: str) -> str:
    """A user's text with control characters spelt out, so that it cannot steer a terminal."""
    return _HIDDEN.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def warn(message: str) -> None:
    """Warn at the first caller outside this package."""
    if (notes := _collector.get()) is not None:
        notes.append(message)
        return
    level = 1
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pointproc."):
        level = level + 1
        frame = frame.f_back
    warnings.warn(message, PointprocWarning, stacklevel=level)


def optional_module(name: str, extra: str | None = None) -> Any:
    """A module that need not be installed. `extra` is the extra of ours that brings it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        other = f', or pip install "pointproc[{extra}]"' if extra else ""
        raise InputError(
            f"This needs the package {package}: pip install {package}{other}"
        ) from error


def unknown(kind: str, name: object, known: Iterable[str], most: int = 20) -> InputError:
    """The error for a name that is not known, with the nearest one that is."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:most]) + (", ..." if len(names) > most else "") or "(there are none)"
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {listed}.")


def require_choice(kind: str, name: object, known: Iterable[str]) -> None:
    names = list(known)
    if not isinstance(name, str) or name not in names:
        raise unknown(kind, name, names)


def require_count(name: str, value: object, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def require_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, ends: bool = True
) -> float:
    """A finite number from `low` to `high`; `ends` says whether the limits are allowed."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low <= number <= high if ends else low < number < high):
            return number
    words = ("from", "up to") if ends else ("above", "below")
    limits = [
        f" {word} {limit:g}"
        for word, limit in zip(words, (low, high), strict=True)
        if math.isfinite(limit)
    ]
    raise InputError(f"{name} must be a finite number{' and'.join(limits)}; got {value!r}.")


def require_positive(name: str, value: object) -> float:
    return require_number(name, value, 0, ends=False)
