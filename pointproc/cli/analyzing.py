"""`pointproc analyze`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click
import xarray as xr

from pointproc import _workflow, archive
from pointproc._errors import (
    ExistingFileError,
    FileError,
    InputError,
    collecting,
    optional_module,
    unknown,
)
from pointproc.analysis.results import units_of
from pointproc.archive.folder import discard, is_archive, read_manifest
from pointproc.cli import printing
from pointproc.cli.settings import parse, parse_gaps, parse_inputs
from pointproc.estimators import make_estimator

_CHECKPOINT = ".pointproc-progress"
_CONNECT_SECONDS = 10


def run(
    files: tuple[Path, ...],
    estimator: str,
    order: int | None,
    settings: tuple[str, ...],
    units: tuple[str, ...],
    seed: int,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    jobs: int | None,
    scheduler: str | None,
    labels: str | None,
    inputs: tuple[str, ...],
    skip: tuple[str, ...],
    **reading: Any,
) -> None:
    fitter = make_estimator(
        estimator, **parse(settings) | ({} if order is None else {"order": order})
    )
    if out is not None:
        _check_out(out, overwrite)
    reading |= {"inputs": parse_inputs(inputs), "skip": parse_gaps(skip)}
    with collecting() as notes:
        trains = _workflow.read_files(list(files), labels=labels and labels.split(","), **reading)
    try:
        trains = {name: trains[name] for name in units or trains}
    except KeyError as error:
        raise unknown("unit", error.args[0], trains) from None
    for note in notes:  # before the work, which may be long
        printing.say(f"Warning: {note}", err=as_json)
    checkpoint = out / _CHECKPOINT if out is not None and len(trains) > 1 else None
    with _cluster(scheduler) as client, _progress_bar() as progress, collecting():
        result = _workflow.analyze(
            trains,
            fitter,
            rng=seed,
            jobs=jobs,
            executor=client,
            checkpoint=checkpoint,
            progress=progress,
        )
    result.attrs |= _workflow.describe_files(list(files))
    summaries = [unit.attrs for unit in units_of(result).values()]
    if all("error" in summary for summary in summaries):
        opening = f"None of the {len(summaries)} units can be analysed. " * (len(summaries) > 1)
        raise InputError(f"{opening}Unit {summaries[0]['unit']!r}: {summaries[0]['error']}")
    try:
        if out is not None:
            _write(result, out)
    finally:  # the results are printed even if they cannot be written
        if as_json:
            printing.print_json(result)
        else:
            printing.print_analysis(
                result, said={note for train in trains.values() for note in train.notes}
            )
    if out is not None and not as_json:
        printing.say(
            f"\nWrote the archive, figures and report to {out}. Open {out / 'report.html'}"
        )


def _check_out(out: Path, overwrite: bool) -> None:
    """Refuse now what would otherwise fail after the work."""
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
    check_free(out, overwrite=overwrite)


def _write(result: xr.DataTree, out: Path) -> None:
    from pointproc.report.folder import write_beside

    archive.save(result, out, overwrite=True)
    write_beside(result, out)
    with suppress(OSError):
        discard(list((out / _CHECKPOINT).iterdir()))
        (out / _CHECKPOINT).rmdir()


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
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


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], object] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Analysing units", total=None)
        yield lambda finished, total: bar.update(task, completed=finished, total=total)
