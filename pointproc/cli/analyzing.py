"""`pointproc analyze`."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from pointproc import _workflow
from pointproc._batch import progress_bar
from pointproc._errors import InputError, collecting
from pointproc._files import discard_drafts
from pointproc.analysis.predictive import with_predictive_checks
from pointproc.analysis.results import NOT_FITTED, units_of
from pointproc.archive.folder import discard
from pointproc.cli import printing
from pointproc.cli.output import Output
from pointproc.cli.running import cluster, read_units
from pointproc.cli.settings import parse
from pointproc.estimators import make_estimator
from pointproc.trains import Train

_CHECKPOINT = ".pointproc-progress"
_FIRST_LOOK = "first_look/report.html"  # in that folder, so it goes when the whole report is there
_MANY_UNITS = 10


def run(
    files: tuple[Path, ...],
    estimator: str,
    order: int | None,
    settings: tuple[str, ...],
    units: tuple[str, ...],
    seed: int,
    out: Path | None,
    overwrite: bool,
    figures: str | None,
    stimulus_duration: float | None,
    quick: bool,
    as_json: bool,
    verbose: bool,
    jobs: int | None,
    scheduler: str | None,
    **reading: Any,
) -> None:
    fitter = make_estimator(
        estimator, **parse(settings) | ({} if order is None else {"order": order})
    )
    output = Output.checked(out, overwrite, figures)
    trains = read_units(files, units, reading, quiet=as_json)
    stimulus = _workflow.describe_stimulus(stimulus_duration, trains.values())
    checkpoint = out / _CHECKPOINT if out is not None and len(trains) > 1 else None
    if checkpoint is not None and len(trains) >= _MANY_UNITS and not quick:
        about = {"input_files": [file.name for file in files]} | stimulus
        _write_first_look(trains, seed, about, checkpoint / _FIRST_LOOK, quiet=as_json)
    with cluster(None if quick else scheduler) as client:
        with progress_bar("Analysing units") as progress, collecting():
            if quick:
                result = _workflow.first_look(trains, seed)
            else:
                result = _workflow.analyze(
                    trains,
                    fitter,
                    rng=seed,
                    jobs=jobs,
                    executor=client,
                    checkpoint=checkpoint,
                    progress=progress,
                )
        result.attrs |= _workflow.describe_files(list(files), trains.account) | stimulus
        _require_an_analysed_unit(result)
        said = {note for train in trains.values() for note in train.notes}
        answer = partial(_print_answer, result, said, as_json=as_json, verbose=verbose)
        if output is None:
            answer()
            return
        try:
            output.save(result)
        except BaseException:  # the answer is printed even if it cannot be written
            answer()
            raise
        try:
            answer()
        except BrokenPipeError:  # and the figures are drawn even if nobody reads it to the end
            _draw(result, output, jobs, client)
            raise
        _draw(result, output, jobs, client)
    if not as_json:
        page = output.folder / "report.html"
        printing.say(f"\nWrote the archive, figures and report to {out}. Open {page}")


def _write_first_look(
    trains: dict[str, Train], seed: int, about: dict[str, Any], page: Path, *, quiet: bool
) -> None:
    from pointproc.report import write_report

    with collecting():
        result = _workflow.first_look(trains, seed)
    result.attrs |= about
    write_report(result, page, overwrite=True)
    printing.say(f"While the models are fitted, a first look without them is in {page}", err=quiet)


def _print_answer(result: xr.DataTree, said: set[str], *, as_json: bool, verbose: bool) -> None:
    if as_json:
        printing.print_json(result)
    else:
        printing.print_analysis(result, said=said, verbose=verbose)


def _require_an_analysed_unit(result: xr.DataTree) -> None:
    summaries = [unit.attrs for unit in units_of(result).values()]
    if not all("error" in summary for summary in summaries):
        return
    cause = f"Unit {summaries[0]['unit']!r}: {summaries[0]['error']}"
    if len(summaries) == 1:
        raise InputError(cause)
    raise InputError(f"None of the {len(summaries)} units can be analysed. {cause}")


def _draw(result: xr.DataTree, output: Output, jobs: int | None, client: Any) -> None:
    """Write the report and figures beside the archive, after the simulations that they need."""
    from pointproc.report.folder import write_beside_analysis

    out = output.folder
    try:
        simulated = with_predictive_checks(result, None, jobs, client)
        write_beside_analysis(simulated, out, output.figures, jobs, client)
    except BaseException:
        printing.say(
            f"The archive in {out} is whole, but the report, table and figures beside it are "
            "unfinished. For those, run the same command again.",
            err=True,
        )
        raise
    # After a first look, an unfinished run may yet resume here.
    if not any(unit.attrs["status"] == NOT_FITTED for unit in units_of(result).values()):
        _discard_progress(out / _CHECKPOINT)
    output.finish()


def _discard_progress(folder: Path) -> None:
    with suppress(OSError):
        (folder / _FIRST_LOOK).unlink(missing_ok=True)
        discard_drafts((folder / _FIRST_LOOK).parent)
        discard(list(folder.iterdir()))
        folder.rmdir()
