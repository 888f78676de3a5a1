"""What the commands share: reading units, and a cluster."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from pointproc import _workflow
from pointproc._errors import (
    FileError,
    InputError,
    collecting,
    optional_module,
    unknown,
)
from pointproc.cli import printing
from pointproc.cli.settings import reading_options
from pointproc.io.trains import NamedTrains

_CONNECT_SECONDS = 10


def read_units(
    files: Sequence[Path], names: Sequence[str], options: dict[str, Any], *, quiet: bool
) -> NamedTrains:
    """The named units, or all. Warnings are printed now, before work that may be long."""
    with collecting() as notes:
        trains = _workflow.read_files(list(files), **reading_options(options))
    try:
        chosen = trains.only(names or trains, "not among those of --unit")
    except KeyError as error:
        raise unknown("unit", error.args[0], trains) from None
    for note in notes:
        printing.say(f"Warning: {note}", err=quiet)
    return chosen


@contextmanager
def cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        client = optional_module("distributed").Client(address, timeout=_CONNECT_SECONDS)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise FileError(
            f"No Dask scheduler answers at {address} ({error}); start it, or check the address."
        ) from error
    with client:
        if not client.nthreads():
            click.echo("Waiting for workers to join the cluster.", err=True)
        yield client
