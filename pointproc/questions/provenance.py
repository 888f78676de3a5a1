"""What a result says of how it came about, from which its section of methods is written."""

from collections.abc import Iterable
from typing import Any

from pointproc._arrays import Seed
from pointproc._version import __version__
from pointproc.trains import Train
from pointproc.trains.observed import FORMAT_NOTE


def provenance(rng: Seed, trains: Iterable[Train]) -> dict[str, Any]:
    """Attributes: the version, the seed if it was a number, and the warnings from reading."""
    seed = {"seed": rng} if isinstance(rng, int) else {}
    notes = (note for train in trains for note in train.notes)
    return {"version": __version__, **seed, "warnings": warnings_among(notes)}


def warnings_among(notes: Iterable[str]) -> list[str]:
    """Each once, and without the note that names a file's format."""
    return [note for note in dict.fromkeys(notes) if not note.startswith(FORMAT_NOTE)]
