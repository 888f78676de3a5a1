"""`pointproc connections`."""

from pathlib import Path
from typing import Any

from pointproc import _workflow
from pointproc._batch import progress_bar
from pointproc.cli import printing
from pointproc.cli.output import Output
from pointproc.cli.running import cluster, read_units
from pointproc.questions.connections.result import connections, found_pairs


def run(
    file: Path,
    units: tuple[str, ...],
    seed: int,
    out: Path | None,
    overwrite: bool,
    figures: str | None,
    as_json: bool,
    jobs: int | None,
    scheduler: str | None,
    **reading: Any,
) -> None:
    output = Output.checked(out, overwrite, figures)
    trains = read_units([file], units, reading, quiet=as_json)
    with cluster(scheduler) as client, progress_bar("Testing pairs") as progress:
        result = connections(trains, rng=seed, jobs=jobs, executor=client, progress=progress)
    result.attrs |= _workflow.describe_files([file], trains.account)
    if as_json:
        printing.print_as_json({"summary": result.attrs["summary"], "pairs": found_pairs(result)})
    else:
        printing.print_connections(result)
    if output is not None:
        from pointproc.report.folder import write_beside_connections

        output.write(result, write_beside_connections, quiet=as_json)
