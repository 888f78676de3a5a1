"""What the commands share: reading units, checking --out, and a cluster."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from pointproc import _workflow
from pointproc._errors import (
    ExistingFileError,
    FileError,
    InputError,
    collecting,
    optional_module,
    unknown,
)
from pointproc.archive.folder import is_archive, read_manifest
from pointproc.cli import printing
from pointproc.cli.settings import parse_gaps, parse_inputs
from pointproc.trains import Train

_CONNECT_SECONDS = 10


def read_units(
    files: Sequence[Path], names: Sequence[str], options: dict[str, Any], *, quiet: bool
) -> dict[str, Train]:
    """The named units, or all. Warnings are printed now, before work that may be long."""
    labels = options["labels"] and options["labels"].split(",")
    with collecting() as notes:
        given = options | {"labels": labels, "skip": parse_gaps(options["skip"])}
        given["inputs"] = parse_inputs(options.get("inputs", ()))
        trains = _workflow.read_files(list(files), **given)
    try:
        trains = {name: trains[name] for name in names or trains}
    except KeyError as error:
        raise unknown("unit", error.args[0], trains) from None
    for note in notes:
        printing.say(f"Warning: {note}", err=quiet)
    return trains


def check_out(out: Path | None, overwrite: bool, figures: str | None) -> None:
    """Refuse now what would otherwise fail after the work."""
    if out is None:
        if figures:
            raise InputError("--figures needs a folder to write them in; pass --out FOLDER too.")
        return
    from pointproc.report.folder import check_free

    if not next(path for path in (out, *out.resolve().parents) if path.exists()).is_dir():
        raise ExistingFileError(
            f"--out needs a folder, and a file is in the way of {out}; choose another."
        )
    if is_archive(out):
        read_manifest(out)
        if not overwrite:
            raise ExistingFileError(
                f"{out} already holds an archive; pass --overwrite, or choose another folder."
            )
    check_free(out, overwrite=overwrite, figures=figures)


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
